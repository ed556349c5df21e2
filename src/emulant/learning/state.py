"""How things stand after some runs: an emulator, its errors and the tolerance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from emulant.arrays import Array, generator
from emulant.emulators.fitting import fit_emulator, study_inputs
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.options import Options
from emulant.emulators.stochastic import is_only_noise
from emulant.emulators.tracking import Tracker
from emulant.emulators.training import Effort, Search
from emulant.learning import accuracy, checks, constants, jackknife
from emulant.learning.candidates import CandidateSet
from emulant.learning.result import Step
from emulant.learning.settings import Method
from emulant.problem.dataset import Dataset, dataset_of, numbers_named
from emulant.problem.runs import Run
from emulant.problem.space import Space


@dataclass(frozen=True)
class State:
    step: Step
    data: Dataset
    emulator: MultiOutput
    pool: Array
    criteria: Array | None  # Ellis et al.'s two at each point of the pool, over their thresholds

    @property
    def guiding(self) -> list[int]:
        """The outputs whose errors further runs are to lower."""
        step = self.step
        open_ = np.flatnonzero((step.error > 0) & (step.limit < np.inf)).tolist()
        open_ = [j for j in open_ if j in self.emulator.outputs]
        return [j for j in open_ if j not in step.only_noise] or open_


def steering_state(
    candidates: CandidateSet, tracker: Tracker, names: Sequence[str], runs: Sequence[Run]
) -> State:
    study = candidates.study
    settings = candidates.settings
    space = candidates.study.space
    data = dataset_of(runs, space, numbers_named(names), partial=True)
    options = Options(model=settings.model, kernel=settings.kernel, seed=study.seed)
    if settings.method is Method.JACKKNIFE:  # Ellis et al.'s emulator.
        noise = "constant" if study.seeded or data.scattered else "none"
        kernel = settings.kernel or "power_exponential"
        options = Options(kernel=kernel, noise=noise, seed=study.seed)
    emulator = tracker.fit(data, options, probed=data.replicated)
    count = len(data.run)
    outputs = emulator.outputs_or_means()
    step = _score(candidates, data, emulator)
    pool = candidates.pool(runs, data, outputs, generator(study.seed, "look", count))
    if settings.method is not Method.JACKKNIFE or len(pool) == 0:
        return State(step, data, emulator, pool, None)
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
    return State(replace(step, met=met), data, emulator, pool, criteria)


def with_full_effort(candidates: CandidateSet, now: State, probed: bool) -> State:
    """The error that is stated is that of the emulator that is returned."""
    study, settings = candidates.study, candidates.settings
    columns, data = study_inputs(study.space, now.data)
    options = Options(model=settings.model, kernel=settings.kernel, seed=study.seed)
    emulator = fit_emulator(columns, data, options, Effort(jumps=True), probed=probed)
    return replace(now, emulator=emulator, step=_score(candidates, now.data, emulator))


def best_form(candidates: CandidateSet, now: State) -> State:
    """The jack-knife's own emulator is kept, if the one of full effort misses the tolerance."""
    full = with_full_effort(candidates, now, probed=False)
    if full.step.met:
        return full
    columns, data = study_inputs(candidates.study.space, now.data)
    effort = Effort(Search.NOTHING, retune=False)
    emulator = fit_emulator(columns, data, now.emulator.options, effort, start=now.emulator)
    return replace(now, emulator=emulator, step=_score(candidates, now.data, emulator))


def tested(candidates: CandidateSet, before: State, now: State) -> State:
    """With its errors no less than the runs made since `before` show that one's to have been."""
    space = candidates.study.space
    judged = before.guiding
    step = now.step
    fresh = now.data.runs(~np.isin(now.data.ids[now.data.point], before.data.ids))
    error = step.error.copy()
    measured = np.zeros(0)
    if judged:
        reference = space.features(candidates.reference)
        measured = checks.measured_errors(
            [before.emulator.outputs[j] for j in judged],
            space.features(fresh.x)[fresh.point],
            fresh.values[:, judged],
            reference,
            existence_of(space, before.data, reference)[judged],
        )
        error[judged] = np.fmax(error[judged], measured)
    held = np.delete(error <= step.limit, step.only_noise).all() and not np.isnan(measured).any()
    met = bool(step.met and held and len(fresh) >= constants.CHECKS / 2)
    return replace(now, step=replace(step, error=error, met=met))


def existence_of(space: Space, data: Dataset, x: Array) -> Array:
    """(outputs, points)."""
    own = space.features(data.x)
    return np.array([accuracy.existence(x, own[has], own[~has]) for has in data.count.T > 0])


def _score(candidates: CandidateSet, data: Dataset, emulator: MultiOutput) -> Step:
    space = candidates.study.space
    settings = candidates.settings
    reference = space.features(candidates.reference)
    outputs = emulator.outputs_or_means()
    exists = existence_of(space, data, reference)
    error, noise, sd = np.zeros((3, len(outputs)))
    for j, (output, weights) in enumerate(zip(outputs, exists, strict=True)):
        average = partial(np.average, weights=weights)
        natural = output.transform.natural(output.latent(reference))
        if fit := emulator.fitted(j):
            error[j] = accuracy.error(fit, emulator.data.column(j), reference, weights)
        noise[j] = np.sqrt(average(natural.noise))
        sd[j] = np.sqrt(average((natural.mean - average(natural.mean)) ** 2 + natural.variance))
    only_noise: list[int] = []
    if isinstance(settings.tolerance, Mapping):
        limit = np.array([settings.tolerance.get(name, np.inf) for name in settings.required])
    else:
        limit = (settings.tolerance or 0) * sd
        only_noise = [j for j, output in enumerate(outputs) if is_only_noise(output)]
    varied = np.delete(sd, only_noise).any() or (
        not only_noise and len(data.run) >= 10 * space.dimension
    )
    fitted = np.isin(np.arange(len(outputs)), list(emulator.outputs)) | np.isinf(limit)
    close = np.delete(fitted & (constants.MARGIN * error <= limit), only_noise).all()
    met = bool(settings.tolerance and varied and close)
    return Step(len(data.run), error, limit, noise, sd, met, tuple(only_noise))
