"""Runs grouped by point: the one form in which every job and every emulator sees them."""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import field, replace

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.codec import stored
from emulant.problem.runs import PROJECT, Run
from emulant.problem.space import Space
from emulant.problem.times import Time, timed_name

ROUNDING = 1e-13  # of a value: a few hundred times the last place of a double


@stored("Series")
class Series:
    """An output of the simulator: a value at each of `times`, or one number if there are none."""

    name: str
    times: tuple[Time, ...] = ()
    summed: tuple[tuple[Time, ...], ...] = ()  # if each value is a total, the times of its terms

    @functools.cached_property
    def columns(self) -> list[str]:
        """A second measurement at one time is named as in level[4]#2."""
        seen = Counter[str]()
        found = []
        for name in self._named:
            seen[name] += 1
            found.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        return found

    @property
    def _named(self) -> list[str]:
        return [timed_name(self.name, time) for time in self.times] or [self.name]

    @functools.cached_property
    def sources(self) -> list[list[str]]:
        """For each column, the simulator's values that add up to it."""
        totals = [[timed_name(self.name, time) for time in steps] for steps in self.summed]
        return totals or [[name] for name in self._named]


def numbers_named(names: Iterable[str]) -> tuple[Series, ...]:
    return tuple(Series(name) for name in names)


@stored("Dataset")
class Dataset:
    """Every run's values, with their moments at each point. A series fills adjacent columns."""

    outputs: tuple[Series, ...]
    x: Array  # (points, inputs); in a study, the unit cube
    ids: Array  # each point's number in the record
    allowed: Array  # whether each point is within today's ranges and constraints
    point: Array  # for each run, its row of `x`
    run: Array  # each run's number in the record
    failed: Array  # by run
    values: Array  # (runs, columns); NaN where a run failed or lacks the output
    known_noise: Array | None = None  # (points, columns): the error variance of each mean
    mean: Array = field(init=False)  # this and the rest are (points, columns)
    squares: Array = field(init=False)  # the sum of squared deviations from `mean`
    count: Array = field(init=False)

    def __post_init__(self) -> None:
        moments = fold(self.point, self.values, len(self.x))
        for name, each in zip(("mean", "squares", "count"), moments, strict=True):
            object.__setattr__(self, name, each)

    @staticmethod
    def of_rows(x: Array, values: Array, outputs: Sequence[Series]) -> "Dataset":
        """From a row for each run. Rows with equal inputs are replicates."""
        first, point = group_rows(x)
        ids, run = np.arange(len(first)), np.arange(len(x))
        allowed = np.ones(len(first), bool)
        failed = np.zeros(len(x), bool)
        return Dataset(tuple(outputs), x[first], ids, allowed, point, run, failed, values)

    def __len__(self) -> int:
        return len(self.x)

    @functools.cached_property
    def names(self) -> list[str]:
        return [name for output in self.outputs for name in output.columns]

    @property
    def variance(self) -> Array:
        """Between replicates; NaN without two values."""
        return self.squares / np.where(self.count > 1, self.count - 1, np.nan)

    @property
    def usable(self) -> Array:
        return self.count.sum(axis=1) > 0

    @property
    def replicated(self) -> bool:
        return bool((self.count > 1).any())

    @property
    def mostly_replicated(self) -> bool:
        return self.replicated and bool(np.median(self.count[self.usable].max(axis=1)) > 1)

    @property
    def scattered(self) -> bool:
        """Whether replicates show that the simulator is stochastic."""
        return bool(self.squares.any())

    def share(self, flags: Array) -> Array:
        """The share of each point's runs that are flagged, skipping any that are NaN."""
        return fold(self.point, flags.astype(float), len(self))[0]

    def series(self, name: str) -> tuple[list[Time], Array]:
        """A series' times in order, and the column that holds each."""
        cells = [(each.name, time) for each in self.outputs for time in each.times or [np.nan]]
        found = sorted((time, j) for j, (own, time) in enumerate(cells) if own == name)
        return [time for time, _ in found], np.array([j for _, j in found])

    def points(self, rows: Array) -> "Dataset":
        """These points, by index or by mask, with their runs."""
        place = np.full(len(self), -1)
        place[rows] = np.arange(len(self.ids[rows]))
        kept = place[self.point] >= 0
        known = None if self.known_noise is None else self.known_noise[rows]
        by_point = self.x[rows], self.ids[rows], self.allowed[rows]
        by_run = place[self.point[kept]], self.run[kept], self.failed[kept], self.values[kept]
        return Dataset(self.outputs, *by_point, *by_run, known)

    def runs(self, rows: Array) -> "Dataset":
        """These runs, by index or by mask, with their points in order of first appearance."""
        point = self.point[rows]
        run = self.run[rows]
        failed = self.failed[rows]
        kept = replace(self, point=point, run=run, failed=failed, values=self.values[rows])
        return kept.points(point[np.sort(np.unique(point, return_index=True)[1])])

    def with_values(self, names: Iterable[str], values: Array) -> "Dataset":
        """The same runs, with other outputs."""
        return replace(self, outputs=numbers_named(names), values=values, known_noise=None)

    def column(self, j: int) -> "Dataset":
        """One column, at the runs that have it."""
        known = None if self.known_noise is None else self.known_noise[:, [j]]
        outputs = (Series(self.names[j]),)
        values = self.values[:, [j]]
        alone = replace(self, outputs=outputs, values=values, known_noise=known)
        return alone.runs(~np.isnan(values[:, 0]))


def group_rows(x: Array) -> tuple[Array, Array]:
    """The first row of each distinct point, in order of appearance, and each row's point."""
    _, first, group = np.unique(x, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[group.reshape(-1)]


def fold(group: Array, y: Array, size: int) -> tuple[Array, Array, Array]:
    """Mean, sum of squared deviations and count in each group of rows, skipping NaN."""
    shape = (size, *y.shape[1:])
    width = math.prod(y.shape[1:])
    cells, y = (group[:, None] * width + np.arange(width)).ravel(), y.ravel()
    cells = cells[~np.isnan(y)]
    y = y[~np.isnan(y)]
    size = size * width
    count = np.bincount(cells, minlength=size).astype(float)
    # Measuring from a member of the group makes identical replicates scatter by exactly zero.
    anchor = np.full(size, np.nan)
    anchor[cells] = y
    offsets = y - anchor[cells]
    offsets[np.abs(offsets) < ROUNDING * np.abs(y)] = 0  # as when threads add in another order
    shift = np.bincount(cells, offsets, size) / np.maximum(count, 1)
    squares = np.bincount(cells, (offsets - shift[cells]) ** 2, size)
    return (anchor + shift).reshape(shape), squares.reshape(shape), count.reshape(shape)


def output_names(runs: Iterable[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs if run.status == "ok" for name in run.outputs))


def dataset_of(
    runs: Sequence[Run], space: Space, outputs: Sequence[Series], partial: bool = False
) -> Dataset:
    """The finished runs. Those outside today's ranges are kept, as they still teach emulators.

    With `partial`, a run that lacks some outputs gives the rest. It fails only if it gives none.
    """
    runs = [run for run in runs if run.outcome and not run.withdrawn and _is_base_case(run, space)]
    points = {run.point: run.inputs for run in runs}
    table = pd.DataFrame(list(points.values()), columns=space.axes)
    unit = space.unit(table)
    fits = np.isfinite(unit).all(axis=1)
    ids = np.array(list(points), int)[fits]
    row = {point: i for i, point in enumerate(ids.tolist())}
    runs = [run for run in runs if run.point in row]
    sources = [parts for output in outputs for parts in output.sources]
    names = [name for parts in sources for name in parts]
    values = np.array([[run.outputs.get(name, np.nan) for name in names] for run in runs])
    failed = np.array([run.status == "failed" for run in runs], bool)
    values = values.reshape(len(runs), len(names))
    if partial:
        failed &= np.isnan(values).all(axis=1)
    values = np.where(failed[:, None], np.nan, values)
    if len(names) > len(sources):
        values = np.add.reduceat(values, np.cumsum([0, *map(len, sources[:-1])]), axis=1)
    point, number = np.array([(row[run.point], run.run) for run in runs], int).reshape(-1, 2).T
    allowed = space.holds(table, unit)[fits]
    return Dataset(tuple(outputs), unit[fits], ids, allowed, point, number, failed, values)


def _is_base_case(run: Run, space: Space) -> bool:
    """A projection's scenario may change a fixed parameter, which makes it another model."""
    if run.job != PROJECT:
        return True
    unchanged = all(run.inputs.get(name) == value for name, value in space.fixed.items())
    return unchanged and len(run.inputs) == len(space.names)


def placed(runs: Sequence[Run], space: Space) -> Array:
    """The distinct points of these runs, finished or not, in the unit cube."""
    points = {run.point: run.inputs for run in runs}
    unit = space.unit(pd.DataFrame(list(points.values()), columns=space.axes))
    return unit[np.isfinite(unit).all(axis=1)]


def within(runs: Sequence[Run], space: Space) -> Array:
    """Whether each run is within today's ranges and constraints."""
    table = pd.DataFrame([run.inputs for run in runs], columns=space.axes)
    return space.holds(table, space.unit(table))
