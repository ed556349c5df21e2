"""The likelihood method: searches, and then rounds of fresh runs until one verifies the posterior.

Each round is drawn from the posterior under an emulator of all the runs before it. So it is first
a test of that posterior, and only then, if the test fails, training for the next.
"""

import math
from collections.abc import Sequence

import numpy as np

from emulant.arrays import one_blas_thread
from emulant.calibration import verdict
from emulant.calibration.constants import MAX_PARAMETERS, USUAL_BUDGET
from emulant.calibration.estimate import Estimate
from emulant.calibration.likelihood import constants
from emulant.calibration.likelihood.estimate import conclude, from_draws
from emulant.calibration.likelihood.fits import fits_of
from emulant.calibration.likelihood.informed import rounds as informed
from emulant.calibration.likelihood.rounds import Round, draw_round, tested
from emulant.calibration.likelihood.searches import (
    agreement,
    search_cost,
    snapped,
    usual_searches,
)
from emulant.calibration.likelihood.survey import Survey
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.calibration.strategy import Method, first_count
from emulant.errors import InputError
from emulant.problem.runs import CALIBRATE, CONFIRM, Batch, Run, Strategy, last_wave, rows
from emulant.study.context import Context


def _least(problem: Problem) -> int:
    return 3 * problem.space.dimension + 6


def _budget(problem: Problem, settings: CalibrateSettings) -> int:
    most = settings.most_runs(problem.points)
    usual = max(USUAL_BUDGET, constants.USUAL_PER_INPUT * problem.space.dimension)
    return usual if most == math.inf else max(int(most), _least(problem))


def _round_size(problem: Problem, settings: CalibrateSettings) -> int:
    usual = max(constants.FEWEST_IN_ROUND, problem.space.dimension + 12)
    return max(settings.points or usual, settings.confirm or 0)


def _forecast(problem: Problem, settings: CalibrateSettings) -> tuple[int, int]:
    size = problem.space.dimension
    by_rule = [t.discrepancy_by_rule for t in problem.targets.each]
    if problem.one_run:
        fact = "The likelihood method needs an error for every target"
        raise InputError(f'{fact}. State an sd or a likelihood, or use method = "synthetic".')
    if not problem.may_be_joint or any(each.any() for each in by_rule):
        fact = 'The likelihood method takes no model, variability or discrepancy = "paper"'
        raise InputError(f"{fact}. Leave those out, or leave method out.")
    if size > MAX_PARAMETERS:
        return informed.forecast(problem, settings)
    if settings.budget and settings.budget < _least(problem):
        raise InputError(
            f"A budget of {settings.budget:,} runs is too small to learn from: {size} parameters "
            f"need at least {_least(problem):,}. Raise the budget, or fix some parameters."
        )
    budget = _budget(problem, settings)
    fewest = first_count(problem, budget) + usual_searches(size) * search_cost(size)
    return min(fewest + _round_size(problem, settings), budget), budget


def _strategy(
    problem: Problem, settings: CalibrateSettings, runs: Sequence[Run], context: Context
) -> Strategy[Estimate]:
    if problem.likelihood_lost:
        return from_draws(problem, runs, context.carried_posterior())
    if problem.space.dimension > MAX_PARAMETERS:
        return (yield from informed.run_rounds(problem, settings, runs, context))
    can_run = context.can_run and not context.is_inherited(settings)
    budget = _budget(problem, settings)
    size = _round_size(problem, settings)
    survey = Survey(problem, fits_of(problem, runs))
    with one_blas_thread():
        survey.resume()
        wave = last_wave(runs, CALIBRATE)
        last = [run.run for run in runs if run.job == CALIBRATE and run.wave == wave]
        searching = wave > 1 and survey.asked_for(last)  # All their steps count as one wave.
        latest = _last_round(survey, last, wave) if wave > 1 and not searching else None
    while True:
        spent = sum(run.job in (CALIBRATE, CONFIRM) for run in runs)
        left = (budget - spent) * can_run
        wave = last_wave(runs, CALIBRATE) + 1
        with one_blas_thread():
            checks = _checks(survey, latest)
            if all(check.passed for check in checks):
                return conclude(problem, runs, survey.fits, latest, checks, "it is verified", size)
            trained = latest is not None and checks[0].passed
            searched = agreement(survey.searches, survey.fits).passed
            reserve = size // 2 if trained else constants.RESERVED_ROUNDS * size
            reserve = min(reserve, budget // (3 if searched and not trained else 8))
            possible = bool(np.isfinite(survey.fits.density).any())
            room = max(left - reserve * possible, 0)
            wanted = survey.wanted(room, first_count(problem, budget)) if room else np.empty(0)
            lacking = sum(not check.passed for check in checks)
            only_searches_lack = trained and lacking == 1 and not searched
            if len(wanted):
                wave = wave - searching
                searching = True
                latest = None
            elif left >= verdict.FEWEST_FRESH and possible and not only_searches_lack:
                grown = size if settings.points else max(size, survey.in_rounds // 4)
                count = _share(left, grown, first=latest is None)
                latest = draw_round(problem, survey.fits, survey.modes, count, wave)
                wanted = latest.points[:, : problem.space.dimension]
                searching = False
            if len(wanted) == 0:
                return _unverified(survey, runs, checks, settings, context, size)
        known = len(runs)
        runs = yield Batch(
            CALIBRATE, wave, rows(problem.space.table(problem.space.prior.unit(wanted)))
        )
        with one_blas_thread():
            survey.add(runs[known:])
        if latest:
            latest = tested(latest, survey.fits, [run.run for run in runs[known:]])
            context.progress.say(f"Wave {wave}: {latest.check.finding}.")


def _share(left: int, size: int, first: bool) -> int:
    """A first round seldom passes, so leaves room for a second. The last takes all that is left."""
    if first and left >= 4 * verdict.FEWEST_FRESH:
        return min(size, left // 2)
    return left if left < 1.5 * size else size


def _last_round(survey: Survey, own: Sequence[int], wave: int) -> Round | None:
    """The runs with these numbers, if they are the round that those before would have led to."""
    fits = survey.fits
    before = survey.fits.run < own[0]
    searched_since = any(not before[each.best] for each in survey.searches)
    if searched_since or not np.isfinite(fits.density[before]).any():
        return None
    modes = Survey(survey.problem, fits[before], survey.searches).modes
    again = draw_round(survey.problem, fits[before], modes, len(own), wave)
    scores = snapped(survey.problem.space, again.points[:, : fits.scores.shape[1]])
    made = fits.scores[np.isin(fits.run, own)]
    same = made.shape == scores.shape and np.allclose(made, scores, atol=1e-6)
    return tested(again, fits, own) if same else None


def _checks(survey: Survey, latest: Round | None) -> list[verdict.Check]:
    searched = agreement(survey.searches, survey.fits)
    if latest is None or latest.posterior is None:
        return [verdict.NO_FRESH_RUNS, searched]
    best = survey.fits.density.max()
    size = survey.problem.inferred.dimension
    return [
        latest.check,
        verdict.no_better_run(best, latest.densities, size),
        searched,
        verdict.mixing(latest.posterior),
    ]


def _unverified(
    survey: Survey,
    runs: Sequence[Run],
    checks: list[verdict.Check],
    settings: CalibrateSettings,
    context: Context,
    size: int,
) -> Estimate:
    """With no verdict to keep, the last runs may as well train the emulator too."""
    problem, fits = survey.problem, survey.fits
    if not np.isfinite(fits.density).any():
        raise InputError(
            f"None of the {len(fits):,} runs within the ranges has a finite likelihood. Check it "
            "and the ranges, or raise the budget; every run is reused."
        )
    stopped = "the budget is spent" if settings.budget else "the usual runs are spent"
    if settings.waves and not settings.budget:
        stopped = "the waves asked for are done"
    if not context.can_run:
        stopped = "there is no simulator to make more runs"
    elif context.is_inherited(settings):
        stopped = "an earlier release had finished it"
    final = draw_round(problem, fits, survey.modes, 0, last_wave(runs, CALIBRATE) + 1)
    return conclude(problem, runs, fits, final, checks, stopped, size)


LIKELIHOOD = Method("likelihood", _forecast, _strategy, serves_noise=False)
