"""The likelihood of a stochastic simulator, learnt from unreplicated runs (after Wood 2010).

Each run becomes a data set, by adding the stated errors, and is reduced to a few summaries. Their
mean and their variance are emulated, and what is left of them gives the shape of their scatter.
"""

import functools
from dataclasses import replace

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.calibration.estimate import SelfCheck
from emulant.calibration.history_matching.constants import BULK_LEFT_OUT, HELD_OUT, OUTSKIRTS
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.likelihood import Likelihood, log_within_limits
from emulant.calibration.synthetic import constants, summaries
from emulant.calibration.synthetic.ranks import misses_by_walking
from emulant.calibration.verdict import Check
from emulant.codec import stored
from emulant.emulators.gp.shared import SharedProcess, fit_shared
from emulant.emulators.links import are_counts, series_of
from emulant.emulators.scatter import Scatter, fit_scatter
from emulant.problem.dataset import fold
from emulant.sampling.bulk import Bulk, bulk_of

_KERNEL = "matern52"


@stored("SummaryModel")
class SummaryModel:
    """The density of summaries, given the emulator's inputs and then any estimated errors."""

    process: SharedProcess
    noise: Array
    log_scale: SharedProcess | None  # of the variance, where that depends on the inputs
    limits: Array  # (2, summaries): the range of the log scale at the runs
    scatter: Scatter

    def log_density(self, x: Array, observed: Array, power: float) -> Array:
        """`power` widens it, but spares its height: that would favour ground with few runs."""
        mean, variance, _ = self.process.moments(x)
        total = variance + self.noise
        if self.log_scale:
            total = total * np.exp(np.clip(self.log_scale.mean(x), *self.limits))
        found = self.scatter.log_density((observed - mean) / np.sqrt(total))
        return power * found - np.log(total).sum(axis=1) / 2


@stored("Synthetic")
class Synthetic(Likelihood):
    cut: JointCut
    model: SummaryModel
    observed: Array  # the data's summaries
    points: Array  # of the training runs, with any estimated errors
    bulk: Bulk  # of those points; far outside it they say nothing
    seed: int  # of their simulated errors

    def __call__(self, points: Array, power: float) -> Array:
        unit, x = self.split(points)[0], _inputs(self.cut, points)
        total = self.model.log_density(x, self.observed, power) + log_within_limits(self.cut, unit)
        return np.where(self.bulk.beyond(points) <= OUTSKIRTS, total, -np.inf)

    def start(self, region: Array, rng: Rng) -> Array:
        return self.points

    def blur(self, points: Array) -> float:
        variance = self.model.process.moments(_inputs(self.cut, points)).variance
        return float(np.median((variance / self.model.noise).sum(axis=1)))

    def misses(self, posterior: Array, power: float, rng: Rng) -> Array:
        """All is learnt again without some of the runs, and each of those stands as the data."""
        model, truths, observed = self._trial

        def log_likelihood(points: Array, which: Array) -> Array:
            return model.log_density(_inputs(self.cut, points), observed[which], power)

        return misses_by_walking(truths, self.points, log_likelihood, rng)

    def judge(self, check: SelfCheck | None) -> list[Check]:
        if check is None:
            return [Check(False, "too few runs are near the posterior to hold any out as data")]
        trial = f"with {check.runs} held-out runs as data, 95% intervals held"
        held = f"{trial} {check.first_coverage:.0%} of the true values"
        return [Check(check.passed and check.power == 1, held)]

    def describe(self) -> str:
        count = len(self.observed)
        return f"synthetic (Wood 2010), on {count} linear summaries learnt from the runs"

    @functools.cached_property
    def _trial(self) -> tuple[SummaryModel, Array, Array]:
        rng = np.random.default_rng(self.seed)
        point, rows = _data_sets(self.cut, self.points, rng)
        count = min(len(self.points) // 5, HELD_OUT)
        held = rng.permutation(len(self.points)) < count
        firsts = np.unique(point, return_index=True)[1][held]
        model, observed = _fit(self.cut, self.points, ~held, point, rows[1:], rows[1:][firsts], rng)
        return model, self.points[held], observed


def fit_synthetic(cut: JointCut, unit: Array, nuisance: Array, rng: Rng) -> Synthetic:
    """`unit` are the cut's training points, and `nuisance` gives each its estimated errors."""
    points, seed = np.hstack([unit, nuisance]), int(rng.integers(2**32))
    point, rows = _data_sets(cut, points, np.random.default_rng(seed))
    everywhere = np.ones(len(points), bool)
    model, observed = _fit(cut, points, everywhere, point, rows[1:], rows[:1], rng)
    bulk = bulk_of(points, BULK_LEFT_OUT, rng)
    return Synthetic(cut, model, observed[0], points, bulk, seed)


def _inputs(cut: JointCut, points: Array) -> Array:
    dimension = cut.problem.space.dimension
    return np.hstack([cut.inputs(points[:, :dimension]), points[:, dimension:]])


def _data_sets(cut: JointCut, points: Array, rng: Rng) -> tuple[Array, Array]:
    """Each simulated data set's point; and the features of the real data and then of those."""
    problem, data, targets = cut.problem, cut.emulator.data, cut.problem.targets
    wanted = min(constants.DATA_SETS // len(data.point), constants.MAX_COPIES)
    copies = 1 if targets.errorless.all() else max(wanted, 1)
    point, values = np.tile(data.point, copies), np.tile(data.values, (copies, 1))
    values = problem.with_errors(values, points[point], cut.errors.discrepancy, rng)
    soft = np.flatnonzero(~targets.hard)
    values, links = np.vstack([targets.value, values])[:, soft], cut.joint.links[soft]
    return point, summaries.features(values, links, series_of(data)[soft], len(data), rng)


def _fit(
    cut: JointCut, points: Array, seen: Array, point: Array, rows: Array, others: Array, rng: Rng
) -> tuple[SummaryModel, Array]:
    """From the points that are `seen`; with it, the summaries of `others`."""
    dimension, process = cut.problem.space.dimension, cut.joint.process
    errors = special.ndtri(points[:, dimension:].clip(1e-6, 1 - 1e-6))
    errors = (errors - errors.mean(axis=0)) / (errors.std(axis=0) + 1e-9)
    basis = np.hstack([process.features(), errors, errors**2])[seen]
    rows, point = rows[seen[point]], (np.cumsum(seen) - 1)[point[seen[point]]]
    own, theirs = summaries.summarise(basis, point, rows, others, points.shape[1], rng)
    x = _inputs(cut, points[seen])
    means = fit_shared(x, fold(point, own, len(x))[0], process.count[seen], _KERNEL)
    mean, variance, _ = means.leave_one_out()
    squares = fold(point, (own - mean[point]) ** 2, len(x))[0]
    noise = np.maximum((squares - variance).mean(axis=0), 0.1 * squares.mean(axis=0)) + 1e-12
    # A spare summary is a curve of the others, so its variance and shape tell nothing new.
    spare = (np.arange(own.shape[1]) >= points.shape[1]) & (own.shape[1] < rows.shape[1])
    log_scale, held_out = _fit_log_scale(x, np.where(spare, 1.0, squares / (variance + noise)))
    residuals = (own - mean[point]) / np.sqrt((variance + noise) * np.exp(held_out))[point]
    limits = np.array([held_out.min(axis=0), held_out.max(axis=0)])
    mixed = not (spare.any() or are_counts(cut.emulator.data).any())
    scatter = fit_scatter(residuals, point, mixed, rng)
    return SummaryModel(means, noise, log_scale, limits, scatter), theirs


def _fit_log_scale(x: Array, squares: Array) -> tuple[SharedProcess | None, Array]:
    """A gamma regression of squared residuals, by reweighting; with its leave-one-out values."""
    held_out, count, process = np.zeros(squares.shape), np.ones(len(x)), None
    for _ in range(3):
        working = held_out + np.minimum(squares * np.exp(-held_out), constants.WILD_SQUARE) - 1
        process = (
            process.with_outputs(working) if process else fit_shared(x, working, count, _KERNEL)
        )
        held_out = process.leave_one_out().mean
    level = np.log(squares.mean(axis=0) + 1e-100)
    gains = np.sum(level + 1 - held_out - squares * np.exp(-held_out), axis=0) / 2
    varies = gains > constants.SCALE_MARGIN
    if not (process and varies.any()):
        return None, np.zeros(squares.shape)
    return replace(process, y=process.y * varies), held_out * varies
