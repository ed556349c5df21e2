"""Which points may be the best, when noise hides their objective or their feasibility."""

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.optimization import constants
from emulant.optimization.goal import Standing
from emulant.optimization.surrogate import Surrogate
from emulant.problem.dataset import fold


def contenders(surrogate: Surrogate, now: Standing) -> Array:
    """The ranked points, less those that their own runs show to be worse than another.

    A point is worse if the 95% interval of its objective lies wholly above the other's. Of many
    points some are lucky, so the intervals of all but the leader have Bonferroni's correction.
    """
    ranked = surrogate.rank(now)
    if not (now.noisy and len(ranked)):
        return ranked
    likely = ranked[surrogate.chance(now)[ranked] >= constants.LIKELY]
    if len(likely) == 0:
        return ranked[:1]
    sd, df = pooled_noise(surrogate, now)
    means = now.objective[likely]
    errors = sd / np.sqrt(now.count[likely])
    highs = means + special.stdtrit(df, 1 - 0.025 / len(likely)) * errors
    highs[0] = means[0] + 2 * errors[0]
    return likely[means - 2 * errors <= highs.min()]


def pooled_noise(surrogate: Surrogate, now: Standing) -> tuple[float, float]:
    """The sd of one run's objective, from all the replicates, and its degrees of freedom."""
    values = surrogate.goal.objective(now.terms.values)
    _, squares, count = fold(now.terms.point, values, len(now.terms))
    df = max(float(np.maximum(count - 1, 0).sum()), 1.0)
    return float(np.sqrt(squares.sum() / df)), df


def winner(surrogate: Surrogate, now: Standing) -> Array:
    """The best point's row, or none. If the objective is noisy, replicates have confirmed it."""
    rows = contenders(surrogate, now)
    if now.terms.scattered:
        counts = now.count[rows]
        rows = rows[counts >= 0.75 * counts[counts > 1][:3].max(initial=1)]
    return rows[:1]
