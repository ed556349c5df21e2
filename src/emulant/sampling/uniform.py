"""Uniform points in a region of the unit cube, however small, with its volume.

The sampler starts from a mixture fitted to what is known: an earlier cloud, and the points to which
scouts descend. If enough of its draws are inside, weighting them is all that is needed. If not,
they are tempered into the region.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.sampling import constants
from emulant.sampling.cloud import Cloud
from emulant.sampling.importance import by_importance, by_rejection
from emulant.sampling.mcmc import resample, walk_within
from emulant.sampling.mixture import Mixture, fit_mixture
from emulant.sampling.scouts import descend
from emulant.sampling.tempering import more_like, population, temper
from emulant.sampling.walls import Wall, inside, spreads, values_of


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
    box, scouts = rng.random((constants.PARTICLES + 8 * dimension, dimension)), constants.SCOUTS
    around = box if around is None else around
    starts = [rng.permutation(each)[:scouts] for each in (known, around, box) if each is not None]
    scales = spreads(values_of(walls, rng.permutation(around)[: 2 * scouts]))[dimension:]
    ends, arrived = descend(walls, np.vstack(starts), scales)
    # A mixture fitted badly is too narrow somewhere, and loses volume that no island then sees.
    start = fit_mixture(around if dimension <= constants.FEW_DIMENSIONS else box, rng)
    cloud = _from_mixture(walls, start.reaching(ends[arrived]), ends[arrived], rng)
    if cloud.reached or not arrived.any():
        return cloud
    cloud = _from_mixture(
        walls, fit_mixture(_grow(walls, ends[arrived], rng), rng), ends[arrived], rng
    )
    return cloud if cloud.reached else Cloud.of_points(ends[arrived])


@one_blas_thread()
def draw(walls: Sequence[Wall], cloud: Cloud, count: int, rng: Rng) -> Array:
    """`count` unweighted points of the region, which the cloud must have reached."""
    dimension, found = cloud.points.shape[1], list[Array]()
    if cloud.sparse:
        return rng.choice(cloud.points, count, replace=count > len(cloud.points))
    if cloud.volume >= constants.LARGE_SHARE:
        while (lacking := count - sum(map(len, found))) > 0:
            tried = rng.random((min(int(1.2 * lacking / cloud.volume) + 50, 100_000), dimension))
            found.append(tried[inside(walls, tried)])
        return np.vstack(found)[:count]
    if cloud.hardness:
        return more_like(walls, cloud, count, rng)
    chosen = resample(cloud.weights, max(count, len(cloud.points) // 2), rng)
    distance = 1 + np.log10(max(count / len(cloud.points), 1))
    halves = cloud.island[chosen] % 2 == 0
    points = walk_within(cloud.points[chosen], halves, rng, partial(inside, walls), distance)
    return rng.permutation(points)[:count]


def _from_mixture(walls: Sequence[Wall], base: Mixture, anchors: Array, rng: Rng) -> Cloud:
    """If the islands disagree, it is done again with more points, unless that would be slow."""
    count = population(walls, anchors.shape[1])
    cloud = by_importance(walls, base, rng) or temper(walls, base, anchors, count, rng)
    if cloud.mixed or not cloud.reached or count != constants.PARTICLES:
        return cloud
    again = temper(walls, base, anchors, constants.SECOND_TRY * count, rng)
    return again if again.reached else cloud


def _grow(walls: Sequence[Wall], seeds: Array, rng: Rng) -> Array:
    """A cloud round known points of the region, spread by random steps of every size."""
    count, dimension = constants.PARTICLES + 4 * seeds.shape[1], seeds.shape[1]
    points = rng.choice(seeds, count)
    for _ in range(constants.GROWTH_STEPS):
        sizes = np.exp(rng.uniform(np.log(constants.RESOLUTION), 0, (count, 1)))
        across = sizes * rng.standard_normal(points.shape)
        along = (rng.permutation(points) - rng.permutation(points)) / np.sqrt(dimension)
        moved = points + np.where(rng.random((count, 1)) < 0.5, across, along)
        at = inside(walls, moved)
        points[at] = moved[at]
    return points
