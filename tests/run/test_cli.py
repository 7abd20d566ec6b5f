import json
import subprocess
import sys

import pandas as pd
import pytest

from firnline import io
from firnline.report.catalogue import built_in
from firnline.simulate.examples import west_greenland

REPORT = "from firnline.report.notebook import Report\nimport pandas as pd\nreport = Report('mine', globals())"


@pytest.fixture(scope="module")
def heights():
    return west_greenland()[0].query("time < '1985-06-01'")[["time", "lat", "lon", "h", "ascending"]]


def test_help_imports_no_numerics():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "firnline", "--help"], capture_output=True, text=True
    )
    assert "firnline.run.cli" in run.stderr
    assert not [name for name in ("numpy", "pandas", "numba", "papermill") if name in run.stderr]


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["run", "crosovers"], "did you mean 'crossovers'?"),
        (["run", "crossovers", "-p", "maxgap=3"], "did you mean 'max_gap'?"),
        (["run", "crossovers", "-p", "max_gap=far"], "max_gap must be number, not 'far'"),
        (["run", "crossovers", "-p", "max_gap=true"], "max_gap must be number"),
        (["run", "change_map", "-p", "method=crossover"], "or crossovers, not 'crossover'; did you mean 'crossovers'?"),
        (["run", "crossovers", "-p", "max_gap"], "NAME=VALUE"),
        (["run", "crossovers", "-p", "region=[1, 2"], "not valid YAML"),
        (["run", "crossovers", "-i", "absent.csv"], "absent.csv"),
        (["run", "absent.yml"], "absent.yml: No such file"),
        (["read", "absent.csv"], "absent.csv"),
        (["read", "absent.csv", "-p", "colums=[a]"], "did you mean 'columns'?"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(firnline, tmp_path, arguments, cause):
    status, _, error = firnline(*arguments)
    assert (status, error.count("\n")) == (1, 0)
    assert cause in error
    assert not list(tmp_path.iterdir())


def test_bad_data_give_one_line_and_spare_earlier_results(firnline, tmp_path, heights):
    heights.to_csv("<b>good.csv", index=False)
    heights.query("ascending").to_csv("up.csv", index=False)
    assert firnline("run", "crossovers", "-i", "up.csv", "<b>good.csv", "-o", "out")[0] == 0  # as from `-i *.csv`
    folder = tmp_path / "out" / "crossovers"
    before = {path.name: path.read_bytes() for path in folder.glob("[!.]*")}
    assert b"&lt;b&gt;good.csv" in before["report.html"] and b"<b>good" not in before["report.html"]
    assert json.loads(before["summary.json"])["crossovers"] == len(pd.read_parquet(folder / "crossovers.parquet")) > 50

    status, _, error = firnline("run", "crossovers", "-i", "up.csv", "-o", "out")
    assert (status, error.count("\n")) == (1, 1)
    assert "all passes are ascending" in error
    assert before == {name: (folder / name).read_bytes() for name in before}
    assert "all passes are ascending" in (folder / "failed.html").read_text()
    assert "from an earlier run" in (tmp_path / "out" / "index.html").read_text()


def test_a_study_chains_steps_and_outlives_a_failure(firnline, notebook, tmp_path):
    notebook(
        "make",
        REPORT,
        "report.result(f'Made {size}', size=size)\nreport.finish({'a.csv': pd.DataFrame({'a': [size]})})",
    )
    notebook("use", "print('Read', open(inputs).read().split()[1])")
    notebook("broken", "print('So far', size)", "1 / 0", "print('Too far', size)")
    (tmp_path / "study.yml").write_text("""
        steps:
          - broken
          - {notebook: make, parameters: {size: 2.5e1}}
          - {notebook: use, parameters: {inputs: "${make}/a.csv"}}
          - {notebook: use, name: orphan, parameters: {inputs: "${broken}/a.csv"}}
    """)
    status, out, error = firnline("run", "study.yml")
    assert status == 1
    assert "make: Made 25.0" in out
    assert error.splitlines() == [
        "Error: broken: ZeroDivisionError: division by zero",
        "Error: orphan: not run, because it reads from broken, which failed",
    ]
    pages = {name: (tmp_path / "reports" / name / "report.html").read_text() for name in ("use", "broken")}
    assert "Read 25" in pages["use"] and "<msup>" in pages["use"] and "<script" not in pages["use"]
    assert "So far 1.0" in pages["broken"] and "Too far" not in pages["broken"]
    assert "Made 25.0" in (tmp_path / "reports" / "index.html").read_text()


@pytest.mark.parametrize("theirs", ["out/crossovers/notes.txt", "out/index.html"])
def test_a_run_replaces_nothing_of_the_users(firnline, tmp_path, theirs):
    (tmp_path / theirs).parent.mkdir(parents=True)
    (tmp_path / theirs).write_text("mine")
    status, _, error = firnline("run", "crossovers", "-o", "out")
    assert status == 1 and "not made by firnline" in error
    assert (tmp_path / theirs).read_text() == "mine"


def test_read_selects_saves_and_spares_its_input(firnline, heights):
    heights.to_csv("in.csv", index=False)
    status, out, _ = firnline("read", "in.csv", "-o", "out.parquet", "-p", "end=1985-04")
    kept = (heights["time"] < "1985-05-01").sum()
    assert (status, len(io.read_points("out.parquet").table)) == (0, kept)
    assert f"{len(heights) - kept:,} outside the dates" in out
    assert "is an input" in firnline("read", "in.csv", "-o", "in.csv")[2]
    assert "no points are left" in firnline("read", "in.csv", "-p", "region=[0, 1, 60, 61]")[2]
    heights.drop(columns="h").to_csv("flat.csv", index=False)
    assert "flat.csv" in (error := firnline("read", "flat.csv")[2]) and "column" in error


def test_list_and_init(firnline, tmp_path):
    assert len(firnline("list")[1].splitlines()) == len(built_in())
    assert "max_gap = 1000.0" in firnline("list", "crossovers")[1]
    assert firnline("init", "mine")[0] == 0
    assert {path.stem for path in (tmp_path / "mine").iterdir()} == {*built_in(), "study"}
    assert "exists already" in firnline("init", "mine")[2]
