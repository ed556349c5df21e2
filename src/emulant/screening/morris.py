"""The strategy: elementary effects, in one batch or dropping inputs once they prove non-linear."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

from emulant.arrays import Array, generator
from emulant.errors import InputError, listing, notify
from emulant.problem.dataset import (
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
from emulant.screening.effects import Steps, effects_table
from emulant.screening.result import Effects, Verdict
from emulant.screening.settings import ScreenSettings
from emulant.screening.trajectories import (
    Move,
    Trajectory,
    levels_of,
    moves_along,
    moves_among,
    step,
    sweep,
    trajectories,
)
from emulant.study.context import Context
from emulant.study.job import Plan, Study, mention_ties

JOB = "screen"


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
        own = [run for run in runs if run.job == JOB and context.agrees(run, "parameters")]
        if narrowed and not within(own, space).all():
            notify(
                f"An earlier release screened {listing(narrowed)} from end to end, whatever their "
                "priors, and its runs are used as they are. To allow for them, use a new folder."
            )
            space, narrowed = whole, []
        own = [run for run in own if context.agrees(run, "seed", "constraints")]
        design = _Design(replace(study, space=space), settings, runs)
        return _screen(design, own, _finished(context, settings), tuple(narrowed))

    return Plan(strategy, required)


def _finished(context: Context, settings: ScreenSettings) -> bool:
    """Whether the study has had a screening of so many trajectories."""
    entry = context.last_finished
    then = (entry.settings or {}).get("trajectories") if entry else 0
    return not isinstance(then, int) or then >= settings.trajectories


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

    @functools.cached_property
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
            del self.dataset

    def values(self, points: Array, count: int) -> list[Array]:
        """For each point, (runs, outputs) from its first `count` runs; NaN where one failed."""
        space = self.study.space
        data = self.dataset
        group = group_rows(np.vstack([space.unit(space.table(points)), data.x]))[1]
        of_run = group[len(points) :][data.point]
        return [data.values[of_run == each][:count] for each in group[: len(points)]]

    def means(self, points: Sequence[Array]) -> Array:
        """(points, outputs); NaN where no run is sound."""
        unit = np.reshape(points, (len(points), self.study.space.dimension))
        sound = [_sound(each) for each in self.values(unit, self.study.replicates or 1)]
        return np.array([each.sum(axis=0) / (len(each) or np.nan) for each in sound])

    def steps(self, moves: Sequence[Move]) -> Steps:
        before = self.means([move.before for move in moves])
        after = self.means([move.after for move in moves])
        return Steps(self.study.space, self.dataset.names, tuple(moves), before, after)


def _sound(values: Array) -> Array:
    return values[~np.isnan(values).all(axis=1)]


def _screen(
    design: _Design, own: Sequence[Run], finished: bool, narrowed: tuple[str, ...]
) -> Strategy[Effects]:
    """`own` are this screening's runs so far, and `finished` says whether they once sufficed."""
    study = design.study
    settings = design.settings
    space = design.study.space
    routes = trajectories(space, settings.trajectories, generator(study.seed, JOB))
    moving = np.ones(space.dimension, bool)
    replicates = study.replicates or 1
    moves, routes = _inherited(design, own, routes, finished)
    inherited = bool(moves)
    _require_steps(
        space, [*moves, *(m for each in routes for m in moves_along(space, each, moving))]
    )
    sequential = settings.gamma is not None if settings.sequential is None else settings.sequential
    # Each trajectory gives a sequential test another chance of a false alarm.
    tests = constants.BLOCK - 1 if sequential and not inherited else 1
    confidence = 1 - (1 - constants.CONFIDENCE) / tests
    judge = _Judge(design, confidence, may_run=bool(routes))
    first = 2 if sequential else len(routes)
    for wave, group in enumerate([routes[:first], *([route] for route in routes[first:])], 1):
        paths = [moves_along(space, route, moving) for route in group]
        yield from design.need([p for path in paths for m in path for p in m[1:]], wave, replicates)
        moves += [move for path in paths for move in _around_failures(design, path)]
        yield from design.need([point for move in moves for point in move[1:]], wave, replicates)
        table = yield from judge(moves)
        moving[:] = ~judge.nonlinear.all(axis=0)
    for turn, route in enumerate(routes[: constants.LOOKS], 1):
        sweeps = [
            sweep(space, route.start, axis, generator(study.seed, JOB, turn, axis))
            for axis in range(space.dimension)
            if _needs_sweep(space, axis, moves, table)
        ]
        if not sweeps:
            break
        yield from design.need([p for each in sweeps for p in each], wave + turn, replicates)
        for points in sweeps:
            moves += moves_among(points[~np.isnan(design.means(list(points))).all(axis=1)])
        table = yield from judge(moves)
    by_name = dict(zip(design.dataset.names, judge.gamma.tolist(), strict=True))
    return Effects(table, by_name, settings.trajectories, sequential, narrowed, inherited)


class _Judge:
    """Gives verdicts as the moves grow. An output's γ is set when that output is first seen."""

    def __init__(self, design: _Design, confidence: float, may_run: bool) -> None:
        self._design, self._confidence, self._may_run = design, confidence, may_run
        self.gamma = np.empty(0)
        self.nonlinear = np.zeros((0, design.study.space.dimension), bool)  # once so, always so

    def __call__(self, moves: list[Move]) -> Strategy[pd.DataFrame]:
        while new := len(self._design.dataset.names) - len(self.gamma):
            gamma = yield from _gamma(self._design, moves, self._may_run)
            self.gamma = np.append(self.gamma, gamma[len(self.gamma) :])
            self.nonlinear = np.pad(self.nonlinear, [(0, new), (0, 0)])
        steps = self._design.steps(moves)
        table = effects_table(steps, self.gamma, self._confidence, self.nonlinear)
        verdicts = table["verdict"].to_numpy().reshape(self.nonlinear.shape)
        self.nonlinear = verdicts == Verdict.NONLINEAR
        return table


def _inherited(
    design: _Design, own: Sequence[Run], routes: list[Trajectory], finished: bool
) -> tuple[list[Move], list[Trajectory]]:
    """The moves among runs that follow other trajectories, and the routes that are still wanted.

    An earlier release chose other points. So may another machine, under constraints.
    """
    space = design.study.space
    path = moves_along(space, routes[0], np.ones(space.dimension, bool))
    first = np.array([routes[0].start, *(move.after for move in path)])
    points = earlier = placed(own, space)
    if _among(first, placed(design.runs, space)).all():
        earlier = points[: np.append(_among(points, first), True).argmax()]
    moves = moves_among(earlier)
    if moves and finished:
        return moves_among(points), []
    made = np.bincount([move.axis for move in moves], minlength=1).max()
    return moves, routes[: max(len(routes) - made, 0)]


def _among(points: Array, others: Array) -> Array:
    return (cdist(points, others, "chebyshev") < 1e-9).any(axis=1)


def _require_steps(space: Space, moves: Sequence[Move]) -> None:
    movable = {move.axis for move in moves}
    if stuck := [name for axis, name in enumerate(space.axes) if axis not in movable]:
        raise InputError(
            f"The constraints leave no step in {listing(stuck)} alone, which Morris's method "
            "needs. Loosen them, or rewrite the parameters so that each can move."
        )


def _needs_sweep(space: Space, axis: int, moves: Sequence[Move], table: pd.DataFrame) -> bool:
    """Whether a listed level is yet to be run, or the input looks idle on too few comparisons."""
    parameter = space.varying[axis]
    visited = {round(point[axis], 9) for move in moves for point in move[1:]}
    own = table[table["parameter"] == parameter.name]
    idle = own["verdict"].isin([Verdict.NEGLIGIBLE, Verdict.UNKNOWN])
    unproven = (idle & (own["looks"] < constants.LOOKS)).any() and len(levels_of(parameter)) > 2
    return bool(unproven or len(visited) < len(parameter.levels))


def _around_failures(design: _Design, path: list[Move]) -> list[Move]:
    """A failed run would spoil the effects on both its sides. The later starts from before it."""
    failed = [np.isnan(row).all() for row in design.means([move.before for move in path])]
    for i in range(1, len(path)):
        if failed[i] and not failed[i - 1]:
            move = step(design.study.space, path[i - 1].before, path[i].axis, path[i].size)
            if move:
                path[i], failed[i] = move, False
    return path


def _gamma(design: _Design, moves: list[Move], may_run: bool) -> Strategy[Array]:
    """The variance about a straight line that still counts as linear.

    Unless it is given, it is the noise in a point's mean, plus a little of the output's variance.
    """
    given = design.settings.gamma
    steps = design.steps(moves)
    study = design.study
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(steps.names, given or np.nan)
    gamma = np.array([by_name.get(name, np.nan) for name in steps.names])
    if not np.isnan(gamma).any():
        return gamma
    points = np.array([point for move in moves for point in move[1:]])
    points = points[group_rows(study.space.features(points))[0]]
    replicates = study.replicates or 1
    if may_run and replicates == 1 and (study.seeded or not (study.replicates or _exact(steps))):
        sound = points[~np.isnan(design.means(list(points))).all(axis=1)]
        probes = [*sound[:1], *sound[-1:]]
        yield from design.need(probes, 1, constants.PROBES if study.seeded else 2)
        if design.dataset.scattered:
            yield from design.need(probes, 1, constants.PROBES)
    count = constants.PROBES if replicates == 1 else replicates
    samples = [
        np.ma.masked_invalid(values[:, : len(gamma)]) for values in design.values(points, count)
    ]
    samples = [values - values.mean(axis=0) for values in samples if len(values) > 1]
    squares = sum((values.filled(0) ** 2).sum(axis=0) for values in samples)
    df = np.maximum(sum(np.maximum(values.count(axis=0) - 1, 0) for values in samples), 1)
    noise = squares / stats.chi2.ppf(constants.NOISE_QUANTILE, df) / replicates
    axes = {move.axis for move in moves}
    stride = min(np.mean([abs(m.size) for m in moves if m.axis == axis]) for axis in axes)
    bend = (constants.NEGLIGIBLE * stride / constants.STEP) ** 2 * steps.variance
    return np.where(np.isnan(gamma), noise + bend + steps.rounding**2, gamma)


def _exact(steps: Steps) -> bool:
    """Whether each output has an input whose every effect is the same, which noise would spoil."""

    def alike(output: int, axis: int) -> bool:
        _, sizes, changes = steps.of(output, axis)
        if len(sizes) < constants.FEWEST_ALIKE:
            return False
        residuals = changes - sizes * (sizes @ changes) / (sizes @ sizes)
        return bool(np.ptp(residuals) <= steps.rounding[output])

    axes = range(steps.space.dimension)
    return all(any(alike(j, axis) for axis in axes) for j in range(len(steps.names)))
