"""The posterior under the regression, with its gradient.

A point is the prior's scores, then those of any estimated errors, then one for each direction in
which the regression errs. While it is poor, those let the posterior stay as wide as it must.
"""

import numpy as np

from emulant.arrays import Array
from emulant.calibration.likelihood import constants
from emulant.calibration.likelihood.fits import Fits, log_likelihood, residuals
from emulant.calibration.likelihood.informed.regression import Regression, fit_regression
from emulant.calibration.problem import Problem
from emulant.codec import stored
from emulant.problem.joint_prior import JointPrior

_STEP = 1e-5  # of finite differences


@stored("InformedDensity")
class Density:
    problem: Problem
    regression: Regression
    error_axes: Array  # (directions, outputs): one sd of its error along each, under the links
    trained_on: Array  # numbers of runs

    @property
    def scales(self) -> Array:
        """Flags for the estimated errors, and for the parameters that others' priors name."""
        space = self.problem.space
        parents = [name for each in space.varying for name in each.parents]
        errors = np.ones(len(self.problem.estimated), bool)
        return np.r_[np.isin(space.axes, parents), errors, np.zeros(len(self.error_axes), bool)]

    def outputs(self, points: Array) -> Array:
        """With no error, if the points have no scores for it."""
        return self.regression.links.inverse(self._latent(points)[1])

    def __call__(self, points: Array) -> Array:
        return self._log_density(points, self.outputs(points))

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        problem, regression = self.problem, self.regression
        scores, nuisance, _ = self._split(points)
        features, latent = self._latent(points)
        outputs = regression.links.inverse(latent)
        here = self._log_density(points, outputs)
        by_error = np.empty(nuisance.shape)
        plain = log_likelihood(problem, outputs, nuisance) if nuisance.size else here
        for i, step in enumerate(_STEP * np.eye(nuisance.shape[1])):
            by_error[:, i] = (log_likelihood(problem, outputs, nuisance + step) - plain) / _STEP
        by_latent = _slopes(problem, outputs, nuisance) / regression.links.slope(outputs)
        by_feature = regression.pull_back(features, by_latent)
        by_score = problem.space.prior.pull_back(scores, by_feature, of_features=True)
        return here, np.hstack([by_score, by_error, by_latent @ self.error_axes.T]) - points

    def information(self, point: Array) -> Array:
        """What the data add to the prior's precision at a point, by Gauss and Newton."""
        size = self.problem.space.dimension
        nuisance = self._split(point[None])[1]
        outputs = self.outputs(point + _STEP * np.eye(len(point) + 1, len(point)))
        terms = residuals(self.problem, outputs, nuisance)
        slopes = (terms[:-1] - terms[-1]) / _STEP
        found = slopes @ slopes.T
        for i, step in enumerate(0.01 * np.eye(nuisance.shape[1]), size):
            moved = nuisance + np.outer([-1, 0, 1], step)
            bend = log_likelihood(self.problem, outputs[[-1] * 3], moved) @ [1, -2, 1]
            found[i, i] = abs(bend) / 0.01**2
        return found

    def _split(self, points: Array) -> list[Array]:
        return np.hsplit(points, [self.problem.space.dimension, self.problem.inferred.dimension])

    def _latent(self, points: Array) -> tuple[Array, Array]:
        scores, _, errors = self._split(points)
        features = self.problem.space.prior.features(scores)
        latent = self.regression.latent(features) + errors @ self.error_axes[: errors.shape[1]]
        return features, latent

    def _log_density(self, points: Array, outputs: Array) -> Array:
        scores, nuisance, _ = self._split(points)
        space = self.problem.space
        found = log_likelihood(self.problem, outputs, nuisance) - np.vecdot(points, points) / 2
        if space.constraints:
            found[space.violation(space.prior.unit(scores)) > 0] = -np.inf
        return found


def _slopes(problem: Problem, outputs: Array, nuisance: Array) -> Array:
    """Of the log likelihood. An output bears on its own term and the next, so two moves serve."""
    targets = problem.targets
    unit = JointPrior(problem.estimated).unit(nuisance)
    variance = targets.usual_errors.discrepancy**2
    steps = _STEP * targets.width(unit)
    here = targets.log_density(outputs, unit, variance)
    slopes = np.empty(outputs.shape)
    for parity in (0, 1):
        moved = np.arange(len(targets)) % 2 == parity
        change = targets.log_density(outputs + moved * steps, unit, variance) - here
        change[:, :-1] += change[:, 1:].copy()
        slopes[:, moved] = (change / steps)[:, moved]
    return slopes


def fit_density(problem: Problem, fits: Fits, latest: Array) -> Density:
    """`latest` numbers the last round's runs. Its errors there stand for those in the next."""
    fits = fits[np.isfinite(fits.density)]
    nuisance = fits.nuisance[[fits.density.argmax()]]
    misfit = np.sum(residuals(problem, fits.outputs, nuisance) ** 2, axis=1)
    rows = np.argsort(misfit, kind="stable")[: constants.MOST_REGRESSED]
    usual = np.median(misfit[rows[: len(latest)]]) + 1e-100
    widths = problem.targets.width(JointPrior(problem.estimated).unit(nuisance))[0]
    widths = np.hypot(widths, problem.targets.usual_errors.discrepancy)
    regression = fit_regression(
        problem.space.prior.features(fits.scores[rows]),
        fits.outputs[rows],
        np.clip(misfit[rows] / usual - 1, 0, 1e6),
        widths,
        problem.targets.series,
    )
    recent = np.isin(fits.run[rows], latest)
    errors = regression.held_out[recent if recent.sum() > 1 else slice(len(latest))]
    return Density(problem, regression, axes_of(errors), fits.run[rows])


def axes_of(errors: Array) -> Array:
    """No more rows than outputs, whose standard normal sums have these errors' covariance."""
    return np.linalg.qr(errors / np.sqrt(len(errors))).R
