"""Choosing a process's transform, kernel, trend, inputs and noise by cross-validated score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import GPSpec, fit_process, relevance
from emulant.emulators.gp.trend import select_trend
from emulant.emulators.gp.tuning import MAX_TUNED, condition
from emulant.emulators.gp.varying_noise import LogVariance
from emulant.emulators.inflation import log_t, variance_factor
from emulant.emulators.model import Moments
from emulant.emulators.replicates import PointStats
from emulant.emulators.transforms import TransformedData

_MAX_COMPARED = 400  # Candidates are compared on this many points; the winner gets them all.
_ROUGH = 0.3  # nats: candidates need not be tuned finely
_FOLDS = 5


@dataclass(frozen=True)
class Candidate:
    view: TransformedData
    spec: GPSpec
    process: Process
    scores: Array  # by point

    def beats(self, other: "Candidate", margin: float, errors: float = 0.0) -> bool:
        """By a margin in nats, and also by so many standard errors of the paired differences."""
        gains = self.scores - other.scores
        return bool(gains.sum() > margin + errors * gains.std() * np.sqrt(len(gains)))


def predictive_score(view: TransformedData, held_out: Moments, focus: Array | None = None) -> Array:
    """Each point's log density in natural units, from predictions that did not see it.

    The scale is fitted and the tails are heavy, as they will be in the end, so that neither
    over-confidence nor one wild run decides between candidates.
    """
    data, (mean, variance, noise) = view.data, held_out
    errors, total = data.mean - mean, variance + noise / data.count
    factor = variance_factor(errors / np.sqrt(total), 6.0, focus)
    scores = log_t(errors, factor * total, 6.0) + view.log_slopes
    if data.scattered:
        scores -= 0.5 * ((data.count - 1) * np.log(2 * np.pi * noise) + data.squares / noise)
    return scores if focus is None else scores * focus


def leave_one_out(process: Process) -> Moments:
    """As the process's own, but no run vouches for the noise at its own point either."""
    moments = process.leave_one_out()
    shape = process.noise.shape if process.noise else None
    if not isinstance(shape, LogVariance):
        return moments
    return moments._replace(
        noise=moments.noise * np.exp(shape.leave_one_out() - shape(process.data.x))
    )


def select(
    views: Sequence[TransformedData],
    spec: GPSpec,
    aspects: frozenset[str],
    rng: Rng,
    focus: Array | None = None,
) -> Candidate:
    """Improve on `spec` and the first view, one of `aspects` at a time.

    They are "trend", "kernel", "costly" kernels, "active" inputs, "varying" noise and the "nugget".
    `focus` weights the points, where accuracy matters more in some places than in others.
    """
    whole = {view.transform.name: view for view in views}
    count = len(views[0].data)
    if count > _MAX_COMPARED:
        rows = rng.permutation(count)[:_MAX_COMPARED]
        views, focus = [view[rows] for view in views], None if focus is None else focus[rows]

    def attempt(view: TransformedData, spec: GPSpec, start: Process | None) -> Candidate:
        process = fit_process(view.data, spec, start, _ROUGH)
        return Candidate(view, spec, process, predictive_score(view, leave_one_out(process), focus))

    def challenge(
        best: Candidate, margin: float = 1.0, errors: float = 0.0, **changes: Any
    ) -> Candidate:
        rival = attempt(best.view, replace(best.spec, **changes), best.process)
        return rival if rival.beats(best, margin, errors) else best

    final_noise = spec.noise
    if final_noise != "none":
        spec = replace(spec, noise="constant")
    best = first = attempt(views[0], spec, None)
    for view in views[1:]:
        rival = attempt(view, spec, first.process if count > 100 else None)
        sound = focus is not None or _natural_error(rival) < 1.2 * _natural_error(first)
        if rival.beats(best, 1.5) and sound:
            best = rival
    # A smoother or richer model gains more from tuning on the runs that score it, the more so with
    # few runs for each input, and must win clearly.
    dimension = best.view.data.x.shape[1]
    doubt = min(20 * dimension / count, 2.5)
    if "trend" in aspects and count >= min(
        2 * dimension + 6, 40
    ):  # With fewer, chance picks terms.
        best = challenge(best, trend="linear")
        for trend, degree in (("quadratic", 2), ("cubic", 3)):
            # Chosen terms have seen the runs, which flatters their score by about a nat each.
            data = best.view.data
            terms = select_trend(data.x, data.mean, degree, best.process.kernel.axes).terms
            curved = int(np.sum(terms[:, -2] > 0)) if terms.shape[1] == degree else 0
            if (
                curved == 0
                or (best := challenge(best, 1.0 + curved, doubt, trend=trend)).spec.trend != trend
            ):
                break
    if "kernel" in aspects:
        best = challenge(best, 1.0, doubt, kernel="squared_exponential")
        for kernel, after in (("matern32", "matern52"), ("exponential", "matern32")):
            if best.spec.kernel == after:
                best = challenge(best, kernel=kernel)
    if "costly" in aspects and count**2 * dimension <= 200_000:
        best = challenge(best, 2.0, kernel="rational_quadratic")
        # A transform would undo additivity, and the many hyperparameters flatter the score.
        if 1 < dimension <= min(8, count / 4):
            rival = attempt(views[0], replace(best.spec, kernel="additive", trend="constant"), None)
            best = rival if rival.beats(best, 2 + dimension, doubt) else best
    if (
        best.spec.kernel != "additive"
        and "active" in aspects
        and (active := _active(best.process)) is not None
    ):
        best = challenge(best, -1.0, active=active)
    if "varying" in aspects and _noise_share(best) > 0.2 and _fine_grained(best.view.data):
        rival = challenge(best, 4.0, noise="coupled")
        if rival is not best and _holds_up(rival, best, rng):
            best = rival
    if "nugget" in aspects and not best.view.data.scattered and _noise_share(best) < 0.35:
        best = challenge(best, -1.5, noise="none")
    spec = best.spec if final_noise == "constant" else replace(best.spec, noise=final_noise)
    view = whole[best.view.transform.name]
    if view is best.view and spec == best.spec:
        return best
    return Candidate(view, spec, fit_process(view.data, spec, best.process, 0.1), best.scores)


def _fine_grained(data: PointStats) -> bool:
    """Whether noise can be mapped. A value that keeps recurring would read as no noise at all."""
    commonest = np.unique(data.mean, return_counts=True)[1].max()
    return len(data) >= 12 and (data.scattered or commonest < 0.3 * len(data))


def _holds_up(rival: Candidate, best: Candidate, rng: Rng) -> bool:
    if _natural_error(rival) > 1.5 * _natural_error(best):
        return False
    if rival.view.data.count.min() > 1:
        return True
    # Noise read from residuals can explain away any misfit, so it must also pass on folds.
    seed, scores = rng.integers(2**32), []
    for choice in (rival, best):
        rows, held_out = cross_validated_predictions(choice, np.random.default_rng(seed))
        scores.append(predictive_score(choice.view[rows], held_out).sum())
    return scores[0] > scores[1] + 2


def _natural_error(choice: Candidate) -> float:
    """A score can rise while the mean in natural units, which users read, grows wild."""
    transform, held_out = choice.view.transform, leave_one_out(choice.process)
    if choice.view.data.scattered:
        held_out = held_out._replace(noise=held_out.noise / choice.view.data.count)
    errors = transform.natural(held_out).mean - transform.inverse(choice.view.data.mean)
    return float(np.hypot.reduce(errors))


def _noise_share(choice: Candidate) -> float:
    """How much of a new run's variance is noise. With replicates, noise is plain to see."""
    _, variance, noise = choice.process.leave_one_out()
    return 1.0 if choice.view.data.scattered else float(np.mean(noise / (noise + variance)))


def _active(process: Process) -> tuple[int, ...] | None:
    """The inputs whose effect can be told from the emulator's own error; None if that is all."""
    effects = relevance(process)
    keep = np.flatnonzero(effects > 0.02 * np.median(process.leave_one_out().variance))
    return tuple(map(int, keep)) if 0 < len(keep) < len(process.kernel.axes) else None


def cross_validated_predictions(choice: Candidate, rng: Rng) -> tuple[Array, Moments]:
    """Some or all points, each predicted by a process that was not tuned on it.

    Leave-one-out after tuning on the same runs flatters. So tune without each fold in turn, and
    take that fold's leave-one-out predictions under the hyperparameters so found.
    """
    data, process = choice.view.data, choice.process
    count = len(data)
    if count < 8 or count > MAX_TUNED:  # With this many points the flattery is slight.
        return np.arange(count), leave_one_out(process)
    folds = np.array_split(rng.permutation(count), _FOLDS if count > 60 else 2 * _FOLDS)
    folds = [fold for fold in folds if len(fold)][: max(2, 1_500 // count)]
    parts = [np.array(_without(fold, data, choice))[:, fold] for fold in folds]
    return np.concatenate(folds), Moments(*np.hstack(parts))


def _without(fold: Array, data: PointStats, choice: Candidate) -> Moments:
    rest = np.setdiff1d(np.arange(len(data)), fold)
    # A warm start, or the inputs found active, would carry what the fold's runs said.
    spec = replace(choice.spec, active=None) if choice.spec.active else choice.spec
    tuned = fit_process(data[rest], spec, None, 0.3)
    whole = condition(data, tuned.kernel, tuned.trend, tuned.noise)
    mean, variance, noise = whole.leave_one_out()
    unseen = tuned.solution.variance / whole.solution.variance  # σ² must not see the fold either.
    return Moments(mean, unseen * variance, unseen * noise)
