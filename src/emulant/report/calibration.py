"""The report of a calibration: its summary, its sections and its files."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from emulant.calibration import constants, uncertainty
from emulant.calibration.cut import Cut, Trust
from emulant.calibration.findings import BAND_QUANTILES, Checked, Match
from emulant.calibration.marginals import correlations, marginals
from emulant.problem.runs import Run
from emulant.report import calibration_words as words
from emulant.report import misfit
from emulant.report.posterior_words import describe_misfit
from emulant.study.job import Exports, Report, Rows, Section
from emulant.study.result import Result, findings_of


def summary(found: Match, runs: Sequence[Run], seed: int) -> dict[str, object]:
    wave, cut, inferred = found.last.wave, found.last.region.cut, found.inference
    data: dict[str, object] = {
        "stopped": words.stopped(found),
        "volume": wave.volume,
        "volume_error": wave.volume_error,
        "points": len(found.data),
        "matches": found.matching.sum(),
        "confirming_points": found.confirming.sum(),
        "yield": found.confirmed_yield,
        "expected_yield": wave.expected_yield,
        "waves": wave_rows(found),
        "targets": [] if found.problem.own else _target_rows(found),
        "two_modes": found.two_modes,
        "failing_area": words.failing_area(found),
        "outside_ranges": np.sum(~found.data.allowed),
        "empty": None,
    }
    if inferred.emptiness:
        word, reason = words.verdict(inferred.emptiness)
        facts = {k: v for k, v in asdict(inferred.emptiness).items() if k not in ("doubt", "flat")}
        data["empty"] = {"verdict": word, "reason": reason, **facts}
    if wave.volume:
        data["wrongly_cut"] = inferred.wrongly_cut
    if wave.volume and not found.problem.own:
        shares = uncertainty.further_cuts(cut, found.last.terms)
        cuts = zip(uncertainty.REDUCTIONS, shares, strict=True)
        data["further_cuts"] = [{"reduction": by, **_by_source(row)} for by, row in cuts]
    if found.checked:
        data |= _posterior_summary(found, found.checked)
    return data | {"answer": words.answer(found, runs), "methods": words.methods(found)}


def _posterior_summary(found: Match, checked: Checked) -> dict[str, object]:
    posterior, check, space = checked.posterior, checked.self_check, found.problem.inferred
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
        "self_check": asdict(check) | {"coverage": coverage} if check else None,
        "provisional": checked.rough,
        "misfits": [describe_misfit(found, each) for each in checked.misfits],
    }


def _bands(found: Match) -> pd.DataFrame | None:
    if found.checked is None:
        return None
    bands = {
        f"{100 * q:g}%": row for q, row in zip(BAND_QUANTILES, found.checked.bands, strict=True)
    }
    observed = found.problem.targets.value if found.problem.has_data else np.nan
    return pd.DataFrame({"target": found.data.names, "observed": observed, **bands})


def _by_source(values: Sequence[float]) -> dict[str, float]:
    return dict(zip(uncertainty.SOURCES, values, strict=True))


def wave_rows(found: Match) -> Rows:
    rows = []
    for wave in found.waves:
        own, facts = found.wave_of == wave.number, asdict(wave)
        counts = {"points": own.sum(), "runs": own[found.data.point].sum()}
        head = {"wave": facts.pop("number"), **counts}
        rows.append({**head, "matching": found.matching[own].sum(), **facts})
    return rows


def verdict(cut: Cut, j: int) -> str:
    if cut.trust(j) is Trust.WIDENED:
        return f"widened {cut.widening(j):.1f}×"
    return "valid" if cut.trust(j) is Trust.VALID else "held back"


def _target_rows(found: Match) -> Rows:
    cut, rows = found.last.region.cut, []
    shares = uncertainty.variance_shares(cut, found.last.terms)
    for j, name in enumerate(found.data.names):
        errors, fit, form = cut.errors[j], cut.emulator.fitted(j), "too few runs"
        if fit:
            form = "{kernel}, {trend} trend".format(**fit.chose) if fit.spec else fit.chose["model"]
            transform = cut.means[j].transform
            form += "" if transform.linear else f", {transform.name} scale"
        stated = {"value": errors.value, "sd": errors.sd, "slack": errors.half_width}
        judged = {"discrepancy": errors.discrepancy, "emulator": form, "verdict": verdict(cut, j)}
        rows.append({"name": name, **stated, **judged, "variance_shares": _by_source(shares[j])})
    return rows


def sections(result: Result[Match]) -> Iterable[Section]:
    yield from _fit_sections(result)
    yield from _posterior_sections(result)
    yield from _details(result)


def _fit_sections(result: Result[Match]) -> Iterable[Section]:
    from emulant.report.figures import fit

    found = findings_of(result)
    caption = "The bands hold 50% and 95% of data sets drawn from the posterior, with the "
    caption += "simulator's scatter, any stated errors and discrepancy, and the emulator's error."
    if found.checked is None:
        caption = "Runs against what would match: errors, discrepancy and scatter, at the cutoff."
    every, shown = (sum(map(len, f(found))) for f in (misfit.worst_first, fit.first_screen))
    caption += f" These are the {shown} worst of {every:,} outputs." if shown < every else ""
    yield Section("Fit to the data", caption, fit.predictive_check(result))
    if len(misfit.worst_first(found)[0]) > len(fit.first_screen(found)[0]):
        yield Section("More series", "The worst first.", fit.time_series(result), folded=True)


def _posterior_sections(result: Result[Match]) -> Iterable[Section]:
    from emulant.report.figures import posterior

    data = result.summary
    parameters = [
        {
            "parameter": row["name"],
            "median": row["median"],
            "2.5%": row["low"],
            "97.5%": row["high"],
        }
        | {"note": _note(row["informed"], row["presses"])}
        for row in data.get("parameters", [])
    ]
    caption = "Against the prior. An axis is enlarged where the posterior is narrow."
    if len(parameters) > posterior.MOST_SHOWN:
        caption += f" The {posterior.MOST_SHOWN} that the data have moved most are drawn."
    yield Section("The posterior", caption, posterior.posterior_against_prior(result), parameters)
    caption = "No two parameters have a rank correlation as strong as 0.5."
    if strong := data.get("correlations"):
        caption = (
            "The data fix these pairs only in combination, so keep each draw's values together."
        )
    yield Section("Pairs of parameters", caption, posterior.posterior_pairs(result), strong)


def _note(informed: bool, presses: str | None) -> str:
    return f"at its {presses} bound" if presses else "" if informed else "not informed"


def _details(result: Result[Match]) -> Iterable[Section]:
    from emulant.report.figures import calibration, emulators, region, style

    found, data, detail = findings_of(result), result.summary, partial(Section, folded=True)
    some = ""
    if sum(map(len, misfit.worst_first(found))) > style.MOST_PANELS:
        some = f" The {style.MOST_PANELS} worst-fitting outputs are drawn."
    caption = "The least implausibility for pairs of the most constrained parameters, grey if "
    caption += "beyond the scale."
    if data["empty"]:
        yield Section("The nearest misses", caption, region.region_pairs(result))
    else:
        caption += " Above the diagonal is the share of the others' ranges that is not ruled out."
        yield detail("The region that is not ruled out", caption, region.region_pairs(result))
    waves = [
        {key: row[key] for key in ("wave", "points", "runs", "matching", "volume")}
        | {"widened": len(row["widened"]), "held back": row["held_back"]}
        for row in data["waves"]
    ]
    caption = "What each wave left, and how much of that matches."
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
    cuts = [{key: f"{v:.0%}" for key, v in row.items()} for row in data.get("further_cuts", [])]
    caption = "Shares of each output's variance. More waves reduce only the emulator's part. The "
    caption += "table gives the share of the region that would be cut if one variance were reduced."
    yield detail(
        "Which uncertainty dominates", caption + some, calibration.uncertainty_shares(result), cuts
    )
    caption = "Cross-validated errors of the last wave's emulators, in the sds that the cut uses, "
    caption += f"against the prediction. At least 95% belong within the band.{some}"
    yield detail("The emulators", caption, emulators.diagnostics(result))


def _worst_rows(found: Match, targets: Rows) -> Rows:
    sds, stated, centre = misfit.misses(found), misfit.stated(found), misfit.centre(found)
    groups = (found.data.series(name)[1] for names in misfit.worst_first(found) for name in names)
    worst = sorted((own[np.abs(sds[own]).argmax()] for own in groups), key=lambda j: -abs(sds[j]))
    fitted = "predicted" if found.checked else "nearest run"
    return [
        {"target": targets[j]["name"], "data": stated[j], fitted: float(centre[j])}
        | {"sds off": round(float(sds[j]), 1)}
        | {key: targets[j][key] for key in ("sd", "discrepancy", "emulator", "verdict")}
        for j in worst
    ]


_EXPORTS: Exports[Match] = {
    "matches.csv": lambda found: found.matches,
    "region.csv": lambda found: found.problem.space.table(found.uniform[: constants.EXPORTED]),
    "posterior.csv": lambda found: found.posterior_table,
    "predictive.csv": _bands,
    "next.csv": lambda found: found.problem.space.table(found.next_points),
}
REPORT = Report("Calibration", summary, sections, _EXPORTS, ("parameters", "waves"), words.stopped)
