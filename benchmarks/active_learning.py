"""Ellis et al.'s Table 2, and Yu et al.'s guided batches against random ones."""

import sys

import numpy as np
import pandas as pd
from common import data_folder, seeds, table

import emulant
from emulant.designs.filling import lattice
from emulant.examples.functions import ELLIS, simulator, unit_box, yu_first, yu_second

# Points at stopping, sMAX % and sRMSE %, and the thresholds that the authors used.
PAPER = {
    "a": (14, 0.6, 0.1, 0.15),
    "b": (19, 1.2, 0.4, 0.15),
    "c": (38, 1.7, 0.2, 0.45),
    "d": (31, 0.7, 0.2, 0.15),
    "e": (37, 1.7, 0.4, 0.15),
    "f": (82, 5.6, 0.6, 0.05),
    "g": (25, 0.8, 0.2, 0.03),
}


def scaled_errors(emulator, name):
    function, dimension = ELLIS[name]
    grid = lattice([np.linspace(0, 1, {1: 201, 2: 100, 3: 22}[dimension])] * dimension)
    errors = 100 * (emulator.predict(grid).mean[:, 0] - function(grid)) / np.ptp(function(grid))
    return np.abs(errors).max(), np.sqrt(np.mean(errors**2))


def pair(errors):
    return "{:.2g} / {:.2g}".format(*errors)


def emulate(name, **options):
    function, dimension = ELLIS[name]
    return emulant.emulate(simulator(function), unit_box(dimension), **options)


def default(name):
    points, *paper, _ = PAPER[name]
    errors = np.array(
        [scaled_errors(emulate(name, budget=points, seed=seed).emulator, name) for seed in seeds(5)]
    )
    return {
        "function": name,
        "points": points,
        "paper": pair(paper),
        "default, median": pair(np.median(errors, axis=0)),
        "default, worst": pair(errors.max(axis=0)),
        "seeds that meet both": f"{np.all(errors <= paper, axis=1).sum()} of {len(errors)}",
    }


def jackknife(name):
    found = [
        emulate(name, method="jackknife", tolerance={"y": PAPER[name][3]}, budget=200, seed=seed)
        for seed in seeds(5)
    ]
    errors = np.array([scaled_errors(each.emulator, name) for each in found])
    return {
        "function": name,
        "the paper's points": PAPER[name][0],
        "Algorithm 1's points, median": np.median([len(each.runs) for each in found]),
        "median": pair(np.median(errors, axis=0)),
        "worst": pair(errors.max(axis=0)),
    }


def rivals(name):
    (function, dimension), points = ELLIS[name], PAPER[name][0]
    row = {"function": name}
    for method in ("maxpro", "lhs"):
        design = emulant.design(unit_box(dimension), points, method)
        row[method] = pair(scaled_errors(emulant.fit(design, function(design.to_numpy())), name))
    for method in ("alm", "alc"):
        found = emulate(
            name, budget=points, method=method, model="treed", batch=max(points // 8, 2)
        )
        row[f"treed {method}"] = pair(scaled_errors(found.emulator, name))
    return row


def learning_curve(problem, method, seed):
    """Predictive R² over the candidates after each batch."""
    simulate, parameters, candidates, truth, first, batch, budget = problem
    options = {"model": "gp", "initial": first, "batch": batch, "budget": budget, "seed": seed}
    runs = emulant.emulate(
        simulate, parameters, method=method, candidates=candidates, **options
    ).runs
    sizes, scores = np.arange(first, budget + 1, batch), []
    for size in sizes:
        mean = (
            emulant.fit(runs[list(parameters)][:size], runs["y"][:size], "gp")
            .predict(candidates)
            .mean[:, 0]
        )
        scores.append(1 - np.mean((mean - truth) ** 2) / truth.var())
    return sizes, scores


def yu_problems():
    points = pd.DataFrame(np.random.default_rng(0).random((4000, 6)), columns=list(unit_box(6)))
    yield (
        "first simulation",
        (simulator(yu_first), unit_box(6), points, yu_first(points.to_numpy()), 30, 10, 200),
    )

    def noisy(params, seed):
        return {
            "y": simulator(yu_second)(params)["y"]
            + np.random.default_rng(seed).normal(0, 2.06**0.5)
        }

    grid = pd.DataFrame(lattice([np.arange(6) / 5] * 5), columns=list(unit_box(5)))
    levels = {name: {"levels": (np.arange(6) / 5).tolist()} for name in grid}
    yield "second simulation", (noisy, levels, grid, yu_second(grid.to_numpy()), 40, 20, 400)
    if folder := data_folder():
        designs = pd.read_csv(folder / "fpga" / "mergesort.csv")
        knobs = designs.iloc[:, :7]
        levels = {name: {"levels": sorted(set(column))} for name, column in knobs.items()}
        for output in ("run_results_timing", "logic_util"):
            truth = np.log(designs[output].to_numpy())
            found = dict(zip(knobs.itertuples(index=False, name=None), truth, strict=True))
            yield (
                f"mergesort, log {output}",
                (
                    lambda p, found=found: {"y": found[tuple(p.values())]},
                    levels,
                    knobs,
                    truth,
                    30,
                    10,
                    200,
                ),
            )


def yu(name, problem):
    """The runs that guided batches save in reaching the R² of a random design."""
    curves = {}
    for method in ("random", "alm", "alc", "auto"):
        found = [learning_curve(problem, method, seed) for seed in seeds(3)]
        sizes, curves[method] = (
            found[0][0],
            np.maximum.accumulate(np.median([s for _, s in found], axis=0)),
        )
    goal = curves.pop("random")[-1]
    saved = {
        m: f"{1 - np.interp(goal, c, sizes) / sizes[-1]:.0%}" if c[-1] >= goal else "none"
        for m, c in curves.items()
    }
    return {"problem": name, "random runs": sizes[-1], "their R²": f"{goal:.4f}"} | {
        f"saved by {m}": v for m, v in saved.items()
    }


if __name__ == "__main__":
    parts = sys.argv[1:] or ["default", "jackknife", "rivals", "yu"]
    if "default" in parts:
        table(map(default, PAPER))
    if "jackknife" in parts:
        table(map(jackknife, PAPER))
    if "rivals" in parts:
        table(map(rivals, PAPER))
    if "yu" in parts:
        table([yu(*each) for each in yu_problems()])
