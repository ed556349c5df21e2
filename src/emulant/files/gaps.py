"""Cells and rows of a table of data that hold no measurement."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.errors import InputError, listing, notify
from emulant.files.numerals import MISSING, is_number, parse_number
from emulant.files.roles import fitting
from emulant.files.tables import Table
from emulant.problem.times import looks_dated

_WORDS = re.compile(
    r"-+|[–—?]|\*+|\.{2,}|:|m|x|missing|no ?data|n\.?a\.?|ice|eqp|ssn", re.IGNORECASE
)
_CODES = re.compile(r"-?9{3,}(\.9+)?|-99\.9+|-99|-?1e\+[23]\d|-?9\.9\d*e\+[23]\d")
_WIDTHS = re.compile(r"\d+[sdn]")  # under the header of an RDB file
_FLAGS = ("flag", "flags", "qc", "qcflag", "quality", "qualityflag", "qualifier", "obsstatus")
_NOT_MEASURED = ("m", "missing", "no data", "nodata", "invalid", "not measured")
_DOSING = ("mdv", "evid", "amt", "rate", "ii", "addl", "ss")


def without_extra_headers(table: Table) -> Table:
    """Rows of units or of widths, which agencies put between the header and the values."""
    for _ in range(3):
        if len(table) < 3:
            break
        columns = list(table.columns.values())
        typed = [c for c in columns if is_number(c[-1]) or looks_dated(c[-1:])]
        words = not any(is_number(c[0]) or looks_dated(c[:1]) for c in columns)
        units = words and len(typed) > 1 and any(c[0].lower() not in MISSING for c in typed)
        if not (units or all(_WIDTHS.fullmatch(each[0]) for each in columns)):
            break
        notify(f"{table.place(0)} was taken as part of the header.")
        table = _without(table, [row > 0 for row in range(len(table))])
    return table


def without_flagged(table: Table) -> tuple[Table, list[str]]:
    """The rows that no flag marks as other than a measurement; and the columns that are none."""
    doses = fitting(table, ("mdv", "evid"), {})
    if not doses and fitting(table, ["dv"], {}):  # NONMEM then takes any amount as a dose.
        doses = fitting(table, ["amt"], {})
    marks = {name: np.nan_to_num(table.numbers(name)) != 0 for name in doses}
    for name in fitting(table, _FLAGS, {}):
        marks[name] = np.array([cell.lower() in _NOT_MEASURED for cell in table.columns[name]])
    flags = [name for name, marked in marks.items() if marked.any()]
    if flags:
        measured = ~np.any(list(marks.values()), axis=0)
        if not measured.any():
            raise InputError(f"{table.source}: {listing(flags)} marks every row as no measurement.")
        fact = f"{np.sum(~measured):,} rows are left out"
        notify(f"{table.source}: {fact}, which {listing(flags)} marks as no measurement.")
        table = _without(table, measured.tolist())
    return table, fitting(table, _DOSING, {}) if doses else []


def _without(table: Table, kept: Sequence[bool]) -> Table:
    lines = [line for line, keep in zip(table.lines, kept, strict=True) if not keep]
    return replace(table.only(kept), skipped=sorted({*table.skipped, *lines}))


def with_gaps(table: Table, name: str) -> Table:
    """With a blank for each word or code that stands for a gap in this series.

    A run of nines is a code only if it lies far from all the values.
    """
    cells = table.columns[name]
    numbers = {cell: parse_number(cell, table.mark) for cell in set(cells)}
    known = {cell: each for cell, each in numbers.items() if each is not None and each == each}
    codes = {cell for cell, each in known.items() if _CODES.fullmatch(f"{each:.7g}")}
    values = [each for cell, each in known.items() if cell not in codes]
    if not values:
        return table
    low = min(values)
    high = max(values)
    reach = 3 * max(high - low, abs(low), abs(high))
    gaps = {c for c in codes if not low - reach <= known[c] <= high + reach or known[c] < 0 <= low}
    gaps |= {cell for cell, each in numbers.items() if each is None and _WORDS.fullmatch(cell)}
    if not gaps:
        return table
    fact = (
        f"{listing(map(repr, sorted(gaps)), 3)} in {name!r} was taken to stand for a missing value"
    )
    notify(f"{table.source}: {fact}, in {sum(cell in gaps for cell in cells):,} of its rows.")
    return replace(table, columns={**table.columns, name: ["" if c in gaps else c for c in cells]})
