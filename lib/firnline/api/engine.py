"""The engine that runs a notebook's tiles: here or on Dask, with a progress bar, keeping each finished tile.

A tile's result is kept under a hash of the run's fingerprint and of the task itself, so an interrupted run
resumes where it stopped, and a changed input or parameter never meets a stale result.
"""

import hashlib
import logging
import pickle
import shutil
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from firnline.errors import InputError
from firnline.io.folders import move, update_record
from firnline.kernels import serial
from firnline.numerics.tiles import Task, one_by_one

_LOOPBACK = "127.0.0.1"

_WORKER_WAIT_SECONDS = 20.0
"""How long a scheduler may be without workers while tiles wait. An adaptive cluster starts some only then."""

_POLL_SECONDS = 1.0

_KEEPING_FREED_MEMORY = {
    "MALLOC_TRIM_THRESHOLD_": 256 * 2**20,
    "MALLOC_MMAP_THRESHOLD_": 32 * 2**20,
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}
"""Dask has its workers give freed memory back at once. On Linux, asking for it again doubles a tile's time."""

_NAME_LENGTH = 32
"""Hexadecimal digits in the name of a kept tile. Windows limits a whole path to 260 characters."""


class Engine:
    """A `tiles.Tiled` engine. `scheduler` is a Dask address; `workers` starts that many local processes instead.

    Finished tiles are kept under `folder`, if there is one.
    """

    def __init__(
        self, folder: Path | None, fingerprint: str, scheduler: str | None = None, workers: int | None = None
    ) -> None:
        if scheduler is not None and workers is not None:
            raise InputError("give `scheduler` or `workers`, not both")
        if workers is not None and not 1 <= workers <= 256:
            raise InputError(f"workers must be from 1 to 256, not {workers}")
        self._saved = None if folder is None else folder / ".tiles"
        self._fingerprint = fingerprint.encode()
        self._scheduler = scheduler
        self._workers = workers
        self._on_dask = scheduler is not None or workers is not None
        self._open = ExitStack()
        self.resumed = 0

    def __call__(self, tasks: Iterable[Task], total: int) -> Iterator[Any]:
        if total == 1 and not self._on_dask:
            return one_by_one(tasks, total)
        if self._saved is not None:
            update_record(self._saved.parent)
            self._saved.mkdir(exist_ok=True)
        return iter(tqdm(self._results(tasks), "Parts", total, leave=False, delay=1, mininterval=1))

    def close(self) -> None:
        """End the run: stop what this engine started, and remove the kept tiles."""
        self._open.close()
        self.__dict__.pop("_client", None)
        if self._saved is not None:
            shutil.rmtree(self._saved, ignore_errors=True)

    def _results(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """On Dask, a few tasks a thread are under way at once, so that results never pile up."""
        ahead = 4 * max(2, sum(self._client.nthreads().values())) if self._on_dask else 0
        waiting: deque[Task] = deque()
        for task in tasks:
            waiting.append(self._resumed_or_started(task))
            if len(waiting) > ahead:
                yield waiting.popleft()()
        while waiting:
            yield waiting.popleft()()

    def _resumed_or_started(self, task: Task) -> Task:
        """A call that waits for the task's result."""
        if self._saved is None:
            return self._started(task)
        name = hashlib.sha256(self._fingerprint + cloudpickle.dumps(task)).hexdigest()[:_NAME_LENGTH]
        path = self._saved / f"{name}.pickle"
        if not path.exists():
            return partial(_kept_at, path, self._started(task))
        self.resumed += 1
        return lambda: pickle.loads(path.read_bytes())

    def _started(self, task: Task) -> Task:
        if not self._on_dask:
            return task
        future = self._client.submit(_on_worker, cloudpickle.dumps(task), pure=False)
        return partial(self._result_of, future)

    def _result_of(self, future: Any) -> Any:
        """A tile's result, or its own error. A failure of the cluster becomes an InputError."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            if self._scheduler is not None:
                self._wait_while_workers_last(future)
            return future.result()
        except KilledWorker:
            fewer = "fewer `workers`" if self._scheduler is None else "workers with more memory or fewer threads"
            raise InputError(
                "a tile killed every Dask worker that tried it, most likely for lack of memory; "
                f"try a smaller `tile_size` (in metres), or {fewer}"
            ) from None
        except (CancelledError, CommClosedError):
            raise InputError("the Dask scheduler stopped answering, or cancelled the work; check its log") from None

    def _wait_while_workers_last(self, future: Any) -> None:
        last_seen = time.monotonic()
        while not _ends_within(future, _POLL_SECONDS):
            if self._client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WORKER_WAIT_SECONDS:
                raise InputError(
                    f"the Dask scheduler at {self._scheduler} has had no workers for {_WORKER_WAIT_SECONDS:g} s; "
                    f"start some with `dask worker {self._scheduler}`, wait for those in a queue, or set `workers` "
                    "in place of `scheduler` to use this machine"
                )

    @cached_property
    def _client(self) -> Any:
        try:
            import dask
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError("`workers` and `scheduler` need Dask: pip install 'dask[distributed]'") from None
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"})  # a task may carry its points
        if self._scheduler is not None:
            try:
                return self._open.enter_context(Client(self._scheduler, timeout=20, set_as_default=False))
            except (OSError, ValueError):
                raise InputError(f"no Dask scheduler answers at {self._scheduler}") from None
        environment = dask.config.get("distributed.nanny.pre-spawn-environ") | _KEEPING_FREED_MEMORY
        self._open.enter_context(dask.config.set({"distributed.nanny.pre-spawn-environ": environment}))
        cluster = LocalCluster(
            n_workers=self._workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=logging.ERROR,  # a busy worker that is slow to close is no news
            scheduler_kwargs={"dashboard": False},
        )
        return self._open.enter_context(Client(self._open.enter_context(cluster), set_as_default=False))


def _ends_within(future: Any, seconds: float) -> bool:
    try:
        future.exception(timeout=seconds)  # a task's own error is returned, so a timeout is the wait's
    except TimeoutError:
        return False
    return True


def _kept_at(path: Path, wait: Task) -> Any:
    result = wait()
    draft = path.with_suffix(".draft")
    draft.write_bytes(pickle.dumps(result))
    move(draft, path)
    return result


def _on_worker(task: bytes) -> Any:
    """Dask supplies the parallelism, so kernels and BLAS keep to one thread."""
    work = pickle.loads(task)
    with serial(), threadpool_limits(1):
        return work()
