"""How often an emulator's errors would make the posterior's intervals miss."""

from collections.abc import Callable

import numpy as np
from scipy import special

from emulant.arrays import Array


def misses_by_linearising(
    mean: Callable[[Array], Array],
    truths: Array,
    errors: Array,
    claimed: Array,
    precision: Array,
    power: float,
) -> Array:
    """In closed form, where `mean` is linear round each truth and the data's errors are normal.

    `errors` are the held-out runs' from the emulator, and `claimed` their covariances. The data's
    own errors, which have this `precision`, are averaged over, so they add no chance to the check.
    """
    count, dimension = truths.shape
    sd = truths.std(axis=0) + 1e-12
    shifts = 0.01 * np.diag(sd)
    ends = [mean((truths[:, None] + side * shifts).reshape(-1, dimension)) for side in (1, -1)]
    slopes = (ends[0] - ends[1]).reshape(count, dimension, -1) / 0.02
    unit = (truths - truths.mean(axis=0)) / sd
    prior = np.linalg.inv(unit.T @ unit / count + 1e-3 * np.eye(dimension))
    damped = np.linalg.solve(np.eye(len(precision)) + claimed @ precision, slopes.mT).mT
    gains = power * damped @ precision
    covariance = np.linalg.inv(gains @ slopes.mT + prior)
    bias = (covariance @ gains @ errors[:, :, None])[..., 0]
    chance = covariance @ (power * gains @ damped.mT + prior) @ covariance
    reach, spread = (np.sqrt(np.abs(each.diagonal(0, 1, 2))) for each in (covariance, chance))
    return special.ndtr((np.array([bias, -bias]) - 1.96 * reach) / spread).sum(axis=0)
