"""The searches as a whole: where they start, how many there are, and which go on."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emulant.arrays import Array, generator
from emulant.calibration import verdict
from emulant.calibration.likelihood import constants
from emulant.calibration.likelihood.fits import Fits, fits_of
from emulant.calibration.likelihood.searches import (
    Search,
    agreement,
    first_probes,
    leaders,
    rival_optima,
    search_cost,
    snapped,
    usual_searches,
)
from emulant.calibration.likelihood.surrogate import fit_surrogate
from emulant.calibration.problem import Problem
from emulant.calibration.strategy import first_points
from emulant.problem.runs import Run


@dataclass
class Survey:
    """The searches, and the points of the prior that they start from."""

    problem: Problem
    fits: Fits
    searches: list[Search] = field(default_factory=list)
    drawn: int = 0  # points of the prior's sequence that have been run

    def resume(self) -> None:
        """A run was a start if its first probe has been run too."""
        density = self.fits.density
        records = np.flatnonzero(density >= np.maximum.accumulate(density)).tolist()
        self._resume_from(self._starts())
        self._resume_from([row for row in self.fits.find(self._hops()) if row is not None])
        self._resume_from(records)

    def _resume_from(self, rows: Sequence[int]) -> None:
        density = self.fits.density
        for row in rows:
            probe = first_probes(self.problem.space, self.fits.scores[row])[:1]
            on_a_path = any(row in search.rows for search in self.searches)
            if np.isfinite(density[row]) and not on_a_path and None not in self.fits.find(probe):
                self.searches.append(Search.starting(self.problem, self.fits, row))
                self.searches[-1].follow(self.fits)

    def asked_for(self, runs: Sequence[int]) -> bool:
        """Whether any of the runs with these numbers was a search's, or a point of the prior."""
        rows = [row for search in self.searches for row in search.rows[1:]]
        rows += [row or 0 for row in self.fits.find(self._sequence(self.drawn))]
        rows += [row or 0 for row in self.fits.find(self._hops())]
        return bool(np.isin(self.fits.run[rows], runs).any())

    def add(self, runs: Sequence[Run]) -> None:
        if runs:
            self.fits += fits_of(self.problem, runs)
        for search in self.searches:
            search.follow(self.fits)

    @property
    def in_rounds(self) -> int:
        """The runs that were neither a search's nor the prior's. Rounds grow with them."""
        return len(self.fits) - self.drawn - sum(len(each.rows) - 1 for each in self.searches)

    @property
    def modes(self) -> Array:
        """The best run, and the end of each search that might hold some of the posterior."""
        best = self.fits.density.argmax()
        reach = verdict.depth(self.fits.points.shape[1], 1e-4)
        ends = np.unique([best, *(each.best for each in self.searches)])
        return self.fits.points[ends[self.fits.density[ends] >= self.fits.density[best] - reach]]

    def wanted(self, room: int, first: int) -> Array:
        """The next scores to run, within `room` runs. `first` points of the prior come first."""
        size = self.problem.space.dimension
        density = self.fits.density
        going = [each for each in leaders(self.searches, self.fits) if not each.ended]
        lacking = usual_searches(size) - len(self.searches)
        if lacking <= 0 and not going and not agreement(self.searches, self.fits).passed:
            lacking = usual_searches(size) // 2
        one_more = not self.searches or (room > size + 2 and not going)  # It may soon join another.
        affordable = max(room // search_cost(size) - len(going), one_more)
        starts = [row for row in self._starts() if all(row != s.rows[0] for s in self.searches)]
        if lacking <= 0 and not going:
            hops = self._hops()
            rows = self.fits.find(hops)
            fresh = hops[[row is None for row in rows]][: room // search_cost(size)]
            if len(fresh):
                return fresh
            begun = [None, *(each.rows[0] for each in self.searches)]
            starts = [row or 0 for row in rows if row not in begun and density[row or 0] > -np.inf]
            lacking = len(starts)
        best = int(density.argmax())
        reached = max((density[each.best] for each in self.searches), default=-np.inf)
        if density[best] > reached + verdict.depth(size, 0.05):  # Some other run has done better.
            starts = list(dict.fromkeys([best, *starts]))
            lacking = max(lacking, 1)
        count = min(lacking, affordable)
        short = count > 0 and not going and (self.drawn < first or len(starts) < count)
        if short and len(more := self._more_starts(first)[:room]) > 0:
            return more
        for row in starts[: max(count, 0)]:
            going.append(Search.starting(self.problem, self.fits, row))
            self.searches.append(going[-1])
        self.add([])
        batch = self.fits.scores[:0]
        # As the room runs out it goes to the leaders, so that some searches end.
        going.sort(key=lambda each: -density[each.best])
        for search in going[: room // search_cost(size) + 2]:
            if len(batch) + len(search.wanted) <= room:
                batch = np.vstack([batch, search.wanted])
        # Searches that have met may want the same point, and some of a step may have been run.
        batch = batch[np.sort(np.unique(batch.round(7), axis=0, return_index=True)[1])]
        return batch[[row is None for row in self.fits.find(batch)]]

    def _hops(self) -> Array:
        """Starts round each optimum, if there are rivals. Where there are two, more often lie near.

        This is the step of basin hopping (Wales and Doye 1997).
        """
        space = self.problem.space
        from_prior = self.fits.find(self._sequence(self.drawn))
        optima = rival_optima([s for s in self.searches if s.rows[0] in from_prior], self.fits)
        if len(optima) < 2:
            return self.fits.scores[:0]
        shape = usual_searches(space.dimension) // 4, space.dimension
        hops = []
        for row in optima[: constants.MOST_OPTIMA]:
            steps = generator(self.problem.seed, "hop", row).normal(0, constants.HOP, shape)
            hops += [self.fits.scores[row] + sign * step for step in steps for sign in (1, -1)]
        found = snapped(space, np.reshape(hops, (-1, space.dimension)))
        return found[space.violation(space.prior.unit(found)) <= 0]

    def _sequence(self, count: int) -> Array:
        space = self.problem.space
        return snapped(space, space.prior.scores(first_points(self.problem, count)))

    def _starts(self) -> list[int]:
        """Points of the prior, the best first. If next to none is possible, any run will do."""
        found = self.fits.find(self._sequence(self.drawn + 256))
        self.drawn = found.index(None) if None in found else len(found)
        ours = np.unique(np.array(found[: self.drawn], int))
        possible = np.isfinite(self.fits.density)
        if possible[ours].sum() < self.drawn / 10:
            ours = np.arange(len(possible))
        return sorted(ours[possible[ours]].tolist(), key=lambda row: -self.fits.density[row])

    def _more_starts(self, first: int) -> Array:
        """The next of the prior's points; if none is possible, any that an emulator thinks so."""
        count = first - self.drawn if self.drawn < first else first
        more = self._sequence(self.drawn + count)[self.drawn :]
        if not self._starts() and np.isfinite(self.fits.outputs.sum(axis=1)).sum() > 3:
            pool = self._sequence(constants.SCANNED)
            points = np.pad(pool, ((0, 0), (0, self.fits.nuisance.shape[1])))
            hopeful = np.isfinite(fit_surrogate(self.problem, self.fits).log_likelihood(points))
            more = np.vstack([pool[hopeful][:count], more[: count // 2 + 1]])
        return more[[row is None for row in self.fits.find(more)]]
