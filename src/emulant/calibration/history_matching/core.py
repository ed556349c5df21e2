"""Points that would match, were the emulators right.

With many inputs nearly all of a loose region is outskirts. Runs there would keep the next emulators
as rough as these, and so the region as loose.
"""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.calibration.history_matching.region import Region
from emulant.sampling.constants import PARTICLES
from emulant.sampling.hamiltonian import Metric
from emulant.sampling.moves import Mover
from emulant.sampling.pilot import pilot
from emulant.sampling.scouts import scout
from emulant.sampling.walls import inside


@one_blas_thread()
def core_points(region: Region, cloud: Array, count: int, pool: int, rng: Rng) -> Array:
    """Those of `cloud`, if it has `count`; or else about `pool` new ones of the region, or none."""
    walls = replace(region, guards=(), cut=region.cut.inflated(0.0)).walls
    if len(known := cloud[inside(walls, cloud)]) >= count:
        return known
    ends, arrived = scout(walls, cloud, [rng.random(cloud.shape)], rng)
    if not arrived.any():
        return np.empty((0, cloud.shape[1]))
    mover = Mover(Metric.of(ends[arrived]), rng, paths=1)  # A design need not be quite uniform.
    visited = pilot(walls, ends[arrived], mover, PARTICLES[0], pool)
    points = 1 - np.abs(1 - np.abs(visited))  # reflected into the cube
    return points[region.plausible(points)]
