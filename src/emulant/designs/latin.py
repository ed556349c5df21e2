"""Latin hypercubes: random, maximin and maximum projection."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize

from emulant.arrays import Array, Rng
from emulant.compiling import compiled


def latin_hypercube(count: int, dimension: int, rng: Rng) -> Array:
    cells = rng.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0)
    return (cells + rng.random((count, dimension))) / count


def maximin_latin_hypercube(count: int, dimension: int, rng: Rng) -> Array:
    """A Latin hypercube whose closest points are far apart (Morris and Mitchell 1995)."""
    return _improved(latin_hypercube(count, dimension, rng), rng, projection=False)


def maxpro(count: int, dimension: int, rng: Rng) -> Array:
    """A design that stays spread out in every projection (Joseph, Gul and Ba 2015)."""
    cells = (np.floor(latin_hypercube(count, dimension, rng) * count) + 0.5) / count
    design = _improved(cells, rng, projection=True)
    if not 2 <= count <= (2e6 / dimension) ** 0.5:
        return design
    bounds = optimize.Bounds(0, 1)
    options = {"maxiter": 60}
    cost = partial(_projection_cost, count=count)
    found = optimize.minimize(cost, design.ravel(), jac=True, bounds=bounds, options=options)
    return found.x.reshape(design.shape)


def _projection_cost(flat: Array, count: int) -> tuple[float, Array]:
    """log Σᵢⱼ Πₖ Δ⁻², and its gradient."""
    design = flat.reshape(count, -1)
    gaps = design[:, None] - design
    squares = gaps**2 + 1e-12
    logs = -np.log(squares).sum(axis=2)
    np.fill_diagonal(logs, -np.inf)
    weights = np.exp(logs - logs.max())
    gradient = -4 * np.einsum("ij,ijk->ik", weights, gaps / squares) / weights.sum()
    return logs.max() + np.log(weights.sum()), gradient.ravel()


def spread_by_swaps(
    design: Array, earlier: Array, allowed: Callable[[Array], Array], rng: Rng
) -> Array:
    """The design with the same values of each input, swapped to keep all the points apart."""
    points = np.vstack([design, earlier])
    count, dimension = design.shape
    half = count // 2
    if half == 0 or dimension == 1:
        return design
    for _ in range(_swaps(count, points) // half):
        # No point is in two of a round's swaps, so all can be checked at once.
        a, b = rng.permutation(count)[: 2 * half].reshape(2, half)
        axes = rng.integers(dimension, size=half)
        trial = points[:count].copy()
        trial[a, axes] = points[b, axes]
        trial[b, axes] = points[a, axes]
        sound = allowed(trial)
        _exchange(points, np.column_stack([a, b, axes])[sound[a] & sound[b]], False)
    return points[:count]


def _swaps(count: int, points: Array) -> int:
    """How many to try among `count` of these points, within a limit on the work."""
    return min(40 * count * points.shape[1], 200_000_000 // points.size)


def _improved(design: Array, rng: Rng, projection: bool) -> Array:
    count, dimension = design.shape
    if count > 2 and dimension > 1:
        swaps = _swaps(count, design)
        _exchange(design, rng.integers(0, [count, count, dimension], (swaps, 3)), projection)
    return design


@compiled(fastmath=True)
def _exchange(design: Array, swaps: Array, projection: bool) -> None:
    """Keep each swap within a column that lowers the sum of the pairs' costs."""
    for a, b, axis in swaps:
        change = 0.0
        for other in range(len(design)):
            if other in (a, b):
                continue
            was_a = (design[a, axis] - design[other, axis]) ** 2
            was_b = (design[b, axis] - design[other, axis]) ** 2
            if projection:  # The 20s are near the typical 1 / Δ², and keep long products in range.
                to_a = to_b = 1.0
                for k in range(design.shape[1]):
                    to_a *= 20 * (design[a, k] - design[other, k]) ** 2
                    to_b *= 20 * (design[b, k] - design[other, k]) ** 2
                change += (was_a / was_b - 1) / to_a + (was_b / was_a - 1) / to_b
            else:  # Distance⁻¹⁶ is a smooth stand-in for maximin.
                to_a = to_b = 0.0
                for k in range(design.shape[1]):
                    to_a += (design[a, k] - design[other, k]) ** 2
                    to_b += (design[b, k] - design[other, k]) ** 2
                shift = was_b - was_a
                change += (to_a + shift) ** -8 + (to_b - shift) ** -8 - to_a**-8 - to_b**-8
        if change < 0:
            design[a, axis], design[b, axis] = design[b, axis], design[a, axis]
