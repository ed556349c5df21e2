"""Morris and Sobol against SALib, and Boukouvalas's comparisons of designs."""

import sys

import numpy as np
from common import example_study, seeds, table, timed
from SALib.analyze import morris as salib_morris
from SALib.analyze import sobol as salib_sobol
from SALib.sample import morris as salib_trajectories
from SALib.sample import sobol as salib_sample
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

import emulant
from emulant.designs import fisher
from emulant.designs.filling import lattice
from emulant.examples import functions, networks
from emulant.problem.space import parse_space
from emulant.screening.effects import Steps, effects_table
from emulant.screening.trajectories import Move

SQUARE = functions.unit_box(2)


def salib_problem(count):
    return {"num_vars": count, "names": list(functions.unit_box(count)), "bounds": [[0, 1]] * count}


def by_the_thesis(seed):
    """Algorithm 3.1 as printed, with equation 3.7: its runs, and which inputs are non-linear."""
    function, rng, step = functions.morris(seed), np.random.default_rng(seed), 10 / 19
    starts = np.floor(emulant.design(functions.unit_box(20), 10, seed=seed).to_numpy() * 20) / 19
    gaps = cdist(starts, starts)
    order = list(np.unravel_index(gaps.argmax(), gaps.shape))
    while len(order) < 10:
        order.append(gaps[order].min(axis=0).argmax())
    effects, nonlinear, runs = np.zeros((10, 20)), np.zeros(20, bool), 0
    for df, start in enumerate(starts[order]):
        axes, sizes = (
            rng.permutation(np.flatnonzero(~nonlinear)),
            np.where(start < 0.5, step, -step),
        )
        points = start + np.vstack([np.zeros(20), np.diag(sizes)[axes].cumsum(axis=0)])
        effects[df, axes] = np.diff(function(points)) / sizes[axes]
        runs += len(points)
        if df:
            limit = stats.chi2.ppf(0.99, df) / df * 2 * 2.6 / step**2
            nonlinear |= effects[: df + 1].var(axis=0, ddof=1) > limit
    return runs, nonlinear


def by_emulant(seed):
    simulate = functions.simulator(functions.morris(seed))
    found = emulant.screen(simulate, functions.unit_box(20), gamma=2.6, seed=seed)
    return len(found.runs), found.effects.verdict == "nonlinear"


def sequential_morris():
    yield {
        "Morris's function": "paper",
        "mean runs": 150,
        "1–7 all found non-linear": "99%",
        "8–20 not, by input": "92%",
    }
    for name, method in (("its algorithm, as printed", by_the_thesis), ("Emulant", by_emulant)):
        runs, nonlinear = map(np.array, zip(*map(method, seeds(100)), strict=True))
        yield {
            "Morris's function": name,
            "mean runs": runs.mean(),
            "1–7 all found non-linear": f"{nonlinear[:, :7].all(axis=1).mean():.0%}",
            "8–20 not, by input": f"{1 - nonlinear[:, 7:].mean():.0%}",
        }


def agreement():
    """SALib needs steps of one size, so the effects are those of its own trajectories."""
    x = salib_trajectories.sample(salib_problem(20), 10, num_levels=20, seed=0)
    y = functions.morris()(x)
    theirs = salib_morris.analyze(salib_problem(20), x, y, num_levels=20)
    rows = np.flatnonzero(np.arange(len(x)) % 21)
    moves = [Move(np.abs(x[i] - x[i - 1]).argmax(), x[i - 1], x[i]) for i in rows]
    steps = Steps(
        parse_space(functions.unit_box(20)), ["y"], moves, y[rows - 1, None], y[rows, None]
    )
    effects = effects_table(steps, np.ones(1), 0.99, np.zeros((1, 20), bool))
    gap = max(np.abs(effects[key] - theirs[key]).max() for key in ("mu", "mu_star", "sigma"))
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


def dimerisation(x, rng):
    (a, b), (c, d) = example_study("dimerisation")["parameters"].values()
    points = [{"k1": a + u * (b - a), "k2": c + v * (d - c)} for u, v in x]
    return np.array(
        [networks.dimerisation(each, int(rng.integers(2**31)))["monomers"] for each in points]
    )


def thesis_model(x, theta):
    """A zero-mean Matérn process with one length, and noise that is constant or log-linear."""
    t = 5**0.5 * cdist(x, x) / np.exp(theta[0])
    noise = np.exp(theta[2] + x[:, : len(theta) - 3] @ theta[3:])
    return np.exp(theta[1]) * (1 + t + t**2 / 3) * np.exp(-t) + np.diag(noise), noise


def held_out(x, y, slopes, rng):
    """Fit 30 runs by maximum likelihood; give the rest's Mahalanobis distance, and the noise."""

    def whitened(theta, count):
        root = np.linalg.cholesky(thesis_model(x[:count], theta)[0])
        return linalg.solve_triangular(root, y[:count], lower=True), np.log(root.diagonal())

    def loss(theta):
        errors, logs = whitened(theta, 30)
        return errors @ errors / 2 + logs.sum()

    starts = [-1.5, 0, -4] + [0] * slopes + rng.normal(size=(3, 3 + slopes))
    bounds = [(-5, 2), (-5, 5), (-12, 2)] + [(-5, 5)] * slopes
    theta = min(
        (optimize.minimize(loss, each, bounds=bounds) for each in starts), key=lambda fit: fit.fun
    ).x
    return np.mean(whitened(theta, len(y))[0][30:] ** 2), thesis_model(x, theta)[1]


def compare_designs():
    """Over 60 realisations, with the thesis's own model. Its test sets had `size` points."""
    nugget = {"noise": "nugget", "length": 0.1, "noise_ratio": 0.01}
    sloped = {"length": 0.2, "noise_ratio": 0.002}
    cases = (
        ("5.1, 5.2: nugget", np.log([0.1, 1, 0.01]), nugget, (1208, 1561, 1350, 2501), 1024),
        (
            "5.3: log-linear",
            np.array([-1.6, 0, -4.6, -1.6, -1.6]),
            sloped,
            (1749, 1612, 1420, 30058),
            1024,
        ),
        ("6.3: dimerisation", None, {}, (2866, 3704, 3400, 7e6), 2025),
    )
    test = emulant.design(SQUARE, 200, "lhs").to_numpy()
    for case, truth, beliefs, papers, size in cases:
        for (name, design), paper in zip(designs(**beliefs), papers, strict=True):
            x, distances, misses, rng = np.vstack([design, test]), [], [], np.random.default_rng(0)
            for _ in range(60):
                if truth is None:
                    y = dimerisation(x, rng)
                    y = (y - y[:30].mean()) / y[:30].std()
                else:
                    covariance, true_noise = thesis_model(x, truth)
                    y = np.linalg.cholesky(covariance) @ rng.normal(size=len(x))
                distance, noise = held_out(x, y, 0 if beliefs is nugget else 2, rng)
                distances.append(distance)
                if truth is not None:
                    misses.append(np.abs(np.log(noise / true_noise)).mean())
            yield {
                "table": case,
                "design": name,
                "error in log noise": np.mean(misses) if misses else None,
                "Mahalanobis ÷ n, median": np.median(distances),
                "mean": np.mean(distances),
                "the thesis's mean": paper / size,
            }


def greedy_speed():
    candidates = lattice([np.linspace(0, 1, 32)] * 2)
    prior = fisher.discrete_prior("loglinear", 2, [0.2], [0.01], None)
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
