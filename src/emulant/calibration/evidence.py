"""The runs as a wave's analysis takes them, with what they show of the simulator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array
from emulant.calibration import constants
from emulant.calibration.modes import other_level, other_mode
from emulant.calibration.problem import Problem
from emulant.emulators.network.fitting import can_be_networked
from emulant.problem.dataset import Dataset, dataset_of
from emulant.problem.runs import Run


@dataclass(frozen=True)
class Evidence:
    data: Dataset  # without the values of runs that fell in a mode that the data did not
    other_mode: Array  # the share of each point's runs that did
    two_modes: tuple[str, ...]  # the targets that show it
    scattered: bool  # whether repeated runs have differed
    stochastic: bool  # or, until a run has been repeated, whether they may
    joint: bool  # whether the outputs are to be emulated together, by their principal components
    networked: bool  # or by networks


def gather(problem: Problem, runs: Sequence[Run]) -> Evidence:
    data = dataset_of(runs, problem.space, problem.targets.outputs)
    scattered, many = data.scattered, data.usable.sum() > constants.MAX_NOISY_TRAINING
    networked = bool(many and scattered and problem.may_be_networked and can_be_networked(data))
    joint = not networked and _joint(problem, data)
    stochastic = scattered or ((problem.seeded or problem.one_run) and not data.replicated)
    aside, names = np.zeros(len(data.run), bool), tuple[str, ...]()
    if stochastic and problem.realisation and not problem.own:
        targets = problem.targets
        aside, names = (
            other_level(data, targets) if joint else other_mode(data, targets.usual_errors)
        )
    if aside.any():
        data = replace(data, values=np.where(aside[:, None], np.nan, data.values))
    shares = data.share(np.where(data.failed, np.nan, aside))
    networked = networked and can_be_networked(data)  # without the runs that were set aside
    return Evidence(data, shares, names, scattered, stochastic, joint, networked)


def _joint(problem: Problem, data: Dataset) -> bool:
    """Single runs of a stochastic simulator are emulated together too. Most must be complete."""
    single = problem.aimed and data.scattered and not data.mostly_replicated
    complete = np.sum(data.count.min(axis=1) > 0)
    enough = complete >= max(data.usable.sum() / 2, constants.FEWEST_TO_LEARN)
    return bool(enough and (problem.joint or (single and problem.may_be_joint)))
