"""What a program written against release 0.1.0 relies on.

names.txt has each name that its notebooks, docs and benchmarks use, with the parameters: `*` starts the keywords, and
`=` marks one with a default. parameters.json has its notebooks' parameters and their defaults.
"""

import inspect
import json
import subprocess
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from firnline._released.paths import MOVED
from firnline.report.catalogue import built_in
from firnline.run.execute import execute

HERE = Path(__file__).parent
RELEASE = "1a86177"
NAMES = [line.split() for line in (HERE / "names.txt").read_text().splitlines()]
PARAMETERS = json.loads((HERE / "parameters.json").read_text())


def imported(dotted_name):
    module, _, name = dotted_name.rpartition(".")
    namespace = {}
    exec(f"from {module} import {name}", namespace)
    return namespace[name]


@pytest.mark.parametrize("entry", NAMES, ids=[entry[0] for entry in NAMES])
def test_a_released_name_imports_and_takes_its_released_arguments(entry):
    name, *parameters = entry
    thing = imported(name)
    if not parameters:
        assert thing is not None
        return
    signature = inspect.signature(thing)
    positional = parameters[: parameters.index("*")] if "*" in parameters else parameters
    positional = [parameter.rstrip("=") for parameter in positional]
    keywords = {parameter.rstrip("="): None for parameter in parameters[len(positional) + 1 :]}
    assert list(signature.bind(*positional, **keywords).arguments)[: len(positional)] == positional
    signature.bind(**{parameter: None for parameter in parameters if parameter != "*" and "=" not in parameter})


@pytest.mark.parametrize("module", MOVED)
def test_an_old_path_gives_the_present_object(module):
    for home, names in MOVED[module].items():
        for entry in names.split():
            old_name, _, new_name = entry.partition("=")
            present = getattr(import_module(f"firnline.{home}"), new_name or old_name)
            assert imported(f"firnline.{module}.{old_name}") is present


def test_the_resolution_error_of_a_parabola_follows_its_formula():
    rate = np.tile(np.arange(5.0) ** 2, (3, 1))  # in the middle, a slope of 4 and a bend of 2
    assert imported("firnline.change.neighbourhood.gradient")(rate)[:, 1, 2].tolist() == [4, 0]
    error = imported("firnline.change.neighbourhood.resolution_error")(rate, 0.5)
    assert error[1, 2] == pytest.approx(np.sqrt(4**2 * 0.5**2 / 2 + (2 / 24) ** 2))


def test_a_name_that_never_was_is_an_import_error():
    with pytest.raises(ImportError):
        imported("firnline.change.rate_map.no_such_name")


@pytest.mark.parametrize("notebook", PARAMETERS)
def test_a_notebook_keeps_its_parameters_and_their_defaults(notebook):
    present = built_in()[notebook].parameters
    assert {name: present[name].default for name in PARAMETERS[notebook]} == PARAMETERS[notebook]


@pytest.mark.slow
@pytest.mark.parametrize("notebook", PARAMETERS)
def test_a_released_notebook_runs_unchanged(notebook, tmp_path):
    shown = subprocess.run(["git", "show", f"{RELEASE}:notebooks/{notebook}.ipynb"], cwd=HERE, capture_output=True)
    if shown.returncode:
        pytest.skip("this checkout does not have the release in its history")
    path = tmp_path / f"{notebook}.ipynb"
    path.write_bytes(shown.stdout)
    execute(path, {}, tmp_path)
    summary = json.loads((tmp_path / "reports" / notebook / "summary.json").read_text("utf-8"))
    assert summary["headline"]
