"""Figures of emulators, of the runs that trained them, and of which inputs matter."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from emulant.report import style
from emulant.report.style import BLUE, GREY, INK, ORANGE, data_of, numbers, panels

_MOST_OUTPUTS = 12


def diagnostics(result: Any) -> Figure | None:
    """Each emulator's cross-validated errors, in its own sds. About 95% belong within the band."""
    rows = data_of(result).get("diagnostics", [])[: style.MOST_PANELS]
    if not rows:
        return None
    figure, axes = panels(len(rows), height=2.1)
    for ax, row in zip(axes, rows, strict=True):
        ax.axhspan(-2, 2, color=ORANGE, alpha=0.2, lw=0)
        ax.plot(numbers(row["predicted"]), numbers(row["errors"]), "o", color=BLUE, ms=2.5, mew=0)
        ax.text(
            1,
            1.01,
            row["verdict"],
            transform=ax.transAxes,
            ha="right",
            va="bottom",
            fontsize=7,
            color="#555555",
        )
        style.title(ax, row["name"])
    return figure


def learning_curve(emulation: Any) -> Figure:
    """Each output's estimated error as runs were added, with its tolerance."""
    learning = data_of(emulation)["learning"]
    shown = list(zip(learning["errors"].items(), learning["limits"], strict=True))[:_MOST_OUTPUTS]
    figure, axes = panels(len(shown), across=3, height=2.6)
    for ax, ((name, errors), limit) in zip(axes, shown, strict=True):
        ax.plot(learning["runs"], numbers(errors), ".-", color=BLUE, label="estimated error")
        if limit:
            ax.axhline(limit, color=ORANGE, ls="--", label="tolerance")
        style.log_scale(ax, errors)
        ax.set_xlabel("runs")
        style.title(ax, name)
    style.legend(figure, axes[0])
    return figure


def run_placement(result: Any) -> Figure:
    """Where runs were placed, for pairs of the first four parameters. Later runs are darker."""
    placement = data_of(result)["placement"]
    parameters, points = placement["axes"][:4], numbers(placement["points"])
    pairs, order = list(itertools.combinations(range(len(parameters)), 2)), np.arange(len(points))
    figure, axes = panels(len(pairs) or 1, across=3, height=3.2 if len(pairs) > 1 else 4.5)
    for ax, (a, b) in zip(axes, pairs or [(0, None)], strict=True):  # type: ignore[list-item]
        ax.scatter(
            points[:, a], order if b is None else points[:, b], 14, order, cmap="viridis_r", lw=0
        )
        style.natural_ticks(ax.xaxis, parameters[a], (0, 1))
        if b is not None:
            style.natural_ticks(ax.yaxis, parameters[b], (0, 1))
        style.title(
            ax,
            f"{'order' if b is None else parameters[b]['name']} against {parameters[a]['name']}",
            32,
        )
    return figure


def _by_output(rows: Any) -> list[tuple[str, pd.DataFrame]]:
    return list(pd.DataFrame(rows).groupby("output", sort=False))[:_MOST_OUTPUTS]


def morris_effects(screening: Any) -> Figure:
    """Each input's spread of effects against their mean size.

    High is non-linear; right is strong.
    """
    outputs = _by_output(data_of(screening)["effects"])
    figure, axes = panels(len(outputs), across=2, height=3.8)
    for ax, (name, rows) in zip(axes, outputs, strict=True):
        for verdict, colour, marker in (
            ("nonlinear", ORANGE, "^"),
            ("linear", BLUE, "o"),
            ("negligible", GREY, "x"),
        ):
            these = rows[rows["verdict"] == verdict]
            ax.plot(these["mu_star"], these["sigma"], marker, color=colour, label=verdict)
        for row in (
            rows[rows["verdict"].isin(["nonlinear", "linear"])]
            .sort_values("mu_star")[-15:]
            .itertuples()
        ):
            ax.annotate(
                style.label(row.parameter, 14),
                (row.mu_star, row.sigma),
                (4, 3),
                textcoords="offset points",
                fontsize=8,
            )
        ax.margins(0.12)
        ax.set(xlabel="μ*", ylabel="σ")
        style.title(ax, name, 40)
    style.legend(figure, axes[0])
    return figure


def sobol_indices(indices: Any) -> Figure:
    """First-order and total indices with intervals, from the table of `emulant.sensitivity`."""
    outputs = _by_output(
        indices if isinstance(indices, pd.DataFrame) else data_of(indices)["indices"]
    )
    outputs = [
        (name, rows.dropna(subset="total").nlargest(12, "total")[::-1]) for name, rows in outputs
    ]
    figure, axes = panels(len(outputs), across=2, height=1.2 + 0.3 * len(outputs[0][1]), left=1.0)
    for ax, (name, rows) in zip(axes, outputs, strict=True):
        for kind, colour, hatch, shift in (
            ("total", ORANGE, "///", 0.2),
            ("first", BLUE, "", -0.2),
        ):
            errors = [rows[kind] - rows[f"{kind}_low"], rows[f"{kind}_high"] - rows[kind]]
            at = np.arange(len(rows)) + shift
            ax.barh(
                at,
                rows[kind],
                0.4,
                xerr=errors,
                color=colour,
                hatch=hatch,
                edgecolor="white",
                lw=0,
                ecolor=INK,
                label=kind,
            )
        ax.set_yticks(range(len(rows)), [style.label(each, 20) for each in rows["parameter"]])
        style.title(ax, name, 36)
    style.legend(figure, axes[0])
    return figure


def main_effects(curves: Any) -> Figure:
    """The four strongest curves for each output, from the table of `emulant.main_effects`."""
    shown = []
    for name, rows in _by_output(
        curves if isinstance(curves, pd.DataFrame) else data_of(curves)["main_effects"]
    ):
        by_parameter = sorted(rows.groupby("parameter"), key=lambda item: -np.ptp(item[1]["mean"]))[
            :4
        ]
        shown += [(name, *each, (rows["low"].min(), rows["high"].max())) for each in by_parameter]
    figure, axes = panels(len(shown), across=len(by_parameter), height=2.3)
    for ax, (name, parameter, rows, ends) in zip(axes, shown, strict=True):
        x = [style.label(each, 8) if isinstance(each, str) else each for each in rows["value"]]
        ax.fill_between(x, rows["low"], rows["high"], color=BLUE, alpha=0.25, lw=0)
        ax.plot(x, rows["mean"], color=BLUE)
        ax.plot([x[0]] * 2, ends, alpha=0)  # Gives an output's panels one scale.
        ax.set_xlabel(style.label(parameter, 28).replace("\n", " "))
        style.title(ax, name)
    return figure
