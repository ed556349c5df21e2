"""Choosing a noisy output's link, and setting its error bars."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators import constants
from emulant.emulators.active_inputs import relevance
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.held_out import (
    Candidate,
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
from emulant.emulators.transforms import Transform, standardising, transform_data
from emulant.problem.dataset import Dataset


def fit_noisy(training: Training, pilot: Candidate, may_be_flat: bool) -> Fit:
    """The pilot, a process of the transformed runs, gives the form and the first mean."""
    data = training.data
    y = training.data.values[:, 0]
    runs = transform_data(Transform(), data).data
    names = [pilot.view.transform.name]
    # Over a narrow range every link is nearly straight, and the pilot's will do.
    if not training.form.transform and 0 <= 3 * y.min() < y.max():
        names += ["log", "none"]
        if data.scattered and runs.mean.min() == 0:  # A log runs away where every run is zero.
            names.append("sqrt")
    best = _best([fit_linked(runs, name, pilot, False) for name in dict.fromkeys(names)], runs)
    best = _with_doubt(training, runs, best, may_be_flat)
    latent = leave_one_out(best.process)
    factor = emulator_factor(best.process.data.mean - latent.mean, latent.variance, latent.noise)
    of_means = Fit(Output(best.link, best.process, Inflation(factor)), spec=best.spec)
    units = standardising(y)
    held = best.held_out(factor)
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
    """The scatter's shape comes after the test for a signal, which it could otherwise absorb."""
    start = best.candidate
    hidden = may_be_flat and is_weak(start.view.data, leave_one_out(best.process).mean)
    if hidden:
        start = _flat_unless_beaten(start, training.rng)
    # Where one value keeps recurring, a shape would read its neighbourhoods as free of noise.
    best = fit_linked(runs, best.link.name, start, runs.most_tied < constants.MOST_TIED * len(runs))
    if len(best.process.kernel.axes) == 0:
        best = doubt.with_unseen_signal(best)
    elif not training.form.kernel:
        best = doubt.roughest(best)
        best = doubt.shortest(best) if hidden else best
    return replace(best, process=doubt.largest(best.process))


def _flat_unless_beaten(tuned: Candidate, rng: Rng) -> Candidate:
    """By squared errors on folds. A robust score would judge the median of skewed runs."""
    data = tuned.view.data
    spec = GPSpec(active=())
    flat = fit_process(data, spec)
    rows, held = cross_validated_predictions(tuned, rng)
    level = flat.leave_one_out().mean[rows]
    gains = ((data.mean[rows] - level) ** 2 - (data.mean[rows] - held.mean) ** 2) / held.noise
    if gains.sum() > constants.SEEN_SIGNAL:
        return tuned
    return replace(tuned, spec=spec, process=flat)


def _tails(
    data: Dataset, runs: PointStats, held_out: Moments, noise: Array, factor: float
) -> Inflation:
    """A well replicated point shows the shape of the noise alone, and any other run mostly so."""
    y = data.values[:, 0]
    at = data.point
    z = (y - held_out.mean[at]) / np.sqrt(held_out.variance + held_out.noise)[at]
    own = runs.count[at] >= constants.SHOWS_SHAPE
    shaped = z.copy()
    shaped[own] = (y - runs.mean[at])[own] / np.sqrt(noise * (1 - 1 / runs.count))[at][own]
    df = min(fit_tails(z)[1], max(len(runs) - 1, 3))
    return Inflation(factor, factor, df, noise_quantiles(shaped))
