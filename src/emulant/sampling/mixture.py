"""A Gaussian mixture fitted to a cloud of points, and a random move that preserves it."""

from dataclasses import replace

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.sampling.constants import MAX_DEPTH, MAX_OUTLYING, OUTLYING_SHARE, TAIL_INFLATION


@stored("Mixture")
class Mixture:
    log_weights: Array  # (components,)
    means: Array  # (components, d)
    roots: Array  # (components, d, d): a standard normal row times this has the covariance
    whiteners: Array  # their inverses
    log_heights: Array  # log weight less the log of each component's volume

    def propose(self, points: Array, steps: Array, rng: Rng) -> tuple[Array, Array]:
        """Moved points, and the log of the mixture's density at the old over that at the new.

        The move is a Crank–Nicolson step within a component drawn by its share of the point's
        density, which is reversible for the mixture. A step of 1 is an independent draw from the
        whole mixture, and so jumps between pieces.
        """
        terms = self._log_terms(points)
        component = _draw(np.where(steps < 1, terms, self.log_weights[:, None]), rng)
        moved = rng.standard_normal(points.shape)
        moved *= steps[:, None]
        kept = np.sqrt(1 - steps**2)[:, None]
        for index, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            at = np.flatnonzero(component == index) if len(self.means) > 1 else slice(None)
            moved[at] = moved[at] @ root + mean + kept[at] * (points[at] - mean)
        return moved, _log_sum(terms) - _log_sum(self._log_terms(moved))

    def draw(self, count: int, rng: Rng) -> Array:
        return self.propose(np.tile(self.means[0], (count, 1)), np.ones(count), rng)[0]

    def log_density(self, points: Array) -> Array:
        return _log_sum(self._log_terms(points)) - points.shape[1] / 2 * np.log(2 * np.pi)

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        terms = self._log_terms(points)
        gradient = np.zeros(points.shape)
        shares = np.exp(terms - _log_sum(terms))
        for share, mean, whitener in zip(shares, self.means, self.whiteners, strict=True):
            gradient -= share[:, None] * ((points - mean) @ whitener @ whitener.T)
        return _log_sum(terms) - points.shape[1] / 2 * np.log(2 * np.pi), gradient

    def reaching(self, points: Array) -> "Mixture":
        """With a copy of its nearest component moved to each of a few points that it misses."""
        mixture = self
        far = special.chdtri(self.means.shape[1], 1e-4) * 3
        for _ in range(MAX_OUTLYING if len(points) else 0):
            squares = 2 * (mixture.log_heights[:, None] - mixture._log_terms(points))
            row = squares.min(axis=0).argmax()
            if squares[:, row].min() < far:
                break
            every = np.r_[np.arange(len(mixture.means)), squares[:, row].argmin()]
            share = OUTLYING_SHARE / MAX_OUTLYING
            weights = np.r_[mixture.log_weights + np.log1p(-share), np.log(share)]
            heights = (mixture.log_heights - mixture.log_weights)[every] + weights
            shapes = mixture.roots[every], mixture.whiteners[every]
            mixture = Mixture(weights, np.vstack([mixture.means, points[row]]), *shapes, heights)
        return mixture

    def widened(self, factor: float) -> "Mixture":
        """With its covariances multiplied by this."""
        scale = np.sqrt(factor)
        heights = self.log_heights - self.means.shape[1] / 2 * np.log(factor)
        return replace(
            self, roots=self.roots * scale, whiteners=self.whiteners / scale, log_heights=heights
        )

    def with_tails(self) -> "Mixture":
        """With a wider copy of each component, as in Hesterberg's (1995) defensive mixtures.

        Normals that are laid along a curve leave gaps at their joints. One alone has no joint.
        """
        if len(self.means) == 1:
            return self
        wide = self.widened(TAIL_INFLATION)
        log_shares = np.repeat(np.log([1 - OUTLYING_SHARE, OUTLYING_SHARE]), len(self.means))
        return Mixture(
            np.tile(self.log_weights, 2) + log_shares,
            np.vstack([self.means, wide.means]),
            np.vstack([self.roots, wide.roots]),
            np.vstack([self.whiteners, wide.whiteners]),
            np.r_[self.log_heights, wide.log_heights] + log_shares,
        )

    def stretched(self, points: Array, factor: float) -> Array:
        """Each point, so many times as far from the middle of its own component."""
        middles = self.means[self._log_terms(points).argmax(axis=0)]
        return middles + factor * (points - middles)

    def _log_terms(self, points: Array) -> Array:
        """(components, points): the log of weight × density, up to a shared constant."""
        terms = np.empty((len(self.means), len(points)))
        for row, mean, whitener in zip(terms, self.means, self.whiteners, strict=True):
            white = (points - mean) @ whitener
            np.einsum("nd,nd->n", white, white, out=row)
        return self.log_heights[:, None] - 0.5 * terms


def _log_sum(terms: Array) -> Array:
    top = terms.max(axis=0)
    return top + np.log(np.exp(np.maximum(terms - top, -60)).sum(axis=0))


def _draw(log_odds: Array, rng: Rng) -> Array:
    edges = np.exp(np.maximum(log_odds - log_odds.max(axis=0), -60)).cumsum(axis=0)
    return (edges < rng.random(edges.shape[1]) * edges[-1]).sum(axis=0)


def fit_mixture(points: Array, rng: Rng) -> Mixture:
    """Halve the cloud again and again, and keep the splits that pay for their parameters."""
    # Copies left by resampling would make every split look worthwhile.
    points = points[np.unique(points[:, 0], return_index=True)[1]]
    clusters, _ = _split(points, MAX_DEPTH, rng)
    shapes = [_shape(cluster) for cluster in clusters]
    log_weights = np.log([len(cluster) / len(points) for cluster in clusters])
    return Mixture(
        log_weights,
        np.array([cluster.mean(axis=0) for cluster in clusters]),
        np.array([spreads[:, None] * axes for spreads, axes in shapes]),
        np.array([axes.T / spreads for spreads, axes in shapes]),
        log_weights - np.array([np.log(spreads).sum() for spreads, _ in shapes]),
    )


def fit_by_em(points: Array, count: int, rng: Rng) -> Mixture:
    """By expectation–maximisation: slower than halving, but smooth enough to serve as a density."""
    seeds = points[rng.integers(len(points), size=1)]
    size = points.shape[1]
    for _ in range(count - 1):  # as in k-means++
        gaps = ((points - seeds[:, None]) ** 2).sum(axis=2).min(axis=0) ** 0.5 + 1e-100
        seeds = np.vstack([seeds, rng.choice(points, p=gaps / gaps.sum())])
    terms = -50 * ((points - seeds[:, None]) ** 2).sum(axis=2)
    for _ in range(30):
        shares = np.exp(terms - _log_sum(terms)) + 1e-12
        totals = shares.sum(axis=1)
        means = shares @ points / totals[:, None]
        centred = points - means[:, None]
        squares = (centred * shares[:, :, None]).mT @ centred
        # Each component borrows a few points' worth of the pooled shape, so that none collapses.
        pooled = squares.sum(axis=0) / len(points) + 1e-6 * np.eye(size)
        roots = np.linalg.cholesky((squares + size * pooled) / (totals + size)[:, None, None]).mT
        log_weights = np.log(totals / totals.sum())
        heights = log_weights - np.linalg.slogdet(roots)[1]
        mixture = Mixture(log_weights, means, roots, np.linalg.inv(roots), heights)
        terms = mixture._log_terms(points)
    return mixture


def _shape(cluster: Array) -> tuple[Array, Array]:
    """Principal sds and axes. An SVD keeps widths of 1e-12, which a covariance would round away."""
    count, dimension = cluster.shape
    centred = (cluster - cluster.mean(axis=0)) / np.sqrt(count)
    if count <= 2 * dimension:  # Too few for a full covariance: lend each axis its own spread.
        centred = np.vstack([centred, np.diag(0.3 * cluster.std(axis=0) + 1e-6)])
    _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
    return np.maximum(spreads, 1e-15), axes


def _split(cluster: Array, depth: int, rng: Rng) -> tuple[list[Array], float]:
    count, dimension = cluster.shape
    penalty = 2 * dimension * (dimension + 3) / 2 + 6
    spreads, axes = _shape(cluster)
    score = count * (np.log(count) - np.log(spreads).sum()) - penalty
    smallest = 2 * dimension + 8
    if depth == 0 or count < 2 * smallest or penalty > 4 * count:
        return [cluster], score
    side = _two_means(cluster, axes, rng)
    if smallest <= side.sum() <= count - smallest:
        left, left_score = _split(cluster[side], depth - 1, rng)
        right, right_score = _split(cluster[~side], depth - 1, rng)
        if left_score + right_score > score:
            return left + right, left_score + right_score
    return [cluster], score


def _two_means(cluster: Array, axes: Array, rng: Rng) -> Array:
    """Which side of a two-way split each point is on.

    The split starts on the axis with the two clearest humps (the least kurtosis), since pieces may
    lie apart along a direction that is not the widest; failing such humps, on the widest axis.
    """
    centred = cluster - cluster.mean(axis=0)
    views = np.hstack([centred @ axes.T, centred])
    squares = views**2
    second = squares.mean(axis=0) + 1e-60
    humps = (squares**2).mean(axis=0) / second**2 - (squares * views).mean(axis=0) ** 2 / second**3
    view = views[:, humps.argmin() if humps.min() < 1.5 else 0]
    side = view > view[rng.integers(len(view))] / 2
    for _ in range(8):
        if side.all() or not side.any():
            break
        before = side
        side = view > (view[side].mean() + view[~side].mean()) / 2
        if np.sum(before != side) <= len(view) // 50:
            break
    return side
