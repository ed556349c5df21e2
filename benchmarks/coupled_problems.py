"""Stand-ins whose parameters act together, with wide priors and synthetic data.

Each function takes the seed of its truth and its data.
"""

import inference_problems
import numba
import numpy as np
from exact import Case, law_of
from inference_problems import solve
from scipy import linalg, stats

STANDARD = {"low": -6, "high": 6, "prior": {"family": "normal", "mean": 0, "sd": 1}}


def logged(low, high):
    return {"low": low, "high": high, "scale": "log"}


def drawn(parameters, rng):
    return {name: float(law_of(spec).ppf(rng.random())) for name, spec in parameters.items()}


def with_normal_errors(name, simulate, parameters, truth, sd, rng, starts=None):
    """The simulator gives one series, y."""
    seen = rng.normal(simulate(truth)["y"], sd)
    sd = np.broadcast_to(sd, seen.shape)

    def log_likelihood(outputs, _):
        return -0.5 * np.sum(((outputs["y"] - seen) / sd) ** 2)

    targets = {"y": {"value": list(seen), "sd": list(sd)}}
    steps = 3_000 + 400 * len(parameters)
    return Case(name, simulate, parameters, targets, log_likelihood, starts or [truth], steps=steps)


@numba.njit
def seir(rates, seeded):
    """Onsets and removals on each day, among a million people."""
    susceptible, exposed, infectious = 1e6 - 2 * seeded, seeded, seeded
    flows = np.zeros((2, 7 * len(rates)))
    for step in range(28 * len(rates)):
        infected = rates[step // 28] * susceptible * infectious / 1e6 / 4
        onsets, removed = exposed / 3 / 4, infectious / 5 / 4
        susceptible -= infected
        exposed += infected - onsets
        infectious += onsets - removed
        flows[0, step // 4] += onsets
        flows[1, step // 4] += removed
    return flows


def weekly(seed=0):
    """An SEIR epidemic with a rate of transmission for each of 24 weeks."""
    rng, weeks = np.random.default_rng([1, seed]), [f"rate{week}" for week in range(24)]
    parameters = {name: logged(0.1, 0.7) for name in weeks}
    parameters |= {"seeded": logged(10, 1000), "reported": [0.1, 0.9], "fatality": [0.002, 0.03]}

    def simulate(p):
        onsets, removed = seir(np.array([p[name] for name in weeks]), p["seeded"])
        deaths = p["fatality"] * removed.reshape(24, 7).sum(axis=1)
        return {"cases": p["reported"] * onsets, "deaths": deaths}

    truth = drawn(parameters, rng)
    cases = rng.negative_binomial(20, 20 / (20 + simulate(truth)["cases"]))
    deaths = rng.poisson(simulate(truth)["deaths"])

    def log_likelihood(outputs, _):
        daily = cases * np.log(outputs["cases"]) - (20 + cases) * np.log(20 + outputs["cases"])
        return daily.sum() + np.sum(deaths * np.log(outputs["deaths"]) - outputs["deaths"])

    targets = {
        "cases": {"value": list(cases), "likelihood": "negative_binomial", "dispersion": 20},
        "deaths": {"value": list(deaths), "likelihood": "poisson"},
    }
    name = f"weekly{seed}"
    return Case(name, simulate, parameters, targets, log_likelihood, [truth], steps=150_000)


def aquifer(seed=0):
    """Steady flow under even recharge, on 21 × 21 cells with no head at their rim.

    The log conductivity is a sum of 48 cosines, with an sd of 1. Heads are seen in 49 wells.
    """
    rng, size = np.random.default_rng([2, seed]), 21
    cosines = np.cos(np.pi * np.outer(np.arange(7), (np.arange(size) + 0.5) / size))
    orders = [(i, j) for i in range(7) for j in range(7)][1:]
    terms = np.array([np.outer(cosines[i], cosines[j]) / (4 + i * i + j * j) for i, j in orders])
    terms /= np.sqrt((terms**2).sum(axis=0).mean())
    parameters = {f"w{i}{j}": STANDARD for i, j in orders}

    def simulate(p):
        weights = np.array([p[name] for name in parameters])
        resistance = np.pad(np.exp(-np.tensordot(weights, terms, 1)), 1)
        down = 2 / (resistance[1:, 1:-1] + resistance[:-1, 1:-1])
        across = 2 / (resistance[1:-1, 1:] + resistance[1:-1, :-1])
        bands = np.zeros((size + 1, size, size))
        bands[0] = down[1:] + down[:-1] + across[:, 1:] + across[:, :-1]
        bands[1, :, :-1] = -across[:, 1:-1]
        bands[size, :-1] = -down[1:-1]
        heads = linalg.solveh_banded(bands.reshape(size + 1, -1), np.ones(size**2), lower=True)
        return {"y": heads.reshape(size, size)[1::3, 1::3].ravel()}

    truth = drawn(parameters, rng)
    sd = 0.02 * simulate(truth)["y"]
    return with_normal_errors(f"aquifer{seed}", simulate, parameters, truth, sd, rng)


@numba.njit
def neuron_slope(state, theta):
    voltage, recovery = state
    rise = theta[2] * (voltage - voltage**3 / 3 + recovery)
    return np.array([rise, -(voltage - theta[0] + theta[1] * recovery) / theta[2]])


def neuron(seed=0):
    """FitzHugh and Nagumo's equations. Each wrong period is a local optimum."""
    parameters = {"a": [-0.8, 0.8], "b": [-0.8, 0.8], "c": logged(0.5, 8)}
    parameters |= {"voltage": [-2, 2], "recovery": [-2, 2]}

    def simulate(p):
        theta = np.array([p[name] for name in parameters])
        return {"y": solve(neuron_slope, theta[3:], theta, 0.5, 41, 25)[:, 0]}

    truth = dict(zip(parameters, (0.2, 0.2, 3, -1, 1), strict=True))
    rng = np.random.default_rng([3, seed])
    return with_normal_errors(f"neuron{seed}", simulate, parameters, truth, 0.25, rng)


def two_decays(seed=0):
    """A sum of two exponentials, which can be swapped: two equal modes, each a curved ridge."""
    times = np.geomspace(0.1, 30, 25)
    parameters = {"a": logged(0.1, 100), "b": logged(0.1, 100)}
    parameters |= {"j": logged(0.01, 10), "k": logged(0.01, 10)}

    def simulate(p):
        return {"y": p["a"] * np.exp(-p["j"] * times) + p["b"] * np.exp(-p["k"] * times)}

    truth, twin = {"a": 8, "b": 3, "j": 1.0, "k": 0.12}, {"a": 3, "b": 8, "j": 0.12, "k": 1.0}
    rng, name = np.random.default_rng([4, seed]), f"two_decays{seed}"
    return with_normal_errors(name, simulate, parameters, truth, 0.15, rng, [truth, twin])


def growth(seed=0):
    """Richards's curve, with heavy-tailed errors of an unknown size, and one wild value."""
    rng, times = np.random.default_rng([5, seed]), np.arange(1, 31)
    parameters = {"final": logged(10, 1000), "rate": logged(0.02, 2), "middle": [0, 40]}
    parameters |= {"shape": logged(0.2, 5)}

    def simulate(p):
        lag = p["shape"] * np.exp(-p["rate"] * (times - p["middle"]))
        return {"y": p["final"] * (1 + lag) ** (-1 / p["shape"])}

    truth, sd = {"final": 120, "rate": 0.25, "middle": 16, "shape": 1.3}, logged(0.1, 100)
    seen = simulate(truth)["y"] + 3 * rng.standard_t(3, 30) + 40 * (times == 9)

    def log_likelihood(outputs, p):
        return stats.t.logpdf(seen, 3, outputs["y"], p["y_sd"]).sum()

    targets = {"y": {"value": list(seen), "likelihood": "student", "df": 3, "sd": sd}}
    starts, errors = [truth | {"y_sd": 3}], {"y_sd": sd}
    return Case(f"growth{seed}", simulate, parameters, targets, log_likelihood, starts, errors)


def predation(seed=0):
    """Six parameters in narrow ranges."""
    rng, parameters = np.random.default_rng([6, seed]), inference_problems.PREDATION

    def simulate(p):
        theta = np.array([p[name] for name in parameters])
        return {"y": inference_problems.predation_logs(theta).ravel()}

    truth = drawn(parameters, rng)
    return with_normal_errors(f"predation{seed}", simulate, parameters, truth, 0.1, rng)
