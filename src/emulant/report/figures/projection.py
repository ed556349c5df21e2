"""Figures of a projection: forecasts, and the choice between scenarios."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulant.decisions.decision import Decision
from emulant.decisions.economics import Standing
from emulant.decisions.findings import Projected
from emulant.problem.times import timed_name
from emulant.report.figures import style
from emulant.report.figures.sheet import sized
from emulant.report.figures.style import GREY, INK, panels
from emulant.report.numbers import output_name, unit_of
from emulant.study.result import Result, findings_of

_MOST_SERIES, _MOST_DRAWS = 8, 500


@sized
def forecasts(projection: Result[Projected]) -> Figure | None:
    """Each series' median and 50% and 95% bands, by scenario, with any data; None if no series.

    Parameters
    ----------
    projection : Projection
        From `emulant.project`.

    Returns
    -------
    matplotlib.figure.Figure or None

    References
    ----------
    .. [1] Briggs, Claxton and Sculpher (2006), Decision Modelling for Health Economic Evaluation.

    Examples
    --------
    >>> figure = figures.forecasts(projection, width=89)
    """
    found = findings_of(projection)
    if found.forecasts is None:
        return None
    series = list(found.forecasts.groupby("output", sort=False))[:_MOST_SERIES]
    figure, axes = panels(len(series), across=2, height=2.6)
    for ax, (name, rows) in zip(axes, series, strict=True):
        for i, scenario in enumerate(found.scenarios):
            own = rows[rows["scenario"] == scenario].sort_values("time")
            look = style.scenario_line(i)
            times = style.time_axis(ax, own["time"].tolist())
            for low, high in (("2.5%", "97.5%"), ("25%", "75%")):
                ax.fill_between(times, own[low], own[high], color=look["color"], alpha=0.13, lw=0)
            ax.plot(times, own["50%"], lw=1.3, label=style.label(scenario), **look)
        data = [found.observed.get(timed_name(name, time), np.nan) for time in own["time"]]
        if np.isfinite(data).any():
            ax.plot(times, data, "o", color=INK, ms=2.5, mfc="white", mew=0.7, label="data")
        style.title(ax, name)
    style.legend(figure)
    return figure


@sized
def cost_effectiveness_plane(projection: Result[Projected]) -> Figure | None:
    """Costs and effects beyond the first scenario's, with the frontier; None if not named.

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
    figure, (ax,) = panels(1, height=3.1)
    costs, effects = (
        (each - each[:, :1])[:_MOST_DRAWS] for each in (decision.costs, decision.effects)
    )
    means = decision.comparison[["effect", "cost"]].to_numpy()
    means = means - means[0]
    kept = decision.comparison["standing"] == Standing.ON_FRONTIER
    for i, name in enumerate(scenarios):
        colour, marker, _ = style.look(i)
        ax.plot(effects[:, i], costs[:, i], marker, c=colour, ms=2.5, mew=0, alpha=0.4)
        ax.plot(*means[i], marker, c=colour, mec=INK, ms=7, zorder=4, label=style.label(name))
    frontier = means[kept][np.argsort(means[kept][:, 0])]
    ax.plot(*frontier.T, color=INK, lw=1.2, label="efficiency frontier")
    ax.axhline(0, color=GREY, lw=0.7, zorder=0)
    ax.axvline(0, color=GREY, lw=0.7, zorder=0)
    if slope := decision.willingness:
        ax.axline((0, 0), slope=slope, color=INK, ls="--", lw=0.8, label="willingness to pay")
    ax.set_xlabel(style.label(f"incremental {output_name(decision.effect)}", 50))
    ax.set_ylabel(style.label(f"incremental {decision.cost}", 40))
    style.legend(figure)
    return figure


@sized
def acceptability_curves(projection: Result[Projected]) -> Figure | None:
    """Each scenario's chance of being best and its expected loss, thick where it is optimal.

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
    figure, (left, right) = panels(2, across=2, height=2.5)
    for ax, column in ((left, "chance_best"), (right, "expected_loss")):
        for i, name in enumerate(scenarios):
            own = decision.curves[decision.curves["scenario"] == name]
            look = style.scenario_line(i)
            ax.plot(own["willingness"], own[column], lw=1.1, label=style.label(name), **look)
            optimal = own[column].where(own["optimal"])
            ax.plot(own["willingness"], optimal, color=look["color"], lw=4, alpha=0.4)
        willingness_axis(ax, decision)
    left.set_ylim(-0.03, 1.03)
    if top := 4 * decision.acceptability.iloc[:, -1].max():  # Hopeless scenarios run off it.
        right.set_ylim(-0.03 * top, top)
    style.title(left, "Chance of being best")
    style.title(right, "Expected loss")
    style.legend(figure)
    return figure


def willingness_axis(ax: Axes, decision: Decision) -> None:
    if decision.willingness:
        ax.axvline(decision.willingness, color=GREY, lw=0.8, zorder=0)
    ax.set_xlabel(style.label(f"willingness to pay per {unit_of(decision.effect)}", 44))
