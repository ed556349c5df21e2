"""Correlation as a function of squared distance, in fused loops that the compiler can vectorise."""

import numpy as np

from emulant.arrays import Array
from emulant.compiling import compiled
from emulant.emulators.gp import lapack

SQUARED_EXPONENTIAL, MATERN52, MATERN32, EXPONENTIAL = range(4)

_FAST = {"nnan", "ninf", "nsz", "contract", "arcp"}  # Reordering sums would break `exp_neg`.
_ROUNDER = 1.5 * 2.0**52 + 1023  # Adding this leaves round(x) + the exponent bias in the low bits.


@compiled(inline="always", fastmath=_FAST)
def exp_neg(x: float) -> float:
    """exp(−x) for x ≥ 0, to about 1e-16. The library's `exp` does not vectorise on AVX2."""
    x = min(x, 230.0)  # Stop at 1e-100: products of smaller values go subnormal, which is slow.
    shifted = _ROUNDER - x * 1.4426950408889634
    power = shifted - _ROUNDER
    r = (-x - power * 0.6931471803691238) - power * 1.9082149292705877e-10
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r / 6) + r2 * (1 / 24 + r / 120)
    middle = (1 / 720 + r / 5040) + r2 * (1 / 40320 + r / 362880)
    high = (1 / 3628800 + r / 39916800) + r2 * (1 / 479001600)
    series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)))
    # Shifting those low bits into the exponent's place makes the float 2 ** power.
    return float(series * np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64))


@compiled(inline="always", fastmath=_FAST)
def _profile(family: int, square: float) -> tuple[float, float]:
    """The correlation c at squared distance s, and its slope, −2 dc/ds."""
    square = max(square, 0.0)
    if family == SQUARED_EXPONENTIAL:
        value = exp_neg(square / 2)
        return value, value
    if family == MATERN52:
        t = np.sqrt(5 * square)
        tail = exp_neg(t)
        return (1 + t + square * (5 / 3)) * tail, (5 / 3) * (1 + t) * tail
    if family == MATERN32:
        t = np.sqrt(3 * square)
        tail = exp_neg(t)
        return (1 + t) * tail, 3 * tail
    t = np.sqrt(square)
    tail = exp_neg(t)
    return tail, tail / max(t, 1e-7)


@compiled(fastmath=_FAST)
def _correlate(family: int, squares: Array, slopes: Array) -> None:
    """Replace squared distances by correlations. Each family has its own loop, to vectorise."""
    if family == SQUARED_EXPONENTIAL:
        for i in range(len(squares)):
            squares[i], slopes[i] = _profile(SQUARED_EXPONENTIAL, squares[i])
    elif family == MATERN52:
        for i in range(len(squares)):
            squares[i], slopes[i] = _profile(MATERN52, squares[i])
    elif family == MATERN32:
        for i in range(len(squares)):
            squares[i], slopes[i] = _profile(MATERN32, squares[i])
    else:
        for i in range(len(squares)):
            squares[i], slopes[i] = _profile(EXPONENTIAL, squares[i])


@compiled(fastmath=_FAST)
def correlate(family: int, squares: Array) -> None:
    """Replace a matrix of squared distances by correlations."""
    flat, slopes = squares.reshape(-1), np.empty(1024)
    for start in range(0, len(flat), 1024):
        _correlate(family, flat[start : start + 1024], slopes)


@compiled(fastmath=_FAST)
def correlate_lower(family: int, squares: Array, slopes: Array) -> None:
    """As `correlate`, on the lower triangle of a square matrix, keeping the slopes."""
    for row in range(len(squares)):
        # Running on past the diagonal, to a whole number of vectors, is quicker than stopping.
        _correlate(family, squares[row, : (row + 15) // 16 * 16], slopes[row])
        squares[row, row], slopes[row, row] = 1.0, 0.0


@compiled(fastmath=True)
def padded(x: Array, axes: Array, lengths: Array) -> tuple[Array, Array]:
    """Scaled points, as A and B such that A Bᵀ holds every squared distance."""
    count = len(axes)
    left, right = np.empty((len(x), count + 2)), np.empty((len(x), count + 2))
    for i in range(len(x)):
        square = 0.0
        for k in range(count):
            z = (x[i, axes[k]] - 0.5) / lengths[k]
            left[i, k], right[i, k], square = z, -2 * z, square + z * z
        left[i, count] = right[i, count + 1] = square
        left[i, count + 1] = right[i, count] = 1.0
    return left, right


@compiled(fastmath=True)
def length_gradient(left: Array, slopes: Array, weights: Array) -> Array:
    """Σᵢⱼ Wᵢⱼ slopeᵢⱼ (zᵢₖ − zⱼₖ)² for each k, expanded so that no n × n × d array is formed."""
    sums, gradient = np.zeros(len(slopes)), np.zeros(left.shape[1] - 2)
    for row in range(len(slopes)):
        slope, weight, total = slopes[row], weights[row], 0.0
        for i in range(row):
            slope[i] *= weight[i]
            sums[i] += slope[i]
            total += slope[i]
        sums[row] += total
    products = lapack.multiply(slopes, left.T.copy(), False)
    for k in range(len(gradient)):
        for i in range(len(left)):
            gradient[k] += left[i, k] * (2 * sums[i] * left[i, k] - 4 * products[k, i])
    return gradient
