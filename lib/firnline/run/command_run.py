"""`firnline run`: choose the steps, run them, and write the index."""

from __future__ import annotations

import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firnline.errors import InputError
from firnline.io.files import find_files
from firnline.io.folders import read_summary
from firnline.report.assignments import parse_assignments
from firnline.report.catalogue import Notebook, built_in, find_notebook, require_known
from firnline.report.pages import require_own_index, write_index
from firnline.report.shared_input import sharing_input
from firnline.run.study import Step, check_common_parameters, make_step, read_study

if TYPE_CHECKING:
    from firnline.run.execute import Outcome

_STUDY_SUFFIXES = (".yml", ".yaml")
_WARNINGS_SHOWN = 5


def run(
    targets: list[str], inputs: list[str], output: Path, assignments: list[str], jobs: int, home: Path | None = None
) -> bool:
    """Whether every notebook that ran succeeded. A study's paths start from `home`, by default its own folder."""
    values = parse_assignments(assignments)
    if "output_dir" in values:
        output = Path(str(values.pop("output_dir")))
    output = output.expanduser().resolve()

    # The shell spreads `-i *.nc` over several words, and all but the first arrive as targets.
    stray_inputs = [target for target in targets if _is_data(target)]
    if stray_inputs and not inputs:
        raise InputError(f"{stray_inputs[0]} is not a notebook or a study; give inputs after -i")
    targets = [target for target in targets if target not in stray_inputs]
    inputs = inputs + stray_inputs
    if inputs:
        values["inputs"] = [str(Path(path).expanduser().absolute()) for path in inputs]

    is_one_notebook = len(targets) == 1 and not _is_study(targets[0])
    with nullcontext() if is_one_notebook else sharing_input():
        steps, unsuited = _plan(targets, values, home)
        if inputs:
            _require_found(inputs)
        require_own_index(output)

        from firnline.run.execute import run_steps  # slow to import, so it waits until the command is known to be sound

        outcomes = run_steps(steps, output, jobs, finished=partial(_closing_line, output))
    failed = _causes(outcomes, "failed")
    skipped = unsuited | _causes(outcomes, "skipped")

    for name, reason in skipped.items():
        print(f"{name}: skipped: {reason}")
    index = write_index(output, failed, skipped)
    print(f"Reports: {index}", flush=True)
    for name, cause in failed.items():
        print(f"Error: {name}: {cause}", file=sys.stderr)

    if all(outcome.status == "skipped" for outcome in outcomes):
        message = "no notebook suits this input"
        if outcomes:
            message += f"; {outcomes[0].cause}"
        raise InputError(message)
    return not failed


def _require_found(inputs: list[str]) -> None:
    """A missing input is reported once, here, and not by every notebook."""
    if any(Path(path).expanduser().is_dir() for path in inputs):
        from firnline.io.store import find_store  # brings in pandas, which the runner can otherwise do without

        if find_store(inputs):
            return
    find_files(inputs)


def _is_study(target: str) -> bool:
    return target.lower().endswith(_STUDY_SUFFIXES)


def _is_data(target: str) -> bool:
    if _is_study(target) or target.lower().endswith(".ipynb"):
        return False
    return Path(target).exists() and target not in built_in()


def _plan(targets: list[str], values: dict[str, Any], home: Path | None) -> tuple[list[Step], dict[str, str]]:
    """The steps to run, and the notebooks left out with the reason."""
    if any(_is_study(target) for target in targets):
        if len(targets) > 1:
            raise InputError("give one study file, or notebooks, not both")
        return read_study(Path(targets[0]), values, home), {}

    notebooks = _notebooks_named(targets)
    require_known(values, notebooks)
    chosen_by_input = not targets and values.get("inputs") is not None
    unsuited = _unsuited(notebooks, values) if chosen_by_input else {}
    steps = []
    for notebook in notebooks:
        if notebook.name not in unsuited:
            steps.append(make_step(notebook, values, optional=chosen_by_input))
    return steps, unsuited


def _notebooks_named(targets: list[str]) -> list[Notebook]:
    """Each of them once. With none named, all that run unattended."""
    if not targets:
        return [notebook for notebook in built_in().values() if not notebook.interactive]
    notebooks = [find_notebook(target) for target in dict.fromkeys(targets)]
    names = {notebook.name for notebook in notebooks}
    if len(names) < len(notebooks):
        raise InputError("two notebooks have the same name; use a study file, which can name each step")
    return notebooks


def _unsuited(notebooks: list[Notebook], values: dict[str, Any]) -> dict[str, str]:
    from firnline.report.suitability import unsuited  # slow to import, and needed only where no notebook is named

    return unsuited(notebooks, check_common_parameters(values))


def _causes(outcomes: list[Outcome], status: str) -> dict[str, str]:
    return {outcome.name: outcome.cause for outcome in outcomes if outcome.status == status}


def _closing_line(output: Path, outcome: Outcome) -> str:
    """What to show as a step ends. Causes are listed together at the end."""
    if outcome.status == "skipped":
        return ""
    if outcome.status == "failed":
        return f"{outcome.name}: failed"

    summary = read_summary(output / outcome.name)
    headline = summary.get("headline", "done")
    if summary.get("simulated"):
        headline = f"[simulated] {headline}"
    lines = [f"{outcome.name}: {headline}"]
    for warning in summary.get("warnings", [])[:_WARNINGS_SHOWN]:
        lines.append(f"  Warning: {warning}")
    return "\n".join(lines)
