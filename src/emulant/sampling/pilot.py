"""A rough first cloud of a region, from which a careful sampler can start close to its goal."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng
from emulant.sampling import constants
from emulant.sampling.mcmc import resample
from emulant.sampling.moves import Mover
from emulant.sampling.soft import SoftRegion
from emulant.sampling.walls import Wall


def pilot(walls: Sequence[Wall], anchors: Array, mover: Mover, chains: int, least: int) -> Array:
    """At least so many places that chains from these points visit once they have spread.

    The walls are soft, so some lie just outside. The mover learns their shape on the way.
    """
    rounds = math.ceil(least / chains)
    lag = max(rounds, constants.POOLED)
    # Where moves jump between pieces, each small piece must first have time to spread.
    jumps = anchors.shape[1] <= constants.FEW_DIMENSIONS
    fewest = rounds + constants.POOLED if jumps else lag + 1
    clouds = [_starts(anchors, chains, mover.rng)]
    for _ in range(constants.MAX_STAGES + rounds):
        soft = SoftRegion.around(walls, clouds[-1], prune=len(clouds) > 1)
        clouds.append(mover(soft, clouds[-1]))
        if len(clouds) > fewest and _alike(clouds[-lag], clouds[-1]):
            break
    return np.vstack(clouds[-rounds:])


def _starts(anchors: Array, count: int, rng: Rng) -> Array:
    """As many in a piece of the region that one search found as in one that fifty did."""
    gaps = cdist(anchors, anchors)
    neighbours = np.sum(gaps <= gaps.max() / 8, axis=1)
    return rng.permutation(anchors[resample(1 / neighbours, count, rng)])


def _alike(before: Array, after: Array) -> bool:
    """Whether the two clouds are about as wide."""
    log_sds = np.log([cloud.std(axis=0) + constants.RESOLUTION for cloud in (before, after)])
    return bool(abs(np.mean(log_sds[1] - log_sds[0])) < np.log(constants.SPREADING))
