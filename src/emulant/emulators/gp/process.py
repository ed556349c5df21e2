"""A Gaussian process conditioned on runs: immutable, and factorised when first used."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emulant.arrays import Array, blocks, one_blas_thread
from emulant.codec import stored
from emulant.emulators.gp import lapack, profiles
from emulant.emulators.gp.kernels import Kernel
from emulant.emulators.gp.likelihood import Solution, solve
from emulant.emulators.gp.noise import Noise
from emulant.emulators.gp.trend import Trend
from emulant.emulators.model import Model, Moments
from emulant.emulators.point_stats import PointStats

_BOUNDING_POINTS = 96


@stored("Process")
class Process(Model):
    data: PointStats
    kernel: Kernel
    trend: Trend
    noise: Noise | None  # None for a deterministic simulator
    jitter: float  # on the diagonal for numerical stability alone; relative to σ²
    leverage: Array | None = None  # by point: how far tuning on it flatters its held-out error

    @functools.cached_property
    def solution(self) -> Solution:
        """Raises LinAlgError if the covariance cannot be factorised."""
        x = self.data.x
        matrix = np.zeros((len(x), len(x)))
        with one_blas_thread():
            self.kernel.gram(x, matrix, np.empty_like(matrix))
            solution = solve(matrix, self.trend(x), self.data, self._own_ratio(), self.jitter)
        profiles.clear_upper(matrix)
        return solution

    @functools.cached_property
    def cross(self) -> Callable[[Array], Array]:
        return self.kernel.cross_covariance(self.data.x)

    @functools.cached_property
    def weights(self) -> tuple[Array, Array]:
        """Of the trend's terms, and of the correlations with the runs."""
        return self.solution.beta, self.solution.alpha

    def with_leverage(self, leverage: Array) -> "Process":
        other = replace(self, leverage=leverage)
        vars(other)["solution"] = self.solution
        return other

    def lightened(self) -> "Process":
        other = replace(self)
        if "solution" in vars(self) or "weights" in vars(self):
            vars(other)["weights"] = self.weights
        return other

    def mean(self, x: Array) -> Array:
        """The mean alone, which costs O(n) a point where the variance costs O(n²)."""
        beta = self.weights[0]
        return self._kernel_part(x) + (beta.sum() if self.trend.constant else self.trend(x) @ beta)

    @functools.cached_property
    def _kernel_part(self) -> Callable[[Array], Array]:
        return self.kernel.weighted_sum(self.data.x, self.weights[1])

    def slopes(self, x: Array, by_mean: Array, by_variance: Array) -> Array:
        beta, alpha = self.weights
        on_trend, on_cross = np.outer(by_mean, beta), np.outer(by_mean, alpha)
        if by_variance.any():
            solution = self.solution
            v, r = solution.whiten(self.cross(x), self.trend(x))
            scale = 2 * solution.variance * by_variance[:, None]
            on_cross -= scale * lapack.multiply(solution.inverse, v + r @ solution.span, True)
            on_trend += scale * (r @ solution.r_inverse)
        return self._input_slopes(x, on_cross) + self.trend.slopes(x, on_trend)

    @functools.cached_property
    def _input_slopes(self) -> Callable[[Array, Array], Array]:
        return self.kernel.input_slopes(self.data.x)

    def predict(self, x: Array) -> Moments:
        """Universal kriging (Rasmussen and Williams 2006, equations 2.41 and 2.42)."""
        return self._predict(x, self.solution)

    def predict_bounded(self, x: Array) -> Moments:
        """The exact mean, and for little more than its cost an upper bound on the variance.

        The bound is the variance given only the first few points, since more can only lower it.
        """
        return self._predict(x, self._partial)

    @functools.cached_property
    def _partial(self) -> Solution:
        first = self.data[: max(_BOUNDING_POINTS, 2 * len(self.trend))]
        estimable = np.linalg.matrix_rank(self.trend(first.x)) == len(self.trend)
        if len(first) == len(self.data) or not estimable:
            return self.solution
        return replace(self, data=first, leverage=None).solution

    def _predict(self, x: Array, solution: Solution) -> Moments:
        basis = self.trend(x)
        mean = basis @ self.solution.beta
        share = self.kernel.diagonal(x)
        for at in blocks(len(x), 512):
            cross = self.cross(x[at])
            mean[at] += cross @ self.solution.alpha
            v, r = solution.whiten(np.ascontiguousarray(cross[:, : len(solution.alpha)]), basis[at])
            share[at] += np.vecdot(r, r) - np.vecdot(v, v)
        variance = self.solution.variance * (np.maximum(share, 0) + self.jitter)
        return Moments(mean, variance, self.noise_variance(x))

    def noise_variance(self, x: Array) -> Array:
        return self.solution.variance * self.noise.ratio(x) if self.noise else np.zeros(len(x))

    def covariance(self, a: Array, b: Array) -> Array:
        v_a, r_a = self.solution.whiten(self.cross(a), self.trend(a))
        v_b, r_b = self.solution.whiten(self.cross(b), self.trend(b))
        share = self.kernel.cross_covariance(b)(a) - v_a @ v_b.T + r_a @ r_b.T
        return self.solution.variance * share

    def leave_one_out(self) -> Moments:
        """Each point predicted from the rest, with the trend refitted (Dubrule 1983)."""
        solution, data = self.solution, self.data
        precision = solution.precisions
        ratio = self._own_ratio()
        share = np.maximum(1 / precision - ratio / data.count, self.jitter)
        mean = data.mean - solution.alpha / precision
        return Moments(mean, solution.variance * share, solution.variance * ratio)

    def _own_ratio(self) -> Array:
        data = self.data
        return self.noise.ratio(data.x) * data.relative_noise if self.noise else np.zeros(len(data))
