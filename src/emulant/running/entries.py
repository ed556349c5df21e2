"""Finding the numbers and series in a result, each with its labels and any times of its own."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emulant.errors import InputError
from emulant.problem import times
from emulant.problem.times import Time
from emulant.running.containers import VALUE, are_names, as_array, simplified
from emulant.running.layout import BadResultError, Layout

Labels = tuple[object, ...]  # an output's name, and then its strata
_MAX_DEPTH = 12


class Entry(NamedTuple):
    name: str
    values: Any
    times: Any = None  # as they were given


def entries(result: object, layout: Layout) -> list[Entry]:
    found = simplified(result)
    if isinstance(name := getattr(result, "name", None), str) and not isinstance(
        result, pd.DataFrame
    ):
        found = _named(name, found, result, layout)
    if not isinstance(found, dict) and is_vector(found) and len(layout.series) == 1:
        found = {next(iter(layout.series)): found}
    if not isinstance(found, dict):
        fact = f"The simulator returned {type(result).__name__} {result!r:.60}."
        raise BadResultError(f'{fact} It must return names and numbers, such as {{"peak": 298.0}}.')
    return list(_of_table((), found, None, layout))


def _named(name: str, found: Any, result: object, layout: Layout) -> Any:
    """A pandas Series or an xarray, returned alone, goes by its own name."""
    labelled = isinstance(result, pd.Series) or hasattr(result, "dims")
    if not labelled or (isinstance(found, dict) and VALUE not in found):
        return found
    return found if len(layout.series) == 1 and not isinstance(found, dict) else {name: found}


def is_vector(value: object) -> bool:
    return isinstance(value, pd.Series) or (isinstance(value, np.ndarray) and value.size != 1)


def read_times(given: Any, name: str) -> list[Time]:
    try:
        return times.read_times(given, f"The times of {name!r}")
    except InputError as error:
        raise BadResultError(str(error)) from error


def _of_table(above: Labels, given: dict[Any, Any], clock: Any, layout: Layout) -> Iterator[Entry]:
    """Vectors as long as a column of times, or of strata, are taken as columns of one table."""
    columns = {name: simplified(each) for name, each in given.items()}
    own = _pop_clock(columns, layout)
    clock = clock if own is None else own
    strata = {name: columns.pop(name) for name in _strata(above, columns, clock, layout)}
    rows = len(next(iter(strata.values()), ()))
    for name, value in columns.items():
        long = str(name).lower() == VALUE and (bool(strata) or (bool(above) and own is not None))
        labels = above if long else (*above, name)
        if strata and isinstance(value, np.ndarray) and value.shape == (rows,):
            yield from _by_stratum(labels, value, strata, clock, layout)
        else:
            yield from _of_value(labels or (name,), value, clock, layout)


def _of_value(labels: Labels, value: Any, clock: Any, layout: Layout) -> Iterator[Entry]:
    name = layout.stratum(labels)
    if isinstance(value, pd.Series):
        keys = value.index.tolist()
        if any(layout.stratum((*labels, key)) in layout.names for key in keys[:1]):
            yield from _of_table(labels, dict(value.items()), None, layout)
        else:
            yield Entry(name, as_array(value), value.index)
    elif isinstance(value, dict) and value and len(labels) < _MAX_DEPTH:
        inner = {key: simplified(each) for key, each in value.items()}
        nested = any(is_vector(each) or isinstance(each, dict) for each in inner.values())
        wanted = any(layout.stratum((*labels, key)) in layout.names for key in inner)
        if nested or wanted or are_names(list(inner)):
            yield from _of_table(labels, inner, clock, layout)
        else:
            yield Entry(name, [*inner.values()], [*inner])
    else:
        fits = clock is not None and isinstance(value, np.ndarray) and value.shape == clock.shape
        timed = fits and (len(clock) > 1 or name in layout.series)
        yield Entry(name, value, clock if timed else None)


def _pop_clock(columns: dict[Any, Any], layout: Layout) -> Any:
    """Of dates and a count of days, the one that the targets use."""
    lists = {
        name: each
        for name, each in columns.items()
        if isinstance(each, np.ndarray | pd.Series) and each.ndim == 1 and len(each)
    }
    dated = [name for name, each in lists.items() if times.looks_dated(each)]
    named = [name for name in lists if _counts_time(name, lists[name], layout)]
    counted = sorted((name for name in named if name not in dated), key=times.time_rank)
    choices = [*dated, *counted] if layout.wants_dates else [*counted, *dated]
    if not choices or sum(name in lists or isinstance(c, dict) for name, c in columns.items()) < 2:
        return None
    clock = lists[choices[0]]
    index = getattr(clock, "index", None)
    for name, each in lists.items():
        # Columns of one table share an index, which is then no time.
        if isinstance(each, pd.Series) and each.index.equals(index):
            columns[name] = each.to_numpy()
    for name in {*dated, *choices[: len(clock) > 1]}:
        del columns[name]
    if layout.has_units and clock.dtype.kind in "if" and (unit := times.unit_of(choices[0])):
        counts = times.read_times(clock, "")
        return np.array([times.Duration(float(each), unit) for each in counts], object)
    return np.array(clock.tolist(), object) if isinstance(clock, pd.Series) else clock


def _counts_time(name: object, column: Any, layout: Layout) -> bool:
    """A name such as "hours" may be an output's, unless the data's times have a unit too."""
    by_unit = layout.has_units and times.unit_of(name)
    durations = column.dtype.kind == "m" or isinstance(next(iter(column)), timedelta)
    return bool(times.names_a_time(name) or by_unit or durations) and name not in layout.names


def _strata(above: Labels, columns: dict[Any, Any], clock: Any, layout: Layout) -> list[Any]:
    """The columns that say to which group each row belongs."""
    lists = {
        n: c for n, c in columns.items() if isinstance(c, np.ndarray) and c.ndim == 1 and c.size
    }
    texts = [name for name, each in lists.items() if all(isinstance(e, str) for e in each)]
    usual = [name for name in lists if str(name).lower() in times.STRATA]
    either = [name for name in lists if name in texts or name in usual]
    if not either:
        return []
    count = len(lists[either[0]] if clock is None else clock)
    either = [name for name in either if len(lists[name]) == count]
    numbers = [name for name, each in lists.items() if name not in either and len(each) == count]
    stems = [layout.stratum((*above, name)) for name in numbers]
    repeats = clock is not None and len(set(clock.tolist())) < count
    by_group = any(each.startswith(f"{stem}_") for stem in stems for each in layout.names)
    if repeats or (by_group and not layout.names.intersection(stems)):
        return either
    long = any(str(name).lower() == VALUE for name in numbers) and VALUE not in layout.names
    grouped = clock is None and count > 1 and stems and not layout.names.intersection(stems)
    return [name for name in either if name in texts] if long or grouped else []


def _by_stratum(
    labels: Labels, values: Any, strata: dict[Any, Any], clock: Any, layout: Layout
) -> Iterator[Entry]:
    """With no name of its own, a long table takes its names from the first column of text."""
    keys: Sequence[Any] = list(strata)
    if not labels:
        first = next((key for key in keys if str(key).lower() not in times.STRATA), keys[0])
        keys = sorted(keys, key=lambda key: key != first)
    rows: dict[Labels, list[int]] = {}
    for row, own in enumerate(zip(*(strata[key].tolist() for key in keys), strict=True)):
        rows.setdefault(own, []).append(row)
    for own, at in rows.items():
        when = None if clock is None or pd.isna(clock[at]).all() else clock[at]
        yield Entry(layout.stratum((*labels, *own)), values[at], when)
