"""Stand-ins with hundreds of parameters, and their exact posteriors by Hamiltonian Monte Carlo.

Nothing here uses Emulant. The data are synthetic.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from exact import CACHE
from scipy import linalg, optimize
from scipy.spatial.distance import cdist


@dataclass(frozen=True)
class Field:
    """A standard normal field with this correlation, seen through a model with normal errors."""

    name: str
    correlation: np.ndarray
    model: Callable  # from the field to the outputs, and a function that pulls their slopes back
    data: np.ndarray
    sd: np.ndarray

    def simulate(self, params):
        return {"y": self.model(params["field"])[0]}

    @property
    def parameters(self):
        prior = {"family": "normal", "mean": 0, "sd": 1, "correlation": self.correlation}
        return {"field": {"size": len(self.correlation), "prior": prior}}

    @property
    def targets(self):
        return {"y": {"value": self.data, "sd": self.sd}}

    @property
    def root(self):
        return np.linalg.cholesky(self.correlation)


def observed(name, correlation, model, share, rng):
    exact = model(np.linalg.cholesky(correlation) @ rng.normal(size=len(correlation)))[0]
    return Field(name, correlation, model, rng.normal(exact, share * exact), share * exact)


def aquifer(smooth, seed, side=20):
    """Steady flow under even recharge, with a log conductivity in each cell, and 49 wells.

    The correlation falls to 1 / e in six cells: as a Gaussian if `smooth`, else exponentially.
    """
    cells = np.indices((side, side)).reshape(2, -1).T
    apart = cdist(cells, cells) / 6
    correlation = np.exp(-(apart**2 if smooth else apart))
    correlation = (1 - 1e-6) * correlation + 1e-6 * np.eye(side**2)
    wells = np.arange(side**2).reshape(side, side)[1::3, 1::3].ravel()

    def model(field):
        resistance = np.pad(np.exp(-np.reshape(field, (side, side))), 1)
        down = 2 / (resistance[1:, 1:-1] + resistance[:-1, 1:-1])
        across = 2 / (resistance[1:-1, 1:] + resistance[1:-1, :-1])
        bands = np.zeros((side + 1, side, side))
        bands[0] = down[1:] + down[:-1] + across[:, 1:] + across[:, :-1]
        bands[1, :, :-1] = -across[:, 1:-1]
        bands[side, :-1] = -down[1:-1]
        factor = linalg.cholesky_banded(bands.reshape(side + 1, -1), lower=True), True
        heads = linalg.cho_solve_banded(factor, np.ones(side**2))

        def pull_back(slopes):
            adjoint = linalg.cho_solve_banded(factor, np.bincount(wells, slopes, side**2))
            h, a = (np.pad(each.reshape(side, side), 1) for each in (heads, adjoint))
            rows = (np.diff(h, axis=0) * np.diff(a, axis=0))[:, 1:-1] * down**2
            columns = (np.diff(h, axis=1) * np.diff(a, axis=1))[1:-1] * across**2
            faces = rows[1:] + rows[:-1] + columns[:, 1:] + columns[:, :-1]
            return -(faces * resistance[1:-1, 1:-1]).ravel() / 2

        return heads[wells], pull_back

    name = f"{'smooth' if smooth else 'rough'} aquifer {seed}"
    return observed(name, correlation, model, 0.02, np.random.default_rng([5, seed]))


def daily_growth(days, seed):
    """Cases grow at a rate for each day, and are seen as 25 totals with errors of a tenth."""
    correlation = np.exp(-np.abs(np.subtract.outer(np.arange(days), np.arange(days))) * 12 / days)

    def model(field):
        cases = np.exp(np.cumsum(field) * 5 / days)

        def pull_back(slopes):
            return np.cumsum((np.repeat(slopes, days // 25) * cases)[::-1])[::-1] * 5 / days

        return cases.reshape(25, -1).sum(axis=1), pull_back

    rng = np.random.default_rng([6, seed])
    return observed(f"growth on {days} days {seed}", correlation, model, 0.1, rng)


def exact_field(case):
    """(draws, chains, cells)."""
    path = CACHE / f"{case.name}.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        np.save(path, _hamiltonian(case, np.random.default_rng(0)))
    return np.load(path)


def _hamiltonian(case, rng, chains=4, draws=1500):
    """In the prior's scores, whitened by the Gauss–Newton Hessian at the mode."""
    root, size = case.root, len(case.correlation)

    def energy(scores):
        outputs, pull_back = case.model(root @ scores)
        z = (outputs - case.data) / case.sd
        return (z @ z + scores @ scores) / 2, pull_back(z / case.sd) @ root + scores

    mode = optimize.minimize(energy, np.zeros(size), jac=True, method="L-BFGS-B").x
    slopes = np.array([*map(case.model(root @ mode)[1], np.diag(1 / case.sd))]) @ root
    shape = np.linalg.cholesky(np.linalg.inv(slopes.T @ slopes + np.eye(size)))
    kept = np.empty((draws, chains, size))
    for chain in range(chains):
        here, (level, slope), step = mode, energy(mode), 0.05
        for turn in range(-draws // 5, draws):
            start = rng.normal(size=size)
            there, speed, force, own = here, start, slope, step * rng.uniform(0.5, 1.5)
            for _ in range(20):
                speed = speed - own / 2 * force @ shape
                there = (there + own * shape @ speed).clip(-8, 8)
                new, force = energy(there)
                speed = speed - own / 2 * force @ shape
            taken = new - level + (speed @ speed - start @ start) / 2 < rng.exponential()
            if taken:
                here, level, slope = there, new, force
            if turn < 0:
                step *= np.exp(0.1 * (taken - 0.7))
            else:
                kept[turn, chain] = root @ here
    return kept


def departure(case, fields):
    """The shift, and the least and the greatest sd ratio, over the cells."""
    exact = exact_field(case).reshape(-1, fields.shape[1])
    shifts = np.abs(fields.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    ratios = fields.std(axis=0) / exact.std(axis=0)
    return float(shifts.max()), float(ratios.min()), float(ratios.max())
