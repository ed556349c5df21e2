"""Error bars matched to cross-validated errors, in width and in the weight of their tails."""

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.model import Moments


@stored("Widening", df="freedom")
class Inflation:
    """Factors on the two variances, and the degrees of freedom of the errors' Student t."""

    emulator: float = 1.0
    noise: float = 1.0
    df: float = 1e6

    def __call__(self, moments: Moments) -> Moments:
        return Moments(moments.mean, self.emulator * moments.variance, self.noise * moments.noise)

    def quantile(self, probability: float | Array) -> Array:
        """In standard deviations."""
        return special.stdtrit(self.df, probability) * np.sqrt(1 - 2 / self.df)

    def cdf(self, z: Array) -> Array:
        return special.stdtr(self.df, z / np.sqrt(1 - 2 / self.df))


def log_t(error: Array, variance: Array, df: float) -> Array:
    """The log density of a Student t that has the given variance."""
    square = variance * (df - 2)
    height = special.gammaln((df + 1) / 2) - special.gammaln(df / 2)
    return height - 0.5 * np.log(np.pi * square) - (df + 1) / 2 * np.log1p(error**2 / square)


def variance_factor(z: Array, df: float, weights: Array | None = None) -> float:
    """The variance of the Student t that fits `z` best, by expectation–maximisation."""
    square = z**2 + 1e-12
    scale = float(np.average(square, weights=weights))
    for _ in range(25):
        scale = np.average(square * (df + 1) / (df + square / scale), weights=weights)
    return float(scale * df / (df - 2))


def fit_tails(z: Array, weights: Array | None = None) -> tuple[float, float]:
    """The variance and degrees of freedom of standardised errors."""
    fits = [(variance_factor(z, df, weights), df) for df in constants.TAIL_DFS]
    return max(fits, key=lambda fit: np.average(log_t(z, np.array(fit[0]), fit[1]), 0, weights))


def emulator_factor(errors: Array, variance: Array, noise: Array) -> float:
    """The factor, at least 1, that the emulator's variance needs where the noise is known."""
    factors = np.exp(np.linspace(0, 9, 61))
    scores = log_t(errors, factors[:, None] * variance + noise, 8.0).sum(axis=1)
    return float(factors[np.argmax(scores - constants.INFLATION_PENALTY * np.log(factors))])
