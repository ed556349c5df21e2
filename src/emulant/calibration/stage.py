"""The analysis after one wave: emulate, validate, cut, and sample what is left."""

import numpy as np

from emulant.arrays import Array, generator
from emulant.calibration import constants, inflation
from emulant.calibration.cut import Cut, Terms, Trust
from emulant.calibration.problem import Problem
from emulant.calibration.region import Region, narrow
from emulant.calibration.training import fit_cut, training_set
from emulant.codec import stored
from emulant.emulators.classifier import fit_classifier
from emulant.problem.dataset import Dataset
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
    scattered: bool
    region: Region
    outer: tuple[Particles, ...]  # uniform where the constraints hold, and then within each guard
    search: LevelSet
    terms: Terms  # at some points of the search


def analyse(
    problem: Problem, wave: int, data: Dataset, other_mode: Array, previous: Stage | None
) -> Stage:
    """`other_mode` is the share of each point's runs that fell in a mode that the data did not."""
    space, cutoff = problem.space, problem.rule.cutoff
    training = training_set(problem, data, previous.ids if previous else data.ids[:0])
    cut = fit_cut(problem, wave, training)
    real = cut.real_implausibility(data)
    matching = (real <= cutoff) & data.allowed
    matches = data.points(matching)
    guards, outer = _guards(cut, matches, previous)
    if len(matches) == 0:
        rng = generator(problem.seed, "doubt", wave)
        cut = inflation.inflate_if_nearly_empty(cut, outer[-1].points, rng)
    cut = inflation.inflate_to_keep_matches(cut, matches, cutoff)
    failure = fit_classifier(space, data.x, data.share(data.failed))
    mode = fit_classifier(space, data.x, other_mode, constants.OTHER_MODE)
    failure, mode = (inflation.raise_threshold(each, matches) for each in (failure, mode))
    region = Region(cut, guards, failure, mode, matches.x, real[matching])
    rng = generator(problem.seed, "region", wave)
    search = region.search(outer[-1], rng)
    terms = cut.terms(rng.choice(search.cloud.points, constants.PROBE, p=search.cloud.weights))
    summary = _summarise(cut, search, terms)
    return Stage(summary, data.ids, data.x, data.scattered, region, outer, search, terms)


def _summarise(cut: Cut, search: LevelSet, terms: Terms) -> Wave:
    names, volume, error, expected = cut.problem.targets.names, 0.0, 0.0, 0.0
    if search.reached:
        volume, error = search.cloud.volume, search.cloud.volume_error
    if search.reached and len(cut.means) == len(names):
        expected = float(np.exp(cut.log_match_chance(terms)).mean())
    widened = tuple(name for j, name in enumerate(names) if cut.trust(j) is Trust.WIDENED)
    held_back = tuple(name for j, name in enumerate(names) if cut.trust(j) is Trust.HELD_BACK)
    return Wave(cut.wave, volume, error, expected, widened, held_back)


def _guards(
    cut: Cut, matches: Dataset, previous: Stage | None
) -> tuple[tuple[Cut, ...], tuple[Particles, ...]]:
    """The earlier cuts that are still needed and leave anything, and the particles within each."""
    problem = cut.problem
    if previous is None:
        size = max(constants.PARTICLES_PER_INPUT * problem.space.dimension, constants.MIN_PARTICLES)
        rng = generator(problem.seed, "constraints")
        return (), (feasible_particles(problem.space, min(size, constants.MAX_PARTICLES), rng),)
    old, last = previous.region.guards, previous.region.cut
    superseded = np.isin(last.trained_on, cut.trained_on).all() or not previous.search.reached
    kept: tuple[Cut, ...] = ()
    clouds, unchanged = previous.outer[:1], True
    for index, before in enumerate(old if superseded else (*old, last)):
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
