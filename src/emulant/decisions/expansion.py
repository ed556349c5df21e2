"""Sparse regression on products of simple functions of the inputs, by forward selection.

It is a relative of MARS (Friedman 1991). Costs and effects are mostly sums of products of their
parameters, which it finds exactly, and it is quick enough to refit for every fold and group.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.decisions import constants

Basis = Callable[[pd.Series], Array]  # from an input's values to its (rows, factors)


def basis_of(column: pd.Series) -> Basis:
    """Standardised functions of one input. The first is a number itself, or one category."""
    if column.dtype.kind not in "fiub" or column.nunique() <= 2:
        levels = column.unique()[1:] if column.nunique() > 1 else column.unique()
        return _standardised(lambda x: np.equal.outer(x.to_numpy(), np.asarray(levels)), column)
    values = column.to_numpy(float)
    hinges, steps = (np.quantile(values, at) for at in (constants.HINGES, constants.STEPS))
    least = values.min()
    width = (steps[-1] - steps[0] or values.std()) / 3

    def functions(given: pd.Series) -> Array:
        x = given.to_numpy(float)[:, None]
        logs = [np.log(np.maximum(x, least))] if least > 0 else []
        return np.hstack([x, *logs, np.maximum(x - hinges, 0), np.tanh((x - steps) / width)])

    return _standardised(functions, column)


def _standardised(functions: Basis, column: pd.Series) -> Basis:
    usual = functions(column[:4096])
    centre = usual.mean(axis=0)
    scale = usual.std(axis=0)
    return lambda x: (functions(x) - centre) / np.where(scale > 0, scale, 1)


@dataclass(frozen=True)
class Factors:
    values: Array  # (rows, factors)
    linear: Array  # the first factor of each input

    @staticmethod
    def of(blocks: Sequence[Array]) -> "Factors":
        starts = np.cumsum([0, *(block.shape[1] for block in blocks[:-1])])
        return Factors(np.hstack(blocks), starts)

    @property
    def inputs(self) -> Array:
        return self.values[:, self.linear]

    def __getitem__(self, rows: Array | slice) -> "Factors":
        return Factors(self.values[rows], self.linear)


@dataclass(frozen=True)
class Expansion:
    terms: Sequence[tuple[int, int]]  # after the constant: an earlier term, and a factor of it
    weights: Array  # (terms, outputs)

    def __call__(self, factors: Factors) -> Array:
        return _design(self.terms, factors.values) @ self.weights


def fit_expansion(
    factors: Factors, y: Array, worth: int | None = None, choosing: int | None = None
) -> Expansion:
    """For (rows, outputs) values, which share their terms.

    The rows are `worth` so many independent ones, and the first `choosing` choose the terms.
    """
    own = factors[:choosing]
    centre = y.mean(axis=0)
    terms = _select(own, _leading(y[:choosing]), min(worth or len(y), len(own.values)))
    design = _design(terms, factors.values)
    weights = np.linalg.lstsq(design, y - centre)[0]
    weights[0] += centre
    return Expansion(terms, weights)


def _design(terms: Sequence[tuple[int, int]], factors: Array) -> Array:
    design = np.ones((len(terms) + 1, len(factors)))
    for row, (parent, factor) in enumerate(terms, 1):
        design[row] = design[parent] * factors[:, factor]
    return design.T


def _leading(y: Array) -> Array:
    """The outputs that vary, standardised; or if they are many, their principal components."""
    y = y[:, np.ptp(y, axis=0) > 0]
    z = (y - y.mean(axis=0)) / y.std(axis=0)
    if z.shape[1] <= constants.COMPONENTS:
        return z
    left, sizes, _ = np.linalg.svd(z, full_matrices=False)
    return (left * sizes)[:, : constants.COMPONENTS]


def _select(factors: Factors, z: Array, worth: int) -> list[tuple[int, int]]:
    """Every linear term, if there is room, and then the products that most cut the residuals.

    The path is cut where its gains most exceed what the best of so many candidates makes by chance.
    """
    count, width = factors.values.shape
    outputs = z.shape[1]
    room = int(worth / constants.ROWS_PER_TERM)
    linear = factors.linear.tolist() if len(factors.linear) <= room else []
    most = min(room, len(factors.linear) + constants.MOST_TERMS) if outputs else 0
    search = _Search(factors.values, z, most)
    terms = list[tuple[int, int]]()
    for factor in linear if outputs else ():
        if search.norms[0, factor] > 1e-8 * count:
            terms.append((0, factor))
            search.add(0, factor)
    kept = len(terms)
    lead = 0.0
    floor = constants.EXACT * count
    while len(terms) < most and (before := search.squares + floor).max() > 2 * floor:
        terms.append(search.best(before))
        if not search.add(*terms[-1]):
            break
        gain = (worth - len(terms)) * np.log(before / (search.squares + floor)).sum()
        choices = np.log(len(terms) * width)
        chance = 2 * choices + (outputs - 1) + 2 * np.sqrt((outputs - 1) * choices)
        lead += gain - chance
        if lead > 0:
            kept = len(terms)
            lead = 0.0
        elif lead < -chance:
            break
    return terms[:kept]


class _Search:
    """Each product of a term and a factor, as it stands once the terms are projected out."""

    def __init__(self, factors: Array, z: Array, most: int) -> None:
        self._factors = factors
        self._factor_squares = factors**2
        self._residuals = z.copy()
        self._terms, self._orthonormal = np.zeros((2, most + 1, len(z)))
        self.norms, self._sizes = np.zeros((2, most + 1, factors.shape[1]))
        self._dots = np.zeros((z.shape[1], most + 1, factors.shape[1]))  # with the residuals
        self._count = 0
        self._append(np.ones(len(z)))

    @property
    def squares(self) -> Array:
        return np.vecdot(self._residuals.T, self._residuals.T)

    def best(self, squares: Array) -> tuple[int, int]:
        norms = self.norms[: self._count]
        dots = self._dots[:, : self._count]
        fresh = norms > 1e-8 * self._sizes[: self._count]
        gains = np.tensordot(1 / squares, dots**2, 1) / np.where(fresh, norms, np.inf)
        return divmod(int(gains.argmax()), norms.shape[1])

    def add(self, parent: int, factor: int) -> bool:
        """False if the product is nothing new."""
        return self._append(self._terms[parent] * self._factors[:, factor])

    def _append(self, term: Array) -> bool:
        new = self._count
        earlier = self._orthonormal[: self._count]
        rest = term - (earlier @ term) @ earlier
        if rest @ rest <= 1e-10 * (term @ term):
            return False
        rest -= (earlier @ rest) @ earlier  # Once more, for what rounding has left.
        unit = rest / np.linalg.norm(rest)
        weights = unit @ self._residuals
        along = (self._terms[:new] * unit) @ self._factors
        self._residuals -= np.outer(unit, weights)
        self.norms[:new] -= along**2
        self._dots[:, :new] -= weights[:, None, None] * along
        self._terms[new] = term
        self._orthonormal[new] = unit
        self._count = new + 1
        shadows = (self._orthonormal[: new + 1] * term) @ self._factors
        self._sizes[new] = term**2 @ self._factor_squares
        self.norms[new] = self._sizes[new] - (shadows**2).sum(axis=0)
        self._dots[:, new] = (self._residuals.T * term) @ self._factors
        return True
