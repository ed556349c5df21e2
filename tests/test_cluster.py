"""Dask, with a real scheduler and worker processes on loopback."""

import json
import os
import signal
import subprocess
import sys

import pytest
from support import PLANE, plane, runs_in, start, study, wait_until

import emulant

MODEL = """
import os, pathlib, time

def simulate(p):
    with open(pathlib.Path(__file__).with_name("pids"), "a") as log:
        log.write(f"{os.getpid()}\\n")
    time.sleep(0.2)
    return {"y": p["a"] + p["b"] ** 2}
"""
SIZE = ("--waves", 1, "--points", 20, "--confirm", 0)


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
        processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        yield json.loads((tmp_path / "dask.json").read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_killing_a_dask_worker_mid_run_loses_nothing(scheduler, tmp_path):
    process = start("calibrate", study(tmp_path, MODEL), *SIZE, "--scheduler", scheduler)
    log = tmp_path / "pids"
    wait_until(lambda: log.exists() and len(set(log.read_text().split())) == 2)
    os.kill(int(log.read_text().split()[-1]), signal.SIGKILL)
    _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    runs = runs_in(tmp_path / "study-results")
    local = emulant.calibrate(
        plane, PLANE, {"y": {"value": 1, "sd": 0.05}}, waves=1, points=20, confirm=0
    )
    assert runs.y.tolist() == local.runs.y.tolist()
    assert len(log.read_text().split()) > 20


@pytest.mark.skipif(
    not os.environ.get("EMULANT_SLURM"), reason="Set EMULANT_SLURM=1 where Slurm runs."
)
def test_a_cluster_table_runs_on_slurm(command, tmp_path):
    path = study(
        tmp_path,
        "import os\ndef simulate(p):\n    return {'y': p['a'], 'slurm': "
        "int(os.environ['SLURM_JOB_ID'])}",
    )
    path.write_text(
        path.read_text()
        + '[cluster]\nkind = "slurm"\njobs = 2\nmemory = "1GB"\nwalltime = "00:05:00"\n'
    )
    command("calibrate", path, *SIZE)
    assert (runs_in(tmp_path / "study-results").slurm > 0).all()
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
