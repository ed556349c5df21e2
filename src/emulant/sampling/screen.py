"""Polynomials that stand in for costly walls.

While the walls are soft the polynomials take their place. Later they only show where a wall is too
far off to need evaluating.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from emulant.arrays import Array, parallel_map
from emulant.compiling import compiled
from emulant.sampling import constants
from emulant.sampling.walls import Wall, spreads


@dataclass(frozen=True)
class Screen:
    centre: Array
    terms: Array  # (terms, 3): the coordinates that are multiplied, of which the last is a one
    weights: Array
    starts: Array  # where each wall's terms begin, and the last one's end
    errors: Array  # by wall: one that is seldom exceeded, or infinite if it has no polynomial
    low: Array  # by wall: the range within which its polynomial is believed
    high: Array
    standing_in: bool = False

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """(walls, points): the guesses, and whether each is to be checked."""
        guesses = _sums(self._rows(points).T.copy(), self.terms, self.weights, self.starts)
        return guesses, ~((self.low[:, None] < guesses) & (guesses < self.high[:, None]))

    def forces(self, points: Array, pushes: Array) -> Array:
        """Σ push × the gradient of the guess, for (walls, points) pushes."""
        return _forces(self._rows(points), self.terms, self.weights, self.starts, pushes)[:, :-1]

    def stand_in(self, limits: Array) -> "Screen":
        """Believed everywhere, for each wall whose error is within its limit."""
        reach = np.where(self.errors < limits, np.inf, -np.inf)
        low, high = np.minimum(self.low, -reach), np.maximum(self.high, reach)
        return replace(self, low=low, high=high, standing_in=True)

    def _rows(self, points: Array) -> Array:
        return np.column_stack([points - self.centre, np.ones(len(points))])


@compiled(fastmath=True)
def _sums(columns: Array, terms: Array, weights: Array, starts: Array) -> Array:
    """Terms that share their first two factors are adjacent, and are multiplied by them once."""
    sums, last = np.zeros((len(starts) - 1, columns.shape[1])), np.zeros(columns.shape[1])
    for j in range(len(sums)):
        for k in range(starts[j], starts[j + 1]):
            weight, c = weights[k], columns[terms[k, 2]]
            for i in range(len(last)):
                last[i] += weight * c[i]
            if terms[k, 2] == len(columns) - 1:
                row, a, b = sums[j], columns[terms[k, 0]], columns[terms[k, 1]]
                for i in range(len(last)):
                    row[i] += a[i] * b[i] * last[i]
                    last[i] = 0.0
    return sums


@compiled(fastmath=True)
def _forces(rows: Array, terms: Array, weights: Array, starts: Array, pushes: Array) -> Array:
    sums = np.zeros(rows.shape)
    for j in range(len(pushes)):
        for i in np.flatnonzero(pushes[j]):
            x, total, push, last = rows[i], sums[i], pushes[j, i], 0.0
            for k in range(starts[j], starts[j + 1]):
                a, b, c, weight = terms[k, 0], terms[k, 1], terms[k, 2], push * weights[k]
                last += weight * x[c]
                total[c] += weight * x[a] * x[b]
                if c == len(x) - 1:
                    total[a] += last * x[b]
                    total[b] += last * x[a]
                    last = 0.0
    return sums


def fit_screen(walls: Sequence[Wall], points: Array, fine: bool) -> Screen | None:
    """None in few dimensions, where the walk is soon over, or if no wall is costly.

    The polynomials are quadratics, or if `fine` cubics for the walls that have few enough axes.
    """
    count, dimension = points.shape
    if dimension <= constants.UNSCREENED or not any(wall.costly for wall in walls):
        return None
    # Blends of the points are more in number, and lie a little off a curved cloud, as moves do.
    rng, centre = np.random.default_rng(count), points.mean(axis=0)
    a, b = rng.choice(points - centre, (2, constants.MOST_PROBES))
    probes = (centre + 0.94 * a + 0.35 * b).clip(0, 1)
    columns = np.vstack([(probes - centre).T, np.ones(len(probes))])

    def fit(wall: Wall) -> tuple[Array, Array, float]:
        terms = _terms(np.arange(dimension) if wall.axes is None else wall.axes, dimension, fine)
        if not wall.costly or 2 * len(terms) > len(probes):
            return np.empty((0, 3), np.uint32), np.empty(0), np.inf
        own = columns[:, : max(constants.PROBES_PER_TERM * len(terms), constants.FEWEST_PROBES)]
        design = own[terms[:, 0]] * own[terms[:, 1]] * own[terms[:, 2]]
        return terms, *_regress(design.T, wall, probes[: own.shape[1]])

    terms, weights, errors = zip(*parallel_map(fit, walls), strict=True)
    low, high = np.array([(max(wall.low, -1e300), wall.high) for wall in walls]).T
    polynomials = np.vstack(terms), np.concatenate(weights), np.cumsum([0, *map(len, terms)])
    return Screen(centre, *polynomials, np.array(errors), low + errors, high - errors)


def _terms(axes: Array, one: int, fine: bool) -> Array:
    factors = [*axes.tolist(), one]
    if fine and math.comb(len(axes) + 3, 3) <= constants.MOST_CUBIC_TERMS:
        return np.array([*itertools.combinations_with_replacement(factors, 3)], np.uint32)
    pairs = itertools.combinations_with_replacement(factors, 2)
    return np.array([(one, *pair) for pair in pairs], np.uint32)


def _regress(design: Array, wall: Wall, probes: Array) -> tuple[Array, float]:
    """Weights, and the held-out error that is seldom exceeded."""
    values, sizes = wall.value(probes), np.linalg.norm(design, axis=0) + 1e-300
    if not np.isfinite(values).all():
        return np.zeros(len(sizes)), np.inf
    # Far outside, a value need only be seen to be outside, and must not bend the fit.
    beyond = np.maximum(np.maximum(values - wall.high, wall.low - values), 0)
    near = 1 / (1 + beyond / spreads(values[:, None]) * 2)
    design, values = design * (near[:, None] / sizes), values * near
    root = linalg.cholesky(design.T @ design + 1e-7 * np.eye(len(sizes)), lower=True)
    weights = linalg.cho_solve((root, True), values @ design)
    design, values, near = (each[: constants.JUDGING_PROBES] for each in (design, values, near))
    white = linalg.solve_triangular(root, design.T, lower=True)
    errors = (values - design @ weights) / np.maximum(1 - np.vecdot(white.T, white.T), 1e-6)
    errors = (errors / near)[near > 0.5]
    error = np.quantile(np.abs(errors), constants.SCREEN_QUANTILE) if len(errors) > 20 else np.inf
    return weights / sizes, float(error)
