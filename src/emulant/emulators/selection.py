"""Choosing a process's transform, kernel, trend, inputs and noise by cross-validated score."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators import constants
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import ADDITIVE, GPSpec, fit_process, relevance
from emulant.emulators.gp.trend import DEGREES, select_trend
from emulant.emulators.gp.tuning import MAX_TUNED, condition
from emulant.emulators.gp.varying_noise import LogVariance
from emulant.emulators.inflation import log_t, variance_factor
from emulant.emulators.model import Moments
from emulant.emulators.point_stats import PointStats
from emulant.emulators.training import Search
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
    data, (mean, variance, noise) = view.data, held_out
    errors, total = data.mean - mean, variance + noise / data.count
    factor = variance_factor(errors / np.sqrt(total), constants.SCORING_DF, weights)
    scores = log_t(errors, factor * total, constants.SCORING_DF) + view.log_slopes
    if data.scattered:
        scores -= 0.5 * ((data.count - 1) * np.log(2 * np.pi * noise) + data.squares / noise)
    return scores if weights is None else scores * weights


def leave_one_out(process: Process) -> Moments:
    """As the process's own, but no run vouches for the noise at its own point either."""
    moments = process.leave_one_out()
    shape = process.noise.shape if process.noise else None
    if not isinstance(shape, LogVariance):
        return moments
    ratio = np.exp(shape.leave_one_out() - shape(process.data.x))
    return moments._replace(noise=moments.noise * ratio)


def select(
    views: Sequence[TransformedData], spec: GPSpec, search: Search, rng: Rng, weights: Array | None
) -> Candidate:
    """Improve on `spec` and the first view, one aspect at a time, by leave-one-out score."""
    whole, count = {view.transform.name: view for view in views}, len(views[0].data)
    if count > constants.MAX_COMPARED:
        rows = rng.permutation(count)[: constants.MAX_COMPARED]
        views, weights = [view[rows] for view in views], None if weights is None else weights[rows]
    dimension = views[0].data.x.shape[1]
    contest = _Contest(weights, min(constants.DOUBT * dimension / count, constants.MAX_DOUBT))
    varying = spec.noise if spec.varying_noise else None  # costly, so it is fitted last
    best = _best_transform(contest, views, replace(spec, noise="constant") if varying else spec)
    if Search.TREND in search and count >= min(2 * dimension + 6, 40):  # Else chance picks terms.
        best = _best_trend(contest, best)
    if Search.KERNEL in search:
        best = _best_kernel(contest, best)
    if Search.COSTLY_KERNEL in search and count**2 * dimension <= constants.COSTLY_KERNEL_WORK:
        best = _best_costly_kernel(contest, best, views[0])
    if Search.ACTIVE_INPUTS in search and best.spec.kernel != ADDITIVE:
        best = _fewest_inputs(contest, best)
    best = _best_noise(contest, best, search, rng)
    spec = replace(best.spec, noise=varying or best.spec.noise)
    view = whole[best.view.transform.name]
    if view is best.view and spec == best.spec:
        return best
    return Candidate(view, spec, fit_process(view.data, spec, best.process, 0.1))


@dataclass(frozen=True)
class _Contest:
    weights: Array | None
    doubt: float  # the standard errors by which a smoother or richer model must also win

    def attempt(self, view: TransformedData, spec: GPSpec, start: Process | None) -> Candidate:
        process = fit_process(view.data, spec, start, constants.ROUGH_GAIN)
        scores = predictive_score(view, leave_one_out(process), self.weights)
        return Candidate(view, spec, process, scores)

    def challenge(
        self, best: Candidate, spec: GPSpec, margin: float = constants.MARGIN, richer: bool = False
    ) -> Candidate:
        rival = self.attempt(best.view, spec, best.process)
        return rival if rival.beats(best, margin, self.doubt if richer else 0.0) else best


def _best_transform(contest: _Contest, views: Sequence[TransformedData], spec: GPSpec) -> Candidate:
    best = first = contest.attempt(views[0], spec, None)
    for view in views[1:]:
        # With few points a cold start is cheap, and may find another mode.
        rival = contest.attempt(view, spec, first.process if len(view.data) > 100 else None)
        # Weights say that accuracy matters in places, and the overall error then does not.
        wild = contest.weights is None and _wilder(rival, first, constants.TRANSFORM_ERROR_RATIO)
        if rival.beats(best, constants.TRANSFORM_MARGIN) and not wild:
            best = rival
    return best


def _best_trend(contest: _Contest, best: Candidate) -> Candidate:
    best = contest.challenge(best, replace(best.spec, trend="linear"))
    data = best.view.data
    for trend in ("quadratic", "cubic"):
        terms = select_trend(data.x, data.mean, DEGREES[trend], best.process.kernel.axes).terms
        if terms.shape[1] < DEGREES[trend]:
            break
        # Chosen terms have seen the runs, which flatters their score by about a nat each.
        margin = constants.MARGIN + int(np.sum(terms[:, -2] > 0))
        winner = contest.challenge(best, replace(best.spec, trend=trend), margin, richer=True)
        if winner is best:
            break
        best = winner
    return best


def _best_kernel(contest: _Contest, best: Candidate) -> Candidate:
    """Try the smoothest. Failing that, go rougher for as long as it pays."""
    winner = contest.challenge(best, replace(best.spec, kernel="squared_exponential"), richer=True)
    if winner is not best:
        return winner
    winner = contest.challenge(best, replace(best.spec, kernel="matern32"))
    if winner is best:
        return best
    return contest.challenge(winner, replace(best.spec, kernel="exponential"))


def _best_costly_kernel(contest: _Contest, best: Candidate, natural: TransformedData) -> Candidate:
    margin, (count, dimension) = constants.COSTLY_KERNEL_MARGIN, natural.data.x.shape
    best = contest.challenge(best, replace(best.spec, kernel="rational_quadratic"), margin)
    if not 1 < dimension <= min(constants.MAX_ADDITIVE_INPUTS, count / 4):
        return best
    # A transform would undo additivity, and the many hyperparameters flatter the score.
    rival = contest.attempt(natural, replace(best.spec, kernel=ADDITIVE, trend="constant"), None)
    return rival if rival.beats(best, margin + dimension, contest.doubt) else best


def _fewest_inputs(contest: _Contest, best: Candidate) -> Candidate:
    """Try dropping the inputs whose effect cannot be told from the emulator's own error."""
    error = np.median(best.process.leave_one_out().variance)
    active = np.flatnonzero(relevance(best.process) > constants.ACTIVE_SHARE * error)
    if not 0 < len(active) < len(best.process.kernel.axes):
        return best
    spec = replace(best.spec, active=tuple(active.tolist()))
    return contest.challenge(best, spec, constants.FEWER_INPUTS_MARGIN)


def _best_noise(contest: _Contest, best: Candidate, search: Search, rng: Rng) -> Candidate:
    mappable = Search.VARYING_NOISE in search and _fine_grained(best.view.data)
    if mappable and _noise_share(best) > constants.NOISY_SHARE:
        spec = replace(best.spec, noise="coupled")
        rival = contest.challenge(best, spec, constants.VARYING_NOISE_MARGIN)
        if rival is not best and _holds_up(rival, best, rng):
            best = rival
    if Search.NUGGET in search and _noise_share(best) < constants.QUIET_SHARE:
        best = contest.challenge(best, replace(best.spec, noise="none"), constants.NO_NUGGET_MARGIN)
    return best


def _fine_grained(data: PointStats) -> bool:
    """Whether noise can be mapped. A value that keeps recurring would read as no noise at all."""
    commonest = np.unique(data.mean, return_counts=True)[1].max()
    return len(data) >= 12 and (data.scattered or commonest < 0.3 * len(data))


def _holds_up(rival: Candidate, best: Candidate, rng: Rng) -> bool:
    if _wilder(rival, best, constants.VARYING_NOISE_ERROR_RATIO):
        return False
    if rival.view.data.count.min() > 1:
        return True
    # Noise read from residuals can explain away any misfit, so it must also pass on folds.
    seed, scores = rng.integers(2**32), []
    for candidate in (rival, best):
        rows, held_out = cross_validated_predictions(candidate, np.random.default_rng(seed))
        scores.append(predictive_score(candidate.view[rows], held_out).sum())
    return scores[0] > scores[1] + constants.FOLD_MARGIN


def _wilder(rival: Candidate, best: Candidate, ratio: float) -> bool:
    return _natural_error(rival) > ratio * _natural_error(best)


def _natural_error(candidate: Candidate) -> float:
    transform, held_out = candidate.view.transform, leave_one_out(candidate.process)
    if candidate.view.data.scattered:
        held_out = held_out._replace(noise=held_out.noise / candidate.view.data.count)
    errors = transform.natural(held_out).mean - transform.inverse(candidate.view.data.mean)
    return float(np.hypot.reduce(errors))


def _noise_share(candidate: Candidate) -> float:
    """How much of a new run's variance is noise. With replicates, noise is plain to see."""
    _, variance, noise = candidate.process.leave_one_out()
    return 1.0 if candidate.view.data.scattered else float(np.mean(noise / (noise + variance)))


def cross_validated_predictions(candidate: Candidate, rng: Rng) -> tuple[Array, Moments]:
    """Some or all points, each predicted by a process that was not tuned on it.

    Leave-one-out after tuning on the same runs flatters. So tune without each fold in turn, and
    take that fold's leave-one-out predictions under the hyperparameters so found.
    """
    data, process = candidate.view.data, candidate.process
    count = len(data)
    if count < 8 or count > MAX_TUNED:  # With this many points the flattery is slight.
        return np.arange(count), leave_one_out(process)
    size = constants.FOLDS if count > 60 else 2 * constants.FOLDS
    folds = np.array_split(rng.permutation(count), size)
    folds = [fold for fold in folds if len(fold)][: max(2, 1_500 // count)]
    parts = [np.array(_without(fold, data, candidate))[:, fold] for fold in folds]
    return np.concatenate(folds), Moments(*np.hstack(parts))


def _without(fold: Array, data: PointStats, candidate: Candidate) -> Moments:
    rest = np.setdiff1d(np.arange(len(data)), fold)
    # A warm start, or the inputs found active, would carry what the fold's runs said.
    spec = replace(candidate.spec, active=None) if candidate.spec.active else candidate.spec
    tuned = fit_process(data[rest], spec, None, constants.ROUGH_GAIN)
    whole = condition(data, tuned.kernel, tuned.trend, tuned.noise)
    mean, variance, noise = whole.leave_one_out()
    unseen = tuned.solution.variance / whole.solution.variance  # σ² must not see the fold either.
    return Moments(mean, unseen * variance, unseen * noise)
