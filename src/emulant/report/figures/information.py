"""Figures of which uncertainties bear on a decision."""

import numpy as np
from matplotlib.figure import Figure

from emulant.decisions.findings import Projected
from emulant.decisions.information import EVERYTHING
from emulant.report.figures import style
from emulant.report.figures.projection import willingness_axis
from emulant.report.figures.sheet import sized
from emulant.report.figures.style import GREY, INK, panels
from emulant.report.numbers import amount
from emulant.study.result import Result, findings_of

_MOST_CURVES, _MOST_BARS = 6, 10
# None of these is a scenario's colour.
_COLOURS = ("#555555", "#332288", "#882255", "#999933", "#44AA99", "#AA4499")


@sized
def information_curves(projection: Result[Projected]) -> Figure | None:
    """The EVPI and the largest EVPPIs over willingness to pay, with 95% bands.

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
    >>> figure = figures.information_curves(projection, width=89)
    """
    decision = findings_of(projection).decision
    if decision is None:
        return None
    figure, (ax,) = panels(1, height=2.6)
    subjects = decision.information_curves.groupby("about", sort=False)
    largest = subjects["value"].max().dropna().nlargest(_MOST_CURVES).index
    for i, about in enumerate(largest):
        rows = subjects.get_group(about)
        at = rows["willingness"]
        value = rows["value"]
        reach = 1.96 * rows["se"]
        ax.fill_between(
            at, (value - reach).clip(0), value + reach, color=_COLOURS[i], alpha=0.2, lw=0
        )
        label = style.label("EVPI" if about == EVERYTHING else about)
        ax.plot(at, value, style.DASHES[i % 4], color=_COLOURS[i], lw=1.3, label=label)
    willingness_axis(ax, decision)
    ax.set_ylabel("EVPI and EVPPI")
    style.legend(figure)
    return figure


@sized
def tornado(projection: Result[Projected]) -> Figure | None:
    """How each parameter moves the best scenario's lead; None without a willingness to pay.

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
    >>> figure = figures.tornado(projection, width=89)
    """
    decision = findings_of(projection).decision
    if decision is None or decision.lead is None or decision.tornado is None:
        return None
    rows = decision.tornado[:_MOST_BARS]
    lead = decision.lead
    figure, (ax,) = panels(1, height=0.7 + 0.21 * len(rows) / min(style.share_of_full() + 0.1, 1))
    looks = {"low": style.patch(_COLOURS[1], ""), "high": style.patch(_COLOURS[3], "///")}
    for end, look in looks.items():
        lengths = rows[f"at_{end}"] - lead.value
        errors = 1.96 * rows[f"at_{end}_se"]
        bars = {"xerr": errors, "error_kw": {"lw": 0.7}, "label": f"{end}est tenth", **look}
        drawn = ax.barh(np.arange(len(rows)), lengths, 0.7, lead.value, **bars)
        for bar in drawn:  # Both may point one way, so the shorter goes in front.
            bar.set_zorder(1 + 0.5 / (1 + abs(bar.get_width())))
    ax.axvline(lead.value, color=GREY, lw=0.8)
    ax.axvline(0, color=INK, lw=1)
    part = " " if style.share_of_full() > 0.7 else "\n"
    names = [
        f"{style.one_line(row.parameter, 24)}{part}({_end(row.low)} to {_end(row.high)})"
        for row in rows.itertuples()
    ]
    ax.set_yticks(range(len(rows)), names)
    ax.use_sticky_edges = False
    ax.set_ylim(len(rows) - 0.4, -0.6)
    text = f"net benefit of {lead.best} beyond the best of the rest"
    ax.set_xlabel(style.label(text, int(60 * style.share_of_full())))
    style.legend(figure)
    return figure


def _end(value: object) -> str:
    return amount(value) if isinstance(value, int | float) else style.one_line(value, 10)
