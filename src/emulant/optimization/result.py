"""What a search found, and its result as users hold it."""

import functools
from collections.abc import Mapping
from enum import Enum, auto

import numpy as np
import pandas as pd

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.designs.filling import spread_out
from emulant.emulators.emulator import Emulator
from emulant.emulators.fitting import fit_emulator, study_inputs
from emulant.emulators.from_tables import announce_faults
from emulant.emulators.options import Options
from emulant.errors import InputError
from emulant.optimization import constants
from emulant.optimization.contenders import pooled_noise, winner
from emulant.optimization.goal import Standing
from emulant.optimization.proposals import Searcher
from emulant.optimization.series import Compared, compare
from emulant.optimization.surrogate import Surrogate
from emulant.problem.dataset import Dataset
from emulant.problem.runs import Inputs, Run
from emulant.problem.space import Space
from emulant.study.result import Result


@stored("optimisation stop")
class Stop(Enum):
    BUDGET = auto()
    NO_SIMULATOR = auto()
    FLAT = auto()
    EXHAUSTED = auto()


@stored("Best")
class Best:
    space: Space
    objective: str  # its name
    sign: float  # −1 if it is maximised
    limits: tuple[str, ...]
    in_region: bool
    composed: bool
    noisy: bool
    budget: int
    batch: int
    options: Options
    stop: Stop
    data: Dataset  # the outputs that the goal needs
    values: Array  # the objective of each run; NaN where it failed or is undefined
    feasible: Array  # by point
    inputs: Inputs  # this and the next four are of the best point; empty if none is feasible
    outputs: Mapping[str, float]
    value: float
    value_error: float
    replicates: int
    alternatives: pd.DataFrame
    fit: tuple[Compared, ...] = ()  # the best point's outputs, beside the targets
    held_out: tuple[Compared, ...] = ()  # and beside the data of any validation period
    chance: float | None = None  # under a noisy condition, that the best point meets it
    bound: float | None = None  # and the best value that the runs do not rule out

    @property
    def doubt(self) -> str | None:
        """A warning, if noise in the conditions leaves the best point far from settled."""
        if self.chance is None or self.bound is None:
            return None
        remedy = "Raise the budget"
        if self.chance < constants.LIKELY:
            return f"No point is likely to meet the conditions. {remedy}, or loosen them."
        # Near zero a share of the value means nothing, so the gap must also count beside the gain.
        first = self.values[~np.isnan(self.values)][: 2 * self.space.dimension + 5]
        gain = abs(np.median(first) - self.value)
        if abs(self.value - self.bound) > max(constants.SHORTFALL * abs(self.bound), 0.01 * gain):
            fact = f"the optimum may be over {constants.SHORTFALL:.0%} better than the best found"
            return f"The conditions are too noisy for so few runs: {fact}. {remedy}."
        return None

    @property
    def placed(self) -> Array:
        return self.data.x

    @property
    def on_bounds(self) -> dict[str, str]:
        """The continuous parameters that are at an end of their range: "low" or "high"."""
        found = {}
        for each in self.space.varying:
            if self.inputs and not each.discrete:
                (unit,) = each.unit([self.inputs[each.name]])
                if min(unit, 1 - unit) < constants.MIN_RADIUS:  # Searches resolve no finer.
                    found[each.name] = "low" if unit < 0.5 else "high"
        return found


def conclude(
    searcher: Searcher, surrogate: Surrogate, now: Standing, stop: Stop, runs: list[Run], rng: Rng
) -> Best:
    goal = searcher.goal
    settings = searcher.settings
    terms = now.terms
    best = winner(surrogate, now)
    rows = np.flatnonzero(np.isin(terms.point, best) & ~terms.failed)
    there = [runs[number - 1] for number in terms.run[rows]]
    error = 0.0
    if len(rows) > 1:  # The jack-knife, since a loss is not linear in the means.
        values = terms.values[rows]
        left_out = goal.objective((values.sum(axis=0) - values) / (len(rows) - 1))
        error = float(left_out.std() * np.sqrt(len(rows) - 1))
    elif there:
        error = pooled_noise(surrogate, now)[0]
    value = float(now.objective[best[0]]) if there else np.nan
    alternatives = _alternatives(surrogate, now, best[0], rng) if there else terms.x[:0]
    chances = surrogate.chance(now)
    chance = None
    bound = None
    if there and now.violations.scattered:
        hope = searcher.optimum(surrogate, now, constants.POSSIBLE, rng)
        chance = float(chances[best[0]])
        bound = goal.sign * (
            min(float(surrogate.predicted(hope)[0]), value) if len(hope) else value
        )
    loss = "own" if callable(settings.loss) else settings.loss
    outputs = pd.DataFrame([run.outputs for run in there]).mean().to_dict()
    return Best(
        space=goal.space,
        objective=settings.minimize or settings.maximize or f"{loss} loss",
        sign=goal.sign,
        limits=tuple(each.text for each in goal.limits),
        in_region=goal.region is not None,
        composed=surrogate.composed,
        noisy=terms.scattered,
        budget=settings.budget,
        batch=settings.batch,
        options=searcher.options,
        stop=stop,
        data=now.outputs,
        values=goal.sign * goal.objective(terms.values),
        feasible=(chances >= constants.LIKELY) | np.isin(np.arange(len(terms)), best),
        inputs=dict(there[0].inputs) if there else {},
        outputs=outputs,
        value=goal.sign * value,
        value_error=error,
        replicates=len(there),
        alternatives=goal.space.table(alternatives),
        fit=compare(goal.targets, outputs) if there else (),
        held_out=compare(goal.targets.validation, outputs) if there else (),
        chance=chance,
        bound=bound,
    )


def _alternatives(surrogate: Surrogate, now: Standing, best: int, rng: Rng) -> Array:
    """Runs, or optima of the emulators, that are far from the best and each other, and as good."""
    ranked = surrogate.rank(now)
    dimension = now.terms.x.shape[1]
    unit = now.terms.x.clip(0, 1)
    value = now.objective[best]
    loss = surrogate.goal.loss
    if np.ptp(now.objective[ranked]) == 0:
        return unit[:0]
    good = unit[ranked[: max(len(ranked) // 2, 8)]]
    ends = unit[ranked]
    predicted = now.objective[ranked]
    if surrogate.outputs:
        starts = ends[spread_out(ends, 8 if dimension < constants.LARGE else 3, unit[[best]])]
        box = np.array([np.zeros(dimension), np.ones(dimension)])
        ends = np.vstack([good, *(surrogate.descend(start, box, rng) for start in starts)])
        predicted = surrogate.predicted(ends)
    # Failing a statistical scale, "as good" is within a hundredth of the search's whole gain.
    gain = np.nanmedian(now.objective[: 2 * dimension + 5]) - value
    limit = value + (loss.resolution if loss and loss.resolution else 0.01 * gain)
    kept = [unit[best]]
    for index in np.argsort(predicted):
        sound = predicted[index] <= limit and surrogate.log_feasible(ends[[index]])[0] > -1
        if sound and np.abs(ends[index] - kept).max(axis=1).min() > constants.DISTANT:
            kept.append(ends[index])
    return np.array(kept)[1:6]


class Optimum(Result[Best]):
    """The best point found.

    Attributes
    ----------
    best : dict
        Its parameters, by name; empty if no point met the conditions.
    value, value_error : float
        The loss or quantity there. With noise, that of its replicates' mean, and a standard error.
        Under "nse" or "kge" it is one less the efficiency.
    outputs : dict
        The mean of each output there.
    alternatives : pandas.DataFrame
        Distant points that the emulators predict to be about as good. They have not been run.
    emulator : Emulator
        Of each output that the objective and the conditions use, from all the runs. The search
        steers by quicker fits with unchecked error bars, so this is fitted when first asked for.
    stopped : str
        Why no more runs were made.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer". Its "fit" has each series'
        `rmse`, `nse`, `bias` and `kge` at the best point. Under a noisy condition,
        "chance_feasible" is the chance that the mean outputs there meet it, and "best_possible"
        is the best value that the runs do not rule out.

    References
    ----------
    .. [1] Gómez-Guillén et al. (2023), Bayesian optimization with additive kernels for the
       calibration of simulation models to perform cost-effectiveness analysis.

    Examples
    --------
    >>> bowl = lambda p: {"y": (p["a"] - 0.3) ** 2}
    >>> found = emulant.optimize(bowl, {"a": [0, 1]}, minimize="y", budget=10)
    >>> round(found.best["a"], 1), found.emulator.outputs
    (0.3, ['y'])
    """

    def _expose(self, found: Best) -> None:
        self.best, self.outputs = dict(found.inputs), dict(found.outputs)
        self.value, self.value_error = found.value, found.value_error
        self.alternatives = found.alternatives

    @functools.cached_property
    def emulator(self) -> Emulator:
        found = self._found
        if not found.data.names:
            raise InputError("The objective uses no output, so there is nothing to emulate.")
        columns, data = study_inputs(found.space, found.data)
        return Emulator(announce_faults(fit_emulator(columns, data, found.options)))
