"""Running the manual's examples. `python tests/pages.py [PAGE ...]` renews what they show.

A block whose title is a file's name is written to it. Python blocks are run, and so are shell
blocks that call emulant or Rscript. A block titled "Printed" holds the output of the one before.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
SHOWING = ("tutorial", "epidemic", "river", "transmission", "cohort", "r")
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"\]\((images/\w+/[\w-]+\.png)\)")


def follow(text, folder):
    """The page with what it prints now, and the output of each block that was run."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    how = {"cwd": folder, "env": os.environ | {"PATH": path}, "capture_output": True, "text": True}
    printed = []

    def step(block):
        language, title, code = block.groups()
        if title == "Printed":
            return f'```text title="Printed"\n{printed[-1].strip(chr(10))}\n```'
        lacks_r = "r-study" in code and not shutil.which("Rscript")
        if title:
            (folder / title).write_text(code, encoding="utf-8")
        elif language == "python" or (code.startswith(("emulant", "Rscript")) and not lacks_r):
            command = [sys.executable, "-c", code] if language == "python" else ["sh", "-ec", code]
            done = subprocess.run(command, **how)
            assert done.returncode == 0, f"{code}\n{done.stderr}"
            printed.append(done.stdout)
        return block[0]

    return BLOCK.sub(step, text), printed


def drawn(picture, folder):
    """Where a page has several studies, a picture's name starts with its own."""
    name = Path(picture).name
    study, _, rest = name.partition("-")
    (file,) = [*folder.rglob(name), *folder.glob(f"{study}-results/figures/{rest}")]
    return file


if __name__ == "__main__":
    for name in sys.argv[1:] or SHOWING:
        with tempfile.TemporaryDirectory() as scratch:
            page = DOCS / f"{name}.md"
            text, _ = follow(page.read_text("utf-8"), Path(scratch))
            page.write_text(text, "utf-8")
            for picture in PICTURE.findall(text):
                image = Image.open(drawn(picture, Path(scratch))).convert("RGB")
                (DOCS / picture).parent.mkdir(exist_ok=True)
                image.reduce(2).quantize(128, Image.Quantize.MAXCOVERAGE).save(DOCS / picture)
