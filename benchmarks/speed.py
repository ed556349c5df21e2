"""Speed beside peers in the same run, at 500 runs and 22 inputs, on one core unless it says two."""

import contextlib
import io
import os
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from common import table, timed
from emulators import scikit_learn
from threadpoolctl import threadpool_limits

import emulant
from emulant.examples.functions import unit_box

RNG = np.random.default_rng(0)
BOX, CORES = unit_box(22), os.sched_getaffinity(0)
WEIGHTS = np.array(
    [RNG.permutation(1 / np.arange(1, 23)) * RNG.choice([-1, 1], 22) for _ in range(180)]
).T


def outputs(x, count=1):
    """Smooth, with a few strong inputs and many weak ones."""
    z = (x - 0.5) @ WEIGHTS[:, :count]
    return (
        z
        + 0.5 * np.sin(2 * z)
        + 0.8 * np.roll(x, -1, axis=1)[:, np.arange(count) % 22] * x[:, np.arange(count) % 22]
    )


def runs(size, count=1):
    rng = np.random.default_rng(size)
    return (x := rng.random((size, 22))), outputs(x, count) + 0.01 * rng.normal(size=(size, count))


@contextlib.contextmanager
def cores(count):
    os.sched_setaffinity(0, sorted(CORES)[:count])
    with threadpool_limits(count):
        yield
    os.sched_setaffinity(0, CORES)


def with_smt(x, y):
    from smt.surrogate_models import KRG

    model = KRG(corr="matern52", eval_noise=True, n_start=1, hyper_opt="Cobyla", print_global=False)
    model.set_training_values(x, y)
    model.train()
    return lambda new: model.predict_values(new)[:, 0]


def with_hetgpy(x, y):
    from hetgpy import homGP

    model = homGP()
    with contextlib.redirect_stdout(io.StringIO()):
        model.mle(x, y, covtype="Matern5_2")
    return lambda new: model.predict(new)["mean"]


def with_botorch(x, y):
    import torch
    from botorch import fit_gpytorch_mll, models
    from gpytorch import kernels, mlls

    torch.set_num_threads(1)
    kernel = kernels.ScaleKernel(kernels.MaternKernel(ard_num_dims=22))
    model = models.SingleTaskGP(torch.tensor(x), torch.tensor(y[:, None]), covar_module=kernel)
    fit_gpytorch_mll(mlls.ExactMarginalLogLikelihood(model.likelihood, model))
    return lambda new: model.posterior(torch.tensor(new)).mean.detach().numpy()[:, 0]


def with_emulant(model):
    def fit(x, y):
        emulator = emulant.fit(x, y, model)
        return lambda new: emulator.predict(new).mean[:, 0]

    return fit


def fitting():
    (x, y), new, base = runs(500), RNG.random((2000, 22)), None
    for name, fit in {
        "scikit-learn": lambda x, y: scikit_learn(x, y).predict,
        "Emulant, Matérn 5/2": with_emulant("gp"),
        "Emulant, automatic": with_emulant("auto"),
        "hetGPy": with_hetgpy,
        "BoTorch": with_botorch,
        "SMT": with_smt,
    }.items():
        predict, seconds = timed(fit, x, y[:, 0], repeats=3 if "Emulant" in name else 1)
        base = base or seconds
        error = np.sqrt(np.mean((predict(new) - outputs(new)[:, 0]) ** 2))
        yield {
            "fit": name,
            "seconds": seconds,
            "times scikit-learn's speed": base / seconds,
            "RMSE": error,
        }


def predicting(peer):
    (x, y), new = runs(500), RNG.random((50_000, 22))
    emulator, square = emulant.fit(x, y, "gp"), RNG.random((1500, 1500))
    ours = timed(emulator.predict, new, repeats=3)[1]
    theirs = timed(
        lambda: [peer.predict(block, return_std=True) for block in np.split(new, 25)], repeats=3
    )[1]
    flops = 2 * 1500**3 / timed(np.matmul, square, square, repeats=3)[1]
    limit = len(new) * (500**2 + 2 * 500 * 22) / flops  # One triangular product, and the distances.
    row = {"points a second, with variance": len(new) / ours, "times scikit-learn's": theirs / ours}
    return row | {"share of the matrix-product limit": f"{limit / ours:.0%}"}, theirs / len(new)


def calibration(size, count):
    x, y = runs(size, count)
    targets = {
        f"y{j}": {"value": value, "sd": 0.05}
        for j, value in enumerate(outputs(np.full((1, 22), 0.4), count)[0])
    }
    return emulant.calibrate(
        None, BOX, targets, runs=pd.DataFrame(np.c_[x, y], columns=[*BOX, *targets])
    )


def ruling(seconds_a_prediction):
    found = calibration(500, 18)
    candidates = pd.DataFrame(RNG.random((1_000_000, 22)), columns=list(BOX))
    with cores(1):
        one = timed(found.plausible, candidates, repeats=2)[1]
    with cores(2):
        two = timed(found.plausible, candidates, repeats=2)[1]
        tenth = timed(found.plausible, candidates[:100_000], repeats=2)[1]
    # Points near the region's edge are where a shortcut could go wrong.
    near = (
        found.sample(500).sample(20_000, replace=True) + RNG.normal(0, 0.02, (20_000, 22))
    ).clip(0, 1)
    checked = pd.concat([near[:10_000], candidates[:10_000]])
    tracemalloc.start()
    found.plausible(candidates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "a million candidates, seconds": one,
        "times scikit-learn's": 18 * 1e6 * seconds_a_prediction / one,
        "gain from two cores": one / two,
        "time for ten times as many": two / tenth,
        "MB beyond the table's": peak / 1e6,
        "decisions that differ, of 20,000": np.sum(
            found.plausible(checked) != (found.implausibility(checked) <= 3)
        ),
    }


def growth():
    def cost(size, count):
        tracemalloc.start()
        seconds = timed(emulant.fit, *runs(size, count), "gp")[1]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    base = cost(500, 1)
    for name, size, count, needed in (
        ("runs", 5000, 1, "1,000 and 100"),
        ("outputs", 500, 10, "10 and 10"),
    ):
        time, memory = cost(size, count) / base
        yield {
            "a fit with ten times the": name,
            "time": time,
            "memory": memory,
            "the method needs": needed,
        }


def starting():
    def seconds(*arguments):
        return timed(
            subprocess.run, [sys.executable, *arguments], capture_output=True, check=True, repeats=7
        )[1]

    numpy = seconds("-c", "import numpy")
    return {
        "import emulant ÷ import numpy": seconds("-c", "import emulant") / numpy,
        "emulant --help ÷ import numpy": seconds("-m", "emulant", "--help") / numpy,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = sys.argv[1:] or ["fit", "predict", "growth"]
    with cores(1):
        emulant.fit(*runs(50)).predict(runs(50)[0])  # Compile before anything is timed.
        if "fit" in parts:
            table(fitting())
        if "growth" in parts:
            table(growth())
            table([starting()])
        if "predict" in parts:
            x, y = runs(500)
            row, seconds = predicting(scikit_learn(x, y[:, 0], optimizer=None))
            table([row])
    if "predict" in parts:
        table([ruling(seconds)])
