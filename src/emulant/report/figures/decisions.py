"""Figures of a search for the best, and of a choice between scenarios."""

import numpy as np
from matplotlib.figure import Figure

from emulant.decisions.result import Projected
from emulant.optimization.result import Best
from emulant.report.figures import style
from emulant.report.figures.style import BLUE, GREY, INK, ORANGE, panels
from emulant.study.result import Result, findings_of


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
    runs, values, feasible = found.data.run, found.values, found.feasible[found.data.point]
    figure, (ax,) = panels(1, height=3.6)
    ax.plot(runs[feasible], values[feasible], "o", color=BLUE, ms=3, label="run")
    if not feasible.all():
        ax.plot(runs[~feasible], values[~feasible], "x", color=GREY, ms=4, label="not feasible")
    best = found.sign * np.fmin.accumulate(np.where(feasible, found.sign * values, np.nan))
    ax.step(runs, best, where="post", color=ORANGE, label="best run so far")
    style.log_scale(ax, values)
    ax.set_xlabel("run")
    style.title(ax, found.objective, 60)
    style.legend(figure, ax)
    return figure


def cost_effectiveness_plane(projection: Result[Projected]) -> Figure | None:
    """Each draw's cost and effect beyond the first scenario's; None if they are not named.

    Parameters
    ----------
    projection : Projection
        From `emulant.project`, given a cost and an effect.

    Returns
    -------
    matplotlib.figure.Figure or None

    References
    ----------
    .. [1] Briggs, Claxton and Sculpher (2006), Decision Modelling for Health Economic Evaluation.

    Examples
    --------
    >>> figures.cost_effectiveness_plane(projection).savefig("cost_effectiveness_plane.png")
    """
    scenarios, decision = findings_of(projection).scenarios, findings_of(projection).decision
    if decision is None:
        return None
    figure, (ax,) = panels(1, height=4.4, left=0.3)
    costs, effects = (each[:500] - each[:500, :1] for each in (decision.costs, decision.effects))
    for i, name in list(enumerate(scenarios))[1:]:
        (colour, marker, _), label = style.look(i), style.label(name)
        ax.plot(effects[:, i], costs[:, i], marker, c=colour, ms=3, mew=0, alpha=0.6, label=label)
    ax.axhline(0, color=GREY, lw=0.7)
    ax.axvline(0, color=GREY, lw=0.7)
    if decision.willingness:
        slope = decision.willingness
        ax.axline((0, 0), slope=slope, color=INK, ls="--", lw=1, label="willingness to pay")
    ax.set_xlabel(style.label(f"more {decision.effect}", 50))
    ax.set_ylabel(style.label(f"more {decision.cost}", 50))
    style.legend(figure, ax)
    return figure


def acceptability_curves(projection: Result[Projected]) -> Figure | None:
    """Each scenario's chance of being best, and the value of perfect information.

    Parameters
    ----------
    projection : Projection
        From `emulant.project`, given a cost and an effect.

    Returns
    -------
    matplotlib.figure.Figure or None

    References
    ----------
    .. [1] Briggs, Claxton and Sculpher (2006), Decision Modelling for Health Economic Evaluation.

    Examples
    --------
    >>> figures.acceptability_curves(projection).savefig("acceptability_curves.png")
    """
    scenarios, decision = findings_of(projection).scenarios, findings_of(projection).decision
    if decision is None:
        return None
    figure, (left, right) = panels(2, across=2, height=3.4)
    worth, *chances, value = decision.acceptability.to_numpy().T
    for i, name in enumerate(scenarios):
        colour, _, dashes = style.look(i)
        left.plot(worth, chances[i], dashes, color=colour, label=style.label(name))
    right.plot(worth, value, color=BLUE)
    for ax, text in ((left, "Chance of being best"), (right, "Value of perfect information")):
        if decision.willingness:
            ax.axvline(decision.willingness, color=GREY, lw=0.8)
        ax.set_xlabel("willingness to pay")
        style.title(ax, text, 40)
    style.legend(figure, left)
    return figure
