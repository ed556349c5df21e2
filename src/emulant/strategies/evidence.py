"""Finished runs, gathered by point, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.emulators.replicates import moments
from emulant.problem.runs import Run
from emulant.problem.space import Space


@dataclass(frozen=True)
class Finished:
    """One row for each finished run that can be placed in the space."""

    runs: Sequence[Run]
    group: Array  # the row of its point in `ids` and `unit`
    values: Array  # (runs, outputs); NaN where the run failed or lacks the output
    failed: Array
    ids: Array
    unit: Array
    allowed: Array  # whether each point is within today's ranges and constraints

    def inputs(self, point: int) -> dict[str, Any]:
        return dict(next(run.inputs for run in self.runs if run.point == point))


@dataclass(frozen=True)
class Evidence:
    """One row for each distinct point."""

    ids: Array
    unit: Array
    allowed: Array
    mean: Array  # (points, outputs), NaN without a value
    variance: Array  # between replicates; NaN without two values
    count: Array
    failed: Array  # the share of its runs that failed
    aside: Array  # the share of its sound runs that were set aside; NaN if none is sound

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Evidence":
        return Evidence(*(getattr(self, each.name)[rows] for each in fields(self)))

    @property
    def usable(self) -> Array:
        return self.count.sum(axis=1) > 0

    @property
    def replicated(self) -> bool:
        return bool((self.count > 1).any())

    @property
    def scattered(self) -> bool:
        return bool((self.variance > 0).any())


def finished(runs: Sequence[Run], space: Space, outputs: Sequence[str]) -> Finished:
    """Runs outside today's ranges are kept, since they still teach the emulators."""
    runs = [run for run in runs if not run.withdrawn and _in_base_scenario(run, space)]
    points = {run.point: run.inputs for run in runs if run.outcome}
    table = pd.DataFrame(list(points.values()), columns=space.axes)
    unit = space.unit(table)
    placed = np.isfinite(unit).all(axis=1)
    ids = np.array(list(points), int)[placed]
    row = {point: i for i, point in enumerate(ids.tolist())}
    kept = [run for run in runs if run.outcome and run.point in row]
    failed = np.array([run.status == "failed" for run in kept], bool)
    values = np.array([[run.outputs.get(name, np.nan) for name in outputs] for run in kept])
    values = values.reshape(len(kept), len(outputs))
    values[failed] = np.nan
    group = np.array([row[run.point] for run in kept], int)
    return Finished(
        kept, group, values, failed, ids, unit[placed], space.holds(table, unit)[placed]
    )


def _in_base_scenario(run: Run, space: Space) -> bool:
    if run.job != "project":
        return True
    fixed = all(run.inputs.get(name) == value for name, value in space.fixed.items())
    return fixed and len(run.inputs) == len(space.names)


def output_names(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs if run.status == "ok" for name in run.outputs))


def placed(runs: Sequence[Run], space: Space) -> Array:
    """The distinct points of these runs, finished or not, in the unit cube."""
    unit = space.unit(
        pd.DataFrame(list({run.point: run.inputs for run in runs}.values()), columns=space.axes)
    )
    return unit[np.isfinite(unit).all(axis=1)]


def within(runs: Sequence[Run], space: Space) -> Array:
    """Whether each run is within today's ranges and constraints."""
    table = pd.DataFrame([run.inputs for run in runs], columns=space.axes)
    return space.holds(table, space.unit(table))


def gather(runs: Finished, aside: Array | None = None) -> Evidence:
    """Fold replicates, leaving out the runs flagged in `aside`."""
    size = len(runs.ids)
    aside = np.zeros(len(runs.group), bool) if aside is None else aside
    folded = [moments(runs.group[~aside], column, size) for column in runs.values[~aside].T]
    mean, squares, count = np.array(folded).transpose(1, 2, 0)
    variance = squares / np.where(count > 1, count - 1, np.nan)
    failed = moments(runs.group, runs.failed.astype(float), size)[0]
    set_aside = moments(runs.group, np.where(runs.failed, np.nan, aside), size)[0]
    return Evidence(runs.ids, runs.unit, runs.allowed, mean, variance, count, failed, set_aside)
