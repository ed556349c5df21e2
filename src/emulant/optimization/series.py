"""A run's outputs beside the data, series by series."""

import itertools
from collections.abc import Mapping

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.problem.dataset import ROUNDING
from emulant.problem.skill import skill
from emulant.problem.targets import Targets
from emulant.problem.times import Time


def series_columns(targets: Targets) -> dict[str, Array]:
    """The columns of each series, in order of time. Single numbers are left out."""
    return {each.name: targets.columns_of(each.name)[1] for each in targets.outputs if each.times}


def has_zero_mean(observed: Array) -> bool:
    return bool(abs(observed.mean()) <= ROUNDING * np.abs(observed).max())


def kge_terms(observed: Array, rows: Array) -> Array:
    """For each row, terms whose squares sum to (1 − KGE)², or (1 − r)² + (α − 1)² + (β − 1)².

    r is the correlation, α the ratio of sds and β that of means (Gupta et al. 2009). 1 − r is half
    the squared distance between the two series, once centred and of unit length, so it is shared
    out as a term for each value. A row that is constant has r = 0.
    """
    seen = observed - observed.mean()
    made = rows - rows.mean(axis=1, keepdims=True)
    seen_length = np.linalg.norm(seen)
    made_length = _lengths(made)
    shape = made / made_length
    correlation = shape @ seen[:, None] / seen_length
    gaps = shape - seen / seen_length
    shares = (1 - correlation) * gaps / _lengths(gaps)
    spread = made_length / seen_length
    level = rows.mean(axis=1, keepdims=True) / observed.mean()
    return np.hstack([shares, spread - 1, level - 1])


def _lengths(rows: Array) -> Array:
    return np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


@stored("Compared")
class Compared:
    """One target's data, and what a run gave for them. A single number has no times."""

    name: str
    times: tuple[Time, ...]
    observed: Array
    simulated: Array

    @property
    def scores(self) -> dict[str, float]:
        """NaN where one is undefined."""
        kge = np.nan
        if np.ptp(self.observed) > 0 and not has_zero_mean(self.observed):
            kge = 1 - float(np.linalg.norm(kge_terms(self.observed, self.simulated[None])))
        return skill(self.observed, self.simulated) | {"kge": kge}


def compare(targets: Targets, outputs: Mapping[str, float]) -> tuple[Compared, ...]:
    """For any targets, fitted or not. Limits are not values, and are left out."""
    cells: dict[str, list[tuple[Time | None, float, float]]] = {}
    for target in targets.each:
        if target.model.hard:
            continue
        output = target.output
        totals = [sum(outputs.get(name, np.nan) for name in parts) for parts in output.sources]
        own = zip(output.times or [None], target.model.value, totals, strict=True)
        measured = own if target.sides is None else itertools.compress(own, target.sides == 0)
        for cell in measured:
            cells.setdefault(output.name, []).append(cell)
    found = []
    for name, rows in cells.items():
        times, observed, simulated = zip(*rows, strict=True)
        times = () if times == (None,) else times
        found.append(Compared(name, times, np.array(observed), np.array(simulated)))
    return tuple(found)
