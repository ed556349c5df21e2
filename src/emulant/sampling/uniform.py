"""Uniform points in a region of the unit cube, however small, with its volume.

The cheapest way that works is taken. Draws from the cube, or from a mixture fitted to an earlier
cloud, need only be weighted if enough of them are inside. Failing that, scouts descend to the
region, a pilot spreads over it, and draws from a mixture fitted to the pilot are tempered into it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.sampling import constants
from emulant.sampling.cloud import Cloud
from emulant.sampling.hamiltonian import Metric
from emulant.sampling.hardening import by_tempering, more_like, population
from emulant.sampling.importance import by_importance, by_rejection
from emulant.sampling.mcmc import resample, walk_within
from emulant.sampling.mixture import Mixture, fit_mixture
from emulant.sampling.moves import Mover
from emulant.sampling.pilot import pilot
from emulant.sampling.scouts import scout
from emulant.sampling.soft import SoftRegion
from emulant.sampling.walls import Wall, inside


@one_blas_thread()
def sample_region(
    walls: Sequence[Wall],
    dimension: int,
    rng: Rng,
    around: Array | None = None,
    known: Array | None = None,
) -> Cloud:
    """`around` roughly covers the region, and `known` are points that may well be in it."""
    if cloud := by_rejection(walls, dimension, rng):
        return cloud
    box = rng.random((population(dimension), dimension))
    around = box if around is None else around
    ends, arrived = scout(walls, around, [each for each in (known, box) if each is not None], rng)
    if not arrived.any():
        return Cloud.of_misses(ends)
    anchors = ends[arrived]
    if cloud := by_importance(walls, _covering(around, anchors, rng), rng):
        return cloud
    chains = max(population(dimension) // 2, constants.PARTICLES[0])
    mover = Mover(Metric.of(anchors), rng)
    visited = pilot(walls, anchors, mover, chains, constants.POOLED * chains)
    mover.learning = False
    base = _covering(visited, anchors, rng)
    if cloud := by_importance(walls, base, rng):
        return cloud
    soft = SoftRegion.around(walls, visited)
    return by_tempering(walls, base, soft, mover, rng) or Cloud.of_points(anchors)


def _covering(points: Array, anchors: Array, rng: Rng) -> Mixture:
    return fit_mixture(points, rng).with_tails().reaching(anchors)


@one_blas_thread()
def draw(walls: Sequence[Wall], cloud: Cloud, count: int, rng: Rng) -> Array:
    """`count` unweighted points of the region, which the cloud must have reached."""
    dimension = cloud.points.shape[1]
    found = list[Array]()
    if cloud.sparse:
        return rng.choice(cloud.points, count, replace=count > len(cloud.points))
    if cloud.volume >= constants.LARGE_SHARE:
        while (lacking := count - sum(map(len, found))) > 0:
            tried = rng.random((min(int(1.2 * lacking / cloud.volume) + 50, 100_000), dimension))
            found.append(tried[inside(walls, tried)])
        return np.vstack(found)[:count]
    if cloud.widths is not None:
        return more_like(walls, cloud, count, rng)
    chosen = resample(cloud.weights, max(count, len(cloud.points) // 2), rng)
    distance = 1 + np.log10(max(count / len(cloud.points), 1))
    halves = cloud.island[chosen] % 2 == 0
    points = walk_within(cloud.points[chosen], halves, rng, partial(inside, walls), distance)
    return rng.permutation(points)[:count]
