"""Targets from people's tables, wide or long, as the dicts that a study file would hold."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emulant.errors import InputError, listing, naming, notify
from emulant.files import gaps
from emulant.files import roles as reading
from emulant.files.account import account
from emulant.files.numerals import MISSING, is_number
from emulant.files.steps import named_total, refuse_totals
from emulant.files.tables import ROW_NAMES, Table
from emulant.files.target_rows import ERRORS, FOR_EVERY_ROW, Row, add_row, rows_of
from emulant.files.time_columns import (
    COUNTS,
    DATES,
    Timing,
    long_by_month,
    read_timing,
    refuse_finer_clock,
    refuse_unused_clock,
)
from emulant.problem import times
from emulant.problem.censoring import split_limit
from emulant.problem.labels import in_one_order
from emulant.problem.periods import PERIOD_KEYS
from emulant.problem.target_specs import MAX_TARGETS, check_count
from emulant.problem.times import Time

# `stopping…` are the headers of the R package imabc.
_ROLES = {
    "date": DATES,
    "name": ("name", "names", "targetname", "targetnames", "output", "outcome", "variable"),
    "time": COUNTS,
    "value": ("value", "mean", "val", "estimate", "observed", "targets", "target", "median"),
    "sd": ("sd", "se", "sigma", "std", "stderr", "standarderror", "standarddeviation"),
    "low": (*reading.LOW, "lcl", "cilow", "cilower", "stoppinglowerbounds"),
    "high": (*reading.HIGH, "ucl", "cihigh", "ciupper", "stoppingupperbounds"),
    "discrepancy": ("discrepancy", "modeldiscrepancy"),
    "trials": ("trials", "ntotal"),
    "group": ("group", "targetgroups"),
}
_SUBJECTS = ("id", "subject", "cmt", "dvid", "site", "siteno", "station")
_MOST_ROWS = 20 * MAX_TARGETS  # Most may be gaps.


class Loaded(dict[str, Any]):
    """Targets, and which of them are only columns of a table that the study did not name."""

    optional: frozenset[str] = frozenset()


def load_targets(entry: Any, base: Path) -> Any:
    """Targets as a dict of plain data, with every table that `entry` names read in."""
    if reading.names_a_file(entry):
        return _read(entry, base, None)
    if isinstance(entry, Loaded) or not isinstance(entry, Mapping):
        return entry
    targets: dict[str, Any] = {}
    for name, spec in entry.items():
        more = (
            _read(spec, base, name) if reading.names_a_file(spec) else {name: _inline(name, spec)}
        )
        if twice := more.keys() & targets.keys():
            raise InputError(f"Target {min(twice)!r} is given twice, once by {name!r}. Remove one.")
        targets |= more
    return targets


def without_columns(targets: object, absent: frozenset[str]) -> dict[str, Any] | None:
    """Less the series that the simulator lacks; None if the study named one, or none is left."""
    if not (isinstance(targets, Loaded) and absent and absent < targets.optional):
        return None
    fact = f"The simulator does not return {listing(map(repr, sorted(absent)))}"
    notify(f"{fact}, so that is left out of the targets. If it should be fitted, rename it.")
    return {name: spec for name, spec in targets.items() if name not in absent}


def _inline(name: str, spec: Any) -> Any:
    """A pandas Series brings its own times, if they are dates or have a name."""
    spec = {"value": spec} if isinstance(spec, pd.Series) else spec
    if not isinstance(spec, Mapping):
        return spec
    value = spec.get("value")
    if isinstance(value, pd.Series):
        spec = in_one_order({"value": value, **spec}, f"target {name!r}")
    if isinstance(value, pd.Series) and "times" not in spec:
        labels = list(value.index)
        count = len(value)
        if value.index.name or times.looks_dated(labels):
            spec = {"times": value.index, **spec}
        elif labels not in (list(range(count)), list(range(1, count + 1))):
            # They may as well be the rows that a filter left.
            notify(
                f"Target {name!r} is taken at times 1 to {count}, since its index "
                f"({listing(map(str, labels), 3)}) has no name. If those are its times, give them "
                'as "times", or use .rename_axis("time").'
            )
    if pd.api.types.is_list_like(given := spec.get("times")):
        first = next(iter(given), None)
        if str(getattr(first, "freqstr", "")).startswith("Q") and "period" not in spec:
            fact = f"Target {name!r} is compared with the output on each quarter's first day"
            notify(f'{fact}. If it is a total of daily outputs, add period = "quarter".')
        if isinstance(first, timedelta | np.timedelta64):
            days = times.read_times(given, f"Target {name!r}: times")
            spec = {**spec, "times": [f"{float(each):.15f} days" for each in days]}
        elif times.looks_dated(given) or isinstance(first, np.float32):
            spec = {**spec, "times": times.read_times(given, f"Target {name!r}: times")}
        elif (unit := times.unit_of(getattr(given, "name", None))) and "time_unit" not in spec:
            spec = {**spec, "time_unit": unit}
    return spec


def _read(entry: Any, base: Path, series: str | None) -> dict[str, Any]:
    entry = dict(entry) if isinstance(entry, Mapping) else {"file": entry}
    shared = {k: entry.pop(k) for k in FOR_EVERY_ROW if k in entry}
    by = entry.pop("by", None)
    periods = {key: entry.pop(key) for key in PERIOD_KEYS if key in entry}
    table, mapped = reading.open_table(entry, base, _ROLES, "targets")
    table, dosing = _measurements(table)
    named = bool("name" in mapped or reading.fitting(table, _ROLES["name"], mapped))
    timing = read_timing(table, mapped, named, shared)
    when = timing.when
    taken = [*timing.used, *timing.others, *dosing]
    when, shared = _in_one_unit(when, {**timing.keys, **shared})
    roles = reading.assign(table, mapped, _ROLES, taken=taken, skipped=("date", "time"))
    wide = not {"value", "low", "high"} & set(roles)
    if wide and "name" in roles and when and "name" not in mapped:
        del roles["name"]  # In a wide table a column of text is a stratum, or a mere label.
    if series and not named and len(set(table.columns.get(roles.get("name", ""), ()))) == 1:
        del roles["name"]  # The study's own name outranks a label such as the country's.
    spare = [n for n in table.columns if n not in {*roles.values(), *taken, ROW_NAMES}]
    if "name" in roles and wide:
        reading.need(table, roles, [{"value"}], "value, or low and high")
    if "name" not in roles and not wide and not when and series is None:
        reading.need(table, roles, [{"name"}], "name or time")
    if by_row := when is None and "name" not in roles and len(table) > 1:
        when = [float(row) for row in range(1, len(table) + 1)]
    if "name" not in roles and not any(reading.plain_header(n) in times.STRATA for n in spare):
        refuse_totals(table)
    if "name" in roles and (total := named_total(table, roles)):
        notify(f"{total}. It is a target too, so those count twice. Remove it if it is not one.")
    strata = _strata(table, roles, when, spare, by)
    numbers = [
        name for name in spare if _has_limits(table, name) or not reading.is_text(table, name)
    ]
    spare = [name for name in numbers if name not in strata]
    sources = _wide_sources(table, roles, spare, series) if wide else {series: roles}
    if by_row:
        used = {column for own in sources.values() for column in own.values()}
        refuse_unused_clock(table, [name for name in spare if name not in used])
    values = [own["value"] for own in sources.values() if "value" in own]
    count = sum(c.lower() not in MISSING for name in values for c in table.columns[name])
    with naming(table.source):  # A period may keep few of them.
        check_count(0 if "fit" in periods and count <= _MOST_ROWS else count)
    for column in _subjects(table) if when else ():
        if column not in (*strata, *roles.values(), *values):
            fact = f"{table.source}: rows of every {column} are taken as one series"
            notify(f"{fact}. For a series of each, add by = [{column!r}].")
    for column in values if when else ():
        table = gaps.with_gaps(table, column)
    targets = Loaded()
    for name, own in sources.items():
        _announce(table, own, shared, [] if wide else spare)
        anonymous = name is None and "name" not in own
        for row, (where, cells) in enumerate(
            rows_of(table, own, strata, name or Path(table.source).stem)
        ):
            with naming(where):
                add_row(
                    targets, cells | shared, when[row] if when else None, own, anonymous, table.mark
                )
    _account(table, list(sources.values()), shared, timing.used, strata, bool(spare))
    for name, spec in targets.items():
        targets[name] = _in_order(table, timing, name, spec) | periods
    targets.optional = frozenset(targets if wide and series is None and not by_row else ())
    return targets


def _measurements(table: Table) -> tuple[Table, list[str]]:
    """With a row for each time and no other rows; and any columns that tell only of doses."""
    table, dosing = gaps.without_flagged(gaps.without_extra_headers(table))
    table = _long_by_time(long_by_month(table))
    if len(table) > _MOST_ROWS:
        fact = f"{table.source} has {len(table):,} rows, and the limit is {MAX_TARGETS:,} targets"
        raise InputError(f"{fact}. Keep the rows that are needed.")
    return table, dosing


def _account(
    table: Table,
    sources: Sequence[Mapping[str, str]],
    shared: Row,
    timing: Sequence[str],
    strata: Sequence[str],
    has_spare: bool,
) -> None:
    parts = {r: list(dict.fromkeys(own[r] for own in sources if r in own)) for r in _ROLES}
    if parts["value"] and ERRORS & {*sources[0], *shared}:
        parts["low"] = parts["high"] = []
    # Beside bounds alone, an unread column may be their middle.
    account(table, {**parts, "time": timing, "strata": strata}, has_spare and not parts["value"])


def _in_order(table: Table, timing: Timing, name: str, spec: Row) -> Row:
    if repeats := [time for time, own in spec.get("at", {}).items() if isinstance(own, list)]:
        refuse_finer_clock(table, timing)
        notify(
            f"{table.source}: {name!r} has several rows at {len(repeats):,} of its times, which "
            "are taken as independent measurements. If they are strata, name those, as in "
            "by = ['age']."
        )
    return {**spec, "at": dict(sorted(spec["at"].items()))} if "at" in spec else spec


def _in_one_unit(when: Any, keys: Row) -> tuple[Any, Row]:
    """Durations become numbers, so that the record can hold them."""
    if not (when and isinstance(when[0], times.Duration)):
        return when, keys
    clock = times.read_clock(keys, when, "targets")
    return [clock.settled(time) for time in when], keys | {"time_unit": clock.unit}


def _has_limits(table: Table, name: str) -> bool:
    """Whether it is measurements, of which some are only limits such as <0.5."""
    cells = [split_limit(cell) for cell in table.columns[name] if cell.lower() not in MISSING]
    mixed = len({side == 0 for side, _ in cells}) == 2
    return mixed and all(is_number(str(rest)) for _, rest in cells)


def _long_by_time(table: Table) -> Table:
    """A table with a column for each year or date, turned to have a row for each."""
    headers = [name for name in table.columns if is_number(name) or times.looks_dated([name])]
    if not headers:
        return table
    rows = [(row, header) for row in range(len(table)) for header in headers]
    labels = {n: [c[row] for row, _ in rows] for n, c in table.columns.items() if n not in headers}
    columns = {"time" if is_number(headers[0]) else "date": [header for _, header in rows]}
    columns["value"] = [table.columns[header][row] for row, header in rows]
    return replace(table, columns=labels | columns, lines=[table.lines[row] for row, _ in rows])


def _strata(
    table: Table,
    roles: Mapping[str, str],
    when: Sequence[Time] | None,
    spare: list[str],
    by: object,
) -> list[str]:
    """The columns that `by` names; or else those that look like strata, if rows need them."""
    if by is not None:
        return [table.require(str(name)) for name in (by if isinstance(by, list | tuple) else [by])]
    names = table.columns[roles["name"]] if "name" in roles else [""] * len(table)
    if max(Counter(zip(names, when or names, strict=True)).values()) == 1:
        return []
    varied = [name for name in spare if len(set(table.columns[name])) > 1]
    labels = [n for n in spare if reading.is_text(table, n) and not _has_limits(table, n)]
    usual = [name for name in spare if reading.plain_header(name) in times.STRATA]
    found = [n for n in spare if n in usual or (n in varied and not usual and n in labels)]
    rows = set(zip(names, when or names, *(table.columns[name] for name in found), strict=True))
    subjects = [name for name in _subjects(table) if name in spare]
    return subjects if subjects and len(rows) < len(table) else found


def _subjects(table: Table) -> list[str]:
    """Columns that say of whom or where each row is, if there are several with several rows."""
    named = reading.fitting(table, _SUBJECTS, {})
    return [name for name in named if 1 < len(set(table.columns[name])) < len(table)]


def _wide_sources(
    table: Table, roles: Mapping[str, str], spare: list[str], series: str | None
) -> dict[str | None, Mapping[str, str]]:
    """Each column is a series. One such as cases_sd holds the sds of another."""
    lower = {name.lower(): name for name in spare}
    keys = (
        (name, f"{name.lower()}{link}{end}")
        for name in spare
        for link in "_ ."
        for end in ("sd", "se")
    )
    sds = {name: lower[key] for name, key in keys if key in lower}
    columns = {name: name for name in spare if name not in sds.values()}
    if series is not None:
        one = len(columns) == 1 and not table.find(series)
        columns = {series: next(iter(columns)) if one else table.require(series)}
    if not columns:
        raise InputError(
            f"{table.source} has no column of values; it has {listing(table.columns)}."
        )
    return {
        name: {**roles, "value": column} | ({"sd": sds[column]} if column in sds else {})
        for name, column in columns.items()
    }


def _announce(table: Table, roles: Mapping[str, str], shared: Row, unused: list[str]) -> None:
    if "value" not in roles or ERRORS & {*roles, *shared}:
        return
    if {"low", "high"} <= set(roles):
        fact = "{low} and {high} were read as a 95% interval round {value}".format(**roles)
        notify(f"{table.source}: {fact}. For hard limits, leave {roles['value']} out.")
    elif ignored := [*unused, *(roles[role] for role in ("low", "high") if role in roles)]:
        fact = f"no error is stated, and {listing(map(repr, ignored))} was not used"
        notify(
            f'{table.source}: {fact}. If that is the sd, add columns = {{ sd = "{ignored[0]}" }}.'
        )
