"""The report, in a real browser, and the figures as functions."""

import itertools
import json
import os
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import emulant
from emulant import figures
from emulant.problem.space import parse_space
from emulant.report.figures.style import natural_ticks

ODD = [
    "<script>alert(1)</script>",
    "price in $ per $ spent_{x",
    "感染率 β",
    "a_very_long_name_" * 8,
    "=1+1",
]
PARAMETERS = {name: [0, 1] for name in ODD[:4]} | {"=1+1": {"levels": ["<b>", "$x"]}}
TARGETS = {ODD[0] + "!": {"value": 1.0, "sd": 0.05}, "cases": {"value": [0.5, 1.0], "sd": 0.1}}
PROBE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  overflow: document.documentElement.scrollWidth - innerWidth,
  images: [...document.images].map(image => image.naturalWidth),
  height: document.documentElement.scrollHeight,
  firstScreen: Math.max(...[".badge", ".answer", "img"].map(
    name => document.querySelector(name).getBoundingClientRect().bottom)),
  scripts: document.scripts.length,
  fetched: performance.getEntriesByType("resource").length,
  first: document.querySelector(".answer p").textContent}); });</script>"""


def simulate(params):
    a, b, c, d = (params[name] for name in ODD[:4])
    if d > 0.93:
        raise ValueError("<img src=x onerror=alert(2)>")
    treated = params["=1+1"] == "$x"
    return {
        ODD[0] + "!": a + b,
        "cases": [c, 2 * c],
        "cost": a + treated * b,
        "good": 1 + treated * c,
    }


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    shared = {"folder": tmp_path_factory.mktemp("report")}
    decision = {"cost": "cost", "effect": "good", "willingness": 1, "draws": 30}
    scenarios = {"_<i>usual": {"=1+1": "<b>"}, "$new": {"=1+1": "$x"}}
    return shared | {
        "screen": emulant.screen(simulate, PARAMETERS, trajectories=3, **shared),
        "emulate": emulant.emulate(
            simulate, PARAMETERS, budget=20, batch=10, outputs=["cost"], **shared
        ),
        "optimize": emulant.optimize(simulate, PARAMETERS, TARGETS, budget=3, **shared),
        "project": emulant.project(simulate, PARAMETERS, scenarios=scenarios, **decision, **shared),
        "calibrate": emulant.calibrate(
            simulate, PARAMETERS, TARGETS, waves=1, points=20, confirm=10, **shared
        ),
    }


@pytest.mark.parametrize("width", [500, 1280])
def test_the_page_opens_offline_with_odd_names_as_plain_text(results, tmp_path, width):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("Chromium is not installed.")
    page = (results["folder"] / "report.html").read_text(encoding="utf-8")
    (tmp_path / "page.html").write_text(
        page.replace("</body>", PROBE + "</body>"), encoding="utf-8"
    )
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync dump-dom"
    )
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    command += [f"--window-size={width},800", (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(re.search("<title>(.*?)</title>", shown)[1])
    assert (seen["scripts"], seen["fetched"]) == (1, 0)
    assert seen["overflow"] <= 0
    assert width < 1200 or (seen["firstScreen"] < 700 and seen["height"] < 4 * 700)
    assert len(seen["images"]) >= 14
    assert min(seen["images"]) > 300
    assert seen["first"].startswith(("Verified: ", "Not verified: "))
    assert "&lt;img src=x" in page
    assert f"Emulant {emulant.__version__}, with seed 0" in page


def assert_legible(figure):
    """No lettering leaves the figure, and no tick's label touches the next."""
    with warnings.catch_warnings(action="ignore"):  # The machine may have no Chinese font.
        figure.draw_without_rendering()
        box = figure.get_tightbbox()
        assert min(box.min) > -0.01, figure.axes[0].get_title()
        assert (box.max < figure.get_size_inches() + 0.01).all()
        for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
            low, high = sorted(axis.get_view_interval())
            ticks = axis.get_major_ticks(len(axis.get_majorticklocs()))
            labels = [
                t.label1 for t in ticks if low <= t.get_loc() <= high and t.label1.get_visible()
            ]
            boxes = [each.get_window_extent() for each in labels]
            assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


@pytest.mark.slow
def test_every_figure_is_a_function_and_every_result_shows_in_a_notebook(results):
    design = emulant.design({"a": [0, 1], "b": [0, 1]}, 15)
    emulator, box = emulant.fit(design, np.sin(design.a) + design.b), {"a": [0, 1], "b": [0, 1]}
    sources = dict.fromkeys(figures.__all__, results["calibrate"]) | {
        "acceptability_curves": results["project"],
        "forecasts": results["project"],
        "information_curves": results["project"],
        "tornado": results["project"],
        "cost_effectiveness_plane": results["project"],
        "diagnostics": emulator,
        "learning_curve": results["emulate"],
        "run_placement": results["emulate"],
        "main_effects": emulant.main_effects(emulator, box),
        "sobol_indices": emulant.sensitivity(emulator, box),
        "morris_effects": results["screen"],
        "optimisation_progress": results["optimize"],
        "best_fit": results["optimize"],
    }
    for name, source in sources.items():
        figure = getattr(figures, name)(source)
        assert isinstance(figure, Figure)
        assert any(axes.has_data() for axes in figure.axes)
        ((kind, content),) = figure._repr_mimebundle_().items()
        named = any("感染率" in each.get_text() for each in figure.findobj(Text))
        assert "感染率 β" in content if named else content.startswith(b"\x89PNG")
        assert kind == ("image/svg+xml" if named else "image/png")
        assert_legible(figure)
        narrow = getattr(figures, name)(source, width=89)
        assert narrow.get_figwidth() * 25.4 == pytest.approx(89)
        assert_legible(narrow)
    for shown in (
        *list(results.values())[1:],
        emulator,
        emulator.validate(),
        emulator.predict(design),
    ):
        assert "<table" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()


def test_every_scenario_is_in_the_legend_and_keeps_its_colour(results):
    def colours(draw):
        (legend,) = draw(results["project"]).legends
        keys = zip(legend.texts[:2], legend.legend_handles, strict=False)
        return {text.get_text().strip(): key.get_color() for text, key in keys}

    found = colours(figures.acceptability_curves)
    assert (list(found), len(set(found.values()))) == (["_<i>usual", r"\$new"], 2)
    assert found == colours(figures.cost_effectiveness_plane) == colours(figures.forecasts)


def test_the_worst_target_comes_first_and_a_match_counts_the_scatter():
    def noisy(params, seed):
        return {"good": params["a"] + np.random.default_rng(seed).normal(0, 0.1), "poor": 1.0}

    targets = {"good": {"value": 0.5, "sd": 0.01}, "poor": {"value": 1.25, "sd": 0.1}}
    found = emulant.calibrate(noisy, {"a": [0, 1]}, targets, waves=1, points=20, confirm=0)
    rows = figures.predictive_check(found).axes[0].get_yticklabels()
    assert [each.get_text() for each in rows] == ["poor", "good"]
    (band,) = figures.outputs_by_wave(found).axes[1].patches
    assert band.get_height() == pytest.approx(6 * 0.1, rel=0.3)


def test_figures_are_written_as_files_at_a_journals_width(command, tmp_path):
    emulant.screen(lambda p: {"y": p["a"]}, {"a": [0, 1]}, trajectories=2, folder=tmp_path)
    command("report", tmp_path, "--figures", "pdf", "--width", 127)
    (file,) = (tmp_path / "figures").iterdir()
    assert re.search(rb"/MediaBox \[ 0 0 360 .*/FontFile2", file.read_bytes(), re.DOTALL)
    assert "in millimetres" in command("report", tmp_path, "--width", 3.5, code=2)[1]


def test_an_empty_region_is_drawn_with_its_nearest_miss_over_the_whole_ranges():
    def simulate(p):
        return {"first": p["a"], "second": p["a"], "third": p["b"]}

    values = {"first": 0.15, "second": 0.35, "third": 0.75}
    targets = {name: {"value": value, "sd": 0.01} for name, value in values.items()}
    found = emulant.calibrate(simulate, {"a": [0, 1], "b": [0, 1]}, targets, waves=1)
    panel, _ = figures.region_pairs(found).axes
    assert (panel.get_xlim(), panel.get_ylim()) == ((0, 1), (0, 1))
    least = panel.collections[0].get_array()
    row, column = np.unravel_index(least.argmin(), least.shape)
    assert least.min() == pytest.approx(10, rel=0.05)
    assert (column + 0.5) / len(least) == pytest.approx(0.25, abs=0.04)
    assert (row + 0.5) / len(least) == pytest.approx(0.75, abs=0.11)


@pytest.mark.parametrize("high", [40, 99, 700, 1400, 1e7])
def test_a_log_axis_has_round_ticks_whatever_its_span(high):
    (parameter,) = parse_space({"size": {"low": 13, "high": high, "scale": "log"}}).varying
    axis = Figure().subplots().xaxis
    natural_ticks(axis, parameter, np.array([0.0, 1.0]))
    labels = [each.get_text() for each in axis.get_ticklabels()]
    assert len(labels) >= 2
    assert not any("." in each for each in labels)
