"""Array types, seeded generators and threading, shared by all numerical code."""

import functools
import os
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, so that the controller below finds it.
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from emulant.progress import still_working

Array: TypeAlias = NDArray[Any]
Rng: TypeAlias = np.random.Generator
T = TypeVar("T")
R = TypeVar("R")

# Gauss–Hermite quadrature against the standard normal density.
HERMITE_NODES, _weights = np.polynomial.hermite_e.hermegauss(12)
HERMITE_WEIGHTS = _weights / _weights.sum()

_thread = threading.local()
_libraries = functools.cache(ThreadpoolController)


def generator(seed: int, *purpose: int | str) -> Rng:
    """A generator that depends on the seed and the purpose alone, not on what ran before."""
    keys = [zlib.crc32(key.encode()) if isinstance(key, str) else key for key in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=keys))


def cores() -> int:
    """The cores that this process may use, which a scheduler may have narrowed."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: faster at our sizes, and sums do not depend on the core count."""
    if getattr(_thread, "limited", False):
        yield
        return
    _thread.limited = True
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _thread.limited = False


def _enlist() -> None:
    _thread.limited = _thread.pooled = True


def parallel_map(function: Callable[[T], R], items: Iterable[T], what: str = "") -> list[R]:
    """Map over all cores with threads. Nested calls run in place, so nothing oversubscribes.

    `what` names the work, if it may be long enough to be worth a word of progress.
    """
    items = list(items)
    results = list[R]()

    def collect(found: Iterable[R]) -> list[R]:
        for result in found:
            results.append(result)
            if what:
                still_working(f"{what}: {len(results)} of {len(items)}")
        return results

    with one_blas_thread():
        if len(items) < 2 or cores() < 2 or getattr(_thread, "pooled", False):
            return collect(map(function, items))
        pool = ThreadPoolExecutor(min(cores(), len(items)), initializer=_enlist)
        try:
            return collect(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


def blocks(count: int, size: int) -> list[slice]:
    """Near-equal slices of at most `size` that cover range(count); one if that is empty."""
    parts = max(1, -(-count // size))
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


def map_rows(function: Callable[[Array], Array], rows: Array, size: int = 4096) -> Array:
    """Apply a row-wise function to blocks of rows, in parallel and in bounded memory."""
    return np.concatenate(parallel_map(lambda at: function(rows[at]), blocks(len(rows), size)))
