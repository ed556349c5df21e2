"""The one reader for tables of runs, targets, ranges and points, and the one writer."""

import gc
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.errors import InputError, did_you_mean, notify
from emulant.files.cells import WORKBOOK, Grid, Row, read_grid
from emulant.files.numerals import MISSING, decimal_marks, is_number, parse_number
from emulant.problem.times import STRATA

ROW_NAMES = "(row names)"
MAX_COLUMNS = 20_000
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+$)")  # but not a spreadsheet's error, such as #REF!
_TRUTHS = {"true": 1.0, "false": 0.0}
_LABELS = (*STRATA, "name", "group", "label", "note", "notes", "type", "id")
_LIVE = ("=", "+", "-", "@", "\t", "\r")  # A spreadsheet would run a cell that starts so.


@dataclass(frozen=True)
class Table:
    source: str
    columns: Mapping[str, Sequence[str]]
    lines: list[int]  # where each row is in the file
    mark: str  # the decimal mark
    skipped: Sequence[int] = ()  # rows of titles, comments and footnotes

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """The column of this name, allowing for letter case and spaces where only one fits."""
        if name in self.columns:
            return name
        first = list(self.columns)[:1]  # Its "#" may have been taken to start a comment.
        return match_name(name, self.columns) or match_name(name.lstrip("# "), first)

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None:
            hint = did_you_mean(name, self.columns)
            raise InputError(f"{self.source} has no column {name!r}. {hint}")
        return found

    def texts(self, name: str) -> list[str]:
        return [_unescape(cell) for cell in self.columns[self.require(name)]]

    def number(self, cell: str) -> float | None:
        """NaN if it marks a missing value, and None if it is no number."""
        return _TRUTHS.get(cell.lower(), parse_number(cell, self.mark))

    def numbers(self, name: str) -> Array:
        """NaN where a value is missing."""
        cells = self.columns[self.require(name)]
        if self.mark == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, float)
            except ValueError:
                pass
        values = [self.number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            fact = f"{self.place(row, name)}: {cells[row][:60]!r} is not a number."
            raise InputError(f"{fact} Correct it, or write NA if it is missing.")
        return np.array(values, float)

    def values(self, name: str) -> Array:
        """Text if no cell is a number, and otherwise numbers, so that a typing slip is caught."""
        cells = self.columns[self.require(name)]
        if any(map(is_number, cells)) or all(cell.lower() in MISSING for cell in cells):
            return self.numbers(name)
        return np.array([text or None for text in self.texts(name)], object)

    def frame(self, names: Iterable[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self.values(name) for name in names}, index=self.lines)

    def only(self, keep: Sequence[bool]) -> "Table":
        columns = {name: list(compress(cells, keep)) for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=list(compress(self.lines, keep)))

    def place(self, row: int, name: str | None = None) -> str:
        return f"{self.source}, row {self.lines[row]}" + (f", column {name!r}" if name else "")


def match_name(name: str, known: Iterable[str]) -> str | None:
    plain = " ".join(name.casefold().split())
    alike = [each for each in known if " ".join(each.casefold().split()) == plain]
    return alike[0] if len(alike) == 1 else None


def read_table(
    path: Path, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> Table:
    collecting = gc.isenabled()
    gc.disable()  # Rows form no cycles, and looking for them took most of a long table's time.
    try:
        return to_table(read_grid(path, sheet, encoding), str(path), decimal)
    finally:
        if collecting:
            gc.enable()


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    """A DataFrame as a table, so that it meets the same checks as a file."""
    if not frame.columns.is_unique:
        raise InputError(f"{source} has two columns of one name. Rename one.")
    columns = {
        str(name): ["" if blank else str(v) for v, blank in zip(c.tolist(), c.isna(), strict=True)]
        for name, c in frame.items()
    }
    return Table(source, columns, list(range(1, len(frame) + 1)), ".")


def to_table(grid: Grid, source: str, decimal: str | None = None) -> Table:
    rows = _without_comments(_without_netlogo_head(grid.rows, source), source)
    if not rows:
        raise InputError(f"{source} is empty. It needs a header row and rows of values.")
    if len(rows[0][1]) > MAX_COLUMNS:
        raise InputError(f"{source} has over {MAX_COLUMNS:,} columns. Keep those that are needed.")
    at = _header_index(rows, source)
    header = rows[at][1]
    body = _without_footer(rows[at + 1 :], source)
    body = [row for row in body if row[1] != header]  # Files joined end to end repeat the header.
    header = _with_row_names(header, body, grid.delimiter, source)
    for line, cells in body:
        if any(cells[len(header) :]) or any(header[len(cells) :]):
            fact = f"it has {len(cells)} cells where the header has {len(header)}"
            remedy = "Write NA for a missing value, and quote text that holds a separator."
            raise InputError(f"{source}, row {line}: {fact}. {remedy}")
    padded = (cells + [""] * (len(header) - len(cells)) for _, cells in body)
    by_column = list(zip(*padded, strict=False)) if body else [()] * len(header)
    columns = _named(header, by_column, source)
    mark = decimal or _decimal_mark(columns, grid.delimiter, source)
    lines = [line for line, _ in body]
    skipped = sorted({line for line, _ in grid.rows} - {rows[at][0], *lines})
    return Table(source, columns, lines, mark, skipped)


def _without_netlogo_head(rows: list[Row], source: str) -> list[Row]:
    if not (rows and rows[0][1][0].startswith("BehaviorSpace results")):
        return rows
    at = next((i for i, (_, cells) in enumerate(rows) if cells[0] == "[run number]"), None)
    if at is None or any(map(is_number, rows[at][1])):
        fact = f"{source} is NetLogo's spreadsheet output, with a column for each run"
        raise InputError(f"{fact}. Choose table output in BehaviorSpace.")
    return rows[at:]


def _without_comments(rows: list[Row], source: str) -> list[Row]:
    """A last comment just above the numbers is their header, as NumPy writes it."""
    kept = [row for row in rows if not _COMMENT.match(row[1][0])]
    for line, cells in rows if len(kept) < len(rows) else ():
        like_values = len(cells) > 1 and is_number(cells[-1])
        if _COMMENT.match(cells[0]) and like_values and kept[:1] < [(line, cells)]:
            notify(f"{source}, row {line} starts with #, and was not read.")
    above = [row for row in rows if kept and row[0] < kept[0][0]]
    if above and is_number(kept[0][1][-1]):
        line, (first, *rest) = above[-1]
        names = [first.lstrip("# "), *rest][len(rest) >= len(kept[0][1]) and first == "#" :]
        return [(line, [names[0] or "#", *names[1:]]), *kept]
    return kept


def _header_index(rows: list[Row], source: str) -> int:
    """The row with the most words that comes before the values. Rows above it are titles."""
    width = Counter(sum(map(bool, cells)) for _, cells in rows[-50:]).most_common(1)[0][0]
    usual = len(rows[-1][1])
    best = None
    most = (False, 0)
    for index, (_, cells) in enumerate(rows[:50]):
        numbers = sum(map(is_number, cells))
        words = sum(cell.lower() not in MISSING for cell in cells) - numbers
        untitled = best is None or sum(map(bool, rows[best][1])) < width
        if untitled and words + numbers >= width and _heads_times(cells, rows[index + 1 :]):
            return index
        if numbers and words + numbers >= width and (best is not None or numbers >= words):
            break
        # Of rows of one word, as above a single column, the last is the header.
        merit = (len(cells) - usual in (-1, 0), words)
        follows = merit == most and width == 1 and best == index - 1 and _numeric(rows)
        if words and (merit > most or follows):
            best, most = index, merit
    if best is None:
        where = f"{source}, row {rows[0][0]}"
        raise InputError(f"{where}: values come before any header. Add column names.")
    return best


def _heads_times(cells: list[str], below: list[Row]) -> bool:
    """Whether this is a header of names and then rising times, such as beta,2000,2005."""
    first = next((i for i, cell in enumerate(cells) if is_number(cell)), 0)
    if not (first and below and all(re.fullmatch(r"\d+(\.\d+)?", cell) for cell in cells[first:])):
        return False
    times = [float(cell) for cell in cells[first:]]
    over_numbers = any(map(is_number, below[0][1][:first])) and any(cells[:first])
    named = cells[0].lower() in ("name", "output", "outcome", "variable", "target", "indicator")
    return (
        times == sorted(set(times))
        and (over_numbers or named)
        and "na" not in map(str.lower, cells)
    )


def _numeric(rows: list[Row]) -> bool:
    return any(map(is_number, rows[-1][1]))


def _without_footer(body: list[Row], source: str) -> list[Row]:
    """Drop lines of plain text that a blank line parts from the values."""
    for index in range(max(1, len(body) - 10), len(body)):
        notes = all(
            sum(map(bool, cells)) < sum(map(bool, body[0][1])) and not any(map(is_number, cells))
            for _, cells in body[index:]
        )
        if notes and body[index][0] > body[index - 1][0] + 1:
            notify(f"{source}: from row {body[index][0]} on was taken as a footnote, and not read.")
            return body[:index]
    return body


def _with_row_names(header: list[str], body: list[Row], delimiter: str, source: str) -> list[str]:
    """R's write.table gives every row a name, and the header no cell for it."""
    if not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return header
    if not any(cells[-1] for _, cells in body):
        return header
    names = [cells[0] for _, cells in body]
    counted = names == [str(n) for n in range(1, len(names) + 1)] and len(names) > 1
    thousands = all(re.search(r",-?[1-9]\d{0,2},\d{3}\b", ",".join(cells)) for _, cells in body)
    has_names = header[0].lower() in _LABELS and is_number(body[0][1][1])
    if delimiter == "," and not counted and (any(map(is_number, names)) or thousands or has_names):
        raise InputError(
            f"{source}, row {body[0][0]}: rows have one more cell than the header, as if a decimal "
            "comma or a thousands separator had split a number. Remove those, or name every column."
        )
    return ["", *header]


def _named(
    header: list[str], by_column: Sequence[Sequence[str]], source: str
) -> dict[str, Sequence[str]]:
    columns: dict[str, Sequence[str]] = {}
    for index, (cell, cells) in enumerate(zip(header, by_column, strict=False)):
        name = _unescape(" ".join(cell.split()))
        if not name or re.fullmatch(r"Unnamed: 0|\.\.\.1", name):
            if not any(cells):
                continue
            if columns:
                raise InputError(f"{source}: column {index + 1} has values but no name. Name it.")
            name = ROW_NAMES
        if name in columns:
            raise InputError(f"{source} has two columns named {name!r}. Rename one.")
        columns[name] = cells
    return columns


def _decimal_mark(columns: dict[str, Sequence[str]], delimiter: str, source: str) -> str:
    commas = any("," in "".join(cells) for cells in columns.values())
    if not commas and delimiter != ";":
        return "."
    # A label such as "16,18" says nothing of how the numbers are written.
    numeric = (cells for name, cells in columns.items() if _holds_numbers(name, cells))
    found = decimal_marks(cell for cells in numeric for cell in cells)
    found = found or decimal_marks(cell for cells in columns.values() for cell in cells)
    if delimiter == WORKBOOK:  # Its true numbers have points; only those typed as text can differ.
        typed = [
            c
            for cells in columns.values()
            for c in cells
            if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", c)
        ]
        found = {"?": typed[0]} if typed else {}
    if "." in found and "," in found:
        marks = f"decimal points ({found['.']}) and decimal commas ({found[',']})"
        raise InputError(f"{source} mixes {marks}. Use one.")
    if set(found) == {"?"}:
        raise InputError(
            f"{source}: {found['?']} could have a decimal mark or a thousands separator. Save it "
            'with decimal points and commas between cells, or in a study set decimal = "," or ".".'
        )
    return "," if "," in found else "."


def _holds_numbers(name: str, cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells[:200] if cell.lower() not in MISSING]
    return name.lower() not in _LABELS and 2 * sum(map(is_number, filled)) > len(filled)


def _unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_LIVE) else text


def _escape(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_LIVE) else value


def write_table(frame: pd.DataFrame, file: TextIO) -> None:
    """Write CSV in which names and text can never be run as formulas."""
    texts = frame.select_dtypes(exclude=["number", "bool"]).columns
    frame = frame.assign(**{name: frame[name].map(_escape) for name in texts})
    frame.rename(columns=_escape).to_csv(file, index=False, lineterminator="\n")
