"""The result of a projection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emulant import __version__
from emulant.analysis import decisions
from emulant.arrays import Array
from emulant.errors import InputError, listing
from emulant.jobs.fit import fit
from emulant.jobs.result import Result, failure_note, rounded, write_tables
from emulant.problem.runs import Run, output_column
from emulant.problem.space import Space
from emulant.strategies.projection import JOB


@dataclass(frozen=True)
class Economics:
    cost: str
    effect: str
    willingness: float | None
    groups: Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Projected:
    inputs: pd.DataFrame
    source: str
    names: list[str]
    values: Array  # (draws, scenarios, outputs)
    simulated: int  # draws; the rest were emulated


class Projection(Result):
    """Outputs under each scenario. The last three tables are None without a cost and an effect.

    Attributes:
        draws: A row for each draw and scenario, with its parameters and outputs.
        intervals: For each scenario and output: `mean`, `low` and `high` (95%), and the same three
            of its `difference` from the first scenario.
        comparison: For each scenario: mean `cost` and `effect`, its `standing`, its incremental
            ratio `icer`, and, given `willingness`, its `net_benefit` and `chance_best`.
        acceptability: By `willingness`, each scenario's chance of being best, and `evpi`.
        information: At `willingness`, the expected `value` of learning everything (the first row),
            each parameter, or each group.
    """

    _job = JOB

    def __init__(
        self,
        runs: Sequence[Run],
        seed: int,
        space: Space,
        scenarios: list[str],
        found: Projected,
        economics: Economics | None,
    ) -> None:
        super().__init__(runs, seed)
        # A draw that failed in one scenario is left out of all, or they would not be comparable.
        sound = np.isfinite(found.values).sum(axis=2).min(axis=1) > 0
        if sound.sum() < 2:
            raise InputError(f"Too few draws ran in every scenario. {' '.join(failure_note(runs))}")
        self._found = found
        self._scenarios = scenarios
        self._economics = economics
        self._lost = int(np.sum(~sound))
        self._inputs, self._values = found.inputs[sound][space.axes], found.values[sound]
        parts = [
            pd.concat(
                [
                    self._inputs.reset_index(names="draw"),
                    pd.DataFrame(
                        self._values[:, i],
                        columns=[output_column(n, space.names) for n in found.names],
                    ),
                ],
                axis=1,
            )
            for i in range(len(scenarios))
        ]
        self.draws = (
            pd.concat(parts, keys=scenarios, names=["scenario"])
            .reset_index(0)
            .reset_index(drop=True)
        )
        self.intervals = pd.DataFrame(
            {
                "scenario": np.repeat(scenarios, len(found.names)),
                "output": found.names * len(scenarios),
            }
        )
        for values, keys in (
            (self._values, ("mean", "low", "high")),
            (
                self._values - self._values[:, :1],
                ("difference", "difference_low", "difference_high"),
            ),
        ):
            flat = pd.DataFrame(values.reshape(len(values), -1))
            self.intervals[list(keys)] = np.transpose(
                [flat.mean(), flat.quantile(0.025), flat.quantile(0.975)]
            )
        self.comparison: pd.DataFrame | None = None
        self.acceptability: pd.DataFrame | None = None
        self.information: pd.DataFrame | None = None
        if economics:
            self._decide(economics)

    def _decide(self, economics: Economics) -> None:
        costs, effects = (
            self._values[:, :, self._found.names.index(name)]
            for name in (economics.cost, economics.effect)
        )
        standing, ratios = decisions.frontier(costs.mean(axis=0), effects.mean(axis=0))
        self.comparison = pd.DataFrame(
            {
                "scenario": self._scenarios,
                "cost": costs.mean(axis=0),
                "effect": effects.mean(axis=0),
                "standing": standing,
                "icer": ratios,
            }
        )
        top = (
            np.nanmax([*ratios, economics.willingness or 0])
            or costs.std() / (effects.std() or 1)
            or 1
        )
        self.acceptability = pd.DataFrame(
            [
                [
                    worth,
                    *decisions.acceptability(worth * effects - costs),
                    decisions.value_of_knowing(worth * effects - costs),
                ]
                for worth in np.linspace(0, 2.5 * top, 101)
            ],
            columns=["willingness", *self._scenarios, "evpi"],
        )
        self._plane = {"costs": costs - costs[:, :1], "effects": effects - effects[:, :1]}
        if economics.willingness is None:
            return
        benefits = economics.willingness * effects - costs
        self.comparison["net_benefit"] = benefits.mean(axis=0)
        self.comparison["chance_best"] = decisions.acceptability(benefits)
        gains = benefits - benefits[:, :1]
        expected = {
            name: decisions.conditional_mean(
                column.to_numpy(float) if column.dtype.kind in "fiub" else column.factorize()[0],
                gains,
            )
            for name, column in self._inputs.items()
        }
        for name, members in economics.groups.items():
            inputs = self._inputs[list(members)]
            fitted = fit(inputs[:2000], gains[:2000], "gp", trend="linear").predict(inputs).mean
            expected[name] = fitted - fitted.mean(axis=0) + gains.mean(axis=0)
        whole = decisions.value_of_knowing(gains)
        values = {
            name: float(np.clip(decisions.value_of_knowing(each), 0, whole))
            for name, each in expected.items()
        }
        ranked = sorted(values.items(), key=lambda item: -item[1])
        self.information = pd.DataFrame(
            [("everything", whole), *ranked], columns=["about", "value"]
        )

    def _findings(self) -> dict[str, Any]:
        found, count = self._found, len(self._values)
        answer = self._verdict() or [
            f"{row.scenario}, {row.output}: {row.mean:.4g} (95% interval {row.low:.4g} to "
            f"{row.high:.4g})."
            for row in self.intervals[:8].itertuples()
        ]
        if found.simulated == len(found.inputs):
            how = ""
        else:
            how = f", of which {found.simulated:,} were simulated and all were then emulated"
        answer.append(f"This rests on {count:,} draws from {found.source}{how}.")
        if self._lost:
            answer.append(
                f"{self._lost:,} draws failed in some scenario and are left out of all, which may "
                "bias the comparison."
            )
        methods = (
            f"{count:,} draws from {found.source}{how} were run under {listing(self._scenarios)} "
            "with common random "
            f"numbers, in Emulant {__version__} with seed {self._seed}. Intervals are the 2.5% "
            "and 97.5% points of the draws."
        )
        if self.information is not None:
            methods += (
                " The value of partial information was estimated by regression (Strong, Oakley "
                "and Brennan 2014)."
            )
        tables = {key: getattr(self, key) for key in ("intervals", "comparison", "information")}
        return {
            "answer": answer + failure_note(self._runs),
            "draws": count,
            "source": found.source,
            **tables,
            "methods": methods,
        }

    def _verdict(self) -> list[str]:
        if self.comparison is None or self._economics is None:
            return []
        lines = [
            f"{row.scenario} costs {row.icer:,.5g} for each further unit of "
            f"{self._economics.effect}."
            if row.icer == row.icer
            else (
                f"{row.scenario} is "
                f"{'the cheapest' if row.standing == 'on the frontier' else row.standing}."
            )
            for row in self.comparison.sort_values("cost").itertuples()
        ]
        if self.information is None:
            return [
                " ".join(lines),
                "Next: set willingness, to get net benefit and the value of information.",
            ]
        best, (whole, most) = (
            self.comparison.loc[self.comparison["net_benefit"].idxmax()],
            self.information.iloc[:2].itertuples(),
        )
        return [
            f"At {self._economics.willingness:,g} a unit of {self._economics.effect}, choose "
            f"{best.scenario}: it has the highest "
            f"expected net benefit, and is best in {best.chance_best:.0%} of draws.",
            " ".join(lines),
            f"Ending all uncertainty would be worth {whole.value:,.4g}"
            + (
                f"; the most of that, {most.value:,.4g}, comes from {most.about}."
                if most.value > 0
                else "."
            ),
        ]

    def _details(self) -> dict[str, Any]:
        if self.acceptability is None or self._economics is None:
            return {"plane": None}
        plane = {key: rounded(values[:500].T) for key, values in self._plane.items()}
        labels = {
            "scenarios": self._scenarios,
            "cost": self._economics.cost,
            "effect": self._economics.effect,
        }
        return {
            "plane": plane
            | labels
            | {
                "willingness": self._economics.willingness,
                "curves": self.acceptability.to_numpy().T,
            }
        }

    def _write(self, folder: Path) -> None:
        write_tables(
            folder,
            {
                key: getattr(self, key)
                for key in ("draws", "intervals", "comparison", "acceptability", "information")
            },
        )

    def _table(self) -> pd.DataFrame:
        return self.intervals if self.comparison is None else self.comparison
