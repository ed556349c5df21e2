"""The report of a calibration: its summary, its sections and its files."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.calibration import constants
from emulant.calibration.combinations import correlations
from emulant.calibration.estimate import BAND_QUANTILES, SOURCES, Estimate, PosteriorDiagnostics
from emulant.calibration.marginals import estimates, folded, marginals
from emulant.problem.readings import readings
from emulant.problem.runs import Run
from emulant.problem.targets import Targets
from emulant.report import calibration_words as words
from emulant.report import misfit, scores
from emulant.study.result import Exports, Report, Result, Rows, Section, findings_of


def summary(found: Estimate, runs: Sequence[Run], seed: int) -> dict[str, object]:
    wave = found.waves[-1]
    data: dict[str, object] = {
        "method": found.problem.method,
        "verified": found.verified,
        "provisional": not found.verified,
        "stopped": found.stopped,
        "volume": wave.volume,
        "volume_error": wave.volume_error,
        "points": len(found.data),
        "matches": found.runs.matching.sum(),
        "confirming_points": found.runs.confirming.sum(),
        "yield": found.confirmed_yield,
        "expected_yield": wave.expected_yield,
        "waves": wave_rows(found),
        "targets": [] if found.problem.user_likelihood else _target_rows(found),
        "two_modes": [],
        "failing_area": words.failing_area(found),
        "outside_ranges": np.sum(~found.data.allowed),
        "empty": None,
        "fit": scores.fit_scores(found),
        "validation": scores.validation_scores(found),
        "log_evidence": found.evidence and found.evidence.value,
        "log_evidence_se": found.evidence and found.evidence.se,
    }
    data |= found.facts()
    if found.checked:
        data |= _posterior_summary(found, found.checked)
    return data | {"answer": words.answer(found, runs), "methods": words.methods(found)}


def _posterior_summary(found: Estimate, checked: PosteriorDiagnostics) -> dict[str, object]:
    posterior = checked.posterior
    check = checked.self_check
    space = found.problem.inferred
    coverage = dict(zip(space.axes, check.coverage, strict=False)) if check else {}
    return {
        "posterior": {
            "method": posterior.method,
            "importance_effective_size": posterior.importance_size,
            "effective_size": posterior.effective_size,
            "r_hat": posterior.r_hat,
        },
        "parameters": [asdict(each) for each in marginals(space, posterior.points)],
        "correlations": [
            {"parameter": space.axes[a], "with": space.axes[b], "correlation": round(value, 2)}
            for (a, b), value in correlations(space, posterior.points).items()
        ],
        "confounded": words.combinations(found, checked),
        "self_check": asdict(check) | {"coverage": coverage} if check else None,
        "checks": [asdict(each) for each in checked.checks],
        "misfits": [words.describe_misfit(found, each) for each in checked.misfits],
    }


def _fitted(found: Estimate) -> pd.DataFrame | None:
    return found.checked and _bands(found, found.problem.targets, found.checked.bands)


def _held_out(found: Estimate) -> pd.DataFrame | None:
    return found.foretold and _bands(found, found.problem.targets.validation, found.foretold.bands)


def _bands(found: Estimate, targets: Targets, bands: Array) -> pd.DataFrame:
    columns = {f"{100 * q:g}%": row for q, row in zip(BAND_QUANTILES, bands, strict=True)}
    observed = targets.value if found.problem.has_data else np.nan
    return pd.DataFrame({"target": targets.names, "observed": observed, **columns})


def wave_rows(found: Estimate) -> Rows:
    rows = []
    for wave in found.waves:
        own = found.runs.wave_of == wave.number
        facts = asdict(wave)
        counts = {"points": own.sum(), "runs": own[found.data.point].sum()}
        head = {"wave": facts.pop("number"), **counts}
        rows.append({**head, "matching": found.runs.matching[own].sum(), **facts})
    return rows


def _target_rows(found: Estimate) -> Rows:
    every = found.errors
    shares = found.variance_shares()
    rows = []
    for j, name in enumerate(found.data.names):
        errors = every[j]
        form, verdict = found.emulator_of(j)
        stated = {"value": errors.value, "sd": errors.sd, "slack": errors.half_width}
        judged = {"discrepancy": errors.discrepancy, "emulator": form, "verdict": verdict}
        sources = dict(zip(SOURCES, shares[j], strict=True))
        rows.append({"name": name, **stated, **judged, "variance_shares": sources})
    return rows


def sections(result: Result[Estimate]) -> Iterable[Section]:
    yield from _fit_sections(result)
    yield from _posterior_sections(result)
    yield from _details(result)


def _fit_sections(result: Result[Estimate]) -> Iterable[Section]:
    from emulant.report.figures import fit

    found = findings_of(result)
    caption = "The bands hold 50% and 95% of data sets drawn from the posterior, with the "
    caption += "simulator's scatter, any stated errors and discrepancy, and the emulator's error."
    if found.checked is None:
        caption = "Runs against what would match: errors, discrepancy and scatter, at the cutoff."
    every, shown = (sum(map(len, f(found))) for f in (misfit.worst_first, fit.first_screen))
    caption += f" These are the {shown} worst of {every:,} outputs." if shown < every else ""
    yield Section(
        "Fit to the data", caption, fit.predictive_check(result), scores.score_rows(found)
    )
    if len(misfit.worst_first(found)[0]) > len(fit.first_screen(found)[0]):
        yield Section("More series", "The worst first.", fit.time_series(result), folded=True)
    caption = "The data less the predicted median, in the sds of the band. About 95% belong within "
    caption += "the shading. Long swings on one side mean that errors are correlated in time."
    yield Section("Residuals in time", caption, fit.residuals(result))


def _posterior_sections(result: Result[Estimate]) -> Iterable[Section]:
    from emulant.report.figures import posterior

    found = findings_of(result)
    data = result.summary
    points = found.checked.posterior.points if found.checked else None
    table = estimates(found.problem.inferred, points)
    every, short = (
        each.rename(columns={"low": "2.5%", "high": "97.5%"}).to_dict("records")
        for each in (table, folded(table))
    )
    caption = "Against the prior. An axis is enlarged where the posterior is narrow."
    if len(short) > posterior.MOST_SHOWN:
        caption += f" The {posterior.MOST_SHOWN} that the data have moved most are drawn."
    yield Section("The posterior", caption, posterior.posterior_against_prior(result), short)
    if len(short) < len(every):
        yield Section("Every element", "With each vector unfolded.", table=every, folded=True)
    caption = "No two parameters have a rank correlation as strong as 0.5."
    caption += " Those that the prior gives are not counted." * bool(found.space.prior.dependent)
    if strong := data.get("correlations"):
        caption = (
            "The data fix these pairs only in combination, so keep each draw's values together."
        )
    yield Section("Pairs of parameters", caption, posterior.posterior_pairs(result), strong)


def _details(result: Result[Estimate]) -> Iterable[Section]:
    from emulant.report.figures import calibration, emulators, region, style

    found = findings_of(result)
    data = result.summary
    detail = partial(Section, folded=True)
    some = ""
    if sum(map(len, misfit.worst_first(found))) > style.MOST_PANELS:
        some = f" The {style.MOST_PANELS} worst-fitting outputs are drawn."
    if found.problem.has_data:
        read = "Gaps are steps of over one and a half times the usual."
        yield detail("How the series were read", read, table=readings(found.problem.targets))
    caption = "The least implausibility for pairs of the most constrained parameters, grey if "
    caption += "beyond the scale."
    if data["empty"]:
        yield Section("The nearest misses", caption, region.region_pairs(result))
    elif found.problem.shows_region:
        caption += " Above the diagonal is the share of the others' ranges that is not ruled out."
        yield detail("The region that is not ruled out", caption, region.region_pairs(result))
    waves = [
        {key: row[key] for key in ("wave", "points", "runs", "matching", "volume")}
        | {"widened": len(row["widened"]), "held back": row["held_back"]}
        for row in data["waves"]
    ]
    caption = "What each wave left, and how much of that matches."
    if found.problem.shows_region:
        yield detail("Progress", caption, calibration.volume_and_yield(result), waves)
    if not data["targets"]:
        return
    caption = (
        "A match allows for observation error, discrepancy and the simulator's scatter, at the "
    )
    caption += f"cutoff. Wave C is the confirming batch, and 0 is earlier runs.{some}"
    yield detail("Runs against targets", caption, calibration.outputs_by_wave(result))
    caption = "The worst-fitting first. A series is shown by its worst time."
    yield detail("Every target", caption, table=_worst_rows(found, data["targets"]))
    known = [row for row in data.get("further_cuts", []) if None not in row.values()]
    cuts = [{key: f"{share:.0%}" for key, share in row.items()} for row in known]
    caption = "Shares of each output's variance. More runs reduce only the emulator's part."
    if cuts:
        caption += " The table gives the share of the region that a lower variance would cut."
    yield detail(
        "Which uncertainty dominates", caption + some, calibration.uncertainty_shares(result), cuts
    )
    caption = "Cross-validated errors of the emulators, in their own sds, "
    caption += f"against the prediction. At least 95% belong within the band.{some}"
    yield detail("The emulators", caption, emulators.diagnostics(result))


def _worst_rows(found: Estimate, targets: Rows) -> Rows:
    sds = misfit.misses(found)
    stated = misfit.stated(found)
    centre = misfit.centre(found)
    groups = (found.data.series(name)[1] for names in misfit.worst_first(found) for name in names)
    worst = sorted((own[np.abs(sds[own]).argmax()] for own in groups), key=lambda j: -abs(sds[j]))
    fitted = "predicted" if found.checked else "nearest run"
    return [
        {"target": targets[j]["name"], "data": stated[j], fitted: float(centre[j])}
        | {"sds off": round(float(sds[j]), 1)}
        | {key: targets[j][key] for key in ("sd", "discrepancy", "emulator", "verdict")}
        for j in worst
    ]


_EXPORTS: Exports[Estimate] = {
    "matches.csv": lambda found: found.runs.matches,
    "region.csv": lambda found: found.problem.space.table(found.uniform[: constants.EXPORTED]),
    "posterior.csv": lambda found: found.posterior_table,
    "predictive.csv": _fitted,
    "validation.csv": _held_out,
    "next.csv": lambda found: found.problem.space.table(found.next_points),
}
REPORT = Report(
    "Calibration", summary, sections, _EXPORTS, ("parameters", "waves"), lambda found: found.stopped
)
