"""The log evidence: the log density of the data, with the parameters averaged over their prior."""

import numpy as np
from scipy import optimize, special

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.problem.space import Space
from emulant.sampling.mcmc import Density
from emulant.sampling.mixture import Mixture

_PROPOSED, _TRIED = 4_000, 100_000  # draws of the bridge's other side, and of the prior


@stored("LogEvidence")
class Evidence:
    value: float
    se: float  # NaN if no fresh runs have measured the emulator's error


def log_evidence(
    space: Space, log_density: Density, draws: Array, near: Mixture, errors: Array, rng: Rng
) -> Evidence:
    """Under the emulator, and then reweighted by real runs.

    `log_density` lacks the constant of the standard normal prior. `near` resembles the posterior,
    and was not fitted to these draws. `errors` are real less emulated log likelihoods at draws.
    """

    def log_ratio(points: Array) -> Array:
        return log_density(points) - near.log_density(points)

    value, variance = _bridge(log_ratio(draws), log_ratio(near.draw(_PROPOSED, rng)))
    value -= draws.shape[1] * np.log(2 * np.pi) / 2
    if space.constraints:  # The prior is that which meets them.
        size = min(_TRIED, 100 * _TRIED // space.dimension)
        met = space.violation(space.prior.unit(rng.standard_normal((size, space.dimension)))) <= 0
        hits = met.sum() or np.nan
        value = value - np.log(hits / size)
        variance = variance + (1 - hits / size) / hits
    if np.isfinite(errors).sum() < 2:
        return Evidence(float(value), np.nan)
    value += special.logsumexp(errors) - np.log(len(errors))
    variance += len(errors) * special.softmax(errors).var(ddof=1)
    return Evidence(float(value), float(np.sqrt(variance)))


def _bridge(at_draws: Array, at_proposed: Array) -> tuple[float, float]:
    """Meng and Wong's (1996) estimate, and its variance by Frühwirth-Schnatter (2004)."""
    odds = np.log(len(at_draws) / len(at_proposed))

    def shares(value: float) -> tuple[Array, Array]:
        return special.expit(value - at_draws - odds), special.expit(at_proposed + odds - value)

    def imbalance(value: float) -> float:
        first, second = shares(value)
        return float(first.sum() - second.sum())

    middle = np.median(at_draws)
    value = optimize.brentq(imbalance, middle - 1e4, middle + 1e4)
    with np.errstate(all="ignore"):
        return value, sum(each.var() / each.mean() ** 2 / len(each) for each in shares(value))
