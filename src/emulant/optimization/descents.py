"""A fit to many values: descents from start after start.

Nothing is remembered between runs. Where the search stands is replayed from them, so that a resumed
study takes the same steps.
"""

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array
from emulant.optimization import constants
from emulant.search.descent import REAL_GAIN, Descent


def replay(x: Array, values: Array, first: int, poor: float) -> tuple[Descent, int]:
    """The descent in hand, after a design of `first` runs and the search's own; and its number.

    A loss above `poor` is a poor fit.
    """
    spent: list[int] = []
    descent = _start(x[:first], values[:first], spent)
    number = 1
    for row in range(first, len(x)):
        spent.append(row)
        descent.advance(x, values, [row])
        if _over(descent, x.shape[1], poor, values[: row + 1].min()):
            descent = _start(x[: row + 1], values[: row + 1], spent)
            number += 1
    return descent, number


def _over(descent: Descent, dimension: int, poor: float, least: float) -> bool:
    """It has converged, or is creeping while the fit is poor or another descent has done better."""
    value = descent.values[-1]
    needed = constants.CREEPING if value > min(poor, least + abs(least) / 2) else REAL_GAIN
    return bool(descent.gain(dimension + constants.PATIENCE) <= needed * abs(value))


def _start(x: Array, values: Array, spent: list[int]) -> Descent:
    """At the best run that no descent has been near. It joins `spent`, the descents' runs."""
    gaps = cdist(x, x[spent], "chebyshev").min(axis=1) if spent else np.full(len(x), np.inf)
    fresh = np.isfinite(values) & (gaps >= min(constants.FRESH, gaps[np.isfinite(values)].max()))
    best = int(np.where(fresh, values, np.inf).argmin())
    spent.append(best)
    return Descent(best)
