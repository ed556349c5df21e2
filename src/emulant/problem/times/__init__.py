"""Time: one type, read in one place, and set against other times by one rule.

A time is a number; a duration, which is a number with a unit; or the label of an instant or a
period. `labels` has those, `spellings` reads them, and `clock` sets a simulator's against data.
"""

from emulant.problem.times.clock import CLOCK_KEYS, Clock, read_clock
from emulant.problem.times.headers import STRATA, names_a_time, time_rank, unit_of
from emulant.problem.times.labels import (
    PERIODS,
    Duration,
    Time,
    day_after,
    first_day,
    for_axis,
    is_floating,
    on_the_wall,
    period_of,
    position,
    span,
    split_name,
    steps_of,
    stratum_name,
    timed_name,
)
from emulant.problem.times.spellings import are_numbers, looks_dated, read_times

__all__ = [
    "CLOCK_KEYS",
    "PERIODS",
    "STRATA",
    "Clock",
    "Duration",
    "Time",
    "are_numbers",
    "day_after",
    "first_day",
    "for_axis",
    "is_floating",
    "looks_dated",
    "names_a_time",
    "on_the_wall",
    "period_of",
    "position",
    "read_clock",
    "read_times",
    "span",
    "split_name",
    "steps_of",
    "stratum_name",
    "time_rank",
    "timed_name",
    "unit_of",
]
