"""One leaf: a linear trend, plus a Gaussian process in those inputs that are not linear."""

import math
from typing import NamedTuple

import numpy as np

from emulant.arrays import Array, Rng
from emulant.compiling import compiled
from emulant.emulators.gp.kernels import Radial
from emulant.emulators.gp.noise import constant_noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.profiles import exp_neg
from emulant.emulators.gp.trend import independent_linear_trend
from emulant.emulators.gp.tuning import condition
from emulant.emulators.point_stats import PointStats

_LEAST_NUGGET, _NUGGET_MEAN, _NUGGET_SD = math.log(1e-9), -8.0, 5.0  # of its logarithm


class Shape(NamedTuple):
    """The correlation is exp(−Σₖ curvedₖ Δₖ² / rangeₖ)."""

    ranges: Array
    curved: Array
    log_nugget: float


def draw_shape(dimension: int, rng: Rng) -> Shape:
    """From the prior. Ranges are a mixture of short and long: Gamma(1, 20) and Gamma(10, 10)."""
    short = rng.exponential(1 / 20, dimension)
    long = rng.gamma(10, 1 / 10, dimension)
    ranges = np.where(rng.random(dimension) < 0.5, short, long)
    log_nugget = -math.inf
    while log_nugget < _LEAST_NUGGET:
        log_nugget = rng.normal(_NUGGET_MEAN, _NUGGET_SD)
    return Shape(ranges, _draw_curved(ranges, rng), log_nugget)


def _draw_curved(ranges: Array, rng: Rng) -> Array:
    """An input with a long range is likely to be linear, as in Gramacy and Lee's prior."""
    return rng.random(len(ranges)) > 0.2 + 0.75 / (1 + np.exp(-10 * (ranges - 0.5)))


def nudge(shape: Shape, rng: Rng) -> tuple[Shape, float]:
    """A proposal, and the log of its prior and proposal ratios."""
    if rng.random() < 0.3:
        new = shape.log_nugget + rng.normal(0, 1.5)
        before = (shape.log_nugget - _NUGGET_MEAN) ** 2
        after = (new - _NUGGET_MEAN) ** 2
        ratio = (before - after) / (2 * _NUGGET_SD**2)
        return shape._replace(log_nugget=new), ratio if new >= _LEAST_NUGGET else -math.inf
    axis = int(rng.integers(len(shape.ranges)))
    ranges, curved = shape.ranges.copy(), shape.curved.copy()
    ranges[axis] *= math.exp(rng.normal() * (0.2 if rng.random() < 0.6 else 1.5))
    curved[axis] = _draw_curved(ranges[axis : axis + 1], rng)[0]  # Its prior and proposal cancel.
    ratio = _log_range_prior(ranges[axis]) - _log_range_prior(shape.ranges[axis])
    return Shape(ranges, curved, shape.log_nugget), ratio


def _log_range_prior(size: float) -> float:
    """Per unit of the range's logarithm."""
    short = math.log(20 * size) - 20 * size
    long = 10 * math.log(10 * size) - 10 * size - math.lgamma(10)
    return float(np.logaddexp(short, long))


def log_evidence(data: PointStats, rows: Array, shape: Shape) -> float:
    rates = shape.curved / shape.ranges
    nugget = math.exp(shape.log_nugget)
    try:
        return _log_evidence(data.x, data.mean, data.squares, data.count, rows, rates, nugget)
    except np.linalg.LinAlgError:
        return -math.inf


@compiled(fastmath={"contract", "reassoc"})
def _log_evidence(
    x: Array, mean: Array, squares: Array, count: Array, rows: Array, rates: Array, nugget: float
) -> float:
    """With the trend's weights under a wide flat prior and σ² under a weak inverse gamma."""
    size = len(rows)
    dimension = x.shape[1]
    white = np.ones((dimension + 2, size))  # the trend's columns, and last the outputs
    for i in range(size):
        white[:dimension, i] = x[rows[i]]
        white[-1, i] = mean[rows[i]]
    runs, log_determinant = count[rows].sum(), np.log(count[rows]).sum()
    if rates.max() == 0:  # The limiting linear model needs no factorisation.
        nugget = 1.0
        white *= np.sqrt(count[rows])
        log_determinant = 0.0
    else:
        matrix = np.zeros((size, size))
        for i in range(size):
            row = matrix[i]
            for k in range(dimension):
                column = white[k]
                rate = rates[k]
                for j in range(size):
                    row[j] += rate * (column[i] - column[j]) ** 2
            for j in range(size):
                row[j] = exp_neg(row[j])
            row[i] += nugget / count[rows[i]]
        lower = np.linalg.cholesky(matrix)
        for column in white:
            for i in range(size):
                total = column[i]
                for j in range(i):
                    total -= lower[i, j] * column[j]
                column[i] = total / lower[i, i]
        log_determinant += 2 * np.log(np.diag(lower)).sum() + (runs - size) * np.log(nugget)
    terms = 0
    # Gram–Schmidt, from the constant; it skips dependent columns.
    for k in range(dimension, -1, -1):
        length = np.sum(white[k] ** 2)
        if k == dimension or length > 1e-12:
            terms += 1
            log_determinant += np.log(length * 10.0**2)  # The flat prior is as high as N(0, 10²).
            for other in range(dimension + 2):
                if other < k or other == dimension + 1:
                    white[other] -= white[k] * (np.sum(white[k] * white[other]) / length)
    residual = np.sum(white[-1] ** 2) + squares[rows].sum() / nugget
    shape = 0.1
    scale = 1e-6
    half = (runs - terms) / 2
    prior = shape * np.log(scale) - math.lgamma(shape) + math.lgamma(shape + half)
    misfit = (shape + half) * np.log(scale + residual / 2)
    return prior - misfit - log_determinant / 2 - (half + terms / 2) * np.log(2 * np.pi)


def leaf_process(data: PointStats, shape: Shape) -> Process:
    axes = np.flatnonzero(shape.curved)
    kernel = Radial(axes, 0.5 * np.log(shape.ranges[axes] / 2), "squared_exponential")
    noise = constant_noise(shape.log_nugget if len(axes) else 0.0)
    return condition(data, kernel, independent_linear_trend(data.x), noise)
