"""A process whose variance is replaced by a smooth function, which costs little beside its mean.

With many inputs every point is about as far from the runs as any other, so the variance depends on
little but how far out a point lies. A quadratic in its log keeps that, and saves the O(n²) work of
each prediction and the memory of the factor.
"""

import functools

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.compiling import compiled
from emulant.emulators.gp import profiles
from emulant.emulators.gp.kernels import RADIAL, Radial
from emulant.emulators.gp.process import Process
from emulant.emulators.model import Model, Moments

_FLOOR = 0.05  # The variance is never below this quantile of those that it was fitted to.


@stored("Smoothed")
class Smoothed(Model):
    """log variance = level + slope · u + u curvature u, for u the active inputs less `centre`."""

    process: Process
    centre: Array
    slope: Array
    curvature: Array
    levels: Array  # the level, and then the bounds on the log variance
    noise: float

    def predict(self, x: Array) -> Moments:
        mean, variance, noise = _moments(x, self.noise, *self._packed)
        return Moments(mean, variance, noise)

    def covariance(self, a: Array, b: Array) -> Array:
        return self.process.covariance(a, b)

    def slopes(self, x: Array, by_mean: Array, by_variance: Array) -> Array:
        return _slopes(x, by_mean, by_variance, *self._packed)

    @functools.cached_property
    def _packed(self) -> tuple[tuple[object, ...], ...]:
        process = self.process
        kernel = self.process.kernel
        assert isinstance(kernel, Radial)
        beta, alpha = process.weights
        corners = np.eye(process.data.x.shape[1] + 1, process.data.x.shape[1])
        plane = process.trend(corners) @ beta
        mapping = kernel.axes, kernel.lengths, kernel.bends, kernel.directions
        right = profiles.paired(kernel.padded(process.data.x))
        mean = RADIAL[kernel.name], right, alpha, plane[-1], (plane[:-1] - plane[-1])[kernel.axes]
        return mapping, mean, (self.centre, self.slope, self.curvature, self.levels)


def smoothed(model: Model, probes: Array, far: Array | None = None) -> Smoothed | None:
    """None if the model is not suited. `far` fills any ground beyond the probes' that matters."""
    if not isinstance(model, Process) or not isinstance(model.kernel, Radial):
        return None
    if model.trend.terms.shape[1] > 1 or (model.noise and model.noise.shape):
        return None
    axes = model.kernel.axes
    _, variance, noise = model.predict(probes)
    logs = np.log(variance + 1e-300)
    centre = probes.mean(axis=0)[axes]
    sds = probes.std(axis=0)[axes]
    u = probes[:, axes] - centre
    size = len(axes)
    sds = np.where(sds > 0, sds, 1.0)
    # Products of pairs are left out where they would be too many for the probes.
    pairs = np.triu_indices(size) if size**2 < len(probes) else np.diag_indices(size)
    z = u / sds
    form = np.zeros((size, size))
    design = np.column_stack([np.ones(len(z)), z, z[:, pairs[0]] * z[:, pairs[1]]])
    ridge = 1e-3 * len(z) * np.diag(np.arange(design.shape[1]) > 0)
    weights = np.linalg.solve(design.T @ design + ridge, design.T @ logs)
    form[pairs] = weights[1 + size :]
    slope = weights[1 : 1 + size] / sds
    # It may never bend down, or it would be surest far from every run.
    values, vectors = np.linalg.eigh((form + form.T) / 2)
    curvature = (vectors * values.clip(0)) @ vectors.T / np.outer(sds, sds)
    level = np.log(np.mean(np.exp(logs - u @ slope - np.vecdot(u @ curvature, u))) + 1e-300)
    highest = logs.max()
    if far is not None:  # A quadratic would soon outgrow the true variance.
        highest = max(highest, np.log(model.predict(far).variance.max() + 1e-300))
    levels = np.array([level, np.quantile(logs, _FLOOR), highest])
    return Smoothed(model.lightened(), centre, slope, curvature, levels, float(np.median(noise)))


@compiled(fastmath=True)
def _variances(x: Array, axes: Array, form: tuple[Array, ...]) -> tuple[Array, Array]:
    """At each point, and their slopes along the axes."""
    centre, slope, curvature, (level, lowest, highest) = form
    u = np.empty((len(x), len(axes)))
    for i in range(len(x)):
        for k in range(len(axes)):
            u[i, k] = x[i, axes[k]] - centre[k]
    bent = u @ curvature
    variances = np.empty(len(x))
    for i in range(len(x)):
        log = level
        for k in range(len(axes)):
            log += (slope[k] + bent[i, k]) * u[i, k]
        variances[i] = np.exp(min(max(log, lowest), highest))
        by_log = variances[i] if lowest < log < highest else 0.0
        for k in range(len(axes)):
            bent[i, k] = by_log * (slope[k] + 2 * bent[i, k])
    return variances, bent


@compiled(fastmath=True)
def _moments(
    x: Array,
    noise: float,
    mapping: tuple[Array, ...],
    mean: tuple[Array, ...],
    form: tuple[Array, ...],
) -> tuple[Array, Array, Array]:
    family, right, alpha, level, plane = mean
    axes = mapping[0]
    means = profiles.weighted_sums(family, profiles.padded(x, *mapping), right, alpha)
    for i in range(len(x)):
        means[i] += level
        for k in range(len(axes)):
            means[i] += plane[k] * x[i, axes[k]]
    return means, _variances(x, axes, form)[0], np.full(len(x), noise)


@compiled(fastmath=True)
def _slopes(
    x: Array,
    by_mean: Array,
    by_variance: Array,
    mapping: tuple[Array, ...],
    mean: tuple[Array, ...],
    form: tuple[Array, ...],
) -> Array:
    family, right, alpha, _, plane = mean
    axes, lengths, bends, ridges = mapping
    rows = profiles.padded(x, axes, lengths, bends, ridges)
    stretch = profiles.warped(x, axes, bends)[1]
    along = profiles.weighted_slopes(family, rows, right, alpha)
    found = np.zeros(x.shape)
    of_variance = _variances(x, axes, form)[1]
    for i in range(len(x)):
        for k in range(len(axes)):
            slope = along[i, k] / lengths[k]
            for r in range(len(ridges)):
                slope += along[i, len(axes) + r] * ridges[r, k]
            of_mean = slope * stretch[k, i] + plane[k]
            found[i, axes[k]] = by_mean[i] * of_mean + by_variance[i] * of_variance[i, k]
    return found
