"""Spread-out one-at-a-time trajectories that honour the constraints."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_points
from emulant.screening.constants import LEVELS, POOL, STEP


@dataclass(frozen=True)
class Trajectory:
    start: Array
    order: Array  # of the inputs


def step(space: Space, point: Array, axis: int) -> Array | None:
    """The point moved along one input: by half the range, or less if constraints forbid that."""
    parameter, moves = space.varying[axis], []
    for size in STEP / 2.0 ** np.arange(8):
        moves += [size, -size]
    trials = np.tile(point, (len(moves), 1))
    trials[:, axis] += moves
    trials = trials[(trials[:, axis] > -1e-12) & (trials[:, axis] < 1 + 1e-12)].clip(0, 1)
    if parameter.discrete:
        trials[:, axis] = parameter.unit(parameter.natural(trials[:, axis]))
    good = (space.violation(trials) <= 0) & (np.abs(trials[:, axis] - point[axis]) > 1e-9)
    return trials[good.argmax()] if good.any() else None


def trajectories(space: Space, count: int, rng: Rng) -> list[Trajectory]:
    """From a pool, each the farthest from those before (after Campolongo et al. 2007).

    The pool does not depend on `count`, so asking for more trajectories keeps the first.
    """
    starts = rng.integers(LEVELS, size=(POOL, space.dimension)) / (LEVELS - 1)
    if space.constraints:
        starts = feasible_points(space, POOL, rng)
    starts = space.unit(space.table(starts)).clip(0, 1)
    orders = rng.permuted(np.tile(np.arange(space.dimension), (POOL, 1)), axis=1)
    # A trajectory is summed up by its two ends.
    ends = np.stack([starts, np.where(starts < 0.5, starts + STEP, starts - STEP)])
    gaps = sum(cdist(a, b) for a in ends for b in ends) + cdist(starts, starts)
    chosen = [int(gaps.max(axis=1).argmax())]
    while len(chosen) < count:
        nearest = gaps[chosen].min(axis=0)
        nearest[chosen] = -1
        chosen.append(int(nearest.argmax()))
    return [Trajectory(starts[i], orders[i]) for i in chosen]


def already_run(space: Space, points: Array) -> list[Trajectory]:
    """The trajectories that these points follow, in the order in which they were run.

    Starts under constraints come from a sampler, which another release or machine may not repeat.
    """
    found, order = list[Trajectory](), list[int]()
    for i, point in enumerate(points):
        axis = _stepped(space, point, points[i + 1]) if i + 1 < len(points) else None
        if axis is not None and axis not in order:
            order.append(axis)
        elif order:
            found.append(Trajectory(points[i - len(order)], np.array(order)))
            order = []
    return found


def _stepped(space: Space, before: Array, after: Array) -> int | None:
    """The input along which one point is a step from the other, if there is one."""
    axis = int(np.abs(after - before).argmax())
    moved = step(space, before, axis)
    return axis if moved is not None and np.abs(moved - after).max() < 1e-9 else None
