"""The strategy: waves of runs until more would not help, and then a confirming batch."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from emulant.arrays import generator
from emulant.calibration import constants
from emulant.calibration.findings import Match, Stop, conclude
from emulant.calibration.problem import Problem, pose
from emulant.calibration.proposals import find_scatter, next_points, replicates_after, runs_of
from emulant.calibration.settings import CalibrateSettings
from emulant.calibration.stage import Stage, Wave, analyse
from emulant.codec import digest
from emulant.errors import InputError
from emulant.problem.runs import CALIBRATE, CONFIRM, DESIGN, IMPORT, Batch, Run, Strategy, rows
from emulant.sampling.feasible import feasible_design
from emulant.study.job import Plan, Study
from emulant.study.stored_results import Context


def plan(study: Study, settings: CalibrateSettings, describe: Callable[[Wave], str]) -> Plan[Match]:
    problem = pose(study, settings)

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Match]:
        if not context.can_run and not any(run.outcome for run in runs):
            raise InputError(
                "There is no simulator and there are no runs. Name a simulator, bring runs with "
                "--runs (runs= in Python), or make them yourself with `emulant ask`."
            )
        return _history_match(_History(problem, context, describe), study, settings, runs)

    return Plan(strategy, study.targets.required, {CALIBRATE: settings.question})


@dataclass
class _History:
    """The analyses so far. Each is read from the record, unless what it depends on has changed."""

    problem: Problem
    context: Context
    describe: Callable[[Wave], str]
    stages: list[Stage] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)

    def add(self, wave: int, runs: Sequence[Run], least: int = constants.FEWEST_TO_LEARN) -> None:
        data, other_mode, _ = self.problem.split_modes(self.seen_by(wave, runs))
        if data.usable.sum() < least:
            return
        previous = self.stages[-1] if self.stages else None
        key = digest(self.problem, wave, data.ids, data.point, data.values, self.keys[-1:])
        make = partial(analyse, self.problem, wave, data, other_mode, previous)
        stage = self.context.analyses.remember(f"wave {wave}", key, make)
        self.stages.append(stage)
        self.keys.append(key)
        self.context.progress.say(self.describe(stage.wave))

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


def _history_match(
    history: _History, study: Study, settings: CalibrateSettings, runs: Sequence[Run]
) -> Strategy[Match]:
    problem, context, stages = history.problem, history.context, history.stages
    space, can_run = problem.space, context.can_run
    # Earlier runs stand in for a first wave if they could fit a linear trend twice over.
    history.add(0, runs, max(2 * space.dimension + 6, 10) if can_run else constants.FEWEST_TO_LEARN)
    for wave in itertools.count(1):
        if not runs_of(runs, CALIBRATE, wave):
            stop = why_stop(stages, wave - 1, settings.waves, can_run)
            if stop is None and settings.waves is None and _settled(context, runs):
                stop = Stop.SETTLED
            if stop and can_run and any(run.outcome is None for run in runs):
                runs = yield Batch(CALIBRATE, wave, [])  # Wait for stragglers, and count them in.
                del stages[-1:], history.keys[-1:]
                history.add(wave - 1, runs)
            if stop:
                break
            if stages:
                design, count = next_points(stages[-1]), replicates_after(stages[-1], runs)
            else:
                rng = generator(problem.seed, "design", wave)
                design, count = feasible_design(space, problem.points, "maximin", rng), 1
            if len(design) == 0:
                stop = Stop.EXHAUSTED
                break
            inputs = rows(space.table(design), study.replicates or count)
            runs = yield Batch(CALIBRATE, wave, inputs, patient=False)
        unknown = problem.seeded and not study.replicates
        if can_run and unknown and not runs_of(runs, CALIBRATE, wave + 1):
            runs = yield from find_scatter(problem, wave, runs)
        history.add(wave, runs)
    if not stages:
        raise InputError(
            f"Fewer than {constants.FEWEST_TO_LEARN} points have given the targets' outputs, which "
            "is too few to learn from. Add runs, or narrow the ranges to where the simulator works."
        )
    last, confirm = stages[-1], problem.points if settings.confirm is None else settings.confirm
    if can_run and confirm and last.search.reached and not runs_of(runs, CONFIRM, wave):
        points = last.region.draw(last.search, confirm, generator(problem.seed, CONFIRM, wave))
        count = study.replicates or replicates_after(last, runs, confirming=True)
        runs = yield Batch(CONFIRM, wave, rows(space.table(points), count))
    checks = runs_of(runs, CONFIRM, wave)
    used = sorted([*history.seen_by(wave - 1, runs), *checks], key=lambda run: run.run)
    # A confirming batch measures the yield only of the study that it was drawn for.
    confirming = [run.point for run in checks if context.is_current(run)]
    assert stop
    match = conclude(stages, stop, used, confirming)
    if not context.analyses.kept:
        return match
    inference = context.analyses.remember("inference", history.keys[-1], lambda: match.inference)
    return replace(match, stored_inference=inference)


def _settled(context: Context, runs: Sequence[Run]) -> bool:
    """Whether it has stopped by itself before, with nothing new since.

    Analyses that another release or machine makes again must not send it back to work.
    """
    before = context.last_finished
    if not (before and before.settings and before.can_run and context.is_current(before)):
        return False
    news = any(run.job in (CALIBRATE, IMPORT, DESIGN) for run in runs[before.runs :])
    return before.settings.get("waves") is None and not news


def why_stop(stages: Sequence[Stage], done: int, waves: int | None, can_run: bool) -> Stop | None:
    all_done = waves is not None and done >= waves
    if stages and not stages[-1].search.reached:
        # One empty wave may be the emulators' fault, so the next goes to the nearest misses.
        twice = len(stages) > 1 and not stages[-2].search.reached
        if twice or all_done or not can_run:
            return Stop.EMPTY
    if all_done:
        return Stop.WAVES_DONE
    if waves is None and done >= constants.MAX_WAVES:
        return Stop.MAX_WAVES
    if waves is None and done and stages and _accurate(stages[-1]):
        return Stop.ACCURATE
    if waves is None and stalled([stage.wave for stage in stages]):
        return Stop.STALLED
    return None if can_run else Stop.NO_SIMULATOR


def stalled(waves: Sequence[Wave]) -> bool:
    if len(waves) < 4 or not all(wave.volume for wave in waves[-3:]):
        return False
    before, now = waves[-3], waves[-1]
    gain = now.expected_yield - before.expected_yield
    return now.volume > constants.STALLED_VOLUME * before.volume and gain < constants.STALLED_YIELD


def _accurate(stage: Stage) -> bool:
    """Small errors in many targets leave the region alone, but add up to bend the posterior."""
    ratios = stage.terms.emulator_sd / stage.region.cut.match_sd(stage.terms)
    blur = np.median((ratios**2).sum(axis=1))
    return stage.wave.expected_yield >= constants.GOOD_YIELD and blur <= constants.NEGLIGIBLE_BLUR
