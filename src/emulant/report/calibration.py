"""Figures of a calibration."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from emulant.report import style
from emulant.report.style import BLUE, GREY, INK, ORANGE, Data, data_of, numbers, panels


def _reach(target: Data) -> float:
    return target["slack"] + 3 * float(np.hypot(target["sd"], target["discrepancy"]))


def outputs_by_wave(calibration: Any) -> Figure:
    """Each point's mean output, wave by wave, against the target and three of its sds."""
    data = data_of(calibration)
    targets, waves = data["targets"][: style.MOST_PANELS], data["outputs"]["waves"]
    figure, axes = panels(len(targets))
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [i + rng.uniform(-0.3, 0.3, len(w["matching"])) for i, w in enumerate(waves)]
    )
    matching = np.concatenate([wave["matching"] for wave in waves]).astype(bool)
    for j, (ax, target) in enumerate(zip(axes, targets, strict=True)):
        y = np.concatenate([numbers(w["values"][j]) for w in waves])
        value = target["value"]
        reach = _reach(target)
        ax.axhspan(
            value - reach, value + reach, color=ORANGE, alpha=0.3, lw=0, label="target ± 3 sd"
        )
        ax.plot(
            x[~matching], y[~matching], "x", color=GREY, ms=2.5, mew=0.6, label="misses some target"
        )
        ax.plot(x[matching], y[matching], "o", color=BLUE, ms=2, mew=0, label="matches all")
        style.log_scale(ax, [*y, value - reach])
        step = -(-len(waves) // 9)
        ax.set_xticks(
            range(len(waves))[::-step], [w["label"].replace("check", "C") for w in waves][::-step]
        )
        style.title(ax, target["name"])
    style.legend(figure, axes[0])
    return figure


def time_series(calibration: Any) -> Figure | None:
    """Runs as curves through the data; None if no target is a series."""
    data = data_of(calibration)
    outputs = data["outputs"]
    names = [name for name in dict.fromkeys(outputs["series"]) if name is not None][:12]
    if not names:
        return None
    figure, axes = panels(len(names), across=2, height=3.4)
    values = np.hstack(
        [numbers(wave["values"]).reshape(len(data["targets"]), -1) for wave in outputs["waves"]]
    )
    matching = np.concatenate([wave["matching"] for wave in outputs["waves"]]).astype(bool)
    first = len(outputs["waves"][0]["matching"])
    for ax, name in zip(axes, names, strict=True):
        rows = sorted(
            (j for j, each in enumerate(outputs["series"]) if each == name),
            key=lambda j: outputs["times"][j],
        )
        times, targets = [outputs["times"][j] for j in rows], [data["targets"][j] for j in rows]
        late = values[rows][:, matching][:, -60:] if matching.any() else values[rows][:, -30:]
        for curves, colour, text in (
            (values[rows][:, :first], GREY, "first wave"),
            (late, BLUE, "matches" if matching.any() else "latest runs"),
        ):
            for line in ax.plot(times, curves, color=colour, lw=0.6, alpha=0.45)[:1]:
                line.set_label(text)
        observed, reach = [each["value"] for each in targets], [_reach(each) for each in targets]
        ax.errorbar(times, observed, reach, fmt="o", color=INK, ms=3.5, lw=1, label="data ± 3 sd")
        ax.set_xlabel("time")
        style.title(ax, name, 50)
    style.legend(figure, axes[0])
    return figure


def volume_and_yield(calibration: Any) -> Figure:
    """The region's volume after each wave, and the share of it that matches."""
    data = data_of(calibration)
    waves = data["waves"]
    figure, (left, right) = panels(2, across=2, height=2.8)
    at, volume, error, expected = (
        [wave[key] for wave in waves]
        for key in ("wave", "volume", "volume_error", "expected_yield")
    )
    if any(volume):
        left.errorbar(at, [each or np.nan for each in volume], error, fmt="o-", color=BLUE)
        left.set_yscale("log")
    style.title(left, "Share of the box left", 40)
    right.plot(at, expected, "o-", color=BLUE, label="expected of the region")
    right.plot(
        at,
        [w["matching"] / max(w["points"], 1) for w in waves],
        "s--",
        color=GREY,
        label="of the wave's own points",
    )
    if data["yield"] is not None:
        right.plot(at[-1:], [data["yield"]], "D", color=ORANGE, label="confirmed")
    right.set_ylim(-0.03, 1.03)
    style.title(right, "Share that matches", 40)
    for ax in (left, right):
        ax.set_xticks(at[:: -(-len(at) // 10)])
        ax.set_xlabel("wave")
    style.legend(figure, right)
    return figure


def region_pairs(calibration: Any) -> Figure:
    """Least implausibility below the diagonal, and optical depth above it."""
    pairs = data_of(calibration)["pairs"]
    parameters, cutoff = pairs["axes"], pairs["cutoff"]
    if len(parameters) == 1:
        return _one_parameter(pairs)
    count, side = len(parameters), min(style.WIDTH, 2.2 * len(parameters) + 1.6)
    figure = style.Sheet((side, side + 0.5))
    grid = figure.subplots(
        count,
        count,
        gridspec_kw={
            "left": 0.85 / side,
            "right": 0.99,
            "top": 0.99,
            "bottom": 1.3 / (side + 0.5),
            "wspace": 0.08,
            "hspace": 0.08,
        },
    )
    depths = np.concatenate([numbers(each["depth"]).ravel() for each in pairs["grids"]])
    deepest = depths.max() or 1.0
    least_colours = colormaps["viridis_r"].with_extremes(over="#e8e8e8", bad="#e8e8e8")
    meshes: list[Any] = []
    for (a, b), cells in zip(itertools.combinations(range(count), 2), pairs["grids"], strict=True):
        x, y, depth = parameters[a]["edges"], parameters[b]["edges"], numbers(cells["depth"])
        if depths.any():
            top = cutoff
        else:
            top = 3 * min(np.nanmin(numbers(each["least"])) for each in pairs["grids"])
        meshes = [
            grid[b, a].pcolormesh(
                x, y, numbers(cells["least"]).T, cmap=least_colours, norm=Normalize(0, top)
            ),
            grid[a, b].pcolormesh(
                y,
                x,
                np.ma.masked_equal(depth, 0),
                cmap="Blues",
                norm=LogNorm(deepest / 100, deepest),
            ),
        ]
    for (row, column), ax in np.ndenumerate(grid):
        _frame(ax, parameters, row, column)
    for left, mesh, text in zip(
        (0.12, 0.6), meshes, ("least implausibility (grey is beyond)", "optical depth"), strict=True
    ):
        bar = figure.colorbar(
            mesh, figure.add_axes((left, 0.5 / (side + 0.5), 0.33, 0.012)), orientation="horizontal"
        )
        bar.set_label(text, fontsize=9)
        bar.ax.tick_params(labelsize=8)
    return figure


def _frame(ax: Axes, parameters: list[Data], row: int, column: int) -> None:
    across, up = parameters[column], parameters[row]
    ax.set(xticks=[], yticks=[])
    if row == len(parameters) - 1:
        style.natural_ticks(ax.xaxis, across, across["edges"])
    if column == 0 and row > 0:
        style.natural_ticks(ax.yaxis, up, up["edges"])
    ax.set(xlim=(across["edges"][0], across["edges"][-1]), ylim=(up["edges"][0], up["edges"][-1]))
    ax.tick_params(labelsize=8, length=2)
    ax.tick_params(axis="x", labelrotation=30)
    if row == column:
        ax.text(
            0.5,
            0.5,
            style.label(up["name"], 15),
            ha="center",
            va="center",
            transform=ax.transAxes,
            fontsize=10,
        )


def _one_parameter(pairs: Data) -> Figure:
    figure, (ax,) = panels(1, height=3)
    parameter = pairs["axes"][0]
    ax.plot(
        np.linspace(parameter["edges"][0], parameter["edges"][-1], len(pairs["curve"])),
        numbers(pairs["curve"]),
        color=BLUE,
    )
    ax.axhline(pairs["cutoff"], color=ORANGE, ls="--")
    style.natural_ticks(ax.xaxis, parameter, parameter["edges"])
    ax.set(xlabel=style.label(parameter["name"], 60), ylabel="implausibility")
    return figure


def posterior_against_prior(calibration: Any) -> Figure | None:
    """Each parameter's posterior over its prior; None if the region is empty."""
    data = data_of(calibration)
    if not data["histograms"]:
        return None
    shown = list(zip(data["histograms"], data["parameters"], strict=True))[:120]
    figure, axes = panels(len(shown), across=4 if len(shown) <= 24 else 5, height=1.7)
    for ax, (row, marginal) in zip(axes, shown, strict=True):
        colour, hatch = (BLUE, "") if marginal["informed"] else ("#c8c8c8", "///")
        ax.stairs(
            row["posterior"],
            row["edges"],
            fill=True,
            facecolor=colour,
            hatch=hatch,
            edgecolor="white",
            lw=0,
        )
        ax.stairs(row["prior"], row["edges"], color=ORANGE, lw=1.5, baseline=None, label="prior")
        style.natural_ticks(ax.xaxis, row, row["edges"])
        ax.set(yticks=[], xlim=(row["edges"][0], row["edges"][-1]))
        ax.spines["left"].set_visible(False)
        style.title(ax, row["name"], 22)
    axes[0].fill([], [], color=BLUE, label="posterior")
    axes[0].fill(
        [],
        [],
        facecolor="#c8c8c8",
        hatch="///",
        edgecolor="white",
        label="posterior, not informed by the data",
    )
    style.legend(figure, axes[0])
    return figure


def uncertainty_shares(calibration: Any) -> Figure:
    """Which uncertainty dominates each target, in the final region."""
    targets = data_of(calibration)["targets"][: style.MOST_PANELS]
    height = 0.24 * len(targets) + 0.8
    figure = style.Sheet((style.WIDTH, height))
    ax = figure.add_axes((0.3, 0.35 / height, 0.67, 1 - 0.7 / height))
    style.tidy(ax)
    left = np.zeros(len(targets))
    for source, colour, hatch in zip(
        targets[0]["variance_shares"], style.COLOURS, ("", "//", "..", "xx"), strict=False
    ):
        shares = numbers([target["variance_shares"][source] for target in targets])
        ax.barh(
            range(len(targets)),
            shares,
            left=left,
            color=colour,
            hatch=hatch,
            edgecolor="white",
            lw=0,
            label=source,
        )
        left += shares
    ax.set_yticks(
        range(len(targets)), [style.label(each["name"], 19).replace("\n", " ") for each in targets]
    )
    ax.set(xlim=(0, 1), ylim=(len(targets) - 0.4, -0.6))
    style.legend(figure, ax)
    return figure
