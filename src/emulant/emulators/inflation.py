"""Error bars matched to cross-validated errors, in width and in the weight of their tails."""

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.model import Moments

_SCORES = np.linspace(-7, 7, 57)


@stored("Widening", df="freedom")
class Inflation:
    """Factors on the two variances, and the degrees of freedom of the errors' Student t."""

    emulator: float = 1.0
    noise: float = 1.0
    df: float = 1e6
    quantiles: Array | None = None  # of the noise, if they are not the t's, at even normal scores
    nugget: bool = False  # whether the model's noise is its own error, as runs repeat exactly

    def __call__(self, moments: Moments) -> Moments:
        variance = self.emulator * moments.variance
        noise = self.noise * moments.noise
        if self.nugget:
            return Moments(moments.mean, variance + noise, np.zeros_like(noise))
        return Moments(moments.mean, variance, noise)

    def quantile(self, probability: float | Array, share: float | Array = 0.0) -> Array:
        """In standard deviations, where noise has this share of the variance."""
        usual = special.stdtrit(self.df, probability) * np.sqrt(1 - 2 / self.df)
        if self.quantiles is None:
            return usual
        own = np.interp(special.ndtri(probability), _SCORES, self.quantiles)
        return share * own + (1 - share) * usual

    def cdf(self, z: Array, share: float | Array = 0.0) -> Array:
        if self.quantiles is None:
            return special.stdtr(self.df, z / np.sqrt(1 - 2 / self.df))
        low, high = np.full(z.shape, _SCORES[0]), np.full(z.shape, _SCORES[-1])
        for _ in range(16):
            middle = (low + high) / 2
            above = self.quantile(special.ndtr(middle), share) > z
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return special.ndtr((low + high) / 2)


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


def covering_variance(z: Array, df: float) -> float:
    """That at which a Student t's 95% interval would hold a new error 95% of the time, by ranks."""
    reach = np.quantile(np.abs(z), 0.95, method="weibull")
    return float((reach / Inflation(df=df).quantile(0.975)) ** 2)


def noise_quantiles(z: Array) -> Array:
    """Those of standardised noise, so far as there are enough runs, and a Student t's beyond."""
    shares = special.ndtr(_SCORES)
    usual = Inflation(df=min(fit_tails(z)[1], max(len(z) - 1, 3))).quantile(shares)
    beyond = len(z) * np.minimum(shares, 1 - shares)
    known = np.flatnonzero(beyond >= 1)
    gaps = np.quantile(z, shares[known], method="weibull") - usual[known]
    trust = beyond[known] / (beyond[known] + constants.QUANTILE_PRIOR)
    return np.sort(usual + np.interp(_SCORES, _SCORES[known], trust * gaps))


def emulator_factor(errors: Array, variance: Array, noise: Array) -> float:
    """The factor, at least 1, that the emulator's variance needs where the noise is known."""
    factors = np.exp(np.linspace(0, 9, 61))
    scores = log_t(errors, factors[:, None] * variance + noise, 8.0).sum(axis=1)
    return float(factors[np.argmax(scores - constants.INFLATION_PENALTY * np.log(factors))])
