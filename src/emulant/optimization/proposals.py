"""Fitting the emulators of a search, and choosing its next points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng, generator
from emulant.designs.filling import farthest, unseen
from emulant.emulators.classifier import fit_classifier
from emulant.emulators.options import Options
from emulant.emulators.output import Constant
from emulant.emulators.tracking import Tracker
from emulant.emulators.training import Search
from emulant.errors import InputError
from emulant.optimization import constants
from emulant.optimization.descents import replay
from emulant.optimization.goal import Goal, Standing
from emulant.optimization.losses import Loss
from emulant.optimization.settings import Method, OptimizeSettings
from emulant.optimization.surrogate import Surrogate, maximise
from emulant.problem.dataset import placed
from emulant.problem.runs import Inputs, Run, any_drew, inputs_at, rows
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_points, prior_design
from emulant.search.descent import REAL_GAIN, Objective, propose
from emulant.study.job import Study

JOB = "optimize"


class Searcher:
    def __init__(
        self, goal: Goal, study: Study, settings: OptimizeSettings, region: Array | None
    ) -> None:
        """`region` is points that fill a calibration's region, if the search is confined to one."""
        self.goal = goal
        self.study = study
        self.settings = settings
        self.space = goal.space
        self.replicates, self.large = study.replicates or 1, self.space.dimension >= constants.LARGE
        self.options = Options(model=settings.model, kernel=settings.kernel, seed=study.seed)
        self._terms = Tracker(self.space, Search.TRANSFORM | Search.KERNEL)
        self._limits = Tracker(self.space, Search.KERNEL)  # Their zero must stay in the domain.
        if region is None:
            self.pool = feasible_points(self.space, 2000, generator(study.seed, "pool"))
            self.box = np.array([np.zeros(self.space.dimension), np.ones(self.space.dimension)])
        else:
            self.pool = region
            pad = 0.1 * np.ptp(region, axis=0) + 1e-9
            self.box = np.clip([region.min(axis=0) - pad, region.max(axis=0) + pad], 0, 1)

    def descends(self, now: Standing | None = None) -> bool:
        """Whether this is a plain fit to many values, which a local model serves best."""
        goal, settings, space = self.goal, self.settings, self.space
        composed = settings.method is Method.AUTO and goal.loss
        many = len(goal.targets) >= max(constants.MANY_TERMS, space.dimension)
        usual = settings.model == "auto" and not settings.kernel and settings.batch == 1
        free = space.continuous and not (space.constraints or goal.limits)
        exact = not (self.study.seeded or self.replicates > 1)
        going = now is None or (
            now.feasible.any() and now.terms.usable.sum() > 2 and not now.terms.scattered
        )
        return bool(composed and many and usual and free and exact and going)

    def starting_design(self, runs: Sequence[Run]) -> list[Inputs]:
        space = self.space
        dimension = self.space.dimension
        affordable = self.settings.budget // self.replicates
        earlier = placed([run for run in runs if run.status == "ok"], space)
        generous = min(2 * dimension + 2, affordable // 4)
        size = self.settings.initial or max(generous, min(dimension + 2, affordable // 2), 3)
        start = starting_estimate(space)
        if (
            self.descends()
        ):  # A descent needs only a slope, and most often starts best in the middle.
            size = self.settings.initial or max(min(dimension + 2, affordable // 2), 3)
            middle = None if self.goal.region else rows(space.table(self.box.mean(axis=0)[None]))[0]
            start = start or middle
        inputs = [start] if start and all(run.inputs != start for run in runs) else []
        count = min(size - len(earlier), affordable) - len(inputs)
        if count > 0 and self.goal.region:
            inputs += rows(space.table(farthest(space, self.pool, count, earlier)))
        elif count > 0:
            rng = generator(self.study.seed, "start")
            inputs += rows(space.table(prior_design(space, count, "maximin", rng, earlier)))
        return [each for each in inputs for _ in range(self.replicates)]

    def fit(self, now: Standing) -> Surrogate:
        fates = now.terms.x[~now.terms.usable], now.terms.x[now.terms.usable]
        if self.descends(now):
            return Surrogate(self.goal, (), True, (), None, *fates)
        data = now.terms
        dimension = self.space.dimension
        options = self.options
        x = self.space.features(data.x[data.point])
        each_run = self.goal.objective(data.values)
        composed = self.settings.method is Method.AUTO and self.goal.loss is not None
        if not composed:
            data = data.with_values(["objective"], each_run[:, None])
        room = max(constants.MIN_TRAINING, constants.TRAINING_PER_INPUT * dimension)

        def nearest_the_best(count: int) -> Array:
            if count <= room or np.isnan(each_run[:count]).all():
                return np.arange(count)
            distances = ((x[:count] - x[np.nanargmin(each_run[:count])]) ** 2).sum(axis=1)
            return np.sort(np.argsort(distances, kind="stable")[:room])

        if self.large and options.kind.warm_starts and not options.kernel:
            options = replace(options, kernel="squared_exponential")
        work = (len(data.names) + len(self.goal.limits)) * min(len(x), room) * dimension
        how = options, nearest_the_best, work < constants.RETUNE_WORK
        outputs = self._terms.fit(data, *how).outputs_or_means()
        limits = []
        if self.goal.limits:
            limits = self._limits.fit(now.violations, *how).outputs_or_means()
        failure = fit_classifier(self.space, data.x, data.share(data.failed))
        noisy = tuple(np.flatnonzero(now.violations.squares.any(axis=0)).tolist())
        return Surrogate(self.goal, tuple(outputs), composed, tuple(limits), failure, *fates, noisy)

    def propose(
        self, surrogate: Surrogate, now: Standing, runs: Sequence[Run], count: int, rng: Rng
    ) -> list[Inputs]:
        space = self.space
        data = now.terms
        ranked = surrogate.rank(now)
        taken = placed(runs, space)
        out = placed([run for run in runs if run.outcome is None], space)
        if self.descends(now):
            return self._descend(now, runs, rng)
        if len(ranked) and not len(out) and self._may_be_noisy(surrogate, now, runs):
            return inputs_at(runs, data.ids[ranked[:1]])
        if not surrogate.limits and all(isinstance(o.model, Constant) for o in surrogate.outputs):
            return rows(space.table(farthest(space, self.pool, count, taken)), self.replicates)
        centre = self.pool[0]
        best = None
        if len(ranked):
            centre = data.x[ranked[0]].clip(*self.box)
            best = float(now.objective[ranked[0]])
            if surrogate.chance(now)[ranked[0]] < constants.LIKELY:
                best = None
            elif data.scattered:
                best = float(surrogate.predicted(centre[None])[0])
        radius = trust_radius(now, runs)
        chosen = taken[:0]
        failures = data.x[data.share(data.failed) == 1][-50:]
        small = space.dimension < constants.LOCAL_FROM and not surrogate.composed
        for turn in range(len(taken), len(taken) + count):
            explore = best is None or small or turn % constants.EXPLORE_EVERY == 0
            share = 1 if explore and not self.large else radius
            box = np.clip(centre + np.outer([-share, share], np.ptp(self.box, axis=0)), *self.box)
            believer = surrogate.believing(np.vstack([out, failures, chosen]))
            if turn % constants.DOUBT_EVERY == 0:
                believer = believer.doubting()
            greedy = not (explore or len(out) or len(chosen))
            before = np.vstack([taken, chosen])
            offered = self._candidates(believer, centre, best, box, greedy, rng)
            if best is not None and surrogate.noisy and turn % constants.CHALLENGE_EVERY == 0:
                offered = np.vstack([self._challenge(surrogate, best, before), offered])
            points = unseen(space, offered, before)
            point = points[:1] if len(points) else farthest(space, self.pool, 1, before)
            chosen = np.vstack([chosen, point])
        return rows(space.table(chosen), self.replicates)

    def optimum(self, surrogate: Surrogate, now: Standing, chance: float, rng: Rng) -> Array:
        """The predicted best of the points with this chance of being feasible: one row, or none."""

        def score(unit: Array) -> Array:
            allowed = surrogate.log_feasible(unit) >= np.log(chance)
            return np.where(allowed, -surrogate.predicted(unit), -1e300)

        starts = np.vstack([now.terms.x.clip(*self.box), self.pool])
        point = maximise(score, starts, self.box, rng)[:1]
        return point[surrogate.log_feasible(point) >= np.log(chance)]

    def _challenge(self, surrogate: Surrogate, best: float, taken: Array) -> Array:
        """The middle of the largest gap among the points that would beat the best, if feasible.

        The point farthest from any run would be on the edge, and so show half as much.
        """
        better = self.pool[surrogate.predicted(self.pool) < best]
        if len(better) == 0:
            return better
        x = self.space.features(better)
        gaps = cdist(x, self.space.features(taken), "sqeuclidean").min(axis=1)
        return better[[np.minimum(cdist(x, x, "sqeuclidean"), gaps).sum(axis=1).argmin()]]

    def _descend(self, now: Standing, runs: Sequence[Run], rng: Rng) -> list[Inputs]:
        data = now.terms
        loss = self.goal.loss
        taken = placed(runs, self.space)
        assert loss
        own = {run.point for run in runs if run.job == JOB and run.wave > 1 and run.replicate == 1}
        values = np.where(now.feasible, now.objective, np.inf)
        x = data.x.clip(*self.box)
        first = max(
            np.append(np.isin(data.ids, [*own]), True).argmax(), np.isfinite(values).argmax() + 1
        )
        # Gains are judged as shares, so they are measured from the loss of a perfect fit.
        perfect = self.goal.objective(self.goal.targets.value[None])[0]
        if not loss.residuals and perfect < values.min():
            values = values - perfect
        poor = 2 * len(data.names) if loss.resolution else np.inf  # Only a deviance has a scale.
        descent, number = replay(x, values, int(first), poor)
        # A first descent may have been stopped by noise.
        if (number > 1 or any_drew(runs)) and not data.replicated:
            return inputs_at(runs, data.ids[[values.argmin()]])
        objective = _objective(loss, abs(values[descent.best]) or 1.0)
        steps, probes, probing = propose(x, data.mean, descent, objective, self.box, rng)
        offered = np.vstack([probes, steps] if probing else [steps, probes])
        points = unseen(self.space, offered[self.goal.admits(offered)], taken)
        return rows(
            self.space.table(
                points[:1] if len(points) else farthest(self.space, self.pool, 1, taken)
            )
        )

    def _may_be_noisy(self, surrogate: Surrogate, now: Standing, runs: Sequence[Run]) -> bool:
        """Whether to repeat a run. Without a seed, that is done only if an emulator sees noise.

        One repeat settles it, unless an output takes so few values that two runs may tie by luck.
        """
        means = now.outputs.mean[now.terms.usable & now.outputs.usable]
        steady = means[:, ~now.outputs.squares.any(axis=0)]
        coarse = any(1 < len(np.unique(column)) < len(column) for column in steady.T)
        repeats = np.maximum(now.count - 1, 0).sum()
        if self.study.replicates or repeats >= (constants.TIED_REPEATS if coarse else 1):
            return False
        x = self.space.features(now.terms.x[:1])
        emulators = *surrogate.outputs, *surrogate.limits
        seen = any(each.latent(x).noise[0] > 0.01 for each in emulators)
        return self.study.seeded or any_drew(runs) or (seen and len(now.terms) >= 20)

    def _candidates(
        self,
        model: Surrogate,
        centre: Array,
        best: float | None,
        box: Array,
        greedy: bool,
        rng: Rng,
    ) -> Array:
        """Feasible candidates, the most promising first."""
        large = self.large
        loss = self.goal.loss
        score = model.acquisition(best, rng)
        points = self._scatter(centre, box, 60 if large else 400, rng)
        if best is not None and model.composed and loss and loss.residuals:
            others = () if greedy or large else points[np.argsort(-score(points))[[0, 20, 60]]]
            ends = np.array([model.descend(start, box, rng) for start in (centre, *others)])
            # A Gauss–Newton step converges far faster than expected improvement would.
            gains = model.predicted(ends[:1])[0] < best - REAL_GAIN * abs(best)
            new = len(unseen(self.space, ends[:1], centre[None]))
            if greedy and gains and new and model.log_feasible(ends[:1])[0] > -1:
                return np.vstack([ends[:1], points[self.goal.admits(points)]])
            steps = [centre + part * (ends - centre) for part in (1, 0.5, 0.2)]
            points = np.vstack([points, *steps])
        ranked = maximise(score, points, box, rng, 3 if large else 25)
        return ranked[self.goal.admits(ranked)]

    def _scatter(self, centre: Array, box: Array, count: int, rng: Rng) -> Array:
        """Points of the box at every distance from the centre."""
        shape = count, len(centre)
        moved = rng.random(shape) < constants.MOVED_INPUTS / len(centre)
        sizes = np.outer(np.geomspace(0.002, 0.5, count), box[1] - box[0])
        nearby = centre + moved * sizes * rng.standard_normal(shape)
        pool = self.pool[rng.permutation(len(self.pool))[:count]]
        pool = pool[np.all((pool >= box[0]) & (pool <= box[1]), axis=1)]
        return np.clip(np.vstack([nearby, pool]), *box)


def _objective(loss: Loss, scale: float) -> Objective:
    """A loss with no residuals is one term, divided by `scale` to suit the solver's tolerances."""
    if residuals := loss.residuals:
        return Objective(lambda _, outputs: residuals(outputs))

    def term(_: Array, outputs: Array) -> Array:
        return np.nan_to_num(loss.value(outputs)[:, None] / scale, nan=np.inf)

    return Objective(term, squared=False)


def starting_estimate(space: Space) -> Inputs | None:
    """The parameters' `start` values exactly, with the middle of any range that has none."""
    started = [(each, each.start) for each in space.varying if each.start is not None]
    given = {each.name: round(start) if each.discrete else start for each, start in started}
    if not given:
        return None
    table = space.table(np.full((1, space.dimension), 0.5)).assign(**given)
    if not space.holds(table, space.unit(table))[0]:
        remedy = "Move it, or loosen the constraint."
        raise InputError(f"The starting estimate breaks a constraint. {remedy}")
    return rows(table)[0]


def trust_radius(now: Standing, runs: Sequence[Run]) -> float:
    """The trust region, replayed from the runs: it grows on success and shrinks on failure."""
    radius = constants.RADIUS
    best = np.inf
    misses = 0
    waves = {run.point: run.wave for run in runs[::-1] if run.job == JOB}
    patience = 3 + now.terms.x.shape[1] // 20
    least = constants.MIN_NOISY_RADIUS if now.noisy else constants.MIN_RADIUS
    values = np.where(now.feasible, now.objective, np.inf)
    for point, value in zip(now.terms.ids, values, strict=True):
        better = value < (best - REAL_GAIN * abs(best) if best < np.inf else best)
        best = min(best, value)
        if waves.get(point, 0) > 1:
            misses = 0 if better else misses + 1
            if better:
                radius = min(radius * constants.GROWTH, constants.MAX_RADIUS)
            elif misses % patience == 0:
                radius /= 2
            if radius < least:
                radius = constants.RADIUS
    return radius
