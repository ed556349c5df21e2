"""The strategy: a starting design, the most promising points, and replicates of the best."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import Rng, generator, one_blas_thread
from emulant.errors import InputError, check_int, notify
from emulant.optimization import constants
from emulant.optimization.contenders import contenders
from emulant.optimization.goal import Standing, make_goal, standing
from emulant.optimization.proposals import JOB, Searcher, starting_estimate
from emulant.optimization.result import Best, Stop, conclude
from emulant.optimization.settings import LossName, OptimizeSettings
from emulant.optimization.surrogate import Surrogate
from emulant.problem.runs import Batch, Inputs, Run, Strategy, inputs_at, last_wave, rows
from emulant.problem.target_specs import refuse_errorless
from emulant.study.context import Context
from emulant.study.job import Plan, Study


def plan(study: Study, settings: OptimizeSettings) -> Plan[Best]:
    goal = make_goal(study, settings)
    starting_estimate(study.space)
    check_int(settings.budget, "budget", 3 * (study.replicates or 1))
    settings.check_installed()

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Best]:
        # Targets with no errors define no region, so then the calibration's own stand.
        stated = bool(study.targets) and not study.targets.errorless.any()
        region = context.region(with_new_targets=stated) if settings.in_region else None
        if region and len(region.uniform):
            context.progress.say("Searching inside the calibrated region.")
            inside = replace(goal, region=region.plausible)
            return _search(Searcher(inside, study, settings, region.uniform), runs, context.can_run)
        if region:
            notify("The calibrated region is empty, so the whole box is searched.")
        return _search(Searcher(goal, study, settings, None), runs, context.can_run)

    required = [name for output in goal.outputs for parts in output.sources for name in parts]
    required += goal.targets.validation.required
    # Findings from before conditions had a chance are stale. A new version for the whole job would
    # also strand those of a loss of the user's own, which cannot be made again from the record.
    method = "conditions by their chance" if goal.limits else None
    return Plan(strategy, required, depends_on=method, reusable=not callable(settings.loss))


def _search(searcher: Searcher, runs: Sequence[Run], can_run: bool) -> Strategy[Best]:
    goal, settings, replicates = searcher.goal, searcher.settings, searcher.replicates
    inputs = searcher.starting_design(runs) if can_run and not last_wave(runs, JOB) else []
    # χ² can take data with no error only as one run of a stochastic simulator.
    unproven = (
        settings.loss is LossName.CHI2
        and goal.targets.errorless.any()
        and not searcher.study.seeded
    )
    if inputs and unproven:
        runs = yield Batch(JOB, 1, [inputs[0], *inputs[:-1]])
    elif inputs:
        runs = yield Batch(JOB, 1, inputs, patient=False)
    if unproven and not standing(goal, runs).terms.scattered:
        refuse_errorless(goal.targets, ' Or use loss = "euclidean", which needs no error.')
    while True:
        now = standing(goal, runs)
        wave = last_wave(runs, JOB) + 1
        if goal.loss and goal.loss.profiled and now.terms.usable.any():
            loss = goal.loss.profiled(now.terms.mean[now.terms.usable])
            searcher.goal = replace(goal, loss=loss)
            now = standing(searcher.goal, runs)
        left = settings.budget - sum(run.job == JOB for run in runs)
        if not now.count.any() and (left < replicates or not can_run):
            remedy = "Check the objective, and the ranges."
            raise InputError(f"No run has given a finite objective. {remedy}")
        rng = generator(searcher.study.seed, JOB, wave)
        noisy = now.noisy
        reserve = _reserve(settings) if noisy else 0
        with one_blas_thread():
            surrogate = searcher.fit(now)
            inputs = []
            stop = Stop.BUDGET
            if not can_run and left >= replicates:
                stop = Stop.NO_SIMULATOR
            elif _is_flat(now, goal.space.dimension):
                stop = Stop.FLAT
            elif left - reserve >= replicates:
                count = min(settings.batch, (left - reserve) // replicates)
                inputs = searcher.propose(surrogate, now, runs, count, rng)
                stop = Stop.EXHAUSTED
            if can_run and left > 0 and noisy and not inputs:
                inputs = _confirming(searcher, surrogate, now, runs, left, rng)
        if inputs:
            runs = yield Batch(JOB, wave, inputs, patient=left - len(inputs) <= reserve)
        elif can_run and any(run.outcome is None for run in runs):
            runs = yield Batch(JOB, wave, [])
        else:
            if now.penalised:
                notify(
                    f"{now.penalised} runs gave one huge value, which was taken as a penalty for "
                    "invalid inputs. They count as failures. Return NaN to say so yourself."
                )
            with one_blas_thread():
                found = conclude(searcher, surrogate, now, stop, list(runs), rng)
            if found.doubt:
                notify(found.doubt)
            return found


def _confirming(
    searcher: Searcher,
    surrogate: Surrogate,
    now: Standing,
    runs: Sequence[Run],
    left: int,
    rng: Rng,
) -> list[Inputs]:
    """Runs to repeat: half the reserve for the two leaders, and the rest for the one ahead.

    A leader on the edge of a noisy condition may yet fail it, so its rival is a safe point nearby.
    """
    leaders = inputs_at(runs, now.terms.ids[contenders(surrogate, now)[:2]])
    reserve = _reserve(searcher.settings)
    share = (reserve + 3) // 4
    if left - 2 * share >= max(reserve // 3, 1):
        if now.violations.scattered:
            safe = searcher.optimum(surrogate, now, constants.SAFE, rng)
            leaders[1:1] = rows(searcher.space.table(safe))
        if len(leaders) > 1:
            return [each for each in leaders[:2] for _ in range(share)]
    return leaders[:1] * left


def _reserve(settings: OptimizeSettings) -> int:
    return max(settings.budget // constants.RESERVE, 3)


def _is_flat(now: Standing, dimension: int) -> bool:
    values = now.objective[~np.isnan(now.objective)]
    enough = len(values) >= max(20, 4 * dimension)
    return enough and np.ptp(values) == 0 and bool(now.feasible.any())
