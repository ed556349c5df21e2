"""Every method of calibration, and the choice among them."""

from emulant.calibration import constants
from emulant.calibration.history_matching.method import HISTORY_MATCHING
from emulant.calibration.likelihood.method import LIKELIHOOD
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.calibration.strategy import Method, too_many
from emulant.calibration.synthetic.method import SYNTHETIC
from emulant.errors import InputError, check_choice

METHODS = {method.name: method for method in (HISTORY_MATCHING, LIKELIHOOD, SYNTHETIC)}


def choose(
    problem: Problem, settings: CalibrateSettings, stochastic: bool, table_alone: bool = False
) -> Method:
    """`table_alone` says that the runs were all made elsewhere, and that no more can be."""
    if (size := problem.space.dimension) > constants.MAX_PARAMETERS:
        if check_choice(settings.method, ("auto", *METHODS), "method") in ("auto", "likelihood"):
            return LIKELIHOOD
        raise InputError(f"{too_many(size)} Fix those that `emulant screen` finds idle.")
    if settings.method != "auto":
        return METHODS[check_choice(settings.method, ("auto", *METHODS), "method")]
    if not problem.may_be_joint:
        return HISTORY_MATCHING
    targets = problem.targets
    separate = not any(output.times for output in targets.outputs)
    stated = not (problem.user_likelihood or problem.one_run or targets.estimated)
    if separate and stated and len(targets) <= constants.SHORT_LIST:
        return HISTORY_MATCHING
    if stochastic or problem.one_run:
        return SYNTHETIC
    by_rule = any(target.discrepancy_by_rule.any() for target in targets.each)
    ruling_out = table_alone or settings.has_rules or by_rule or targets.hard.any()
    return HISTORY_MATCHING if ruling_out and not problem.user_likelihood else LIKELIHOOD
