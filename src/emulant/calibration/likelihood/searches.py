"""Independent searches for the best fit, on real runs.

A search learns from its own runs alone, so its path depends on nothing but its start. Resuming
walks each path again through the stored runs, and makes none twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emulant.arrays import Array, generator
from emulant.calibration.likelihood import constants
from emulant.calibration.likelihood.fits import Fits, log_likelihood, residuals
from emulant.calibration.problem import Problem
from emulant.calibration.verdict import Check, depth
from emulant.problem.space import Space
from emulant.search.descent import Descent, Objective, propose


@dataclass(eq=False)
class Search:
    problem: Problem
    rows: list[int]  # of its runs, from its start on
    wanted: Array  # the scores of its next runs; none once it has ended
    descent: Descent = field(default_factory=lambda: Descent(0))
    stepping: bool = False  # whether the first of those is a step, and not a probe

    @staticmethod
    def starting(problem: Problem, fits: Fits, row: int) -> "Search":
        return Search(problem, [row], first_probes(problem.space, fits.scores[row]))

    @property
    def ended(self) -> bool:
        return len(self.wanted) == 0

    @property
    def best(self) -> int:
        return self.rows[self.descent.best]

    def follow(self, fits: Fits) -> None:
        """Go as far as these runs allow."""
        while not self.ended and None not in (found := fits.find(self.wanted)):
            new = range(len(self.rows), len(self.rows) + len(found))
            self.rows += [row or 0 for row in found]
            own = fits[np.array(self.rows)]
            if self.stepping:
                self.descent.advance(own.scores / constants.SPAN, -own.density, new)
            else:
                self.descent.absorb(-own.density, new)
                self.descent.misses = 0
            self.wanted = self._next(own)

    def _next(self, own: Fits) -> Array:
        space = self.problem.space
        centre = own.scores[self.descent.best]
        size = space.dimension
        # Probes beside each step keep workers busy, where there are few searches to do so.
        count = 1 + size // 16
        # It need only reach the posterior, and not the very peak.
        patience = max(min(size, 10) + 2, 3 * count)
        arrived = len(own) > size + 1 + patience and self.descent.gain(patience) < size / 8
        if arrived or np.isfinite(own.outputs.sum(axis=1)).sum() < 2:
            return own.scores[:0]
        free = np.array([not each.categorical for each in space.varying])
        box = np.where(free, [[-constants.LIMIT], [constants.LIMIT]], centre)
        steps, probes, probing = propose(
            own.scores / constants.SPAN,
            own.outputs,
            self.descent,
            _objective(self.problem, own[np.array([self.descent.best])], own.scores),
            box / constants.SPAN,
            generator(self.problem.seed, "search", len(own)),
            constants.PROBE / constants.SPAN / 2,
        )
        steps, probes = (_new(space, constants.SPAN * each, own) for each in (steps, probes))
        self.stepping = len(steps) > 0 and (count > 1 or not probing)
        return np.vstack([steps[: self.stepping], probes])[:count]


def leaders(searches: Sequence[Search], fits: Fits) -> list[Search]:
    """The best first. A search has joined a leader, and stops, if their fits are alike.

    None joins a leader that has ended a little below the best, since the way to a higher mode may
    pass close by.
    """
    found: list[Search] = []
    level = _rival_level(fits)
    for search in sorted(searches, key=lambda each: -fits.density[each.best]):
        sure = [s for s in found if s is found[0] or not s.ended or fits.density[s.best] < level]
        if search.problem.user_likelihood or not any(_alike(search, other, fits) for other in sure):
            found.append(search)
    return found


def _rival_level(fits: Fits) -> float:
    """The log density above which an optimum is nearly as good as the best."""
    reach = constants.RIVAL_DEPTHS * depth(fits.scores.shape[1], 0.01)
    return float(fits.density.max(initial=-np.inf)) - reach


def _alike(search: Search, better: Search, fits: Fits) -> bool:
    both = fits[np.array([search.best, better.best])]
    if search.problem.user_likelihood:  # It has no residuals.
        return bool(both.density[1] - both.density[0] < depth(both.scores.shape[1], 0.05))
    terms = np.hstack([residuals(search.problem, both.outputs, both.nuisance[1:]), both.scores])
    gap = max(np.sum((terms[1] - terms[0]) ** 2) / 2, both.density[1] - both.density[0])
    return bool(gap < depth(both.scores.shape[1], 0.05))


def snapped(space: Space, scores: Array) -> Array:
    """The scores of the points that would be run, where some parameters take whole values."""
    return space.prior.scores(space.unit(space.table(space.prior.unit(scores))))


def _new(space: Space, scores: Array, own: Fits) -> Array:
    """Those that meet the constraints and have not been run."""
    scores = snapped(space, scores[:12])
    distinct = np.sort(np.unique(scores, axis=0, return_index=True)[1])
    unseen = np.array([row is None for row in own.find(scores[distinct])], bool)
    scores = scores[distinct[unseen]]
    return scores[space.violation(space.prior.unit(scores)) <= 0]


def first_probes(space: Space, start: Array) -> Array:
    """One along each parameter but a category: the nearest that moves it, and may be run."""
    lengths = constants.PROBE * np.array([1, -1, 4, -4, 16, -16])
    moves = np.diag(np.where(start > 0, -1, 1))[:, None] * lengths[:, None]
    tried = snapped(space, (start + moves).reshape(-1, len(start)))
    sound = (np.abs(tried - start).max(axis=1) > 1e-5) & (
        space.violation(space.prior.unit(tried)) <= 0
    )
    sound = sound.reshape(len(start), -1) & [[not each.categorical] for each in space.varying]
    nearest = np.arange(len(start)) * len(lengths) + sound.argmax(axis=1)
    return tried[nearest[sound.any(axis=1)]]


def _objective(problem: Problem, best: Fits, seen: Array) -> Objective:
    """Minus twice the log posterior density, with a steep penalty for breaking a constraint."""
    space = problem.space
    nuisance = best.nuisance

    def violation(scores: Array) -> Array:
        return space.violation(space.prior.unit(scores))

    scale = np.ptp(violation(seen[: space.dimension + 1])) + 1e-100 if space.constraints else 0

    def prior_terms(points: Array) -> Array:
        scores = constants.SPAN * points
        if not space.constraints:
            return scores
        return np.column_stack([scores, 100 * np.maximum(violation(scores) / scale + 0.02, 0)])

    def squares(points: Array, outputs: Array) -> Array:
        return np.hstack([residuals(problem, outputs, nuisance), prior_terms(points)])

    def left_over(outputs: Array, terms: Array) -> Array:
        lost = -2 * log_likelihood(problem, outputs, np.repeat(nuisance, len(outputs), axis=0))
        return lost - np.sum(terms[:, : outputs.shape[1]] ** 2, axis=1)

    def completed(points: Array, outputs: Array) -> Array:
        """With one more term for what the squares miss. It is large, so that it hardly bends."""
        terms = squares(points, outputs)
        rest = outputs.shape[1] + left_over(outputs, terms) - at_best
        return np.column_stack([terms, np.sqrt(np.maximum(rest, 0))])

    def losses(points: Array, outputs: Array) -> Array:
        lost = -2 * log_likelihood(problem, outputs, np.empty((len(outputs), 0)))
        return np.column_stack([lost, prior_terms(points) ** 2])

    if problem.user_likelihood:
        return Objective(losses, squared=False)
    if problem.targets.sum_of_squares:
        return Objective(squares)
    at_best = left_over(best.outputs, residuals(problem, best.outputs, nuisance))
    return Objective(completed)


def usual_searches(dimension: int) -> int:
    usual = constants.SEARCH_WORK // dimension
    return int(np.clip(usual, constants.FEWEST_SEARCHES, constants.MOST_SEARCHES))


def rival_optima(searches: Sequence[Search], fits: Fits) -> list[int]:
    """The runs at which searches have ended with distinct fits, nearly as good as the best."""
    found: list[Search] = []
    for search in sorted(searches, key=lambda each: -fits.density[each.best]):
        rival = search.ended and fits.density[search.best] > _rival_level(fits)
        if rival and not any(_alike(search, other, fits) for other in found):
            found.append(search)
    return [each.best for each in found]


def search_cost(dimension: int) -> int:
    """The runs that one takes if all goes well."""
    return min(2 * dimension + 4, dimension + 40)


def agreement(searches: list[Search], fits: Fits) -> Check:
    """Enough searches must have ended, and more than one with a fit as good as any."""
    size = fits.scores.shape[1]
    level = fits.density.max() - depth(size, 0.05)
    going = [each for each in leaders(searches, fits) if not each.ended]
    arrived = [bool(fits.density[each.best] >= level) for each in searches]
    ended = sum(each not in going or there for each, there in zip(searches, arrived, strict=True))
    needed = max(usual_searches(size) // 2, constants.FEWEST_SEARCHES)
    if ended < needed:
        fact = f"{ended} of the {needed} searches for the best fit that are needed have ended"
        return Check(False, f"{fact}, so a better fit may lie elsewhere")
    found = f"{sum(arrived)} of {ended} independent searches found the best fit"
    if sum(arrived) < 2:
        return Check(False, f"only {found}, so a better one may lie elsewhere")
    return Check(True, found)
