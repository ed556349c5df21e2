"""The report: one HTML file that needs no network.

Drawing takes seconds, so each job's part is kept in report-data.json until its findings change.
Nothing else reads that file, and whatever it lacks is drawn again from the record.
"""

import base64
import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from emulant.codec import DAMAGE, digest
from emulant.errors import InputError, listing, notify
from emulant.report.numbers import amount
from emulant.study.exports import replacing
from emulant.study.opening import open_record
from emulant.study.record import FILE, JobEntry, Record
from emulant.study.registry import JOBS
from emulant.study.result import Result, Section, report_of
from emulant.study.stored_results import load_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CACHE = "report-data.json"
Part = dict[str, Any]  # a job's summary, with its "title", the "key" of its findings and "article"


def write_report(folder: Path, latest: Result[Any] | None = None) -> Path:
    """Report every job that has finished in a results folder, the latest first."""
    cached = _read_cache(folder)
    parts = dict[str, Part]()
    if (folder / FILE).exists():
        with open_record(folder, create=False, upgrade=False) as record:
            for name, entry in reversed(record.jobs.items()):
                result = latest if latest and latest.summary["job"] == name else None
                parts[name] = _part(record, entry, cached.get(name), result)
    if latest and latest.summary["job"] not in parts:  # A fit to a table has no record.
        parts = {latest.summary["job"]: _drawn(latest, (), ""), **parts}
    parts |= {name: part for name, part in cached.items() if name not in parts}
    if not parts:
        raise InputError(f"No job has finished in {folder} yet. Run or resume one, or give --out.")
    # A part that an earlier release drew, and whose page is gone, has only its words.
    every = [part if "article" in part else _with_article(part, []) for part in parts.values()]
    with replacing(folder / CACHE) as file:
        json.dump(every, file)
    with replacing(folder / "report.html") as file:
        file.write(_template("page.html").render(parts=every, name=folder.resolve().name))
    return folder / "report.html"


def write_figures(folder: Path, kind: str, width: float | None) -> list[Path]:
    """Every figure of the report, as a file of this kind that is so many millimetres wide."""
    from emulant.report.figures.sheet import FULL_WIDTH, at_width

    written = []
    with (
        at_width(FULL_WIDTH if width is None else width),
        open_record(folder, create=False, upgrade=False) as record,
    ):
        (folder / "figures").mkdir(exist_ok=True)
        for name, entry in record.jobs.items():
            result = load_result(record, entry)
            for section in report_of(result).sections(result):
                if section.figure:
                    stem = "-".join([name, *section.heading.lower().split()])
                    written.append(folder / "figures" / f"{stem}.{kind}")
                    section.figure.savefig(written[-1], dpi=300)
    return written


def _part(record: Record, entry: JobEntry, cached: Part | None, result: Result[Any] | None) -> Part:
    key = entry.key and digest(entry.key, entry.about)
    if cached and "article" in cached and cached.get("key", "") == key:
        return cached
    try:
        return _drawn(result or load_result(record, entry), entry.about, key)
    except InputError as error:
        notify(f"The report lacks the figures of {entry.job}. {error}")
        words = {"job": entry.job, "runs": entry.runs, "answer": entry.answer, "about": entry.about}
        return cached if cached and cached.get("key", "") == key else words


def _drawn(result: Result[Any], about: Sequence[str], key: str) -> Part:
    report = report_of(result)
    summary = result.summary
    caption = "The commonest errors. failures.csv has every one in full."
    failures = [{k: row[k] for k in ("runs", "first", "error")} for row in summary["failures"]]
    sections = [
        *report.sections(result),
        Section("Failed runs", caption, table=failures, folded=True),
    ]
    return _with_article({**summary, "title": report.title, "about": about, "key": key}, sections)


def _with_article(part: Part, sections: Sequence[Section]) -> Part:
    part = {"title": _title(part["job"]), **part}
    shown = [section for section in sections if section.figure or section.table]
    return {**part, "article": _template("article.html").render(data=part, sections=shown)}


def _title(job: str) -> str:
    return JOBS[job]().report.title if job in JOBS else "Emulator"


def _read_cache(folder: Path) -> dict[str, Part]:
    try:
        parts = {part["job"]: part for part in json.loads((folder / CACHE).read_bytes())}
    except DAMAGE:
        return {}
    if not any("article" in part for part in parts.values()):  # Release 0.1 kept only the page.
        with suppress(*DAMAGE):
            page = (folder / "report.html").read_text(encoding="utf-8")
            pairs = zip(parts.items(), re.findall("(?s)<article>.*?</article>", page), strict=True)
            return {job: {**part, "title": _title(job), "article": a} for (job, part), a in pairs}
    return parts


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.tests["figure"] = lambda cell: bool(re.fullmatch(r"-?\d[-+\d.,e%± ]*", _cell(cell)))
    environment.filters |= {"cell": _cell, "image": _image}
    return environment.from_string((resources.files("emulant.report") / name).read_text("utf-8"))


def _image(figure: "Figure") -> Mapping[str, object]:
    from emulant.report.figures.sheet import image

    kind, content = image(figure)
    width = round(104 * figure.get_figwidth())
    return {"source": f"data:{kind};base64,{base64.b64encode(content).decode()}", "width": width}


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return listing(value, 8)
    if isinstance(value, float):
        return amount(value, 4) if math.isfinite(value) else ""
    if isinstance(value, int) and abs(value) >= 10_000:
        return f"{value:,}"
    return "" if value is None else str(value)
