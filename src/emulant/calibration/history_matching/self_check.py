"""Whether held-out runs call for wider intervals, and by how much."""

from collections.abc import Callable

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.calibration.estimate import SelfCheck
from emulant.calibration.history_matching import constants


def self_check(misses: Callable[[float], Array]) -> SelfCheck | None:
    """The likelihood is tempered until the intervals hold. None if too few runs can be held out."""
    first = found = misses(1.0)
    if len(first) < constants.FEWEST_HELD_OUT:
        return None
    power = 1.0
    for lower in constants.WIDENING_POWERS:
        if not _too_many(found):
            break
        power, found = lower, misses(lower)
    coverage = 1 - found.mean(axis=0)
    return SelfCheck(len(found), coverage, 1 - float(first.mean()), power, not _too_many(found))


def _too_many(misses: Array) -> bool:
    """Whether they are both beyond chance and enough to matter, over all or for one parameter."""
    columns = np.column_stack([misses.mean(axis=1), misses])
    excess = columns.mean(axis=0) - 0.05
    error = np.minimum(columns.std(axis=0), np.sqrt(0.05 * 0.95)) / np.sqrt(len(misses))
    beyond = np.r_[2.0, np.full(misses.shape[1], -special.ndtri(0.005 / misses.shape[1]))]
    return bool(np.any((excess > beyond * error) & (excess > constants.TOLERATED_MISSES)))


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
