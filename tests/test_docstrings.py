"""Every public function and result class is documented in full, and its example runs."""

import doctest
import inspect
import re
import tempfile

import numpy as np
import pytest

import emulant
from emulant import figures
from emulant.calibration.result import Calibration
from emulant.decisions.result import Projection
from emulant.emulators.emulator import Emulator
from emulant.emulators.prediction import Prediction
from emulant.emulators.validation import Validation
from emulant.learning.design import Designed
from emulant.learning.result import Emulation
from emulant.optimization.result import Optimum
from emulant.screening.result import Screening
from emulant.sensitivity.job import Sensitivity

FUNCTIONS = [getattr(emulant, name) for name in emulant.__all__ if name.islower()]
FUNCTIONS += [getattr(figures, name) for name in figures.__all__]
CLASSES = [Calibration, Optimum, Projection, Emulation, Screening, Sensitivity, Designed]
CLASSES += [Emulator, Prediction, Validation]
METHODS = [
    member
    for cls in CLASSES
    for name, member in vars(cls).items()
    if inspect.isfunction(member) and not name.startswith("_")
]


def name_of(thing):
    return f"{thing.__module__}.{thing.__qualname__}"


@pytest.mark.parametrize("thing", FUNCTIONS + CLASSES + METHODS, ids=name_of)
def test_every_section_and_every_keyword_is_there(thing):
    text = inspect.getdoc(thing)
    sections = set(re.findall(r"(?m)^(\w+)\n-+$", text))
    assert thing in METHODS or {"References", "Examples"} <= sections
    if inspect.isclass(thing):
        assert "Attributes" in sections
        return
    signature = inspect.signature(thing)
    entries = re.findall(r"(?m)^([\w, ]+) : .*\n    \S", text.partition("\nReturns\n")[0])
    assert ", ".join(entries) == ", ".join(name for name in signature.parameters if name != "self")
    assert "Returns" in sections or signature.return_annotation is None


def test_every_example_runs_and_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def simulate(p):
        return {"y": [p["a"], p["a"] + p["b"]], "cost": p["a"], "good": p["a"] * p["b"]}

    box, target = {"a": [0, 1], "b": [0, 1]}, {"y": {"value": [0.5, 1], "sd": 0.1}}
    choice = {"scenarios": {"x": {}, "z": {"a": 1}}, "cost": "cost", "effect": "good"}
    emulation = emulant.emulate(simulate, box, budget=6, outputs=["good"])
    names = {
        "calibration": emulant.calibrate(simulate, box, target, waves=1, confirm=0),
        "optimum": emulant.optimize(simulate, box, target, budget=4),
        "projection": emulant.project(simulate, box, draws=10, **choice),
        "screening": emulant.screen(simulate, box, trajectories=2),
    }
    names |= {"emulation": emulation, "emulator": emulation.emulator, "box": box}
    names |= {"np": np, "emulant": emulant, "figures": figures, "tempfile": tempfile}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for thing in (*FUNCTIONS, *CLASSES, emulant.InputError):
        text, name = inspect.getdoc(thing), name_of(thing)
        runner.run(doctest.DocTestParser().get_doctest(text, dict(names), name, None, 0))
    assert runner.failures == 0
    assert runner.tries > 60
