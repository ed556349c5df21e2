"""From the entries of a study's [targets] to typed targets."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sized
from contextlib import suppress
from typing import Any

import numpy as np

from emulant.errors import InputError, check_choice, check_keys, check_number, check_positive
from emulant.problem import observations
from emulant.problem.dataset import Series, timed_name
from emulant.problem.observations import LIKELIHOODS, HardLimits, Normal, ObservationModel
from emulant.problem.runs import check_name
from emulant.problem.targets import Target, Targets

MAX_TARGETS = 5_000
_COMMON_KEYS = ("times", "discrepancy", "group", "trials", "likelihood")


def parse_targets(targets: object, errors_needed: bool = True) -> Targets:
    if not isinstance(targets, Mapping) or not targets:
        raise InputError("No targets were given. Add one, as in peak = { value = 298, sd = 15 }.")
    entries = {check_name(name, "Target"): _by_time(name, spec) for name, spec in targets.items()}
    count = sum(map(len, entries.values()))
    if count > MAX_TARGETS:
        raise InputError(f"There are {count:,} targets; the limit is {MAX_TARGETS:,}.")
    found = []
    for name, spec in targets.items():
        anonymous = isinstance(spec, Mapping) and "at" in spec and bool(spec["only"])
        singles = [_single(name, *entry, anonymous, errors_needed) for entry in entries[name]]
        # A table may give hard limits at some times of a series, and an sd at others.
        for _, alike in itertools.groupby(singles, key=lambda target: type(target.model)):
            found.append(_joined(list(alike)))
    parsed = Targets(tuple(found))
    twice = [name for name, count in Counter(parsed.names).items() if count > 1]
    if twice:
        raise InputError(f"Target {twice[0]!r} is given twice. Remove one.")
    return parsed


def _by_time(name: str, spec: Any) -> list[tuple[float | None, object]]:
    """A spec for each time, if `spec` holds lists, or a table's rows by time under "at"."""
    if not isinstance(spec, Mapping):
        return [(None, spec)]
    if "at" in spec:  # The record keeps these times as JSON's keys, which are text.
        return [(float(time), row) for time, row in spec["at"].items()]
    lists = {key: list(each) for key, each in spec.items() if _depth(each) > int(key == "ci")}
    if not lists:
        return [(None, spec)]
    lengths = {len(each) for each in lists.values()}
    if len(lengths) > 1 or lengths == {0}:
        sizes = ", ".join(f"{len(each)} {key}" for key, each in lists.items())
        raise InputError(f"Target {name!r} has {sizes}. Give one of each for every time.")
    rows = [{**spec, **{key: v[i] for key, v in lists.items()}} for i in range(lengths.pop())]
    where = f"Target {name!r}: each time"
    return [(check_number(row.pop("times", i), where), row) for i, row in enumerate(rows, 1)]


def _depth(value: Any) -> int:
    if isinstance(value, str | Mapping) or not isinstance(value, Sized):
        return 0
    return 1 + _depth(next(iter(value), None))  # type: ignore[call-overload]


def _single(name: str, time: float | None, spec: Any, anonymous: bool, needed: bool) -> Target:
    where = f"Target {name if time is None else timed_name(name, time)!r}"
    spec = spec if isinstance(spec, Mapping) else {}
    model = _model(spec, where, needed)
    by_rule = spec.get("discrepancy") == "paper"
    discrepancy = 0.0 if by_rule else _discrepancy(spec.get("discrepancy", 0), model, where)
    trials = check_positive(spec["trials"], f"{where}: trials") if "trials" in spec else np.nan
    output, group = Series(name, () if time is None else (time,)), str(spec.get("group", ""))
    stated = np.array([discrepancy]), np.array([by_rule])
    return Target(output, model, *stated, (group or name,), np.array([trials]), anonymous)


def _model(spec: Mapping[str, object], where: str, errors_needed: bool) -> ObservationModel:
    name = check_choice(spec.get("likelihood", "normal"), LIKELIHOODS, f"{where}: likelihood")
    model = LIKELIHOODS[name]
    if model is not Normal:
        where = f"{where}: the {name} likelihood"
        check_keys(spec, (*model.keys, *_COMMON_KEYS), where)
        if any(key not in spec for key in model.keys):
            raise InputError(f"{where} needs {' and '.join(model.keys)}.")
        return model.read(spec, where)
    check_keys(spec, ("value", "sd", "low", "high", "ci", *_COMMON_KEYS), where)
    form = set(spec) - set(_COMMON_KEYS[1:])
    if form == {"value", "sd"}:
        return Normal.read(spec, where)
    if form == {"low", "high"}:
        return HardLimits.read(spec, where)
    if form == {"ci"}:
        middle, half = observations.read_interval(spec["ci"], f"{where}: ci")
        return Normal(np.array([middle]), np.array([half / 2]))
    if form == {"value"} and not errors_needed:
        value = check_number(spec["value"], f"{where}: value")
        return Normal(np.array([value]), np.array([np.nan]))
    raise InputError(
        f"{where} must take one of three forms: {{ value = 298, sd = 15 }}, hard limits "
        "{ low = 0.10, high = 0.14 }, or a 95% interval { ci = [40, 60] }."
    )


def _discrepancy(given: object, model: ObservationModel, where: str) -> float:
    with suppress(ValueError):
        if isinstance(given, str) and given.endswith("%"):
            given = float(given[:-1]) / 100 * abs(float(model.value[0]))
        if check_number(given, where) >= 0:
            return check_number(given, where)
    forms = 'an sd of zero or more, a share such as "10%", or "paper"'
    raise InputError(f"{where}: discrepancy must be {forms}, not {given!r}.")


def _joined(parts: list[Target]) -> Target:
    first = parts[0]
    return Target(
        output=Series(first.output.name, tuple(t for part in parts for t in part.output.times)),
        model=first.model.join([part.model for part in parts]),
        discrepancy=np.hstack([part.discrepancy for part in parts]),
        discrepancy_by_rule=np.hstack([part.discrepancy_by_rule for part in parts]),
        groups=tuple(part.groups[0] for part in parts),
        trials=np.hstack([part.trials for part in parts]),
        anonymous=first.anonymous,
    )
