"""A stochastic model of influenza in a boarding school of 763 boys, January 1978."""

from collections.abc import Mapping

import numpy as np

BOYS, DAYS, STEPS_A_DAY = 763, 14, 6


def simulate(params: Mapping[str, float], seed: int) -> dict[str, list[int] | int]:
    """The boys in bed on each day from 22 January, and how many fell ill in all.

    A boy is susceptible, then incubating, then infectious among the others, and then in bed, where
    he infects no one. Incubation and bed each have two stages, so that their lengths are not
    exponential. Only a share of the boys can catch this strain at all.
    """
    rng = np.random.default_rng(seed)
    incubating, in_bed_for = params["incubation"] / 2, params["bed_days"] / 2
    stays = np.array([incubating, incubating, params["at_large"], in_bed_for, in_bed_for])
    leaving = np.minimum(1 / (stays * STEPS_A_DAY), 1)
    seeds = round(params["first_cases"])
    stages = np.array([seeds - 2 * (seeds // 3), seeds // 3, seeds // 3, 3, 0])
    susceptible = round(params["susceptible"] * BOYS) - int(stages.sum())
    in_bed, ill = [3], 3
    for step in range(1, (DAYS - 1) * STEPS_A_DAY + 1):
        risk = -np.expm1(-params["contact"] * stages[2] / BOYS / STEPS_A_DAY)
        infected, moving = rng.binomial(susceptible, risk), rng.binomial(stages, leaving)
        susceptible -= infected
        stages += np.append(infected, moving[:-1]) - moving
        ill += int(moving[2])
        if step % STEPS_A_DAY == 0:
            in_bed.append(int(stages[3:].sum()))
    return {"in_bed": in_bed, "ill": ill}
