"""The marginal likelihood and its gradient.

The means of the replicates are N(Hβ, σ²K), with K = C + diag(ratio / count + jitter). The trend's
weights β are integrated out under a flat prior and σ² is profiled out, which gives the restricted
likelihood. The scatter within replicates enters as in Binois, Gramacy and Ludkovski (2018).
If the noise variance is known, σ² is not profiled: it is that variance over the noise's ratio.
"""

from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array
from emulant.emulators.gp import lapack
from emulant.emulators.gp.kernels import Hyperprior, Kernel
from emulant.emulators.gp.noise import Noise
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
        v = lapack.multiply(self.inverse, cross)
        return v, basis @ self.r_inverse.T - v @ self.span.T


def solve(matrix: Array, basis: Array, data: PointStats, ratio: Array, jitter: float) -> Solution:
    """Factorise and solve, given C in the lower triangle of `matrix`, which is overwritten."""
    matrix.reshape(-1)[:: len(matrix) + 1] += ratio / data.count + jitter
    log_determinant = lapack.invert_factor(matrix)
    white = lapack.multiply(matrix, np.ascontiguousarray(np.vstack([basis.T, data.mean])))
    q, r = np.linalg.qr(white[:-1].T)
    r_inverse = np.linalg.inv(r.T)
    projection = white[-1] @ q
    residual = white[-1] - q @ projection
    squares, df = residual @ residual, data.count.sum() - basis.shape[1]
    log_determinant += 2 * np.log(np.abs(r.diagonal())).sum()
    if df + basis.shape[1] > len(data):
        squares += (data.squares / ratio).sum()
        log_determinant += (data.count - 1) @ np.log(ratio) + np.log(data.count).sum()
    variance = max(squares / df, 1e-26)  # The trend alone may fit to rounding error.
    misfit = df
    if data.known_noise:
        variance = data.known_noise * data.relative_noise[0] / ratio[0]
        misfit = squares / variance
    return Solution(
        inverse=matrix,
        span=np.ascontiguousarray(q.T),
        r_inverse=r_inverse,
        beta=projection @ r_inverse,
        alpha=lapack.multiply(matrix, residual[None], transpose=True)[0],
        variance=variance,
        df=df,
        misfit=misfit,
        log_likelihood=-0.5 * (df * np.log(2 * np.pi * variance) + misfit + log_determinant),
    )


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

    @property
    def hyperprior(self) -> Hyperprior:
        hyperprior = self.kernel.hyperprior()
        return hyperprior.join(self.noise.hyperprior()) if self.noise else hyperprior

    def at(self, theta: Array) -> tuple[Kernel, Noise | None]:
        first, rest = np.split(theta.copy(), [len(self.kernel.theta)])
        return replace(self.kernel, theta=first), self.noise and replace(self.noise, theta=rest)

    def __call__(self, theta: Array, gradient: bool = True) -> tuple[float, Array]:
        data, split = self.data, len(self.kernel.theta)
        kernel = replace(self.kernel, theta=theta[:split])
        pullback = kernel.gram(data.x, self._matrix, self._scratch)
        ratio = np.zeros(len(data))
        if self._design:
            matrix, offset = self._design
            ratio = data.relative_noise * np.exp(np.clip(matrix @ theta[split:] + offset, -60, 60))
        solution = solve(self._matrix, self.basis, data, ratio, self.jitter)
        if not gradient:
            return solution.log_likelihood, np.empty(0)

        # ∂ log L = −½ tr(W ∂K), with W = K⁻¹ − K⁻¹H(HᵀK⁻¹H)⁻¹HᵀK⁻¹ − ααᵀ/σ².
        weights = solution.inverse
        by_trend = lapack.multiply(weights, solution.span, transpose=True)
        lapack.square_factor(weights)
        by_data = solution.alpha / np.sqrt(solution.variance)
        lapack.subtract_squares(weights, np.vstack([by_trend, by_data]))
        slopes = pullback(weights)
        if self._design:
            by_ratio = weights.diagonal() * ratio / data.count + data.count - 1
            by_ratio -= data.squares / (ratio * solution.variance)
            slopes = np.append(slopes, by_ratio @ self._design[0])
            slopes[split] += solution.misfit - solution.df  # through σ², if the noise is known
        return solution.log_likelihood, -0.5 * slopes
