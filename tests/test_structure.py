"""The shape of the package: its layers, its public surface and its start-up."""

import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import emulant

SOURCE = Path(emulant.__file__).parent
JOBS = ["calibration", "optimization", "sensitivity", "learning", "screening", "decisions"]
# Imports point to the right, never to the left.
LAYERS = [
    *["__main__", "__init__", "emulator_api", "api", "verbs", "figures", "cli", "jobs", "report"],
    *JOBS,
    *["study", "running", "files", "search", "emulators", "sampling", "designs", "problem"],
    *["settings", "codec", "compiling", "arrays", "progress", "errors"],
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (
            name.split(".")[1]
            for name in names
            if name.startswith("emulant.") and name != "emulant.__version__"
        )


def test_imports_point_down_and_examples_stand_outside():
    for path in SOURCE.rglob("*.py"):
        own = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        allowed = [] if own == "examples" else LAYERS[LAYERS.index(own) :]
        assert set(imported_layers(path)) <= set(allowed), path


def test_no_imports_form_a_circle_even_for_types():
    paths = {
        ".".join(p.relative_to(SOURCE.parent).with_suffix("").parts): p
        for p in SOURCE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        named = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
        graph[module] = (named | {node.module for node in imports}) & paths.keys()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(paths)
    graph["emulant.arrays"].add("emulant.api")
    with pytest.raises(graphlib.CycleError):  # Control.
        graphlib.TopologicalSorter(graph).prepare()


def test_jobs_meet_only_through_the_record():
    """`sensitivity` is `emulate` followed by an analysis, and is the one exception."""
    met = {
        (job, other)
        for job in JOBS
        for path in (SOURCE / job).glob("*.py")
        for other in imported_layers(path)
        if other in JOBS and other != job
    }
    assert met == {("sensitivity", "learning")}


def test_no_options_are_gathered_from_local_variables():
    assert not [path for path in SOURCE.rglob("*.py") if "locals()" in path.read_text("utf-8")]


def test_the_public_surface_is_this_and_no_more():
    verbs = [
        "calibrate",
        "compare",
        "design",
        "emulate",
        "fit",
        "load",
        "load_result",
        "main_effects",
        "optimize",
        "project",
        "screen",
        "sensitivity",
    ]
    assert emulant.__all__ == ["InputError", "InputWarning", *verbs]
    assert all(getattr(emulant, name).__doc__ for name in emulant.__all__)


def test_importing_and_asking_for_help_load_nothing_heavy():
    code = (
        "import sys, emulant.cli.main as m; m.make_app()(['--help'], standalone_mode=False); "
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "emulant.cli.main" in loaded
    assert not {"numpy", "pandas", "numba", "scipy", "matplotlib"} & set(loaded)


def test_a_first_run_says_that_it_is_compiling_and_the_next_does_not(tmp_path):
    code = "import emulant; emulant.design({'a': [0, 1], 'b': [0, 1]}, 5)"
    options = {
        "capture_output": True,
        "text": True,
        "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    }
    said = [
        subprocess.run([sys.executable, "-c", code], check=True, **options).stderr for _ in range(2)
    ]
    assert ["compiling" in each for each in said] == [True, False]
