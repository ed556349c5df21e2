"""Times as Emulant holds them, and the arithmetic of their labels.

| A label is | Such as |
|---|---|
| An instant | 2024-03-05, 2024-03-05T10:00:00, 2024-03-05T10:00:00+01:00 |
| A period | 2024-W10 (ISO), 2024-EW10 (MMWR), 2024-03, 2024-Q1, 2024-H1, 2023-10-01/2024-09-30 |
| A year whose first month is not known | 2023/2024, FY2024, WY2024 |
"""

import functools
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Self, TypeAlias

import numpy as np

from emulant.arrays import Array

Time: TypeAlias = float | str
MONTHS = {"month": 1, "quarter": 3, "half": 6, "year": 12}  # in each period
PERIODS = ("week", *MONTHS)
DAY = timedelta(1)
_FORMS = {
    "week": r"(\d{4})-E?W(\d\d)",
    "month": r"(\d{4})-(\d\d)",
    "quarter": r"(\d{4})-Q(\d)",
    "half": r"(\d{4})-H(\d)",
    "year": r"(?:\d{4}/|[FW]Y)(\d{4})",
}


class Duration(float):
    """So many of a unit. It is `typed` if it came as a duration, and not as a number."""

    unit: str
    typed: bool

    def __new__(cls, count: float, unit: str = "day", typed: bool = False) -> Self:
        found = super().__new__(cls, count)
        found.unit, found.typed = unit, typed
        return found


@functools.lru_cache(maxsize=2**15)  # Every run then shares one copy of each name.
def timed_name(series: str, time: Time) -> str:
    """The name of one value of a series, in the record and in tables."""
    return f"{series}[{time}]" if isinstance(time, str) else f"{series}[{time:.10g}]"


def split_name(name: str) -> tuple[str, Time | None]:
    """The inverse of `timed_name`. A single number has no time."""
    series, bracket, time = name.removesuffix("]").rpartition("[")
    if bracket and name.endswith("]"):
        with suppress(ValueError):
            return series, float(time)
        with suppress(ValueError):
            first_day(time)
            return series, time
    return name, None


def stratum_name(series: str, labels: Iterable[object]) -> str:
    """Such as cancers_15_female."""
    return "_".join([series, *(f"{e:.10g}" if isinstance(e, float) else str(e) for e in labels)])


def month_start(year: int, month: int) -> datetime:
    """Months may run on past 12, or back past 1."""
    return datetime(year + (month - 1) // 12, (month - 1) % 12 + 1, 1)


def first_week(year: int, mmwr: bool) -> datetime:
    """The start of the week that holds 4 January. MMWR's start on Sunday, and ISO's on Monday."""
    fourth = datetime(year, 1, 4)
    return fourth - DAY * ((fourth.weekday() + mmwr) % 7)


@functools.lru_cache(maxsize=2**15)
def span(label: str) -> tuple[datetime, datetime]:
    """Its start, and the first moment after it. A date is its day; an offset gives UTC.

    A year whose first month is not known is placed from July, which serves only to draw it.
    """
    for kind, form in _FORMS.items():
        if not (found := re.fullmatch(form, label)):
            continue
        year, number = int(found[1]), int(found[found.lastindex or 1])
        if kind == "year":
            return datetime(year - 1, 7, 1), datetime(year, 7, 1)
        if kind == "week":
            start = first_week(year, "E" in label) + 7 * DAY * (number - 1)
            return start, start + 7 * DAY
        if not 1 <= number <= 12 // MONTHS[kind]:
            raise ValueError(f"There is no {label}.")
        first = (number - 1) * MONTHS[kind] + 1
        return month_start(year, first), month_start(year, first + MONTHS[kind])
    first_text, _, last_text = label.partition("/")
    start = datetime.fromisoformat(first_text)
    if len(first_text) <= 10:
        return start, datetime.fromisoformat(last_text or first_text) + DAY
    start = start.replace(tzinfo=None) - (start.utcoffset() or timedelta())
    return start, start


def first_day(label: str) -> datetime:
    return span(label)[0]


def label_of(start: datetime, past: datetime) -> str:
    """Of the whole days from `start` until `past`, in the shortest form that says which."""
    named = (period_at(start, kind) for kind in ("week", "mmwr", "month", "quarter", "half"))
    plain = f"{start.date()}/{(past - DAY).date()}"
    return next((each for each in named if span(each) == (start, past)), plain)


def period_at(moment: datetime, kind: str) -> str:
    """The label of the week, MMWR week, month, quarter or half that holds this moment."""
    if kind in ("week", "mmwr"):
        years = (moment.year + 1, moment.year, moment.year - 1)
        year = next(each for each in years if first_week(each, kind == "mmwr") <= moment)
        number = (moment - first_week(year, kind == "mmwr")).days // 7 + 1
        return f"{year:04}-{'EW' if kind == 'mmwr' else 'W'}{number:02}"
    number = (moment.month - 1) // MONTHS[kind] + 1
    return f"{moment.year:04}-" + (
        f"{number:02}" if kind == "month" else f"{kind[0].upper()}{number}"
    )


def instant(moment: datetime) -> str:
    """To the second. Midnight with no offset is its date."""
    return moment.isoformat(timespec="seconds").removesuffix("T00:00:00")


def has_offset(time: Time) -> bool:
    return isinstance(time, str) and time[10:11] == "T" and len(time) > 19


def on_the_wall(times: Sequence[Time]) -> list[Time]:
    """As local clocks showed them; but with their offsets if a change of the clock repeats one."""
    if not any(map(has_offset, times)):
        return list(times)
    local: list[Time] = [str(time)[:19].removesuffix("T00:00:00") for time in times]
    return local if len(set(local)) == len(set(times)) else list(times)


def position(time: Time) -> float:
    """A number as it is, and a label in days since 1970."""
    return (first_day(time) - datetime(1970, 1, 1)) / DAY if isinstance(time, str) else time


def for_axis(times: Sequence[Time]) -> Array:
    """Numbers as they are, and labels as the moments at which they start."""
    if not isinstance(times[0], str):
        return np.array(times)
    moments = np.array([first_day(str(time)) for time in times], "datetime64[s]")
    near = (
        np.datetime64("1678-01-01") < moments.min() <= moments.max() < np.datetime64("2262-01-01")
    )
    return moments.astype("datetime64[ns]") if near else moments  # Those would wrap round.


def day_after(label: str, days: float) -> str:
    return instant(first_day(label) + timedelta(seconds=round(days * 86_400)))


def is_floating(time: Time) -> bool:
    """Whether it is a year whose first month is not known."""
    return isinstance(time, str) and bool(re.fullmatch(_FORMS["year"], time))


@functools.lru_cache(maxsize=2**15)
def period_of(time: Time) -> str | None:
    """What a label names, if that is longer than a day: one of `PERIODS`, or else "period"."""
    if not isinstance(time, str):
        return None
    if "/" in time[10:]:
        days = (span(time)[1] - span(time)[0]).days
        return (
            "week"
            if days == 7
            else {1: "month", 3: "quarter", 6: "half", 12: "year"}.get(
                round(days / 30.44), "period"
            )
        )
    return next((kind for kind, form in _FORMS.items() if re.fullmatch(form, time)), None)


def steps_of(time: Time, period: int | str, starts: bool) -> tuple[Time, ...]:
    """The days, or whole steps, of the period that a time names, ends, or else `starts`."""
    if period == "year" and not isinstance(time, str):
        time = f"{time:04.0f}-01-01"
    if isinstance(time, str) and (period_of(time) or period in MONTHS):
        first, past = span(time) if period_of(time) else _months_round(first_day(time), str(period))
        return tuple(instant(first + DAY * day) for day in range((past - first).days))
    count = 7 if period == "week" else int(period)
    offsets = range(count) if starts else range(1 - count, 1)
    return tuple(day_after(time, k) if isinstance(time, str) else time + k for k in offsets)


def _months_round(day: datetime, period: str) -> tuple[datetime, datetime]:
    """The calendar's period that holds a day. A quarter or a half that it starts may be any."""
    count = MONTHS[period]
    first = day.month - (day.month - 1) % count
    first = day.month if day.day == 1 and period in ("quarter", "half") else first
    return month_start(day.year, first), month_start(day.year, first + count)
