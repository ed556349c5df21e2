"""Least-squares fits to about fifty data, against DFO-LS (Cartis et al. 2019).

The models are stand-ins, and each seed has its own truth and synthetic data.
"""

import sys
import time
import warnings
from dataclasses import dataclass

import inference_problems as problems
import numba
import numpy as np
from common import seeds, table
from scipy import optimize
from scipy.integrate import odeint

import emulant

BUDGET = 200


@numba.njit
def seirs_slope(state, theta):
    s, e, i, r, t = state
    early, middle, late, onset, death, recovery, waning, _ = theta
    contact = np.interp(t, [0.0, 100, 180, 270], [early, middle, middle, late])
    new = contact * s * i / (s + e + i + r)
    ill = onset * e - (death + recovery) * i
    return np.array([waning * r - new, new - onset * e, ill, recovery * i - waning * r, 1])


def seirs(theta):
    start = np.array([1000 - theta[7], theta[7], 0, 0, 0])
    return problems.solve(seirs_slope, start, theta, 15.0, 25, 10)[1:, 2:4].T.ravel()


@numba.njit
def kinetics_slope(state, _, k):
    """A substrate binds an enzyme and is turned into a product, which changes form and decays."""
    substrate, enzyme, bound, product, other = state
    binding, made = k[0] * substrate * enzyme - k[1] * bound, k[2] * bound
    change, back = k[3] * product - k[4] * other, k[6] * product**2
    return np.array(
        [
            back - binding,
            made - binding,
            binding - made,
            made - change - back,
            change - k[5] * other,
        ]
    )


def kinetics(theta):
    times = np.r_[0, np.geomspace(0.003, 300, 12)]
    path = odeint(
        kinetics_slope, [1, 0.3, 0, 0, 0], times, (theta,), rtol=1e-9, atol=1e-11, mxstep=10**6
    )
    return path[1:, [0, 2, 3, 4]].T.ravel()


@dataclass(frozen=True)
class Fit:
    function: object
    parameters: dict
    share: float  # each datum's sd is this share of its true value, and `least` more
    least: float = 0.0

    def natural(self, unit):
        return problems.natural(self.parameters, unit[None])[0]


# fmt: off
FITS = {
    "predators and prey": Fit(
        lambda theta: np.exp(problems.predation_logs(theta)).ravel(), problems.PREDATION, 0.1
    ),
    "SEIRS": Fit(seirs, {
        "early": [0.2, 0.3], "middle": [0.1, 0.2], "late": [0.3, 0.5], "onset": [0.07, 0.21],
        "death": [0.01, 0.025], "recovery": [0.05, 0.08], "waning": [0.002, 0.004],
        "first": [20, 200],
    }, 0.05),
    "stiff kinetics": Fit(kinetics, {
        f"k{i}": {"low": middle / 100, "high": middle * 100, "scale": "log"}
        for i, middle in enumerate([100, 10, 3, 1, 0.3, 0.03, 0.3])
    }, 0.03, 0.005),
}
# fmt: on


def trial(fit, seed, methods=("Emulant", "DFO-LS")):
    """For each method: its χ² above the least by run, and its own seconds a run."""
    rng, size = np.random.default_rng([11, seed]), len(fit.parameters)
    truth = rng.uniform(0.1, 0.9, size)
    exact = fit.function(fit.natural(truth))
    sd = fit.share * np.abs(exact) + fit.least
    observed, history, spent = rng.normal(exact, sd), [], [0.0]

    def run(theta):
        start = time.perf_counter()
        outputs = fit.function(theta)
        history.append(np.sum(((outputs - observed) / sd) ** 2))
        spent[0] += time.perf_counter() - start
        return outputs

    def residuals(unit):
        return (run(fit.natural(unit)) - observed) / sd

    def ours():
        targets = {"y": {"value": observed, "sd": sd}}
        simulate = lambda params: {"y": run(problems.values(params))}  # noqa: E731
        emulant.optimize(simulate, fit.parameters, targets, budget=BUDGET, seed=seed)

    def theirs():
        import dfols

        bounds = np.zeros(size), np.ones(size)
        dfols.solve(residuals, np.full(size, 0.5), bounds=bounds, maxfun=BUDGET, do_logging=False)

    least, found = 2 * optimize.least_squares(residuals, truth, bounds=(0, 1)).cost, {}
    for name in methods:
        history.clear()
        spent[0], start = 0.0, time.perf_counter()
        {"Emulant": ours, "DFO-LS": theirs}[name]()
        own = (time.perf_counter() - start - spent[0]) / len(history)
        found[name] = np.minimum.accumulate(history) - least, own
    return found


def runs_to(excess, level):
    return np.argmax(excess <= level) + 1 if excess[-1] <= level else np.inf


def rows(name):
    trials = [trial(FITS[name], seed) for seed in seeds(10)]
    for method in trials[0]:
        runs = [runs_to(each[method][0], 1) for each in trials]
        yield {
            "fit": name,
            "method": method,
            "runs to within 1 of the least χ², median": np.median(runs),
            f"seeds that get there in {BUDGET}": f"{np.isfinite(runs).sum()} of {len(runs)}",
            "worst χ² above the least": max(each[method][0][-1] for each in trials),
            "own time ÷ DFO-LS's": np.median([t[method][1] / t["DFO-LS"][1] for t in trials]),
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(row for name in sys.argv[1:] or FITS for row in rows(name))
