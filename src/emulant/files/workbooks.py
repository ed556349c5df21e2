"""A workbook's cells as text, with what a person sees in them and calamine does not report.

That is error values, percentages, formulas that were never calculated, and merged cells.
"""

import html
import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from emulant.errors import InputError, did_you_mean, listing, notify

_MAX_UNPACKED = 1_000_000_000
_SPARE_CELLS, _CELLS_PER_VALUE = 2_000_000, 20  # A sheet is read as one rectangle, blanks and all.
_CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>)", re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>/]*>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b[^>]*>([^<]*)")
_ATTRIBUTE = re.compile(rb"""\b([rst])=["']([^"']*)""")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+\d+):([A-Z]+\d+)""")
_PERCENT_FORMATS = ("9", "10")  # the two that are built in
Place = tuple[int, int]  # a row and a column, from 0


@dataclass
class _Marks:
    """What a sheet's own XML shows."""

    count: int = 0
    furthest: tuple[int, str] = (0, "")  # the cell with most cells above it and to its left
    size: Place = (0, 0)
    texts: dict[Place, str] = field(default_factory=dict)
    percentages: list[Place] = field(default_factory=list)
    merged: list[tuple[str, str]] = field(default_factory=list)


def workbook_cells(content: bytes, source: object, sheet: str | None) -> list[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        marks = _marks_by_sheet(content, source, sheet)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            hint = did_you_mean(sheet, book.sheet_names)
            raise InputError(f"{source} has no sheet {sheet!r}. {hint}")
        if marks is None:
            fact = "in this format, error cells read as blanks and percentages as plain numbers"
            notify(f"{source}: {fact}. If it has any, save it as xlsx.")
            filled = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
        else:
            filled = [name for name, each in marks.items() if each.count]
        name = sheet or _only(filled, source) or book.sheet_names[0]
        own = (marks or {}).get(name, _Marks())
        if own.size[0] * own.size[1] > _SPARE_CELLS + _CELLS_PER_VALUE * own.count:
            fact = f"cell {own.furthest[1]} of sheet {name!r} is filled, and lies far from the rest"
            raise InputError(f"{source}: {fact}. Clear it, even if it looks blank.")
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        remedy = "Save it again as xlsx or CSV."
        raise InputError(f"{source} cannot be opened ({error}). {remedy}") from error
    return _marked(values, own, source)


def _only(sheets: list[str], source: object) -> str | None:
    if len(sheets) > 1:
        fact = f"{source} has data on several sheets ({listing(sheets)})"
        raise InputError(f'{fact}. Name one after the file, as in "{source}#{sheets[0]}".')
    return next(iter(sheets), None)


def _marked(values: list[list[Any]], marks: _Marks, source: object) -> list[list[str]]:
    height = max(len(values), marks.size[0])
    width = max(max(map(len, values), default=0), marks.size[1])
    values = [[*row, *[""] * (width - len(row))] for row in values + [[]] * (height - len(values))]
    cells = [[_text(each) for each in row] for row in values]
    for (row, column), text in marks.texts.items():
        cells[row][column] = text
    for row, column in marks.percentages:
        if isinstance(values[row][column], int | float):
            cells[row][column] = f"{100 * values[row][column]:.15g}%"
    for first, last in marks.merged:
        top, left = _place(first)
        bottom = _place(last)[0]
        if top >= height or left >= width:
            continue
        if isinstance(values[top][left], int | float):
            fact = f"cells {first}:{last} are merged, and their number could be of each or of all"
            raise InputError(f"{source}: {fact}. Unmerge them, and fill in each.")
        for line in cells[top : bottom + 1]:  # A label belongs to each row that it spans.
            line[left] = cells[top][left] if any(line) else ""
    return cells


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell)


def _marks_by_sheet(content: bytes, source: object, only: str | None) -> dict[str, _Marks] | None:
    """None for a workbook that is not xlsx."""
    if not content.startswith(b"PK"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
        raise InputError(f"{source} unpacks to over {_MAX_UNPACKED // 10**6:,} MB. Thin it.")
    if "xl/workbook.xml" not in archive.namelist():
        return None
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    files = {each.get("Id"): posixpath.join("/xl", each.get("Target", ""))[1:] for each in links}
    styles = _percent_styles(archive)
    marks = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        if only in (None, sheet.get("name")):
            marks[sheet.get("name", "")] = _scan(archive.read(files[link]), styles)
    return marks


def _percent_styles(archive: zipfile.ZipFile) -> set[bytes]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {*_PERCENT_FORMATS}
    for each in root.iterfind("{*}numFmts/{*}numFmt"):
        if "%" in re.sub(r'"[^"]*"|\\.', "", each.get("formatCode", "")):
            formats.add(each.get("numFmtId", ""))
    styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {str(i).encode() for i, each in styles if each.get("numFmtId") in formats}


def _scan(xml: bytes, percent_styles: set[bytes]) -> _Marks:
    marks = _Marks(merged=[(a.decode(), b.decode()) for a, b in _MERGED.findall(xml)])
    for match in _CELL.finditer(xml):
        value, formula = _VALUE.search(match[2] or b""), _FORMULA.search(match[2] or b"")
        attributes = dict(_ATTRIBUTE.findall(match[1]))
        marks.count += bool(value or formula)
        if not (value or formula) or b"r" not in attributes:
            continue
        name = attributes[b"r"].decode()
        kind = attributes.get(b"t")
        row, column = place = _place(name)
        marks.size = max(marks.size[0], row + 1), max(marks.size[1], column + 1)
        marks.furthest = max(marks.furthest, ((row + 1) * (column + 1), name))
        if value and kind == b"e":
            marks.texts[place] = value[1].decode()
        elif formula and not value and kind != b"str":
            marks.texts[place] = f"={html.unescape(formula[1].decode())} (never calculated)"
        elif attributes.get(b"s") in percent_styles:
            marks.percentages.append(place)
    return marks


def _place(name: str) -> Place:
    letters = name.rstrip("0123456789")
    column = 0
    for letter in letters:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(name[len(letters) :]) - 1, column - 1
