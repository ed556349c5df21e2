"""The posterior: which likelihood serves a cut, and drawing from it."""

from dataclasses import replace
from functools import partial

import numpy as np

from emulant.arrays import Array, Rng, map_rows
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.laplace import fit_laplace
from emulant.calibration.history_matching.likelihood import Likelihood, Separate, fit_separate
from emulant.calibration.history_matching.region import Region
from emulant.calibration.settings import usual_cutoff
from emulant.codec import stored
from emulant.problem.dataset import Dataset
from emulant.sampling.bulk import Bulk, bulk_of
from emulant.sampling.posterior import Posterior, sample_posterior


@stored("Aim")
class TemperedPosterior:
    """Where the next runs should go: draws from the posterior, with its likelihood tempered."""

    points: Array  # with any estimated errors, as a likelihood's are
    bulk: Bulk  # of their parameters
    emulator_variance_ratio: float


def _training_of(
    cut: Cut, data: Dataset, before: TemperedPosterior | None, rng: Rng
) -> tuple[Dataset, Array]:
    """The cut's runs, each with a likely value of any estimated errors."""
    problem = cut.problem
    row = {point: i for i, point in enumerate(data.ids.tolist())}
    training = data.points(np.array([row[point] for point in cut.trained_on.tolist()]))
    nuisance = rng.random((len(training), len(problem.estimated)))
    if before:
        nuisance = rng.choice(before.points, len(training))[:, problem.space.dimension :]
    return training, nuisance


def fit_likelihood(
    cut: Cut, data: Dataset, before: TemperedPosterior | None, rng: Rng
) -> Likelihood:
    training, nuisance = _training_of(cut, data, before, rng)
    if isinstance(cut, JointCut):
        return fit_laplace(cut, training, np.median(nuisance, axis=0, keepdims=True), rng)
    return fit_separate(cut, training.x)


def log_likelihood(
    likelihood: Likelihood, region: Region | None, power: float, points: Array
) -> Array:
    """Raised to `power`, with all else that weighs a point. The region's edge plays no part."""
    found = _log_chance(likelihood, region, points)
    if (allowed := found > -np.inf).any():
        size = likelihood.cut.block_size
        found[allowed] += map_rows(partial(likelihood, power=power), points[allowed], size)
    return found


def _log_chance(likelihood: Likelihood, region: Region | None, points: Array) -> Array:
    """That a point meets the constraints, that its run works, and falls in the data's mode."""
    cut = likelihood.cut
    problem = likelihood.cut.problem
    unit = likelihood.split(points)[0]
    allowed = problem.space.violation(unit) <= 0
    if region and region.edge:
        allowed[allowed] = region.edge.chance(unit[allowed]) < 0.5
    found = np.zeros(len(points))
    if region and region.other_mode:
        # The data show that this realisation fell in their mode.
        least = 1e-12 if isinstance(cut, JointCut) else 0.01  # Only log odds can be sure of less.
        found += np.log(np.maximum(1 - region.other_mode.chance(unit), least))
    return np.where(allowed, found, -np.inf)


def _with_gradient(
    likelihood: Separate, region: Region | None, power: float, scores: Array
) -> tuple[Array, Array]:
    prior = likelihood.cut.problem.inferred.prior
    points = prior.unit(scores)
    value, slopes = likelihood.with_gradient(points, power)
    return value + _log_chance(likelihood, region, points), prior.pull_back(scores, slopes)


def draw(
    likelihood: Likelihood,
    region: Region | None,
    cloud: Array,
    power: float,
    count: int,
    rng: Rng,
    distance: float = 3,
) -> Posterior | None:
    """`cloud` roughly covers the posterior, and may lack the estimated errors."""
    problem = likelihood.cut.problem
    lacking = problem.inferred.dimension - cloud.shape[1]
    cloud = np.hstack([cloud, rng.random((len(cloud), lacking))])
    # Separate emulators know nothing of ground that earlier waves were sure of and left.
    guards = region.guards if region and not isinstance(region.cut, JointCut) else ()
    level = constants.GUARD_FACTOR * max(problem.rule.cutoff, usual_cutoff(len(problem.targets)))

    prior = problem.inferred.prior

    def gate(scores: Array) -> Array:
        unit = likelihood.split(prior.unit(scores))[0]
        return np.all([each.within(unit, level) for each in guards], axis=0)

    def density(scores: Array) -> Array:
        return log_likelihood(likelihood, region, power, prior.unit(scores))

    slopes = None
    if isinstance(likelihood, Separate) and cloud.shape[1] > constants.FEW_INPUTS:
        slopes = partial(_with_gradient, likelihood, region, power)
    start = prior.scores(cloud)
    drawn = sample_posterior(start, density, gate if guards else None, count, rng, distance, slopes)
    return replace(drawn, points=prior.unit(drawn.points)) if drawn else None


def take_aim(
    likelihood: Likelihood, region: Region | None, cloud: Array, rng: Rng
) -> TemperedPosterior | None:
    power, count = constants.AIM_POWER, constants.PROBE
    drawn = draw(likelihood, region, likelihood.start(cloud, rng), power, count, rng, distance=1.5)
    if drawn is None:
        return None
    # Tempering fattens the tails, and a stray run would set the emulator's length scales.
    density = log_likelihood(likelihood, region, power, drawn.points)
    points = drawn.points[density >= np.quantile(density, constants.STRAYS)]
    bulk = bulk_of(likelihood.split(points)[0], constants.STRAYS, rng)
    return TemperedPosterior(points, bulk, likelihood.emulator_variance_ratio(points))
