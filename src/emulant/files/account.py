"""Saying how a table was understood: which column played which part, and what was not used."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from emulant.errors import counted, listing, notify
from emulant.files.numerals import MISSING
from emulant.files.tables import ROW_NAMES, Table

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_REMARKS = re.compile(r"note|comment|desc|label|source|ref|unit|citation|url", re.IGNORECASE)


@contextmanager
def accounts_to(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def account(table: Table, parts: Mapping[str, Iterable[str]], warn: bool = False) -> None:
    """`parts` has the columns for each part. If `warn`, others that may matter get a warning."""
    parts = {part: list(names) for part, names in parts.items()}
    used = {ROW_NAMES, *(name for names in parts.values() for name in names)}
    unused = [name for name, cells in table.columns.items() if name not in used and any(cells)]
    if warn and (doubtful := [name for name in unused if not _REMARKS.search(name)]):
        remedy = 'If one should be, map it, as in { file = "...", columns = { low = "From" } }.'
        notify(f"{table.source}: these columns were not read: {_quoted(doubtful)}. {remedy}")
    said = "; ".join(f"{part} from {_quoted(names)}" for part, names in parts.items() if names)
    text = f"{table.source}, {counted(len(table), 'row')}: {said}."
    if unused:
        text += f" Columns not used: {_quoted(unused)}."
    if table.skipped:
        text += f" Rows not used: {listing(table.skipped, 8)}."
    if gaps := [name for name in parts.get("value", ()) if not warn and _has_gaps(table, name)]:
        text += f" Values are missing from {_quoted(gaps)}."
    if table.mark == ",":
        text += " Commas are decimal marks."
    if listener := _listener.get():
        listener(text)


def _has_gaps(table: Table, name: str) -> bool:
    return any(cell.lower() in MISSING for cell in table.columns[name])


def _quoted(names: Iterable[str]) -> str:
    return listing(map(repr, names), 8)
