"""The likelihood under a joint emulator, with its correlated errors integrated out.

Taking each day's emulator error as independent would count one error many times. Here the data's
own log likelihood is expanded once in the emulator's components. At each point that gives the most
likely error, and the likelihood is taken there, by Laplace's method.
"""

import functools

import numpy as np

from emulant.arrays import Array, Rng
from emulant.calibration import constants
from emulant.calibration.joint_cut import JointCut
from emulant.calibration.likelihood import Likelihood, log_copula, log_within_limits
from emulant.calibration.self_check import misses_by_linearising
from emulant.codec import stored
from emulant.emulators.model import Moments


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

    def __call__(self, points: Array, power: float) -> Array:
        unit, nuisance = self.split(points)
        moments = self.cut.joint.process.moments(self.cut.inputs(unit))
        (strengths, axes), size = self._axes, _size(self.cut, moments)[:, None]
        pull = (self.gradient - (moments.mean - self.centre) @ self.curvature) @ axes
        errors = size * pull / (1 + size * strengths)
        cost = np.sum(errors**2 / size + np.log1p(size * strengths), axis=1) / 2
        found = _log_likelihood(self.cut, moments.mean + errors @ axes.T, nuisance) - cost
        if not self.cut.problem.own:
            found += log_within_limits(self.cut, unit)
        return np.where(moments.variance.sum(axis=1) <= self._reach, power * found, -np.inf)

    def blur(self, points: Array) -> float:
        moments = self.cut.joint.process.moments(self.cut.inputs(self.split(points)[0]))
        strengths, size = self._axes[0], np.median(_size(self.cut, moments))
        if _realised(self.cut):  # The scatter is the data's, and not the emulator's.
            return float(np.median((moments.variance / moments.noise).sum(axis=1)))
        return float(size * strengths.sum())

    def misses(self, posterior: Array, power: float, rng: Rng) -> Array:
        process, cut = self.cut.joint.process, self.cut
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

    @functools.cached_property
    def _reach(self) -> float:
        return constants.REACH * self.cut.joint.process.leave_one_out().variance.sum(axis=1).max()


def fit_laplace(cut: JointCut, unit: Array, nuisance: Array) -> Laplace:
    """`unit` are the cut's training points; `nuisance`, likely values of estimated errors."""
    scores = cut.joint.process.y
    ranked = np.argsort(-_log_likelihood(cut, scores, nuisance), kind="stable")
    near = ranked[: min(max(len(ranked) // 2, constants.NEAR_POINTS), constants.HELD_OUT)]
    errors, sizes = (each[near] for each in _held_out(cut))
    errors = errors / np.sqrt(sizes)[:, None]
    # Few runs cannot show every direction of error, so each component keeps some of its own.
    own = errors.shape[1] / (errors.shape[1] + 4 * len(errors))
    covariance = errors.T @ errors / len(errors)
    covariance = (1 - own) * covariance + np.diag(own * covariance.diagonal() + 1e-30)
    centre, count = scores[ranked[0]], scores.shape[1]
    steps = constants.EXPANSION_STEP * np.eye(count)
    first, second = np.triu_indices(count)
    shifts = np.array([a * steps[first] + b * steps[second] for a in (1, -1) for b in (1, -1)])
    values = _log_likelihood(cut, centre + shifts.reshape(-1, count), nuisance).reshape(4, -1)
    gradient, hessian = np.zeros(count), np.zeros((count, count))
    if np.isfinite(values).all():
        gradient = (values[0] - values[3])[first == second] / (4 * constants.EXPANSION_STEP)
        bends = np.array([1, -1, -1, 1]) @ values / (2 * constants.EXPANSION_STEP) ** 2
        hessian[first, second] = hessian[second, first] = bends
    strengths, axes = np.linalg.eigh(-hessian)
    curvature = axes * np.abs(strengths) @ axes.T
    return Laplace(cut, unit, near, np.linalg.cholesky(covariance), centre, gradient, curvature)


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


def _log_likelihood(cut: JointCut, scores: Array, nuisance: Array) -> Array:
    problem, errors, targets = cut.problem, cut.errors, cut.problem.targets
    outputs = cut.joint.links.inverse(cut.joint.latent(scores))
    if problem.own:
        return problem.own(targets, np.maximum(outputs, cut.least))
    variance, soft = errors.discrepancy**2, ~targets.hard
    total = targets.log_density(outputs, nuisance, variance)[:, soft].sum(axis=1)
    if problem.rule.correlations is None:
        return total
    z = targets.residuals(outputs, nuisance, variance)[:, soft]
    return total + log_copula(z, problem.rule.correlations[np.ix_(soft, soft)])
