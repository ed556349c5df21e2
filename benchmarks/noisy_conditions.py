"""`optimize` where a condition on the outputs is noisy, on problems whose optimum is known."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from common import seeds, table

import emulant


@dataclass(frozen=True)
class Problem:
    """Minimise the mean of `cost` where the mean of `q` is at least `least`."""

    names: str
    cost: Callable
    q: Callable
    scatter: Callable  # from the two means and a generator, to one run's two values
    least: float
    optimum: float

    def simulate(self, params, seed):
        cost, q = self.scatter(self.cost(**params), self.q(**params), np.random.default_rng(seed))
        return {"cost": cost, "q": q}

    def solve(self, seed, budget=50):
        """The result, and whether it came with a warning."""
        box, aim = {name: [0, 1] for name in self.names}, f"q >= {self.least}"
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = emulant.optimize(
                self.simulate, box, minimize="cost", subject_to=[aim], budget=budget, seed=seed
            )
        return found, any(each.category is emulant.InputWarning for each in caught)


def hill(a, b, width):
    return np.exp(-(a**2 + b**2) / width)


PROBLEMS = {
    "two inputs, both outputs noisy": Problem(
        "ab",
        lambda a, b: a + b,
        lambda a, b: np.sqrt(a * b),
        lambda cost, q, rng: (cost + 0.02 * rng.normal(), q + 0.1 * rng.normal()),
        least=0.5,
        optimum=1.0,
    ),
    # By Lagrange's rule the optimum is at (a, b, c) = (2, 1, 1) t, where 4 t = ln 4.
    "three inputs, exact cost, a binomial count": Problem(
        "abc",
        lambda a, b, c: 0.5 + a**2 + 2 * b**2 + 2 * c**2,
        lambda a, b, c: 40 * (1 - np.exp(-a - b - c)),
        lambda cost, q, rng: (cost, rng.binomial(40, q / 40)),
        least=30,
        optimum=0.5 + np.log(4) ** 2 / 2,
    ),
    # Gramacy et al.'s (2016) wavy condition, which leaves three local optima.
    "a wavy condition, skewed noise": Problem(
        "ab",
        lambda a, b: a + b,
        lambda a, b: a + 2 * b + np.sin(2 * np.pi * (a**2 - 2 * b)) / 2,
        lambda cost, q, rng: (cost + 0.01 * rng.normal(), q + 0.15 * (rng.exponential() - 1)),
        least=1.5,
        optimum=0.5998,
    ),
    # The cheaper hill meets the condition over 4% of the box.
    "a narrow pocket beside a broad hill": Problem(
        "ab",
        lambda a, b: 1 + a + 2 * b,
        lambda a, b: hill(a - 0.75, b - 0.7, 0.2) + hill(a - 0.25, b - 0.3, 0.03),
        lambda cost, q, rng: (cost, q + 0.12 * rng.normal()),
        least=0.7,
        optimum=1.5906,
    ),
}


def outcome(problem, seed):
    found, warned = problem.solve(seed)
    excess = problem.cost(**found.best) / problem.optimum - 1 if found.best else np.inf
    met = bool(found.best) and problem.q(**found.best) >= problem.least
    return excess, warned, met, found.summary["chance_feasible"] or 0


def row(name):
    outcomes = [outcome(PROBLEMS[name], seed) for seed in seeds(100)]
    excess, warned, met, chance = map(np.array, zip(*outcomes, strict=True))
    return {
        "problem": name,
        "median excess cost": f"{np.median(excess):.1%}",
        "worst": f"{excess.max():.0%}",
        "over 15%": np.sum(excess > 0.15),
        "of those, with no warning": np.sum((excess > 0.15) & ~warned),
        "warnings in all": warned.sum(),
        "mean chance stated": f"{chance.mean():.0%}",
        "condition truly met": f"{met.mean():.0%}",
    }


if __name__ == "__main__":
    table(map(row, PROBLEMS))
