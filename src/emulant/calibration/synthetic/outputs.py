"""The simulator's outputs round the posterior: their mean, and runs that might have been made."""

import functools
from dataclasses import replace

import numpy as np
from scipy import spatial

from emulant.arrays import Array, Rng
from emulant.calibration.synthetic.smooth import Basis, Smooth, least_squares, polynomials
from emulant.codec import stored
from emulant.emulators.links import Links
from emulant.emulators.scales import scatter_sd, signal_axes, steadying_links

_NEIGHBOURS = 40, 100  # The fewest and most runs, else a tenth, from which a point borrows scatter.


@stored("Outputs")
class Outputs:
    """A regression of each output under its link, and the runs that it was fitted to."""

    basis: Basis
    links: Links
    x: Array
    values: Array
    coefficients: Array  # (columns of the basis, outputs)

    def __call__(self, x: Array) -> Array:
        return self.links.inverse(self.latent(x).clip(*self._reach))

    def latent(self, x: Array) -> Array:
        return self.basis(x) @ self.coefficients

    @functools.cached_property
    def residuals(self) -> Array:
        return self.links.forward(self.values) - self.latent(self.x)

    @functools.cached_property
    def variance(self) -> Array:
        """Between runs, in natural units."""
        return np.mean((self.values - self(self.x)) ** 2, axis=0)

    @property
    def error_variance(self) -> Array:
        """Roughly that of the fit."""
        return self.variance * (1 + self.x.shape[1]) / len(self.x)

    def draw(self, x: Array, rng: Rng) -> Array:
        """A run near each point, moved there along the regression. Counts stay counts.

        An amount that was zero stays zero.
        """
        count = min(np.clip(len(self.x) // 10, *_NEIGHBOURS), len(self.x))
        near = spatial.cKDTree(self.x / self.basis.sd).query(
            x / self.basis.sd, [*range(1, count + 1)]
        )
        chosen = near[1][np.arange(len(x)), rng.integers(count, size=len(x))]
        drawn = self.links.inverse((self.latent(x) + self.residuals[chosen]).clip(*self._reach))
        counts = (self.values % 1 == 0).all(axis=0)
        drawn = np.where(counts, np.round(drawn), drawn * (self.values[chosen] != 0))
        return np.where(self.values.min(axis=0) >= 0, np.maximum(drawn, 0), drawn)

    @functools.cached_property
    def _reach(self) -> Array:
        """As far again beyond the runs as they span, which keeps a log's inverse finite."""
        latent = self.links.forward(self.values)
        return np.array([latent.min(axis=0), latent.max(axis=0)]) + np.outer(
            [-1, 1], np.ptp(latent, axis=0)
        )


def fit_outputs(basis: Basis, x: Array, values: Array, series: Array) -> Outputs:
    links = steadying_links(values, polynomials(x), series)
    return Outputs(basis, links, x, values, _regress(basis, x, links.forward(values)))


def of_the_mean(outputs: Outputs, signs: Array | float = 1.0) -> Outputs:
    """Refitted so that it is the mean in natural units, and not the median.

    With random `signs` on the runs' residuals it is a draw of the wild bootstrap (Wu 1986).
    """
    for step in range(4):
        mean = outputs(outputs.x)
        gaps = (outputs.values - mean) * outputs.links.slope(mean)
        most = 6 * outputs.residuals.std(axis=0)
        working = outputs.links.forward(mean) + gaps.clip(-most, most) * (signs if step == 3 else 1)
        outputs = replace(outputs, coefficients=_regress(outputs.basis, outputs.x, working))
    return outputs


def _regress(basis: Basis, x: Array, latent: Array) -> Array:
    """Each direction in which the outputs vary beyond their noise has a regression of its own."""
    rough = polynomials(x)
    columns = basis(x)
    sd = scatter_sd(rough, latent)
    white = (latent - latent.mean(axis=0)) / sd
    coefficients = np.zeros((columns.shape[1], len(sd)))
    for axis in signal_axes(rough, white, margin=0.8)[2].T:
        smooth = least_squares(Smooth.starting(basis.slopes, basis.curves), columns, white @ axis)
        coefficients += np.outer(smooth.coefficients, axis * sd)
    coefficients[0] += latent.mean(axis=0)
    return coefficients
