"""The automatic model: a process whose form and error bars are chosen by cross-validation."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.emulators import constants
from emulant.emulators.active_inputs import relevance
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import ADDITIVE, GPSpec, fit_process
from emulant.emulators.gp.trend import CONSTANT, DEGREES
from emulant.emulators.gp.tuning import condition, with_least_jitter
from emulant.emulators.held_out import (
    Candidate,
    cross_validated_predictions,
    optimism,
    predictive_score,
)
from emulant.emulators.inflation import Inflation, covering_variance, emulator_factor, fit_tails
from emulant.emulators.model import Moments
from emulant.emulators.noisy.fit import fit_noisy
from emulant.emulators.output import Fit, Output
from emulant.emulators.plain import describe, given_spec
from emulant.emulators.reach import reach_of
from emulant.emulators.selection import noise_share, select
from emulant.emulators.training import CrossValidate, Search, Training
from emulant.emulators.transforms import Transform, transform_data, usable_transforms


def fit_automatic(training: Training) -> Fit:
    start = training.start
    search = _left_open(training)
    data = training.data
    old = None
    if start and start.spec and isinstance(start.output.model, Process):
        old = start.output.transform, start.spec, start.output.model
    if old and not training.effort.revise:
        best = _continued(training, *old)
    else:
        transforms = [training.transform]
        if Search.TRANSFORM in search:
            transforms = usable_transforms(data.values[:, 0])
        views = [transform_data(each, data) for each in transforms]
        first = Candidate(replace(views[0], transform=old[0]), *old[1:]) if old else None
        how = search, training.rng, training.weights, first, training.hints
        spec = given_spec(training)
        if training.hints.repeatable and training.effort.cross_validate is CrossValidate.NEVER:
            spec = replace(spec, noise="none")  # Detail taken for noise would draw no runs.
        best = select(views, spec, *how)
    may_be_flat = Search.ACTIVE_INPUTS in search and _may_be_flat(training, best.spec)
    noisy = not training.hints.repeatable and noise_share(best) > constants.NOISY_SHARE
    if noisy and Search.SCATTER in search:
        return fit_noisy(training, best, may_be_flat)
    transform = best.view.transform
    if training.effort.cross_validate is CrossValidate.NEVER:
        output = Output(transform, best.process, Inflation())
        return Fit(output, describe(best.spec, transform, best.process), spec=best.spec)
    rows, held_out = cross_validated_predictions(best, training.rng)
    if may_be_flat:
        best, held_out = _against_pure_noise(best, rows, held_out)
    inflation = _fit_inflation(training, best, rows, held_out)
    everywhere = np.full((3, len(training.data)), np.nan)
    everywhere[:, rows] = inflation(held_out)
    output = Output(transform, with_least_jitter(best.process), inflation)
    if training.effort.cross_validate is CrossValidate.IF_AUTOMATIC or training.effort.beyond:
        output = replace(output, reach=reach_of(data.x, relevance(best.process)))
    chose = describe(best.spec, transform, best.process) | {"widened": inflation.emulator**0.5}
    return Fit(output, chose, everywhere, best.spec, cross_validated=True)


def _left_open(training: Training) -> Search:
    """What the user gave is never searched over."""
    asked = training.form
    search = training.effort.search
    if asked.transform:
        search &= ~Search.TRANSFORM
    if asked.kernel:
        search &= ~(Search.KERNEL | Search.COSTLY_KERNEL)
    if asked.trend or asked.kernel == ADDITIVE:  # The additive kernel would replace a trend.
        search &= ~(Search.TREND | Search.COSTLY_KERNEL)
    if len(np.unique(training.data.mean)) < min(constants.FEW_VALUES, len(training.data) / 10):
        # Rounding is noise. A flexible kernel would thread its steps, and be sure between them.
        search &= ~(Search.WARPING | Search.RIDGES | Search.NUGGET)
    sizes = np.abs(training.data.values[training.data.values != 0])
    if np.abs(np.log10(sizes)).max() > constants.MOST_DIGITS:
        search &= ~Search.SCATTER
    if asked.noise or training.data.known_noise is not None:
        search &= ~(Search.NUGGET | Search.VARYING_NOISE | Search.SCATTER)
    if Search.SCATTER in search or training.hints.repeatable:  # Either makes it needless.
        search &= ~Search.VARYING_NOISE
    return search


def _continued(training: Training, old: Transform, spec: GPSpec, process: Process) -> Candidate:
    """The form of an earlier fit, on today's runs."""
    holds = old.holds(training.data.values[:, 0])
    view = transform_data(old if holds else training.transform, training.data)
    if view.data.scattered and spec.interpolates:
        spec = GPSpec(spec.kernel, spec.trend)
    elif holds and not training.effort.retune:
        estimable = np.linalg.matrix_rank(process.trend(view.data.x)) == len(process.trend)
        trend = process.trend if estimable else CONSTANT
        return Candidate(view, spec, condition(view.data, process.kernel, trend, process.noise))
    return Candidate(view, spec, fit_process(view.data, spec, process, 0.2))


def _may_be_flat(training: Training, spec: GPSpec) -> bool:
    """Whether a constant mean with constant noise agrees with what the user asked for."""
    sloped = DEGREES[training.form.trend or "constant"] > 0
    exact = spec.interpolates and training.form.noise is not None
    return not (sloped or exact or spec.varying_noise or training.form.kernel)


def _against_pure_noise(best: Candidate, rows: Array, held: Moments) -> tuple[Candidate, Moments]:
    """Many lengths can be tuned to fit noise. Keep them only if they beat a constant on folds."""
    view = best.view
    if np.var(view.data.mean[rows] - held.mean) < constants.WEAK_SIGNAL * np.var(view.data.mean):
        return best, held
    spec = GPSpec(active=())
    flat = fit_process(view.data, spec)
    rival = Moments(*np.array(flat.leave_one_out())[:, rows])
    gain = np.sum(predictive_score(view[rows], held) - predictive_score(view[rows], rival))
    if gain > constants.SIGNAL_MARGIN:
        return best, held
    return replace(best, spec=spec, process=flat), rival


def _fit_inflation(training: Training, best: Candidate, rows: Array, held: Moments) -> Inflation:
    """The factors and tails with which the error bars match the cross-validated errors."""
    data = best.view.data[rows]
    runs = training.data
    factor = 1.0
    errors = data.mean - held.mean
    weights = training.weights
    if data.noisy:
        # Where the noise is measured, the means' errors show the emulator's own apart from it.
        factor = emulator_factor(errors, held.variance, held.noise / data.count)
    sd = np.sqrt(factor * held.variance + held.noise)
    z = errors / sd
    at = rows
    if data.scattered:  # Single runs show the tails, which their means have lost.
        place = np.full(len(runs), -1)
        place[rows] = np.arange(len(rows))
        own = place[runs.point]
        latent = best.view.transform.forward(runs.values[own >= 0, 0])
        own = own[own >= 0]
        z = (latent - held.mean[own]) / sd[own]
        at = rows[own]
    variance, df = fit_tails(z, None if weights is None else weights[at])
    if weights is None:  # Real errors are seldom quite a t's.
        variance = max(variance, covering_variance(z, df))
    variance = max(variance * optimism(best.process, len(z)), constants.NARROWEST)
    if data.known_noise:
        variance = 1.0
    return Inflation(factor * variance, variance, min(df, max(len(z) - 1, 3)))
