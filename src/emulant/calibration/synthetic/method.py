"""The synthetic method: rounds of single runs, each at draws from the last tempered posterior.

A round depends only on the runs before it, and starts from where the last one ran.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import Array, generator, one_blas_thread
from emulant.calibration.constants import REPEATED, USUAL_BUDGET
from emulant.calibration.estimate import Estimate
from emulant.calibration.history_matching import waves
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.calibration.strategy import Method, first_points
from emulant.calibration.synthetic import constants
from emulant.calibration.synthetic.aim import CLOUD, Aim, take_aim
from emulant.calibration.synthetic.estimate import conclude
from emulant.calibration.synthetic.learnt import fewest_to_learn
from emulant.calibration.synthetic.trials import trials_of
from emulant.errors import InputError, notify
from emulant.problem.dataset import dataset_of
from emulant.problem.runs import (
    CALIBRATE,
    CONFIRM,
    DESIGN,
    IMPORT,
    Batch,
    Run,
    Strategy,
    inputs_at,
    last_wave,
    rows,
)
from emulant.problem.target_specs import refuse_errorless
from emulant.study.context import Context


def _usual_budget(problem: Problem) -> int:
    usual = max(USUAL_BUDGET, constants.USUAL_PER_INPUT * problem.space.dimension)
    return usual * (problem.replicates or 1)


def _round_size(problem: Problem, settings: CalibrateSettings) -> int:
    """In runs."""
    each = problem.replicates or 1
    share = (settings.budget or _usual_budget(problem)) // constants.ROUNDS
    if settings.budget and settings.waves:
        share = (settings.budget - (settings.confirm or 0) * each) // settings.waves
    least = max(constants.FEWEST_IN_ROUND, 2 * fewest_to_learn(problem))
    return (settings.points or max(share // each, least)) * each


def _budget(problem: Problem, settings: CalibrateSettings) -> int:
    confirming = (settings.confirm or 0) * (problem.replicates or 1)
    if settings.waves is None:
        return settings.budget or _usual_budget(problem) + confirming
    if settings.budget and not settings.points:
        return settings.budget
    asked = settings.waves * _round_size(problem, settings) + confirming
    return min(asked, settings.budget or asked)


def _forecast(problem: Problem, settings: CalibrateSettings) -> tuple[int, int]:
    if not problem.may_be_joint:
        fact = "The synthetic method needs the usual model, kernel and variability."
        raise InputError(f"{fact} Leave those out, or leave method out.")
    if problem.user_likelihood:
        return waves.forecast(replace(problem, joint=True), settings)
    size = problem.space.dimension
    least = max(10 * size, 40) * (problem.replicates or 1) + (settings.confirm or 0)
    if settings.budget and settings.budget < least:
        raise InputError(
            f"A budget of {settings.budget:,} runs is too small to learn from: a stochastic "
            f"simulator with {size} parameters needs at least {least:,}. Raise the budget, or fix "
            "some parameters."
        )
    return _budget(problem, settings), _budget(problem, settings)


def _strategy(
    problem: Problem, settings: CalibrateSettings, runs: Sequence[Run], context: Context
) -> Strategy[Estimate]:
    if problem.user_likelihood:  # It gives no data to summarise, so waves emulate the mean for it.
        problem = replace(problem, space=problem.space.boxed(), joint=True, shows_region=False)
        return (yield from waves.run_waves(problem, settings, runs, context))
    can_run = context.can_run and not context.is_inherited(settings)
    budget = _budget(problem, settings)
    size = _round_size(problem, settings)
    each = problem.replicates or 1
    if can_run and problem.one_run:
        runs = yield from _see_scatter(problem, runs)
    while True:
        own = [run for run in runs if run.job in (CALIBRATE, CONFIRM)]
        current = [run for run in own if context.is_current(run)]
        # A stated budget caps every run. The usual one is for the study as it now stands.
        left = (budget - len(own if settings.budget else current)) * can_run
        wave = max(last_wave(runs, CALIBRATE), last_wave(runs, CONFIRM))
        opening = not current or (wave == 1 and len(current) < size // 2)
        if opening and left >= each:
            made = len({run.point for run in current})
            unit = first_points(problem, made + min(size - len(current), left) // each)[made:]
            wave += not current
        else:
            last = _latest(current)
            aim = _aim(problem, _seen(runs, own), last, size, wave)
            if left < each:
                break
            _say_progress(aim, context, wave)
            if problem.one_run and left >= each + REPEATED:
                runs = yield from _see_scatter(problem, runs, among=last)
                left -= sum(run.job in (CALIBRATE, CONFIRM) for run in runs) - len(own)
            count = _share(left, size, (settings.confirm or 0) * each) // each
            scores = np.resize(aim.cloud, (count, aim.cloud.shape[1]))
            unit = problem.space.prior.unit(scores[:, : problem.space.dimension])
            wave = wave + 1
        runs = yield Batch(CALIBRATE, wave, rows(problem.space.table(unit), each))
    drawn_afresh = [run.run for run in last if run.wave > current[0].wave]
    fresh = np.array([] if context.is_inherited(settings) else drawn_afresh, int)
    stopped = _why_stopped(settings, context)
    rng = generator(problem.seed, "conclude")
    with one_blas_thread():
        return conclude(aim, runs, fresh, stopped, rng)


def _share(left: int, size: int, confirming: int) -> int:
    """The last round is of the runs asked for to confirm, or else takes all that is left."""
    if left > confirming > 0:
        left -= confirming
    return left if left < 1.5 * size else size


def _latest(runs: Sequence[Run]) -> list[Run]:
    """The last round, with those before it if it is too small to show where the posterior is."""
    first = runs[-min(constants.FEWEST_IN_ROUND, len(runs))].wave if runs else 0
    return [run for run in runs if run.wave >= first]


def _seen(runs: Sequence[Run], own: Sequence[Run]) -> list[Run]:
    """Not what other jobs ran later, or a projection would move the posterior that it came from."""
    last = own[-1].run if own else np.inf
    return [run for run in runs if run.run <= last or run.job in (IMPORT, DESIGN)]


def _aim(problem: Problem, runs: Sequence[Run], last: Sequence[Run], size: int, wave: int) -> Aim:
    trials = trials_of(problem, runs)
    if len(trials) < REPEATED + 1:
        raise InputError(
            f"Only {len(trials)} runs lie within the ranges, which is too few to learn from. Add "
            "runs, or raise the budget."
        )
    cloud: Array = trials.scores[np.isin(trials.run, [run.run for run in last])]
    if len(np.unique(cloud, axis=0)) < fewest_to_learn(problem):
        cloud = problem.space.prior.scores(first_points(problem, CLOUD))
    with one_blas_thread():
        return take_aim(problem, trials, cloud, size, generator(problem.seed, "round", wave))


def _see_scatter(
    problem: Problem, runs: Sequence[Run], among: Sequence[Run] = ()
) -> Strategy[Sequence[Run]]:
    """Data with no error need runs that scatter. Repeat the first points, or the best `among` some.

    Runs that all die out are all equal too, so the first points may not tell.
    """
    data = dataset_of(runs, problem.space, problem.targets.outputs)
    if data.scattered:
        return runs
    if among:
        own = dataset_of(among, problem.space, problem.targets.outputs)
        best = own.ids[np.argsort(problem.misfit(own), kind="stable")[:REPEATED]]
        runs = yield Batch(CALIBRATE, among[-1].wave, inputs_at(runs, best))
    elif not data.replicated and not any(run.job == CALIBRATE for run in runs):
        table = problem.space.table(first_points(problem, REPEATED))
        runs = yield Batch(CALIBRATE, 1, rows(table, max(problem.replicates or 1, 2)))
    data = dataset_of(runs, problem.space, problem.targets.outputs)
    repeated = data.mean[(data.count > 1).all(axis=1)]
    if not data.scattered and len(np.unique(repeated, axis=0)) >= (1 if among else REPEATED):
        ignored = " If it should be stochastic, it ignores its seed: give that to its generator."
        refuse_errorless(problem.targets, ignored * problem.seeded)
    return runs


def _say_progress(aim: Aim, context: Context, wave: int) -> None:
    learnt = aim.learnt
    telling = wave == 1 and aim.trials.complete.sum() >= constants.FEWEST_IN_ROUND
    if telling and learnt.targets(1.0)[0](learnt.points).std() < 0.5:
        notify(
            f"In {len(aim.trials):,} runs, noise hides any effect of the parameters on the data. "
            "Make the simulator less noisy, as by a larger population, or raise the budget."
        )
    context.progress.say(f"Wave {wave}: the likelihood is learnt from {len(aim.trials):,} runs.")


def _why_stopped(settings: CalibrateSettings, context: Context) -> str:
    if not context.can_run:
        return "there is no simulator to make more runs"
    if context.is_inherited(settings):
        return "an earlier release had finished it"
    if settings.budget:
        return "the budget is spent"
    return "the waves asked for are done" if settings.waves else "the usual runs are spent"


SYNTHETIC = Method("synthetic", _forecast, _strategy)
