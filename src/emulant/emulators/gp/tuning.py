"""Tuning hyperparameters, by maximum likelihood or with priors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from emulant.arrays import Array
from emulant.emulators import constants
from emulant.emulators.gp.kernels import Kernel
from emulant.emulators.gp.likelihood import Expansion, Likelihood
from emulant.emulators.gp.noise import Noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.trend import Trend
from emulant.emulators.point_stats import PointStats

MAX_TUNED = 1_200  # Above this many points, tuning uses a subset; prediction still uses them all.
_MAX_CONDITION = np.exp(29)
_REFUSED = 1e15  # The loss where the covariance cannot be factorised.


def stable_jitter(count: int) -> float:
    """Enough to hold the condition number of any correlation matrix to `_MAX_CONDITION`."""
    return count / _MAX_CONDITION


def _prior_precision(likelihood: Likelihood, priors: bool) -> Array:
    precision = likelihood.hyperprior.sd**-2
    noise = likelihood.noise
    if not priors:
        precision[: len(likelihood.kernel.theta) + 1 if noise and noise.latent else None] = 0
    return precision


def log_posterior(likelihood: Likelihood, theta: Array, priors: bool = True) -> tuple[float, Array]:
    try:
        value, gradient = likelihood(theta)
    except np.linalg.LinAlgError:
        return -_REFUSED, np.zeros(len(theta))
    gap = theta - likelihood.hyperprior.mean
    pull = _prior_precision(likelihood, priors) * gap
    return value - 0.5 * float(pull @ gap), gradient - pull


def _expand(likelihood: Likelihood, theta: Array, priors: bool) -> Expansion | None:
    """Of the log posterior; None where the covariance cannot be factorised."""
    try:
        found = likelihood.expand(theta)
    except np.linalg.LinAlgError:
        return None
    gap = theta - likelihood.hyperprior.mean
    precision = _prior_precision(likelihood, priors)
    value = found.value - precision @ gap**2 / 2
    gradient = found.gradient - precision * gap
    curvature = found.curvature + np.diag(precision)
    return replace(found, value=value, gradient=gradient, curvature=curvature)


class _Peak(NamedTuple):
    theta: Array
    value: float
    expansion: Expansion | None = None


def _newton(likelihood: Likelihood, theta: Array, priors: bool, min_gain: float) -> _Peak:
    """Damped Newton steps, until the next promises under `min_gain` nats."""
    low, high = likelihood.hyperprior.low, likelihood.hyperprior.high
    theta = np.clip(theta, low, high)
    damping = 0.1
    failures = 0
    here = _expand(likelihood, theta, priors)
    if here is None:
        return _Peak(theta, -_REFUSED)
    for _ in range(constants.MAX_NEWTON_STEPS):
        free = np.where(here.gradient > 0, theta < high, theta > low)
        curvature = here.curvature[free][:, free]
        step = np.zeros(len(theta))
        ridge = damping * (1 + 1e-2 * np.abs(curvature.diagonal()))
        step[free] = np.linalg.solve(curvature + np.diag(ridge), here.gradient[free])
        if not abs(step @ here.gradient) > 2 * min_gain or failures == constants.MAX_FAILED_STEPS:
            break
        moved = np.clip(
            theta + step * min(1, constants.LONGEST_STEP / np.abs(step).max()), low, high
        )
        there = _expand(likelihood, moved, priors)
        if there and there.value > here.value:
            change = moved - theta
            promised = change @ (here.gradient - here.curvature @ change / 2)
            damping *= 0.25 if there.value - here.value > 0.4 * promised else 2
            theta, here, failures = moved, there, 0
        else:
            damping = 6 * damping + 1
            failures = failures + 1
    return _Peak(theta, here.value, here)


def _quasi_newton(
    likelihood: Likelihood, start: Array, priors: bool, min_gain: float, free: Array | None
) -> _Peak:
    """L-BFGS-B, until three steps together gain under `min_gain` nats."""
    hyperprior = likelihood.hyperprior
    history = []
    low, high = hyperprior.low, hyperprior.high
    start = np.clip(start, low, high)
    if free is not None:
        low, high = np.where(free, low, start), np.where(free, high, start)
    if np.all(low == high):
        return _Peak(start, log_posterior(likelihood, start, priors)[0])
    # The first step is the gradient itself; in these units that is near a Newton step.
    unit = len(likelihood.data) + 10.0

    def loss(theta: Array) -> tuple[float, Array]:
        value, gradient = log_posterior(likelihood, theta, priors)
        return -value / unit, -gradient / unit

    def check(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun * unit)
        if len(history) > 4 and history[-4] - history[-1] < min_gain:
            raise StopIteration

    options = {"maxiter": 200, "maxcor": 25, "maxls": 8, "ftol": 1e-12, "gtol": 1e-3 / unit}
    bounds = optimize.Bounds(low, high)
    found = optimize.minimize(loss, start, jac=True, bounds=bounds, callback=check, options=options)
    return _Peak(found.x, -found.fun * unit)


def tune(
    data: PointStats,
    kernel: Kernel,
    trend: Trend,
    noise: Noise | None,
    *,
    warm: bool,
    priors: bool = True,
    min_gain: float = 0.02,
    free: Array | None = None,
) -> Process:
    """Tune and condition. Unless `warm`, the lengths and noise level given are only a centre.

    Only the hyperparameters flagged in `free` move, if it is given.
    """
    subset = data
    if len(data) > MAX_TUNED:
        subset = data[np.random.default_rng(len(data)).permutation(len(data))[:MAX_TUNED]]
    jitter = stable_jitter(len(subset))
    likelihood = Likelihood(subset, trend(subset.x), kernel, noise, jitter)
    starts = [likelihood.start] if warm else _starts(likelihood)
    if kernel.has_tangents and free is None:
        peaks = [_newton(likelihood, start, priors, min_gain) for start in starts]
    else:
        peaks = [_quasi_newton(likelihood, start, priors, min_gain, free) for start in starts]
    peak = max(peaks, key=lambda peak: peak.value)
    kernel, noise = likelihood.at(peak.theta)
    process = condition(data, kernel, trend, noise)
    if subset is data and (expansion := peak.expansion or _expand(likelihood, peak.theta, True)):
        return process.with_leverage(_leverage(process, expansion))
    return process


def _leverage(process: Process, peak: Expansion) -> Array:
    """The share of each point's leave-one-out error that tuning on that point has hidden.

    Near the peak the hyperparameters act as the weights of a regression on the vectors ∂K α, and
    this is that regression's hat matrix. It stands in for tuning again without each point.
    """
    solution = process.solution
    effects = solution.project(peak.tangents) - np.outer(peak.tie, solution.alpha)
    spread = np.linalg.solve(peak.curvature + 1e-6 * np.eye(len(effects)), effects)
    leverage = (effects * spread).sum(axis=0) / (solution.variance * solution.precisions)
    return np.nan_to_num(leverage).clip(0, constants.MAX_LEVERAGE)


def condition(data: PointStats, kernel: Kernel, trend: Trend, noise: Noise | None) -> Process:
    """Condition on runs, with the jitter raised tenfold until the covariance factorises."""
    jitter = stable_jitter(len(data))
    while True:
        try:
            process = Process(data, kernel, trend, noise, jitter)
            if process.solution:
                return process
        except np.linalg.LinAlgError:
            jitter *= 10
            if jitter > 1:
                raise


def with_least_jitter(process: Process) -> Process:
    """The smallest jitter that holds the condition number down (Ranjan et al. 2011)."""
    x = process.data.x
    if process.noise or len(x) > MAX_TUNED or process.jitter > stable_jitter(len(x)):
        return process
    values = np.linalg.eigvalsh(process.cross(x))
    least = (values[-1] - _MAX_CONDITION * values[0]) / (_MAX_CONDITION - 1)
    return replace(process, jitter=max(float(least), 1e-15))


def _starts(likelihood: Likelihood) -> list[Array]:
    """The best of a coarse grid. Small samples, which can read as signal or as noise, try both."""
    lengths, first_noise = len(likelihood.kernel.axes), len(likelihood.kernel.theta)
    best = []
    for log_ratio in (-7.0, -1.5) if likelihood.noise else (0.0,):
        grid = np.tile(likelihood.start, (3, 1))
        grid[:, :lengths] += np.array([[0.0], [-1.2], [-2.6]])
        grid[:, first_noise : first_noise + 1] = log_ratio
        values = [_value(likelihood, theta) for theta in grid]
        best.append((max(values), grid[np.argmax(values)]))
    best.sort(key=lambda pair: -pair[0])
    return [theta for _, theta in best[: 2 if len(likelihood.data) <= 200 else 1]]


def _value(likelihood: Likelihood, theta: Array) -> float:
    try:
        return likelihood.value(theta)
    except np.linalg.LinAlgError:
        return -_REFUSED
