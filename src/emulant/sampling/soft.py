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

    def values(self, points: Array) -> Array:
        if self.screen is None:
            return values_of(self.walls, points)
        within = points.clip(0, 1)
        values, doubtful = self.screen(within)

        def evaluate(j: int) -> None:
            rows = doubtful[j].nonzero()[0]
            values[j, rows] = self.walls[j].value(within.take(rows, axis=0))

        parallel_map(evaluate, np.flatnonzero(doubtful.any(axis=1)).tolist())
        return np.hstack([points, values.T])

    def __call__(self, points: Array) -> Array:
        return self.log_density(self.values(points))

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        excess, dimension = excess_of(self.walls, self.values(points)), points.shape[1]
        pushes, within = -excess * self.stiffness, points.clip(0, 1)

        def force(j: int) -> tuple[Array, Array]:
            push = pushes[:, dimension + j]
            rows = push.nonzero()[0]
            return rows, push[rows, None] * self.walls[j].gradient(within.take(rows, axis=0))

        gradient = np.zeros(points.shape)
        pushing = np.flatnonzero(pushes[:, dimension:].any(axis=0)).tolist()
        for rows, part in parallel_map(force, pushing):
            gradient[rows] += part
        gradient = np.where(points == within, gradient, pushes[:, :dimension])
        return np.vecdot(pushes, excess) / 2, gradient

    def reviewed(
        self, every: Sequence[Wall], points: Array, values: Array, anew: bool = True
    ) -> tuple["SoftRegion", Array, Array]:
        """With any other walls that the cloud now nears, and if `anew` a new screen.

        Also gives the points' values under it, and the change in their log densities.
        """
        others = [wall for wall in every if not any(wall is own for own in self.walls)]
        some = values_of(others, points[:: -(-len(points) // constants.WATCHERS)])
        extremes = np.array([some.min(axis=0) - spreads(some), some.max(axis=0) + spreads(some)])
        near = excess_of(others, extremes)[:, points.shape[1] :].any(axis=0)
        woken = [others[j] for j in np.flatnonzero(near)]
        walls, stiffness = (*self.walls, *woken), np.pad(self.stiffness, [(0, 0), (0, len(woken))])
        if not woken and not (anew and self.screen):
            return self, values, np.zeros(len(points))
        soft = SoftRegion(walls, stiffness, fit_screen(walls, points))
        now = soft.values(points)
        return soft, now, soft.log_density(now) - self.log_density(values)

    def share_inside(self, values: Array) -> float:
        return float(np.mean(~excess_of(self.walls, values).any(axis=1)))

    def log_density(self, values: Array) -> Array:
        return -np.vecdot(excess_of(self.walls, values) ** 2, self.stiffness) / 2
