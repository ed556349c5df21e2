"""What a series' times mean, and which of a simulator's times each is set against."""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from emulant.codec import stored
from emulant.errors import InputError, check_choice, check_int
from emulant.problem.times import labels
from emulant.problem.times.headers import UNITS, unit_named
from emulant.problem.times.labels import Duration, Time

CLOCK_KEYS = ("weeks", "year_starts", "time_unit")


@stored("Clock")
class Clock:
    weeks: str = "iso"
    year_starts: int = 0  # the first month of a season, or of a fiscal or water year; 0 if unknown
    unit: str | None = None  # of times that are numbers
    stamps: tuple[str, ...] = ()  # the data's times, if they have offsets from UTC

    def settled(self, time: Time) -> Time:
        """With what a label or a duration leaves open filled in."""
        if isinstance(time, Duration):
            return (
                round(time * UNITS[time.unit] / UNITS[self.unit], 9) if self.unit else float(time)
            )
        if isinstance(time, str) and self.weeks == "mmwr":
            time = time.replace("-W", "-EW")
        if isinstance(time, str) and self.year_starts and labels.is_floating(time):
            year = int(time[-4:]) - (self.year_starts > 1)
            month = self.year_starts
            return labels.label_of(*(labels.month_start(year + k, month) for k in (0, 1)))
        return time

    def against(self, own: Sequence[Time], wanted: Sequence[Time]) -> Sequence[Time]:
        """A simulator's times in the terms of those that are wanted, where that needs no guess."""
        if not own:
            return own
        dated = isinstance(wanted[0], str)
        if not isinstance(own[0], str):
            finer = isinstance(own[0], Duration) and own[0].typed and np.any(np.mod(own, 1))
            if finer and not (dated or self.unit):
                remedy = 'Say what the data count, as in time_unit = "hour".'
                raise InputError(f"its times are durations, and the data's have no unit. {remedy}")
            return own if dated else _snapped([self.settled(time) for time in own], wanted)
        named = [str(self.settled(time)) for time in self.local(own)]
        if labels.period_of(wanted[0]):
            found = _in_periods(named, [str(each) for each in wanted])
        elif not dated and all(_is_a_year(each) for each in wanted[:1]):
            found = [_year(each) for each in named]
        else:
            return named
        # Several to a period may be a total, or may not.
        return found if len(set(found)) == len(found) else named

    def local(self, own: Sequence[Time]) -> Sequence[Time]:
        """Instants as the data's clocks showed them. Midnights alone are dates, in any zone."""
        wall = labels.on_the_wall(own)
        if not (self.stamps and labels.has_offset(own[0])) or all(len(str(t)) == 10 for t in wall):
            return wall
        moments = [labels.first_day(each) for each in self.stamps]
        names = dict(zip(moments, labels.on_the_wall(self.stamps), strict=True))
        taken = set(names.values())
        found = list[Time]()
        for time in own:
            moment = labels.first_day(str(time))
            nearest = self.stamps[max(bisect.bisect(moments, moment) - 1, 0)]
            ahead = labels.first_day(nearest[:19]) - labels.first_day(nearest)
            local = labels.instant(moment + ahead)
            found.append(names.get(moment) or (time if local in taken else local))
            taken.add(found[-1])
        return found


def read_clock(spec: Mapping[str, object], times: Sequence[Time], where: str) -> Clock:
    """From a series' keys, and all of its times."""
    unit = "day" if any(isinstance(time, Duration) for time in times) else None
    if "time_unit" in spec:
        given = spec["time_unit"]
        unit = check_choice(unit_named(str(given).lower()) or given, UNITS, f"{where}: time_unit")
    month = (
        check_int(spec["year_starts"], f"{where}: year_starts", 1, 12)
        if "year_starts" in spec
        else 0
    )
    weeks = {time for time in times if isinstance(time, str) and "-W" in time}
    for key, used, needs in (
        ("weeks", any(labels.period_of(time) == "week" for time in times), "numbered weeks"),
        ("year_starts", any(map(labels.is_floating, times)), "years such as 2019/20 or WY2020"),
        ("time_unit", not isinstance(times[0], str), "times that are numbers"),
    ):
        if key in spec and not used:
            raise InputError(f"{where}: {key} applies only to {needs}. Remove it.")
    stamps = sorted({str(t) for t in times if labels.has_offset(t)}, key=labels.position)
    if 0 < len(stamps) < len(set(times)):
        raise InputError(
            f"{where}: only some times have an offset from UTC. Give all one, or none."
        )
    clock = Clock("iso", month, unit, tuple(stamps))
    kinds = (
        [check_choice(spec["weeks"], ("iso", "mmwr"), f"{where}: weeks")] if "weeks" in spec else []
    )
    for kind in kinds or ["iso", "mmwr"]:  # A week 53 may be in only one calendar.
        clock = replace(clock, weeks=kind)
        if not (lacking := [each for each in weeks if not _exists(str(clock.settled(each)))]):
            return clock
    fact = f"{where}: there is no {min(lacking)} in {' or '.join(kinds or ['iso', 'mmwr'])} weeks"
    raise InputError(f'{fact}. Correct it, or set weeks = "iso" or "mmwr".')


def _exists(week: str) -> bool:
    return labels.period_at(labels.first_day(week), "mmwr" if "E" in week else "week") == week


def _is_a_year(time: Time) -> bool:
    return isinstance(time, float | int) and time % 1 == 0 and 1500 < time < 2500


def _year(label: str) -> Time:
    """A fiscal or water year goes by that in which it ends. A season has two numbers, so none."""
    if labels.period_of(label) != "year":
        return float(labels.first_day(label).year)
    return label if label[4] == "/" else float((labels.span(label)[1] - labels.DAY).year)


def _in_periods(own: Sequence[str], wanted: Sequence[str]) -> list[Time]:
    """An instant goes to the period that holds it; a week, to the one that holds most of it."""
    kind = labels.period_of(wanted[0])
    spans = sorted((labels.span(each), each) for each in wanted)
    given = labels.period_of(own[0])
    if given not in (None, "week") or given not in (None, kind) or labels.is_floating(wanted[0]):
        return list(own)
    found = list[Time]()
    starts = [first for (first, _), _ in spans]
    for label in own:
        moment = labels.first_day(label) + 3 * labels.DAY * bool(given)
        if "/" in wanted[0]:
            (first, past), holder = spans[max(bisect.bisect(starts, moment) - 1, 0)]
            found.append(holder if first <= moment < past else label)
        else:
            found.append(labels.period_at(moment, "mmwr" if "E" in wanted[0] else str(kind)))
    return found


def _snapped(own: Sequence[Time], wanted: Sequence[Time]) -> Sequence[Time]:
    """A wanted time takes the only one that agrees with it as far as either was written down."""
    given, asked = np.array(own, float), np.array(wanted, float)
    lacking = asked[~np.isin(asked, given)]
    if len(lacking) == 0:
        return own
    reach = max(_last_digit(asked), _last_digit(given))
    order = np.argsort(given)
    first = np.searchsorted(given[order], lacking - reach, "left")
    only = np.searchsorted(given[order], lacking + reach, "right") == first + 1
    taken = order[first[only]]
    free = ~np.isin(given[taken], asked) & (np.bincount(taken, minlength=1)[taken] == 1)
    given[taken[free]] = lacking[only][free]
    return given.tolist()


def _last_digit(times: np.ndarray) -> float:
    """Half of the last decimal place in use. Even steps, such as halves, were not rounded."""
    places = next((k for k in range(10) if np.array_equal(times.round(k), times)), 10)
    steps = np.diff(np.unique(times))
    exact = places < 2 or (len(steps) > 1 and np.ptp(steps) < 10.0**-places / 2)
    return max(0.0 if exact else 0.5001 * 10.0**-places, 1e-12 * np.abs(times).max())
