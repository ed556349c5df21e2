"""The marginal likelihood and its gradient.

The means of the replicates are N(Hβ, σ²K), with K = C + diag(ratio / count + jitter). The trend's
weights β are integrated out under a flat prior and σ² is profiled out, which gives the restricted
likelihood. The scatter within replicates enters as in Binois, Gramacy and Ludkovski (2018).
If the noise variance is known, σ² is not profiled: it is that variance over the noise's ratio.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array
from emulant.compiling import compiled
from emulant.emulators.gp import lapack
from emulant.emulators.gp.kernels import Hyperprior, Kernel, Pullback
from emulant.emulators.gp.noise import Noise, bounded_exp
from emulant.emulators.gp.profiles import dot
from emulant.emulators.point_stats import PointStats


@dataclass(frozen=True)
class Solution:
    inverse: Array  # L⁻¹ in its lower triangle, where K = LLᵀ
    span: Array  # (p, n): orthonormal rows that span L⁻¹H
    r_inverse: Array  # (p, p): span = r_inverse (L⁻¹H)ᵀ
    beta: Array
    alpha: Array  # K⁻¹(y − Hβ)
    variance: float  # σ²
    df: float  # runs less trend terms
    misfit: float  # the residual sum of squares over σ², which is `df` where σ² is profiled
    log_likelihood: float

    def whiten(self, cross: Array, basis: Array) -> tuple[Array, Array]:
        """Rasmussen and Williams's v and whitened R (equation 2.42). `cross` is overwritten.

        The runs lower the variance by vᵀv, and doubt about the trend raises it by RᵀR.
        """
        v = lapack.multiply(self.inverse, cross, False)
        return v, basis @ self.r_inverse.T - v @ self.span.T

    def project(self, rows: Array) -> Array:
        """Each row times P, the precision that is left once the trend has been fitted."""
        white = lapack.multiply(self.inverse, np.array(rows, order="C"), False)
        return lapack.multiply(self.inverse, white - white @ self.span.T @ self.span, True)

    @functools.cached_property
    def precisions(self) -> Array:
        """The diagonal of P."""
        by_trend = lapack.multiply(self.inverse, self.span.copy(), True)
        full = np.einsum("ij,ij->j", self.inverse, self.inverse)
        return np.maximum(full - np.einsum("pj,pj->j", by_trend, by_trend), 1e-12 * full)


def solve(matrix: Array, basis: Array, data: PointStats, ratio: Array, jitter: float) -> Solution:
    """Factorise and solve, given C in the lower triangle of `matrix`, which is overwritten."""
    white = np.empty((basis.shape[1] + 1, len(data)))
    white[:-1] = basis.T
    white[-1] = data.mean
    mixing, log_determinant = _orthonormalise(matrix, ratio / data.count + jitter, white)
    squares = float(white[-1] @ white[-1])
    df = data.runs - basis.shape[1]
    if data.runs > len(data):
        squares += (data.squares / ratio).sum()
        log_determinant += (data.count - 1) @ np.log(ratio) + np.log(data.count).sum()
    variance = max(squares / df, 1e-26)  # The trend alone may fit to rounding error.
    misfit = df
    if data.known_noise:
        variance = data.known_noise * data.relative_noise[0] / ratio[0]
        misfit = squares / variance
    alpha = lapack.multiply(matrix, white[-1:], True)[0]
    value = -0.5 * (df * math.log(2 * math.pi * variance) + misfit + log_determinant)
    trend = white[:-1], mixing[:-1, :-1], -mixing[-1, :-1]
    return Solution(matrix, *trend, alpha, variance, df, misfit, value)


@compiled(fastmath={"contract", "reassoc"})
def _orthonormalise(matrix: Array, noise: Array, rows: Array) -> tuple[Array, float]:
    """Whiten the rows of H and then y, and take from each what those before it explain.

    All but the last are scaled to unit length. Returns the matrix that did so, and the log of
    |K| |HᵀK⁻¹H|. Gram–Schmidt is done twice over, which makes it as exact as QR.
    """
    for i in range(len(matrix)):
        matrix[i, i] += noise[i]
    log_determinant = lapack.invert_factor(matrix)
    mixing = np.eye(len(rows))
    lapack.multiply(matrix, rows, False)
    for k in range(len(rows)):
        for j in range(2 * k):
            share = dot(rows[j % k], rows[k])
            _add(rows[k], -share, rows[j % k])
            _add(mixing[k], -share, mixing[j % k])
        length = math.sqrt(dot(rows[k], rows[k])) if k < len(rows) - 1 else 1.0
        if not length > 0:
            raise np.linalg.LinAlgError("The trend's terms are not independent.")
        log_determinant += 2 * math.log(length)
        for row in (rows[k], mixing[k]):
            for i in range(len(row)):
                row[i] /= length
    return mixing, log_determinant


@compiled(fastmath={"contract"})
def _add(to: Array, factor: float, row: Array) -> None:
    for i in range(len(to)):
        to[i] += factor * row[i]


@dataclass(frozen=True)
class Expansion:
    """The log likelihood to second order in θ."""

    value: float
    gradient: Array
    curvature: Array  # minus the Hessian, roughly
    tangents: Array  # (θ, points): ∂K α
    tie: Array


class Likelihood:
    """The likelihood as a function of θ, the kernel's and the noise's hyperparameters end to end.

    It owns its n × n buffers, since fresh ones cost as much in page faults as the arithmetic.
    """

    def __init__(
        self, data: PointStats, basis: Array, kernel: Kernel, noise: Noise | None, jitter: float
    ) -> None:
        self.data, self.basis, self.jitter = data, basis, jitter
        self.kernel, self.noise = kernel, noise
        self._design = noise.design(data.x) if noise else None
        self._matrix, self._scratch = np.zeros((2, len(data), len(data)))

    @property
    def start(self) -> Array:
        return np.append(self.kernel.theta, self.noise.theta if self.noise else [])

    @functools.cached_property
    def hyperprior(self) -> Hyperprior:
        hyperprior = self.kernel.hyperprior()
        return hyperprior.join(self.noise.hyperprior()) if self.noise else hyperprior

    def at(self, theta: Array) -> tuple[Kernel, Noise | None]:
        first, rest = np.split(theta.copy(), [len(self.kernel.theta)])
        return replace(self.kernel, theta=first), self.noise and replace(self.noise, theta=rest)

    def value(self, theta: Array) -> float:
        return self._solve(theta)[0].log_likelihood

    def __call__(self, theta: Array) -> tuple[float, Array]:
        solution, pullback, ratio = self._solve(theta)
        return solution.log_likelihood, self._gradient(solution, pullback, ratio)

    def expand(self, theta: Array) -> Expansion:
        """With the average information (Gilmour, Thompson and Cullis 1995) for the curvature.

        It is half the Gram matrix of the vectors ∂K α, and so costs no further factorisation.
        """
        data = self.data
        split = len(self.kernel.theta)
        solution, pullback, ratio = self._solve(theta)
        alpha, variance = solution.alpha, solution.variance
        tangents = replace(self.kernel, theta=theta[:split]).tangents(data.x, self._scratch, alpha)
        if self._design:
            tangents = np.vstack([tangents, self._design[0].T * (ratio / data.count * alpha)])
        white = lapack.multiply(solution.inverse, tangents.copy(), False)
        white -= white @ solution.span.T @ solution.span
        information = white @ white.T / variance
        by_scale = tangents @ alpha / variance
        if self._design and data.scattered:
            weighted = self._design[0].T * (data.squares / (ratio * variance))
            information[split:, split:] += weighted @ self._design[0]
            by_scale[split:] += weighted.sum(axis=1)
        # log σ² is no parameter, but falls by `tie` for each step in θ.
        tie = by_scale / max(solution.misfit, 1e-300)
        if data.known_noise:
            tie = 1.0 * (np.arange(len(theta)) == split)
        cross = np.outer(by_scale - solution.misfit / 2 * tie, tie)
        curvature = (information - cross - cross.T) / 2
        gradient = self._gradient(solution, pullback, ratio)
        return Expansion(solution.log_likelihood, gradient, curvature, tangents, tie)

    def _solve(self, theta: Array) -> tuple[Solution, Pullback, Array]:
        data = self.data
        split = len(self.kernel.theta)
        kernel = replace(self.kernel, theta=theta[:split])
        pullback = kernel.gram(data.x, self._matrix, self._scratch)
        ratio = np.zeros(len(data))
        if self._design:
            matrix, offset = self._design
            ratio = data.relative_noise * bounded_exp(matrix @ theta[split:] + offset)
        return solve(self._matrix, self.basis, data, ratio, self.jitter), pullback, ratio

    def _gradient(self, solution: Solution, pullback: Pullback, ratio: Array) -> Array:
        """−½ tr(W ∂K), with W = K⁻¹ − K⁻¹H(HᵀK⁻¹H)⁻¹HᵀK⁻¹ − ααᵀ/σ². It spends the solution."""
        data = self.data
        split = len(self.kernel.theta)
        weights = solution.inverse
        rows = np.empty((len(solution.span) + 1, len(data)))
        rows[:-1] = lapack.multiply(weights, solution.span, True)
        rows[-1] = solution.alpha / math.sqrt(solution.variance)
        lapack.inverse_less_squares(weights, rows)
        slopes = pullback(weights)
        if self._design:
            by_ratio = weights.diagonal() * ratio / data.count + data.count - 1
            by_ratio -= data.squares / (ratio * solution.variance)
            slopes = np.concatenate([slopes, by_ratio @ self._design[0]])
            slopes[split] += solution.misfit - solution.df  # through σ², if the noise is known
        return -0.5 * slopes
