"""The strategy: a starting design, the most promising points, and replicates of the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulant.arrays import Array, Rng, generator, one_blas_thread
from emulant.designs.spread import spread_out
from emulant.errors import InputError
from emulant.problem.runs import Batch, Run, Strategy
from emulant.strategies.optimization.goal import Goal, Tally, tally
from emulant.strategies.optimization.proposals import JOB, Searcher, Settings
from emulant.strategies.optimization.surrogate import Surrogate


@dataclass(frozen=True)
class Found:
    goal: Goal
    tally: Tally
    best: int | None  # a row of the tally; None if no point is feasible
    alternatives: Array  # distant points that are predicted to be as good
    stopped: str


def search(goal: Goal, settings: Settings, runs: Sequence[Run], can_run: bool) -> Strategy[Found]:
    searcher, replicates = Searcher(goal, settings), settings.replicates or 1
    if (
        can_run
        and not any(run.job == JOB for run in runs)
        and (inputs := searcher.starting_design(runs))
    ):
        runs = yield Batch(JOB, 1, inputs, patient=False)
    while True:
        own, now = [run for run in runs if run.job == JOB], tally(goal, runs)
        wave, left = max((run.wave for run in own), default=0) + 1, settings.budget - len(own)
        if not (now.count > 0).any() and (left < replicates or not can_run):
            raise InputError(
                "No run has given a finite objective. Check the objective, and the ranges."
            )
        rng = generator(settings.seed, JOB, wave)
        with one_blas_thread():
            surrogate = searcher.fit(now)
            reserve = max(settings.budget // 7, 3) if now.scattered else 0
            inputs, stopped = [], f"this job's budget of {settings.budget:,} runs is spent"
            if not can_run and left >= replicates:
                stopped = "there is no simulator to make more runs"
            elif _is_flat(now, goal.space.dimension):
                stopped = (
                    f"the objective was {goal.sign * np.nanmax(now.objective):.6g} at every "
                    "point, so nothing guides a search"
                )
            elif left - reserve >= replicates:
                inputs = searcher.propose(
                    surrogate, now, runs, min(settings.batch, (left - reserve) // replicates), rng
                )
                stopped = "every point that could be better has been run"
            if can_run and left > 0 and now.scattered and not inputs:
                inputs = _confirming(surrogate, now, left, reserve)
        if inputs:
            runs = yield Batch(JOB, wave, inputs, patient=left - len(inputs) <= reserve)
        elif can_run and any(run.outcome is None for run in runs):
            runs = yield Batch(JOB, wave, [])
        else:
            break
    ranked = surrogate.rank(now)
    if now.scattered and len(
        ranked
    ):  # The answer is the best of those that replicates have confirmed.
        ranked = ranked[now.count[ranked] >= 0.75 * now.count[ranked[:5]].max()]
    best = int(ranked[0]) if len(ranked) else None
    with one_blas_thread():
        alternatives = (
            _alternatives(surrogate, now, best, rng) if best is not None else now.done.unit[:0]
        )
    return Found(goal, now, best, alternatives, stopped)


def _confirming(surrogate: Surrogate, now: Tally, left: int, reserve: int) -> list[dict[str, Any]]:
    """Half the reserve goes to the two leaders, and the rest to whichever then leads."""
    leaders = surrogate.rank(now)[:2]
    if len(leaders) == 2 and left - (share := (reserve + 3) // 4) * 2 >= max(reserve // 3, 1):
        return [each for row in leaders for each in [now.done.inputs(now.done.ids[row])] * share]
    return [now.done.inputs(now.done.ids[leaders[0]])] * left if len(leaders) else []


def _is_flat(now: Tally, dimension: int) -> bool:
    values = now.objective[~np.isnan(now.objective)]
    return (
        len(values) >= max(20, 4 * dimension) and np.ptp(values) == 0 and bool(now.feasible.any())
    )


def _alternatives(surrogate: Surrogate, now: Tally, best: int, rng: Rng) -> Array:
    """Local optima of the emulators that are far from the best and from each other, and as good."""
    ranked, dimension = surrogate.rank(now), now.done.unit.shape[1]
    unit, value = now.done.unit.clip(0, 1), now.objective[best]
    if np.ptp(now.objective[ranked]) == 0:
        return unit[:0]
    good = unit[ranked[: max(len(ranked) // 2, 8)]]
    starts = good[spread_out(good, 8 if dimension < 30 else 3, unit[[best]])]
    box = np.array([np.zeros(dimension), np.ones(dimension)])
    ends = np.vstack([good, *(surrogate.descend(start, box, rng) for start in starts)])
    margin = surrogate.goal.loss.margin if surrogate.goal.loss else None
    margin = margin or 0.01 * (np.nanmedian(now.objective[: 2 * dimension + 5]) - value)
    predicted = surrogate.predicted(ends)
    kept = [unit[best]]
    for index in np.argsort(predicted):
        sound = predicted[index] <= value + margin and surrogate.log_feasible(ends[[index]])[0] > -1
        if sound and np.abs(ends[index] - kept).max(axis=1).min() > 0.25:
            kept.append(ends[index])
    return np.array(kept)[1:6]
