"""The chance of an event, by a Gaussian process on its log odds (Rasmussen and Williams, 3.4).

Unlike regression on the event itself, this tells one in a hundred from one in a million, as a
likelihood must.
"""

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.gp.shared import SharedProcess, fit_shared
from emulant.problem.space import Space


@stored("Logistic")
class Logistic:
    space: Space
    log_odds: SharedProcess
    threshold: float  # the chance above which a point is to be avoided

    def chance(self, unit: Array) -> Array:
        return special.expit(self.log_odds.mean(self.space.features(unit))[:, 0])

    def excess(self, unit: Array) -> Array:
        return self.chance(unit) - self.threshold


def fit_logistic(space: Space, unit: Array, shares: Array, threshold: float) -> Logistic | None:
    """`shares` is that of each point's runs in which the event happened; None if it never did."""
    known = np.flatnonzero(~np.isnan(shares))[-constants.MAX_LOGISTIC :]
    if not shares[known].any():
        return None
    x = space.features(unit[known])
    shares = shares[known]
    pilot = fit_shared(x, (shares - shares.mean())[:, None], np.ones(len(x)), "matern52")
    values, vectors = (each[..., -constants.LOGISTIC_RANK :] for each in pilot.spectrum)
    fits = [_laplace(size * vectors * np.sqrt(values), shares) for size in constants.LOGISTIC_SIZES]
    log_odds = max(fits, key=lambda fit: fit[0])[1]
    return Logistic(space, pilot.with_outputs(log_odds[:, None]), threshold)


def _laplace(basis: Array, shares: Array) -> tuple[float, Array]:
    """The log evidence, and the most likely log odds, where the weights are standard normal."""
    weights = np.zeros(basis.shape[1])
    for _ in range(25):
        chance = special.expit(basis @ weights)
        curvature = basis.T * (chance * (1 - chance)) @ basis + np.eye(len(weights))
        step = np.linalg.solve(curvature, basis.T @ (shares - chance) - weights)
        weights += step
        if np.abs(step).max() < 0.01:
            break
    log_odds = basis @ weights
    fit = shares @ log_odds - np.logaddexp(0, log_odds).sum()
    return fit - (weights @ weights + np.linalg.slogdet(curvature)[1]) / 2, log_odds
