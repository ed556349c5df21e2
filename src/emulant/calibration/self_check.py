"""Do this study's intervals hold? Held-out runs stand as data whose parameters are known.

It is simulation-based calibration (Talts et al. 2018) at no cost in runs. The prior of each trial
is the spread of the runs round the posterior, so it tests the likelihood just where that is used.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.calibration import constants
from emulant.codec import stored
from emulant.problem.joint_prior import to_scores
from emulant.sampling.mixture import fit_mixture

_DRAWS = 39  # The truth is then the least or the greatest of the 40 one time in twenty.


@stored("SelfCheck")
class SelfCheck:
    runs: int
    coverage: Array  # of each parameter's 95% intervals, after any widening
    first_coverage: float  # of them all, before
    power: float  # to which the likelihood is raised
    passed: bool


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


def misses_by_walking(
    truths: Array, runs: Array, log_likelihood: Callable[[Array, Array], Array], rng: Rng
) -> Array:
    """`log_likelihood` takes points, and for each the number of the truth whose data it is given.

    A chain walks from each truth to a hub, and many walk on from there. If the likelihood is
    right the truth ranks uniformly among them, however slowly they mix (Besag and Clifford 1989).
    """
    prior = fit_mixture(to_scores(runs), rng)

    def walked(points: Array, which: Array) -> Array:
        points, current = points.copy(), log_likelihood(special.ndtr(points), which)
        for _ in range(constants.CHECK_STEPS):
            # These moves keep the prior as it is, so only the likelihood decides.
            moved = prior.propose(points, np.exp(rng.uniform(-2, 0, len(points))), rng)[0]
            new = log_likelihood(special.ndtr(moved), which)
            taken = new + rng.exponential(size=len(new)) > current
            points[taken], current[taken] = moved[taken], new[taken]
        return points

    start = to_scores(truths)
    if len(start) == 0:
        return start
    which = np.arange(len(start))
    hubs = np.repeat(walked(start, which), _DRAWS, axis=0)
    draws = walked(hubs, np.repeat(which, _DRAWS)).reshape(len(start), _DRAWS, -1)
    below, above = ((sign * draws < sign * start[:, None]).sum(axis=1) for sign in (1, -1))
    tied = _DRAWS - below - above  # Ties are broken at random, on average.
    return ((below == 0) * 1.0 + (above == 0)) / (1 + tied)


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
