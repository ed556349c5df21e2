"""What the rounds found. In so many dimensions there is no region to measure or to fill."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.calibration import verdict
from emulant.calibration.constants import MAX_PARAMETERS, PREDICTIVE_DRAWS
from emulant.calibration.estimate import (
    BAND_QUANTILES,
    Estimate,
    HeldOut,
    PosteriorDiagnostics,
    Wave,
    judge_runs,
)
from emulant.calibration.evidence import log_evidence
from emulant.calibration.likelihood import constants
from emulant.calibration.likelihood.estimate import (
    joint_emulator,
    run_implausibility,
    variance_shares,
)
from emulant.calibration.likelihood.fits import fits_of
from emulant.calibration.likelihood.informed.density import Density
from emulant.calibration.predictive import find_misfits
from emulant.codec import stored
from emulant.emulators.multi_output import MultiOutput
from emulant.errors import InputError
from emulant.problem.dataset import dataset_of
from emulant.problem.runs import CALIBRATE, Run
from emulant.sampling.constants import FORGOTTEN
from emulant.sampling.informed import Chains, laplace
from emulant.sampling.posterior import Posterior, Sampler


@stored("InformedEstimate")
class InformedEstimate(Estimate):
    tested: PosteriorDiagnostics
    density: Density
    ends: Array  # the last point of each chain
    directions: int  # in which the data outweigh the prior

    @property
    def checked(self) -> PosteriorDiagnostics:
        return self.tested

    @functools.cached_property
    def emulator(self) -> MultiOutput:
        return joint_emulator(self.problem, self.data, self.density.trained_on, self._error_sds)

    @property
    def next_points(self) -> Array:
        return self.space.prior.unit(self.ends[:, : self.space.dimension])

    @property
    def uniform(self) -> Array:
        return np.empty((0, self.space.dimension))

    def draw(self, count: int, rng: Rng) -> Array:
        points = self.tested.posterior.points
        if count > len(points):
            points = _in_the_cube(self.density, draws_from(self.density, self.ends, count, rng))
        return rng.permutation(points)[:count]

    def draw_data(self, points: Array, rng: Rng) -> Array:
        return _draw_data(self.density, points, rng)

    def log_densities(self, points: Array) -> Array:
        problem = self.problem
        targets = self.problem.targets
        outputs = self.density.outputs(problem.inferred.prior.scores(points))
        variance = targets.usual_errors.discrepancy**2 + self._error_sds**2
        return targets.log_density(outputs, points[:, self.space.dimension :], variance)

    def implausibility(self, unit: Array) -> Array:
        """By the worst target, with the emulator's error allowed for."""
        errors = self.errors
        outputs = self.density.outputs(self.space.prior.scores(unit))
        gaps = errors.value - outputs
        z = gaps / errors.match_sd(gaps, self._error_sds**2)
        found = self.problem.rule.combine(z, np.ones_like(z), np.arange(z.shape[1]))
        return np.where(self.space.violation(unit) <= 0, found, np.inf)

    def plausible(self, unit: Array) -> Array:
        return self.implausibility(unit) <= self.problem.rule.cutoff

    def sample(self, count: int, seed: int) -> Array:
        fact = f"With over {MAX_PARAMETERS} parameters no region is made"
        raise InputError(f"{fact}. Use posterior(n).")

    def variance_shares(self) -> Array:
        return variance_shares(self.errors, self._error_sds)

    def held_out(self) -> HeldOut:
        regression = self.density.regression
        count = len(self.ends)
        values = self.data.values[np.searchsorted(self.data.run, self.density.trained_on[:count])]
        errors = regression.held_out[:count]
        z = errors / (np.linalg.norm(self.density.error_axes, axis=0) + 1e-300)
        predicted = regression.links.inverse(regression.links.forward(values) - errors)
        word = self.emulator_of(0)[1]
        return ((name, word, predicted[:, j], z[:, j]) for j, name in enumerate(self.data.names))

    @functools.cached_property
    def _error_sds(self) -> Array:
        slope = self.density.regression.links.slope(self.problem.targets.value)
        return np.linalg.norm(self.density.error_axes, axis=0) / slope

    def describe(self) -> list[str]:
        return [
            f"The data outweigh the prior in {self.directions} of {self.space.dimension:,} "
            "directions. With so many parameters no search is made for a distant second fit."
        ]

    def remedy(self) -> str:
        if self.tested.checks[0].passed:
            return "compare another seed's answer; more runs would not help the sampler"
        runs = len(self.data.run)
        return f"try about {runs:,} more runs, with a budget of {2 * runs:,}; every run is reused"

    def methods(self) -> str:
        return (
            "Runs were made in rounds, each at draws from the posterior under one Gaussian process "
            "with linear, quadratic and smooth parts, whose leave-one-out errors were integrated "
            "out. Draws were by Hamiltonian Monte Carlo, scaled to the likelihood-informed "
            f"directions. By fresh runs the last was {'' if self.verified else 'not '}verified."
        )


def draws_from(density: Density, starts: Array, count: int, rng: Rng) -> Posterior:
    """A set of draws is kept each time that the chains have forgotten the last, or are given up."""
    chains = Chains.starting(density, starts[np.arange(constants.FINAL_CHAINS) % len(starts)])
    chains.warm_up(constants.WARM_STAGES, constants.WARM_PATHS, rng)
    kept = list[Array]()
    settled = True
    while len(kept) * len(chains.points) < count:
        before = chains.points.copy()
        for _ in range(constants.MOST_PATHS):
            chains.advance(rng)
            if _memory(before, chains.points) < FORGOTTEN:
                break
        else:
            settled = False
        kept.append(chains.points.copy())
    return Posterior(np.vstack(kept)[:count], Sampler.HAMILTONIAN, np.nan, settled)


def _memory(before: Array, after: Array) -> float:
    """The largest correlation, less what chance gives to the largest of so many."""
    a, b = ((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300) for x in (before, after))
    return float((a * b).mean(axis=0).max() - np.sqrt(2 * np.log(a.shape[1]) / len(a)))


def _in_the_cube(density: Density, posterior: Posterior) -> Array:
    space = density.problem.inferred
    return space.prior.unit(posterior.points[:, : space.dimension])


def _draw_data(density: Density, points: Array, rng: Rng) -> Array:
    problem = density.problem
    errors = rng.standard_normal((len(points), len(density.error_axes)))
    outputs = density.outputs(np.hstack([problem.inferred.prior.scores(points), errors]))
    return problem.with_errors(outputs, points, problem.targets.usual_errors.discrepancy, rng)


def conclude(
    density: Density,
    drawn: Posterior,
    runs: Sequence[Run],
    fresh: Sequence[int],
    errors: Array,
    check: verdict.Check,
    stopped: str,
    rng: Rng,
) -> InformedEstimate:
    problem = replace(density.problem, shows_region=False)
    ends = drawn.points[-constants.FINAL_CHAINS :]
    posterior = replace(drawn, points=_in_the_cube(density, drawn))
    sets = _draw_data(density, posterior.points[:PREDICTIVE_DRAWS], rng)
    misfits = find_misfits(problem, sets, np.arange(sets.shape[1]), problem.targets.steady)
    bands = np.quantile(sets, BAND_QUANTILES, axis=0)
    checked = PosteriorDiagnostics(
        posterior, (check, verdict.mixing(posterior)), None, bands, misfits
    )
    data = dataset_of(runs, problem.space, problem.targets.outputs)
    real = run_implausibility(problem, fits_of(problem, runs), data)
    judged = judge_runs(problem, runs, data, real, [runs[number - 1].point for number in fresh])
    numbers = sorted({run.wave for run in runs if run.job == CALIBRATE}) or [0]
    waves = tuple(Wave(each, np.nan, np.nan) for each in numbers)
    size = problem.space.dimension
    directions = int(np.sum(np.linalg.eigvalsh(density.information(ends[0])[:size, :size]) > 1))
    found = InformedEstimate(problem, judged, waves, stopped, checked, density, ends, directions)
    fitted, draws = np.array_split(drawn.points, 2)
    near = laplace(density, fitted, rng)
    return replace(found, evidence=log_evidence(problem.space, density, draws, near, errors, rng))
