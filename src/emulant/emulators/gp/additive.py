"""The orthogonal additive kernel (Lu et al. 2022; Gómez-Guillén et al. 2023)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import StrEnum, auto

import numpy as np
from scipy import special

from emulant.arrays import Array, map_rows
from emulant.codec import stored
from emulant.designs.filling import sobol_points
from emulant.emulators.gp.kernels import Hyperprior, Kernel, Pullback
from emulant.emulators.gp.noise import Noise, constant_noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.trend import CONSTANT
from emulant.emulators.gp.tuning import tune
from emulant.emulators.point_stats import PointStats

_NORMAL_SD = 12**-0.5  # The normal measure has the unit interval's mean and variance.


@stored("Measure")
class Measure(StrEnum):
    UNIFORM = auto()
    NORMAL = auto()


@stored("Additive")
class Additive(Kernel):
    """Σⱼ weightⱼ eⱼ(k₁, …, k_d), where eⱼ sums the products of j one-input kernels.

    Each kₖ is a squared exponential whose draws average zero under `measure`, so the terms are the
    ANOVA decomposition. `theta` is d log lengths, d log amplitudes for the inputs, and the log
    weights of orders 2 and up; order 0 is the constant trend.
    """

    measure: Measure = Measure.UNIFORM

    @property
    def weights(self) -> Array:
        return np.exp(np.append(0, self.theta[2 * len(self.axes) :]))

    def hyperprior(self) -> Hyperprior:
        count = len(self.axes)
        lengths = Hyperprior.iid(count, -0.7, 1, -4, 2)
        amplitudes = Hyperprior.iid(count, 0, 3, -16, 8)
        return lengths.join(amplitudes).join(Hyperprior.iid(len(self.weights) - 1, -1.5, 3, -16, 6))

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        sums = self.orders(x[:, None], x[None])
        out[:] = self._total(sums)

        def pullback(lower: Array) -> Array:
            weights = np.tril(lower) + np.tril(lower, -1).T
            by_length, by_amplitude = np.empty((2, len(self.axes)))
            for k in range(len(self.axes)):
                factor, slope = self._factor(k, x[:, None], x[None], slope=True)
                by_factor = weights * self.cofactor(factor, sums)
                by_length[k] = np.vdot(by_factor, slope)
                by_amplitude[k] = np.vdot(by_factor, factor)
            by_order = self.weights * [np.vdot(weights, each) for each in sums]
            return np.concatenate([by_length, by_amplitude, by_order[1:]])

        return pullback

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        return lambda new: self._total(self.orders(new[:, None], x[None]))

    def diagonal(self, x: Array) -> Array:
        return self._total(self.orders(x, x))

    def factors(self, a: Array, b: Array) -> Iterator[Array]:
        return (self._factor(k, a, b)[0] for k in range(len(self.axes)))

    def orders(self, a: Array, b: Array) -> list[Array]:
        return _symmetric_sums(self.factors(a, b), len(self.weights))

    def cofactor(self, factor: Array, sums: list[Array]) -> Array:
        """What multiplies one factor, from eⱼ = eⱼ(others) + factor × eⱼ₋₁(others)."""
        others = total = np.ones_like(factor)
        for weight, below in zip(self.weights[1:], sums, strict=False):
            others = below - factor * others
            total = total + weight * others
        return total

    def _total(self, sums: list[Array]) -> Array:
        return np.tensordot(self.weights, sums, 1)

    def _factor(self, k: int, a: Array, b: Array, slope: bool = False) -> tuple[Array, Array]:
        """kₖ(a, b), and if asked its slope in the log length."""
        a = a[..., self.axes[k]]
        b = b[..., self.axes[k]]
        length = self.lengths[k]
        amplitude = np.exp(self.theta[len(self.axes) + k])
        square = ((a - b) / length) ** 2
        plain = np.exp(-np.minimum(square / 2, 230))
        mean_a, rate_a = self._mean(a, length)
        mean_b, rate_b = self._mean(b, length)
        factor = amplitude * (plain - mean_a * mean_b)
        if not slope:
            return factor, factor
        return factor, amplitude * (plain * square - rate_a * mean_b - mean_a * rate_b)

    def _mean(self, x: Array, length: float) -> tuple[Array, Array]:
        """∫k(x, s) ds / √∬k under the measure, and its slope in the log length."""
        if self.measure == Measure.NORMAL:
            wide, wider = length**2 + _NORMAL_SD**2, length**2 + 2 * _NORMAL_SD**2
            value = np.sqrt(length * np.sqrt(wider) / wide) * np.exp(-((x - 0.5) ** 2) / (2 * wide))
            rate = 0.5 + length**2 * (0.5 / wider - 1 / wide + (x - 0.5) ** 2 / wide**2)
            return value, value * rate
        root, area = length * np.sqrt(2), length * np.sqrt(np.pi / 2)
        once = area * (special.erf((1 - x) / root) + special.erf(x / root))
        left = x * np.exp(-((x / root) ** 2))
        right = (1 - x) * np.exp(-(((1 - x) / root) ** 2))
        once_rate = once - right - left
        tail = 2 * length**2 * np.expm1(-1 / root**2)
        twice = 2 * area * special.erf(1 / root) + tail
        rate = once_rate - once * (twice + tail) / (2 * twice)
        return once / np.sqrt(twice), rate / np.sqrt(twice)


def _symmetric_sums(factors: Iterator[Array], order: int) -> list[Array]:
    """e₁ … e_order, a factor at a time: as cheap as Newton–Girard, without its cancellation."""
    sums: list[Array] = []
    for factor in factors:
        sums = sums or [np.zeros_like(factor) for _ in range(order)]
        for j in range(order - 1, 0, -1):
            sums[j] += factor * sums[j - 1]
        sums[0] += factor
    return sums


def fit_additive(
    data: PointStats, noise: Noise | None, order: int, measure: Measure, staged: bool, priors: bool
) -> Process:
    count = data.x.shape[1]
    orders = np.full(min(order, count) - 1, -1.5)
    theta = np.r_[np.full(count, -0.5), np.zeros(count), orders]
    kernel = Additive(np.arange(count), theta.copy(), measure)
    if not staged:
        return tune(data, kernel, CONSTANT, noise, warm=False, priors=priors, min_gain=0.1)
    # Gómez-Guillén et al., §3.3: each length from its input alone, and then the orders' weights.
    for k in range(count):
        alone = Additive(np.array([k]), np.array([-0.5, 0]), measure)
        tuned = tune(data, alone, CONSTANT, constant_noise(), warm=False, priors=priors)
        theta[k] = tuned.kernel.theta[0]
    free = np.arange(len(theta) + bool(noise)) >= 2 * count
    kernel = replace(kernel, theta=theta)
    return tune(data, kernel, CONSTANT, noise, warm=True, priors=priors, free=free)


def variance_explained(process: Process) -> tuple[Array, Array, Array]:
    """Shares of the fitted mean's variance: by input alone, by input in all its terms, by order.

    The terms are orthogonal, so each share is a mean square, taken here by quasi-Monte Carlo.
    """
    kernel = process.kernel
    x = process.data.x
    alpha = process.solution.alpha
    assert isinstance(kernel, Additive)
    points = sobol_points(4096, x.shape[1], np.random.default_rng(0))
    if kernel.measure == Measure.NORMAL:
        points = 0.5 + _NORMAL_SD * special.ndtri(points)

    def terms(points: Array) -> Array:
        sums = kernel.orders(points[:, None], x[None])
        alone = []
        involved = []
        for factor in kernel.factors(points[:, None], x[None]):
            alone.append(factor @ alpha)
            involved.append((factor * kernel.cofactor(factor, sums)) @ alpha)
        by_order = kernel.weights[:, None] * (np.array(sums) @ alpha)
        return np.transpose([*alone, *involved, *by_order])

    squares = (map_rows(terms, points, 256) ** 2).mean(axis=0)
    alone, involved, orders = np.split(squares, [x.shape[1], 2 * x.shape[1]])
    total = max(orders.sum(), 1e-300)
    return alone / total, involved / total, orders / total
