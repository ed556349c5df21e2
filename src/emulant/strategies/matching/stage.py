"""The analysis after one wave: emulate, validate, cut, and sample what is left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array, Rng, generator
from emulant.problem.runs import Run
from emulant.problem.space import Space
from emulant.problem.targets import Target
from emulant.sampling.evolution import evolve
from emulant.sampling.feasible import feasible_particles
from emulant.sampling.subset import Particles, Search
from emulant.strategies.evidence import Evidence, finished, gather
from emulant.strategies.hazard import Hazard, fit_hazard
from emulant.strategies.matching.cut import Cut, Terms, fit_cut, misfit
from emulant.strategies.matching.modes import other_mode
from emulant.strategies.matching.region import GUARD_FACTOR, Region, key, narrow
from emulant.strategies.matching.settings import Settings

_MAX_TRAINING = 1_000
_PROBE = 500


@dataclass(frozen=True)
class Problem:
    space: Space
    targets: tuple[Target, ...]
    settings: Settings

    @property
    def names(self) -> list[str]:
        return [target.name for target in self.targets]

    def evidence(self, runs: Sequence[Run]) -> tuple[Evidence, list[str]]:
        """The runs by point, and the targets whose outputs have two modes."""
        done = finished(runs, self.space, self.names)
        if not self.settings.realisation:
            return gather(done), []
        aside, names = other_mode(done, self.targets)
        return gather(done, aside), names


@dataclass(frozen=True)
class Stage:
    wave: int
    evidence: Evidence
    region: Region
    outer: tuple[Particles, ...]  # uniform where the constraints hold, and then within each guard
    search: Search
    terms: Terms  # at some points of the search
    expected_yield: float  # the share of the region that matches, by the emulators

    @property
    def volume(self) -> float:
        return self.search.cloud.volume if self.search.reached else 0.0


def analyse(problem: Problem, wave: int, runs: Sequence[Run], previous: Stage | None) -> Stage:
    space, settings = problem.space, problem.settings
    evidence, _ = problem.evidence(runs)
    cut = fit_cut(space, problem.targets, settings, wave, _training(problem, evidence, previous))
    cutoff, real = settings.rule.cutoff, cut.real_implausibility(evidence)
    matching = (real <= cutoff) & evidence.allowed
    matches = evidence[matching]

    guards: tuple[Cut, ...] = ()
    if previous:
        guards, last = previous.region.guards, previous.region.cut
        if previous.search.reached and not last.trained_on <= cut.trained_on:
            guards += (last,)
    guards = tuple(guard.admitting(matches, GUARD_FACTOR * cutoff) for guard in guards)
    guards, outer = _outer(problem, guards, previous)
    if len(matches) == 0:
        cut = _doubting(cut, outer[-1], generator(settings.seed, "doubt", wave))
    region = Region(
        cut.admitting(matches, cutoff),
        guards,
        failure=_sparing(fit_hazard(space, evidence.unit, evidence.failed, 0.5), matches),
        other_mode=_sparing(fit_hazard(space, evidence.unit, evidence.aside, 0.97), matches),
        matches=dict(zip(map(key, matches.unit), real[matching], strict=True)),
    )
    rng = generator(settings.seed, "region", wave)
    search = region.search(outer[-1], rng)
    probe = search.cloud.points[
        rng.choice(len(search.cloud.points), _PROBE, p=search.cloud.weights)
    ]
    terms = region.cut.terms(probe)
    expected = region.cut.match_chance(terms).prod(axis=1).mean() if search.reached else 0.0
    expected *= all(each.description != "too few runs" for each in cut.emulators)
    return Stage(wave, evidence, region, outer, search, terms, float(expected))


def _doubting(cut: Cut, outer: Particles, rng: Rng) -> Cut:
    """The cut, widened if it leaves little or nothing on the word of unsure emulators alone.

    Were they right, some point would sit well within their error bars. That none does is more
    likely their fault, far from any run, than the model's.
    """
    comfortable, starts = 0.5 * cut.settings.rule.cutoff, rng.permutation(outer.points)[:100]
    least = evolve(cut.implausibility, starts, rng, 150, comfortable)[1][0]
    if (factor := float(min(least / comfortable, 3.0))) <= 1:
        return cut
    wider = replace(cut, emulators=tuple(each.widened(factor**2) for each in cut.emulators))
    goal = least / np.sqrt(factor)  # Where the emulators are sure, widening them changes little.
    return wider if evolve(wider.implausibility, starts, rng, 150, goal)[1][0] <= goal else cut


def _training(problem: Problem, evidence: Evidence, previous: Stage | None) -> Evidence:
    """Every new point, and as many of the best earlier ones as an emulator can use well."""
    evidence = evidence[evidence.usable]
    new = ~np.isin(evidence.ids, previous.evidence.ids if previous else [])
    room = min(max(30 * problem.space.dimension, 3 * problem.settings.points, 240), 600)
    if evidence.scattered:  # Noise is averaged away by numbers, more than by nearness.
        room = min(2 * room, 700)
    priority = np.argsort(misses := misfit(evidence, problem.targets), kind="stable")
    fresh, old = priority[new[priority]], priority[~new[priority]]
    if len(fresh):
        # Runs far wilder than any new one would set the length scales, given enough others.
        tame = np.sum(misses[old] <= 2 * np.quantile(misses[fresh], 0.9))
        old = old[: max(int(tame), max(12 * problem.space.dimension, 120) - len(fresh))]
    if len(fresh) > _MAX_TRAINING:  # The best half, and an even share of the rest.
        half = _MAX_TRAINING // 2
        fresh = np.r_[fresh[:half], fresh[np.linspace(half, len(fresh) - 1, half).astype(int)]]
    return evidence[np.sort(np.r_[fresh, old[: max(room - len(fresh), room // 3)]])]


def _outer(
    problem: Problem, guards: tuple[Cut, ...], previous: Stage | None
) -> tuple[tuple[Cut, ...], tuple[Particles, ...]]:
    """The guards that leave anything, and their clouds. Those of unchanged guards are reused."""
    seed, space = problem.settings.seed, problem.space
    if previous is None:
        size = min(max(1600, 100 * space.dimension), 4000)
        return (), (feasible_particles(space, size, generator(seed, "constraints")),)
    kept: tuple[Cut, ...] = ()
    clouds, unchanged = previous.outer[:1], True
    for index, guard in enumerate(guards):
        unchanged &= index < len(previous.region.guards) and guard is previous.region.guards[index]
        if unchanged:
            cloud = previous.outer[index + 1]
        else:
            search = narrow(clouds[-1], (*kept, guard), generator(seed, "guard", guard.wave))
            if not search.reached:
                continue
            cloud = search.cloud
        kept, clouds = (*kept, guard), (*clouds, cloud)
    return kept, clouds


def _sparing(hazard: Hazard | None, matches: Evidence) -> Hazard | None:
    """The hazard, with its limit raised if need be to spare runs that are known to match."""
    if hazard is None:
        return None
    sound: Array = matches.unit[matches.failed < 0.5]
    return replace(hazard, limit=hazard.limit + 1.01 * hazard.excess(sound).max(initial=0))
