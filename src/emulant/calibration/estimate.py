"""What any method of calibration finds. The result and the report know no more than this."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from emulant.arrays import Array, Rng, generator
from emulant.calibration import constants
from emulant.calibration.evidence import Evidence
from emulant.calibration.predictive import Misfit
from emulant.calibration.problem import Problem
from emulant.calibration.verdict import Check
from emulant.codec import stored
from emulant.emulators.multi_output import MultiOutput
from emulant.errors import notify
from emulant.problem.dataset import Dataset
from emulant.problem.runs import CALIBRATE, CONFIRM, Run, inputs_at, output_column
from emulant.problem.space import Space
from emulant.problem.targets import TargetErrors
from emulant.problem.times import position
from emulant.sampling.posterior import Posterior
from emulant.study.context import Measurement

CONFIRMING = -1  # in place of a wave's number, for a point of a confirming batch
BAND_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
SOURCES = ("observation", "discrepancy", "scatter", "emulator")
REDUCTIONS = (0.5, 0.9, 1.0)
# For each output: its name, a verdict, cross-validated predictions, and their errors in sds.
HeldOut = Iterator[tuple[str, str, Array, Array]]


@stored("Wave")
class Wave:
    """What one wave left. Wave 0 is the runs that were there before the first."""

    number: int
    volume: float  # the region's share of the box; 0 if it is empty, and NaN if not measured
    volume_error: float
    expected_yield: float = np.nan  # the share of the region that matches, by the emulators
    widened: tuple[str, ...] = ()
    held_back: tuple[str, ...] = ()
    mixed: bool = True  # whether the sampler's islands agreed


@stored("SelfCheck")
class SelfCheck:
    runs: int
    coverage: Array  # of each parameter's 95% intervals, after any widening
    first_coverage: float  # of them all, before
    power: float  # to which the likelihood is raised
    passed: bool


@stored("Checked")
class PosteriorDiagnostics:
    """A posterior in the unit cube, with all that has been done to test it."""

    posterior: Posterior
    checks: tuple[Check, ...]
    self_check: SelfCheck | None
    bands: Array  # (quantiles, targets), of the posterior predictive distribution
    misfits: tuple[Misfit, ...]


@stored("Foretold")
class Foretold:
    """The predictions of the held-out data."""

    bands: Array  # (quantiles, values)
    crps: Array


@stored("JudgedRuns")
class JudgedRuns:
    """The runs that were used. Arrays are by their points."""

    data: Dataset
    wave_of: Array  # where each was first run
    implausibility: Array
    matching: Array
    confirming: Array  # whether it was drawn afresh from the final answer
    matches: pd.DataFrame


@dataclass(frozen=True)
class Estimate(ABC):
    """Points are in the unit cube. A posterior's have any estimated errors after the parameters."""

    problem: Problem
    runs: JudgedRuns
    waves: tuple[Wave, ...]
    stopped: str
    evidence: Evidence | None = field(default=None, kw_only=True)
    foretold: Foretold | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def checked(self) -> PosteriorDiagnostics | None:
        """None if nothing fits."""

    @property
    @abstractmethod
    def emulator(self) -> MultiOutput: ...

    @property
    @abstractmethod
    def next_points(self) -> Array: ...

    @abstractmethod
    def draw(self, count: int, rng: Rng) -> Array:
        """From the posterior, which exists."""

    @abstractmethod
    def draw_data(self, points: Array, rng: Rng) -> Array:
        """A data set at each of the posterior's points."""

    @abstractmethod
    def implausibility(self, unit: Array) -> Array: ...

    @abstractmethod
    def plausible(self, unit: Array) -> Array: ...

    @abstractmethod
    def sample(self, count: int, seed: int) -> Array:
        """Uniform in the region; none if it is empty."""

    @abstractmethod
    def variance_shares(self) -> Array:
        """(targets, sources): how each target's variance divides."""

    def posterior_error(self) -> float:
        """How far the emulator's errors shift the posterior along any axis, in its sds.

        Errors with a share s of the data's variance, and correlated as the data's are, give √s.
        """
        return float(np.sqrt(np.nan_to_num(self.variance_shares()[:, -1]).mean()))

    @abstractmethod
    def describe(self) -> list[str]:
        """Sentences of the answer that only this method has."""

    @abstractmethod
    def methods(self) -> str:
        """A paragraph for a paper."""

    @abstractmethod
    def remedy(self) -> str:
        """What to do if the posterior is not verified."""

    def facts(self) -> dict[str, object]:
        """Entries of the summary that only this method has."""
        return {}

    def log_densities(self, points: Array) -> Array | None:
        """(points, targets): each value's term in the likelihood, under its observation model.

        NaN for a value that plays no part. None if the method's likelihood has no such terms.
        """
        return None

    def held_out(self) -> HeldOut | None:
        """None if the emulator's own validation serves."""
        return None

    def emulator_of(self, target: int) -> tuple[str, str]:
        """Its form, and a verdict on it."""
        return "joint", "valid" if self.verified else "not verified"

    def match_ends(self) -> Array:
        """(2, targets): the least and the greatest outputs that match."""
        errors = self.errors
        sds = np.array([-errors.match_sd(1, 0.0), errors.match_sd(-1, 0.0)])
        return errors.value + errors.cutoff * sds

    @property
    def errors(self) -> TargetErrors:
        return self.problem.targets.errors(self.problem.rule.cutoff)

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def data(self) -> Dataset:
        return self.runs.data

    @property
    def verified(self) -> bool:
        return bool(self.checked and all(check.passed for check in self.checked.checks))

    @property
    def doubtful(self) -> bool:
        return bool(self.checked and (self.checked.misfits or not self.verified))

    @functools.cached_property
    def uniform(self) -> Array:
        return self.sample(2 * constants.EXPORTED, self.problem.seed)

    @property
    def nearest(self) -> Array:
        """Points of the region, or the nearest misses if it is empty."""
        return self.uniform

    def draw_posterior(self, count: int, seed: int) -> Array:
        if self.checked is None or count == 0:
            return np.empty((0, self.problem.inferred.dimension))
        points = self.checked.posterior.points
        rng = generator(seed, "posterior")
        if self.problem.likelihood_lost:
            stored = f"{len(points):,} stored draws"
            notify(f"A log_likelihood is not stored, so these are from {stored}.")
            return rng.choice(points, count, replace=count > len(points))
        return self.draw(count, rng)

    @property
    def posterior_table(self) -> pd.DataFrame:
        unit = self.checked.posterior.points if self.checked else self.draw_posterior(0, 0)
        return self.problem.inferred.table(unit)

    def further_posterior(self, count: int) -> pd.DataFrame:
        """In blocks that double, each with its own seed, so that more keep the first."""
        blocks = [self.draw_posterior(0, 0)]
        size = 3 * constants.EXPORTED
        while sum(map(len, blocks)) < count and not self.problem.likelihood_lost:
            seed = generator(self.problem.seed, "further", len(blocks)).integers(2**31)
            blocks.append(self.draw_posterior(size, int(seed)))
            size = constants.EXPORTED + sum(map(len, blocks))
        return self.problem.inferred.table(np.vstack(blocks))

    @property
    def observed(self) -> dict[str, float]:
        """Totals over periods, and limits, are not values of an output."""
        targets = self.problem.targets
        plain = [not each.summed for each in self.data.outputs for _ in each.columns]
        first = np.isin(targets.names, targets.required) & (targets.sides == 0)
        seen = first & plain & ~targets.hard if self.problem.has_data else []
        return {self.data.names[j]: float(targets.value[j]) for j in np.flatnonzero(seen)}

    @property
    def measurements(self) -> list[Measurement]:
        problem, errors = self.problem, self.errors
        if not (problem.has_data and problem.realisation and self.data.scattered):
            return []
        targets = problem.targets
        sds = np.hypot(errors.width * targets.measured, errors.discrepancy)
        series = [each.name for each in targets.outputs for _ in each.columns]
        sources = [parts for each in targets.outputs for parts in each.sources]
        times = [position(t) for each in targets.outputs for t in each.times or [0]]
        measured = ~targets.hard & (targets.sides == 0)
        order = [j for j in np.argsort(times, kind="stable") if measured[j]]
        return [Measurement(series[j], sources[j], targets.value[j], sds[j]) for j in order]

    @property
    def confirmed_yield(self) -> float | None:
        matching = self.runs.matching[self.runs.confirming]
        return float(matching.mean()) if len(matching) else None


def judge_runs(
    problem: Problem, runs: Sequence[Run], data: Dataset, real: Array, confirming: Sequence[int]
) -> JudgedRuns:
    """`real` is each point's implausibility by its own runs, and `confirming` lists points."""
    first = {run.point: run for run in runs[::-1]}
    waves = np.array([_wave_of(first[point]) for point in data.ids.tolist()])
    matching = (real <= problem.rule.cutoff) & data.allowed
    order = np.flatnonzero(matching)[np.argsort(real[matching], kind="stable")]
    ids = data.ids[order].tolist()
    inputs = pd.DataFrame(inputs_at(runs, ids), columns=list(problem.space.names))
    head = pd.DataFrame({"point": data.ids[order], "wave": [first[point].wave for point in ids]})
    means = pd.DataFrame(data.mean[order], columns=[output_column(n, inputs) for n in data.names])
    tail = {"replicates": data.count[order].min(axis=1).astype(int), "implausibility": real[order]}
    matches = pd.concat([head, inputs, means, pd.DataFrame(tail)], axis=1)
    return JudgedRuns(data, waves, real, matching, np.isin(data.ids, confirming), matches)


def _wave_of(run: Run) -> int:
    """Runs of other jobs count as wave 0."""
    return {CALIBRATE: run.wave, CONFIRM: CONFIRMING}.get(run.job, 0)
