import sys

import nbformat
import pytest

from firnline.run import cli


@pytest.fixture
def firnline(monkeypatch, capsys, tmp_path):
    """Run the command line in an empty folder; gives the exit status, the output and the error text."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["firnline", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        out, err = capsys.readouterr()
        code = ending.value.code
        return (1, out, err + code) if isinstance(code, str) else (code or 0, out, err)

    return run


@pytest.fixture
def notebook(tmp_path):
    """Write a small notebook of the user's own."""

    def write(name, *sources):
        parameters = "inputs: str | list[str] | None = None\noutput_dir: str | None = None\nsize: float = 1.0  # m"
        cells = [nbformat.v4.new_markdown_cell(f"# About {name}\n\n$$x^2 < y$$")]
        cells.append(nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}))
        cells += map(nbformat.v4.new_code_cell, sources)
        nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / f"{name}.ipynb")

    return write
