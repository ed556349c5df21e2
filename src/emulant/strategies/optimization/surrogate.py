"""Emulators of a goal, and the points that they favour."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from emulant.arrays import Array, Rng
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.tuning import condition
from emulant.emulators.output import Output
from emulant.emulators.replicates import PointStats, singles
from emulant.sampling.evolution import evolve
from emulant.strategies.hazard import Hazard
from emulant.strategies.optimization import improvement
from emulant.strategies.optimization.goal import Goal, Tally, objective_of

Score = Callable[[Array], Array]


@dataclass(frozen=True)
class Surrogate:
    goal: Goal
    outputs: tuple[
        Output, ...
    ]  # each term of the loss if `composed`; otherwise the objective alone
    composed: bool
    limits: tuple[Output, ...]
    hazard: Hazard | None

    def terms(self, unit: Array) -> Array:
        x = self.goal.space.features(unit)
        return np.transpose([each.transform.inverse(each.model.mean(x)) for each in self.outputs])

    def predicted(self, unit: Array) -> Array:
        terms = self.terms(unit)
        if self.composed:
            return np.nan_to_num(objective_of(self.goal, terms), nan=np.inf)
        return terms[:, 0]

    def log_feasible(self, unit: Array) -> Array:
        """The log chance that the limits hold and the run works; −∞ where a point is forbidden."""
        x = self.goal.space.features(unit)
        total = sum(
            (improvement.log_chance_below_zero(each, x) for each in self.limits), np.zeros(len(x))
        )
        if self.hazard:
            chance = self.hazard.chance(unit)
            total += np.where(chance > 0.5, -1e4 * chance, 4 * np.log1p(-np.minimum(chance, 0.5)))
        return np.where(self.goal.admits(unit), total, -np.inf)

    def rank(self, now: Tally) -> Array:
        """The feasible points, best first.

        With noise, by their expected value and not their luck.
        """
        rows = np.flatnonzero(now.feasible & ~np.isnan(now.objective))
        if not now.scattered or len(rows) == 0:
            return rows[np.argsort(now.objective[rows], kind="stable")]
        unit = now.done.unit[rows].clip(0, 1)
        return rows[np.lexsort((self.predicted(unit), self.log_feasible(unit) < np.log(0.5)))]

    def acquisition(self, best: float | None, rng: Rng) -> Score:
        """Constrained expected improvement; with no best yet, the chance of feasibility."""
        half = rng.standard_normal((24, len(self.outputs)))

        def score(unit: Array) -> Array:
            x, total = self.goal.space.features(unit), self.log_feasible(unit)
            if best is None:
                return total
            if self.composed and self.goal.loss:
                return total + improvement.composed_improvement(
                    self.outputs, self.goal.loss, x, best, np.r_[half, -half]
                )
            mean, variance, _ = self.outputs[0].latent(x)
            level = np.nan_to_num(
                self.outputs[0].transform.forward(np.array(best)), nan=mean.min(), neginf=mean.min()
            )
            return total + improvement.log_improvement(mean, np.sqrt(variance), float(level))

        return score

    def believing(self, unit: Array) -> "Surrogate":
        """As if runs at these points had given what is predicted, so that a batch spreads out."""
        x = self.goal.space.features(unit)
        return replace(self, outputs=tuple(_believing(each, x) for each in self.outputs))

    def descend(self, start: Array, box: Array, rng: Rng) -> Array:
        """The predicted best near `start`, within the (2, d) bounds."""
        loss = self.goal.loss
        if not (self.composed and loss and loss.residuals):
            cloud = np.clip(
                start + (box[1] - box[0]) * 0.1 * rng.standard_normal((40, len(start))), *box
            )
            return maximise(
                lambda unit: -self.predicted(unit), np.vstack([start, cloud]), box, rng
            )[0]
        residuals = loss.residuals
        free = np.flatnonzero([not each.discrete for each in self.goal.space.varying])

        def at(values: Array) -> Array:
            points = np.tile(start, (len(values), 1))
            points[:, free] = values
            return residuals(self.terms(points))

        def slopes(values: Array) -> Array:
            rows = at(np.vstack([values, values + 1e-5 * np.eye(len(free))]))
            return ((rows[1:] - rows[0]) / 1e-5).T

        result = np.clip(start, *box)
        if len(free):
            bounds = optimize.Bounds(*box[:, free])
            with np.errstate(all="ignore"):
                result[free] = optimize.least_squares(
                    lambda v: at(v[None])[0], result[free], slopes, bounds, max_nfev=20, ftol=1e-4
                ).x
        return result


def maximise(score: Score, starts: Array, box: Array, rng: Rng, rounds: int = 30) -> Array:
    """Candidates within the bounds, the best first, after evolving the best of `starts`."""
    low, width = box[0], box[1] - box[0]
    best = starts[np.argsort(-score(starts), kind="stable")[:32]]
    return (
        low
        + width
        * evolve(lambda unit: -score(low + width * unit), (best - low) / width, rng, rounds)[0]
    )


def _believing(output: Output, x: Array) -> Output:
    process = output.model
    if not isinstance(process, Process) or len(x) == 0:
        return output
    more = singles(x, process.mean(x))
    data = PointStats(
        *(
            np.concatenate(pair)
            for pair in zip(vars(process.data).values(), vars(more).values(), strict=True)
        )
    )
    return replace(output, model=condition(data, process.kernel, process.trend, process.noise))
