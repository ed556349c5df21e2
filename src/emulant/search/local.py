"""A model of many outputs near one point, cheap enough to be made afresh for every run.

It is a Gaussian process that passes through that point, with one kernel for all the outputs. Runs
count for less the further off they are, so it serves at any scale and no wild run can bend it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from emulant.arrays import Array

_MOST_RUNS = 60  # in a model, beyond two for each input
_LENGTHS = (0.3, 0.7, 1.5, 3.5)  # as shares of the ranges; the likeliest is used
_FAR_NOISE = 0.01  # A run's variance is this times the sixth power of its distance, in lengths.


@dataclass(frozen=True)
class LocalModel:
    centre: Array
    scales: Array  # by input: the reciprocal of its length
    points: Array  # scaled, and about the centre
    factor: Array  # Cholesky's, of their covariance
    weights: Array  # (points, outputs)
    level: Array  # the outputs at the centre
    logged: Array  # by output: whether its log is what is modelled
    fit: float = 0.0  # the log likelihood

    def __call__(self, unit: Array) -> Array:
        change = _covariance((unit - self.centre) * self.scales, self.points) @ self.weights
        return np.where(self.logged, self.level * np.exp(change.clip(-50, 50)), self.level + change)

    def doubt(self, unit: Array) -> Array:
        """The share of the prior variance that the runs leave at each point."""
        z = (unit - self.centre) * self.scales
        white = linalg.solve_triangular(self.factor, _covariance(z, self.points).T, lower=True)
        return 1 - (white**2).sum(axis=0) / (_covariance(z, z).diagonal() + 1e-300)


def _covariance(a: Array, b: Array) -> Array:
    """A squared exponential, given its value at the origin."""
    heights = np.exp(-np.vecdot(a, a) / 2)[:, None] * np.exp(-np.vecdot(b, b) / 2)
    products = a @ b.T
    near = heights * np.expm1(np.minimum(products, 1))  # which keeps its digits near the origin
    return np.where(products < 1, near, np.exp(-cdist(a, b, "sqeuclidean") / 2) - heights)


def fit_local(x: Array, y: Array, row: int, sizes: Array) -> LocalModel:
    """Round `x[row]`. `sizes` is the change in each output that matters."""
    dimension = x.shape[1]
    most = min(max((dimension + 1) * (dimension + 2), 30), _MOST_RUNS + 2 * dimension)
    gaps = ((x - x[row]) ** 2).sum(axis=1)
    rows = np.argsort(gaps, kind="stable")[np.sum(gaps == 0) :][:most]
    positive = (y[rows] > 0).all(axis=0) & (y[row] > 0)

    def likeliest(shape: Array) -> LocalModel:
        fits = (
            _condition(x[rows], y[rows], x[row], y[row], positive, shape / length)
            for length in _LENGTHS
        )
        return max(fits, key=lambda model: model.fit)

    model = likeliest(np.ones(dimension))
    # An input to which the outputs are sensitive is likely also to bend them.
    steps = x[row] + 1e-4 * np.eye(dimension)
    effects = np.linalg.norm((model(steps) - y[row]) / sizes, axis=1) ** 0.5 + 1e-100
    shape = np.maximum(effects / effects.mean(), 0.3)
    return max(model, likeliest(shape), key=lambda each: each.fit)


def _condition(
    x: Array, y: Array, centre: Array, level: Array, positive: Array, scales: Array
) -> LocalModel:
    z = (x - centre) * scales
    matrix = _covariance(z, z)
    squares = np.vecdot(z, z)
    matrix += np.diag(_FAR_NOISE * squares**3 + 1e-9 * squares + 1e-18)
    factor = linalg.cholesky(matrix, lower=True)
    with np.errstate(over="ignore"):
        logs = np.log((np.where(positive, y, 1) / np.where(positive, level, 1)).clip(1e-300, 1e300))
    white = linalg.solve_triangular(factor, np.hstack([y - level, logs]), lower=True)
    # Each output has its own variance, and takes the log if that makes its runs likelier.
    plain, logged = np.split(-len(x) / 2 * np.log((white**2).mean(axis=0) + 1e-300), 2)
    logged = np.where(positive, logged - np.log(np.where(positive, y, 1)).sum(axis=0), -np.inf)
    varies = np.ptp(np.vstack([y, level]), axis=0) > 0
    take = logged > plain
    fit = np.sum((np.maximum(plain, logged) - np.log(factor.diagonal()).sum())[varies])
    white = np.where(take, *np.hsplit(white, 2)[::-1])
    weights = linalg.solve_triangular(factor.T, white)
    return LocalModel(centre, scales, z, factor, weights, level, take, float(fit))
