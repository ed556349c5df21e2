"""Learning where in the space something keeps happening to runs, such as failing."""

from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.replicates import singles
from emulant.emulators.selection import Candidate, cross_validated_predictions
from emulant.emulators.transforms import Transform, TransformedData
from emulant.problem.space import Space

_MAX_POINTS = 700


@dataclass(frozen=True)
class Hazard:
    """The chance of the event, by regression on its share at each point."""

    space: Space
    process: Process
    limit: float  # the chance above which a point is to be avoided

    def chance(self, unit: Array) -> Array:
        return np.clip(self.process.mean(self.space.features(unit)), 0, 1)

    def excess(self, unit: Array) -> Array:
        """Above zero where the chance passes the limit, with half an sd to spare."""
        x = self.space.features(unit)
        excess = self.process.mean(x) - self.limit
        over = np.flatnonzero(excess > 0)
        excess[over] -= 0.5 * np.sqrt(self.process.predict(x[over]).variance)
        return excess


def fit_hazard(space: Space, unit: Array, shares: Array, limit: float) -> Hazard | None:
    """None if the event is rare, or strikes anywhere alike, so that no area is to blame."""
    known = np.flatnonzero(~np.isnan(shares))
    if len(known) > _MAX_POINTS:  # The earliest points map the box; the latest, the region.
        known = np.r_[known[: _MAX_POINTS // 3], known[-2 * _MAX_POINTS // 3 :]]
    shares = shares[known]
    if np.sum(shares > 0) < 3 or np.sum(shares < 1) < 3 or len(shares) < 8:
        return None
    data, spec = singles(space.features(unit[known]), shares), GPSpec("matern32")
    process = fit_process(data, spec, min_gain=0.2)
    choice = Candidate(
        TransformedData(Transform(), data, np.zeros(len(data))), spec, process, np.zeros(0)
    )
    rows, held_out = cross_validated_predictions(choice, np.random.default_rng(0))
    if np.mean((shares[rows] - np.clip(held_out.mean, 0, 1)) ** 2) >= 0.8 * shares.var():
        return None
    return Hazard(space, process, limit)


def describe_area(space: Space, unit: Array, shares: Array) -> str:
    """The one or two thresholds that best single out the points where the event is usual."""
    hit, within, terms = shares > 0.5, np.ones(len(unit), bool), list[str]()

    def merit(mask: Array) -> float:
        return 2 * np.sum(hit & mask) / max(hit.sum() + mask.sum(), 1)

    for _ in range(2):
        options = [
            (merit(mask := within & (sign * (column - edge) >= 0)), axis, sign, edge, mask)
            for axis, column in enumerate(unit.T)
            for edge in np.unique(np.quantile(column[hit | ~hit.any()], np.linspace(0, 1, 21)))
            for sign in (1, -1)
        ]
        gain, axis, sign, edge, mask = max(options, key=lambda option: option[0])
        if terms and gain < merit(within) + 0.05:
            break
        parameter, within = space.varying[axis], mask
        value = parameter.natural(np.array([edge]))[0]
        shown = repr(str(value)) if parameter.categorical else f"{value:.3g}"
        terms.append(f"{parameter.name} {'≥' if sign > 0 else '≤'} {shown}")
    return (
        f"{' and '.join(terms)} ({np.sum(hit & within)} of {within.sum()} points there, "
        f"{np.sum(hit & ~within)} of {np.sum(~within)} elsewhere)"
    )
