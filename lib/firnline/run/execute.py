"""Running steps with papermill, side by side where they do not depend on one another."""

import logging
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from firnline.errors import InputError
from firnline.io.folders import publishing, require_own, update_record
from firnline.report.pages import render_report
from firnline.run.progress import Progress
from firnline.run.study import Step


@dataclass(frozen=True)
class Outcome:
    name: str
    status: Literal["done", "failed", "skipped"]
    cause: str = ""


class _ThisInterpreter(AsyncKernelManager):
    """Starts the kernel with the running Python, whatever kernels the user has registered."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), ip="127.0.0.1", **options)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        options["extra_arguments"] = [*options.get("extra_arguments", []), "--log-level=CRITICAL"]
        await super().start_kernel(**options)


def run_steps(steps: list[Step], output: Path, jobs: int, finished: Callable[[Outcome], str]) -> list[Outcome]:
    """Run each step into its folder under `output`. `finished` gives the line to show as each one ends."""
    jobs = min(jobs, len(steps))
    if jobs > 1:  # the kernels share the cores
        os.environ.setdefault("OMP_NUM_THREADS", str(max(1, (os.cpu_count() or 1) // jobs)))
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    futures: dict[str, Future[Outcome]] = {}

    def run(step: Step) -> Outcome:
        lacking = [need for need in step.needs if futures[need].result().status != "done"]
        if lacking:
            outcome = Outcome(step.name, "failed", f"not run, because it reads from {lacking[0]}, which failed")
        else:
            outcome = _run_step(step, output, progress)
        progress.say(finished(outcome))
        return outcome

    with Progress() as progress:
        pool = ThreadPoolExecutor(jobs)  # steps start in order, so one never waits for a step behind it
        for step in steps:
            futures[step.name] = pool.submit(run, step)
        return [future.result() for future in futures.values()]


def _run_step(step: Step, output: Path, progress: Progress) -> Outcome:
    folder = output / step.name
    try:
        require_own(folder)
        with progress.bar(step.name) as bar:
            notebook, kind, cause = execute(step.notebook.path, step.resolved(output), step.home, bar)
        if kind == "UnsuitedInput" and step.optional:
            return Outcome(step.name, "skipped", cause)
        _keep_report(notebook, step, folder, cause)
    except (InputError, OSError) as error:
        return Outcome(step.name, "failed", str(error))
    return Outcome(step.name, "failed" if cause else "done", cause)


def execute(path: Path, parameters: dict[str, Any], home: Path, bar: Any = None) -> tuple[Any, str, str]:
    """The notebook as far as it ran, and the kind and one-line cause of the error that stopped it, if any."""
    kind, cause, cells = "", "", nbformat.read(path, 4).cells
    hooks = {"stderr_file": bar, "on_cell_start": lambda cell_index, **_: bar.reach(cell_index, len(cells) + 1)}
    with tempfile.TemporaryDirectory() as scratch:
        executed = Path(scratch) / "report.ipynb"
        try:
            papermill.execute_notebook(
                path,
                executed,
                parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=300,
                kernel_manager_class=_ThisInterpreter,
                resources={"metadata": {"path": str(home)}},
                **(hooks if bar else {}),
            )
        except papermill.PapermillExecutionError as error:
            kind, cause = error.ename, " ".join(error.evalue.split())
            is_input_error = error.traceback == [f"Error: {error.evalue}"]  # as InputError renders itself
            cause = cause if is_input_error else f"{kind}: {cause}"[:300]
        except DeadKernelError:
            kind, cause = "DeadKernelError", "Python stopped without warning, most likely for lack of memory"
        return nbformat.read(executed, 4), kind, cause


def _keep_report(notebook: Any, step: Step, folder: Path, cause: str) -> None:
    """Store the report. A partial one goes beside an earlier run's results, which stay whole."""
    stem = "failed" if cause and (folder / "summary.json").exists() else "report"
    with publishing(folder, stem) as scratch:
        nbformat.write(notebook, scratch / f"{stem}.ipynb")
        (scratch / f"{stem}.html").write_text(render_report(notebook, step.notebook.title, folder, cause), "utf-8")
    if stem == "report":
        with publishing(folder, "failed"):
            pass
    update_record(folder, failure=cause, title=step.notebook.title, order=step.notebook.order)
