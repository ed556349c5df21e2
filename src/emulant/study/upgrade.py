"""What earlier releases stored, carried into this one.

Format 1 of the record held only runs. It kept what had finished, and the posterior, in files beside
the record. They are read here once, and never again.
"""

import json
import zlib
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from emulant.codec import DAMAGE, digest, unpack_arrays
from emulant.errors import notify
from emulant.files.run_tables import read_inputs
from emulant.files.tables import read_table
from emulant.problem.runs import CALIBRATE, CONFIRM, DESIGN, IMPORT, PROJECT
from emulant.problem.space import parse_space
from emulant.problem.target_specs import parse_targets
from emulant.study.analyses import QUESTION, Analyses
from emulant.study.record import JobEntry, Record

POSTERIOR, FURTHER = "posterior of format 1", "further posterior"
_STOPPED_BY_USER = ("the waves asked for are done", "there is no simulator to make more runs")


def implied_calibration(record: Record) -> JobEntry | None:
    """The calibration that the runs show, where none was noted as finished."""
    own = [run for run in record.runs if run.job in (CALIBRATE, IMPORT)]
    if not own or CALIBRATE not in record.definitions[-1]:
        return None
    points = len({run.point for run in own if run.job == CALIBRATE and run.wave == 1})
    settings = {"points": max(points, 5) if points else None, "confirm": 0}
    settings |= record.definitions[-1][CALIBRATE]
    seeded = any(run.replicate > 1 for run in own)
    count = own[-1].run
    return JobEntry(CALIBRATE, own[-1].definition, settings, None, seeded, False, count, count)


def note_finished_jobs(record: Record, jobs: Container[str]) -> None:
    assert record.path
    finished = []
    calibration = implied_calibration(record)
    checks = [run for run in record.runs if run.job == CONFIRM]
    if calibration and checks and checks[-1].outcome and checks[-1].run > calibration.runs:
        record.note(replace(calibration, can_run=True, runs=checks[-1].run))
    with suppress(*DAMAGE):
        finished = json.loads(record.path.with_name("report-data.json").read_bytes())[::-1]
    for data in finished:
        with suppress(*DAMAGE):
            entry = JobEntry(data["job"], len(record.definitions), None)
            if data["job"] == CALIBRATE:
                assert calibration and calibration.settings
                waves = data["waves"][-1]["wave"] if data["stopped"] in _STOPPED_BY_USER else None
                settings = {**calibration.settings, **data["definition"][CALIBRATE]}
                number = record.definitions.index(data["definition"]) + 1
                entry = replace(calibration, definition=number, can_run=waves != 0)
                entry = replace(entry, settings={**settings, "waves": waves or None})
            if entry.job in jobs:
                words = {"answer": data["answer"], "about": data["about"]}
                record.note(replace(entry, runs=data["runs"], **words))
    if CALIBRATE in record.jobs and any(run.job == PROJECT for run in record.runs):
        with suppress(*DAMAGE):
            _carry_posterior(record, record.jobs[CALIBRATE])


def _carry_posterior(record: Record, calibration: JobEntry) -> None:
    """Keep the draws that were projected, since new ones would all have to be run again."""
    assert record.path
    space = parse_space(record.definitions[calibration.definition - 1]["parameters"])
    draws = pd.DataFrame(read_inputs(read_table(record.path.with_name("posterior.csv")), space))
    Analyses(record, PROJECT).put(POSTERIOR, posterior_key(record, calibration), draws)


def carry_version_5(record: Record) -> None:
    """Before a calibration of analysis version 5 is made again, keep the draws that cannot be.

    Those are any that were projected, and those under a log likelihood, which is not stored.
    """
    entry = record.jobs.get(CALIBRATE)
    row = entry and record.analysis(CALIBRATE, "findings", 5, entry.key)
    if not (entry and entry.settings and row):
        return
    notify(
        f"An earlier release analysed {record.path}. Its calibration is made again from the runs."
    )
    own = entry.settings.get("log_likelihood")
    key = posterior_key(record, entry)
    analyses = Analyses(record, PROJECT)
    if not (own or any(run.job == PROJECT for run in record.runs)):
        return
    if analyses.get(POSTERIOR, key) is not None:
        return
    with suppress(*DAMAGE):
        found = json.loads(zlib.decompress(row[1]))
        for name in ("stored_inference", "checked", "posterior", "points"):
            found = found["fields"][name]
        definition = record.definitions[entry.definition - 1]
        space = parse_space(definition["parameters"])
        space = space if own else space.extended(parse_targets(definition["targets"]).estimated)
        draws = space.table(unpack_arrays(row[2])[found["array"]])
        analyses.put(POSTERIOR, key, draws)
        count = max(record.jobs[PROJECT].settings["draws"] or 0, 4_000)  # type: ignore
        more = analyses.get(FURTHER, digest(entry.key, key, count))
        analyses.put(POSTERIOR, key, pd.concat([draws, more], ignore_index=True))


def posterior_key(record: Record, calibration: JobEntry) -> str:
    """The carried draws hold until the question or the calibration's runs change."""
    definition = record.definitions[calibration.definition - 1]
    runs = record.runs[: calibration.runs]
    count = sum(run.job in (CALIBRATE, IMPORT, DESIGN) for run in runs)
    return digest([definition.get(key) for key in QUESTION], count)
