"""The choice between scenarios, and the tables that bear on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.codec import stored
from emulant.decisions import constants, economics, information
from emulant.decisions.draws import Distribution
from emulant.decisions.sample import Sample
from emulant.decisions.settings import ProjectSettings
from emulant.decisions.surrogate import Points


@stored("Lead")
class Lead:
    """Of the best scenario over its closest rival, in expected net benefit."""

    best: str
    rival: str
    value: float
    se: float


@stored("Decision")
class Decision:
    """The fields from `information` on need a willingness to pay."""

    cost: str
    effect: str
    willingness: float | None
    people: float | None  # whom the choice affects, discounted
    costs: Array  # (draws, scenarios)
    effects: Array
    comparison: pd.DataFrame
    curves: pd.DataFrame
    information_curves: pd.DataFrame
    information: pd.DataFrame | None = None
    sample_information: pd.DataFrame | None = None
    tornado: pd.DataFrame | None = None
    lead: Lead | None = None
    needs_better_posterior: bool = False  # whether its error is one that no draws could make up for

    @property
    def acceptability(self) -> pd.DataFrame:
        names = self.comparison["scenario"].tolist()
        least = self.curves[self.curves["optimal"]]
        chances = self.curves["chance_best"].to_numpy().reshape(-1, len(names))
        columns = np.column_stack([least["willingness"], chances, least["expected_loss"]])
        return pd.DataFrame(columns, columns=["willingness", *names, "evpi"])

    @property
    def draws_wanted(self) -> float:
        """The multiple of the draws that would settle the choice, and give its EVPI precisely."""
        if self.lead is None or self.information is None:
            return 1.0
        evpi, se = self.information[["value", "se"]].iloc[0]
        return max(_shortfall(self.lead.value, self.lead.se, evpi, se), 1.0) ** 2


def _shortfall(lead: float, lead_se: float, evpi: float, evpi_se: float) -> float:
    """The factor by which the errors are too large."""
    shortfall = constants.SURE * lead_se / max(lead, lead_se, 1e-300)
    if evpi > 1e-3 * lead:  # An EVPI that is negligible need not be precise.
        shortfall = max(shortfall, evpi_se / (constants.PRECISE * max(evpi, evpi_se, 1e-300)))
    return shortfall


def _needs_better_posterior(gained: Sample, best: int, rival: int) -> bool:
    """Whether the errors would still be too large with no part from the draws."""

    def figures(sample: Sample) -> tuple[Array, Array]:
        gap = economics.against(sample, best).mean()
        loss = economics.expected_loss(sample)
        values = np.array([-gap.value[rival], loss.value[best]])
        return values, np.array([gap.se[rival], loss.se[best]])

    (lead, evpi), whole = figures(gained)
    _, of_draws = figures(replace(gained, tilts=None))
    lead_se, evpi_se = np.sqrt(np.maximum(whole**2 - of_draws**2, 0))
    return bool(_shortfall(lead, lead_se, evpi, evpi_se) > 1)


def decide(
    sample: Sample,
    points: Points,
    distribution: Distribution,
    settings: ProjectSettings,
    scenarios: Sequence[str],
    listed: Array,
) -> Decision:
    """`listed` are the costs and effects of the draws that the user is given."""
    assert settings.cost and settings.effect
    willingness, people = settings.willingness, settings.population
    comparison = economics.compare(sample, scenarios, willingness)
    ratios = comparison["icer"].to_numpy()
    grid = economics.willingness_grid(sample, ratios, willingness)
    # The value of information has its peaks at the ratios.
    fewer = np.unique([*grid[::2], *ratios[np.isfinite(ratios)], willingness or 0])
    groups = settings.groups or {}
    values = information.perfect_information(sample, points, distribution, groups, fewer)
    values = _for_everyone(values, people)
    curves = economics.curves(sample, scenarios, grid)
    named = settings.cost, settings.effect, willingness, people
    decision = Decision(*named, listed[..., 0], listed[..., 1], comparison, curves, values)
    if willingness is None:
        return decision
    stated = values[values["willingness"] == willingness].drop(columns="willingness")
    ranked = stated.sort_values("value", ascending=False, kind="stable", ignore_index=True)
    decision = replace(decision, information=information.with_reasons(ranked))
    if studies := settings.research:
        table = information.sample_information(sample, points, distribution, studies, willingness)
        table = information.with_reasons(_for_everyone(table, people))
        decision = replace(decision, sample_information=table)
    gained = economics.gains(sample, willingness)
    best, rival, value, se = economics.lead(gained)
    if best == rival:
        return decision
    lead = Lead(scenarios[best], scenarios[rival], value, se)
    return replace(
        decision,
        lead=lead,
        tornado=information.tornado(gained, points, scenarios),
        needs_better_posterior=_needs_better_posterior(gained, best, rival),
    )


def _for_everyone(table: pd.DataFrame, people: float | None) -> pd.DataFrame:
    if people is None:
        return table
    return table.assign(
        population_value=people * table["value"], population_se=people * table["se"]
    )
