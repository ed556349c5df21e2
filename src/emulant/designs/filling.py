"""Space-filling designs that honour constraints and earlier runs."""

import math
from collections.abc import Callable
from enum import StrEnum, auto

import numpy as np
import scipy  # `stats` loads on first use; it takes a third of the start-up.
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng, blocks
from emulant.designs.latin import latin_hypercube, maximin_latin_hypercube, maxpro, spread_by_swaps
from emulant.designs.margins import evened
from emulant.errors import notify
from emulant.problem.space import Space


class Method(StrEnum):
    LHS = auto()
    MAXIMIN = auto()
    MAXPRO = auto()
    SOBOL = auto()
    GRID = auto()
    RANDOM = auto()


METHODS = tuple(method.value for method in Method)
_HYPERCUBES = {
    Method.LHS: latin_hypercube,
    Method.MAXIMIN: maximin_latin_hypercube,
    Method.MAXPRO: maxpro,
}
_MAX_TRIED = 2**20
Sampler = Callable[[Space, int, Rng], Array]  # uniform points that meet the constraints


def fill(
    space: Space, count: int, method: Method, rng: Rng, earlier: Array, uniform: Sampler
) -> Array:
    """`count` distinct points, apart from `earlier` ones; fewer only if a finite space runs out."""
    if method is Method.RANDOM:
        design = uniform(space, count, rng)
    elif method in _HYPERCUBES and not space.constraints and not len(earlier):
        design = _HYPERCUBES[method](count, space.dimension, rng)
    elif method in _HYPERCUBES:
        pool = uniform(space, int(np.clip(30 * count, 2000, max(3 * count, 20_000))), rng)
        design = pool[_from_pool(pool, count, method, earlier)]
        if method is not Method.MAXPRO:
            design = evened(space, design, earlier, pool, rng)
        if method is Method.MAXIMIN:
            design = spread_by_swaps(design, earlier, lambda x: space.violation(x) <= 0, rng)
    else:
        uniform(space, 1, np.random.default_rng(0))  # Refuses impossible constraints.
        if method is Method.SOBOL:
            design = _sobol(space, count + len(earlier), rng)
        else:
            design = _grid(space, count + len(earlier))
        if len(design) < count and space.constraints:
            notify(f"Too few {method} points meet the constraints, so a MaxPro design stands in.")
            return fill(space, count, Method.MAXPRO, rng, earlier, uniform)
        design = unseen(space, design, earlier)
        if method is Method.GRID and len(design) > count:
            design = design[np.sort(_from_pool(design, count, Method.LHS, earlier))]
    design = unseen(space, design, earlier)[:count]
    if len(design) < count:  # Discrete values have made points coincide.
        pool = uniform(space, max(20 * count, 2000), rng)
        more = farthest(space, pool, count - len(design), np.vstack([earlier, design]))
        design = np.vstack([design, more])
    return design


def unseen(space: Space, points: Array, earlier: Array) -> Array:
    """The points that repeat neither an earlier one nor each other."""
    features = np.round(space.features(np.vstack([earlier, points])), 11)
    first = np.sort(np.unique(features, axis=0, return_index=True)[1])
    return points[first[first >= len(earlier)] - len(earlier)]


def farthest(space: Space, pool: Array, count: int, taken: Array) -> Array:
    """Up to `count` points of the pool, as far as can be from each other and from `taken`."""
    return pool[spread_out(space.features(pool), count, space.features(taken))]


def sobol_points(count: int, dimension: int, rng: Rng) -> Array:
    return scipy.stats.qmc.Sobol(dimension, rng=rng).random_base2(
        math.ceil(math.log2(max(count, 1)))
    )[:count]


def _sobol(space: Space, count: int, rng: Rng) -> Array:
    sequence = scipy.stats.qmc.Sobol(space.dimension, rng=rng)
    points = sequence.random_base2(math.ceil(math.log2(count)))
    points = points[space.violation(points) <= 0]
    while len(points) < count and sequence.num_generated < _MAX_TRIED:
        more = sequence.random(sequence.num_generated)
        points = np.vstack([points, more[space.violation(more) <= 0]])
    return points


def _grid(space: Space, count: int) -> Array:
    """The coarsest grid with enough feasible points."""
    points = np.empty((0, space.dimension))
    sizes = list[float]()
    for side in range(max(2, int(count ** (1 / space.dimension))), _MAX_TRIED):
        before = sizes
        sizes = [min(side, each.size) for each in space.varying]
        if len(points) >= count or sizes == before or math.prod(sizes) > _MAX_TRIED:
            break
        points = lattice([np.linspace(0, 1, int(size)) for size in sizes])
        points = points[space.violation(points) <= 0]
    return points


def lattice(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _from_pool(pool: Array, count: int, method: Method, earlier: Array) -> Array:
    """Indices into a uniform pool, exchanged to lower the method's cost summed over pairs.

    Costs are taken on each input's rank in the pool, so that a design is nearly even with respect
    to the region's own margins.
    """
    ordered = np.sort(pool, axis=0)
    total = count + len(earlier)

    def ranks(points: Array) -> Array:
        return np.array(list(map(np.searchsorted, ordered.T, points.T))) / len(pool)

    placed = ranks(pool)
    strata = np.floor(placed * total)

    def cost(point: Array) -> Array:
        squares = (placed - point[:, None]) ** 2
        if method is Method.MAXPRO:
            # Capped, so that taking a cost away again leaves no rounding behind.
            return np.exp(np.minimum(-np.log(20 * squares + 1e-12).sum(axis=0), 25))
        shared = (strata == np.floor(point[:, None] * total)).sum(axis=0)
        near = (1 + squares.sum(axis=0) * total ** (2 / len(point))) ** -4
        return shared + near

    costs = sum((cost(point) for point in ranks(earlier).T), np.zeros(len(pool)))
    chosen = np.full(count, -1)
    free = np.ones(len(pool), bool)
    for _ in range(3 if count <= 1000 else 1):
        for slot in range(count):
            if chosen[slot] >= 0:
                costs -= cost(placed[:, chosen[slot]])
                free[chosen[slot]] = True
            chosen[slot] = np.where(free, costs, np.inf).argmin()
            free[chosen[slot]] = False
            costs += cost(placed[:, chosen[slot]])
    return chosen


def spread_out(candidates: Array, count: int, taken: Array | None = None) -> Array:
    """Indices of up to `count` candidates, each the farthest from those before and from `taken`.

    No point is chosen twice, so there are fewer when the distinct candidates run out.
    """
    gap = np.full(len(candidates), np.inf)
    if taken is not None and len(taken) and len(candidates):
        for at in blocks(len(taken), 1024):
            gap = np.minimum(gap, cdist(candidates, taken[at], "sqeuclidean").min(axis=1))
    chosen: list[int] = []
    while len(chosen) < count and gap.max(initial=0) > 0:
        chosen.append(int(gap.argmax()))
        gap = np.minimum(gap, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
    return np.array(chosen, int)
