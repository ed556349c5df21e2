"""Points that would match, were the emulators right.

With many inputs nearly all of a loose region is outskirts. Runs there would keep the next emulators
as rough as these, and so the region as loose.
"""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.region import Region
from emulant.sampling.pilot import pilot
from emulant.sampling.scouts import scout


@one_blas_thread()
def core_points(region: Region, cloud: Array, count: int, rng: Rng) -> Array:
    """About `count` or more, all within the region, which `cloud` covers. There may be none."""
    walls = replace(region, guards=(), cut=region.cut.inflated(constants.CORE_SD**2)).walls
    ends, arrived = scout(walls, cloud, [rng.random(cloud.shape)], rng)
    if not arrived.any():
        return np.empty((0, cloud.shape[1]))
    points = 1 - np.abs(1 - np.abs(pilot(walls, ends[arrived], rng, count)[0]))
    return points[region.plausible(points)]
