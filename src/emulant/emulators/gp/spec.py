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
from emulant.emulators.gp.kernels import RADIAL, Kernel, Radial, stationary_kernel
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
    warped: bool = False  # these two are for radial kernels
    ridges: int = 0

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
    model = VARYING_NOISE[spec.noise]
    shape = start and start.noise and start.noise.shape
    if model is varying_noise.coupled and isinstance(shape, varying_noise.LogVariance):
        return varying_noise.coupled(process, spec.priors, shape)
    return model(process, spec.priors)


def _fit_constant_noise(
    data: PointStats, spec: GPSpec, start: Process | None, min_gain: float
) -> Process:
    noise = None if spec.interpolates else constant_noise()
    if noise and start:
        ratio = start.noise.ratio(start.data.x).mean() if start.noise else 1e-8
        noise = constant_noise(float(np.log(ratio)))
    if spec.kernel == ADDITIVE:
        if start and isinstance(start.kernel, Additive) and not spec.two_stage:
            old = start.kernel
            return tune(data, old, CONSTANT, noise, warm=True, priors=spec.priors, min_gain=0.1)
        return fit_additive(data, noise, spec.order, spec.measure, spec.two_stage, spec.priors)
    start = None if start and isinstance(start.kernel, Additive) else start
    kernel = first_kernel(spec, data.x.shape[1], start)
    warm = start is not None
    trend = select_trend(data.x, data.mean, DEGREES[spec.trend], kernel.axes)
    return tune(data, kernel, trend, noise, warm=warm, priors=spec.priors, min_gain=min_gain)


def first_kernel(spec: GPSpec, dimension: int, start: Process | None) -> Kernel:
    """Of the form asked for, and as like that of `start` as can be."""
    axes = np.arange(dimension) if spec.active is None else np.array(spec.active, int)
    rows = np.zeros((2 + spec.ridges, dimension))  # log lengths, bends, and each ridge's weights
    rows[0] = 0.5 * np.log(max(len(axes), 1))
    if start and len(start.kernel.axes):
        old = start.kernel
        shift = _rescaling(start, spec.kernel)
        directions = old.directions[: spec.ridges]
        if spec.ridges > len(directions):
            directions = _more_directions(start, spec.ridges)
        rows[0] = np.log(old.lengths).max()  # An input that was left out can have done little.
        rows[:, old.axes] = np.vstack([np.log(old.lengths), old.bends, directions])
        rows[0], rows[2:] = rows[0] + shift, rows[2:] * np.exp(-shift)
    if spec.kernel not in RADIAL:
        return stationary_kernel(spec.kernel, axes, rows[0, axes])
    theta = (rows if spec.warped else np.delete(rows, 1, axis=0))[:, axes].ravel()
    return Radial(axes, theta, spec.kernel, spec.warped, spec.ridges)


def _more_directions(process: Process, count: int) -> Array:
    """Its ridges, and then the other directions in which its mean is steepest."""
    kernel = process.kernel
    x = process.data.x[:: -(-len(process.data) // 128)]
    slopes = process.slopes(x, np.ones(len(x)), np.zeros(len(x)))[:, kernel.axes]
    slopes = slopes / kernel.warp(x)[1].T * kernel.lengths
    taken = np.linalg.qr((kernel.directions * kernel.lengths).T)[0]
    steepest = np.linalg.svd(slopes - slopes @ taken @ taken.T, full_matrices=False)[2]
    return np.vstack([kernel.directions, steepest / kernel.lengths])[:count]


def rescaled(process: Process, shift: Array, scale: Array) -> Process:
    """Nearly the same process, for inputs x such that its own were shift + scale × x."""
    old = process.kernel
    data = replace(process.data, x=(process.data.x - shift) / scale)
    stretch = scale[old.axes] * old.warp((shift + scale / 2)[None])[1, :, 0]
    theta = np.r_[np.log(old.lengths / stretch), old.theta[len(old.axes) :]]
    if isinstance(old, Radial):
        bends = old.bends * scale[old.axes] if old.warped else np.empty(0)
        theta = np.r_[theta[: len(old.axes)], bends, (old.directions * stretch).ravel()]
    return replace(process, data=data, kernel=replace(old, theta=theta))


def _rescaling(start: Process, name: str) -> float:
    """A rougher kernel fits the same runs with longer lengths: a first guess at the log ratio."""
    usual = {"squared_exponential": -0.6, "matern32": 0.6, "exponential": 1.8}
    return usual.get(name, 0.0) - usual.get(getattr(start.kernel, "name", name), 0.0)
