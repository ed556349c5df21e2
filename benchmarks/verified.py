"""Deterministic simulators against exact posteriors: python benchmarks/verified.py PART."""

import sys
import time

import coupled_problems as coupled
import numpy as np
import pandas as pd
import real_problems as real
from common import data_folder, seeds, table
from exact import departure, exact_scores, in_brief, r_hat

import emulant

# Each has its budget, and its number of seeds.
PROBLEMS = {
    "lynx_hare": (real.lynx_hare, 400, 10),
    "hymod": (real.hymod, 300, 10),
    "weekly": (coupled.weekly, 600, 3),
    "aquifer": (coupled.aquifer, 600, 3),
}


def calibrated(case, budget, seed):
    start = time.perf_counter()
    found = emulant.calibrate(
        case.simulate, case.parameters, case.targets, budget=budget, seed=seed
    )
    seconds = time.perf_counter() - start - found.summary["simulator_seconds"]
    shift, least, most = departure(case, case.scores(found.posterior(1000)))
    row = {"runs": len(found.runs), "verified": found.summary["verified"], "shift": shift}
    row |= {"least": least, "most": most, "seconds": seconds}
    failed = [each["finding"] for each in found.summary["checks"] if not each["passed"]]
    print(
        case.name, budget, seed, [round(float(v), 2) for v in row.values()], failed, file=sys.stderr
    )
    return row


def accuracy(*names):
    def row(name):
        make, budget, count = PROBLEMS[name]
        case = make()
        trials = pd.DataFrame(calibrated(case, budget, seed) for seed in seeds(count, first=30))
        return {
            "Problem": name,
            "Budget": budget,
            "Runs": f"{trials.runs.min()}–{trials.runs.max()}",
            **in_brief(trials),
        }

    if data_folder():
        table(map(row, names or PROBLEMS))


def verdict():
    """Each model at the least budget allowed, at a few times that, and at an ample one."""
    if not data_folder():
        return
    makers = [real.lynx_hare, real.cancer_survival, coupled.neuron, coupled.two_decays]
    makers += [coupled.growth, coupled.predation, coupled.aquifer, real.hymod]

    def trials(case):
        least = 3 * len(case.parameters) + 6
        budgets = [least, 2 * least, 4 * least, 250, 400, 600]
        if len(case.parameters) > 20:
            budgets = [least, 200, 300, 600, 800, 1000]
        # HYMOD's 1,461 values make it ten times as slow to sample as the rest.
        repeats = seeds(1 if case.name == "hymod" else 5, first=20)
        rows = [calibrated(case, b, 10 * s + i) for s in repeats for i, b in enumerate(budgets)]
        return pd.DataFrame(rows).assign(model=case.name.rstrip("0"))

    def row(name, own):
        wrong = (own["shift"] > 1) | (own.least < 0.5) | (own.most > 2)
        counts = {"Wrong": wrong.sum(), "Of those, verified": own.verified[wrong].sum()}
        counts |= {"Right": np.sum(~wrong), "Of those, verified ": own.verified[~wrong].sum()}
        return {"Model": name, **counts}

    every = pd.concat(trials(make()) for make in makers)
    table(row(*each) for each in [*every.groupby("model", sort=False), ("all", every)])


def smoother(case, runs, steps, rng):
    """ES-MDA takes normal errors, so counts are given to it as logs, with their usual variances."""
    from iterative_ensemble_smoother import ESMDA

    def joined(columns):
        return np.concatenate([np.asarray(columns[name], float) for name in case.targets])

    seen = joined({name: each["value"] for name, each in case.targets.items()})
    if "sd" in next(iter(case.targets.values())):
        link, variance = np.asarray, joined({n: t["sd"] for n, t in case.targets.items()}) ** 2
    else:
        extra = {
            n: [1 / t.get("dispersion", np.inf)] * len(t["value"]) for n, t in case.targets.items()
        }
        link, variance = (lambda counts: np.log(counts + 0.5)), 1 / (seen + 0.5) + joined(extra)
    method = ESMDA(variance, link(seen), alpha=steps, seed=rng)
    scores = rng.standard_normal((len(case.parameters), runs // steps))
    for _ in range(steps):
        outputs = np.array([link(joined(case.simulate(each))) for each in case.values(scores.T)])
        method.prepare_assimilation(Y=outputs.T)
        scores = method.assimilate_batch(X=scores)
    return scores.T


def emcee_runs(case, rng, most=1_000_000):
    """From the prior, until the last half of its chain has a shift of 0.3 and sds within 25%."""
    import emcee

    size = len(case.parameters)
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    sampler = emcee.EnsembleSampler(4 * size, size, case.log_posterior, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    state = rng.standard_normal((4 * size, size))
    while 4 * size * sampler.iteration < most:
        state = sampler.run_mcmc(state, max(sampler.iteration // 5, 50))
        shift, low, high = departure(
            case, sampler.get_chain(discard=sampler.iteration // 2, flat=True)
        )
        if shift <= 0.3 and low >= 0.8 and high <= 1.25:
            return f"{4 * size * sampler.iteration:,}"
    return f"over {4 * size * sampler.iteration:,}"


def peers():
    def row(case):
        tries = [
            np.median(
                [
                    departure(case, smoother(case, 600, steps, np.random.default_rng(s)))
                    for s in seeds(3)
                ],
                axis=0,
            )
            for steps in (4, 8)
        ]
        shift, least, most = min(tries, key=lambda each: each[0])
        return {
            "Problem": case.name.rstrip("0"),
            "ES-MDA in 600 runs: shift": shift,
            "sd ratios": f"{least:.2f}–{most:.2f}",
            "Runs that emcee needs": emcee_runs(case, np.random.default_rng(0)),
        }

    table(row(make()) for make in (coupled.weekly, coupled.aquifer))


def petab(*budgets):
    """The best log likelihood of any run, beside that of the published best fit."""

    def row(case, budget):
        options = {"budget": int(budget), "seed": seeds(1)[0]}
        found = emulant.calibrate(case.simulate, case.parameters, case.targets, **options)
        runs, (error,) = found.runs[found.runs.status == "ok"], case.errors
        outputs = runs.filter(like="[").to_numpy()
        seen, (name,) = np.array(*(each["value"] for each in case.targets.values())), case.targets
        link = np.log if "likelihood" in case.targets[name] else np.asarray
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.nanmin(np.mean((link(outputs) - link(seen)) ** 2, axis=1)))
        best = max(
            case.log_likelihood({name: each}, {error: sd}) for each in outputs[outputs.min(1) >= 0]
        )
        shift, least, most = departure(case, case.scores(found.posterior(1000)))
        print(found, file=sys.stderr)
        return {
            "Problem": case.name,
            "Runs": f"{len(found.runs):,}",
            "Below the published best": case.at(case.starts[0]) - best,
            "Shift": shift,
            "sd ratios": f"{least:.2f}–{most:.2f}",
            "Verified": found.summary["verified"],
            "R-hat of the MCMC": r_hat(exact_scores(case)),
        }

    if data_folder():
        table(row(make(), b) for make in (real.sneyd, real.elowitz) for b in budgets or [2000])


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
