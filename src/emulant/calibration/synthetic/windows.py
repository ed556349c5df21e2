"""Learning from the runs whose luck was like the data's.

A run that starts late is read differently from one that starts early, and no one set of weights
serves both. So the likelihood is the chance of falling in a window round the data, times the
density within it. That is exact for any window, and a narrow one keeps the summaries sharp.
"""

import numpy as np
from scipy import special, stats

from emulant.arrays import Array
from emulant.calibration.synthetic import constants
from emulant.calibration.synthetic.margins import OPEN, Margins, fit_margin, smooths_of
from emulant.calibration.synthetic.smooth import Basis
from emulant.calibration.synthetic.summaries import Summaries, Summarised, fit_summaries
from emulant.codec import stored


@stored("Window")
class Window:
    luck: Summaries  # of which there is one
    ends: Array
    margin: Margins  # of the luck's normal score, among runs in the windows before this
    cell: Array  # the ends, as such scores

    def holds(self, values: Array) -> Array:
        luck = self.luck(values)[:, 0]
        return (self.ends[0] <= luck) & (luck <= self.ends[1])

    def log_chance(self, columns: Array) -> Array:
        return self.margin.log_chances(columns, self.cell.reshape(2, 1, 1))[:, 0]


def close_in(
    basis: Basis, x: Array, values: Array, series: Array, data: Array, levels_only: bool
) -> tuple[tuple[Window, ...], Array, Summarised]:
    """Windows that each halve the runs; the rows left; and their summaries."""
    windows = list[Window]()
    rows = np.arange(len(x))
    found = fit_summaries(x, values, series, data, levels_only)
    fewest = constants.WINDOW_PER_INPUT * (x.shape[1] + 1)
    while found.luck and len(rows) >= 2 * fewest:
        windows.append(_nearer_half(found.luck, basis, x[rows], values[rows], data))
        rows = rows[windows[-1].holds(values[rows])]
        found = fit_summaries(x[rows], values[rows], series, data, levels_only)
    return tuple(windows), rows, found


def _nearer_half(luck: Summaries, basis: Basis, x: Array, values: Array, data: Array) -> Window:
    own = luck(values)[:, 0]
    middle = np.clip(np.mean(own < luck(data[None])[0]), 0.25, 0.75)
    shares = middle + np.array([-0.25, 0.25])
    ends = np.where(shares % 1 == 0, [-np.inf, np.inf], np.quantile(own, shares))

    def scores(counts: Array) -> Array:
        return special.ndtri(counts / len(own)).clip(-OPEN, OPEN)

    below = stats.rankdata(own, "min") - 1
    up_to = stats.rankdata(own, "max")
    cells = scores(np.array([below, up_to, (below + up_to) / 2]))
    cell = scores(np.array([np.sum(own < ends[0]), np.sum(own <= ends[1])]))
    return Window(luck, ends, fit_margin(cells, basis(x), *smooths_of(basis)).model, cell)
