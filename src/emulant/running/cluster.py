"""Runs on Dask: a scheduler that is already running, or one with workers from a job queue."""

import asyncio
import logging
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from emulant.errors import InputError, extra
from emulant.running.job_queue import job_cluster, tended
from emulant.running.machine import MachineError

_CONNECT_SECONDS = 15
_SUBMISSIONS = 4  # of a run whose workers keep dying. Dask itself tries each on several.
_distributed = partial(extra, "distributed", "cluster", "Clusters need Dask")


class DaskExecutor(Executor):
    """A run is in a child of its worker, so it is never blamed for that worker's death."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._out: set[Future[Any]] = set()
        self._fault: Exception | None = None
        self.finished = 0

    @property
    def waiting(self) -> bool:
        return bool(self._out)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._out.add(future)
        future.add_done_callback(self._out.discard)
        if self._fault:
            raise self._fault
        send = partial(self._client.submit, function, *arguments)
        task = asyncio.run_coroutine_threadsafe(
            self._settle(future, send), self._client.loop.asyncio_loop
        )
        future.add_done_callback(lambda _: task.cancel())
        return future

    def abandon(self, error: Exception) -> None:
        self._fault = error
        for future in list(self._out):
            with suppress(InvalidStateError):
                future.set_exception(error)

    async def _settle(self, future: Future[Any], send: Callable[..., Any]) -> None:
        """On the client's own loop. A thread that awaited a lost result would hold up all."""
        with suppress(InvalidStateError):  # It was cancelled here meanwhile.
            try:
                future.set_result(await _outcome(send))
                self.finished += 1
            except (InputError, MachineError) as error:
                future.set_exception(error)
            except BaseException as error:
                future.set_exception(ConnectionError(f"The cluster failed: {error!r}"))


async def _outcome(send: Callable[..., Any], left: int = _SUBMISSIONS) -> Any:
    remote = send(key=f"run-{uuid.uuid4().hex}")
    try:
        return await remote
    except _distributed().KilledWorker:
        if left == 1:
            raise
        return await _outcome(send, left - 1)
    finally:
        remote.release()


@contextmanager
def dask_executor(
    address: str | None, table: Mapping[str, Any], logs: Path, say: Callable[[str], None]
) -> Iterator[Executor]:
    """`table` is the study's [cluster], and is used unless there is an address."""
    distributed = _distributed()
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with ExitStack() as stack:
        jobs = None if address else stack.enter_context(job_cluster(dict(table), logs))
        try:
            target = jobs.cluster if jobs else address
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            remedy = "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            raise InputError(f"No Dask scheduler answers at {address!r}. {remedy}") from error
        stack.callback(client.close)
        executor = DaskExecutor(client)
        if jobs:
            stack.enter_context(tended(jobs, executor, say))
        yield executor
