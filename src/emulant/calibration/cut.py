"""One wave's cut: its emulator, and the implausibility that this gives any point."""

import functools
from dataclasses import fields, replace
from enum import Enum, auto
from typing import Self

import numpy as np

from emulant.arrays import Array, Rng, map_rows
from emulant.calibration import constants
from emulant.calibration.problem import Problem
from emulant.codec import stored
from emulant.emulators.model import Moments
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.output import Output
from emulant.problem.dataset import Dataset
from emulant.problem.targets import TargetErrors


@stored("Terms")
class Terms:
    """The parts of the implausibility, each (points, targets). They are 0 with no emulator."""

    latent_mean: Array
    latent_sd: Array
    gap: Array  # the target less the emulator's median; this and the rest are in natural units
    emulator_sd: Array
    scatter: Array  # the variance between runs


@stored("Trust")
class Trust(Enum):
    VALID = auto()
    WIDENED = auto()
    HELD_BACK = auto()


@stored("Cut")
class Cut:
    problem: Problem
    wave: int
    trained_on: Array  # ids of points
    emulator: MultiOutput
    errors: TargetErrors
    inflation: Array  # by target: a factor on the emulator's variance, beyond its own
    stochastic: Array  # by target; if not, a nugget is detail that the emulator missed
    fixed_scatter: Array  # by target: the variance between runs, or NaN if that is emulated
    used: Array  # the targets that count, the most selective first

    @functools.cached_property
    def means(self) -> dict[int, Output]:
        """The emulators of the mean outputs, by target."""
        fits = map(self.emulator.of_mean, range(len(self.inflation)))
        return {j: fit.output for j, fit in enumerate(fits) if fit}

    @property
    def working(self) -> TargetErrors:
        """The errors in the units of the terms."""
        return self.errors

    @property
    def block_size(self) -> int:
        """Points at a time, so that their terms stay small in memory."""
        return min(max(constants.CELLS // len(self.inflation), 40), 4096)

    def on_scale(self, values: Array) -> Array:
        """Outputs in the units of the terms."""
        return values

    def widening(self, j: int) -> float:
        """The factor on a target's emulator sd, from all causes."""
        return float(np.sqrt(self.inflation[j] * self.means[j].inflation.emulator))

    def trust(self, j: int) -> Trust:
        if j not in self.used:
            return Trust.HELD_BACK
        return Trust.WIDENED if self.widening(j) >= 1.5 else Trust.VALID

    def inputs(self, unit: Array) -> Array:
        return self.emulator.scaled(self.problem.space.features(unit))

    def terms(self, unit: Array, columns: Array | None = None) -> Terms:
        """For these targets, or else for all."""

        def block(x: Array) -> Array:
            parts = np.zeros((len(x), len(fields(Terms)), len(self.inflation)))
            for j in self.means if columns is None else columns:
                latent = self._latent(j, x)
                sided, scatter = self._towards_target(j, latent), self._scatter(j, x, latent)
                sd = np.sqrt(latent.variance)
                parts[:, :, j] = np.transpose([latent.mean, sd, *sided, scatter])
            return parts

        return Terms(*map_rows(block, self.inputs(unit), _block_size(unit)).transpose(1, 0, 2))

    def match_sd(self, terms: Terms, side: float | None = None) -> Array:
        """The sd within which a real run would match, on the side of its gap or on a given one."""
        scatter = terms.scatter if self.problem.realisation else np.zeros_like(terms.scatter)
        return self.working.match_sd(terms.gap if side is None else side, scatter)

    def total_sd(self, terms: Terms) -> Array:
        return self.problem.rule.total_sd(self.match_sd(terms), terms.emulator_sd)

    def judge(self, terms: Terms) -> Array:
        """The implausibility of each point."""
        sd = self.total_sd(terms)
        stated = self.working.stated_sd(terms.gap) / sd
        return self.problem.rule.combine(terms.gap / sd, stated, self.used)

    def implausibility(self, unit: Array) -> Array:
        return self.judge(self.terms(unit, self.used))

    def within(self, unit: Array, level: float) -> Array:
        """`implausibility(unit) <= level`, for a fraction of the work."""
        rule, passed = self.problem.rule, np.ones(len(unit), bool)
        limit = level * rule.limits[0] / rule.cutoff
        if limit < np.inf:
            passed = map_rows(lambda u: self._sift(self.inputs(u), limit), unit, _block_size(unit))
        if not rule.simple:
            passed[passed] = self.implausibility(unit[passed]) <= level
        return passed

    def _sift(self, x: Array, limit: float) -> Array:
        """Drop points at the first output that they fail, and put off the O(n²) variance.

        A first pass uses means and a bound on the variance. Only points that survive every output
        then need exact variances, and only where they would fail with no emulator error at all.
        """
        rule, alive, doubts = self.problem.rule, np.arange(len(x)), []
        for j in self.used:
            here, errors = x[alive], self._errors_by_target[j]
            latent = self._latent(j, here, bound=True)
            gap, widest = self._towards_target(j, latent)
            needed, allowed = np.abs(gap) / limit, errors.match_sd(gap, 0.0)
            at = np.flatnonzero(needed > allowed)
            if len(at) and self.problem.realisation and self.stochastic[j]:
                scatter = self._scatter(j, here[at], Moments(*np.array(latent)[:, at]))
                allowed[at] = errors.match_sd(gap[at], scatter)
            doubts.append((j, alive[needed > allowed], allowed[needed > allowed]))
            alive = alive[needed <= rule.total_sd(allowed, widest)]
            if len(alive) == 0:
                break
        passed = np.zeros(len(x), bool)
        passed[alive] = True
        for j, rows, allowed in doubts:
            left = passed[rows]
            if left.any():
                gap, sd = self._towards_target(j, self._latent(j, x[rows[left]]))
                passed[rows[left]] = np.abs(gap) <= limit * rule.total_sd(allowed[left], sd)
        return passed

    def log_match_chance(self, terms: Terms) -> Array:
        """For each point, the log chance that its mean outputs are within every target's limits."""
        cutoff, total = self.problem.rule.cutoff, np.zeros(len(terms.gap))
        low = self.errors.value - cutoff * self.match_sd(terms, side=1)
        high = self.errors.value + cutoff * self.match_sd(terms, side=-1)
        for j, output in self.means.items():
            edges = np.array([low[:, j], high[:, j]])
            latent = output.transform.forward(edges)
            # An edge beyond the transform's domain is beyond every value on that side.
            beyond = np.where(edges < output.transform.inverse(np.zeros(1)), -np.inf, np.inf)
            latent = np.where(np.isnan(latent), beyond, latent)
            z = (latent - terms.latent_mean[:, j]) / np.maximum(terms.latent_sd[:, j], 1e-100)
            z *= np.where(z[0] > 0, -1, 1)  # The lower tail keeps its digits.
            total += np.log(np.maximum(np.ptp(output.inflation.cdf(z), axis=0), 1e-300))
        return total

    def real_implausibility(self, data: Dataset) -> Array:
        """Of the runs themselves (Andrianakis et al., equation 13); infinite if one is lacking.

        A point with one run borrows the emulated variance between runs.
        """
        scatter, lone = data.variance, np.flatnonzero((data.count == 1).any(axis=1))
        if self.stochastic.any():
            emulated = self.terms(data.x[lone], np.flatnonzero(self.stochastic)).scatter
            scatter[lone] = np.where(np.isnan(scatter[lone]), emulated, scatter[lone])
        scatter, gap = np.nan_to_num(scatter), np.nan_to_num(self.errors.value - data.mean)
        if not self.problem.realisation:
            scatter = scatter / np.maximum(data.count, 1)
        return self._judge_runs(self.errors, gap, scatter, data.count)

    def draw_runs(self, unit: Array, rng: Rng) -> Array:
        """A run that might be made at each point, or the mean if the data are of that."""
        terms, data = self.terms(unit), self.emulator.data
        values = (
            self.errors.value - terms.gap + terms.emulator_sd * rng.standard_normal(terms.gap.shape)
        )
        if self.problem.realisation and self.stochastic.any():
            values += np.sqrt(terms.scatter) * rng.choice(self.scatter_residuals(), len(unit))
        return np.where(np.any(data.values < 0, axis=0), values, np.maximum(values, 0))

    def scatter_residuals(self) -> Array:
        """(runs, targets): each training run's distance from its mean, in sds of the scatter."""
        data, found = self.emulator.data, np.zeros(self.emulator.data.values.shape)
        for j in np.flatnonzero(self.stochastic).tolist():
            latent, count = self._latent(j, data.x), data.count[:, j]
            centre = np.where(
                count > 3, data.mean[:, j], self.means[j].transform.inverse(latent.mean)
            )
            variance = self._scatter(j, data.x, latent) * np.where(
                count > 3, 1 - 1 / count.clip(2), 1
            )
            found[:, j] = (data.values[:, j] - centre[data.point]) / np.sqrt(variance + 1e-200)[
                data.point
            ]
        return np.nan_to_num(found).clip(-6, 6)

    def held_out(self) -> tuple[Array, Array]:
        """(points, targets): a run's cross-validated error, and the emulator's variance there.

        If the data are of the simulator's mean, the error is that of the runs' mean.
        """
        data = self.emulator.data
        errors, variances = np.full((2, *data.mean.shape), np.nan)
        firsts = data.values[np.unique(data.point, return_index=True)[1]]
        values = firsts if self.problem.realisation else data.mean
        for j, output in self.means.items():
            fit, rows = self.emulator.of_mean(j), data.column(j).ids
            if fit and fit.held_out is not None:
                mean, variance, noise = fit.held_out
                variance = self.inflation[j] * (variance + noise * ~self.stochastic[j])
                low, median, high = (
                    output.transform.inverse(mean + k * np.sqrt(variance)) for k in (-1, 0, 1)
                )
                errors[rows, j], variances[rows, j] = (
                    values[rows, j] - median,
                    (high - low) ** 2 / 4,
                )
        return errors, variances

    def _judge_runs(self, errors: TargetErrors, gap: Array, scatter: Array, count: Array) -> Array:
        sd, every = errors.match_sd(gap, scatter), np.arange(gap.shape[1])
        score = self.problem.rule.combine(gap / sd, errors.stated_sd(gap) / sd, every)
        return np.where((count == 0).any(axis=1), np.inf, score)

    def without_runs(self) -> Self:
        """Enough to judge points by, in far less memory."""
        none = self.emulator.data.points(np.empty(0, int))
        return replace(self, emulator=replace(self.emulator, data=none))

    def inflated(self, factors: Array | float) -> Self:
        return replace(self, inflation=self.inflation * factors)

    @functools.cached_property
    def _errors_by_target(self) -> list[TargetErrors]:
        return [self.errors[j] for j in range(len(self.inflation))]

    def _latent(self, j: int, x: Array, bound: bool = False) -> Moments:
        """On the emulator's own scale. With `bound`, the variance is a cheap upper bound."""
        output = self.means[j]
        predict = output.model.predict_bounded if bound else output.model.predict
        mean, variance, noise = output.inflation(predict(x))
        if not self.stochastic[j]:
            variance = variance + noise
        rounding = 1.002 if bound else 1.0
        return Moments(mean, rounding * self.inflation[j] * variance, noise)

    def _towards_target(self, j: int, latent: Moments) -> tuple[Array, Array]:
        """The gap from the median to the target, and the emulator's sd, in natural units.

        Transforms skew the error bar, so the sd is the distance to the 3 sd quantile on the
        target's side, over 3.
        """
        inverse = self.means[j].transform.inverse
        median = inverse(latent.mean)
        gap = self.errors.value[j] - median
        quantile = inverse(latent.mean + np.copysign(3 * np.sqrt(latent.variance), gap))
        return gap, np.abs(quantile - median) / 3

    def _scatter(self, j: int, x: Array, latent: Moments) -> Array:
        if not self.stochastic[j]:
            return np.zeros(len(x))
        if np.isnan(self.fixed_scatter[j]):
            return self.emulator.run_variance(j, x, latent)
        return np.full(len(x), self.fixed_scatter[j])


def _block_size(points: Array) -> int:
    """Blocks to share among threads. They depend on the count alone, and so do the results."""
    return min(max(-(-len(points) // 2), 200), 16_384)
