"""The next runs: those that teach most, a repeat that looks for noise, or a check."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from emulant.arrays import Rng, map_rows
from emulant.designs.filling import farthest
from emulant.emulators.gp.process import Process
from emulant.emulators.output import Output
from emulant.emulators.rough import roughened
from emulant.learning import accuracy, checks
from emulant.learning.batches import Learner, choose_batch
from emulant.learning.candidates import CandidateSet
from emulant.learning.repeats import to_pair, to_repeat
from emulant.learning.settings import Method
from emulant.learning.state import State, existence_of
from emulant.problem.runs import Inputs, Run, any_drew, inputs_at, rows


def guided_runs(
    candidates: CandidateSet, now: State, runs: Sequence[Run], count: int, rng: Rng
) -> list[Inputs]:
    study = candidates.study
    settings = candidates.settings
    pool = now.pool
    data = now.data
    space = study.space
    replicates = study.replicates or 1
    automatic = settings.method is Method.AUTO
    may_repeat = automatic and data.scattered and not study.replicates
    again = np.flatnonzero(data.usable & data.allowed & may_repeat)[-1000:]
    x = space.features(np.vstack([pool, data.x[again]]))
    # An output's variance counts against its own tolerance if it has one, and otherwise its sd.
    units = now.step.limit if isinstance(settings.tolerance, Mapping) else now.step.sd
    guiding = [j for j in now.guiding if units[j] > 0]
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
        exists = existence_of(space, data, x)
        for j in guiding:
            output = now.emulator.outputs[j]
            importance = map_rows(partial(accuracy.importance, output, local=automatic), x)
            if automatic and _mostly_noise(output):
                output = roughened(output)
            learners.append(Learner(output, importance / units[j] ** 2, exists[j]))
        summed = settings.method is not Method.ALM
        at = choose_batch(learners, x, len(again), count, summed, rng, settings.ratio, replicates)
        chosen = pool[at[at < len(pool)]]
        repeats = inputs_at(runs, data.ids[again[at[at >= len(pool)] - len(pool)]])
    return rows(space.table(chosen), replicates) + repeats


def _mostly_noise(output: Output) -> bool:
    """Whether a new run would show more noise than news. A smooth process then wants corners."""
    model = output.model
    if not (isinstance(model, Process) and model.data.scattered):
        return False
    _, variance, noise = model.leave_one_out()
    return bool(np.median(noise - variance) > 0)


def repeated_runs(
    candidates: CandidateSet, now: State, runs: Sequence[Run], count: int
) -> list[Inputs]:
    """Up to `count`, which look for noise or measure it."""
    study = candidates.study
    if study.replicates or candidates.settings.method is Method.JACKKNIFE:
        return []
    x = study.space.features(candidates.reference[:8])
    points = to_repeat(now.data, now.emulator.outputs, x, any_drew(runs))
    noisy = now.data.squares[:, now.guiding].any()
    if noisy and not points and candidates.settings.method is Method.AUTO:
        points = to_pair(now.data, count)
    return inputs_at(runs, points[:count])


def check_runs(
    candidates: CandidateSet, claim: State, runs: Sequence[Run], count: int, rng: Rng
) -> list[Inputs]:
    space = candidates.study.space
    pool = candidates.for_checks(runs, rng)
    if len(pool) and claim.guiding:
        x = space.features(pool)
        outputs = [claim.emulator.outputs[j] for j in claim.guiding]
        exists = existence_of(space, claim.data, x)[claim.guiding]
        pool = pool[checks.choose(outputs, x, exists, count, rng)]
    return rows(space.table(pool[:count]), candidates.study.replicates or 1)
