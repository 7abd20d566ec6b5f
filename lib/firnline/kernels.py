"""How hot loops are compiled and spread over the cores.

Every kernel is serial and releases the GIL. Threads come from the caller, so the same kernel serves a
laptop and a Dask worker.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_serial = ContextVar("serial", default=False)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba, cached on disk. Use as `@kernel`, or as `@kernel(fastmath=True)`."""
    if function is None:
        return partial(kernel, **options)
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return jit()(function)


@kernel(inline="always")
def unsigned_range(start: int, stop: int) -> range:
    """For an inner loop. An index that cannot be negative needs no wrapping, so the compiler can vectorise it."""
    return range(numba.uint64(start), numba.uint64(stop))


def thread_count() -> int:
    """The threads that one computation may use: `NUMBA_NUM_THREADS`, else the cores."""
    if _serial.get():
        return 1
    return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


@contextmanager
def serial() -> Iterator[None]:
    """Keep to one thread, where the caller already fills the cores."""
    token = _serial.set(True)
    try:
        yield
    finally:
        _serial.reset(token)


def in_threads(work: Callable[[int, int], T], count: int, min_chunk: int = 256) -> list[T]:
    """Call `work(start, stop)` on consecutive parts of `range(count)`; the results come back in order.

    >>> sum(in_threads(lambda start, stop: sum(range(start, stop)), 1000))
    499500
    """
    parts = min(thread_count(), count // min_chunk)
    if parts <= 1:
        return [work(0, count)]
    edges = [count * part // parts for part in range(parts + 1)]
    pool = _pool(os.getpid())
    with _libraries().limit(limits=1):  # the cores are full, so BLAS's own threads would only wait
        futures = [pool.submit(work, start, stop) for start, stop in pairwise(edges[1:])]
        results = [work(edges[0], edges[1])]  # this thread takes the first part itself
        for future in futures:
            results.append(future.result())
    return results


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Lasting threads, since pyproj sets itself up anew in each. A forked process inherits none, so it gets its own."""
    return ThreadPoolExecutor(initializer=_serial.set, initargs=(True,))
