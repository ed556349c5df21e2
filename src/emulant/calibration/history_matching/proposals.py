"""Where the next wave runs, and how many times at each point."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emulant.arrays import Array, Rng, generator
from emulant.calibration.constants import MAX_POINTS
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.core import core_points
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.looking import look_further
from emulant.calibration.history_matching.stage import Stage
from emulant.designs.filling import spread_out
from emulant.problem.runs import CALIBRATE, Run
from emulant.problem.space import Space


def runs_of(runs: Sequence[Run], job: str, wave: int) -> list[Run]:
    return [run for run in runs if run.wave == wave and run.job == job]


def next_points(stage: Stage, count: int) -> Array:
    """A batch for the posterior, if that has been found, and for the rest of the region."""
    problem = stage.region.cut.problem
    aim = stage.aim
    space = problem.space
    rng = generator(problem.seed, "batch", stage.wave.number)
    if stage.search.sparse or (not stage.search.reached and aim is None):
        return look_further(stage, count, rng)
    if aim is None:
        return _in_region(stage, count, stage.x, rng)
    likely = aim.points[:, : space.dimension]  # Some may fail: only so is that edge ever found.
    if stage.stochastic and problem.realisation and isinstance(stage.region.cut, JointCut):
        # Noise is averaged away by numbers, so these are plain draws, and may repeat a point.
        return rng.permutation(likely)[np.arange(count) % len(likely)]
    wanted = count * 3 // 4 if isinstance(stage.region.cut, JointCut) else count // 2
    first = _spread(space, likely[: 4 * wanted], wanted, stage.x)
    return np.vstack(
        [first, _in_region(stage, count - len(first), np.vstack([stage.x, first]), rng)]
    )


def _spread(space: Space, candidates: Array, count: int, taken: Array) -> Array:
    features = space.features(candidates)
    scale = np.maximum(features.std(axis=0), 1e-12)
    return candidates[spread_out(features / scale, count, space.features(taken) / scale)]


def _pool(count: int) -> int:
    """The candidates for so many runs. Hundreds of runs gain nothing by being spread."""
    return min(constants.POOL * count, count + MAX_POINTS)


def _in_region(stage: Stage, count: int, taken: Array, rng: Rng) -> Array:
    """Spread out, and away from earlier runs.

    While most of the region will miss, much of the batch goes to its core, where the emulators must
    end up most accurate. The rest covers the region, to cut its outskirts.
    """
    region = stage.region
    space = stage.region.cut.problem.space
    if not stage.search.reached:
        return look_further(stage, count, rng)
    first = taken[:0]
    share = space.dimension / (space.dimension + constants.HALF_TO_CORE)
    if stage.aim is None and (aimed := int(count * share * (1 - stage.wave.expected_yield))):
        candidates = core_points(region, stage.search.points, aimed, _pool(aimed), rng)
        first = _spread(space, candidates, aimed, taken) if len(candidates) else first
    left = count - len(first)
    candidates = stage.search.points
    if len(candidates) < _pool(left):
        candidates = region.draw(stage.search, _pool(left), rng)
    rest = _spread(space, candidates, left, np.vstack([taken, first]))
    return np.vstack([first, rest])


def replicates_after(stage: Stage, runs: Sequence[Run], confirming: bool = False) -> int:
    """Enough that a point's mean is as sure as the emulators, or far surer than a match needs.

    Early on the emulators' own error swamps the noise, so replicates would be wasted; they at most
    double from wave to wave. A confirming batch must decide its matches without the emulators.
    """
    if not stage.stochastic:
        return 1
    terms = stage.terms
    most = constants.MAX_REPLICATES
    allowed = constants.MEAN_PRECISION * stage.region.cut.match_sd(terms) ** 2
    counts = Counter(run.point for run in runs_of(runs, CALIBRATE, stage.wave.number)).values()
    before = max(int(np.median(list(counts) or [0])), constants.FIRST_REPLICATES)
    if not confirming:
        allowed = allowed + terms.emulator_sd**2 / 2
        most = min(2 * before, most)
    needed = np.quantile(np.median(terms.scatter / allowed, axis=0), 0.8)  # for most targets
    return int(np.clip(np.ceil(needed), min(before, most), most))
