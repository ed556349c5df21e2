"""The look that all figures share.

The colours are Okabe and Ito's, which the colour-blind can tell apart.
"""

import io
import math
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from emulant.arrays import Array
from emulant.problem.parameters import Parameter

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK = "#56B4E9", "#CC79A7"
GREY, INK = "#9a9a9a", "#222222"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK)
MARKERS = "os^DvPX"
DASHES = ("-", "--", "-.", ":")
WIDTH = 9.0
MOST_PANELS = 60


def look(scenario: int) -> tuple[str, str, str]:
    """A scenario's colour, marker and dashes, which are the same in every figure."""
    return COLOURS[(scenario - 1) % 7], MARKERS[scenario % 7], DASHES[scenario % 4]


def patch(colour: str, hatch: str) -> dict[str, Any]:
    return {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "lw": 0}


def thinned(rows: Array, most: int) -> Array:
    return rows[:: max(1, math.ceil(len(rows) / most))]


def label(name: object, width: int = 24) -> str:
    """Wrapped, shortened in the middle if need be, and never taken for mathematics."""
    text = " ".join(str(name).split())
    if len(text) > 2 * width:
        text = f"{text[: width - 1]}…{text[-width + 1 :]}"
    text = "\n".join(textwrap.wrap(text, width)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # A legend would leave it out.


class Sheet(Figure):
    """A figure that a notebook can show, though pyplot has never heard of it."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, bytes | str]:
        kind, content = image(self)
        return {kind: content if kind == "image/png" else content.decode()}


def image(figure: Figure) -> tuple[str, bytes]:
    """Its media type and content. Letters that the font lacks are left for the viewer to draw."""
    letters = get_font(findfont(FontProperties())).get_charmap()
    words = "".join(each.get_text() for each in figure.findobj(Text)).replace("\n", "")
    buffer = io.BytesIO()
    if all(ord(letter) in letters for letter in words):
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
        return "image/png", buffer.getvalue()
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=130, metadata={"Creator": None, "Date": None})
    return "image/svg+xml", buffer.getvalue()


def panels(
    count: int, across: int = 4, height: float = 1.9, left: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """A grid laid out by arithmetic, in inches: an automatic layout costs more than the drawing."""
    across = max(min(across, count), 1)
    down, width = max(math.ceil(count / across), 1), WIDTH if across > 1 else 0.7 * WIDTH
    total, cell = down * height + 0.35, (width - 0.4) / across
    figure = Sheet((width, total))
    axes = []
    for row, column in (divmod(index, across) for index in range(count)):
        x, y = column * cell + 0.85 + left, (down - row - 1) * height + 0.5
        size = (cell - 0.7 - left) / width, (height - 0.95) / total
        axes.append(figure.add_axes((x / width, y / total, *size)))
        tidy(axes[-1])
    return figure, axes


def log_scale(axes: Axes, values: Array) -> None:
    """Use one where the values are positive and span two decades."""
    finite = values[np.isfinite(values)]
    if len(finite) and 0 < 100 * finite.min() < finite.max():
        axes.set_yscale("log")
        axes.minorticks_off()


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8, length=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4))
        axis.get_offset_text().set_fontsize(7)
        axis.label.set_fontsize(9)


def title(axes: Axes, name: object, width: int = 26) -> None:
    axes.set_title(label(name, width), fontsize=9, y=1, pad=11)


def legend(figure: Figure, axes: Axes) -> None:
    keys = axes.get_legend_handles_labels()
    figure.legend(*keys, loc="upper center", ncols=5, frameon=False, fontsize=9, borderaxespad=0)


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
    if parameter.log and ends[1] - ends[0] > np.log(30):
        values = np.power(10.0, MaxNLocator(3, integer=True).tick_values(*ends / np.log(10)))
    else:
        values = np.array(MaxNLocator(3).tick_values(*(np.exp(ends) if parameter.log else ends)))
    places = np.log(np.maximum(values, 1e-300)) if parameter.log else values
    keep = (places >= ends[0] - 1e-12 * abs(ends[0])) & (places <= ends[1] + 1e-12 * abs(ends[1]))
    axis.set_ticks((places[keep] - low) / (high - low), [f"{value:.8g}" for value in values[keep]])


def date_axis(ax: Axes) -> None:
    ticks = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    labels = dates.ConciseDateFormatter(ticks)  # type: ignore[no-untyped-call]
    ax.xaxis.set(major_locator=ticks, major_formatter=labels)
