"""An estimate that rules nothing out, so whose region is the bulk of its posterior."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from emulant.arrays import Array, Rng, generator
from emulant.calibration.estimate import REDUCTIONS, SOURCES, Estimate, PosteriorDiagnostics, Wave
from emulant.problem.runs import CALIBRATE, Run
from emulant.problem.targets import TargetErrors
from emulant.sampling.bulk import Bulk, bulk_of

_MARGIN = 1.0  # in log density, beyond the outermost draws


@dataclass(frozen=True)
class BulkEstimate(Estimate):
    tested: PosteriorDiagnostics
    bulk: Bulk  # of the parameters' draws

    @property
    def checked(self) -> PosteriorDiagnostics:
        return self.tested

    @functools.cached_property
    def errors(self) -> TargetErrors:
        """With any that are estimated at their medians."""
        if self.problem.user_likelihood:
            return super().errors
        nuisance = self.tested.posterior.points[:, self.problem.space.dimension :]
        fitted = self.problem.targets.fixed_at(np.median(nuisance, axis=0, keepdims=True))
        return fitted.errors(self.problem.rule.cutoff)

    @abstractmethod
    def runs_wanted(self) -> int:
        """How many more may verify the posterior."""

    def remedy(self) -> str:
        more = self.runs_wanted()
        budget = len(self.data.run) + more
        return f"try about {more:,} more runs, with a budget of {budget:,}; every run is reused"

    def allows(self, unit: Array) -> Array:
        return self.problem.space.violation(unit) <= 0

    def implausibility(self, unit: Array) -> Array:
        distance = self.problem.rule.cutoff * self.bulk.distance(unit)
        return np.where(self.allows(unit), distance, np.inf)

    def plausible(self, unit: Array) -> Array:
        return self.implausibility(unit) <= self.problem.rule.cutoff

    def sample(self, count: int, seed: int) -> Array:
        return self.bulk.fill(count, self.plausible, generator(seed, "sample"))

    def facts(self) -> dict[str, object]:
        unit = self.tested.posterior.points[:, : self.problem.space.dimension]
        # Nothing is ruled out, so the shares that a lower variance would cut are blank.
        cuts = [{"reduction": each, **dict.fromkeys(SOURCES)} for each in REDUCTIONS]
        return {"wrongly_cut": 1 - self.plausible(unit).mean(), "further_cuts": cuts}


E = TypeVar("E", bound=BulkEstimate)


def region_of(draws: Array, rng: Rng) -> Bulk:
    bulk = bulk_of(draws, 0.002, rng)
    return replace(bulk, edge=bulk.edge - _MARGIN)


def with_volume(found: E, runs: Sequence[Run], rng: Rng) -> E:
    """With its waves, of which only the last has left a region."""
    *earlier, last = sorted({run.wave for run in runs if run.job == CALIBRATE}) or [0]
    waves = [Wave(number, np.nan, np.nan) for number in earlier]
    return replace(found, waves=(*waves, Wave(last, *found.bulk.volume(found.plausible, rng))))
