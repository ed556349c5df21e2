"""The sufficient statistics of one output at each point, which are all that a process needs."""

import functools
from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored


@stored("Replicates", relative_noise="spread")
class PointStats:
    x: Array  # (n, d) distinct points
    mean: Array
    squares: Array  # the sum of squared deviations from `mean`
    count: Array
    relative_noise: Array  # the noise variance of a run here, relative to the noise model's
    known_noise: float | None = None  # the variance that a `relative_noise` of 1 stands for

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Array | slice) -> "PointStats":
        arrays = self.x, self.mean, self.squares, self.count, self.relative_noise
        x, mean, squares, count, relative = (each[rows] for each in arrays)
        return PointStats(x, mean, squares, count, relative, self.known_noise)

    @functools.cached_property
    def runs(self) -> float:
        return float(self.count.sum())

    @property
    def scattered(self) -> bool:
        """Whether replicates show that the simulator is stochastic."""
        return bool(self.squares.any())

    @property
    def noisy(self) -> bool:
        """Whether noise has been measured, here or elsewhere, and not only inferred."""
        return self.scattered or self.known_noise is not None

    @property
    def most_tied(self) -> int:
        """How many points share the commonest mean."""
        return int(np.unique(self.mean, return_counts=True)[1].max())

    @property
    def variance(self) -> Array:
        """The sample variance at each point; zero at a single run."""
        return self.squares / np.maximum(self.count - 1, 1)


def singles(x: Array, y: Array, noise: Array | None = None) -> PointStats:
    """One value at each point, with its noise variance if that is known."""
    stats = PointStats(x, y, np.zeros(len(y)), np.ones(len(y)), np.ones(len(y)))
    if noise is None:
        return stats
    typical = float(np.exp(np.log(noise).mean()))
    return replace(stats, relative_noise=noise / typical, known_noise=typical)
