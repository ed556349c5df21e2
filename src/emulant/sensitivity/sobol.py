"""Variance-based sensitivity of an emulator, with intervals that include its uncertainty."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng, map_rows, one_blas_thread, parallel_map
from emulant.designs.filling import sobol_points
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.tuning import tune
from emulant.emulators.output import Output
from emulant.emulators.stochastic import (
    StochasticKriging,
    is_only_noise,
    output_of_mean,
    with_process,
)
from emulant.sensitivity import constants

Function = Callable[[Array], Array]  # from points to a column for each function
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
    missed: float  # the variance, in natural units, that the draws do not carry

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
    natural = output.transform.natural(latent)
    model = output.model
    # Without replicates, what was taken for noise may be the effect of any input.
    unexplained = isinstance(model, Process) and not model.data.noisy
    unexplained |= isinstance(model, StochasticKriging) and not model.replicated
    missed = float(np.mean(lost * natural.variance + unexplained * natural.noise))
    return Paths(output, knots, root @ rng.standard_normal((kept.sum(), constants.DRAWS)), missed)


def _expected(output: Output) -> Function:
    if output.transform.linear:
        return lambda x: output.median(x)[:, None]
    return lambda x: output.transform.expected(*np.array(output.latent(x))[[0, 2]])[:, None]


def _refits(output: Output, rng: Rng) -> list[Output]:
    """A process tuned again without each fold. Draws take its kernel as right; these do not."""
    model = output_of_mean(output).model
    if not isinstance(model, Process) or len(model.data) < constants.FOLDS + 2 * len(model.trend):
        return []
    folds = rng.permutation(len(model.data)) % constants.FOLDS
    form = model.kernel, model.trend, model.noise
    try:
        with one_blas_thread():
            fits = [
                tune(model.data[folds != k], *form, warm=True, min_gain=0.2)
                for k in range(constants.FOLDS)
            ]
    except np.linalg.LinAlgError:  # A fold held all that fixed a term of the trend.
        return []
    return [with_process(output, each) for each in fits]


def indices(output: Output, encode: Encode, dimension: int, second: bool, rng: Rng) -> Estimate:
    """First-order indices, then total ones, then if asked second-order ones for each pair.

    The value is that of the emulator's mean. The interval is the spread over drawn functions, or
    over refits if that is wider; plus the Monte Carlo error; plus the variance that is unexplained.
    """
    if is_only_noise(output):  # Its faint signal only stands for what the noise could hide.
        none = np.zeros(2 * dimension + second * len(pairs(dimension)))
        return Estimate(none, none, none + 1)
    # Parts of one sequence fill each other's gaps, so their spread overstates their mean's error.
    batches = np.split(sobol_points(constants.POINTS, 2 * dimension, rng), constants.BATCHES)
    paths = draw_paths(output, encode, dimension, rng)
    mean = _expected(output)

    def estimate(function: Function, points: Array) -> tuple[Array, Array]:
        return _estimate(lambda x: function(encode(x)), points, second)

    def roughly(function: Function) -> Array:
        return estimate(function, batches[0][: constants.DRAWN_POINTS])[0]

    by_batch, variances = map(np.hstack, zip(*(estimate(mean, b) for b in batches), strict=True))
    value = by_batch.mean(axis=1)
    student = special.stdtrit(constants.BATCHES - 1, 0.975)
    sampling = student * by_batch.std(axis=1, ddof=1) / constants.BATCHES**0.5
    below, above = np.quantile(roughly(paths) - roughly(mean), [0.025, 0.975], axis=1)
    if refits := _refits(output, rng):
        spread = np.hstack([roughly(_expected(each)) for each in refits]).std(axis=1)
        reach = special.ndtri(0.975) * spread * np.sqrt(len(refits) - 1)  # The jack-knife's error.
        below = np.minimum(below, -reach)
        above = np.maximum(above, reach)
    missed = paths.missed / (paths.missed + variances.mean())
    low = value - np.hypot(np.minimum(below, 0), sampling) - missed * value
    high = value + np.hypot(np.maximum(above, 0), sampling) + missed * (1 - value)
    return Estimate(*np.clip([value, low, high], 0, 1))


def _estimate(function: Function, points: Array, second: bool) -> tuple[Array, Array]:
    """(indices, functions), and each function's variance. A row of `points` is a pair of inputs.

    Saltelli et al. (2010) for the first order, Jansen (1999) for the total, Saltelli (2002) for
    pairs.
    """
    a, b = np.hsplit(points, 2)
    dimension = points.shape[1] // 2

    def mixed(base: Array, other: Array) -> Array:
        swapped = [np.where(np.arange(dimension) == i, other, base) for i in range(dimension)]
        return np.array(parallel_map(function, swapped))

    fa = function(a)
    fb = function(b)
    fab = mixed(a, b)
    centre = np.r_[fa, fb].mean(axis=0)
    variance = np.r_[fa, fb].var(axis=0) + 1e-300
    first = (fb - centre) * (fab - fa)
    parts = [*first, *(fa - fab) ** 2 / 2]
    if second:
        fba = mixed(b, a) - centre
        base = (fa - centre) * (fb - centre)
        for i, j in pairs(dimension):
            parts.append(fba[i] * (fab[j] - centre) - base - first[i] - first[j])
    return np.mean(parts, axis=1) / variance, variance


def pairs(dimension: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(dimension), 2))


def main_effects(output: Output, encode: Encode, grid: Array, rng: Rng) -> Estimate:
    """(inputs, values): the mean output with one input held at each row of `grid` in turn."""
    dimension = grid.shape[1]
    base = sobol_points(256, dimension, rng)
    paths = draw_paths(output, encode, dimension, rng)

    def averaged(function: Function, count: int) -> Array:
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
