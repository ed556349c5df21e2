"""From whatever a simulator returned to named numbers."""

import math
from collections import Counter

import numpy as np

from emulant.errors import listing
from emulant.problem import times
from emulant.problem.runs import Outcome
from emulant.running.entries import Entry, entries, is_vector, read_times
from emulant.running.layout import BadResultError, Layout

_MAX_OUTPUTS = 20_000


def to_outcome(result: object, layout: Layout) -> Outcome:
    """A run has failed if an output that is needed is missing or infinite. The rest are kept.

    An output that is not needed, and cannot be read, is left out and named.
    """
    if isinstance(result, dict) and not layout.series and _are_plain(result):
        return Outcome({name: float(value) for name, value in result.items()})
    found = _with_only(_in_any_case(entries(result, layout), layout), layout)
    values = dict[str, float]()
    faults = dict[str, str]()
    for entry in sorted(found, key=lambda entry: not layout.needs(entry.name)):
        try:
            values |= _named_numbers(entry, layout, values)
        except BadResultError as error:
            if layout.needs(entry.name):
                raise
            faults[entry.name] = str(error)
    if not values:
        raise BadResultError(next(iter(faults.values()), "The simulator returned no numbers."))
    place = {entry.name: i for i, entry in enumerate(found)}
    ordered = sorted(
        values, key=lambda name: place.get(name, place.get(name.rpartition("[")[0], 0))
    )
    outputs = {name: values[name] for name in ordered if math.isfinite(values[name])}
    lacking = [name for name in ordered if name not in outputs and layout.counts(name)]
    bad = listing((f"{name} = {values[name]}" for name in lacking), 5)
    failure = f"The simulator returned {bad}." if lacking else None
    return Outcome(outputs, failure, unread=tuple(faults.items()))


def _are_plain(result: dict[object, object]) -> bool:
    """Names and finite numbers, the commonest result, need none of the reading."""
    return 0 < len(result) <= _MAX_OUTPUTS and all(
        type(name) is str and isinstance(value, float) and math.isfinite(value)
        for name, value in result.items()
    )


def _in_any_case(found: list[Entry], layout: Layout) -> list[Entry]:
    """A series that is wanted, and is returned only in other capitals, takes the data's."""
    given = Counter(entry.name.casefold() for entry in found)
    lacking = layout.series.keys() - {entry.name for entry in found}
    spelt = {name.casefold(): name for name in lacking if given[name.casefold()] == 1}
    return [
        each
        if each.name in layout.names
        else each._replace(name=spelt.get(each.name.casefold(), each.name))
        for each in found
    ]


def _with_only(found: list[Entry], layout: Layout) -> list[Entry]:
    """A target with no name stands for the simulator's only series."""
    if not layout.only or any(entry.name == layout.only for entry in found):
        return found
    series = [entry.times is not None or is_vector(entry.values) for entry in found]
    if sum(series) != 1:
        return found
    return [e._replace(name=layout.only) if s else e for e, s in zip(found, series, strict=True)]


def _named_numbers(entry: Entry, layout: Layout, taken: dict[str, float]) -> dict[str, float]:
    name = entry.name
    numbers = _numbers(entry)
    expected = layout.series.get(entry.name)
    if len(taken) + len(numbers) > _MAX_OUTPUTS:
        fact = f"Output {name!r} has {len(numbers):,} values"
        raise BadResultError(f"{fact}, and a run may give {_MAX_OUTPUTS:,} in all. Thin it.")
    if entry.times is not None:
        own = read_times(entry.times, name)
        when = expected.relabelled(name, own) if expected else times.on_the_wall(own)
    elif len(numbers) > 1 or (expected and len(expected.needed) == 1):
        when = expected.of_vector(name, len(numbers)) if expected else range(1, len(numbers) + 1)
    else:
        when = []
    names = [times.timed_name(name, time) for time in when] or [name]
    named = dict(zip(names, numbers.tolist(), strict=True))
    if len(named) < len(numbers):
        raise BadResultError(f"Output {name!r} has two values at one time. Give each its own name.")
    if twice := [each for each in named if each in taken]:
        raise BadResultError(f"Two outputs have the name {twice[0]!r}. Rename one.")
    return named


def _numbers(entry: Entry) -> np.ndarray:
    try:
        array = np.asarray(entry.values)
        if array.dtype.kind in "fiubOU" and array.size and np.squeeze(array).ndim <= 1:
            return array.astype(float).reshape(-1)
    except (TypeError, ValueError, OverflowError):
        pass
    shown = f"{entry.values!r:.60}"
    remedy = "It must be a number or a vector of them."
    if isinstance(entry.values, np.ndarray) and entry.values.ndim > 1:
        shown = f"an array of shape {entry.values.shape}"
        remedy = "Label its rows and columns, as a DataFrame or an xarray does."
    raise BadResultError(f"Output {entry.name!r} is {shown}. {remedy}")
