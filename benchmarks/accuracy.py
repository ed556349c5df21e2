"""The default emulator against our other models, hetGPy and scikit-learn, on held-out runs."""

import warnings

import numpy as np
import pandas as pd
from common import data_folder, seeds, table, timed
from emulators import het_gp, noisy_problems, scikit_learn, table_of_runs
from inventory import profits
from threadpoolctl import threadpool_limits

import emulant

OWN = {
    "gp": {"model": "gp"},
    "squared_exponential": {"model": "gp", "kernel": "squared_exponential"},
    "power_exponential": {"model": "gp", "kernel": "power_exponential"},
    "additive": {"model": "gp", "kernel": "additive"},
    "hetgp": {"model": "hetgp"},
    "bart": {"model": "bart"},
}
OUTPUTS = 6  # of a real table, evenly spaced


def problems(rng, folder):
    """A name, training runs and held-out runs, with a column for each output."""
    for name, *sets in noisy_problems(rng, folder):
        yield name, *((x, y[:, None]) for x, y in sets)
    sets = np.repeat(rng.random((200, 8)), 3, axis=0), rng.random((2000, 8))
    runs = ((x, profits(x, int(rng.integers(2**31)))[:, None]) for x in sets)
    yield "inventory, 200 × 3", *runs
    for name in ("hmer", "crcspin") if folder else ():
        x, y = table_of_runs(folder, name)
        y = y[:, np.linspace(0, y.shape[1] - 1, OUTPUTS).astype(int)]
        yield name, *((x[rows], y[rows]) for rows in np.split(rng.permutation(len(x)), [150]))


def error(mean, y):
    """The root mean square error as a share of the output's sd: the outputs' geometric mean."""
    return np.exp(np.log(np.sqrt(((mean - y) ** 2).mean(axis=0)) / y.std(axis=0)).mean())


def trial(name, train, held_out):
    (x, y), row = held_out, {"problem": name}
    emulator, ours = timed(emulant.fit, *train)
    prediction = emulator.predict(x)
    low, high = prediction.interval(0.95)
    row |= {"auto": error(prediction.mean, y), "holds": np.mean((low <= y) & (y <= high))}
    for model, options in OWN.items():
        if model != "additive" or x.shape[1] <= 8:
            row[model] = error(emulant.fit(*train, **options).predict(x).mean, y)
    peers, theirs = timed(lambda: [scikit_learn(train[0], each) for each in train[1].T])
    row["scikit-learn"] = error(np.transpose([peer.predict(x) for peer in peers]), y)
    centre, sd = train[1].mean(axis=0), train[1].std(axis=0)
    means = [het_gp(train[0], each).predict(x)["mean"] for each in ((train[1] - centre) / sd).T]
    return row | {"hetGPy": error(centre + sd * np.transpose(means), y), "speed": theirs / ours}


def summary(name, trials):
    mean = trials.mean(numeric_only=True)
    best = mean[list(OWN)].idxmin()
    return {
        "problem": name,
        "auto's error": mean["auto"],
        "÷ our best other's": f"{mean['auto'] / mean[best]:.2f} ({best})",
        "÷ hetGPy's": f"{mean['auto'] / mean['hetGPy']:.3f}",
        "÷ scikit-learn's": f"{mean['auto'] / mean['scikit-learn']:.3f}",
        "95% holds": f"{mean['holds']:.1%}",
        "times scikit-learn's speed": trials["speed"].median(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    emulant.fit(np.arange(20.0), np.sin(np.arange(20)))  # Compile before anything is timed.
    with threadpool_limits(1):
        sets = [problems(np.random.default_rng(seed), data_folder()) for seed in seeds(3)]
        trials = pd.DataFrame(trial(*problem) for each in sets for problem in each)
    table(summary(*group) for group in trials.groupby("problem", sort=False))
