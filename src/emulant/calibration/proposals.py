"""Where the next wave runs, and how many times at each point."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emulant.arrays import Array, generator
from emulant.calibration import constants
from emulant.calibration.problem import Problem
from emulant.calibration.stage import Stage
from emulant.designs.filling import spread_out
from emulant.problem.runs import CALIBRATE, Batch, Run, Strategy, inputs_at


def runs_of(runs: Sequence[Run], job: str, wave: int) -> list[Run]:
    return [run for run in runs if run.wave == wave and run.job == job]


def next_points(stage: Stage) -> Array:
    """A spread-out batch in the region, away from earlier runs and from where runs fail."""
    region, problem = stage.region, stage.region.cut.problem
    space, count = problem.space, problem.points
    rng = generator(problem.seed, "batch", stage.wave.number)
    candidates = region.draw(stage.search, max(8 * count, 400), rng)
    if region.failure:
        safe = candidates[region.failure.chance(candidates) < constants.RISKY]
        candidates = safe if len(safe) >= count else candidates
    scale = np.maximum(space.features(candidates).std(axis=0), 1e-12)
    features, earlier = space.features(candidates) / scale, space.features(stage.x) / scale
    # While most of the region will miss, half the batch goes to the likeliest matches, where the
    # emulators must end up most accurate. The rest covers the region, and so cuts its outskirts.
    chance = region.cut.log_match_chance(region.cut.terms(candidates))
    likely = np.argsort(-chance, kind="stable")[: len(candidates) // 8]
    aimed = int(count * (1 - stage.wave.expected_yield) / 2)
    first = likely[spread_out(features[likely], aimed, earlier)]
    rest = spread_out(features, count - len(first), np.vstack([earlier, features[first]]))
    return candidates[np.r_[first, rest]]


def find_scatter(problem: Problem, wave: int, runs: Sequence[Run]) -> Strategy[Sequence[Run]]:
    """Repeat three runs to learn if a seeded simulator is stochastic; if so, repeat all."""
    if problem.dataset([run for run in runs if run.wave < wave]).replicated:
        return runs
    points = {run.point: None for run in runs_of(runs, CALIBRATE, wave) if run.status != "failed"}
    data, made = problem.dataset(runs_of(runs, CALIBRATE, wave)), Counter(r.point for r in runs)
    if points and all(made[point] == 1 for point in points):
        best = data.ids[np.argsort(problem.misfit(data), kind="stable")[:3]]
        runs = yield Batch(CALIBRATE, wave, inputs_at(runs, (p for p in best if p in points)))
        data, made = problem.dataset(runs_of(runs, CALIBRATE, wave)), Counter(r.point for r in runs)
    more = [point for point in points for _ in range(constants.FIRST_REPLICATES - made[point])]
    if data.scattered and more:
        runs = yield Batch(CALIBRATE, wave, inputs_at(runs, more), patient=False)
    return runs


def replicates_after(stage: Stage, runs: Sequence[Run], confirming: bool = False) -> int:
    """Enough that a point's mean is as sure as the emulators, or far surer than a match needs.

    Early on the emulators' own error swamps the noise, so replicates would be wasted; they at most
    double from wave to wave. A confirming batch must decide its matches without the emulators.
    """
    if not stage.scattered:
        return 1
    terms, most = stage.terms, constants.MAX_REPLICATES
    allowed = constants.MEAN_PRECISION * stage.region.cut.match_sd(terms) ** 2
    counts = Counter(run.point for run in runs_of(runs, CALIBRATE, stage.wave.number)).values()
    before = max(int(np.median(list(counts) or [0])), constants.FIRST_REPLICATES)
    if not confirming:
        allowed, most = allowed + terms.emulator_sd**2 / 2, min(2 * before, most)
    needed = np.quantile(np.median(terms.scatter / allowed, axis=0), 0.8)  # for most targets
    return int(np.clip(np.ceil(needed), min(before, most), most))
