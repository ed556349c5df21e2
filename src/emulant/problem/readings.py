"""How each series of data was read, in words that let a user see a misreading."""

from collections import Counter
from typing import Any

import numpy as np

from emulant.errors import counted
from emulant.problem import times
from emulant.problem.targets import Target, Targets
from emulant.problem.times import Time


def readings(targets: Targets) -> list[dict[str, object]]:
    """A row for each series, with any held-out values."""
    parts: dict[str, list[Target]] = {}
    for target in (*targets.each, *targets.held_out):
        if target.output.times:
            parts.setdefault(target.output.name, []).append(target)
    return [_reading(name, own) for name, own in parts.items()]


def describe(row: dict[str, Any]) -> str:
    return (
        f"{row['series']}: {counted(row['values'], 'value')} from {row['first']} to {row['last']}; "
        f"step {row['step']}; {counted(row['gaps'], 'gap')}; "
        f"{counted(row['unused'], 'time')} with no value in use; error {row['error']}. "
        f"Each is set against {row['against']}."
    )


def _reading(name: str, parts: list[Target]) -> dict[str, object]:
    first = parts[0]
    at = sorted((t for p in parts for t in p.output.times), key=times.position)
    steps = np.diff(np.unique([times.position(time) for time in at])).round(6)
    usual = Counter(steps.tolist()).most_common(1)[0][0] if len(steps) else np.nan
    errors = [each.model.name + " (estimated)" * bool(each.estimated) for each in parts]
    return {
        "series": name,
        "values": len(at),
        "first": _shown(at[0]),
        "last": _shown(at[-1]),
        "step": _step(first, usual),
        "gaps": int(np.sum(steps > 1.5 * usual)),
        "unused": len(set(first.listed) - set(at)),
        "error": ", ".join(dict.fromkeys(errors)),
        "against": _against(first),
    }


def _shown(time: Time) -> str:
    return time if isinstance(time, str) else f"{time:.10g}"


def _step(target: Target, usual: float) -> str:
    time = target.output.times[0]
    if np.isnan(usual):
        return "none"
    if period := times.period_of(time):
        return f"a {period}" + (f" ({target.clock.weeks.upper()})" if "W" in str(time)[4:] else "")
    if not isinstance(time, str):
        return counted(usual, target.clock.unit) if target.clock.unit else f"{usual:.6g}"
    return counted(round(24 * usual, 3), "hour") if usual < 1 else counted(usual, "day")


def _against(target: Target) -> str:
    output = target.output
    if output.summed:
        first, last = (_shown(output.summed[0][end]) for end in (0, -1))
        found = f"the total of the simulator's values, the first from {first} to {last}"
    elif times.period_of(output.times[0]):
        found = "the simulator's one value for that period"
    elif target.clock.stamps:
        found = "the simulator's value at that instant; at that local time, if it gives no offsets"
    else:
        found = "the simulator's value at that time"
    return found + (f", with its day 0 on {target.start}" if target.start else "")
