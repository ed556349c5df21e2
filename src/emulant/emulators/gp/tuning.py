"""Tuning hyperparameters, by maximum likelihood or with priors."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from emulant.arrays import Array
from emulant.emulators.gp.kernels import Kernel
from emulant.emulators.gp.likelihood import Likelihood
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


def log_posterior(likelihood: Likelihood, theta: Array, priors: bool = True) -> tuple[float, Array]:
    try:
        value, gradient = likelihood(theta)
    except np.linalg.LinAlgError:
        return -_REFUSED, np.zeros(len(theta))
    hyperprior, noise = likelihood.hyperprior, likelihood.noise
    z = (theta - hyperprior.mean) / hyperprior.sd
    if not priors:
        z[: len(likelihood.kernel.theta) + 1 if noise and noise.latent else len(z)] = 0
    return value - 0.5 * float(z @ z), gradient - z / hyperprior.sd


def climb(
    likelihood: Likelihood, start: Array, priors: bool, min_gain: float, free: Array | None
) -> tuple[Array, float]:
    """Climb from `start` until three steps together gain under `min_gain` nats.

    Only the hyperparameters flagged in `free` move, if it is given.
    """
    hyperprior, history = likelihood.hyperprior, []
    low, high = hyperprior.low, hyperprior.high
    start = np.clip(start, low, high)
    if free is not None:
        low, high = np.where(free, low, start), np.where(free, high, start)
    if np.all(low == high):
        return start, log_posterior(likelihood, start, priors)[0]
    # L-BFGS-B's first step is the gradient itself; in these units that is near a Newton step.
    unit = len(likelihood.data) + 10.0

    def loss(theta: Array) -> tuple[float, Array]:
        value, gradient = log_posterior(likelihood, theta, priors)
        return -value / unit, -gradient / unit

    def check(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun * unit)
        if len(history) > 4 and history[-4] - history[-1] < min_gain:
            raise StopIteration

    options = {"maxiter": 200, "maxcor": 25, "maxls": 8, "ftol": 1e-12, "gtol": 1e-3 / unit}
    bounds = optimize.Bounds(low, high)  # With bounds, SciPy uses L-BFGS-B.
    found = optimize.minimize(loss, start, jac=True, bounds=bounds, callback=check, options=options)
    return found.x, -found.fun * unit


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
    """Tune and condition. Unless `warm`, the lengths and noise level given are only a centre."""
    subset = data
    if len(data) > MAX_TUNED:
        subset = data[np.random.default_rng(len(data)).permutation(len(data))[:MAX_TUNED]]
    jitter = stable_jitter(len(subset))
    likelihood = Likelihood(subset, trend(subset.x), kernel, noise, jitter)
    starts = [likelihood.start] if warm else _starts(likelihood)
    peaks = [climb(likelihood, start, priors, min_gain, free) for start in starts]
    kernel, noise = likelihood.at(max(peaks, key=lambda peak: peak[1])[0])
    return condition(data, kernel, trend, noise)


def condition(data: PointStats, kernel: Kernel, trend: Trend, noise: Noise | None) -> Process:
    """Condition on runs, with the jitter raised tenfold until the covariance factorises."""
    jitter = stable_jitter(len(data))
    while True:
        try:
            return Process(data, kernel, trend, noise, jitter)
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
        return likelihood(theta, gradient=False)[0]
    except np.linalg.LinAlgError:
        return -_REFUSED
