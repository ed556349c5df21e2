"""Numbers as people and programs write them."""

import re
from collections.abc import Iterable
from typing import Any

MISSING = frozenset({"", "na", "n/a", "nan", "#n/a", "null", "none", ".", "<na>"})

_SIGNS: dict[int, Any] = str.maketrans("−–\u00a0\u202f\u2009’'", "--     ")
_SIGNS |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width digits and marks
# Fortran writes 1.0D-3, and 1.0-100 when short of room.
_EXPONENT = r"(?:[ed]([+-]?\d+)|([+-]\d{3}))?"
_FORMS = {
    mark: re.compile(
        rf"([+-]?)([1-9]\d{{0,2}}(?:[ {other}]\d{{3}})+|\d*)(?:[{mark}](\d*))?{_EXPONENT} ?(%?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_INFINITE = re.compile(r"[+-]?inf(inity)?")


def parse_number(cell: str, mark: str) -> float | None:
    """The number, NaN if the cell marks a missing value, or None if it is neither."""
    text = cell.translate(_SIGNS).strip().lower()
    if text in MISSING:
        return float("nan")
    if _INFINITE.fullmatch(text):
        return float(text)
    match = _FORMS[mark].fullmatch(text)
    if not match or not (match[2] or match[3]) or (match[5] and match[3] is None):
        return None
    sign, whole, fraction, exponent, bare_exponent, percent = match.groups()
    power = int((exponent or bare_exponent or "0")[:9]) - 2 * bool(percent)
    return float(f"{sign}{re.sub(r'[ .,]', '', whole)}.{fraction or 0}e{power}")


def is_number(cell: str) -> bool:
    readings = (parse_number(cell, mark) for mark in ".,")
    return any(value is not None and value == value for value in readings)


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a cell that only it can read; under "?", one that reads two ways."""
    found: dict[str, str] = {}
    for cell in cells:
        if "," in cell or ("." in cell and "." not in found):
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if (point is None) != (comma is None):
                found.setdefault("." if comma is None else ",", cell)
            elif point is not None and point == point != comma:
                found.setdefault("?", cell)
    return found
