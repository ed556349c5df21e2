"""Points that would match, were the emulators right.

With many inputs nearly all of a loose region is outskirts. Runs there would keep the next emulators
as rough as these, and so the region as loose.
"""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.region import Region
from emulant.sampling.constants import PARTICLES
from emulant.sampling.pilot import pilot
from emulant.sampling.scouts import scout
from emulant.sampling.walls import inside


@one_blas_thread()
def core_points(region: Region, cloud: Array, count: int, rng: Rng) -> Array:
    """About `count` or more, or else none. They are in the region, as `cloud` is."""
    walls = replace(region, guards=(), cut=region.cut.inflated(constants.CORE_SD**2)).walls
    if len(known := cloud[inside(walls, cloud)]) >= count:
        return known
    ends, arrived = scout(walls, cloud, [rng.random(cloud.shape)], rng)
    if not arrived.any():
        return np.empty((0, cloud.shape[1]))
    visited, _ = pilot(walls, ends[arrived], PARTICLES[0], count, rng)
    points = 1 - np.abs(1 - np.abs(visited))  # reflected into the cube
    return points[region.plausible(points)]
