"""Figures of a search for the best, and of a choice between scenarios."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emulant.report import style
from emulant.report.style import BLUE, GREY, INK, ORANGE, data_of, numbers, panels


def optimisation_progress(optimum: Any) -> Figure:
    """The objective of each run, and the best so far."""
    data = data_of(optimum)
    progress = data["progress"]
    runs, values, sign = numbers(progress["runs"]), numbers(progress["values"]), progress["sign"]
    feasible = np.array(progress["feasible"], bool)
    figure, (ax,) = panels(1, height=3.6)
    ax.plot(runs[feasible], values[feasible], "o", color=BLUE, ms=3, label="run")
    if not feasible.all():
        ax.plot(runs[~feasible], values[~feasible], "x", color=GREY, ms=4, label="not feasible")
    best = sign * np.fmin.accumulate(np.where(feasible, sign * values, np.nan))
    ax.step(runs, best, where="post", color=ORANGE, label="best run so far")
    style.log_scale(ax, values)
    ax.set_xlabel("run")
    style.title(ax, data["objective"], 60)
    style.legend(figure, ax)
    return figure


def cost_effectiveness_plane(projection: Any) -> Figure | None:
    """Each draw's cost and effect beyond the first scenario's; None if they are not named."""
    if not (plane := data_of(projection)["plane"]):
        return None
    figure, (ax,) = panels(1, height=4.4, left=0.3)
    looks = zip(itertools.cycle(style.COLOURS), itertools.cycle(style.MARKERS))
    for name, costs, effects, (colour, marker) in list(
        zip(plane["scenarios"], plane["costs"], plane["effects"], looks, strict=False)
    )[1:]:
        ax.plot(
            effects, costs, marker, color=colour, ms=3, mew=0, alpha=0.6, label=style.label(name)
        )
    ax.axhline(0, color=GREY, lw=0.7)
    ax.axvline(0, color=GREY, lw=0.7)
    if plane["willingness"]:
        ax.axline(
            (0, 0), slope=plane["willingness"], color=INK, ls="--", lw=1, label="willingness to pay"
        )
    ax.set(
        xlabel=style.label(f"more {plane['effect']}", 50),
        ylabel=style.label(f"more {plane['cost']}", 50),
    )
    style.legend(figure, ax)
    return figure


def acceptability_curves(projection: Any) -> Figure | None:
    """Each scenario's chance of being best, and the value of perfect information."""
    if not (plane := data_of(projection)["plane"]):
        return None
    figure, (left, right) = panels(2, across=2, height=3.4)
    worth, *chances, value = plane["curves"]
    for name, chance, colour, dashes in zip(
        plane["scenarios"],
        chances,
        itertools.cycle(style.COLOURS[-1:] + style.COLOURS[:-1]),
        itertools.cycle(style.DASHES),
    ):
        left.plot(worth, chance, dashes, color=colour, label=style.label(name))
    right.plot(worth, value, color=BLUE)
    for ax, text in ((left, "Chance of being best"), (right, "Value of perfect information")):
        if plane["willingness"]:
            ax.axvline(plane["willingness"], color=GREY, lw=0.8)
        ax.set_xlabel("willingness to pay")
        style.title(ax, text, 40)
    style.legend(figure, left)
    return figure
