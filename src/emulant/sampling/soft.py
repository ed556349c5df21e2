"""A smooth density that stands in for a region, so that points can slide along its walls."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array
from emulant.sampling.constants import FEW_DIMENSIONS, SELDOM, SOFTNESS
from emulant.sampling.walls import Wall, bounds_of, excess_of, map_walls, spreads, values_of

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
    def of(walls: Sequence[Wall], widths: Array) -> "SoftRegion":
        """A wall whose width is infinite is left out."""
        finite = np.isfinite(widths)
        kept = itertools.compress(walls, finite[len(widths) - len(walls) :])
        return SoftRegion(tuple(kept), widths[finite])

    @staticmethod
    def around(walls: Sequence[Wall], points: Array, prune: bool = True) -> "SoftRegion":
        """As soft as suits this cloud; and if `prune`, without walls that it seldom feels."""
        values = values_of(walls, points)
        whole = SoftRegion(tuple(walls), SOFTNESS * spreads(values))
        if not prune:
            return whole
        # With few dimensions walls are cheap, and chains would soon leave a small piece unwalled.
        least = SELDOM if points.shape[1] > FEW_DIMENSIONS else 0
        felt = np.asarray(np.mean(whole._depths(values) != 0, axis=0) > least)
        felt[: points.shape[1]] = True
        return SoftRegion.of(walls, np.where(felt, whole.widths, np.inf))

    def widths_among(self, walls: Sequence[Wall]) -> Array:
        """The widths from which `of` would make this of those walls."""
        dimension = len(self.widths) - len(self.walls)
        own = dict(zip(map(id, self.walls), self.widths[dimension:], strict=True))
        return np.r_[self.widths[:dimension], [own.get(id(wall), np.inf) for wall in walls]]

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
        felt = np.flatnonzero(of_walls.any(axis=0)).tolist()
        for rows, part in map_walls(force, felt, points):
            forces[rows] += part
        return -np.vecdot(depths, depths) / 2, of_cube + forces * (points == within)

    def _depths(self, values: Array) -> Array:
        """How far each value is down its fall, in widths."""
        low, high = bounds_of(self.walls, len(self.widths) - len(self.walls))
        inset = np.minimum(_HALF_NORMAL * self.widths, (high - low) / 2)
        return excess_of(values, low + inset, high - inset) / self.widths
