import sys

import pytest

from firnline.errors import InputError
from firnline.report.assignments import parse_assignments, parse_yaml
from firnline.report.catalogue import Parameter, find_notebook
from firnline.run.study import read_study

BOX = {"west": -50.0, "south": 69.0, "east": -48.0, "north": 70.0}
WRITTEN = [
    ("crossovers", "max_gap", "0700", 700.0),
    ("crossovers", "max_gap", "0800", 800.0),
    ("crossovers", "max_gap", "1_000", 1000.0),
    ("crossovers", "max_gap", "1e3", 1000.0),
    ("crossovers", "workers", "010", 10),
    ("error_calibration", "replicates", "1e3", 1000),
    ("crossovers", "region", "[-050, -048, 069, 070]", [-50.0, -48.0, 69.0, 70.0]),
    ("crossovers", "region", "{west: -50, south: 69, east: -48, north: 70}", BOX),
    ("atlas_sheets", "region", "{west:-50,south:69,east:-48,north:70}", BOX),
    ("crossovers", "columns", "{h: no, time: on, lat: 2}", {"h": "no", "time": "on", "lat": 2}),
    ("crossovers", "inputs", "[12:30, 007, 1e3, 2019_01, 1.10, NO]", ["12:30", "007", "1e3", "2019_01", "1.10", "NO"]),
    ("crossovers", "inputs", r"[C:\new\a.csv, D:/b.csv]", [r"C:\new\a.csv", "D:/b.csv"]),
    ("crossovers", "inputs", r'"C:\\new\\a.csv"', r"C:\new\a.csv"),
    ("crossovers", "start", "2012-07-31", "2012-07-31"),
    ("crossovers", "screen", "no", False),
    ("crossovers", "floating", "Yes", True),
    ("crossovers", "region", "null", None),
]


@pytest.mark.parametrize(("notebook", "name", "text", "expected"), WRITTEN)
def test_a_value_is_what_it_looks_like(tmp_path, notebook, name, text, expected):
    typed = find_notebook(notebook).checked(parse_assignments([f"{name}={text}"]))[name]
    (tmp_path / "a.yml").write_text(f"parameters:\n  {name}: {text}\nsteps: [{notebook}]\n")
    studied = read_study(tmp_path / "a.yml", {})[0].parameters[name]
    assert repr(typed) == repr(studied) == repr(expected)


def test_a_time_of_day_is_no_number():
    with pytest.raises(InputError, match="max_gap must be number, not '12:30'"):
        find_notebook("crossovers").checked(parse_assignments(["max_gap=12:30"]))


def test_a_parameter_with_no_type_gets_python_values():
    values = parse_assignments(["size=0700", "fill=no", "basin=NO"])
    assert str(Parameter("size", "Any", 1, "").check(values["size"])) == "700"
    assert Parameter("fill", "Any", True, "").check(values["fill"]) is False
    assert Parameter("basin", "Any", "SE", "").check(values["basin"]) == "NO"


@pytest.mark.parametrize("text", ["*.csv", "run #2/a.csv", ",", "#1.csv"])
def test_text_that_yaml_would_misread_is_kept(text):
    assert parse_assignments([f"inputs={text}"]) == {"inputs": text}


@pytest.mark.parametrize("text", [r'"C:\Users\a.csv"', r'"C:\new\table.csv"', "*.csv"])
def test_a_path_in_the_wrong_quotes_is_explained(text):
    with pytest.raises(InputError, match=r"in (single )?quotes"):
        parse_yaml(f"inputs: {text}", "the study")


@pytest.mark.parametrize(("name", "cause"), [("aux", "Windows allows no folder"), ("Crossovers", "case does not")])
def test_step_names_that_windows_cannot_keep(tmp_path, monkeypatch, name, cause):
    (tmp_path / "a.yml").write_text(f"steps: [crossovers, {{notebook: crossovers, name: {name}}}]")
    monkeypatch.setattr("firnline.run.study.sys", type(sys)("sys"))
    monkeypatch.setattr("firnline.run.study.sys.platform", "win32", raising=False)
    with pytest.raises(InputError, match=cause):
        read_study(tmp_path / "a.yml", {})
