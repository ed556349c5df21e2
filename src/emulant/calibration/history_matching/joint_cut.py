"""The cut by a joint emulator. Its terms are on the latent scale, and are all made at once."""

import functools
from dataclasses import replace

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng, generator, map_rows
from emulant.calibration.constants import POINTS_PER_INPUT
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut, Terms
from emulant.calibration.history_matching.training import errors_of, prepare
from emulant.calibration.problem import Problem
from emulant.calibration.settings import usual_cutoff
from emulant.codec import stored
from emulant.compiling import compiled
from emulant.emulators.joint import Joint, fit_joint
from emulant.emulators.links import are_counts
from emulant.emulators.multi_output import MultiOutput
from emulant.problem.dataset import Dataset, fold
from emulant.problem.targets import TargetErrors
from emulant.sampling.walls import Wall


@stored("JointCut")
class JointCut(Cut):
    """`fixed_scatter` is every column's latent variance between runs."""

    @property
    def joint(self) -> Joint:
        assert self.emulator.joint
        return self.emulator.joint

    @functools.cached_property
    def working(self) -> TargetErrors:
        """Each sd is set so that the limits at the cutoff are just where they were."""
        errors = self.errors
        forward = self.joint.links.forward
        low, high = forward(errors.value + np.array([[-1], [1]]) * errors.half_width)
        reach = errors.half_width + errors.cutoff * np.array([errors.stated_sd(s) for s in (1, -1)])
        sds = np.abs(forward(errors.value + [[-1], [1]] * reach) - [low, high]) / errors.cutoff
        slope = self.joint.links.slope(errors.value)
        stated = reach - errors.half_width
        # The discrepancy keeps its share of the smaller side. A side with no limit still has none.
        share = errors.cutoff * errors.discrepancy / np.maximum(stated.min(axis=0), 1e-300)
        discrepancy = np.minimum(share * sds.min(axis=0), sds.min(axis=0))
        sds = np.where(
            stated > 1e9 * errors.width, stated * slope, np.sqrt(sds**2 - discrepancy**2)
        )
        middle = (low + high) / 2
        half = (high - low) / 2
        rest = half, discrepancy, errors.width * slope
        return TargetErrors(errors.cutoff, middle, sds[0], sds[1], *rest)

    @functools.cached_property
    def least(self) -> Array:
        """Zero for each output that has never been negative."""
        return np.where((self.emulator.data.values >= 0).all(axis=0), 0.0, -np.inf)

    def on_scale(self, values: Array) -> Array:
        return self.joint.links.forward(values)

    def off_scale(self, values: Array) -> Array:
        return self.joint.links.inverse(values)

    def widening(self, j: int) -> float:
        return float(np.sqrt(self.inflation[j]))

    def terms(self, unit: Array, columns: Array | None = None) -> Terms:
        mean, variance, noise = self.joint.moments(self.inputs(unit))
        sd = np.sqrt(self.inflation * (variance + noise * ~self.stochastic))
        scatter = np.broadcast_to(self.fixed_scatter, mean.shape)
        return Terms(mean, sd, self.working.value - mean, sd, scatter)

    def implausibility(self, unit: Array) -> Array:
        rule = self.problem.rule
        if not rule.simple:
            return map_rows(lambda block: self.judge(self.terms(block)), unit, self.block_size)

        def block(unit: Array) -> Array:
            mean, variance, _ = self.joint.process.moments(self.inputs(unit))
            loadings, offsets, *rest = self._folded
            return _largest(offsets - mean @ loadings, variance, *rest, rule.exponent)

        return map_rows(block, unit, self.block_size)

    def walls(self, level: float) -> list[Wall]:
        return [Wall(self.implausibility, high=level)]

    def log_match_chance(self, terms: Terms) -> Array:
        """The errors of a series go together, so the chance is that of the riskiest column."""
        room = self.problem.rule.cutoff * self.match_sd(terms) - np.abs(terms.gap)
        return special.log_ndtr((room / np.maximum(terms.emulator_sd, 1e-100)).min(axis=1))

    def real_implausibility(self, data: Dataset, columns: Array | None = None) -> Array:
        """Few runs are replicated, so all take the pooled scatter, in their own mean too."""
        if not self.stochastic.any():
            return super().real_implausibility(data, columns)
        mean, _, count = fold(data.point, self.on_scale(data.values), len(data))
        gap = np.nan_to_num(self.working.value - mean)
        share = 1 / np.maximum(count, 1)
        # The cut is widened for the emulator's errors, of which a real run has none.
        scatter = self.fixed_scatter / self.inflation * (share + self.problem.realisation)
        return self._judge_runs(self.working, gap, scatter, count, columns)

    def draw_runs(self, unit: Array, rng: Rng) -> Array:
        """The mean, plus the whole residual of a run nearby, which keeps the scatter's shape."""
        joint = self.joint
        data = self.emulator.data
        x = self.inputs(unit)
        residuals = self.on_scale(data.values) - joint.leave_one_out().mean[data.point]
        mean, variance, _ = joint.process.moments(x)
        if not (self.stochastic.any() and self.problem.realisation):
            latent = joint.latent(rng.normal(mean, np.sqrt(variance)))
            return np.maximum(joint.links.inverse(latent), self.least)
        nearest = joint.process.nearest(x, constants.NEIGHBOURS)
        points = nearest[np.arange(len(x)), rng.integers(nearest.shape[1], size=len(x))]
        shuffled = rng.permutation(len(data.point))
        a_run = shuffled[np.unique(data.point[shuffled], return_index=True)[1]]
        values = joint.links.inverse(joint.latent(mean) + residuals[a_run[points]])
        values = np.maximum(values, self.least)
        return np.where(are_counts(data), values.round(), values)

    @functools.cached_property
    def _folded(self) -> tuple[Array, ...]:
        """What `_largest` needs of the columns that count."""
        joint, used, errors = self.joint, self.used, self.working
        weights = joint.loadings**2 * joint.factors * self.inflation
        nugget = self.inflation * joint.noise * ~self.stochastic
        scatter = self.fixed_scatter * self.problem.realisation
        below, above = (errors.match_sd(side, scatter)[used] for side in (1, -1))
        offsets = (errors.value - joint.centre)[used]
        return joint.loadings[:, used], offsets, weights.T[used].copy(), nugget[used], below, above


@compiled(fastmath=True)
def _largest(
    gaps: Array,
    variances: Array,
    weights: Array,
    nugget: Array,
    below: Array,
    above: Array,
    exponent: float,
) -> Array:
    """Each row's largest implausibility. A column's variance is made only if it could matter."""
    largest = np.zeros(len(gaps))
    for i in range(len(gaps)):
        for j in range(gaps.shape[1]):
            miss = abs(gaps[i, j])
            allowed = below[j] if gaps[i, j] > 0 else above[j]
            if miss > largest[i] * allowed:
                variance = nugget[j]
                for k in range(variances.shape[1]):
                    variance += variances[i, k] * weights[j, k]
                if miss**2 > largest[i] ** 2 * variance:
                    total = (allowed**exponent + variance ** (exponent / 2)) ** (1 / exponent)
                    largest[i] = max(largest[i], miss / total)
    return largest


def fit_joint_cut(problem: Problem, wave: int, training: Dataset, stochastic: bool) -> JointCut:
    training = training.runs(np.isnan(training.values).sum(axis=1) == 0)
    columns, data, box, rank = prepare(problem, training)
    # Single runs that fit best are also the luckiest, so favouring them would understate scatter.
    weights = np.where((rank < 0.5) | stochastic, 1.0, constants.FAR_WEIGHT)
    kernels = ("matern52",) if stochastic else ("squared_exponential", "matern52")
    kernels = (problem.options.kernel,) if problem.options.kernel else kernels
    linear = stochastic and not problem.realisation
    joint = fit_joint(data, _resolution(problem, data), weights, kernels, linear)
    emulator = MultiOutput(columns, problem.options, data, (), box, joint)
    count = len(data.names)
    # A count that has not yet moved may do so by one at any time.
    least = (are_counts(data) * constants.COUNT_SCATTER * joint.links.slope(np.zeros(count))) ** 2
    scatter = np.maximum(joint.noise, least * problem.realisation) * stochastic
    # An output that never varied may yet move, in a corner that no run has reached.
    sure = len(data) >= max(30, POINTS_PER_INPUT * data.x.shape[1])
    used = np.flatnonzero(sure | (np.ptp(data.values, axis=0) > 0))
    parts = np.ones(count), np.full(count, stochastic), scatter, used, ()
    cut = JointCut(problem, wave, training.ids, emulator, errors_of(problem, data), *parts)
    return _widened(cut, weights == 1)


def _resolution(problem: Problem, data: Dataset) -> Array:
    """Half the stated error; with none, a small share of the value."""
    errors = problem.targets.usual_errors
    size = np.abs(errors.value) + np.median(np.abs(data.mean), axis=0)
    small = np.where(size > 0, size, np.abs(data.mean).max() or 1.0) / 100
    if problem.user_likelihood:
        return small / 10
    unstated = problem.targets.errorless | errors.one_sided
    sds = problem.targets.width(np.zeros((1, len(problem.targets.estimated))))[0]
    return np.where(unstated, small, np.minimum(sds, errors.scale) / 2)


def _widened(cut: JointCut, near: Array) -> JointCut:
    """The cut, widened until nearly every held-out run, taken as the data, keeps its own point.

    This is what holds the true parameters in the region, however many the targets and however
    heavy the tails of their scatter. Stated errors have their own share of the risk.
    """
    data = cut.emulator.data
    problem = cut.problem
    errors = cut.working
    rows = np.flatnonzero(near[data.point])
    mean, variance, noise = (each[data.point[rows]] for each in cut.joint.leave_one_out())
    gap = cut.on_scale(data.values[rows]) - mean
    realised = bool(cut.stochastic.any())
    variance = variance if realised else variance + noise
    stated = np.minimum(errors.stated_sd(1), errors.stated_sd(-1)) + errors.half_width / 3
    if realised and problem.realisation:
        gap = gap + stated * generator(problem.seed, "widen").standard_normal(gap.shape)
    else:  # The emulator's errors must hold by themselves, until they are small beside the data's.
        stated = stated / 10
    cutoff = usual_cutoff(len(data.names))
    factor = 1.0
    for factor in np.sqrt(2) ** np.arange(2 * constants.MAX_DOUBLINGS):
        match_sd = np.sqrt(stated**2 + factor * cut.fixed_scatter)
        sd = problem.rule.total_sd(match_sd, np.sqrt(factor * variance))
        if np.mean((np.abs(gap) <= cutoff * sd).all(axis=1)) >= constants.KEPT_HELD_OUT:
            break
    return replace(cut.inflated(factor), fixed_scatter=factor * cut.fixed_scatter)
