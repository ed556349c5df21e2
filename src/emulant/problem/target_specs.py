"""From the entries of a study's [targets] to typed targets."""

import itertools
import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sized
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from emulant.errors import (
    InputError,
    check_bool,
    check_choice,
    check_int,
    check_keys,
    check_number,
    check_positive,
    listing,
    notify,
)
from emulant.problem import times
from emulant.problem.censoring import split_limit
from emulant.problem.dataset import Series
from emulant.problem.likelihoods import (
    HardLimits,
    Normal,
    OneLimit,
    OneRun,
    RelativeNormal,
    read_interval,
    read_sd,
)
from emulant.problem.observations import LIKELIHOODS, ObservationModel
from emulant.problem.parameters import Parameter, parse_parameter, refuse_dotted
from emulant.problem.periods import PERIOD_KEYS, split_periods
from emulant.problem.runs import check_name
from emulant.problem.targets import CORRELATION_TIME, Target, Targets
from emulant.problem.times import Time

MAX_TARGETS = 5_000
SERIES_KEYS = (CORRELATION_TIME, "period", "period_starts", "start", *times.CLOCK_KEYS)
COMMON_KEYS = ("discrepancy", "group", "trials", "likelihood", *SERIES_KEYS)
# What may be given as a range, and the end of it that rules out least.
_ESTIMABLE = {"sd": "high", "relative_sd": "high", "dispersion": "low", CORRELATION_TIME: "high"}
_ENDS = ("low", "high", "value")
Entry = tuple[Time | None, Any]  # a time, and its spec, which is None at a gap


def parse_targets(targets: object) -> Targets:
    if not isinstance(targets, Mapping) or not targets:
        raise InputError("No targets were given. Add one, as in peak = { value = 298, sd = 15 }.")
    entries = {check_name(name, "Target"): _by_time(name, spec) for name, spec in targets.items()}
    count = 0
    fitted, held_out = list[Target](), list[Target]()
    for name, spec in targets.items():
        spec = spec if isinstance(spec, Mapping) else {}
        clock, entries[name] = _settled(name, entries[name])
        shared: dict[str, Any] = {
            "clock": clock,
            "anonymous": "at" in spec and bool(spec["only"]),
            "listed": _listed(entries[name]),
        }
        present = [(time, own) for time, own in entries[name] if own is not None]
        if not present:
            raise InputError(f"Target {name!r} has no value at any time. Remove it.")
        periods = split_periods(name, spec, [time for time, _ in present], clock)
        check_count(count := count + int(np.sum(periods)))
        for found, flags in zip((fitted, held_out), periods, strict=True):
            own = _targets_of(name, list(itertools.compress(present, flags)))
            found += [replace(each, **shared) for each in own]
    parsed = Targets(tuple(fitted), tuple(held_out))
    twice = [name for name, count in Counter(parsed.names).items() if count > 1]
    if twice:
        raise InputError(f"Target {twice[0]!r} is given twice. Remove one.")
    return parsed


def check_count(count: int) -> None:
    if count > MAX_TARGETS:
        raise InputError(f"There are {count:,} targets; the limit is {MAX_TARGETS:,}. Thin them.")


def _settled(name: str, entries: list[Entry]) -> tuple[times.Clock, list[Entry]]:
    """A series' clock, and its entries under the times that name its values."""
    given = [time for time, _ in entries if time is not None]
    spec = next((own for _, own in entries if own is not None), None)
    if not given or not isinstance(spec, Mapping):
        return times.Clock(), entries
    clock = times.read_clock(spec, given, f"Target {name!r}")
    local = dict(zip(given, times.on_the_wall([*map(clock.settled, given)]), strict=True))
    return clock, [(time if time is None else local[time], own) for time, own in entries]


def refuse_errorless(targets: Targets, otherwise: str = "") -> None:
    """For a deterministic simulator, whose runs could meet such a target only by being exact."""
    bare = dict.fromkeys(targets.names[j].partition("[")[0] for j in targets.errorless.nonzero()[0])
    if bare:
        raise InputError(
            f"No error is stated for {listing(map(repr, bare), 5)}, so the data would be taken as "
            "one run of the simulator, but it is deterministic. Say how the data scatter round it: "
            'sd = 15, sd = "10%", or sd = { low = 1, high = 50 } to estimate it; likelihood = '
            '"poisson", "negative_binomial", "binomial", "lognormal" or "student"; or low and '
            f"high.{otherwise}"
        )


def _by_time(name: str, spec: Any) -> list[Entry]:
    """From lists in `spec`, or from a table's rows by time under "at"."""
    where = f"Target {name!r}: each time"
    if not isinstance(spec, Mapping):
        return [(None, spec or {})]
    spec = {key: each for key, each in spec.items() if key not in PERIOD_KEYS}
    if all(isinstance(each, Mapping) for each in spec.values()):
        refuse_dotted(name, spec, ("at", *_ESTIMABLE), f"Target {name!r}")
    if "at" in spec:  # The record keeps these times as JSON's keys, which are text.
        at = zip(times.read_times(spec["at"], where), spec["at"].values(), strict=True)
        return [(t, each) for t, own in at for each in (own if isinstance(own, list) else [own])]
    if isinstance(spec.get("value"), Mapping):
        remedy = "For a series, list both, as in times = [5, 10], value = [3, 8]."
        raise InputError(f"Target {name!r}: value must be a number or a list. {remedy}")
    lists = {key: list(each) for key, each in spec.items() if _depth(each) > int(key == "ci")}
    if not lists:
        return [(None, spec)]
    lengths = {len(each) for each in lists.values()}
    if len(lengths) > 1 or lengths == {0}:
        sizes = ", ".join(f"{len(each)} {key}" for key, each in lists.items())
        raise InputError(f"Target {name!r} has {sizes}. Give one of each for every time.")
    rows = [{**spec, **{key: v[i] for key, v in lists.items()}} for i in range(lengths.pop())]
    listed = times.read_times([row.pop("times", i) for i, row in enumerate(rows, 1)], where)
    gaps = [np.all(pd.isna(row.get("value", 0))) for row in rows]
    return [(time, None if gap else row) for time, row, gap in zip(listed, rows, gaps, strict=True)]


def _depth(value: Any) -> int:
    if isinstance(value, str | Mapping) or not isinstance(value, Sized):
        return 0
    return 1 + _depth(next(iter(value), None))  # type: ignore[call-overload]


def _listed(entries: list[Entry]) -> tuple[Time, ...]:
    return tuple(dict.fromkeys(time for time, _ in entries if time is not None))


def _targets_of(name: str, present: list[Entry]) -> list[Target]:
    """One for each stretch of times that share a kind of model, in order of time."""
    present = sorted(present, key=lambda entry: times.position(entry[0] or 0))
    singles = [read_target(name, time, spec) for time, spec in present]
    _mention_spacing(name, singles)
    for before, after in itertools.pairwise(singles):
        if before.output == after.output:
            _check_repeat(before, after)
    stretches = itertools.groupby(singles, key=lambda target: type(target.model))
    return [_joined(list(alike)) for _, alike in stretches]


def _check_repeat(*both: Target) -> None:
    """Measurements at one time differ only by their errors, which are independent."""
    fact = f"Target {both[0].output.columns[0]!r} is given twice"
    if any(each.model.hard or isinstance(each.model, OneRun) for each in both):
        raise InputError(f"{fact}. Remove one; or if both were measured, state their error.")
    if any(each.correlation_time for each in both):
        fact += f", and {CORRELATION_TIME} would make their errors equal"
        raise InputError(f"{fact}. Give their mean, or leave that out.")


def read_target(name: str, time: Time | None, spec: Any) -> Target:
    """The target of one value."""
    where = f"Target {name if time is None else times.timed_name(name, time)!r}"
    spec = dict(spec) if isinstance(spec, Mapping) else {}
    estimated = {}
    side = 0
    for given, end in _ESTIMABLE.items():
        if isinstance(spec.get(given), Mapping):
            key = _meant(given, spec, where)
            own = spec.pop(given)
            estimated[key] = _estimated(f"{name}_{given}", own, f"{where}: {given}")
            spec[key] = getattr(estimated[key], end)
    if isinstance(spec.get("value"), str):
        side, spec["value"] = _limit(spec["value"])
    model = _model(spec, where)
    if side and (isinstance(model, OneRun) or CORRELATION_TIME in spec):
        remedy = f"State an sd or a likelihood, with no {CORRELATION_TIME}."
        raise InputError(f"{where} is only a limit, which needs an independent error. {remedy}")
    if spec.get("period_starts") and "period" not in spec:
        notify(f"Target {name!r}: period_starts has no effect. Add period, or remove it.")
    if time is None and (timed := [key for key in SERIES_KEYS if key in spec]):
        raise InputError(f"{where}: {timed[0]} applies only to a series. Give its times.")
    if CORRELATION_TIME in spec and (model.hard or isinstance(model, OneRun)):
        raise InputError(f"{where}: {CORRELATION_TIME} needs an sd or a likelihood to apply to.")
    by_rule = spec.get("discrepancy") == "paper"
    discrepancy = 0.0 if by_rule else _discrepancy(spec.get("discrepancy", 0), model, where)
    sizes = {
        k: check_positive(spec[k], f"{where}: {k}")
        for k in ("trials", CORRELATION_TIME)
        if k in spec
    }
    return Target(
        output=Series(name) if time is None else Series(name, (time,), _summed(time, spec, where)),
        model=model,
        discrepancy=np.array([discrepancy]),
        discrepancy_by_rule=np.array([by_rule]),
        groups=(str(spec.get("group", "")) or name,),
        trials=np.array([sizes.get("trials", np.nan)]),
        anonymous=False,
        start=_start(spec["start"], time, where) if "start" in spec else None,
        correlation_time=sizes.get(CORRELATION_TIME, 0.0),
        estimated=estimated,
        sides=np.array([side]) if side else None,
    )


def _limit(text: str) -> tuple[int, object]:
    """A limit such as "<0.5", or a number that an array of those has turned to text."""
    side, rest = split_limit(text)
    return (side, float(str(rest))) if times.are_numbers([str(rest)]) else (0, text)


def _meant(key: str, spec: Mapping[str, Any], where: str) -> str:
    """An sd that is estimated as a share is a relative one."""
    shares = {
        str(spec[key][end]).strip().endswith("%") for end in ("low", "high") if end in spec[key]
    }
    if key == "relative_sd" or True not in shares:
        return key
    if key == "sd" and spec.get("likelihood") == "lognormal":
        return key
    if key != "sd" or len(shares) > 1 or "relative_sd" in spec:
        remedy = "Give it as numbers; an error that is a share of the output goes in relative_sd."
        raise InputError(f"{where}: {key} cannot be estimated as a share here. {remedy}")
    return "relative_sd"


def _estimated(name: str, spec: Mapping[str, object], where: str) -> Parameter:
    check_keys(spec, ("low", "high", "scale", "prior"), where)
    shares = (end for end in ("low", "high") if isinstance(spec.get(end), str))
    parameter = parse_parameter(
        name, {**spec, **{e: read_sd(spec[e], 1, where, e) for e in shares}}
    )
    assert isinstance(parameter, Parameter)
    if parameter.low == 0 and parameter.prior:  # An error of exactly none has no likelihood.
        parameter = replace(parameter, low=1e-12 * parameter.high)
    check_positive(parameter.low, f"{where}: low")
    return parameter


def _model(spec: Mapping[str, object], where: str) -> ObservationModel:
    name = check_choice(spec.get("likelihood", "normal"), LIKELIHOODS, f"{where}: likelihood")
    model = LIKELIHOODS[name]
    if model is not Normal:
        where = f"{where}: the {name} likelihood"
        check_keys(spec, (*model.keys, *model.optional, "times", *COMMON_KEYS), where)
        if any(key not in spec for key in model.keys):
            raise InputError(f"{where} needs {' and '.join(model.keys)}.")
        return model.read(spec, where)
    check_keys(
        spec, ("value", "sd", "relative_sd", "low", "high", "ci", "times", *COMMON_KEYS), where
    )
    spec = {key: each for key, each in spec.items() if not is_no_limit(spec, key)}
    form = set(spec) - set(COMMON_KEYS)
    if form == {"value", "sd"}:
        return Normal.read(spec, where)
    if form - {"sd"} == {"value", "relative_sd"}:
        return RelativeNormal.read(spec, where)
    if form == {"low", "high"}:
        return HardLimits.read(spec, where)
    if form in ({"low"}, {"high"}):
        return OneLimit.read(spec, where)
    if form == {"ci"}:
        middle, half = read_interval(spec["ci"], f"{where}: ci")
        return Normal(np.array([middle]), np.array([half / 1.96]))
    if form == {"value"} and "likelihood" not in spec:
        return OneRun.read(spec, where)
    raise InputError(
        f"{where} must take one of these forms: {{ value = 298, sd = 15 }}, hard limits "
        "{ low = 0.10, high = 0.14 } or either alone, a 95% interval { ci = [40, 60] }, or "
        "{ value = 298 } for one run of a stochastic simulator."
    )


def is_no_limit(spec: Mapping[str, Any], key: str) -> bool:
    """Whether this is a limit such as inf, 1e99 or 999999999, that dwarfs the rest of its entry."""
    numeric = {k: float(v) for k, v in spec.items() if k in _ENDS and isinstance(v, numbers.Real)}
    size = numeric.pop(key, 0) * {"low": -1, "high": 1}.get(key, 0)
    if not (numeric and size > 0):
        return False
    rest = max(map(abs, numeric.values()))
    typical = size > 1e15 or (rest > 0 and re.fullmatch(r"10{9,}|9{5,}", f"{size:.0f}"))
    return bool(typical and size > 1e5 * rest)


def _discrepancy(given: object, model: ObservationModel, where: str) -> float:
    with suppress(ValueError):
        if isinstance(given, str) and given.endswith("%"):
            given = float(given[:-1]) / 100 * abs(float(model.value[0]))
        if check_number(given, where) >= 0:
            return check_number(given, where)
    forms = 'an sd of zero or more, a share such as "10%", or "paper"'
    raise InputError(f"{where}: discrepancy must be {forms}, not {given!r}.")


def _summed(time: Time, spec: Mapping[str, Any], where: str) -> tuple[tuple[Time, ...], ...]:
    if "period" not in spec:
        return ()
    period = spec["period"]
    named = times.period_of(time)
    if isinstance(period, str):
        check_choice(period, times.PERIODS, f"{where}: period")
    else:
        period = check_int(period, f"{where}: period", 1, MAX_TARGETS)
    if times.is_floating(time):
        remedy = "Give the month in which each year starts, as in year_starts = 10."
        raise InputError(f"{where}: the days of {time} are not known. {remedy}")
    by_months = period in ("month", "quarter", "half") and not isinstance(time, str)
    if (named in times.PERIODS and period != named) or by_months:
        remedy = f'Use period = "{named}".' if named else "Give dates, or a number of steps."
        raise InputError(f"{where}: a period of {period!r} does not suit this time. {remedy}")
    starts = check_bool(spec.get("period_starts", False), f"{where}: period_starts")
    return (times.steps_of(time, period, starts),)


def _start(given: object, time: Time | None, where: str) -> str:
    start = times.read_times([given], f"{where}: start")[0]
    if not isinstance(start, str):
        raise InputError(f"{where}: start is the date of the simulator's day 0, not {given!r}.")
    return start


def _mention_spacing(name: str, singles: list[Target]) -> None:
    """Weekly counts are usually totals, and comparing one with a single day would mislead."""
    dates = [time for each in singles for time in each.output.times if len(str(time)) == 10]
    whole = all(each.model.value[0] % 1 == 0 and not each.output.summed for each in singles)
    if whole and len(dates) > 2 and isinstance(dates[0], str):
        gaps = np.diff([times.position(each) for each in dates])
        if np.all(gaps % 7 == 0):
            fact = f"Target {name!r} is weekly, and is compared with the output on each date."
            notify(f'{fact} If it is a total of daily outputs, add period = "week".')


def _joined(parts: list[Target]) -> Target:
    first = parts[0]
    outputs = [part.output for part in parts]
    at = tuple(time for output in outputs for time in output.times)
    summed = tuple(steps for output in outputs for steps in output.summed)
    sides = np.hstack([0 if part.sides is None else part.sides for part in parts])
    return replace(
        first,
        sides=sides if sides.any() else None,
        output=Series(first.output.name, at, summed),
        model=first.model.join([part.model for part in parts]),
        discrepancy=np.hstack([part.discrepancy for part in parts]),
        discrepancy_by_rule=np.hstack([part.discrepancy_by_rule for part in parts]),
        groups=tuple(part.groups[0] for part in parts),
        trials=np.hstack([part.trials for part in parts]),
    )
