"""Whether held-out runs call for wider intervals, and by how much."""

from collections.abc import Callable

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.calibration.estimate import SelfCheck

FEWEST_HELD_OUT = 10
_TOLERATED = 0.025  # the share of misses beyond the 5% that are due
_POWERS = (0.85, 0.7, 0.5, 0.25)  # The last doubles every sd; then it can only warn.


def self_check(misses: Callable[[float], Array]) -> SelfCheck | None:
    """The likelihood is tempered until the intervals hold. None if too few runs can be held out."""
    first = found = misses(1.0)
    if len(first) < FEWEST_HELD_OUT:
        return None
    power = 1.0
    for lower in _POWERS:
        if not _too_many(found):
            break
        power = lower
        found = misses(lower)
    coverage = 1 - found.mean(axis=0)
    return SelfCheck(len(found), coverage, 1 - float(first.mean()), power, not _too_many(found))


def _too_many(misses: Array) -> bool:
    """Whether they are both beyond chance and enough to matter, over all or for one parameter."""
    columns = np.column_stack([misses.mean(axis=1), misses])
    excess = columns.mean(axis=0) - 0.05
    error = np.minimum(columns.std(axis=0), np.sqrt(0.05 * 0.95)) / np.sqrt(len(misses))
    beyond = np.r_[2.0, np.full(misses.shape[1], -special.ndtri(0.005 / misses.shape[1]))]
    return bool(np.any((excess > beyond * error) & (excess > _TOLERATED)))
