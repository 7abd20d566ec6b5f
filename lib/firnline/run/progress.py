"""Progress on the terminal: a bar for each running notebook, or plain lines where output is not a terminal."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from rich import progress
from rich.console import Console

_TQDM_LINE = re.compile(r"(?P<label>[\w ]+):\s+\d+%\|[^|]*\| (?P<count>\S+)")
"""A progress bar as tqdm draws it, such as "Tiles:  40%|####      | 8/20"."""


@dataclass(frozen=True)
class _Bar:
    """One notebook's bar. It also stands in for the kernel's stderr, to pass on a cell's own progress."""

    display: progress.Progress
    task: progress.TaskID

    def reach(self, cell: int, cells: int) -> None:
        """Show that the notebook has come to this one of its cells."""
        self.display.update(self.task, completed=cell, total=cells, detail="")

    def write(self, text: str) -> None:
        updates = _TQDM_LINE.findall(text)
        if updates:
            label, count = updates[-1]
            self.display.update(self.task, detail=f"{label} {count}")

    def flush(self) -> None:
        """Nothing is buffered."""


class Progress:
    """The display of one run."""

    def __init__(self) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._display = progress.Progress(
            progress.TextColumn("{task.description:<18}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[detail]}", markup=False),
            console=self._console,
            transient=True,
        )

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._display.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._console.is_terminal:
            self._display.stop()

    def say(self, line: str) -> None:
        """Print a line above the bars, unless it is empty."""
        if line:
            self._console.print(line)

    @contextmanager
    def bar(self, name: str) -> Iterator[_Bar]:
        """A bar that lasts while one notebook runs."""
        if not self._console.is_terminal:
            self.say(f"{name}: running")
        task = self._display.add_task(name, total=None, detail="")
        try:
            yield _Bar(self._display, task)
        finally:
            self._display.remove_task(task)
