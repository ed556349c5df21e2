"""How often the 95% intervals of Sobol indices hold the truth, on five standard functions."""

import numpy as np
from common import seeds, table
from scipy.stats import qmc

import emulant
from emulant.examples import functions


def g_function(x):
    weights = np.array([0, 0.5, 3, 9, 30])
    return ((np.abs(4 * x - 2) + weights) / (1 + weights)).prod(axis=1)


def friedman(x):
    a, b, c, d, e = x.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def piston(x):
    low = np.array([30, 0.005, 0.002, 1_000, 90_000, 290, 340])
    high = np.array([60, 0.02, 0.01, 5_000, 110_000, 296, 360])
    mass, area, start, spring, pressure, outside, gas = (low + x * (high - low)).T
    force, work = pressure * area + 19.62 * mass - spring * start / area, pressure * start
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * work / gas * outside) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * work * outside / (gas * volume**2)))


def corner_peak(x):
    return (1 + x @ np.array([1.2, 0.8, 0.6, 0.3])) ** -5.0


FUNCTIONS = {
    "Ishigami": (functions.ishigami, 3),
    "Sobol's g": (g_function, 5),
    "Friedman": (friedman, 5),
    "piston": (piston, 7),
    "corner peak": (corner_peak, 4),
}
RUNS_PER_INPUT = (10, 20, 30)  # in turn, by seed


def truth(function, dimension):
    """(inputs, 2): first-order and total indices, by Jansen's estimators on a million points."""
    a, b = np.hsplit(qmc.Sobol(2 * dimension, seed=0).random_base2(20), 2)
    fa, fb = function(a), function(b)
    mixed = [function(np.where(np.arange(dimension) == i, b, a)) for i in range(dimension)]
    halves = np.array([[np.mean((f - each) ** 2) / 2 for f in (fb, fa)] for each in mixed])
    return np.column_stack([1 - halves[:, 0] / fb.var(), halves[:, 1] / fa.var()])


def emulator_of(function, dimension, seed):
    runs = RUNS_PER_INPUT[seed % len(RUNS_PER_INPUT)] * dimension
    design = emulant.design(functions.unit_box(dimension), runs, "lhs", seed=seed)
    return emulant.fit(design, function(design.to_numpy()), seed=seed)


def coverage(name):
    function, dimension = FUNCTIONS[name]
    exact, held, widths = truth(function, dimension), [], []
    for seed in seeds(24, first=100):
        emulator = emulator_of(function, dimension, seed)
        found = emulant.sensitivity(emulator, functions.unit_box(dimension), seed=seed)
        low, high = (found[[f"first_{end}", f"total_{end}"]].to_numpy() for end in ("low", "high"))
        # An index of nearly nothing is held by any interval, and would flatter the count.
        held.append(((low <= exact) & (exact <= high))[exact > 0.005])
        widths.append((high - low)[exact > 0.005])
    return {"function": name, "95% holds": f"{np.mean(held):.1%}", "width": np.median(widths)}


if __name__ == "__main__":
    table(map(coverage, FUNCTIONS))
