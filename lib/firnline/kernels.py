"""How hot loops are compiled and spread over the cores.

Every kernel is serial and releases the GIL. Threads come from the caller, so the same kernel serves a
laptop and a Dask worker.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, partial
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


def in_threads(work: Callable[[int, int], T], count: int, min_chunk: int = 256, parts_per_thread: int = 1) -> list[T]:
    """Call `work(start, stop)` on consecutive parts of `range(count)`; the results come back in order.

    Where the cost is uneven, several `parts_per_thread` let the threads end together.

    >>> sum(in_threads(lambda start, stop: sum(range(start, stop)), 1000))
    499500
    """
    threads = min(thread_count(), count // min_chunk)
    if threads <= 1:
        return [work(0, count)]
    parts = min(threads * parts_per_thread, count // min_chunk)
    edges = [count * part // parts for part in range(parts + 1)]
    waiting = iter(range(parts))
    results: dict[int, T] = {}

    def take_parts() -> None:
        for part in waiting:
            results[part] = work(edges[part], edges[part + 1])

    pool = _pool(os.getpid())
    with _libraries().limit(limits=1):  # the cores are full, so BLAS's own threads would only wait
        futures = [pool.submit(take_parts) for _ in range(threads - 1)]
        take_parts()  # this thread too
        for future in futures:
            future.result()
    return [results[part] for part in range(parts)]


class unlocked_property(cached_property[T]):
    """For objects that each stay in one thread. Python 3.11's `cached_property` makes all of them wait on one lock."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self.attrname] = self.func(instance)
        return value


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Lasting threads, since pyproj sets itself up anew in each. A forked process inherits none, so it gets its own."""
    return ThreadPoolExecutor(initializer=_serial.set, initargs=(True,))
