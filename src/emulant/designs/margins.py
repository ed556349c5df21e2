"""Making a design Latin, together with earlier points and within constraints."""

import numpy as np

from emulant.arrays import Array, Rng
from emulant.problem.space import Space

_PASSES = 4  # A move along one input can make room for one that a constraint had refused.


def evened(space: Space, design: Array, earlier: Array, pool: Array, rng: Rng) -> Array:
    """The design with each input's values moved, in their order, to the slices that are empty.

    Slices hold equal shares of `pool`, which fills the region. A move that would break a
    constraint is not made.
    """
    earlier = earlier[np.all((earlier >= 0) & (earlier <= 1), axis=1)]
    goal = np.empty_like(design)
    for axis in range(space.dimension):
        values = _vacancies(space, axis, len(design), earlier, pool, rng)
        goal[design[:, axis].argsort(), axis] = values
    if not space.constraints:
        return goal
    design = np.where(space.violation(goal)[:, None] <= 0, goal, design)
    for axis in np.tile(np.arange(space.dimension), _PASSES):
        trial = design.copy()
        trial[:, axis] = goal[:, axis]
        design = np.where(space.violation(trial)[:, None] <= 0, trial, design)
    return design


def _vacancies(space: Space, axis: int, count: int, earlier: Array, pool: Array, rng: Rng) -> Array:
    """Values of one input, in order: one in each of `count` slices that no earlier point is in."""
    total = count + len(earlier)
    parameter = space.varying[axis]
    edges = np.linspace(0, 1, total + 1)
    if space.constrained[axis] or (space.constraints and space.prior.dependent):
        edges = np.quantile(pool[:, axis], edges)
    values = edges[:-1] + rng.random(total) * np.diff(edges)
    empty = np.ones(total, bool)
    if parameter.discrete:  # A level spans many slices, and each earlier point fills one of them.
        points = np.tile(pool[0], (total, 1))
        points[:, axis] = values
        levels, taken = (space.columns(each)[parameter.name] for each in (points, earlier))
        for level in set(taken.tolist()):
            empty[np.flatnonzero(levels == level)[: np.sum(taken == level)]] = False
    else:
        empty[np.searchsorted(edges[1:-1], earlier[:, axis])] = False
    # Where earlier points share slices there are more than enough, and they are taken evenly.
    chosen = (np.arange(count) + rng.random()) * empty.sum() / count
    return values[empty][chosen.astype(int)]
