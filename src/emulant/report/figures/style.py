"""The look that all figures share.

The colours are Okabe and Ito's, which the colour-blind can tell apart.
"""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from emulant.arrays import Array
from emulant.problem.parameters import Parameter
from emulant.problem.times import Time, for_axis
from emulant.report.figures.sheet import FULL_WIDTH, Sheet, inches

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK = "#56B4E9", "#CC79A7"
GREY, INK = "#9a9a9a", "#222222"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK)
MARKERS = "os^DvPX"
DASHES = ("-", "--", "-.", ":")
SMALL, NORMAL = 7.5, 8.5  # points
MOST_PANELS = 24


def look(scenario: int) -> tuple[str, str, str]:
    """A scenario's colour, marker and dashes, which are the same in every figure."""
    return (
        COLOURS[(scenario - 1) % 7],
        MARKERS[(scenario + scenario // 7) % 7],
        DASHES[scenario % 4],
    )


def scenario_line(scenario: int) -> dict[str, Any]:
    colour, _, dashes = look(scenario)
    return {"color": colour, "ls": dashes}


def patch(colour: str, hatch: str) -> dict[str, Any]:
    return {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "lw": 0}


def thinned(rows: Array, most: int) -> Array:
    return rows[:: max(1, math.ceil(len(rows) / most))]


def label(name: object, width: int = 24, lines: int = 2) -> str:
    """Wrapped, shortened in the middle if need be, and never taken for mathematics."""
    text = " ".join(str(name).split())
    most = width * lines
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
    wrapper = textwrap.TextWrapper(width, drop_whitespace=False)
    wrapper.wordsep_re = re.compile(r"(?<=[ _-])")  # A name may break after an underscore.
    text = "\n".join(line.strip() for line in wrapper.wrap(text)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # A legend would leave it out.


def one_line(name: object, width: int) -> str:
    return label(name, width, lines=1)


def panels(count: int, across: int = 4, height: float = 1.6) -> tuple[Figure, list[Axes]]:
    """A grid of panels so many inches high, and so many across at the full width."""
    across = max(min(int(across * share_of_full() + 0.3), count), 1)
    down = max(math.ceil(count / across), 1)
    figure = Sheet.of_height(down * height)
    grid = figure.add_gridspec(down, across)
    return figure, [tidy(figure.add_subplot(grid[index])) for index in range(count)]


def share_of_full() -> float:
    return inches() * 25.4 / FULL_WIDTH


def log_scale(axes: Axes, values: Array) -> None:
    """Use one where the values are positive and span two decades."""
    finite = values[np.isfinite(values)]
    if len(finite) and 0 < 100 * finite.min() < finite.max():
        axes.set_yscale("log")
        axes.minorticks_off()
        axes.yaxis.set_major_formatter(lambda value, _: tick_label(value, value))


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL, length=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(
            major_locator=MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3),
            major_formatter=_Plain(),
        )
        axis.get_offset_text().set_fontsize(SMALL)
        axis.label.set_fontsize(NORMAL)
    return axes


class _Plain(Formatter):
    """Numbers in full, with no offset in a corner to be added to them."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick_label(x, abs(x))

    def format_ticks(self, values: list[float]) -> list[str]:
        largest = np.abs(values).max(initial=0)
        return [tick_label(0 if abs(x) < 1e-12 * largest else x, largest) for x in values]


def tick_label(value: float, largest: float) -> str:
    size, suffix = (1e9, "bn") if largest >= 1e10 else (1e6, "M") if largest >= 1e7 else (1, "")
    text = f"{value / size:,.10g}{suffix}" if value and largest < 1e14 else f"{value:.10g}"
    return text.replace("-", "−")


def title(axes: Axes, name: object) -> None:
    across = axes.get_gridspec().ncols  # type: ignore[union-attr]
    axes.set_title(label(name, int(12.5 * inches() / across)), fontsize=NORMAL, y=1, pad=4)


def legend(figure: Figure) -> None:
    """Of everything that is labelled, above the panels. The figure grows to hold it."""
    keys = {
        text: key
        for axes in figure.axes
        for key, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not keys:
        return
    widths = sorted(0.5 + 0.07 * max(map(len, text.splitlines() or [""])) for text in keys)
    across = max(int(np.searchsorted(np.cumsum(widths[::-1]), inches())), 1)
    lines = max(text.count("\n") + 1 for text in keys) * math.ceil(len(keys) / across)
    figure.set_figheight(figure.get_figheight() + 0.1 + 0.18 * lines)
    look = {"frameon": False, "fontsize": SMALL, "columnspacing": 1.2, "handlelength": 1.8}
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=across, **look)


def scale_to(axes: Axes, data: Array, others: Array) -> None:
    """Limits that hold the data, and as much of the rest as leaves the data half of the axis."""
    low = data.min()
    high = data.max()
    others = others[np.isfinite(others)]
    if 0 < 100 * low < high and len(data) <= 30:
        log_scale(axes, data)
        axes.set_ylim(low / 3, high * 3)
        return
    reach = (high - low or abs(high) or 1) / 2
    low = max(others.min(initial=low), low - reach)
    high = min(others.max(initial=high), high + reach)
    pad = 0.04 * (high - low or reach)
    axes.set_ylim(low - pad, high + pad)


def time_axis(axes: Axes, times: Sequence[Time]) -> Array:
    """Set it up for dates or for numbers, and give the places of these times."""
    if isinstance(times[0], str):
        ticks = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        labels = dates.ConciseDateFormatter(ticks)  # type: ignore[no-untyped-call]
        labels.offset_formats = ["", *["%Y"] * 2, *["%d %b %Y"] * 3]
        labels.formats[2], labels.zero_formats[2] = "%d %b", "%d %b"
        axes.xaxis.set(major_locator=ticks, major_formatter=labels)
    else:
        whole = all(float(time).is_integer() for time in times)
        axes.xaxis.set(major_locator=MaxNLocator(8, integer=whole, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(lambda time, _: f"{time:.10g}")  # A year takes no comma.
        axes.set_xlabel("time", labelpad=1)
    return for_axis(times)


def shade_held_out(axes: Axes, times: Sequence[Time]) -> Array:
    """It gives the places of these times, which are in order."""
    span = for_axis(times)
    axes.axvspan(span[0], span[-1], color=GREY, alpha=0.22, lw=0, zorder=0, label="held out")
    return span


def natural_ticks(axis: Axis, parameter: Parameter, window: Array) -> None:
    """Label an axis that is drawn in unit coordinates with the parameter's own values."""
    levels = parameter.levels
    if levels:
        shown = range(0, len(levels), math.ceil(len(levels) / 4))
        labels = [label(levels[i], 8) for i in shown]
        axis.set_ticks([(i + 0.5) / len(levels) for i in shown], labels)
        return
    low, high = parameter.ends()
    ends = low + (high - low) * np.array([window[0], window[-1]])
    if parameter.log and ends[1] - ends[0] > np.log(100):  # So it holds two powers of ten.
        values = np.power(10.0, MaxNLocator(3, integer=True).tick_values(*ends / np.log(10)))
    elif parameter.log and ends[1] - ends[0] > np.log(5):
        values = np.outer(
            10.0 ** (np.floor(ends[0] / np.log(10)) + np.arange(3)), [1, 2, 5]
        ).ravel()
    else:
        values = np.array(MaxNLocator(3).tick_values(*(np.exp(ends) if parameter.log else ends)))
    places = np.log(np.maximum(values, 1e-300)) if parameter.log else values
    keep = (places >= ends[0] - 1e-12 * abs(ends[0])) & (places <= ends[1] + 1e-12 * abs(ends[1]))
    axis.set_ticks(
        (places[keep] - low) / (high - low), [tick_label(value, value) for value in values[keep]]
    )
