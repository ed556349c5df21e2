"""How wrong an emulator is likely to be, and where. Points are an emulator's inputs."""

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array
from emulant.emulators.gp.process import Process
from emulant.emulators.held_out import leave_one_out
from emulant.emulators.output import Fit, Output
from emulant.emulators.stochastic import StochasticKriging, output_of_mean
from emulant.learning import constants
from emulant.problem.dataset import Dataset


def existence(x: Array, seen: Array, lacking: Array) -> Array:
    """The chance that an output exists at each point, from the nearest runs with and without it."""
    if not (len(seen) and len(lacking)):
        return np.ones(len(x))
    to_seen, to_lacking = (cdist(x, runs, "sqeuclidean").min(axis=1) for runs in (seen, lacking))
    return (to_lacking**2 + 1e-300) / (to_lacking**2 + to_seen**2 + 2e-300)


def _local_scale(process: Process, x: Array) -> Array:
    """How far the squared leave-one-out errors near each point exceed what the process expects.

    A stationary process is equally unsure everywhere, while real functions are hard in places.
    """
    if len(process.kernel.axes) == 0:
        return np.ones(len(x))
    mean, variance, noise = leave_one_out(process)
    noise = noise / process.data.count
    share = variance / (variance + noise) if process.data.noisy else 1
    # Where noise dominates, a residual says little of the emulator, and counts as ordinary.
    excess = 1 + share * ((process.data.mean - mean) ** 2 / (variance + noise) - 1)
    weights = np.minimum(process.kernel.lengths.min() / process.kernel.lengths * 3, 1)
    axes = process.kernel.axes
    squares = cdist(x[:, axes] * weights, process.data.x[:, axes] * weights, "sqeuclidean")
    near = (squares + 1e-12) ** -(1 + min(len(weights), 4) / 2)
    local = near @ excess / near.sum(axis=1)
    return constants.LOCAL_SHARE * local + (1 - constants.LOCAL_SHARE) * excess.mean()


def importance(output: Output, x: Array, local: bool) -> Array:
    """What a unit of the emulator's variance costs, as squared error in natural units."""
    model = output.model
    inverse = output.transform.inverse
    mean = model.mean(x)
    slope = (inverse(mean + 0.01) - inverse(mean - 0.01)) / 0.02
    return slope**2 * (_local_scale(model, x) if local and isinstance(model, Process) else 1)


def squared_errors(output: Output, x: Array) -> Array:
    """Of the mean, in natural units. Unless repeated runs differ, any noise is error too."""
    inner = output_of_mean(output)
    model = inner.model
    if not isinstance(model, Process):
        return output.transform.natural(output.latent(x)).variance
    # The local scale already matches the variance to the errors, so it is taken uninflated.
    _, variance, noise = model.predict(x)
    found = importance(inner, x, True) * (variance if model.data.noisy else variance + noise)
    if isinstance(output.model, StochasticKriging) and not output.model.replicated:
        return found + output.model.run_variance(x)
    return found


def error(fit: Fit, data: Dataset, reference: Array, weights: Array) -> float:
    """The larger of two estimates: the emulator's own variance, and its held-out errors.

    The first trusts hyperparameters tuned on the same runs; the second lacks a run where it counts.
    """
    output = fit.output
    model = fit.output.model
    own = np.average(squared_errors(output, reference), weights=weights)
    if data.scattered:
        return float(np.sqrt(own))
    if fit.held_out is not None:
        held_out = fit.held_out[0]
    elif isinstance(model, Process):
        held_out = leave_one_out(model).mean
    else:
        return float(np.sqrt(own))
    errors = data.mean[:, 0] - output.transform.inverse(held_out)
    made = np.isfinite(errors)
    nearest = cdist(reference, data.x[made]).argmin(axis=1)
    left_out = np.average(errors[made][nearest] ** 2, weights=weights)
    return float(np.sqrt(max(own, constants.LEAVE_ONE_OUT_SHARE * left_out)))
