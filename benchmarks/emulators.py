"""Error bars on real tables, noise against hetGPy, the treed process against tgp, and size."""

import contextlib
import io
import resource
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_folder, example_study, seeds, table, timed
from hetgpy import hetGP
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

import emulant
from emulant.designs.filling import lattice
from emulant.examples import functions, networks


def scikit_learn(x, y, **options):
    kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), (1e-2, 1e3), nu=2.5) + WhiteKernel(
        1e-2, (1e-10, 10)
    )
    return GaussianProcessRegressor(kernel, normalize_y=True, **options).fit(x, y)


def r_squared(mean, y):
    return 1 - ((mean - y) ** 2).mean(axis=0) / y.var(axis=0)


def table_of_runs(folder, name):
    """Its inputs, scaled to the unit cube, and its outputs."""
    file, first, last = {"hmer": ("problem_data", 0, 21), "crcspin": ("runs", 1, 23)}[name]
    runs = pd.read_csv(folder / name / f"{file}.csv").to_numpy()
    x = runs[:, first:last]
    return (x - x.min(axis=0)) / np.ptp(x, axis=0), runs[:, last:]


def real_tables(folder):
    for name in ("hmer", "crcspin"):
        x, y = table_of_runs(folder, name)
        for seed in seeds(3):
            train, test = np.split(np.random.default_rng(seed).permutation(len(x)), [150])
            prediction = emulant.fit(x[train], y[train], seed=seed).predict(x[test])
            with threadpool_limits(1):
                mean, sd = np.transpose(
                    [scikit_learn(x[train], each).predict(x[test], True) for each in y[train].T],
                    (1, 2, 0),
                )
            held = [
                np.mean((low <= y[test]) & (y[test] <= high))
                for low, high in map(prediction.interval, (0.95, 0.997))
            ]
            yield {
                "table": f"{name}, seed {seed}",
                "95% holds": f"{held[0]:.1%}",
                "99.7% holds": f"{held[1]:.1%}",
                "median R²": np.median(r_squared(prediction.mean, y[test])),
                "scikit-learn's 95% holds": f"{np.mean(np.abs(mean - y[test]) < 1.96 * sd):.1%}",
                "its median R²": np.median(r_squared(mean, y[test])),
            }


def noisy_problems(rng, folder):
    """Training and held-out runs."""

    def yuan_wahba(x):
        mean, sd = functions.yuan_wahba(x)
        return x, mean + sd * rng.normal(size=len(x))

    def network(name, output, x):
        ranges = example_study(name)["parameters"]
        low, high = np.transpose(list(ranges.values()))
        points = [dict(zip(ranges, row, strict=True)) for row in low + x * (high - low)]
        return x, np.array(
            [getattr(networks, name)(each, int(rng.integers(2**31)))[output] for each in points]
        )

    yield (
        "Yuan–Wahba, 60 × 3",
        yuan_wahba(np.repeat(rng.random((60, 1)), 3, axis=0)),
        yuan_wahba(rng.random((2000, 1))),
    )
    if folder:
        runs = pd.read_csv(folder / "mcycle.csv").to_numpy()[:, -2:]
        train, test = np.split(rng.permutation(len(runs)), [100])
        yield (
            "mcycle, 100 of 133",
            *((runs[rows, :1] / 60, runs[rows, 1]) for rows in (train, test)),
        )
    for name, output, points, inputs in (
        ("dimerisation", "monomers", 60, 2),
        ("autoregulation", "repressed", 300, 8),
    ):
        sets = np.repeat(rng.random((points, inputs)), 5, axis=0), rng.random((2000, inputs))
        yield f"{name}, {points} × 5", *(network(name, output, x) for x in sets)


def het_gp(x, y):
    model = hetGP()
    with contextlib.redirect_stdout(io.StringIO()), threadpool_limits(1):
        model.mle(x, y, covtype="Matern5_2")
    return model


def against_hetgpy(folder):
    rows = []
    for seed in seeds(5):
        for name, train, (x, y) in noisy_problems(np.random.default_rng(seed), folder):
            peer, theirs = timed(het_gp, *train)
            found = peer.predict(x)
            row = {
                "problem": name,
                "hetGPy": stats.norm.logpdf(
                    y, found["mean"], np.sqrt(found["sd2"] + found["nugs"])
                ).mean(),
            }
            for model in ("hetgp", "auto"):
                emulator, ours = timed(emulant.fit, *train, model)
                row |= {
                    model: emulator.validate(x, y).table["log_density"][0],
                    f"{model}, time ratio": ours / theirs,
                }
            rows.append(row)
    return (
        pd.DataFrame(rows).groupby("problem", sort=False).median().reset_index().to_dict("records")
    )


TGP = """
library(tgp); set.seed(1); train <- read.csv("train.csv"); grid <- read.csv("grid.csv")
took <- system.time(fit <- btgpllm(train[, 1:2], train[, 3], grid, pred.n = FALSE, verb = 0))
write(c(took[["elapsed"]], fit$ZZ.km), "out.txt", 1)
"""


def against_tgp(seed):
    x = emulant.design(functions.unit_box(2), 82, "lhs", seed=seed).to_numpy()
    grid = lattice([np.linspace(0, 1, 21)] * 2)
    y, truth = functions.gramacy_lee_2008(x), functions.gramacy_lee_2008(grid)
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(np.c_[x, y]).to_csv(Path(folder, "train.csv"), index=False)
        pd.DataFrame(grid).to_csv(Path(folder, "grid.csv"), index=False)
        subprocess.run(["Rscript", "-e", TGP], cwd=folder, check=True, capture_output=True)
        theirs, *mean = np.loadtxt(Path(folder, "out.txt"))
    prediction, ours = timed(lambda: emulant.fit(x, y, "treed", seed=seed).predict(grid))
    errors = [np.sqrt(np.mean((each - truth) ** 2)) for each in (prediction.mean[:, 0], mean)]
    return {"seed": seed, "RMSE": errors[0], "tgp's RMSE": errors[1], "time ratio": ours / theirs}


def large():
    x = np.random.default_rng(0).random((6000, 30))
    y = np.sin(3 * x @ (1 / np.arange(1, 31))) + x[:, 0] * x[:, 1]
    emulator, seconds = timed(emulant.fit, x[:5000], y[:5000])
    r2 = r_squared(emulator.predict(x[5000:]).mean[:, 0], y[5000:])
    return {
        "runs × inputs": "5,000 × 30",
        "seconds": seconds,
        "R²": f"{r2:.4f}",
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for model in ("hetgp", "treed"):  # Compile before anything is timed.
        emulant.fit(np.arange(20.0), np.sin(np.arange(20)), model)
    parts = sys.argv[1:] or ["large", "real", "noise", "treed"]
    if "large" in parts:
        table([large()])
    if "real" in parts and data_folder():
        table(real_tables(data_folder()))
    if "noise" in parts:
        table(against_hetgpy(data_folder()))
    if "treed" in parts and shutil.which("Rscript"):
        table(map(against_tgp, seeds(5)))
