"""The region that has not been ruled out.

The latest cut decides. An earlier cut is dropped if the latest learnt from all its runs. If not,
it stays as a guard over ground that the latest has not seen, but at a looser limit, so that it
rules out only what it is sure of and later, better emulators overrule it near the edge.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, Rng
from emulant.sampling.subset import Particles, Search, subset_simulation
from emulant.strategies.hazard import Hazard
from emulant.strategies.matching.cut import Cut, Terms

GUARD_FACTOR = 1.5


@dataclass(frozen=True)
class Region:
    cut: Cut
    guards: tuple[Cut, ...]
    failure: Hazard | None
    other_mode: Hazard | None
    matches: Mapping[bytes, float]  # the real implausibility of each stored match, by `key`

    @property
    def cutoff(self) -> float:
        return self.cut.settings.rule.cutoff

    def implausibility(self, unit: Array) -> Array:
        """Infinite where a constraint is broken. At a stored match, the runs overrule emulators."""
        score = self.latest(unit)
        for guard in self.guards:
            out = np.flatnonzero(~guard.within(unit, GUARD_FACTOR * self.cutoff))
            score[out] = np.maximum(score[out], guard.implausibility(unit[out]))
        score[self.cut.space.violation(unit) > 0] = np.inf
        for row in np.flatnonzero(score > self.cutoff) if self.matches else ():
            score[row] = self.matches.get(key(unit[row]), score[row])
        return score

    def plausible(self, unit: Array) -> Array:
        passed = self.within(unit, self.cutoff)
        passed[passed] = self.guarded(unit[passed])
        if self.matches:  # Comparing one column first spares a look-up for nearly every point.
            firsts = [np.frombuffer(each)[0] for each in self.matches]
            for row in np.flatnonzero(~passed & np.isin(np.round(unit[:, 0], 12), firsts)):
                passed[row] = key(unit[row]) in self.matches
        return passed

    def latest(self, unit: Array, terms: Terms | None = None) -> Array:
        """The score by the latest cut and the hazards alone."""
        score = self.cut.judge(terms or self.cut.terms(unit))
        return np.maximum(score, self._danger(unit))

    def within(self, unit: Array, level: float) -> Array:
        """`latest(unit) <= level`, where the constraints hold."""
        passed = self.cut.space.violation(unit) <= 0
        passed[passed] = self.cut.within(unit if passed.all() else unit[passed], level)
        passed[passed] = self._danger(unit[passed]) <= level
        return passed

    def guarded(self, unit: Array) -> Array:
        return pass_guards(self.guards, unit)

    def search(self, outer: Particles, rng: Rng) -> Search:
        """Find the region within `outer`, which is uniform where the guards pass."""
        gate = self.guarded if self.guards else None
        return subset_simulation(
            outer,
            self.latest,
            self.cutoff,
            rng,
            within=self.within,
            gate=gate,
            max_steps=_steps(self.cut),
        )

    def draw(self, search: Search, count: int, rng: Rng) -> Array:
        gate = self.guarded if self.guards else None
        return search.cloud.draw(count, rng, lambda unit: self.within(unit, search.level), gate)

    def _danger(self, unit: Array) -> Array:
        """The hazards on the scale of an implausibility: at the cutoff on their edge."""
        score = np.zeros(len(unit))
        for hazard in filter(None, (self.failure, self.other_mode)):
            excess = hazard.excess(unit)
            score = np.maximum(score, np.where(excess > 0, self.cutoff * (1 + 4 * excess), 0))
        return score


def _steps(cut: Cut) -> int:
    """Walk less at each level when the emulators are costly; the volume's error will show it."""
    return int(np.clip(150_000 / (len(cut.trained_on) * len(cut.order) + 1), 30, 120))


def key(unit: Array) -> bytes:
    return (np.round(unit, 12) + 0.0).tobytes()


def pass_guards(guards: tuple[Cut, ...], unit: Array) -> Array:
    passed = np.ones(len(unit), bool)
    for guard in reversed(guards):
        passed[passed] = guard.within(unit[passed], GUARD_FACTOR * guard.settings.rule.cutoff)
    return passed


def narrow(outer: Particles, guards: tuple[Cut, ...], rng: Rng) -> Search:
    """From a cloud that passes all but the last of `guards`, one that passes that too."""
    *earlier, guard = guards

    def within(unit: Array, level: float) -> Array:
        passed = guard.space.violation(unit) <= 0
        passed[passed] = guard.within(unit[passed], level)
        return passed

    goal = GUARD_FACTOR * guard.settings.rule.cutoff
    gate = (lambda unit: pass_guards(tuple(earlier), unit)) if earlier else None
    return subset_simulation(
        outer, guard.implausibility, goal, rng, within=within, gate=gate, max_steps=_steps(guard)
    )
