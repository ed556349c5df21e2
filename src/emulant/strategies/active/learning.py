"""The strategy: a starting design, and then the runs that teach the emulators most."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng, generator, map_rows, parallel_map
from emulant.designs.feasible import feasible_points
from emulant.designs.filling import fill, lattice, sobol_points, unseen
from emulant.designs.spread import spread_out
from emulant.emulators.fitting import fit_output
from emulant.emulators.gp.recipe import Recipe
from emulant.emulators.options import Options
from emulant.emulators.output import Output, constant_output
from emulant.errors import InputError
from emulant.problem.runs import Batch, Run, Strategy, rows
from emulant.problem.space import Space
from emulant.strategies.active import accuracy, jackknife, triangulation
from emulant.strategies.active.batches import Learner, choose_batch
from emulant.strategies.evidence import Finished, finished, gather, output_names, placed
from emulant.strategies.hazard import fit_hazard
from emulant.strategies.tracking import Tracker

JOB = "emulate"
METHODS = ("auto", "jackknife", "alm", "alc", "random")
_MAX_FINITE = 200_000
_ASPECTS = frozenset({"kernel", "costly", "trend", "nugget", "varying"})


@dataclass(frozen=True)
class Settings:
    space: Space
    seed: int
    budget: int
    initial: int
    batch: int
    ratio: float | None
    tolerance: float | Mapping[str, float] | None  # a share of each output's sd, or sizes by name
    method: str
    refit: bool
    options: Options
    outputs: tuple[str, ...]  # none for all of them
    candidates: Array | None
    replicates: int | None
    seeded: bool


@dataclass(frozen=True)
class Step:
    """How things stood before a batch. Arrays are by output, in natural units."""

    runs: int
    error: Array  # the estimated root mean square error of the mean, over the space
    limit: Array
    noise: Array


@dataclass(frozen=True)
class Learnt:
    names: list[str]
    steps: list[Step]
    stopped: str


def starting_size(space: Space, method: str, budget: int) -> int:
    dimension = space.dimension
    if (
        method == "jackknife"
        and (vertices := triangulation.corners(space, generator(0))) is not None
    ):
        return 5 if dimension == 1 else len(vertices) + 8
    return max(dimension + 3, min(10 * dimension, budget // 3), min(5, budget))


def learn(settings: Settings, runs: Sequence[Run], can_run: bool) -> Strategy[Learnt]:
    space, state = settings.space, _State(settings)
    own = [run for run in runs if run.job == JOB]
    if not own and can_run and len(start := state.starting_design(runs)):
        inputs = rows(space.table(start), settings.replicates or 1)
        if settings.seeded and not settings.replicates and settings.method == "auto":
            inputs += inputs[: min(2, settings.budget - len(inputs))]  # Is it stochastic?
        runs = yield Batch(JOB, 1, inputs)
    names = list(settings.outputs or output_names(runs))
    if not names:
        raise InputError(
            "No run has given any output. Name a simulator, or bring runs with --runs."
        )
    # Stopping needs the last few steps, and the learning curve a few more; a resumed study redoes them.
    starts = list(
        {run.wave: run.run - 1 for run in runs[::-1] if run.job == JOB and run.wave > 1}.values()
    )[::-1]
    for end in sorted({*starts[:: len(starts) // 8 + 1], *starts[-state.patience :]}):
        state.look(runs[:end], names)
    while True:
        own = [run for run in runs if run.job == JOB]
        wave, left = max((run.wave for run in own), default=0) + 1, settings.budget - len(own)
        pool = state.look(runs, names)
        count = min(left // (settings.replicates or 1), settings.batch)
        if state.met():
            stopped = "the tolerance was met"
        elif not can_run:
            stopped = "there is no simulator to make more runs"
        elif count < 1:
            stopped = f"the budget of {settings.budget:,} runs is spent"
        elif inputs := state.propose(runs, pool, count, generator(settings.seed, JOB, wave)):
            runs = yield Batch(JOB, wave, inputs, patient=False)
            continue
        else:
            stopped = "every candidate has been run"
        if any(run.outcome is None for run in runs) and can_run:
            runs = yield Batch(JOB, wave, [])
            state.look(runs, names)
        return Learnt(names, state.steps, stopped)


class _State:
    """The emulators, and the steps so far."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.space = settings, settings.space
        self.jackknife = settings.method == "jackknife"
        self.patience = 5 if self.jackknife else 2 if settings.batch > 4 else 3
        self.finite = (
            settings.candidates if settings.candidates is not None else _every_point(self.space)
        )
        use_corners = self.jackknife and self.finite is None
        self.corners = triangulation.corners(self.space, generator(0)) if use_corners else None
        rng = generator(settings.seed, "reference")
        self.reference = (
            _pool(self.space, rng) if self.finite is None else rng.permutation(self.finite)[:2000]
        )
        self.trackers: dict[str, Tracker] = {}
        self.steps: list[Step] = []
        self.verdicts: list[bool] = []

    def starting_design(self, runs: Sequence[Run]) -> Array:
        space, settings, rng = self.space, self.settings, generator(self.settings.seed, "start")
        earlier = placed([run for run in runs if run.status == "ok"], space)
        if (count := settings.initial - len(earlier)) <= 0:
            return np.empty((0, space.dimension))
        if self.finite is not None:
            pool = rng.permutation(unseen(space, self.finite, earlier))[:20_000]
            return (
                pool[:count]
                if settings.method != "auto"
                else pool[spread_out(space.features(pool), count, space.features(earlier))]
            )
        if self.corners is None:
            return fill(
                space, count, "random" if settings.method == "random" else "maxpro", rng, earlier
            )
        if space.dimension == 1:
            return np.linspace(0, 1, settings.initial)[:, None]
        vertices = unseen(space, self.corners, earlier)
        inner = fill(
            space, max(count - len(vertices), 1), "maxpro", rng, np.vstack([earlier, vertices])
        )
        return np.vstack([vertices, inner])

    def look(self, runs: Sequence[Run], names: list[str]) -> Array:
        """Fit, note the step, and give the candidates for the next."""
        self.done = done = finished(runs, self.space, names)
        x, rng = (
            self.space.features(done.unit[done.group]),
            generator(self.settings.seed, "look", len(done.runs)),
        )
        self.outputs = parallel_map(
            lambda j: self._fit(names[j], x, done.values[:, j]), range(len(names))
        )
        reference = self.space.features(self.reference)
        natural = [each.transform.natural(each.latent(reference)) for each in self.outputs]
        self.spread = np.array(
            [np.sqrt(each.mean.var() + each.variance.mean()) for each in natural]
        )
        error = np.array([accuracy.error(each, reference) for each in self.outputs])
        tolerance = self.settings.tolerance
        limit = (
            np.array([tolerance.get(name, np.inf) for name in names])
            if isinstance(tolerance, Mapping)
            else (tolerance or 0) * self.spread
        )
        self.steps.append(
            Step(len(done.runs), error, limit, np.sqrt([each.noise.mean() for each in natural]))
        )
        pool = self._candidates(runs, done, rng)
        if self.jackknife and len(pool):
            corners = self.space.features(self.corners) if self.corners is not None else x[:0]
            found = [
                jackknife.criteria(each, self.space.features(pool), corners, self.settings.refit)
                for each in self.outputs
            ]
            # In units of each output's threshold; with none, the range always leads.
            self.criteria = (
                np.array(found)
                / np.maximum(np.where(limit > 0, limit, 1e-9 * self.spread), 1e-300)[:, None, None]
            ).max(axis=0)
            self.verdicts.append(bool(self.criteria.max() < 1))
        else:
            self.verdicts.append(
                bool(tolerance) and bool(np.all(error <= limit)) and bool(self.spread.any())
            )
        return pool

    def met(self) -> bool:
        return len(self.verdicts) >= self.patience and all(self.verdicts[-self.patience :])

    def propose(
        self, runs: Sequence[Run], pool: Array, count: int, rng: Rng
    ) -> list[dict[str, object]]:
        settings, space, done = self.settings, self.space, self.done
        replicates, evidence = settings.replicates or 1, gather(done)
        again = evidence.ids[evidence.usable & evidence.allowed][-1000:]
        if settings.method != "auto" or settings.replicates or not evidence.scattered:
            again = again[:0]
        if len(pool) + len(again) == 0:
            return []
        if self.jackknife:
            ranges, errors = self.criteria
            leading = np.argsort(-(ranges if ranges.max() >= 1 else errors), kind="stable")[
                : 3 * count
            ]
            return rows(space.table(pool[leading[spread_out(pool[leading], count)]]), replicates)
        if settings.method == "random":
            return rows(space.table(rng.permutation(pool)[:count]), replicates)
        x = space.features(np.vstack([pool, evidence.unit[np.isin(evidence.ids, again)]]))
        step, learners = self.steps[-1], []
        for j, output in enumerate(self.outputs):
            # Variance counts in natural units, against the output's tolerance or else its spread.
            unit = step.limit[j] if isinstance(settings.tolerance, Mapping) else self.spread[j]
            if 0 < unit < np.inf and step.error[j] > 0:
                importance = (
                    map_rows(
                        lambda x, o=output: accuracy.importance(o, x, settings.method == "auto"), x
                    )
                    / unit**2
                )  # type: ignore[misc]
                learners.append(Learner(output, importance))
        if not learners:  # Nothing has varied yet, so nothing guides the search.
            return rows(
                space.table(
                    pool[spread_out(space.features(pool), count, space.features(done.unit))]
                ),
                replicates,
            )
        criterion = "alm" if settings.method == "alm" else "alc"
        chosen = choose_batch(
            learners, x, len(again), count, criterion, rng, settings.ratio, replicates
        )
        inputs = {run.point: run.inputs for run in done.runs}
        repeats = [dict(inputs[again[index - len(pool)]]) for index in chosen[chosen >= len(pool)]]
        return rows(space.table(pool[chosen[chosen < len(pool)]]), replicates) + repeats

    def _fit(self, name: str, x: Array, y: Array) -> Output:
        options = self.settings.options
        if self.jackknife:  # The paper's emulator.
            recipe = Recipe(
                options.kernel or "power_exponential",
                noise="constant" if self.settings.seeded else "none",
            )
            return self.trackers.setdefault(
                name, Tracker(options.seed, recipe, frozenset(), False)
            ).fit(x, y)
        if options.model == "auto" and not options.kernel:
            return self.trackers.setdefault(name, Tracker(options.seed, Recipe(), _ASPECTS)).fit(
                x, y
            )
        present = ~np.isnan(y)
        try:
            return fit_output(
                x[present], y[present], options, generator(options.seed, name, len(y))
            ).output
        except InputError:  # Too few runs yet for this model; the search fills the space meanwhile.
            return constant_output(0.0)

    def _candidates(self, runs: Sequence[Run], done: Finished, rng: Rng) -> Array:
        space, evidence = self.space, gather(done)
        if self.finite is not None:
            pool = self.finite
        elif self.corners is not None and self.spread.any():

            def uncertainty(points: Array) -> Array:
                return sum(each.latent(points).variance for each in self.outputs)

            points = np.unique(
                np.vstack([self.corners, evidence.unit[evidence.allowed]]).round(12), axis=0
            )
            pool = triangulation.simplex_candidates(points, uncertainty, rng)
            pool = pool[space.violation(pool) <= 0]
        else:
            pool = _pool(space, rng)
            if (
                self.settings.method != "random"
            ):  # Errors are largest on the walls, which random points miss.
                walls = np.clip(pool[::3] * 1.2 - 0.1, 0, 1)
                pool = np.vstack([pool, walls[space.violation(walls) <= 0]])
        pool = unseen(space, pool, placed(runs, space))
        hazard = fit_hazard(space, evidence.unit, evidence.failed, 0.5)
        safe = pool[hazard.chance(pool) < 0.3] if hazard else pool
        # The emulators cannot see runs that failed or are still out, and would ask for them again.
        blind = space.features(placed([run for run in runs if run.status != "ok"], space)[-500:])
        if len(blind) and len(safe) and evidence.usable.any() and self.finite is None:
            near = [
                cdist(space.features(safe), each).min(axis=1)
                for each in (blind, space.features(evidence.unit[evidence.usable]))
            ]
            safe = safe[near[0] > 0.5 * near[1]]
        return safe if len(safe) else pool


def _every_point(space: Space) -> Array | None:
    if math.prod(each.size for each in space.varying) > _MAX_FINITE:
        return None
    axes = [each.unit(each.levels or np.arange(each.low, each.high + 1)) for each in space.varying]
    feasible_points(space, 1, generator(0))  # Refuses impossible constraints.
    return (points := lattice(axes))[space.violation(points) <= 0]


def _pool(space: Space, rng: Rng) -> Array:
    size = 256 if space.dimension == 1 else 1024
    return (
        feasible_points(space, size, rng)
        if space.constraints
        else sobol_points(size, space.dimension, rng)
    )
