"""`python -m firnline.run.refresh [NOTEBOOK...]`: store in each notebook the result text that nbval compares."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat

from firnline.report.catalogue import Notebook, built_in, find_notebook
from firnline.run.execute import execute

CHECKED = "nbval-check-output"
IGNORED = "nbval-ignore-output"


def refresh(notebook: Notebook) -> None:
    """Run a notebook with its defaults, and keep the outputs of its result cells alone."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:  # the kernel may still be in it
        execution = execute(notebook.path, {}, Path(scratch))
    if execution.cause:
        sys.exit(f"{notebook.name}: {execution.cause}")

    stored = nbformat.read(notebook.path, as_version=4)
    execution_count = 0
    for cell, executed_cell in zip(stored.cells, execution.notebook.cells, strict=True):
        if cell.cell_type != "code":
            continue
        execution_count += 1
        cell.execution_count = execution_count
        tags = [tag for tag in cell.metadata.get("tags", []) if tag != IGNORED]
        if CHECKED in tags:
            cell.outputs = executed_cell.outputs
        else:
            cell.outputs = []
            tags.append(IGNORED)
        cell.metadata["tags"] = tags
        if _draws_figure(cell):
            sys.exit(f"{notebook.name}: a cell tagged {CHECKED} draws a figure; give the figure its own cell")
    nbformat.write(stored, notebook.path)


def _draws_figure(cell: Any) -> bool:
    return any("image/png" in output.get("data", {}) for output in cell.outputs)


if __name__ == "__main__":
    for name in sys.argv[1:] or built_in():
        refresh(find_notebook(name))
        print(f"{name}: refreshed")
