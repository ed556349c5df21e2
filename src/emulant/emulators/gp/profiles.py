"""Correlation as a function of squared distance, in fused loops that the compiler can vectorise."""

import numpy as np

from emulant.arrays import Array
from emulant.compiling import compiled
from emulant.emulators.gp import lapack

SQUARED_EXPONENTIAL, MATERN52, MATERN32, EXPONENTIAL = range(4)

_FAST = {"nnan", "ninf", "nsz", "contract", "arcp"}  # Reordering sums would break `exp_neg`.
_ROWS = 32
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
    flat = squares.reshape(-1)
    if family == SQUARED_EXPONENTIAL:  # The commonest is its own slope, so none need be kept.
        for i in range(len(flat)):
            flat[i] = _profile(SQUARED_EXPONENTIAL, flat[i])[0]
        return
    slopes = np.empty(1024)
    for start in range(0, len(flat), 1024):
        _correlate(family, flat[start : start + 1024], slopes)


@compiled(fastmath=_FAST)
def correlate_lower(family: int, squares: Array, slopes: Array) -> None:
    """As `correlate`, on the lower triangle of a square matrix, keeping the slopes."""
    for row in range(len(squares)):
        # Running on past the diagonal, to a whole number of vectors, is quicker than stopping.
        _correlate(family, squares[row, : (row + 15) // 16 * 16], slopes[row])
        squares[row, row], slopes[row, row] = 1.0, 0.0


@compiled()
def clear_upper(matrix: Array) -> None:
    for row in range(len(matrix)):
        for column in range(row + 1, len(matrix)):
            matrix[row, column] = 0.0


@compiled(inline="always", fastmath=_FAST)
def _warp(x: float, bend: float) -> tuple[float, float, float]:
    """(exp(bend u) − 1) / bend, where u = x − ½, and its slopes in x and in the bend.

    Beyond the unit interval it goes on straight.
    """
    u = min(max(x - 0.5, -0.5), 0.5)
    beyond = x - 0.5 - u
    if abs(bend) < 1e-4:
        return x - 0.5 + bend * u * (u / 2 + beyond), 1 + bend * u, u * (u / 2 + beyond)
    fall = exp_neg(abs(bend * u))
    grown = 1 / fall - 1 if bend * u > 0 else fall - 1
    by_bend = (u * (grown + 1) - grown / bend) / bend + beyond * u * (grown + 1)
    return grown / bend + beyond * (grown + 1), grown + 1, by_bend


@compiled(fastmath=_FAST)
def warped(x: Array, axes: Array, bends: Array) -> Array:
    """(3, axes, points): the warped inputs, and their slopes in the inputs and in the bends."""
    found = np.empty((3, len(axes), len(x)))
    for k in range(len(axes)):
        for i in range(len(x)):
            found[0, k, i], found[1, k, i], found[2, k, i] = _warp(x[i, axes[k]], bends[k])
    return found


@compiled(fastmath=_FAST)
def padded(x: Array, axes: Array, lengths: Array, bends: Array, ridges: Array) -> Array:
    """Each point's coordinates, then their sum of squares, then a one."""
    count = len(axes)
    total = len(axes) + len(ridges)
    columns = np.zeros((total + 2, len(x)))  # Loops over the points vectorise.
    w = np.empty(len(x))
    for k in range(count):
        for i in range(len(x)):
            w[i] = x[i, axes[k]]
        for i in range(len(x)):
            w[i] = _warp(w[i], bends[k])[0]
        for i in range(len(x)):
            columns[k, i] = w[i] / lengths[k]
        for r in range(len(ridges)):
            for i in range(len(x)):
                columns[count + r, i] += ridges[r, k] * w[i]
    for k in range(total):
        for i in range(len(x)):
            columns[total, i] += columns[k, i] * columns[k, i]
    columns[total + 1] = 1.0
    return columns.T.copy()


@compiled(fastmath=_FAST)
def weighted_sums(family: int, rows: Array, right: Array, weights: Array) -> Array:
    """Σⱼ weightⱼ c(rowᵢ, pointⱼ), a few rows at a time, so that nothing leaves the cache."""
    sums = np.empty(len(rows))
    for first in range(0, len(rows), _ROWS):
        block = rows[first : first + _ROWS] @ right
        correlate(family, block)
        sums[first : first + _ROWS] = block @ weights
    return sums


@compiled(fastmath=_FAST)
def weighted_slopes(family: int, rows: Array, right: Array, weights: Array) -> Array:
    """(rows, coordinates): the gradient of `weighted_sums`."""
    slopes, found = np.empty(len(weights)), np.empty((len(rows), len(right) - 2))
    for first in range(0, len(rows), _ROWS):
        block = rows[first : first + _ROWS] @ right
        for i in range(len(block)):
            _correlate(family, block[i], slopes)
            for j in range(len(weights)):
                block[i, j] = slopes[j] * weights[j]
        sums = block @ right.T
        for i in range(len(block)):
            for k in range(found.shape[1]):
                found[first + i, k] = -sums[i, k] / 2 - sums[i, -2] * rows[first + i, k]
    return found


@compiled(fastmath={"contract", "reassoc"})
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def paired(rows: Array) -> Array:
    """From padded points A, the matrix B such that A′ B holds their squared distances from A′."""
    return np.vstack([-2 * rows[:, :-2].T, rows[:, -1], rows[:, -2]]).copy()


@compiled(fastmath=True)
def pair_sums(a: Array, b: Array, slopes: Array, weights: Array) -> Array:
    """Σᵢⱼ Wᵢⱼ slopeᵢⱼ (aᵢ − aⱼ)(bᵢ − bⱼ) for each pair of rows, with no n × n × d array.

    Only lower triangles are read, and `slopes` is overwritten.
    """
    sums, found = np.zeros(len(slopes)), np.zeros(len(a))
    for row in range(len(slopes)):
        slope = slopes[row]
        weight = weights[row]
        total = 0.0
        for i in range(row):
            slope[i] *= weight[i]
            sums[i] += slope[i]
            total += slope[i]
        sums[row] += total
    by_a, by_b = lapack.multiply(slopes, a.copy(), False), lapack.multiply(slopes, b.copy(), False)
    for k in range(len(a)):
        for i in range(len(sums)):
            found[k] += 2 * (a[k, i] * (sums[i] * b[k, i] - by_b[k, i]) - b[k, i] * by_a[k, i])
    return found


def pair_products(a: Array, b: Array, slopes: Array, alpha: Array) -> Array:
    """Σⱼ slopeᵢⱼ (aᵢ − aⱼ)(bᵢ − bⱼ) αⱼ for each pair of rows, and each i."""
    count = len(a)
    rows = lapack.symmetric_product(slopes, np.vstack([a, b, a * b, np.ones(len(alpha))]) * alpha)
    return a * (b * rows[-1] - rows[count : 2 * count]) - b * rows[:count] + rows[2 * count : -1]


@compiled(fastmath=_FAST)
def slopes_of(family: int, squares: Array) -> Array:
    """−2 dc/ds for a matrix of squared distances, which is overwritten."""
    slopes = np.empty_like(squares)
    _correlate(family, squares.reshape(-1), slopes.reshape(-1))
    return slopes
