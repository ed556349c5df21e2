"""What the synthetic method found."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.calibration import verdict
from emulant.calibration.bulk_estimate import BulkEstimate, region_of, with_volume
from emulant.calibration.constants import EXPORTED, PREDICTIVE_DRAWS
from emulant.calibration.estimate import BAND_QUANTILES, PosteriorDiagnostics, judge_runs
from emulant.calibration.predictive import find_misfits
from emulant.calibration.synthetic import checks, constants
from emulant.calibration.synthetic.aim import Aim
from emulant.calibration.synthetic.learnt import Learnt, draw, with_means, with_outputs
from emulant.calibration.synthetic.outputs import Outputs
from emulant.calibration.synthetic.trials import with_errors
from emulant.codec import stored
from emulant.emulators.fitting import boxed_inputs
from emulant.emulators.joint import fit_joint
from emulant.emulators.multi_output import MultiOutput
from emulant.errors import InputError, listing
from emulant.problem.dataset import Dataset, dataset_of
from emulant.problem.runs import Run

_MOST_EMULATED = 1_000  # runs, since a process takes the cube of their number


@stored("LearntEstimate")
class LearntEstimate(BulkEstimate):
    learnt: Learnt
    cloud: Array  # scores, where another round would run

    @property
    def outputs(self) -> Outputs:
        assert self.learnt.outputs
        return self.learnt.outputs

    @property
    def power(self) -> float:
        return self.tested.self_check.power if self.tested.self_check else 1.0

    @functools.cached_property
    def emulator(self) -> MultiOutput:
        """Of the same runs as the likelihood, whose regressions have no error bars."""
        rows = np.isin(self.data.run, self.learnt.trained_on[-_MOST_EMULATED:])
        training = self.data.runs(rows & np.isfinite(self.data.values).all(axis=1))
        columns, data, box = boxed_inputs(self.problem.space, training)
        resolution = 1e-3 * np.sqrt(self.outputs.variance) + 1e-100
        with one_blas_thread():
            joint = fit_joint(data, resolution, np.ones(len(data)), ("matern52",))
        return MultiOutput(columns, self.problem.options, data, (), box, joint)

    @property
    def next_points(self) -> Array:
        space = self.problem.space
        return space.prior.unit(self.cloud[:, : space.dimension])

    def draw(self, count: int, rng: Rng) -> Array:
        drawn = self.tested.posterior.points
        if count > len(drawn) and (more := draw(self.learnt, self.power, count, rng, final=True)):
            return self.problem.inferred.prior.unit(more.points)
        return rng.choice(drawn, count, replace=count > len(drawn))

    def draw_data(self, points: Array, rng: Rng) -> Array:
        return _draw_data(self.learnt, self.problem.inferred.prior.scores(points), rng)

    def variance_shares(self) -> Array:
        errors, outputs = self.errors, self.outputs
        stated = (errors.width * ~self.problem.targets.errorless) ** 2, errors.discrepancy**2
        scatter = outputs.variance * self.problem.realisation
        parts = np.column_stack([*stated, scatter, outputs.error_variance]) + 1e-300
        return parts / parts.sum(axis=1, keepdims=True)

    def match_ends(self) -> Array:
        errors = self.errors
        noise = _noise(self.learnt) / self.outputs.links.slope(errors.value)
        sds = np.array([-errors.match_sd(1, noise**2), errors.match_sd(-1, noise**2)])
        return errors.value + errors.cutoff * sds

    def facts(self) -> dict[str, object]:
        return super().facts() | {"two_modes": self.learnt.two_modes}

    def describe(self) -> list[str]:
        learnt = self.learnt
        lines = []
        if learnt.summaries.features and not learnt.means:
            lines.append(
                f"The posterior rests on {self._summary_count} summaries of the data, and is wider "
                "than the exact one by whatever they miss."
            )
        if learnt.levels_only and not learnt.means:
            lines.append(
                "The data's noise is unlike the runs', so only their levels and trends are used."
            )
        if len(learnt.strange) and not learnt.means:
            names = listing((self.data.names[j] for j in learnt.strange), 5)
            lines.append(f"No run comes near {names}, so the posterior leaves those values out.")
        if self.power < 1:
            widened = f"The posterior has been widened {self.power**-0.5:.1f}-fold"
            lines.append(f"{widened}, since with fresh runs as data it was too sure.")
        if learnt.two_modes:
            lines.append(
                f"Runs fall in two modes (seen in {listing(learnt.two_modes, 3)}). The likelihood "
                "is that among runs in the data's mode, times the chance of that mode."
            )
        return lines

    def runs_wanted(self) -> int:
        runs = len(self.data.run)
        return max(runs, 2 * checks.fewest_near(self.problem) - runs)

    def methods(self) -> str:
        likelihood = (
            f"The likelihood was synthetic (Wood 2010), on {self._summary_count} summaries whose "
            "location, scale and dependence were regressed on the parameters."
        )
        if self.learnt.means:
            likelihood = (
                "The simulator's mean was regressed on the parameters, and posteriors under "
                f"{constants.EMULATOR_DRAWS} bootstrap refits were pooled."
            )
        return (
            "Single runs were made in rounds, each at draws from the last tempered posterior. "
            f"{likelihood} Draws were by sequential Monte Carlo. With the last round's runs as "
            f"data, the posterior was {'' if self.verified else 'not '}verified."
        )

    @property
    def _summary_count(self) -> int:
        return len(self.learnt.density.cells) if self.learnt.density else 0


def conclude(aim: Aim, runs: Sequence[Run], fresh: Array, stopped: str, rng: Rng) -> LearntEstimate:
    """`fresh` numbers the runs that were drawn from a posterior of this very study."""
    problem = aim.learnt.problem
    size = aim.learnt.problem.space.dimension
    if aim.trials.complete.sum() < verdict.FEWEST_FRESH:
        raise InputError(
            f"Fewer than {verdict.FEWEST_FRESH} runs have given the targets' outputs, which is too "
            "few to learn from. Add runs, or narrow the ranges to where the simulator works."
        )
    learnt = with_outputs(aim.learnt, aim.trials, rng)
    found, self_check = checks.by_fresh_runs(aim, fresh, rng)
    if not problem.realisation:
        learnt = with_means(learnt, rng)
    posterior = draw(learnt, self_check.power if self_check else 1.0, EXPORTED, rng, final=True)
    if posterior is None:
        raise InputError("No point near the runs is possible. Check the targets and the ranges.")
    draws = posterior.points
    found.append(checks.surrounded(aim, draws, rng))
    if problem.realisation:  # For a mean, the runs' noise is part of the posterior.
        found.append(checks.settled(aim, draws, rng))
    found.append(verdict.mixing(posterior))
    assert learnt.outputs
    drawn = _draw_data(learnt, draws[:PREDICTIVE_DRAWS], rng)
    misfits = find_misfits(problem, drawn, np.arange(drawn.shape[1]), learnt.outputs.links.forward)
    posterior = replace(posterior, points=problem.inferred.prior.unit(draws))
    bands = np.quantile(drawn, BAND_QUANTILES, axis=0)
    checked = PosteriorDiagnostics(posterior, tuple(found), self_check, bands, misfits)
    data = dataset_of(runs, problem.space, problem.targets.outputs)
    confirming = [runs[number - 1].point for number in fresh]
    judged = judge_runs(problem, runs, data, _implausibility(learnt, data, draws), confirming)
    bulk = region_of(posterior.points[:, :size], rng)
    problem = replace(problem, shows_region=False)
    cloud = aim.cloud[: max(len(fresh), 20)]
    estimate = LearntEstimate(problem, judged, (), stopped, checked, bulk, learnt, cloud)
    return with_volume(estimate, runs, rng)


def _draw_data(learnt: Learnt, points: Array, rng: Rng) -> Array:
    problem, outputs = learnt.problem, learnt.outputs
    assert outputs
    x = problem.space.prior.features(points[:, : problem.space.dimension])
    values = outputs.draw(x, rng) if problem.realisation else outputs(x)
    return with_errors(problem, points, values, rng)


def _noise(learnt: Learnt) -> Array:
    """The sd between a run and the data, under the links, if they differ only from time to time.

    What moves a whole series is no noise: by that, a run of ten times the size would match.
    """
    assert learnt.outputs
    residuals = learnt.outputs.residuals
    series = learnt.problem.targets.series
    noise = np.sqrt(2) * residuals.std(axis=0)
    for each in np.unique(series):
        if len(own := np.flatnonzero(series == each)) > 2:
            jumps = np.gradient(residuals[:, own], axis=1).std(axis=0)
            noise[own] = np.minimum(noise[own], 2 * jumps)
    return noise * ~learnt.problem.targets.hard


def _implausibility(learnt: Learnt, data: Dataset, draws: Array) -> Array:
    """Of each point's mean, by its worst value, or by the worst mean miss of a series."""
    assert learnt.outputs
    problem = learnt.problem
    links = learnt.outputs.links
    targets = problem.targets
    complete = (data.count > 0).all(axis=1)
    nuisance = problem.inferred.prior.unit(np.median(draws, axis=0, keepdims=True))
    fitted = targets.fixed_at(nuisance[:, problem.space.dimension :])
    errors = fitted.errors(problem.rule.cutoff)
    slope = links.slope(targets.value)
    gaps = (links.forward(targets.value) - links.forward(data.mean[complete])) / slope
    gaps = np.where(targets.hard, targets.value - data.mean[complete], gaps)
    z = gaps / errors.match_sd(gaps, (_noise(learnt) / slope) ** 2)
    worst = problem.rule.combine(z, np.ones_like(z), np.arange(len(targets)))
    for each in np.unique(targets.series[targets.errorless]):
        own = z[:, targets.series == each]
        worst = np.maximum(worst, np.abs(own.sum(axis=1)) / np.sqrt(own.shape[1]))
    found = np.full(len(data), np.inf)
    found[complete] = worst
    return found
