"""Forecasts with and without `given_data`, against what truly followed."""

import sys
import tempfile

import inference_problems as problems
import numpy as np
import pandas as pd
from common import seeds, table

import emulant

DATA_SETS, BUDGET, AHEAD = 100, 400, 10


def walk(params, seed):
    steps = np.random.default_rng(seed).normal(params["rate"], 0.15, len(problems.DAYS) + AHEAD)
    return {"y": params["start"] + steps.cumsum(), "time": np.arange(1, len(steps) + 1)}


def exact_width(observed, rng):
    """Of the 95% interval on each day ahead, by normal theory over the exact posterior."""
    days, seen = np.arange(1, len(observed) + AHEAD + 1), len(observed)
    covariance = 0.15**2 * np.minimum.outer(days, days)
    gain = np.linalg.solve(
        covariance[:seen, :seen] + 0.05**2 * np.eye(seen), covariance[:seen, seen:]
    )
    means = problems.exact_walk(observed, rng, 4000) @ [days, np.ones(len(days))]
    variances = (covariance[seen:, seen:] - covariance[seen:, :seen] @ gain).diagonal()
    draws = rng.normal(means[:, seen:] + (observed - means[:, :seen]) @ gain, np.sqrt(variances))
    return np.ptp(np.quantile(draws, [0.025, 0.975], axis=0), axis=0)


def outbreak(params, seed):
    cases, deaths = problems.outbreak_counts(problems.values(params), seed, 28 + AHEAD)
    return {"cases": cases, "deaths": deaths, "time": np.arange(1, len(cases) + 1)}


def trial(simulate, box, sd, seed):
    """The first output is judged. All but its last days are observed."""
    rng = np.random.default_rng([8, seed])
    truth = dict(zip(box, problems.natural(box, rng.random((1, len(box))))[0], strict=True))
    run = simulate(truth, seed)
    times = run.pop("time")[:-AHEAD].tolist()
    errors, name = {"times": times} | ({"sd": sd} if sd else {}), next(iter(run))
    targets = {n: {"value": rng.normal(each[:-AHEAD], sd), **errors} for n, each in run.items()}
    row, future = {}, run[name][-AHEAD:]
    with tempfile.TemporaryDirectory() as folder:
        emulant.calibrate(simulate, box, targets, budget=BUDGET, seed=seed, folder=folder)
        for key, given in (("given", True), ("afresh", False)):
            found = emulant.project(simulate, box, given_data=given, seed=seed, folder=folder)
            bands = found.forecasts[found.forecasts.output == name][-AHEAD:]
            low, high = bands["2.5%"].to_numpy(), bands["97.5%"].to_numpy()
            row[f"{key} holds"] = np.mean((low <= future) & (future <= high))
            row[f"{key} first"], row[f"{key} last"] = (high - low)[[0, -1]]
            row.setdefault("trajectories", found.summary["effective_trajectories"])
    if simulate is walk:
        row["exact first"], row["exact last"] = exact_width(targets["y"]["value"], rng)[[0, -1]]
    print(seed, {key: round(float(value), 2) for key, value in row.items()}, file=sys.stderr)
    return row


def row(name, simulate, box, sd):
    trials = pd.DataFrame(trial(simulate, box, sd, seed) for seed in seeds(DATA_SETS, first=100))

    def ratios(other):
        if f"{other} first" not in trials:
            return ""
        days = [trials[f"given {day}"] / trials[f"{other} {day}"] for day in ("first", "last")]
        return " and ".join(f"{each.median():.2f}" for each in days)

    return {
        "Model": name,
        "95% bands hold": f"{trials['given holds'].mean():.1%}",
        "Without the data": f"{trials['afresh holds'].mean():.1%}",
        "Width ÷ that without": ratios("afresh"),
        "Width ÷ exact": ratios("exact"),
        "Trajectories: median": trials.trajectories.median(),
    }


if __name__ == "__main__":
    models = (
        ("random walk", walk, problems.WALK, 0.05),
        ("epidemic", outbreak, problems.OUTBREAK, 0),
    )
    table(row(*each) for each in models)
