"""The choices that define a Gaussian process, and fitting one to them."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum, auto
from functools import partial

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.gp import varying_noise
from emulant.emulators.gp.additive import Additive, Measure, fit_additive
from emulant.emulators.gp.kernels import stationary_kernel
from emulant.emulators.gp.noise import constant_noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.trend import CONSTANT, DEGREES, select_trend
from emulant.emulators.gp.tuning import tune
from emulant.emulators.point_stats import PointStats

ADDITIVE = "additive"
# Each takes a process with constant noise, and whether to use hyperpriors.
VARYING_NOISE: dict[str, Callable[[Process, bool], Process]] = {
    "coupled": varying_noise.coupled,
    "kersting": varying_noise.kersting,
    "loglinear": partial(varying_noise.log_polynomial, degree=1),
    "logquadratic": partial(varying_noise.log_polynomial, degree=2),
    "latent": varying_noise.latent_kernel,
}
NOISES = ("none", "constant", *VARYING_NOISE)


@stored("Estimation")
class Estimation(StrEnum):
    MAP = auto()
    ML = auto()
    HMC = auto()


@stored("Tuning")
class Tuning(StrEnum):
    JOINT = auto()
    TWO_STAGE = auto()


@stored("GPSpec")
class GPSpec:
    kernel: str = "matern52"
    trend: str = "constant"
    noise: str = "constant"
    active: tuple[int, ...] | None = None  # None uses every input
    priors: bool = True
    order: int = 2  # this and the rest are for the additive kernel
    measure: Measure = Measure.UNIFORM
    two_stage: bool = False

    @property
    def interpolates(self) -> bool:
        return self.noise == "none"

    @property
    def varying_noise(self) -> bool:
        return self.noise in VARYING_NOISE


def fit_process(
    data: PointStats, spec: GPSpec, start: Process | None = None, min_gain: float = 0.02
) -> Process:
    """Tune until steps gain under `min_gain` nats. `start`, a like fit, shortens the search."""
    process = _fit_constant_noise(data, spec, start, min_gain)
    if not spec.varying_noise:
        return process
    model, shape = VARYING_NOISE[spec.noise], start and start.noise and start.noise.shape
    if model is varying_noise.coupled and isinstance(shape, varying_noise.LogVariance):
        return varying_noise.coupled(process, spec.priors, shape)
    return model(process, spec.priors)


def _fit_constant_noise(
    data: PointStats, spec: GPSpec, start: Process | None, min_gain: float
) -> Process:
    noise = None if spec.interpolates else constant_noise()
    if noise and start and start.noise:
        noise = constant_noise(float(np.log(start.noise.ratio(start.data.x).mean())))
    if spec.kernel == ADDITIVE:
        if start and isinstance(start.kernel, Additive) and not spec.two_stage:
            old = start.kernel
            return tune(data, old, CONSTANT, noise, warm=True, priors=spec.priors, min_gain=0.1)
        return fit_additive(data, noise, spec.order, spec.measure, spec.two_stage, spec.priors)
    dimension = data.x.shape[1]
    axes = np.arange(dimension) if spec.active is None else np.array(spec.active, int)
    log_lengths = np.full(dimension, 0.5 * np.log(max(dimension, 1)))
    start = None if start and isinstance(start.kernel, Additive) else start
    if start:
        log_lengths[start.kernel.axes] = np.log(start.kernel.lengths)
    kernel = stationary_kernel(spec.kernel, axes, log_lengths[axes])
    if start and type(start.kernel) is type(kernel) and len(start.kernel.axes) == len(axes):
        kernel = replace(kernel, theta=start.kernel.theta + _rescaling(start, spec.kernel))
    trend = select_trend(data.x, data.mean, DEGREES[spec.trend], axes)
    warm = start is not None
    return tune(data, kernel, trend, noise, warm=warm, priors=spec.priors, min_gain=min_gain)


def _rescaling(start: Process, name: str) -> float:
    """A rougher kernel fits the same runs with longer lengths: a first guess at the log ratio."""
    usual = {"squared_exponential": -0.6, "matern32": 0.6, "exponential": 1.8}
    return usual.get(name, 0.0) - usual.get(getattr(start.kernel, "name", name), 0.0)


def relevance(process: Process) -> Array:
    """For each input, the variance of the fitted mean that is lost when the input is shuffled."""
    x = process.data.x[:: -(-len(process.data) // 128)]
    order = np.random.default_rng(0).permutation(len(x))
    base, result = process.mean(x), np.zeros(x.shape[1])
    for axis in process.kernel.axes:
        shuffled = x.copy()
        shuffled[:, axis] = x[order, axis]
        result[axis] = np.mean((process.mean(shuffled) - base) ** 2) / 2
    return result
