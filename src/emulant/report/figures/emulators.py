"""Figures of emulators, of the runs that trained them, and of which inputs matter."""

import itertools
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from emulant.arrays import Array
from emulant.calibration.estimate import Estimate, HeldOut
from emulant.emulators.emulator import Emulator
from emulant.emulators.validation import Validation
from emulant.learning.result import Learnt
from emulant.problem.times import split_name
from emulant.report import misfit
from emulant.report.figures import style
from emulant.report.figures.sheet import sized
from emulant.report.figures.style import BLUE, GREY, INK, ORANGE, panels
from emulant.screening.result import Effects, Verdict
from emulant.study.result import Result, findings_of

_MOST_OUTPUTS = 12


def _validation_errors(validation: Validation) -> HeldOut:
    for row in validation.table.itertuples():
        own = validation.errors[validation.errors["output"] == row.output]
        yield row.output, row.verdict, own["predicted"].to_numpy(), own["standardised"].to_numpy()


def _by_series(errors: HeldOut, order: Sequence[str] = ()) -> HeldOut:
    """A series' times are pooled, under their commonest verdict."""
    pooled: dict[str, list[tuple[str, Array, Array]]] = {name: [] for name in order}
    for name, word, own, sds in errors:
        pooled.setdefault(name if name in order else split_name(name)[0], []).append(
            (word, own, sds)
        )
    for name, parts in pooled.items():
        if parts:
            words, predicted, z = zip(*parts, strict=True)
            yield name, statistics.mode(words), np.concatenate(predicted), np.concatenate(z)


@sized
def diagnostics(result: Emulator | Result[Any]) -> Figure | None:
    """Each emulator's cross-validated errors, in its own sds. About 95% belong within the band.

    Parameters
    ----------
    result : Emulator, Calibration or Emulation
        Whose emulators to judge.

    Returns
    -------
    matplotlib.figure.Figure or None

    References
    ----------
    .. [1] Bastos and O'Hagan (2009), Diagnostics for Gaussian process emulators, Technometrics 51.

    Examples
    --------
    >>> figures.diagnostics(emulator).savefig("diagnostics.png")
    """
    found = result if isinstance(result, Emulator) else findings_of(result)
    if isinstance(found, Estimate):
        own = found.held_out() or _validation_errors(Emulator(found.emulator).validate())
        errors = _by_series(own, [*itertools.chain(*misfit.worst_first(found))])
    elif isinstance(found, Emulator):
        errors = _by_series(_validation_errors(found.validate()))
    else:
        errors = (
            _by_series(_validation_errors(found.validation))
            if hasattr(found, "validation")
            else iter(())
        )
    rows = list(itertools.islice(errors, style.MOST_PANELS))
    if not rows:
        return None
    figure, axes = panels(len(rows), height=1.6)
    for ax, (name, word, predicted, z) in zip(axes, rows, strict=True):
        ax.axhspan(-2, 2, color=ORANGE, alpha=0.2, lw=0)
        ax.plot(style.thinned(predicted, 200), style.thinned(z, 200), "o", c=BLUE, ms=2.5, mew=0)
        ax.set_xlabel(f"predicted ({word})", size=style.SMALL, labelpad=1)
        if (place := ax.get_subplotspec()) and place.is_first_col():
            ax.set_ylabel("error in sds", size=style.SMALL, labelpad=1)
        style.title(ax, name)
    return figure


@sized
def learning_curve(emulation: Result[Learnt]) -> Figure:
    """Each output's estimated error as runs were added, with its tolerance.

    Parameters
    ----------
    emulation : Emulation
        From `emulant.emulate`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Yu, Li, Fang and Peng (2012), Model guided adaptive design and analysis in computer
       experiment.

    Examples
    --------
    >>> figures.learning_curve(emulation).savefig("learning_curve.png")
    """
    steps = findings_of(emulation).steps
    names = findings_of(emulation).emulator.data.names
    runs = [step.runs for step in steps]
    errors = np.array([step.error for step in steps])
    figure, axes = panels(min(len(names), _MOST_OUTPUTS), across=3, height=2)
    for j, ax in enumerate(axes):
        ax.plot(runs, errors[:, j], ".-", color=BLUE, label="estimated error")
        if 0 < steps[-1].limit[j] < np.inf:
            ax.axhline(steps[-1].limit[j], color=ORANGE, ls="--", label="tolerance")
        style.log_scale(ax, errors[:, j])
        ax.set_xlabel("runs")
        style.title(ax, names[j])
    style.legend(figure)
    return figure


@sized
def run_placement(result: Result[Any]) -> Figure:
    """Where runs were placed, for pairs of the first four parameters. Later runs are darker.

    Parameters
    ----------
    result : Emulation or Optimum
        Whose runs to draw.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Yu, Li, Fang and Peng (2012), Model guided adaptive design and analysis in computer
       experiment.

    Examples
    --------
    >>> figures.run_placement(emulation).savefig("run_placement.png")
    """
    parameters = findings_of(result).space.varying[:4]
    points = style.thinned(findings_of(result).placed, 1000)
    pairs = list(itertools.combinations(range(len(parameters)), 2))
    order = np.arange(len(points))
    figure, axes = panels(len(pairs) or 1, across=3, height=2.3 if len(pairs) > 1 else 3.5)
    for ax, (a, b) in zip(axes, pairs or [(0, 0)], strict=True):
        ax.scatter(points[:, a], points[:, b] if pairs else order, 14, order, cmap="viridis_r")
        style.natural_ticks(ax.xaxis, parameters[a], np.array([0, 1]))
        if pairs:
            style.natural_ticks(ax.yaxis, parameters[b], np.array([0, 1]))
        up = parameters[b].name if pairs else "order"
        style.title(ax, f"{up} against {parameters[a].name}")
    return figure


def _by_output(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return list(table.groupby("output", sort=False))[:_MOST_OUTPUTS]


@sized
def morris_effects(screening: Result[Effects]) -> Figure:
    """Each input's spread of effects against their mean size: high is non-linear, right is strong.

    Parameters
    ----------
    screening : Screening
        From `emulant.screen`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Morris (1991), Factorial sampling plans for preliminary computational experiments,
       Technometrics 33(2).

    Examples
    --------
    >>> figures.morris_effects(screening).savefig("morris_effects.png")
    """
    outputs = _by_output(findings_of(screening).table)
    looks = {Verdict.NONLINEAR: (ORANGE, "^"), Verdict.LINEAR: (BLUE, "o")}
    figure, axes = panels(len(outputs), across=2, height=2.8)
    for ax, (name, rows) in zip(axes, outputs, strict=True):
        for word, (colour, marker) in (looks | {Verdict.NEGLIGIBLE: (GREY, "x")}).items():
            these = rows[rows["verdict"] == word]
            ax.plot(these["mu_star"], these["sigma"], marker, color=colour, label=word)
        for row in rows[rows["verdict"].isin(list(looks))].nlargest(15, "mu_star").itertuples():
            text = style.label(row.parameter, 14)
            at = (row.mu_star, row.sigma)
            ax.annotate(text, at, (4, 3), textcoords="offset points", fontsize=8)
        ax.margins(0.12)
        ax.set(xlabel="μ*", ylabel="σ")
        style.title(ax, name)
    style.legend(figure)
    return figure


@sized
def sobol_indices(indices: pd.DataFrame) -> Figure:
    """First-order and total indices, with their intervals.

    Parameters
    ----------
    indices : pandas.DataFrame
        From `emulant.sensitivity`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Saltelli et al. (2010), Variance based sensitivity analysis of model output, Computer
       Physics Communications 181(2).

    Examples
    --------
    >>> figures.sobol_indices(emulant.sensitivity(emulator, box)).savefig("sobol_indices.png")
    """
    single = _by_output(indices.dropna(subset="total"))
    outputs = [(name, rows.nlargest(12, "total")[::-1]) for name, rows in single]
    bars = ("total", style.patch(ORANGE, "///"), 0.2), ("first", style.patch(BLUE, ""), -0.2)
    figure, axes = panels(len(outputs), across=2, height=0.7 + 0.24 * len(outputs[0][1]))
    for ax, (name, rows) in zip(axes, outputs, strict=True):
        for kind, look, shift in bars:
            errors = [rows[kind] - rows[f"{kind}_low"], rows[f"{kind}_high"] - rows[kind]]
            at = np.arange(len(rows)) + shift
            ax.barh(at, rows[kind], 0.4, xerr=errors, ecolor=INK, label=kind, **look)
        ax.set_yticks(range(len(rows)), [style.one_line(each, 22) for each in rows["parameter"]])
        style.title(ax, name)
    style.legend(figure)
    return figure


@sized
def main_effects(curves: pd.DataFrame) -> Figure:
    """The four strongest curves for each output.

    Parameters
    ----------
    curves : pandas.DataFrame
        From `emulant.main_effects`.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    .. [1] Oakley and O'Hagan (2004), Probabilistic sensitivity analysis of complex models: a
       Bayesian approach, Journal of the Royal Statistical Society B 66(3).

    Examples
    --------
    >>> figures.main_effects(emulant.main_effects(emulator, box)).savefig("main_effects.png")
    """
    shown: list[tuple[Any, ...]] = []
    for name, rows in _by_output(curves):
        strongest = sorted(rows.groupby("parameter"), key=lambda item: -np.ptp(item[1]["mean"]))[:4]
        shown += [(name, *each, (rows["low"].min(), rows["high"].max())) for each in strongest]
    figure, axes = panels(len(shown), across=len(strongest), height=1.7)
    for ax, (name, parameter, rows, ends) in zip(axes, shown, strict=True):
        x = [style.label(each, 8) if isinstance(each, str) else each for each in rows["value"]]
        ax.fill_between(x, rows["low"], rows["high"], color=BLUE, alpha=0.25, lw=0)
        ax.plot(x, rows["mean"], color=BLUE)
        ax.plot([x[0]] * 2, ends, alpha=0)  # Gives an output's panels one scale.
        ax.set_xlabel(style.label(parameter, 20))
        style.title(ax, name)
    return figure
