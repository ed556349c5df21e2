"""Each device of the waves, removed in turn, on problems that none was tuned on.

Each is vectorised, so its true matches are found by brute force. Its targets are synthetic.
"""

import functools
import sys
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import seeds, table
from sobol_intervals import friedman, g_function, piston

import emulant
from emulant.calibration import constants as common_constants
from emulant.calibration.history_matching import constants, proposals
from emulant.examples import functions


def predators(x):
    """Prey on five days, by Euler's method on the logs."""
    growth, eating, death = 0.6 + 0.8 * x[:, 0], 0.4 + 0.8 * x[:, 1], 0.5 + x[:, 2]
    prey, hunters, seen = 0.2 + x[:, 3], np.zeros(len(x)), []
    for step in range(1, 101):
        prey = prey + 0.1 * (growth - eating * np.exp(hunters))
        hunters = hunters + 0.1 * (0.6 * np.exp(prey) - death)
        seen += [np.exp(prey)] * (step % 20 == 0)
    return np.transpose(seen)


def threshold(x):
    """An endemic level that is nothing over most of the box, and the deaths that it brings."""
    number = 8 * x[:, 0] * (1 - 0.9 * x[:, 1]) / (1 + 3 * x[:, 2])
    level = np.maximum(1 - 1 / np.maximum(number, 1e-9), 0)
    return np.column_stack([level, level * (0.2 + x[:, 3]) * (1 + x[:, 2])])


def tail(x):
    """Its targets are above 97% and 99.8% of the box."""
    return np.column_stack([piston(x), friedman(x[:, 2:])])


def pieces(x):
    return np.column_stack([functions.ishigami(x) + 12, 1 + x[:, 0] + x[:, 1] * x[:, 2]])


def kinks(x):
    return np.column_stack([g_function(x), 1 + np.maximum(x[:, 0], x[:, 2] * x[:, 3]) + x[:, 4]])


def jump(x):
    """A policy that switches on above a threshold, and the cost that follows."""
    load = x[:, 0] + x[:, 1] * x[:, 2]
    return np.column_stack(
        [1 + load + 0.6 * (load + 0.5 * x[:, 3] > 1), 1 + x[:, 1] + x[:, 3] ** 2]
    )


def hill(x):
    """The match is on a hill that covers 3% of the box."""
    peak = np.exp(-((x - [0.7, 0.25, 0.6]) ** 2).sum(axis=1) / 0.02)
    return (1 + 0.3 * x[:, 0] + 0.2 * x[:, 1] + 2 * peak)[:, None]


def growth(x):
    """Two logistic strains on four days. The counts span five decades."""
    days, first = np.array([4, 8, 14, 22]), 10 ** (-4 + 2 * x[:, :2, None])
    rates, room = 0.1 + 0.7 * x[:, 2:4, None], 0.3 + x[:, 4:6, None]
    counts = room / (1 + (room / first - 1) * np.exp(-rates * days))
    return (0.2 + x[:, 6:7]) * counts[:, 0] + (0.1 + 0.3 * x[:, 7:8]) * counts[:, 1]


@dataclass(frozen=True)
class Problem:
    function: object
    truth: tuple
    sd: float  # as a share of each target
    points: int  # in each wave
    waves: int = 3

    @functools.cached_property
    def values(self):
        return self.function(np.array([self.truth]))[0]

    def match(self, x):
        return (np.abs(self.function(x) / self.values - 1) <= 3 * self.sd).all(axis=1)

    @functools.cached_property
    def matches(self):
        x = np.random.default_rng(0).random((1_000_000, len(self.truth)))
        return x[self.match(x)][:2000]

    def trial(self, seed, asking):
        box, names = functions.unit_box(len(self.truth)), [f"y{j}" for j in range(len(self.values))]
        found = emulant.calibrate(
            lambda p: dict(zip(names, self.function(np.array([[*p.values()]]))[0], strict=True)),
            box,
            {n: {"value": v, "sd": self.sd * v} for n, v in zip(names, self.values, strict=True)},
            waves=self.waves,
            points=self.points,
            confirm=0,
            seed=seed,
        )
        kept = found.plausible(pd.DataFrame(self.matches, columns=list(box))).mean()
        share = self.match(found.sample(500).to_numpy()).mean() if found.volume else 0.0
        said = found.summary.get("wrongly_cut") if asking else None  # That takes as long again.
        return {"lost": 1 - kept, "yield": share, "said": said or 0}


PROBLEMS = {
    "predators": Problem(predators, (0.6, 0.3, 0.45, 0.7), 0.06, 30),
    "threshold": Problem(threshold, (0.5, 0.45, 0.25, 0.6), 0.05, 20),
    "tail": Problem(tail, (0.9, 0.08, 0.85, 0.6, 0.1, 0.9, 0.9), 0.02, 30),
    "pieces": Problem(pieces, (0.7, 0.3, 0.6), 0.02, 30),
    "kinks": Problem(kinks, (0.15, 0.7, 0.4, 0.8, 0.3), 0.03, 30),
    "jump": Problem(jump, (0.5, 0.5, 0.6, 0.45), 0.02, 30),
    "hill": Problem(hill, (0.75, 0.3, 0.6), 0.04, 30, 4),
    "growth": Problem(growth, (0.5, 0.3, 0.4, 0.7, 0.5, 0.5, 0.6, 0.4), 0.05, 70, 5),
}


def at_random(candidates, count, taken):
    return np.random.default_rng(len(taken)).permutation(len(candidates))[:count]


WITHOUT = {
    "nothing": None,
    "the power of 1.5": (common_constants, "MARGIN_EXPONENT", 2.0),
    "looser earlier cuts": (constants, "GUARD_FACTOR", 1.0),
    "runs in the core": (constants, "HALF_TO_CORE", 1e9),
    "spreading a batch": (proposals, "spread_out", at_random),
    "leaving out wild runs": (constants, "WILD", 1e100),
    "favouring the better runs": (constants, "FAR_WEIGHT", 1.0),
}


@functools.cache
def trials(removed):
    with patch.object(*WITHOUT[removed]) if WITHOUT[removed] else nullcontext():
        rows = [
            {"problem": name, **problem.trial(seed, removed == "nothing")}
            for name, problem in PROBLEMS.items()
            for seed in seeds(6)
        ]
    return pd.DataFrame(rows)


def without(removed):
    found = trials(removed)
    by_problem = found.groupby("problem", sort=False)["lost"].mean()
    return {
        "removed": removed,
        **{f"lost: {name}": f"{lost:.1%}" for name, lost in by_problem.items()},
        "mean": f"{found['lost'].mean():.1%}",
        "worst": f"{found['lost'].max():.1%}",
        "yield": found["yield"].mean(),
    }


def said_and_lost():
    for name, own in trials("nothing").groupby("problem", sort=False):
        yield {
            "problem": name,
            "said to be lost": f"{own['said'].mean():.1%}",
            "truly lost": f"{own['lost'].mean():.1%}",
            "most lost beyond what was said": f"{(own.lost - own.said).max():.1%}",
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(map(without, sys.argv[1:] or WITHOUT))
    table(said_and_lost())
