"""Figures of a calibration's region and posterior."""

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from emulant.arrays import Array
from emulant.calibration.findings import Match
from emulant.calibration.marginals import marginals, prior_cdf
from emulant.problem.parameters import Parameter
from emulant.report.figures import style
from emulant.report.figures.style import BLUE, ORANGE, panels
from emulant.study.result import Result, findings_of

_PAIRED, _CELLS = 6, 14


def _window(unit: Array) -> tuple[float, float]:
    """The whole range, unless the points would be a speck in it."""
    low, high = unit.min(), unit.max()
    pad = max((high - low) / 3, 1e-9)
    return (0.0, 1.0) if high - low > 0.3 else (max(low - pad, 0.0), min(high + pad, 1.0))


def _grids(found: Match, around: Array, edges: dict[int, Array]) -> tuple[Array, Array]:
    """For each pair of inputs, by cell: the least implausibility, and the optical depth.

    The least is taken over region points in the cell and over the best points moved into it, so it
    is an upper estimate. The depth is the chance that a point of the box in that cell is plausible.
    """
    region, space = found.last.region, found.problem.space
    scores, pairs = region.latest(around), list(itertools.combinations(edges, 2))
    donors = around[np.argsort(scores)[: len(around) // 20 : max(len(around) // 120, 1)]]
    least, depth = np.zeros((2, len(pairs), _CELLS, _CELLS))
    for i, (a, b) in enumerate(pairs):
        across, up = ((edges[k][1:] + edges[k][:-1]) / 2 for k in (a, b))
        trial = np.tile(donors, (_CELLS, _CELLS, 1, 1))
        trial[..., a], trial[..., b] = across[:, None, None], up[None, :, None]
        flat = trial.reshape(-1, space.dimension)
        moved = np.where(space.violation(flat) <= 0, region.latest(flat), np.inf)
        least[i] = moved.reshape(trial.shape[:3]).min(axis=2)
        cell = tuple(np.digitize(around[:, k], edges[k][1:-1]) for k in (a, b))
        np.minimum.at(least[i], cell, scores)
        area = np.diff(edges[a])[0] * np.diff(edges[b])[0]
        np.add.at(depth[i], cell, found.last.wave.volume / len(around) / area)
    return least, np.minimum(depth, 1)


def region_pairs(calibration: Result[Match]) -> Figure:
    """Least implausibility below the diagonal, and optical depth above it.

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
    around = found.uniform if len(found.uniform) else found.last.search.points
    chosen = np.sort(np.argsort(around.std(axis=0))[:_PAIRED]).tolist()
    edges = {k: np.linspace(*_window(around[:, k]), _CELLS + 1) for k in chosen}
    shown = [(found.problem.space.varying[k], edges[k]) for k in chosen]
    if len(shown) == 1:
        return _one_parameter(found, *shown[0])
    least, depth = _grids(found, around, edges)
    count, side = len(shown), min(style.WIDTH, 2.2 * len(shown) + 1.6)
    figure = style.Sheet((side, side + 0.5))
    grid = figure.subplots(count, count)
    figure.subplots_adjust(0.85 / side, 1.3 / (side + 0.5), 0.99, 0.99, wspace=0.08, hspace=0.08)
    top, most = found.last.region.cutoff if depth.any() else 3 * least.min(), depth.max() or 1.0
    colours = colormaps["viridis_r"].with_extremes(over="#e8e8e8", bad="#e8e8e8")
    for i, (a, b) in enumerate(itertools.combinations(range(count), 2)):
        x, y, deep = shown[a][1], shown[b][1], np.ma.masked_equal(depth[i], 0)
        below = grid[b, a].pcolormesh(x, y, least[i].T, cmap=colours, norm=Normalize(0, top))
        above = grid[a, b].pcolormesh(y, x, deep, cmap="Blues", norm=LogNorm(most / 100, most))
    for (row, column), ax in np.ndenumerate(grid):
        _frame(ax, shown, row, column)
    keys = (0.12, below, "least implausibility (grey is beyond)"), (0.6, above, "optical depth")
    for left, mesh, text in keys:
        place = figure.add_axes((left, 0.5 / (side + 0.5), 0.33, 0.012))
        figure.colorbar(mesh, place, orientation="horizontal").set_label(text, fontsize=9)
        place.tick_params(labelsize=8)
    return figure


def _frame(ax: Axes, shown: list[tuple[Parameter, Array]], row: int, column: int) -> None:
    (across, x), (up, y) = shown[column], shown[row]
    ax.set(xticks=[], yticks=[])
    if row == len(shown) - 1:
        style.natural_ticks(ax.xaxis, across, x)
    if column == 0 and row > 0:
        style.natural_ticks(ax.yaxis, up, y)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    ax.tick_params(labelsize=8, length=2)
    ax.tick_params(axis="x", labelrotation=30)
    if row == column:
        name = style.label(up.name, 15)
        ax.text(0.5, 0.5, name, ha="center", va="center", transform=ax.transAxes, fontsize=10)


def _one_parameter(found: Match, parameter: Parameter, edges: Array) -> Figure:
    figure, (ax,) = panels(1, height=3)
    line = np.linspace(edges[0], edges[-1], 200)
    ax.plot(line, found.last.region.implausibility(line[:, None]), color=BLUE)
    ax.axhline(found.last.region.cutoff, color=ORANGE, ls="--")
    style.natural_ticks(ax.xaxis, parameter, edges)
    ax.set(xlabel=style.label(parameter.name, 60), ylabel="implausibility")
    return figure


def posterior_against_prior(calibration: Result[Match]) -> Figure | None:
    """Each parameter's posterior over its prior; None if the region is empty.

    Parameters
    ----------
    calibration : Calibration
        From `emulant.calibrate`.

    Returns
    -------
    matplotlib.figure.Figure or None

    References
    ----------
    .. [1] Andrianakis et al. (2015), Bayesian history matching of complex infectious disease
       models using emulation, PLoS Computational Biology 11(1).

    Examples
    --------
    >>> figures.posterior_against_prior(calibration).savefig("posterior_against_prior.png")
    """
    found = findings_of(calibration)
    space, posterior = found.problem.inferred, found.inference.posterior
    if posterior is None:
        return None
    informed = [each.informed for each in marginals(space, posterior.points)][:120]
    looks = {True: style.patch(BLUE, ""), False: style.patch("#c8c8c8", "///")}
    figure, axes = panels(len(informed), across=4 if len(informed) <= 24 else 5, height=1.7)
    for k, ax in enumerate(axes):
        parameter, unit = space.varying[k], posterior.points[:, k]
        edges = np.linspace(*_window(unit), 25)
        if parameter.size <= 30 and not parameter.log:
            edges = np.linspace(0, 1, round(parameter.size) + 1)
        ax.stairs(np.histogram(unit, edges)[0] / len(unit), edges, fill=True, **looks[informed[k]])
        prior = np.diff(prior_cdf(parameter, edges))
        ax.stairs(prior, edges, color=ORANGE, lw=1.5, baseline=None, label="prior")
        style.natural_ticks(ax.xaxis, parameter, edges)
        ax.set(yticks=[], xlim=(edges[0], edges[-1]))
        ax.spines["left"].set_visible(False)
        style.title(ax, parameter.name, 22)
    axes[0].fill([], [], label="posterior", **looks[True])
    axes[0].fill([], [], label="posterior, not informed by the data", **looks[False])
    style.legend(figure, axes[0])
    return figure
