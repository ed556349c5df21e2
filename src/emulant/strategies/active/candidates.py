"""Where active learning starts, and the points that it may choose among."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng, generator
from emulant.designs.filling import farthest, lattice, sobol_points, unseen
from emulant.emulators.output import Output
from emulant.problem.runs import Run
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_design, feasible_points
from emulant.strategies.active import triangulation
from emulant.strategies.active.settings import Settings
from emulant.strategies.evidence import Evidence, placed
from emulant.strategies.hazard import fit_hazard

_MAX_FINITE = 200_000


@dataclass(frozen=True)
class Ground:
    settings: Settings
    finite: Array | None  # every point that may be run, if they can be listed
    corners: Array | None  # if candidates come from a triangulation
    reference: Array  # the points over which error is averaged

    def starting_design(self, runs: Sequence[Run]) -> Array:
        settings, space = self.settings, self.settings.space
        earlier = placed([run for run in runs if run.status == "ok"], space)
        count, rng = settings.initial - len(earlier), generator(settings.seed, "start")
        if count <= 0:
            return earlier[:0]
        if self.finite is not None:
            pool = rng.permutation(unseen(space, self.finite, earlier))[:20_000]
            if settings.method == "auto":
                return farthest(space, pool, count, earlier)
            return pool[:count]
        if self.corners is None:
            return feasible_design(
                space, count, "random" if settings.method == "random" else "maxpro", rng, earlier
            )
        if space.dimension == 1:
            return np.linspace(0, 1, settings.initial)[:, None]
        vertices = unseen(space, self.corners, earlier)
        taken = np.vstack([earlier, vertices])
        return np.vstack(
            [vertices, feasible_design(space, max(count - len(vertices), 1), "maxpro", rng, taken)]
        )

    def candidates(
        self, runs: Sequence[Run], evidence: Evidence, outputs: Sequence[Output], rng: Rng
    ) -> Array:
        space = self.settings.space
        if self.finite is not None:
            pool = self.finite
        elif self.corners is not None:
            points = np.vstack([self.corners, evidence.unit[evidence.allowed]])
            pool = triangulation.simplex_candidates(
                np.unique(points.round(12), axis=0),
                lambda x: np.sum([each.latent(x).variance for each in outputs], axis=0),
                rng,
            )
        else:
            pool = _even_points(space, rng)
            if self.settings.method != "random":  # Errors peak on the walls, which these miss.
                pool = np.vstack([pool, np.clip(pool[::3] * 1.2 - 0.1, 0, 1)])
        pool = unseen(space, pool[space.violation(pool) <= 0], placed(runs, space))
        safe = self._away_from_trouble(pool, runs, evidence)
        return safe if len(safe) else pool

    def _away_from_trouble(self, pool: Array, runs: Sequence[Run], evidence: Evidence) -> Array:
        """Emulators cannot see failed or unfinished runs, and would ask for them again."""
        space = self.settings.space
        if hazard := fit_hazard(space, evidence.unit, evidence.failed, 0.5):
            pool = pool[hazard.chance(pool) < 0.3]
        blind = placed([run for run in runs if run.status != "ok"], space)[-500:]
        if self.finite is not None or not (len(blind) and evidence.usable.any()):
            return pool
        to_blind, to_seen = (
            cdist(space.features(pool), space.features(each)).min(axis=1)
            for each in (blind, evidence.unit[evidence.usable])
        )
        return pool[to_blind > 0.5 * to_seen]


def survey(settings: Settings) -> Ground:
    space, rng = settings.space, generator(settings.seed, "reference")
    finite = _every_point(space) if settings.candidates is None else settings.candidates
    if finite is not None:
        return Ground(settings, finite, None, rng.permutation(finite)[:2000])
    corners = triangulation.corners(space, rng) if settings.method == "jackknife" else None
    return Ground(settings, None, corners, _even_points(space, rng))


def starting_size(space: Space, method: str, budget: int) -> int:
    vertices = triangulation.corners(space, generator(0)) if method == "jackknife" else None
    if vertices is not None:
        return 5 if space.dimension == 1 else len(vertices) + 8
    return max(space.dimension + 3, min(10 * space.dimension, budget // 3), min(5, budget))


def _every_point(space: Space) -> Array | None:
    if math.prod(each.size for each in space.varying) > _MAX_FINITE:
        return None
    feasible_points(space, 1, generator(0))  # Refuses impossible constraints.
    points = lattice(
        [each.unit(each.levels or np.arange(each.low, each.high + 1)) for each in space.varying]
    )
    return points[space.violation(points) <= 0]


def _even_points(space: Space, rng: Rng) -> Array:
    size = 256 if space.dimension == 1 else 1024
    if space.constraints:
        return feasible_points(space, size, rng)
    return sobol_points(size, space.dimension, rng)
