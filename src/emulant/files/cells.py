"""From a file's bytes to rows of text cells, however a person or a program saved it."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from emulant.errors import InputError, did_you_mean, notify
from emulant.files.workbooks import workbook_cells

MAX_BYTES = 500_000_000
WORKBOOK, SPACES = "workbook", " "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030"]
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')

Row = tuple[int, list[str]]  # its number in the file, from 1, and its cells


@dataclass(frozen=True)
class Grid:
    rows: list[Row]  # blank ones are left out
    delimiter: str


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except FileNotFoundError:
        near = [each.name for each in path.parent.glob("*") if each.suffix == path.suffix]
        hint = did_you_mean(path.name, near) if near else "Check the path."
        raise InputError(f"{path} does not exist. {hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if too_large or len(content) > limit:
        raise InputError(f"{path} is over the limit of {limit // 10**6:,} MB. Split or thin it.")
    return content


def decode(content: bytes, source: object, encoding: str | None = None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) / 5:
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{source}: no encoding is named {encoding!r}. Try 'cp1252'.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{source} is not valid {encoding}. Save it as UTF-8.") from error
        text = _decode_code_page(content, source)
    if "\0" in text:
        raise InputError(f"{source} is not text. Save it as CSV or xlsx.")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))


def _decode_code_page(content: bytes, source: object) -> str:
    """A code page is not marked, so the guess is announced. Only names can depend on it."""
    from charset_normalizer import from_bytes

    guesses = list(from_bytes(content, cp_isolation=_CODE_PAGES))
    least = min((guess.chaos for guess in guesses), default=0)
    tied = {name for g in guesses if g.chaos <= least + 0.02 for name in g.could_be_from_charset}
    page = next((name for name in _CODE_PAGES if name in tied), "cp1252")
    try:
        text = content.decode(page)
    except UnicodeError:
        raise InputError(f"{source} is in no known encoding. Save it as UTF-8.") from None
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    fact = f"{source} is not UTF-8, and was read as {page}, giving {word and word[0]!r}."
    notify(f"{fact} If that is wrong, save it as UTF-8.")
    return text


def read_grid(path: Path, sheet: str | None = None, encoding: str | None = None) -> Grid:
    """A sheet may also be named after the file, as in runs.xlsx#Results."""
    named = re.fullmatch(r"(.+\.(?:xls[xmb]?|ods))#(.+)", path.name, re.IGNORECASE)
    if named and not path.exists():
        path = path.with_name(named[1])
        sheet = named[2]
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return Grid(_tidy(list(enumerate(workbook_cells(content, path, sheet), 1))), WORKBOOK)
    return split_text(decode(content, path, encoding), path)


def split_text(text: str, source: object) -> Grid:
    lines = io.StringIO(text, newline=None).readlines()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):  # Excel's own hint
        lines[0] = "\n"
        delimiter = declared[1]
    else:
        delimiter = _delimiter([line for line in lines[:400] if line.strip()[:1] not in ("", "#")])
    try:
        return Grid(_tidy(_split(lines, delimiter)), delimiter)
    except csv.Error as error:
        raise InputError(f"{source}: {error}. Look for a quote that is not closed.") from error


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == SPACES:
        words = (_WORD.findall(line) for line in lines)
        return [(n, [a.replace('""', '"') or b for a, b in row]) for n, row in enumerate(words, 1)]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _delimiter(lines: list[str]) -> str:
    """The first that splits most lines. The comma comes late, since it may be a decimal mark."""
    bare = [re.sub(r'"[^"]*"', "q", line).strip("\n") for line in lines]
    for delimiter in "\t;|,":
        counts = [line.count(delimiter) for line in bare]
        last = counts[-1] if counts else 0
        if sum(map(bool, counts)) > len(counts) / 2 or (last and Counter(counts)[last] > 1):
            separating = any(re.search(r",(?!\d)|(?<!\d),", line) for line in bare)
            spaced = not separating and all(len(line.split()) > 1 for line in bare)
            return SPACES if delimiter == "," and spaced and not counts[0] else delimiter
    return SPACES if bare and len(bare[-1].split()) > 1 else ","


def _tidy(rows: list[Row]) -> list[Row]:
    stripped = ((n, [cell.strip().strip("\u200b\ufeff") for cell in row]) for n, row in rows)
    return [(n, row) for n, row in stripped if any(row)]
