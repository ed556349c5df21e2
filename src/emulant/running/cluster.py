"""Dask: a scheduler that is already running, or workers asked of Slurm, PBS, SGE or LSF."""

import inspect
import logging
import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from emulant.errors import InputError, check_choice, check_int, check_keys, extra
from emulant.problem.runs import Outcome

_KINDS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_CONNECT_SECONDS = 15
_extra = partial(extra, group="cluster", needs="Clusters need Dask")


class DaskExecutor(Executor):
    """Dask's own executor would end the study when a run keeps killing its workers."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Outcome] = Future()
        remote = self._client.submit(function, *arguments, key=f"run-{uuid.uuid4().hex}")

        def settle(remote: Any) -> None:
            with suppress(InvalidStateError):  # It was cancelled here meanwhile.
                try:
                    future.set_result(remote.result())
                except _extra("distributed").KilledWorker:
                    future.set_result(Outcome(error="Every Dask worker that took this run died."))
                except InputError as error:
                    future.set_exception(error)
                except BaseException as error:
                    future.set_exception(ConnectionError(f"The cluster failed: {error!r}"))

        remote.add_done_callback(settle)
        future.add_done_callback(lambda _: remote.release())
        return future


@contextmanager
def dask_executor(address: str | None, table: Mapping[str, Any], logs: str) -> Iterator[Executor]:
    """`table` is the study's [cluster], and is used unless there is an address."""
    distributed = _extra("distributed")
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with ExitStack() as stack:
        target = address or stack.enter_context(_job_cluster(dict(table), logs))
        try:
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            remedy = "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            raise InputError(f"No Dask scheduler answers at {address!r}. {remedy}") from error
        stack.callback(client.close)
        yield DaskExecutor(client)


@contextmanager
def _job_cluster(table: dict[str, Any], logs: str) -> Iterator[Any]:
    kind = check_choice(table.pop("kind", None), _KINDS, "[cluster] kind")
    jobs = check_int(table.pop("jobs", 1), "[cluster] jobs", 1)
    factory = getattr(_extra("dask_jobqueue"), _KINDS[kind])
    owners = (factory.job_cls, factory.job_cls.__mro__[1])
    known = {name for owner in owners for name in inspect.signature(owner.__init__).parameters}
    known -= {"self", "scheduler", "name", "base_class_kwargs"}
    check_keys(table, sorted(known | {"kind", "jobs", "host"}), "[cluster]")
    if "memory" not in table:
        raise InputError('[cluster] needs the memory of each job, such as memory = "4GB".')
    # The scheduler runs whatever it is sent, so it is open to a network only when asked to be.
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    arguments = [*table.get("worker_extra_args", []), "--no-dashboard"]
    if "interface" not in table:
        options["host"] = table.pop("host", "127.0.0.1")
        if options["host"] == "127.0.0.1":
            arguments += ["--host", "127.0.0.1"]
    table["worker_extra_args"] = arguments
    table = {"cores": 1, "processes": table.get("cores", 1), "log_directory": logs, **table}
    submit = factory.job_cls.submit_command
    if not any(os.access(f"{folder}/{submit}", os.X_OK) for folder in os.get_exec_path()):
        fact = f"[cluster] is {kind}, but there is no {submit} here."
        raise InputError(f"{fact} Run on a login node.")
    try:
        cluster = factory(scheduler_options=options, **table)
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        raise InputError(f"[cluster] cannot be started: {error}") from error
    with cluster:
        cluster.scale(jobs=1)
        try:
            cluster.sync(cluster._correct_state)  # Submit one now, so that a refusal is seen.
        except RuntimeError as error:
            raise InputError(f"[cluster]: {submit} refused the job. {error}") from error
        # Adaptive scaling also replaces jobs that reach their wall time.
        cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)
        yield cluster
