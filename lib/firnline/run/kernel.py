"""The Python process in which a notebook runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

NAME = "python3"

_QUICK_EXIT = "__import__('atexit').register(__import__('gc').freeze);"
"""Spares a kernel that is ending its searches for cyclic garbage among all the libraries' objects."""

_ARGUMENTS = ["--HistoryManager.hist_file=:memory:", "--log-level=CRITICAL", f"--IPKernelApp.code_to_run={_QUICK_EXIT}"]


class _ThisInterpreter(AsyncKernelManager):
    """Starts the kernel with the running Python, whatever kernels the user has registered."""

    def __init__(self) -> None:
        no_registered_kernels = KernelSpecManager(kernel_dirs=[])
        super().__init__(kernel_name=NAME, kernel_spec_manager=no_registered_kernels, ip="127.0.0.1")
        self._clients: list[Any] = []

    def client(self, **options: Any) -> Any:
        """papermill leaves its client open when it is given a kernel, so each is kept for `close`."""
        self._clients.append(super().client(**options))
        return self._clients[-1]

    async def close(self) -> None:
        try:
            if await self.is_alive():
                await self.shutdown_kernel()
        finally:
            await self.cleanup_resources()
            for client in self._clients:
                client.stop_channels()


@contextmanager
def starting_kernel(home: Path) -> Iterator[AsyncKernelManager]:
    """A kernel with `home` as its working folder. It goes on starting while the caller does other work."""
    kernel = _ThisInterpreter()
    run_sync(kernel.start_kernel)(cwd=str(home), extra_arguments=_ARGUMENTS)
    try:
        yield kernel
    finally:
        run_sync(kernel.close)()
