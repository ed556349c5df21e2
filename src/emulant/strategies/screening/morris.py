"""The strategy: elementary effects, in one batch or dropping inputs once they prove non-linear."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from emulant.arrays import Array, generator
from emulant.errors import InputError, listing
from emulant.problem.runs import Batch, Run, Strategy, rows
from emulant.problem.space import Space
from emulant.strategies.evidence import output_names
from emulant.strategies.screening.trajectories import STEP, Plan, plans, step

JOB = "screen"
_PROBES = 6  # runs at each of the first two starts, to measure the noise


@dataclass(frozen=True)
class Settings:
    space: Space
    seed: int
    trajectories: int
    gamma: float | dict[str, float] | None
    sequential: bool
    outputs: tuple[str, ...]
    replicates: int
    seeded: bool


class Move(NamedTuple):
    axis: int
    before: Array
    after: Array


@dataclass(frozen=True)
class Effects:
    """Arrays are (outputs, inputs).

    An effect is the change in the output over the input's range.
    """

    names: list[str]
    gamma: Array
    count: Array
    mu: Array
    mu_star: Array
    sigma: Array
    threshold: Array  # on sigma
    verdict: Array


def screen(settings: Settings, runs: Sequence[Run]) -> Strategy[Effects]:
    space, ledger = settings.space, _Ledger(settings, runs)
    routes = plans(space, settings.trajectories, generator(settings.seed, JOB))
    every = np.ones(space.dimension, bool)
    movable = {move.axis for route in routes for move in _moves(space, route, every)}
    if stuck := [name for axis, name in enumerate(space.axes) if axis not in movable]:
        raise InputError(
            f"The constraints leave no step in {listing(stuck)} alone, which Morris's method "
            "needs. "
            "Loosen them, or rewrite the parameters so that each can move."
        )
    first = 2 if settings.sequential else len(routes)
    moves: list[Move] = []
    nonlinear = np.zeros((0, space.dimension), bool)
    for wave, group in enumerate([routes[:first], *([route] for route in routes[first:])], 1):
        paths = [
            _moves(space, route, np.any(~nonlinear, axis=0) | every * (wave == 1))
            for route in group
        ]
        yield from ledger.need(
            [point for path in paths for move in path for point in move[1:]], wave
        )
        # A failed run would spoil the effects on both its sides; the later is taken again from
        # before it.
        for path in paths:
            for i in range(1, len(path)):
                if ledger.failed(path[i].before) and not ledger.failed(base := path[i - 1].before):
                    after = step(space, base, path[i].axis)
                    path[i] = path[i] if after is None else Move(path[i].axis, base, after)
        moves += [move for path in paths for move in path]
        yield from ledger.need([point for move in moves for point in move[1:]], wave)
        if wave == 1:
            names = list(settings.outputs or output_names(ledger.runs))
            gamma = yield from _gamma(settings, ledger, moves, routes[:2], names)
            nonlinear = np.zeros((len(names), space.dimension), bool)
        effects = _effects(space, ledger, moves, names, gamma, nonlinear)
        nonlinear = effects.verdict == "nonlinear"
    return effects


def _moves(space: Space, route: Plan, current: Array) -> list[Move]:
    moves, point = [], route.start
    for axis in route.order[current[route.order]]:
        if (after := step(space, point, axis)) is not None:
            moves.append(Move(axis, point, after))
            point = after
    return moves


class _Ledger:
    """The study's runs by their inputs, so that any already made are used and not made again."""

    def __init__(self, settings: Settings, runs: Sequence[Run]) -> None:
        self.settings, self.runs = settings, runs[:0]
        self.at: dict[tuple[object, ...], list[Run]] = defaultdict(list)
        self.inputs: dict[bytes, dict[str, object]] = {}
        self._note(runs)

    def _note(self, runs: Sequence[Run]) -> None:
        for run in runs[len(self.runs) :]:
            self.at[tuple(run.inputs.get(name) for name in self.settings.space.names)].append(run)
        self.runs = runs

    def of(self, point: Array) -> list[Run]:
        return self.at[tuple(self.inputs[point.tobytes()].values())]

    def need(self, points: list[Array], wave: int, count: int = 0) -> Strategy[None]:
        new = {point.tobytes(): point for point in points if point.tobytes() not in self.inputs}
        if new:
            self.inputs |= zip(
                new, rows(self.settings.space.table(np.array(list(new.values())))), strict=True
            )
        distinct = {
            tuple(self.inputs[point.tobytes()].values()): point for point in points
        }.values()
        count = count or self.settings.replicates
        wanted = [
            self.inputs[p.tobytes()] for p in distinct for _ in range(count - len(self.of(p)))
        ]
        if wanted:
            self._note((yield Batch(JOB, wave, wanted)))

    def failed(self, point: Array) -> bool:
        return point.tobytes() in self.inputs and all(run.status != "ok" for run in self.of(point))

    def values(self, point: Array, names: list[str], count: int = 0) -> Array:
        """(runs, outputs); a row of NaN if none is sound."""
        sound = [
            run for run in self.of(point)[: count or self.settings.replicates] if run.status == "ok"
        ]
        return np.array(
            [[run.outputs.get(name, np.nan) for name in names] for run in sound]
            or [[np.nan] * len(names)]
        )


def _gamma(
    settings: Settings, ledger: _Ledger, moves: list[Move], routes: list[Plan], names: list[str]
) -> Strategy[Array]:
    """The variance about a straight line that still counts as linear.

    Unless it is given, it is the noise in a point's mean, plus a hundredth of the output's sd.
    """
    given = settings.gamma
    gamma = np.array(
        [given.get(name, np.nan) if isinstance(given, dict) else given or np.nan for name in names]
    )
    if not np.isnan(gamma).any():
        return gamma
    points, count = [move.after for move in moves], settings.replicates
    means = np.ma.masked_invalid([ledger.values(point, names).mean(axis=0) for point in points])
    if count == 1 and settings.seeded:
        points = [
            point
            for point in (routes[0].start, *points[::-1])
            if point.tobytes() in ledger.inputs and not ledger.failed(point)
        ][:2]
        count = _PROBES
        yield from ledger.need(points, 1, count)
    samples = [values for point in points if len(values := ledger.values(point, names, count)) > 1]
    noise = np.mean([values.var(axis=0, ddof=1) for values in samples], axis=0) if samples else 0.0
    stride = min(abs(move.after[move.axis] - move.before[move.axis]) for move in moves) / STEP
    # The noise is itself an estimate, and too low a one would call linear inputs non-linear.
    df = max(sum(len(values) - 1 for values in samples), 1)
    noise = noise * df / stats.chi2.ppf(0.25, df) / settings.replicates
    return np.where(
        np.isnan(gamma), noise + (0.01 * stride) ** 2 * means.var(axis=0).filled(0), gamma
    )


def _effects(
    space: Space, ledger: _Ledger, moves: list[Move], names: list[str], gamma: Array, known: Array
) -> Effects:
    count, mu, mu_star, variance, precision = np.full((5, len(names), space.dimension), np.nan)
    for axis in range(space.dimension):
        own = [move for move in moves if move.axis == axis]
        sizes = np.array([move.after[axis] - move.before[axis] for move in own])
        changes = [
            ledger.values(m.after, names).mean(axis=0) - ledger.values(m.before, names).mean(axis=0)
            for m in own
        ]
        for j, column in enumerate(np.reshape(changes, (len(own), len(names))).T / sizes):
            sound = ~np.isnan(column)
            count[j, axis], column = sound.sum(), column[sound]
            if len(column):
                mu[j, axis], mu_star[j, axis] = column.mean(), np.abs(column).mean()
                precision[j, axis] = np.mean(sizes[sound] ** -2.0)
            if len(column) > 1:
                variance[j, axis] = column.var(ddof=1)
    # Boukouvalas's equation 3.7, which bounds the variance of the effects of a linear input.
    scatter, df = 2 * gamma[:, None] * precision, np.maximum(count - 1, 1)
    limit = scatter * stats.chi2.ppf(0.99, df) / df
    least = 0.01 * np.nan_to_num(mu_star).max(axis=1, keepdims=True)
    floor = np.maximum(2 * np.sqrt(scatter), least)
    # Steps that constraints have cut short can lose a real effect in the noise.
    lost = (precision > (4 / STEP) ** 2) & (mu_star <= floor) & (floor > 30 * least)
    verdict = np.select(
        [known | (variance > limit), (count < 2) | lost, mu_star <= floor],
        ["nonlinear", "unknown", "negligible"],
        "linear",
    )
    return Effects(
        names, gamma, count.astype(int), mu, mu_star, np.sqrt(variance), np.sqrt(limit), verdict
    )
