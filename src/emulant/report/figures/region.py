"""Figures of a calibration's region."""

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from emulant.arrays import Array
from emulant.calibration.estimate import Estimate
from emulant.problem.parameters import Parameter
from emulant.report.figures import style
from emulant.report.figures.pairs import most_paired, pairs_grid, window
from emulant.report.figures.sheet import sized
from emulant.report.figures.style import BLUE, ORANGE, panels
from emulant.study.result import Result, findings_of

_CELLS = 14


def _grids(found: Estimate, around: Array, edges: dict[int, Array]) -> tuple[Array, Array]:
    """For each pair of inputs, by cell: the least implausibility, and the share not ruled out.

    The least is taken over region points in the cell and over the best points moved into it, so it
    is an upper estimate. The share is what the field calls the optical depth.
    """
    space = found.problem.space
    scores = found.implausibility(around)
    pairs = list(itertools.combinations(edges, 2))
    donors = around[np.argsort(scores)[: len(around) // 20 : max(len(around) // 120, 1)]]
    least, depth = np.zeros((2, len(pairs), _CELLS, _CELLS))
    for i, (a, b) in enumerate(pairs):
        across, up = ((edges[k][1:] + edges[k][:-1]) / 2 for k in (a, b))
        trial = np.tile(donors, (_CELLS, _CELLS, 1, 1))
        trial[..., a] = across[:, None, None]
        trial[..., b] = up[None, :, None]
        moved = found.implausibility(trial.reshape(-1, space.dimension))
        least[i] = moved.reshape(trial.shape[:3]).min(axis=2)
        cell = tuple(np.digitize(around[:, k], edges[k][1:-1]) for k in (a, b))
        np.minimum.at(least[i], cell, scores)
        area = np.diff(edges[a])[0] * np.diff(edges[b])[0]
        np.add.at(depth[i], cell, found.waves[-1].volume / len(around) / area)
    return least, np.minimum(depth, 1)


@sized
def region_pairs(calibration: Result[Estimate]) -> Figure:
    """Least implausibility below the diagonal, and the share not ruled out above it.

    An empty region has only the first, over the whole ranges.

    Parameters
    ----------
    calibration : Calibration
        From `emulant.calibrate`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Andrianakis et al. (2015), Bayesian history matching of complex infectious disease
       models using emulation, PLoS Computational Biology 11(1).

    Examples
    --------
    >>> figures.region_pairs(calibration).savefig("region_pairs.png")
    """
    found = findings_of(calibration)
    empty = len(found.uniform) == 0
    around = found.nearest
    chosen = np.sort(np.argsort(around.std(axis=0))[: most_paired()]).tolist()
    ends = {k: (0, 1) if empty else window(around[:, k]) for k in chosen}
    edges = {k: np.linspace(low, high, _CELLS + 1) for k, (low, high) in ends.items()}
    shown = [(found.problem.space.varying[k], edges[k]) for k in chosen]
    if len(shown) == 1:
        return _one_parameter(found, *shown[0])
    least, depth = _grids(found, around, edges)
    cutoff = found.problem.rule.cutoff
    count = len(shown)
    figure, grid = pairs_grid(shown, lower=empty, more=0.6)
    near = Normalize(least.min(), 3 * least.min()) if empty else Normalize(0, cutoff)
    colours = colormaps["viridis_r"].with_extremes(over="#e8e8e8", bad="#e8e8e8")
    pairs = list(itertools.combinations(range(count), 2))
    sides = [each for _, each in shown]
    for (a, b), cells in zip(pairs, least, strict=True):
        below = grid[b, a].pcolormesh(sides[a], sides[b], cells.T, cmap=colours, norm=near)
    _key(figure, below, grid[-1, : count // 2], "least implausibility")
    if empty:
        return figure
    shares = LogNorm(depth.max() / 100, depth.max())
    for (a, b), cells in zip(pairs, np.ma.masked_equal(depth, 0), strict=True):
        above = grid[a, b].pcolormesh(sides[b], sides[a], cells, cmap="Blues", norm=shares)
    _key(figure, above, grid[-1, count // 2 :], "share not ruled out")
    return figure


def _key(figure: Figure, mesh: QuadMesh, under: Array, text: str) -> None:
    bar = figure.colorbar(mesh, ax=under, location="bottom", fraction=0.09, shrink=0.85, aspect=25)
    bar.set_label(text, fontsize=style.NORMAL)
    bar.ax.tick_params(labelsize=style.SMALL)
    bar.ax.minorticks_off()


def _one_parameter(found: Estimate, parameter: Parameter, edges: Array) -> Figure:
    figure, (ax,) = panels(1, height=3)
    line = np.linspace(edges[0], edges[-1], 200)
    ax.plot(line, found.implausibility(line[:, None]), color=BLUE)
    ax.axhline(found.problem.rule.cutoff, color=ORANGE, ls="--")
    style.natural_ticks(ax.xaxis, parameter, edges)
    ax.set(xlabel=style.label(parameter.name, 60), ylabel="implausibility")
    return figure
