"""Least squares with many terms: Gauss–Newton descents in trust regions, from start after start.

Nothing is remembered between runs. Where the search stands is replayed from them, so that a resumed
study takes the same steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng
from emulant.optimization import constants
from emulant.optimization.local import LocalModel, fit_local

Residuals = Callable[[Array], Array]


@dataclass
class Descent:
    best: int  # a row of the runs
    radius: float
    number: int = 1
    values: list[float] = field(default_factory=list)  # of its best, after each of its runs
    misses: int = 0  # in a row


def replay(x: Array, values: Array, first: int, terms: int) -> Descent:
    """The descent in hand, after a design of `first` runs and then the search's own."""
    dimension, spent = x.shape[1], list[int]()
    descent = _start(x[:first], values[:first], spent)
    for row in range(first, len(x)):
        value, step = values[descent.best], float(np.abs(x[row] - x[descent.best]).max())
        spent.append(row)
        if values[row] < value:
            gained = values[row] < value - constants.REAL_GAIN * abs(value)
            descent.best, descent.misses = row, 0 if gained else descent.misses + 1
            descent.radius = min(max(descent.radius / 2, 2 * step), constants.MAX_RADIUS)
        else:
            descent.misses += 1
            descent.radius = max(
                min(step, descent.radius) * constants.SHRINKAGE, descent.radius / 4
            )
        descent.values.append(values[descent.best])
        if _over(descent, dimension, terms, values[: row + 1].min()):
            descent = replace(
                _start(x[: row + 1], values[: row + 1], spent), number=descent.number + 1
            )
    return descent


def _over(descent: Descent, dimension: int, terms: int, least: float) -> bool:
    """It has converged, or is creeping while the fit is poor or another descent has done better."""
    values, patience = descent.values, dimension + constants.PATIENCE
    if len(values) <= patience:
        return False
    gain, poor = values[-1 - patience] - values[-1], values[-1] > min(2 * terms, 1.5 * least)
    return bool(gain <= (constants.CREEPING if poor else constants.REAL_GAIN) * abs(values[-1]))


def _start(x: Array, values: Array, spent: list[int]) -> Descent:
    """At the best run that no descent has been near. It joins `spent`, the descents' runs."""
    gaps = cdist(x, x[spent], "chebyshev").min(axis=1) if spent else np.full(len(x), np.inf)
    fresh = np.isfinite(values) & (gaps >= min(constants.FRESH, gaps[np.isfinite(values)].max()))
    best = int(np.where(fresh, values, np.inf).argmin())
    spent.append(best)
    return Descent(best, constants.FIRST_RADIUS)


def candidates(
    x: Array, y: Array, descent: Descent, residuals: Residuals, box: Array, rng: Rng
) -> Array:
    """Points to run, the most promising first. `y` lacks values where a run has failed."""
    sound, centre = np.isfinite(y.sum(axis=1)), x[descent.best]
    here, nudge = residuals(y[[descent.best]])[0], 1e-6 * np.abs(y[sound]).max(axis=0) + 1e-100
    slopes = np.abs(residuals(y[[descent.best]] + nudge)[0] - here) / nudge
    model = fit_local(x[sound], y[sound], int(sound[: descent.best].sum()), 1 / (slopes + 1e-100))
    bounds = np.clip(centre + np.array([[-1], [1]]) * descent.radius, *box)
    step = _gauss_newton(model, residuals, bounds)
    gain = here @ here - np.sum(residuals(model(step[None])) ** 2)
    # Where the model knows least, at about the length of a step.
    turns = rng.standard_normal((40 + 4 * len(centre), len(centre)))
    reach = descent.radius / np.abs(turns).max(axis=1, keepdims=True)
    around = np.clip(centre + reach * turns, *box)
    around = around[np.argsort(-model.doubt(around))]
    doubtful = model.doubt(around[:1])[0] > constants.DOUBTFUL and descent.misses % 2 == 1
    if doubtful or gain <= 1e-9 * (here @ here):
        return np.vstack([around, step])
    return np.vstack([step, (step + centre) / 2, around])


def _gauss_newton(model: LocalModel, residuals: Residuals, bounds: Array) -> Array:
    size, low = len(model.centre), bounds[0]
    width = np.maximum(bounds[1] - low, 1e-12)

    def at(shares: Array) -> Array:
        return np.nan_to_num(residuals(model(low + width * shares))).clip(-1e100, 1e100)

    def slopes(shares: Array) -> Array:
        rows = at(shares + 1e-4 * np.eye(size + 1, size))
        return (rows[:-1] - rows[-1]).T / 1e-4

    start = ((model.centre - low) / width).clip(0, 1)
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            lambda shares: at(shares[None])[0], start, slopes, (0, 1), max_nfev=12, ftol=1e-4
        )
    return low + width * found.x
