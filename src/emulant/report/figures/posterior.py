"""Figures of a calibration's posterior."""

import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emulant.arrays import Array
from emulant.calibration.combinations import correlations
from emulant.calibration.estimate import Estimate
from emulant.calibration.marginals import long_vectors, marginals, most_informed
from emulant.problem.space import Space
from emulant.report.figures import style
from emulant.report.figures.pairs import most_paired, pairs_grid, window
from emulant.report.figures.sheet import Sheet, sized
from emulant.report.figures.style import BLUE, ORANGE, RED
from emulant.study.result import Result, findings_of

MOST_SHOWN = 16


@sized
def posterior_against_prior(calibration: Result[Estimate]) -> Figure | None:
    """The posterior over the prior, for the 16 parameters that it most narrows; None if empty.

    A long vector is one panel, with a band along its elements.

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
    space = found.problem.inferred
    posterior = found.checked and found.checked.posterior
    if not posterior:
        return None
    informed = [each.informed for each in marginals(space, posterior.points)]
    vectors = dict(itertools.islice(long_vectors(space.axes).items(), MOST_SHOWN))
    elements = set(itertools.chain(*long_vectors(space.axes).values()))
    singles = [k for k in most_informed(space, posterior.points) if k not in elements]
    shown = sorted(singles[: MOST_SHOWN - len(vectors)])
    looks = {True: style.patch(BLUE, ""), False: style.patch("#c8c8c8", "///")}
    figure, wide, axes = _panels(len(vectors), len(shown))
    for ax, (name, own) in zip(wide, vectors.items(), strict=True):
        _vector(ax, space, posterior.points, own)
        style.title(ax, name)
    for k, ax in zip(shown, axes, strict=True):
        parameter = space.varying[k]
        unit = posterior.points[:, k]
        edges = np.linspace(*window(unit), 25)
        if parameter.size <= 30 and not parameter.log:
            edges = np.linspace(0, 1, round(parameter.size) + 1)
        ax.stairs(np.histogram(unit, edges)[0] / len(unit), edges, fill=True, **looks[informed[k]])
        prior = np.diff(space.prior.share(k, edges))
        ax.stairs(prior, edges, color=ORANGE, lw=1.5, baseline=None, label="prior")
        style.natural_ticks(ax.xaxis, parameter, edges)
        ax.set(yticks=[], xlim=(edges[0], edges[-1]))
        ax.spines["left"].set_visible(False)
        style.title(ax, parameter.name)
    if axes:
        axes[0].fill([], [], label="posterior", **looks[True])
    if not all(informed[k] for k in shown):
        axes[0].fill([], [], label="posterior, not informed by the data", **looks[False])
    style.legend(figure)
    return figure


def _panels(vectors: int, singles: int) -> tuple[Figure, list[Axes], list[Axes]]:
    """A row for each vector, above a grid of the rest."""
    across = max(min(int(4 * style.share_of_full() + 0.3), singles), 1)
    heights = [2.0] * vectors + [1.15 if singles > 4 else 1.6] * math.ceil(singles / across)
    figure = Sheet.of_height(sum(heights))
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights)
    wide = [style.tidy(figure.add_subplot(grid[row, :])) for row in range(vectors)]
    rest = (grid[vectors * across + index] for index in range(singles))
    return figure, wide, [style.tidy(figure.add_subplot(each)) for each in rest]


def _vector(ax: Axes, space: Space, points: Array, own: list[int]) -> None:
    shares = np.array([0.025, 0.5, 0.975])
    places = np.arange(len(own)) + 1
    posterior = np.transpose(
        [space.varying[k].natural(np.quantile(points[:, k], shares)) for k in own]
    )
    prior = np.transpose([space.varying[k].natural(space.prior.quantile(k, shares)) for k in own])
    ax.fill_between(places, *posterior[::2], color=BLUE, alpha=0.3, lw=0, label="95% of posterior")
    ax.plot(places, posterior[1], color=BLUE, lw=1.2, label="median")
    ax.plot(places, prior[::2].T, color=ORANGE, lw=1, ls="--", label="95% of prior")
    ax.set(xlim=(1, len(own)), xlabel="element")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))


@sized
def posterior_pairs(calibration: Result[Estimate]) -> Figure | None:
    """Posterior draws for pairs of the most correlated parameters; None if there is no pair.

    Parameters
    ----------
    calibration : Calibration
        From `emulant.calibrate`.

    Returns
    -------
    matplotlib.figure.Figure or None

    References
    ----------
    .. [1] Gelman et al. (2013), Bayesian Data Analysis, third edition, chapter 3.

    Examples
    --------
    >>> figure = figures.posterior_pairs(calibration, width=89)
    """
    found = findings_of(calibration)
    space = found.problem.inferred
    posterior = found.checked and found.checked.posterior
    if not posterior or space.dimension < 2:
        return None
    points = posterior.points
    strong = correlations(space, points)
    ranked = dict.fromkeys([*itertools.chain(*strong), *most_informed(space, points).tolist()])
    chosen = sorted(list(ranked)[: most_paired()])
    shown = [(space.varying[k], np.array(window(points[:, k]))) for k in chosen]
    figure, grid = pairs_grid(shown, lower=True)
    for (column, a), (row, b) in itertools.combinations(enumerate(chosen), 2):
        ax = grid[row, column]
        colour = RED if (a, b) in strong else BLUE
        ax.plot(points[:600, a], points[:600, b], "o", c=colour, ms=1.8, mew=0, alpha=0.35)
        if (a, b) in strong:  # in a corner that the draws leave bare
            x, side = (0.04, "left") if strong[a, b] > 0 else (0.96, "right")
            text = f"{strong[a, b]:+.2f}".replace("-", "−")
            ax.text(x, 0.96, text, transform=ax.transAxes, ha=side, va="top", size=style.NORMAL)
    return figure
