"""Runs that fall in two clusters, as of an epidemic that sometimes dies out."""

import numpy as np

from emulant.arrays import Array

_SEPARATION = 2.5  # of two means, over the sum of their sds: an even spread gives 1.7


def gap_in(values: Array) -> float:
    """Otsu's threshold, if it parts two clear clusters; or else infinity."""
    ordered = np.sort(values - values.mean())
    sizes = np.arange(1, len(values))
    if len(np.unique(ordered)) < 8:  # A small count has gaps, but no modes.
        return np.inf
    at = 1 + int(np.argmax(ordered.cumsum()[:-1] ** 2 / sizes / sizes[::-1]))
    low, high = ordered[:at], ordered[at:]
    apart = high.mean() - low.mean() > _SEPARATION * (low.std() + high.std())
    enough = min(len(low), len(high)) >= 3
    return values.mean() + (low[-1] + high[0]) / 2 if apart and enough else np.inf
