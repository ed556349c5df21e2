"""One Gaussian process for all the outputs, round the runs that fit best.

It has a linear trend and a length for each input. A run is given noise in proportion to the square
of its shortfall from the posterior, so poor runs keep the emulator from inventing fits where they
lie, and cannot bend it where it matters.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.gp.kernels import Kernel, Pullback, stationary_kernel
from emulant.emulators.links import Links

# Normal priors on the logs of the trend's variance, the nugget, and the noise of poor runs.
_MEANS, _SD, _BOUNDS = (0, -14, -8), 4, [(-8, 8), (-22, 0), (-22, 4)]
_WEIGHT = 5  # In tuning, the outputs count as so many independent ones.


@stored("LocalEmulator")
class LocalEmulator:
    links: Links
    centre: Array  # of the inputs, which are then divided by `scale`
    scale: float
    kernel: Kernel
    trend: float  # the variance of the linear trend, over that of the process
    x: Array
    level: Array  # of the outputs, under their links
    weights: Array  # (runs, outputs)
    errors: Array  # by output: the usual leave-one-out error of the good runs, in natural units

    def __call__(self, features: Array) -> Array:
        x = (features - self.centre) / self.scale
        covariance = self._cross(x) + self.trend * (1 + x @ self.x.T)
        return self.links.inverse(self.level + covariance @ self.weights)

    @functools.cached_property
    def _cross(self) -> Callable[[Array], Array]:
        return self.kernel.cross_covariance(self.x)


def fit_local_emulator(
    features: Array, outputs: Array, shortfall: Array, widths: Array, series: Array, kernel: str
) -> LocalEmulator:
    """`widths` is each output's error that matters. A series is logged if that predicts better."""
    share = 1 / (1 + shortfall**2)
    share /= share.sum()
    centre = share @ features
    scale = float(np.sqrt(12 * np.mean(share @ (features - centre) ** 2))) or 1.0
    x = (features - centre) / scale
    typical = outputs[shortfall.argmin()]
    positive = (np.bincount(series, outputs.min(axis=0) < 0) == 0)[series]

    def links_of(logged: Array) -> Links:
        return Links(np.where(logged, "log", "none"), widths / 1_000)

    def tuned(links: Links) -> tuple[Kernel, float, Array]:
        latent = links.forward(outputs)
        white = (latent - share @ latent) / (links.slope(typical) * widths)
        return _tune(kernel, x, white, shortfall)

    def conditioned(links: Links, kernel: Kernel, trend: float, inverse: Array) -> LocalEmulator:
        latent = links.forward(outputs)
        weights = inverse @ (latent - share @ latent)
        held_out = links.inverse(latent - weights / inverse.diagonal()[:, None])
        errors = np.sqrt(share @ np.minimum(np.abs(held_out - outputs), 1e100) ** 2)
        return LocalEmulator(
            links, centre, scale, kernel, trend, x, share @ latent, weights, errors
        )

    def logged_if_better(pilot: tuple[Kernel, float, Array]) -> Array:
        rivals = [conditioned(links_of(each), *pilot) for each in (positive, positive & False)]
        logged, plain = (np.bincount(series, (each.errors / widths) ** 2) for each in rivals)
        return positive & (logged < plain)[series]

    pilot = tuned(links_of(positive))
    logged = logged_if_better(pilot)
    final = pilot if np.array_equal(logged, positive) else tuned(links_of(logged))
    return conditioned(links_of(logged), *final)


def _tune(name: str, x: Array, y: Array, shortfall: Array) -> tuple[Kernel, float, Array]:
    """The likeliest kernel and trend, and the inverse of the runs' covariance under them."""
    count, size = x.shape
    start = stationary_kernel(name, np.arange(size), np.full(size, np.log(size) / 2 + 0.5))
    prior = start.hyperprior()
    own = len(start.theta)
    means, sds = np.r_[start.theta, _MEANS], np.r_[prior.sd, [_SD] * 3]
    linear = 1 + x @ x.T
    if y.shape[1] > count:  # Only y yᵀ matters.
        y = linalg.qr(y.T, mode="economic")[1].T

    def inverted(theta: Array) -> tuple[Array, float, Pullback]:
        matrix, scratch = np.zeros((2, count, count))
        pullback = replace(start, theta=theta[:own]).gram(x, matrix, scratch)
        trend, nugget, poor = np.exp(theta[own:])
        matrix += trend * linear + np.diag(nugget + 1e-13 * trend + poor * shortfall**2)
        factor = linalg.cholesky(matrix, lower=True)
        inverse = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
        return inverse + np.tril(inverse, -1).T, np.log(factor.diagonal()).sum(), pullback

    def loss(theta: Array) -> tuple[float, Array]:
        try:
            inverse, log_root, pullback = inverted(theta)
        except np.linalg.LinAlgError:
            return 1e6, np.zeros(len(theta))
        alpha = inverse @ y
        z = (theta - means) / sds
        squares = abs(np.vdot(alpha, y)) + 1e-100
        weights = inverse - count * alpha @ alpha.T / squares
        by_term = np.vdot(weights, linear), weights.trace(), weights.diagonal() @ shortfall**2
        slopes = np.r_[pullback(weights.copy()), np.exp(theta[own:]) * by_term] / 2
        value = count * np.log(squares) / 2 + log_root + z @ z / 2 / _WEIGHT
        return value / count, (slopes + z / sds / _WEIGHT) / count

    bounds = [*zip(prior.low, prior.high, strict=True), *_BOUNDS]
    options = {"maxfun": 40, "ftol": 1e-4}
    theta = optimize.minimize(loss, means, jac=True, bounds=bounds, options=options).x
    return replace(start, theta=theta[:own]), float(np.exp(theta[own])), inverted(theta)[0]
