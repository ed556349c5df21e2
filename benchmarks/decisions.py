"""Do a projection's errors hold? python benchmarks/decisions.py [PROBLEM ...]

Each problem is projected a hundred times, and every figure is set beside its true value: a closed
form, or nested quasi-Monte Carlo on the model itself.
"""

import sys
import tempfile

import numpy as np
import pandas as pd
from common import example_study, seeds, table
from scipy import stats

import emulant
from emulant.examples import sick_sicker

TWO = {"scenarios": {"usual": {}, "treated": {"treat": 1}}, "cost": "cost", "effect": "qalys"}
SWITCH = {"treat": {"value": 0}}


def prior(family, **arguments):
    return {"prior": {"family": family, **arguments}}


def normal_loss(mean, sd):
    """The value of learning a normal net benefit."""
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def figures(found):
    """By kind and name, each with its error."""
    rows = {("EVPPI", r.about): (r.value, r.se) for r in found.information[1:].itertuples()}
    rows["EVPI", ""] = tuple(found.information[["value", "se"]].iloc[0])
    willingness = (found.comparison.net_benefit + found.comparison.cost) / found.comparison.effect
    benefits = (willingness[0] * found.psa["effects"] - found.psa["costs"]).to_numpy()
    rows["plain EVPI", ""] = benefits.max(axis=1).mean() - benefits.mean(axis=0).max(), np.nan
    for r in found.comparison.itertuples():
        rows["chance of being best", r.scenario] = r.chance_best, r.chance_best_se
        rows["ICER", r.scenario] = r.icer, r.icer_se
    for r in found.intervals.query("output == 'cost'").itertuples():
        rows["mean", r.scenario] = r.difference, r.difference_se
        rows["97.5% point", r.scenario] = r.difference_high, r.difference_high_se
    for r in () if found.sample_information is None else found.sample_information.itertuples():
        rows["EVSI", r.study] = r.value, r.se
    for r in found.tornado.itertuples():
        rows["tornado", r.parameter] = r.at_high, r.at_high_se
    return rows


def linear_truth(sd, gain, price):
    """For a gain of 30 and a price of 20 ± 15, given the sds of net benefit and its parts."""
    return {
        ("EVPI", ""): normal_loss(10, sd),
        ("EVPPI", "gain"): normal_loss(10, gain),
        ("EVPPI", "price"): normal_loss(10, price),
        ("chance of being best", "treated"): stats.norm.cdf(10 / sd),
        ("ICER", "treated"): 20 / 0.3,
        ("mean", "treated"): 20,
    }


def trial(p):
    return {"cost": 50 + p["treat"] * p["price"], "qalys": 9 + p["treat"] * p["gain"]}


def linear(noise=0):
    def noisy(p, seed):
        luck = np.random.default_rng([seed, p["treat"]]).normal(0, noise / 2**0.5)
        return trial(p) | {"cost": trial(p)["cost"] + luck}

    uncertain = {
        "gain": prior("normal", mean=0.3, sd=0.2),
        "price": prior("normal", mean=20, sd=15),
    }
    uncertain |= {f"idle{i}": [0, 1] for i in range(3)}
    study = {"parameters": ["gain"], "likelihood": "normal", "sd": 1, "size": 25}
    settings = {"uncertain": uncertain, "studies": {"trial": study}, "willingness": 100}
    truth = linear_truth(25, 20, 15) | {
        ("EVSI", "trial"): normal_loss(10, 20 / 2**0.5),
        ("97.5% point", "treated"): stats.norm(20, np.hypot(15, noise)).ppf(0.975),
        ("tornado", "gain"): 10 + 20 * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1,
    }
    simulate = noisy if noise else trial
    return lambda seed: emulant.project(simulate, SWITCH, **TWO, **settings, seed=seed), truth


def own_table():
    """A fresh table of 200 correlated draws each time, so that nothing can be emulated."""
    covariance = np.array([[20**2, -0.5 * 20 * 15], [-0.5 * 20 * 15, 15**2]]) / [
        [1e4, 100],
        [100, 1],
    ]

    def project(seed):
        draws = np.random.default_rng(seed).multivariate_normal([0.3, 20], covariance, 200)
        given = pd.DataFrame(draws, columns=["gain", "price"])
        return emulant.project(trial, SWITCH, **TWO, uncertain=given, willingness=100, seed=seed)

    return project, linear_truth(925**0.5, 27.5, 25)


def calibrated():
    """The gain is known only through two data, which it shares with another parameter."""

    def simulate(p):
        seen = {"both": np.exp(p["gain"] + p["other"]), "alone": np.exp(p["other"])}
        return trial(p) | seen

    box = {"gain": [-1.5, 2.5], "other": [-1, 1.5], "price": {"value": 20}} | SWITCH
    targets = {
        "both": {"value": np.exp(0.3), "sd": 0.16, "likelihood": "lognormal"},
        "alone": {"value": 1, "sd": 0.12, "likelihood": "lognormal"},
    }
    settings = {"uncertain": {"price": prior("normal", mean=20, sd=15)}, "willingness": 100}

    def project(seed):
        with tempfile.TemporaryDirectory() as folder:
            emulant.calibrate(simulate, box, targets, seed=seed, folder=folder)
            return emulant.project(simulate, box, **TWO, **settings, seed=seed, folder=folder)

    return project, linear_truth(25, 20, 15) | {("EVPPI", "other"): normal_loss(10, 12)}


def nested(benefits, laws, subjects):
    """True figures for a function from columns of parameters to (draws, scenarios)."""

    def draws(names, power, seed):
        shares = stats.qmc.Sobol(len(names), rng=seed).random_base2(power)
        return {name: laws[name].ppf(each) for name, each in zip(names, shares.T, strict=True)}

    whole = benefits(draws(laws, 19, 0))
    means = whole.mean(axis=0)
    truth = {("EVPI", ""): whole.max(axis=1).mean() - means.max()}
    for subject, names in subjects.items():
        outer, inner = draws(names, 12, 1), draws([n for n in laws if n not in names], 9, 2)
        given = np.vstack(
            [
                benefits(
                    {name: each[at : at + 32].repeat(512) for name, each in outer.items()}
                    | {name: np.tile(each, 32) for name, each in inner.items()}
                )
                .reshape(32, 512, -1)
                .mean(axis=1)
                for at in range(0, 4096, 32)
            ]
        )
        given += means - given.mean(axis=0)
        truth["EVPPI", subject] = given.max(axis=1).mean() - means.max()
    return truth, np.bincount(whole.argmax(axis=1)) / len(whole)


def law_of(spec):
    if isinstance(spec, list):
        return stats.uniform(spec[0], spec[1] - spec[0])
    family, mean, sd = spec["prior"].values()
    size, spread = mean * (1 - mean) / sd**2 - 1, np.log1p((sd / mean) ** 2)
    return {
        "gamma": lambda: stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
        "beta": lambda: stats.beta(mean * size, (1 - mean) * size),
        "lognormal": lambda: stats.lognorm(spread**0.5, scale=mean * np.exp(-spread / 2)),
    }[family]()


def by_brute_force(simulate, parameters, settings, singles):
    def benefits(columns):
        fixed = {name: spec["value"] for name, spec in parameters.items() if "value" in spec}
        runs = [simulate(fixed | columns | each) for each in settings["scenarios"].values()]
        return np.transpose([settings["willingness"] * run["qalys"] - run["cost"] for run in runs])

    specs = parameters | settings["uncertain"]
    laws = {name: law_of(spec) for name, spec in specs.items() if "value" not in spec}
    truth, chances = nested(benefits, laws, settings["groups"] | {n: [n] for n in singles})
    for name, chance in zip(settings["scenarios"], chances, strict=False):
        truth["chance of being best", name] = chance
    return lambda seed: emulant.project(simulate, parameters, **settings, seed=seed), truth


def cohort():
    """With the natural history's priors, which are far wider than its posterior."""
    study = example_study("sick_sicker")
    settings = study["project"] | {"outputs": ["cost"], "studies": None}
    singles = ["progression", "hazard_ratio_b", "utility_sick"]
    return by_brute_force(sick_sicker.simulate, study["parameters"], settings, singles)


def threshold():
    """An outbreak that happens only above a reproduction number of one, and a ward that fills."""

    def simulate(p):
        spread = p["contacts"] * p["days"] * (1 - p["treat"] * p["efficacy"] * p["uptake"])
        cases = 1000 * np.maximum(1 - spread**-2.0, 0)
        beyond = np.maximum(cases * p["severe"] - 40, 0)
        cost = p["treat"] * p["uptake"] * p["price"] + 2 * cases + 60 * beyond
        return {"cost": cost, "qalys": -0.02 * cases * p["severe"] - 0.01 * beyond}

    uncertain = {
        "contacts": prior("lognormal", mean=0.3, sd=0.09),
        "days": prior("gamma", mean=5, sd=1),
        "efficacy": prior("beta", mean=0.5, sd=0.15),
        "uptake": [0.3, 0.9],
        "severe": prior("beta", mean=0.08, sd=0.03),
        "price": prior("gamma", mean=2500, sd=500),
    }
    groups = {"spread": ["contacts", "days"], "vaccine": ["efficacy", "uptake", "price"]}
    settings = TWO | {"uncertain": uncertain, "groups": groups, "willingness": 1000}
    return by_brute_force(simulate, SWITCH, settings, ["contacts", "efficacy", "severe"])


PROBLEMS = {
    "linear": linear,
    "noisy": lambda: linear(noise=25),
    "table": own_table,
    "calibrated": calibrated,
    "cohort": cohort,
    "threshold": threshold,
}


def trials(name):
    project, truth = PROBLEMS[name]()
    truth["plain EVPI", ""] = truth["EVPI", ""]
    found = [figures(project(seed)) for seed in seeds(100)]
    rows = [(*key, true, *each[key]) for each in found for key, true in truth.items()]
    return pd.DataFrame(rows, columns=["figure", "of", "true", "value", "se"])


def summary(name):
    found = trials(name).assign(held=lambda t: (t.value - t.true).abs() <= 1.96 * t.se)
    cells = {}
    for kind in (
        "mean",
        "97.5% point",
        "ICER",
        "chance of being best",
        "EVPI",
        "EVPPI",
        "EVSI",
        "tornado",
    ):
        shares = found[found.figure == kind].groupby("of").held.mean()
        ends = dict.fromkeys(f"{100 * each:.0f}" for each in (shares.min(), shares.max()))
        cells[kind] = "–".join(ends) + "%" if len(shares) else ""
    for kind, head in (("EVPI", "error of the EVPI"), ("plain EVPI", "of a plain average")):
        evpi = found[found.figure == kind]
        cells[head] = f"{np.sqrt(np.mean((evpi.value / evpi.true - 1) ** 2)):.1%}"
    return {"problem": name, **cells}


if __name__ == "__main__":
    table(map(summary, sys.argv[1:] or PROBLEMS))
