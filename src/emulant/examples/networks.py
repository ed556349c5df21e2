"""Two reaction networks (Wilkinson 2006; Boukouvalas 2010, §6.3), by Gillespie's algorithm."""

from collections.abc import Mapping
from typing import Any

import numba
import numpy as np

END = 10.0


def dimerisation(params: Mapping[str, float], seed: int) -> dict[str, float]:
    """2P ⇌ P₂, from 301 molecules of P."""
    taken, made = np.array([[2, 0], [0, 1]]), np.array([[0, 1], [2, 0]])
    rates = np.array([params["k1"], params["k2"]], float)
    state = _gillespie(np.array([301, 0]), taken, made, rates, seed)
    return {"monomers": float(state[0])}


def autoregulation(params: Mapping[str, float], seed: int) -> dict[str, float]:
    """A gene whose protein, as a dimer, represses it; from ten repressed copies."""
    species = ("repressed", "gene", "rna", "protein", "dimer")
    reactions = (
        ("gene dimer", "repressed"),
        ("repressed", "gene dimer"),
        ("gene", "gene rna"),
        ("rna", "rna protein"),
        ("protein protein", "dimer"),
        ("dimer", "protein protein"),
        ("rna", ""),
        ("protein", ""),
    )
    counts = [[[side.split().count(n) for n in species] for side in each] for each in reactions]
    taken, made = np.transpose(counts, (1, 0, 2)).copy()
    rates = np.array([params[f"k{i}"] for i in range(1, 9)], float)
    state = _gillespie(np.array([10, 0, 0, 0, 0]), taken, made, rates, seed)
    return dict(zip(species, map(float, state), strict=True))


@numba.njit(cache=True)
def _gillespie(state: Any, taken: Any, made: Any, rates: Any, seed: int) -> Any:
    np.random.seed(seed)
    time, hazards = 0.0, np.empty(len(rates))
    while True:
        total = 0.0
        for reaction in range(len(rates)):
            hazard = rates[reaction]
            for species in range(len(state)):
                for drawn in range(taken[reaction, species]):  # The ways to choose the reactants.
                    hazard *= (state[species] - drawn) / (drawn + 1)
            total += max(hazard, 0.0)
            hazards[reaction] = total
        if total == 0 or (time := time + np.random.exponential(1 / total)) > END:
            return state
        fired = np.searchsorted(hazards, np.random.random() * total, side="right")
        for species in range(len(state)):
            state[species] += made[fired, species] - taken[fired, species]
