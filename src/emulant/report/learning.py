"""The reports of designs and of emulators: fitted to a table, or learnt actively."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from emulant import __version__
from emulant.emulators.emulator import Emulator
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.validation import SOUND, Validation
from emulant.errors import listing
from emulant.learning.constants import MARGIN
from emulant.learning.design import Design
from emulant.learning.result import Learnt, Stop
from emulant.problem.runs import DESIGN, Run
from emulant.study.result import Exports, Report, Result, Section, failure_note


@dataclass(frozen=True)
class Validated:
    """What `emulant fit` found."""

    emulator: MultiOutput
    validation: Validation


def _verdicts(validation: Validation) -> list[str]:
    table = validation.table
    r2 = validation.table["r2"].dropna()
    sound = table["verdict"].isin(SOUND)
    skill = f"R² is {r2.median():.4g} at the median, and {r2.min():.4g} at worst."
    faults = table[~sound].groupby("verdict")["output"]
    lines = [f"{fault.capitalize()}: {listing(of)}. More runs may help." for fault, of in faults]
    believed = f"The error bars of {sound.sum()} of {len(table)} outputs can be believed"
    skill = skill if len(r2) else "No output varied."
    return [f"{believed}, by {validation.method}. {skill}", *lines]


def _emulator_tables(found: Validated | Learnt) -> dict[str, object]:
    emulator = Emulator(found.emulator)
    tables = {"emulators": emulator.summary, "validation": found.validation.table}
    return {"inputs": emulator.inputs, **tables}


def _emulator_sections(result: Result[Any]) -> Iterable[Section]:
    from emulant.report.figures.emulators import diagnostics

    keys = ("output", "verdict", "r2", "rmse", "max_error", "coverage_95", "coverage_997")
    scores = [{k: row[k] for k in (*keys, "log_density")} for row in result.summary["validation"]]
    caption = "Errors on runs that the emulator had not seen, in its own sds, against the "
    caption += "prediction. About 95% belong within the band."
    yield Section("Validation", caption, diagnostics(result), scores)
    caption = "What was chosen for each output."
    yield Section("The emulators", caption, table=result.summary["emulators"])


def placement(result: Result[Any]) -> Section:
    from emulant.report.figures.emulators import run_placement

    return Section("Where runs were placed", "Later runs are darker.", run_placement(result))


def _fit_summary(found: Validated, runs: Sequence[Run], seed: int) -> dict[str, object]:
    count = len(found.emulator.data.run)
    methods = (
        f"Emulators were fitted to {count:,} runs in Emulant {__version__}, with seed {seed} and "
        f"model {found.emulator.options.model!r}, and validated by {found.validation.method} "
        "(Bastos and O'Hagan 2009). The table of emulators gives each one's form."
    )
    answer = [*_verdicts(found.validation), "Next: predict at new points with `emulant predict`."]
    return {"runs": count, "answer": answer, "methods": methods, **_emulator_tables(found)}


def stopped(found: Learnt) -> str:
    text = {
        Stop.TOLERANCE: "the tolerance was met",
        Stop.BUDGET: f"this job's budget of {found.budget:,} runs is spent",
        Stop.NO_SIMULATOR: "there is no simulator to make more runs",
        Stop.EXHAUSTED: "every candidate has been run",
        Stop.FINISHED: "it had finished with these settings, and a larger budget carries on",
    }[found.stop]
    last = found.steps[-1]
    if found.stop is Stop.TOLERANCE:
        idle = listing(repr(found.emulator.data.names[j]) for j in last.only_noise)
        return f"{text}, except by {idle}, where the runs show only noise" if idle else text
    drowned = (last.noise > last.limit) & (last.error > last.limit) & (last.limit > 0)
    if len(last.only_noise) < len(drowned):  # Those held nothing up.
        drowned[list(last.only_noise)] = False
    if not drowned.any():
        return text
    j = int(drowned.argmax())
    needed = float(f"{last.runs * (MARGIN * last.error[j] / last.limit[j]) ** 2:.2g}")
    return (
        f"{text}. The tolerance on {found.emulator.data.names[j]!r}, {last.limit[j]:.3g}, is below "
        f"the simulator's noise, whose sd is {last.noise[j]:.3g}; averaging that away would take "
        f"about {needed:,.0f} runs"
    )


def summary(found: Learnt, runs: Sequence[Run], seed: int) -> dict[str, Any]:
    errors = listing((f"{error:.2g} for {name}" for name, error in found.error.items()), 6)
    step = "predict with `emulant predict` on the results folder"
    if found.stop is Stop.BUDGET and found.steps[-1].limit.any():
        step = "raise the budget; every run so far is reused"
    partial = any(run.status == "failed" and run.outputs for run in runs)
    answer = [
        f"After {len(runs):,} runs the emulator's error is about {errors} (root mean square).",
        f"It stopped because {stopped(found)}.",
        *_verdicts(found.validation),
        *failure_note(runs, " Any other outputs of theirs are used." * partial),
        f"Next: {step}.",
    ]
    methods = (
        f"An emulator was built from {len(runs):,} runs in Emulant {__version__} with seed {seed}: "
        f"a starting design of {found.initial} points, and then batches of {found.batch} chosen by "
        f"the '{found.method}' method of active learning, with model "
        f"{found.emulator.options.model!r}. It was validated by {found.validation.method}."
    )
    head = {"answer": answer, "stopped": stopped(found), "error": found.error, "methods": methods}
    return head | _emulator_tables(found)


def sections(result: Result[Learnt]) -> Iterable[Section]:
    from emulant.report.figures.emulators import learning_curve

    caption = "The estimated root mean square error over the whole space, as runs were added."
    curve = Section("Learning curve", caption, learning_curve(result))
    return [curve, *_emulator_sections(result), placement(result)]


def _design_summary(found: Design, runs: Sequence[Run], seed: int) -> dict[str, object]:
    points = len(found.table[found.space.axes].drop_duplicates())
    size = f"{len(found.table):,} runs at {points:,} points"
    answer = [f"A {found.method} design of {size} is in design.csv.", *failure_note(runs)]
    if not any(run.job == DESIGN for run in runs):
        step = "make the runs with `emulant design --run`"
        answer.append(f"Next: {step}. Every other job will use them.")
    methods = f"It is a {found.method} design, made in Emulant {__version__} with seed {seed}."
    return {"points": points, "answer": answer, "methods": methods}


FIT_REPORT = Report("Emulator", _fit_summary, _emulator_sections, {}, ["validation"])
_EMULATOR: Exports[Learnt] = {"emulator": lambda found: Emulator(found.emulator)}
REPORT = Report("Emulation", summary, sections, _EMULATOR, ["validation"], stopped)
_DESIGN: Exports[Design] = {"design.csv": lambda found: found.table}
DESIGN_REPORT = Report("Design", _design_summary, lambda result: [placement(result)], _DESIGN)
