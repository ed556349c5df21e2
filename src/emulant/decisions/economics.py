"""Cost-effectiveness. A sample's values are (draws, scenarios, cost and effect)."""

import itertools
from collections.abc import Sequence
from enum import StrEnum

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.decisions import constants
from emulant.decisions.sample import Estimate, Sample


class Standing(StrEnum):
    ON_FRONTIER = "on the frontier"
    DOMINATED = "dominated"
    EXTENDEDLY_DOMINATED = "extendedly dominated"
    TIED = "tied"


def frontier(costs: Array, effects: Array) -> tuple[list[Standing], Array]:
    """For mean costs and effects: each scenario's standing, and its incremental ratio.

    The ratio is against the next cheapest scenario on the frontier, and NaN off it.
    """
    standing = [Standing.DOMINATED] * len(costs)
    kept = list[int]()

    def ratio(low: int, high: int) -> float:
        return float((costs[high] - costs[low]) / (effects[high] - effects[low]))

    for index in np.lexsort((-effects, costs)).tolist():
        if kept and effects[index] <= effects[kept[-1]]:
            same = (costs[index], effects[index]) == (costs[kept[-1]], effects[kept[-1]])
            standing[index] = Standing.TIED if same else Standing.DOMINATED
            continue
        while len(kept) > 1 and ratio(kept[-2], kept[-1]) > ratio(kept[-1], index):
            standing[kept.pop()] = Standing.EXTENDEDLY_DOMINATED
        kept.append(index)
    ratios = np.full(len(costs), np.nan)
    for place, index in enumerate(kept):
        standing[index] = Standing.ON_FRONTIER
        ratios[index] = ratio(kept[place - 1], index) if place else np.nan
    return standing, ratios


def net_benefit(values: Array, willingness: float) -> Array:
    return willingness * values[..., 1] - values[..., 0]


def gains(sample: Sample, willingness: float) -> Sample:
    """Each scenario's net benefit beyond the first's."""
    return sample.map(lambda values: net_benefit(values - values[..., :1, :], willingness))


def against(gained: Sample, scenario: int) -> Sample:
    return gained.map(lambda values: values - values[..., [scenario]])


def choice(gained: Sample) -> int:
    """The scenario with the highest expected net benefit."""
    return int(np.argmax(gained.free.mean(axis=0) + gained.residuals.mean(axis=0)))


def chance_best(gained: Sample) -> Estimate:
    """Ties are shared."""

    def is_best(values: Array) -> Array:
        best = values == values.max(axis=1, keepdims=True)
        return best / best.sum(axis=1, keepdims=True)

    chance, se = gained.expectation(is_best)
    chance = np.maximum(chance, 0)  # A correction may take a remote chance past zero.
    return Estimate(chance / chance.sum(), se)


def expected_loss(gained: Sample) -> Estimate:
    """Of each scenario, against the best for each draw. The least of them is the EVPI."""
    loss, se = gained.expectation(lambda values: values.max(axis=1, keepdims=True) - values)
    return Estimate(loss - min(loss.min(), 0), se)


def compare(sample: Sample, scenarios: Sequence[str], willingness: float | None) -> pd.DataFrame:
    means, errors = sample.mean()
    standing, ratios = frontier(*means.T)
    places = {"standing": [each.value for each in standing], "icer": ratios}
    table = {"scenario": scenarios, "cost": means[:, 0], "effect": means[:, 1], **places}
    ses = {"cost_se": errors[:, 0], "effect_se": errors[:, 1], "icer_se": ratios.copy()}
    kept = [i for i in np.argsort(means[:, 1]) if standing[i] is Standing.ON_FRONTIER]
    for low, high in itertools.pairwise(kept):  # by the delta method
        at_ratio = against(gains(sample, ratios[high]), low)
        ses["icer_se"][high] = at_ratio.mean().se[high] / (means[high, 1] - means[low, 1])
    if willingness is not None:
        benefit = sample.map(lambda values: net_benefit(values, willingness)).mean()
        gained = gains(sample, willingness)
        figures = benefit, chance_best(gained), expected_loss(gained)
        for name, each in zip(
            ("net_benefit", "chance_best", "expected_loss"), figures, strict=True
        ):
            table[name], ses[f"{name}_se"] = each
    return pd.DataFrame(table | ses)


def willingness_grid(sample: Sample, ratios: Array, willingness: float | None) -> Array:
    """From zero to well beyond the stated willingness, and every ratio."""
    costs, effects = sample.simulated.reshape(-1, 2).T
    top = np.nanmax([*ratios, willingness or 0]) or costs.std() / (effects.std() or 1) or 1
    return np.linspace(0, constants.WILLINGNESS_RANGE * top, 101)


def curves(sample: Sample, scenarios: Sequence[str], grid: Array) -> pd.DataFrame:
    """By willingness and scenario. The rows that are `optimal` make the acceptability frontier."""
    parts: list[tuple[object, ...]] = []
    for willingness in grid:
        gained = gains(sample, willingness)
        chance = chance_best(gained)
        loss = expected_loss(gained)
        optimal = np.arange(len(scenarios)) == choice(gained)
        parts += zip([willingness] * len(optimal), scenarios, optimal, *chance, *loss, strict=True)
    names = ["chance_best", "chance_best_se", "expected_loss", "expected_loss_se"]
    return pd.DataFrame(parts, columns=["willingness", "scenario", "optimal", *names])


def rivals(gap: Array, se: Array) -> list[int]:
    """Given each scenario's gap from the best, those that differ from it, the closest first."""
    return [i for i in np.argsort(-gap).tolist() if gap[i] or se[i]]


def lead(gained: Sample) -> tuple[int, int, float, float]:
    """The best scenario, its rival, its lead and the error of that.

    The rival is the runner-up, or any that is not surely behind; never one that is the same.
    """
    best = choice(gained)
    gap, se = against(gained, best).mean()
    others = rivals(gap, se)
    unsure = [i for i in others if -gap[i] < constants.SURE * se[i]]
    rival = [*unsure, *others, best][0]
    return best, rival, -float(gap[rival]), float(se[rival])
