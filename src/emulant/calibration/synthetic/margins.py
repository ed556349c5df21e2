"""The law of one value, with a smooth location and log scale (Rigby and Stasinopoulos 2005).

A value is taken as its cell: the interval of values nearer to it than to any other that was run.
So counts, zeros and amounts are all alike, and data beyond every run are only known to be beyond.
Arrays of cells are (3, …): lower ends, upper ends and middles.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.calibration.synthetic import constants
from emulant.calibration.synthetic.smooth import Basis, Smooth, least_squares, refit
from emulant.codec import stored

OPEN = 1e9  # the outer end of the first and the last cell
_FARTHEST = 1e3  # scales from the location
_CYCLES = 7


class Scores(NamedTuple):
    """Slopes of the log likelihood, for cells in units of the scale."""

    location: Array
    log_scale: Array
    information: Array  # of the location, up to a factor
    residual: Array  # standard normal, or for a wide cell the mean of that within it


@stored("Margins")
class Margins:
    """Of several values. Coefficients are (columns, values)."""

    location: Array
    log_scale: Array
    limits: Array  # (2, values): the range of the log scale among the runs
    tail: Array

    def log_scales(self, columns: Array) -> Array:
        return (columns @ self.log_scale).clip(*self.limits)

    def standardised(self, columns: Array, cells: Array) -> Array:
        return (cells - columns @ self.location) * np.exp(-self.log_scales(columns))

    def log_chances(self, columns: Array, cells: Array) -> Array:
        return log_chance(self.standardised(columns, cells[:2]), self.tail)


@dataclass(frozen=True)
class Margin:
    """Of one value, with its location and log scale at each run, as fitted without that run."""

    model: Margins
    location: Array
    log_scale: Array

    def standardised(self, cells: Array) -> Array:
        return (cells - self.location) * np.exp(-self.log_scale)


def joined(margins: Sequence[Margin]) -> Margins:
    parts = [vars(each.model).values() for each in margins]
    return Margins(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _normal(cells: Array, tail: Array | float) -> tuple[Array, Array]:
    """Ends within reach; and the same as normal scores, under Johnson's SU law."""
    lower = cells[0].clip(-_FARTHEST, _FARTHEST - 1e-3)
    ends = np.array([lower, np.maximum(cells[1].clip(None, _FARTHEST), lower + 1e-9)])
    return ends, tail * np.arcsinh(ends / tail)


def _log_between(lower: Array, upper: Array) -> Array:
    """Of a standard normal. Far out, where that underflows, only its steep fall matters."""
    near, far = np.minimum(upper, -lower), np.minimum(lower, -upper)
    beyond = np.minimum(near + 30, 0)
    chance = special.ndtr(near - beyond) - special.ndtr(far - beyond)
    return np.log(np.maximum(chance, 1e-300)) + 30 * beyond - beyond**2 / 2


def log_chance(cells: Array, tail: Array | float) -> Array:
    return _log_between(*_normal(cells, tail)[1])


def scores_of(cells: Array, tail: Array | float) -> Scores:
    ends, normal = _normal(cells, tail)
    heights = np.exp(np.minimum(-(normal**2) / 2 - _log_between(*normal), 30)) / np.sqrt(2 * np.pi)
    densities = heights / np.hypot(1, ends / tail)
    residual = heights[0] - heights[1]
    information = residual**2 - normal[0] * heights[0] + normal[1] * heights[1]
    spread = ends[0] * densities[0] - ends[1] * densities[1]
    return Scores(densities[0] - densities[1], spread, information.clip(1e-3, 1), residual)


def smooths_of(basis: Basis) -> tuple[Smooth, Smooth]:
    """Of a location, which always has every slope, and of a log scale."""
    scale = Smooth.starting([], [*basis.slopes, *basis.curves])
    return Smooth.starting(basis.slopes, basis.curves), scale


def fit_margin(
    cells: Array,
    columns: Array,
    location: Smooth,
    scale: Smooth,
    law: Callable[[Array], Scores] | None = None,
    start: Margin | None = None,
) -> Margin:
    """By Fisher scoring of the scale and the location in turn. The scale may follow the location.

    Unless a `law` is given, the weight of the tails is fitted too.
    """
    location = least_squares(location, columns, cells[2])
    spread = np.std(cells[2] - location.held_out) + 1e-3 * cells[2].std()
    log_scale = np.full(len(columns), np.log(spread))
    tail = constants.TAILS[-2]
    if start:
        location = replace(location, fitted=start.location, held_out=start.location)
        log_scale = start.log_scale
    scale = replace(scale, waiting=(*scale.waiting, np.array([columns.shape[1]])))
    widened = np.column_stack([columns, location.fitted])

    def scores(location: Array) -> Scores:
        standard = (cells - location) * np.exp(-log_scale)
        return law(standard) if law else scores_of(standard, tail)

    for cycle in range(_CYCLES):
        middle = location.fitted.mean()
        entries = 3 * (cycle < _CYCLES - 1)
        widened[:, -1] = location.fitted - middle
        found = scores(location.held_out)
        slope = found.log_scale.clip(-8, 8)
        weights = found.information * max(slope @ slope / found.information.sum(), 0.5)
        working = log_scale + (slope / weights).clip(-4, 4)
        scale = refit(scale, widened, working, weights, entries * (cycle % 2 == 0))
        log_scale = scale.fitted.clip(-12, 3)
        if cycle and cycle % 2 == 0 and not law:
            tail = _likeliest_tail((cells - location.held_out) * np.exp(-log_scale))
        found = scores(location.fitted)
        before = location.fitted
        slope = found.location.clip(-50, 50)
        weights = found.information * max(slope @ slope / found.information.sum(), 1e-3)
        working = before + np.exp(log_scale) * (slope / weights).clip(-5, 5)
        weights *= np.exp(-2 * log_scale)
        location = refit(location, columns, working, weights, entries * (cycle % 2))
        if cycle >= 3 and np.mean(weights * (location.fitted - before) ** 2) < 2e-3:
            break
    own = scale.coefficients[:-1].copy()
    following = scale.coefficients[-1]
    own[0] -= following * middle
    limits = np.array([[log_scale.min()], [log_scale.max()]])
    own += following * location.coefficients
    model = Margins(location.coefficients[:, None], own[:, None], limits, np.array([tail]))
    return Margin(model, location.held_out, scale.held_out.clip(*limits))


def _likeliest_tail(cells: Array) -> float:
    """A heavier tail is tried with a narrower middle, as the next cycle would give it."""
    tried = [log_chance(cells / (1 - 0.35 / tail**1.3), tail).sum() for tail in constants.TAILS]
    return constants.TAILS[int(np.argmax(tried))]


def fit_chance(happened: Array, columns: Array, smooth: Smooth) -> Margins:
    """A probit regression. The event is the cell above zero."""
    cells = OPEN * np.array([happened - 1.0, happened])
    tail = constants.TAILS[-1]
    location = np.full(len(happened), special.ndtri(happened.mean()))
    for cycle in range(2 * _CYCLES):
        found = scores_of(cells - location, tail)
        working = location + found.location / found.information
        smooth = refit(smooth, columns, working, found.information, entries=cycle % 2)
        location = smooth.fitted
    coefficients = smooth.coefficients[:, None]
    return Margins(coefficients, 0 * coefficients, np.zeros((2, 1)), np.array([tail]))
