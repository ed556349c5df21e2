"""Matching up pandas objects by their labels, where to go by position could pair the wrong rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.errors import InputError, notify


def row_labels(values: object) -> pd.Index | None:
    """The index of a DataFrame or Series, or of the first Series among columns."""
    columns = values.values() if isinstance(values, Mapping) else [values]
    return next((c.index for c in columns if isinstance(c, pd.DataFrame | pd.Series)), None)


def matching_rows(labels: pd.Index, others: pd.Index, name: str, other: str) -> Array:
    """For each of `labels`, its row among as many `others`. The names are for messages.

    The numbers 0, 1, 2, … may be labels, or only what pandas puts where there are none.
    """
    in_order = np.arange(len(labels))
    if labels.equals(others):
        return in_order
    own, theirs = labels.tolist(), others.tolist()
    row = next((i for i in range(len(own)) if own[i] != theirs[i]), 0)
    fact = f"Where {name} has the row labelled {own[row]!r}, {other} has {theirs[row]!r}"
    remedy = "Match them by label with .loc, or by position with .to_numpy()."
    numbered = own == in_order.tolist()
    also_numbered = theirs == in_order.tolist()
    shared = len(set(own) & set(theirs))
    if shared == len(own) and not also_numbered:
        if numbered:
            notify(f"{fact}, so rows are matched by label. To go by position, use .to_numpy().")
        place = {label: i for i, label in enumerate(theirs)}
        return np.array([place[label] for label in own])
    if shared == 0 or (shared < len(own) and (numbered or also_numbered)):
        notify(f"{fact}. Their labels differ, so rows are paired by position. {remedy}")
        return in_order
    raise InputError(f"{fact}, so it is not clear which rows go together. {remedy}")


def in_one_order(columns: Mapping[Any, Any], where: str) -> dict[Any, Any]:
    """With every Series in the order of the first. Unequal lengths are left to the caller."""
    series = {name: each for name, each in columns.items() if isinstance(each, pd.Series)}
    ordered = dict(columns)
    for name in list(series)[1:]:
        first = next(iter(series))
        own = series[name]
        if len(own) == len(series[first]):
            names = f"{first!r} of {where}", repr(name)
            ordered[name] = own.iloc[matching_rows(series[first].index, own.index, *names)]
    return ordered


def is_point(values: object, names: Sequence[str]) -> bool:
    """Whether this is a Series that is a row, labelled by these names, and not a column."""
    return isinstance(values, pd.Series) and bool(values.index.isin(names).any())


def labelled_points(points: object, names: Sequence[str], what: str) -> pd.DataFrame | None:
    """A table, if the points name their columns; None for an array, or for one column."""
    if is_point(points, names):
        points = [points]
    if isinstance(points, Mapping):
        columns = {name: np.atleast_1d(each) for name, each in in_one_order(points, what).items()}
        return pd.DataFrame(columns, row_labels(points))
    if isinstance(points, list | tuple) and points and _names_its_values(points[0]):
        return pd.DataFrame(list(points)).reset_index(drop=True)
    return points if isinstance(points, pd.DataFrame) else None


def _names_its_values(row: object) -> bool:
    if isinstance(row, pd.Series):
        return all(isinstance(label, str) for label in row.index)
    return isinstance(row, Mapping)
