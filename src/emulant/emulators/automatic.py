"""The automatic emulator of one output."""

from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.gp.tuning import with_least_jitter
from emulant.emulators.inflation import Inflation, emulator_factor, fit_tails
from emulant.emulators.model import Moments
from emulant.emulators.output import Output
from emulant.emulators.replicates import group_rows
from emulant.emulators.selection import (
    Candidate,
    cross_validated_predictions,
    predictive_score,
    select,
)
from emulant.emulators.transforms import Transform, transform_data

_NARROWEST = 0.5  # Error bars that prove too wide give up at most this much variance.


@dataclass(frozen=True)
class Fitted:
    output: Output
    spec: GPSpec
    rows: Array  # of the distinct points, those that `held_out` predicts
    held_out: Moments  # before widening


def fit_automatic(
    x: Array,
    y: Array,
    transforms: list[Transform],
    spec: GPSpec,
    aspects: frozenset[str],
    rng: Rng,
) -> Fitted:
    choice = select([transform_data(each, x, y) for each in transforms], spec, aspects, rng)
    rows, held_out = cross_validated_predictions(choice, rng)
    if "active" in aspects and choice.spec.noise in ("none", "constant"):
        choice, held_out = _against_pure_noise(choice, rows, held_out)
    inflation = fit_inflation(x, choice.view.transform.forward(y), choice, rows, held_out)
    output = Output(choice.view.transform, with_least_jitter(choice.process), inflation)
    return Fitted(output, choice.spec, rows, held_out)


def _against_pure_noise(
    choice: Candidate, rows: Array, held_out: Moments
) -> tuple[Candidate, Moments]:
    """Many lengths can be tuned to fit noise. Keep them only if they honestly beat a constant."""
    view = choice.view
    if np.var(view.data.mean[rows] - held_out.mean) < 0.5 * np.var(view.data.mean):
        return choice, held_out
    spec = GPSpec(active=())
    flat = fit_process(view.data, spec)
    rival = Moments(*np.array(flat.leave_one_out())[:, rows])
    if np.sum(predictive_score(view[rows], held_out) - predictive_score(view[rows], rival)) > 3:
        return choice, held_out
    return replace(choice, spec=spec, process=flat), rival


def fit_inflation(
    x: Array, latent: Array, choice: Candidate, rows: Array, held_out: Moments
) -> Inflation:
    data, factor = choice.view.data[rows], 1.0
    if not data.scattered:
        z = (data.mean - held_out.mean) / np.sqrt(held_out.variance + held_out.noise)
    else:
        # Means of replicates show the emulator's error apart from the noise; runs show the tails.
        errors, noise = data.mean - held_out.mean, held_out.noise / data.count
        factor = emulator_factor(errors, held_out.variance, noise)
        place = np.full(len(choice.view.data), -1)
        place[rows] = np.arange(len(rows))
        at = place[group_rows(x)[1]]
        sd = np.sqrt(factor * held_out.variance + held_out.noise)
        z = (latent[at >= 0] - held_out.mean[at[at >= 0]]) / sd[at[at >= 0]]
    variance, df = fit_tails(z)
    # The factor is itself an estimate, and too narrow is the worse fault.
    variance = max(variance * (1 + 3 / len(z)), _NARROWEST)
    return Inflation(factor * variance, variance, min(df, max(len(z) - 1, 3)))
