"""Workers asked of Slurm, PBS, SGE or LSF, and kept at full strength."""

import getpass
import inspect
import re
import shutil
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from emulant.errors import InputError, check_choice, check_int, check_keys, extra

_KINDS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_LISTINGS = {"slurm": "squeue -h -o %i -u", "pbs": "qstat -u", "sge": "qstat -u", "lsf": "bjobs -u"}
_LOOPBACK = "127.0.0.1"
_TICK, _ASK_EVERY = 1.0, 10.0  # seconds. Administrators object to a queue that is asked more often.
_FIRST_WORD, _NEXT_WORD = 20.0, 300.0  # seconds without a worker before that is mentioned
_MOST_LOST = 3  # rounds of jobs, with nothing to show for them
_MOST_JOBS = 10_000


class Work(Protocol):
    """What the jobs are for."""

    finished: int

    @property
    def waiting(self) -> bool: ...

    def abandon(self, error: Exception) -> None: ...


@dataclass
class Jobs:
    cluster: Any
    kind: str
    wanted: int
    logs: Path
    refusals: list[str]  # in the queue's own words
    known: set[str] = field(default_factory=set)  # these are by the queue's own ids
    connected: set[str] = field(default_factory=set)
    lost: int = 0
    stillborn: list[str] = field(default_factory=list)  # since a job last connected

    def submit(self) -> None:
        """As many as are lacking."""
        self.cluster.scale(jobs=self.wanted)
        self.cluster.sync(self.cluster._correct_state)
        if self.refusals:
            said = self.refusals[0].rpartition("stderr:")[2].strip() or self.refusals[0]
            raise InputError(f"[cluster]: the queue refused a job, saying: {said}\nMend [cluster].")

    def review(self, ask: bool) -> tuple[int, int]:
        """Note which jobs have connected or ended, and give the numbers running and queued."""
        live = {worker.name for worker in list(self.cluster.scheduler.workers.values())}
        names = {job.job_id: name for name, job in dict(self.cluster.workers).items() if job.job_id}
        running = {each for each, name in names.items() if name in live}
        if running - self.connected:
            self.stillborn.clear()
        self.connected |= running
        silent = names.keys() - running
        ended = self._ended(silent) if ask and silent else set()
        self.stillborn += sorted(ended - self.connected)
        if ended:
            self.cluster.sync(self.cluster.scale_down, [names[each] for each in ended])
        self.lost += len((self.known - names.keys()) | ended)
        self.known = names.keys() - ended
        return len(running), len(silent - ended - self.connected)

    def _ended(self, ids: set[str]) -> set[str]:
        """Those that the queue no longer lists. None, if it cannot be asked."""
        with suppress(OSError, KeyError, subprocess.SubprocessError):
            command = [*_LISTINGS[self.kind].split(), getpass.getuser()]
            said = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True)
            return ids - set(re.findall(r"\d+", said.stdout))
        return set()

    def why_stillborn(self) -> InputError:
        logs = sorted(self.logs.glob(f"*{self.stillborn[-1]}*"))
        said = "".join(path.read_text(errors="replace") for path in logs).strip().splitlines()[-6:]
        remedy = "Check `python` and `job_script_prologue`"
        if _LOOPBACK in self.cluster.scheduler_address:
            remedy += ", and on several nodes set `interface` or `host`"
        fact = f"{len(self.stillborn)} jobs ended before their workers connected"
        return InputError("\n".join([f"[cluster]: {fact}. {remedy}. See {self.logs}.", *said]))


@contextmanager
def tended(jobs: Jobs, work: Work, say: Callable[[str], None]) -> Iterator[None]:
    stop = threading.Event()

    def tend() -> None:
        try:
            _tend(jobs, work, say, stop)
        except Exception as error:
            work.abandon(error)

    thread = threading.Thread(target=tend, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(5)


def _tend(jobs: Jobs, work: Work, say: Callable[[str], None], stop: threading.Event) -> None:
    """Replace jobs that end, say how they stand, and give up if they bring nothing."""
    asked = time.monotonic()
    due = time.monotonic() + _FIRST_WORD
    shown, finished, lost_by_then = "", 0, 0
    while not stop.wait(_TICK):
        now = time.monotonic()
        running, queued = jobs.review(ask := now > asked + _ASK_EVERY)
        asked = now if ask else asked
        if work.finished > finished or not work.waiting:
            finished = work.finished
            lost_by_then = jobs.lost
        if not running and len(jobs.stillborn) >= max(_MOST_LOST, jobs.wanted):
            raise jobs.why_stillborn()
        if jobs.lost - lost_by_then > _MOST_LOST * jobs.wanted:
            fact = f"{jobs.lost - lost_by_then} jobs have ended without finishing a run"
            raise InputError(f"[cluster]: {fact}. Raise walltime or memory. See {jobs.logs}.")
        state = f"Jobs: {running} running, {queued} queued, {jobs.lost} lost."
        if not running and now > due:
            say(f"{state} No worker is connected. If none comes, see {jobs.logs}.")
            due = now + _NEXT_WORD
        elif state != shown:
            say(state)
        shown = state
        jobs.submit()


def _noting(kind: type, refusals: list[str]) -> type:
    """Dask submits in tasks of its own, where a refusal would only be logged."""

    class Job(kind):  # type: ignore[misc]
        status: Any

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                refusals.append(str(error))
                self.status = type(self.status).running  # so that Dask closes it like any other

    return Job


@contextmanager
def job_cluster(table: dict[str, Any], logs: Path) -> Iterator[Jobs]:
    """`table` is the study's [cluster]."""
    kind = check_choice(table.pop("kind", None), _KINDS, "[cluster] kind")
    wanted = check_int(table.pop("jobs", 1), "[cluster] jobs", 1, _MOST_JOBS)
    factory = getattr(extra("dask_jobqueue", "cluster", "Clusters need Dask"), _KINDS[kind])
    owners = (factory.job_cls, factory.job_cls.__mro__[1])
    known = {name for owner in owners for name in inspect.signature(owner.__init__).parameters}
    known -= {"self", "scheduler", "name", "base_class_kwargs"}
    check_keys(table, sorted(known | {"kind", "jobs", "host"}), "[cluster]")
    site = extra("dask", "cluster", "Clusters need Dask").config.get(f"jobqueue.{kind}", {})
    if "memory" not in table and not site.get("memory"):
        raise InputError('[cluster] needs the memory of each job, such as memory = "4GB".')
    # The scheduler runs whatever it is sent, so it is open to a network only when asked to be.
    options = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    arguments = [
        *table.get("worker_extra_args", site.get("worker-extra-args") or []),
        "--no-dashboard",
    ]
    options = {**(site.get("scheduler-options") or {}), **options}
    if "host" in table:
        table["interface"] = table.get("interface", "")  # The study outranks the site.
        options.pop("interface", None)
    if not (table.get("interface", site.get("interface")) or {"host", "interface"} & set(options)):
        options["host"] = table.pop("host", _LOOPBACK)
        if options["host"] == _LOOPBACK:
            arguments += ["--host", _LOOPBACK]
    # Every run has its own process, so a job needs one Dask worker, with a thread for each core.
    usual = {
        "cores": site.get("cores") or 1,
        "log_directory": site.get("log-directory") or str(logs),
    }
    table = {**usual, **table, "processes": 1}
    if not shutil.which(submit := factory.job_cls.submit_command):
        raise InputError(
            f"[cluster] is {kind}, but there is no {submit} here. Run on a login node."
        )
    refusals: list[str] = []
    table |= {"worker_extra_args": arguments, "job_cls": _noting(factory.job_cls, refusals)}
    try:
        cluster = factory(scheduler_options=options, **table)
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        raise InputError(f"[cluster] cannot be started: {error}") from error
    with cluster:
        jobs = Jobs(cluster, kind, wanted, Path(table["log_directory"]), refusals)
        jobs.submit()
        yield jobs
