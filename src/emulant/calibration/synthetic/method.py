"""The synthetic likelihood, as a method of calibration. Its runs are placed by waves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import Rng
from emulant.calibration.estimate import Estimate
from emulant.calibration.history_matching import inference, waves
from emulant.calibration.history_matching.cut import Cut
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.likelihood import Likelihood
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.calibration.strategy import Method
from emulant.calibration.synthetic.density import fit_synthetic
from emulant.errors import InputError
from emulant.problem.dataset import Dataset
from emulant.problem.runs import Run, Strategy
from emulant.study.stored_results import Context


def _fit_likelihood(cut: Cut, data: Dataset, before: inference.Aim | None, rng: Rng) -> Likelihood:
    """A mean, and a likelihood of the user's own, need only the emulator's errors allowed for."""
    problem = cut.problem
    varied = np.ptp(cut.emulator.data.values, axis=0) > 0
    learnt = problem.realisation and not problem.own and (varied & ~problem.targets.hard).any()
    if not (learnt and isinstance(cut, JointCut)):
        return inference.fit_likelihood(cut, data, before, rng)
    training, nuisance = inference.training_of(cut, data, before, rng)
    return fit_synthetic(cut, training.x, nuisance, rng)


def _forecast(problem: Problem, settings: CalibrateSettings) -> tuple[int, int]:
    if not problem.may_be_joint:
        fact = "The synthetic method needs the usual model, kernel and variability."
        raise InputError(f"{fact} Leave those out, or leave method out.")
    return waves.forecast(replace(problem, joint=True), settings)


def _strategy(
    problem: Problem, settings: CalibrateSettings, runs: Sequence[Run], context: Context
) -> Strategy[Estimate]:
    problem = replace(problem, joint=True, shows_region=False)
    return waves.run_waves(problem, settings, runs, context, _fit_likelihood)


SYNTHETIC = Method("synthetic", _forecast, _strategy)
