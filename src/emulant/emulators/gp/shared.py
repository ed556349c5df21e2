"""Several outputs under one kernel, so that one factorisation serves all (Gu and Berger 2016).

The factorisation is into eigenvectors, which lets each output have a noise of its own at no further
cost. An output that is all noise is then smoothed flat, while a clear one is followed closely.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from emulant.arrays import Array, blocks
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.gp.kernels import Kernel, Pullback, stationary_kernel
from emulant.emulators.model import Moments

_RATIOS = np.exp(np.arange(-25, 9, 0.25))  # of the noise to the process variance


@stored("SharedProcess")
class SharedProcess:
    """Arrays of moments are (points, outputs). Each output's variance and noise are profiled."""

    whitener: Array  # (1 + d, d): the inputs' centre, and then a matrix that decorrelates them
    kernel: Kernel
    x: Array
    count: Array  # of the runs at each point
    y: Array  # their means, which should be centred

    def moments(self, x: Array) -> Moments:
        solved = self._solved
        mean, variance = np.empty((2, len(x), self.y.shape[1]))
        for at in blocks(len(x), 256):
            cross = self._cross(whiten(self.whitener, x[at])) + 1
            mean[at] = cross @ solved.alpha
            variance[at] = 2 - (cross @ solved.leading) ** 2 @ solved.leading_precision
        variance = solved.variance * np.maximum(variance, 1e-14)
        return Moments(mean, variance, np.broadcast_to(solved.noise, mean.shape))

    def mean(self, x: Array) -> Array:
        return (self._cross(whiten(self.whitener, x)) + 1) @ self._solved.alpha

    def covariance(self, a: Array, b: Array, weights: Array) -> Array:
        """Of the sum of the outputs with these weights."""
        solved = self._solved
        a, b = (whiten(self.whitener, each) for each in (a, b))
        left, right = ((self._cross(each) + 1) @ solved.leading for each in (a, b))
        shares = weights**2 * solved.variance
        prior = shares.sum() * (self.kernel.cross_covariance(b)(a) + 1)
        return prior - left * (solved.leading_precision @ shares) @ right.T

    def leave_one_out(self) -> Moments:
        solved = self._solved
        count = self.count[:, None]
        precision = count * (self.spectrum[1] ** 2 @ solved.precision)
        variance = np.maximum(solved.variance / precision - solved.noise / count, 0)
        mean = self.y - solved.alpha / precision
        return Moments(mean, variance, np.broadcast_to(solved.noise, mean.shape))

    @property
    def noise(self) -> Array:
        return self._solved.noise

    @property
    def loss(self) -> float:
        """Minus the log marginal likelihood of the outputs that tuned the kernel."""
        return float(self._solved.loss[: constants.TUNED_OUTPUTS].sum())

    def nearest(self, x: Array, count: int) -> Array:
        """For each row, the training points that the kernel most ties it to."""
        return np.argsort(-self._cross(whiten(self.whitener, x)), axis=1)[:, :count]

    def with_outputs(self, y: Array) -> "SharedProcess":
        """The same kernel at the same points, which are not factorised again."""
        other = replace(self, y=y)
        vars(other)["spectrum"] = self.spectrum
        return other

    @functools.cached_property
    def spectrum(self) -> tuple[Array, Array]:
        return _spectrum(self.kernel, whiten(self.whitener, self.x), self.count)[:2]

    @functools.cached_property
    def _solved(self) -> "_Solved":
        return _Solved(*self.spectrum, self.count, self.y)

    @functools.cached_property
    def _cross(self) -> Callable[[Array], Array]:
        return self.kernel.cross_covariance(whiten(self.whitener, self.x))


class _Solved:
    def __init__(self, values: Array, vectors: Array, count: Array, y: Array) -> None:
        roots = np.sqrt(count)[:, None]
        projected = vectors.T @ (roots * y)
        grid = values + _RATIOS[:, None]
        variances = (1 / grid) @ projected**2 / len(y) + 1e-100
        losses = len(y) * np.log(variances) + np.log(grid).sum(axis=1, keepdims=True)
        best = losses.argmin(axis=0), np.arange(y.shape[1])
        self.ratios = _RATIOS[best[0]]
        self.variance = variances[best]
        self.loss = losses[best] / 2
        self.noise = self.ratios * self.variance
        self.precision = 1 / (values[:, None] + self.ratios)
        self.alpha = roots * (vectors @ (self.precision * projected))
        # Eigenvalues far below every noise explain nothing, and are most of the work.
        kept = values > 0.01 * self.ratios.min(initial=np.inf)
        self.leading, self.leading_precision = roots * vectors[:, kept], self.precision[kept]


def whiten(whitener: Array, x: Array) -> Array:
    return 0.5 + (x - whitener[0]) @ whitener[1:]


def _spectrum(kernel: Kernel, x: Array, count: Array) -> tuple[Array, Array, Pullback]:
    """Of the correlations, plus one for an unknown level, weighted by the runs at each point."""
    matrix, scratch = np.zeros((2, len(x), len(x)))
    pullback = kernel.gram(x, matrix, scratch)
    values, vectors = np.linalg.eigh((matrix + 1) * np.sqrt(np.outer(count, count)))
    return np.maximum(values, 0), vectors, pullback


def fit_shared(
    x: Array, y: Array, count: Array, kernel: str, start: Array | None = None
) -> SharedProcess:
    """The first outputs should be those that matter most, since they alone tune the kernel."""
    sd = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
    dimension = x.shape[1]
    z = (x - x.mean(axis=0)) / sd
    # Runs crowd along ridges. The symmetric root spreads them, and turns each axis least.
    values, vectors = np.linalg.eigh(z.T @ z / len(x))
    matrix = (vectors / np.sqrt(values + 1e-3)) @ vectors.T / sd[:, None]
    whitener = np.vstack([x.mean(axis=0), matrix / np.sqrt(12)])  # as wide as the unit cube
    rows = np.random.default_rng(0).permutation(len(x))[: constants.MAX_SHARED_TUNED]
    lengths = np.full(dimension, np.log(dimension) / 2) if start is None else start[:dimension]
    first = stationary_kernel(kernel, np.arange(dimension), lengths)
    tuned = _tune(first, whiten(whitener, x[rows]), y[rows, : constants.TUNED_OUTPUTS], count[rows])
    return SharedProcess(whitener, tuned, x, count, y)


def _tune(start: Kernel, x: Array, y: Array, count: Array) -> Kernel:
    prior = start.hyperprior()
    unit = len(x) * np.sqrt(y.shape[1])
    history = list[float]()

    def loss(theta: Array) -> tuple[float, Array]:
        values, vectors, pullback = _spectrum(replace(start, theta=theta), x, count)
        solved = _Solved(values, vectors, count, y)
        z = (theta - prior.mean) / prior.sd
        inverse = np.sqrt(count)[:, None] * vectors * np.sqrt(solved.precision.sum(axis=1))
        fitted = solved.alpha / np.sqrt(solved.variance)
        slopes = pullback(inverse @ inverse.T - fitted @ fitted.T) / 2 + z / prior.sd
        return (solved.loss.sum() + z @ z / 2) / unit, slopes / unit

    def check(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun * unit)
        if len(history) > 3 and history[-3] - history[-1] < constants.SHARED_GAIN:
            raise StopIteration

    bounds = optimize.Bounds(prior.low, prior.high)
    options = {"maxfun": 40, "maxls": 4}
    found = optimize.minimize(
        loss, start.theta, jac=True, bounds=bounds, callback=check, options=options
    )
    return replace(start, theta=found.x)
