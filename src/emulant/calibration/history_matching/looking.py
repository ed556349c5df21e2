"""Where to run when the emulators leave nothing, or next to nothing. They may be wrong."""

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng
from emulant.calibration.history_matching.emptiness import Subsets
from emulant.calibration.history_matching.stage import Stage, surprises
from emulant.designs.filling import farthest
from emulant.sampling.feasible import feasible_points

_FEW = 3  # strained targets, or surprising runs, to follow up


def look_further(stage: Stage, count: int, rng: Rng) -> Array:
    """At the nearest misses, round surprises, where all but one target fit, and far from any run.

    After two empty waves, most of the batch goes far from any run.
    """
    space = stage.region.cut.problem.space
    chosen = stage.x[:0]
    share = count // (12 if stage.empty_waves == 2 else 4)
    misses = _around(stage.search.points, stage.x, 8 * count, rng, stage.search.sparse)
    for pool in (misses, _round_surprises(stage, 8 * count, rng), _all_but_one(stage, share, rng)):
        pool = pool[space.violation(pool) <= 0]
        chosen = np.vstack([chosen, farthest(space, pool, share, np.vstack([stage.x, chosen]))])
    pool = feasible_points(space, max(20 * count, 1_000), rng)
    taken = np.vstack([stage.x, chosen])
    if stage.region.failure:
        pool = pool[stage.region.failure.excess(pool) <= 0]
    return np.vstack([chosen, farthest(space, pool, count - len(chosen), taken)])


def _around(centres: Array, runs: Array, count: int, rng: Rng, spread: bool = True) -> Array:
    """If `spread`, each is moved by up to about the distance to its neighbours among the runs."""
    rows = rng.integers(len(centres), size=count)
    if not spread:
        return centres[rows]
    gaps = np.sort(cdist(centres, runs), axis=1)[:, min(2, len(runs) - 1), None]
    steps = rng.uniform(-1, 1, (count, runs.shape[1])) * gaps[rows] / np.sqrt(runs.shape[1])
    return (centres[rows] + steps).clip(0, 1)


def _round_surprises(stage: Stage, count: int, rng: Rng) -> Array:
    """A run that its neighbours did not foretell may be on the flank of a hill."""
    sizes = surprises(stage.region.cut)
    worst = np.argsort(-sizes)[:_FEW]
    worst = worst[sizes[worst] > max(sizes.max() / 2, 0)]
    return _around(_trained(stage)[worst], stage.x, count, rng) if len(worst) else stage.x[:0]


def _trained(stage: Stage) -> Array:
    return stage.x[np.isin(stage.ids, stage.region.cut.trained_on)]


def _all_but_one(stage: Stage, count: int, rng: Rng) -> Array:
    """Only a run can show that the other targets can be met without one."""
    search = Subsets.of(stage, rng)
    found = [stage.x[:0]]
    for name in search.names[::-1][: _FEW if len(search.names) > 1 else 0]:
        points, arrived = search.towards(
            [each for each in search.names if each != name], count, 0.6
        )
        found.append(points[arrived])
    return np.vstack(found)
