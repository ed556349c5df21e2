"""The strategy: a starting design, and then the runs that teach the emulators most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from emulant.arrays import Array, Rng, generator, map_rows
from emulant.designs.filling import farthest
from emulant.emulators.checking import on_own_runs
from emulant.emulators.fitting import fit_emulator, study_inputs
from emulant.emulators.from_tables import announce_faults
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.options import Options
from emulant.emulators.output import Output
from emulant.emulators.tracking import Tracker
from emulant.emulators.training import Effort, Search
from emulant.errors import InputError
from emulant.learning import accuracy, constants, jackknife
from emulant.learning.batches import Learner, choose_batch
from emulant.learning.candidates import CandidateSet, candidate_set
from emulant.learning.result import Learnt, Step, Stop
from emulant.learning.settings import EmulateSettings, Method
from emulant.problem.dataset import Dataset, dataset_of, numbers_named, output_names
from emulant.problem.runs import Batch, Inputs, Run, Strategy, any_drew, inputs_at, last_wave, rows
from emulant.study.job import Plan, Study
from emulant.study.stored_results import Context

JOB = "emulate"


@dataclass(frozen=True)
class _State:
    step: Step
    data: Dataset
    emulator: MultiOutput
    pool: Array
    criteria: Array | None  # Ellis et al.'s two at each point of the pool, over their thresholds


def plan(study: Study, settings: EmulateSettings) -> Plan[Learnt]:
    settings.check_installed()
    candidates = candidate_set(study, settings)
    return Plan(partial(_learn, candidates), settings.required, depends_on=candidates.listed)


def _learn(candidates: CandidateSet, runs: Sequence[Run], context: Context) -> Strategy[Learnt]:
    study, settings = candidates.study, candidates.settings
    replicates, can_run = study.replicates or 1, context.can_run
    if can_run and not last_wave(runs, JOB):
        inputs = rows(study.space.table(candidates.starting_design(runs)), replicates)
        if study.seeded and not study.replicates and settings.method is Method.AUTO:
            inputs += inputs[: min(2, settings.budget - len(inputs))]  # Is it stochastic?
        if inputs:
            runs = yield Batch(JOB, 1, inputs)
    names = settings.required or output_names(runs)
    if not names:
        remedy = "Name a simulator, or bring runs with --runs."
        raise InputError(f"No run has given any output. {remedy}")
    patience = constants.BATCH_PATIENCE if settings.batch > 4 else constants.PATIENCE
    search = ~Search.ACTIVE_INPUTS  # An input that looks idle so far must still be explored.
    if settings.method is Method.JACKKNIFE:
        patience, search = constants.JACKKNIFE_PATIENCE, Search.NOTHING
    fit_and_score = partial(_fit_and_score, candidates, Tracker(study.space, search), names)
    # Stopping needs the last few steps and the learning curve a few more, so resuming redoes them.
    starts = {run.wave: run.run - 1 for run in runs[::-1] if run.job == JOB and run.wave > 1}
    ends = sorted(starts.values())
    redone = sorted({*ends[:: len(ends) // 8 + 1], *ends[-patience:]})
    steps = [fit_and_score(runs[:end]).step for end in redone]
    while True:
        now, wave = fit_and_score(runs), last_wave(runs, JOB) + 1
        left = (settings.budget - sum(run.job == JOB for run in runs)) // replicates
        steps.append(now.step)
        if len(steps) >= patience and all(step.met for step in steps[-patience:]):
            stop = Stop.TOLERANCE
        elif left < 1:
            stop = Stop.BUDGET
        elif not can_run:
            stop = Stop.NO_SIMULATOR
        else:
            rng, stop = generator(study.seed, JOB, wave), Stop.EXHAUSTED
            inputs = _repeat(candidates, now, runs)
            if count := min(left, settings.batch) - len(inputs):
                inputs += _propose(candidates, now, runs, count, rng)
            if inputs:
                runs = yield Batch(JOB, wave, inputs, patient=False)
                continue
        if can_run and any(run.outcome is None for run in runs):
            now = fit_and_score((yield Batch(JOB, wave, [])))
            steps.append(now.step)
        return _conclude(candidates, now, steps, stop)


def _repeat(candidates: CandidateSet, now: _State, runs: Sequence[Run]) -> list[Inputs]:
    """A simulator that takes no seed is run again at one point, once an emulator sees noise."""
    data, study = now.data, candidates.study
    asked = candidates.settings.method is Method.AUTO and not (study.replicates or data.replicated)
    own = np.flatnonzero(data.usable & data.allowed)
    if not asked or candidates.listed is not None or not len(own):
        return []
    x = study.space.features(data.x[own[-1:]])
    seen = any(each.latent(x).noise[0] > constants.NOISY for each in now.emulator.outputs.values())
    likely = any_drew(runs) or (seen and len(own) >= constants.SHOWS_NOISE)
    return inputs_at(runs, data.ids[own[-1:]].tolist()) if likely else []


def _conclude(candidates: CandidateSet, now: _State, steps: list[Step], stop: Stop) -> Learnt:
    """Fit with full effort. The error that is reported is that of the emulator that is returned."""
    study, settings = candidates.study, candidates.settings
    columns, data = study_inputs(study.space, now.data)
    options = Options(model=settings.model, kernel=settings.kernel, seed=study.seed)
    emulator = announce_faults(fit_emulator(columns, data, options))
    step = _score(candidates, emulator.outputs_or_means(), now.step.runs)
    if stop is Stop.TOLERANCE and not step.met:  # Return the form that did meet it.
        steering = now.emulator
        effort = Effort(Search.NOTHING, retune=False)
        emulator = fit_emulator(columns, data, steering.options, effort, start=steering)
        step = _score(candidates, emulator.outputs_or_means(), now.step.runs)
    unfitted = [j not in emulator.outputs for j in range(len(data.names))]
    steps[-1] = replace(step, error=np.where(unfitted, np.nan, step.error))
    how = settings.method, settings.budget, candidates.initial, settings.batch
    validation = on_own_runs(emulator)
    return Learnt(study.space, now.data.x, tuple(steps), stop, emulator, validation, *how)


def _score(candidates: CandidateSet, outputs: Sequence[Output], runs: int) -> Step:
    space, tolerance = candidates.study.space, candidates.settings.tolerance
    reference = space.features(candidates.reference)
    natural = [each.transform.natural(each.latent(reference)) for each in outputs]
    sd = np.sqrt([each.mean.var() + each.variance.mean() for each in natural])
    error = np.array([accuracy.error(each, reference) for each in outputs])
    if isinstance(tolerance, Mapping):
        limit = np.array([tolerance.get(name, np.inf) for name in candidates.settings.required])
    else:
        limit = (tolerance or 0) * sd
    varied = sd.any() or runs >= 10 * space.dimension
    met = bool(tolerance and varied and np.all(error <= limit))
    return Step(runs, error, limit, np.sqrt([each.noise.mean() for each in natural]), sd, met)


def _fit_and_score(
    candidates: CandidateSet, tracker: Tracker, names: Sequence[str], runs: Sequence[Run]
) -> _State:
    study, settings, space = candidates.study, candidates.settings, candidates.study.space
    data = dataset_of(runs, space, numbers_named(names))
    options = Options(model=settings.model, kernel=settings.kernel, seed=study.seed)
    if settings.method is Method.JACKKNIFE:  # Ellis et al.'s emulator.
        noise = "constant" if study.seeded or data.scattered else "none"
        kernel = settings.kernel or "power_exponential"
        options = Options(kernel=kernel, noise=noise, seed=study.seed)
    emulator, count = tracker.fit(data, options), len(data.run)
    outputs = emulator.outputs_or_means()
    step = _score(candidates, outputs, count)
    pool = candidates.pool(runs, data, outputs, generator(study.seed, "look", count))
    if settings.method is not Method.JACKKNIFE or len(pool) == 0:
        return _State(step, data, emulator, pool, None)
    x = space.features(pool)
    corners = x[:0] if candidates.corners is None else candidates.corners
    found = np.array([jackknife.criteria(each, x, corners, settings.refit) for each in outputs])
    # With no tolerance the thresholds are all but zero, so that the jack-knife range always leads.
    thresholds = np.where(step.limit > 0, step.limit, 1e-9 * step.sd + 1e-300)
    criteria = (found / thresholds[:, None, None]).max(axis=0)
    seen = np.ma.masked_invalid(data.values).ptp(axis=0).filled(0) if count else 0
    informed = np.all((seen > constants.SEEN_THRESHOLDS * step.limit) | np.isinf(step.limit))
    informed |= count >= constants.FLAT_RUNS_PER_INPUT * space.dimension
    close = np.all(step.error <= step.limit / constants.WORST_TO_TYPICAL)
    met = bool(step.met and criteria.max() < 1 and informed and close)
    return _State(replace(step, met=met), data, emulator, pool, criteria)


def _propose(
    candidates: CandidateSet, now: _State, runs: Sequence[Run], count: int, rng: Rng
) -> list[Inputs]:
    study, settings, pool, data = candidates.study, candidates.settings, now.pool, now.data
    space, replicates = study.space, study.replicates or 1
    automatic = settings.method is Method.AUTO
    may_repeat = automatic and data.scattered and not study.replicates
    again = np.flatnonzero(data.usable & data.allowed & may_repeat)[-1000:]
    x = space.features(np.vstack([pool, data.x[again]]))
    # An output's variance counts against its own tolerance if it has one, and otherwise its sd.
    units = now.step.limit if isinstance(settings.tolerance, Mapping) else now.step.sd
    guiding = [j for j, unit in enumerate(units) if 0 < unit < np.inf and now.step.error[j] > 0]
    repeats = []
    if settings.method is Method.RANDOM or len(x) == 0:
        chosen = rng.permutation(pool)[:count]
    elif not guiding:  # Nothing has varied yet.
        chosen = farthest(space, pool, count, data.x)
    elif now.criteria is not None:
        ranges, errors = now.criteria
        leading = np.argsort(-(ranges if ranges.max() >= 1 else errors), kind="stable")
        chosen = farthest(space, pool[leading[: 3 * count]], count, pool[:0])
    else:
        learners = []
        for j in guiding:
            output = now.emulator.outputs[j]
            importance = map_rows(partial(accuracy.importance, output, local=automatic), x)
            learners.append(Learner(output, importance / units[j] ** 2))
        summed = settings.method is not Method.ALM
        at = choose_batch(learners, x, len(again), count, summed, rng, settings.ratio, replicates)
        chosen = pool[at[at < len(pool)]]
        repeats = inputs_at(runs, data.ids[again[at[at >= len(pool)] - len(pool)]])
    return rows(space.table(chosen), replicates) + repeats
