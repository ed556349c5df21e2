"""History matching on problems whose answers are known, and on real tables."""

import sys
import warnings

import numpy as np
import pandas as pd
from common import data_folder, example_study, seeds, table, timed
from scipy.integrate import odeint
from seirs_truth import PARAMETERS, TARGETS, true_matches, truly_matches

import emulant
from emulant.examples import seirs


def on_seirs(points):
    found = [
        emulant.calibrate(
            seirs.simulate, PARAMETERS, TARGETS, waves=3, points=points, confirm=0, seed=seed
        )
        for seed in seeds(5)
    ]
    yields = [truly_matches(each.sample(2000)).mean() for each in found]
    kept = [each.plausible(true_matches()).mean() for each in found]
    return {
        "SEIRS": f"3 waves of {points}",
        "yield, median": np.median(yields),
        "yield, worst": min(yields),
        "retention, median": f"{np.median(kept):.3f}",
        "retention, worst": f"{min(kept):.3f}",
    }


def survival(p, q, times):
    """The chance of being healthy or metastatic, cycle by cycle."""
    healthy, ill, alive = 1.0 + 0 * p, 0 * p, {}
    for time in range(1, max(times) + 1):
        healthy, ill = healthy * (1 - p), ill * (1 - q) + healthy * p
        alive[time] = healthy + ill
    return {time: alive[time] for time in times}


def two_modes(folder):
    path = folder / "darth" / "CRS_Surv.csv"
    data, axis = pd.read_csv(path), 0.04 + 0.12 * (np.arange(600) + 0.5) / 600
    p, q = (each.ravel() for each in np.meshgrid(axis, axis))
    z = (
        np.array([*survival(p, q, data.time).values()]).T - data.value.to_numpy()
    ) / data.se.to_numpy()
    weights = np.exp(-0.5 * (z**2).sum(axis=1))
    mean = np.average(p, weights=weights)
    sd = np.average((p - mean) ** 2, weights=weights) ** 0.5
    yield {
        "posterior": "exact, on a grid",
        "runs": None,
        "p > q": 0.5,
        "mean of p": f"{mean:.4f}",
        "sd of p": f"{sd:.4f}",
    }
    for seed in seeds(5):
        found = emulant.calibrate(
            lambda params: {"alive": survival(params["p"], params["q"], data.time)},
            {"p": [0.04, 0.16], "q": [0.04, 0.16]},
            {"alive": {"file": path}},
            seed=seed,
        )
        draws = found.posterior(4000)
        moments = {"mean of p": f"{draws.p.mean():.4f}", "sd of p": f"{draws.p.std():.4f}"}
        yield {
            "posterior": f"seed {seed}",
            "runs": len(found.runs),
            "p > q": np.mean(draws.p > draws.q),
        } | moments


def plain_sir(params):
    def rates(state, _):
        infections = params["contact"] * state[0] * state[1] / 763
        return -infections, infections - params["recovery"] * state[1]

    path = odeint(rates, (763 - params["first"], params["first"]), [*range(14), 60])
    return {"in_bed": path[:14, 1], "ill": 763 - path[-1, 0]}


def conflict(seed):
    parameters = {"contact": [0.5, 4], "recovery": [0.1, 2], "first": [0.5, 8]}
    in_bed = {
        "in_bed": example_study("influenza")["targets"]["in_bed"] | {"sd": 10, "discrepancy": "10%"}
    }
    alone = emulant.calibrate(plain_sir, parameters, in_bed, cutoff=3, seed=seed)
    empty = emulant.calibrate(
        plain_sir, parameters, in_bed | {"ill": {"value": 512, "sd": 10}}, cutoff=3, seed=seed
    ).summary["empty"]
    return {
        "seed": seed,
        "matches to the counts alone": len(alone.matches),
        "with the 512": empty and empty["verdict"],
    } | {key: ", ".join(empty[key]) for key in ("conflict", "culprits")}


def from_tables(folder):
    for name, ranges, targets, runs in (
        ("hmer", "problem_ranges.csv", "problem_targets.csv", "problem_data.csv"),
        ("crcspin", "priors.csv", "targets.xlsx", "runs.csv"),
    ):
        paths = [folder / name / each for each in (ranges, targets, runs)]
        found, seconds = timed(emulant.calibrate, None, *paths[:2], runs=paths[2])
        counts = {
            "runs": len(found.runs),
            "matches": len(found.matches),
            "proposed": len(found.next_points),
        }
        yield {"table": name, **counts, "volume": found.volume, "seconds": seconds}


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulant.InputWarning)
    parts = sys.argv[1:] or ["seirs", "conflict", "modes", "tables"]
    if "seirs" in parts:
        table(map(on_seirs, (90, 45)))
    if "conflict" in parts:
        table(map(conflict, seeds(5)))
    if "modes" in parts and data_folder():
        table(two_modes(data_folder()))
    if "tables" in parts and data_folder():
        table(from_tables(data_folder()))
