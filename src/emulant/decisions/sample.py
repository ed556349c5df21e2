"""Expectations over what is uncertain, with an emulator as control variate, and their errors.

The emulator is averaged over many free draws, and corrected by its residuals at the simulated ones.
Those were held out of its fit, so a poor emulator costs precision and adds no bias (Angelopoulos
et al. 2023). Draws fall in independent batches, whose scatter gives the standard error.

A posterior is itself in error, since it rests on an emulator. To first order, each such error
reweights the draws, and moves a mean by its covariance with the weights. That counts too.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.decisions import constants

Function = Callable[[Array], Array]  # of each row of values


class Estimate(NamedTuple):
    value: Array
    se: Array


@dataclass(frozen=True)
class Sample:
    """Values have a row for each draw."""

    free: Array  # emulated
    free_batch: Array
    predicted: Array  # at the simulated draws, by an emulator that had not seen them
    residuals: Array
    batch: Array
    repeats: Array | None = None  # (some first draws, replicates, ...): the residuals of each run
    dependence: tuple[float, float] = (1, 1)  # factors on the variances of the two means
    # (free draws, errors) and (simulated draws, errors): the change in each draw's weight, under
    # each of the posterior's independent errors.
    tilts: tuple[Array, Array] | None = None

    @property
    def simulated(self) -> Array:
        return self.predicted + self.residuals

    def map(self, linear: Function) -> "Sample":
        """For a function that is linear, and that indexes from the last axis."""
        free, predicted, residuals = map(linear, (self.free, self.predicted, self.residuals))
        repeats = None if self.repeats is None else linear(self.repeats)
        return replace(self, free=free, predicted=predicted, residuals=residuals, repeats=repeats)

    def mean(self) -> Estimate:
        return self.combine(self.free, self.residuals)

    def expectation(self, function: Function) -> Estimate:
        """Of a function of the simulator's mean, where `repeats` tell its noise from misfit.

        The correction's odd part is the emulator's first-order error, and is taken whole. Its even
        part is what the residuals add by their spread, and counts only for the share that is real.
        """
        on_free, centre = function(self.free), function(self.predicted)

        def estimate(share: float) -> Estimate:
            scale = np.sqrt(np.clip(share, constants.LEAST_SIGNAL, 1))
            up, down = (function(self.predicted + k * self.residuals) for k in (scale, -scale))
            odd = (up - down) / (2 * scale)
            even = (up + down) / 2 - centre
            return self.combine(on_free, odd + even * np.clip(share, 0, 1) / scale**2)

        share, doubt = self.signal
        value, se = estimate(share)
        if doubt:
            se = np.hypot(se, (estimate(share + doubt).value - estimate(share - doubt).value) / 2)
        return Estimate(value, np.hypot(se, self._unseen(function, on_free, centre)))

    def _unseen(self, function: Function, on_free: Array, centre: Array) -> Array:
        """An error for where no residual changed the function, though at other draws one might."""
        some = self.free[:2048]
        moved = function(some + self.residuals[np.arange(len(some))[::-1] % len(self.batch)])
        untouched = (function(self.simulated) == centre).all(axis=0)
        changes = moved - on_free[: len(some)]
        return untouched * np.sqrt((changes**2).mean(axis=0) / len(self.batch))

    @functools.cached_property
    def signal(self) -> tuple[float, float]:
        """The share of the residuals' variance that is not the simulator's noise, and its error."""
        if self.repeats is None:
            return 1.0, 0.0
        count, each = self.repeats.shape[:2]
        products = self.repeats.sum(axis=1) ** 2 - (self.repeats**2).sum(axis=1)
        shared = products.reshape(count, -1).sum(axis=1) / (each * (each - 1))
        whole = (self.residuals[:count] ** 2).reshape(count, -1).sum(axis=1)
        shared, whole = shared[np.isfinite(shared)], whole[np.isfinite(shared)]
        if not whole.any():
            return 1.0, 0.0
        share = shared.sum() / whole.sum()
        doubt = np.linalg.norm(shared - share * whole) / whole.sum()
        return float(np.clip(share, 0, 1)), float(doubt)

    def combine(self, on_free: Array, corrections: Array) -> Estimate:
        """The sum of their means. Its error allows for the few batches: ±1.96 of it holds 95%."""
        count = int(self.free_batch.max()) + 1
        sums = _batch_sums(on_free, self.free_batch, count) * self.dependence[0] ** 0.5
        sums += _batch_sums(corrections, self.batch, count) * self.dependence[1] ** 0.5
        student = special.stdtrit(max(count - 1, 1), 0.975) / 1.96
        se = student * np.sqrt((sums**2).sum(axis=0) * count / max(count - 1, 1))
        if self.tilts is not None:
            moves = _covariances(self.tilts[0], on_free) + _covariances(self.tilts[1], corrections)
            se = np.hypot(se, np.linalg.norm(moves, axis=0))
        value = on_free.mean(axis=0) + corrections.mean(axis=0)
        return Estimate(value, se.reshape(value.shape))

    def quantiles(self, levels: Array) -> Estimate:
        """Of single numbers, noise included. Errors are by Woodruff's (1952) inversion."""
        simulated = self.simulated
        places = np.unique(np.r_[self.free, simulated])
        free, actual, predicted = (
            np.searchsorted(np.sort(each), places, "right") / len(each)
            for each in (self.free, simulated, self.predicted)
        )
        shares = np.sort(free + actual - predicted)  # The correction may break their order.

        def inverse(at: Array) -> Array:
            return places[np.searchsorted(shares, at - 1e-9).clip(0, len(places) - 1)]

        value = inverse(levels)
        below = [1.0 * (each[:, None] <= value) for each in (self.free, simulated, self.predicted)]
        reach = 1.96 * self.combine(below[0], below[1] - below[2]).se
        return Estimate(value, (inverse(levels + reach) - inverse(levels - reach)) / 3.92)


def _covariances(tilts: Array, values: Array) -> Array:
    columns = values.reshape(len(values), -1)
    return tilts.T @ (columns - columns.mean(axis=0)) / len(values)


def _batch_sums(values: Array, batch: Array, count: int) -> Array:
    """(batches, columns): each batch's part in the error of the mean."""
    columns = values.reshape(len(values), -1).T
    sums = [np.bincount(batch, each - each.mean(), count) for each in columns]
    return np.transpose(sums) / len(values)
