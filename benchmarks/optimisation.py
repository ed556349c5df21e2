"""Best-fit calibration of the lung cancer stand-in, against other optimisers."""

import contextlib
import sys
import time
import warnings
from functools import partial

import cma
import numpy as np
import optuna
from common import example_study, quartiles, seeds, table
from scipy import optimize

import emulant
from emulant.examples import lung, seirs

WEIGHTS = {"incidence": 0.45, "cancer_deaths": 0.45, "other_deaths": 0.10}


class Spent(Exception):
    pass


class Problem:
    """The paper's loss, with targets made at a hidden point. Inputs are in the unit cube."""

    def __init__(self, groups, seed, noise=0.0):
        self.estimates, self.groups, self.noise = lung.estimates(groups), groups, noise
        self.rng, self.size = np.random.default_rng([seed, groups]), 11 * groups
        self.observed = self.rates(self.natural(self.rng.uniform(0.1, 0.9, self.size)))
        self.history, self.budget = [], np.inf

    def natural(self, unit):
        return {
            name: value * (0.5 + u)
            for (name, value), u in zip(self.estimates.items(), unit, strict=True)
        }

    def rates(self, params):
        outputs = lung.simulate(params)
        return np.array([outputs[name][: self.groups] for name in WEIGHTS])

    def loss(self, rates):
        return float(np.linalg.norm(rates - self.observed, axis=1) @ list(WEIGHTS.values()))

    def run(self, params):
        if len(self.history) >= self.budget:
            raise Spent
        exact = self.rates(params)
        seen = exact * (1 + self.noise * self.rng.normal(size=exact.shape))
        self.history.append((self.loss(seen), self.loss(exact)))
        return seen

    def __call__(self, unit):
        return self.loss(self.run(self.natural(np.clip(unit, 0, 1))))

    def residuals(self, unit):
        return (
            (self.run(self.natural(unit)) - self.observed) * np.array([*WEIGHTS.values()])[:, None]
        ).ravel()

    def reached(self):
        """The true loss at the run that looked best."""
        return min(self.history)[1]


def ours(problem, budget, seed, **options):
    def outputs(params):
        return dict(
            zip(WEIGHTS, (dict(enumerate(row, 1)) for row in problem.run(params)), strict=True)
        )

    found = emulant.optimize(
        (lambda params, seed: outputs(params)) if problem.noise else outputs,
        {name: {"start": value} for name, value in problem.estimates.items()},
        {
            name: {"value": row.tolist()}
            for name, row in zip(WEIGHTS, problem.observed, strict=True)
        },
        **{"budget": budget, "loss": "euclidean", "weights": WEIGHTS, "seed": seed, **options},
    )
    return problem.loss(problem.rates(found.best))


def with_optuna(sampler):
    def run(problem, start, seed):
        study = optuna.create_study(sampler=sampler(seed=seed))
        study.enqueue_trial({str(i): 0.5 for i in range(problem.size)})
        study.optimize(
            lambda t: problem([t.suggest_float(str(i), 0, 1) for i in range(problem.size)]),
            problem.budget,
        )

    return run


def swarm(problem, start, seed):
    """Twenty particles, with Clerc and Kennedy's constants."""
    rng = np.random.default_rng(seed)
    place, speed = np.vstack([start, rng.random((19, problem.size))]), np.zeros((20, problem.size))
    best, scores = place.copy(), np.array([problem(each) for each in place])
    while True:
        own, shared = 1.496 * rng.random((2, *place.shape))
        speed = 0.730 * speed + own * (best - place) + shared * (best[scores.argmin()] - place)
        place = np.clip(place + speed, 0, 1)
        better = (new := np.array([problem(each) for each in place])) < scores
        best[better], scores[better] = place[better], new[better]


RIVALS = {
    "Optuna TPE": with_optuna(optuna.samplers.TPESampler),
    "Optuna GP": with_optuna(optuna.samplers.GPSampler),
    "Nelder–Mead": lambda p, x, _: optimize.minimize(
        p, x, method="Nelder-Mead", bounds=optimize.Bounds(0, 1), tol=0
    ),
    "dual annealing": lambda p, x, seed: optimize.dual_annealing(
        p, [(0, 1)] * p.size, x0=x, rng=seed
    ),
    "particle swarm": swarm,
    "CMA-ES": lambda p, x, seed: cma.CMAEvolutionStrategy(
        x, 0.2, {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    ).optimize(p),
    # Its default step for derivatives would see only the noise.
    "least_squares": lambda p, x, _: optimize.least_squares(
        p.residuals, x, bounds=(0, 1), diff_step=0.2 if p.noise else None
    ),
}


def rival(name, problem, budget, seed):
    problem.budget = budget
    with contextlib.suppress(Spent):
        RIVALS[name](problem, np.full(problem.size, 0.5), seed)
    return problem.reached()


def row(name, runs, method, noises=(0, 0.02)):
    found = {
        noise: [method(Problem(1, seed, noise), runs, seed) for seed in seeds(10)]
        for noise in noises
    }
    cells = {"loss": quartiles(found[0]), "worst": max(found[0])}
    return (
        {"method": name, "runs": runs, "seeds": len(found[0])}
        | cells
        | {"loss with 2% noise": quartiles(found[0.02]) if 0.02 in found else ""}
    )


def eleven():
    yield row("Emulant", 50, ours)
    for kernel in ("squared_exponential", "additive"):
        yield row(
            f"scalar loss, {kernel}",
            50,
            lambda *a, k=kernel: ours(*a, method="scalar", kernel=k),
            (0,),
        )
    for name in [name for name in RIVALS if name != "Optuna GP"]:
        for runs in (50, 200) if name == "least_squares" else (200,):
            yield row(name, runs, partial(rival, name))


def hundredfold(method, groups, budget, seed):
    """Runs and seconds of overhead to cut the starting loss a hundredfold, or infinity."""
    problem, start = Problem(groups, seed), time.perf_counter()
    goal, run, spent = problem.loss(problem.rates(problem.estimates)) / 100, problem.run, [0.0]

    def until_goal(params):
        if problem.history and problem.history[-1][1] <= goal:
            raise KeyboardInterrupt  # Anything milder would be recorded as a failed run.
        begun = time.perf_counter()
        rates = run(params)
        spent[0] += time.perf_counter() - begun
        return rates

    problem.run = until_goal
    try:
        method(problem, budget, seed)
    except KeyboardInterrupt:
        return len(problem.history), time.perf_counter() - start - spent[0]
    return np.inf, np.inf


def scaling(groups):
    """We are fastest once a run takes longer than our extra overhead for each run saved."""
    found = np.array([hundredfold(ours, groups, 600, seed) for seed in seeds(10)])
    runs, seconds = np.median(found, axis=0)
    result = {
        "parameters": 11 * groups,
        "seeds": len(found),
        "runs": quartiles(found[:, 0]),
        "worst": found[:, 0].max(),
        "s a run": seconds / runs,
    }
    for name in ("Nelder–Mead", "CMA-ES", "least_squares"):
        theirs = np.median(
            [
                hundredfold(lambda *a, n=name: rival(n, *a), groups, 3000, seed)
                for seed in seeds(10)
            ],
            axis=0,
        )
        saved = min(theirs[0], 3000) - runs
        if saved > 0:
            even = f"{(seconds - (theirs[1] if theirs[0] < np.inf else 0)) / saved:.2g} s"
        else:
            even = "never"
        if theirs[0] < np.inf:
            result[name] = f"{theirs[0]:.0f} runs; {even}"
        else:
            result[name] = f"over 3,000 runs; under {even}"
    return result


def on_seirs():
    study = example_study("seirs")
    found = [
        emulant.optimize(seirs.simulate, study["parameters"], study["targets"], seed=seed).value
        for seed in seeds(10)
    ]
    return {"problem": "SEIRS", "χ² after 50 runs": quartiles(found), "worst": max(found)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    parts = sys.argv[1:] or ["eleven", "optuna", "seirs", "scaling"]
    if "eleven" in parts:
        table(eleven())
    if "optuna" in parts:  # Apart, because it takes longer than all the rest.
        table([row("Optuna GP", 200, partial(rival, "Optuna GP"), (0,))])
    if "seirs" in parts:
        table([on_seirs()])
    if "scaling" in parts:
        table(map(scaling, (1, 2, 4, 9)))
