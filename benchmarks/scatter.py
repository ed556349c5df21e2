"""Whether emulators' means, noise and stated errors are right, for every shape and scatter."""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from common import data_folder, seeds, table
from scatter_problems import SCATTERS, SHAPES, crossed

import emulant

DESIGNS = {"100 × 20": (100, 20), "1,000 × 1": (1000, 1)}


def judged(emulator, problem, rng):
    """Over the part of the box where the output exists."""
    x = rng.random((2000, len(problem.box)))
    x = x[np.isfinite(problem.mean(x))]
    got, truth, sd = emulator.predict(x), problem.mean(x), problem.sd(x)
    errors, noise = got.mean[:, 0] - truth, np.sqrt(got.noise_variance[:, 0])
    return {
        "shape": problem.shape,
        "scatter": problem.scatter,
        "within": np.mean(np.abs(errors) <= 3 * np.sqrt(got.variance[:, 0]) + 1e-9),
        "noise": np.exp(abs(np.median(np.log(noise / sd)))) if sd.any() else 1 + noise.max(),
        "error": np.sqrt(np.mean(errors**2)),
        "sd": truth.std(),
    }


def fit_trial(problem, seed, points, replicates):
    rng = np.random.default_rng([seed, SHAPES.index(problem.shape)])
    design = emulant.design(problem.box, points, "lhs", seed=seed).to_numpy()
    x = np.repeat(design, replicates, axis=0)
    return judged(emulant.fit(x, problem.run(x, rng)), problem, rng)


def emulate_trial(problem, seed, budget, tolerance):
    settings = {"budget": budget, "batch": budget // 10, "tolerance": tolerance, "seed": seed}
    found = emulant.emulate(problem.simulator(), problem.box, **settings)
    row = judged(found.emulator, problem, np.random.default_rng(seed))
    said = "the tolerance was met" in found.stopped
    false = said and row["error"] > tolerance * row["sd"] + 1e-9
    return row | {"said": said, "false": false, "ratio": row["error"] / (found.error["y"] + 1e-9)}


def cells(trials, label):
    """The share of points within three stated errors, and the worst seed's factor in the noise."""
    for scatter, own in trials.groupby("scatter", sort=False):
        row = {label: scatter}
        for shape, cell in own.groupby("shape", sort=False):
            row[shape] = f"{cell['within'].mean():.0%}; {cell['noise'].max():.2f}"
        yield row | {"worst seed": f"{own['within'].min():.0%}"}


def every_cell(count):
    for scatter, shape, seed in itertools.product(SCATTERS, SHAPES, seeds(count, 20)):
        yield crossed(shape, scatter, seed), seed


def fits():
    for name, design in DESIGNS.items():
        trials = pd.DataFrame(fit_trial(*each, *design) for each in every_cell(4))
        table(cells(trials, f"`fit`, {name}"))


def emulations():
    trials = [
        emulate_trial(problem, seed, *((150, 0.2) if problem.scatter == "none" else (800, 0.5)))
        for problem, seed in every_cell(3)
    ]
    for shape, seed in itertools.product(("kink", "jump"), seeds(12, 30)):
        trials.append(emulate_trial(crossed(shape, "none", seed), seed, 150, 0.3))
    trials = pd.DataFrame(trials)
    table(cells(trials, "`emulate`"))
    table(
        {
            "simulators": "noisy" if noisy else "deterministic",
            "studies": len(own),
            '"the tolerance was met"': own["said"].sum(),
            "falsely": own["false"].sum(),
            "true ÷ stated error, median": own["ratio"].median(),
            "worst": own["ratio"].max(),
        }
        for noisy, own in trials.groupby(trials["scatter"] != "none")
    )


def sirs(folder):
    """The truth is that of 100 held-out runs at each point, whose own error is allowed for."""
    train, test = (
        pd.read_csv(folder / "hmer" / f"SIR_stochastic_{part}.csv")
        for part in ("training", "validation")
    )
    inputs, outputs = list(train)[:3], list(train)[3:]
    emulator, held = emulant.fit(train[inputs], train[outputs]), test.groupby(inputs)
    means, sds = held.mean(), held.std()
    got = emulator.predict(means.index.to_frame())
    z = (got.mean - means) / np.sqrt(got.variance + sds**2 / 100)
    ratios = np.sqrt(got.noise_variance) / sds
    checked = emulator.validate(test[inputs], test[outputs]).table
    for name, row in zip(outputs, checked.itertuples(), strict=True):
        yield {
            "SIRS output": name,
            "within three errors": f"{np.mean(np.abs(z[name]) <= 3):.0%}",
            "noise sd ÷ true, median": ratios[name].median(),
            "95% holds": f"{row.coverage_95:.1%}",
            "verdict": row.verdict,
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulant.InputWarning)
    if "fit" in sys.argv:
        fits()
    if "emulate" in sys.argv:
        emulations()
    if "sirs" in sys.argv and (folder := data_folder()):
        table(sirs(folder))
