"""What a projection found, and its result as users hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.codec import stored
from emulant.decisions import constants, economics
from emulant.decisions.draws import Source
from emulant.decisions.settings import ProjectSettings
from emulant.emulators.from_tables import fit_tables
from emulant.emulators.options import Options
from emulant.errors import InputError
from emulant.problem.runs import Run, output_column
from emulant.problem.space import Space
from emulant.study.result import Result, failure_note


@dataclass(frozen=True)
class Outcomes:
    inputs: pd.DataFrame
    scenarios: list[str]
    names: list[str]
    values: Array  # (draws, scenarios, outputs)
    source: Source
    simulated: int  # of the draws


@stored("Decision")
class Decision:
    cost: str
    effect: str
    willingness: float | None
    costs: Array  # (draws, scenarios)
    effects: Array
    comparison: pd.DataFrame
    acceptability: pd.DataFrame
    information: pd.DataFrame | None = None


@stored("Projected")
class Projected:
    scenarios: tuple[str, ...]
    source: Source
    drawn: int
    simulated: int  # of those; the rest were emulated
    kept: int  # of those, since they ran in every scenario
    draws: pd.DataFrame
    intervals: pd.DataFrame
    decision: Decision | None


def conclude(
    space: Space, settings: ProjectSettings, found: Outcomes, runs: Sequence[Run]
) -> Projected:
    # A draw that failed in one scenario is left out of all, or they would not be comparable.
    sound = np.isfinite(found.values).sum(axis=2).min(axis=1) > 0
    if sound.sum() < 2:
        raise InputError(f"Too few draws ran in every scenario. {' '.join(failure_note(runs))}")
    found = replace(found, inputs=found.inputs[sound], values=found.values[sound])
    columns = [output_column(name, space.names) for name in found.names]
    inputs = found.inputs.reset_index(names="draw")
    outputs = [pd.DataFrame(values, columns=columns) for values in found.values.swapaxes(0, 1)]
    parts = [pd.concat([inputs, each], axis=1) for each in outputs]
    draws = pd.concat(parts, keys=found.scenarios, names=["scenario"]).reset_index(0)
    counts = len(sound), found.simulated, int(sound.sum())
    tables = draws.reset_index(drop=True), _intervals(found), _decide(found, settings)
    return Projected(tuple(found.scenarios), found.source, *counts, *tables)


def _intervals(found: Outcomes) -> pd.DataFrame:
    scenarios = np.repeat(found.scenarios, len(found.names))
    table = pd.DataFrame({"scenario": scenarios, "output": found.names * len(found.scenarios)})
    differences = ["difference", "difference_low", "difference_high"]
    for base, keys in ((0, ["mean", "low", "high"]), (found.values[:, :1], differences)):
        values = found.values - base
        flat = pd.DataFrame(values.reshape(len(values), -1))
        table[keys] = np.transpose([flat.mean(), flat.quantile(0.025), flat.quantile(0.975)])
    return table


def _decide(found: Outcomes, settings: ProjectSettings) -> Decision | None:
    cost, effect, willingness = settings.cost, settings.effect, settings.willingness
    if cost is None or effect is None:
        return None
    costs, effects = (found.values[:, :, found.names.index(name)] for name in (cost, effect))
    means = {"cost": costs.mean(axis=0), "effect": effects.mean(axis=0)}
    standing, ratios = economics.frontier(*means.values())
    places = {"standing": [each.value for each in standing], "icer": ratios}
    comparison = pd.DataFrame({"scenario": found.scenarios, **means, **places})
    top = np.nanmax([*ratios, willingness or 0]) or costs.std() / (effects.std() or 1) or 1
    curves = []
    for worth in np.linspace(0, constants.WILLINGNESS_RANGE * top, 101):
        benefits = worth * effects - costs
        curves.append([worth, *economics.acceptability(benefits), economics.evpi(benefits)])
    acceptability = pd.DataFrame(curves, columns=["willingness", *found.scenarios, "evpi"])
    decision = Decision(cost, effect, willingness, costs, effects, comparison, acceptability)
    if willingness is None:
        return decision
    benefits = willingness * effects - costs
    comparison["net_benefit"] = benefits.mean(axis=0)
    comparison["chance_best"] = economics.acceptability(benefits)
    gains = benefits - benefits[:, :1]
    return replace(decision, information=_information(found.inputs, gains, settings.groups or {}))


def _information(
    inputs: pd.DataFrame, gains: Array, groups: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """The EVPI, and then the partial EVPI of each parameter and group, by regression."""
    expected, most = {}, constants.MAX_REGRESSED
    for name, column in inputs.items():
        x = column.to_numpy(float) if column.dtype.kind in "fiub" else column.factorize()[0]
        expected[name] = economics.conditional_mean(x, gains)
    for name, members in groups.items():
        x, options = inputs[list(members)], Options(model="gp", trend="linear")
        fitted = fit_tables(x[:most], gains[:most], options).predict(x).mean
        expected[name] = fitted - fitted.mean(axis=0) + gains.mean(axis=0)
    whole = economics.evpi(gains)
    values = {name: np.clip(economics.evpi(each), 0, whole) for name, each in expected.items()}
    ranked = sorted(values.items(), key=lambda item: -item[1])
    return pd.DataFrame([("everything", whole), *ranked], columns=["about", "value"])


class Projection(Result[Projected]):
    """Outputs under each scenario, and the choice between them.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each draw and scenario, with its parameters and outputs.
    intervals : pandas.DataFrame
        For each scenario and output: `mean`, `low` and `high` (95%), and the same three of its
        `difference` from the first scenario.
    comparison : pandas.DataFrame or None
        Given a cost and an effect: each scenario's mean `cost` and `effect`, its `standing`, its
        incremental ratio `icer`, and, given `willingness`, its `net_benefit` and `chance_best`.
    acceptability : pandas.DataFrame or None
        By `willingness`, each scenario's chance of being best, and `evpi`.
    information : pandas.DataFrame or None
        At `willingness`, the expected `value` of learning everything (the first row), each
        parameter, or each group.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer".

    References
    ----------
    .. [1] Strong, Oakley and Brennan (2014), Estimating multiparameter partial expected value of
       perfect information from a probabilistic sensitivity analysis sample, Medical Decision
       Making 34(3).

    Examples
    --------
    >>> parameters = {"price": [0, 10], "doses": {"value": 1}}
    >>> scenarios = {"one": {}, "three": {"doses": 3}}
    >>> bill = lambda p: {"cost": p["price"] * p["doses"]}
    >>> found = emulant.project(bill, parameters, scenarios=scenarios)
    >>> found.intervals["difference"].round().tolist()
    [0.0, 10.0]
    """

    def _expose(self, found: Projected) -> None:
        decision = found.decision
        self.draws, self.intervals = found.draws, found.intervals
        self.comparison = decision.comparison if decision else None
        self.acceptability = decision.acceptability if decision else None
        self.information = decision.information if decision else None
