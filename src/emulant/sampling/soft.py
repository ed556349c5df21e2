"""The density that relaxes a region's walls."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, parallel_map
from emulant.sampling import constants
from emulant.sampling.screen import Screen, fit_screen
from emulant.sampling.walls import Wall, excess_of, spreads, values_of


@dataclass(frozen=True)
class SoftRegion:
    """The log density −½ Σ stiffness × excess². It is flat within the region and falls outside.

    So draws from it that land within the region are exactly uniform there. That stays true if a
    wall is passed over, so those that seem far from a point are not evaluated.
    """

    walls: tuple[Wall, ...]
    stiffness: Array  # (points, faces): the cube's, and then the walls
    screen: Screen | None = None

    @staticmethod
    def open(count: int, dimension: int) -> "SoftRegion":
        return SoftRegion((), np.zeros((count, dimension)))

    @property
    def rough(self) -> bool:
        """Whether polynomials stand in for walls, so that the flat part is not quite the region."""
        return self.screen is not None and self.screen.standing_in

    @property
    def outgrown(self) -> bool:
        """Whether the walls have grown so stiff that the stand-ins' errors matter."""
        if self.screen is None or not self.rough:
            return False
        believed = self.screen.high == np.inf
        stiffness = self.stiffness[0, -len(self.walls) :][believed]
        errors = self.screen.errors[believed] * np.sqrt(stiffness)
        return not believed.any() or bool(np.median(errors) > constants.ROUGHEST)

    def values(self, points: Array) -> Array:
        return self._evaluate(points)[0]

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """The values, and (walls, points): whether each came from the wall itself."""
        if self.screen is None:
            return values_of(self.walls, points), np.ones((len(self.walls), len(points)), bool)
        within = points.clip(0, 1)
        values, doubtful = self.screen(within)

        def evaluate(j: int) -> None:
            rows = doubtful[j].nonzero()[0]
            values[j, rows] = self.walls[j].value(within.take(rows, axis=0))

        parallel_map(evaluate, np.flatnonzero(doubtful.any(axis=1)).tolist())
        return np.hstack([points, values.T]), doubtful

    def __call__(self, points: Array) -> Array:
        return self.log_density(self.values(points))

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        (values, exact), dimension = self._evaluate(points), points.shape[1]
        excess, within = excess_of(self.walls, values), points.clip(0, 1)
        pushes = -excess * self.stiffness
        of_walls = pushes[:, dimension:].T
        exact_pushes = of_walls * exact

        def force(j: int) -> tuple[Array, Array]:
            rows = exact_pushes[j].nonzero()[0]
            slopes = self.walls[j].gradient(within.take(rows, axis=0))
            return rows, exact_pushes[j, rows, None] * slopes

        gradient = np.zeros(points.shape)
        if self.screen and self.rough:
            gradient += self.screen.forces(within, np.ascontiguousarray(of_walls - exact_pushes))
        for rows, part in parallel_map(force, np.flatnonzero(exact_pushes.any(axis=1)).tolist()):
            gradient[rows] += part
        gradient = np.where(points == within, gradient, pushes[:, :dimension])
        return np.vecdot(pushes, excess) / 2, gradient

    def reviewed(
        self,
        every: Sequence[Wall],
        points: Array,
        rough: bool = False,
        anew: bool = True,
        fine: bool = True,
    ) -> "SoftRegion":
        """With any other walls that the cloud now nears, and if `anew` a new screen."""
        others = [wall for wall in every if not any(wall is own for own in self.walls)]
        watchers = points[:: -(-len(points) // constants.WATCHERS)]
        some = values_of(others, watchers)
        extremes = np.array([some.min(axis=0) - spreads(some), some.max(axis=0) + spreads(some)])
        near = excess_of(others, extremes)[:, points.shape[1] :].any(axis=0)
        woken = [others[j] for j in np.flatnonzero(near)]
        walls, stiffness = (*self.walls, *woken), np.pad(self.stiffness, [(0, 0), (0, len(woken))])
        if not woken and not (anew and self.screen):
            return self
        screen = fit_screen(walls, points, fine)
        if screen and rough:
            screen = screen.stand_in(constants.USELESS * spreads(screen(points)[0].T))
        return SoftRegion(walls, stiffness, screen)

    def share_inside(self, values: Array) -> float:
        return float(np.mean(~excess_of(self.walls, values).any(axis=1)))

    def log_density(self, values: Array) -> Array:
        return -np.vecdot(excess_of(self.walls, values) ** 2, self.stiffness) / 2
