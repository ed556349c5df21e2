"""Which columns of a table of targets give each row's time, and what that time is."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emulant.errors import InputError, notify
from emulant.files import roles as reading
from emulant.files.numerals import MISSING, is_number
from emulant.files.tables import Table
from emulant.problem import times
from emulant.problem.times import Time

DATES = ("date", "dates", "datetime", "weekending", "weekstarting")
COUNTS = ("time", "t", "day", "week", "month", "year", "cycle", "step", "timevec")
_FURTHER = ("times", "months", "years", "cycles", "steps", "timestep", "tick", "timepoint")
_PARTS = {
    "year": ("year", "yr", "yyyy", "mmwryear", "epiyear", "isoyear"),
    "half": ("half", "halfyear", "semester"),
    "quarter": ("quarter", "qtr"),
    "month": ("month", "mon", "mo", "mm"),
    "week": ("week", "wk", "weeknumber", "mmwrweek", "epiweek", "isoweek"),
    "doy": ("doy", "dayofyear", "yday", "jday"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "mn"),
}
_OF_DAY = ("time", "hour", "timeofday", "localtime", "timeutc", "clock", "hhmm")
_FISCAL = {"wateryear": "WY", "wy": "WY", "fiscalyear": "FY", "financialyear": "FY", "fy": "FY"}
# The parts that make up a time, the fullest first, and how they are then spelt.
_JOINS: dict[tuple[str, ...], str] = {
    ("year", "month", "day", "hour", "minute"): "{}-{}-{} {}:{:0>2}",
    ("year", "month", "day", "hour"): "{}-{}-{} {}:00",
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "doy"): "{}-01-01",
    ("year", "week"): "{} week {}",
    ("year", "month"): "{} m {}",
    ("year", "quarter"): "{} q {}",
    ("year", "half"): "{} h {}",
}
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH_HEADER = re.compile(rf"({_MONTH_NAMES.replace(' ', '|')})[a-z]*", re.IGNORECASE)


@dataclass(frozen=True)
class Timing:
    when: Sequence[Time | None] | None = None  # None for a row that is a single number
    used: Sequence[str] = ()
    others: Sequence[str] = ()  # columns that tell of time too, and so are not data
    keys: Mapping[str, str] = field(default_factory=dict)  # of the series, as the headers imply


def read_timing(
    table: Table, mapped: Mapping[str, str], named: bool, given: Mapping[str, object]
) -> Timing:
    """`named` says whether rows have names. `given` has the keys that the study states."""
    free = [name for name in table.columns if name not in mapped.values()]
    counts = reading.fitting(table, COUNTS, mapped)
    dates = [name for name in free if times.looks_dated(filter(None, table.columns[name]))]
    dates = list(dict.fromkeys([*reading.fitting(table, DATES, mapped), *dates]))
    chosen = [mapped[role] for role in ("time", "date") if role in mapped]
    others = [*counts, *dates]
    # A part that the study names stands alone, unless it needs the others to tell the rows apart.
    alone = len(chosen) == 1 and len(set(table.columns[chosen[0]])) == len(table)
    parts = _parts(table, {role: name for role, name in mapped.items() if name not in chosen})
    if (
        parts
        and not alone
        and (set(chosen) <= set(parts.values()) if chosen else named or not dates)
    ):
        return replace(_joined(table, parts, given), others=others)
    if not chosen and dates and (hours := _times_of_day(table, dates[0], free)):
        cells = zip(table.texts(dates[0]), table.texts(hours), strict=True)
        texts = [f"{day} {hour}{'' if ':' in hour else ':00'}" for day, hour in cells]
        return Timing(times.read_times(texts, _where(table, dates[0])), [dates[0], hours], others)
    chosen = chosen or (counts or dates[:1] if named else dates[:1] or counts)
    if not chosen and not named and len(table) > 1:  # These may be series, so others come first.
        chosen = [name for name in free if _may_count(table, name)]
    if not chosen:
        return Timing()
    return _one_column(table, reading.only_one(table, "time", chosen), others, dates)


def long_by_month(table: Table) -> Table:
    """A table with a row for each year and a column for each month, with a row for each month."""
    months = [name for name in table.columns if _MONTH_HEADER.fullmatch(name)]
    if len(months) != 12 or not reading.fitting(table, _PARTS["year"], {}):
        return table
    cells = [(row, month) for row in range(len(table)) for month in months]
    rest = {n: [c[row] for row, _ in cells] for n, c in table.columns.items() if n not in months}
    own = {"month": [m for _, m in cells], "value": [table.columns[m][row] for row, m in cells]}
    return replace(table, columns=rest | own, lines=[table.lines[row] for row, _ in cells])


def refuse_finer_clock(table: Table, timing: Timing) -> None:
    """Before rows at one time are taken as repeated measurements."""
    finer = reading.fitting(table, [each for part in _PARTS.values() for each in part], {})
    for name in [each for each in (*timing.others, *finer) if each not in timing.used]:
        if len(set(zip(timing.when or (), table.columns[name], strict=True))) > len(
            set(timing.when or ())
        ):
            fact = f"{table.source}: rows at one time differ in {name!r}, which is not used"
            raise InputError(f"{fact}. Put the whole time in one column, or add by = [{name!r}].")


def refuse_unused_clock(table: Table, unused: Sequence[str]) -> None:
    """Before rows are taken to be at times 1, 2, 3, …"""
    for name in unused:
        values = table.numbers(name) if all(map(is_number, table.columns[name])) else np.empty(0)
        if (
            len(values) > 2
            and np.all(np.diff(values) > 0)
            and (values[[0, -1]] != [1, len(values)]).any()
        ):
            raise InputError(
                f"{table.source}: {name!r} could be the time, or the rows could be at times 1 to "
                f'{len(table):,}. Set columns = {{ time = "{name}" }}, or add a column headed time.'
            )


def _may_count(table: Table, name: str) -> bool:
    plain = reading.plain_header(name)
    cells = table.columns[name]
    if plain == "age":  # It is a stratum, unless nothing else could order the rows.
        return len(set(cells)) == len(cells) > 1 and all(map(is_number, cells))
    known = plain in (*_FURTHER, *_FISCAL, "epiweek") or times.unit_of(name)
    return bool(known or re.match(r"(?i)(time|years?|months?)\W", name)) and len(table.columns) > 1


def _times_of_day(table: Table, date: str, names: Sequence[str]) -> str | None:
    """A column of them; or of whole hours, if the dates need those to tell the rows apart."""
    clock = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
    timed = [name for name in names if reading.plain_header(name) in _OF_DAY]
    found = [name for name in timed if all(map(clock.fullmatch, table.columns[name]))]
    if len(set(table.columns[date])) < len(table):
        found += reading.fitting(table, _PARTS["hour"], {})
    return next(iter(found), None)


def _one_column(table: Table, name: str, others: Sequence[str], dates: Sequence[str]) -> Timing:
    plain = reading.plain_header(name)
    cells = table.texts(name)
    where = _where(table, name)
    present = [cell for cell in cells if cell.lower() not in MISSING]
    if plain in _FISCAL and all(re.fullmatch(r"\d{4}", cell) for cell in cells):
        cells = [_FISCAL[plain] + cell for cell in cells]
    elif plain == "epiweek" and all(re.fullmatch(r"\d{6}", cell) for cell in cells):
        cells = [f"{cell[:4]}-EW{cell[4:]}" for cell in cells]
    elif (
        plain not in DATES and name not in dates and any(map(is_number, present[:1]))
    ) or not present:
        when = [None if math.isnan(each) else each for each in table.numbers(name).tolist()]
        unit = times.unit_of(name)
        return Timing(when, [name], others, {"time_unit": unit} if unit else {})
    _refuse_blanks(table, name)
    texts = [f"{c[:4]}-{c[4:6]}-{c[6:]}" if len(c) == 8 and c.isdigit() else c for c in cells]
    return Timing(times.read_times(texts, where), [name], others)


def _parts(table: Table, mapped: Mapping[str, str]) -> dict[str, str]:
    """The columns of the fullest set of parts that the table has."""
    found = {part: reading.fitting(table, headers, mapped) for part, headers in _PARTS.items()}
    if not (
        found["year"] and all(re.fullmatch(r"\d{4}", c) for c in table.columns[found["year"][0]])
    ):
        return {}
    fullest = next((parts for parts in _JOINS if all(found[part] for part in parts)), ())
    return {part: found[part][0] for part in fullest}


def _joined(table: Table, parts: Mapping[str, str], given: Mapping[str, object]) -> Timing:
    used = list(parts.values())
    form = _JOINS[tuple(parts)]
    for name in used:
        _refuse_blanks(table, name)
    columns = [[_part(cell) for cell in table.texts(name)] for name in used]
    where = f"{table.source}, columns {' and '.join(map(repr, used))}"
    when = times.read_times([form.format(*row) for row in zip(*columns, strict=True)], where)
    if "doy" in parts:
        days = table.numbers(parts["doy"]) - 1
        when = [times.day_after(str(first), day) for first, day in zip(when, days, strict=True)]
    return Timing(when, used, (), _calendar(table, used, when, given) if "week" in parts else {})


def _part(cell: str) -> str:
    """A month's name as its number, and Q1 or W05 without its letter."""
    if cell[:3].lower() in _MONTH_NAMES.split():
        return str(_MONTH_NAMES.split().index(cell[:3].lower()) + 1)
    return re.sub(r"(?i)^[qhw](?=\d)|\.0$", "", cell)


def _calendar(
    table: Table, used: Sequence[str], when: Sequence[Time], given: Mapping[str, object]
) -> dict[str, str]:
    headers = " ".join(map(reading.plain_header, used))
    if "weeks" in given or "iso" in headers:
        return {}
    if "mmwr" in headers or "epi" in headers:
        return {"weeks": "mmwr"}
    kind = times.read_clock({}, when, table.source).weeks
    days = "ISO weeks, from Monday" if kind == "iso" else "MMWR weeks, from Sunday, for its week 53"
    notify(f'{table.source} is read in {days}. To settle that, set weeks = "iso" or "mmwr".')
    return {}


def _refuse_blanks(table: Table, name: str) -> None:
    for row, cell in enumerate(table.columns[name]):
        if cell.lower() in MISSING:
            raise InputError(f"{table.place(row, name)}: the date is blank. Fill it in.")


def _where(table: Table, name: str) -> str:
    return f"{table.source}, column {name!r}"
