"""The analysis after one wave: emulate, validate, cut, and sample what is left."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, generator, one_blas_thread
from emulant.calibration.estimate import Wave
from emulant.calibration.history_matching import constants, inflation
from emulant.calibration.history_matching.cut import Cut, Terms, Trust
from emulant.calibration.history_matching.evidence import Evidence
from emulant.calibration.history_matching.inference import (
    TemperedPosterior,
    fit_likelihood,
    take_aim,
)
from emulant.calibration.history_matching.joint_cut import JointCut, fit_joint_cut
from emulant.calibration.history_matching.likelihood import Likelihood
from emulant.calibration.history_matching.region import Region
from emulant.calibration.history_matching.training import (
    fit_cut,
    fit_networked_cut,
    likeliest,
    training_set,
)
from emulant.calibration.history_matching.user_cut import region_from_posterior
from emulant.calibration.problem import Problem
from emulant.codec import stored
from emulant.emulators.classifier import FailureClassifier, fit_classifier
from emulant.emulators.logistic import Logistic, fit_logistic
from emulant.errors import InputError
from emulant.problem.dataset import Dataset
from emulant.problem.space import Space
from emulant.sampling.cloud import Cloud
from emulant.sampling.constants import FEW_DIMENSIONS
from emulant.sampling.feasible import feasible_points
from emulant.sampling.uniform import sample_region


@stored("Stage")
class Stage:
    wave: Wave
    ids: Array  # of the points that had been run, which are at `x`
    x: Array
    stochastic: bool
    region: Region
    search: Cloud
    terms: Terms  # at some points of the search
    likelihood: Likelihood | None = None  # These two are made only where runs are to be aimed.
    aim: TemperedPosterior | None = None
    empty_waves: int = 0  # in a row, counting this one
    nearest: float = np.inf  # If it is empty: the least misfit of a run,
    surprise: float = 0.0  # and the largest cross-validated error, in sds of a match.

    def lightened(self) -> "Stage":
        """Enough for the next wave to build on. The factors of a large wave fill gigabytes."""
        region = replace(self.region, cut=self.region.cut.lightened())
        return replace(self, region=region, likelihood=None)


@one_blas_thread()
def analyse(problem: Problem, wave: int, seen: Evidence, previous: Stage | None) -> Stage:
    data = seen.data
    rng = generator(problem.seed, "aim", wave)
    cut = _fit(problem, wave, seen, previous)
    before = previous.aim if previous else None
    likelihood, aim = None, None
    if (
        problem.user_likelihood
    ):  # Its region follows from the posterior, and owes nothing to earlier waves.
        previous = None
        likelihood = fit_likelihood(cut, data, None, rng)
        aim = take_aim(likelihood, None, feasible_points(problem.space, constants.PROBE, rng), rng)
        if aim is None or not isinstance(cut, JointCut):
            raise InputError("log_likelihood is not finite near any run. Check it, and the ranges.")
        cut = region_from_posterior(cut, aim.bulk)
    region = _region(cut, seen, previous)
    cut = region.cut
    walks = generator(problem.seed, "region", wave)
    search = _search(region, data, previous, walks)
    probe = min(constants.PROBE, cut.block_size)
    terms = cut.terms(walks.choice(search.points, probe, p=search.weights))
    summary = _summarise(cut, search, terms)
    # With more inputs, drawing an aim costs as much as a wave, and runs cannot crowd.
    aimed = problem.aimed and problem.space.dimension <= FEW_DIMENSIONS
    found = aimed and wave > 0 and summary.expected_yield >= constants.FOUND_YIELD
    if aim is None and (found or seen.joint):
        likelihood = fit_likelihood(cut, data, before, rng)
        aim = take_aim(likelihood, region, search.points, rng)
    noisy = seen.scattered or (seen.stochastic and seen.joint)
    stage = Stage(summary, data.ids, data.x, noisy, region, search, terms, likelihood, aim)
    if search.reached:
        return stage
    empty_waves = 1 + (previous.empty_waves if previous else 0)
    nearest = problem.misfit(data).min()
    return replace(stage, empty_waves=empty_waves, nearest=nearest, surprise=surprises(cut).max())


def surprises(cut: Cut) -> Array:
    """For each training point, its largest cross-validated error, in sds of a match."""
    if isinstance(cut, JointCut) or cut.stochastic.any():
        return np.zeros(len(cut.emulator.data))
    return np.nan_to_num(np.abs(cut.held_out()[0]) / cut.errors.scale).max(axis=1)


def _fit(problem: Problem, wave: int, seen: Evidence, previous: Stage | None) -> Cut:
    if seen.networked:
        return fit_networked_cut(problem, wave, seen.data.points(seen.data.usable))
    if seen.joint and seen.stochastic and problem.realisation and previous and previous.aim:
        training = likeliest(seen.data, previous.ids, previous.aim.bulk)
    else:
        training = training_set(problem, seen.data, previous.ids if previous else np.empty(0, int))
    if seen.joint:
        return fit_joint_cut(problem, wave, training, seen.stochastic)
    before, confined = (previous.region.cut, previous.search.reached) if previous else (None, False)
    return fit_cut(problem, wave, training, seen.stochastic, before, confined)


def _search(region: Region, data: Dataset, previous: Stage | None, rng: Rng) -> Cloud:
    """From the last wave's cloud, the runs that match, and failing enough of those the best."""
    problem = region.cut.problem
    around = None
    if previous and previous.search.reached and not previous.search.sparse:
        around = previous.search.points
    best = data.x[np.argsort(problem.misfit(data), kind="stable")[: constants.NEAR_POINTS]]
    known = region.matches if len(region.matches) else best
    cloud = sample_region(region.walls, problem.space.dimension, rng, around, known)
    # A run that matches is in the region, whatever the emulators say, unless it may be luck.
    emulator = region.cut.emulator
    lucky = (emulator.joint or emulator.networked) and region.cut.stochastic.any()
    return cloud if cloud.reached or lucky or not len(region.matches) else Cloud.of_points(known)


def _region(cut: Cut, seen: Evidence, previous: Stage | None) -> Region:
    problem = cut.problem
    data = seen.data
    real = cut.real_implausibility(seen.data)
    matching = (real <= problem.rule.cutoff) & data.allowed
    matches = data.points(matching)
    # One lucky run does not show that a point fits, so it is no reason to doubt an emulator.
    sure = not ((seen.joint and seen.stochastic) or seen.networked or problem.user_likelihood)
    guards = _guards(cut, data.points(matching & sure), previous)
    if sure:
        cut = inflation.inflate_to_keep_matches(cut, matches, problem.rule.cutoff)
    failure = fit_classifier(problem.space, data.x, data.share(data.failed))
    failure = inflation.raise_threshold(failure, matches)
    mode = inflation.raise_threshold(_other_mode(problem.space, seen, previous), matches)
    failed = data.share(data.failed)
    edge = fit_logistic(problem.space, data.x, failed, failure.threshold) if failure else None
    return Region(cut, guards, failure, mode, matches.x, real[matching], edge)


def _other_mode(
    space: Space, seen: Evidence, previous: Stage | None
) -> FailureClassifier | Logistic | None:
    if previous and not np.nansum(seen.other_mode[~np.isin(seen.data.ids, previous.ids)]):
        return previous.region.other_mode if np.nansum(seen.other_mode) else None
    if seen.joint:
        return fit_logistic(space, seen.data.x, seen.other_mode, constants.OTHER_LEVEL)
    return fit_classifier(space, seen.data.x, seen.other_mode, constants.OTHER_MODE)


def _summarise(cut: Cut, search: Cloud, terms: Terms) -> Wave:
    names = cut.problem.targets.names
    volume = search.volume
    error = search.volume_error
    expected = 0.0
    if search.reached and len(list(cut.emulator.emulated)) == len(names):
        expected = float(np.exp(cut.log_match_chance(terms)).mean())
    trusts = {name: cut.trust(j) for j, name in enumerate(names)}
    widened = tuple(name for name in names if trusts[name] is Trust.WIDENED)
    held_back = tuple(name for name in names if trusts[name] is Trust.HELD_BACK)
    return Wave(
        cut.wave, volume, error, expected, widened, held_back, search.mixed or not search.reached
    )


def _guards(cut: Cut, matches: Dataset, previous: Stage | None) -> tuple[Cut, ...]:
    """The earlier cuts that are still needed."""
    if previous is None:
        return ()
    old, last = previous.region.guards, previous.region.cut
    superseded = np.isin(last.trained_on, cut.trained_on).all() or not previous.search.reached
    level = constants.GUARD_FACTOR * cut.problem.rule.cutoff
    guards = old if superseded else (*old, last.lightened())
    return tuple(inflation.inflate_to_keep_matches(each, matches, level) for each in guards)
