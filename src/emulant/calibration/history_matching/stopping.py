"""When more waves would not help."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from emulant.calibration.estimate import Wave
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.stage import Stage
from emulant.codec import stored


@stored("calibration stop")
class Stop(Enum):
    EMPTY = auto()
    WAVES_DONE = auto()
    MAX_WAVES = auto()
    BUDGET = auto()
    USUAL_BUDGET = auto()
    ACCURATE = auto()
    POSTERIOR_SETTLED = auto()
    STALLED = auto()
    SETTLED = auto()
    EXHAUSTED = auto()
    NO_SIMULATOR = auto()


def why_stop(
    stages: Sequence[Stage], done: int, waves: int | None, can_run: bool, spend: bool = False
) -> Stop | None:
    """If `spend`, every run helps, as against noise, and only the budget should end the waves."""
    all_done = waves is not None and done >= waves
    if stages and stages[-1].empty_waves and (all_done or not can_run or _looked_enough(stages)):
        return Stop.EMPTY
    if all_done:
        return Stop.WAVES_DONE
    if waves is None and done >= constants.MAX_WAVES:
        return Stop.MAX_WAVES
    if waves is None and done and stages and not spend and (stop := _converged(stages)):
        return stop
    return None if can_run else Stop.NO_SIMULATOR


def _looked_enough(stages: Sequence[Stage]) -> bool:
    """Waves have tried the nearest misses and looked elsewhere, and the last saw no news."""
    if stages[-1].empty_waves < 3:
        return False
    before, now = stages[-2:]
    strange = now.surprise > max(constants.NEWS * before.surprise, 0.1)
    return not (strange or constants.NEWS * now.nearest < before.nearest)


def _converged(stages: Sequence[Stage]) -> Stop | None:
    if stages[-1].aim and isinstance(stages[-1].region.cut, JointCut):
        return Stop.POSTERIOR_SETTLED if _settled(stages) else None
    if _accurate(stages[-1]):
        return Stop.ACCURATE
    return Stop.STALLED if stalled([stage.wave for stage in stages]) else None


def stalled(waves: Sequence[Wave]) -> bool:
    if len(waves) < 4 or not all(wave.volume for wave in waves[-3:]):
        return False
    before, now = waves[-3], waves[-1]
    gain = now.expected_yield - before.expected_yield
    return now.volume > constants.STALLED_VOLUME * before.volume and gain < constants.STALLED_YIELD


def _accurate(stage: Stage) -> bool:
    return stage.wave.expected_yield >= constants.GOOD_YIELD and is_sharp(stage)


def is_sharp(stage: Stage) -> bool:
    """Small errors in many targets leave the region alone, but add up to bend the posterior."""
    ratios = stage.terms.emulator_sd / stage.region.cut.match_sd(stage.terms)
    return bool(np.median((ratios**2).sum(axis=1)) <= constants.NEGLIGIBLE_VARIANCE_RATIO)


def _settled(stages: Sequence[Stage]) -> bool:
    """The last wave hardly moved the posterior, and the emulator is as good as it will get."""
    aims = [stage.aim for stage in stages if stage.aim]
    if len(aims) < 2:
        return False
    now = aims[-1].points
    before = aims[-2].points
    shifts = now.mean(axis=0) - before.mean(axis=0), now.std(axis=0) - before.std(axis=0)
    moved = np.max(np.abs(shifts) / now.std(axis=0))
    rough = (
        len(aims) > 3
        and aims[-1].emulator_variance_ratio > 0.8 * aims[-4].emulator_variance_ratio
        and not stages[-1].stochastic
    )
    # With noise, the summaries and the scatter's shape have errors as large as the emulator's.
    emulator_variance_ratio = aims[-1].emulator_variance_ratio * (4 if stages[-1].stochastic else 1)
    return bool(
        moved <= constants.SETTLED_MOVE
        and (emulator_variance_ratio <= constants.NEGLIGIBLE_VARIANCE_RATIO or rough)
    )
