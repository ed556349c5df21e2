"""Which column of a table of parameters or targets plays which role."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from emulant.errors import InputError, check_choice, check_keys, listing
from emulant.files.numerals import MISSING, parse_number
from emulant.files.tables import ROW_NAMES, Table, from_frame, read_table
from emulant.problem.target_specs import is_no_limit
from emulant.problem.times import unit_of

# Roles have their usual headers in order of preference, without case, spaces or punctuation.
Usual = Mapping[str, tuple[str, ...]]
LOW = ("low", "lower", "lb", "min", "minimum", "lowerbound", "lowerlimit", "lo")
HIGH = ("high", "upper", "ub", "max", "maximum", "upperbound", "upperlimit", "hi")
_FILE_KEYS = ("file", "sheet", "encoding", "decimal", "columns")


def names_a_file(entry: Any) -> bool:
    file = entry.get("file") if isinstance(entry, Mapping) else entry
    return isinstance(file, str | Path | pd.DataFrame)


def open_table(entry: Any, base: Path, usual: Usual, where: str) -> tuple[Table, dict[str, str]]:
    """The table, and the columns to which the entry itself gives roles."""
    entry = entry if isinstance(entry, Mapping) else {"file": entry}
    check_keys(entry, _FILE_KEYS, where)
    for key, example in (("encoding", "cp1252"), ("sheet", "2019")):
        if not isinstance(entry.get(key, ""), str):
            raise InputError(f'{where}: {key} must be text, as in {key} = "{example}".')
    decimal = entry.get("decimal") and check_choice(entry["decimal"], ".,", f"{where}: decimal")
    if isinstance(entry["file"], pd.DataFrame):
        index = entry["file"].index
        timed = plain_header(index.name) in usual.get("time", ()) or unit_of(index.name)
        mere_count = index.dtype.kind == "i" and not timed
        table = from_frame(entry["file"].reset_index(drop=mere_count), where)
    else:
        table = read_table(base / entry["file"], entry.get("sheet"), entry.get("encoding"), decimal)
    mapped = entry.get("columns", {})
    if not isinstance(mapped, Mapping):
        raise InputError(f'{where}: write columns as {{ name = "Outcome", low = "From" }}.')
    check_keys(mapped, usual, f"{where}: columns")
    if not len(table):
        raise InputError(f"{table.source} has a header but no rows.")
    return table, {role: table.require(str(name)) for role, name in mapped.items()}


def plain_header(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def fitting(table: Table, headers: Iterable[str], roles: Mapping[str, str]) -> list[str]:
    """The columns with one of these headers, that have no role yet."""
    free = {name: plain_header(name) for name in table.columns if name not in roles.values()}
    return [name for each in headers for name, plain in free.items() if plain == each]


def assign(
    table: Table,
    mapped: Mapping[str, str],
    usual: Usual,
    taken: Sequence[str] = (),
    skipped: Sequence[str] = (),
) -> dict[str, str]:
    """The column for each role but those `skipped`. Columns that are `taken` get none."""
    roles = {role: name for role, name in mapped.items() if role not in skipped}
    free = [name for name in table.columns if name not in (*mapped.values(), *taken)]
    for role in (role for role in usual if role not in (*skipped, *mapped)):
        fits = [name for name in fitting(table, usual[role], mapped) if name in free]
        if role != "name" and "name" not in roles:  # A column headed "target" may hold the names.
            fits = [name for name in fits if name != free[0] or not is_text(table, name)]
        if fits:
            roles[role] = fits[0] if role == "name" else only_one(table, role, fits)
    first = next((n for n in free if n not in roles.values() and is_text(table, n)), None)
    if "name" not in roles and first in ([*table.columns][: 1 + (ROW_NAMES in table.columns)]):
        roles["name"] = str(first)
    return roles


def only_one(table: Table, role: str, fits: Sequence[str]) -> str:
    if len(fits) > 1:
        fact = f"{' and '.join(map(repr, fits))} could each be the {role}"
        example = f'{{ file = "...", columns = {{ {role} = "{fits[0]}" }} }}'
        raise InputError(f"{table.source}: {fact}. Choose with {example}.")
    return fits[0]


def is_text(table: Table, name: str) -> bool:
    cells = [cell for cell in table.columns[name] if cell]
    return bool(cells) and all(parse_number(cell, table.mark) is None for cell in cells)


def need(table: Table, roles: Mapping[str, str], forms: list[set[str]], wording: str) -> None:
    if not any(form <= set(roles) for form in forms):
        role = min(min(forms, key=lambda form: len(form - set(roles))) - set(roles))
        fact = f"{table.source} needs columns for {wording}, and has {listing(table.columns)}."
        example = f'{{ file = "...", columns = {{ {role} = "..." }} }}'
        raise InputError(f"{fact} Rename them, or map them with {example}.")


def rows(
    table: Table, roles: Mapping[str, str], textual: tuple[str, ...]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place, and those of its cells that are not missing."""
    columns = {
        role: table.texts(name) if role in textual else table.numbers(name).tolist()
        for role, name in roles.items()
    }
    for row in range(len(table)):
        cells = {role: column[row] for role, column in columns.items()}
        yield table.place(row), {role: cell for role, cell in cells.items() if not _missing(cell)}


def _missing(cell: str | float) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else math.isnan(cell)


def require_within(row: Mapping[str, Any]) -> None:
    value, low, high = row.get("value"), row.get("low", -math.inf), row.get("high", math.inf)
    if value is not None and low <= high and not low <= value <= high:
        fact = f"the value {value:g} is outside its own bounds, {low:g} to {high:g}"
        raise InputError(f"{fact}. Correct the row, or check that the columns are in one unit.")


def refuse_placeholders(row: Mapping[str, Any], remedy: str) -> None:
    """A bound such as 1e99 or 999999999, that dwarfs the rest of its row, stands for none."""
    for key in ("low", "high"):
        if (is_no_limit(row, key) or abs(row.get(key, 0)) >= 1e30) and math.isfinite(row[key]):
            raise InputError(f"{key} is {row[key]:g}, which seems to stand for no limit. {remedy}")
