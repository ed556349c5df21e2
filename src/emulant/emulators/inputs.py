"""Named input columns, and their map to the unit cube."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import InputError, did_you_mean, listing
from emulant.problem.labels import is_point, labelled_points, matching_rows, row_labels
from emulant.problem.parameters import Parameter, Value
from emulant.problem.space import Space

_MAX_LEVELS = 100
Points: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, object] | Sequence[object] | Array


@stored("Column")
class Column:
    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    levels: tuple[Value, ...] = ()  # categories, which become indicator columns
    steps: tuple[float, ...] = ()  # ordered levels, which are spaced evenly

    def encode(self, values: pd.Series) -> tuple[Array, Array]:
        """The features, and whether each value is outside what the emulator was trained on."""
        if self.levels:
            index = pd.Index(self.levels).get_indexer(values)
            if (index < 0).any():  # A table's mixed column is all text.
                index = pd.Index(map(str, self.levels)).get_indexer(values.astype(str))
            if (index < 0).any():
                row = int(index.argmin())
                fact = f"Input {self.name!r} is {values.tolist()[row]!r} in row {values.index[row]}"
                hint = f"It knows {listing(self.levels)}. Use one of those, or fit it to more runs."
                raise InputError(f"{fact}, a level that the emulator has not seen. {hint}")
            return np.eye(len(self.levels))[index], np.zeros(len(values), bool)
        numbers = finite_numbers(values, self.name)
        slack = 1e-9 * (self.high - self.low) + 1e-14 * abs(self.high)
        outside = (numbers < self.low - slack) | (numbers > self.high + slack)
        if self.low == self.high:
            return np.full((len(values), 1), 0.5), outside
        if self.steps:
            places = (np.arange(len(self.steps)) + 0.5) / len(self.steps)
            unit = make_interp_spline(self.steps, places, k=1)(numbers)
        elif self.log:  # Zero has no logarithm; it is outside the range, and is flagged so.
            unit = np.log(np.maximum(numbers / self.low, 1e-3)) / np.log(self.high / self.low)
        else:
            unit = (numbers - self.low) / (self.high - self.low)
        return unit[:, None], outside


def finite_numbers(values: pd.Series, name: str) -> Array:
    if values.dtype == np.float64:
        numbers = np.ascontiguousarray(values)
    else:
        numbers = as_numbers(values, f"Input {name!r}")
    if not np.isfinite(numbers).all():
        row = int(np.isfinite(numbers).argmin())
        fault = "missing" if np.isnan(numbers[row]) else "infinite"
        remedy = "Give it a finite value, or remove the row."
        raise InputError(f"Input {name!r} is {fault} in row {values.index[row]}. {remedy}")
    return numbers


def as_numbers(values: pd.Series, what: str) -> Array:
    numbers = pd.to_numeric(values, errors="coerce")
    wrong = (numbers.isna() & values.notna()).to_numpy()
    if wrong.any():
        row = int(wrong.argmax())
        cell = f"{values.iloc[row]!r} in row {values.index[row]}"
        raise InputError(f"{what} is {cell}, which is not a number.")
    return numbers.to_numpy(float, na_value=np.nan)


def output_values(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    if missing := [name for name in names if name not in frame]:
        raise InputError(f"y lacks output {listing(map(repr, missing))}.")
    return np.column_stack([as_numbers(frame[name], f"Output {name!r}") for name in names])


def columns_of(space: Space) -> tuple[Column, ...]:
    """The columns that encode a table of points as `space.features` does."""
    return tuple(_column(parameter) for parameter in space.varying)


def _column(parameter: Parameter) -> Column:
    if parameter.categorical:
        return Column(parameter.name, levels=parameter.levels)
    if parameter.levels:
        steps = tuple(map(float, parameter.levels))
        return Column(parameter.name, steps[0], steps[-1], steps=steps)
    half = 0.5 if parameter.discrete else 0.0
    return Column(parameter.name, parameter.low - half, parameter.high + half, parameter.log)


def learn_columns(frame: pd.DataFrame, categorical: Sequence[str]) -> tuple[Column, ...]:
    """Text is categorical. Numbers get a log scale where that spreads them far more evenly."""
    for name in categorical:
        if name not in frame:
            hint = did_you_mean(name, frame)
            raise InputError(f"categorical: there is no input {name!r}. {hint}")
    return tuple(_learn(str(name), frame[name], name in categorical) for name in frame)


def _learn(name: str, values: pd.Series, categorical: bool) -> Column:
    categorical |= isinstance(values.dtype, pd.CategoricalDtype)
    text = pd.to_numeric(values, errors="coerce").isna().all() and values.notna().any()
    if categorical or text:
        if values.isna().any():
            row = values.isna().idxmax()
            raise InputError(f"Input {name!r} is missing in row {row}. Fill it in.")
        levels = tuple(sorted(set(values.tolist()), key=str))
        if len(levels) > _MAX_LEVELS:
            fact = f"Input {name!r} has {len(levels):,} categories; the limit is {_MAX_LEVELS}."
            raise InputError(f"{fact} If it is a label, leave it out.")
        return Column(name, levels=levels)
    distinct = np.unique(finite_numbers(values, name))
    low, high = float(distinct[0]), float(distinct[-1])
    log = False
    if len(distinct) > 3 and 0 < 8 * low <= high:
        even = np.linspace(0, 1, len(distinct))
        linear = (distinct - low) / (high - low)
        logged = np.log(distinct / low) / np.log(high / low)
        log = bool(np.abs(logged - even).mean() < 0.4 * np.abs(linear - even).mean())
    return Column(name, low, high, log)


def encode(columns: Sequence[Column], frame: pd.DataFrame) -> tuple[Array, Array]:
    if missing := [column.name for column in columns if column.name not in frame]:
        hint = did_you_mean(missing[0], frame)
        raise InputError(f"The points lack input {listing(map(repr, missing))}. {hint}")
    features, outside = zip(*(column.encode(frame[column.name]) for column in columns), strict=True)
    return np.ascontiguousarray(np.vstack([each.T for each in features]).T), np.any(outside, axis=0)


def owners(columns: Sequence[Column]) -> list[str]:
    """For each feature, the input that it comes from."""
    return [column.name for column in columns for _ in column.levels or [0]]


def as_columns(
    values: Points, what: str, prefix: str, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """A table with names as text.

    An array's columns are called x1, x2, … unless `names` is given.
    """
    try:
        if (frame := labelled_points(values, names or (), what)) is not None:
            values = frame
        elif isinstance(values, pd.Series) and values.name is not None:
            values = values.to_frame()
        else:
            array = np.asarray(values, object if isinstance(values, list) else None)
            one_point = array.ndim < 2 and names is not None and len(names) > 1
            if array.ndim < 2:
                array = array.reshape((1, -1) if one_point else (-1, 1))
            frame = pd.DataFrame(array)
            frame.columns = list(names or (f"{prefix}{i + 1}" for i in range(frame.shape[1])))
            values = frame.infer_objects()
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        needs = f" with {len(names)} columns ({listing(names, 6)})" if names else ""
        raise InputError(f"{what} must be a table or an array{needs}: {error}.") from error
    if any(not isinstance(name, str) for name in values):
        values = values.rename(columns=str)
    if not values.columns.is_unique:
        raise InputError(f"{what} has two columns of one name. Rename one.")
    return values


def outputs_for(X: Points, y: Points, names: Sequence[str] | None = None) -> pd.DataFrame:
    """The table of `y`, with its rows in the order of `X` if both have labels."""
    labels = row_labels(X)

    def matched(values: Any) -> Any:
        own = row_labels(values)
        if labels is None or own is None or len(own) != len(labels):
            return values
        return values.iloc[matching_rows(labels, own, "X", "y")].set_axis(labels)

    if isinstance(y, Mapping):
        y = {name: matched(each) for name, each in y.items()}
    elif not is_point(y, names or ()):
        y = matched(y)
    return as_columns(y, "y", "y", names)
