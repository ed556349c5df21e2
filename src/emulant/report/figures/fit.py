"""Figures of how a calibrated model fits its data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulant.arrays import Array
from emulant.calibration.constants import ROUGH_LENGTH
from emulant.calibration.estimate import Estimate
from emulant.problem.targets import Targets
from emulant.report import misfit
from emulant.report.figures import style
from emulant.report.figures.calibration import draw_runs
from emulant.report.figures.sheet import Sheet, sized
from emulant.report.figures.style import BLUE, INK, ORANGE, panels
from emulant.report.numbers import amount
from emulant.study.result import Result, findings_of

# The most series and single numbers on a first screen: with one kind alone, and with both.
_ALONE, _TOGETHER = (6, 22), (4, 8)
_EDGE = 4.5  # sds
_WIDE: dict[str, Any] = {"color": BLUE, "alpha": 0.18, "lw": 0}
_NARROW: dict[str, Any] = _WIDE | {"alpha": 0.35}


def first_screen(found: Estimate) -> tuple[list[str], list[str]]:
    """The series and the single numbers that fit worst."""
    series, numbers = misfit.worst_first(found)
    most = _TOGETHER if series and numbers else _ALONE
    return series[: most[0]], numbers[: most[1]]


@sized
def predictive_check(calibration: Result[Estimate]) -> Figure:
    """The data against posterior predictive bands, the worst-fitting targets first.

    A series is a panel. A single number is a row, scaled to its own band. If nothing fits, runs
    are drawn in place of the bands.

    Parameters
    ----------
    calibration : Calibration
        From `emulant.calibrate`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Gelman et al. (2013), Bayesian Data Analysis, third edition, chapter 6.

    Examples
    --------
    >>> figure = figures.predictive_check(calibration, width=89)
    """
    found = findings_of(calibration)
    series, numbers = first_screen(found)
    across = max(min(int(2 * style.share_of_full() + 0.3), len(series)), 1)
    down = math.ceil(len(series) / across)
    heights = [3.0 if down == 1 and not numbers else 1.9] * down
    heights += [0.55 + 0.21 * len(numbers)] * bool(numbers)
    figure = Sheet.of_height(sum(heights))
    parts: Any = [figure]
    if series and numbers:  # apart, so that the rows' long labels leave the series their width
        parts = figure.subfigures(2, height_ratios=[sum(heights[:-1]), heights[-1]])
    for index, name in enumerate(series):
        _series(style.tidy(parts[0].add_subplot(down, across, index + 1)), found, name)
    if numbers:
        _numbers(style.tidy(parts[-1].add_subplot()), found, numbers)
    style.legend(figure)
    return figure


@sized
def time_series(calibration: Result[Estimate]) -> Figure | None:
    """The data within posterior predictive bands; None if no target is a series.

    If nothing fits, runs are drawn in place of the bands.

    Parameters
    ----------
    calibration : Calibration
        From `emulant.calibrate`.

    Returns
    -------
    matplotlib.figure.Figure or None

    References
    ----------
    .. [1] Andrianakis et al. (2015), Bayesian history matching of complex infectious disease
       models using emulation, PLoS Computational Biology 11(1).

    Examples
    --------
    >>> figures.time_series(calibration).savefig("time_series.png")
    """
    found = findings_of(calibration)
    names = misfit.worst_first(found)[0][: style.MOST_PANELS]
    if not names:
        return None
    figure, axes = panels(
        len(names), across=2 if len(names) <= 8 else 3, height=2.6 if len(names) <= 2 else 1.9
    )
    for ax, name in zip(axes, names, strict=True):
        _series(ax, found, name)
    style.legend(figure)
    return figure


@sized
def residuals(calibration: Result[Estimate]) -> Figure | None:
    """The worst series' misses in time, in the sds of their bands; None if none is long."""
    found = findings_of(calibration)
    names = [n for n in first_screen(found)[0] if len(found.data.series(n)[0]) >= ROUGH_LENGTH]
    if not names or found.checked is None or found.problem.user_likelihood:
        return None
    figure, axes = panels(len(names), across=1 if len(names) < 3 else 2, height=1.7)
    for ax, name in zip(axes, names, strict=True):
        style.title(ax, name)
        ax.axhspan(-1.96, 1.96, **_WIDE)
        ax.axhline(0, color=BLUE, lw=1)
        for targets, times, columns, bands in _periods(ax, found, name):
            gaps = targets.value[columns] - bands[2]
            sides = np.abs(bands[::4] - bands[2]) / 1.96
            sds = np.where(gaps < 0, *sides)
            z = gaps / np.where(sds > 0, sds, targets.usual_errors.scale[columns])
            own = (~targets.hard & (targets.sides == 0))[columns]
            ax.plot(times[own], z[own], "o", c=INK, ms=3 if len(times) < 100 else 1.5)
    if found.foretold:
        style.legend(figure)
    return figure


def _periods(ax: Axes, found: Estimate, name: str) -> list[tuple[Targets, Array, Array, Array]]:
    """The targets, times, columns and bands of each stretch. One that is held out is shaded."""
    assert found.checked
    targets = found.problem.targets
    held = found.problem.targets.validation
    labels, columns = targets.columns_of(name)
    times = style.time_axis(ax, labels)
    later, own = held.columns_of(name)
    if not (found.foretold and later):
        return [(targets, times, columns, found.checked.bands[:, columns])]
    span = style.shade_held_out(ax, later)
    stretches = [(held, span, own, found.foretold.bands[:, own])]
    for side in filter(np.any, (times < span[0], times > span[-1])):
        stretches.append(
            (targets, times[side], columns[side], found.checked.bands[:, columns[side]])
        )
    return stretches


def _series(ax: Axes, found: Estimate, name: str) -> None:
    labels, columns = found.data.series(name)
    times = style.time_axis(ax, labels)
    style.title(ax, name)
    if found.checked is None:
        draw_runs(ax, found, times, columns)
        return
    stretches = _periods(ax, found, name)
    for stretch in stretches:
        _stretch(ax, *stretch, found.problem.has_data)
    if not found.problem.has_data:
        return
    observed = np.hstack([targets.value[own] for targets, _, own, _ in stretches])
    bands = np.hstack([each[3] for each in stretches])
    hard = found.problem.targets.hard[columns]
    # The 95% band may be cut where it dwarfs all else, but not over most of its length.
    style.scale_to(ax, np.r_[observed, bands[1:4].ravel(), np.quantile(bands[4], 0.8)], bands)
    if hard.any():
        limits = np.clip(misfit.hard_limits(found)[:, columns[hard]], *ax.get_ylim())
        ax.vlines(times[hard], *limits, color=ORANGE, lw=2, label="limits")


def _stretch(
    ax: Axes, targets: Targets, times: Array, columns: Array, bands: Array, has_data: bool
) -> None:
    if len(times) == 1:  # A band with no breadth would not show.
        ax.vlines(times, *bands[::4], color=BLUE, alpha=_WIDE["alpha"], lw=14)
        ax.vlines(times, *bands[1::2], color=BLUE, alpha=_NARROW["alpha"], lw=14)
    ax.fill_between(times, *bands[::4], label="95% predicted", **_WIDE)
    ax.fill_between(times, *bands[1::2], label="50%", **_NARROW)
    ax.plot(times, bands[2], color=BLUE, lw=1, label="median")
    size = 3 if len(times) < 100 else 1.5
    for side, marker, label in ((0, "o", "data"), (-1, "v", "below this"), (1, "^", "above this")):
        own = (~targets.hard & (targets.sides == side))[columns]
        if has_data and own.any():
            seen = targets.value[columns][own]
            ax.plot(times[own], seen, marker, c=ORANGE if side else INK, ms=size, label=label)


def _numbers(ax: Axes, found: Estimate, names: Sequence[str]) -> None:
    columns = np.array([found.data.names.index(name) for name in names])
    rows = np.arange(len(names))
    observed = found.problem.targets.value[columns]
    targets = found.problem.targets

    def place(values: Array) -> Array:
        return misfit.in_sds(found, values, columns).clip(-_EDGE, _EDGE)

    if found.checked:
        low, lower, _, upper, high = place(found.checked.bands[:, columns])
        ax.barh(rows, high - low, 0.6, low, label="95% predicted", **_WIDE)
        ax.barh(rows, upper - lower, 0.6, lower, label="50%", **_NARROW)
        ax.set_xlabel("sds from the predicted median")
        ends = found.checked.bands[::4, columns].T
        texts = [f"{amount(low)} to {amount(high)}" for low, high in ends]
    else:
        low, high = place(misfit.match_limits(found)[:, columns])
        ax.barh(rows, high - low, 0.6, low, color=ORANGE, alpha=0.3, label="counts as a match")
        ax.axvline(0, color=BLUE, lw=1, label="nearest run")
        ax.set_xlabel("sds from the nearest run")
        texts = [amount(each) for each in misfit.centre(found)[columns]]
    hard = targets.hard[columns] if found.problem.has_data else np.zeros(len(rows), bool)
    if found.problem.has_data and not hard.all():
        at = place(observed)
        beyond = np.abs(place(observed)) == _EDGE
        ax.plot(at[~hard & ~beyond], rows[~hard & ~beyond], "o", c=INK, ms=4, label="data")
        for side, marker in ((-_EDGE, "<"), (_EDGE, ">")):
            ax.plot(at[~hard & (at == side)], rows[~hard & (at == side)], marker, c=INK, ms=5)
    if hard.any():
        limits = place(misfit.hard_limits(found)[:, columns])[:, hard]
        ax.hlines(rows[hard], *limits, color=ORANGE, lw=2, label="limits")
        for ends, edge, arrow in zip(limits, (-_EDGE, _EDGE), "<>", strict=True):
            ax.plot(ends[ends == edge], rows[hard][ends == edge], arrow, color=ORANGE, ms=5)
    ax.set(xlim=(-_EDGE - 0.3, _EDGE + 0.3), ylim=(len(rows) - 0.4, -0.6), xticks=range(-4, 5, 2))
    narrow = style.share_of_full() < 0.7
    labels = [style.one_line(name, 18 if narrow else 34) for name in names]
    ax.set_yticks(rows, labels)
    if not narrow:
        stated = misfit.stated(found)
        texts = [
            f"{stated[j]} against {text}" if stated[j] else text
            for j, text in zip(columns, texts, strict=True)
        ]
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(rows, texts, size=style.SMALL, color="#555555")
        beside.tick_params(length=0)
        beside.spines["right"].set_visible(False)
