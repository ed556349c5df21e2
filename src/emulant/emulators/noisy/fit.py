"""Choosing a noisy output's link, and setting its error bars."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.emulators import constants
from emulant.emulators.active_inputs import relevance
from emulant.emulators.held_out import (
    Candidate,
    against_pure_noise,
    cross_validated_predictions,
    is_weak,
    leave_one_out,
    optimism,
)
from emulant.emulators.inflation import Inflation, emulator_factor, fit_tails, noise_quantiles
from emulant.emulators.model import Moments
from emulant.emulators.noisy import doubt
from emulant.emulators.noisy.linked import Linked, fit_linked
from emulant.emulators.output import Fit, Output
from emulant.emulators.plain import describe
from emulant.emulators.point_stats import PointStats
from emulant.emulators.reach import reach_of
from emulant.emulators.stochastic import StochasticKriging
from emulant.emulators.training import Training
from emulant.emulators.transforms import Transform, TransformedData, standardising, transform_data
from emulant.problem.dataset import Dataset


def fit_noisy(training: Training, pilot: Candidate, may_be_flat: bool) -> Fit:
    """The pilot, a process of the transformed runs, gives the form and the first mean."""
    data, y = training.data, training.data.values[:, 0]
    runs = transform_data(Transform(), data).data
    names = [pilot.view.transform.name]
    if not training.options.transform and y.min() >= 0:
        names += ["log", "none"]
        if data.scattered and runs.mean.min() == 0:  # A log runs away where every run is zero.
            names.append("sqrt")
    best = _best([fit_linked(runs, name, pilot) for name in dict.fromkeys(names)], runs)
    best = _with_doubt(training, runs, best, may_be_flat)
    latent = leave_one_out(best.process)
    factor = emulator_factor(best.process.data.mean - latent.mean, latent.variance, latent.noise)
    of_means = Fit(Output(best.link, best.process, Inflation(factor)), spec=best.spec)
    units, held = standardising(y), best.held_out(factor)
    model = StochasticKriging(of_means, best.scatter, units, data.scattered)
    wider = 1.0 if data.mostly_replicated else optimism(best.process, len(y))
    tails = _tails(data, runs, held, model.run_variance(runs.x), wider)
    support = np.array([0 if y.min() >= 0 else -np.inf, 1 if "logit" in names else np.inf])
    output = Output(units, model, tails, reach_of(data.x, relevance(best.process)), support)
    held_out = np.vstack([units.forward(held.mean), np.array(tails(held)[1:]) / units.scale**2])
    form = replace(best.spec, noise="coupled" if best.scatter.varies else "constant")
    chose = describe(form, best.link, best.process) | {"widened": factor**0.5}
    return Fit(output, chose, held_out, cross_validated=True)


def _best(rivals: list[Linked], runs: PointStats) -> Linked:
    """A score forgives a wild mean that has a wide error bar, and users do not."""
    held = [each.held_out() for each in rivals]
    errors = np.nan_to_num([np.hypot.reduce(each.mean - runs.mean) for each in held], nan=np.inf)
    tame = np.flatnonzero(errors <= constants.TRANSFORM_ERROR_RATIO * errors.min())
    return rivals[max(tame, key=lambda i: _score(held[i], runs))]


def _score(held_out: Moments, runs: PointStats) -> float:
    """Dawid and Sebastiani's, which is proper for the mean and variance of any distribution."""
    mean, variance, noise = held_out
    total = variance + noise / runs.count
    within = (runs.count - 1) * np.log(noise) + runs.squares / noise
    score = -np.sum(np.log(total) + (runs.mean - mean) ** 2 / total + within) / 2
    return float(np.nan_to_num(score, nan=-np.inf))


def _with_doubt(training: Training, runs: PointStats, best: Linked, may_be_flat: bool) -> Linked:
    working = best.process.data
    tuned = Candidate(
        TransformedData(best.link, working, np.zeros(len(runs))), best.spec, best.process
    )
    hidden = may_be_flat and is_weak(working, leave_one_out(best.process).mean)
    if hidden:
        tuned = against_pure_noise(tuned, *cross_validated_predictions(tuned, training.rng))[0]
    if len(tuned.process.kernel.axes) == 0:
        best = doubt.with_unseen_signal(fit_linked(runs, best.link.name, tuned))
    elif not training.options.kernel:
        best = doubt.roughest(best)
        best = doubt.shortest(best) if hidden else best
    return replace(best, process=doubt.largest(best.process))


def _tails(
    data: Dataset, runs: PointStats, held_out: Moments, noise: Array, factor: float
) -> Inflation:
    """A well replicated point shows the shape of the noise alone, and any other run mostly so."""
    y, at = data.values[:, 0], data.point
    z = (y - held_out.mean[at]) / np.sqrt(held_out.variance + held_out.noise)[at]
    own = runs.count[at] >= constants.SHOWS_SHAPE
    shaped = z.copy()
    shaped[own] = (y - runs.mean[at])[own] / np.sqrt(noise * (1 - 1 / runs.count))[at][own]
    df = min(fit_tails(z)[1], max(len(runs) - 1, 3))
    return Inflation(factor, factor, df, noise_quantiles(shaped))
