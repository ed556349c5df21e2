"""Dask, with a real scheduler and worker processes on loopback."""

import json
import os
import signal
import subprocess
import sys
import threading

import dask
import dask_jobqueue  # noqa: F401  Its defaults would be lost if it were first loaded in config.set.
import numpy as np
import pytest
from support import is_gone, runs_in, start, study, wait_until, write

MODEL = """
import os, pathlib, time
import numpy as np

def simulate(p):
    with open(pathlib.Path(__file__).with_name("pids"), "a") as log:
        log.write(f"{os.getpid()} {os.getppid()}\\n")
    if p["a"] < 0.1:
        os.kill(os.getpid(), 11)
    time.sleep(0.2)
    return {"y": p["a"] + np.random.normal()}
"""
DESIGN = ("--points", 20, "--method", "lhs", "--run")


@pytest.fixture
def scheduler(tmp_path):
    def dask(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += [
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            str(tmp_path / "dask.json"),
        ]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)

    processes = [dask("scheduler", "--port", "0")]
    try:
        wait_until(
            lambda: (tmp_path / "dask.json").exists() and (tmp_path / "dask.json").stat().st_size
        )
        processes += [dask("worker", "--nthreads", "2", "--no-nanny") for _ in range(2)]
        yield json.loads((tmp_path / "dask.json").read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def pids(folder):
    """Of each run's process, and of the Dask worker that is its parent."""
    lines = (folder / "pids").read_text().splitlines() if (folder / "pids").exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def assert_as_if_unbroken(folder):
    runs = runs_in(folder / "study-results")
    sound = runs[runs.a >= 0.1]
    assert runs.status.tolist() == ["failed" if a < 0.1 else "ok" for a in runs.a]
    noise = [np.random.RandomState(seed).normal() for seed in sound.seed]
    assert sound.y.tolist() == (sound.a + noise).tolist()


@pytest.mark.slow
def test_runs_on_dask_are_seeded_isolated_and_outlive_no_worker(scheduler, tmp_path):
    process = start("design", study(tmp_path, MODEL), *DESIGN, "--scheduler", scheduler)
    wait_until(lambda: len({worker for _, worker in pids(tmp_path)}) == 2)
    child, worker = pids(tmp_path)[-1]
    os.kill(worker, signal.SIGKILL)
    wait_until(lambda: is_gone(child), 10)
    _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert_as_if_unbroken(tmp_path)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Stand-ins for Slurm's commands, which run each job here. Gives the jobs' numbers so far."""
    scripts = {
        "sbatch": 'cp "$1" "$0.$$"; setsid bash "$0.$$" >> "$0.log" 2>&1 < /dev/null &\n'
        'echo $! >> "$0.jobs"; echo "Submitted batch job $!"',
        "squeue": 'for job in $(cat "${0%/*}/sbatch.jobs"); do\n'
        'grep -qs "^State:.[^Z]" /proc/$job/status && echo $job; done; true',
        "scancel": "kill -9 -$1; true",
    }
    for name, script in scripts.items():
        write(tmp_path / name, f"#!/bin/bash\n{script}\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("emulant.running.job_queue._ASK_EVERY", 0.5)
    return lambda: [int(each) for each in (tmp_path / "sbatch.jobs").read_text().split()]


def on_slurm(folder, keys, model=MODEL):
    path = study(folder, model)
    return write(path, f'{path.read_text()}[cluster]\nkind = "slurm"\nmemory = "2GB"\n{keys}\n')


@pytest.mark.slow
def test_a_killed_job_of_several_cores_is_replaced(command, queue, tmp_path):
    def kill_the_first():
        wait_until(lambda: len(pids(tmp_path)) > 5)
        os.killpg(queue()[0], signal.SIGKILL)

    threading.Thread(target=kill_the_first, daemon=True).start()
    _, err = command("design", on_slurm(tmp_path, "cores = 2"), *DESIGN)
    assert "Jobs: 1 running, 0 queued, 1 lost." in err
    assert len(queue()) == 2
    assert_as_if_unbroken(tmp_path)


def test_a_queue_that_refuses_ends_the_study_with_its_own_words(command, queue, tmp_path):
    write(
        tmp_path / "sbatch", '#!/bin/sh\ncp "$1" "$0.job"; echo "no such partition" >&2; exit 1\n'
    )
    site = {"interface": "lo", "worker-extra-args": ["--lifetime", "1h"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        assert (
            "saying: no such partition" in command("calibrate", on_slurm(tmp_path, ""), code=2)[1]
        )
    words = (tmp_path / "sbatch.job").read_text().split()
    assert {"--interface", "--lifetime", "--host"} & set(words) == {"--interface", "--lifetime"}


def test_jobs_that_die_before_connecting_end_the_wait(command, queue, tmp_path):
    _, err = command("design", on_slurm(tmp_path, 'python = "no-such-python"'), *DESIGN, code=2)
    assert "3 jobs ended before their workers connected" in err
    assert set(runs_in(tmp_path / "study-results").status) == {"pending"}


@pytest.mark.skipif(
    not os.environ.get("EMULANT_SLURM"), reason="Set EMULANT_SLURM=1 where Slurm runs."
)
def test_a_study_on_slurm_goes_on_through_its_jobs_time_limit(command, tmp_path):
    model = MODEL.replace("sleep(0.2)", "sleep(14)")
    _, err = command("design", on_slurm(tmp_path, 'cores = 2\nwalltime = "1:00"', model), *DESIGN)
    assert "1 lost." in err
    assert_as_if_unbroken(tmp_path)
    wait_until(lambda: not subprocess.run(["squeue", "-h"], capture_output=True).stdout)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('kind = "slrum"', "Did you mean 'slurm'"),
        ('kind = "pbs"\nmemory = "1GB"\nwaltime = "1:00"', "Did you mean 'walltime'"),
        ('kind = "sge"', "needs the memory"),
        ('kind = "lsf"\nmemory = "1GB"', "no bsub here"),
    ],
)
def test_a_bad_cluster_table_is_refused(command, tmp_path, table, cause):
    path = study(tmp_path)
    path.write_text(f"{path.read_text()}[cluster]\n{table}\n")
    assert cause in command("calibrate", path, code=2)[1]
