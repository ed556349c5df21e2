"""How wrong an emulator is likely to be, and where."""

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array
from emulant.emulators.gp.process import Process
from emulant.emulators.output import Output
from emulant.learning import constants


def _local_scale(output: Output, x: Array) -> Array:
    """How far the squared leave-one-out errors near each point exceed what the process expects.

    A stationary process is equally unsure everywhere, while real functions are hard in places.
    """
    process = output.model
    if not isinstance(process, Process):
        return np.ones(len(x))
    mean, variance, noise = process.leave_one_out()
    noise = noise / process.data.count
    share = variance / (variance + noise)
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
    mean = output.model.mean(x)
    slope = (output.transform.inverse(mean + 0.01) - output.transform.inverse(mean - 0.01)) / 0.02
    return slope**2 * (_local_scale(output, x) if local else 1)


def error(output: Output, reference: Array) -> float:
    """The larger of two estimates: the emulator's own variance, and its leave-one-out errors.

    The first trusts hyperparameters tuned on the same runs; the second lacks a run where it counts.
    """
    # The local scale already matches the variance to the errors, so it is taken uninflated.
    process, variance = output.model, output.model.predict(reference).variance
    own = np.mean(importance(output, reference, True) * variance)
    if not isinstance(process, Process) or process.data.scattered:
        return float(np.sqrt(own))
    mean, left_variance, left_noise = process.leave_one_out()
    errors = output.transform.inverse(process.data.mean) - output.transform.inverse(mean)
    squares = errors**2 * left_variance / (left_variance + left_noise)
    nearest = cdist(reference, process.data.x).argmin(axis=1)
    return float(np.sqrt(max(own, constants.LEAVE_ONE_OUT_SHARE * squares[nearest].mean())))
