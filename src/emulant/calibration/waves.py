"""The strategy: waves of runs until more would not help, and then a confirming batch."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from emulant.arrays import Array, generator
from emulant.calibration import constants
from emulant.calibration.evidence import gather
from emulant.calibration.findings import Match, conclude
from emulant.calibration.first_wave import find_scatter, first_design, with_a_repeat
from emulant.calibration.own import every_output
from emulant.calibration.problem import Problem, pose
from emulant.calibration.proposals import next_points, replicates_after, runs_of
from emulant.calibration.schedule import Schedule
from emulant.calibration.settings import CalibrateSettings
from emulant.calibration.stage import Stage, Wave, analyse
from emulant.calibration.stopping import Stop, why_stop
from emulant.codec import digest
from emulant.errors import InputError
from emulant.problem.dataset import dataset_of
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
from emulant.study.job import Plan, Study
from emulant.study.stored_results import Context


def plan(study: Study, settings: CalibrateSettings, describe: Callable[[Wave], str]) -> Plan[Match]:
    problem = pose(study, settings)
    schedule = Schedule(problem, settings, study.replicates, problem.one_run)
    schedule.check()

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Match]:
        if not context.can_run and not any(run.outcome for run in runs):
            raise InputError(
                "There is no simulator and there are no runs. Name a simulator, bring runs with "
                "--runs (runs= in Python), or make them yourself with `emulant ask`."
            )
        return _history_match(_History(problem, context, describe), schedule, runs)

    question = {CALIBRATE: settings.question(len(study.targets))}
    forecast = replace(schedule, stochastic=problem.seeded or problem.one_run).forecast()
    reusable = problem.own is None
    return Plan(strategy, study.targets.required, question, reusable=reusable, forecast=forecast)


@dataclass
class _History:
    """The analyses so far. Each is read from the record, unless what it depends on has changed."""

    problem: Problem
    context: Context
    describe: Callable[[Wave], str]
    stages: list[Stage] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)

    def add(self, wave: int, runs: Sequence[Run], least: int = constants.FEWEST_TO_LEARN) -> None:
        if not self.posed(runs).targets:
            return
        seen = gather(self.problem, self.seen_by(wave, runs))
        data = seen.data
        if data.usable.sum() < least:
            return
        if self.problem.one_run and not seen.stochastic:
            refuse_errorless(self.problem.targets)
        previous = self.stages[-1] if self.stages else None
        key = digest(self.problem, wave, data.ids, data.point, data.values, self.keys[-1:])
        make = partial(analyse, self.problem, wave, seen, previous)
        if self.problem.own:  # No key can tell whether the user's function has changed.
            stage = make()
        else:
            stage = self.context.analyses.remember(f"wave {wave}", key, make)
        self.stages.append(stage)
        self.keys.append(key)
        if len(self.stages) > 2:  # Only the last two are ever built on.
            old = self.stages[-3]
            region = replace(old.region, cut=old.region.cut.lightened())
            self.stages[-3] = replace(old, region=region, likelihood=None)
        self.context.progress.say(self.describe(stage.wave))

    def posed(self, runs: Sequence[Run]) -> Problem:
        """With a log likelihood and no targets, the first run says what the outputs are."""
        if not self.problem.targets:
            self.problem = replace(self.problem, targets=every_output(runs))
        return self.problem

    def misfit(self, runs: Sequence[Run]) -> Array:
        problem = self.posed(runs)
        return problem.misfit(dataset_of(runs, problem.space, problem.targets.outputs))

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


def _history_match(history: _History, schedule: Schedule, runs: Sequence[Run]) -> Strategy[Match]:
    problem, context, stages = history.problem, history.context, history.stages
    space, can_run = problem.space, context.can_run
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
                break
            runs = yield Batch(CALIBRATE, wave, inputs, patient=False)
        unknown = problem.one_run or problem.seeded or wave == 2 or any_drew(runs)
        later = runs_of(runs, CALIBRATE, wave + 1) or runs_of(runs, CONFIRM, wave + 1)
        if can_run and unknown and not later:
            runs = yield from find_scatter(schedule, wave, runs, history.misfit)
        history.add(wave, runs)
    if not stages:
        raise InputError(
            f"Fewer than {constants.FEWEST_TO_LEARN} points have given the targets' outputs, which "
            "is too few to learn from. Add runs, or narrow the ranges to where the simulator works."
        )
    last = stages[-1]
    if can_run and last.search.reached and not runs_of(runs, CONFIRM, wave):
        needed = replicates_after(last, runs, confirming=True) if schedule.replicates_by_need else 1
        count, each = schedule.confirming(runs, needed)
        if count:
            points = last.region.draw(last.search, count, generator(problem.seed, CONFIRM, wave))
            runs = yield Batch(CONFIRM, wave, rows(space.table(points), each))
    checks = runs_of(runs, CONFIRM, wave)
    used = sorted([*history.seen_by(wave - 1, runs), *checks], key=lambda run: run.run)
    # A confirming batch measures the yield only of the study that it was drawn for.
    confirming = [run.point for run in checks if context.is_current(run)]
    match = conclude(stages, stop or Stop.EXHAUSTED, used, confirming)
    if not context.analyses.kept:
        return match
    if problem.own:
        return replace(match, stored_inference=match.inference)
    inference = context.analyses.remember("inference", history.keys[-1], lambda: match.inference)
    return replace(match, stored_inference=inference)


def _why_stop(history: _History, schedule: Schedule, wave: int, runs: Sequence[Run]) -> Stop | None:
    settings, context = schedule.settings, history.context
    spend = schedule.stochastic and settings.budget is not None
    stop = why_stop(history.stages, wave - 1, settings.waves, context.can_run, spend)
    if stop is None and schedule.next_wave(runs, wave)[0] == 0:
        return Stop.BUDGET if settings.budget else Stop.USUAL_BUDGET
    if stop is None and settings.waves is None and _settled(context, runs, settings.budget):
        return Stop.SETTLED
    return stop


def _inputs(
    stages: Sequence[Stage], schedule: Schedule, wave: int, runs: Sequence[Run]
) -> list[Inputs]:
    if not stages:
        return first_design(schedule, wave, runs)
    fewest = constants.LOOK_ELSEWHERE if stages[-1].empty_waves == 2 else 0
    count, each = schedule.next_wave(runs, wave, fewest)
    if schedule.replicates_by_need:
        each = replicates_after(stages[-1], runs)
    points = next_points(stages[-1], schedule.distinct(count))
    inputs = schedule.with_checks(rows(schedule.problem.space.table(points), each), count)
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
