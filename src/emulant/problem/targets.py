"""Observed data, and how near to them an output must come."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulant.errors import InputError, check_keys, check_number, check_positive
from emulant.problem.runs import check_name

MAX_TARGETS = 5_000
_FORMS = ({"value", "sd"}, {"low", "high"}, {"ci"})


@dataclass(frozen=True)
class Target:
    name: str
    value: float
    sd: float = 0.0  # of the observation error
    slack: float = 0.0  # half the width of hard limits
    discrepancy: float = 0.0  # the sd of the model's error
    discrepancy_by_rule: bool = False  # set it afresh in each wave, as Andrianakis et al. do
    group: str | None = None  # for weighted losses
    trials: float | None = None  # for the binomial likelihood, where `value` is a share
    series: str | None = None  # with `time`, where it lies in a time series
    time: float | None = None
    only: bool = False  # the series has no name of its own, and means the simulator's only one

    @property
    def scale(self) -> float:
        """One sd of the target's own tolerance, counting hard limits as three."""
        return self.slack / 3 + float(np.hypot(self.sd, self.discrepancy))


def parse_targets(targets: Any) -> tuple[Target, ...]:
    if not isinstance(targets, Mapping) or not targets:
        raise InputError("No targets were given. Add one, as in peak = { value = 298, sd = 15 }.")
    parsed: list[Target] = []
    for name, spec in targets.items():
        series = _series(check_name(name, "Target"), spec)
        parsed += series or [_target(name, spec)]
    if len(parsed) > MAX_TARGETS:
        raise InputError(f"There are {len(parsed):,} targets; the limit is {MAX_TARGETS:,}.")
    if twice := [name for name, count in Counter(t.name for t in parsed).items() if count > 1]:
        raise InputError(f"Target {twice[0]!r} is given twice. Remove one.")
    return tuple(parsed)


def timed_name(series: str, time: float) -> str:
    return f"{series}[{time:.10g}]"


def _series(name: str, spec: Any) -> list[Target]:
    """One target for each time, if `spec` holds lists, or a table's specs by time under "at"."""
    if not isinstance(spec, Mapping):
        return []
    if "at" in spec:
        entries = list(spec["at"].items())
    else:
        lists = {key: list(v) for key, v in spec.items() if _depth(v) > (key == "ci")}
        if not lists:
            return []
        if len(lengths := {len(each) for each in lists.values()}) > 1 or lengths == {0}:
            sizes = ", ".join(f"{len(each)} {key}" for key, each in lists.items())
            raise InputError(f"Target {name!r} has {sizes}. Give one of each for every time.")
        rows = [{**spec, **{key: v[i] for key, v in lists.items()}} for i in range(lengths.pop())]
        entries = [(row.pop("times", i), row) for i, row in enumerate(rows, 1)]
    only = bool("at" in spec and spec["only"])
    timed = [(check_number(time, f"Target {name!r}: each time"), row) for time, row in entries]
    return [
        replace(_target(timed_name(name, time), row), series=name, time=time, only=only)
        for time, row in timed
    ]


def _depth(value: Any) -> int:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        return 0
    return 1 + _depth(next(iter(value), None))


def _target(name: str, spec: Any) -> Target:
    where = f"Target {name!r}"
    if isinstance(spec, Mapping):
        check_keys(
            spec,
            ("value", "sd", "low", "high", "ci", "times", "discrepancy", "group", "trials"),
            where,
        )
    if (
        not isinstance(spec, Mapping)
        or set(spec) - {"discrepancy", "group", "trials"} not in _FORMS
    ):
        raise InputError(
            f"{where} must take one of three forms: {{ value = 298, sd = 15 }}, hard limits "
            "{ low = 0.10, high = 0.14 }, or a 95% interval { ci = [40, 60] }."
        )
    sd = slack = 0.0
    if "value" in spec:
        value, sd = (
            check_number(spec["value"], f"{where}: value"),
            check_positive(spec["sd"], f"{where}: sd"),
        )
    elif "ci" in spec:
        value, half = _interval(spec["ci"], f"{where}: ci")
        sd = half / 2
    else:
        value, slack = _interval((spec["low"], spec["high"]), f"{where}: low and high")
    by_rule = spec.get("discrepancy") == "paper"
    discrepancy = 0.0 if by_rule else _discrepancy(spec.get("discrepancy", 0), value, where)
    group = str(spec["group"]) if "group" in spec else None
    trials = check_positive(spec["trials"], f"{where}: trials") if "trials" in spec else None
    return Target(name, value, sd, slack, discrepancy, by_rule, group, trials)


def _interval(ends: Any, where: str) -> tuple[float, float]:
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise InputError(f"{where} must be two numbers, such as [40, 60].")
    low, high = (check_number(end, f"{where}: each") for end in ends)
    if low >= high:
        raise InputError(
            f"{where}: the interval from {low:g} to {high:g} is "
            f"{'empty' if low == high else 'reversed'}. The first must be below the second."
        )
    return (low + high) / 2, (high - low) / 2


def _discrepancy(given: Any, value: float, where: str) -> float:
    try:
        if isinstance(given, str) and given.endswith("%"):
            given = float(given[:-1]) / 100 * abs(value)
        if check_number(given, where) >= 0:
            return float(given)
    except ValueError:
        pass
    raise InputError(
        f'{where}: discrepancy must be an sd of zero or more, a share such as "10%", or "paper", '
        f"not {given!r}."
    )
