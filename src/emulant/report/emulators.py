"""Figures of emulators and of the runs that trained them."""

from typing import Any

from matplotlib.figure import Figure

from emulant.report import style
from emulant.report.style import BLUE, ORANGE, data_of, numbers, panels


def diagnostics(result: Any) -> Figure | None:
    """Each emulator's cross-validated errors, in its own sds. About 95% belong within the band."""
    rows = data_of(result).get("diagnostics", [])[: style.MOST_PANELS]
    if not rows:
        return None
    figure, axes = panels(len(rows))
    for ax, row in zip(axes, rows, strict=True):
        ax.axhspan(-2, 2, color=ORANGE, alpha=0.2, lw=0)
        ax.plot(numbers(row["predicted"]), numbers(row["errors"]), "o", color=BLUE, ms=2, mew=0)
        style.title(
            ax,
            f"{style.label(row['name'], 13).replace(chr(10), '')}: {row['verdict']}".replace(
                r"\$", "$"
            ),
        )
    return figure
