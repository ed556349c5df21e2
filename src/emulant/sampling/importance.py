"""Uniform points in a region by weighting independent draws, where enough of them land in it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from emulant.arrays import Rng
from emulant.sampling import constants
from emulant.sampling.cloud import Cloud
from emulant.sampling.constants import CLOUD, ISLANDS
from emulant.sampling.mcmc import effective_size, resample, walk_within
from emulant.sampling.mixture import Mixture
from emulant.sampling.walls import Wall, inside


def by_rejection(walls: Sequence[Wall], dimension: int, rng: Rng) -> Cloud | None:
    share = inside(walls, rng.random((constants.EFFECTIVE, dimension))).mean()
    if share < constants.LARGE_SHARE:
        return None
    tried = rng.random((ISLANDS * int(CLOUD / share / ISLANDS), dimension))
    island = np.arange(len(tried)) % ISLANDS
    passed = inside(walls, tried)
    log_volumes = np.log(np.bincount(island, passed) * ISLANDS / len(tried))
    return Cloud(tried[passed], island[passed], log_volumes)


def by_importance(walls: Sequence[Wall], mixture: Mixture, rng: Rng) -> Cloud | None:
    """None if too few draws count. The weights' tails are then not to be trusted either."""
    base = mixture.widened(constants.GUIDE_INFLATION)
    dimension = mixture.means.shape[1]
    if dimension > constants.FEW_DIMENSIONS:
        return None
    points = np.empty((0, dimension))
    log_weights = np.empty(0)
    tried = 0
    while (size := effective_size(log_weights)) < constants.EFFECTIVE:
        if tried > constants.MOST_DRAWN and size > constants.EFFECTIVE / 3:
            break
        if len(points) < constants.HIT_SHARE * tried or tried > constants.MOST_DRAWN:
            return None
        new = base.draw(max(tried // 2, 3 * CLOUD), rng)
        points = np.vstack([points, new[inside(walls, new)]])
        tried = tried + len(new)
        log_weights = -base.log_density(points)
    island = rng.integers(ISLANDS, size=len(points))
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    log_volumes = top + np.log(np.bincount(island, weights) * ISLANDS / tried)
    # Each island is resampled alone, since the cloud weights them by their volumes.
    members = [np.flatnonzero(island == each) for each in range(ISLANDS)]
    chosen = np.concatenate([own[resample(weights[own], CLOUD // ISLANDS, rng)] for own in members])
    points = walk_within(points[chosen], island[chosen] % 2 == 0, rng, partial(inside, walls), 0.3)
    return Cloud(points, island[chosen], log_volumes)
