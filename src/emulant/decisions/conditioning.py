"""Forecasts that continue from the data, by regression adjustment (Beaumont et al. 2002).

Each run's outputs are regressed on its own parameters and its own past, and moved to where they
would be had that past been the data. Parameters are held, since the posterior has used the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from emulant.arrays import Array, Rng
from emulant.decisions import constants
from emulant.decisions.findings import Outcomes
from emulant.emulators.scales import steadying_links
from emulant.errors import InputError
from emulant.problem.times import split_name
from emulant.study.context import Measurement


@dataclass(frozen=True)
class _Design:
    """Covariates, by draw."""

    own: Array  # with its own past
    given: Array  # with the data's

    def __getitem__(self, rows: Array) -> "_Design":
        return _Design(self.own[rows], self.given[rows])

    def solver(self) -> Array:
        ridge = constants.RIDGE * np.eye(self.own.shape[1])
        ridge[0, 0] = 0
        return np.linalg.solve(self.own.T @ self.own + ridge, self.own.T)

    def held_out_errors(self, y: Array) -> Array:
        solver = self.solver()
        leverage = np.vecdot(self.own, solver.T).clip(0, 0.9)
        return (y - self.own @ (solver @ y)) / (1 - leverage)[:, None]

    def moved(self, y: Array) -> tuple[Array, Array]:
        """The fit at the data, and the errors that each draw would have there."""
        solver = self.solver()
        here = np.vecdot(self.own, solver.T).clip(0, 0.9)
        there = np.sum((self.given @ solver) ** 2, axis=1)
        growth = np.sqrt((1 - here) * (1 + there))[:, None]
        return self.given @ (solver @ y), growth * self.held_out_errors(y)


def given_the_data(
    outcomes: Outcomes, table: pd.DataFrame, data: Sequence[Measurement], rng: Rng
) -> Outcomes:
    """Draws whose past is too far from the data to be moved there are left out, as NaN."""
    assert outcomes.past is not None
    rows = np.intersect1d(outcomes.sound, np.flatnonzero(np.isfinite(outcomes.past).all(axis=1)))
    if len(rows) < constants.FEWEST_CONDITIONED:
        raise InputError(
            f"given_data needs {constants.FEWEST_CONDITIONED} draws whose runs give all that was "
            f"observed, and there are {len(rows)}. Raise draws, and keep the observed times."
        )
    inputs = _parameters(table.iloc[rows])
    past = outcomes.past[rows] + [each.sd for each in data] * rng.normal(
        size=(len(rows), len(data))
    )
    design = _design(inputs, past, data)
    values = outcomes.values[rows].reshape(len(rows), -1)
    varied = np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 0)
    series = np.unique([split_name(name)[0] for name in outcomes.names], return_inverse=True)[1]
    series = np.tile(series, outcomes.values.shape[1])[varied]
    links = steadying_links(values[:, varied], np.linalg.qr(design.own)[0], series)
    latent = links.forward(values[:, varied])
    kept = _nearest(design, latent)
    moved = values[kept]
    moved[:, varied] = links.inverse(np.add(*design[kept].moved(latent[kept])))
    moved = np.where(values.min(axis=0) >= 0, np.maximum(moved, 0), moved)
    result = np.full(outcomes.values.shape, np.nan)
    result[rows[kept]] = moved.reshape(len(kept), *result.shape[1:])
    _meet_the_data(result, outcomes, rows[kept], past[kept], data)
    return replace(outcomes, values=result, set_aside=len(rows) - len(kept))


def _parameters(table: pd.DataFrame) -> Array:
    """Standardised, with categories as indicators. Squares are added if draws are many enough."""
    x = pd.get_dummies(table).to_numpy(float)
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return np.hstack([x, x**2 - 1]) if len(x) > constants.DRAWS_FOR_SQUARES * x.shape[1] else x


def _design(inputs: Array, past: Array, data: Sequence[Measurement]) -> _Design:
    """Of each series, the past is its means over the last 1, 2, 4, … values."""
    series = np.unique([each.series for each in data], return_inverse=True)[1]
    constant = np.ones((len(past), 1))
    links = steadying_links(past, np.linalg.qr(np.hstack([constant, inputs]))[0], series)
    both = links.forward(np.vstack([[each.value for each in data], past]))
    recent = []
    for each in np.unique(series):
        own = both[:, series == each]
        lengths = 2 ** np.arange(np.ceil(np.log2(own.shape[1])) + 1).astype(int)
        recent += [own[:, -length:].mean(axis=1) for length in lengths]
    means = np.transpose(recent)
    means = means[:, np.ptp(means[1:], axis=0) > 0]
    means = (means - means[1:].mean(axis=0)) / means[1:].std(axis=0)
    real = np.tile(means[0], (len(past), 1))
    return _Design(np.hstack([constant, inputs, means[1:]]), np.hstack([constant, inputs, real]))


def _nearest(design: _Design, latent: Array) -> Array:
    """The draws that need moving least: as many as a line fits about as well as it does a few."""
    y = latent / (design.held_out_errors(latent).std(axis=0) + 1e-9 * latent.std(axis=0))
    moves = (design.given - design.own) @ (design.solver() @ y)
    order = np.argsort(np.sum(moves**2, axis=1), kind="stable")
    fewest = max(constants.FEWEST_CONDITIONED, 4 * design.own.shape[1])
    counts = [len(y) // part for part in (1, 2, 4, 8) if len(y) >= part * fewest] or [len(y)]
    errors = np.array(
        [
            np.mean(design[order[:n]].held_out_errors(y[order[:n]])[: counts[-1]] ** 2)
            for n in counts
        ]
    )
    return np.sort(order[: counts[int(np.argmax(errors <= 1.1 * errors.min()))]])


def _meet_the_data(
    values: Array, outcomes: Outcomes, rows: Array, past: Array, data: Sequence[Measurement]
) -> None:
    """An output that was itself observed goes to its datum, as far as the datum's error allows."""
    columns = {name: j for j, name in enumerate(outcomes.names)}
    for each, seen in zip(data, past.T, strict=True):
        if len(each.sources) == 1 and (j := columns.get(each.sources[0])) is not None:
            own = values[rows, 0, j]
            before = outcomes.values[rows, 0, j]
            gain = (own.var() + 1e-300) / (own.var() + each.sd**2 + 1e-300)
            alike = (outcomes.values[rows, :, j] == before[:, None]).all(axis=0)
            met = own + gain * (each.value - own - (seen - before))
            values[rows[:, None], alike.nonzero()[0], j] = met[:, None]
