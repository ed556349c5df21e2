"""Everything that a program can rely on, gathered by using the installed Emulant.

`python tests/surface.py FOLDER`, run at a release, records it there with the files that the release
stores. tests/test_release.py holds every later version to that record.
"""

import contextlib
import inspect
import io
import itertools
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import emulant
from emulant import figures
from emulant.cli.main import main

STUDY_FILES = ("study.toml", "model.py", "curve.csv")
JOBS = ("calibrate", "optimize", "emulate", "screen", "design", "sensitivity", "project")
COMMANDS = (*JOBS, "demo", "example", "check", "fit", "predict", "ask", "tell", "status", "report")
BOX = {"a": [0, 1], "b": [0, 1]}
SAVED = {
    "auto": {},
    "hmc": {"model": "gp", "method": "hmc", "kernel": "rational_quadratic"},
    "power": {"model": "gp", "kernel": "power_exponential", "trend": "linear", "transform": "log"},
    "loglinear": {"model": "hetgp", "noise": "loglinear", "transform": "sqrt"},
    "kersting": {"model": "hetgp", "noise": "kersting"},
}


def command(*arguments):
    """The command line's exit code and all that it printed, in this process."""
    text = io.StringIO()
    with (
        mock.patch("sys.argv", ["emulant", *map(str, arguments)]),
        mock.patch("signal.signal"),
        mock.patch("warnings.showwarning"),
        contextlib.redirect_stdout(text),
        contextlib.redirect_stderr(text),
    ):
        try:
            main()
        except SystemExit as stop:
            return stop.code or 0, text.getvalue()


def arguments_of(function):
    """Each argument with its default, and its position if it can be given by position."""
    found = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind != each.VAR_KEYWORD and each.name != "self":
            default = "" if each.default is each.empty else f"={json.dumps(each.default)}"
            at = "" if each.kind == each.KEYWORD_ONLY else f" at {place}"
            found.append(f"{each.name}{default}{at}")
    return found


def members_of(thing):
    found = []
    for name in dir(thing):
        if name.startswith("_"):
            continue
        member = getattr(thing, name)
        if inspect.ismethod(member):
            found += [f"{name}()", *(f"{name}({each})" for each in arguments_of(member))]
        elif isinstance(member, pd.DataFrame):
            found += [f"{name}[{column}]" for column in member]
        else:
            kinds = (str, float, dict, list, np.ndarray, object)
            found.append(f"{name}: {next(k for k in kinds if isinstance(member, k)).__name__}")
    return found


def keys_of(data, path=""):
    if isinstance(data, dict):
        return [k for key, each in data.items() for k in keys_of(each, f"{path}.{key}")]
    if isinstance(data, list) and data and isinstance(data[0], dict):
        return keys_of(data[0], path)
    return [path]


def simulate(p):
    return {"y": p["a"] + p["b"] ** 2, "cost": p["a"] * p["b"]}


def python_surface():
    target = {"y": {"value": 1, "sd": 0.05}}
    runs = emulant.design(BOX, 12, simulate=simulate)
    emulator = emulant.fit(runs[["a", "b"]], runs[["y"]], "additive")
    decision = {"cost": "cost", "effect": "y", "willingness": 1, "draws": 10}
    results = {
        "calibrate": emulant.calibrate(simulate, BOX, target, waves=1, confirm=3),
        "empty": emulant.calibrate(simulate, BOX, {"y": {"value": 5, "sd": 0.1}}, waves=1),
        # Enough runs to find an alternative, without which the summary would not show its keys.
        "optimize": emulant.optimize(simulate, BOX, target, budget=12),
        "project": emulant.project(simulate, BOX, scenarios={"x": {}, "z": {"a": 1}}, **decision),
        "emulate": emulant.emulate(simulate, BOX, budget=6),
        "screen": emulant.screen(simulate, BOX, trajectories=2),
    }
    others = {
        "emulator": emulator,
        "prediction": emulator.predict(runs),
        "validation": emulator.validate(),
    }
    tables = {
        "design": runs,
        "sensitivity": emulant.sensitivity(emulator, BOX, second_order=True),
        "main_effects": emulant.main_effects(emulator, BOX),
        "relevance": emulator.relevance(),
        "variance_explained": emulator.variance_explained(),
        "prediction": others["prediction"].table(),
    }
    functions = [getattr(emulant, name) for name in emulant.__all__ if name.islower()]
    named = zip([name for name in emulant.__all__ if name.islower()], functions, strict=True)
    return {
        "names": emulant.__all__,
        **{f"{name}()": arguments_of(function) for name, function in named},
        **{f"figures.{name}()": arguments_of(getattr(figures, name)) for name in figures.__all__},
        **{f"{name} members": members_of(each) for name, each in (results | others).items()},
        **{f"{name} summary": keys_of(each.summary) for name, each in results.items()},
        **{f"{name} table": list(table) for name, table in tables.items()},
    }


def flags_and_keys(scratch):
    found = {}
    for name in COMMANDS:
        found[f"{name} flags"] = re.findall(r"(?m)^  (--[\w-]+)", command(name, "--help")[1])
    for table in ("simulator", *JOBS):
        (scratch / "keys.toml").write_text(f"[parameters]\na = [0, 1]\n[{table}]\nzzzz = 1\n")
        with mock.patch("emulant.errors.listing", lambda names, *_: ", ".join(names)):
            known = command("check", scratch / "keys.toml")[1].partition("Known: ")[2]
        found[f"[{table}] keys"] = known.strip(".\n").split(", ")
    return found


def run_every_job(source, scratch):
    """Work through the study in `source`, and give each file's columns or keys."""
    for name in STUDY_FILES:
        shutil.copy(source / name, scratch)
    study, results, found = scratch / "study.toml", scratch / "study-results", {}
    for job in ("screen", "design", "emulate", "calibrate", "optimize", "project"):
        code, said = command(job, study, "--workers", 1, *["--run"] * (job == "design"))
        assert code == 0, said
        found[f"{job} summary.json"] = keys_of(json.loads((results / "summary.json").read_text()))
    free = scratch / "free.toml"
    free.write_text(re.sub("constraints.*", "", study.read_text()))
    code, said = command("sensitivity", free, "--budget", 8, "--workers", 1)
    assert code == 0, said
    code, said = command("fit", results / "design.csv", "--inputs", "a,b", "--outputs", "cost")
    assert code == 0, said
    for folder in (results, scratch / "free-results", results / "design-emulator"):
        found[f"{folder.name} files"] = [each.name for each in folder.iterdir()]
        found[f"{folder.name} summary"] = keys_of(json.loads((folder / "summary.json").read_text()))
        for path in folder.glob("*.csv"):
            names = list(pd.read_csv(path))  # New columns may follow those that were released.
            found[f"{folder.name}/{path.name}"] = list(itertools.accumulate(names, "{}, {}".format))
    for name in ("check", "status"):
        found[f"{name} --json"] = keys_of(json.loads(command(name, study, "--json")[1]))
    return found


def save_emulators(folder):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"dose": np.geomspace(1, 100, 20), "drug": ["old", "new"] * 10})
    y = pd.DataFrame({"y": np.log(x.dose) + (x.drug == "new") + 2 + 0.2 * rng.normal(size=20)})
    new = pd.DataFrame({"dose": [2.0, 30.0, 150.0], "drug": ["old", "new", "old"]})
    tables = []
    for name, options in SAVED.items():
        emulator = emulant.fit(x, y.assign(flat=1.5, lost=np.nan), **options)
        emulator.save(folder / name)
        tables.append(pd.concat([new, emulator.predict(new).table()], axis=1).assign(emulator=name))
    pd.concat(tables).to_csv(folder / "predictions.csv", index=False)


if __name__ == "__main__":
    kept = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        surface = python_surface() | flags_and_keys(scratch) | run_every_job(kept, scratch)
        (kept / "study-results").mkdir(exist_ok=True)
        for each in ("study.db", "posterior.csv", "report-data.json", "draws.csv"):
            shutil.copy(scratch / "study-results" / each, kept / "study-results")
    lines = [f"{json.dumps(key)}: {json.dumps(sorted(each))}" for key, each in surface.items()]
    (kept / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    save_emulators(kept / "emulators")
