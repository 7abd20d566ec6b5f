"""The public functions, their notebooks and docs/api.md say the same."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import firnline
from firnline.report.catalogue import built_in

ROOT = Path(__file__).parents[2]
FUNCTIONS = [name for name in firnline.__all__ if name.islower()]
WITH_NOTEBOOKS = [name for name in FUNCTIONS if name in built_in()]


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^\| `(\w+)[`(]", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(firnline.__all__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_reference_has_each_functions_own_parameters(name):
    row = re.search(rf"^\| `{name}\((.*?)\)`", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    own = inspect.signature(inspect.unwrap(getattr(firnline, name))).parameters
    assert row[1].split(", ") == [parameter for parameter in own if parameter != "options"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_every_parameter_and_an_example(name):
    function = getattr(firnline, name)
    headings = re.findall(r"^([\w, ]+) : ", inspect.getdoc(function), re.MULTILINE)
    assert sorted(", ".join(headings).split(", ")) == sorted(inspect.signature(function).parameters)
    assert f"firnline.{name}(" in function.__doc__


@pytest.mark.parametrize("name", WITH_NOTEBOOKS)
def test_a_function_has_its_notebooks_parameters_and_defaults(name):
    notebook = built_in()[name]
    declared = {key: one.default for key, one in notebook.parameters.items() if key not in ("inputs", "output_dir")}
    parameters = inspect.signature(getattr(firnline, name)).parameters
    assert {key: parameters[key].default for key in declared} == declared
    assert f"firnline.{name}(" in notebook.path.read_text("utf-8")


def test_importing_the_package_loads_no_numerics():
    program = "import sys, firnline; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_misspelt_parameter_is_refused():
    with pytest.raises(TypeError, match="no parameter 'strat'"):
        firnline.monthly_series("heights.csv", strat=2012)
