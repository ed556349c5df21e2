"""A round: a posterior from the runs so far, and the fresh runs that test it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emulant.arrays import Array, generator
from emulant.calibration import verdict
from emulant.calibration.likelihood.fits import Fits, log_likelihood
from emulant.calibration.likelihood.surrogate import (
    Surrogate,
    draw_posterior,
    fit_surrogate,
    fresh_points,
)
from emulant.calibration.problem import Problem
from emulant.sampling.posterior import Posterior


@dataclass(frozen=True)
class Round:
    """Points are scores, with any estimated errors last."""

    surrogate: Surrogate
    posterior: Posterior | None
    densities: Array  # of the draws, by the emulator
    points: Array  # to be run
    runs: Sequence[int] = ()  # their numbers, once they have been
    errors: Array = field(default_factory=lambda: np.empty(0))  # real less emulated log likelihoods
    check: verdict.Check = verdict.NO_FRESH_RUNS

    @property
    def at_draws(self) -> Array:
        """Whether each run was at a draw of the posterior, and not beyond them."""
        return np.arange(len(self.errors)) % 3 < 2


def draw_round(problem: Problem, fits: Fits, modes: Array, count: int, wave: int) -> Round:
    surrogate = fit_surrogate(problem, fits)
    rng = generator(problem.seed, "round", wave)
    posterior = draw_posterior(surrogate, modes, rng)
    if posterior is None:
        return Round(surrogate, None, np.empty(0), modes[:0])
    points = fresh_points(surrogate, posterior.points, count, rng)
    return Round(surrogate, posterior, surrogate.log_density(posterior.points), points)


def tested(drawn: Round, fits: Fits, runs: Sequence[int]) -> Round:
    """With the result of its runs, which have these numbers."""
    problem = drawn.surrogate.problem
    points = drawn.points
    outputs = fits.outputs[np.isin(fits.run, runs)]
    size = problem.space.dimension
    real = log_likelihood(problem, outputs, points[:, size:]) - np.vecdot(points, points) / 2
    emulated = drawn.surrogate.log_density(points)
    check = verdict.agreement(real, emulated, drawn.densities, size)
    return replace(drawn, runs=runs, errors=real - np.maximum(emulated, -1e300), check=check)
