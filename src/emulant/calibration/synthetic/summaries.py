"""The few numbers in a run's outputs that tell of its parameters.

A few outputs serve as they are. Otherwise each series gives features: its frequencies, the
spectrum of its noise, its shape, and its correlations with other series. The summaries are the
directions among those in which signal is largest against scatter.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from emulant.arrays import Array
from emulant.calibration.synthetic import constants
from emulant.calibration.synthetic.smooth import polynomials
from emulant.codec import stored
from emulant.emulators.links import Links
from emulant.emulators.scales import residuals_from, scatter_sd, signal_axes, steadying_links

_BAND, _MOST_BANDS = 3, 32  # Wider bands blur the notches of a spectrum, which tell the most.
_MOST_PAIRS = 45  # of series: all those among ten


@stored("LongSeries")
class LongSeries:
    columns: Array
    trends: Array  # (times, directions) in which the parameters move it; the rest is its noise
    floor: float  # added to its amounts before they give a shape; 0 if they have none


@stored("Features")
class Features:
    links: Links
    centre: Array
    sd: Array
    long: tuple[LongSeries, ...]

    def __call__(self, values: Array) -> Array:
        """The first have the places of the values, with a long series' as its frequencies."""
        white = (self.links.forward(values) - self.centre) / self.sd
        parts = [white]
        noises = []
        for series in self.long:
            own = white[:, series.columns]
            white[:, series.columns] = fft.dct(own, norm="ortho")
            noises.append(own - own @ series.trends @ series.trends.T)
            parts.append(_spectrum(noises[-1]))
            if series.floor:
                parts.append(_shape(np.maximum(values[:, series.columns], 0) + series.floor))
        alike = (pair for pair in itertools.combinations(noises, 2) if _same_length(*pair))
        parts += [_correlation(*pair) for pair in itertools.islice(alike, _MOST_PAIRS)]
        return np.hstack(parts)


@stored("Summaries")
class Summaries:
    columns: Array  # of the values, that are used
    features: Features | None = None
    kept: Array | None = None  # of the features
    weights: Array | None = None  # (kept features, summaries)

    def __call__(self, values: Array) -> Array:
        if self.features is None:
            return values[:, self.columns]
        return self.features(values[:, self.columns])[:, self.kept] @ self.weights


@dataclass(frozen=True)
class Summarised:
    summaries: Summaries
    own: Array  # each run's summaries
    strange: Array  # the columns that are left out, as unlike any run's
    luck: Summaries | None = None  # the direction, if any, in which a whole run scatters together


def fit_summaries(
    x: Array, values: Array, series: Array, data: Array, levels_only: bool
) -> Summarised:
    """`data` is the real row of values. It only decides what is left out.

    With `levels_only` a series gives its frequencies, and nothing of its noise or its shape.
    """
    rough = polynomials(x)
    columns = np.flatnonzero(np.ptp(values, axis=0) > 0)
    if len(columns) <= max(constants.MOST_UNREDUCED, x.shape[1]):
        return Summarised(Summaries(columns), values[:, columns], columns[:0])
    links = steadying_links(values[:, columns], rough, series[columns])
    odd = _strange(links.forward(values[:, columns]), links.forward(data[columns]))
    strange, columns = columns[odd], columns[~odd]
    features = _fit_features(values[:, columns], links[~odd], series[columns], rough)
    rows = features(values[:, columns])
    real = features(data[None, columns])[0]
    kept = _informative(rows, rough)
    # Features that tell only of a run's luck let that be taken out of the others.
    scatter = residuals_from(rough, rows[:, kept]) / scatter_sd(rough, rows[:, kept])
    chief = np.linalg.svd(scatter, full_matrices=False)[0][:, :1]
    kept = _informative(rows, np.hstack([rough, chief]))
    kept = kept[kept < len(columns)] if levels_only else kept
    kept = kept[~_strange(rows[:, kept], real[kept])]
    if len(kept) == 0:
        return Summarised(Summaries(columns[:0]), values[:, :0], strange)
    frequencies = kept[kept < len(columns)]
    choices = [kept, frequencies] if 0 < len(frequencies) < len(kept) else [kept]
    tried = [
        (each, *_reduce(rows[:, each], rough, x.shape[1], shrinkage))
        for each in choices
        for shrinkage in constants.SHRINKAGES
    ]
    kept, weights, own = min(tried, key=lambda each: _doubt(x, each[2]))
    summaries = Summaries(columns, features, kept, weights)
    shared = _shared(rows[:, kept], rough)
    luck = replace(summaries, weights=shared) if shared.size else None
    return Summarised(summaries, own, strange, luck)


def _fit_features(values: Array, links: Links, series: Array, rough: Array) -> Features:
    latent = links.forward(values)
    features = Features(links, latent.mean(axis=0), scatter_sd(rough, latent), ())
    white = (latent - features.centre) / features.sd
    long = []
    for each in np.unique(series):
        own = np.flatnonzero(series == each)
        if len(own) >= constants.SHORTEST_SERIES:
            trends = signal_axes(rough, white[:, own], margin=2)[2][:, : len(own) // 2]
            # A level with additive scatter has no shape: it would only be a curve of its trends.
            floor = values[:, own].mean() / 1_000 if links.names[own[0]] != "none" else 0.0
            long.append(LongSeries(own, trends, floor))
    return replace(features, long=tuple(long))


def _spectrum(noise: Array) -> Array:
    """Its power in bands of frequency, which holds its variance and its autocorrelations."""
    length = noise.shape[1]
    starts = np.linspace(0, length, min(length // _BAND, _MOST_BANDS), endpoint=False).astype(int)
    power = np.add.reduceat(fft.dct(noise, norm="ortho") ** 2, starts, axis=1)
    return np.cbrt(power / np.diff(starts, append=length))  # near to normal, as any χ² is


def _shape(amounts: Array) -> Array:
    """A curve's area, sharpness and timing. An early or late start moves only the last."""
    area = amounts.sum(axis=1, keepdims=True)
    shares = amounts / area
    sharpness = np.vecdot(shares[:, 1:], shares[:, :-1])
    done = shares.cumsum(axis=1)
    # The mean time of each fifth of the area.
    times = [np.clip(fifth - 5 * done, 0, 1).sum(axis=1) for fifth in range(1, 6)]
    return np.column_stack([np.log(area), np.log(sharpness), *times])


def _same_length(first: Array, second: Array) -> bool:
    return first.shape == second.shape


def _correlation(first: Array, second: Array) -> Array:
    """On Fisher's scale."""
    sizes = np.sqrt(np.vecdot(first, first) * np.vecdot(second, second)) + 1e-9
    return np.arctanh(0.999 * np.vecdot(first, second) / sizes)[:, None]


def _informative(rows: Array, rough: Array) -> Array:
    """The features that vary with the inputs, by an F test: the strongest, if there are many."""
    terms, spare = max(rough.shape[1] - 1, 1), max(len(rows) - rough.shape[1], 1)
    signal = np.sum((rough.T @ (rows - rows.mean(axis=0))) ** 2, axis=0)
    ratios = signal / terms / scatter_sd(rough, rows) ** 2 * (np.ptp(rows, axis=0) > 1e-9)
    strongest = np.argsort(-ratios)[: len(rows) // 4]
    chances = special.fdtrc(terms, spare, ratios[strongest])
    return np.sort(strongest[chances < constants.SIGNAL_LEVEL])


def _reduce(rows: Array, rough: Array, size: int, shrinkage: float) -> tuple[Array, Array]:
    """The weights; and each run's summaries, as they would be had it no say in the weights."""
    centred = rows - rows.mean(axis=0)
    sd = scatter_sd(rough, centred)
    residuals = residuals_from(rough, centred) / sd
    sizes, axes = np.linalg.eigh(residuals.T @ residuals / len(rows))
    whitener = axes / np.sqrt((1 - shrinkage) * sizes + shrinkage)
    left, sizes, right = signal_axes(rough, centred / sd @ whitener, margin=0)
    # One for each input. A curve that folds back on itself needs more, and those are strong.
    seen = np.sum(sizes > np.sqrt(rough.shape[1]) + np.sqrt(len(sd)))
    strong = np.sum(sizes**2 > constants.STRONG * len(rows))
    count = int(max(min(seen, size), min(strong, size + constants.SPARE_SUMMARIES), 1))
    weights = whitener @ right[:, :count] / sd[:, None]
    # A run pulls the signal towards its own residual, and makes the scatter seem small along it.
    leverage = np.vecdot(rough, rough).clip(0, 0.8)[:, None]
    squares = np.sum((residuals @ whitener) ** 2, axis=1, keepdims=True) / (1 - leverage)
    pull = squares * (rough @ left[:, :count] / sizes[:count])
    in_scatter = np.minimum((1 - shrinkage) * squares / len(rows), 0.5)
    push = (residuals * sd) @ weights * in_scatter / (1 - in_scatter)
    return weights, rows @ weights - pull + push


def _doubt(x: Array, summaries: Array) -> float:
    """The log volume of the held-out errors in foretelling the inputs and their squares."""
    u = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
    known = np.linalg.qr(np.column_stack([np.ones(len(u)), summaries]))[0]
    leverage = np.vecdot(known, known).clip(0, 0.8)[:, None]
    errors = residuals_from(known, np.hstack([u, u**2])) / (1 - leverage)
    return float(np.linalg.slogdet(errors.T @ errors + np.eye(errors.shape[1]))[1])


def _shared(rows: Array, rough: Array) -> Array:
    """Weights for the chief direction in which the features scatter together, if it is strong."""
    sd = scatter_sd(rough, rows)
    _, sizes, axes = np.linalg.svd(residuals_from(rough, rows) / sd, full_matrices=False)
    by_chance = (np.sqrt(len(rows)) + np.sqrt(len(sd))) ** 2
    return axes[sizes**2 > constants.SHARED * by_chance][:1].T / sd[:, None]


def _strange(rows: Array, real: Array) -> Array:
    """Flags for the few columns in which `real` is far from what its other columns foretell."""
    odd = np.zeros(len(real), bool)
    sd = rows.std(axis=0) + 1e-100
    z = (rows - rows.mean(axis=0)) / sd
    own = (real - rows.mean(axis=0)) / sd
    if (most := int(constants.MOST_STRANGE * len(real))) == 0:
        return odd
    _, sizes, axes = np.linalg.svd(z, full_matrices=False)
    axes = axes[sizes > np.sqrt(len(z)) + np.sqrt(len(real))].T
    left = z - z @ axes @ axes.T
    noise = np.maximum(left.std(axis=0), 0.05)
    bar = max(constants.STRANGE_SDS, np.quantile(np.abs(left / noise).max(axis=1), 0.995))
    for _ in range(most):
        misses = np.abs(own - axes @ np.linalg.lstsq(axes[~odd], own[~odd])[0]) / noise * ~odd
        if misses.max() < bar:
            break
        odd[misses.argmax()] = True
    return odd
