"""Where the real data are unlike all the data sets that the posterior predicts."""

from collections.abc import Callable

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.calibration import constants
from emulant.calibration.problem import Problem
from emulant.codec import stored


@stored("Misfit")
class Misfit:
    first: int  # with `last`, the columns of a stretch of one series
    last: int
    sds: float  # by which the data lie above the model there; below, if negative
    rough: bool  # if so, it is their scatter from one time to the next that is too great


def find_misfits(
    problem: Problem, drawn: Array, columns: Array, steady: Callable[[Array], Array]
) -> tuple[Misfit, ...]:
    """The worst stretch of each series that no drawn data set comes near, the worst series first.

    Stretches are 1, 2, 4, … values long. The bar is set by the worst stretch of each drawn data
    set, so it allows for their number, their correlation and their tails. `steady` takes the data
    to a scale on which they scatter evenly.
    """
    targets = problem.targets
    soft = np.intersect1d(np.flatnonzero(~targets.hard), columns)
    if problem.own or len(soft) == 0:
        return ()
    latent = steady(np.vstack([targets.value, drawn]))[:, soft]
    widths = np.ptp(steady(targets.value + np.outer([0, 1], targets.usual_errors.width)), axis=0)
    least = (widths * np.where(targets.errorless, 0.3, 1e-4))[soft] ** 2
    z = (latent - latent[1:].mean(axis=0)) / np.sqrt(latent[1:].var(axis=0) + least)
    series, found, worst = targets.series[soft], [], np.zeros(len(drawn))
    for each in np.unique(series):
        own = np.flatnonzero(series == each)
        scores, firsts, lasts = _stretches(z[:, own])
        at = int(np.abs(scores[0]).argmax())
        rough = len(own) >= constants.ROUGH_LENGTH and at == len(firsts) - 1
        first, last = (int(soft[own[ends[at]]]) for ends in (firsts, lasts))
        found.append(Misfit(first, last, float(scores[0, at]), rough))
        worst = np.maximum(worst, np.abs(scores[1:]).max(axis=1))
    bar = max(np.quantile(worst, constants.MISFIT_QUANTILE), -special.ndtri(0.0005))
    return tuple(sorted((m for m in found if abs(m.sds) > bar), key=lambda m: -abs(m.sds)))


def _stretches(z: Array) -> tuple[Array, Array, Array]:
    """Each stretch's mean, in the drawn rows' sds, with its ends. Last comes any roughness."""
    count, totals = z.shape[1], np.cumsum(np.pad(z, ((0, 0), (1, 0))), axis=1)
    lengths = [2**k for k in range(int(np.log2(count)) + 1)]
    ends = [(a, min(a + n, count)) for n in lengths for a in range(0, count, max(n // 2, 1))]
    starts, stops = np.transpose(ends)
    sums = (totals[:, stops] - totals[:, starts]) / np.sqrt(stops - starts)
    scores = sums / np.maximum(sums[1:].std(axis=0), 0.5)
    if count < constants.ROUGH_LENGTH:
        return scores, starts, stops - 1
    jumps = np.abs(np.diff(z, axis=1)).mean(axis=1)
    rough = np.maximum(jumps - jumps[1:].mean(), 0) / (jumps[1:].std() + 0.01)
    return np.column_stack([scores, rough]), np.r_[starts, 0], np.r_[stops, count] - 1
