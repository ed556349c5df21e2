"""The treed process as a rival to a rough one, for outputs that jump or kink along an input."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.emulators import constants
from emulant.emulators.folds import on_folds
from emulant.emulators.inflation import Inflation, fit_tails
from emulant.emulators.model import Ensemble, Moments
from emulant.emulators.output import Fit
from emulant.emulators.training import Training
from emulant.emulators.treed.partition import Partition
from emulant.emulators.treed.sampler import fit_treed

_ROUGH = ("matern32", "exponential", "rational_quadratic")


def treed_if_better(training: Training, fit: Fit) -> Fit:
    """`fit` is of a deterministic output. The tree must beat it on folds."""
    data = training.data
    y = training.data.mean[:, 0]
    fits = constants.FEWEST_TREED * data.x.shape[1] <= len(data) <= constants.MAX_COMPARED
    if not fits or fit.spec is None or fit.spec.kernel not in _ROUGH or fit.held_out is None:
        return fit
    rival = fit_treed(training)
    inverse = training.transform.inverse
    # A tree is good at the runs and poor between them, unless its splits are the output's own.
    to_beat = np.nanmean((fit.output.transform.inverse(fit.held_out[0]) - y) ** 2) / 2
    # Folds cost five more fits, and cannot do better than this, which has seen where to split.
    if not np.mean((inverse(_left_out(rival, data.x)) - y) ** 2) < to_beat:
        return fit
    held = Moments(*on_folds(fit_treed, training))
    if not np.mean((inverse(held.mean) - y) ** 2) < to_beat:
        return fit
    z = (training.transform.forward(y) - held.mean) / np.sqrt(held.variance + held.noise)
    factor, df = fit_tails(z)
    inflation = Inflation(max(factor, 1.0), max(factor, 1.0), df)
    chose = {"model": "treed", "widened": inflation.emulator**0.5}
    output = replace(rival.output, inflation=inflation)
    return Fit(output, chose, np.array(inflation(held)), cross_validated=True)


def _left_out(treed: Fit, x: Array) -> Array:
    """Each run's mean by the others in its leaf."""
    assert isinstance(treed.output.model, Ensemble)
    members = [each for each in treed.output.model.members if isinstance(each, Partition)]
    return np.mean([each.leave_one_out(x) for each in members], axis=0)
