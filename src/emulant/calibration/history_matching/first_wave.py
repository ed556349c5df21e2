"""The first wave, and learning whether the simulator is stochastic."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import generator
from emulant.calibration.constants import REPEATED
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.proposals import runs_of
from emulant.calibration.history_matching.schedule import Schedule
from emulant.calibration.history_matching.stage import Stage
from emulant.calibration.history_matching.stopping import is_sharp
from emulant.calibration.strategy import first_count
from emulant.problem.dataset import Dataset, dataset_of, placed
from emulant.problem.runs import (
    CALIBRATE,
    IMPORT,
    Batch,
    Inputs,
    Run,
    Strategy,
    any_drew,
    inputs_at,
    rows,
)
from emulant.problem.target_specs import refuse_errorless
from emulant.sampling.feasible import feasible_design


def first_design(schedule: Schedule, wave: int, runs: Sequence[Run]) -> list[Inputs]:
    """As for a deterministic simulator. Data with no error wait for proof that it is not one."""
    problem = schedule.problem
    points = replace(schedule, stochastic=problem.one_run).next_wave(runs, wave).points
    each = schedule.each
    if problem.one_run and wave == 1:
        points = min(points, REPEATED)
    elif problem.seeded and each == 1:  # The budget must also pay for the repeats.
        points = int(min(points, schedule.budget - schedule.reserve - REPEATED))
    rng = generator(problem.seed, "design", wave)
    return rows(problem.space.table(feasible_design(problem.space, points, "maximin", rng)), each)


def rest_of_first_design(schedule: Schedule, runs: Sequence[Run]) -> list[Inputs]:
    """What the first wave lacks, if it has only the few points by which the method was chosen."""
    problem = schedule.problem
    own = runs_of(runs, CALIBRATE, 1)
    if problem.one_run or len({run.point for run in own}) > first_count(problem, np.inf):
        return []
    if _seen(schedule, runs).scattered:
        return []  # `find_scatter` fills it.
    whole = len(first_design(schedule, 1, [run for run in runs if run.job != CALIBRATE]))
    each = schedule.each
    if (count := (whole - len(own)) // each) <= 0:
        return []
    design = feasible_design(problem.space, count, "maximin", generator(problem.seed, "design", 1))
    return rows(problem.space.table(design), each)


def with_a_repeat(
    inputs: list[Inputs], schedule: Schedule, runs: Sequence[Run], last: Stage
) -> list[Inputs]:
    """The second wave, with its last run given to the best point so far, if there may be noise.

    A simulator that takes no seed may still draw its own. Emulators that foretell held-out runs all
    but exactly have shown that it does not.
    """
    problem = last.region.cut.problem  # which by now has its outputs, even with no targets
    data = dataset_of(runs, problem.space, problem.targets.outputs)
    known = problem.seeded or problem.one_run or problem.replicates or data.replicated
    own = np.isin(data.ids, [run.point for run in runs if run.job != IMPORT]) & data.allowed
    if known or not (own & data.usable).any() or len(inputs) < 2 or is_sharp(last):
        return inputs
    best = data.ids[np.argmin(np.where(own, problem.misfit(data), np.inf))]
    return [*inputs[:-1], *inputs_at(runs, [best])]


def find_scatter(schedule: Schedule, wave: int, runs: Sequence[Run]) -> Strategy[Sequence[Run]]:
    """Repeat the best three runs; if they scatter, fill the wave out as a stochastic one needs."""
    problem = schedule.problem
    schedule = replace(schedule, stochastic=True)
    if _seen(schedule, [run for run in runs if run.wave < wave]).replicated:
        return runs
    # A number of replicates is obeyed, unless the whole method turns on the answer.
    expected = problem.seeded or problem.one_run or any_drew(runs)
    if (
        expected
        and not _seen(schedule, runs).replicated
        and (problem.joint or not problem.replicates)
    ):
        runs = yield from _repeat(schedule, wave, runs)
    data = _seen(schedule, runs)
    # Runs that all die out are all equal too, so then the rest of the wave must tell.
    telling = len(np.unique(data.mean[data.usable], axis=0)) >= REPEATED and data.replicated
    if problem.one_run and not data.scattered and telling:
        refuse_errorless(problem.targets)
    if not (data.scattered or problem.one_run):
        return runs
    if more := _filling(schedule, wave, runs):
        runs = yield Batch(CALIBRATE, wave, more, patient=False)
    if not _seen(schedule, runs).scattered:
        runs = yield from _repeat(schedule, wave, runs)
        if not _seen(schedule, runs).scattered:
            refuse_errorless(problem.targets)
    return runs


def _seen(schedule: Schedule, runs: Sequence[Run]) -> Dataset:
    return dataset_of(runs, schedule.problem.space, schedule.problem.targets.outputs)


def _repeat(schedule: Schedule, wave: int, runs: Sequence[Run]) -> Strategy[Sequence[Run]]:
    made = Counter(run.point for run in runs)
    sound = [run for run in runs_of(runs, CALIBRATE, wave) if run.status == "ok"]
    left = schedule.budget - sum(run.job == CALIBRATE for run in runs)
    if not sound:
        return runs
    data = _seen(schedule, sound)
    ranked = data.ids[np.argsort(schedule.problem.misfit(data), kind="stable")]
    best = [point for point in ranked if made[point] == 1][: int(np.clip(left, 0, REPEATED))]
    if best:
        runs = yield Batch(CALIBRATE, wave, inputs_at(runs, best))
    return runs


def _filling(schedule: Schedule, wave: int, runs: Sequence[Run]) -> list[Inputs]:
    """The replicates and the further points that the wave lacks."""
    problem = schedule.problem
    space = problem.space
    own = runs_of(runs, CALIBRATE, wave)
    before = [run for run in runs if run.wave < wave or run.job != CALIBRATE]
    size = schedule.next_wave(before, wave)
    inputs = inputs_at(runs, {run.point: None for run in own if run.status != "failed"})
    lacking = size.points - len(placed(own, space))
    if lacking > 0 and wave == 1 and (problem.joint or problem.one_run or problem.aimed):
        rng = generator(problem.seed, "filling", wave)
        design = feasible_design(space, lacking, "maximin", rng)
        # A stochastic simulator needs its runs where the priors are, to average its noise there.
        inputs += rows(space.table(design if space.constraints else space.quantile(design)))
    if schedule.replicates_by_need:
        wanted = inputs * constants.FIRST_REPLICATES
    else:
        wanted = schedule.replicated(inputs, size.runs_for(len(inputs)))
    room = schedule.budget - schedule.reserve - sum(run.job == CALIBRATE for run in runs)
    more = _not_yet_made(wanted, runs)
    return more[: int(np.clip(room, 0, len(more)))]


def _not_yet_made(wanted: Sequence[Inputs], runs: Sequence[Run]) -> list[Inputs]:
    made = Counter(frozenset(run.inputs.items()) for run in runs)
    more = []
    for inputs in wanted:
        made[key := frozenset(inputs.items())] -= 1
        if made[key] < 0:
            more.append(inputs)
    return more
