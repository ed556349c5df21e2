"""Ellis et al.'s Algorithm 1: the predictions' jack-knife range, then their standard error."""

import numpy as np

from emulant.arrays import Array, parallel_map
from emulant.emulators.gp import lapack
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.tuning import tune
from emulant.emulators.output import Output


def criteria(output: Output, candidates: Array, corners: Array, refit: bool) -> tuple[Array, Array]:
    """At each candidate, in natural units: the range and the standard error.

    The range is over the emulator and those that leave out one point each, corners excepted.
    """
    process, scale = output.model, output.transform.scale
    if not isinstance(process, Process):
        return np.zeros(len(candidates)), np.zeros(len(candidates))
    x = process.data.x
    interior = np.flatnonzero(
        np.abs(x[:, None] - corners).max(axis=2).min(axis=1, initial=1) > 1e-9
    )
    mean, variance, _ = process.predict(candidates)
    means = (_refitted if refit else left_out_means)(process, interior, candidates)
    return scale * np.ptp(np.vstack([mean, *means]), axis=0), scale * np.sqrt(variance)


def _refitted(process: Process, rows: Array, candidates: Array) -> Array:
    def without(row: int) -> Array:
        data = process.data[np.arange(len(process.data)) != row]
        tuned = tune(data, process.kernel, process.trend, process.noise, warm=True, min_gain=0.3)
        return tuned.mean(candidates)

    return np.array(parallel_map(without, rows))


def left_out_means(process: Process, rows: Array, candidates: Array) -> Array:
    """With hyperparameters held, leaving a point out moves the mean by its weight × its error."""
    solution = process.solution
    v, r = solution.whiten(process.cross(candidates), process.trend(candidates))
    weights = lapack.multiply(solution.inverse, v + r @ solution.span, transpose=True)
    errors = process.data.mean - process.leave_one_out().mean
    return process.mean(candidates) - (weights * errors).T[rows]
