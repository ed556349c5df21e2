"""What a projection found: intervals, the comparison, and the value of information."""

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
from emulant.study.result import failure_note


@dataclass(frozen=True)
class Outcomes:
    inputs: pd.DataFrame
    scenarios: list[str]
    names: list[str]
    values: Array  # (draws, scenarios, outputs)


@stored("Decision")
@dataclass(frozen=True, eq=False)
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
@dataclass(frozen=True, eq=False)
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
    space: Space,
    settings: ProjectSettings,
    found: Outcomes,
    source: Source,
    simulated: int,
    runs: Sequence[Run],
) -> Projected:
    # A draw that failed in one scenario is left out of all, or they would not be comparable.
    sound = np.isfinite(found.values).sum(axis=2).min(axis=1) > 0
    if sound.sum() < 2:
        raise InputError(f"Too few draws ran in every scenario. {' '.join(failure_note(runs))}")
    found = replace(found, inputs=found.inputs[sound], values=found.values[sound])
    columns = [output_column(name, space.names) for name in found.names]
    inputs = found.inputs.reset_index(names="draw")
    parts = [
        pd.concat([inputs, pd.DataFrame(values, columns=columns)], axis=1)
        for values in found.values.swapaxes(0, 1)
    ]
    draws = pd.concat(parts, keys=found.scenarios, names=["scenario"]).reset_index(0)
    return Projected(
        scenarios=tuple(found.scenarios),
        source=source,
        drawn=len(sound),
        simulated=simulated,
        kept=int(sound.sum()),
        draws=draws.reset_index(drop=True),
        intervals=_intervals(found),
        decision=_decide(found, settings),
    )


def _intervals(found: Outcomes) -> pd.DataFrame:
    scenarios = np.repeat(found.scenarios, len(found.names))
    table = pd.DataFrame({"scenario": scenarios, "output": found.names * len(found.scenarios)})
    for values, keys in (
        (found.values, ["mean", "low", "high"]),
        (found.values - found.values[:, :1], ["difference", "difference_low", "difference_high"]),
    ):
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
    values = [
        (name, float(np.clip(economics.evpi(each), 0, whole))) for name, each in expected.items()
    ]
    ranked = sorted(values, key=lambda item: -item[1])
    return pd.DataFrame([("everything", whole), *ranked], columns=["about", "value"])
