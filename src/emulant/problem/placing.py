"""A study's runs, placed in its parameter space."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.problem.dataset import Dataset, Series
from emulant.problem.runs import PROJECT, Run
from emulant.problem.space import Space


def dataset_of(runs: Sequence[Run], space: Space, outputs: Sequence[Series]) -> Dataset:
    """The finished runs. Those outside today's ranges are kept, as they still teach emulators."""
    runs = [run for run in runs if run.outcome and not run.withdrawn and _is_base_case(run, space)]
    points = {run.point: run.inputs for run in runs}
    table = pd.DataFrame(list(points.values()), columns=space.axes)
    unit = space.unit(table)
    fits = np.isfinite(unit).all(axis=1)
    ids = np.array(list(points), int)[fits]
    row = {point: i for i, point in enumerate(ids.tolist())}
    runs = [run for run in runs if run.point in row]
    names = [name for output in outputs for name in output.columns]
    values = np.array([[run.outputs.get(name, np.nan) for name in names] for run in runs])
    failed = np.array([run.status == "failed" for run in runs], bool)
    return Dataset(
        outputs=tuple(outputs),
        x=unit[fits],
        ids=ids,
        allowed=space.holds(table, unit)[fits],
        point=np.array([row[run.point] for run in runs], int),
        run=np.array([run.run for run in runs], int),
        failed=failed,
        values=np.where(failed[:, None], np.nan, values.reshape(len(runs), len(names))),
    )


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
