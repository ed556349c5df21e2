"""Variance-based sensitivity of an emulator, with intervals that include its uncertainty."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, Rng, map_rows
from emulant.designs.filling import sobol_points
from emulant.emulators.output import Output
from emulant.sensitivity import constants

Encode = Callable[[Array], Array]  # from independent uniform inputs to the emulator's


@dataclass(frozen=True)
class Estimate:
    value: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Paths:
    """Whole functions drawn from the emulator: draws at knots, carried elsewhere by covariance."""

    output: Output
    knots: Array
    weights: Array  # (knots, draws)
    missed: float  # the variance, in natural units, that is too fine for the knots to carry

    def __call__(self, x: Array) -> Array:
        mean, _, noise = self.output.latent(x)
        latent = mean[:, None] + self.output.latent_covariance(x, self.knots) @ self.weights
        return self.output.transform.expected(latent, noise[:, None])


def draw_paths(output: Output, encode: Encode, dimension: int, rng: Rng) -> Paths:
    knots, probe = (encode(sobol_points(constants.KNOTS, dimension, rng)) for _ in range(2))
    values, vectors = np.linalg.eigh(output.latent_covariance(knots, knots))
    kept = values > max(1e-6 * values[-1], -10 * values[0], 1e-300)
    root = vectors[:, kept] / np.sqrt(values[kept])
    latent = output.latent(probe)
    carried = ((output.latent_covariance(probe, knots) @ root) ** 2).sum(axis=1)
    lost = np.clip(1 - carried / np.maximum(latent.variance, 1e-300), 0, 1)
    missed = float(np.mean(lost * output.transform.natural(latent).variance))
    return Paths(output, knots, root @ rng.standard_normal((kept.sum(), constants.DRAWS)), missed)


def _expected(output: Output) -> Callable[[Array], Array]:
    if output.transform.linear:
        return lambda x: output.median(x)[:, None]
    return lambda x: output.transform.expected(*np.array(output.latent(x))[[0, 2]])[:, None]


def indices(output: Output, encode: Encode, dimension: int, second: bool, rng: Rng) -> Estimate:
    """First-order indices, then total ones, then if asked second-order ones for each pair.

    The value is that of the emulator's mean. The interval is the widened spread over drawn
    functions, plus the Monte Carlo error, plus the share of variance that the draws cannot carry.
    """
    a, b = np.hsplit(sobol_points(constants.POINTS, 2 * dimension, rng), 2)
    paths = draw_paths(output, encode, dimension, rng)

    def estimate(function: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
        """Each row's part in each index, (indices, count, functions); and the variances."""

        def at(points: Array) -> Array:
            return map_rows(lambda block: function(encode(block)), points[:count], 1024)

        def mixed(base: Array, other: Array) -> Array:
            swapped = (np.where(np.arange(dimension) == i, other, base) for i in range(dimension))
            return np.array([at(points) for points in swapped])

        fa, fb, fab = at(a), at(b), mixed(a, b)
        centre, variance = np.r_[fa, fb].mean(axis=0), np.r_[fa, fb].var(axis=0) + 1e-300
        # Saltelli et al. (2010) for the first order, Jansen (1999) for the total, Saltelli (2002)
        # for pairs.
        first = (fb - centre) * (fab - fa)
        parts = [*first, *(fa - fab) ** 2 / 2]
        if second:
            fba, base = mixed(b, a) - centre, (fa - centre) * (fb - centre)
            for i, j in pairs(dimension):
                parts.append(fba[i] * (fab[j] - centre) - base - first[i] - first[j])
        return np.array(parts) / variance, variance

    parts, variance = estimate(_expected(output), constants.POINTS)
    value = parts.mean(axis=1)[:, 0]
    # The Monte Carlo error comes from eight batches; 2.4 is Student's 97.5% point for them.
    sampling = 2.4 * parts.reshape(len(parts), 8, -1).mean(axis=2).std(axis=1, ddof=1) / 8**0.5
    drawn, central = (estimate(f, constants.DRAWN_POINTS)[0] for f in (paths, _expected(output)))
    shifts = drawn.mean(axis=1) - central.mean(axis=1)
    below, above = constants.WIDENING * np.quantile(shifts, [0.025, 0.975], axis=1)
    missed = paths.missed / (paths.missed + variance[0])
    low = value - np.hypot(np.minimum(below, 0), sampling) - missed * value
    high = value + np.hypot(np.maximum(above, 0), sampling) + missed * (1 - value)
    return Estimate(*np.clip([value, low, high], 0, 1))


def pairs(dimension: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(dimension), 2))


def main_effects(output: Output, encode: Encode, grid: Array, rng: Rng) -> Estimate:
    """(inputs, values): the mean output with one input held at each row of `grid` in turn."""
    dimension = grid.shape[1]
    base, paths = sobol_points(256, dimension, rng), draw_paths(output, encode, dimension, rng)

    def averaged(function: Callable[[Array], Array], count: int) -> Array:
        curves = []
        for axis in range(dimension):
            points = np.tile(base[:count], (len(grid), 1, 1))
            points[:, :, axis] = grid[:, [axis]]
            values = map_rows(lambda x: function(encode(x)), points.reshape(-1, dimension), 1024)
            curves.append(values.reshape(len(grid), count, -1).mean(axis=1))
        return np.array(curves)

    value = averaged(_expected(output), 256)[..., 0]
    shifts = averaged(paths, 64) - averaged(_expected(output), 64)
    below, above = np.quantile(shifts, [0.025, 0.975], axis=2)
    return Estimate(value, value + np.minimum(below, 0), value + np.maximum(above, 0))
