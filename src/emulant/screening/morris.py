"""The strategy: elementary effects, in one batch or dropping inputs once they prove non-linear."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from emulant.arrays import Array, generator
from emulant.errors import InputError, listing, notify
from emulant.problem.dataset import (
    ROUNDING,
    Dataset,
    dataset_of,
    group_rows,
    numbers_named,
    output_names,
    placed,
    within,
)
from emulant.problem.parameters import Parameter
from emulant.problem.runs import Batch, Run, Strategy, rows
from emulant.problem.space import Space
from emulant.screening import constants
from emulant.screening.result import Effects, Verdict
from emulant.screening.settings import ScreenSettings
from emulant.screening.trajectories import Trajectory, already_run, step, trajectories
from emulant.study.job import Plan, Study, mention_ties
from emulant.study.stored_results import Context

JOB = "screen"


class Move(NamedTuple):
    axis: int
    before: Array
    after: Array


def plan(study: Study, settings: ScreenSettings) -> Plan[Effects]:
    limited = settings.gamma if isinstance(settings.gamma, Mapping) else ()
    required = (*(settings.outputs or ()), *limited)

    mention_ties(study.space, JOB)

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Effects]:
        whole = study.space
        space = replace(
            whole, varying=tuple(_likely_range(whole, i) for i in range(whole.dimension))
        )
        narrowed = [a.name for a, b in zip(space.varying, whole.varying, strict=True) if a != b]
        own = [run for run in runs if run.job == JOB and context.has_same_parameters(run)]
        if narrowed and not within(own, space).all():
            notify(
                f"An earlier release screened {listing(narrowed)} from end to end, whatever their "
                "priors, and its runs are used as they are. To allow for them, use a new folder."
            )
            space, narrowed = whole, []
        return _screen(_Design(replace(study, space=space), settings, runs), tuple(narrowed))

    return Plan(strategy, required)


def _likely_range(space: Space, i: int) -> Parameter:
    """A parameter with a prior is moved over the middle of that, and not from end to end."""
    parameter = space.varying[i]
    if parameter.prior is None or parameter.prior.family == "uniform":
        return parameter
    tail = (1 - constants.PRIOR_SHARE) / 2
    low, high = parameter.natural(space.prior.quantile(i, np.array([tail, 1 - tail]))).tolist()
    return replace(parameter, low=low, high=high, prior=None) if low < high else parameter


@dataclass
class _Design:
    """Asks for runs at points, unless the study has them, and reads their values."""

    study: Study
    settings: ScreenSettings
    runs: Sequence[Run]

    def dataset(self) -> Dataset:
        names = self.settings.outputs or output_names(self.runs)
        return dataset_of(self.runs, self.study.space, numbers_named(names))

    def need(self, points: Sequence[Array], wave: int, count: int) -> Strategy[None]:
        if not points:
            return
        space = self.study.space
        unique = np.array(points)[group_rows(space.features(np.array(points)))[0]]
        pairs = zip(rows(space.table(unique)), self.values(unique, count), strict=True)
        wanted = [inputs for inputs, made in pairs for _ in range(count - len(made))]
        if wanted:
            self.runs = yield Batch(JOB, wave, wanted)

    def values(self, points: Array, count: int) -> list[Array]:
        """For each point, (runs, outputs) from its first `count` runs; NaN where one failed."""
        space, data = self.study.space, self.dataset()
        group = group_rows(np.vstack([space.unit(space.table(points)), data.x]))[1]
        of_run = group[len(points) :][data.point]
        return [data.values[of_run == each][:count] for each in group[: len(points)]]

    def means(self, points: Sequence[Array]) -> Array:
        """(points, outputs); NaN where no run is sound."""
        unit = np.reshape(points, (len(points), self.study.space.dimension))
        sound = [_sound(each) for each in self.values(unit, self.study.replicates or 1)]
        return np.array([each.sum(axis=0) / (len(each) or np.nan) for each in sound])


def _sound(values: Array) -> Array:
    return values[~np.isnan(values).all(axis=1)]


def _screen(design: _Design, narrowed: tuple[str, ...]) -> Strategy[Effects]:
    study, settings, space = design.study, design.settings, design.study.space
    routes = trajectories(space, settings.trajectories, generator(study.seed, JOB))
    if space.constraints:
        firsts = [run for run in design.runs if run.job == JOB and run.replicate == 1]
        stored = already_run(space, placed(firsts, space))
        if stored and not np.allclose(stored[0].start, routes[0].start):
            routes = [*stored, *routes[len(stored) :]][: len(routes)]
    moving, replicates = np.ones(space.dimension, bool), study.replicates or 1
    movable = {move.axis for route in routes for move in _moves(space, route, moving)}
    stuck = [name for axis, name in enumerate(space.axes) if axis not in movable]
    if stuck:
        raise InputError(
            f"The constraints leave no step in {listing(stuck)} alone, which Morris's method "
            "needs. Loosen them, or rewrite the parameters so that each can move."
        )
    sequential = settings.gamma is not None if settings.sequential is None else settings.sequential
    first = 2 if sequential else len(routes)
    moves: list[Move] = []
    for wave, group in enumerate([routes[:first], *([route] for route in routes[first:])], 1):
        paths = [_moves(space, route, moving) for route in group]
        yield from design.need([p for path in paths for m in path for p in m[1:]], wave, replicates)
        moves += [move for path in paths for move in _around_failures(design, path)]
        yield from design.need([point for move in moves for point in move[1:]], wave, replicates)
        if wave == 1:
            gamma = yield from _gamma(design, moves, routes[0].start)
            nonlinear = np.zeros((len(gamma), space.dimension), bool)
        table = _effects(design, moves, gamma, nonlinear)
        nonlinear = (table["verdict"] == Verdict.NONLINEAR).to_numpy().reshape(nonlinear.shape)
        moving = ~nonlinear.all(axis=0)
    by_name = dict(zip(design.dataset().names, gamma.tolist(), strict=True))
    return Effects(table, by_name, settings.trajectories, sequential, narrowed)


def _moves(space: Space, route: Trajectory, moving: Array) -> list[Move]:
    moves, point = [], route.start
    for axis in route.order[moving[route.order]]:
        after = step(space, point, axis)
        if after is not None:
            moves.append(Move(axis, point, after))
            point = after
    return moves


def _around_failures(design: _Design, path: list[Move]) -> list[Move]:
    """A failed run would spoil the effects on both its sides. The later starts from before it."""
    failed = [np.isnan(row).all() for row in design.means([move.before for move in path])]
    for i in range(1, len(path)):
        if failed[i] and not failed[i - 1]:
            after = step(design.study.space, path[i - 1].before, path[i].axis)
            if after is not None:
                path[i], failed[i] = Move(path[i].axis, path[i - 1].before, after), False
    return path


def _gamma(design: _Design, moves: list[Move], start: Array) -> Strategy[Array]:
    """The variance about a straight line that still counts as linear.

    Unless it is given, it is the noise in a point's mean, plus a little of the output's variance.
    """
    given, names = design.settings.gamma, design.dataset().names
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given or np.nan)
    gamma = np.array([by_name.get(name, np.nan) for name in names])
    if not np.isnan(gamma).any():
        return gamma
    points, replicates = [move.after for move in moves], design.study.replicates or 1
    means, count = np.ma.masked_invalid(design.means(points)), replicates
    if count == 1 and (
        design.study.seeded or not (design.study.replicates or _exact(design, moves))
    ):
        points = [start, *points[::-1]]
        sound = np.flatnonzero(~np.isnan(design.means(points)).all(axis=1))
        points = [points[i] for i in sound[:2]]
        count = constants.PROBES if design.study.seeded else 2
        yield from design.need(points, 1, count)
        if design.dataset().scattered:
            count = constants.PROBES
            yield from design.need(points, 1, count)
    unit = np.reshape(points, (len(points), len(start)))
    samples = [values for values in map(_sound, design.values(unit, count)) if len(values) > 1]
    noise = np.mean([values.var(axis=0, ddof=1) for values in samples], axis=0) if samples else 0.0
    df = max(sum(len(values) - 1 for values in samples), 1)
    noise = noise * df / stats.chi2.ppf(constants.NOISE_QUANTILE, df) / replicates
    stride = min(abs(m.after[m.axis] - m.before[m.axis]) for m in moves) / constants.STEP
    bend = (constants.NEGLIGIBLE * stride) ** 2 * means.var(axis=0).filled(0)
    return np.where(np.isnan(gamma), noise + bend + _rounding(means) ** 2, gamma)


def _rounding(values: np.ma.MaskedArray) -> Array:
    """For each output, the most that its values can differ by through arithmetic alone."""
    filled = values.filled(0)
    with np.errstate(over="ignore"):
        single = (filled.astype(np.float32) == filled).all(axis=0) & (filled % 1).any(axis=0)
    return np.where(single, constants.SINGLE_ROUNDING, ROUNDING) * np.abs(filled).max(
        axis=0, initial=0
    )


def _exact(design: _Design, moves: list[Move]) -> bool:
    """Whether each output has an input whose every effect is the same, which noise would spoil."""
    after, moved = design.means([m.after for m in moves]), np.array([m.axis for m in moves])
    signs = np.sign([m.after[m.axis] - m.before[m.axis] for m in moves])[:, None]
    changes = (after - design.means([m.before for m in moves])) * signs
    groups = [changes[moved == axis] for axis in np.unique(moved)]
    spreads = [np.ptp(each, axis=0) for each in groups if len(each) >= constants.FEWEST_ALIKE]
    alike = np.reshape(spreads, (-1, after.shape[1])) <= _rounding(np.ma.masked_invalid(after))
    return bool(alike.any(axis=0).all())


def _effects(design: _Design, moves: list[Move], gamma: Array, known: Array) -> pd.DataFrame:
    """An effect is the change in the output over the input's range. `known` are non-linear."""
    axes, names = design.study.space.axes, design.dataset().names
    moved = np.array([move.axis for move in moves])
    sizes = np.array([move.after[move.axis] - move.before[move.axis] for move in moves])
    changes = design.means([m.after for m in moves]) - design.means([m.before for m in moves])
    count, mu, mu_star, variance, precision = np.full((5, len(names), len(axes)), np.nan)
    for j, axis in np.ndindex(count.shape):
        own = (moved == axis) & ~np.isnan(changes[:, j])
        effects, count[j, axis] = changes[own, j] / sizes[own], own.sum()
        if len(effects):
            mu[j, axis], mu_star[j, axis] = effects.mean(), np.abs(effects).mean()
            precision[j, axis] = np.mean(sizes[own] ** -2.0)
        if len(effects) > 1:
            variance[j, axis] = effects.var(ddof=1)
    # Boukouvalas's equation 3.7, which bounds the variance of the effects of a linear input.
    scatter, df = 2 * gamma[:, None] * precision, np.maximum(count - 1, 1)
    limit = scatter * stats.chi2.ppf(constants.CONFIDENCE, df) / df
    least = constants.NEGLIGIBLE * np.nan_to_num(mu_star).max(axis=1, keepdims=True)
    floor = np.maximum(2 * np.sqrt(scatter), least)
    # Steps that constraints have cut to a quarter or less can lose a real effect in the noise.
    lost = (precision > (4 / constants.STEP) ** 2) & (mu_star <= floor) & (floor > 30 * least)
    verdict = np.select(
        [known | (variance > limit), (count < 2) | lost, mu_star <= floor],
        [Verdict.NONLINEAR, Verdict.UNKNOWN, Verdict.NEGLIGIBLE],
        Verdict.LINEAR,
    )
    columns = {"mu": mu, "mu_star": mu_star, "sigma": np.sqrt(variance), "verdict": verdict}
    columns |= {"count": count.astype(int), "threshold": np.sqrt(limit)}
    head = {"output": np.repeat(names, len(axes)), "parameter": axes * len(names)}
    return pd.DataFrame(head | {key: each.ravel() for key, each in columns.items()})
