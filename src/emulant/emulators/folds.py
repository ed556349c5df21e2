"""Held-out predictions of any model, by fitting it again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.emulators import constants
from emulant.emulators.output import Fit
from emulant.emulators.training import Training


def on_folds(fit_model: Callable[[Training], Fit], training: Training) -> Array:
    """Each point's moments, from the model refitted without its fold."""
    data = training.data
    held_out = np.empty((3, len(data)))
    folds = training.rng.permutation(len(data)) % constants.FOLDS
    for fold in np.unique(folds):
        rest = replace(training, data=data.points(folds != fold), weights=None)
        fit = fit_model(rest)
        held_out[:, folds == fold] = fit.output.latent(data.x[folds == fold])
    return held_out
