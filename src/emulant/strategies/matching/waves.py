"""The strategy: waves of runs until more would not help, and then a confirming batch."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, generator
from emulant.designs.spread import spread_out
from emulant.errors import InputError
from emulant.problem.runs import Batch, Run, Strategy, rows
from emulant.sampling.feasible import feasible_design
from emulant.strategies.matching.cut import misfit
from emulant.strategies.matching.stage import Problem, Stage, analyse
from emulant.strategies.matching.target_emulator import MIN_POINTS

JOB, CONFIRM = "calibrate", "confirm"
MAX_WAVES = 20
_GOOD_YIELD = 0.9
_FIRST_REPLICATES, _MAX_REPLICATES = 4, 64


@dataclass(frozen=True)
class Match:
    stages: tuple[Stage, ...]
    stopped: str


def history_match(
    problem: Problem, runs: Sequence[Run], can_run: bool, report: Callable[[Stage], None]
) -> Strategy[Match]:
    """Stored waves are analysed again in turn, so edits to targets and ranges need no new runs."""
    settings = problem.settings
    stages: list[Stage] = []

    def add_stage(wave: int, least: int) -> None:
        seen = _seen_by(wave, runs)
        if problem.evidence(seen)[0].usable.sum() >= least:
            stages.append(analyse(problem, wave, seen, stages[-1] if stages else None))
            report(stages[-1])

    add_stage(0, max(2 * problem.space.dimension + 6, 10) if can_run else MIN_POINTS)
    for wave in itertools.count(1):
        if not _of(runs, JOB, wave):
            stopped = _why_stop(problem, stages, wave - 1, can_run)
            if stopped and any(run.outcome is None for run in runs) and can_run:
                runs = yield Batch(JOB, wave, [])  # Wait for stragglers, and count them in.
                del stages[-1:]
                add_stage(wave - 1, MIN_POINTS)
            if stopped:
                break
            if stages:
                design = next_points(problem, stages[-1])
            else:
                design = feasible_design(
                    problem.space,
                    settings.points,
                    "maximin",
                    generator(settings.seed, "design", wave),
                )
            if len(design) == 0:
                stopped = "every point left in the region has been run"
                break
            count = _replicates(problem, stages[-1], runs) if stages else settings.replicates or 1
            runs = yield Batch(JOB, wave, rows(problem.space.table(design), count), patient=False)
        if can_run and not _of(runs, JOB, wave + 1):
            runs = yield from _find_scatter(problem, wave, runs)
        add_stage(wave, MIN_POINTS)
    if not stages:
        raise InputError(
            f"Fewer than {MIN_POINTS} points have given the targets' outputs, which is too few to "
            "learn from. Add runs, or narrow the ranges to where the simulator works."
        )
    last = stages[-1]
    if can_run and settings.confirm and last.search.reached and not _of(runs, CONFIRM, wave):
        points = last.region.draw(
            last.search, settings.confirm, generator(settings.seed, CONFIRM, wave)
        )
        count = _replicates(problem, last, runs, confirming=True)
        yield Batch(CONFIRM, wave, rows(problem.space.table(points), count))
    return Match(tuple(stages), stopped or "")


def _of(runs: Sequence[Run], job: str, wave: int) -> list[Run]:
    return [run for run in runs if run.wave == wave and run.job == job]


def _seen_by(wave: int, runs: Sequence[Run]) -> list[Run]:
    """The runs that a wave's analysis uses: all before the next wave, but for its own check."""
    end = next((run.run for run in runs if run.job == JOB and run.wave > wave), np.inf)
    return [run for run in runs if run.run < end and not (run.job == CONFIRM and run.wave > wave)]


def _why_stop(problem: Problem, stages: Sequence[Stage], done: int, can_run: bool) -> str | None:
    waves = problem.settings.waves
    if stages and not stages[-1].search.reached:
        # One empty wave may be the emulators' fault, so the next goes to the nearest misses.
        confirmed = len(stages) > 1 and not stages[-2].search.reached
        if confirmed or not can_run or (waves is not None and done >= waves):
            return "the region is empty"
    if waves is not None and done >= waves:
        return "the waves asked for are done"
    reason = None if waves is not None else _why_no_more(stages, done)
    return reason or (None if can_run else "there is no simulator to make more runs")


def _why_no_more(stages: Sequence[Stage], done: int) -> str | None:
    if done >= MAX_WAVES:
        return f"the limit of {MAX_WAVES} waves was reached; set waves to go on"
    if done and stages and _accurate(stages[-1]):
        return (
            "the emulators' uncertainty is small beside the targets', so more waves would not help"
        )
    if len(stages) >= 4 and all(stage.search.reached for stage in stages[-3:]):
        before, now = stages[-3], stages[-1]
        if now.volume > 0.8 * before.volume and now.expected_yield < before.expected_yield + 0.04:
            return "the region has stopped shrinking"
    return None


def _accurate(stage: Stage) -> bool:
    """Small errors in many targets leave the region alone, but add up to bend the posterior."""
    blur = (stage.terms.emulator / stage.region.cut.tolerances(stage.terms.scatter)) ** 2
    return stage.expected_yield >= _GOOD_YIELD and np.median(blur.sum(axis=1)) <= 0.04


def next_points(problem: Problem, stage: Stage) -> Array:
    """A spread-out batch in the region, away from earlier runs and from where runs fail."""
    space, count = problem.space, problem.settings.points
    rng = generator(problem.settings.seed, "batch", stage.wave)
    candidates = stage.region.draw(stage.search, max(8 * count, 400), rng)
    if (failure := stage.region.failure) and (
        safe := failure.chance(candidates) < 0.55
    ).sum() >= count:
        candidates = candidates[safe]
    features, earlier = space.features(candidates), space.features(stage.evidence.unit)
    scale = np.maximum(features.std(axis=0), 1e-12)
    features, earlier = features / scale, earlier / scale
    # While most of the region will miss, half the batch goes to the likeliest matches, where the
    # emulators must end up most accurate. The rest covers the region, and so cuts its outskirts.
    cut = stage.region.cut
    chance = np.log(np.maximum(cut.match_chance(cut.terms(candidates)), 1e-300)).sum(axis=1)
    likely = np.argsort(-chance, kind="stable")[: len(candidates) // 8]
    first = likely[
        spread_out(features[likely], int(count * (1 - stage.expected_yield) / 2), earlier)
    ]
    rest = spread_out(features, count - len(first), np.vstack([earlier, features[first]]))
    return candidates[np.r_[first, rest]]


def _find_scatter(problem: Problem, wave: int, runs: Sequence[Run]) -> Strategy[Sequence[Run]]:
    """Repeat three runs to learn if a seeded simulator is stochastic; if so, repeat all."""
    if problem.settings.replicates or not problem.settings.seeded:
        return runs
    if problem.evidence([run for run in runs if run.wave < wave])[0].replicated:
        return runs
    inputs = {run.point: run.inputs for run in _of(runs, JOB, wave) if run.status != "failed"}
    evidence = problem.evidence(_of(runs, JOB, wave))[0]
    made = Counter(run.point for run in runs)
    if inputs and all(made[point] == 1 for point in inputs):
        best = evidence.ids[np.argsort(misfit(evidence, problem.targets), kind="stable")]
        runs = yield Batch(JOB, wave, [inputs[point] for point in best[:3] if point in inputs])
        evidence, made = problem.evidence(_of(runs, JOB, wave))[0], Counter(r.point for r in runs)
    if evidence.scattered:
        more = [
            each for point, each in inputs.items() for _ in range(_FIRST_REPLICATES - made[point])
        ]
        if more:
            runs = yield Batch(JOB, wave, more, patient=False)
    return runs


def _replicates(
    problem: Problem, stage: Stage, runs: Sequence[Run], confirming: bool = False
) -> int:
    """Enough that a point's mean is as sure as the emulators, or a twentieth of the tolerance.

    Early on the emulators' own error swamps the noise, so replicates would be wasted; they at most
    double from wave to wave. A confirming batch must decide its matches without the emulators.
    """
    if problem.settings.replicates or not stage.evidence.scattered:
        return problem.settings.replicates or 1
    terms = stage.terms
    allowed = 0.003 * stage.region.cut.tolerances(terms.scatter) ** 2
    needed = np.median(terms.scatter / (allowed + (not confirming) * terms.emulator**2 / 2), axis=0)
    counts = Counter(run.point for run in _of(runs, JOB, stage.wave)).values()
    before = max(int(np.median(list(counts) or [0])), _FIRST_REPLICATES)
    most = _MAX_REPLICATES if confirming else min(2 * before, _MAX_REPLICATES)
    return int(np.clip(np.ceil(np.quantile(needed, 0.8)), min(before, most), most))
