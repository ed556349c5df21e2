"""Morris and Sobol against SALib, and Boukouvalas's comparisons of designs."""

import sys

import numpy as np
from common import example_study, seeds, table, timed
from SALib.analyze import morris as salib_morris
from SALib.analyze import sobol as salib_sobol
from SALib.sample import sobol as salib_sample
from scipy.spatial.distance import cdist

import emulant
from emulant.designs import fisher
from emulant.designs.filling import lattice
from emulant.examples import functions, networks

SQUARE = functions.unit_box(2)


def salib_problem(count):
    return {"num_vars": count, "names": list(functions.unit_box(count)), "bounds": [[0, 1]] * count}


def sequential_morris():
    found = [
        emulant.screen(
            functions.simulator(functions.morris(seed)),
            functions.unit_box(20),
            gamma=2.6,
            seed=seed,
        )
        for seed in seeds(100)
    ]
    nonlinear = np.array([each.effects.verdict == "nonlinear" for each in found])
    yield {
        "Morris's function": "paper",
        "mean runs": 150,
        "1–7 all found non-linear": "99%",
        "8–20 not, by input": "92%",
    }
    yield {
        "Morris's function": "Emulant",
        "mean runs": np.mean([len(each.runs) for each in found]),
        "1–7 all found non-linear": f"{nonlinear[:, :7].all(axis=1).mean():.0%}",
        "8–20 not, by input": f"{1 - nonlinear[:, 7:].mean():.0%}",
    }


def agreement():
    found = emulant.screen(functions.simulator(functions.morris()), functions.unit_box(20))
    theirs = salib_morris.analyze(
        salib_problem(20),
        found.runs[list(functions.unit_box(20))].to_numpy(),
        found.runs.y.to_numpy(),
        num_levels=20,
    )
    gap = max(np.abs(found.effects[key] - theirs[key]).max() for key in ("mu", "mu_star", "sigma"))
    yield {
        "quantity": "Morris μ, μ* and σ, on the same runs",
        "against": "SALib",
        "largest difference": gap,
    }
    design = emulant.design(functions.unit_box(3), 200)
    ours = (
        emulant.sensitivity(
            emulant.fit(design, functions.ishigami(design.to_numpy())), functions.unit_box(3)
        )[["first", "total"]]
        .to_numpy()
        .T
    )
    theirs = salib_sobol.analyze(
        salib_problem(3),
        functions.ishigami(salib_sample.sample(salib_problem(3), 2**14, seed=0)),
        seed=0,
    )
    for name, values in (
        ("SALib, 131,072 runs", [theirs["S1"], theirs["ST"]]),
        ("exact", [[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]]),
    ):
        yield {
            "quantity": "Ishigami's indices, from 200 runs",
            "against": name,
            "largest difference": np.abs(ours - values).max(),
        }


def designs(**beliefs):
    yield "Fisher, greedy", emulant.design(SQUARE, 30, "fisher", **beliefs)
    yield "Fisher, annealed", emulant.design(SQUARE, 30, "fisher", search="anneal", **beliefs)
    yield "replicated hypercube", emulant.design(SQUARE, 15, replicates=2)
    yield "hypercube", emulant.design(SQUARE, 30)


def process_draws(length, log_noise):
    """A fresh draw of a Matérn process each time, giving runs and their noise variance."""

    def draw(x, rng):
        t = 5**0.5 * cdist(x, x) / length
        noise = np.exp(log_noise(x))
        root = np.linalg.cholesky((1 + t + t**2 / 3) * np.exp(-t) + np.diag(noise))
        return root @ rng.normal(size=len(x)), noise

    return draw


def dimerisation(x, rng):
    (a, b), (c, d) = example_study("dimerisation")["parameters"].values()
    points = [{"k1": a + u * (b - a), "k2": c + v * (d - c)} for u, v in x]
    return np.array(
        [networks.dimerisation(each, int(rng.integers(2**31)))["monomers"] for each in points]
    ), None


def compare_designs():
    """Over 60 realisations, each fitted by maximum likelihood as in the thesis."""
    cases = (
        (
            "5.1, 5.2: nugget",
            process_draws(0.1, lambda x: np.full(len(x), np.log(0.01))),
            "constant",
            {"noise": "nugget", "length": 0.1, "noise_ratio": 0.01},
            (1208, 1561, 1350, 2501),
            1024,
        ),
        (
            "5.3: log-linear",
            process_draws(0.2, lambda x: -4.6 - 1.6 * x.sum(axis=1)),
            "loglinear",
            {"length": 0.2, "noise_ratio": 0.002},
            (1749, 1612, 1420, 30058),
            1024,
        ),
        ("6.3: dimerisation", dimerisation, "loglinear", {}, (2866, 3704, 3400, 7e6), 2025),
    )
    test = emulant.design(SQUARE, 200, "lhs").to_numpy()
    for case, draw, noise, beliefs, papers, size in cases:
        for (name, design), paper in zip(designs(**beliefs), papers, strict=True):
            distances, misses, rng = [], [], np.random.default_rng(0)
            for _ in range(60):
                y, variance = draw(np.vstack([design, test]), rng)
                emulator = emulant.fit(design, y[:30], "gp", noise=noise, method="ml")
                distances.append(
                    emulator.validate(test, y[30:]).table["mahalanobis"][0] / len(test)
                )
                if variance is not None:
                    misses.append(
                        np.abs(
                            np.log(emulator.predict(test).noise_variance[:, 0] / variance[30:])
                        ).mean()
                    )
            yield {
                "table": case,
                "design": name,
                "error in log noise": np.median(misses) if misses else None,
                "Mahalanobis ÷ n, median": np.median(distances),
                "mean": np.mean(distances),
                "the thesis's mean": paper / size,
            }


def greedy_speed():
    candidates, prior = (
        lattice([np.linspace(0, 1, 32)] * 2),
        fisher.beliefs("loglinear", 2, [0.2], [0.01], None),
    )
    fast, ours = timed(fisher.greedy, candidates, 30, prior, candidates[:0], repeats=3)

    def recomputing():
        chosen = list(fast[:1])
        while len(chosen) < 30:
            chosen.append(
                np.argmax(
                    [fisher.score(candidates[[*chosen, i]], prior) for i in range(len(candidates))]
                )
            )
        return chosen

    slow, theirs = timed(recomputing)
    scores = [fisher.score(candidates[each], prior) for each in (fast, slow)]
    return {
        "greedy design": "30 of 1,024",
        "times faster than recomputing": theirs / ours,
        "score": scores[0],
        "its score": scores[1],
    }


if __name__ == "__main__":
    parts = sys.argv[1:] or ["morris", "designs"]
    if "morris" in parts:
        table(sequential_morris())
        table(agreement())
    if "designs" in parts:
        table(compare_designs())
        table([greedy_speed()])
