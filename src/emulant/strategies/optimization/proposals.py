"""Fitting the emulators of a search, and choosing its next points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulant.arrays import Array, Rng, generator, parallel_map
from emulant.designs.filling import farthest, unseen
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import GPSpec
from emulant.emulators.output import Output
from emulant.errors import InputError
from emulant.problem.runs import Run, rows
from emulant.sampling.feasible import feasible_design, feasible_points
from emulant.strategies.evidence import placed
from emulant.strategies.hazard import fit_hazard
from emulant.strategies.optimization.goal import Goal, Tally, objective_of
from emulant.strategies.optimization.surrogate import Surrogate, maximise
from emulant.strategies.tracking import Tracker

JOB = "optimize"
_LARGE = 30  # inputs; from here on, cheaper choices keep each proposal quick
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
        if region is None:
            self.pool = feasible_points(self.space, 2000, generator(settings.seed, "pool"))
        else:
            self.pool = region
        self.box = np.array([np.zeros(dimension), np.ones(dimension)])
        if region is not None:
            pad = 0.1 * np.ptp(region, axis=0) + 1e-9
            self.box = np.clip([region.min(axis=0) - pad, region.max(axis=0) + pad], 0, 1)

    def starting_design(self, runs: Sequence[Run]) -> list[dict[str, Any]]:
        space, settings, replicates = self.space, self.settings, self.settings.replicates or 1
        affordable, dimension = settings.budget // replicates, space.dimension
        earlier = placed([run for run in runs if run.status == "ok"], space)
        generous = min(2 * dimension + 2, affordable // 4)
        size = settings.initial or max(generous, min(dimension + 2, affordable // 2), 3)
        start = starting_estimate(self.goal)
        inputs = [start] if start and all(run.inputs != start for run in runs) else []
        if (count := min(size - len(earlier), affordable) - len(inputs)) > 0:
            if settings.region is None:
                design = feasible_design(
                    space, count, "maximin", generator(settings.seed, "start"), earlier
                )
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

        large = dimension >= _LARGE
        spec = GPSpec(settings.kernel or ("squared_exponential" if large else "matern52"))
        aspects = frozenset(() if settings.kernel or large else {"kernel"})
        cheap = len(columns) * min(len(x), room) * dimension < 20_000

        def fit(j: int) -> Output:
            tracker = Tracker(settings.seed, spec, aspects, transforms=j < terms)
            return self.trackers.setdefault(j, tracker).fit(x, columns[j], keep, retune=cheap)

        fitted = tuple(parallel_map(fit, range(len(columns))))
        hazard = fit_hazard(self.space, done.unit, now.failed, 0.5)
        return Surrogate(self.goal, fitted[:terms], settings.composed, fitted[terms:], hazard)

    def propose(
        self, surrogate: Surrogate, now: Tally, runs: Sequence[Run], count: int, rng: Rng
    ) -> list[dict[str, Any]]:
        space, ranked, replicates = self.space, surrogate.rank(now), self.settings.replicates or 1
        taken = placed(runs, space)
        out = placed([run for run in runs if run.outcome is None], space)
        if len(ranked) and not len(out) and self._may_be_noisy(surrogate, now):
            return [now.done.inputs(now.done.ids[ranked[0]])]
        learnt = any(isinstance(each.model, Process) for each in surrogate.outputs)
        if not (learnt or surrogate.limits):
            return rows(space.table(farthest(space, self.pool, count, taken)), replicates)
        centre, best = self.pool[0], None
        if len(ranked):
            centre, best = now.done.unit[ranked[0]].clip(*self.box), float(now.objective[ranked[0]])
            if now.scattered:
                best = float(surrogate.predicted(centre[None])[0])
        radius, chosen = _radius(now, space.dimension), taken[:0]
        failures = now.done.unit[now.failed == 1][-50:]
        always_global = best is None or (space.dimension < _LOCAL_FROM and not surrogate.composed)
        for turn in range(len(taken), len(taken) + count):
            explore = always_global or turn % 6 == 0
            share = 1 if explore and space.dimension < _LARGE else radius
            box = np.clip(centre + np.outer([-share, share], np.ptp(self.box, axis=0)), *self.box)
            believer = surrogate.believing(np.vstack([out, failures, chosen]))
            greedy = not (explore or len(out) or len(chosen))
            before = np.vstack([taken, chosen])
            points = unseen(
                space, self._candidates(believer, centre, best, box, greedy, rng), before
            )
            point = points[:1] if len(points) else farthest(space, self.pool, 1, before)
            chosen = np.vstack([chosen, point])
        return rows(space.table(chosen), replicates)

    def _may_be_noisy(self, surrogate: Surrogate, now: Tally) -> bool:
        """One repeat settles it. Without a seed, it is made only if an emulator sees noise."""
        if self.settings.replicates or now.count.max() > 1:
            return False
        x = self.space.features(now.done.unit[:1])
        seen = any(each.latent(x).noise[0] > 0.01 for each in surrogate.outputs)
        return self.settings.seeded or (seen and len(now.count) >= 20)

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
        large, loss = self.space.dimension >= _LARGE, self.goal.loss
        score = surrogate.acquisition(best, rng)
        points = self._scatter(centre, box, 60 if large else 400, rng)
        if best is not None and surrogate.composed and loss and loss.residuals:
            others = (
                points[:0] if greedy or large else points[np.argsort(-score(points))[[0, 20, 60]]]
            )
            ends = np.array([surrogate.descend(start, box, rng) for start in (centre, *others)])
            # A Gauss–Newton step converges far faster than expected improvement would.
            gains = surrogate.predicted(ends[:1])[0] < best - 1e-3 * abs(best)
            new = len(unseen(self.space, ends[:1], centre[None]))
            if greedy and gains and new and surrogate.log_feasible(ends[:1])[0] > -1:
                return np.vstack([ends[:1], points[self.goal.admits(points)]])
            points = np.vstack(
                [points, *(centre + part * (ends - centre) for part in (1, 0.5, 0.2))]
            )
        evolved = maximise(score, points, box, rng, 3 if large else 25)
        ranked = np.vstack([evolved, points[np.argsort(-score(points))]])
        return ranked[self.goal.admits(ranked)]

    def _scatter(self, centre: Array, box: Array, count: int, rng: Rng) -> Array:
        """Points of the box at every distance from the centre."""
        shape = count, len(centre)
        # With many inputs, moving all at once nearly always harms (Eriksson et al. 2019).
        moved = rng.random(shape) < 12 / len(centre)
        sizes = np.outer(np.geomspace(0.002, 0.5, count), box[1] - box[0])
        nearby = centre + moved * sizes * rng.standard_normal(shape)
        pool = self.pool[rng.permutation(len(self.pool))[:count]]
        pool = pool[np.all((pool >= box[0]) & (pool <= box[1]), axis=1)]
        return np.clip(np.vstack([nearby, pool]), *box)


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
            if better:
                radius = min(radius * 1.5, 0.8)
            elif misses % (3 + dimension // 20) == 0:
                radius /= 2
            if radius < (0.05 if now.scattered else 0.002):
                radius = 0.4
    return radius
