"""Reading what a program wrote: JSON, a table, or lines of `name = value`.

Where a result is printed several times, the last counts, and it is a fault if that cannot be read.
"""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from emulant.errors import InputError
from emulant.files.cells import split_text
from emulant.files.numerals import is_number, parse_number
from emulant.files.roles import HIGH, LOW, plain_header
from emulant.files.tables import ROW_NAMES, Table, to_table
from emulant.problem.runs import Outcome
from emulant.problem.times import STRATA, looks_dated, names_a_time
from emulant.running.containers import VALUE
from emulant.running.layout import BadResultError, Layout
from emulant.running.results import to_outcome

_ASSIGNMENT = re.compile(r'\s*(?:\[1\] )?"?([^\s=:,;"]+)\s*[=:]\s*(.*?)"?\s*')
_NUMBER_FIRST = re.compile(r"(\S+)(?:\s+[^\d\s.,+-]+)?")  # and perhaps a unit
_JSON_START = re.compile(r'(?m)^[ \t]*(\{\s*("|$)|\[\s*\{)')
_R_TIMING = re.compile(r"(?m)^\s*user\s+system\s+elapsed\s*\n.*$")
_VALUES = (VALUE, "mean", "estimate", "median", "count")
_SPREADS = ("sd", "se", "var", "variance", *LOW, *HIGH)
_MOST_TABLES = 5


def read_output(text: str, source: str, among_chatter: bool, layout: Layout) -> Outcome:
    """The first reading that has what is needed. On standard output, other lines may be about."""
    outcomes = list[Outcome]()
    faults = list[Exception]()
    for read in _readings(text, source, among_chatter, layout):
        try:
            outcomes.append(outcome := to_outcome(read(), layout))
        except InputError as error:
            faults.append(error)
            continue
        if outcome.error or layout.needed <= outcome.outputs.keys():
            return outcome
    if not outcomes:
        raise BadResultError(f"The command's output cannot be read. {faults[0]}")
    return Outcome({name: v for each in outcomes[::-1] for name, v in each.outputs.items()})


def _readings(
    text: str, source: str, among_chatter: bool, layout: Layout
) -> Iterator[Callable[[], Any]]:
    if documents := _documents(text, source):
        yield partial(_from_documents, documents, layout)
    lines = _R_TIMING.sub("", text).splitlines()
    assigned = _assignments(lines)
    if among_chatter or assigned:
        yield from (partial(_table, block, source, layout) for block in _last_tables(lines))
    if assigned:
        yield lambda: assigned
    elif not documents:
        yield partial(_table, text, source, layout)


def _documents(text: str, source: str) -> list[Any]:
    """Each JSON object, or list of objects, that starts a line."""
    decoder = json.JSONDecoder()
    found = []
    end = 0
    broken = None
    while start := _JSON_START.search(text, end):
        try:
            document, end = decoder.raw_decode(text, start.start(1))
            found.append(document)
            broken = None
        except (ValueError, RecursionError) as error:
            end = max(getattr(error, "pos", 0), start.end())
            broken = broken or error
            if text[start.start(1)] == "[":  # Its rows are not results of their own.
                break
    if broken:
        raise BadResultError(f"The last JSON in {source} cannot be read: {broken}.")
    return found


def _from_documents(documents: list[Any], layout: Layout) -> Any:
    """The last, or if it ends a run of lines that are rows of one table, that table."""

    def has_needed(document: Any) -> bool:
        return isinstance(document, list) or any(map(layout.needs, document))

    last = next(filter(has_needed, documents[::-1]), documents[-1])
    if isinstance(last, list) or any(isinstance(each, list | dict) for each in last.values()):
        return last
    rows = [each for each in documents if isinstance(each, dict) and each.keys() == last.keys()]
    timed = any(names_a_time(name) or looks_dated([cell]) for name, cell in last.items())
    long = VALUE in last and any(isinstance(cell, str) for cell in last.values())
    table = timed or long or any(name in layout.series for name in last)
    return rows if table and len(rows) > 1 and layout.needed.isdisjoint(last) else last


def _assignments(lines: list[str]) -> dict[str, Any]:
    """A name that has once had a number keeps its last value, even if that is not a number."""
    found: dict[str, Any] = {}
    for match in filter(None, map(_ASSIGNMENT.fullmatch, lines)):
        first = _NUMBER_FIRST.fullmatch(match[2])
        number = parse_number(first[1], ".") if first else None
        if number is not None or match[1] in found:
            found[match[1]] = match[2] if number is None else number
    return found


def _last_tables(lines: list[str]) -> list[str]:
    """Blocks of lines that end in numbers, under the line above as a header; the last first."""
    cells = [re.split(r"[,;\s]+", line.strip()) for line in lines]

    def has_values(i: int) -> bool:
        numbers = [is_number(cell) or cell.lower() in ("na", "nan") for cell in cells[i]]
        words = sum(not (n or looks_dated([c])) for n, c in zip(numbers, cells[i], strict=True))
        labels = 3 if re.search(r"[,;\t]\S", lines[i]) else 1
        return numbers[-1] and words <= labels and not _ASSIGNMENT.fullmatch(lines[i])

    def is_spoilt(i: int, like: int) -> bool:
        """A row that was cut short, or that has such as Fortran's ***** for a number."""
        if not 0 <= i < len(lines) or len(cells[i]) > len(cells[like]):
            return False
        starts_alike = is_number(cells[i][0]) and len(cells[like]) > 1
        stars = bool(re.fullmatch(r"\*{3,}|-?nan\(ind\)|-?1\.#\w+", cells[i][-1]))
        return starts_alike or (stars and len(cells[i]) == len(cells[like]))

    blocks = list[str]()
    above = len(lines)
    while len(blocks) < _MOST_TABLES:
        last = next((i for i in reversed(range(above)) if has_values(i)), None)
        if last is None:
            break
        rows = (i for i in reversed(range(last)) if not (has_values(i) or is_spoilt(i, last)))
        end = next(i for i in range(last + 1, len(lines) + 1) if not is_spoilt(i, last))
        above = next(rows, 0)
        again = [i for i in range(end, len(lines)) if not blocks and cells[i] == cells[above]]
        blocks.append("\n".join(lines[again[-1] : again[-1] + 2] if again else lines[above:end]))
    headers = [block.partition("\n")[0] for block in blocks]
    return [block for i, block in enumerate(blocks) if headers[i] not in headers[:i]]


def _table(text: str, source: str, layout: Layout) -> dict[str, Any]:
    table = to_table(split_text(text, source), source)
    if not len(table):
        raise InputError(f"{source} has no row of numbers under a header.")
    columns = {name: _column(table, name) for name in table.columns}
    labels = [n for n, c in columns.items() if not any(isinstance(each, float) for each in c)]
    if ROW_NAMES not in labels or len(table) == 1:
        columns.pop(ROW_NAMES, None)
    labels = [name for name in labels if name in columns and not looks_dated(columns[name])]
    numbers = [name for name in columns if name not in labels]
    named = len(labels) == 1 and labels[0].lower() not in STRATA
    valued = [name for each in _VALUES for name in numbers if plain_header(name) == each]
    if not (named and numbers) or (len(table) == 1 and VALUE not in map(str.lower, valued)):
        return columns
    return _long(columns, labels[0], numbers, valued, layout)


def _long(
    columns: dict[str, Any], label: str, numbers: list[str], valued: list[str], layout: Layout
) -> Any:
    """A table whose rows are named. Its columns' parts come from their headers, or their order."""
    timing = [name for name in numbers if names_a_time(name) or looks_dated(columns[name])]
    rest = [name for name in numbers if name not in timing and plain_header(name) not in _SPREADS]
    if not valued and not (len(rest) == 1 or (len(rest) == 2 and not timing)):
        return columns
    if not valued and any(name.startswith(f"{rest[-1]}_") for name in layout.needed):
        return columns  # The labels are strata of that column, and not names of outputs.
    value = (valued or rest[-1:])[0]
    others = [name for name in rest if name != value]
    if not timing and len(numbers) == 2 and others:
        repeats = len(set(columns[label])) < len(columns[label])
        if not repeats and not valued:
            return columns
        columns = {
            "time" if name == others[0] and repeats else name: c for name, c in columns.items()
        }
    if not timing and len(numbers) == 1 and len(set(columns[label])) < len(columns[label]):
        twice = next(each for each in columns[label] if list(columns[label]).count(each) > 1)
        raise BadResultError(f"The command's table gives {twice!r} twice, and no times.")
    return {VALUE if name == value else name: column for name, column in columns.items()}


def _column(table: Table, name: str) -> Any:
    """A cell that is no number stays as text, and is a fault only if its column is needed."""
    try:
        return table.numbers(name)
    except InputError:
        texts = table.texts(name)
        numbers = [parse_number(text, table.mark) for text in texts]
        if all(each is None or each != each for each in numbers):
            return np.array(texts, object)
        return np.array(
            [t if n is None else n for t, n in zip(texts, numbers, strict=True)], object
        )
