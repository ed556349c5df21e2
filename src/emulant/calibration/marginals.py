"""What the data say of each parameter, and where in the space the simulator fails."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.problem.parameters import Value, to_scores
from emulant.problem.space import Space
from emulant.problem.vectors import vectors_among

_MOST_UNFOLDED = 4


@dataclass(frozen=True)
class Marginal:
    name: str
    median: Value
    low: Value  # with `high`, a 95% interval
    high: Value
    informed: bool
    presses: str | None  # the bound, "low" or "high", against which the posterior piles up
    sd_ratio: float  # the posterior's sd over the prior's, in the prior's normal scores
    in_tail: bool  # whether the median is beyond the middle 99% of a prior that was stated

    @property
    def loose(self) -> bool:
        """Whether the prior gives a quarter or more of its precision."""
        return self.sd_ratio >= 0.5

    @property
    def note(self) -> str:
        if self.presses:
            return f"at its {self.presses} bound"
        if not self.informed:
            return "not informed"
        return "in its prior's tail" if self.in_tail else "partly set by its prior" * self.loose


def marginals(space: Space, posterior: Array) -> list[Marginal]:
    """A parameter is informed if its distribution function has moved by 0.1 from the prior.

    So is one that the data tie to others, which then predict half of its variance.
    """
    grid = np.linspace(0, 1, 1001)
    found = []
    tied = np.zeros(space.dimension, bool)
    if not space.prior.dependent and space.dimension < len(posterior) / 4:
        covariance = np.atleast_2d(np.cov(posterior.T)) + 1e-30 * np.eye(space.dimension)
        tied = covariance.diagonal() * np.linalg.pinv(covariance).diagonal() > 2
    for i, (parameter, unit) in enumerate(zip(space.varying, posterior.T, strict=True)):
        prior = space.prior.share(i, grid)
        cdf = np.searchsorted(np.sort(unit), grid) / len(unit)
        low, median, high = parameter.natural(np.quantile(unit, [0.025, 0.5, 0.975]))
        presses = _pressed(space, i, unit)
        informed = bool(np.abs(cdf - prior).max() > 0.1 or tied[i])
        scores = to_scores(space.prior.share(i, unit))
        in_tail = bool(parameter.prior and abs(np.median(scores)) > 2.58)
        spread = float(scores.std()), in_tail
        found.append(Marginal(parameter.name, median, low, high, informed, presses, *spread))
    return found


def estimates(space: Space, posterior: Array | None) -> pd.DataFrame:
    every = [] if posterior is None else marginals(space, posterior)
    rows = [(each.name, each.median, each.low, each.high, each.note) for each in every]
    return pd.DataFrame(rows, columns=["parameter", "median", "low", "high", "notes"])


def folded(table: pd.DataFrame) -> pd.DataFrame:
    """Estimates with one row for each long vector: its middle median, and the ends of them all."""
    table = table.copy()
    for name, own in long_vectors(table.parameter).items():
        part = table.loc[own]
        notes = [f"{count} {note}" for note, count in part.notes.value_counts().items() if note]
        ends = part["median"].median(), part.low.min(), part.high.max()
        table.loc[own[0]] = f"{name}[1–{len(own)}]", *ends, "; ".join(notes)
        table = table.drop(own[1:])
    return table


def long_vectors(names: Iterable[str]) -> dict[str, list[int]]:
    """Those that are shown as a whole, and not element by element."""
    return {name: own for name, own in vectors_among(names).items() if len(own) > _MOST_UNFOLDED}


def _pressed(space: Space, i: int, unit: Array) -> str | None:
    """The bound at which the density has not fallen away, and is three times the prior's."""
    for side, bound, tails in (("low", 0, [0.01, 0.1]), ("high", 1, [0.99, 0.9])):
        outer, inner = np.quantile(unit, tails)
        reaches = abs(outer - bound) < 0.25 * abs(inner - outer)  # a ninth, for a level density
        piled = abs(space.prior.share(i, np.array([inner]))[0] - bound) < 0.1 / 3
        if reaches and piled and not space.varying[i].discrete:
            return side
    return None


def most_informed(space: Space, posterior: Array) -> Array:
    """The parameters, in order of how far their distribution functions have moved."""
    even = (np.arange(len(posterior)) + 0.5) / len(posterior)
    moved = [
        np.abs(space.prior.share(i, np.sort(unit)) - even).max()
        for i, unit in enumerate(posterior.T)
    ]
    return np.argsort(moved, kind="stable")[::-1]


def failing_box(unit: Array, failing: Array) -> tuple[list[tuple[int, int, float]], Array]:
    """The one or two thresholds that best single out the failing points, by their F score.

    Each is an axis, a side (1 for above) and an edge. With them comes whether each point is within.
    """
    inside = np.ones(len(unit), bool)
    thresholds = list[tuple[int, int, float]]()

    def merit(mask: Array) -> float:
        return 2 * np.sum(failing & mask) / max(failing.sum() + mask.sum(), 1)

    def narrowed(axis: int, side: int, edge: float) -> Array:
        return inside & (side * (unit[:, axis] - edge) >= 0)

    shown = unit[failing] if failing.any() else unit
    edges = [np.unique(np.quantile(column, np.linspace(0, 1, 21))) for column in shown.T]
    options = [(k, side, edge) for k, each in enumerate(edges) for edge in each for side in (1, -1)]
    for _ in range(2):
        best = max(options, key=lambda option: merit(narrowed(*option)))
        if thresholds and merit(narrowed(*best)) < merit(inside) + 0.05:
            break
        inside = narrowed(*best)
        thresholds.append(best)
    return thresholds, inside
