"""From whatever a simulator returned to named numbers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from emulant.errors import InputError, listing
from emulant.problem import times
from emulant.problem.runs import Outcome
from emulant.problem.times import Time
from emulant.running.layout import BadResultError, Layout

TIME_NAMES = ("time", "times", "t", "day", "week", "month", "year", "cycle")
_MAX_OUTPUTS = 20_000
_LISTS = list | tuple | range | np.ndarray | pd.Series | pd.Index
Entry = tuple[str, Any, Sequence[Time] | None]  # a name, its values, and any times for them


def to_outcome(result: object, layout: Layout) -> Outcome:
    """A run that gave NaN or an infinity has failed, though its other outputs are kept."""
    values = _flatten(result, layout)
    outputs = {name: value for name, value in values.items() if math.isfinite(value)}
    bad = [f"{name} = {value}" for name, value in values.items() if name not in outputs]
    return Outcome(outputs, f"The simulator returned {listing(bad, 5)}." if bad else None)


def _flatten(result: Any, layout: Layout) -> dict[str, float]:
    entries, values = list(_entries(_as_mapping(result, layout), layout)), dict[str, float]()
    series = [name for name, value, _ in entries if _is_vector(value)]
    stands_in = layout.only and len(series) == 1 and all(e[0] != layout.only for e in entries)
    for name, value, own in entries:
        name = str(layout.only) if stands_in and name == series[0] else name
        expected = layout.series.get(name)
        if own is not None or _is_vector(value) or (expected and len(expected.needed) == 1):
            values |= _series(name, _numbers(value, name), own, layout)
        else:
            values[name] = _numbers(value, name)[0]
    if not 0 < len(values) <= _MAX_OUTPUTS:
        remedy = f"give 1 to {_MAX_OUTPUTS:,}"
        raise BadResultError(f"The simulator returned {len(values)} numbers; {remedy}.")
    return values


def _as_mapping(result: Any, layout: Layout) -> dict[str, Any]:
    if isinstance(result, pd.DataFrame):
        timed = any(str(name).lower() in TIME_NAMES for name in result)
        if len(result) > 1 and _has_labels(result.index) and not timed:
            unnamed = (
                result.index.nlevels == 1 and str(result.index.name).lower() not in times.STRATA
            )
            result = (result.rename_axis("time") if unnamed else result).reset_index()
        elif isinstance(result.index, pd.DatetimeIndex | pd.PeriodIndex):
            result = result.assign(date=result.index)
        result = {name: column.to_numpy() for name, column in result.items()}
    elif isinstance(result, pd.Series) and _are_names(result.index):
        result = result.to_dict()
    elif not isinstance(result, Mapping) and _is_vector(result) and len(layout.series) == 1:
        result = {next(iter(layout.series)): result}
    if not isinstance(result, Mapping):
        fact = f"The simulator returned {type(result).__name__} {result!r:.60}."
        raise BadResultError(f'{fact} It must return names and numbers, such as {{"peak": 298.0}}.')
    return {str(name): value for name, value in result.items()}


def _entries(columns: dict[str, Any], layout: Layout) -> Iterator[Entry]:
    """Vectors as long as a column of times, or of strata, are taken as columns of one table."""
    clock = _pop_clock(columns, layout)
    plain = {name: each for name, each in columns.items() if _is_plain_vector(each)}
    repeats = clock is None or len(set(clock)) < len(clock)
    strata = [name for name, each in plain.items() if _is_stratum(name, each, clock, repeats)]
    for name, value in columns.items():
        if name in strata:
            continue
        if name in plain and strata and len(value) == len(plain[strata[0]]):
            yield from _by_stratum(name, value, {key: plain[key] for key in strata}, clock, layout)
        elif name in plain:
            yield name, value, clock if clock and len(clock) == len(value) else None
        else:
            yield from _labelled(name, (), value, clock, layout)


def _pop_clock(columns: dict[str, Any], layout: Layout) -> list[Time] | None:
    """Of dates and a count of days, the one that the targets use."""
    lists = {name: each for name, each in columns.items() if isinstance(each, _LISTS)}
    dated = [
        name
        for name, each in lists.items()
        if np.ndim(each) == 1 and len(each) and times.looks_dated(each)
    ]
    named = [name for key in TIME_NAMES for name in lists if name.lower() == key]
    counted = [name for name in named if name not in dated and np.size(lists[name]) > 1]
    choices = [*dated, *counted] if layout.wants_dates else [*counted, *dated]
    if not choices or sum(_is_vector(each) or name in lists for name, each in columns.items()) < 2:
        return None
    for name in {choices[0], *dated}:
        del columns[name]
    return _times(lists[choices[0]], choices[0])


def _is_stratum(name: str, values: Any, clock: list[Time] | None, repeats: bool) -> bool:
    text = isinstance(next(iter(values), None), str)
    return repeats and (text or (name.lower() in times.STRATA and clock is not None))


def _by_stratum(
    name: str, values: Any, strata: dict[str, Any], clock: list[Time] | None, layout: Layout
) -> Iterator[Entry]:
    """In a long table the column "value" takes its name from the first column of text."""
    rows: dict[tuple[object, ...], list[int]] = {}
    for row, labels in enumerate(zip(*strata.values(), strict=True)):
        rows.setdefault(labels, []).append(row)
    for labels, at in rows.items():
        own = [clock[row] for row in at] if clock else None
        if name.lower() != "value":
            yield layout.stratum(name, labels), np.asarray(values)[at], own
            continue
        first = next((i for i, key in enumerate(strata) if key.lower() not in times.STRATA), 0)
        rest = labels[:first] + labels[first + 1 :]
        yield layout.stratum(str(labels[first]), rest), np.asarray(values)[at], own


def _labelled(
    name: str, labels: tuple[object, ...], value: Any, clock: list[Time] | None, layout: Layout
) -> Iterator[Entry]:
    """A number, a vector, or a mapping by time or by stratum, nested to any depth."""
    full = layout.stratum(name, labels)
    if isinstance(value, pd.Series) and _has_labels(value.index) and not _are_names(value.index):
        yield full, value.to_numpy(), _times(value.index, full)
    elif isinstance(value, Mapping) or (isinstance(value, pd.Series) and _are_names(value.index)):
        nested = any(_is_vector(each) for _, each in value.items())
        strata = any(layout.stratum(name, (*labels, key)) in layout.names for key in value.keys())  # noqa: SIM118
        if nested or strata or _are_names(list(value.keys())):
            for key, each in value.items():
                yield from _labelled(name, (*labels, key), each, clock, layout)
        else:
            yield full, list(value.values()), _times(value, full)
    else:
        fits = clock and _is_vector(value) and len(clock) == len(value)
        yield full, value, clock if fits else None


def _has_labels(index: pd.Index) -> bool:
    return index.name is not None or not index.equals(pd.RangeIndex(len(index)))


def _are_names(keys: Any) -> bool:
    text = len(keys) > 0 and all(isinstance(key, str) for key in keys)
    return text and not times.looks_dated(keys) and not times.are_numbers(keys)


def _times(given: Any, name: str) -> list[Time]:
    try:
        return times.read_times(given, f"The times of {name!r}")
    except InputError as error:
        raise BadResultError(str(error)) from error


def _is_plain_vector(value: object) -> bool:
    labelled = isinstance(value, pd.Series) and _has_labels(value.index)
    return _is_vector(value) and not labelled and not isinstance(value, Mapping)


def _is_vector(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.size != 1
    several = isinstance(value, list | tuple | range) and len(value) != 1
    return several or isinstance(value, Mapping | pd.Series | pd.Index)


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
    name: str, numbers: list[float], own: Sequence[Time] | None, layout: Layout
) -> dict[str, float]:
    expected = layout.series.get(name)
    if own is None:
        own = expected.of_vector(name, len(numbers)) if expected else range(1, len(numbers) + 1)
    elif expected:
        own = expected.relabelled(name, own)
    series = {times.timed_name(name, time): each for time, each in zip(own, numbers, strict=True)}
    if len(series) < len(numbers):
        raise BadResultError(f"Output {name!r} has two values at one time. Give each its own name.")
    return series
