"""Choosing a process's transform, kernel, trend, inputs and noise by cross-validated score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators import constants
from emulant.emulators.active_inputs import missed, needed, regress
from emulant.emulators.gp.kernels import RADIAL
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import ADDITIVE, GPSpec, fit_process
from emulant.emulators.gp.trend import DEGREES, select_trend
from emulant.emulators.gp.tuning import condition
from emulant.emulators.held_out import Candidate, leave_one_out, on_folds, predictive_score
from emulant.emulators.point_stats import PointStats
from emulant.emulators.training import NO_HINTS, Hints, Search
from emulant.emulators.transforms import TransformedData


def select(
    views: Sequence[TransformedData],
    spec: GPSpec,
    search: Search,
    rng: Rng,
    weights: Array | None,
    start: Candidate | None = None,
    hints: Hints = NO_HINTS,
) -> Candidate:
    """Improve on `spec`, or on an earlier fit, one aspect at a time, by leave-one-out score.

    The search ends early once the usual error, in natural units, is small enough.
    """
    whole = {view.transform.name: view for view in views}
    count = len(views[0].data)
    rows = rng.permutation(count)
    rows = rows if weights is None else rows[np.argsort(-weights[rows], kind="stable")]
    rows = np.sort(rows[: constants.MAX_COMPARED])
    if len(rows) < count:
        views = [view[rows] for view in views]
        weights = None if weights is None else weights[rows]
    contest = _Contest(views, search, weights, hints.likely)
    varying = spec.noise if spec.varying_noise else None  # costly, so it is fitted last
    best = _first(contest, replace(spec, noise="constant") if varying else spec, start)
    if (
        hints.repeatable
        and Search.NUGGET in search
        and not (spec.interpolates or views[0].data.scattered)
    ):
        # Tuning that has taken detail for noise does not find its way back.
        exact = _first(contest, replace(spec, noise="none"), None)
        best = exact if exact.beats(best, constants.NO_NUGGET_MARGIN) else best
    for aspect, improve in _STEPS:
        if aspect in search and not _usual_error(best, weights) < hints.enough:
            best = improve(contest, best)
    best = _best_noise(contest, best, search, rng)
    spec = replace(best.spec, noise=varying or best.spec.noise)
    view = whole[best.view.transform.name]
    process = best.process
    if view is best.view and spec == best.spec:
        return best
    # For a job that needs only so much, tuning again pays only with far more points.
    pays = count > 2 * constants.MAX_COMPARED and _usual_error(best, weights) > hints.enough
    if hints.enough and spec == best.spec and not pays:
        leverage = np.zeros(count)
        leverage[rows] = 0 if process.leverage is None else process.leverage
        process = condition(view.data, process.kernel, process.trend, process.noise)
        return Candidate(view, spec, process.with_leverage(leverage))
    gain = max(constants.ROUGH_GAIN, constants.GAIN_PER_POINT * count if hints.enough else 0)
    return Candidate(view, spec, fit_process(view.data, spec, process, gain))


@dataclass(frozen=True)
class _Contest:
    views: Sequence[TransformedData]
    search: Search
    weights: Array | None
    likely: tuple[int, ...]

    def scored(self, view: TransformedData, spec: GPSpec, process: Process) -> Candidate:
        scores = predictive_score(view, leave_one_out(process), self.weights)
        return Candidate(view, spec, process, scores)

    def attempt(self, view: TransformedData, spec: GPSpec, start: Process | None) -> Candidate:
        gain = max(constants.ROUGH_GAIN, constants.GAIN_PER_POINT * len(view.data))
        return self.scored(view, spec, fit_process(view.data, spec, start, gain))

    def doubt(self, best: Candidate) -> float:
        """The standard errors by which a smoother or richer model must also win."""
        inputs = len(best.process.kernel.axes)
        return min(constants.DOUBT * inputs / len(best.view.data), constants.MAX_DOUBT)

    def challenge(
        self, best: Candidate, spec: GPSpec, margin: float = constants.MARGIN, richer: bool = False
    ) -> Candidate:
        rival = self.attempt(best.view, spec, best.process)
        return rival if rival.beats(best, margin, self.doubt(best) if richer else 0.0) else best


def _first(contest: _Contest, spec: GPSpec, start: Candidate | None) -> Candidate:
    views = contest.views
    data = contest.views[0].data
    few = data.x.shape[1] <= constants.FEW_INPUTS
    if start:
        view = next((v for v in views if v.transform.name == start.view.transform.name), views[0])
        # Inputs that did little in a wide region may do much in a narrow one.
        active = None if few and Search.ACTIVE_INPUTS in contest.search else start.spec.active
        form = replace(start.spec, noise=spec.noise, active=active)
        warm = contest.attempt(view, form, start.process)
        if not few or data.known_noise or noise_share(warm) < constants.QUIET_SHARE:
            return warm
        # What the last fit took for noise may be detail, which its tuning would never find.
        rival = contest.attempt(view, replace(spec, kernel="matern32"), None)
        return rival if Search.KERNEL in contest.search and rival.beats(warm, 0) else warm
    if few or Search.ACTIVE_INPUTS not in contest.search:
        return contest.attempt(views[0], spec, None)
    # A regression is quick, and shows both the likeliest transform and the inputs to start from.
    fits = [regress(data.x, view.data.mean) for view in views]
    scores = [
        np.sum(view.log_slopes / data.count) - len(data) * np.log(residuals.std() + 1e-100)
        for view, (_, residuals) in zip(views, fits, strict=True)
    ]
    first = int(np.argmax(scores))
    active = tuple(sorted({*fits[first][0].tolist(), *contest.likely})) or None
    return contest.attempt(views[first], replace(spec, active=active), None)


def _best_transform(contest: _Contest, best: Candidate) -> Candidate:
    first = best
    small = len(best.view.data) <= constants.COLD_START
    for view in contest.views:
        if view is first.view:
            continue
        if not small:  # A glance, with the tuning as it is, shows one that has no chance.
            process = condition(
                view.data, best.process.kernel, best.process.trend, best.process.noise
            )
            glance = contest.scored(view, best.spec, process)
            if not glance.beats(best, -constants.HOPELESS * len(view.data)):
                continue
        cold = small and not (best.spec.warped or best.spec.ridges)  # It may find another mode.
        rival = contest.attempt(view, best.spec, None if cold else best.process)
        # Weights say that accuracy matters in places, and the overall error then does not.
        wild = contest.weights is None and _wilder(rival, first, constants.TRANSFORM_ERROR_RATIO)
        if rival.beats(best, constants.TRANSFORM_MARGIN) and not wild:
            best = rival
    return best


def _best_inputs(contest: _Contest, best: Candidate) -> Candidate:
    """Add the inputs that the residuals call for, and drop those that do nothing."""
    for _ in range(constants.INPUT_ROUNDS if best.spec.kernel != ADDITIVE else 0):
        more = missed(best.process, contest.likely)
        kept = needed(best.process)
        active = np.union1d(kept, more)
        if len(active) == 0 or np.array_equal(active, best.process.kernel.axes):
            break
        spec = replace(best.spec, active=tuple(active.tolist()))
        spec = replace(spec, ridges=min(spec.ridges, len(active) - 1))
        winner = contest.challenge(best, spec, constants.FEWER_INPUTS_MARGIN)
        if winner is best or len(more) == 0:
            return winner
        best = winner
    return best


def _best_trend(contest: _Contest, best: Candidate) -> Candidate:
    data = best.view.data
    axes = best.process.kernel.axes
    if len(data) < min(2 * len(axes) + 6, 40):  # Chance would pick the terms.
        return best
    if best.spec.trend == "constant":
        best = contest.challenge(best, replace(best.spec, trend="linear"))
    for trend in ("quadratic", "cubic") if Search.COSTLY_KERNEL in contest.search else ():
        terms = select_trend(data.x, data.mean, DEGREES[trend], axes).terms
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
    """Go smoother. Failing that, go rougher for as long as it pays."""
    names = list(RADIAL)
    if best.spec.kernel not in names:
        return best
    place = names.index(best.spec.kernel)
    if place:
        winner = contest.challenge(best, replace(best.spec, kernel=names[place - 1]), richer=True)
        if winner is not best:
            return winner
    for name in names[place + 1 :]:
        winner = contest.challenge(best, replace(best.spec, kernel=name))
        if winner is best:
            break
        best = winner
    return best


def _affords(best: Candidate, blocks: int) -> bool:
    """Whether the points can tune so many hyperparameters for each input of a radial kernel."""
    room = len(best.view.data) / constants.POINTS_PER_HYPERPARAMETER
    return best.spec.kernel in RADIAL and 0 < blocks * len(best.process.kernel.axes) <= room


def _best_warping(contest: _Contest, best: Candidate) -> Candidate:
    if best.spec.warped or not _affords(best, 2):
        return best
    winner = contest.challenge(best, replace(best.spec, warped=True), richer=True)
    # A warp can win by narrow error bars over flat ground, and ring round a peak that it stretches.
    wild = contest.weights is None and _wilder(winner, best, constants.TRANSFORM_ERROR_RATIO)
    return best if wild else winner


def _best_ridges(contest: _Contest, best: Candidate) -> Candidate:
    """As many as the points allow are tried at once, since one alone often finds a poor peak."""
    most = min(
        max(best.spec.ridges + 1, 2), constants.MAX_RIDGES, len(best.process.kernel.axes) - 1
    )
    for ridges in range(most, best.spec.ridges, -1):
        if _affords(best, 1 + best.spec.warped + ridges):
            margin = constants.RIDGE_MARGIN * len(best.process.kernel.axes)
            return contest.challenge(best, replace(best.spec, ridges=ridges), margin, richer=True)
    return best


def _best_costly_kernel(contest: _Contest, best: Candidate) -> Candidate:
    margin = constants.COSTLY_KERNEL_MARGIN
    count, dimension = best.view.data.x.shape
    if count**2 * dimension > constants.COSTLY_KERNEL_WORK:
        return best
    plain = replace(best.spec, warped=False, ridges=0)
    best = contest.challenge(best, replace(plain, kernel="rational_quadratic"), margin)
    if not 1 < dimension <= min(constants.MAX_ADDITIVE_INPUTS, count / 4):
        return best
    # A transform would undo additivity, and the many hyperparameters flatter the score.
    additive = replace(plain, kernel=ADDITIVE, trend="constant", active=None)
    rival = contest.attempt(contest.views[0], additive, None)
    wins = rival.beats(best, margin + dimension, contest.doubt(best))
    # Under a transform, exactness at tiny values can outscore it, and users read natural units.
    return rival if wins or _wilder(best, rival, constants.ADDITIVE_ERROR_RATIO) else best


_STEPS = (
    (Search.TRANSFORM, _best_transform),
    (Search.ACTIVE_INPUTS, _best_inputs),
    (Search.KERNEL, _best_kernel),
    (Search.WARPING, _best_warping),
    (Search.RIDGES, _best_ridges),
    (Search.TREND, _best_trend),
    (Search.COSTLY_KERNEL, _best_costly_kernel),
    (Search.ACTIVE_INPUTS, _best_inputs),
)


def _usual_error(candidate: Candidate, weights: Array | None) -> float:
    """The root mean square, in natural units, of the held-out errors that matter most."""
    transform, data = candidate.view.transform, candidate.view.data
    errors = transform.inverse(leave_one_out(candidate.process).mean) - transform.inverse(data.mean)
    errors = errors if weights is None else errors[weights == weights.max()]
    return float(np.hypot.reduce(errors) / np.sqrt(len(errors)))


def _best_noise(contest: _Contest, best: Candidate, search: Search, rng: Rng) -> Candidate:
    mappable = Search.VARYING_NOISE in search and _fine_grained(best.view.data)
    if mappable and noise_share(best) > constants.NOISY_SHARE:
        spec = replace(best.spec, noise="coupled")
        rival = contest.challenge(best, spec, constants.VARYING_NOISE_MARGIN)
        if rival is not best and _holds_up(rival, best, rng):
            best = rival
    if Search.NUGGET in search and noise_share(best) < constants.QUIET_SHARE:
        best = contest.challenge(best, replace(best.spec, noise="none"), constants.NO_NUGGET_MARGIN)
    return best


def _fine_grained(data: PointStats) -> bool:
    """Whether noise can be mapped. A value that keeps recurring would read as no noise at all."""
    return len(data) >= 12 and (data.scattered or data.most_tied < constants.MOST_TIED * len(data))


def _holds_up(rival: Candidate, best: Candidate, rng: Rng) -> bool:
    if _wilder(rival, best, constants.VARYING_NOISE_ERROR_RATIO):
        return False
    if rival.view.data.count.min() > 1:
        return True
    # Noise read from residuals can explain away any misfit, so it must also pass on folds.
    seed = rng.integers(2**32)
    scores = []
    for candidate in (rival, best):
        rows, held_out = on_folds(candidate, np.random.default_rng(seed))
        scores.append(predictive_score(candidate.view[rows], held_out).sum())
    return scores[0] > scores[1] + constants.FOLD_MARGIN


def _wilder(rival: Candidate, best: Candidate, ratio: float) -> bool:
    return _natural_error(rival) > ratio * _natural_error(best)


def _natural_error(candidate: Candidate) -> float:
    transform = candidate.view.transform
    held_out = leave_one_out(candidate.process)
    if candidate.view.data.scattered:
        held_out = held_out._replace(noise=held_out.noise / candidate.view.data.count)
    errors = transform.natural(held_out).mean - transform.inverse(candidate.view.data.mean)
    return float(np.hypot.reduce(errors))


def noise_share(candidate: Candidate) -> float:
    """How much of a new run's variance is noise. With replicates, noise is plain to see."""
    _, variance, noise = candidate.process.leave_one_out()
    return 1.0 if candidate.view.data.scattered else float(np.mean(noise / (noise + variance)))
