"""The report: one HTML file that needs no network."""

import base64
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from emulant.errors import listing
from emulant.jobs.result import load_report_data
from emulant.report.sections import JOBS, sections
from emulant.report.style import Sheet
from emulant.study.exports import replacing


def write_report(folder: Path) -> Path:
    """Report every job that has finished in a results folder, the latest first."""
    jobs = []
    for data in load_report_data(folder):
        parts = [
            {"section": section, "image": _image(figure)}
            for section in sections(data)
            if (figure := section.figure and section.figure(data)) or section.table
        ]
        jobs.append({"title": JOBS[data["job"]][0], "data": data, "parts": parts})
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = _cell
    template = (resources.files("emulant.report") / "page.html").read_text(encoding="utf-8")
    with replacing(folder / "report.html") as file:
        file.write(environment.from_string(template).render(jobs=jobs, name=folder.resolve().name))
    return folder / "report.html"


def _image(figure: Figure | None) -> dict[str, Any] | None:
    if not isinstance(figure, Sheet):
        return None
    return {
        "png": base64.b64encode(figure._repr_png_()).decode(),
        "width": round(100 * figure.get_figwidth()),
    }


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return listing(value, 8)
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return "" if value is None else str(value)
