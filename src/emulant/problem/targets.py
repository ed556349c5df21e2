"""Observed data, and how near to them an output must come."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulant.errors import InputError, check_keys, number, positive
from emulant.problem.runs import check_name

_FORMS = ({"value", "sd"}, {"low", "high"}, {"ci"})


@dataclass(frozen=True)
class Target:
    name: str
    value: float
    sd: float = 0.0  # of the observation error
    slack: float = 0.0  # half the width of hard limits
    discrepancy: float = 0.0  # the sd of the model's error
    discrepancy_by_rule: bool = False  # set it afresh in each wave, as Andrianakis et al. do

    @property
    def scale(self) -> float:
        """One sd of the target's own tolerance, counting hard limits as three."""
        return self.slack / 3 + float(np.hypot(self.sd, self.discrepancy))


def parse_targets(targets: Any) -> tuple[Target, ...]:
    if not isinstance(targets, Mapping) or not targets:
        raise InputError("No targets were given. Add one, as in peak = { value = 298, sd = 15 }.")
    return tuple(_target(check_name(name, "Target"), spec) for name, spec in targets.items())


def _target(name: str, spec: Any) -> Target:
    where = f"Target {name!r}"
    if isinstance(spec, Mapping):
        check_keys(spec, ("value", "sd", "low", "high", "ci", "discrepancy"), where)
    if not isinstance(spec, Mapping) or set(spec) - {"discrepancy"} not in _FORMS:
        raise InputError(
            f"{where} must take one of three forms: {{ value = 298, sd = 15 }}, hard limits "
            "{ low = 0.10, high = 0.14 }, or a 95% interval { ci = [40, 60] }."
        )
    sd = slack = 0.0
    if "value" in spec:
        value, sd = number(spec["value"], f"{where}: value"), positive(spec["sd"], f"{where}: sd")
    elif "ci" in spec:
        value, half = _interval(spec["ci"], f"{where}: ci")
        sd = half / 2
    else:
        value, slack = _interval((spec["low"], spec["high"]), f"{where}: low and high")
    discrepancy = spec.get("discrepancy", 0)
    if discrepancy == "paper":
        return Target(name, value, sd, slack, discrepancy_by_rule=True)
    return Target(name, value, sd, slack, _discrepancy(discrepancy, value, where))


def _interval(ends: Any, where: str) -> tuple[float, float]:
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise InputError(f"{where} must be two numbers, such as [40, 60].")
    low, high = (number(end, f"{where}: each") for end in ends)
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
        if number(given, where) >= 0:
            return float(given)
    except ValueError:
        pass
    raise InputError(
        f'{where}: discrepancy must be an sd of zero or more, a share such as "10%", or "paper", '
        f"not {given!r}."
    )
