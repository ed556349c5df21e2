"""The analysis after one wave: emulate, validate, cut, and sample what is left."""

import numpy as np

from emulant.arrays import Array, generator, one_blas_thread
from emulant.calibration import constants, inflation
from emulant.calibration.cut import Cut, Terms, Trust
from emulant.calibration.evidence import Evidence
from emulant.calibration.inference import Aim, fit_likelihood, take_aim
from emulant.calibration.joint_cut import JointCut, fit_joint_cut
from emulant.calibration.likelihood import Likelihood
from emulant.calibration.own_cut import around
from emulant.calibration.problem import Problem
from emulant.calibration.region import Region, narrow
from emulant.calibration.training import fit_cut, likeliest, training_set
from emulant.codec import stored
from emulant.emulators.classifier import FailureClassifier, fit_classifier
from emulant.emulators.logistic import Logistic, fit_logistic
from emulant.errors import InputError
from emulant.problem.dataset import Dataset
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_particles
from emulant.sampling.subset import LevelSet, Particles


@stored("Wave")
class Wave:
    """What one wave left. Wave 0 is the runs that were there before the first."""

    number: int
    volume: float  # the region's share of the box; 0 if it is empty
    volume_error: float
    expected_yield: float  # the share of the region that matches, by the emulators
    widened: tuple[str, ...]
    held_back: tuple[str, ...]


@stored("Stage")
class Stage:
    wave: Wave
    ids: Array  # of the points that had been run, which are at `x`
    x: Array
    stochastic: bool
    region: Region
    outer: tuple[Particles, ...]  # uniform where the constraints hold, and then within each guard
    search: LevelSet
    terms: Terms  # at some points of the search
    likelihood: Likelihood | None = None  # These two are made only where runs are to be aimed.
    aim: Aim | None = None


@one_blas_thread()
def analyse(problem: Problem, wave: int, seen: Evidence, previous: Stage | None) -> Stage:
    data, rng = seen.data, generator(problem.seed, "aim", wave)
    cut, before = _fit(problem, wave, seen, previous), previous.aim if previous else None
    likelihood, aim = None, None
    if problem.own:  # Its region follows from the posterior, and owes nothing to earlier waves.
        previous, likelihood = None, fit_likelihood(cut, data, None, rng)
        aim = take_aim(likelihood, None, _feasible(problem).points, rng)
        if aim is None or not isinstance(cut, JointCut):
            raise InputError("log_likelihood is not finite near any run. Check it, and the ranges.")
        cut = around(cut, aim.bulk)
    region, outer = _region(cut, seen, previous)
    cut, walks = region.cut, generator(problem.seed, "region", wave)
    search, probe = region.search(outer[-1], walks), min(constants.PROBE, cut.block_size)
    terms = cut.terms(walks.choice(search.cloud.points, probe, p=search.cloud.weights))
    summary = _summarise(cut, search, terms)
    found = problem.aimed and wave > 0 and summary.expected_yield >= constants.FOUND_YIELD
    if aim is None and (found or seen.joint):
        likelihood = fit_likelihood(cut, data, before, rng)
        aim = take_aim(likelihood, region, search.cloud.points, rng)
    noisy = seen.scattered or (seen.stochastic and seen.joint)
    return Stage(summary, data.ids, data.x, noisy, region, outer, search, terms, likelihood, aim)


def _fit(problem: Problem, wave: int, seen: Evidence, previous: Stage | None) -> Cut:
    if seen.joint and seen.stochastic and problem.realisation and previous and previous.aim:
        training = likeliest(seen.data, previous.ids, previous.aim.bulk)
    else:
        training = training_set(problem, seen.data, previous.ids if previous else np.empty(0, int))
    return (fit_joint_cut if seen.joint else fit_cut)(problem, wave, training, seen.stochastic)


def _region(
    cut: Cut, seen: Evidence, previous: Stage | None
) -> tuple[Region, tuple[Particles, ...]]:
    """The region that the cut leaves, and particles within each of its guards."""
    problem, data, real = cut.problem, seen.data, cut.real_implausibility(seen.data)
    matching = (real <= problem.rule.cutoff) & data.allowed
    matches = data.points(matching)
    # One lucky run does not show that a point fits, so it is no reason to doubt an emulator.
    sure = not (seen.joint and seen.stochastic) and not problem.own
    guards, outer = _guards(cut, data.points(matching & sure), previous)
    if sure and len(matches) == 0:
        rng = generator(problem.seed, "doubt", cut.wave)
        cut = inflation.inflate_if_nearly_empty(cut, outer[-1].points, rng)
    if sure:
        cut = inflation.inflate_to_keep_matches(cut, matches, problem.rule.cutoff)
    failure = fit_classifier(problem.space, data.x, data.share(data.failed))
    failure = inflation.raise_threshold(failure, matches)
    mode = inflation.raise_threshold(_other_mode(problem.space, seen, previous), matches)
    return Region(cut, guards, failure, mode, matches.x, real[matching]), outer


def _other_mode(
    space: Space, seen: Evidence, previous: Stage | None
) -> FailureClassifier | Logistic | None:
    if previous and not np.nansum(seen.other_mode[~np.isin(seen.data.ids, previous.ids)]):
        return previous.region.other_mode if np.nansum(seen.other_mode) else None
    if seen.joint:
        return fit_logistic(space, seen.data.x, seen.other_mode, constants.OTHER_LEVEL)
    return fit_classifier(space, seen.data.x, seen.other_mode, constants.OTHER_MODE)


def _feasible(problem: Problem) -> Particles:
    size = max(constants.PARTICLES_PER_INPUT * problem.space.dimension, constants.MIN_PARTICLES)
    share = constants.JOINT_PARTICLES if problem.joint else 1
    count = int(min(size * share, constants.MAX_PARTICLES))
    return feasible_particles(problem.space, count, generator(problem.seed, "constraints"))


def _summarise(cut: Cut, search: LevelSet, terms: Terms) -> Wave:
    names, volume, error, expected = cut.problem.targets.names, 0.0, 0.0, 0.0
    if search.reached:
        volume, error = search.cloud.volume, search.cloud.volume_error
    if search.reached and len(list(cut.emulator.emulated)) == len(names):
        expected = float(np.exp(cut.log_match_chance(terms)).mean())
    trusts = {name: cut.trust(j) for j, name in enumerate(names)}
    widened = tuple(name for name in names if trusts[name] is Trust.WIDENED)
    held_back = tuple(name for name in names if trusts[name] is Trust.HELD_BACK)
    return Wave(cut.wave, volume, error, expected, widened, held_back)


def _guards(
    cut: Cut, matches: Dataset, previous: Stage | None
) -> tuple[tuple[Cut, ...], tuple[Particles, ...]]:
    """The earlier cuts that are still needed and leave anything, and the particles within each."""
    problem = cut.problem
    if previous is None:
        return (), (_feasible(problem),)
    old, last = previous.region.guards, previous.region.cut
    superseded = np.isin(last.trained_on, cut.trained_on).all() or not previous.search.reached
    kept: tuple[Cut, ...] = ()
    clouds, unchanged = previous.outer[:1], True
    for index, before in enumerate(old if superseded else (*old, last.without_runs())):
        level = constants.GUARD_FACTOR * problem.rule.cutoff
        guard = inflation.inflate_to_keep_matches(before, matches, level)
        unchanged &= index < len(old) and guard is before
        if unchanged:
            cloud = previous.outer[index + 1]
        else:
            found = narrow(clouds[-1], kept, guard, generator(problem.seed, "guard", guard.wave))
            if not found.reached:
                continue
            cloud = found.cloud
        kept, clouds = (*kept, guard), (*clouds, cloud)
    return kept, clouds
