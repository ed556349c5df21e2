"""A descent in a trust region, by a local model of the simulator's outputs.

The model needs no derivatives, and every run teaches it. The loss is composed from its outputs, so
a sum of squares gets Gauss–Newton steps. Lengths are shares of the parameters' ranges.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from emulant.arrays import Array, Rng
from emulant.search.local import LocalModel, fit_local

REAL_GAIN = 1e-3  # A smaller relative gain does not count as a success.
_FIRST_RADIUS, _MAX_RADIUS, _SHRINKAGE = 0.2, 0.8, 0.6
_DOUBTFUL = 0.05  # After a miss, a model that leaves this share of some variance is mended first.


@dataclass(frozen=True)
class Objective:
    """From rows of points and of their outputs, to rows of terms."""

    terms: Callable[[Array, Array], Array]
    squared: bool = True  # whether the loss is the sum of their squares, or their plain sum

    def __call__(self, points: Array, outputs: Array) -> Array:
        terms = self.finite_terms(points, outputs)
        return (terms**2 if self.squared else terms).sum(axis=1)

    def finite_terms(self, points: Array, outputs: Array) -> Array:
        return np.nan_to_num(self.terms(points, outputs)).clip(-1e100, 1e100)


@dataclass
class Descent:
    best: int  # a row of the runs
    radius: float = _FIRST_RADIUS
    values: list[float] = field(default_factory=list)  # the least loss, after each of its runs
    misses: int = 0  # steps in a row

    def advance(self, x: Array, losses: Array, rows: Sequence[int]) -> None:
        """Take in the runs of one step. The first is the step itself, and any others are probes."""
        before = losses[self.best]
        row = min(rows, key=losses.__getitem__)
        length = float(np.abs(x[rows[0]] - x[self.best]).max())
        if losses[rows[0]] < before:
            gained = losses[row] < before - REAL_GAIN * abs(before)
            self.misses = 0 if gained else self.misses + 1
            self.radius = min(max(self.radius / 2, 2 * length), _MAX_RADIUS)
        else:
            self.misses += 1
            self.radius = max(min(length, self.radius) * _SHRINKAGE, self.radius / 4)
        self.absorb(losses, rows)

    def absorb(self, losses: Array, rows: Sequence[int]) -> None:
        """Take in runs that say nothing of how far the model can be trusted."""
        self.best = min([self.best, *rows], key=losses.__getitem__)
        self.values += [losses[self.best]] * len(rows)

    def gain(self, runs: int) -> float:
        """The fall in the loss over so many of the latest runs; infinite if there are fewer."""
        return self.values[-1 - runs] - self.values[-1] if len(self.values) > runs else np.inf


def propose(
    x: Array,
    y: Array,
    descent: Descent,
    objective: Objective,
    box: Array,
    rng: Rng,
    reach: float = np.inf,
) -> tuple[Array, Array, bool]:
    """Steps, the longest first; probes, first where the model knows least; and whether to probe.

    `y` lacks values where a run has failed. No probe goes further than `reach`.
    """
    sound = np.isfinite(y.sum(axis=1))
    centre = x[descent.best]
    here = centre[None], y[[descent.best]]
    sizes = _sizes(objective, *here, y[sound])
    model = fit_local(x[sound], y[sound], int(sound[: descent.best].sum()), sizes)
    bounds = np.clip(centre + np.array([[-1], [1]]) * descent.radius, *box)
    step = _minimum(model, objective, bounds)
    loss = objective(*here)[0]
    gain = loss - objective(step[None], model(step[None]))[0]
    turns = rng.standard_normal((40 + 4 * len(centre), len(centre)))
    turns /= np.abs(turns).max(axis=1, keepdims=True)
    probes = np.clip(centre + min(descent.radius, reach) * turns, *box)
    probes = probes[np.argsort(-model.doubt(probes))]
    doubtful = model.doubt(probes[:1])[0] > _DOUBTFUL and descent.misses % 2 == 1
    return np.array([step, (step + centre) / 2]), probes, doubtful or gain <= 1e-9 * abs(loss)


def _sizes(objective: Objective, point: Array, outputs: Array, others: Array) -> Array:
    """The change in each output that matters. Terms beyond one for each output are ignored."""
    if not objective.squared:
        return np.ptp(others, axis=0) + 1e-100
    nudge = 1e-6 * np.abs(others).max(axis=0) + 1e-100
    change = objective.terms(point, outputs + nudge) - objective.terms(point, outputs)
    return 1 / (np.abs(change[0, : len(nudge)]) / nudge + 1e-100)


def _minimum(model: LocalModel, objective: Objective, bounds: Array) -> Array:
    size = len(model.centre)
    low = bounds[0]
    width = np.maximum(bounds[1] - low, 1e-12)

    def terms(shares: Array) -> Array:
        points = low + width * np.atleast_2d(shares)
        return objective.finite_terms(points, model(points))

    def slopes(shares: Array) -> Array:
        rows = terms(shares + 1e-4 * np.eye(size + 1, size))
        return (rows[:-1] - rows[-1]).T / 1e-4

    start = ((model.centre - low) / width).clip(0, 1)
    with np.errstate(all="ignore"):
        if objective.squared:
            found = optimize.least_squares(
                lambda shares: terms(shares)[0], start, slopes, (0, 1), max_nfev=12, ftol=1e-4
            )
        else:
            found = optimize.minimize(
                lambda shares: terms(shares).sum(),
                start,
                jac=lambda shares: slopes(shares).sum(axis=0),
                bounds=optimize.Bounds(0, 1),
                options={"maxfun": 100},
            )
    return low + width * found.x
