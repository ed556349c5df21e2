"""One wave's cut: the implausibility that its emulators give any point."""

import functools
from dataclasses import fields, replace
from enum import Enum, auto
from typing import Self

import numpy as np

from emulant.arrays import Array, Rng, map_rows
from emulant.calibration.constants import CELLS
from emulant.calibration.history_matching.emulated import EmulatedTargets
from emulant.calibration.history_matching.target_wall import target_wall
from emulant.codec import stored
from emulant.problem.dataset import Dataset
from emulant.problem.targets import TargetErrors
from emulant.sampling.walls import Wall, all_hold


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
class Cut(EmulatedTargets):
    @property
    def working(self) -> TargetErrors:
        """The errors in the units of the terms."""
        return self.errors

    @property
    def block_size(self) -> int:
        """Points at a time, so that their terms stay small in memory."""
        return min(max(CELLS // len(self.inflation), 40), 4096)

    def on_scale(self, values: Array) -> Array:
        """Outputs in the units of the terms."""
        return values

    def off_scale(self, values: Array) -> Array:
        return values

    def widening(self, j: int) -> float:
        """The factor on a target's emulator sd, from all causes."""
        return float(np.sqrt(self.inflation[j] * self.means[j].inflation.emulator))

    def trust(self, j: int) -> Trust:
        if j not in self.used:
            return Trust.HELD_BACK
        return Trust.WIDENED if self.widening(j) >= 1.5 else Trust.VALID

    def terms(self, unit: Array, columns: Array | None = None) -> Terms:
        """For these targets, or else for all."""

        def block(x: Array) -> Array:
            parts = np.zeros((len(x), len(fields(Terms)), len(self.inflation)))
            for j in self.means if columns is None else columns:
                latent = self.latent(j, x)
                scatter = self.scatter(j, x, latent)
                sided = self.misses(j, latent, scatter)[:2]
                sd = np.sqrt(latent.variance)
                parts[:, :, j] = np.transpose([latent.mean, sd, *sided, scatter])
            return parts

        return Terms(*map_rows(block, self.inputs(unit), block_size(unit)).transpose(1, 0, 2))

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

    def walls(self, level: float) -> list[Wall]:
        """Conditions that all hold just where the implausibility is at most `level`."""
        rule = self.problem.rule
        limit = level * rule.limits[0] / rule.cutoff
        whole = Wall(self.implausibility, high=level)
        each = [target_wall(self, j, limit) for j in self.used.tolist() if limit < np.inf]
        return each if rule.simple else [*each, whole]

    def within(self, unit: Array, level: float) -> Array:
        """`implausibility(unit) <= level`, for a fraction of the work."""
        walls = self.walls(level)
        return map_rows(functools.partial(all_hold, walls), unit, block_size(unit))

    def log_match_chance(self, terms: Terms) -> Array:
        """For each point, the log chance that its mean outputs are within every target's limits."""
        return self.log_chances(terms).sum(axis=1)

    def log_chances(self, terms: Terms) -> Array:
        """(points, targets): the same for each target alone."""
        cutoff = self.problem.rule.cutoff
        logs = np.zeros(terms.gap.shape)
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
            logs[:, j] = np.log(np.maximum(np.ptp(output.inflation.cdf(z), axis=0), 1e-300))
        return logs

    def real_implausibility(self, data: Dataset, columns: Array | None = None) -> Array:
        """Of the runs themselves (Andrianakis et al., equation 13); infinite if one is lacking.

        A point with one run borrows the emulated variance between runs.
        """
        scatter = data.variance
        lone = np.flatnonzero((data.count == 1).any(axis=1))
        if self.stochastic.any():
            emulated = self.terms(data.x[lone], np.flatnonzero(self.stochastic)).scatter
            scatter[lone] = np.where(np.isnan(scatter[lone]), emulated, scatter[lone])
        scatter, gap = np.nan_to_num(scatter), np.nan_to_num(self.errors.value - data.mean)
        if not self.problem.realisation:
            scatter = scatter / np.maximum(data.count, 1)
        return self._judge_runs(self.errors, gap, scatter, data.count, columns)

    def draw_runs(self, unit: Array, rng: Rng) -> Array:
        """A run that might be made at each point, or the mean if the data are of that."""
        terms = self.terms(unit)
        data = self.emulator.data
        values = (
            self.errors.value - terms.gap + terms.emulator_sd * rng.standard_normal(terms.gap.shape)
        )
        if self.problem.realisation and self.stochastic.any():
            values += np.sqrt(terms.scatter) * rng.choice(self.scatter_residuals(), len(unit))
        return np.where(np.any(data.values < 0, axis=0), values, np.maximum(values, 0))

    def scatter_residuals(self) -> Array:
        """(runs, targets): each training run's distance from its mean, in sds of the scatter."""
        data = self.emulator.data
        found = np.zeros(self.emulator.data.values.shape)
        for j in np.flatnonzero(self.stochastic).tolist():
            latent = self.latent(j, data.x)
            count = data.count[:, j]
            centre = np.where(
                count > 3, data.mean[:, j], self.means[j].transform.inverse(latent.mean)
            )
            variance = self.scatter(j, data.x, latent) * np.where(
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
            fit = self.emulator.of_mean(j)
            rows = data.column(j).ids
            if fit and fit.held_out is not None:
                mean, variance, noise = fit.held_out
                variance = self.inflation[j] * (variance + noise * ~self.stochastic[j])
                low, median, high = (
                    output.transform.inverse(mean + k * np.sqrt(variance)) for k in (-1, 0, 1)
                )
                errors[rows, j] = values[rows, j] - median
                variances[rows, j] = (high - low) ** 2 / 4
        return errors, variances

    def _judge_runs(
        self, errors: TargetErrors, gap: Array, scatter: Array, count: Array, columns: Array | None
    ) -> Array:
        sd = errors.match_sd(gap, scatter)
        every = np.arange(gap.shape[1]) if columns is None else columns
        score = self.problem.rule.combine(gap / sd, errors.stated_sd(gap) / sd, every)
        return np.where((count[:, every] == 0).any(axis=1), np.inf, score)

    def lightened(self) -> Self:
        """Enough to judge points by, in far less memory."""
        return replace(self, emulator=self.emulator.lightened())

    def inflated(self, factors: Array | float) -> Self:
        return replace(self, inflation=self.inflation * factors)


def block_size(points: Array) -> int:
    """Blocks to share among threads. They depend on the count alone, and so do the results."""
    return min(max(-(-len(points) // 2), 200), 16_384)
