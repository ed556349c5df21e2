"""The strategy: waves of runs until more would not help, and then a confirming batch."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from emulant.arrays import generator
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.evidence import gather
from emulant.calibration.history_matching.first_wave import (
    find_scatter,
    first_design,
    rest_of_first_design,
    with_a_repeat,
)
from emulant.calibration.history_matching.match import RegionEstimate, conclude
from emulant.calibration.history_matching.proposals import next_points, replicates_after, runs_of
from emulant.calibration.history_matching.schedule import Schedule
from emulant.calibration.history_matching.stage import Stage, analyse
from emulant.calibration.history_matching.stopping import Stop, why_stop
from emulant.calibration.history_matching.words import describe_wave
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.codec import digest
from emulant.errors import InputError
from emulant.problem.runs import (
    CALIBRATE,
    CONFIRM,
    DESIGN,
    IMPORT,
    Batch,
    Inputs,
    Run,
    Strategy,
    any_drew,
    rows,
)
from emulant.problem.target_specs import refuse_errorless
from emulant.study.context import Context


def forecast(problem: Problem, settings: CalibrateSettings) -> tuple[int, int]:
    problem.options.check_size(min(problem.points, constants.MAX_TRAINING), 1)
    schedule = Schedule(problem, settings, problem.one_run)
    schedule.check()
    return replace(schedule, stochastic=problem.seeded or problem.one_run).forecast()


@dataclass
class _History:
    """The analyses so far. Each is read from the record, unless what it depends on has changed."""

    problem: Problem
    context: Context
    stages: list[Stage] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)

    def add(self, wave: int, runs: Sequence[Run], least: int = constants.FEWEST_TO_LEARN) -> None:
        seen = gather(self.problem, self.seen_by(wave, runs))
        data = seen.data
        if data.usable.sum() < least:
            return
        if self.problem.one_run and not seen.stochastic:
            refuse_errorless(self.problem.targets)
        previous = None
        if self.stages:
            previous = self.stages[-1] = self.stages[-1].lightened()
        key = digest(self.problem, wave, data.ids, data.point, data.values, self.keys[-1:])
        make = partial(analyse, self.problem, wave, seen, previous)
        if self.problem.user_likelihood:  # No key can tell whether the user's function has changed.
            stage = make()
        else:
            stage = self.context.analyses.remember(f"wave {wave}", key, make)
        self.stages.append(stage)
        self.keys.append(key)
        self.context.progress.say(describe_wave(stage.wave, self.problem.shows_region))

    def seen_by(self, wave: int, runs: Sequence[Run]) -> list[Run]:
        finished = self.context.last_finished
        return seen_by(wave, runs, finished.first_runs if finished else len(runs))


def seen_by(wave: int, runs: Sequence[Run], at_first: int) -> list[Run]:
    """The runs that a wave's analysis uses. `at_first` counts those that wave 0 was given.

    What other jobs ran after the wave waits for the next, or a projection would move the posterior
    that it was drawn from. Imports and designs are made only to be used, and are used at once.
    """
    end = next((run.run for run in runs if run.job == CALIBRATE and run.wave > wave), np.inf)
    last = max((run.run for run in runs_of(runs, CALIBRATE, wave)), default=at_first)
    seen = [run for run in runs if run.run <= last or run.job in (IMPORT, DESIGN)]
    return [run for run in seen if run.run < end and not (run.job == CONFIRM and run.wave > wave)]


def run_waves(
    problem: Problem, settings: CalibrateSettings, runs: Sequence[Run], context: Context
) -> Strategy[RegionEstimate]:
    history = _History(problem, context)
    can_run = context.can_run
    schedule = Schedule(problem, settings, problem.one_run)
    space = problem.space
    stages = history.stages
    # Earlier runs stand in for a first wave if they could fit a linear trend twice over.
    history.add(0, runs, max(2 * space.dimension + 6, 10) if can_run else constants.FEWEST_TO_LEARN)
    for wave in itertools.count(1):
        if stages:
            schedule = replace(schedule, stochastic=stages[-1].stochastic)
        if not runs_of(runs, CALIBRATE, wave):
            stop = _why_stop(history, schedule, wave, runs)
            if stop and can_run and any(run.outcome is None for run in runs):
                runs = yield Batch(CALIBRATE, wave, [])  # Wait for stragglers, and count them in.
                del stages[-1:], history.keys[-1:]
                history.add(wave - 1, runs)
            inputs = [] if stop else _inputs(stages, schedule, wave, runs)
            if not inputs:
                runs = yield from _confirm(history, schedule, wave, runs)
                match = _conclude(history, stop or Stop.EXHAUSTED, wave, runs)
                if not _worth_going_on(match, schedule, context, wave, runs):
                    return match
                if not (inputs := _inputs(stages, schedule, wave, runs)):
                    return match
            runs = yield Batch(CALIBRATE, wave, inputs, patient=False)
        unknown = problem.one_run or problem.seeded or problem.joint or wave == 2 or any_drew(runs)
        later = runs_of(runs, CALIBRATE, wave + 1) or runs_of(runs, CONFIRM, wave + 1)
        is_open = can_run and not later and not context.is_inherited(settings)
        if is_open and wave == 1 and (rest := rest_of_first_design(schedule, runs)):
            runs = yield Batch(CALIBRATE, wave, rest, patient=False)
        if is_open and unknown:
            runs = yield from find_scatter(schedule, wave, runs)
        history.add(wave, runs)
    raise AssertionError("The waves have no end but a return.")


def _confirm(
    history: _History, schedule: Schedule, wave: int, runs: Sequence[Run]
) -> Strategy[Sequence[Run]]:
    if not history.stages:
        raise InputError(
            f"Fewer than {constants.FEWEST_TO_LEARN} points have given the targets' outputs, which "
            "is too few to learn from. Add runs, or narrow the ranges to where the simulator works."
        )
    last = history.stages[-1]
    problem = history.problem
    context = history.context
    wanted = context.can_run and not context.is_inherited(schedule.settings)
    if wanted and last.search.reached and not runs_of(runs, CONFIRM, wave):
        needed = replicates_after(last, runs, confirming=True) if schedule.replicates_by_need else 1
        count, each = schedule.confirming(runs, needed)
        if count:
            points = last.region.draw(last.search, count, generator(problem.seed, CONFIRM, wave))
            runs = yield Batch(CONFIRM, wave, rows(problem.space.table(points), each))
    return runs


def _conclude(history: _History, stop: Stop, wave: int, runs: Sequence[Run]) -> RegionEstimate:
    context = history.context
    checks = runs_of(runs, CONFIRM, wave)
    used = sorted([*history.seen_by(wave - 1, runs), *checks], key=lambda run: run.run)
    # A confirming batch tests only the study that it was drawn for.
    confirming = [run.point for run in checks if context.is_current(run)]
    match = conclude(history.stages, stop, used, confirming)
    if not context.analyses.kept:
        return match
    if history.problem.user_likelihood:
        return replace(match, stored_inference=match.inference)
    key = digest(history.keys[-1], confirming)
    inference = context.analyses.remember("inference", key, lambda: match.inference)
    return replace(match, stored_inference=inference)


def _worth_going_on(
    match: RegionEstimate, schedule: Schedule, context: Context, wave: int, runs: Sequence[Run]
) -> bool:
    """Whether the emulators thought that they were done, and fresh runs have not borne that out."""
    settings = schedule.settings
    if match.stop not in (Stop.ACCURATE, Stop.POSTERIOR_SETTLED) or settings.confirm == 0:
        return False
    tries = len({run.wave for run in runs if run.job == CONFIRM})
    given_up = tries >= constants.MOST_TRIES and settings.budget is None
    if given_up or _settled(context, runs, settings.budget):
        return False
    room = context.can_run and schedule.next_wave(runs, wave).points > 0
    return room and bool(match.checked) and not match.verified


def _why_stop(history: _History, schedule: Schedule, wave: int, runs: Sequence[Run]) -> Stop | None:
    settings = schedule.settings
    context = history.context
    spend = schedule.stochastic and settings.budget is not None
    stop = why_stop(history.stages, wave - 1, settings.waves, context.can_run, spend)
    if stop is None and schedule.next_wave(runs, wave).points == 0:
        return Stop.BUDGET if settings.budget else Stop.USUAL_BUDGET
    settled = settings.waves is None and _settled(context, runs, settings.budget)
    if stop is None and (settled or context.is_inherited(settings)):
        return Stop.SETTLED
    return stop


def _inputs(
    stages: Sequence[Stage], schedule: Schedule, wave: int, runs: Sequence[Run]
) -> list[Inputs]:
    if not stages:
        return first_design(schedule, wave, runs)
    fewest = constants.LOOK_ELSEWHERE if stages[-1].empty_waves == 2 else 0
    size = schedule.next_wave(runs, wave, fewest)
    table = schedule.problem.space.table(next_points(stages[-1], size.points))
    if schedule.replicates_by_need:
        inputs = rows(table, replicates_after(stages[-1], runs))
    else:
        inputs = schedule.replicated(rows(table), size.runs_for(len(table)))
    return with_a_repeat(inputs, schedule, runs, stages[-1]) if wave == 2 else inputs


def _settled(context: Context, runs: Sequence[Run], budget: int | None) -> bool:
    """Whether it has stopped by itself before, with nothing new since.

    Analyses that another release or machine makes again must not send it back to work.
    """
    before = context.last_finished
    if not (before and before.settings and before.can_run and context.is_current(before)):
        return False
    news = any(run.job in (CALIBRATE, IMPORT, DESIGN) for run in runs[before.runs :])
    same = before.settings.get("waves") is None and before.settings.get("budget") == budget
    return same and not news
