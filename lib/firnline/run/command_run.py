"""`firnline run`: choose the steps, run them, and write the index."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from firnline.errors import InputError
from firnline.io.folders import read_summary
from firnline.report.catalogue import Notebook, built_in, find_notebook, require_known
from firnline.run.study import TABLE_OPTIONS, Step, make_step, parse_assignments, read_study

_KINDS = {"points": "heights", "series": "a time series", "echoes": "radar echoes", "image": "an image"}


def run(targets: list[str], inputs: list[str], output: Path, assignments: list[str], jobs: int) -> bool:
    """Whether every notebook that ran succeeded."""
    values = parse_assignments(assignments)
    output = Path(str(values.pop("output_dir", output))).expanduser().resolve()
    if files := [target for target in targets if _is_data(target)]:  # the shell spreads `-i *.nc` over several words
        if not inputs:
            raise InputError(f"{files[0]} is not a notebook or a study; give inputs after -i")
        targets, inputs = [target for target in targets if target not in files], inputs + files
    if inputs:
        values["inputs"] = [str(Path(path).expanduser().absolute()) for path in inputs]
    steps, skipped = _plan(targets, values)

    from firnline import io
    from firnline.io.store import find_store
    from firnline.report.pages import require_own_index, write_index
    from firnline.run.execute import run_steps

    if inputs and not find_store(inputs):
        io.find_files(inputs)
    require_own_index(output)
    outcomes = run_steps(steps, output, jobs, partial(_line, output))
    failed = {outcome.name: outcome.cause for outcome in outcomes if outcome.status == "failed"}
    skipped |= {outcome.name: outcome.cause for outcome in outcomes if outcome.status == "skipped"}
    for name, reason in skipped.items():
        print(f"{name}: skipped: {reason}")
    print(f"Reports: {write_index(output, failed, skipped)}", flush=True)
    for name, cause in failed.items():
        print(f"Error: {name}: {cause}", file=sys.stderr)
    if not failed and not any(outcome.status == "done" for outcome in outcomes):
        raise InputError("; ".join(["no notebook suits this input", *(outcome.cause for outcome in outcomes[:1])]))
    return not failed


def _is_data(target: str) -> bool:
    return (
        Path(target).exists() and target not in built_in() and not target.lower().endswith((".ipynb", ".yml", ".yaml"))
    )


def _plan(targets: list[str], values: dict[str, Any]) -> tuple[list[Step], dict[str, str]]:
    """The steps to run, and the notebooks left out with the reason."""
    if any(target.lower().endswith((".yml", ".yaml")) for target in targets):
        if len(targets) > 1:
            raise InputError("give one study file, or notebooks, not both")
        return read_study(Path(targets[0]), values), {}
    notebooks = [find_notebook(target) for target in dict.fromkeys(targets)]
    notebooks = notebooks or [notebook for notebook in built_in().values() if not notebook.interactive]
    if len({notebook.name for notebook in notebooks}) < len(notebooks):
        raise InputError("two notebooks have the same name; use a study file, which can name each step")
    require_known(values, notebooks)
    choose = not targets and values.get("inputs") is not None
    skipped = _unsuited(notebooks, values) if choose else {}
    return [make_step(one, values, optional=choose) for one in notebooks if one.name not in skipped], skipped


def _unsuited(notebooks: list[Notebook], values: dict[str, Any]) -> dict[str, str]:
    from firnline import io
    from firnline.io.store import find_store

    common = make_step(find_notebook("crossovers"), values).parameters
    options = {name: common[name] for name in TABLE_OPTIONS if name in common}
    kind = "points" if find_store(common["inputs"]) else io.identify(io.find_files(common["inputs"]), **options)
    wanted = {one.name: " or ".join(_KINDS[name] for name in one.takes) for one in notebooks if kind not in one.takes}
    return {
        name: f"it takes {text}, not {_KINDS[kind]}" if text else "it needs no data" for name, text in wanted.items()
    }


def _line(output: Path, outcome: Any) -> str:
    """What to show as a step ends. Causes are listed together at the end."""
    if outcome.status != "done":
        return f"{outcome.name}: failed" if outcome.status == "failed" else ""
    summary = read_summary(output / outcome.name)
    lines = [f"{outcome.name}: {'[simulated] ' * summary.get('simulated', False)}{summary.get('headline', 'done')}"]
    return "\n  Warning: ".join(lines + summary.get("warnings", [])[:5])
