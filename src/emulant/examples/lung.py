"""A cohort model of lung cancer, in monthly cycles from age 35 to 79.

It is a stand-in for the model that Gómez-Guillén et al. (2023) calibrated. Its figures are
invented, and say nothing about real disease or screening.
"""

from collections.abc import Mapping

import numpy as np

HEALTHY, LOCAL, REGIONAL, DISTANT, SURVIVOR, DEAD_OF_CANCER, DEAD = range(7)
# Each monthly probability: from, to, its value at 35 to 39, and its growth for each five years.
TRANSITIONS = {
    "onset_local": (HEALTHY, LOCAL, 4e-6, 1.55),
    "onset_regional": (HEALTHY, REGIONAL, 3e-6, 1.55),
    "onset_distant": (HEALTHY, DISTANT, 3e-6, 1.55),
    "local_spreads": (LOCAL, REGIONAL, 0.04, 1.0),
    "regional_spreads": (REGIONAL, DISTANT, 0.07, 1.0),
    "local_cured": (LOCAL, SURVIVOR, 0.02, 0.95),
    "regional_cured": (REGIONAL, SURVIVOR, 0.006, 0.95),
    "local_kills": (LOCAL, DEAD_OF_CANCER, 0.004, 1.05),
    "regional_kills": (REGIONAL, DEAD_OF_CANCER, 0.02, 1.05),
    "distant_kills": (DISTANT, DEAD_OF_CANCER, 0.09, 1.03),
    "other_death": (HEALTHY, DEAD, 1e-4, 1.5),
}
GROUPS, MONTHS, DISCOUNT = 9, 60, 1.03 ** (-1 / 12)
MONTHLY_COST = np.array([0, 1500, 2500, 3500, 40, 0, 0])
QUALITY = np.array([1, 0.8, 0.7, 0.5, 0.9, 0, 0]) / 12


def estimates(groups: int = GROUPS) -> dict[str, float]:
    """The starting estimates, named by the age at which each group begins."""
    return {
        f"{name}_{35 + 5 * group}": float(f"{value * growth**group:.3g}")
        for group in range(groups)
        for name, (_, _, value, growth) in TRANSITIONS.items()
    }


def simulate(params: Mapping[str, float]) -> dict[str, object]:
    """Yearly rates per 100,000 by age group, and discounted cost and quality-adjusted years.

    Probabilities that are not given keep their estimates. `screening` = 1 screens from age 55,
    which finds more cancers while they are local, and cures more of those.
    """
    values = estimates() | dict(params)
    state, cost, qalys, rates = np.eye(7)[HEALTHY], 0.0, 0.0, []
    for group in range(GROUPS):
        matrix = np.zeros((7, 7))
        for name, (source, to, _, _) in TRANSITIONS.items():
            matrix[source, to] = values[f"{name}_{35 + 5 * group}"]
        matrix[:DEAD_OF_CANCER, DEAD] = matrix[HEALTHY, DEAD]
        screened = values.get("screening", 0) * (group >= 4)
        earlier = screened * values.get("stage_shift", 0.4) * matrix[HEALTHY, [REGIONAL, DISTANT]]
        matrix[HEALTHY, [LOCAL, REGIONAL, DISTANT]] += [earlier.sum(), *-earlier]
        matrix[LOCAL, SURVIVOR] *= 1 + screened
        matrix += np.diag(1 - matrix.sum(axis=1))
        path = np.empty((MONTHS + 1, 7))
        path[0] = state
        for month in range(MONTHS):
            path[month + 1] = path[month] @ matrix
        state, occupied = path[-1], path[:-1]
        years = occupied[:, :DEAD_OF_CANCER].sum() / 12
        cases = occupied[:, HEALTHY].sum() * matrix[HEALTHY, LOCAL : DISTANT + 1].sum()
        rates.append(1e5 * np.array([cases, *(state - path[0])[DEAD_OF_CANCER:]]) / years)
        present = DISCOUNT ** (group * MONTHS + np.arange(MONTHS)) @ occupied
        screening = screened * values.get("screening_cost", 120) / 12 * present[HEALTHY]
        cost += present @ MONTHLY_COST + screening
        qalys += present @ QUALITY
    names = "incidence", "cancer_deaths", "other_deaths"
    series = dict(zip(names, np.transpose(rates), strict=True))
    return {"time": range(35, 80, 5), **series, "cost": cost, "qalys": qalys}
