"""Measure everything again, and write docs/benchmarks.md. It takes about four hours.

    pip install -e '.[test,benchmarks]'
    EMULANT_DATA=/path/to/tables python benchmarks/run.py [PART ...]

Parts are named as in the page's comments, such as "speed fit". Those not named keep their tables.
"""

import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "benchmarks.md"
PART = re.compile(r"<!-- (.+?) -->\n.*?<!-- end -->", re.DOTALL)


def measure(part):
    script, *arguments = part.split()
    print(f"Measuring {part}", file=sys.stderr)
    command = [sys.executable, FOLDER / f"{script}.py", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def write(part, tables):
    block = f"<!-- {part} -->\n\n{tables.strip()}\n\n<!-- end -->"
    text = PART.sub(lambda found: block if found[1] == part else found[0], PAGE.read_text("utf-8"))
    PAGE.write_text(text, "utf-8")


if __name__ == "__main__":
    parts = sys.argv[1:] or PART.findall(PAGE.read_text("utf-8"))
    for part in [*(each for each in parts if each != "comparison"), "comparison"]:
        write(part, measure(part))
