"""A projection in plain words: what to choose, how sure that is, and what to do next."""

import itertools
import math
from collections.abc import Sequence

from emulant import __version__
from emulant.decisions import constants
from emulant.decisions.decision import Decision
from emulant.decisions.draws import Source
from emulant.decisions.economics import Standing
from emulant.decisions.findings import Noise, Projected
from emulant.decisions.information import TOO_ROUGH
from emulant.errors import listing
from emulant.problem.runs import Run
from emulant.problem.times import split_name
from emulant.report.numbers import amount, is_harm, unit_of, with_error
from emulant.study.result import failure_note

_MOST_LINES = 6


def answer(found: Projected, runs: Sequence[Run]) -> list[str]:
    decision = found.decision
    lines = [*(_choice(decision) if decision else _outputs(found)), _basis(found)]
    if decision and is_harm(decision.effect):
        fact = f"More {decision.effect} is taken here to be better"
        lines.insert(
            0, f"{fact}. If it is a harm, this answer is wrong: return the amount averted."
        )
    if found.uncalibrated:
        lines.insert(1, "The study's targets play no part in this. To use them, calibrate first.")
    if found.trajectories:
        lines.append(
            f"The runs are moved to continue from the data; {found.trajectories:,} effective "
            f"trajectories remain of {found.simulated:,}."
        )
    if found.doubtful:
        lines.append(
            "The calibration has doubts about its posterior, which these errors may understate. "
            "Read its answer first."
        )
    if found.failed:
        failed = f"{found.failed:,} draws failed in some scenario"
        lines.append(f"{failed} and are left out of all, which may bias the comparison.")
    if found.noise is Noise.COUNTED:
        lines.append(
            "Any noise of the simulator's own counts here as uncertainty, which would overstate "
            "the EVPI. Set replicates to 2 or more, to take it out."
        )
    return [*lines, *failure_note(runs), *_next_step(found)]


def _outputs(found: Projected) -> list[str]:
    """Single numbers first, and then each series at its last time."""
    parts = found.intervals["output"].map(split_name)
    rows = found.intervals.assign(series=parts.str[0], timed=parts.str[1].notna())
    rows = rows.drop_duplicates(["scenario", "series"], keep="last")
    lines = []
    for row in rows.sort_values(["timed", "series"], kind="stable")[:_MOST_LINES].itertuples():
        mean = with_error(row.mean, row.mean_se)
        first = found.scenarios[0]
        text = f"{row.scenario}, {row.output}: {mean} (95% interval {_span(row.low, row.high)})"
        if row.scenario != first:
            gap = with_error(row.difference, row.difference_se)
            text += f"; against {first}, {gap} ({_span(row.difference_low, row.difference_high)})"
        lines.append(f"{text}.")
    return lines


def _span(low: float, high: float) -> str:
    return f"{amount(low)} to {amount(high)}"


def _choice(decision: Decision) -> list[str]:
    if decision.information is None or len(decision.comparison) == 1:
        return [_frontier(decision)]
    return [_best(decision), _frontier(decision), _worth(decision), *_blanks(decision)]


def _best(decision: Decision) -> str:
    comparison, lead = decision.comparison, decision.lead
    best = comparison.loc[comparison["net_benefit"].idxmax()]
    same = comparison[(comparison["cost"] == best.cost) & (comparison["effect"] == best.effect)]
    at = f"At {amount(decision.willingness or 0)} per {unit_of(decision.effect)}"
    chance, se = same[["chance_best", "chance_best_se"]].sum()
    sure = f"chance of being best is {chance:.0%}" + f" ± {se:.1%}" * bool(se >= 0.0005)
    if lead and lead.value < constants.SURE * lead.se:
        gap = f"it leads {lead.rival} by only {with_error(lead.value, lead.se)}"
        cause = "these draws are too few"
        if decision.needs_better_posterior:
            cause = "the posterior is too rough"
        return f"{at}, {cause} to choose. {best.scenario} is ahead, but {gap}."
    if len(same) > 1:
        return f"{at}, choose any of {listing(same['scenario'])}, which are tied. Their {sure}."
    reason = "it has the highest expected net benefit"
    return f"{at}, choose {best.scenario}: {reason}, and its {sure}."


def _frontier(decision: Decision) -> str:
    ranked = decision.comparison.sort_values("cost", kind="stable")
    unit = unit_of(decision.effect)
    kept = list(ranked[ranked["standing"] == Standing.ON_FRONTIER].itertuples())
    if len(ranked) == 1:
        cost = with_error(kept[0].cost, kept[0].cost_se)
        effect = with_error(kept[0].effect, kept[0].effect_se)
        means = f"The mean {decision.cost} is {cost}, and {decision.effect} {effect}"
        return f"{means}. Add scenarios to compare."
    places = [f"{kept[0].scenario} is the cheapest."]
    explained = " (incremental cost-effectiveness ratio)"
    for before, row in itertools.pairwise(kept):
        ratio = f"{amount(row.icer)} per {unit} (±\u00a0{amount(row.icer_se, 2)})"
        places.append(
            f"The ICER{explained} of {row.scenario} against {before.scenario} is {ratio}."
        )
        explained = ""
    for standing, names in ranked[ranked["standing"] != Standing.ON_FRONTIER].groupby("standing")[
        "scenario"
    ]:
        places.append(f"{listing(names, 6)} {'is' if len(names) == 1 else 'are'} {standing}.")
    return " ".join(places)


def _worth(decision: Decision) -> str:
    assert decision.information is not None
    whole, most = decision.information[:2].itertuples()
    text = f"The EVPI (the value of ending all uncertainty) is {with_error(whole.value, whole.se)}"
    if decision.people:
        everyone = with_error(whole.population_value, whole.population_se)
        text += f" per person, or {everyone} for {amount(decision.people)} people"
    if most.value > 2 * most.se:
        text += ". The largest EVPPI (the value of learning one parameter or group) is "
        text += f"{with_error(most.value, most.se)}, for {most.about}"
    if decision.sample_information is None:
        return f"{text}."
    best = decision.sample_information.sort_values("value", ascending=False, kind="stable").iloc[0]
    if not best["value"] > 2 * best["se"]:
        return f"{text}. No study's EVSI (the value of its data) can be told from zero."
    study = f"{best['study']}, of size {best['size']:,}"
    value = with_error(best["value"], best["se"])
    return f"{text}. The largest EVSI (the value of a study's data) is {value}, for {study}."


def _blanks(decision: Decision) -> list[str]:
    tables = {"EVPPI": decision.information, "EVSI": decision.sample_information}
    subjects = []
    for measure, table in tables.items():
        if table is not None and (blank := table["value"].isna()).any():
            subjects.append(f"{measure} of {listing(table[blank].iloc[:, 0].unique(), 6)}")
    if not subjects:
        return []
    fact = f"No estimate is given for the {' or the '.join(subjects)}"
    return [f"{fact}: {TOO_ROUGH}. More draws, or replicates of a noisy simulator, may give one."]


def source(found: Projected) -> str:
    return "the priors" if found.source is Source.PRIORS else "the posterior"


def _drawn_from(found: Projected) -> str:
    count = len(found.uncertain)
    further = listing(found.uncertain) if count <= 2 else f"{count} uncertain parameters"
    if count == len(found.parameters):
        return f"of {further}"
    return f"from {source(found)}" + f", with {further} drawn too" * bool(count)


def _basis(found: Projected) -> str:
    errors = "± is one standard error."
    count = (found.simulated or found.drawn) - found.failed
    if found.posterior_error:
        errors = "± is one standard error, with the posterior's own."
    if count < constants.LEAST_SIMULATED:
        errors = "So few cannot show the errors, so distrust every figure."
    else:  # by the rule of three
        rare = f"rarer than about 1 in {count // 3:,}"
        errors += f" It leaves out any event {rare}, which the draws may have missed."
    if not found.simulated:
        return (
            f"This rests on your emulator, at {found.drawn:,} draws {_drawn_from(found)}. {errors}"
        )
    text = f"This rests on {found.simulated - found.failed:,} simulated draws {_drawn_from(found)}"
    if found.free:
        skill = f"{min(found.explained, 0.999):.1%}"
        text += f". An emulator adds {found.free:,} more, and its bias is corrected by those"
        text += f" (it explains {skill} of held-out variance)" if found.explained else ""
    if found.kept + found.failed < found.drawn:
        text += ". The emulator is too rough to stand in for single draws, so only those are listed"
    return f"{text}. {errors}"


def _next_step(found: Projected) -> list[str]:
    decision = found.decision
    if decision is None or len(found.scenarios) == 1:
        return []
    if decision.willingness is None:
        return ["Next: set willingness, to get net benefit, the EVPI and each EVPPI."]
    if decision.needs_better_posterior:
        fact = "the posterior's own error is too large, and more draws will not lessen it"
        return [f"Next: {fact}. Calibrate with a larger budget; every run is reused."]
    if found.noise is Noise.COUNTED and decision.draws_wanted <= 1:
        return []
    if decision.draws_wanted <= 1 and found.kept >= constants.LEAST_SIMULATED:
        return ["Barring such events, there are enough draws for the choice and for its EVPI."]
    wanted = max(decision.draws_wanted * (found.simulated or found.drawn), constants.DRAWS)
    wanted = math.ceil(wanted / (step := 10 ** max(int(math.log10(wanted)) - 1, 1))) * step
    how = "Raise the budget" if 0 < found.simulated < found.drawn else "Raise draws"
    rows = f", and give a table of more than {found.rows:,} rows" if 0 < found.rows < wanted else ""
    return [f"Next: more draws are needed, perhaps {wanted:,}. {how}{rows}; every run is reused."]


def methods(found: Projected, seed: int) -> str:
    how = "run" if found.simulated else "emulated"
    text = (
        f"{found.simulated or found.drawn:,} draws {_drawn_from(found)} were {how} under "
        f"{listing(found.scenarios)} with common random numbers, in Emulant {__version__} with "
        f"seed {seed}. Intervals are 2.5% and 97.5% points."
    )
    if found.free:
        text += (
            f" A cross-validated emulator, evaluated at {found.free:,} further draws, "
            "served as a control variate."
        )
    text += " Standard errors are from independent batches of draws."
    if found.posterior_error:
        text += (
            " They include the posterior's own error, which its emulator's errors put at "
            f"{found.posterior_error:.2g} of its sd."
        )
    if found.noise is Noise.REMOVED:
        text += (
            " The simulator's own noise was measured by replicates, and taken out of the chances of"
            " being best and the expected losses."
        )
    if found.decision:
        text += (
            " The expected value of partial perfect information (EVPPI) was found by regression "
        )
        sampled = found.decision.sample_information is not None
        text += "(Strong, Oakley and Brennan 2014)"
        text += ", as was that of sample information (EVSI; Strong et al. 2015)" * sampled + "."
    return text
