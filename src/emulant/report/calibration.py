"""The report of a calibration: its summary, its sections and its files."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from emulant.calibration import constants, uncertainty
from emulant.calibration.cut import Cut, Trust
from emulant.calibration.findings import BAND_QUANTILES, Checked, Match
from emulant.calibration.marginals import marginals
from emulant.problem.runs import Run
from emulant.report import calibration_words as words
from emulant.report.posterior_words import describe_misfit
from emulant.study.job import Exports, Report, Rows, Section
from emulant.study.result import Result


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
    from emulant.report.figures import calibration, emulators, region, style

    data, most = result.summary, style.MOST_PANELS
    some = f" The first {most} targets are drawn." if len(data["targets"]) > most else ""
    waves = [
        {key: row[key] for key in ("wave", "points", "runs", "matching", "volume")}
        | {"widened": len(row["widened"]), "held back": row["held_back"]}
        for row in data["waves"]
    ]
    heads = ("parameter", "median", "2.5%", "97.5%", "informed by the data", "presses on bound")
    parameters = [dict(zip(heads, row.values(), strict=True)) for row in data.get("parameters", [])]
    columns = ("target", "value", "sd", "hard limits ±", "discrepancy", "emulator", "verdict")
    targets = [dict(zip(columns, row.values(), strict=False)) for row in data["targets"]]
    cuts = [{key: f"{v:.0%}" for key, v in row.items()} for row in data.get("further_cuts", [])]
    caption = "Each curve is the mean of the runs at one point. The bars are three sds of "
    caption += "observation error and discrepancy; the simulator's own scatter also counts."
    if "posterior" in data:
        caption = "The bands hold 50% and 95% of data sets drawn from the posterior, with the "
        caption += "simulator's scatter and any stated errors."
    yield Section("Fit to the data", caption, calibration.time_series(result))
    caption = "The posterior against the prior. An axis is enlarged where the posterior is narrow."
    yield Section("Parameters", caption, region.posterior_against_prior(result), parameters)
    caption = "Up to 60 points of each wave. C is the confirming batch, and 0 is earlier runs."
    if targets:
        yield Section(
            "Outputs against targets", caption + some, calibration.outputs_by_wave(result)
        )
    caption = "What each wave left, and how much of that matches."
    yield Section("Progress", caption, calibration.volume_and_yield(result), waves)
    caption = "Pairs of the most constrained parameters. Below the diagonal is the least "
    caption += "implausibility in each cell; above it, the chance that a point there is plausible."
    heading = "The nearest misses" if data["empty"] else "The region"
    yield Section(heading, caption, region.region_pairs(result))
    if not targets:
        return
    caption = "Shares of each target's variance. More waves reduce only the emulator's part. The "
    caption += "table gives the share of the region that would be cut if one variance were reduced."
    figure = calibration.uncertainty_shares(result)
    yield Section("Which uncertainty dominates", caption + some, figure, cuts)
    caption = "Cross-validated errors of the last wave's emulators, in the sds that the cut uses, "
    caption += f"against the prediction. At least 95% belong within the band.{some}"
    yield Section("Targets and their emulators", caption, emulators.diagnostics(result), targets)


_EXPORTS: Exports[Match] = {
    "matches.csv": lambda found: found.matches,
    "region.csv": lambda found: found.problem.space.table(found.uniform[: constants.EXPORTED]),
    "posterior.csv": lambda found: found.posterior_table,
    "predictive.csv": _bands,
    "next.csv": lambda found: found.problem.space.table(found.next_points),
}
REPORT = Report("Calibration", summary, sections, _EXPORTS, ("parameters", "waves"), words.stopped)
