"""The reports of which inputs matter: by screening, and by Sobol indices."""

from collections.abc import Iterable, Sequence

from emulant import __version__
from emulant.emulators.emulator import Emulator
from emulant.errors import listing
from emulant.problem.runs import Run
from emulant.report import learning
from emulant.screening.constants import CONFIDENCE, MATTERS, MISS, PRIOR_SHARE
from emulant.screening.result import Effects, Verdict
from emulant.sensitivity.job import Indices
from emulant.study.result import Exports, Report, Result, Section, failure_note, findings_of

_VERDICTS = {
    Verdict.NONLINEAR: "Non-linear or interacting",
    Verdict.LINEAR: "Linear",
    Verdict.UNKNOWN: "Unknown, because of noise, failed runs or too few steps",
    Verdict.NEGLIGIBLE: "Negligible for every output",
}


def _screen_summary(found: Effects, runs: Sequence[Run], seed: int) -> dict[str, object]:
    ranks = found.table["verdict"].map(list(_VERDICTS).index)
    gravest = ranks.groupby(found.table["parameter"], sort=False).min()
    matter, unknown = sum(gravest < 2), sum(gravest == 2)
    more = f", and {unknown} more may" if unknown else ""
    answer = [f"{matter} of {len(gravest)} inputs matter{more}."]
    for rank, text in enumerate(_VERDICTS.values()):
        if rank in gravest.to_numpy():
            answer.append(f"{text}: {listing(gravest.index[gravest == rank], 30)}.")
    idle = found.table["parameter"].isin(gravest.index[gravest == len(_VERDICTS) - 1])
    if idle.any():
        answer.append(_could_be_missed(found.table["looks"][idle].min()))
    if found.inherited:
        answer.append(
            "Some of these runs were not chosen by this release. If their steps are all of one "
            "size, they can miss a category or a cycle: to screen afresh, use a new folder."
        )
    if found.narrowed:
        names = listing(found.narrowed)
        answer.append(f"Moved over the middle {PRIOR_SHARE:.0%} of their priors: {names}.")
    step = "Next: fix the negligible inputs, and calibrate or emulate the rest."
    if unknown:
        step = "Next: raise trajectories, or with noise replicates, to settle the unknown inputs."
    methods = (
        f"Inputs were screened by {'sequential ' if found.sequential else ''}elementary effects "
        f"(Morris 1991; Boukouvalas 2010) in Emulant {__version__}, with seed {seed}, on "
        f"{found.trajectories} stratified trajectories with steps of random size. An input was "
        f"called non-linear if the variance of its effects exceeded the {CONFIDENCE:.0%} point for "
        "a linear input with the variance γ about its line"
        f"{', allowing for repeated tests' if found.sequential else ''}."
    )
    answer += [*failure_note(runs), step]
    return {"answer": answer, "gamma": found.gamma, "effects": found.table, "methods": methods}


def _could_be_missed(looks: int) -> str:
    """An effect in a share s of the space escapes n independent looks with the chance (1 − s)ⁿ."""
    return (
        f"Negligible means under {MATTERS:.0%} of the variance, as seen from {looks} or more "
        f"places. An effect that acts in under {1 - MISS ** (1 / looks):.0%} of the space, as at "
        "certain values of other inputs, could have been missed."
    )


def _screen_sections(result: Result[Effects]) -> Iterable[Section]:
    from emulant.report.figures.emulators import morris_effects

    caption = "μ* is the mean size of an input's effects, and σ their spread. See effects.csv."
    table = result.summary["effects"][:200]
    return [Section("Elementary effects", caption, morris_effects(result), table)]


def _summary(found: Indices, runs: Sequence[Run], seed: int) -> dict[str, object]:
    data = learning.summary(found.learnt, runs, seed)
    lines = []
    for name, rows in list(found.indices.dropna(subset="total").groupby("output", sort=False))[:8]:
        top = rows[rows["total"] >= min(0.05, rows["total"].max())].nlargest(5, "total")
        shares = listing(f"{row.parameter} ({row.total:.0%})" for row in top.itertuples())
        driven = f"is driven by {shares} of its variance, interactions included"
        lines.append(f"{name} {driven if rows['total'].any() else 'shows no effect of any input'}.")
    step = "Next: raise the budget if the intervals in sensitivity.csv are too wide."
    data["methods"] += " Sobol indices were estimated on it by quasi-Monte Carlo (Saltelli et al. "
    data["methods"] += "2010), with intervals from functions drawn from the emulator."
    return data | {"answer": [*lines, *data["answer"][:-1], step], "indices": found.indices}


def _sections(result: Result[Indices]) -> Iterable[Section]:
    from emulant.report.figures.emulators import main_effects, sobol_indices

    found = findings_of(result)
    keys = ("output", "parameter", "first", "total", "second")
    rows = sorted(result.summary["indices"], key=lambda r: -(r["total"] or r.get("second") or 0))
    caption = "Each parameter's share of the variance, alone (first) and with its interactions "
    caption += "(total). The 95% intervals include the emulator's uncertainty. See sensitivity.csv."
    table = [{key: row[key] for key in keys if key in row} for row in rows[:60]]
    yield Section("Sobol indices", caption, sobol_indices(found.indices), table)
    caption = "The mean output as one parameter moves, averaged over the others."
    yield Section("Main effects", caption, main_effects(found.main_effects))
    yield from learning.sections(Result("emulate", learning.REPORT, found.learnt, (), 0))


def _stopped(found: Indices) -> str:
    return learning.stopped(found.learnt)


_EFFECTS: Exports[Effects] = {"effects.csv": lambda found: found.table}
SCREEN_REPORT = Report("Screening", _screen_summary, _screen_sections, _EFFECTS, ["effects"])
_EXPORTS: Exports[Indices] = {
    "emulator": lambda found: Emulator(found.learnt.emulator),
    "sensitivity.csv": lambda found: found.indices,
    "main_effects.csv": lambda found: found.main_effects,
}
REPORT = Report("Sensitivity", _summary, _sections, _EXPORTS, ["indices"], _stopped)
