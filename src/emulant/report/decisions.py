"""The report of a projection: its summary, its sections and its files."""

from collections.abc import Callable, Iterable, Sequence

import pandas as pd

from emulant.decisions.decision import Decision
from emulant.decisions.findings import Projected
from emulant.problem.runs import Run
from emulant.problem.times import split_name
from emulant.report import decision_words as words
from emulant.report.numbers import amount, unit_of, with_error
from emulant.study.result import Exports, Report, Result, Rows, Section, findings_of

_MOST_ROWS = 300
_HEADS = {"icer": "ICER", "chance_best": "chance of being best", "population_value": "for everyone"}


def summary(found: Projected, runs: Sequence[Run], seed: int) -> dict[str, object]:
    names = "intervals", "comparison", "information", "sample_information"
    tables = {name: REPORT.exports[f"{name}.csv"](found) for name in names}
    head = {"answer": words.answer(found, runs), "draws": found.kept, "source": words.source(found)}
    head["effective_trajectories"] = found.trajectories
    enough = found.decision.draws_wanted <= 1 if found.decision else None
    return {**head, "enough_draws": enough, **tables, "methods": words.methods(found, seed)}


def _with_errors(table: pd.DataFrame) -> Rows:
    """Each figure and its error in one cell."""
    errors = {name: f"{name}_se" for name in table} | {"value": "se"}
    errors["population_value"] = "population_se"

    def cell(row: dict[str, float], name: str) -> object:
        if errors[name] not in row:
            return row[name]
        return "" if pd.isna(row[name]) else with_error(row[name], row[errors[name]])

    shown = [name for name in table if name not in errors.values()]
    rows = table[:_MOST_ROWS].to_dict("records")
    return [{_HEADS.get(name, name): cell(row, name) for name in shown} for row in rows]


def sections(result: Result[Projected]) -> Iterable[Section]:
    from emulant.report.figures import projection

    found = findings_of(result)
    if found.decision:
        yield from _decision_sections(result, found.decision)
    caption = "The median, and the bands that hold 50% and 95% of runs. They leave out errors of "
    caption += "observation, and the data bear on them only through the parameters."
    forecasts = projection.forecasts(result)
    folded = found.decision is not None
    yield Section("Forecasts", caption, forecasts, folded=folded)
    single = found.intervals[[split_name(name)[1] is None for name in found.intervals["output"]]]
    single = single if len(found.scenarios) > 1 else single.filter(regex="^(?!difference)")
    caption = "Means and 95% intervals; differences are from the first scenario."
    yield Section("Outputs", caption, table=_with_errors(single), folded=folded)


def _decision_sections(result: Result[Projected], decision: Decision) -> Iterable[Section]:
    from emulant.report.figures import information, projection

    caption = f"Each draw against {decision.comparison['scenario'][0]}. The solid line is the "
    caption += "efficiency frontier, through the scenarios that some willingness would choose."
    if decision.willingness:
        worth = f"{amount(decision.willingness)} per {unit_of(decision.effect)}"
        caption += f" Below the dashed line, a draw is worth its cost at {worth}."
    plane = projection.cost_effectiveness_plane(result)
    yield Section("Cost and effect", caption, plane, _with_errors(decision.comparison))
    caption = "Thick lines follow the scenario with the highest expected net benefit. On the left "
    caption += "that is the acceptability frontier; on the right, the EVPI."
    yield Section("How sure the choice is", caption, projection.acceptability_curves(result))
    caption = "The EVPI, or expected value of perfect information, is what it would be worth to "
    caption += "learn everything before choosing. An EVPPI is that for one parameter or group."
    table = None
    if decision.information is not None:
        rows = enumerate(_with_errors(decision.information))
        table = [{"measure": "EVPPI" if i else "EVPI", **row} for i, row in rows]
    yield Section(
        "The value of information", caption, information.information_curves(result), table
    )
    if decision.sample_information is not None:
        caption = (
            "The EVSI, or expected value of sample information, of each study, before its cost."
        )
        yield Section(
            "The value of studies", caption, table=_with_errors(decision.sample_information)
        )
    caption = "The expected lead in net benefit, when a parameter is in its lowest or its highest "
    caption += "tenth and the rest vary; for a category, its worst and best. "
    caption += "Past zero, another scenario is better; tornado.csv says which."
    yield Section("What could change the choice", caption, information.tornado(result))


def _of_decision(name: str) -> Callable[[Projected], pd.DataFrame | None]:
    return lambda found: getattr(found.decision, name) if found.decision else None


def _of_psa(name: str) -> Callable[[Projected], pd.DataFrame | None]:
    return lambda found: found.psa[name] if found.psa else None


_TABLES = "comparison", "acceptability", "curves", "information", "information_curves"
_EXPORTS: Exports[Projected] = {
    "draws.csv": lambda found: found.draws,
    "intervals.csv": lambda found: found.intervals,
    "forecasts.csv": lambda found: found.forecasts,
    **{f"{name}.csv": _of_decision(name) for name in (*_TABLES, "sample_information", "tornado")},
    **{f"psa_{name}.csv": _of_psa(name) for name in ("costs", "effects", "parameters")},
}
REPORT = Report("Projection", summary, sections, _EXPORTS, ("comparison", "intervals"))
