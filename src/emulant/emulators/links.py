"""Transforms for many columns at once, chosen series by series to steady their errors."""

import functools

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.gp.shared import SharedProcess
from emulant.emulators.transforms import LINKS
from emulant.problem.dataset import Dataset

_NAMES = ("none", "sqrt", "log")


@stored("Links")
class Links:
    """A link for each column. Below zero each goes on as a straight line, so has no edge."""

    names: Array
    offsets: Array

    def __getitem__(self, columns: Array) -> "Links":
        return Links(self.names[columns], self.offsets[columns])

    def forward(self, y: Array) -> Array:
        latent = np.array(y, float)
        for name, at, offsets in self._bent:
            link = LINKS[name]
            own = y[..., at]
            below = np.minimum(own, 0) * link.slope(np.zeros(1), offsets)
            latent[..., at] = link.forward(np.maximum(own, 0), offsets) + below
        return latent

    def inverse(self, latent: Array) -> Array:
        y = np.array(latent, float)
        for name, at, offsets in self._bent:
            link = LINKS[name]
            own = latent[..., at]
            zero = link.forward(np.zeros(1), offsets)
            below = np.minimum(own - zero, 0) / link.slope(np.zeros(1), offsets)
            y[..., at] = link.inverse(np.maximum(own, zero), offsets) + below
        return y

    def slope(self, y: Array) -> Array:
        slopes = np.ones(y.shape)
        for name, at, offsets in self._bent:
            slopes[..., at] = LINKS[name].slope(np.maximum(y[..., at], 0), offsets)
        return slopes

    @functools.cached_property
    def _bent(self) -> list[tuple[str, Array, Array]]:
        found = [(name, np.flatnonzero(self.names == name)) for name in _NAMES[1:]]
        return [(name, at, self.offsets[at]) for name, at in found if len(at)]


def series_of(data: Dataset) -> Array:
    """For each column, a number that it shares with the rest of its series."""
    names = [output.name for output in data.outputs for _ in output.columns]
    return np.unique(names, return_inverse=True)[1]


def _throughout(flags: Array, series: Array) -> Array:
    """For each column, whether all of its series is flagged."""
    return (np.bincount(series, ~flags) == 0)[series]


def are_counts(data: Dataset) -> Array:
    return _throughout(((data.values >= 0) & (data.values % 1 == 0)).all(axis=0), series_of(data))


def _links(names: Array, counts: Array, resolution: Array) -> Links:
    """For counts, Anscombe's offset for the square root, and one for the logarithm."""
    least = np.where(names == "sqrt", 3 / 8, 1.0)
    return Links(names, np.where(counts, least, resolution))


def likely_links(data: Dataset, resolution: Array) -> Links:
    """Square roots for counts, and logarithms for amounts that vary tenfold."""
    series = series_of(data)
    counts = are_counts(data)
    low = data.values.min(axis=0)
    high = data.values.max(axis=0)
    amounts = _throughout(low >= 0, series) & ~_throughout(high < 10 * (low + resolution), series)
    return _links(np.where(counts, "sqrt", np.where(amounts, "log", "none")), counts, resolution)


def best_links(data: Dataset, resolution: Array, pilot: SharedProcess, weights: Array) -> Links:
    """Those under which `pilot`'s kernel best predicts held-out runs, in natural units.

    Columns with many tied values do not vote, since a density flatters any link that spreads them.
    """
    series = series_of(data)
    counts = are_counts(data)
    y = data.mean
    ordered = np.sort(y, axis=0)
    tied = max(int(constants.MOST_TIED * len(y)), 1)
    votes = (ordered[tied:] > ordered[:-tied]).all(axis=0)
    scores = []
    likely = likely_links(data, resolution).names
    for name in _NAMES:
        links = _links(np.full(len(series), name), counts, resolution)
        latent = links.forward(y)
        latent -= latent.mean(axis=0)
        errors = latent - pilot.with_outputs(latent).leave_one_out().mean
        log_slopes = np.average(np.log(links.slope(y)), 0, weights)
        squares = np.average(errors**2, 0, weights) * np.exp(-2 * log_slopes)
        gains = -np.log(squares + (resolution / 10) ** 2) * votes + 1e-9 * (likely == name)
        scores.append(np.bincount(series, gains)[series])
    names = np.array(_NAMES)[np.argmax(scores, axis=0)]
    positive = _throughout(data.values.min(axis=0) >= 0, series)
    return _links(np.where(positive, names, "none"), counts, resolution)
