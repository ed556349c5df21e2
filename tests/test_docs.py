"""The manual's examples run as written, and its links and tables match the code."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import emulant
from emulant import figures
from emulant.study.shared import Shared

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "name", ["README.md", "docs/tutorial.md", "docs/how-to.md", "docs/python.md"]
)
def test_examples_run_in_order_in_an_empty_folder(name, tmp_path):
    """A block with a title is a file to write. Of shell blocks, those that call emulant are run."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    ran = 0
    for language, marks, code in BLOCK.findall((ROOT / name).read_text(encoding="utf-8")):
        marks = dict(re.findall(r'(\w+)="(.*?)"', marks))
        if "title" in marks:
            (tmp_path / marks["title"]).write_text(code, encoding="utf-8")
        elif (language == "python" or code.startswith("emulant")) and shutil.which(
            marks.get("needs", "sh")
        ):
            command = [sys.executable, "-c", code] if language == "python" else ["sh", "-ec", code]
            done = subprocess.run(
                command,
                cwd=tmp_path,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{code}\n{done.stderr}"
            ran += 1
    assert ran >= 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_reference_names_every_setting_and_figure():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for job in ("calibrate", "optimize", "project", "emulate", "screen"):
        row = next(line for line in text.splitlines() if line.startswith(f"| `{job}("))
        parameters = inspect.signature(getattr(emulant, job)).parameters.values()
        keywords = [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]
        assert re.findall(r"`(\w+)=", row) + list(Shared.declared()) == keywords
    assert all(f"`{name}`" in text for name in Shared.declared())
    assert all(f"`{name}`" in text for name in figures.__all__)
