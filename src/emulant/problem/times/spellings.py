"""Times as people and libraries write them. A column is read as a whole, or not at all."""

import functools
import itertools
import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from emulant.errors import InputError, check_number
from emulant.problem.times.headers import UNITS, unit_named
from emulant.problem.times.labels import DAY, Duration, Time, instant, label_of, span

Reading = Callable[[str], str]  # from a cell to its label, or else a ValueError
_HOUR = re.compile(
    r"(.*?)[ ,t_]*(?<!\d)(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?"
    r" ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
_DURATION = re.compile(r"(?:(-?[\d.]+) ?([a-z]+))?,? ?(?:\+?(\d+):(\d\d)(?::([\d.]+))?)?")
# Spellings, once every separator is a space. Years of two digits come last, being seldom meant.
_DAYS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_SHORT_DAYS = ("%d %m %y", "%m %d %y", "%y %m %d", "%d %b %y")
_MONTHS = ("%Y %m", "%m %Y", "%b %Y", "%B %Y", "%Y %b", "%Y %B", "%Y m %m")
_MARKS = {
    "w": "W",
    "wk": "W",
    "week": "W",
    "ew": "EW",
    "q": "Q",
    "quarter": "Q",
    "h": "H",
    "s": "H",
}


def read_times(given: Iterable[object], where: str) -> list[Time]:
    """One cell may show which way round the others are. Times with offsets keep them."""
    kind = getattr(getattr(given, "dtype", None), "kind", "")
    if kind in ("i", "f") and np.isfinite(array := np.asarray(given)).all():
        return (array.astype(str) if array.itemsize < 8 else array).astype(float).tolist()
    items = list(given)
    if all(isinstance(each, str) for each in items):
        return list(_from_text(tuple(str(each).strip() for each in items), where))
    times = [_from_object(each, where) for each in items]
    if len({isinstance(time, str) for time in times}) > 1:
        raise InputError(f"{where} mixes dates and numbers. Use one or the other.")
    return times


def looks_dated(given: Iterable[object]) -> bool:
    """Whether the first few are instants or periods in some spelling, ambiguous or not."""
    first = list(itertools.islice(given, 3))
    if all(isinstance(each, str) for each in first):
        texts = tuple(str(each).strip() for each in first)
        return bool(first) and not are_numbers(texts) and bool(_readings(texts))
    return all(
        isinstance(each, date | np.datetime64)
        or hasattr(each, "freqstr")
        or hasattr(each, "calendar")
        for each in first
    )


def are_numbers(texts: Sequence[str]) -> bool:
    try:
        return bool([float(text) for text in texts])
    except ValueError:
        return False


def _from_object(given: Any, where: str) -> Time:
    if isinstance(given, np.datetime64 | np.timedelta64):
        given = given.astype(f"{type(given).__name__}[us]").item()
    if hasattr(given, "freqstr") and hasattr(given, "asfreq"):
        return _from_period(given)
    if hasattr(given, "calendar"):  # cftime's, which is set against the data by its name
        try:
            given = datetime(*given.timetuple()[:6])
        except ValueError:
            fact = f"{where}: {given} of the {given.calendar} calendar is no real date"
            raise InputError(f"{fact}. Return months, as in 2024-02, or a count of days.") from None
    if isinstance(given, date) and given == given:  # pandas's missing date is not equal to itself.
        return instant(given) if isinstance(given, datetime) else given.isoformat()
    if isinstance(given, time):
        given = datetime.combine(date.min, given) - datetime.min
    if isinstance(given, timedelta):
        return Duration(given / DAY, typed=True)
    if isinstance(given, Duration):
        return given
    if not isinstance(given, numbers.Real):
        raise InputError(f"{where} must be a number or a date, not {given!r}.")
    return check_number(float(str(given)) if isinstance(given, np.float32) else given, where)


def _from_period(period: Any) -> Time:
    """A calendar year is its number. A quarter is its first day, whatever year it counts in."""
    first, last = (period.asfreq("s", end) for end in ("start", "end"))
    start = datetime(first.year, first.month, first.day, first.hour, first.minute, first.second)
    past = datetime(last.year, last.month, last.day) + DAY
    if past - start <= DAY or period.freqstr.startswith("Q"):
        return instant(start)
    if (start, past) == (datetime(start.year, 1, 1), datetime(start.year + 1, 1, 1)):
        return float(start.year)
    return label_of(start, past)


@functools.lru_cache(maxsize=8)  # Every run of a simulator gives the same.
def _from_text(texts: tuple[str, ...], where: str) -> Sequence[Time]:
    if are_numbers(texts):
        return [check_number(float(text), where) for text in texts]
    readings = _readings(texts)
    if len(readings) > 1:
        rows = zip(texts, *readings[:2], strict=True)
        text, one, other = next(row for row in rows if row[1] != row[2])
        remedy = f"Write it as {one} or {other}, and the rest likewise."
        raise InputError(f"{where}: {text!r} could be {one} or {other}. {remedy}")
    if readings:
        return readings[0]
    with suppress(ValueError):
        return [_duration(text.lower()) for text in texts]
    odd = next((text for text in texts if not _readings((text,))), None)
    fact = f"{odd!r} is not a date" if odd is not None else "the dates are in several spellings"
    raise InputError(f"{where}: {fact}. Write dates as 2024-03-05, and weeks as 2024-W10.")


def _readings(texts: Sequence[str]) -> list[tuple[str, ...]]:
    """Each distinct way in which all of them can be read. A later tier is tried if none fits."""
    tiers: list[list[Reading]] = [
        [_iso],
        [_numbered, *(functools.partial(_day, each) for each in _DAYS)],
        [functools.partial(_day, each) for each in _SHORT_DAYS],
        [*(functools.partial(_month, each) for each in _MONTHS), _two_years],
    ]
    for tier in tiers:
        found = []
        for reading in tier:
            with suppress(ValueError, OverflowError):
                found.append(tuple(reading(text.lower()) for text in texts))
        if found:  # A lone 2011-12 is ISO's December.
            return (
                found[:1]
                if set(texts) == set(found[0]) and len(set(texts)) == 1
                else [*dict.fromkeys(found)]
            )
    return []


def _words(text: str) -> str:
    """Nothing is dropped but separators, and the ends of 1st and 2nd."""
    if not re.fullmatch(r"[\w ,./–-]+", text) or re.fullmatch(r"\d+[.,]\d+|-.*", text):
        raise ValueError(text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", text)
    return " ".join(re.findall(r"\d+|[^\W\d_]+", text)).replace("sept ", "sep ")


def _iso(text: str) -> str:
    if re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", text):
        return label_of(*span(text))
    if not re.match(r"\d{4}-\d\d-\d\d", text):
        raise ValueError(text)
    return instant(datetime.fromisoformat(re.sub(r" ?(utc|gmt)$", "z", text).upper()))


def _day(spelling: str, text: str) -> str:
    clock = _HOUR.fullmatch(text)
    words = _words(clock[1] if clock else text)
    if "%Y" in spelling and not re.search(r"\d{4}", words):
        raise ValueError(text)
    moment = datetime.strptime(words, spelling)
    if clock is None:
        return instant(moment)
    hour = int(clock[2]) % 12 + 12 * (clock[5] == "pm") if clock[5] else int(clock[2])
    if hour > 24 or int(clock[3]) > 59:
        raise ValueError(text)
    moment += timedelta(hours=hour, minutes=int(clock[3]), seconds=int(clock[4] or 0))
    return _iso(moment.isoformat() + (clock[6] or ""))


def _month(spelling: str, text: str) -> str:
    if not re.search(r"\d{4}", text):
        raise ValueError(text)
    return datetime.strptime(_words(text), spelling).isoformat()[:7]


def _numbered(text: str) -> str:
    """A week, a quarter or a half, with its year before or after; or a fiscal or water year."""
    words = _words(text)
    if year := re.fullmatch(r"(fy|wy) (\d{4})", words):
        return f"{year[1].upper()}{year[2]}"
    words = re.sub(r"^(\d) (q|h) ", r"\2 \1 ", words)
    found = re.fullmatch(
        r"(\d{4}) (\w+) (\d\d?)", re.sub(r"^(\w+ \d\d?) (\d{4})$", r"\2 \1", words)
    )
    mark = _MARKS.get(found[2]) if found else None
    if not (found and mark and 1 <= int(found[3]) <= {"Q": 4, "H": 2}.get(mark, 53)):
        raise ValueError(text)
    return f"{found[1]}-{mark}{int(found[3]):0{2 if 'W' in mark else 1}}"


def _two_years(text: str) -> str:
    found = re.fullmatch(r"(?:fy ?|wy ?|season )?(\d{4}) ?[/–_-] ?(\d\d|\d{4})", text)
    if not (found and f"{int(found[1]) + 1:04}".endswith(found[2])):
        raise ValueError(text)
    return f"{found[1]}/{int(found[1]) + 1:04}"


def _duration(text: str) -> Duration:
    """Such as "90 min", "1 days 02:00:00" or "10:30"."""
    found = _DURATION.fullmatch(text)
    unit = unit_named(found[2]) if found and found[2] else "day"
    if not (text and found and unit):
        raise ValueError(text)
    count, hours, minutes, seconds = (float(found[i] or 0) for i in (1, 3, 4, 5))
    return Duration(count * UNITS[unit] + (hours + minutes / 60 + seconds / 3600) / 24, typed=True)
