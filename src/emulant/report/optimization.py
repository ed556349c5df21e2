"""The report of a search for the best."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from emulant import __version__
from emulant.errors import listing
from emulant.optimization.result import Best, Stop
from emulant.optimization.series import Compared
from emulant.problem.runs import Run, with_outputs
from emulant.report.learning import placement
from emulant.study.result import Exports, Report, Result, Rows, Section, failure_note, findings_of

_EFFICIENCIES = {"nse loss": ("NSE", "Nash–Sutcliffe"), "kge loss": ("KGE", "Kling–Gupta")}


def stopped(found: Best) -> str:
    if found.stop is Stop.FLAT:
        value = np.nanmax(found.values)
        return f"the objective was {value:.6g} at every point, so nothing guides a search"
    return {
        Stop.BUDGET: f"this job's budget of {found.budget:,} runs is spent",
        Stop.NO_SIMULATOR: "there is no simulator to make more runs",
        Stop.EXHAUSTED: "every point that could be better has been run",
    }[found.stop]


def _answer(found: Best) -> list[str]:
    if not found.inputs:
        conditions = [repr(limit) for limit in found.limits]
        conditions += ["the calibrated region"] if found.in_region else []
        cause = "no run lies within the ranges and constraints as they now stand"
        if conditions:
            cause = f"no run meets {listing(conditions)}. Loosen that, or widen the ranges"
        return [f"No feasible point was found: {cause}."]
    values = {name: found.inputs[name] for name in found.space.axes}
    at = listing(f"{k} = {v if isinstance(v, str) else f'{v:.5g}'}" for k, v in values.items())
    lines = [_value(found), f"It is at {at}."]
    if ends := [f"{name} is on its {end} bound" for name, end in found.on_bounds.items()]:
        lines.append(f"{listing(ends, 8)}; a wider range may hold a better point.")
    if found.chance is not None:
        chance = "over 99%" if found.chance > 0.99 else f"{found.chance:.0%}"
        lines.append(
            f"The chance that it meets {listing(map(repr, found.limits))} on average is {chance}. "
            f"The emulator of the runs does not rule out an optimum of {found.bound:.3g}."
        )
    return [*lines, found.doubt] if found.doubt else lines


def _value(found: Best) -> str:
    source = f"{found.replicates} replicates" if found.replicates > 1 else "one run"
    error = f" ± {found.value_error:.2g}, from {source}" if found.noisy else ""
    if not (found.fit and found.objective in _EFFICIENCIES):
        return f"The best {found.objective} found is {found.value:.5g}{error}."
    short, authors = _EFFICIENCIES[found.objective]
    mean = ", as a weighted mean over the series," if len(_scores(found.fit)) > 1 else ""
    return (
        f"The best {short} ({authors} efficiency) found{mean} is {1 - found.value:.4g}{error}. "
        f"The loss, 1 − {short}, is {found.value:.4g}."
    )


def _scores(fit: Sequence[Compared]) -> dict[str, dict[str, float]]:
    return {each.name: each.scores for each in fit if each.times}


def _single_numbers(fit: Sequence[Compared]) -> Rows:
    return [
        {"target": each.name, "data": each.observed.item(), "best run": each.simulated.item()}
        for each in fit
        if not each.times
    ]


def summary(found: Best, runs: Sequence[Run], seed: int) -> dict[str, object]:
    answer = _answer(found)
    rivals = len(found.alternatives)
    defined = found.values[~np.isnan(found.values)]
    undefined = np.sum(~found.data.failed) - len(defined)
    answer += [
        f"On the held-out values of {name}, NSE is {own['nse']:.3g} and KGE is {own['kge']:.3g}."
        for name, own in list(_scores(found.held_out).items())[:4]
    ]
    if len(defined) > 1 and np.ptp(defined) == 0:
        answer.append("The objective was the same at every point, so any is as good.")
    if rivals:
        answer.append(
            f"{rivals} distant point{'s look' if rivals > 1 else ' looks'} about as good "
            "(alternatives.csv), so the best is not unique. `emulant calibrate` maps all that fit."
        )
    if undefined:
        fact = f"The objective was undefined in {undefined:,} runs"
        answer.append(f"{fact}, which were treated as failed.")
    answer += [f"It stopped because {stopped(found)}.", *failure_note(runs)]
    if found.stop is Stop.BUDGET:
        answer.append("Next: raise the budget if progress has not levelled off.")
    model = found.options.model
    how = "each output was emulated" if found.composed else "the objective was emulated"
    how += " by Gaussian processes" if model == "auto" else f" by the model {model!r}"
    methods = (
        f"The {found.objective} was optimised by Bayesian optimisation in Emulant {__version__}, "
        f"with seed {seed} and a budget of {found.budget} runs: {how}, and points were chosen, "
        f"{found.batch} at a time, by expected improvement and trust-region steps"
        f"{', within the calibrated region' if found.in_region else ''}."
    )
    best = {"best": found.inputs, "value": found.value, "value_error": found.value_error}
    best |= {"chance_feasible": found.chance, "best_possible": found.bound}
    rest = {"outputs": found.outputs, "alternatives": found.alternatives, "stopped": stopped(found)}
    rest |= {"fit": _scores(found.fit), "validation": _scores(found.held_out)}
    return {"answer": answer, "objective": found.objective, **best, **rest, "methods": methods}


def sections(result: Result[Best]) -> Iterable[Section]:
    from emulant.report.figures.optimization import best_fit, optimisation_progress

    found = findings_of(result)
    rivals = enumerate(found.alternatives.to_dict("records"), 1)
    points = {"best": found.inputs} | {f"alternative {i}": row for i, row in rivals}
    table = [{"parameter": n} | {k: each[n] for k, each in points.items()} for n in found.inputs]
    outputs = [{"output": name, "value": value} for name, value in found.outputs.items()]
    unrun = "Alternatives, if any, are the emulators' predictions and have not been run."
    periods = {"fit": _scores(found.fit), "validate": _scores(found.held_out)}
    if scores := [{"series": n, "period": p} | s for p in periods for n, s in periods[p].items()]:
        caption = "The best run against the data. nse and kge are the Nash–Sutcliffe and "
        caption += "Kling–Gupta efficiencies, which are 1 for a perfect fit; bias is the mean of "
        caption += "the run less the data."
        yield Section("Fit to the data", caption, best_fit(result), scores)
    if numbers := _single_numbers(found.fit):
        yield Section("Fit to single targets", "The best run against the data.", table=numbers)
    yield Section("Progress", "The objective of each run, in order.", optimisation_progress(result))
    yield Section("The best point", unrun, table=table)
    replicated = "Means, if it was replicated."
    yield Section("Its outputs", replicated, table=outputs, folded=bool(found.fit))
    yield placement(result)


def _table(found: Best) -> pd.DataFrame:
    if not found.inputs:
        return pd.DataFrame(columns=list(found.space.names))
    return pd.DataFrame([with_outputs(found.inputs, found.outputs)])


_EXPORTS: Exports[Best] = {
    "best.csv": _table,
    "alternatives.csv": lambda found: found.alternatives if len(found.alternatives) else None,
}
REPORT = Report("Optimisation", summary, sections, _EXPORTS, ["best"], stopped)
