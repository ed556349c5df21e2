"""History matching, as a method of calibration."""

import math
from collections.abc import Sequence
from dataclasses import replace

from emulant.calibration.estimate import Estimate
from emulant.calibration.history_matching import constants, waves
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.calibration.strategy import Method
from emulant.errors import InputError
from emulant.problem.runs import Run, Strategy
from emulant.study.context import Context


def with_emulators(problem: Problem, settings: CalibrateSettings) -> Problem:
    """Many outputs are emulated together. If they are not, each needs a wider margin."""
    problem = replace(problem, space=problem.space.boxed())
    count = len(problem.targets)
    lengths = [len(each.times) for each in problem.targets.outputs]
    long = sum(lengths) > constants.MANY_TIMES
    many = count > max(constants.MANY_TARGETS, 3 * problem.space.dimension)
    if problem.may_be_joint and (long or many) and not problem.one_run:
        return replace(problem, joint=True)
    if not settings.margin or count <= constants.MANY_FACES:
        return problem
    # Each target loses a normal tail of the matches, so the margin need grow only as a log.
    exponent = 1 + (problem.rule.exponent - 1) / (1 + math.log(count / constants.MANY_FACES))
    return replace(problem, rule=replace(problem.rule, exponent=exponent))


def _forecast(problem: Problem, settings: CalibrateSettings) -> tuple[int, int]:
    if problem.user_likelihood:
        fact = "History matching rules points out by their targets, so takes no log_likelihood."
        raise InputError(f"{fact} Leave method out.")
    return waves.forecast(with_emulators(problem, settings), settings)


def _strategy(
    problem: Problem, settings: CalibrateSettings, runs: Sequence[Run], context: Context
) -> Strategy[Estimate]:
    problem = with_emulators(problem, settings)
    return waves.run_waves(problem, settings, runs, context)


HISTORY_MATCHING = Method("history_matching", _forecast, _strategy)
