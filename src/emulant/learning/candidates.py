"""Where active learning starts, and the points that it may choose among."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng, generator
from emulant.designs.filling import farthest, lattice, sobol_points, unseen
from emulant.emulators.classifier import fit_classifier
from emulant.emulators.output import Output
from emulant.errors import InputError, listing, notify
from emulant.files.run_tables import as_points
from emulant.learning import constants, jackknife
from emulant.learning.settings import EmulateSettings, Method
from emulant.problem.dataset import Dataset, placed
from emulant.problem.runs import Run
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_design, feasible_points, prior_design, prior_draws
from emulant.study.job import Study


@dataclass(frozen=True)
class CandidateSet:
    study: Study
    settings: EmulateSettings
    initial: int  # points in the starting design
    listed: Array | None  # every point that may be run, if they can be listed
    corners: Array | None  # if candidates come from a triangulation
    reference: Array  # the points over which error is averaged

    def starting_design(self, runs: Sequence[Run]) -> Array:
        space = self.study.space
        method = self.settings.method
        earlier = placed([run for run in runs if run.status == "ok"], space)
        count = self.initial - len(earlier)
        rng = generator(self.study.seed, "start")
        if count <= 0:
            return earlier[:0]
        if self.listed is not None:
            pool = rng.permutation(unseen(space, self.listed, earlier))[:20_000]
            return farthest(space, pool, count, earlier) if method is Method.AUTO else pool[:count]
        if self.corners is None:
            design = "random" if method is Method.RANDOM else "maxpro"
            return prior_design(space, count, design, rng, earlier)
        if space.dimension == 1:
            return np.linspace(0, 1, self.initial)[:, None]
        vertices = unseen(space, self.corners, earlier)
        count = max(count - len(vertices), 1)
        taken = np.vstack([earlier, vertices])
        return np.vstack([vertices, feasible_design(space, count, "maxpro", rng, taken)])

    def pool(
        self, runs: Sequence[Run], data: Dataset, outputs: Sequence[Output], rng: Rng
    ) -> Array:
        space = self.study.space
        if self.listed is not None:
            pool = self.listed
        elif self.corners is not None:
            points = np.unique(np.vstack([self.corners, data.x[data.allowed]]).round(12), axis=0)
            pool = jackknife.simplex_candidates(points, outputs, rng)
        else:
            pool = _even_points(space, rng)
            if self.settings.method is not Method.RANDOM:  # Errors peak on the walls.
                pool = np.vstack([pool, _outwards(space, pool[::3])])
        pool = unseen(space, pool[space.violation(pool) <= 0], placed(runs, space))
        safe = self._away_from_trouble(pool, runs, data)
        return safe if len(safe) else pool

    def for_checks(self, runs: Sequence[Run], rng: Rng) -> Array:
        """Points that have not been run, and that follow the prior."""
        space = self.study.space
        pool = _even_points(space, rng) if self.listed is None else rng.permutation(self.listed)
        return unseen(space, pool, placed(runs, space))[:2000]

    def _away_from_trouble(self, pool: Array, runs: Sequence[Run], data: Dataset) -> Array:
        """Emulators cannot see failed or unfinished runs, and would ask for them again."""
        space = self.study.space
        failure = fit_classifier(space, data.x, data.share(data.failed))
        if failure:
            pool = pool[failure.chance(pool) < constants.RISKY]
        blind = placed([run for run in runs if not run.outputs], space)[-500:]
        if self.listed is not None or not (len(blind) and data.usable.any()):
            return pool
        to_blind = cdist(space.features(pool), space.features(blind)).min(axis=1)
        to_seen = cdist(space.features(pool), space.features(data.x[data.usable])).min(axis=1)
        return pool[to_blind > 0.5 * to_seen]


def candidate_set(study: Study, settings: EmulateSettings) -> CandidateSet:
    space = study.space
    rng = generator(study.seed, "reference")
    replicates = study.replicates or 1
    corners = jackknife.corners(space, rng) if settings.method is Method.JACKKNIFE else None
    points = settings.budget // replicates
    usual = max(space.dimension + 3, min(10 * space.dimension, points // 3), min(5, points))
    if corners is not None:  # Ellis et al.'s start
        usual = 5 if space.dimension == 1 else len(corners) + 8
    initial = settings.initial or usual
    if points < initial:
        fact = f"The budget of {settings.budget} runs is below the starting design"
        remedy = "Raise it, or lower initial or replicates."
        raise InputError(f"{fact} of {initial * replicates}. {remedy}")
    given = settings.candidates
    listed = _every_point(space) if given is None else _read_candidates(space, given)
    if listed is not None:
        return CandidateSet(study, settings, initial, listed, None, rng.permutation(listed)[:2000])
    return CandidateSet(study, settings, initial, None, corners, _even_points(space, rng))


def _read_candidates(space: Space, given: object) -> Array:
    frame = as_points(given, space, "candidates")
    unit = space.unit(frame)
    allowed = space.holds(frame, unit)
    if not allowed.any():
        remedy = "Check their units and names."
        raise InputError(f"No candidate is within the ranges and constraints. {remedy}")
    if not allowed.all():
        which = f"{np.sum(~allowed):,} candidates (rows {listing(frame.index[~allowed], 5)})"
        notify(f"{which} are outside the ranges or constraints, and will not be run.")
    return unseen(space, unit[allowed].clip(0, 1), unit[:0])


def _every_point(space: Space) -> Array | None:
    if math.prod(each.size for each in space.varying) > constants.MAX_LISTED:
        return None
    feasible_points(space, 1, generator(0))  # Refuses impossible constraints.
    axes = [each.unit(each.levels or np.arange(each.low, each.high + 1)) for each in space.varying]
    points = lattice(axes)
    return points[space.violation(points) <= 0]


def _even_points(space: Space, rng: Rng) -> Array:
    """Over the prior."""
    size = 256 if space.dimension == 1 else 1024
    if space.constraints:
        return prior_draws(space, size, rng)[:size]
    return space.quantile(sobol_points(size, space.dimension, rng))


def _outwards(space: Space, unit: Array) -> Array:
    """Some reach the walls. A prior's tails are its walls, and need no more than their share."""
    return np.where(space.prior.flat, np.clip(unit * 1.2 - 0.1, 0, 1), unit)
