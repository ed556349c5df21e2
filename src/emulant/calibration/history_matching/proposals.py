"""Where the next wave runs, and how many times at each point."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, generator
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.looking import look_further, round_outliers
from emulant.calibration.history_matching.region import Region
from emulant.calibration.history_matching.stage import Stage
from emulant.designs.filling import spread_out
from emulant.problem.runs import CALIBRATE, Run
from emulant.problem.space import Space
from emulant.sampling.cloud import Cloud
from emulant.sampling.scouts import descend
from emulant.sampling.uniform import sample_region


def runs_of(runs: Sequence[Run], job: str, wave: int) -> list[Run]:
    return [run for run in runs if run.wave == wave and run.job == job]


def next_points(stage: Stage, count: int) -> Array:
    """A batch for the posterior, if that has been found, and for the rest of the region."""
    problem, aim = stage.region.cut.problem, stage.aim
    space, rng = problem.space, generator(problem.seed, "batch", stage.wave.number)
    if stage.search.sparse or (not stage.search.reached and aim is None):
        return look_further(stage, count, rng)
    if aim is None:
        first = round_outliers(stage, count, rng)
        return np.vstack(
            [first, _in_region(stage, count - len(first), np.vstack([stage.x, first]), rng)]
        )
    likely = aim.points[:, : space.dimension]  # Some may fail: only so is that edge ever found.
    if stage.stochastic and problem.realisation and isinstance(stage.region.cut, JointCut):
        # Noise is averaged away by numbers, so these are plain draws, and may repeat a point.
        return rng.permutation(likely)[np.arange(count) % len(likely)]
    wanted = count * 3 // 4 if isinstance(stage.region.cut, JointCut) else count // 2
    first = _spread(space, likely[: 4 * wanted], wanted, stage.x)
    return np.vstack(
        [first, _in_region(stage, count - len(first), np.vstack([stage.x, first]), rng)]
    )


def _safe(stage: Stage, candidates: Array, count: int) -> Array:
    if stage.region.failure is None:
        return candidates
    safe = candidates[stage.region.failure.chance(candidates) < constants.RISKY]
    return safe if len(safe) >= count else candidates


def _spread(space: Space, candidates: Array, count: int, taken: Array) -> Array:
    features = space.features(candidates)
    scale = np.maximum(features.std(axis=0), 1e-12)
    return candidates[spread_out(features / scale, count, space.features(taken) / scale)]


def _in_region(stage: Stage, count: int, taken: Array, rng: Rng) -> Array:
    """Spread out, away from earlier runs and from where runs fail."""
    region, space = stage.region, stage.region.cut.problem.space
    if not stage.search.reached:
        return look_further(stage, count, rng)
    # In many dimensions draws are costly, and are far apart as they come.
    choice = int(np.clip(constants.CANDIDATE_WORK // space.dimension, 2, 8))
    choice = 2 if region.cut.emulator.networked else choice  # Their batches are of thousands.
    region, cloud = _core(stage, rng) or (region, stage.search)
    candidates = _safe(stage, region.draw(cloud, max(choice * count, 400), rng), count)
    scale = np.maximum(space.features(candidates).std(axis=0), 1e-12)
    features, earlier = space.features(candidates) / scale, space.features(taken) / scale
    first = np.empty(0, int)
    if stage.aim is None and cloud is stage.search:
        # While most of the region will miss, half the batch goes to the likeliest matches, where
        # the emulators must end up most accurate. The rest covers the region, to cut its outskirts.
        chance = region.cut.log_match_chance(region.cut.terms(candidates))
        likely = np.argsort(-chance, kind="stable")[: len(candidates) // choice]
        aimed = int(count * (1 - stage.wave.expected_yield) / 2)
        first = likely[spread_out(features[likely], aimed, earlier)]
    rest = spread_out(features, count - len(first), np.vstack([earlier, features[first]]))
    return candidates[np.r_[first, rest]]


def _core(stage: Stage, rng: Rng) -> tuple[Region, Cloud] | None:
    """Where the matches are likely to be, if the emulators' errors leave the region far wider.

    With many inputs nearly all of a loose region is outskirts. Runs there would keep the next
    emulators as rough as these, and so the region as loose.
    """
    region, dimension = stage.region, stage.region.cut.problem.space.dimension
    if dimension <= constants.CORE_INPUTS or isinstance(region.cut, JointCut):
        return None
    if np.median(stage.terms.emulator_sd / region.cut.match_sd(stage.terms)) < constants.LOOSE:
        return None
    core = replace(region, cut=region.cut.inflated(constants.CORE_SD**2))
    starts = rng.permutation(stage.search.points)[: constants.NEAR_POINTS]
    ends, arrived = descend(core.walls, starts, np.ones(len(core.walls)))
    if arrived.mean() < 0.5:  # The core is empty, or too thin to believe in.
        return None
    cloud = sample_region(core.walls, dimension, rng, stage.search.points, ends[arrived])
    return (core, cloud) if cloud.reached and not cloud.sparse else None


def replicates_after(stage: Stage, runs: Sequence[Run], confirming: bool = False) -> int:
    """Enough that a point's mean is as sure as the emulators, or far surer than a match needs.

    Early on the emulators' own error swamps the noise, so replicates would be wasted; they at most
    double from wave to wave. A confirming batch must decide its matches without the emulators.
    """
    if not stage.stochastic:
        return 1
    terms, most = stage.terms, constants.MAX_REPLICATES
    allowed = constants.MEAN_PRECISION * stage.region.cut.match_sd(terms) ** 2
    counts = Counter(run.point for run in runs_of(runs, CALIBRATE, stage.wave.number)).values()
    before = max(int(np.median(list(counts) or [0])), constants.FIRST_REPLICATES)
    if not confirming:
        allowed, most = allowed + terms.emulator_sd**2 / 2, min(2 * before, most)
    needed = np.quantile(np.median(terms.scatter / allowed, axis=0), 0.8)  # for most targets
    return int(np.clip(np.ceil(needed), min(before, most), most))
