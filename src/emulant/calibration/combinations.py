"""The parameters that the data fix only in combination."""

import numpy as np

from emulant.arrays import Array
from emulant.problem.parameters import to_scores
from emulant.problem.space import Space

_FORETOLD, _MOST_PARTNERS = 0.9, 3  # The first is a variance inflation factor of ten.


def correlations(space: Space, posterior: Array) -> dict[tuple[int, int], float]:
    """Rank correlations that differ from the prior's by a half or more, the strongest first."""
    matrix = np.atleast_2d(np.corrcoef(_ranks(posterior).T))
    ordered = [not parameter.categorical for parameter in space.varying]
    strong = np.minimum(np.abs(matrix), np.abs(matrix - _of_the_prior(space))) >= 0.5
    found = np.argwhere(np.triu(strong & np.outer(ordered, ordered), 1))
    pairs = [(a, b) for a, b in found.tolist()]
    return {pair: float(matrix[pair]) for pair in sorted(pairs, key=lambda p: -abs(matrix[p]))}


def confounded(space: Space, posterior: Array, loose: Array) -> list[list[str]]:
    """Groups in which a `loose` parameter, which the data leave wide, is foretold by the others."""
    scores = to_scores((_ranks(posterior) + 0.5) / len(posterior))
    matrix = np.atleast_2d(np.corrcoef(scores.T))
    prior = _of_the_prior(space)
    groups: list[list[int]] = []
    for i in np.flatnonzero(loose).tolist():
        if any(i in group for group in groups):
            continue
        partners = _partners(matrix, i)
        if partners and _explained(prior, i, partners) < 0.5:
            groups.append(sorted([i, *partners]))
    return [[space.axes[i] for i in group] for group in groups]


def _partners(matrix: Array, i: int) -> list[int]:
    """By forward selection; none if a few do not foretell it."""
    chosen = list[int]()
    shared = matrix[i]
    own = matrix.diagonal()
    for _ in range(min(_MOST_PARTNERS, len(matrix) - 1)):
        gains = shared**2 / np.maximum(own, 1e-9)
        gains[[i, *chosen]] = -1
        chosen.append(int(gains.argmax()))
        slopes = np.linalg.lstsq(matrix[np.ix_(chosen, chosen)], matrix[chosen])[0]
        shared = matrix[i] - matrix[i, chosen] @ slopes
        own = 1 - np.sum(matrix[chosen] * slopes, axis=0)
        if own[i] < 1 - _FORETOLD:
            return chosen
    return []


def _explained(matrix: Array, i: int, others: list[int]) -> float:
    slopes = np.linalg.lstsq(matrix[np.ix_(others, others)], matrix[others, i])[0]
    return float(matrix[i, others] @ slopes)


def _of_the_prior(space: Space) -> Array:
    if space.prior.dependent:
        return np.atleast_2d(np.corrcoef(_ranks(space.prior.sample[:2_000]).T))
    return np.eye(space.dimension)


def _ranks(points: Array) -> Array:
    return points.argsort(axis=0).argsort(axis=0)
