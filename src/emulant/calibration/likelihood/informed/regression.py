"""One Gaussian process for all the outputs, for more inputs than could each have a length.

Its inputs are the parameters themselves and not their independent scores, so it looks first along
the directions in which the prior lets them vary together.
"""

import numpy as np
from scipy import linalg, optimize

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.links import Links

# Logs of the variances of the linear, quadratic and smooth parts, a nugget, and poor runs' noise.
_START, _BOUNDS = np.array([0.0, -3, -3, -8, -10]), (-20, 6)


@stored("Regression")
class Regression:
    links: Links
    centre: Array  # of the inputs, which are then divided by `scale`
    scale: float
    variances: Array  # of the linear, quadratic and smooth parts
    x: Array
    level: Array  # of the outputs, under their links
    weights: Array  # (runs, outputs)
    held_out: Array  # each run's error under the links, when it is left out

    def __call__(self, features: Array) -> Array:
        return self.links.inverse(self.latent(features))

    def latent(self, features: Array) -> Array:
        linear, quadratic, smooth = self.variances
        products, nearness = _kernels((features - self.centre) / self.scale, self.x)
        covariance = linear + products * (linear + quadratic * products) + smooth * nearness
        return self.level + covariance @ self.weights

    def pull_back(self, features: Array, slopes: Array) -> Array:
        """From a function's slopes along the latent outputs to those along the features."""
        linear, quadratic, smooth = self.variances
        x = (features - self.centre) / self.scale
        by_run = slopes @ self.weights.T
        products, nearness = _kernels(x, self.x)
        pulls = by_run * nearness * (smooth / 4)
        found = (by_run * (linear + 2 * quadratic * products) + pulls) @ self.x
        return (found - x * pulls.sum(axis=1, keepdims=True)) / self.scale


def _kernels(a: Array, b: Array) -> tuple[Array, Array]:
    """Inner products, and a squared exponential whose length is twice the cloud's radius."""
    products = a @ b.T
    return products, np.exp(products / 4 - np.vecdot(a, a)[:, None] / 8 - np.vecdot(b, b) / 8)


def fit_regression(
    features: Array, outputs: Array, shortfall: Array, widths: Array, series: Array
) -> Regression:
    """As `fit_local_emulator`: poor runs are noisy, and a series is logged if that is better."""
    share = 1 / (1 + shortfall**2)
    share /= share.sum()
    centre = share @ features
    scale = float(np.sqrt(share @ np.sum((features - centre) ** 2, axis=1))) or 1.0
    x = (features - centre) / scale
    typical = np.median(outputs[shortfall == 0], axis=0)
    products, nearness = _kernels(x, x)
    parts = [1 + products, products**2, nearness, np.ones(len(x)), shortfall**2]

    def fitted(logged: Array, tuned: tuple[Array, Array] | None) -> tuple[Regression, Array]:
        links = Links(np.where(logged, "log", "none"), widths / 1_000)
        level = share @ links.forward(outputs)
        latent = links.forward(outputs) - level
        variances, inverse = tuned or _tune(parts, latent / (links.slope(typical) * widths))
        weights = inverse @ latent
        held_out = weights / inverse.diagonal()[:, None]
        return Regression(links, centre, scale, variances[:3], x, level, weights, held_out), inverse

    def loss(found: Regression) -> Array:
        predicted = found.links.inverse(found.links.forward(outputs) - found.held_out)
        return np.bincount(series, share @ np.abs(predicted - outputs) / widths)[series]

    positive = (np.bincount(series, outputs.min(axis=0) < 0) == 0)[series]
    pilot, inverse = fitted(positive, None)
    logged = positive & (
        loss(pilot) < loss(fitted(positive & False, (pilot.variances, inverse))[0])
    )
    return pilot if np.array_equal(logged, positive) else fitted(logged, None)[0]


def _tune(parts: list[Array], y: Array) -> tuple[Array, Array]:
    """The likeliest variances of these matrices and diagonals, and the inverse of their sum."""
    count = len(y)
    if y.shape[1] > count:  # Only y yᵀ matters.
        y = linalg.qr(y.T, mode="economic")[1].T

    def inverted(theta: Array) -> tuple[Array, float]:
        terms = [variance * part for variance, part in zip(np.exp(theta), parts, strict=True)]
        matrix = terms[0] + terms[1] + terms[2]
        matrix += np.diag(terms[3] + terms[4] + 1e-11 * matrix.diagonal())
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        inverse = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
        return inverse + np.tril(inverse, -1).T, np.log(factor.diagonal()).sum()

    def loss(theta: Array) -> tuple[float, Array]:
        inverse, log_root = inverted(theta)
        alpha = inverse @ y
        squares = abs(np.vdot(alpha, y)) + 1e-100
        weights = inverse - count * alpha @ alpha.T / squares
        slopes = [np.vdot(weights if p.ndim > 1 else weights.diagonal(), p) for p in parts]
        return np.log(squares) / 2 + log_root / count, np.exp(theta) * slopes / 2 / count

    options = {"maxfun": 15, "ftol": 1e-4}
    theta = optimize.minimize(loss, _START, jac=True, bounds=[_BOUNDS] * 5, options=options).x
    return np.exp(theta), inverted(theta)[0]
