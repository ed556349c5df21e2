"""From a pilot's cloud to uniform points of a region, and its volume, through soft walls."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from emulant.arrays import Array, Rng
from emulant.sampling import constants
from emulant.sampling.cloud import Cloud
from emulant.sampling.constants import ISLANDS
from emulant.sampling.hamiltonian import Metric
from emulant.sampling.mcmc import effective_size, resample
from emulant.sampling.mixture import Mixture
from emulant.sampling.moves import Mover
from emulant.sampling.smc import Particles, longest_step, temper
from emulant.sampling.soft import SoftRegion
from emulant.sampling.walls import Wall, inside, values_of


def by_tempering(
    walls: Sequence[Wall], base: Mixture, soft: SoftRegion, mover: Mover, rng: Rng
) -> Cloud | None:
    """None if the walls cannot be made to hold the points."""
    dimension = base.means.shape[1]
    start = Particles.of(base.draw(population(dimension), rng), ISLANDS)
    particles = temper(start, base, soft, mover, constants.KEPT, rng)
    while particles and particles.stages < constants.MAX_STAGES:
        particles = particles.moved(mover, soft)
        last_step = _log_weights(soft, particles.points, soft(particles.points))
        if effective_size(last_step) >= constants.INSIDE * len(last_step):
            return _cloud(walls, soft, mover, particles)
        gains = partial(_gains, soft, values_of(soft.walls, particles.points))
        step = longest_step(gains, 1.0, constants.KEPT)
        particles = particles.resampled(gains(step), rng)
        soft = soft.hardened(step)
        mover.step *= np.exp(-step)
    return None


def more_like(walls: Sequence[Wall], cloud: Cloud, count: int, rng: Rng) -> Array:
    """Further points of a region, by walls as hard, and steps as long, as served its cloud."""
    assert cloud.widths is not None
    soft = SoftRegion.of(walls, cloud.widths)
    mover = Mover(Metric.of(cloud.points), rng, cloud.step)
    # Uniform points are weighted to the soft density, and then moved to fill it beyond the walls.
    weights = cloud.weights * np.exp(soft(cloud.points))
    starts = cloud.points[resample(weights, population(cloud.points.shape[1]), rng)]
    starts = mover(soft, rng.permutation(starts))
    mover.learning = False
    found = _gather(walls, soft, mover, starts, count + count // 20)[0]
    spare = rng.choice(cloud.points, count, p=cloud.weights)
    return np.vstack([rng.permutation(found), spare])[:count]


def population(dimension: int) -> int:
    """With few dimensions, more points cost little more."""
    count = np.clip(constants.COORDINATES / dimension, *constants.PARTICLES)
    return int(count) // constants.ISLANDS * constants.ISLANDS


def _gains(soft: SoftRegion, values: Array, step: float) -> Array:
    return soft.hardened(step).log_density(values) - soft.log_density(values)


def _log_weights(soft: SoftRegion, points: Array, log_density: Array) -> Array:
    """That make draws of the soft density uniform within the region."""
    return np.where(inside(soft.walls, points), -log_density, -np.inf)


def _cloud(
    walls: Sequence[Wall], soft: SoftRegion, mover: Mover, particles: Particles
) -> Cloud | None:
    points = particles.points
    count = max(2 * len(points), constants.POINTS_PER_DIMENSION * points.shape[1])
    found, island, shares = _gather(walls, soft, mover, points, count)
    if len(found) < constants.FEWEST_POINTS:
        return None
    with np.errstate(divide="ignore"):
        log_volumes = particles.log_masses + np.log(shares)
    return Cloud(
        found,
        island,
        log_volumes,
        widths=soft.widths_among(walls),
        step=mover.step,
        least_spread=particles.least_spread,
    )


def _gather(
    walls: Sequence[Wall], soft: SoftRegion, mover: Mover, points: Array, count: int
) -> tuple[Array, Array, Array]:
    """About so many uniform points, their islands, and by island the region's mass over `soft`'s.

    There is at most one for each path, from all the places that it passes through.
    """
    visits: list[tuple[Array, Array, Array]] = []
    totals: list[float] = []

    def visit(places: Array, log_density: Array, log_weights: Array) -> None:
        uniform = log_weights + _log_weights(soft, places, log_density)
        rows = np.flatnonzero(uniform > -np.inf)
        visits.append((places[rows], rows, np.exp(uniform[rows])))
        totals.append(np.exp(log_weights).sum())

    for _ in range(1 + math.ceil(count / constants.PATHS / len(points))):
        points = mover(soft, points, visit)
    places, rows, weights = (np.concatenate(parts) for parts in zip(*visits, strict=True))
    shares = ISLANDS * np.bincount(rows % ISLANDS, weights, ISLANDS) / sum(totals)
    if not shares.any():
        return places[:0], rows[:0], shares
    order = np.argsort(rows, kind="stable")  # Systematic resampling then spreads over the rows.
    chosen = order[resample(weights[order], count, mover.rng)]
    passed = inside(walls, places[chosen])  # Those that seemed far off have not been tested.
    return places[chosen[passed]], rows[chosen[passed]] % ISLANDS, shares * passed.mean()
