"""Other people's models, with their real data and their own wide priors."""

import os
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
from exact import Case
from inference_problems import predator_slope, solve
from scipy import stats


def data_file(*parts):
    return Path(os.environ["EMULANT_DATA"], *parts)


def positive_normal(mean, sd):
    return {"low": 0, "high": mean + 6 * sd, "prior": {"family": "normal", "mean": mean, "sd": sd}}


def lognormal(meanlog, sdlog):
    prior = {"family": "lognormal", "meanlog": meanlog, "sdlog": sdlog}
    low, high = np.exp([meanlog - 6 * sdlog, meanlog + 6 * sdlog]).tolist()
    return {"low": low, "high": high, "scale": "log", "prior": prior}


def lynx_hare():
    """Lotka and Volterra's equations, on the Hudson's Bay Company's pelts, with Stan's priors."""
    pelts = pd.read_csv(data_file("posteriordb", "lynx_hare.csv"))
    rate, meeting = positive_normal(1, 0.5), positive_normal(0.05, 0.05)
    parameters = {"alpha": rate, "beta": meeting, "gamma": rate, "delta": meeting}
    parameters |= {name: lognormal(float(np.log(10)), 1) for name in ("hare0", "lynx0")}
    sd, species = lognormal(-1, 1), ("hare", "lynx")

    def simulate(p):
        theta = np.array([p[name] for name in parameters])
        logs = solve(predator_slope, np.log(theta[4:]), theta, 1.0, 21, 40)
        return dict(zip(species, np.exp(logs.T), strict=True))

    def log_likelihood(outputs, p):
        return sum(
            stats.lognorm.logpdf(pelts[name], p[f"{name}_sd"], scale=outputs[name]).sum()
            for name in species
        )

    targets = {n: {"value": list(pelts[n]), "likelihood": "lognormal", "sd": sd} for n in species}
    draws = pd.read_csv(data_file("posteriordb", "lynx_hare_posterior.csv"))
    errors, starts = {f"{name}_sd": sd for name in species}, [draws.mean().to_dict()]
    parts = simulate, parameters, targets, log_likelihood, starts, errors
    return Case("lynx_hare", *parts, published=draws)


def hymod():
    """The rainfall–runoff model of the package spotpy, on its four years of daily flows."""
    from spotpy.examples.hymod_python.hymod import hymod as flows

    path = resources.files("spotpy.examples.hymod_python") / "hymod_input.csv"
    _, rain, demand, seen = pd.read_csv(path, sep=";").to_numpy().T.tolist()
    seen = np.array(seen[366:])
    parameters = {"cmax": [1, 500], "bexp": [0.1, 2], "alpha": [0.1, 0.99]}
    parameters |= {"Ks": [0.001, 0.1], "Kq": [0.1, 0.99]}

    def simulate(p):
        depths = flows(rain, demand, *(p[name] for name in parameters))
        return {"flow": np.array(depths[366:]) * 1.783e6 / 86400}

    def log_likelihood(outputs, p):
        gaps, sd = seen - outputs["flow"], p["flow_sd"]
        memory = np.exp(-1 / p["flow_correlation_time"])
        later = stats.norm.logpdf(gaps[1:], memory * gaps[:-1], sd * np.sqrt(1 - memory**2))
        return stats.norm.logpdf(gaps[0], 0, sd) + later.sum()

    span = {"low": 0.5, "high": 30}
    targets = {"flow": {"value": list(seen), "sd": span, "correlation_time": span}}
    errors = {"flow_sd": span, "flow_correlation_time": span}
    start = dict(zip([*parameters, *errors], (202, 0.106, 0.45, 0.04, 0.55, 7.7, 4.8), strict=True))
    return Case("hymod", simulate, parameters, targets, log_likelihood, [start], errors, 2_400)


def cancer_survival():
    """DARTH's teaching model. Its two chances can be swapped, so it has two equal modes."""
    table = pd.read_csv(data_file("darth", "CRS_Surv.csv"))
    times, seen, sd = (table[name].to_numpy() for name in ("time", "value", "se"))

    def simulate(p):
        healthy, sick, alive = 1.0, 0.0, [1.0]
        for _ in range(times.max()):
            healthy, sick = healthy * (1 - p["p"]), sick * (1 - p["q"]) + healthy * p["p"]
            alive.append(healthy + sick)
        return {"survival": np.array(alive)[times]}

    def log_likelihood(outputs, _):
        return stats.norm.logpdf(seen, outputs["survival"], sd).sum()

    parameters = {"p": [0.04, 0.16], "q": [0.04, 0.16]}
    targets = {"survival": {"value": list(seen), "sd": list(sd)}}
    starts = [{"p": 0.1, "q": 0.05}, {"p": 0.05, "q": 0.1}]
    return Case("cancer", simulate, parameters, targets, log_likelihood, starts, steps=2_000)


def _petab(name):
    """The model, its measurements, the ranges, and the published best fit."""
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    model = roadrunner.RoadRunner(str(data_file("petab", f"model_{name}.xml")))
    model.integrator.relative_tolerance, model.integrator.absolute_tolerance = 1e-8, 1e-14
    table = pd.read_csv(data_file("petab", f"parameters_{name}.tsv"), sep="\t", index_col=0)
    ranges = {
        row.Index: {"low": row.lowerBound, "high": row.upperBound, "scale": "log"}
        for row in table.itertuples()
    }
    data = pd.read_csv(data_file("petab", f"measurementData_{name}.tsv"), sep="\t")
    return model, data, ranges, table["nominalValue"].to_dict()


def elowitz():
    """The repressilator of Elowitz and Leibler (2000). Its error is that of natural logarithms."""
    model, data, ranges, best = _petab("Elowitz_Nature2000")
    sigma, seen = ranges.pop("sigma"), data["measurement"].to_numpy()
    sd = sigma | {end: sigma[end] * float(np.log(10)) for end in ("low", "high")}

    def simulate(p):
        model.reset()
        for name in p.keys() - {"background", "scale"}:
            model[name.removeprefix("init_")] = p[name]
        protein = model.simulate(times=[0, *data["time"]], selections=["GFP"])[1:, 0]
        return {"light": p["background"] + p["scale"] * protein}

    def log_likelihood(outputs, p):
        return stats.lognorm.logpdf(seen, p["light_sd"], scale=outputs["light"]).sum()

    targets = {"light": {"value": list(seen), "likelihood": "lognormal", "sd": sd}}
    start, errors = best | {"light_sd": best["sigma"] * np.log(10)}, {"light_sd": sd}
    return Case("elowitz", simulate, ranges, targets, log_likelihood, [start], errors, 15_000)


def sneyd():
    """The receptor of Sneyd and Dufour (2002). Its nine experiments are joined as one series."""
    model, data, ranges, best = _petab("Sneyd_PNAS2002")
    path = data_file("petab", "experimentalCondition_Sneyd_PNAS2002.tsv")
    doses, sd = pd.read_csv(path, sep="\t", index_col=0), ranges.pop("sigma")
    groups = list(data.groupby("simulationConditionId"))
    seen = np.concatenate([rows["measurement"] for _, rows in groups])
    trials = [(doses.loc[name, ["IP3", "Ca"]].to_dict(), list(rows.time)) for name, rows in groups]

    def simulate(p):
        curves = []
        for dose, times in trials:
            model.reset()
            for name, value in (p | dose).items():
                model[name] = value
            states = model.simulate(times=times, selections=["IPR_A", "IPR_O"])
            curves.append((np.asarray(states) @ [0.9, 0.1]) ** 4)
        return {"open": np.concatenate(curves)}

    def log_likelihood(outputs, p):
        return stats.norm.logpdf(seen, outputs["open"], p["open_sd"]).sum()

    targets, errors = {"open": {"value": list(seen), "sd": sd}}, {"open_sd": sd}
    start = best | {"open_sd": best["sigma"]}
    return Case("sneyd", simulate, ranges, targets, log_likelihood, [start], errors, 9_000)
