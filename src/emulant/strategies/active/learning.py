"""The strategy: a starting design, and then the runs that teach the emulators most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from emulant.arrays import Array, Rng, generator, map_rows, parallel_map
from emulant.designs.filling import farthest
from emulant.emulators.fitting import fit_output
from emulant.emulators.gp.spec import GPSpec
from emulant.emulators.output import Output, constant_output
from emulant.errors import InputError
from emulant.problem.runs import Batch, Run, Strategy, rows
from emulant.strategies.active import accuracy, jackknife
from emulant.strategies.active.batches import Learner, choose_batch
from emulant.strategies.active.candidates import Ground, survey
from emulant.strategies.active.settings import Settings
from emulant.strategies.evidence import Finished, finished, gather, output_names
from emulant.strategies.tracking import Tracker

JOB = "emulate"
_ASPECTS = frozenset({"kernel", "costly", "trend", "nugget", "varying"})


@dataclass(frozen=True)
class Step:
    """How things stood before a batch. Arrays are by output, in natural units."""

    runs: int
    error: Array  # the estimated root mean square error of the mean, over the space
    limit: Array
    noise: Array
    spread: Array
    met: bool


@dataclass(frozen=True)
class Learnt:
    names: list[str]
    steps: list[Step]
    stopped: str


@dataclass(frozen=True)
class _Outlook:
    step: Step
    done: Finished
    outputs: list[Output]
    pool: Array
    criteria: Array | None  # Ellis's two at each point of the pool, in units of their thresholds


def learn(settings: Settings, runs: Sequence[Run], can_run: bool) -> Strategy[Learnt]:
    ground, replicates = survey(settings), settings.replicates or 1
    begun = any(run.job == JOB for run in runs)
    if can_run and not begun and len(start := ground.starting_design(runs)):
        inputs = rows(settings.space.table(start), replicates)
        if settings.seeded and not settings.replicates and settings.method == "auto":
            inputs += inputs[: min(2, settings.budget - len(inputs))]  # Is it stochastic?
        runs = yield Batch(JOB, 1, inputs)
    if not (names := list(settings.outputs or output_names(runs))):
        raise InputError(
            "No run has given any output. Name a simulator, or bring runs with --runs."
        )
    look = partial(_look, ground, {name: _tracker(settings) for name in names})
    patience = 5 if settings.method == "jackknife" else 2 if settings.batch > 4 else 3
    # Stopping needs the last few steps, and the learning curve a few more; a resumed study redoes
    # them.
    ends = sorted(
        {run.wave: run.run - 1 for run in runs[::-1] if run.job == JOB and run.wave > 1}.values()
    )
    steps = [
        look(runs[:end]).step for end in sorted({*ends[:: len(ends) // 8 + 1], *ends[-patience:]})
    ]
    while True:
        own, now = [run for run in runs if run.job == JOB], look(runs)
        wave = max((run.wave for run in own), default=0) + 1
        count = min((settings.budget - len(own)) // replicates, settings.batch)
        steps.append(now.step)
        if len(steps) >= patience and all(step.met for step in steps[-patience:]):
            stopped = "the tolerance was met"
        elif count < 1:
            stopped = f"this job's budget of {settings.budget:,} runs is spent"
        elif not can_run:
            stopped = "there is no simulator to make more runs"
        elif inputs := _propose(settings, now, count, generator(settings.seed, JOB, wave)):
            runs = yield Batch(JOB, wave, inputs, patient=False)
            continue
        else:
            stopped = "every candidate has been run"
        if can_run and any(run.outcome is None for run in runs):
            steps.append(look((yield Batch(JOB, wave, []))).step)
        return Learnt(names, steps, stopped)


def _tracker(settings: Settings) -> Tracker | None:
    """None where the user named a model, which is then fitted afresh each time."""
    options = settings.options
    if settings.method == "jackknife":  # The paper's emulator.
        noise = "constant" if settings.seeded else "none"
        spec = GPSpec(options.kernel or "power_exponential", noise=noise)
        return Tracker(settings.seed, spec, frozenset(), transforms=False)
    automatic = options.model == "auto" and not options.kernel
    return Tracker(settings.seed, GPSpec(), _ASPECTS) if automatic else None


def _look(ground: Ground, trackers: Mapping[str, Tracker | None], runs: Sequence[Run]) -> _Outlook:
    settings, space, names = ground.settings, ground.settings.space, list(trackers)
    done, tolerance = finished(runs, space, names), settings.tolerance
    x, reference = space.features(done.unit[done.group]), space.features(ground.reference)

    def fit(j: int) -> Output:
        y, rng = done.values[:, j], generator(settings.seed, names[j], len(x))
        if tracker := trackers[names[j]]:
            return tracker.fit(x, y)
        try:
            return fit_output(x[~np.isnan(y)], y[~np.isnan(y)], settings.options, rng).output
        except InputError:  # Too few runs yet for this model; the search fills the space meanwhile.
            return constant_output(0.0)

    outputs = parallel_map(fit, range(len(names)))
    natural = [each.transform.natural(each.latent(reference)) for each in outputs]
    spread = np.sqrt([each.mean.var() + each.variance.mean() for each in natural])
    error = np.array([accuracy.error(each, reference) for each in outputs])
    if isinstance(tolerance, Mapping):
        limit = np.array([tolerance.get(name, np.inf) for name in names])
    else:
        limit = (tolerance or 0) * spread
    pool = ground.candidates(runs, gather(done), outputs, generator(settings.seed, "look", len(x)))
    criteria, met = None, bool(tolerance) and bool(np.all(error <= limit))
    if settings.method == "jackknife" and len(pool):
        corners = x[:0] if ground.corners is None else ground.corners
        found = [
            jackknife.criteria(each, space.features(pool), corners, settings.refit)
            for each in outputs
        ]
        thresholds = np.where(
            limit > 0, limit, 1e-9 * spread + 1e-300
        )  # With none, the range leads.
        criteria = (np.array(found) / thresholds[:, None, None]).max(axis=0)
        # Runs that have varied by little more than the thresholds may have missed the feature.
        seen = np.nanmax(done.values, axis=0, initial=-np.inf) - np.nanmin(
            done.values, axis=0, initial=np.inf
        )
        informed = np.all((seen > 8 * limit) | np.isinf(limit)) or len(x) >= 30 * space.dimension
        # Thresholds bound the worst error, so the typical one should be well inside them.
        met = bool(criteria.max() < 1 and informed and np.all(error <= limit / 4))
    noise = np.sqrt([each.noise.mean() for each in natural])
    step = Step(
        len(x),
        error,
        limit,
        noise,
        spread,
        met and (bool(spread.any()) or len(x) >= 10 * space.dimension),
    )
    return _Outlook(step, done, outputs, pool, criteria)


def _propose(settings: Settings, now: _Outlook, count: int, rng: Rng) -> list[dict[str, Any]]:
    space, pool, evidence = settings.space, now.pool, gather(now.done)
    replicates, automatic = settings.replicates or 1, settings.method == "auto"
    may_repeat = automatic and evidence.scattered and not settings.replicates
    again = evidence[np.flatnonzero(evidence.usable & evidence.allowed & may_repeat)[-1000:]]
    x = space.features(np.vstack([pool, again.unit]))
    # An output's variance counts against its tolerance if that is given by name, or else its
    # spread.
    units = now.step.limit if isinstance(settings.tolerance, Mapping) else now.step.spread
    guiding = [j for j, unit in enumerate(units) if 0 < unit < np.inf and now.step.error[j] > 0]
    repeats = []
    if settings.method == "random" or len(x) == 0:
        chosen = rng.permutation(pool)[:count]
    elif not guiding:  # Nothing has varied yet.
        chosen = farthest(space, pool, count, evidence.unit)
    elif now.criteria is not None:
        ranges, errors = now.criteria
        leading = np.argsort(-(ranges if ranges.max() >= 1 else errors), kind="stable")
        chosen = farthest(space, pool[leading[: 3 * count]], count, pool[:0])
    else:
        learners = []
        for j in guiding:
            importance = map_rows(partial(accuracy.importance, now.outputs[j], local=automatic), x)
            learners.append(Learner(now.outputs[j], importance / units[j] ** 2))
        criterion = "alm" if settings.method == "alm" else "alc"
        at = choose_batch(
            learners, x, len(again), count, criterion, rng, settings.ratio, replicates
        )
        chosen = pool[at[at < len(pool)]]
        repeats = [now.done.inputs(point) for point in again.ids[at[at >= len(pool)] - len(pool)]]
    return rows(space.table(chosen), replicates) + repeats
