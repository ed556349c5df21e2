"""Quadratics that stand in for costly walls.

While the walls are soft the quadratics take their place. Later they only show where a wall is too
far off to need evaluating.
"""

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
    terms: Array  # (terms, 3): a wall, and the two coordinates multiplied; the last is a one
    weights: Array
    errors: Array  # by wall: one that is seldom exceeded, or infinite if it has no quadratic
    low: Array  # by wall: the range within which its quadratic is believed
    high: Array
    standing_in: bool = False

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """(walls, points): the guesses, and whether each is to be checked."""
        guesses = _sums(self._columns(points), self.terms, self.weights, len(self.low))
        return guesses, ~((self.low[:, None] < guesses) & (guesses < self.high[:, None]))

    def forces(self, points: Array, pushes: Array) -> Array:
        """Σ push × the gradient of the guess, for (walls, points) pushes."""
        return _forces(self._columns(points), self.terms, self.weights, pushes)[:-1].T

    def stand_in(self, limits: Array) -> "Screen":
        """Believed everywhere, for each wall whose error is within its limit."""
        reach = np.where(self.errors < limits, np.inf, -np.inf)
        low, high = np.minimum(self.low, -reach), np.maximum(self.high, reach)
        return replace(self, low=low, high=high, standing_in=True)

    def _columns(self, points: Array) -> Array:
        return np.vstack([(points - self.centre).T, np.ones(len(points))]).copy()


@compiled(fastmath=True)
def _forces(columns: Array, terms: Array, weights: Array, pushes: Array) -> Array:
    sums = np.zeros(columns.shape)
    for k in range(len(weights)):
        push, weight = pushes[terms[k, 0]], weights[k]
        for side in (1, 2):
            row, other = sums[terms[k, side]], columns[terms[k, 3 - side]]
            for i in range(len(row)):
                row[i] += weight * push[i] * other[i]
    return sums


@compiled(fastmath=True)
def _sums(columns: Array, terms: Array, weights: Array, count: int) -> Array:
    sums = np.zeros((count, columns.shape[1]))
    for k in range(len(weights)):
        row, a, b = sums[terms[k, 0]], columns[terms[k, 1]], columns[terms[k, 2]]
        for i in range(len(row)):
            row[i] += weights[k] * a[i] * b[i]
    return sums


def fit_screen(walls: Sequence[Wall], points: Array) -> Screen | None:
    """None in few dimensions, where the walk is soon over, or if no wall is costly."""
    count, dimension = points.shape
    if dimension <= constants.UNSCREENED or not any(wall.costly for wall in walls):
        return None
    # Blends of the points are more in number, and lie a little off a curved cloud, as moves do.
    rng, centre = np.random.default_rng(count), points.mean(axis=0)
    a, b = rng.choice(points - centre, (2, constants.SCREEN_POINTS))
    probes = (centre + 0.94 * a + 0.35 * b).clip(0, 1)
    columns = np.column_stack([probes - centre, np.ones(len(probes))])

    def fit(j: int) -> tuple[Array, Array, float]:
        wall = walls[j]
        axes = np.r_[np.arange(dimension) if wall.axes is None else wall.axes, dimension]
        pairs = axes[np.transpose(np.triu_indices(len(axes)))]
        if not wall.costly or 2 * len(pairs) > len(probes):
            return np.empty((0, 3), int), np.empty(0), np.inf
        weights, error = _regress(columns[:, pairs[:, 0]] * columns[:, pairs[:, 1]], wall, probes)
        return np.column_stack([np.full(len(pairs), j), pairs]), weights, error

    terms, weights, errors = zip(*parallel_map(fit, range(len(walls))), strict=True)
    low, high = np.array([(max(wall.low, -1e300), wall.high) for wall in walls]).T
    quadratics = centre, np.vstack(terms), np.concatenate(weights), np.array(errors)
    return Screen(*quadratics, low + errors, high - errors)


def _regress(design: Array, wall: Wall, probes: Array) -> tuple[Array, float]:
    """Weights, and the held-out error that is seldom exceeded."""
    values, sizes = wall.value(probes), np.linalg.norm(design, axis=0) + 1e-300
    if not np.isfinite(values).all():
        return np.zeros(len(sizes)), np.inf
    # Far outside, a value need only be seen to be outside, and must not bend the fit.
    beyond = np.maximum(np.maximum(values - wall.high, wall.low - values), 0)
    near = 1 / (1 + beyond / spreads(values[:, None]) * 2)
    design, values = design * (near[:, None] / sizes), values * near
    root = linalg.cholesky(design.T @ design + 1e-9 * np.eye(len(sizes)), lower=True)
    white = linalg.solve_triangular(root, design.T, lower=True)
    errors = (values - white @ values @ white) / np.maximum(1 - np.vecdot(white.T, white.T), 1e-6)
    weights, errors = linalg.solve_triangular(root.T, white @ values), (errors / near)[near > 0.5]
    error = np.quantile(np.abs(errors), constants.SCREEN_QUANTILE) if len(errors) > 20 else np.inf
    return weights / sizes, float(error)
