"""Many outputs emulated together, at a cost that hardly grows with their number.

Their principal components are emulated (Higdon et al. 2008), under one kernel. Leave-one-out
errors are kept whole, so they show how errors and scatter are correlated between the outputs.
"""

import functools
from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.gp.shared import SharedProcess, fit_shared
from emulant.emulators.inflation import Inflation
from emulant.emulators.links import Links, best_links, likely_links
from emulant.emulators.model import Model, Moments
from emulant.emulators.output import Fit, Output
from emulant.emulators.transforms import Transform
from emulant.problem.dataset import Dataset, fold

_EVERY = slice(None)


@stored("Joint")
class Joint:
    """latent = centre + scores @ loadings, where latent is the outputs under their links."""

    links: Links
    centre: Array
    loadings: Array  # (components, columns)
    process: SharedProcess  # of the scores
    truncated: Array  # by column: the variance that the components leave out
    factors: Array  # by column, on both variances: they then match the leave-one-out errors

    def moments(self, x: Array, columns: Array | slice = _EVERY) -> Moments:
        """Each is (points, columns), on the latent scale."""
        return self._expand(self.process.moments(x), columns)

    def leave_one_out(self) -> Moments:
        return self._expand(self.process.leave_one_out(), _EVERY)

    def latent(self, scores: Array) -> Array:
        return self.centre + scores @ self.loadings

    @functools.cached_property
    def noise(self) -> Array:
        """By column: the variance of one run about the mean."""
        return self.factors * (self.process.noise @ self.loadings**2 + self.truncated)

    def fits(self) -> tuple[Fit, ...]:
        """Each column as an emulator of its own."""
        held_out = np.array(self.leave_one_out())
        fits = []
        scales = np.sqrt(self.process.y.var(axis=0) @ self.loadings**2 + self.truncated)
        for j, scale in enumerate(np.where(scales > 0, scales, 1.0)):
            link = str(self.links.names[j])
            transform = Transform(link, self.links.offsets[j], self.centre[j], scale)
            model = _Column(self, j, scale)
            chose = {"model": "joint", "transform": link, "components": len(self.loadings)}
            own = np.array(model.standardised(Moments(*held_out[:, :, j])))
            fits.append(Fit(Output(transform, model, Inflation()), chose, own))
        return tuple(fits)

    def _expand(self, scores: Moments, columns: Array | slice) -> Moments:
        loadings = self.loadings[:, columns]
        mean = self.centre[columns] + scores.mean @ loadings
        variance = scores.variance @ (loadings**2 * self.factors[columns])
        return Moments(mean, variance, np.broadcast_to(self.noise[columns], mean.shape))


class _Column(Model):
    def __init__(self, joint: Joint, j: int, scale: float) -> None:
        self._joint, self._j, self._scale = joint, j, scale

    def standardised(self, latent: Moments) -> Moments:
        mean = (latent.mean - self._joint.centre[self._j]) / self._scale
        return Moments(mean, latent.variance / self._scale**2, latent.noise / self._scale**2)

    def predict(self, x: Array) -> Moments:
        latent = self._joint.moments(x, np.array([self._j]))
        return self.standardised(Moments(*(each[:, 0] for each in latent)))

    def covariance(self, a: Array, b: Array) -> Array:
        weights = self._joint.loadings[:, self._j] * np.sqrt(self._joint.factors[self._j])
        return self._joint.process.covariance(a, b, weights / self._scale)


def fit_joint(
    data: Dataset, resolution: Array, weights: Array, kernels: tuple[str, ...], linear: bool = False
) -> Joint:
    """`data` lacks no value. `resolution` is, by column, a difference too small to matter.

    `weights` says how much accuracy matters at each point. The best of `kernels` is used. If
    `linear`, no column is transformed, so that the emulator is of the mean and not the median.
    """
    count = data.count[:, 0] if data.scattered else np.ones(len(data))
    links = likely_links(data, resolution)
    if linear:
        links = replace(links, names=np.full(len(resolution), "none"))
    latent = _centred(data, links)[1]
    scores = _components(latent, np.sqrt(np.mean(latent**2, axis=0)))[0]
    pilot = fit_shared(data.x, scores, count, kernels[0])
    if not linear:
        links = best_links(data, resolution, pilot, weights)
    centre, latent = _centred(data, links)
    # In units of its own error, every column is given the share of the components that it needs.
    errors = latent - pilot.with_outputs(latent).leave_one_out().mean
    least = resolution * np.average(links.slope(data.mean), 0, weights)
    scores, loadings = _components(latent, np.sqrt(np.average(errors**2, 0, weights) + least**2))
    rivals = [fit_shared(data.x, scores, count, name, pilot.kernel.theta) for name in kernels]
    truncated = np.average((latent - scores @ loadings) ** 2, 0, weights)
    best = min(rivals, key=lambda process: process.loss)
    joint = Joint(links, centre, loadings, best, truncated, np.ones(len(centre)))
    mean, variance, noise = (each[data.point] for each in joint.leave_one_out())
    squares = (links.forward(data.values) - mean) ** 2 / (variance + noise + 1e-300)
    factors = np.maximum(np.average(squares, 0, weights[data.point]), constants.NARROWEST)
    return replace(joint, factors=np.where(np.ptp(latent, axis=0) > 0, factors, 1.0))


def _centred(data: Dataset, links: Links) -> tuple[Array, Array]:
    latent = fold(data.point, links.forward(data.values), len(data))[0]
    centre = np.where(np.ptp(latent, axis=0) > 0, latent.mean(axis=0), latent[0])
    return centre, latent - centre


def _components(centred: Array, units: Array) -> tuple[Array, Array]:
    """Scores and loadings of the leading principal components, with columns in these units."""
    scaled = centred / np.where(units > 0, units, 1.0)
    if len(scaled) < scaled.shape[1]:  # The smaller Gram matrix is the quicker.
        axes = np.linalg.qr(scaled.T @ np.linalg.eigh(scaled @ scaled.T)[1][:, :-65:-1])[0]
    else:
        axes = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
    axes = axes[:, : min(constants.MAX_COMPONENTS, max(len(scaled) // 3, 2))]
    scores = scaled @ axes
    kept = max(int(np.sum(scores.std(axis=0) > constants.NEGLIGIBLE_COMPONENT)), 1)
    return scores[:, :kept], axes[:, :kept].T * units * (np.ptp(centred, axis=0) > 0)
