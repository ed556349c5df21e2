"""Rounds of runs, each drawn from the posterior under a regression on all those before it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emulant.arrays import Array, Rng, generator, one_blas_thread
from emulant.calibration import verdict
from emulant.calibration.constants import EXPORTED, MAX_PARAMETERS, USUAL_BUDGET
from emulant.calibration.estimate import Estimate
from emulant.calibration.likelihood import constants
from emulant.calibration.likelihood.fits import fits_of, log_likelihood
from emulant.calibration.likelihood.informed.density import Density, axes_of, fit_density
from emulant.calibration.likelihood.informed.estimate import conclude, draws_from
from emulant.calibration.likelihood.searches import snapped
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.calibration.strategy import first_points
from emulant.errors import InputError
from emulant.problem.runs import CALIBRATE, Batch, Run, Strategy, last_wave, rows
from emulant.sampling.informed import Chains, starting_points
from emulant.study.context import Context


@dataclass(frozen=True)
class _Round:
    density: Density
    points: Array  # to be run
    runs: Sequence[int] = ()
    errors: Array = field(default_factory=lambda: np.empty(0))  # real less emulated log likelihoods
    check: verdict.Check = verdict.NO_FRESH_RUNS


def _sizes(problem: Problem, settings: CalibrateSettings) -> tuple[int, int]:
    """The runs of a round, and of them all."""
    usual = max(USUAL_BUDGET, constants.INFORMED_PER_INPUT * problem.space.dimension)
    size = settings.points or min(settings.budget or usual, usual) // constants.INFORMED_ROUNDS
    most = settings.most_runs(size)
    return size, usual if most == np.inf else int(most)


def forecast(problem: Problem, settings: CalibrateSettings) -> tuple[int, int]:
    fact = f"With over {MAX_PARAMETERS} parameters, calibration follows slopes, so takes no"
    if problem.user_likelihood or problem.targets.hard.any():
        raise InputError(f"{fact} log_likelihood or hard limits. Give each target a likelihood.")
    if whole := [each.name for each in problem.space.varying if each.discrete]:
        raise InputError(f"{fact} levels or integers. Fix {whole[0]!r}, or let it take any value.")
    size, budget = _sizes(problem, settings)
    if min(size, budget) < constants.FEWEST_IN_ROUND:
        least = constants.FEWEST_IN_ROUND * constants.INFORMED_ROUNDS
        fact = (
            f"{problem.space.dimension:,} parameters need {constants.FEWEST_IN_ROUND} runs a round"
        )
        raise InputError(f"{fact}. Raise the budget to {least} or more, and leave points out.")
    return min(3 * size, budget), budget


def run_rounds(
    problem: Problem, settings: CalibrateSettings, runs: Sequence[Run], context: Context
) -> Strategy[Estimate]:
    size, budget = _sizes(problem, settings)
    space = problem.space
    latest = _resumed(problem, runs)
    while latest is None or not latest.check.passed:
        own = [run for run in runs if run.job == CALIBRATE]
        left = (budget - len(own)) * context.can_run
        wave = last_wave(runs, CALIBRATE) + 1
        if left < verdict.FEWEST_FRESH:
            break
        begun = len({run.point for run in own if context.is_current(run)})
        if wave <= 2 and begun < size:
            unit = first_points(problem, size)[begun : begun + left]
            runs = yield Batch(CALIBRATE, 1, rows(space.table(unit)))
            continue
        latest = _draw(problem, runs, left if left < 1.5 * size else size)
        known = len(runs)
        unit = space.prior.unit(latest.points[:, : space.dimension])
        runs = yield Batch(CALIBRATE, wave, rows(space.table(unit)))
        latest = _tested(latest, runs[known:])
        context.progress.say(f"Wave {wave}: {latest.check.finding}.")
    stopped = "the budget is spent" if settings.budget else "the usual runs are spent"
    stopped = stopped if context.can_run else "there is no simulator to make more runs"
    if latest and latest.check.passed:
        stopped = "fresh runs agree with its emulator"
    else:  # With no verdict to keep, the last runs may as well train the emulator too.
        check = latest.check if latest else verdict.NO_FRESH_RUNS
        latest = replace(_draw(problem, runs, size), check=check)
    rng = generator(problem.seed, "conclude")
    with one_blas_thread():
        posterior = draws_from(latest.density, latest.points, EXPORTED, rng)
        return conclude(
            latest.density, posterior, runs, latest.runs, latest.errors, latest.check, stopped, rng
        )


@one_blas_thread()
def _draw(problem: Problem, runs: Sequence[Run], count: int) -> _Round:
    """It depends only on these runs."""
    fits = fits_of(problem, runs)
    wave = last_wave(runs, CALIBRATE)
    sound = fits[np.isfinite(fits.density)]
    if len(sound) < constants.FEWEST_IN_ROUND // 2:
        raise InputError(
            f"Only {len(sound)} runs within the ranges have a finite likelihood. Check it and the "
            "ranges, or raise the budget; every run is reused."
        )
    last = np.isin(
        sound.run, [run.run for run in runs if run.job == CALIBRATE and run.wave == wave]
    )
    last[-constants.FEWEST_IN_ROUND :] = True
    density = fit_density(problem, fits, sound.run[last])
    rng = generator(problem.seed, wave)
    starts = np.pad(sound.points, ((0, 0), (0, len(density.error_axes))))[-count:]
    chains = Chains.starting(density, starting_points(density, starts, density.scales, count, rng))
    chains.warm_up(constants.WARM_STAGES, constants.WARM_PATHS, rng)
    return _Round(density, chains.points)


def _with_errors(density: Density, points: Array, rng: Rng) -> Array:
    return np.hstack([points, rng.standard_normal((len(points), len(density.error_axes)))])


@one_blas_thread()
def _tested(drawn: _Round, runs: Sequence[Run]) -> _Round:
    """By the likelihood alone: in so many dimensions the prior's density would drown its floor."""
    problem = drawn.density.problem
    points = drawn.points[:, : problem.inferred.dimension]
    size = problem.space.dimension
    made = fits_of(problem, runs).outputs
    foretold = drawn.density.outputs(points)
    real, emulated = (log_likelihood(problem, each, points[:, size:]) for each in (made, foretold))
    check = verdict.agreement(real, emulated, emulated, size)
    links = drawn.density.regression.links
    density = drawn.density
    if check.passed:  # Its errors are now known, and may be far less than was allowed for.
        errors = np.nan_to_num(links.forward(made) - links.forward(foretold))
        density = replace(density, error_axes=axes_of(errors))
        points = _with_errors(density, points, generator(problem.seed, "tested"))
    return _Round(density, points, [run.run for run in runs], real - emulated, check)


def _resumed(problem: Problem, runs: Sequence[Run]) -> _Round | None:
    """The last round, if it is the one that the runs before it would have led to."""
    wave = last_wave(runs, CALIBRATE)
    space = problem.space
    own = [run for run in runs if run.job == CALIBRATE and run.wave == wave]
    if wave < 2 or len(made := fits_of(problem, own).scores) < len(own):
        return None
    again = _draw(problem, runs[: own[0].run - 1], len(own))
    same = np.allclose(snapped(space, again.points[:, : space.dimension]), made, atol=1e-4)
    return _tested(again, own) if same else None
