"""The figures of a search for the best."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulant.optimization.result import Best
from emulant.optimization.series import Compared
from emulant.report.figures import style
from emulant.report.figures.sheet import sized
from emulant.report.figures.style import BLUE, GREY, INK, ORANGE, panels
from emulant.study.result import Result, findings_of


@sized
def optimisation_progress(optimum: Result[Best]) -> Figure:
    """The objective of each run, and the best so far.

    Parameters
    ----------
    optimum : Optimum
        From `emulant.optimize`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Gómez-Guillén et al. (2023), Bayesian optimization with additive kernels for the
       calibration of simulation models to perform cost-effectiveness analysis.

    Examples
    --------
    >>> figures.optimisation_progress(optimum).savefig("optimisation_progress.png")
    """
    found = findings_of(optimum)
    runs = found.data.run
    values = found.values
    feasible = found.feasible[found.data.point]
    figure, (ax,) = panels(1, height=3)
    ax.plot(runs[feasible], values[feasible], "o", color=BLUE, ms=3, label="run")
    if not feasible.all():
        ax.plot(runs[~feasible], values[~feasible], "x", color=GREY, ms=4, label="not feasible")
    best = found.sign * np.fmin.accumulate(np.where(feasible, found.sign * values, np.nan))
    ax.step(runs, best, where="post", color=ORANGE, label="best run so far")
    style.log_scale(ax, values)
    ax.set_xlabel("run")
    style.title(ax, found.objective)
    style.legend(figure)
    return figure


@sized
def best_fit(optimum: Result[Best]) -> Figure | None:
    """The best run against the data, a panel for each series; None if no target is a series.

    Parameters
    ----------
    optimum : Optimum
        From `emulant.optimize`.

    Returns
    -------
    matplotlib.figure.Figure or None

    References
    ----------
    .. [1] Nash and Sutcliffe (1970), River flow forecasting through conceptual models, part I,
       Journal of Hydrology 10(3).

    Examples
    --------
    >>> figure = figures.best_fit(optimum, width=89)
    """
    series = [each for each in findings_of(optimum).fit if each.times][: style.MOST_PANELS]
    if not series:
        return None
    few = len(series) <= 2
    figure, axes = panels(len(series), across=1 if few else 3, height=2.6 if few else 1.9)
    for ax, each in zip(axes, series, strict=True):
        _against_data(ax, each)
        for held in (own for own in findings_of(optimum).held_out if own.name == each.name):
            style.shade_held_out(ax, held.times)
            _against_data(ax, held)
    style.legend(figure)
    return figure


def _against_data(ax: Axes, series: Compared) -> None:
    times = style.time_axis(ax, series.times)
    long = len(series.times) >= 100
    ax.plot(times, series.observed, "o", color=INK, ms=1.5 if long else 3, mew=0, label="data")
    line = "-" if len(times) > 1 else "_"
    ax.plot(times, series.simulated, line, color=BLUE, lw=0.8 if long else 1.2, label="best run")
    style.title(ax, series.name)
