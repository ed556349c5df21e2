"""A smooth density that stands in for a region, so that points can slide along its walls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array, parallel_map
from emulant.sampling.constants import SOFTNESS
from emulant.sampling.walls import Wall, bounds_of, excess_of, spreads, values_of

_HALF_NORMAL = np.sqrt(np.pi / 2)  # the area under exp(−z²/2) on one side


@dataclass(frozen=True)
class SoftRegion:
    """Flat well inside, and falling as a normal density does across each face.

    The fall starts inside the face, by just so much that the mass lost within is gained without.
    The density then has nearly the region's size and shape, however soft it is.
    """

    walls: tuple[Wall, ...]
    widths: Array  # the sd of each fall: for the cube's faces, and then for the walls

    @staticmethod
    def around(walls: Sequence[Wall], points: Array, prune: bool = True) -> "SoftRegion":
        """As soft as suits this cloud; and if `prune`, without the walls that it does not feel."""
        values, dimension = values_of(walls, points), points.shape[1]
        whole = SoftRegion(tuple(walls), SOFTNESS * spreads(values))
        if not prune:
            return whole
        felt = np.flatnonzero(whole._depths(values)[:, dimension:].any(axis=0))
        widths = np.r_[whole.widths[:dimension], whole.widths[dimension + felt]]
        return SoftRegion(tuple(walls[j] for j in felt.tolist()), widths)

    def hardened(self, by: float) -> "SoftRegion":
        return replace(self, widths=self.widths * np.exp(-by))

    def __call__(self, points: Array) -> Array:
        return self.log_density(values_of(self.walls, points))

    def log_density(self, values: Array) -> Array:
        depths = self._depths(values)
        return -np.vecdot(depths, depths) / 2

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        depths = self._depths(values_of(self.walls, points))
        within = points.clip(0, 1)
        of_cube, of_walls = np.hsplit(-depths / self.widths, [points.shape[1]])

        def force(j: int) -> tuple[Array, Array]:
            rows = np.flatnonzero(of_walls[:, j])
            return rows, of_walls[rows, j, None] * self.walls[j].gradient(within[rows])

        forces = np.zeros(points.shape)
        for rows, part in parallel_map(force, np.flatnonzero(of_walls.any(axis=0)).tolist()):
            forces[rows] += part
        return -np.vecdot(depths, depths) / 2, of_cube + forces * (points == within)

    def _depths(self, values: Array) -> Array:
        """How far each value is down its fall, in widths."""
        low, high = bounds_of(self.walls, len(self.widths) - len(self.walls))
        inset = np.minimum(_HALF_NORMAL * self.widths, (high - low) / 2)
        return excess_of(values, low + inset, high - inset) / self.widths
