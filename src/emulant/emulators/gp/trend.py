"""Polynomial regression trends, and the choice of their terms."""

import functools

import numpy as np
from scipy import linalg

from emulant.arrays import Array
from emulant.codec import stored

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}
_MAX_TERMS = 120


@stored("Trend")
class Trend:
    """Each row of `terms` lists the inputs multiplied in one term, counted from 1; 0 is a one."""

    terms: Array

    @functools.cached_property
    def constant(self) -> bool:
        return not self.terms.any()

    def __call__(self, x: Array) -> Array:
        if self.constant:
            return np.ones((len(x), len(self)))
        padded = np.empty((len(x), x.shape[1] + 1))
        padded[:, 0] = 1
        padded[:, 1:] = 2 * x - 1
        basis = padded[:, self.terms[:, 0]]
        for factors in self.terms.T[1:]:
            basis *= padded[:, factors]
        return basis

    def slopes(self, x: Array, weights: Array) -> Array | float:
        """∂ Σ weight × term / ∂x, for (points, terms) weights."""
        if self.constant:
            return 0.0
        if self.terms.shape[1] == 1:
            return 2 * weights @ np.equal.outer(self.terms[:, 0], np.arange(1, x.shape[1] + 1))
        padded = np.column_stack([np.ones(len(x)), 2 * x - 1])
        found = 0.0
        for place, factors in enumerate(self.terms.T):
            others = padded[:, np.delete(self.terms, place, axis=1)].prod(axis=2)
            found += 2 * (weights * others) @ np.equal.outer(factors, np.arange(1, x.shape[1] + 1))
        return found

    def __len__(self) -> int:
        return len(self.terms)


CONSTANT = Trend(np.zeros((1, 1), int))


def linear_trend(axes: Array) -> Trend:
    return Trend(np.append(0, axes + 1)[:, None])


def select_trend(x: Array, y: Array, degree: int, axes: Array) -> Trend:
    """Terms up to `degree`, by forward selection on least squares.

    Every linear term is taken if there are runs to spare. Any other term must pass BIC, raised for
    the number of terms on offer, and a cubic term is offered only once a parent of it is in.
    """
    count = len(y)
    if degree == 0 or count < 6:
        return CONSTANT
    inputs = [int(axis) + 1 for axis in axes]
    chosen: list[tuple[int, ...]] = []
    span = np.empty((count, 0))
    residual = y.astype(float)

    def columns(terms: list[tuple[int, ...]]) -> Array:
        return Trend(np.array([(0,) * (degree - len(term)) + term for term in terms]))(x)

    def take(term: tuple[int, ...], column: Array) -> Array | None:
        nonlocal span, residual
        column = column - span @ (span.T @ column)
        if column @ column < 1e-10 * count:
            return None
        column /= np.linalg.norm(column)
        span = np.column_stack([span, column])
        residual = residual - column * (column @ residual)
        chosen.append(term)
        return column

    # A column that singles out one or two runs would leave nothing to cross-validate it with.
    commonest = [np.unique(column, return_counts=True)[1].max() for column in x.T]
    inputs = [i for i in inputs if commonest[i - 1] < count - 2]
    linear: list[tuple[int, ...]] = [(i,) for i in inputs]
    given: list[tuple[int, ...]] = [(), *linear] if count >= 2 * len(inputs) + 6 else [()]
    for term, column in zip(given, columns(given).T, strict=True):
        take(term, column)
    offered = [] if len(given) > 1 else linear
    if degree > 1:
        leading = sorted(inputs, key=lambda i: -abs((x[:, i - 1] - x[:, i - 1].mean()) @ y))[:40]
        offered += [(i, j) for i in leading for j in leading if i <= j]
    if offered:
        pool = columns(offered)
        pool -= span @ (span.T @ pool)
    while offered and len(chosen) < min(count / 2.5, len(given) + _MAX_TERMS):
        sizes = np.einsum("nk,nk->k", pool, pool)
        gains = (residual @ pool) ** 2 / np.maximum(sizes, 1e-8 * count)
        best = int(gains.argmax())
        total = residual @ residual
        needed = (np.log(count) + np.log(len(offered))) / (count - len(chosen))
        if total < 1e-20 * count or gains[best] < -total * np.expm1(-needed):
            break
        column = take(offered[best], pool[:, best])
        if column is None:
            break
        pool -= np.outer(column, column @ pool)
        if degree > 2 and len(offered[best]) == 2:
            cubics = sorted({tuple(sorted((*offered[best], i))) for i in leading} - set(offered))
            if cubics:
                more = columns(cubics)
                offered = offered + cubics
                pool = np.hstack([pool, more - span @ (span.T @ more)])
    width = max(1, *map(len, chosen))
    return Trend(np.array([(0,) * (width - len(term)) + term for term in chosen]))


def independent_linear_trend(x: Array) -> Trend:
    """A linear trend in as many inputs as vary independently at these points."""
    _, r, order = linalg.qr(x - x.mean(axis=0), mode="economic", pivoting=True)
    return linear_trend(np.sort(order[: np.sum(np.abs(r.diagonal()) > 1e-6)]))
