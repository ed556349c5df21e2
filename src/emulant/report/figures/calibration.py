"""Figures of a calibration's runs and targets."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulant.arrays import Array
from emulant.calibration import uncertainty
from emulant.calibration.findings import CONFIRMING, Match
from emulant.problem.times import for_axis
from emulant.report.figures import style
from emulant.report.figures.style import BLUE, GREY, INK, ORANGE, panels
from emulant.study.result import Result, findings_of

_SHOWN = 60  # points of each wave


def _reach(found: Match) -> Array:
    """(2, targets): three sds below and above each target."""
    errors = found.last.region.cut.errors
    reach = errors.half_width + 3 * np.array([errors.stated_sd(1), errors.stated_sd(-1)])
    return np.where(errors.one_sided, np.minimum(reach, 20 * errors.width), reach)


def _by_wave(found: Match) -> dict[str, Array]:
    """Some of the points of each wave, by its label."""
    shown = {}
    for wave in sorted(set(found.wave_of.tolist()), key=lambda wave: (wave == CONFIRMING, wave)):
        rows = np.flatnonzero((found.wave_of == wave) & found.data.usable)
        shown["C" if wave == CONFIRMING else str(wave)] = style.thinned(rows, _SHOWN)
    return shown


def outputs_by_wave(calibration: Result[Match]) -> Figure:
    """Each point's mean output, wave by wave, against the target and three of its sds.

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
    found, rng = findings_of(calibration), np.random.default_rng(0)
    waves, names = _by_wave(found), found.data.names[: style.MOST_PANELS]
    rows = np.concatenate(list(waves.values()))
    place = np.repeat(np.arange(len(waves)), [len(each) for each in waves.values()])
    x, matching = place + rng.uniform(-0.3, 0.3, len(rows)), found.matching[rows]
    bands = found.problem.targets.value + np.array([[-1], [1]]) * _reach(found)
    figure, axes = panels(len(names))
    for j, ax in enumerate(axes):
        y, step = found.data.mean[rows, j], -(-len(waves) // 9)
        ax.axhspan(*bands[:, j], color=ORANGE, alpha=0.3, lw=0, label="target ± 3 sd")
        ax.axhline(found.problem.targets.value[j], color=ORANGE, lw=1, zorder=3)
        misses = x[~matching], y[~matching]
        ax.plot(*misses, "x", color=GREY, ms=2.5, mew=0.6, label="misses some target")
        ax.plot(x[matching], y[matching], "o", color=BLUE, ms=2, mew=0, label="matches all")
        style.log_scale(ax, np.append(y, bands[0, j]))
        ax.set_xticks(range(len(waves))[::-step], list(waves)[::-step])
        style.title(ax, names[j])
    style.legend(figure, axes[0])
    return figure


def time_series(calibration: Result[Match]) -> Figure | None:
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
    names = list(dict.fromkeys(each.name for each in found.data.outputs if each.times))[:12]
    if not names:
        return None
    figure, axes = panels(len(names), across=2, height=3.4)
    for ax, name in zip(axes, names, strict=True):
        labels, columns = found.data.series(name)
        times, observed = for_axis(labels), found.problem.targets.value[columns]
        if found.checked:
            low, lower, median, upper, high = found.checked.bands[:, columns]
            ax.fill_between(times, low, high, color=BLUE, alpha=0.18, lw=0, label="95% predicted")
            ax.fill_between(times, lower, upper, color=BLUE, alpha=0.35, lw=0, label="50%")
            ax.plot(times, median, color=BLUE, lw=1, label="median")
            if found.problem.has_data:
                ax.plot(
                    times,
                    observed,
                    "o",
                    color=INK,
                    ms=3.5 if len(times) < 100 else 1.5,
                    label="data",
                )
        else:
            _draw_runs(ax, found, times, columns)
            reach = _reach(found)[:, columns]
            ax.errorbar(
                times, observed, reach, fmt="o", color=INK, ms=3.5, lw=1, label="data ± 3 sd"
            )
        if isinstance(labels[0], str):
            style.date_axis(ax)
        else:
            ax.set_xlabel("time")
        style.title(ax, name, 50)
    style.legend(figure, axes[0])
    return figure


def _draw_runs(ax: Axes, found: Match, times: Array, columns: Array) -> None:
    waves = list(_by_wave(found).values())
    latest = np.concatenate(waves)[-30:]
    for points, colour, text in ((waves[0], GREY, "first wave"), (latest, BLUE, "latest runs")):
        curves = found.data.mean[np.ix_(points, columns)].T
        for line in ax.plot(times, curves, color=colour, lw=0.6, alpha=0.45)[:1]:
            line.set_label(text)


def volume_and_yield(calibration: Result[Match]) -> Figure:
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
    waves, at = found.waves, [wave.number for wave in found.waves]
    figure, (left, right) = panels(2, across=2, height=2.8)
    if any(wave.volume for wave in waves):
        volumes, errors = np.transpose([(w.volume or np.nan, w.volume_error) for w in waves])
        left.errorbar(at, volumes, errors, fmt="o-", color=BLUE)
        left.yaxis.set_major_formatter(lambda share, _: f"{share:.4g}")
        style.log_scale(left, volumes)
    expected = [wave.expected_yield for wave in waves]
    own = [found.matching[found.wave_of == number] for number in at]
    right.plot(at, expected, "o-", color=BLUE, label="expected of the region")
    shares = [each.sum() / max(len(each), 1) for each in own]
    right.plot(at, shares, "s--", color=GREY, label="of the wave's own points")
    if found.confirmed_yield is not None:
        right.plot(at[-1:], [found.confirmed_yield], "D", color=ORANGE, label="confirmed")
    right.set_ylim(-0.03, 1.03)
    for ax, text in ((left, "Share of the box left"), (right, "Share that matches")):
        ax.set(xticks=style.thinned(np.array(at), 10), xlabel="wave")
        style.title(ax, text, 40)
    style.legend(figure, right)
    return figure


def uncertainty_shares(calibration: Result[Match]) -> Figure:
    """Which uncertainty dominates each target, in the final region.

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
    names = [style.label(n, 19).replace("\n", " ") for n in found.data.names[: style.MOST_PANELS]]
    shares = uncertainty.variance_shares(found.last.region.cut, found.last.terms)[: len(names)]
    height, starts = 0.24 * len(names) + 0.8, shares.cumsum(axis=1) - shares
    figure = style.Sheet((style.WIDTH, height))
    ax = figure.add_axes((0.3, 0.35 / height, 0.67, 1 - 0.7 / height))
    style.tidy(ax)
    for k, source in enumerate(uncertainty.SOURCES):
        hatch = ("", "//", "..", "xx")[k]
        look = style.patch(style.COLOURS[k], hatch)
        ax.barh(range(len(names)), shares[:, k], left=starts[:, k], label=source, **look)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    style.legend(figure, ax)
    return figure
