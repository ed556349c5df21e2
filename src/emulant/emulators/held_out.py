"""A candidate process, and its predictions and scores at points that it did not learn from."""

from dataclasses import dataclass, field, replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators import constants
from emulant.emulators.gp.noise import constant_noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.gp.trend import DEGREES
from emulant.emulators.gp.tuning import MAX_TUNED, condition
from emulant.emulators.gp.varying_noise import LogVariance
from emulant.emulators.inflation import log_t, variance_factor
from emulant.emulators.model import Moments
from emulant.emulators.point_stats import PointStats
from emulant.emulators.transforms import TransformedData


@dataclass(frozen=True)
class Candidate:
    view: TransformedData
    spec: GPSpec
    process: Process
    scores: Array = field(default_factory=lambda: np.zeros(0))  # by point

    def beats(self, other: "Candidate", margin: float, errors: float = 0.0) -> bool:
        """By a margin in nats, and also by so many standard errors of the paired differences."""
        gains = self.scores - other.scores
        return bool(gains.sum() > margin + errors * gains.std() * np.sqrt(len(gains)))


def predictive_score(
    view: TransformedData, held_out: Moments, weights: Array | None = None
) -> Array:
    """Each point's log density in natural units, from predictions that did not see it.

    The scale is fitted and the tails are heavy, as they will be in the end, so that neither
    over-confidence nor one wild run decides between candidates.
    """
    data = view.data
    mean, variance, noise = held_out
    errors = data.mean - mean
    total = variance + noise / data.count
    factor = variance_factor(errors / np.sqrt(total), constants.SCORING_DF, weights)
    scores = log_t(errors, factor * total, constants.SCORING_DF) + view.log_slopes
    if data.scattered:
        scores -= 0.5 * ((data.count - 1) * np.log(2 * np.pi * noise) + data.squares / noise)
    return scores if weights is None else scores * weights


def leave_one_out(process: Process) -> Moments:
    """As the process's own, but no run vouches for the tuning, or for its own noise."""
    mean, variance, noise = process.leave_one_out()
    if process.leverage is not None:
        mean = process.data.mean + (mean - process.data.mean) / (1 - process.leverage)
    shape = process.noise.shape if process.noise else None
    if isinstance(shape, LogVariance):
        noise = noise * np.exp(shape.leave_one_out() - shape(process.data.x))
    return Moments(mean, variance, noise)


def optimism(process: Process, count: int) -> float:
    """The factor by which `count` held-out errors still understate the variance of a new one.

    Their own variance is an estimate, which accounts for 3 / n. An input that tuning dropped has no
    leverage, yet was fitted: that is half a degree of freedom, which costs 1 / n.
    """
    inputs = process.data.x.shape[1]
    dropped = inputs - len(process.kernel.axes) if inputs <= constants.FEW_INPUTS else 0
    return 1 + (3 + dropped) / count


def is_weak(data: PointStats, held_out: Array) -> bool:
    return bool(np.var(data.mean - held_out) > constants.WEAK_SIGNAL * np.var(data.mean))


def cross_validated_predictions(candidate: Candidate, rng: Rng) -> tuple[Array, Moments]:
    """Some or all points, each predicted as if the process had not been tuned on it.

    Leverages undo the tuning near one clear peak. They cannot undo the choice of a peak, where runs
    are few or the signal is weak, nor of a trend's terms or a noise's shape. For those, tune
    without each fold in turn, and take that fold's leave-one-out predictions under what is found.
    """
    spec = candidate.spec
    data = candidate.view.data
    held_out = leave_one_out(candidate.process)
    count, dimension = data.x.shape
    if (
        count >= 8
        and (count < constants.FEW_PER_INPUT * dimension or is_weak(data, held_out.mean))
        and count <= constants.MAX_COMPARED
        and dimension <= constants.FEW_INPUTS
    ):
        plain = replace(spec, active=None, warped=False, ridges=0)
        return on_folds(replace(candidate, spec=plain), rng, warm=False)
    if 8 <= count <= MAX_TUNED and (spec.varying_noise or DEGREES[spec.trend] > 1):
        return on_folds(candidate, rng)
    return np.arange(count), held_out


def on_folds(candidate: Candidate, rng: Rng, warm: bool = True) -> tuple[Array, Moments]:
    data = candidate.view.data
    count = len(candidate.view.data)
    size = constants.FOLDS if count > 60 else 2 * constants.FOLDS
    folds = np.array_split(rng.permutation(count), size)
    folds = [fold for fold in folds if len(fold)][: max(2, 1_500 // count)]
    parts = [np.array(_without(fold, data, candidate, warm))[:, fold] for fold in folds]
    return np.concatenate(folds), Moments(*np.hstack(parts))


def _without(fold: Array, data: PointStats, candidate: Candidate, warm: bool) -> Moments:
    rest = np.setdiff1d(np.arange(len(data)), fold)
    process = candidate.process
    # The noise's shape would carry what the fold's runs said, so only its level is kept.
    level = process.noise and constant_noise(float(np.log(process.noise.ratio(data.x).mean())))
    tuned = fit_process(
        data[rest],
        candidate.spec,
        replace(process, noise=level) if warm else None,
        constants.ROUGH_GAIN,
    )
    whole = condition(data, tuned.kernel, tuned.trend, tuned.noise)
    mean, variance, noise = whole.leave_one_out()
    unseen = tuned.solution.variance / whole.solution.variance  # σ² must not see the fold either.
    return Moments(mean, unseen * variance, unseen * noise)
