"""The many containers that hold results, reduced to dicts, arrays and labelled pandas Series."""

import dataclasses
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from emulant.problem import times

VALUE = "value"  # the column of a long table that holds the numbers


def simplified(given: Any) -> Any:
    """One level down. What is not understood comes back as it was, and is refused later."""
    if isinstance(given, float | int | str | bytes):
        return given
    if isinstance(given, Mapping):
        return dict(given)
    if hasattr(given, "data_vars"):  # an xarray Dataset
        return dict(given.data_vars)
    if hasattr(given, "dims") and hasattr(given, "indexes"):
        return _from_xarray(given)
    if isinstance(given, pd.DataFrame):
        return _from_frame(given)
    if isinstance(given, pd.Series):
        return _from_series(given)
    if dataclasses.is_dataclass(given) and not isinstance(given, type):
        return {each.name: getattr(given, each.name) for each in dataclasses.fields(given)}
    if isinstance(given, SimpleNamespace):
        return dict(vars(given))
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return dict(zip(given._fields, given, strict=True))
    if isinstance(given, Sequence) and given and all(isinstance(row, Mapping) for row in given):
        return _from_rows(given)
    if hasattr(given, "to_pandas"):  # a table of Polars or Arrow
        return simplified(given.to_pandas())
    if isinstance(given, Sequence) or hasattr(given, "__array__"):
        return _from_array(given)
    return np.nan if given is None or given is pd.NA else given


def _from_array(given: Any) -> Any:
    if isinstance(given, pd.Index):
        return np.array(given.tolist(), object) if times.looks_dated(given) else given.to_numpy()
    if isinstance(given, np.ndarray) and given.dtype.names:
        return {name: given[name] for name in given.dtype.names}
    if np.ma.is_masked(given):
        return np.where(given.mask, np.nan, given.data)
    if isinstance(given, list | tuple):
        given = [np.nan if each is np.ma.masked or each is pd.NA else each for each in given]
    try:
        array = np.asarray(given)
    except (TypeError, ValueError, RuntimeError):  # It is ragged.
        return given
    if array.dtype.kind in "US":  # NumPy would turn numbers beside text into text too.
        array = np.asarray(given, object)
    return array.reshape(-1) if array.ndim > 1 and array.size in array.shape else array


def _from_rows(rows: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _from_xarray(array: Any) -> Any:
    for dimension in set(array.dims) - set(array.indexes):  # Its labels may have another name.
        along = [name for name, each in array.coords.items() if each.dims == (dimension,)]
        if along := [name for name in along if times.names_a_time(name)] or along:
            array = array.set_index({dimension: along[0]}).rename({dimension: along[0]})
    array = array.squeeze([each for each in array.dims if _is_idle(array, each)])
    unlabelled = any(dimension not in array.indexes for dimension in array.dims)
    return (
        _from_array(array.values) if unlabelled or not array.dims else simplified(array.to_series())
    )


def _is_idle(array: Any, dimension: str) -> bool:
    return array.sizes[dimension] == 1 and dimension not in array.indexes


def _from_series(series: pd.Series) -> Any:
    if series.index.nlevels > 1:
        return _labels(series.index) | {VALUE: as_array(series)}
    if are_names(series.index):
        return dict(series.items()) if series.index.is_unique else series
    if times.unit_of(series.index.name):
        series = series.set_axis(
            pd.Index(own := _counts(series.index), own.dtype, name=series.index.name)
        )
    return series if _has_labels(series.index) else as_array(series)


def _from_frame(frame: pd.DataFrame) -> dict[Any, Any] | pd.DataFrame:
    if not frame.columns.is_unique:
        return frame
    columns = {
        times.stratum_name(str(name[0]), name[1:]) if isinstance(name, tuple) else name: as_array(c)
        for name, c in frame.items()
    }
    index = frame.index
    timed = any(times.names_a_time(name) for name in columns)
    # Beside a column of times, an index with no name is only what a filter has left.
    mere_rows = (timed or len(frame) == 1) and index.name is None and index.dtype.kind == "i"
    if mere_rows or not _has_labels(index) or (len(frame) == 1 and are_names(index)):
        return columns
    if index.name in columns or (timed and index.nlevels == 1 and index.dtype.kind == "f"):
        return columns
    return _labels(index, timed) | columns


def _labels(index: pd.Index, timed: bool = False) -> dict[str, Any]:
    """An index as columns: one of times, if it has any, and the rest as text."""
    columns = {}
    for level, name in enumerate(index.names):
        labels = index.get_level_values(level)
        alone = index.nlevels == 1 and not timed
        counts = alone and not are_names(labels) and str(name).lower() not in times.STRATA
        if times.looks_dated(labels):
            columns["date"] = _from_array(labels)
        elif times.names_a_time(name) or counts:
            columns[name if times.names_a_time(name) else "time"] = _counts(labels)
        else:
            texts = [times.stratum_name("", [each])[1:] for each in labels]
            columns[f"level {level}" if name is None else str(name)] = np.array(texts, object)
    return columns


def _counts(index: pd.Index) -> Any:
    """With the unit that its name gives."""
    unit = times.unit_of(index.name) if index.dtype.kind in "if" and not index.hasnans else None
    if unit is None:
        return index.to_numpy()
    return np.array(
        [times.Duration(float(each), unit) for each in times.read_times(index, "")], object
    )


def as_array(series: pd.Series) -> Any:
    if series.dtype.kind in "fiub":
        return series.to_numpy(float, na_value=np.nan) if series.hasnans else series.to_numpy()
    return np.array([np.nan if each is pd.NA else each for each in series.tolist()], object)


def _has_labels(index: pd.Index) -> bool:
    """Only the index that pandas makes by default says nothing, not any that starts from 0."""
    default = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))
    return index.name is not None or not default


def are_names(keys: Any) -> bool:
    text = len(keys) > 0 and all(isinstance(key, str) for key in keys)
    return text and not times.looks_dated(keys) and not times.are_numbers(keys)
