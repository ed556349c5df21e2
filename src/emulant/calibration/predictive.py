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
    of: str  # their "level", their "roughness" from one time to the next, or their "zeros"


def find_misfits(
    problem: Problem, drawn: Array, columns: Array, steady: Callable[[Array], Array]
) -> tuple[Misfit, ...]:
    """The worst of `every_misfit` in each series, the worst series first."""
    by_series: dict[int, Misfit] = {}
    for misfit in every_misfit(problem, drawn, columns, steady):
        by_series.setdefault(problem.targets.series[misfit.first], misfit)
    return tuple(by_series.values())


def every_misfit(
    problem: Problem, drawn: Array, columns: Array, steady: Callable[[Array], Array]
) -> list[Misfit]:
    """Each series' worst miss of each kind, if no drawn data set comes near it; the worst first.

    Stretches are 1, 2, 4, … values long. The bar is set by the worst miss of each drawn data set,
    so it allows for their number and their correlation. Each kind of miss counts against its usual
    size, or a series with long tails would hide the rest. `steady` takes the data to a scale on
    which they scatter evenly.
    """
    targets = problem.targets
    soft = np.intersect1d(np.flatnonzero(~targets.hard), columns)
    if problem.user_likelihood or len(soft) == 0:
        return []
    usual = np.median(drawn, axis=0)  # A limit is no miss where the usual draw is beyond it.
    seen = np.where(targets.sides * (usual - targets.value) > 0, usual, targets.value)
    latent = steady(np.vstack([seen, drawn]))[:, soft]
    widths = np.ptp(steady(targets.value + np.outer([0, 1], targets.usual_errors.width)), axis=0)
    least = (widths * np.where(targets.errorless, 0.3, 1e-4))[soft] ** 2
    z = (latent - latent[1:].mean(axis=0)) / np.sqrt(latent[1:].var(axis=0) + least)
    zeros = (np.vstack([seen, drawn]) == 0)[:, soft] & (drawn == 0).any(axis=0)[soft]
    series = targets.series[soft]
    found = []
    ratios = []
    for each in np.unique(series):
        own = series == each
        for of, (scores, firsts, lasts) in _misses(z[:, own], zeros[:, own]).items():
            at = np.abs(scores[0]).argmax()
            worst = np.abs(scores).max(axis=1)
            first, last = soft[own][[firsts[at], lasts[at]]].tolist()
            found.append(Misfit(first, last, float(scores[0, at]), of))
            ratios.append(worst / max(np.quantile(worst[1:], 0.95), 1.96))
    bar = np.quantile(np.max(ratios, axis=0)[1:], constants.MISFIT_QUANTILE)
    ranked = sorted(zip(found, ratios, strict=True), key=lambda pair: -pair[1][0])
    rare = -special.ndtri(0.0005)
    return [misfit for misfit, ratio in ranked if ratio[0] > bar and abs(misfit.sds) > rare]


def _misses(z: Array, zeros: Array) -> dict[str, tuple[Array, Array, Array]]:
    """By kind: (rows, stretches) in the drawn rows' sds, and the stretches' firsts and lasts."""
    count = z.shape[1]
    totals = np.cumsum(np.pad(z, ((0, 0), (1, 0))), axis=1)
    lengths = [2**k for k in range(int(np.log2(count)) + 1)]
    ends = [(a, min(a + n, count)) for n in lengths for a in range(0, count, max(n // 2, 1))]
    starts, stops = np.transpose(ends)
    sums = (totals[:, stops] - totals[:, starts]) / np.sqrt(stops - starts)
    found = {"level": (sums / np.maximum(sums[1:].std(axis=0), 0.5), starts, stops - 1)}
    if count >= constants.ROUGH_LENGTH:
        jumps = np.abs(np.diff(z, axis=1)).mean(axis=1, keepdims=True)
        none = zeros.sum(axis=1, keepdims=True)
        whole = (np.array([0]), np.array([count - 1]))
        rough = np.maximum(jumps - jumps[1:].mean(), 0) / (jumps[1:].std() + 0.01)
        found["roughness"] = rough, *whole
        found["zeros"] = (none - none[1:].mean()) / max(none[1:].std(), 1), *whole
    return found
