"""Noise that depends on the inputs (Boukouvalas 2010, chapter 4)."""

from dataclasses import replace

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.codec import stored
from emulant.designs.filling import spread_out
from emulant.emulators.gp import lapack
from emulant.emulators.gp.kernels import Kernel, stationary_kernel
from emulant.emulators.gp.noise import Noise, constant_noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.trend import CONSTANT, Trend
from emulant.emulators.gp.tuning import tune
from emulant.emulators.model import Moments
from emulant.emulators.point_stats import singles


@stored("LogVariance")
class LogVariance:
    """A second process, for the log of the noise variance less `centre`."""

    process: Process
    centre: float

    def __call__(self, x: Array) -> Array:
        return self._expected(self.process.predict(x))

    def leave_one_out(self) -> Array:
        return self._expected(self.process.leave_one_out())

    def variance(self, x: Array) -> Array:
        """The most likely variance itself, which needs only the second process's mean."""
        zero = np.zeros(len(x))
        return np.exp(self.centre + self._expected(Moments(self.process.mean(x), zero, zero)))

    def _expected(self, logs: Moments) -> Array:
        # The mean of a log-normal: exponentiating the mean alone understates the noise (§4.3.3).
        # Extrapolated on a log scale it could run away, so it stays near what was seen.
        seen = self.process.data.mean
        return np.clip(logs.mean + logs.variance / 2, seen.min() - 1, seen.max() + 1)


@stored("LatentBasis")
class LatentBasis:
    """Linear terms and whitened kernel functions at fixed knots (§4.5.3).

    Independent normal weights on these give a process prior to the log variance.
    """

    kernel: Kernel
    knots: Array

    def __call__(self, x: Array) -> Array:
        cross = self.kernel.cross_covariance(self.knots)
        inverse = cross(self.knots) + 1e-6 * np.eye(len(self.knots))
        lapack.invert_factor(inverse)
        return np.hstack([x - 0.5, lapack.multiply(inverse, cross(x), False)])


def log_sample_variance(variance: Array, df: Array) -> tuple[Array, Array]:
    """An unbiased estimate of the log variance, and its own variance (equations 4.15 and 4.16)."""
    half = df / 2
    return np.log(variance) - special.digamma(half) + np.log(half), special.polygamma(1, half)


def smooth_log_variance(
    x: Array, logs: Array, errors: Array | None, start: LogVariance | None, priors: bool
) -> LogVariance:
    """Fit the second process to log variances, whose own variances are `errors` if known."""
    centre = float(np.average(logs, weights=None if errors is None else 1 / errors))
    axes = np.arange(x.shape[1])
    kernel = stationary_kernel("matern52", axes, np.full(len(axes), 0.5 * np.log(len(axes))))
    noise = constant_noise()
    if start:
        kernel = start.process.kernel
        noise = start.process.noise or noise
    data = singles(x, logs - centre, errors)
    warm = start is not None
    process = tune(data, kernel, CONSTANT, noise, warm=warm, priors=priors, min_gain=0.2)
    return LogVariance(process, centre)


def coupled(process: Process, priors: bool, start: LogVariance | None = None) -> Process:
    """The coupled model (§4.4), for any mix of single and replicated runs.

    Single runs speak through their leave-one-out residuals. The log of a variance with few degrees
    of freedom is a poor estimator, so where replicates are few, rounds of Fisher scoring follow.
    """
    data = process.data
    shape = start
    replicated = data.count > 1
    for round_ in range(1 if data.count.min() >= 8 else 8):
        mean, variance, noise = process.leave_one_out()
        total = variance + noise / data.count
        share = noise / data.count / total
        misfit = (data.mean - mean) ** 2 / total
        if round_ == 0:
            estimate = np.where(replicated, data.variance, noise * (1 + share * (misfit - 1)))
            floor = np.quantile(estimate[estimate > 0], 0.02) / 2
            logs, errors = log_sample_variance(np.maximum(estimate, floor), data.count - replicated)
        else:
            information = data.count - 1 + np.maximum(share, 0.1) ** 2
            score = data.squares / noise - (data.count - 1) + share * (misfit - 1)
            logs = np.log(noise) + np.clip(score / information, -8, 8)
            errors = 2 / information
        shape = smooth_log_variance(data.x, logs, errors, shape, priors)
        process = _under(process, shape, priors)
        if np.quantile(np.abs(np.log(process.noise_variance(data.x) / noise)), 0.9) < 0.25:
            break
    return process


def kersting(process: Process, priors: bool) -> Process:
    """Kersting et al.'s most likely noise (§4.3), with its expectation in closed form."""
    data = process.data
    shape = None
    for _ in range(6):
        mean, variance, noise = process.predict(data.x)
        # Half the expected squared gap between a run and a fresh draw from the emulator.
        estimate = ((data.mean - mean) ** 2 + data.squares / data.count + variance + noise) / 2
        # Half of that rests on the runs, so it has about four degrees of freedom for each.
        logs, _ = log_sample_variance(estimate, 4 * data.count + 2)
        shape = smooth_log_variance(data.x, logs, None, shape, priors)
        process = _under(process, shape, priors)
    return process


def _under(process: Process, shape: LogVariance, priors: bool) -> Process:
    level = shape.centre - np.log(process.solution.variance)
    noise = Noise(np.array([level]), shape=shape)
    data, kernel = process.data, process.kernel
    return tune(data, kernel, process.trend, noise, warm=True, priors=priors, min_gain=0.1)


def log_polynomial(process: Process, priors: bool, degree: int) -> Process:
    """A log variance that is linear, or also quadratic, in each input (§4.5)."""
    inputs = range(1, process.data.x.shape[1] + 1)
    terms = np.array([(i * square, i) for square in range(degree) for i in inputs])
    return _tune_jointly(process, Noise(np.zeros(1 + len(terms)), Trend(terms), 2.0), priors)


def latent_kernel(process: Process, priors: bool) -> Process:
    """§4.5.3. Boukouvalas fixes the kernel by hand; here the coupled model supplies one."""
    process, x = coupled(process, priors), process.data.x
    assert process.noise and isinstance(process.noise.shape, LogVariance)
    second = process.noise.shape.process
    knots = x[spread_out(second.kernel.scaled(x), min(len(x) // 2, 40))]
    amplitude = float(np.clip(np.sqrt(second.solution.variance), 0.3, 6))
    theta = np.zeros(1 + x.shape[1] + len(knots))
    basis = LatentBasis(second.kernel, knots)
    return _tune_jointly(process, Noise(theta, basis, amplitude, latent=True), priors)


def _tune_jointly(process: Process, noise: Noise, priors: bool) -> Process:
    """Tune the weights of a basis with the kernel, starting from the noise that `process` has."""
    assert process.noise
    x = process.data.x
    matrix, _ = noise.design(x)
    ridge = np.diag(np.append(1e-9, np.full(matrix.shape[1] - 1, 0.1 / noise.amplitude**2)))
    theta = np.linalg.solve(matrix.T @ matrix + ridge, matrix.T @ np.log(process.noise.ratio(x)))
    noise = replace(noise, theta=theta)
    return tune(process.data, process.kernel, process.trend, noise, warm=True, priors=priors)
