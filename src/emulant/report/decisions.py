"""The report of a projection."""

from collections.abc import Iterable, Sequence

from emulant import __version__
from emulant.decisions.draws import Source
from emulant.decisions.economics import Standing
from emulant.decisions.result import Decision, Projected
from emulant.errors import listing
from emulant.problem.runs import Run
from emulant.study.job import Exports, Report, Section
from emulant.study.result import Result, failure_note


def _choice(decision: Decision) -> list[str]:
    comparison, places = decision.comparison, []
    for place, row in enumerate(comparison.sort_values(["cost", "icer"]).itertuples()):
        if row.standing != Standing.ON_FRONTIER:
            places.append(f"{row.scenario} is {row.standing}.")
        elif place and row.icer > 0:
            unit = f"each further unit of {decision.effect}"
            places.append(f"{row.scenario} costs {row.icer:,.5g} for {unit}.")
        else:
            places.append(f"{row.scenario} is the cheapest.")
    if decision.information is None:
        step = "Next: set willingness, to get net benefit and the value of information."
        return [" ".join(places), step]
    best = comparison.loc[comparison["net_benefit"].idxmax()]
    whole, most = decision.information.iloc[:2].itertuples()
    part = f"; the most of that, {most.value:,.4g}, comes from {most.about}" if most.value else ""
    return [
        f"At {decision.willingness:,g} a unit of {decision.effect}, choose {best.scenario}: it has "
        f"the highest expected net benefit, and is best in {best.chance_best:.0%} of draws.",
        " ".join(places),
        f"Ending all uncertainty would be worth {whole.value:,.4g}{part}.",
    ]


def summary(found: Projected, runs: Sequence[Run], seed: int) -> dict[str, object]:
    decision = found.decision
    source = "the priors" if found.source is Source.PRIORS else "the posterior"
    line = "{scenario}, {output}: {mean:.4g} (95% interval {low:.4g} to {high:.4g})."
    answer = [line.format(**row) for row in found.intervals[:8].to_dict("records")]
    basis = f"{found.kept:,} draws from {source}"
    if found.simulated < found.drawn:
        basis += f", of which {found.simulated:,} were simulated and all were then emulated"
    answer = [*(_choice(decision) if decision else answer), f"This rests on {basis}."]
    if found.kept < found.drawn:
        failed = f"{found.drawn - found.kept:,} draws failed in some scenario"
        answer.append(f"{failed} and are left out of all, which may bias the comparison.")
    methods = (
        f"{basis} were run under {listing(found.scenarios)} with common random numbers, in Emulant "
        f"{__version__} with seed {seed}. Intervals are the 2.5% and 97.5% points of the draws."
    )
    if decision and decision.information is not None:
        cited = "(Strong, Oakley and Brennan 2014)"
        methods += f" The value of partial information was found by regression {cited}."
    names = "intervals", "comparison", "information"
    tables = {name: REPORT.exports[f"{name}.csv"](found) for name in names}
    head = {"answer": answer + failure_note(runs), "draws": found.kept, "source": source}
    return {**head, **tables, "methods": methods}


def sections(result: Result[Projected]) -> Iterable[Section]:
    from emulant.report.figures import decisions

    data = result.summary
    caption = "Each draw against the first scenario. Below the dashed line it is worth its cost."
    plane = decisions.cost_effectiveness_plane(result)
    yield Section("Cost and effect", caption, plane, data["comparison"])
    caption = "The table gives what it would be worth to learn each parameter before choosing."
    curves = decisions.acceptability_curves(result)
    yield Section("How sure the choice is", caption, curves, (data["information"] or [])[:16])
    caption = "Means and 95% intervals; differences are from the first scenario."
    yield Section("Outputs", caption, table=data["intervals"][:300])


_EXPORTS: Exports[Projected] = {
    "draws.csv": lambda found: found.draws,
    "intervals.csv": lambda found: found.intervals,
    "comparison.csv": lambda found: found.decision and found.decision.comparison,
    "acceptability.csv": lambda found: found.decision and found.decision.acceptability,
    "information.csv": lambda found: found.decision and found.decision.information,
}
REPORT = Report("Projection", summary, sections, _EXPORTS, ("comparison", "intervals"))
