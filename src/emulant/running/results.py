"""From whatever a simulator returned to named numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from emulant.errors import listing
from emulant.problem.dataset import timed_name
from emulant.problem.runs import Outcome
from emulant.problem.targets import Targets

TIME_NAMES = ("time", "times", "t", "day", "week", "month", "year", "cycle")
_MAX_OUTPUTS = 20_000


class BadResultError(Exception):
    """The simulator ran, but what it gave cannot be read."""


@dataclass(frozen=True)
class Layout:
    """The times at which the targets expect each series."""

    times: Mapping[str, Sequence[float]] = field(default_factory=dict)
    only: str | None = None  # a series that stands for the simulator's only one, whatever its name

    @staticmethod
    def of(targets: Targets) -> "Layout":
        times: dict[str, list[float]] = {}
        for output in targets.outputs:
            if output.times:
                times.setdefault(output.name, []).extend(output.times)
        return Layout(times, next((t.output.name for t in targets.each if t.anonymous), None))


def to_outcome(result: object, layout: Layout) -> Outcome:
    """A run that gave NaN or an infinity has failed, though its other outputs are kept."""
    values = _flatten(result, layout)
    outputs = {name: value for name, value in values.items() if math.isfinite(value)}
    bad = [f"{name} = {value}" for name, value in values.items() if name not in outputs]
    return Outcome(outputs, f"The simulator returned {listing(bad, 5)}." if bad else None)


def _flatten(result: Any, layout: Layout) -> dict[str, float]:
    entries = _entries(result, layout)
    vectors = [name for name, value in entries.items() if _is_vector(value)]
    clock = next((name for each in TIME_NAMES for name in vectors if name.lower() == each), None)
    times = _numbers(entries.pop(clock), clock) if clock and len(vectors) > 1 else None
    series = [name for name in vectors if name in entries]
    if layout.only and layout.only not in entries and len(series) == 1:
        entries[layout.only] = entries.pop(series[0])
    values: dict[str, float] = {}
    for name, value in entries.items():
        if _is_vector(value) or len(layout.times.get(name, ())) == 1:
            values |= _series(name, value, times, layout)
        else:
            values[name] = _numbers(value, name)[0]
    if not 0 < len(values) <= _MAX_OUTPUTS:
        remedy = f"give 1 to {_MAX_OUTPUTS:,}"
        raise BadResultError(f"The simulator returned {len(values)} numbers; {remedy}.")
    return values


def _entries(result: Any, layout: Layout) -> dict[str, Any]:
    if isinstance(result, pd.DataFrame):
        if len(result) == 1:
            result = result.iloc[0].to_dict()
        else:
            indexed = not result.index.equals(pd.RangeIndex(len(result))) or result.index.name
            indexed = indexed and not any(str(name).lower() in TIME_NAMES for name in result)
            result = {name: each if indexed else each.to_numpy() for name, each in result.items()}
    elif isinstance(result, pd.Series) and all(isinstance(name, str) for name in result.index):
        result = result.to_dict()
    elif not isinstance(result, Mapping) and _is_vector(result) and len(layout.times) == 1:
        result = {next(iter(layout.times)): result}
    if not isinstance(result, Mapping):
        fact = f"The simulator returned {type(result).__name__} {result!r:.60}."
        raise BadResultError(f'{fact} It must return names and numbers, such as {{"peak": 298.0}}.')
    return {str(name): value for name, value in result.items()}


def _is_vector(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.size != 1
    several = isinstance(value, list | tuple | range) and len(value) != 1
    return several or isinstance(value, Mapping | pd.Series)


def _numbers(value: Any, name: str) -> list[float]:
    if isinstance(value, float | int):
        return [float(value)]
    try:
        if not np.iscomplexobj(value) and np.squeeze(np.asarray(value, float)).ndim <= 1:
            return np.asarray(value, float).reshape(-1).tolist()
    except (TypeError, ValueError):
        pass
    remedy = "It must be a number or a vector of them."
    raise BadResultError(f"Output {name!r} is {value!r:.60}. {remedy}")


def _series(
    name: str, value: Any, times: Sequence[float] | None, layout: Layout
) -> dict[str, float]:
    if isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(len(value))):
        value = value.to_dict()
    if isinstance(value, Mapping):
        times, value = _numbers(list(value), f"the times of {name}"), list(value.values())
    numbers, wanted = _numbers(value, name), layout.times.get(name)
    if times is None or len(times) != len(numbers):
        times = wanted or range(1, len(numbers) + 1)
    if len(times) != len(numbers):
        raise BadResultError(
            f"Output {name!r} has {len(numbers)} values and its target has {len(times)} times. "
            'Return one value for each, or return their times too, under "time".'
        )
    series = {timed_name(name, time): number for time, number in zip(times, numbers, strict=True)}
    if len(series) < len(numbers):
        raise BadResultError(f"Output {name!r} has two values at one time. Give each its own name.")
    return series
