"""What a column's name says: that it is the time, in what unit, or that it is a stratum."""

import re

STRATA = (
    "age",
    "agegroup",
    "age_group",
    "ageband",
    "sex",
    "gender",
    "region",
    "stratum",
    "genotype",
)
# In order of preference. The last two are Starsim's and NetLogo's.
_CLOCKS = ("time", "times", "t", "day", "week", "month", "year", "cycle", "step", "timestep")
_OTHER_CLOCKS = ("tick", "time_step", "timevec", "[step]")
UNITS = {"second": 1 / 86_400, "minute": 1 / 1_440, "hour": 1 / 24, "day": 1.0, "week": 7.0}  # days
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day"}
_ELAPSED = re.compile(
    r"(?:t|times?|elapsed(?: time)?)(?: in)? (\w+)|(\w+)(?: (?:since|after|post) .+)?"
)


def names_a_time(name: object) -> bool:
    return str(name).lower() in (*_CLOCKS, *_OTHER_CLOCKS)


def time_rank(name: object) -> int:
    clocks = (*_CLOCKS, *_OTHER_CLOCKS)
    return clocks.index(str(name).lower()) if names_a_time(name) else len(clocks)


def unit_named(word: str) -> str | None:
    for form in (word, word.removesuffix("s")):
        if (unit := _SHORT.get(form, "week" if form == "wk" else form)) in UNITS:
            return unit
    return None


def unit_of(name: object) -> str | None:
    """Of a header such as "days", "Time (h)" or "hours_after_dose". A bare "min" is no time."""
    found = _ELAPSED.fullmatch(" ".join(re.findall(r"[^\W_]+", str(name).lower())))
    if found is None or found[2] in ("s", "d", "h", "min", "sec", "hr", "second"):
        return None
    return unit_named(found[1] or found[2])
