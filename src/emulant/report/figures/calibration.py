"""Figures of a calibration's runs and targets."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulant.arrays import Array
from emulant.calibration.estimate import CONFIRMING, SOURCES, Estimate
from emulant.report import misfit
from emulant.report.figures import style
from emulant.report.figures.sheet import sized
from emulant.report.figures.style import BLUE, GREY, INK, ORANGE, panels
from emulant.study.result import Result, findings_of

_SHOWN = 60  # points of each wave
_MATCH = "counts as a match"


def _by_wave(found: Estimate) -> dict[str, Array]:
    """Some of the points of each wave, by its label."""
    shown = {}
    for wave in sorted(
        set(found.runs.wave_of.tolist()), key=lambda wave: (wave == CONFIRMING, wave)
    ):
        rows = np.flatnonzero((found.runs.wave_of == wave) & found.data.usable)
        shown["C" if wave == CONFIRMING else str(wave)] = style.thinned(rows, _SHOWN)
    return shown


@sized
def outputs_by_wave(calibration: Result[Estimate]) -> Figure:
    """Runs against all that would count as a match, the worst-fitting outputs first.

    Parameters
    ----------
    calibration : Calibration
        From `emulant.calibrate`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Andrianakis et al. (2015), Bayesian history matching of complex infectious disease
       models using emulation, PLoS Computational Biology 11(1).

    Examples
    --------
    >>> figures.outputs_by_wave(calibration).savefig("outputs_by_wave.png")
    """
    found = findings_of(calibration)
    series, numbers = misfit.worst_first(found)
    names = [*series, *numbers][: style.MOST_PANELS]
    figure, axes = panels(
        len(names),
        across=2 if len(series) and len(names) <= 4 else 3,
        height=2.6 if len(names) <= 2 else 1.8,
    )
    for ax, name in zip(axes, names, strict=True):
        if name in series:
            labels, columns = found.data.series(name)
            draw_runs(ax, found, style.time_axis(ax, labels), columns)
        else:
            _by_waves(ax, found, found.data.names.index(name))
        style.title(ax, name)
    style.legend(figure)
    return figure


def _by_waves(ax: Axes, found: Estimate, j: int) -> None:
    waves = _by_wave(found)
    value = found.problem.targets.value[j]
    rows = np.concatenate(list(waves.values()))
    place = np.repeat(np.arange(len(waves)), [len(each) for each in waves.values()])
    x = place + np.random.default_rng(0).uniform(-0.3, 0.3, len(rows))
    y = found.data.mean[rows, j]
    matching = found.runs.matching[rows]
    limits = misfit.match_limits(found)[:, j]
    ax.plot(
        x[~matching], y[~matching], "x", color=GREY, ms=2.5, mew=0.6, label="misses some target"
    )
    ax.plot(x[matching], y[matching], "o", color=BLUE, ms=2, mew=0, label="matches all")
    ax.axhline(value, color=ORANGE, lw=1, zorder=3)
    style.log_scale(ax, np.append(y, value))
    ax.set(ylim=ax.get_ylim(), xlabel="wave")
    ax.axhspan(*np.clip(limits, *ax.get_ylim()), color=ORANGE, alpha=0.25, lw=0, label=_MATCH)
    ax.set_xticks(range(len(waves)), list(waves))


def draw_runs(ax: Axes, found: Estimate, times: Array, columns: Array) -> None:
    """A series' first and latest runs, against what would match."""
    by_wave = _by_wave(found)
    waves = [rows for wave, rows in by_wave.items() if wave != "C" or len(by_wave) == 1]
    latest = np.concatenate(waves)[-30:]
    limits = misfit.match_limits(found)[:, columns]
    for points, colour, text in ((waves[0], GREY, "first wave"), (latest, BLUE, "latest runs")):
        curves = found.data.mean[np.ix_(points, columns)].T
        for line in ax.plot(
            times, curves, "." if len(times) == 1 else "-", c=colour, lw=0.6, alpha=0.5
        )[:1]:
            line.set_label(text)
    observed = found.problem.targets.value[columns]
    few = len(times) <= 30
    style.scale_to(ax, observed, np.r_[limits.ravel(), curves.ravel()])
    limits = np.clip(limits, *ax.get_ylim())
    if few:
        ax.vlines(times, *limits, color=ORANGE, alpha=0.6, lw=3, zorder=3, label=_MATCH)
    else:
        ax.fill_between(times, *limits, color=ORANGE, alpha=0.25, lw=0, zorder=3, label=_MATCH)
    ax.plot(times, observed, "o", color=INK, ms=3 if few else 1.5, zorder=4, label="data")


@sized
def volume_and_yield(calibration: Result[Estimate]) -> Figure:
    """The region's volume after each wave, and the share of it that matches.

    Parameters
    ----------
    calibration : Calibration
        From `emulant.calibrate`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Andrianakis et al. (2015), Bayesian history matching of complex infectious disease
       models using emulation, PLoS Computational Biology 11(1).

    Examples
    --------
    >>> figures.volume_and_yield(calibration).savefig("volume_and_yield.png")
    """
    found = findings_of(calibration)
    waves = found.waves
    at = [wave.number for wave in found.waves]
    figure, (left, right) = panels(2, across=2, height=2.3)
    if any(wave.volume for wave in waves):
        volumes, errors = np.transpose([(w.volume or np.nan, w.volume_error) for w in waves])
        gaps = volumes * np.abs(np.expm1(np.outer([-1, 1], errors / volumes)))
        left.errorbar(at, volumes, gaps, fmt="o-", color=BLUE)
        style.log_scale(left, volumes[~np.isnan(volumes)])
    expected = [wave.expected_yield for wave in waves]
    own = [found.runs.matching[found.runs.wave_of == number] for number in at]
    right.plot(at, expected, "o-", color=BLUE, label="expected of the region")
    shares = [each.sum() / max(len(each), 1) for each in own]
    right.plot(at, shares, "s--", color=GREY, label="of the wave's own points")
    if found.confirmed_yield is not None:
        right.plot(at[-1:], [found.confirmed_yield], "D", color=ORANGE, label="confirmed")
    right.set_ylim(-0.03, 1.03)
    for ax, text in ((left, "Share of the box left"), (right, "Share that matches")):
        ax.set(xticks=style.thinned(np.array(at), 10), xlabel="wave")
        style.title(ax, text)
    style.legend(figure)
    return figure


@sized
def uncertainty_shares(calibration: Result[Estimate]) -> Figure:
    """Which uncertainty dominates each output, in the final region.

    Parameters
    ----------
    calibration : Calibration
        From `emulant.calibrate`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Andrianakis et al. (2015), Bayesian history matching of complex infectious disease
       models using emulation, PLoS Computational Biology 11(1).

    Examples
    --------
    >>> figures.uncertainty_shares(calibration).savefig("uncertainty_shares.png")
    """
    found = findings_of(calibration)
    series, numbers = misfit.worst_first(found)
    names = [*series, *numbers][: style.MOST_PANELS]
    each = found.variance_shares()
    shares = np.array([each[found.data.series(name)[1]].mean(axis=0) for name in names])
    starts = shares.cumsum(axis=1) - shares
    figure, (ax,) = panels(1, height=0.21 * len(names) + 0.45)
    for k, source in enumerate(SOURCES):
        hatch = ("", "//", "..", "xx")[k]
        look = style.patch(style.COLOURS[k], hatch)
        ax.barh(range(len(names)), shares[:, k], left=starts[:, k], label=source, **look)
    ax.set_yticks(range(len(names)), [style.one_line(name, 24) for name in names])
    ax.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    style.legend(figure)
    return figure
