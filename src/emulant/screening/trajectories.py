"""One-at-a-time moves that cover each input evenly, and honour the constraints."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulant.arrays import Array, Rng
from emulant.problem.parameters import Parameter
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_points
from emulant.screening.constants import BLOCK, STEP


class Move(NamedTuple):
    axis: int
    before: Array
    after: Array

    @property
    def size(self) -> float:
        return float(self.after[self.axis] - self.before[self.axis])


@dataclass(frozen=True)
class Trajectory:
    start: Array
    order: Array  # of the inputs
    sizes: Array  # of each input's step, with its sign


def trajectories(space: Space, count: int, rng: Rng) -> list[Trajectory]:
    """They are drawn a block at a time, so asking for more keeps the first."""
    found: list[Trajectory] = []
    bound = space.constrained
    while len(found) < count:
        pairs = np.transpose([_pairs(each, rng) for each in space.varying])
        starts, ends = (_snapped(space, each) for each in pairs)
        sizes = np.where(starts == ends, STEP, ends - starts)
        if space.constraints:
            starts[:, bound] = _snapped(space, feasible_points(space, BLOCK, rng))[:, bound]
        for start, own in zip(starts, sizes, strict=True):
            found.append(Trajectory(start, rng.permutation(space.dimension), own))
    return found[:count]


def _pairs(parameter: Parameter, rng: Rng) -> Array:
    """(BLOCK, 2): an input's value before and after its step, in each trajectory.

    There is one in each slice of the range, and one at each end. A step is from about a quarter of
    the range to three quarters, so that no period divides them all. A category has no order.
    """
    values = (np.arange(2 * BLOCK) + rng.random(2 * BLOCK)) / (2 * BLOCK)
    values[[0, -1]] = 0, 1
    if parameter.categorical:
        return rng.permutation(values).reshape(BLOCK, 2)
    partners = BLOCK + np.argsort(np.arange(BLOCK) + rng.uniform(0, BLOCK / 2, BLOCK))
    pairs = np.column_stack([values[:BLOCK], values[partners]])
    return rng.permuted(rng.permutation(pairs), axis=1)


def _snapped(space: Space, points: Array) -> Array:
    return space.unit(space.table(points)).clip(0, 1)


def step(space: Space, point: Array, axis: int, size: float) -> Move | None:
    """By `size` along one input; or backwards, or by less, if the constraints forbid that."""
    parameter = space.varying[axis]
    sizes = np.outer(size / 2.0 ** np.arange(8), [1, -1]).ravel()
    trials = np.tile(point, (len(sizes), 1))
    trials[:, axis] += sizes
    trials = trials[(trials[:, axis] > -1e-12) & (trials[:, axis] < 1 + 1e-12)].clip(0, 1)
    if parameter.discrete:
        trials[:, axis] = parameter.unit(parameter.natural(trials[:, axis]))
    good = (space.violation(trials) <= 0) & (np.abs(trials[:, axis] - point[axis]) > 1e-9)
    return Move(axis, point, trials[good.argmax()]) if good.any() else None


def moves_along(space: Space, route: Trajectory, moving: Array) -> list[Move]:
    moves = []
    point = route.start
    for axis in route.order[moving[route.order]]:
        if move := step(space, point, axis, route.sizes[axis]):
            moves.append(move)
            point = move.after
    return moves


def levels_of(parameter: Parameter) -> Array:
    """The place of each value of a list, or of a short range of whole numbers; otherwise none."""
    if not (parameter.levels or parameter.size <= 2 * BLOCK):
        return np.empty(0)
    return parameter.unit(parameter.levels or np.arange(parameter.low, parameter.high + 1))


def sweep(space: Space, point: Array, axis: int, rng: Rng) -> Array:
    """The point with one input at each level that the constraints allow, in a random order."""
    levels = rng.permutation(levels_of(space.varying[axis]))
    points = np.tile(point, (len(levels), 1))
    points[:, axis] = levels
    return points[space.violation(points) <= 0]


def moves_among(points: Array) -> list[Move]:
    """To each point, from the latest one before it that differs in just one input."""
    moves = []
    for i, point in enumerate(points):
        differs = np.abs(points[:i] - point) > 1e-9
        for j in np.flatnonzero(differs.sum(axis=1) == 1)[-1:]:
            moves.append(Move(int(differs[j].argmax()), points[j], point))
    return moves
