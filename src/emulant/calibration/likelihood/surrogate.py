"""The posterior under a local emulator. Points are scores, with any estimated errors last."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, map_rows
from emulant.calibration.constants import EXPORTED
from emulant.calibration.likelihood import constants
from emulant.calibration.likelihood.fits import Fits, log_likelihood
from emulant.calibration.likelihood.local import LocalEmulator, fit_local_emulator
from emulant.calibration.problem import Problem
from emulant.calibration.verdict import depth
from emulant.codec import stored
from emulant.emulators.classifier import fit_edge
from emulant.emulators.logistic import Logistic
from emulant.problem.joint_prior import JointPrior
from emulant.sampling.mixture import fit_mixture
from emulant.sampling.posterior import Posterior, sample_posterior, settle

_STEP = 0.01  # of finite differences
_CLOUD = 300  # points round each mode, from which the sampler starts


@stored("Surrogate")
class Surrogate:
    problem: Problem
    emulator: LocalEmulator
    failure: Logistic | None
    trained_on: Array  # numbers of runs

    def outputs(self, points: Array) -> Array:
        space = self.problem.space
        return self.emulator(space.prior.features(points[:, : space.dimension]))

    def log_likelihood(self, points: Array) -> Array:
        """It is −∞ where a constraint is broken, or a run would more likely fail than work."""
        return map_rows(self._log_likelihood, points, max(60_000 // len(self.problem.targets), 40))

    def log_density(self, points: Array) -> Array:
        return self.log_likelihood(points) - np.vecdot(points, points) / 2

    def _log_likelihood(self, points: Array) -> Array:
        space = self.problem.space
        found = log_likelihood(self.problem, self.outputs(points), points[:, space.dimension :])
        if space.constraints or self.failure:
            unit = space.prior.unit(points[:, : space.dimension])
            fails = self.failure.chance(unit) >= 0.5 if self.failure else False
            found[(space.violation(unit) > 0) | fails] = -np.inf
        return found


def training_rows(problem: Problem, fits: Fits) -> tuple[Array, Array]:
    """The runs to learn from, and how many depths each is below the posterior."""
    size = problem.space.dimension
    best = fits.density.argmax()
    reach = depth(problem.inferred.dimension, 0.01)
    shortfall = np.maximum(max(fits.density[best], -1e300) - fits.density - reach, 0) / reach
    sound = np.isfinite(fits.outputs.sum(axis=1))
    # An impossible run has no measure of its miss, and shows where the possible ends.
    shortfall[sound & np.isinf(fits.density)] = 1
    distinct = np.unique(fits.scores, axis=0, return_index=True)[1]
    ranked = distinct[np.lexsort((-fits.density[distinct], shortfall[distinct]))]
    ranked = ranked[sound[ranked]]
    count = np.clip(np.sum(shortfall[ranked] < constants.FARTHEST), 2 * size + 4, None)
    rows = ranked[: min(count, constants.MOST_TRAINING)]
    return rows, np.minimum(shortfall[rows], constants.FARTHEST)


def fit_surrogate(problem: Problem, fits: Fits) -> Surrogate:
    rows, shortfall = training_rows(problem, fits)
    best = fits.density.argmax()
    if problem.user_likelihood:
        widths = np.ptp(fits.outputs[rows], axis=0) + 1e-100
    else:
        nuisance = JointPrior(problem.estimated).unit(fits.nuisance[[best]])
        widths = np.hypot(
            problem.targets.width(nuisance)[0], problem.targets.usual_errors.discrepancy
        )
    emulator = fit_local_emulator(
        problem.space.prior.features(fits.scores[rows]),
        fits.outputs[rows],
        shortfall,
        widths,
        problem.targets.series,
        problem.options.kernel or "squared_exponential",
    )
    sound = np.isfinite(fits.outputs.sum(axis=1))
    failure = fit_edge(problem.space, problem.space.prior.unit(fits.scores), 1.0 - sound)
    return Surrogate(problem, emulator, failure, fits.run[rows])


def draw_posterior(surrogate: Surrogate, modes: Array, rng: Rng) -> Posterior | None:
    """From a normal approximation at each of `modes`. None if there is no mass near them."""
    cloud = np.vstack([_round_mode(surrogate, mode, rng) for mode in modes])
    if len(cloud) == 0:
        return None
    drawn = sample_posterior(cloud, surrogate.log_likelihood, None, EXPORTED, rng, distance=0.5)
    return drawn and settled(surrogate, drawn, rng)


def settled(surrogate: Surrogate, drawn: Posterior, rng: Rng) -> Posterior:
    return settle(drawn, surrogate.log_likelihood, surrogate.problem.inferred.prior.flat, rng)


def more_draws(surrogate: Surrogate, posterior: Posterior, count: int, rng: Rng) -> Array:
    """The draws that were verified, if they are enough; or else walks on from them."""
    if count <= len(posterior.points):
        return rng.permutation(posterior.points)[:count]
    copies = posterior.points[np.arange(count) % len(posterior.points)]
    return rng.permutation(settled(surrogate, replace(posterior, points=copies), rng).points)


def _round_mode(surrogate: Surrogate, mode: Array, rng: Rng) -> Array:
    """Laplace's approximation, drawn in until enough of it has some density."""
    size = len(mode)
    steps = _STEP * np.eye(len(mode))
    first, second = np.triu_indices(size)
    shifts = [a * steps[first] + b * steps[second] for a in (1, -1) for b in (1, -1)]
    values = surrogate.log_density(mode + np.vstack(shifts)).reshape(4, -1)
    hessian = -np.eye(size)
    if np.isfinite(values).all():
        bends = np.array([1, -1, -1, 1]) @ values / (2 * _STEP) ** 2
        hessian[first, second] = hessian[second, first] = bends
    curvatures, axes = np.linalg.eigh(-hessian)
    spread = (axes / np.sqrt(np.maximum(np.abs(curvatures), 1))).T
    for scale in 0.5 ** np.arange(20):
        cloud = mode + scale * rng.standard_normal((_CLOUD, size)) @ spread
        possible = np.isfinite(surrogate.log_likelihood(cloud))
        if possible.mean() > 0.2:
            return cloud[possible]
    return cloud[:0]


def fresh_points(surrogate: Surrogate, draws: Array, count: int, rng: Rng) -> Array:
    """Posterior draws, of which every third lies a little beyond the outermost of some parameter.

    Draws alone cannot show that a posterior stops short, and these follow any ridge to its end.
    """
    space = surrogate.problem.space
    size = surrogate.problem.space.dimension
    points = rng.choice(draws, count, replace=count > len(draws))
    ranked = np.argsort(draws[:, :size], axis=0)
    ends = [rng.permutation(np.r_[ranked[k], ranked[-1 - k]]) for k in range(min(count, 50) + 1)]
    outermost = np.array(list(dict.fromkeys(np.concatenate(ends).tolist())))
    beyond = draws[np.resize(outermost, count // 3)]
    wider = fit_mixture(draws, rng).stretched(beyond, 1 + 0.5 / np.sqrt(size))
    allowed = space.violation(space.prior.unit(wider[:, :size])) <= 0
    points[2::3] = np.where(allowed[:, None], wider, beyond)
    return points
