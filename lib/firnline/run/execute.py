"""Running steps with papermill, side by side where they do not depend on one another.

papermill is imported while the first kernel starts, and nbconvert is prepared while the first notebook runs.
"""

import logging
import os
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

from firnline.errors import InputError
from firnline.io.folders import publishing, require_own, update_record
from firnline.run import kernel
from firnline.run.progress import Progress
from firnline.run.study import Step

_KERNEL_START_SECONDS = 300
_WAKE_SECONDS = 0.5
"""On Windows, Ctrl-C does not end a wait that has no time limit."""

_LONGEST_CAUSE = 300
"""Characters kept of an error that is not one of firnline's own."""


@dataclass(frozen=True)
class Outcome:
    """How a step ended."""

    name: str
    status: Literal["done", "failed", "skipped"]
    cause: str = ""


class Execution(NamedTuple):
    """A notebook as far as it ran, with the kind and one-line cause of the error that stopped it, if any."""

    notebook: Any
    kind: str
    cause: str


def run_steps(steps: list[Step], output: Path, jobs: int, finished: Callable[[Outcome], str]) -> list[Outcome]:
    """Run each step into its folder under `output`. `finished` gives the line to show as each one ends."""
    jobs = min(jobs, len(steps))
    if jobs > 1:  # the kernels share the cores
        cores = os.cpu_count() or 1
        threads_per_job = max(1, cores // jobs)
        os.environ.setdefault("OMP_NUM_THREADS", str(threads_per_job))
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # On Windows, zmq makes up for what the default event loop lacks, and says so in each thread.
    warnings.filterwarnings("ignore", "Proactor event loop", RuntimeWarning)
    futures: dict[str, Future[Outcome]] = {}

    def run(step: Step) -> Outcome:
        unmet = [need for need in step.needs if futures[need].result().status != "done"]
        if unmet:
            outcome = Outcome(step.name, "failed", f"not run, because it reads from {unmet[0]}, which failed")
        else:
            outcome = _run_step(step, output, progress)
        progress.say(finished(outcome))
        return outcome

    with Progress() as progress:
        pool = ThreadPoolExecutor(jobs)  # steps start in order, so one never waits for a step behind it
        for step in steps:
            futures[step.name] = pool.submit(run, step)
        _prepare_rendering()
        while wait(futures.values(), _WAKE_SECONDS).not_done:
            pass
        return [future.result() for future in futures.values()]


def _prepare_rendering() -> None:
    # nbconvert shares modules with papermill, which a step's thread is importing. This waits for that to end.
    import_module("papermill")
    from firnline.report import rendering

    rendering.prepare()


def _run_step(step: Step, output: Path, progress: Progress) -> Outcome:
    folder = output / step.name
    try:
        require_own(folder)
        with progress.bar(step.name) as bar:
            execution = execute(step.notebook.path, step.resolved(output), step.home, bar)
        if step.optional and execution.kind == "UnsuitedInput":
            return Outcome(step.name, "skipped", execution.cause)
        _keep_report(execution, step, folder)
    except (InputError, OSError) as error:
        return Outcome(step.name, "failed", str(error))
    if execution.cause:
        return Outcome(step.name, "failed", execution.cause)
    return Outcome(step.name, "done")


def execute(path: Path, parameters: dict[str, Any], home: Path, bar: Any = None) -> Execution:
    """Run a notebook with `home` as its working folder. An error in it is returned, not raised."""
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        kernel.starting_kernel(home) as manager,
    ):
        return _execute_in(manager, path, parameters, Path(scratch) / "report.ipynb", bar)


def _execute_in(manager: Any, path: Path, parameters: dict[str, Any], executed: Path, bar: Any) -> Execution:
    import papermill  # isort: split
    import nbformat
    from nbclient.exceptions import DeadKernelError

    hooks = _progress_hooks(nbformat.read(path, as_version=4), bar) if bar else {}
    kind = ""
    cause = ""
    try:
        papermill.execute_notebook(
            path,
            executed,
            parameters,
            kernel_name=kernel.NAME,
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            start_timeout=_KERNEL_START_SECONDS,
            km=manager,
            **hooks,
        )
    except papermill.PapermillExecutionError as error:
        kind = error.ename
        cause = _one_line_cause(error)
    except DeadKernelError:
        kind = "DeadKernelError"
        cause = "Python stopped without warning, most likely for lack of memory"
    return Execution(nbformat.read(executed, as_version=4), kind, cause)


def _progress_hooks(notebook: Any, bar: Any) -> dict[str, Any]:
    """The options with which papermill keeps a progress bar up to date."""
    cell_count = len(notebook.cells) + 1  # papermill adds a cell for the parameters

    def on_cell_start(cell_index: int, **_: Any) -> None:
        bar.reach(cell_index, cell_count)

    return {"stderr_file": bar, "on_cell_start": on_cell_start}


def _one_line_cause(error: Any) -> str:
    message = " ".join(error.evalue.split())
    is_input_error = error.traceback == [f"Error: {error.evalue}"]  # as InputError renders itself
    if is_input_error:
        return message
    return f"{error.ename}: {message}"[:_LONGEST_CAUSE]


def _keep_report(execution: Execution, step: Step, folder: Path) -> None:
    """Store the report. A partial one goes beside an earlier run's results, which stay whole."""
    import nbformat

    from firnline.report.rendering import render_report

    has_earlier_results = (folder / "summary.json").exists()
    stem = "failed" if execution.cause and has_earlier_results else "report"
    with publishing(folder, stem) as scratch:
        nbformat.write(execution.notebook, scratch / f"{stem}.ipynb")
        page = render_report(execution.notebook, step.notebook.title, folder, execution.cause)
        (scratch / f"{stem}.html").write_text(page, "utf-8")
    if stem == "report":
        with publishing(folder, "failed"):
            pass  # publishing nothing removes an earlier failure's files
    update_record(
        folder,
        failure=execution.cause,
        title=step.notebook.title,
        order=step.notebook.order,
        question=step.notebook.question,
    )
