"""A region of the unit cube as conditions on smooth functions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from emulant.arrays import Array, parallel_map
from emulant.sampling.constants import COORDINATES

T = TypeVar("T")
R = TypeVar("R")
_STEP = 1e-7  # of finite differences, in the unit cube


@dataclass(frozen=True)
class Wall:
    """The condition low ≤ value(x) ≤ high. An infinite or undefined value breaks it.

    A `slope` only steers the sampler, so a rough one costs time and not accuracy. Without one, it
    is found by finite differences along `axes`, or along all.
    """

    value: Callable[[Array], Array]
    low: float = -np.inf
    high: float = 0.0
    slope: Callable[[Array], Array] | None = None
    axes: Array | None = None
    test: Callable[[Array], Array] | None = None  # a quicker route to `holds`

    def holds(self, points: Array) -> Array:
        if self.test:
            return self.test(points)
        value = self.value(points)
        return (self.low <= value) & (value <= self.high)

    def gradient(self, points: Array) -> Array:
        slope = self.slope(points) if self.slope else differences(self.value, points, self.axes)
        return np.where(np.isfinite(slope), slope, 0.0)


def differences(function: Callable[[Array], Array], points: Array, axes: Array | None) -> Array:
    """(points, dimensions): the gradient, by steps towards the middle of the cube."""
    count, dimension = points.shape
    axes = np.arange(dimension) if axes is None else axes
    steps = np.where(points[:, axes] < 0.5, _STEP, -_STEP).T
    moved = np.tile(points, (len(axes) + 1, 1, 1))
    moved[np.arange(len(axes)), :, axes] += steps
    values = function(moved.reshape(-1, dimension)).reshape(-1, count)
    slope = np.zeros(points.shape)
    with np.errstate(invalid="ignore"):
        slope[:, axes] = ((values[:-1] - values[-1]) / steps).T
    return slope


def all_hold(walls: Sequence[Wall], points: Array) -> Array:
    """Each point is dropped at the first wall that it fails."""
    passed = np.zeros(len(points), bool)
    rows = np.arange(len(points))
    for wall in walls:
        if len(rows) and not (held := wall.holds(points)).all():
            rows = rows[held]
            points = points[held]
    passed[rows] = True
    return passed


def inside(walls: Sequence[Wall], points: Array) -> Array:
    passed = (points.min(axis=1) >= 0) & (points.max(axis=1) <= 1)
    passed[passed] = all_hold(walls, points[passed])
    return passed


def values_of(walls: Sequence[Wall], points: Array) -> Array:
    """(points, faces): the coordinates, which the cube bounds, and then each wall's value."""
    within = points.clip(0, 1)
    return np.column_stack([points, *map_walls(lambda wall: wall.value(within), walls, points)])


def map_walls(function: Callable[[T], R], items: Iterable[T], points: Array) -> list[R]:
    """On all cores, unless the points are so few that threads would mostly wait for each other."""
    if points.size > COORDINATES:
        return parallel_map(function, items)
    return [function(each) for each in items]


def bounds_of(walls: Sequence[Wall], dimension: int) -> tuple[Array, Array]:
    """For each column of `values_of`."""
    low = np.r_[np.zeros(dimension), [wall.low for wall in walls]]
    high = np.r_[np.ones(dimension), [wall.high for wall in walls]]
    return low, high


def excess_of(values: Array, low: Array, high: Array) -> Array:
    """How far each value is above its bounds, or below them; zero within."""
    with np.errstate(invalid="ignore"):
        excess = np.where(values < low, values - low, np.where(values <= high, 0, values - high))
    return np.where(np.abs(excess) < 1e60, excess, 1e60)


def spreads(values: Array) -> Array:
    """Of each column, in a way that neither wild values nor many equal ones upset."""
    ranked = np.sort(np.where(np.abs(values) < 1e60, values, 1e60), axis=0)
    low, middle, high = ranked[(np.array([0.16, 0.5, 0.84]) * len(ranked)).astype(int)]
    spread = np.where(high > low, high - low, ranked[-1] - ranked[0]) / 2
    return np.where(spread > 0, spread, np.abs(middle)).clip(1e-30, 1e30)
