"""Problems whose posteriors are known, or can be had from very many runs."""

import os
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy import linalg, special, stats

# The tasks of Lueckmann et al. (2021). Each simulator includes its noise, and says nothing of it.


def lognormal(median, sd):
    """Our priors have bounds, so these are at five sds."""
    prior = {"family": "lognormal", "meanlog": float(np.log(median)), "sdlog": sd}
    ends = {"low": median * np.exp(-5 * sd), "high": median * np.exp(5 * sd)}
    return {**ends, "scale": "log", "prior": prior}


@numba.njit
def solve(slope, state, theta, gap, count, steps):
    """Runge–Kutta, giving the state at `count` times that are `gap` apart."""
    path, h = np.empty((count, len(state))), gap / steps
    for i in range(count):
        path[i] = state
        for _ in range(steps):
            a = slope(state, theta)
            b = slope(state + h / 2 * a, theta)
            c = slope(state + h / 2 * b, theta)
            state = state + h / 6 * (a + 2 * b + 2 * c + slope(state + h * c, theta))
    return path


@numba.njit
def sir_slope(state, theta):
    """Of the susceptible share, and the log of the infected share."""
    return np.array([-theta[0] * state[0] * np.exp(state[1]), theta[0] * state[0] - theta[1]])


@numba.njit
def predator_slope(logs, theta):
    prey, predators = np.exp(logs)
    return np.array([theta[0] - theta[1] * predators, theta[3] * prey - theta[2]])


def values(params):
    return np.array(list(params.values()))


def sir(params, seed):
    path = solve(sir_slope, np.array([1 - 1e-6, np.log(1e-6)]), values(params), 17.0, 10, 100)
    return {"x": np.random.default_rng(seed).binomial(1000, np.exp(path[:, 1]).clip(0, 1))}


def lotka_volterra(params, seed):
    logs = solve(predator_slope, np.log([30.0, 1.0]), values(params), 2.1, 10, 200)
    clipped = logs.T.ravel().clip(np.log(1e-10), np.log(1e4))
    return {"x": np.random.default_rng(seed).lognormal(clipped, 0.1)}


def gaussian_linear_uniform(params, seed):
    return {"x": np.random.default_rng(seed).normal(values(params), 0.1**0.5)}


def two_moons(params, seed):
    rng, (a, b) = np.random.default_rng(seed), values(params)
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2), rng.normal(0.1, 0.01)
    moon = np.array([radius * np.cos(angle) + 0.25, radius * np.sin(angle)])
    return {"x": moon + np.array([-abs(a + b), b - a]) / 2**0.5}


def slcp(params, seed):
    theta = values(params)
    sds, rho = theta[2:4] ** 2, np.tanh(theta[4])
    covariance = np.outer(sds, sds) * [[1, rho], [rho, 1]] + 1e-6 * np.eye(2)
    return {"x": np.random.default_rng(seed).multivariate_normal(theta[:2], covariance, 4).ravel()}


def gaussian_mixture(params, seed):
    rng = np.random.default_rng(seed)
    return {"x": rng.normal(values(params), rng.choice([1, 0.1]))}


def box(count, half):
    return {f"t{i}": [-half, half] for i in range(count)}


RATES = zip("abcd", np.exp([-0.125, -3, -0.125, -3]).tolist(), strict=True)
TASKS = {
    "sir": (sir, {"beta": lognormal(0.4, 0.5), "gamma": lognormal(0.125, 0.2)}),
    "lotka_volterra": (lotka_volterra, {name: lognormal(median, 0.5) for name, median in RATES}),
    "gaussian_linear_uniform": (gaussian_linear_uniform, box(10, 1)),
    "two_moons": (two_moons, box(2, 1)),
    "gaussian_mixture": (gaussian_mixture, box(2, 10)),
    "slcp": (slcp, box(5, 3)),
}


def published(task, number):
    """One of the paper's observations, and draws from its exact posterior."""
    stem = Path(os.environ["EMULANT_DATA"], "sbibm", f"{task}_{number}")
    observed = pd.read_csv(f"{stem}_observation.csv").to_numpy()[0]
    return observed, pd.read_csv(f"{stem}_posterior.csv.bz2").to_numpy()


# A random walk with drift, observed with an sd of 0.05.

WALK, DAYS = {"rate": [0, 0.2], "start": [0, 2]}, np.arange(1, 31)


def random_walk(params, seed):
    steps = np.random.default_rng(seed).normal(params["rate"], 0.15, len(DAYS))
    return {"y": params["start"] + steps.cumsum()}


def moving_average(params, seed):
    """Its information is all in its autocorrelations."""
    noise = np.random.default_rng(seed).normal(size=102)
    return {"y": noise[2:] + params["first"] * noise[1:-1] + params["second"] * noise[:-2]}


def exact_moving_average(observed, rng, count=10_000):
    """On a grid over the unit square."""

    def log_likelihood(a, b):
        bands = np.outer([1 + a * a + b * b, a + a * b, b], np.ones(len(observed)))
        root = linalg.cholesky_banded(bands, lower=True)
        return (
            -np.log(root[0]).sum() - observed @ linalg.cho_solve_banded((root, True), observed) / 2
        )

    grid = np.mgrid[:50, :50].reshape(2, -1).T
    weights = special.softmax([log_likelihood(*each) for each in (grid + 0.5) / 50])
    return (rng.choice(grid, count, p=weights) + rng.random((count, 2))) / 50


def exact_walk(observed, rng, count=10_000):
    design = np.column_stack([DAYS, np.ones(len(DAYS))])
    precision = np.linalg.inv(0.15**2 * np.minimum.outer(DAYS, DAYS) + 0.05**2 * np.eye(len(DAYS)))
    covariance = np.linalg.inv(design.T @ precision @ design)
    mean = covariance @ design.T @ precision @ observed
    draws = rng.multivariate_normal(mean, covariance, 40 * count)
    return draws[((draws > 0) & (draws < [0.2, 2])).all(axis=1)][:count]


# A stochastic epidemic among 5,000 people, which may die out: eight weeks of cases and deaths.

OUTBREAK = {
    "transmission": [0.25, 0.8],
    "infectious_days": [3, 8],
    "first_cases": {"low": 2, "high": 30, "scale": "log"},
    "fatality": [0.01, 0.15],
    "reported": [0.1, 0.9],
}


@numba.njit
def outbreak_counts(theta, seed, days=56):
    np.random.seed(seed)  # Numba's own generator.
    infectious, exposed, counts = round(theta[2]), 0, np.zeros((2, days))
    susceptible = 5000 - infectious
    for day in range(days):
        chances = 1 - np.exp(-np.array([theta[0] * infectious / 5000, 0.5, 1 / theta[1]]))
        infected = np.random.binomial(susceptible, chances[0])
        onsets = np.random.binomial(exposed, chances[1])
        ended = np.random.binomial(infectious, chances[2])
        susceptible, exposed = susceptible - infected, exposed + infected - onsets
        infectious += onsets - ended
        counts[0, day] = np.random.binomial(onsets, theta[4])
        counts[1, day] = np.random.binomial(ended, theta[3])
    return counts


def outbreak(params, seed):
    cases, deaths = outbreak_counts(values(params), seed)
    return {"cases": cases, "deaths": deaths}


# A deterministic epidemic, seen weekly through three kinds of error.

EPIDEMIC = {
    "transmission": [0.25, 0.5],
    "recovery": [0.08, 0.2],
    "first_share": {"low": 3e-4, "high": 3e-3, "scale": "log"},
}
DISPERSION = {"low": 3, "high": 50, "scale": "log"}
WEEKS, LEVEL_SD, LEVEL_TIME = np.arange(1, 17), 0.06, 3.0
LEVEL_COVARIANCE = LEVEL_SD**2 * np.exp(-np.abs(WEEKS - WEEKS[:, None]) / LEVEL_TIME)


@numba.njit
def epidemic_means(theta):
    path = solve(sir_slope, np.array([1 - theta[2], np.log(theta[2])]), theta, 7.0, 17, 7)
    infected = np.exp(path[1:, 1])
    return 60 * infected + 0.05, 800 * (path[:-1, 0] - path[1:, 0]) + 0.05, 1 - path[1:, 0]


def epidemic(params):
    return dict(zip(("admitted", "cases", "immune"), epidemic_means(values(params)), strict=True))


def epidemic_targets(theta, dispersion, rng):
    admitted, cases, immune = epidemic_means(theta)
    counts = rng.negative_binomial(dispersion, dispersion / (dispersion + cases))
    survey = rng.multivariate_normal(immune, LEVEL_COVARIANCE)
    return {
        "admitted": {"value": rng.poisson(admitted), "likelihood": "poisson"},
        "cases": {"value": counts, "likelihood": "negative_binomial", "dispersion": DISPERSION},
        "immune": {"value": survey, "sd": LEVEL_SD, "correlation_time": LEVEL_TIME},
    }


def epidemic_log_likelihood(targets, thetas):
    """By SciPy alone. The dispersion is the last column."""
    admitted, cases, immune = np.swapaxes([epidemic_means(each) for each in thetas], 0, 1)
    seen, size = {name: each["value"] for name, each in targets.items()}, thetas[:, 3:]
    total = stats.poisson.logpmf(seen["admitted"], admitted).sum(axis=1)
    total += stats.nbinom.logpmf(seen["cases"], size, size / (size + cases)).sum(axis=1)
    return total + stats.multivariate_normal(seen["immune"], LEVEL_COVARIANCE).logpdf(immune)


# A deterministic model with six parameters and fifty data: predators and prey, with 10% errors.

PREDATION = {
    "growth": [0.5, 1.1],
    "predation": [0.02, 0.06],
    "death": [0.5, 1.1],
    "conversion": [0.02, 0.05],
    "prey": [20, 45],
    "predators": [3, 9],
}


@numba.njit
def predation_logs(theta):
    return solve(predator_slope, np.log(theta[4:]), theta, 0.5, 25, 5).T


def predation(params):
    return dict(zip(("hares", "lynx"), np.exp(predation_logs(values(params))), strict=True))


def natural(parameters, unit):
    """From the unit cube, which is uniform under these parameters' priors."""
    columns = []
    for spec, column in zip(parameters.values(), unit.T, strict=True):
        if isinstance(spec, dict):
            columns.append(spec["low"] * (spec["high"] / spec["low"]) ** column)
        else:
            columns.append(spec[0] + (spec[1] - spec[0]) * column)
    return np.column_stack(columns)


def exact_posterior(log_likelihood, parameters, start, rng, count, chains=200):
    """By differential-evolution Metropolis on the simulator itself, from a point of the cube."""

    def density(unit):
        inside = ((unit > 0) & (unit < 1)).all(axis=1)
        return np.where(inside, log_likelihood(natural(parameters, unit.clip(0, 1))), -np.inf)

    points = (start + 0.01 * rng.normal(size=(chains, len(start)))).clip(1e-6, 1 - 1e-6)
    current, kept = density(points), []
    for step in range(-150, 20 * count // chains):
        a, b = points[rng.permutation(chains)], points[rng.permutation(chains)]
        moved = points + 1.5 / len(start) ** 0.5 * (a - b)
        new = density(moved)
        taken = new + rng.exponential(size=chains) > current
        points[taken], current[taken] = moved[taken], new[taken]
        if step >= 0 and step % 20 == 19:
            kept.append(points.copy())
    return natural(parameters, np.vstack(kept))
