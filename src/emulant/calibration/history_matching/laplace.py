"""The likelihood under a joint emulator, with its correlated errors integrated out.

Taking each day's emulator error as independent would count one error many times. Here the data's
own log likelihood is expanded once in the emulator's components. At each point that gives the most
likely error, and the likelihood is taken there, by Laplace's method.
"""

import functools

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.calibration.constants import POINTS_PER_INPUT
from emulant.calibration.estimate import SelfCheck
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.joint_cut import JointCut, fit_joint_cut
from emulant.calibration.history_matching.likelihood import Likelihood, log_within_limits
from emulant.calibration.history_matching.linearised import misses_by_linearising
from emulant.calibration.verdict import Check
from emulant.codec import stored
from emulant.emulators.model import Moments
from emulant.problem.dataset import Dataset
from emulant.sampling.bulk import Bulk, bulk_of


@stored("Laplace")
class Laplace(Likelihood):
    """The scores' errors have the covariance `size(x) * root @ root.T`."""

    cut: JointCut
    points: Array  # those that the emulator was trained on
    near: Array  # the likeliest of them, by index
    root: Array
    centre: Array  # the scores about which the log likelihood is expanded
    gradient: Array
    curvature: Array  # minus its Hessian
    bulk: Bulk  # of the likeliest runs

    def __call__(self, points: Array, power: float) -> Array:
        unit, nuisance = self.split(points)
        moments = self.cut.joint.process.moments(self.cut.inputs(unit))
        strengths, axes = self._axes
        size = _size(self.cut, moments)[:, None]
        pull = (self.gradient - (moments.mean - self.centre) @ self.curvature) @ axes
        errors = size * pull / (1 + size * strengths)
        cost = np.sum(errors**2 / size + np.log1p(size * strengths), axis=1) / 2
        found = _at_scores(self.cut, moments.mean + errors @ axes.T, nuisance) - cost
        if not self.cut.problem.user_likelihood:
            found += log_within_limits(self.cut, unit)
        # Far from any good run an unsure emulator could fit anything, over much ground.
        known = size[:, 0] * strengths.sum() <= constants.ROUGH_VARIANCE_RATIO
        known |= self.bulk.beyond(unit) <= constants.OUTSKIRTS
        return np.where(known, power * found, -np.inf)

    def start(self, region: Array, rng: Rng) -> Array:
        """The region may be mostly unknown ground, where a sampler would lose a narrow peak."""
        return np.vstack([region, special.ndtr(self.bulk.mixture.draw(len(region), rng))])

    def describe(self) -> str:
        given = "that supplied" if self.cut.problem.user_likelihood else "the observation models'"
        return f"{given}, with the emulator's errors integrated out by Laplace's method"

    def judge(self, check: SelfCheck | None) -> list[Check]:
        if self.curvature.any():
            return []
        return [Check(False, "the likelihood is too flat or abrupt to allow for emulator error")]

    def emulator_variance_ratio(self, points: Array) -> float:
        moments = self.cut.joint.process.moments(self.cut.inputs(self.split(points)[0]))
        strengths = self._axes[0]
        size = np.median(_size(self.cut, moments))
        if _realised(self.cut):  # The scatter is the data's, and not the emulator's.
            return float(np.median((moments.variance / moments.noise).sum(axis=1)))
        return float(size * strengths.sum())

    def misses(self, posterior: Array, power: float, rng: Rng) -> Array:
        process = self.cut.joint.process
        cut = self.cut
        errors, sizes = (each[self.near] for each in _held_out(cut))
        claimed = sizes[:, None, None] * (self.root @ self.root.T)
        return misses_by_linearising(
            lambda unit: process.mean(cut.inputs(unit)),
            self.points[self.near],
            errors,
            claimed,
            self.curvature,
            power,
        )

    @functools.cached_property
    def _axes(self) -> tuple[Array, Array]:
        """Independent errors of unit size, and the curvature along each."""
        strengths, turn = np.linalg.eigh(self.root.T @ self.curvature @ self.root)
        return np.maximum(strengths, 0), self.root @ turn


def fit_laplace(cut: JointCut, training: Dataset, nuisance: Array, rng: Rng) -> Laplace:
    """From the cut's runs, or from the likeliest of them if that predicts the best ones better.

    Runs that are spread over a wide region can make a rough emulator, even at the posterior.
    `nuisance` is a likely value of any estimated errors.
    """
    found = _log_likelihood(cut, training.mean, nuisance)
    ranked = np.argsort(-found, kind="stable")
    dimension = cut.problem.space.dimension
    # Every run within twice the posterior's depth is kept, so that its tails are not cut off.
    likely = np.sum(found >= found.max() - special.chdtri(dimension, 0.001))
    fewest = max(int(likely), POINTS_PER_INPUT * (dimension + 1))
    judges = training.ids[ranked[: 2 * dimension + 2]]
    best = cut
    count = len(ranked)
    while count > 1.2 * fewest and not cut.stochastic.any():
        count = max(count // 2, fewest)
        rival = fit_joint_cut(
            cut.problem, cut.wave, training.points(np.sort(ranked[:count])), False
        )
        best = min(
            best,
            rival,
            key=lambda each: _error_at(each, judges) - constants.LOCAL_GAIN * (each is cut),
        )
    unit = training.x[np.isin(training.ids, best.trained_on)]
    elite = ranked if cut.stochastic.any() else ranked[: max(fewest, len(ranked) // 3)]
    return _expanded(best, unit, nuisance, bulk_of(training.x[elite], 0, rng))


def _error_at(cut: JointCut, ids: Array) -> float:
    """The mean log square of the leave-one-out errors at these points, in the data's sds."""
    rows = np.isin(cut.trained_on, ids)
    data = cut.emulator.data
    errors = cut.joint.links.inverse(cut.joint.leave_one_out().mean[rows]) - data.mean[rows]
    return float(np.log(np.sum((errors / cut.errors.scale) ** 2, axis=1) + 1e-100).mean())


def _expanded(cut: JointCut, unit: Array, nuisance: Array, bulk: Bulk) -> Laplace:
    scores = cut.joint.process.y
    ranked = np.argsort(-_at_scores(cut, scores, nuisance), kind="stable")
    near = ranked[: min(max(len(ranked) // 2, constants.NEAR_POINTS), constants.HELD_OUT)]
    if cut.stochastic.any():  # The likeliest single runs are the luckiest, and scatter least.
        near = np.arange(len(ranked))
    errors, sizes = (each[near] for each in _held_out(cut))
    errors = errors / np.sqrt(sizes)[:, None]
    # Few runs cannot show every direction of error, so each component keeps some of its own.
    own = errors.shape[1] / (errors.shape[1] + 4 * len(errors))
    covariance = errors.T @ errors / len(errors)
    covariance = (1 - own) * covariance + np.diag(own * covariance.diagonal() + 1e-30)
    centre = scores[ranked[0]]
    count = scores.shape[1]
    steps = constants.EXPANSION_STEP * np.eye(count)
    first, second = np.triu_indices(count)
    shifts = np.array([a * steps[first] + b * steps[second] for a in (1, -1) for b in (1, -1)])
    values = _at_scores(cut, centre + shifts.reshape(-1, count), nuisance).reshape(4, -1)
    gradient, hessian = np.zeros(count), np.zeros((count, count))
    if np.isfinite(values).all():
        gradient = (values[0] - values[3])[first == second] / (4 * constants.EXPANSION_STEP)
        bends = np.array([1, -1, -1, 1]) @ values / (2 * constants.EXPANSION_STEP) ** 2
        hessian[first, second] = hessian[second, first] = bends
    strengths, axes = np.linalg.eigh(-hessian)
    curvature = axes * np.abs(strengths) @ axes.T
    near = near[-constants.HELD_OUT :]
    return Laplace(
        cut, unit, near, np.linalg.cholesky(covariance), centre, gradient, curvature, bulk
    )


def _realised(cut: JointCut) -> bool:
    return bool(cut.stochastic.any() and cut.problem.realisation)


def _size(cut: JointCut, moments: Moments) -> Array:
    """The noise is error too, unless the data are of a stochastic simulator's mean."""
    counts = _realised(cut) or not cut.stochastic.any()
    return (moments.variance + counts * moments.noise).sum(axis=1) + 1e-100


def _held_out(cut: JointCut) -> tuple[Array, Array]:
    """The scores' leave-one-out errors, and the size that each should have."""
    process = cut.joint.process
    mean, variance, noise = process.leave_one_out()
    return process.y - mean, (variance + noise / process.count[:, None]).sum(axis=1) + 1e-100


def _at_scores(cut: JointCut, scores: Array, nuisance: Array) -> Array:
    return _log_likelihood(cut, cut.joint.links.inverse(cut.joint.latent(scores)), nuisance)


def _log_likelihood(cut: JointCut, outputs: Array, nuisance: Array) -> Array:
    """What the components leave out of each output is taken as an error of its own."""
    problem, joint = cut.problem, cut.joint
    truncated = joint.truncated / joint.links.slope(cut.errors.value) ** 2 * ~cut.stochastic
    outputs = np.maximum(outputs, cut.least) if problem.user_likelihood else outputs
    variance = cut.errors.discrepancy**2 + truncated
    return problem.log_likelihood(outputs, nuisance, variance, ~problem.targets.hard)
