"""Finish each study in a folder with the installed release, and keep what it stored.

`python tests/freeze_paths.py FOLDER` writes FOLDER/NAME.tar.xz for each NAME.toml there: the record
after `calibrate` and `project`, the calibration's summary, and its emulator with some predictions.
"""

import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from surface import command

import emulant

KEPT = ("study.db", "calibration.json", "posterior.csv", "draws.csv", "emulator", "predicted.csv")


def freeze(study, archive):
    results = study.with_name(f"{study.stem}-results")
    code, said = command("calibrate", study, "--workers", 1)
    assert code == 0, said
    shutil.copy(results / "summary.json", results / "calibration.json")
    found = emulant.load_result(results)
    found.emulator.save(results / "emulator")
    predicted = found.emulator.predict(found.runs[:3]).table()
    predicted.to_csv(results / "predicted.csv", index=False)
    if len(found.posterior(1)):
        code, said = command("project", study, "--workers", 1)
        assert code == 0, said
    with tarfile.open(archive, "w:xz") as file:
        for name in KEPT:
            if (results / name).exists():
                file.add(results / name, f"{results.name}/{name}")


if __name__ == "__main__":
    kept = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        for study in sorted(shutil.copytree(kept, Path(name, "copy")).glob("*.toml")):
            freeze(study, kept / f"{study.stem}.tar.xz")
