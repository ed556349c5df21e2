"""Points that would match, were the emulators right.

With many inputs nearly all of a loose region is outskirts. Runs there would keep the next emulators
as rough as these, and so the region as loose. A sampler's draws are also related, and teach less
than their number suggests, so these are found by independent descents.
"""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.region import Region
from emulant.sampling.scouts import descend
from emulant.sampling.walls import spreads, values_of


@one_blas_thread()
def core_points(region: Region, count: int, rng: Rng) -> Array:
    """Up to `count`, all within the region."""
    dimension = region.cut.problem.space.dimension
    walls = replace(region, cut=region.cut.inflated(constants.CORE_SD**2)).walls
    starts = rng.random((count, dimension))
    widths = np.array([wall.high - wall.low for wall in walls])
    scales = np.where(np.isfinite(widths), widths, spreads(values_of(walls, starts))[dimension:])
    # From afar, descents end in the corners. From a normal fitted to those, they fill the inside.
    corners, _ = descend(walls, starts, scales)
    ends, _ = descend(walls, _normal_like(corners, rng), scales)
    return ends[region.plausible(ends)]


def _normal_like(points: Array, rng: Rng) -> Array:
    """As many, with the same mean and covariance, but for reflection in the cube's faces."""
    covariance = np.atleast_2d(np.cov(points.T))
    drawn = rng.multivariate_normal(points.mean(axis=0), covariance, len(points), method="eigh")
    return 1 - np.abs(1 - np.abs(drawn))
