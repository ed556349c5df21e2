"""Minimising a cheap, vectorised score over the unit cube."""

from collections.abc import Callable

import numpy as np

from emulant.arrays import Array, Rng


def evolve(
    score: Callable[[Array], Array],
    population: Array,
    rng: Rng,
    rounds: int = 100,
    goal: float = -np.inf,
) -> tuple[Array, Array]:
    """Differential evolution, which needs no gradient and minds no kinks. The best come first.

    It ends early once a score reaches `goal`, or the population agrees.
    """
    population, scores = population.copy(), score(population)
    count, dimension = population.shape
    for _ in range(rounds):
        order = np.argsort(scores)
        best, middle = scores[order[0]], scores[order[count // 2]]
        if best <= goal or (np.isfinite(middle) and middle - best <= 1e-4 * abs(best)):
            break
        leaders = population[order[rng.integers(max(count // 8, 1), size=count)]]
        a, b = population[rng.integers(count, size=(2, count))]
        mutants = population + rng.uniform(0.4, 0.9, (count, 1)) * (leaders - population + a - b)
        trials = np.clip(np.where(rng.random((count, dimension)) < 0.9, mutants, population), 0, 1)
        better = (new := score(trials)) <= scores
        population[better] = trials[better]
        scores[better] = new[better]
    order = np.argsort(scores, kind="stable")
    return population[order], scores[order]
