"""The variance between runs, in natural units, whatever the shape of their scatter.

Its log is a power of the mean plus a process of the inputs. Both are fitted by Fisher scoring on
squared deviations, which needs only their expectation. The log of a sample variance would not do:
its bias depends on the shape.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array
from emulant.codec import stored
from emulant.designs.filling import spread_out
from emulant.emulators import constants
from emulant.emulators.gp.varying_noise import LogVariance, smooth_log_variance
from emulant.problem.dataset import fold


@stored("Scatter")
class Scatter:
    level: float
    power: float = 0.0  # of the mean
    means: tuple[float, float] = (1.0, 1.0)  # the least and greatest that the power applies to
    shape: LogVariance | None = None

    @property
    def varies(self) -> bool:
        """Whether the variance changes at least twofold with the mean, or with the inputs."""
        return self.shape is not None or (self.means[1] / self.means[0]) ** self.power > 2

    def by_mean(self, mean: Array) -> Array:
        return self.level * (np.clip(mean, *self.means) / self.means[1]) ** self.power

    def __call__(self, x: Array, mean: Array) -> Array:
        shape = np.exp(self.shape.centre + self.shape(x)) if self.shape else 1
        return self.by_mean(mean) * shape


def fit_scatter(
    x: Array, mean: Array | None, squares: Array, df: Array, shaped: bool
) -> tuple[Scatter, Array]:
    """Each point's `squares` are expected to be its variance times its `df`.

    Also the shape at each point as its neighbours give it. A run that could raise its own variance
    would weigh less for being far out, and a skewed output's mean would be too low.
    """
    law = Scatter(float(squares.sum() / df.sum()))
    if mean is not None:
        law = _power_law(mean, squares, df)
    ratios = squares / (law.level if mean is None else law.by_mean(mean))
    found = _shape(x, ratios, df) if shaped else None
    return (replace(law, shape=found[0]), found[1]) if found else (law, np.ones(len(x)))


def _power_law(mean: Array, squares: Array, df: Array) -> Scatter:
    """Taylor's law. The power is averaged over its quasi-posterior."""
    logs = np.log(mean / mean.max())
    powers = np.linspace(0, constants.GREATEST_POWER, 21)
    ratios = squares / np.exp(powers[:, None] * logs)
    levels = ratios.sum(axis=1) / df.sum()
    losses = df.sum() * np.log(levels) + powers * (df @ logs)
    best = losses.argmin()
    weights = np.exp((losses[best] - losses) / _dispersion(ratios[best] / levels[best], df))
    law = Scatter(1.0, float(weights @ powers / weights.sum()), (mean.min(), mean.max()))
    return replace(law, level=float(np.sum(squares / law.by_mean(mean)) / df.sum()))


def _dispersion(ratios: Array, df: Array) -> float:
    """The variance of one squared deviation over its expectation: 2, if the scatter is normal."""
    return max(float(np.sum((ratios - df) ** 2) / df.sum()), 2.0)


def _shape(x: Array, ratios: Array, df: Array) -> tuple[LogVariance, Array] | None:
    """None if these squares, over their variances, show no pattern in the inputs."""
    count = int(min(df.sum() // constants.DF_IN_GROUP, constants.MOST_GROUPS))
    group = cdist(x, x[spread_out(x, max(count, 1))], "sqeuclidean").argmin(axis=1)
    centres = fold(group, x, group.max() + 1)[0]
    pooled_df = np.bincount(group, df)
    pooled = np.bincount(group, ratios) / pooled_df
    if np.sum(pooled > 0) < constants.MIN_SCATTER_POINTS:
        return None
    # Scoring lowers a log by at most 1 a round, so it starts from the logs themselves.
    shape = smooth_log_variance(centres[pooled > 0], np.log(pooled[pooled > 0]), None, None, True)
    logs = shape.centre + shape.process.mean(centres)
    logs += np.log(np.average(pooled / np.exp(logs), weights=pooled_df))
    for _ in range(constants.SCORING_ROUNDS):
        dispersion = _dispersion(ratios / np.exp(logs[group]), df)
        working = logs + pooled / np.exp(logs) - 1
        shape = smooth_log_variance(centres, working, dispersion / pooled_df, shape, True)
        step = shape.centre + shape.process.mean(centres) - logs
        logs += step.clip(-constants.SCORING_STEP, constants.SCORING_STEP)
        if np.abs(step).max() < constants.SCORING_TOLERANCE:
            break
    held_out = shape.centre + shape.leave_one_out()
    dispersion = _dispersion(ratios / np.exp(held_out[group]), df)
    gain = pooled_df @ (pooled - held_out - pooled / np.exp(held_out)) / dispersion
    return (shape, np.exp(held_out[group])) if gain > constants.SHAPE_MARGIN else None
