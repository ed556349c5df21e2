"""Outputs with two modes, such as an epidemic that sometimes dies out.

Data that are one realisation came from one mode. Runs of the other would inflate the variance
until anything matched, so they are set aside, and the chance of falling there is learnt apart.
"""

import numpy as np

from emulant.arrays import Array
from emulant.calibration import constants
from emulant.problem.dataset import Dataset
from emulant.problem.targets import TargetErrors


def other_mode(data: Dataset, targets: TargetErrors) -> tuple[Array, tuple[str, ...]]:
    """Which runs lie in a mode that the data are not in, and the targets that show it."""
    aside, names = np.zeros(len(data.point), bool), []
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
