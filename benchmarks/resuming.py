"""Giving a finished calibration's command again, as a share of the first analysis."""

import tempfile

from common import example_study, table, timed

import emulant
from emulant.examples import influenza, seirs


def trial(name, simulate, **settings):
    study = example_study(name)
    arguments = simulate, study["parameters"], study["targets"]
    with tempfile.TemporaryDirectory() as folder:
        found, first = timed(emulant.calibrate, *arguments, folder=folder, **settings)
        again = timed(emulant.calibrate, *arguments, folder=folder, **settings)[1]
        loading = timed(emulant.load_result, folder)[1]
    analysis = first - found.summary["simulator_seconds"]
    shares = {"resuming": f"{again / analysis:.1%}", "load_result": f"{loading / analysis:.1%}"}
    return {"study": name, "runs": len(found.runs), **shares}


if __name__ == "__main__":
    emulant.calibrate(lambda p: {"y": p["a"]}, {"a": [0, 1]}, {"y": {"ci": [0, 1]}})  # Compile.
    studies = ("seirs", seirs.simulate, 90), ("influenza", influenza.simulate, None)
    table(trial(name, simulate, waves=3, points=points) for name, simulate, points in studies)
