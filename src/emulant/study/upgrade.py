"""From format 1 of the record, which held only runs, to format 2.

Format 1 kept what had finished, and the posterior, in files beside the record. They are read here
once, and never again.
"""

import json
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from emulant.codec import DAMAGE, digest
from emulant.files.run_tables import read_inputs
from emulant.files.tables import read_table
from emulant.problem.runs import CALIBRATE, CONFIRM, DESIGN, IMPORT, PROJECT
from emulant.problem.space import parse_space
from emulant.study.analyses import QUESTION, Analyses, JobEntry
from emulant.study.registry import JOBS

if TYPE_CHECKING:
    from emulant.study.record import Record

POSTERIOR = "posterior of format 1"
WITHDRAWN = "Not run: the ranges or constraints changed while it was pending, and forbid it."
_STOPPED_BY_USER = ("the waves asked for are done", "there is no simulator to make more runs")


def implied_calibration(record: "Record") -> JobEntry | None:
    """The calibration that the runs show, where none was noted as finished."""
    own = [run for run in record.runs if run.job in (CALIBRATE, IMPORT)]
    if not own or CALIBRATE not in record.definitions[-1]:
        return None
    points = len({run.point for run in own if run.job == CALIBRATE and run.wave == 1})
    settings = {"points": max(points, 5) if points else None, "confirm": 0}
    settings |= record.definitions[-1][CALIBRATE]
    seeded, count = any(run.replicate > 1 for run in own), own[-1].run
    return JobEntry(CALIBRATE, own[-1].definition, settings, None, seeded, False, count, count)


def note_finished_jobs(record: "Record") -> None:
    assert record.path
    finished, calibration = [], implied_calibration(record)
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
            if entry.job in JOBS:
                words = {"answer": data["answer"], "about": data["about"]}
                record.note(replace(entry, runs=data["runs"], **words))
    if CALIBRATE in record.jobs and any(run.job == PROJECT for run in record.runs):
        with suppress(*DAMAGE):
            _carry_posterior(record, record.jobs[CALIBRATE])


def _carry_posterior(record: "Record", calibration: JobEntry) -> None:
    """Keep the draws that were projected, since new ones would all have to be run again."""
    assert record.path
    space = parse_space(record.definitions[calibration.definition - 1]["parameters"])
    draws = pd.DataFrame(read_inputs(read_table(record.path.with_name("posterior.csv")), space))
    Analyses(record, PROJECT).put(POSTERIOR, posterior_key(record, calibration), draws)


def posterior_key(record: "Record", calibration: JobEntry) -> str:
    """The carried draws hold until the question or the calibration's runs change."""
    definition = record.definitions[calibration.definition - 1]
    runs = record.runs[: calibration.runs]
    count = sum(run.job in (CALIBRATE, IMPORT, DESIGN) for run in runs)
    return digest([definition.get(key) for key in QUESTION], count)
