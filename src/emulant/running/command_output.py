"""Reading what a program wrote: JSON, a table, or lines of `name = value`."""

import json
import re
from typing import Any

from emulant.errors import InputError
from emulant.files.cells import split_text
from emulant.files.numerals import is_number, parse_number
from emulant.files.tables import ROW_NAMES, to_table
from emulant.problem.times import STRATA, looks_dated

_ASSIGNMENT = re.compile(r"\s*([^\s=:,;]+)\s*[=:]\s*(\S+)\s*")


def parse_output(text: str, source: str, among_chatter: bool) -> Any:
    """On standard output, other lines may come before and after the result."""
    decoder = json.JSONDecoder()
    for start in reversed(list(re.finditer(r"(?m)^[{\[]", text))[-50:]):
        try:
            found, _ = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError):
            continue
        if isinstance(found, dict):
            return found
        if isinstance(found, list) and found and all(isinstance(row, dict) for row in found):
            return {name: [row.get(name) for row in found] for name in found[0]}
    lines = text.splitlines()
    pairs = [match.groups() for line in lines if (match := _ASSIGNMENT.fullmatch(line))]
    assigned = {name: v for name, cell in pairs if (v := parse_number(cell, ".")) is not None}
    try:
        return _table(_last_table(lines) if among_chatter else text, source)
    except InputError:
        if assigned:
            return assigned
        raise


def _last_table(lines: list[str]) -> str:
    """The last block of lines that end in numbers, with the line above it for a header."""

    def has_values(line: str) -> bool:
        cells = re.split(r"[,;\s]+", line.strip())
        numbers = [is_number(cell) or cell.lower() in ("na", "nan") for cell in cells]
        return numbers[-1] and sum(numbers) >= len(cells) - 1 and not _ASSIGNMENT.fullmatch(line)

    end = next((i for i in reversed(range(len(lines))) if has_values(lines[i])), -1)
    start = next((i for i in reversed(range(end)) if not has_values(lines[i])), 0)
    return "\n".join(lines[start : end + 1])


def _table(text: str, source: str) -> dict[str, Any]:
    table = to_table(split_text(text, source), source)
    if not len(table):
        raise InputError(f"{source} has no row of numbers under a header.")
    names = list(table.columns)
    labels = [name for name in names if table.values(name).dtype == object]
    if any(looks_dated(table.columns[name]) or name.lower() in STRATA for name in labels):
        return {name: table.values(name) for name in names if name != ROW_NAMES}
    names = [name for name in names if name != ROW_NAMES and name not in labels]
    if not labels or (len(table) == 1 and names and names[-1].lower() != "value"):
        return {name: table.numbers(name) for name in names}
    if len(labels) == 1 and len(names) in (1, 2):  # A long table: name, perhaps time, and value.
        keys, values = table.texts(labels[0]), table.numbers(names[-1])
        times = table.numbers(names[0]) if len(names) == 2 else [None] * len(keys)
        result: dict[str, Any] = {}
        for key, time, value in zip(keys, times, values, strict=True):
            if time in result.setdefault(key, {}):
                raise InputError(f"{source} gives {key!r} twice.")
            result[key][time] = value
        return {key: series.get(None, series) for key, series in result.items()}
    raise InputError(f"{source}: column {labels[-1]!r} holds text, where outputs must be numbers.")
