"""Stochastic simulators against exact posteriors: python benchmarks/synthetic.py PART."""

import contextlib
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass

import coupled_problems as coupled
import inference_problems as problems
import numpy as np
import pandas as pd
from common import data_folder, seeds, table
from exact import Case, departure, exact_scores, in_brief
from scipy import special

import emulant


@dataclass(frozen=True)
class Noisy:
    """A simulator that takes a seed, its data, and a case that holds their exact posterior."""

    name: str
    simulate: Callable
    data: dict
    case: Case


def with_draws(name, simulate, parameters, data, draws):
    exact = pd.DataFrame(draws, columns=list(parameters))
    return Noisy(name, simulate, data, Case(name, None, parameters, {}, None, [], published=exact))


def weekly(seed):
    """The simulator draws its own counts, and nothing is said of their law."""
    case = coupled.weekly(seed)

    def simulate(params, seed):
        rng, means = np.random.default_rng(seed), case.simulate(params)
        cases = rng.negative_binomial(20, 20 / (20 + means["cases"]))
        return {"cases": cases, "deaths": rng.poisson(means["deaths"])}

    return Noisy("weekly", simulate, {n: t["value"] for n, t in case.targets.items()}, case)


def task(name, seed):
    observed, exact = problems.published(name, 1 + seed % 3)
    return with_draws(name, *problems.TASKS[name], {"x": observed}, exact)


def moving_average(seed):
    rng, box = np.random.default_rng([9, seed]), {"first": [0, 1], "second": [0, 1]}
    data = problems.moving_average(dict(zip(box, rng.random(2), strict=True)), rng)
    exact = problems.exact_moving_average(data["y"], rng)
    return with_draws("moving average", problems.moving_average, box, data, exact)


def bumps(seed):
    """A series of 300 values that is linear in 50 overlapping bumps, with normal priors."""
    rng = np.random.default_rng([3, seed])
    shapes = np.exp(-(((np.arange(300)[:, None] - np.linspace(0, 299, 50)) / 8) ** 2))
    box = {f"w{i}": coupled.STANDARD for i in range(50)}

    def simulate(params, seed):
        return {"y": np.random.default_rng(seed).normal(shapes @ [params[n] for n in box], 1)}

    data = simulate(dict(zip(box, rng.normal(size=50), strict=True)), rng)
    covariance = np.linalg.inv(shapes.T @ shapes + np.eye(50))
    exact = rng.multivariate_normal(covariance @ shapes.T @ data["y"], covariance, 4000)
    return with_draws("50 bumps", simulate, box, data, exact)


def late_pulse(seed):
    """Counts of a pulse whose time is luck, and which the end of the data may cut short."""
    rng, box = np.random.default_rng([4, seed]), {"height": [30, 300], "width": [3, 8]}

    def means(height, width, delay):
        return height * (0.001 + np.exp(-(((np.arange(30) - 22 - delay) / width) ** 2)))

    def simulate(params, seed):
        rng = np.random.default_rng(seed)
        return {"y": rng.poisson(means(params["height"], params["width"], rng.normal(0, 5)))}

    delay, ends = rng.normal(0, 5), np.transpose([*box.values()])
    counts = rng.poisson(means(*rng.uniform(*ends), delay))
    tried = rng.uniform([*ends[0], delay - 3], [*ends[1], delay + 3], (1_000_000, 3))
    each = means(*tried.T[:, :, None])
    weights = special.softmax(np.log(each) @ counts - each.sum(axis=1) - tried[:, 2] ** 2 / 50)
    exact = rng.choice(tried[:, :2], 4000, p=weights)
    return with_draws("late pulse", simulate, box, {"y": counts}, exact)


def calibrated(noisy, budget, seed):
    start, case = time.perf_counter(), noisy.case
    targets = {name: {"value": value} for name, value in noisy.data.items()}
    found = emulant.calibrate(noisy.simulate, case.parameters, targets, budget=budget, seed=seed)
    seconds = time.perf_counter() - start - found.summary["simulator_seconds"]
    scores = case.scores(found.posterior(1000))
    shift, least, most = departure(case, scores)
    row = {"verified": found.summary["verified"], "shift": shift, "least": least, "most": most}
    failed = [each["finding"] for each in found.summary["checks"] if not each["passed"]]
    print(noisy.name, budget, seed, np.round([*row.values()], 2), failed, file=sys.stderr)
    return row | {"seconds": seconds, "held": share_held(case, scores)}


def share_held(case, scores):
    """Of the exact posterior, by each parameter's 95% interval."""
    exact = exact_scores(case).reshape(-1, scores.shape[1])
    low, high = np.quantile(scores, [0.025, 0.975], axis=0)
    return np.mean((low <= exact) & (exact <= high), axis=0)


def many():
    def row(data_set):
        noisy = weekly(data_set)
        exact_scores(noisy.case)
        trials = (calibrated(noisy, 2000, seed) for seed in seeds(3, first=10))
        return {"Data set": data_set, **in_brief(trials)}

    table(map(row, (0, 1)))


def known():
    def row(name, make, count):
        trials = [calibrated(make(seed), None, seed) for seed in seeds(count)]
        held = pd.Series([share for each in trials if each["verified"] for share in each["held"]])
        shares = {"If verified, 95% intervals hold": held.mean(), "Least": held.min()}
        return {"Model": name, **in_brief(trials), **shares}

    table(row(*each) for each in (("Late pulse", late_pulse, 20), ("50 bumps", bumps, 2)))


def sbi():
    """Sequential NPE in four rounds of 500, on log counts and the prior's normal scores."""
    import torch
    from sbi.inference import NPE

    def row(data_set, estimator):
        noisy, rng = weekly(data_set), np.random.default_rng(0)
        case, size = noisy.case, len(noisy.case.parameters)

        def logs(outputs):
            return torch.tensor(np.log1p(np.hstack([*outputs.values()])), dtype=torch.float32)

        torch.manual_seed(0)
        proposal = torch.distributions.MultivariateNormal(torch.zeros(size), torch.eye(size))
        method = NPE(proposal, density_estimator=estimator, show_progress_bars=False)
        for _ in range(4):
            scores = proposal.sample((500,))
            x = torch.stack([logs(noisy.simulate(p, rng)) for p in case.values(scores.numpy())])
            method.append_simulations(scores, x, proposal=proposal).train()
            proposal = method.build_posterior().set_default_x(logs(noisy.data))
        shift, least, most = departure(case, proposal.sample((1000,)).numpy())
        figures = {"Shift": shift, "sd ratios": f"{least:.2f}–{most:.2f}"}
        return {"Data set": data_set, "sbi's estimator": estimator, **figures}

    with contextlib.redirect_stdout(sys.stderr), contextlib.chdir(tempfile.mkdtemp()):
        rows = [row(0, "maf"), row(0, "mdn"), row(1, "maf"), row(1, "mdn")]
    table(rows)


def verdict():
    """Each model at the least budget allowed, at starved ones, and at ample ones."""
    if not data_folder():
        return
    names = "sir", "lotka_volterra", "gaussian_linear_uniform", "gaussian_mixture", "slcp"
    makers = [lambda seed, name=name: task(name, seed) for name in names]
    makers += [moving_average, lambda seed: weekly(seed % 2)]

    def trials(make):
        for seed in seeds(3, first=20):
            noisy = make(seed)
            least = max(10 * len(noisy.case.parameters), 40)
            for times in (1, 2, 4, 8) if least > 200 else (1, 2, 4, 8, 16, 32):
                yield calibrated(noisy, times * least, 100 * seed + times) | {"model": noisy.name}

    def row(name, own):
        wrong = (own["shift"] > 1) | (own.least < 0.5) | (own.most > 2)
        counts = {"Wrong": wrong.sum(), "Of those, verified": own.verified[wrong].sum()}
        counts |= {"Right": np.sum(~wrong), "Of those, verified ": own.verified[~wrong].sum()}
        return {"Model": name, **counts}

    every = pd.DataFrame(each for make in makers for each in trials(make))
    table(row(*each) for each in [*every.groupby("model", sort=False), ("all", every)])


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
