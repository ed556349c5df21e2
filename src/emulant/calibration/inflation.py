"""The reasons for which a cut trusts its emulator less than the emulator's own error bars do.

A wrong cut is never undone, so a cut must be right in the tail and near the targets, and not only
on average over the runs.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from emulant.arrays import Array
from emulant.calibration import constants
from emulant.calibration.cut import Cut
from emulant.emulators.classifier import FailureClassifier
from emulant.emulators.inflation import emulator_factor
from emulant.emulators.logistic import Logistic
from emulant.emulators.output import Fit
from emulant.problem.dataset import Dataset
from emulant.problem.targets import TargetErrors
from emulant.sampling.scouts import descend

C = TypeVar("C", bound=FailureClassifier | Logistic)


def near_target_factor(
    fit: Fit, runs: Dataset, target: TargetErrors, rank: Array, stochastic: bool
) -> tuple[float, bool]:
    """The factor that the variance needs near the target, and whether to use the emulator at all.

    `rank` orders the points by how well they match every target, from 0 for the best to 1.
    """
    assert fit.held_out is not None
    miss = np.abs(runs.mean[:, 0] - target.value)
    near = rank < max(constants.NEAR_SHARE, constants.NEAR_POINTS / len(rank))
    near |= miss <= np.quantile(miss, 0.15)
    predicted = ~np.isnan(fit.held_out[0])
    keep = near & predicted if np.sum(near & predicted) >= 5 else predicted
    latent = fit.output.transform.forward(runs.mean[:, 0])
    mean, variance, noise = fit.held_out[:, keep]
    errors = latent[keep] - mean
    if not stochastic:
        variance, noise = variance + noise, np.zeros(len(noise))
    variance = np.maximum(variance, 1e-300)
    # Cuts are made at three sds, so the tail must hold as well as the bulk.
    tail = np.quantile((errors**2 / 9 - noise) / variance, constants.TAIL_QUANTILE)
    unshrunk = 1 / fit.output.inflation.emulator  # A fit may narrow its error bars; a cut may not.
    factor = max(emulator_factor(errors, variance, noise), float(tail), unshrunk)
    skilful = np.mean(errors**2 - noise) < np.var(latent)
    enough = len(runs) >= constants.FEWEST_TO_LEARN
    sure = factor * fit.output.inflation.emulator < constants.HELD_BACK
    return factor, enough and (skilful or sure)


def extrapolation_factor(fit: Fit, runs: Dataset, target: TargetErrors) -> float:
    """(1 + how far the target lies beyond the bulk of the runs, in their sds)².

    No run can vouch for the emulator out there, and processes under-predict extremes.
    """
    edge = np.clip(target.value, *np.quantile(runs.mean, [0.05, 0.95]))
    nearest = np.clip(edge, target.value - 3 * target.scale, target.value + 3 * target.scale)
    distance = np.ptp(fit.output.transform.forward(np.array([edge, nearest])))
    return float(1 + np.fmin(distance, constants.MAX_EXTRAPOLATION)) ** 2


def inflate_if_nearly_empty(cut: Cut, ranked: Array) -> Cut:
    """The cut, widened if it leaves little or nothing on the word of unsure emulators alone.

    Were they right, some point would sit well within their error bars. That none does is more
    likely their fault, far from any run, than the simulator's. `ranked` are the runs, best first.
    """
    comfortable, starts = 0.5 * cut.problem.rule.cutoff, ranked[: constants.NEAR_POINTS]

    def least(cut: Cut) -> float:
        walls = cut.walls(comfortable)
        return float(cut.implausibility(descend(walls, starts, np.ones(len(walls)))[0]).min())

    found = least(cut)
    factor = min(found / comfortable, constants.MAX_DOUBT)
    if factor <= 1:
        return cut
    wider = cut.inflated(factor**2)  # Where the emulators are sure, widening them changes little.
    return wider if least(wider) <= found / np.sqrt(factor) else cut


def inflate_to_keep_matches(cut: Cut, matches: Dataset, level: float) -> Cut:
    """The cut, widened where an emulator's error would rule out runs that truly match."""
    for _ in range(constants.MAX_DOUBLINGS):
        matches = matches.points(~cut.within(matches.x, level))
        if len(matches) == 0:
            break
        terms = cut.terms(matches.x, cut.used)
        each = np.abs(terms.gap) / cut.total_sd(terms)
        blamed = each >= np.minimum(level, each.max(axis=1, keepdims=True))
        errors = cut.working.value - terms.gap - cut.on_scale(matches.mean)
        wrong = (errors**2 > 9 * terms.scatter / matches.count) & (terms.emulator_sd > 0)
        widen = (blamed & wrong)[cut.judge(terms) > level].any(axis=0)
        if not widen.any():
            break
        cut = cut.inflated(np.where(widen, 2.0, 1.0))
    return cut


def raise_threshold(model: C | None, matches: Dataset) -> C | None:
    """The classifier, with its threshold raised if need be to spare runs that truly match."""
    if model is None:
        return None
    excess = model.excess(matches.x[matches.share(matches.failed) < 0.5]).max(initial=0)
    return replace(model, threshold=model.threshold + 1.01 * excess)
