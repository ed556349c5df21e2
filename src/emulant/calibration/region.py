"""The non-implausible region, also called NROY: "not ruled out yet".

The latest cut decides. An earlier cut is dropped if the latest learnt from all its runs. If not,
it stays as a guard over ground that the latest has not seen, but at a looser limit, so that it
rules out only what it is sure of and later, better emulators overrule it near the edge.
"""

import functools

import numpy as np

from emulant.arrays import Array, Rng
from emulant.calibration import constants
from emulant.calibration.cut import Cut, Terms
from emulant.codec import stored
from emulant.emulators.classifier import FailureClassifier
from emulant.emulators.logistic import Logistic
from emulant.sampling.mcmc import Test
from emulant.sampling.subset import LevelSet, Particles, subset_simulation


@stored("Region")
class Region:
    cut: Cut
    guards: tuple[Cut, ...]
    failure: FailureClassifier | None
    other_mode: FailureClassifier | Logistic | None
    matches: Array  # the points whose real runs match; there, the runs overrule the emulators
    match_scores: Array  # their real implausibilities

    @property
    def cutoff(self) -> float:
        return self.cut.problem.rule.cutoff

    @property
    def gate(self) -> Test | None:
        """The guards as a test, for a sampler to apply seldom."""
        return functools.partial(pass_guards, self.guards) if self.guards else None

    def implausibility(self, unit: Array) -> Array:
        """Infinite where a constraint is broken."""
        score = self.latest(unit)
        for guard in self.guards:
            out = np.flatnonzero(~guard.within(unit, constants.GUARD_FACTOR * self.cutoff))
            score[out] = np.maximum(score[out], guard.implausibility(unit[out]))
        score[self.cut.problem.space.violation(unit) > 0] = np.inf
        return np.where(score > self.cutoff, np.fmin(score, self._real_scores(unit)), score)

    def plausible(self, unit: Array) -> Array:
        passed = self.within(unit, self.cutoff)
        passed[passed] = pass_guards(self.guards, unit[passed])
        return passed | ~np.isnan(self._real_scores(unit))

    def latest(self, unit: Array, terms: Terms | None = None) -> Array:
        """The score by the latest cut and the classifiers alone."""
        score = self.cut.judge(terms) if terms else self.cut.implausibility(unit)
        return np.maximum(score, self._classifier_score(unit))

    def within(self, unit: Array, level: float) -> Array:
        """`latest(unit) <= level`, where the constraints hold."""
        passed = _within(self.cut, unit, level)
        passed[passed] = self._classifier_score(unit[passed]) <= level
        return passed

    def search(self, outer: Particles, rng: Rng) -> LevelSet:
        """Find the region within `outer`, which is uniform where the guards pass."""
        steps = _max_steps(self.cut)
        return subset_simulation(
            outer, self.latest, self.cutoff, rng, self.within, self.gate, steps
        )

    def draw(self, found: LevelSet, count: int, rng: Rng) -> Array:
        return found.cloud.draw(count, rng, lambda unit: self.within(unit, found.level), self.gate)

    def _classifier_score(self, unit: Array) -> Array:
        """Like an implausibility: at the cutoff on the edge of an area to avoid, then rising."""
        score = np.zeros(len(unit))
        for classifier in filter(None, (self.failure, self.other_mode)):
            excess = classifier.excess(unit)
            score = np.maximum(score, np.where(excess > 0, self.cutoff * (1 + 4 * excess), 0))
        return score

    def _real_scores(self, unit: Array) -> Array:
        """NaN except at the known matches."""
        scores, known = np.full(len(unit), np.nan), self.matches.round(12)
        # Comparing one column first spares a search for nearly every point.
        for row in np.flatnonzero(np.isin(unit[:, 0].round(12), known[:, 0])):
            same = (known == unit[row].round(12)).all(axis=1)
            if same.any():
                scores[row] = self.match_scores[same].min()
        return scores


def _max_steps(cut: Cut) -> int:
    steps = constants.WALK_WORK / (len(cut.trained_on) * len(cut.used) + 1)
    return int(np.clip(steps, constants.MIN_STEPS, constants.MAX_STEPS))


def _within(cut: Cut, unit: Array, level: float) -> Array:
    passed = cut.problem.space.violation(unit) <= 0
    passed[passed] = cut.within(unit if passed.all() else unit[passed], level)
    return passed


def pass_guards(guards: tuple[Cut, ...], unit: Array) -> Array:
    passed = np.ones(len(unit), bool)
    for guard in reversed(guards):
        level = constants.GUARD_FACTOR * guard.problem.rule.cutoff
        passed[passed] = guard.within(unit[passed], level)
    return passed


def narrow(outer: Particles, earlier: tuple[Cut, ...], guard: Cut, rng: Rng) -> LevelSet:
    """From particles that pass the earlier guards, some that pass this one too."""
    goal, steps = constants.GUARD_FACTOR * guard.problem.rule.cutoff, _max_steps(guard)
    within = functools.partial(_within, guard)
    gate = functools.partial(pass_guards, earlier) if earlier else None
    return subset_simulation(outer, guard.implausibility, goal, rng, within, gate, steps)
