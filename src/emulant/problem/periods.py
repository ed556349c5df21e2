"""Which values of a series are fitted, and which are held out to validate the fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from emulant.arrays import Array
from emulant.errors import InputError
from emulant.problem import times
from emulant.problem.times import Time

PERIOD_KEYS = ("fit", "validate")


def split_periods(
    name: str, spec: Mapping[str, object], at: Sequence[Time | None], clock: times.Clock
) -> tuple[Array, Array]:
    """Flags for the times to fit and to hold out. With no `fit`, it is all that is not held out."""
    given = {key: f"Target {name!r}: {key}" for key in PERIOD_KEYS if spec.get(key) is not None}
    known = [time for time in at if time is not None]
    if given and len(known) < len(at):
        raise InputError(f"{next(iter(given.values()))} applies only to a series. Give its times.")
    ends = {key: _ends(spec[key], known, clock, where) for key, where in given.items()}
    if len(ends) == 2 and max(a for a, _ in ends.values()) < min(b for _, b in ends.values()):
        remedy = "End one before the other starts; each includes both of its ends."
        raise InputError(f"Target {name!r}: fit and validate overlap. {remedy}")
    places = np.array([times.position(time) for time in known])
    inside = {key: (first <= places) & (places < past) for key, (first, past) in ends.items()}
    for key in (key for key in inside if not inside[key].any()):
        span = " to ".join(_shown(end(known, key=times.position)) for end in (min, max))
        raise InputError(f"{given[key]} holds no data. Choose a period within {span}.")
    held = inside.get("validate", np.zeros(len(at), bool))
    if held.all():
        raise InputError(f"{given['validate']} leaves no data to fit. Shorten it.")
    return inside.get("fit", ~held), held


def _shown(time: Time) -> str:
    return time if isinstance(time, str) else f"{time:.10g}"


def _ends(
    given: object, known: Sequence[Time], clock: times.Clock, where: str
) -> tuple[float, float]:
    """The position of its start, and the first that is past its end."""
    dated = isinstance(known[0], str)
    example = '["2013-01-01", "2015-12-31"]' if dated else "[1, 100]"
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"{where} must be a first and a last time, such as {example}.")
    first, last = times.on_the_wall([*map(clock.settled, times.read_times(given, where))])
    if isinstance(first, str) != dated:
        kind = "dates" if dated else "numbers"
        raise InputError(f"{where} must be {kind}, as the series' times are, such as {example}.")
    if times.position(first) > times.position(last):
        raise InputError(f"{where} ends before it starts. Swap its ends.")
    past = np.nextafter(times.position(last), np.inf)
    if isinstance(last, str):  # It may name a whole day, week or month.
        start, end = times.span(last)
        past = max(past, times.position(last) + (end - start).days)
    return times.position(first), past
