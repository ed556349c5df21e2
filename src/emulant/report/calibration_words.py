"""A calibration in plain words: whether to believe it, the estimates, the fit, and what next."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emulant import __version__
from emulant.calibration.combinations import confounded
from emulant.calibration.estimate import Estimate, PosteriorDiagnostics
from emulant.calibration.marginals import (
    estimates,
    failing_box,
    folded,
    long_vectors,
    marginals,
    most_informed,
)
from emulant.calibration.predictive import Misfit
from emulant.errors import listing
from emulant.problem.runs import Run
from emulant.report.numbers import amount
from emulant.report.scores import describe_validation
from emulant.study.result import failure_note

_MOST_LISTED = 12  # parameters
_FEWEST_FAILING = 3  # points, to speak of an area


def answer(found: Estimate, runs: Sequence[Run]) -> list[str]:
    lines = ["Not verified: there is no posterior."]
    notes = list[str]()
    if checked := found.checked:
        table, notes = _estimates(found, checked)
        lines = [_verdict(found, checked), table, _fit(found, checked), *describe_validation(found)]
    if outside := np.sum(~found.data.allowed):
        fact = f"{outside:,} points lie outside the ranges or constraints"
        notes.append(f"{fact}, and do not count as matches.")
    area = failing_area(found)
    notes += failure_note(runs, f" They fail mostly where {area}." if area else "")
    method = f"The {found.problem.method} method made {len(found.data.run):,} runs"
    ending = f"{method}, and stopped because {found.stopped}."
    return [*lines, *found.describe(), *notes, ending, f"Next: {_next_step(found)}."]


def _verdict(found: Estimate, checked: PosteriorDiagnostics) -> str:
    if found.verified:
        return f"Verified: {'; '.join(check.finding for check in checked.checks)}."
    reasons = "; ".join(check.finding for check in checked.checks if not check.passed)
    return f"Not verified: {reasons}. The estimates may be wrong, so {found.remedy()}."


def _estimates(found: Estimate, checked: PosteriorDiagnostics) -> tuple[str, list[str]]:
    """A table, and sentences on the parameters that it has no room for."""
    space = found.problem.inferred
    points = checked.posterior.points
    table = estimates(space, points)
    short = folded(table)
    vectors = [own[0] for own in long_vectors(space.axes).values()]
    ranked = dict.fromkeys([*vectors, *most_informed(space, points).tolist()])
    listed = sorted([i for i in ranked if i in short.index][:_MOST_LISTED])
    rows = [("parameter", "median", "95% interval", "")]
    for name, median, low, high, note in short.loc[listed].itertuples(index=False):
        median, low, high = _told_apart(median, low, high)
        rows.append((name, median, f"{low} to {high}", note))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if len(short) > len(listed):
        lines.append(f"and {len(short) - len(listed)} more, which the data have moved less")
    pressed = table.parameter[table.notes.str.endswith("bound")].tolist()
    note = f"The fit presses on the bound of {listing(pressed)}; a wider range may hold more."
    notes = [note] * bool(pressed)
    notes += ["A vector's row has its middle median, and the ends of all its intervals."] * bool(
        vectors
    )
    if groups := combinations(found, checked):
        named = "; nor ".join(f"{listing(group[:-1])} and {group[-1]}" for group in groups[:3])
        notes.append(f"The data cannot tell apart {named}.")
    return "\n".join(lines), notes


def combinations(found: Estimate, checked: PosteriorDiagnostics) -> list[list[str]]:
    space = found.problem.inferred
    points = checked.posterior.points
    return confounded(space, points, np.array([each.loose for each in marginals(space, points)]))


def _told_apart(*values: float | str) -> list[str]:
    """With three digits, or as many more as it takes for them to differ."""
    for digits in range(3, 12):
        texts = [each if isinstance(each, str) else amount(each, digits) for each in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def _fit(found: Estimate, checked: PosteriorDiagnostics) -> str:
    if found.problem.user_likelihood:
        return "The fit is not checked, since a log_likelihood does not say what data to expect."
    if checked.misfits:
        places = listing((describe_misfit(found, each) for each in checked.misfits), 3)
        model = "the fitted model" if found.verified else "the best fit so far"
        fact = f"The data are unlike anything that {model} produces: {places}."
        return f"{fact} The intervals assume that the model is right, so may be too narrow."
    matches = f"{found.runs.matching.sum():,} of the {len(found.data):,} points run"
    if found.runs.matching.any():
        return f"The model fits: it predicts data like these, and {matches} match every target."
    return "No misfit was found, but no run matches every target yet."


def describe_misfit(found: Estimate, misfit: Misfit) -> str:
    first, last = (found.data.names[j] for j in (misfit.first, misfit.last))
    series = first.partition("[")[0]
    if misfit.of == "roughness":
        return f"{series} jumps about too much from one time to the next"
    if misfit.of == "zeros":
        return f"{series} is zero too {'often' if misfit.sds > 0 else 'seldom'}"
    where = first if first == last else f"{first} to {last}"
    return f"{where} is {abs(misfit.sds):.1f} sds too {'high' if misfit.sds > 0 else 'low'}"


def failing_area(found: Estimate) -> str | None:
    """None if failures are few, or strike anywhere alike."""
    failing = found.data.share(found.data.failed) > 0.5
    terms = []
    if failing.sum() < _FEWEST_FAILING:
        return None
    thresholds, inside = failing_box(found.data.x, failing)
    if inside.all() or failing[inside].mean() - failing[~inside].mean() < 0.5:
        return None
    for axis, side, edge in thresholds:
        parameter = found.problem.space.varying[axis]
        value = parameter.natural(np.array([edge]))[0]
        shown = repr(str(value)) if parameter.categorical else f"{value:.3g}"
        terms.append(f"{parameter.name} {'≥' if side > 0 else '≤'} {shown}")
    there = f"{np.sum(failing & inside)} of {inside.sum()} points there"
    elsewhere = f"{np.sum(failing & ~inside)} of {np.sum(~inside)} elsewhere"
    return f"{' and '.join(terms)} ({there}, {elsewhere})"


def _next_step(found: Estimate) -> str:
    if not found.verified or found.checked is None:
        return found.remedy()
    if found.checked.misfits:
        return "compare the data with the bands in the report; mend the model or its errors"
    return "use the posterior for inference, or carry it to a decision with `emulant project`"


def methods(found: Estimate) -> str:
    problem = found.problem
    models = Counter(t.model.name for t in problem.targets.each for _ in t.output.columns)
    kinds = listing(f"{count} {name}" for name, count in models.items())
    data = f"{len(problem.targets)} targets ({kinds})"
    if problem.user_likelihood:
        data = "a supplied log likelihood"
    return (
        f"Parameters were calibrated to {data} by "
        f"the {problem.method.replace('_', ' ')} method of Emulant {__version__}, with seed "
        f"{problem.seed}, in {len(found.data.run):,} runs at {len(found.data):,} points. "
        f"{found.methods()} {_evidence(found)}"
    )


def _evidence(found: Estimate) -> str:
    if found.evidence is None:
        return "This method gives no log evidence."
    value, se = found.evidence.value, found.evidence.se
    error = ", with an error that no fresh runs measured" if np.isnan(se) else f" ± {se:.2f}"
    return f"By bridge sampling, the log evidence is {value:,.2f}{error}."
