"""From the changes that moves made, to each input's elementary effects and its verdict."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse.csgraph import connected_components

from emulant.arrays import Array
from emulant.problem.dataset import ROUNDING
from emulant.problem.space import Space
from emulant.screening import constants
from emulant.screening.result import Verdict
from emulant.screening.trajectories import Move, levels_of


@dataclass(frozen=True)
class Steps:
    """Moves, and the outputs on each side of them: (moves, outputs), NaN where there is none."""

    space: Space
    names: Sequence[str]
    moves: Sequence[Move]
    before: Array
    after: Array

    @functools.cached_property
    def variance(self) -> Array:
        """Of each output."""
        return np.ma.masked_invalid(np.vstack([self.before, self.after])).var(axis=0).filled(0)

    @functools.cached_property
    def rounding(self) -> Array:
        """For each output, the most that its values can differ by through arithmetic alone."""
        values = np.nan_to_num(self.after)
        with np.errstate(over="ignore"):
            single = (values.astype(np.float32) == values).all(axis=0) & (values % 1).any(axis=0)
        return np.where(single, constants.SINGLE_ROUNDING, ROUNDING) * np.abs(values).max(axis=0)

    @functools.cached_property
    def _by_axis(self) -> list[Array]:
        axes = np.array([move.axis for move in self.moves])
        return [np.flatnonzero(axes == axis) for axis in range(self.space.dimension)]

    def of(self, output: int, axis: int) -> tuple[Array, Array, Array]:
        """The rows of one input's sound moves, their sizes, and the changes in one output."""
        rows = self._by_axis[axis]
        changes = self.after[rows, output] - self.before[rows, output]
        sound = ~np.isnan(changes)
        sizes = np.array([self.moves[i].size for i in rows[sound]])
        if self.space.varying[axis].categorical:  # Any two categories are equally far apart.
            sizes = constants.STEP * np.sign(sizes)
        return rows[sound], sizes, changes[sound]


def effects_table(steps: Steps, gamma: Array, confidence: float, known: Array) -> pd.DataFrame:
    """An effect is the change in the output over the input's range. `known` are non-linear.

    Effects are weighted by the square of their step, since noise counts for more in a short one.
    """
    axes = steps.space.axes
    names = steps.names
    count, looks = np.zeros((2, len(names), len(axes)), int)
    mu, mu_star, variance, square_step, square_change = np.full((5, *count.shape), np.nan)

    @functools.cache  # Most outputs have the same sound moves.
    def looks_at(axis: int, *rows: int) -> int:
        return _fewest_looks(steps.space, axis, [steps.moves[i] for i in rows])

    for j, axis in np.ndindex(count.shape):
        rows, sizes, changes = steps.of(j, axis)
        count[j, axis] = len(rows)
        looks[j, axis] = looks_at(axis, *rows.tolist())
        if len(rows):
            square_step[j, axis] = np.mean(sizes**2)
            square_change[j, axis] = np.mean(changes**2)
            mu[j, axis] = sizes @ changes / (sizes @ sizes)
            mu_star[j, axis] = np.abs(sizes * changes).sum() / (sizes @ sizes)
        if len(rows) > 1:
            squares = np.sum((changes - mu[j, axis] * sizes) ** 2)
            variance[j, axis] = squares / square_step[j, axis] / (len(rows) - 1)
    # Boukouvalas's equation 3.7, which bounds the variance of the effects of a linear input.
    scatter = 2 * gamma[:, None] / square_step
    df = np.maximum(count - 1, 1)
    limit = scatter * stats.chi2.ppf(confidence, df) / df
    least = constants.NEGLIGIBLE * np.nan_to_num(mu_star).max(axis=1, keepdims=True)
    small = mu_star <= np.maximum(2 * np.sqrt(scatter), least)
    hidden = _could_matter(square_change / square_step, count, steps)
    sloped = mu**2 * count > scatter * stats.chi2.ppf(constants.CONFIDENCE, 1)
    untested = (count < 2) | ~np.isfinite(limit)  # Huge values overflow.
    verdict = np.select(
        [known | (variance > limit), untested, ~small | (hidden & sloped), hidden | (looks == 0)],
        [Verdict.NONLINEAR, Verdict.UNKNOWN, Verdict.LINEAR, Verdict.UNKNOWN],
        Verdict.NEGLIGIBLE,
    )
    columns = {"mu": mu, "mu_star": mu_star, "sigma": np.sqrt(variance), "verdict": verdict}
    columns |= {"count": count, "threshold": np.sqrt(limit), "looks": looks}
    head = {"output": np.repeat(names, len(axes)), "parameter": axes * len(names)}
    return pd.DataFrame(head | {key: each.ravel() for key, each in columns.items()})


def _could_matter(square_effect: Array, count: Array, steps: Steps) -> Array:
    """Whether an input that matters could have had effects as small as these, by chance.

    An input's total variance is half the mean square of the changes that it makes (Jansen 1999).
    Noise only adds to them, so it needs no estimate.
    """
    total = steps.variance[:, None]
    mattering = 2 * constants.MATTERS * total / constants.STEP**2
    # An output that varies by its rounding alone, or not at all, has no variance to share.
    varies = total > steps.rounding[:, None] ** 2
    return varies & (count * square_effect > mattering * stats.chi2.ppf(constants.MISS, count))


def _fewest_looks(space: Space, axis: int, moves: Sequence[Move]) -> int:
    """At how many settings of the other inputs an input's least tried level was compared.

    It is zero unless the moves link every level to every other.
    """
    levels = levels_of(space.varying[axis])
    if len(levels) == 0 or not moves:
        return len(moves)
    links = np.zeros((len(levels), len(levels)), bool)
    settings: list[set[bytes]] = [set() for _ in levels]
    for move in moves:
        a, b = (np.abs(levels - point[axis]).argmin() for point in (move.before, move.after))
        links[a, b] = True
        for level in (a, b):
            settings[level].add(np.delete(move.before, axis).tobytes())
    looks = np.array([len(each) for each in settings])
    kept = (looks > 0) | ~space.constrained[axis]  # A constraint may forbid a level.
    linked = connected_components(links[kept][:, kept], directed=False)[0] == 1
    return int(looks[kept].min()) if linked else 0
