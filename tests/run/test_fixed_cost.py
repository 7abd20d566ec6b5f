"""What every report pays for: imports, the kernel, and reading the input."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from firnline.simulate.examples import west_greenland

COUNTING_READER = """
from firnline.io import reading
from firnline.report.notebook import Report

def counted(*arguments, read=reading.read_points, **options):
    with open("reads.txt", "a") as log:
        log.write("read ")
    return read(*arguments, **options)

reading.read_points = counted
report = Report("mine", globals())
report.result("Done", count=len(report.points(None)))
report.finish()
"""


def imported_by(*arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    return [line.rpartition("|")[2].strip() for line in run.stderr.splitlines()]


def test_the_runner_imports_no_tables_kernels_or_url_grammar(notebook, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook("mine", "log = open('log.txt', 'w')\nlog.write('never closed')")
    (tmp_path / "heights.csv").touch()
    imported = imported_by("-m", "firnline", "run", "mine.ipynb", "-i", "heights.csv")
    assert "nbconvert" in imported
    assert not {"pandas", "numba", "lark"} & set(imported)
    assert (tmp_path / "log.txt").read_text() == "never closed"  # the kernel's quick exit still flushes it


def test_a_notebook_imports_no_other_methods_libraries():
    imported = imported_by("-c", "import firnline.report.notebook, firnline.api.series, firnline.api.quicklook")
    assert "firnline.change.series" in imported
    assert not {"scipy.stats", "sklearn", "statsmodels", "firnline.plot.classes"} & set(imported)


@pytest.mark.slow
def test_two_kernels_read_the_input_once(firnline, notebook, tmp_path):
    heights = west_greenland()[0].query("time < '1985-06-01'")[["time", "lat", "lon", "h"]]
    heights.assign(h=heights["h"].shift(10)).to_csv("heights.csv", index=False)
    notebook("first", COUNTING_READER)
    notebook("second", COUNTING_READER)
    assert firnline("run", "first.ipynb", "second.ipynb", "-i", "heights.csv")[0] == 0
    assert (tmp_path / "reads.txt").read_text() == "read "

    first, second = (json.loads(path.read_text()) for path in tmp_path.glob("reports/*/summary.json"))
    assert first["dropped"] == second["dropped"] == {"with no height": 10}
    assert first["count"] == second["count"] == len(heights) - 10
    assert first["inputs"] == second["inputs"] != []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_a_killed_run_leaves_no_shared_input(notebook, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    notebook("slow", "import time\nopen('started', 'w').close()\ntime.sleep(100)")
    (tmp_path / "study.yml").write_text("steps: [slow]")
    command = [sys.executable, "-m", "firnline", "run", "study.yml"]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)}) as runner:
        while runner.poll() is None and not (tmp_path / "started").exists():
            time.sleep(0.05)
        folders_during_run = list(scratch.glob("firnline-*"))
        runner.terminate()
    assert runner.returncode == 128 + signal.SIGTERM
    assert len(folders_during_run) == 1
    assert not list(scratch.glob("firnline-*"))
