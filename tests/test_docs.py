"""The manual's examples run as written, and its links and tables match the code."""

import inspect
import re
import shutil
from pathlib import Path

import pages
import pytest

import emulant
from emulant import figures
from emulant.study.shared import Shared

ROOT = Path(__file__).parents[1]
PAGES = [
    page for each in ("*.md", "docs/*.md", "benchmarks/**/*.md") for page in sorted(ROOT.glob(each))
]
SAID = {
    "../README": "The model fits",
    "how-to": "Recorded",
    "python": "The best cost",
    "tutorial": "per QALY",
}
SAID |= {"epidemic": "distancing, total", "cohort": "A is dominated", "r": "everything"}
SAID |= {"river": "log_evidence", "transmission": "cases[140]"}
SMALLER = {
    "budget = 1200": "budget = 120",
    "budget = 1000": "budget = 200",
    "budget = 60": "budget = 20",
    "draws = 100": "draws = 12",
}
SMALLER |= {"draws = 200": "draws = 50", "--draws 200": "--draws 40"}


@pytest.mark.parametrize("name", ["../README", "how-to", "python", *pages.SHOWING])
@pytest.mark.slow
def test_examples_run_in_order_in_an_empty_folder(name, tmp_path):
    if name == "r" and not shutil.which("Rscript"):
        pytest.skip("R is not installed.")
    text = (pages.DOCS / f"{name}.md").read_text(encoding="utf-8")
    for full, small in SMALLER.items():
        text = text.replace(full, small)
    printed = "".join(pages.follow(text, tmp_path)[1])
    assert SAID[name] in printed
    assert all(pages.drawn(picture, tmp_path).is_file() for picture in pages.PICTURE.findall(text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub("[,:?]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_names_every_setting_and_figure():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for job in ("calibrate", "optimize", "project", "emulate", "screen"):
        row = next(line for line in text.splitlines() if line.startswith(f"| `{job}("))
        parameters = inspect.signature(getattr(emulant, job)).parameters.values()
        keywords = [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]
        assert re.findall(r"`(\w+)=", row) + list(Shared.declared()) == keywords
    assert all(f"`{name}`" in text for name in Shared.declared())
    assert all(f"`{name}`" in text for name in figures.__all__)
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert {*emulant.__all__, *figures.__all__} <= set(
        re.findall(r"(?m)^::: .*\.(\w+)$", reference)
    )
