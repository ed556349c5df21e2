"""Outputs with two modes, such as an epidemic that sometimes dies out.

Data that are one realisation came from one mode. Runs of the other would inflate the variance
until anything matched, so they are set aside, and the chance of falling there is learnt apart.
"""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.calibration.constants import POINTS_PER_INPUT
from emulant.calibration.gaps import gap_in
from emulant.calibration.history_matching import constants
from emulant.emulators.links import are_counts, series_of
from emulant.problem.dataset import Dataset
from emulant.problem.targets import TargetErrors, Targets


def other_mode(data: Dataset, targets: TargetErrors) -> tuple[Array, tuple[str, ...]]:
    """Which runs lie in a mode that the data are not in, and the targets that show it."""
    aside = np.zeros(len(data.point), bool)
    names = []
    order = np.argsort(data.point, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(data.point))[:-1])
    members = [each for each in members if len(each) >= 4]
    for j, column in enumerate(data.values.T):
        target = targets[j]
        edges = list(filter(None, (_gap(column[each], float(target.scale)) for each in members)))
        # Four normal draws show such a gap about one time in twenty; larger samples hardly ever.
        by_chance = sum(0.05 * 0.4 ** (len(each) - 4) for each in members)
        if len(edges) < 3 + 3 * by_chance:
            continue
        below, above = np.array(edges).T
        top, bottom = np.quantile(below, 0.8), np.quantile(above, 0.2)
        low, high = target.value - 3 * target.scale, target.value + 3 * target.scale
        # The other mode must stay put from point to point, and be clear of the target.
        if top >= bottom:
            continue
        if top < low and (high >= bottom or np.ptp(below) <= np.ptp(above)):
            aside |= column < (top + min(bottom, low)) / 2
        elif high < bottom:
            aside |= column > (bottom + max(top, high)) / 2
        else:
            continue
        names.append(data.names[j])
    return aside, tuple(names)


def other_level(data: Dataset, targets: Targets) -> tuple[Array, tuple[str, ...]]:
    """The same without replicates: runs whose totals are across a gap from the data's, or far off.

    Near a threshold, outbreaks of every size occur, and the largest would swamp the variance. A
    run may also be far off through its parameters, and not by chance. Setting it aside is then
    still right, since the chance of coming near is learnt, and it spares the emulator a cliff.
    """
    complete = np.flatnonzero(~np.isnan(data.values).any(axis=1))
    values = np.vstack([targets.value, data.values[complete]])
    series = series_of(data)
    counts = are_counts(replace(data, values=np.nan_to_num(data.values)))
    fewest = max(30, POINTS_PER_INPUT * data.x.shape[1], len(complete) // 5)
    far = np.zeros(len(complete), bool)
    distance = np.zeros(len(complete))
    names = []
    errors = targets.usual_errors.scale * targets.measured + targets.usual_errors.discrepancy
    for each in np.unique(series[~targets.hard]):
        own = np.flatnonzero(series == each)
        totals = values[:, own].sum(axis=1)
        if counts[own[0]] or (len(own) > 1 and values[1:, own].min() >= 0):
            least = constants.FEW_COUNTS if counts[own[0]] else abs(totals[0]) / 1_000 + 1e-100
            totals = np.log(np.maximum(totals, 0) + least + errors[own].sum())
            distance = np.maximum(distance, np.abs(totals[1:] - totals[0]))
        edge = gap_in(totals[1:][~far])
        across = far | ((totals[1:] > edge) != (totals[0] > edge))
        if np.isfinite(edge) and np.sum(~across) >= fewest:
            far = across
            names.append(data.names[own[0]].partition("[")[0])
    nearest = np.sort(distance[~far])[:fewest].max()
    aside = np.zeros(len(data.point), bool)
    aside[complete] = far | (distance > max(np.log(constants.LEVEL_FACTOR), nearest))
    return aside, tuple(names)


def _gap(values: Array, scale: float) -> tuple[float, float] | None:
    """The edges of a gap that dwarfs the clusters on its sides and matters to the target."""
    values = np.sort(values[~np.isnan(values)])
    if len(values) < 4:
        return None
    at = int(np.diff(values).argmax())
    width = values[at + 1] - values[at]
    sides = values[: at + 1].std() + values[at + 1 :].std()
    wide = width > max(constants.MODE_GAP * sides, 3 * scale)
    return (values[at], values[at + 1]) if wide else None
