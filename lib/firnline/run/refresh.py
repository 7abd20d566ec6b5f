"""`python -m firnline.run.refresh [NOTEBOOK...]`: store in each notebook the result text that nbval compares."""

import sys
import tempfile
from pathlib import Path

import nbformat

from firnline.report.catalogue import Notebook, built_in, find_notebook
from firnline.run.execute import execute

CHECKED, IGNORED = "nbval-check-output", "nbval-ignore-output"


def refresh(notebook: Notebook) -> None:
    """Run a notebook with its defaults, and keep the outputs of its result cells alone."""
    with tempfile.TemporaryDirectory() as scratch:
        executed, _, cause = execute(notebook.path, {}, Path(scratch))
    if cause:
        sys.exit(f"{notebook.name}: {cause}")
    stored, count = nbformat.read(notebook.path, 4), 0
    for cell, ran in zip(stored.cells, executed.cells, strict=True):
        if cell.cell_type == "code":
            cell.execution_count = count = count + 1
            tags = [tag for tag in cell.metadata.get("tags", []) if tag != IGNORED]
            cell.outputs, cell.metadata["tags"] = (ran.outputs, tags) if CHECKED in tags else ([], [*tags, IGNORED])
            if any("image/png" in output.get("data", {}) for output in cell.outputs):
                sys.exit(f"{notebook.name}: a cell tagged {CHECKED} draws a figure; give the figure its own cell")
    nbformat.write(stored, notebook.path)


if __name__ == "__main__":
    for name in sys.argv[1:] or built_in():
        refresh(find_notebook(name))
        print(f"{name}: refreshed")
