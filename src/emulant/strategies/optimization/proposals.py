"""Fitting the emulators of a search, and choosing its next points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulant.arrays import Array, Rng, generator, parallel_map
from emulant.designs.feasible import feasible_points
from emulant.designs.filling import farthest, fill, unseen
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.recipe import Recipe
from emulant.emulators.output import Output
from emulant.errors import InputError
from emulant.problem.runs import Run, rows
from emulant.strategies.evidence import placed
from emulant.strategies.hazard import fit_hazard
from emulant.strategies.optimization.goal import Goal, Tally, objective_of
from emulant.strategies.optimization.surrogate import Surrogate, maximise
from emulant.strategies.tracking import Tracker

JOB = "optimize"
_LOCAL_FROM = 7  # inputs; with fewer, expected improvement can search the whole box


@dataclass(frozen=True)
class Settings:
    seed: int
    budget: int
    batch: int
    initial: int | None
    composed: bool
    kernel: str | None
    replicates: int | None
    seeded: bool
    region: Array | None = None  # points that fill a calibration's region


class Searcher:
    def __init__(self, goal: Goal, settings: Settings) -> None:
        self.goal, self.settings, self.space = goal, settings, goal.space
        self.trackers: dict[int, Tracker] = {}
        region, dimension = settings.region, goal.space.dimension
        self.pool = (
            feasible_points(self.space, 2000, generator(settings.seed, "pool"))
            if region is None
            else region
        )
        self.box = np.array([np.zeros(dimension), np.ones(dimension)])
        if region is not None:
            pad = 0.1 * np.ptp(region, axis=0) + 1e-9
            self.box = np.clip([region.min(axis=0) - pad, region.max(axis=0) + pad], 0, 1)

    def starting_design(self, runs: Sequence[Run]) -> list[dict[str, Any]]:
        space, settings, replicates = self.space, self.settings, self.settings.replicates or 1
        affordable, earlier = (
            settings.budget // replicates,
            placed([run for run in runs if run.status == "ok"], space),
        )
        size = settings.initial or max(
            min(2 * space.dimension + 2, affordable // 4),
            min(space.dimension + 2, affordable // 2),
            3,
        )
        inputs = (
            [start]
            if (start := starting_estimate(self.goal)) and all(run.inputs != start for run in runs)
            else []
        )
        if (count := min(size - len(earlier), affordable) - len(inputs)) > 0:
            if settings.region is None:
                design = fill(space, count, "maximin", generator(settings.seed, "start"), earlier)
            else:
                design = farthest(space, self.pool, count, earlier)
            inputs += rows(space.table(design))
        return [each for each in inputs for _ in range(replicates)]

    def fit(self, now: Tally) -> Surrogate:
        settings, done, dimension = self.settings, now.done, self.space.dimension
        x, each_run = self.space.features(done.unit[done.group]), objective_of(self.goal, now.terms)
        columns = [*(now.terms.T if settings.composed else [each_run]), *now.violations.T]
        room, terms = max(150, 4 * dimension), len(columns) - now.violations.shape[1]

        def keep(count: int) -> Array:
            """Far runs cost time, and bend a stationary process away from what matters."""
            if count <= room or np.isnan(each_run[:count]).all():
                return np.arange(count)
            distances = ((x[:count] - x[np.nanargmin(each_run[:count])]) ** 2).sum(axis=1)
            return np.sort(np.argsort(distances, kind="stable")[:room])

        def fit(j: int) -> Output:
            aspects = frozenset({"kernel"} if settings.kernel is None and dimension < 30 else ())
            recipe = Recipe(
                settings.kernel or ("matern52" if dimension < 30 else "squared_exponential")
            )
            tracker = self.trackers.setdefault(
                j, Tracker(settings.seed, recipe, aspects, j < terms)
            )
            return tracker.fit(
                x, columns[j], keep, retune=len(columns) * min(len(x), room) * dimension < 20_000
            )

        fitted = tuple(parallel_map(fit, range(len(columns))))
        hazard = fit_hazard(self.space, done.unit, now.failed, 0.5)
        return Surrogate(self.goal, fitted[:terms], settings.composed, fitted[terms:], hazard)

    def propose(
        self, surrogate: Surrogate, now: Tally, runs: Sequence[Run], count: int, rng: Rng
    ) -> list[dict[str, Any]]:
        space, settings, ranked = self.space, self.settings, surrogate.rank(now)
        taken, out = (
            placed(runs, space),
            placed([run for run in runs if run.outcome is None], space),
        )
        if (
            len(ranked)
            and not len(out)
            and not settings.replicates
            and now.count.max() == 1
            and self._may_be_noisy(surrogate, now)
        ):
            return [now.done.inputs(now.done.ids[ranked[0]])] * 1
        if not surrogate.limits and not any(
            isinstance(each.model, Process) for each in surrogate.outputs
        ):
            chosen = farthest(space, self.pool, count, taken)
            return rows(space.table(chosen), settings.replicates or 1)
        centre = now.done.unit[ranked[0]].clip(*self.box) if len(ranked) else self.pool[0]
        best = None
        if len(ranked):
            best = float(
                surrogate.predicted(centre[None])[0] if now.scattered else now.objective[ranked[0]]
            )
        radius, chosen = _radius(now, space.dimension), np.empty((0, space.dimension))
        failures = now.done.unit[now.failed == 1][-50:]
        for index in range(count):
            believer = surrogate.believing(np.vstack([out, failures, chosen]))
            turn = len(taken) + index
            whole = (
                best is None
                or turn % 6 == 0
                or (space.dimension < _LOCAL_FROM and not surrogate.composed)
            )
            reach = (self.box[1] - self.box[0]) * (1 if whole and space.dimension < 30 else radius)
            box = np.array(
                [np.maximum(centre - reach, self.box[0]), np.minimum(centre + reach, self.box[1])]
            )
            greedy = index == 0 and not len(out) and turn % 6 != 0
            candidates = self._candidates(believer, centre, best, box, greedy, rng)
            candidates = unseen(space, candidates, np.vstack([taken, chosen]))
            if len(candidates) == 0:
                candidates = farthest(space, self.pool, 1, np.vstack([taken, chosen]))
            chosen = np.vstack([chosen, candidates[:1]])
        return rows(space.table(chosen), settings.replicates or 1)

    def _may_be_noisy(self, surrogate: Surrogate, now: Tally) -> bool:
        """One repeat settles it. Without a seed, it is made only if an emulator sees noise."""
        x = self.space.features(now.done.unit[:1])
        return self.settings.seeded or (
            len(now.count) >= 20
            and any(each.latent(x).noise[0] > 0.01 for each in surrogate.outputs)
        )

    def _candidates(
        self,
        surrogate: Surrogate,
        centre: Array,
        best: float | None,
        box: Array,
        greedy: bool,
        rng: Rng,
    ) -> Array:
        """Feasible candidates, the most promising first."""
        dimension, width = self.space.dimension, box[1] - box[0]
        score, loss = surrogate.acquisition(best, rng), self.goal.loss
        count = 400 if dimension < 30 else 60
        # With many inputs, moving all at once nearly always harms (Eriksson et al. 2019).
        moved = rng.random((count, dimension)) < 12 / dimension
        nearby = centre + moved * width * np.geomspace(0.002, 0.5, count)[
            :, None
        ] * rng.standard_normal((count, dimension))
        pool = self.pool[rng.permutation(len(self.pool))[:count]]
        pool = pool[np.all((pool >= box[0]) & (pool <= box[1]), axis=1)]
        points = np.clip(np.vstack([nearby, pool]), *box)
        if best is not None and surrogate.composed and loss and loss.residuals:
            starts = (
                [centre]
                if greedy or dimension >= 30
                else [centre, *points[np.argsort(-score(points))[[0, 20, 60]]]]
            )
            ends = np.array([surrogate.descend(start, box, rng) for start in starts])
            # The predicted best is a Gauss–Newton step, which converges far faster than improvement
            # would.
            promise = (
                surrogate.predicted(ends[:1])[0] < best - 1e-3 * abs(best)
                and surrogate.log_feasible(ends[:1])[0] > -1
            )
            if greedy and promise and len(unseen(self.space, ends[:1], centre[None])):
                return np.vstack([ends[:1], points[self.goal.admits(points)]])
            partial = [centre + share * (ends - centre) for share in (1, 0.5, 0.2)]
            points = np.vstack([points, *partial])
        ranked = np.vstack(
            [
                maximise(score, points, box, rng, 25 if dimension < 30 else 3),
                points[np.argsort(-score(points))],
            ]
        )
        return ranked[self.goal.admits(ranked)]


def starting_estimate(goal: Goal) -> dict[str, Any] | None:
    """The parameters' `start` values exactly, with the middle of any range that has none."""
    space = goal.space
    given = {
        each.name: round(each.start) if each.discrete else each.start
        for each in space.varying
        if each.start is not None
    }
    if not given:
        return None
    table = space.table(np.full((1, space.dimension), 0.5)).assign(**given)
    if not space.holds(table, space.unit(table))[0]:
        raise InputError(
            "The starting estimate breaks a constraint. Move it, or loosen the constraint."
        )
    return rows(table)[0]


def _radius(now: Tally, dimension: int) -> float:
    """The trust region, replayed from the runs: it grows on success and shrinks on failure."""
    radius, best, misses = 0.4, np.inf, 0
    waves = {run.point: run.wave for run in now.done.runs[::-1] if run.job == JOB}
    for point, value, feasible in zip(
        now.done.ids.tolist(), now.objective, now.feasible, strict=True
    ):
        better = bool(feasible and value < best - (1e-3 * abs(best) if best < np.inf else 0))
        best = min(best, value) if feasible else best
        if waves.get(point, 0) > 1:
            misses = 0 if better else misses + 1
            radius = (
                min(radius * 1.5, 0.8)
                if better
                else radius / 2
                if misses % (3 + dimension // 20) == 0
                else radius
            )
            if radius < (0.05 if now.scattered else 0.002):
                radius = 0.4
    return radius
