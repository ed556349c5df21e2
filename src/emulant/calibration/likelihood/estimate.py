"""What the likelihood method found. Its region is the bulk of its posterior."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from emulant.arrays import Array, Rng, generator, one_blas_thread
from emulant.calibration import verdict
from emulant.calibration.bulk_estimate import BulkEstimate, region_of, with_volume
from emulant.calibration.constants import PREDICTIVE_DRAWS
from emulant.calibration.estimate import (
    BAND_QUANTILES,
    PosteriorDiagnostics,
    SelfCheck,
    judge_runs,
)
from emulant.calibration.evidence import Evidence, log_evidence
from emulant.calibration.likelihood.fits import Fits
from emulant.calibration.likelihood.rounds import Round
from emulant.calibration.likelihood.searches import search_cost, usual_searches
from emulant.calibration.likelihood.surrogate import (
    Surrogate,
    fit_surrogate,
    fresh_points,
    more_draws,
)
from emulant.calibration.predictive import find_misfits
from emulant.calibration.problem import Problem
from emulant.codec import stored
from emulant.emulators.fitting import boxed_inputs
from emulant.emulators.joint import fit_joint
from emulant.emulators.multi_output import MultiOutput
from emulant.errors import InputError
from emulant.problem.dataset import Dataset, dataset_of
from emulant.problem.joint_prior import JointPrior
from emulant.problem.runs import Run
from emulant.problem.targets import TargetErrors
from emulant.sampling.bulk import bulk_of
from emulant.sampling.mixture import fit_mixture
from emulant.sampling.posterior import Posterior, Sampler


@stored("LocalEstimate")
class LocalEstimate(BulkEstimate):
    surrogate: Surrogate
    round_size: int
    # By the fresh runs at the posterior's draws: the emulator's usual error in each output, and the
    # sd of the weights that would correct the draws. The second is None if under two worked.
    output_errors: Array
    weight_sd: float | None

    @functools.cached_property
    def emulator(self) -> MultiOutput:
        """Of the same runs as the surrogate, which has no error bars and cannot be saved."""
        surrogate = self.surrogate
        return joint_emulator(
            self.problem, self.data, surrogate.trained_on, surrogate.emulator.errors
        )

    @property
    def next_points(self) -> Array:
        space = self.problem.space
        rng = generator(self.problem.seed, "next")
        points = fresh_points(self.surrogate, self._scores.points, self.round_size, rng)
        return space.prior.unit(points[:, : space.dimension])

    @functools.cached_property
    def _scores(self) -> Posterior:
        posterior = self.tested.posterior
        return replace(posterior, points=self.problem.inferred.prior.scores(posterior.points))

    def draw(self, count: int, rng: Rng) -> Array:
        return self.problem.inferred.prior.unit(
            more_draws(self.surrogate, self._scores, count, rng)
        )

    def draw_data(self, points: Array, rng: Rng) -> Array:
        return _draw_data(self.surrogate, points, rng)

    def log_densities(self, points: Array) -> Array:
        problem = self.problem
        targets = self.problem.targets
        outputs = self.surrogate.outputs(problem.inferred.prior.scores(points))
        nuisance = points[:, problem.space.dimension :]
        return targets.log_density(outputs, nuisance, targets.usual_errors.discrepancy**2)

    def allows(self, unit: Array) -> Array:
        failure = self.surrogate.failure
        return super().allows(unit) & (failure.chance(unit) < 0.5 if failure else True)

    def variance_shares(self) -> Array:
        return variance_shares(self.errors, self.output_errors)

    def posterior_error(self) -> float:
        """As if all of the weights' variance went to shift or widen it, alike along each axis."""
        if self.weight_sd is None:
            return super().posterior_error()
        return self.weight_sd / math.sqrt(2 * self.space.dimension)

    def describe(self) -> list[str]:
        return []

    def runs_wanted(self) -> int:
        size = self.problem.space.dimension
        runs = len(self.data.run)
        return max(usual_searches(size) // 2 * search_cost(size) + 3 * self.round_size, runs // 2)

    def methods(self) -> str:
        return (
            "Independent trust-region searches from points of the prior found the best fits on "
            "real runs. The outputs were emulated round those by one Gaussian process with a "
            "linear trend, and the posterior under its mean was drawn by sequential Monte Carlo. "
            "Fresh runs at and beyond the draws tested each such posterior, and trained the next. "
            f"The last was {'' if self.verified else 'not '}verified."
        )


def variance_shares(errors: TargetErrors, emulator_sds: Array) -> Array:
    """A deterministic simulator has no scatter."""
    parts = np.column_stack([errors.width, errors.discrepancy, 0 * emulator_sds, emulator_sds])
    return parts**2 / np.sum(parts**2, axis=1, keepdims=True)


def joint_emulator(problem: Problem, data: Dataset, runs: Array, errors: Array) -> MultiOutput:
    """Of the runs with these numbers, for outputs that have been emulated with these errors."""
    columns, data, box = boxed_inputs(problem.space, data.runs(np.isin(data.run, runs)))
    resolution = errors + 1e-6 * np.ptp(data.values, axis=0) + 1e-100
    kernel = problem.options.kernel or "squared_exponential"
    with one_blas_thread():
        joint = fit_joint(data, resolution, np.ones(len(data)), (kernel,))
    return MultiOutput(columns, problem.options, data, (), box, joint)


def conclude(
    problem: Problem,
    runs: Sequence[Run],
    fits: Fits,
    last: Round | None,
    checks: Sequence[verdict.Check],
    stopped: str,
    round_size: int,
) -> LocalEstimate:
    if last is None or last.posterior is None:
        fact = "The emulator finds no likelihood round the best runs"
        raise InputError(f"{fact}. Raise the budget; every run is reused.")
    space = problem.space
    rng = generator(problem.seed, "conclude")
    posterior = replace(last.posterior, points=problem.inferred.prior.unit(last.posterior.points))
    drawn = _draw_data(last.surrogate, posterior.points[:PREDICTIVE_DRAWS], rng)
    misfits = find_misfits(problem, drawn, np.arange(drawn.shape[1]), problem.targets.steady)
    self_check = _coverage(last, all(check.passed for check in checks))
    bands = np.quantile(drawn, BAND_QUANTILES, axis=0)
    checked = PosteriorDiagnostics(posterior, tuple(checks), self_check, bands, misfits)
    bulk = region_of(posterior.points[:, : space.dimension], rng)
    data = dataset_of(runs, space, problem.targets.outputs)
    real = run_implausibility(problem, fits, data)
    confirming = [runs[number - 1].point for number in last.runs]
    judged = judge_runs(problem, runs, data, real, confirming)
    problem = replace(problem, shows_region=False)
    errors = _fresh_errors(last, fits)
    found = LocalEstimate(
        problem, judged, (), stopped, checked, bulk, last.surrogate, round_size, *errors
    )
    found = with_volume(found, runs, rng)
    return found if problem.likelihood_lost else replace(found, evidence=_evidence(last, rng))


def _fresh_errors(last: Round, fits: Fits) -> tuple[Array, float | None]:
    """The training runs' own errors are a last resort: poor runs make them many times too large."""
    errors = last.errors[last.at_draws]
    worked = np.flatnonzero(last.at_draws & np.isfinite(last.errors))
    if len(worked) < 2:
        return last.surrogate.emulator.errors, None
    real = fits.outputs[np.isin(fits.run, last.runs)][worked]
    misses = real - last.surrogate.outputs(last.points[worked])
    weights = len(errors) * special.softmax(errors)
    return np.sqrt(np.mean(misses**2, axis=0)), float(weights.std(ddof=1))


def _evidence(last: Round, rng: Rng) -> Evidence:
    assert last.posterior
    fitted, draws = np.array_split(last.posterior.points, 2)
    surrogate = last.surrogate
    errors = last.errors[last.at_draws]
    near = fit_mixture(fitted, rng)
    return log_evidence(surrogate.problem.space, surrogate.log_density, draws, near, errors, rng)


def _draw_data(surrogate: Surrogate, points: Array, rng: Rng) -> Array:
    problem = surrogate.problem
    outputs = surrogate.outputs(problem.inferred.prior.scores(points))
    return problem.with_errors(outputs, points, problem.targets.usual_errors.discrepancy, rng)


def run_implausibility(problem: Problem, fits: Fits, data: Dataset) -> Array:
    """By the data's points."""
    found = np.full(len(data), np.inf)
    row = dict(zip(data.run, data.point, strict=True))
    found[[row[run] for run in fits.run]] = _implausibility(problem, fits)
    return found


def _implausibility(problem: Problem, fits: Fits) -> Array:
    """A run matches if it is within the posterior's depth of the best, and misses no target."""
    lost = fits.density.max() - fits.density
    found = problem.rule.cutoff * np.sqrt(lost / verdict.depth(problem.space.dimension, 0.0027))
    if problem.user_likelihood:
        return found
    targets = problem.targets
    near = np.isfinite(found)
    nuisance = JointPrior(problem.estimated).unit(fits.nuisance[near])
    z = targets.scores(fits.outputs[near], nuisance, targets.usual_errors.discrepancy**2)
    misses = problem.rule.combine(z, np.ones_like(z), np.arange(len(targets)))
    found[near] = np.maximum(found[near], misses)
    return found


def _coverage(last: Round, passed: bool) -> SelfCheck:
    """What the 95% intervals hold of the posterior, once fresh runs have reweighted its draws."""
    assert last.posterior
    at_draws = last.at_draws
    points = last.points[: len(at_draws)][at_draws]
    errors = last.errors[at_draws]
    coverage = np.full(points.shape[1], np.nan)
    if np.isfinite(errors).any():
        low, high = np.quantile(last.posterior.points, [0.025, 0.975], axis=0)
        coverage = special.softmax(errors) @ ((low <= points) & (points <= high))
    return SelfCheck(len(points), coverage, float(coverage.mean()), 1.0, passed)


def from_draws(problem: Problem, runs: Sequence[Run], draws: pd.DataFrame | None) -> LocalEstimate:
    """An earlier release's posterior under a log likelihood, which was not stored with it."""
    if draws is None:
        raise InputError("Its log_likelihood is not stored.")
    space = problem.space
    rng = generator(problem.seed, "carried")
    unit = space.unit(draws)
    data = dataset_of(runs, space, problem.targets.outputs)
    x = data.x[data.point].clip(0, 1)
    nuisance = np.empty((len(data.run), 0))
    density = np.where(data.failed, -np.inf, -bulk_of(unit, 0, rng).beyond(x))
    fits = Fits(data.run, space.prior.scores(x), data.values, nuisance, density)
    posterior = Posterior(space.prior.scores(unit), Sampler.TEMPERING, np.nan)
    last = Round(fit_surrogate(problem, fits), posterior, np.empty(0), unit[:0])
    checks = [verdict.Check(False, "these draws are an earlier release's, which made no such test")]
    stopped = "an earlier release had finished it"
    return conclude(problem, runs, fits, last, checks, stopped, problem.points)
