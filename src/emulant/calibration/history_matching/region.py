"""The non-implausible region, also called NROY: "not ruled out yet".

The latest cut decides. An earlier cut is dropped if the latest learnt from all its runs. If not,
it stays as a guard over ground that the latest has not seen, but at a looser limit, so that it
rules out only what it is sure of and later, better emulators overrule it near the edge.
"""

import functools

import numpy as np

from emulant.arrays import Array, Rng, map_rows
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut, Terms, block_size
from emulant.codec import stored
from emulant.emulators.classifier import FailureClassifier
from emulant.emulators.logistic import Logistic
from emulant.sampling.cloud import Cloud
from emulant.sampling.feasible import constraint_walls
from emulant.sampling.uniform import draw
from emulant.sampling.walls import Wall, all_hold


@stored("Region")
class Region:
    cut: Cut
    guards: tuple[Cut, ...]
    failure: FailureClassifier | None
    other_mode: FailureClassifier | Logistic | None
    matches: Array  # the points whose real runs match; there, the runs overrule the emulators
    match_scores: Array  # their real implausibilities
    edge: Logistic | None = None  # the chance of failing again, more finely, for the posterior

    @property
    def cutoff(self) -> float:
        return self.cut.problem.rule.cutoff

    @functools.cached_property
    def walls(self) -> list[Wall]:
        """The cheapest and the most selective come first."""
        classifiers = [Wall(each.excess) for each in (self.failure, self.other_mode) if each]
        level = constants.GUARD_FACTOR * self.cutoff
        guards = [wall for guard in self.guards[::-1] for wall in guard.walls(level)]
        latest = self.cut.walls(self.cutoff)
        return [*constraint_walls(self.cut.problem.space), *latest, *classifiers, *guards]

    def implausibility(self, unit: Array) -> Array:
        """Infinite where a constraint is broken."""
        score = self.latest(unit)
        for guard in self.guards:
            out = np.flatnonzero(~guard.within(unit, constants.GUARD_FACTOR * self.cutoff))
            score[out] = np.maximum(score[out], guard.implausibility(unit[out]))
        score[self.cut.problem.space.violation(unit) > 0] = np.inf
        return np.where(score > self.cutoff, np.fmin(score, self._real_scores(unit)), score)

    def plausible(self, unit: Array) -> Array:
        passed = map_rows(functools.partial(all_hold, self.walls), unit, block_size(unit))
        return passed | ~np.isnan(self._real_scores(unit))

    def latest(self, unit: Array, terms: Terms | None = None) -> Array:
        """The score by the latest cut and the classifiers alone."""
        score = self.cut.judge(terms) if terms else self.cut.implausibility(unit)
        return np.maximum(score, self._classifier_score(unit))

    def draw(self, cloud: Cloud, count: int, rng: Rng) -> Array:
        return draw(self.walls, cloud, count, rng)

    def _classifier_score(self, unit: Array) -> Array:
        """Like an implausibility: at the cutoff on the edge of an area to avoid, then rising."""
        score = np.zeros(len(unit))
        for classifier in filter(None, (self.failure, self.other_mode)):
            excess = classifier.excess(unit)
            score = np.maximum(score, np.where(excess > 0, self.cutoff * (1 + 4 * excess), 0))
        return score

    def _real_scores(self, unit: Array) -> Array:
        """NaN except at the known matches."""
        scores = np.full(len(unit), np.nan)
        known = self.matches.round(12)
        # Comparing one column first spares a search for nearly every point.
        for row in np.flatnonzero(np.isin(unit[:, 0].round(12), known[:, 0])):
            same = (known == unit[row].round(12)).all(axis=1)
            if same.any():
                scores[row] = self.match_scores[same].min()
        return scores
