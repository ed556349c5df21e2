"""Measure everything again, and rewrite the tables. It takes about twelve hours.

    pip install -e '.[test,benchmarks]'
    EMULANT_DATA=/path/to/tables python benchmarks/run.py [PART ...]

Parts are named as in the pages' comments, such as "speed fit". Those not named keep their tables.
"""

import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
PAGES = [*sorted((FOLDER / "results").glob("*.md")), FOLDER.parent / "docs" / "benchmarks.md"]
PART = re.compile(r"<!-- (.+?) -->\n.*?<!-- end -->", re.DOTALL)


def parts():
    """The page and the text of each, by name."""
    found = ((page, each) for page in PAGES for each in PART.finditer(page.read_text("utf-8")))
    return {each[1]: (page, each[0]) for page, each in found}


def measure(part):
    script, *arguments = part.split()
    print(f"Measuring {part}", file=sys.stderr)
    command = [sys.executable, FOLDER / f"{script}.py", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def write(part, tables):
    page, old = parts()[part]
    new = f"<!-- {part} -->\n\n{tables.strip()}\n\n<!-- end -->"
    page.write_text(page.read_text("utf-8").replace(old, new), "utf-8")


if __name__ == "__main__":
    asked = sys.argv[1:] or list(parts())
    if unknown := set(asked) - set(parts()):
        sys.exit(f"There is no part {unknown.pop()!r}. Choose from: {', '.join(parts())}.")
    for part in [*(each for each in asked if each != "comparison"), "comparison"]:
        write(part, measure(part))
