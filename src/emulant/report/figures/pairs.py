"""A grid with a panel for each pair of parameters."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from emulant.arrays import Array
from emulant.problem.parameters import Parameter
from emulant.report.figures import style
from emulant.report.figures.sheet import Sheet, inches


def most_paired() -> int:
    return int(np.clip(6 * style.share_of_full() + 0.3, 3, 8))


def window(unit: Array) -> tuple[float, float]:
    """The whole range, unless the points would be a speck in it."""
    low = unit.min()
    high = unit.max()
    pad = max((high - low) / 3, 1e-9)
    return (0.0, 1.0) if high - low > 0.3 else (max(low - pad, 0.0), min(high + pad, 1.0))


def pairs_grid(
    shown: Sequence[tuple[Parameter, Array]], lower: bool, more: float = 0.0
) -> tuple[Figure, Array]:
    """For parameters with the edges of their windows: every pair, or only the `lower` triangle.

    `grid[row, column]` has the column's parameter across. It is `more` inches taller than it needs.
    """
    count = len(shown) - lower
    figure = Sheet.of_height(min(0.75 * inches(), 1.6 * count + 0.6) + more)
    cells = figure.add_gridspec(count, count)
    grid = np.full((len(shown), len(shown)), None)
    letters = int(13.5 * figure.get_figheight() / (count + 0.7))
    for row, column in np.ndindex(grid.shape):
        if lower and row <= column:
            continue
        ax = grid[row, column] = figure.add_subplot(cells[row - lower, column])
        across, x = shown[column]
        up, y = shown[row]
        ax.set(xticks=[], yticks=[])
        if row == len(shown) - 1:
            style.natural_ticks(ax.xaxis, across, x)
            ax.set_xlabel(style.label(across.name, letters), size=style.SMALL)
        if column == 0:
            style.natural_ticks(ax.yaxis, up, y)
            ax.set_ylabel(style.label(up.name, letters), size=style.SMALL)
        ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        ax.tick_params(labelsize=style.SMALL, length=2)
        ax.spines[:].set(color=style.GREY, lw=0.5, visible=row != column)
    return figure, grid
