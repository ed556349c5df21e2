"""The verdict on a posterior that waves have found, from their confirming batch."""

import numpy as np

from emulant.arrays import Array
from emulant.calibration import verdict
from emulant.calibration.estimate import JudgedRuns
from emulant.calibration.history_matching.cut import Cut
from emulant.calibration.history_matching.inference import log_likelihood
from emulant.calibration.history_matching.likelihood import Likelihood
from emulant.calibration.history_matching.region import Region
from emulant.calibration.verdict import Check
from emulant.problem.dataset import Dataset
from emulant.sampling.posterior import Posterior

_LEAST_HELD = 0.85  # of noisy outputs, by their 95% error bars
# The mean chance of failing, over the posterior. Between few runs the true share is often treble.
_MOST_FAILING = 0.04


def verify(
    likelihood: Likelihood, region: Region, posterior: Posterior, runs: JudgedRuns, rough: bool
) -> list[Check]:
    if likelihood.cut.stochastic.any():
        checks = [_within_error_bars(likelihood.cut, runs.data.points(runs.confirming))]
    else:
        checks = _by_likelihood(likelihood, region, posterior, runs)
    if rough:
        checks.append(Check(False, "the emulator's error outweighs the data's"))
    if region.edge:
        chance = region.edge.chance(likelihood.split(posterior.points)[0]).mean()
        if chance > _MOST_FAILING:
            checks.append(Check(False, "the edge of the area where runs fail is still unsure"))
    return [*checks, verdict.mixing(posterior)]


def _by_likelihood(
    likelihood: Likelihood, region: Region, posterior: Posterior, runs: JudgedRuns
) -> list[Check]:
    problem = likelihood.cut.problem
    data = runs.data
    nuisance = np.median(likelihood.split(posterior.points)[1], axis=0, keepdims=True)
    variance = likelihood.cut.errors.discrepancy**2

    def log_prior(unit: Array) -> Array:
        return -(problem.space.prior.scores(unit) ** 2).sum(axis=1) / 2

    def emulated(unit: Array) -> Array:
        points = np.hstack([unit, np.repeat(nuisance, len(unit), axis=0)])
        return log_likelihood(likelihood, region, 1.0, points) + log_prior(unit)

    if not runs.confirming.any():
        return [verdict.NO_FRESH_RUNS]
    sound = data.allowed & (data.count > 0).all(axis=1)
    real = np.full(len(data), -np.inf)
    real[sound] = problem.log_likelihood(data.mean[sound], nuisance, variance)
    real[sound] += log_prior(data.x[sound])
    draws = emulated(likelihood.split(posterior.points)[0])
    fresh = runs.confirming
    there = emulated(data.x[fresh])
    best = np.argmax(real)
    dimension = problem.space.dimension
    if not np.isfinite(there).any() or not np.isfinite(real[fresh]).any():
        return [verdict.NO_FRESH_RUNS]
    # Unsure emulators, and hard limits, put the two densities on different levels.
    real = real - (real[fresh].max() - there.max())
    return [
        verdict.agreement(real[fresh], there, draws, dimension),
        verdict.no_better_run(real[best], draws, dimension),
    ]


def _within_error_bars(cut: Cut, fresh: Dataset) -> Check:
    """A noisy run has no likelihood of its own, so its outputs are compared."""
    fresh = fresh.points(fresh.usable)
    if len(fresh) < verdict.FEWEST_FRESH:
        return verdict.NO_FRESH_RUNS
    terms = cut.terms(fresh.x)
    errors = cut.on_scale(fresh.mean) - (cut.working.value - terms.gap)
    sds = np.sqrt(terms.emulator_sd**2 + terms.scatter / np.maximum(fresh.count, 1))
    held = np.mean((np.abs(errors) <= 1.96 * sds + 1e-9 * cut.working.width)[fresh.count > 0])
    finding = f"the emulator's 95% error bars held {held:.0%} of the outputs"
    return Check(bool(held >= _LEAST_HELD), f"{finding} at {len(fresh)} fresh points")
