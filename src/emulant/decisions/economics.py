"""Cost-effectiveness and the value of information. Arrays are (draws, scenarios)."""

from enum import StrEnum

import numpy as np
from scipy.interpolate import BSpline

from emulant.arrays import Array
from emulant.decisions import constants


class Standing(StrEnum):
    ON_FRONTIER = "on the frontier"
    DOMINATED = "dominated"
    EXTENDEDLY_DOMINATED = "extendedly dominated"
    TIED = "tied"


def frontier(costs: Array, effects: Array) -> tuple[list[Standing], Array]:
    """For mean costs and effects: each scenario's standing, and its incremental ratio.

    The ratio is against the next cheapest scenario on the frontier, and NaN off it.
    """
    standing, kept = [Standing.DOMINATED] * len(costs), list[int]()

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


def acceptability(benefits: Array) -> Array:
    """The share of draws in which each scenario is best. Ties are shared."""
    best = benefits == benefits.max(axis=1, keepdims=True)
    return (best / best.sum(axis=1, keepdims=True)).mean(axis=0)


def evpi(benefits: Array) -> float:
    """The expected value of perfect information: choosing for each draw, over choosing once."""
    return float(benefits.max(axis=1).mean() - benefits.mean(axis=0).max())


def conditional_mean(x: Array, values: Array) -> Array:
    """E[values | x] at each draw, by regression splines (Strong, Oakley and Brennan 2014).

    BIC picks the number of knots, or none at all, so that noise is not valued as information.
    """
    count, distinct = len(x), np.unique(x)
    bases = [np.ones((count, 1))]
    if len(distinct) <= 8:
        bases.append((x[:, None] == distinct).astype(float))
    else:
        bases.append(np.column_stack([np.ones(count), (x - x.mean()) / x.std()]))
        for pieces in (each for each, needs in constants.PIECES.items() if count >= needs):
            knots = np.unique(np.quantile(x, np.linspace(0, 1, pieces + 1)))
            clamped = np.pad(knots, 3, "edge")
            bases.append(BSpline.design_matrix(x, clamped, 3).toarray())
    fits = np.array([basis @ np.linalg.lstsq(basis, values)[0] for basis in bases])
    errors = np.maximum(((fits - values) ** 2).mean(axis=1), 1e-20 * values.var(axis=0) + 1e-300)
    terms = np.array([[basis.shape[1]] for basis in bases])
    scores = count * np.log(errors) + np.log(count) * terms
    return fits[scores.argmin(axis=0), :, np.arange(values.shape[1])].T
