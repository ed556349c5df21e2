"""The emulator of a projection's outputs, fitted without each fold of the simulated draws."""

import functools
import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from emulant.arrays import Array, parallel_map
from emulant.decisions import constants
from emulant.decisions.draws import batches_of
from emulant.decisions.expansion import Basis, Factors, basis_of, fit_expansion
from emulant.decisions.sample import Sample
from emulant.emulators.from_tables import fit_tables
from emulant.emulators.options import Options
from emulant.errors import InputWarning

Predictor = Callable[[Factors], Array]


@dataclass(frozen=True)
class Points:
    """Where outputs are known, and where they are only emulated. Indexes number the draws."""

    simulated: pd.DataFrame
    free: pd.DataFrame
    batches: int

    @functools.cached_property
    def _bases(self) -> dict[str, Basis]:
        return {name: basis_of(column) for name, column in self.free.items()}

    def factors(self, table: pd.DataFrame) -> Factors:
        return Factors.of([basis(table[name]) for name, basis in self._bases.items()])

    def first_free(self, most: int | None) -> pd.DataFrame:
        """Up to so many; but the simulated draws, if those are more."""
        free = self.free[:most]
        return free if len(free) >= len(self.simulated) else self.simulated

    def batch(self, table: pd.DataFrame) -> Array:
        return batches_of(table.index.max() + 1, self.batches)[table.index]


@dataclass(frozen=True)
class Surrogate:
    """Of the first scenario and the differences from it, in which shared noise cancels.

    Those are its columns. One that does not explain over `least` is taken at its mean.
    """

    points: Points
    values: Array  # (draws, scenarios, outputs)
    groups: Sequence[tuple[Array, Sequence[Predictor]]]  # columns, with a predictor for each fold
    least: float

    @functools.cached_property
    def columns(self) -> Array:
        first = self.values[:, :1]
        contrasts = np.concatenate([first, self.values[:, 1:] - np.nan_to_num(first)], axis=1)
        return contrasts.reshape(len(first), -1)

    @functools.cached_property
    def varying(self) -> Array:
        return np.isfinite(self.columns).all(axis=0) & (np.ptp(self.columns, axis=0) > 0)

    @functools.cached_property
    def errors(self) -> Array:
        """By column, at draws that were held out."""
        return self.columns - self._guess(self.points.simulated)

    @functools.cached_property
    def explained(self) -> Array:
        """(scenarios, outputs): the share of held-out variance; NaN where there is none."""
        variances = np.where(self.varying, self.columns.var(axis=0), np.nan)
        shares = 1 - (self.errors**2).mean(axis=0) / variances
        return np.maximum(shares, 0).reshape(self.values.shape[1:])

    @property
    def used(self) -> Array:
        return self.explained > self.least

    def predict(self, table: pd.DataFrame) -> Array:
        """Each draw by the predictors that saw none of its batch."""
        seen = np.isfinite(self.columns)
        mean = np.where(seen, self.columns, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        guesses = np.where(self.used.ravel(), self._guess(table), mean)
        guesses = guesses.reshape(len(table), *self.values.shape[1:])
        guesses[:, 1:] += guesses[:, :1]
        return guesses

    def sample(self, most: int | None = None) -> Sample:
        """With up to so many free draws."""
        simulated = self.points.simulated
        free = self.points.first_free(most)
        predicted = self.predict(simulated)
        batch = self.points.batch
        residuals = self.values - predicted
        return Sample(self.predict(free), batch(free), predicted, residuals, batch(simulated))

    def _guess(self, table: pd.DataFrame) -> Array:
        guesses = np.zeros((len(table), self.columns.shape[1]))
        folds = self.points.batch(table) % constants.FOLDS
        for fold in np.unique(folds) if self.groups else ():
            rows = np.flatnonzero(folds == fold)
            factors = self.points.factors(table.iloc[rows])
            for columns, predictors in self.groups:
                guesses[np.ix_(rows, columns)] = predictors[fold % len(predictors)](factors)
        return guesses


def fit_surrogate(points: Points, values: Array, apart: bool, least: float) -> Surrogate:
    """By expansions, whose terms are chosen for each column if `apart`."""
    bare = Surrogate(points, values, (), least)
    factors = points.factors(points.simulated)
    folds = constants.FOLDS if len(values) < constants.MANY_DRAWS else constants.FEW_FOLDS
    fold = points.batch(points.simulated) % folds
    varying = np.flatnonzero(bare.varying)
    if len(values) < constants.LEAST_SIMULATED or len(set(fold)) < 2 or len(varying) == 0:
        return bare

    def without(k: int, columns: Array) -> Predictor:
        y = bare.columns[np.ix_(fold != k, columns)]
        return fit_expansion(factors[fold != k], y, choosing=constants.CHOOSING_ROWS)

    def fit(columns: Array) -> tuple[Array, list[Predictor]]:
        return columns, [without(k, columns) for k in range(folds)]

    sets = list(varying[:, None]) if apart else [varying]
    return replace(bare, groups=parallel_map(fit, sets, "Emulating the outputs"))


def with_processes(surrogate: Surrogate, seed: int) -> Surrogate:
    """Gaussian processes take over any difference that they predict far better, as at a threshold.

    They are a hundred times slower, so are tried on one fold first, and only where there is need.
    """
    points = surrogate.points
    count = len(surrogate.values)
    if (
        count < constants.DRAWS_PER_INPUT * (points.free.shape[1] + 8)
        or len(points.free) < 2 * count
    ):
        return surrogate
    fold = points.batch(points.simulated) % constants.FEW_FOLDS
    factors = points.factors(points.simulated)
    shares = np.nan_to_num(surrogate.explained, nan=1).ravel()
    shares[: surrogate.values.shape[2]] = 1  # The first scenario's own values sway no choice.
    worst = np.argsort(shares)[: constants.MOST_PROCESSES]

    def without(k: int, column: int) -> Predictor:
        rows = np.flatnonzero(fold != k)[: constants.MANY_DRAWS]
        emulator = fit_tables(
            factors[rows].inputs, surrogate.columns[rows, column], Options(seed=seed)
        )
        return lambda at: emulator.predict(at.inputs).mean

    def fit(column: int) -> list[tuple[Array, list[Predictor]]]:
        first = without(0, column)
        errors = surrogate.columns[fold == 0, column] - first(factors[fold == 0])[:, 0]
        if not 2 * errors @ errors < np.sum(surrogate.errors[fold == 0, column] ** 2):
            return []
        rest = [without(k, column) for k in range(1, constants.FEW_FOLDS)]
        return [(np.array([column]), [first, *rest])]

    with warnings.catch_warnings(action="ignore", category=InputWarning):  # of inputs that are flat
        found = parallel_map(fit, worst[shares[worst] < constants.ROUGH], "Emulating the outputs")
    return replace(surrogate, groups=[*surrogate.groups, *itertools.chain(*found)])
