"""How far each target is from the calibrated model, so that the worst can come first."""

import numpy as np

from emulant.arrays import Array
from emulant.calibration.estimate import Estimate
from emulant.problem.censoring import SIGNS
from emulant.report.numbers import amount

_SIDES = np.array([[-1], [1]])


def match_limits(found: Estimate) -> Array:
    """(2, targets): the ends within which a run matches, where the scatter is at its median."""
    return np.where(_is_open(found), _SIDES * np.inf, found.match_ends())


def hard_limits(found: Estimate) -> Array:
    errors = found.errors
    return errors.value + _SIDES * np.where(_is_open(found), np.inf, errors.half_width)


def _is_open(found: Estimate) -> Array:
    """(2, targets): whether there is no limit below, and above."""
    errors = found.errors
    return errors.one_sided & (_SIDES * (errors.sd_above - errors.sd_below) > 0)


def stated(found: Estimate) -> list[str]:
    """Each target as the user gave it: a value, or its limits."""
    targets = found.problem.targets
    if not found.problem.has_data:
        return [""] * len(found.data.names)

    def limits(low: float, high: float) -> str:
        if np.isinf(low) or np.isinf(high):
            return f"≤ {amount(high)}" if np.isinf(low) else f"≥ {amount(low)}"
        return f"{amount(low)} to {amount(high)}"

    values = [SIGNS[side] + amount(v) for side, v in zip(targets.sides, targets.value, strict=True)]
    rows = zip(values, targets.hard, hard_limits(found).T, strict=True)
    return [limits(*ends) if hard else value for value, hard, ends in rows]


def centre(found: Estimate) -> Array:
    """The posterior predictive median; or failing that, the nearest run's outputs."""
    if found.checked:
        return found.checked.bands[2]
    return found.data.mean[
        np.argmin(np.where(found.data.allowed, found.runs.implausibility, np.inf))
    ]


def in_sds(found: Estimate, values: Array, columns: Array) -> Array:
    """From the centre, in the sds of the predictive band on that side, or else of a match."""
    gaps = values - centre(found)[columns]
    errors = found.errors[columns]
    if found.checked:
        bands = found.checked.bands[:, columns]
        sds = np.where(gaps < 0, bands[2] - bands[0], bands[4] - bands[2]) / 1.96
        return gaps / np.where(sds > 0, sds, errors.scale)
    widths = np.diff(match_limits(found)[:, columns], axis=0)[0] / (2 * errors.cutoff)
    return gaps / np.where(np.isfinite(widths) & (widths > 0), widths, errors.scale)


def misses(found: Estimate) -> Array:
    """By target, in sds. Limits are missed only by what lies beyond them."""
    targets = found.problem.targets
    every = np.arange(len(found.data.names))
    if not found.problem.has_data:
        return np.zeros(len(every))
    nearest = np.where(targets.hard, np.clip(centre(found), *hard_limits(found)), targets.value)
    nearest = np.where(targets.sides * (centre(found) - nearest) > 0, centre(found), nearest)
    return np.nan_to_num(in_sds(found, nearest, every))


def worst_first(found: Estimate) -> tuple[list[str], list[str]]:
    """The names of the series and of the single numbers, by the mean square of their misses."""
    owners = np.array([each.name for each in found.data.outputs for _ in each.columns])
    timed = {each.name: bool(each.times) for each in found.data.outputs}
    squares = misses(found) ** 2
    ranked = sorted(timed, key=lambda name: -squares[owners == name].mean())
    return [name for name in ranked if timed[name]], [name for name in ranked if not timed[name]]
