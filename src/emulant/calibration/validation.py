"""Predictions of the held-out data, from outputs that the calibration's runs gave anyway."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, generator, one_blas_thread
from emulant.calibration import constants
from emulant.calibration.estimate import BAND_QUANTILES, Estimate, Foretold
from emulant.calibration.likelihood.fits import fits_of
from emulant.calibration.likelihood.informed.regression import fit_regression
from emulant.calibration.likelihood.local import fit_local_emulator
from emulant.calibration.likelihood.surrogate import training_rows
from emulant.calibration.problem import Problem
from emulant.calibration.synthetic.aim import near
from emulant.calibration.synthetic.checks import fewest_near
from emulant.calibration.synthetic.outputs import fit_outputs, of_the_mean
from emulant.calibration.synthetic.smooth import fit_basis
from emulant.calibration.synthetic.trials import trials_of
from emulant.calibration.verdict import FEWEST_FRESH
from emulant.errors import InputError
from emulant.problem.dataset import dataset_of
from emulant.problem.runs import Run
from emulant.problem.skill import crps


@one_blas_thread()
def validated(found: Estimate, runs: Sequence[Run]) -> Estimate:
    problem = found.problem
    held = found.problem.targets.validation
    if not held or found.checked is None:
        return found
    data = dataset_of(runs, problem.space, held.outputs)
    used = np.isfinite(data.values.sum(axis=1)) & np.isin(data.run, found.data.run)
    runs = [runs[number - 1] for number in data.run[used]]
    if len(runs) < FEWEST_FRESH:
        fact = f"Too few runs have the outputs of the validate period, such as {held.names[-1]}"
        raise InputError(f"{fact}. Have the simulator return them, and start afresh.")
    rng = generator(problem.seed, "validate")
    points = found.checked.posterior.points
    scores = problem.space.prior.scores(points[:, : problem.space.dimension])
    predict = _by_regression if data.scattered or problem.one_run else _by_process
    outputs = predict(problem, runs, scores, rng)
    nuisance = points[:, [problem.inferred.axes.index(each.name) for each in held.estimated]]
    normals = rng.standard_normal((2, *outputs.shape))
    drawn = held.draw(outputs, nuisance, held.usual_errors.discrepancy, normals, rng)
    bands = np.quantile(drawn, BAND_QUANTILES, axis=0)
    return replace(found, foretold=Foretold(bands, crps(held.value, drawn)))


def _by_process(problem: Problem, runs: Sequence[Run], scores: Array, rng: Rng) -> Array:
    """Outputs with the emulator's errors. It attends to the runs that fit the other data."""
    held = problem.targets.validation
    prior = problem.space.prior
    fits = fits_of(problem, runs)
    rows, shortfall = training_rows(problem, fits)
    data = dataset_of(runs, problem.space, held.outputs)
    values = data.values[np.searchsorted(data.run, fits.run[rows])]
    given = prior.features(fits.scores[rows]), values, shortfall, held.usual_errors.scale
    if problem.space.dimension > constants.MAX_PARAMETERS:
        regression = fit_regression(*given, held.series)
        errors = rng.choice(regression.held_out[shortfall <= np.median(shortfall)], len(scores))
        return regression.links.inverse(regression.latent(prior.features(scores)) + errors)
    emulator = fit_local_emulator(*given, held.series, "squared_exponential")
    return rng.normal(emulator(prior.features(scores)), emulator.errors)


def _by_regression(problem: Problem, runs: Sequence[Run], scores: Array, rng: Rng) -> Array:
    """Fresh runs that might be made, or their mean if that is what the data are."""
    held = problem.targets.validation
    prior = problem.space.prior
    trials = trials_of(replace(problem, targets=held), runs)
    trials = trials[near(scores, trials, fewest_near(problem), rng)]
    x = prior.features(trials.scores)
    outputs = fit_outputs(fit_basis(x, rng), x, trials.values, held.series)
    if problem.realisation:
        return outputs.draw(prior.features(scores), rng)
    return rng.normal(of_the_mean(outputs)(prior.features(scores)), outputs.error_variance**0.5)
