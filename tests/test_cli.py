"""The command line, from an empty folder."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from support import PLANE, plane, read_exactly, runs_in, study, write

import emulant
from emulant.examples.influenza import simulate as influenza


@pytest.mark.slow
def test_the_demo_matches_the_real_counts_and_states_its_assumptions(command, tmp_path):
    out, err = command("demo", "--out", tmp_path)
    assert "Observation error is assumed" in out
    assert "Model discrepancy is assumed" in out
    assert "Wave 1" in err
    matches, runs = pd.read_csv(tmp_path / "matches.csv"), runs_in(tmp_path)
    assert len(matches) >= 20
    counts = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
    misses = (matches.filter(like="in_bed") - counts).abs()
    others = (runs.filter(like="in_bed")[~runs.point.isin(matches.point)] - counts).abs()
    assert misses.max(axis=1).median() < 0.6 * others.max(axis=1).median()
    stated = np.hypot(3, 0.07 * counts)

    def implausibility(run):
        """The simulator's own scatter at that point is in the run, and again in the data."""
        variance = np.var([influenza(run, seed)["in_bed"] for seed in range(30)], axis=0, ddof=1)
        own = [run[f"in_bed[{day}]"] for day in range(1, 15)]
        return np.max(np.abs(own - counts) / np.sqrt(stated**2 + 2 * variance))

    matched, missed = (
        np.array([implausibility(run) for run in own.sample(40, random_state=0).to_dict("records")])
        for own in (runs[runs.point.isin(matches.point)], runs[~runs.point.isin(matches.point)])
    )
    assert np.quantile(matched, 0.75) < 3 < np.median(missed)
    bands = pd.read_csv(tmp_path / "predictive.csv")
    assert ((bands["2.5%"] <= counts) & (counts <= bands["97.5%"])).all()
    assert (bands["97.5%"] - bands["2.5%"]).max() < 250
    draws = pd.read_csv(tmp_path / "posterior.csv").to_dict("records")
    simulated = [influenza(draw, seed)["in_bed"] for seed, draw in enumerate(draws)]
    ends = np.quantile(np.random.default_rng(0).normal(simulated, stated), [0.025, 0.975], axis=0)
    gaps = np.abs(bands[["2.5%", "97.5%"]].to_numpy().T - ends) / np.ptp(ends, axis=0)
    assert gaps.max() < 0.15
    assert len(runs) <= 1000
    assert "\nVerified: " in out
    assert list(runs)[:8] == [
        "run",
        "job",
        "wave",
        "point",
        "replicate",
        "seed",
        "status",
        "contact",
    ]
    assert (
        len(pd.read_csv(tmp_path / "posterior.csv"))
        == len(pd.read_csv(tmp_path / "region.csv"))
        == 1000
    )
    assert "The model fits" in (tmp_path / "report.html").read_text()
    assert "The model fits" in command("status", tmp_path)[0]


@pytest.mark.slow
def test_every_example_passes_its_check(command, tmp_path):
    names = (
        command("example", "?", tmp_path, code=2)[1]
        .partition("Known: ")[2]
        .strip(".\n")
        .split(", ")
    )
    assert len(names) >= 4
    for name in set(names) - {"r"}:
        command("example", name, tmp_path / name)
        assert "One run took" in command("check", tmp_path / name / "study.toml")[0]
    assert "already there" in command("example", "seirs", tmp_path / "seirs", code=2)[1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[targets]", "[target]", "unknown key 'target'. Did you mean 'targets'?"),
        ("python =", "pyhton =", "Did you mean 'python'?"),
        ("a = [0, 1]", "a = [1, 0]", "study.toml: Parameter 'a': the range is reversed"),
        ("a = [0, 1]", "a = [0, 1", "not valid TOML"),
        ("a = [0, 1]", 'a = [0, 1]\nconstraints = ["a < b"]', "Move it to the top"),
        ("[targets]", "[calibrate]\nreplicates = 2\n[targets]", "Move it to [simulator]"),
        ("model.py", "modle.py", "Did you mean 'model.py'?"),
        (":simulate", ":simulat", "Did you mean 'simulate'?"),
        ("model.py", "no_such.package", "cannot be imported: ModuleNotFoundError"),
        ('python = "model.py:simulate"', 'command = "no-such-program {inputs}"', "was not found"),
        ('python = "model.py:simulate"', 'command = "cat {input}"', "Did you mean 'inputs'?"),
        ('python = "model.py:simulate"', 'command = "cat {inputs} > out"', "no shell runs it"),
        ("sd = 0.05 }", "sd = 0.05 }\n[calibrate]\nwave = 2", "Did you mean 'waves'?"),
    ],
)
def test_a_faulty_study_is_refused_before_any_run(command, tmp_path, old, new, cause):
    path = study(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    assert cause in command("calibrate", path, code=2)[1]
    assert not (tmp_path / "study-results").exists()


def asked(command, path, *flags):
    out, _ = command("ask", path, *flags)
    return read_exactly(io.StringIO(out))


def test_asking_and_telling_equals_the_automatic_loop(command, tmp_path):
    path, told = study(tmp_path, simulator=""), tmp_path / "told.csv"
    flags = ("--waves", 2, "--points", 10, "--confirm", 4)
    while len(wanted := asked(command, path, *flags)):
        assert asked(command, path, *flags).equals(wanted)
        done = (
            wanted.assign(y=plane(wanted)["y"])
            .sample(frac=1, random_state=0)
            .round({"a": 3, "b": 3})
        )
        done[:3].drop(columns=["run", "seed"]).to_csv(told, index=False)
        assert f"{len(wanted) - 3} are still wanted" in command("tell", path, told)[0]
        done.to_csv(told, index=False, sep=";", decimal=",")
        assert "3 were known already" in command("tell", path, told)[0]
    volume = json.loads(command("calibrate", path, *flags, "--json")[0])["volume"]
    automatic = emulant.calibrate(
        plane, PLANE, {"y": {"value": 1, "sd": 0.05}}, waves=2, points=10, confirm=4
    )
    assert runs_in(tmp_path / "study-results")[["a", "b"]].equals(automatic.runs[["a", "b"]])
    assert volume == automatic.volume


def test_results_that_cannot_be_right_are_refused_whole(command, tmp_path):
    path, told = study(tmp_path, simulator=""), tmp_path / "told.csv"
    done = asked(command, path, "--points", 6).assign(y=1.25)
    for table, cause in (
        (done.assign(a=done.a[::-1].to_numpy()), "row 2: its parameters are not those of run 1"),
        (done.assign(run=done.run + 3)[["run", "y"]], "row 5: run 7 was never asked for"),
        (done.drop(columns="y"), "no column 'y'"),
        (pd.concat([done, done[:1].assign(y=2.5)]), "already has other results"),
    ):
        table.to_csv(told, index=False)
        assert cause in command("tell", path, told, code=2)[1]
    assert set(runs_in(tmp_path / "study-results").status) == {"pending"}


def test_existing_runs_alone_give_a_region_and_the_next_runs(command, tmp_path):
    path = study(tmp_path, simulator="")
    rows = [(i / 5, j / 4) for i in range(6) for j in range(5)]
    write(tmp_path / "old.tsv", "A\tB\tY\n" + "".join(f"{a}\t{b}\t{a + b * b}\n" for a, b in rows))
    for _ in range(2):
        out, _ = command("calibrate", path, "--runs", tmp_path / "old.tsv", "--json")
    assert json.loads(out)["runs"] == 30
    proposed = pd.read_csv(tmp_path / "study-results" / "next.csv")
    assert plane(proposed)["y"].between(0.83, 1.17).all()
    assert asked(command, path, "--waves", 1)[["a", "b"]].to_numpy() == pytest.approx(
        proposed.to_numpy()
    )


def test_results_belong_to_the_runs_asked_for_and_wait_until_they_are_whole(command, tmp_path):
    path, told = study(tmp_path, simulator=""), tmp_path / "told.csv"
    path.write_text(path.read_text() + "z = { value = 1, sd = 1 }\n")
    done = asked(command, path, "--job", "optimize", "--seed", 5, "--budget", 8).assign(
        y=1.0, z=None
    )
    done.rename(columns={"y": "y_out"}).to_csv(told, index=False)
    assert "no column 'y'" in command("tell", path, told, code=2)[1]
    done.to_csv(told, index=False)
    assert "Recorded 0 runs" in command("tell", path, told)[0]
    done.assign(z=["NA", *[2] * (len(done) - 1)]).to_csv(told, index=False)
    command("tell", path, told)
    assert runs_in(tmp_path / "study-results").status.tolist() == ["failed"] + ["ok"] * (
        len(done) - 1
    )


def test_ask_replicates_a_stochastic_simulator_as_the_job_would(command, tmp_path):
    path = study(tmp_path, "def simulate(p, seed):\n    return {'y': p['a'] + seed % 7 / 99}\n")
    flags = ("--waves", 1, "--points", 10, "--confirm", 0)
    while len(wanted := asked(command, path, *flags)):
        wanted.assign(y=wanted.a + wanted.seed % 7 / 99).to_csv(tmp_path / "told.csv", index=False)
        command("tell", path, tmp_path / "told.csv")
    assert len(runs_in(tmp_path / "study-results")) == 40


def test_project_refuses_a_posterior_that_the_study_has_outgrown(command, tmp_path):
    path = study(tmp_path)
    command("calibrate", path, "--waves", 1, "--confirm", 0, "--workers", 1)
    path.write_text(path.read_text().replace("value = 1.0", "value = 0.2"))
    assert "has changed since" in command("project", path, "--draws", 5, code=2)[1]
