"""Many inputs with a known answer: copies of one model, whose matches are found by brute force.

Nothing here uses Emulant. The models are stand-ins, and their targets are synthetic.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
from scipy import stats

# fmt: off
EPIDEMIC_RANGES = np.array([
    [0.28, 0.44],  # contact rate
    [0.3, 0.8],  # its share that is left after day 40
    [0.1, 0.6],  # mixing between the young and the old
    [0.5, 1.2],  # susceptibility of the old
    [0.2, 0.5],  # rate of becoming infectious
    [0.1, 0.2],  # rate of recovery
    [0.001, 0.01],  # rate of waning
    [0.02, 0.1],  # share of the old who are admitted
    [0.05, 0.2],  # rate of leaving hospital
    [0.05, 0.3],  # share of those who die
    [0.001, 0.005],  # share infected on day 0
    [0.2, 0.8],  # share of infections that are reported
])
# fmt: on


@numba.njit(cache=True)
def epidemic(units):
    """Two age groups over 100 days: cases and beds on five days, deaths on three, two surveys."""
    out = np.empty((len(units), 15))
    low, width = EPIDEMIC_RANGES[:, 0], EPIDEMIC_RANGES[:, 1] - EPIDEMIC_RANGES[:, 0]
    for row in range(len(units)):
        rate, left, mix, old, onset, recovery, waning, admit, leave, die, first, seen = (
            low + width * units[row]
        )
        e1 = e2 = i1 = i2 = first / 2
        r1 = r2 = beds = deaths = 0.0
        for day in range(1, 101):
            contact = rate * (left if day > 40 else 1.0)
            new1 = contact * ((1 - mix) * i1 + mix * i2) * (1 - e1 - i1 - r1)
            new2 = contact * old * (mix * i1 + (1 - mix) * i2) * (1 - e2 - i2 - r2)
            deaths, beds = deaths + die * leave * beds, beds + admit * onset * e2 - leave * beds
            r1, r2 = r1 + recovery * i1 - waning * r1, r2 + recovery * i2 - waning * r2
            i1, i2 = i1 + onset * e1 - recovery * i1, i2 + onset * e2 - recovery * i2
            e1, e2 = e1 + new1 - onset * e1, e2 + new2 - onset * e2
            if day % 20 == 0:
                out[row, day // 20 - 1], out[row, day // 20 + 4] = seen * onset * (e1 + e2), beds
                out[row, 9 + max(day // 20 - 2, 1)] = deaths
        out[row, 13], out[row, 14] = r1, r2
    return out


def algebraic(units):
    """Each output has four of the inputs, in a product, a saturation and a wave."""
    picks = np.random.default_rng(5).permuted(np.tile(np.arange(12), (15, 1)), axis=1)
    a, b, c, d = (units[:, column] for column in picks.T[:4])
    return 1 + np.exp(a) * (0.3 + b) / (0.6 + c) + 0.5 * np.sin(3 * d + 2 * a * c)


@dataclass(frozen=True)
class Model:
    function: Callable
    sd: float  # of each target, as a share of its value
    truth = np.array([0.6, 0.4, 0.35, 0.55, 0.45, 0.3, 0.5, 0.65, 0.4, 0.55, 0.35, 0.6])

    @functools.cached_property
    def values(self):
        return self.function(self.truth[None])[0]

    def misses(self, units):
        return np.abs(self.function(units) / self.values - 1).max(axis=1) / self.sd

    @functools.cached_property
    def matches(self):
        """Uniform matches, by long walks within a level that falls by steps; and their volume."""
        rng, level = np.random.default_rng(0), np.inf
        points = rng.random((10_000, 12))
        while level > 3:
            misses = self.misses(points)
            level = max(np.quantile(misses, 0.25), 3)
            points = rng.choice(points[misses <= level], len(points))
            for _ in range(600 if level == 3 else 150):
                moved = points + 0.15 * (rng.permutation(points) - rng.permutation(points))
                at = np.flatnonzero(((moved >= 0) & (moved <= 1)).all(axis=1))
                at = at[self.misses(moved[at]) <= level]
                points[at] = moved[at]
        return points, self._volume(points, rng)

    def _volume(self, matches, rng, count=200_000):
        """By importance sampling, to about 0.3%: eight copies multiply its error by eight."""
        law = stats.multivariate_t(matches.mean(axis=0), 1.2 * np.cov(matches.T), df=20, seed=rng)

        def batch():
            units = law.rvs(count)
            units = units[((units >= 0) & (units <= 1)).all(axis=1)]
            return np.sum(1 / law.pdf(units[self.misses(units) <= 3])) / count

        return np.mean([batch() for _ in range(60)])


MODELS = {"epidemic": Model(epidemic, 0.05), "algebraic": Model(algebraic, 0.035)}
BENT, BENDING = [0, 5, 7], [2, 4, 11]


@dataclass(frozen=True)
class Copies:
    """With `coupled`, three inputs of each copy are raised to powers that the next copy sets."""

    model: Model
    count: int
    coupled: bool = False

    @functools.cached_property
    def names(self):
        """In the copies' order, which their numbers and the order of `parameters` both hide."""
        return [f"x{i:02}" for i in np.random.default_rng(1).permutation(12 * self.count)]

    @property
    def parameters(self):
        return {name: [0, 1] for name in sorted(self.names)}

    @functools.cached_property
    def outputs(self):
        return [f"y{i:03}" for i in np.random.default_rng(2).permutation(15 * self.count)]

    @property
    def targets(self):
        values = sorted(zip(self.outputs, np.tile(self.model.values, self.count), strict=True))
        return {name: {"value": value, "sd": self.model.sd * value} for name, value in values}

    def simulate(self, params):
        values = self.model.function(self._own(np.array([params[name] for name in self.names])))
        return dict(zip(self.outputs, values.ravel().tolist(), strict=True))

    def truly_matches(self, table):
        misses = self.model.misses(self._own(table[self.names].to_numpy()))
        return misses.reshape(len(table), -1).max(axis=1) <= 3

    def truth(self, count):
        """Uniform matches, as columns by name, and their volume."""
        (found, volume), rng = self.model.matches, np.random.default_rng(3)
        units = found[rng.integers(len(found), size=(20 * count, self.count))]
        powers = 1 / self._powers(units)
        jacobians = (powers * units[:, :, BENT] ** (powers - 1)).prod(axis=(1, 2))
        units[:, :, BENT] **= powers
        units = rng.choice(units, count, p=jacobians / jacobians.sum()).reshape(count, -1)
        return dict(zip(self.names, units.T, strict=True)), volume**self.count * jacobians.mean()

    def _powers(self, units):
        return np.exp(0.6 * self.coupled * (np.roll(units, -1, axis=1)[:, :, BENDING] - 0.5))

    def _own(self, rows):
        units = rows.reshape(-1, self.count, 12).copy()
        units[:, :, BENT] **= self._powers(units)
        return units.reshape(-1, 12)
