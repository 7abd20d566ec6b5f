"""What the benchmarks share: one way to time a call, and one record of a race with a peer."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


class PeerMissing(Exception):
    """The peer is not installed. The message says how to get it."""


@dataclass(frozen=True)
class Timing:
    """What one of our own calls gave, and what it cost."""

    result: Any
    seconds: float  # the best of the repeats
    first_call: float  # the seconds that the first call took beyond that: compiling, or loading the cache
    peak_mb: float  # memory allocated by Python, numpy and numba during one call


@dataclass(frozen=True)
class Race:
    """One row of the benchmark table."""

    work: str
    peer: str  # with its settings, and the subsample if it ran on one
    target: float  # how many times faster than the peer we mean to be
    ours: Timing
    peer_seconds: float  # scaled up to the whole work
    agreement: str  # what was checked, with the measured difference; a disagreement raises instead


def clock(call: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """A call's result, and its shortest wall time in seconds."""
    best_seconds = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds = time.perf_counter() - start
        best_seconds = min(best_seconds, seconds)
    return result, best_seconds


def measure(call: Callable[[], Any], repeats: int = 5) -> Timing:
    """Time one of our own calls, with its first run and its memory apart."""
    _, first_seconds = clock(call)
    result, best_seconds = clock(call, repeats)

    tracemalloc.start()
    call()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    first_call_excess = max(first_seconds - best_seconds, 0)
    return Timing(result, best_seconds, first_call_excess, peak_bytes / 1e6)
