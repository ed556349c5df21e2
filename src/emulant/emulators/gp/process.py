"""A Gaussian process conditioned on runs: immutable, and factorised once."""

import functools
from collections.abc import Callable
from dataclasses import field, replace

import numpy as np

from emulant.arrays import Array, blocks, one_blas_thread
from emulant.codec import stored
from emulant.emulators.gp import lapack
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
    solution: Solution = field(init=False, repr=False)
    cross: Callable[[Array], Array] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        x = self.data.x
        matrix = np.zeros((len(x), len(x)))
        with one_blas_thread():
            self.kernel.gram(x, matrix, np.empty_like(matrix))
            solution = solve(matrix, self.trend(x), self.data, self._own_ratio(), self.jitter)
        for row in range(len(x)):
            matrix[row, row + 1 :] = 0
        object.__setattr__(self, "solution", solution)
        object.__setattr__(self, "cross", self.kernel.cross_covariance(x))

    def mean(self, x: Array) -> Array:
        """The mean alone, which costs O(n) a point where the variance costs O(n²)."""
        mean = self.trend(x) @ self.solution.beta
        for at in blocks(len(x), max(16, 40_000 // len(self.data))):  # Stay in the L2 cache.
            mean[at] += self.cross(x[at]) @ self.solution.alpha
        return mean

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
        return replace(self, data=first).solution

    def _predict(self, x: Array, solution: Solution) -> Moments:
        basis = self.trend(x)
        mean, share = basis @ self.solution.beta, self.kernel.diagonal(x)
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
        by_trend = lapack.multiply(solution.inverse, solution.span.copy(), True)
        full = np.einsum("ij,ij->j", solution.inverse, solution.inverse)
        precision = np.maximum(full - np.einsum("pj,pj->j", by_trend, by_trend), 1e-12 * full)
        ratio = self._own_ratio()
        share = np.maximum(1 / precision - ratio / data.count, self.jitter)
        mean = data.mean - solution.alpha / precision
        return Moments(mean, solution.variance * share, solution.variance * ratio)

    def _own_ratio(self) -> Array:
        data = self.data
        return self.noise.ratio(data.x) * data.relative_noise if self.noise else np.zeros(len(data))
