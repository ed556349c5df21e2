"""Runs of one output, with replicates folded so that cost follows the distinct points."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored


@stored("Replicates")
@dataclass(frozen=True)
class PointStats:
    x: Array  # (n, d) distinct points
    mean: Array
    squares: Array  # the sum of squared deviations from `mean`
    count: Array
    spread: Array  # the noise variance of a run here, relative to what the noise model says

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "PointStats":
        return PointStats(*(getattr(self, each.name)[rows] for each in fields(self)))

    @property
    def scattered(self) -> bool:
        """Whether replicates show that the simulator is stochastic."""
        return bool(self.squares.any())

    @property
    def variance(self) -> Array:
        """The sample variance at each point; zero at a single run."""
        return self.squares / np.maximum(self.count - 1, 1)

    def without_repeats(self) -> "PointStats":
        """Identical repeats of a deterministic run are one run's worth of information."""
        return self if self.scattered else replace(self, count=np.ones(len(self)))


def singles(x: Array, y: Array) -> PointStats:
    return PointStats(x, y, np.zeros(len(y)), np.ones(len(y)), np.ones(len(y)))


def with_known_noise(x: Array, y: Array, variance: Array) -> PointStats:
    """Values whose noise variances are known, posed as means of replicates that scatter so.

    The likelihood then holds the noise near what is known while σ² stays profiled out.
    """
    count = np.full(len(y), 3.0)
    spread = variance / np.exp(np.log(variance).mean())
    return PointStats(x, y, (count - 1) * count * variance, count, spread)


def group_rows(x: Array) -> tuple[Array, Array]:
    """The first row of each distinct point, in order of appearance, and each row's point."""
    _, first, group = np.unique(x, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[group.reshape(-1)]


def moments(group: Array, y: Array, size: int) -> tuple[Array, Array, Array]:
    """Mean, sum of squared deviations and count in each group, skipping NaN."""
    group, y = group[~np.isnan(y)], y[~np.isnan(y)]
    count = np.bincount(group, minlength=size).astype(float)
    # Measuring from a member of the group makes identical replicates scatter by exactly zero.
    anchor = np.full(size, np.nan)
    anchor[group] = y
    offsets = y - anchor[group]
    shift = np.bincount(group, offsets, size) / np.maximum(count, 1)
    return anchor + shift, np.bincount(group, (offsets - shift[group]) ** 2, size), count


def fold(x: Array, y: Array) -> PointStats:
    first, group = group_rows(x)
    mean, squares, count = moments(group, y, len(first))
    return PointStats(x[first], mean, squares, count, np.ones(len(first)))
