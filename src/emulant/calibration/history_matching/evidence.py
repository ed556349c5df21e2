"""The runs as a wave's analysis takes them, with what they show of the simulator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.modes import other_level, other_mode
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
    scattered = data.scattered
    many = data.usable.sum() > constants.MAX_TRAINING
    networked = bool(many and scattered and may_be_networked(problem) and can_be_networked(data))
    joint = problem.joint and _mostly_complete(data)
    stochastic = scattered or ((problem.seeded or problem.one_run) and not data.replicated)
    aside = np.zeros(len(data.run), bool)
    names = tuple[str, ...]()
    if stochastic and problem.realisation and not problem.user_likelihood:
        targets = problem.targets
        aside, names = (
            other_level(data, targets) if joint else other_mode(data, targets.usual_errors)
        )
    if aside.any():
        data = replace(data, values=np.where(aside[:, None], np.nan, data.values))
    shares = data.share(np.where(data.failed, np.nan, aside))
    networked = networked and can_be_networked(data)  # without the runs that were set aside
    return Evidence(data, shares, names, scattered, stochastic, joint, networked)


def may_be_networked(problem: Problem) -> bool:
    """Whether networks take over from processes, once noisy runs are too many for those."""
    usual = problem.may_be_joint and problem.options.kernel is None and problem.realisation
    return usual and not problem.joint and problem.space.dimension > constants.NETWORK_INPUTS


def _mostly_complete(data: Dataset) -> bool:
    """A joint emulator can use only the runs that have every output."""
    complete = np.sum(data.count.min(axis=1) > 0)
    return bool(complete >= max(data.usable.sum() / 2, constants.FEWEST_TO_LEARN))
