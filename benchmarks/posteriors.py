"""Posteriors against exact ones and against peers: python benchmarks/posteriors.py PART."""

import contextlib
import logging
import resource
import sys
import tempfile
import time

import inference_problems as problems
import numba
import numpy as np
import pandas as pd
from common import data_folder, seeds, table
from scipy import special, stats
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

import emulant
from emulant.study.result import findings_of

DRAWS = 10_000


def c2st(exact, draws):
    """As Lueckmann et al. (2021) do it. 0.5 means that the classifier cannot tell them apart."""
    x = (np.vstack([exact, draws]) - exact.mean(axis=0)) / exact.std(axis=0)
    x = x.astype(np.float32)  # as theirs is
    labels = np.repeat([0, 1], [len(exact), len(draws)])
    classifier = MLPClassifier((10 * x.shape[1],) * 2, max_iter=10_000, random_state=1)
    return cross_val_score(classifier, x, labels, cv=KFold(5, shuffle=True, random_state=1)).mean()


def published(budget="1000", *names):
    def row(name):
        scores, verified = [], 0
        for number in (1, 2, 3):
            observed, exact = problems.published(name, number)
            options = {"budget": int(budget), "seed": seeds(1)[0] + number}
            found = emulant.calibrate(*problems.TASKS[name], {"x": {"value": observed}}, **options)
            scores.append(c2st(exact, found.posterior(DRAWS).to_numpy()))
            verified += found.summary["verified"]
            print(name, scores, file=sys.stderr)
        figures = {"Mean C2ST": np.mean(scores), "Worst": max(scores)}
        return {"Task": name, **figures, "Verified": f"{verified} of 3"}

    if data_folder():
        table(map(row, names or problems.TASKS))


def walk():
    def trial(seed, options):
        rng = np.random.default_rng(seed)
        truth = dict(
            zip(problems.WALK, problems.natural(problems.WALK, rng.random((1, 2)))[0], strict=True)
        )
        observed = rng.normal(problems.random_walk(truth, rng)["y"], 0.05)
        target = {"y": {"value": observed, "sd": 0.05}}
        found = emulant.calibrate(problems.random_walk, problems.WALK, target, seed=seed, **options)
        draws, exact = found.posterior(4000), problems.exact_walk(observed, rng)
        shift = np.abs((draws.mean() - exact.mean(axis=0)) / exact.std(axis=0)).max()
        return len(found.runs), shift, *(draws.std() / exact.std(axis=0))

    def row(key, value):
        trials = np.array([trial(seed, {key: value}) for seed in seeds(10)])
        return {
            "Setting": f"`{key} = {value}`",
            "Runs": int(trials[:, 0].max()),
            "sd ratios": f"{trials[:, 2:].min():.2f}–{trials[:, 2:].max():.2f}",
            "Shift: median": np.median(trials[:, 1]),
            "Worst": trials[:, 1].max(),
        }

    table(row(*each) for each in (("budget", 1000), ("waves", 3)))


def calibration_table(names, trials):
    """Each trial is the truth, its posterior draws, reference draws and the result."""
    ranks, widths, prior_widths, held, runs, verdicts = [], [], [], [], [], []
    for truth, reference, found in trials:
        draws = findings_of(found).posterior_table[names].to_numpy()
        held.append(found.plausible(dict(zip(names, truth[:, None], strict=True)))[0])
        ranks.append((draws < truth).mean(axis=0) if len(draws) else np.zeros(len(names)))
        runs.append(len(found.runs))
        if len(draws):
            spans = [
                np.ptp(np.quantile(each, [0.025, 0.975], axis=0), axis=0)
                for each in (draws, reference)
            ]
            widths.append(spans[0] / spans[1])
            checked = findings_of(found).checked
            prior_widths.append(checked.posterior.points.std(axis=0) * 12**0.5)
            verdicts.append(
                (
                    checked.self_check is not None and checked.self_check.power < 1,
                    bool(checked.misfits),
                    found.summary["verified"],
                )
            )
        print(
            len(held), held[-1], runs[-1], ranks[-1].round(3), widths[-1].round(2), file=sys.stderr
        )
    ranks = np.array(ranks)
    covered = np.abs(ranks - 0.5) <= 0.475
    table(
        {
            "Parameter": name,
            "95% intervals hold": f"{covered[:, i].mean():.1%}",
            "Ranks uniform: KS p": stats.kstest(ranks[:, i], "uniform").pvalue,
            "Width ÷ reference: median": np.median(widths, axis=0)[i],
            "Worst": np.max(widths, axis=0)[i],
            "sd ÷ prior's": np.median(prior_widths, axis=0)[i],
        }
        for i, name in enumerate(names)
    )
    widened, flagged, verified = np.sum(verdicts, axis=0)
    print(
        f"Over {len(ranks)} data sets, the intervals held {covered.mean():.1%} of true values, and "
        f"the region held the truth in {np.mean(held):.1%}. The median study made "
        f"{np.median(runs):,.0f} runs, and none more than {max(runs):,}. {verified} were verified "
        f"and {widened} widened; {flagged} were wrongly called unlike the model; "
        f"{len(ranks) - len(widths)} had no posterior."
    )


@numba.njit
def four_day_totals(thetas, first_seed):
    totals = np.empty((len(thetas), 28))
    for i, theta in enumerate(thetas):
        totals[i] = problems.outbreak_counts(theta, first_seed + i).reshape(28, 4).sum(axis=1)
    return totals


def for_abc(totals):
    """Their square roots; and each series' log total, and its share by each time."""
    sums = (totals + 0.05).reshape(-1, 2, 14).cumsum(axis=2)
    shares = (sums[:, :, :-1] / sums[:, :, -1:]).reshape(-1, 26)
    return np.hstack([np.sqrt(totals + 3 / 8), np.log(sums[:, :, -1]), shares])


def long_abc(unit, summaries, observed, kept=500):
    """Twice, keep the runs nearest by a regression's estimates; then adjust (Beaumont 2002)."""
    scores, gaps = special.ndtri(unit), summaries - observed
    distance = (gaps**2).sum(axis=1)
    for count in (30_000, 5_000, kept):
        nearest = np.argpartition(distance, count)[:count]
        scores, gaps = scores[nearest], gaps[nearest]
        if count > kept:
            design = np.column_stack([gaps, np.ones(count)])
            estimates = gaps @ np.linalg.lstsq(design, scores)[0][:-1]
            residuals = np.cov((scores - estimates).T)
            distance = np.vecdot(estimates @ np.linalg.inv(residuals), estimates)
        else:
            estimates = estimates[nearest]
    slopes = np.linalg.lstsq(np.column_stack([estimates, np.ones(kept)]), scores)[0][:-1]
    return special.ndtr(scores - estimates @ slopes)


def stochastic():
    box, unit = problems.OUTBREAK, np.random.default_rng(1).random((1_000_000, 5))
    summaries = for_abc(four_day_totals(problems.natural(box, unit), 10**6))

    def trial(seed):
        truth = problems.natural(box, np.random.default_rng([7, seed]).random((1, 5)))[0]
        targets = {
            name: {"value": v}
            for name, v in zip(
                ("cases", "deaths"), problems.outbreak_counts(truth, seed), strict=True
            )
        }
        observed = for_abc(four_day_totals(truth[None], seed))[0]
        reference = problems.natural(box, long_abc(unit, summaries, observed))
        return truth, reference, emulant.calibrate(problems.outbreak, box, targets, seed=seed)

    calibration_table(list(box), map(trial, seeds(40, first=120)))


def deterministic():
    box = problems.EPIDEMIC | {"cases_dispersion": problems.DISPERSION}

    def trial(seed):
        rng = np.random.default_rng([7, seed])
        unit = rng.random((1, 4))
        truth = problems.natural(box, unit)[0]
        targets = problems.epidemic_targets(truth, truth[3], rng)

        def log_likelihood(thetas):
            return problems.epidemic_log_likelihood(targets, thetas)

        exact = problems.exact_posterior(log_likelihood, box, unit[0], rng, 600, chains=60)
        return (
            truth,
            exact,
            emulant.calibrate(problems.epidemic, problems.EPIDEMIC, targets, seed=seed),
        )

    calibration_table(list(box), map(trial, seeds(200)))


def pyvbmc():
    from pyvbmc import VBMC

    box = problems.PREDATION
    low, high = np.array(list(box.values()), float).T[:, None]

    def row(seed):
        rng = np.random.default_rng([7, seed])
        unit = rng.random((1, 6))
        logs = rng.normal(problems.predation_logs(problems.natural(box, unit)[0]), 0.1)

        def log_likelihood(thetas):
            return np.array(
                [-50 * ((problems.predation_logs(t) - logs) ** 2).sum() for t in thetas]
            )

        exact = problems.exact_posterior(log_likelihood, box, unit[0], rng, DRAWS)
        errors = {"sd": 0.1, "likelihood": "lognormal"}
        targets = {
            n: {"value": np.exp(v), **errors} for n, v in zip(("hares", "lynx"), logs, strict=True)
        }
        ours = emulant.calibrate(problems.predation, box, targets, budget=120, seed=seed)
        found = {"Seed": seed, "Emulant, 120 runs": c2st(exact, ours.posterior(DRAWS).to_numpy())}
        print(found, file=sys.stderr)
        np.random.seed(seed)
        pad, options = 0.1 * (high - low), {"max_fun_evals": 120, "display": "off"}
        bounds = (low + high) / 2, low, high, low + pad, high - pad
        with contextlib.redirect_stdout(sys.stderr):  # Its warnings would break the table.
            search = VBMC(lambda t: log_likelihood(np.atleast_2d(t))[0], *bounds, options)
            theirs = search.optimize()[0]
        return found | {"PyVBMC, 120 runs": c2st(exact, theirs.sample(DRAWS)[0])}

    table(map(row, seeds(3)))


def pyabc():
    """It is given square roots of the counts, which steady their noise, and 200 particles."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    if not data_folder():
        return
    (simulate, box), rng = problems.TASKS["sir"], np.random.default_rng(0)
    observed, exact = problems.published("sir", 1)
    ours = emulant.calibrate(simulate, box, {"x": {"value": observed}}, seed=1)
    rows = [
        {
            "Method": "Emulant",
            "Runs": len(ours.runs),
            "C2ST": c2st(exact, ours.posterior(DRAWS).to_numpy()),
        }
    ]
    priors = {
        name: pyabc.RV("norm", *list(spec["prior"].values())[1:]) for name, spec in box.items()
    }

    def model(logs):
        return {
            "x": np.sqrt(simulate({name: np.exp(logs[name]) for name in box}, rng)["x"] + 3 / 8)
        }

    sampler, prior = pyabc.sampler.SingleCoreSampler(), pyabc.Distribution(**priors)
    abc = pyabc.ABCSMC(model, prior, pyabc.PNormDistance(p=2), 200, sampler=sampler)
    abc.new(f"sqlite:///{tempfile.mkdtemp()}/abc.db", {"x": np.sqrt(observed + 3 / 8)})
    history = abc.run(max_total_nr_simulations=30_000)
    spent = history.get_all_populations()["samples"].cumsum().to_numpy()[1:]
    for generation in np.flatnonzero(spent > 2_000):
        points, weights = history.get_distribution(t=int(generation))
        density = stats.gaussian_kde(points[list(box)].to_numpy().T, weights=weights)
        score = c2st(exact, np.exp(density.resample(DRAWS, seed=0).T))
        rows.append({"Method": "pyABC", "Runs": f"{spent[generation]:,}", "C2ST": score})
        if score <= rows[0]["C2ST"]:
            break
    table(rows)


def targets():
    """A pulse with four parameters, seen at more and more times."""
    box = {"height": [50, 200], "peak": [30, 70], "width": [10, 30], "base": [1, 10]}

    def row(count):
        times = np.linspace(0, 100, count + 1)[1:]

        def pulse(p):
            return {
                "y": p["height"] * np.exp(-(((times - p["peak"]) / p["width"]) ** 2)) + p["base"]
            }

        truth = dict(zip(box, (120, 45, 18, 4), strict=True))
        target = {"y": {"value": np.random.default_rng(0).normal(pulse(truth)["y"], 5), "sd": 5}}
        start = time.process_time()
        found = emulant.calibrate(pulse, box, target, waves=2, points=40, confirm=0)
        str(found)
        return {
            "Targets": count,
            "CPU seconds": time.process_time() - start,
            "Peak memory, MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
            "Truth in the region": found.plausible(pd.DataFrame([truth]))[0],
        }

    row(13)  # to compile
    table(map(row, (12, 365, 5000)))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
