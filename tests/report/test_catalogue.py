"""What every notebook promises."""

import nbformat
import papermill
import pytest

from firnline.report.catalogue import built_in

NOTEBOOKS = built_in()
COMMON = list(NOTEBOOKS["crossovers"].parameters.values())[:13]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_parameters_are_explained_and_their_defaults_valid(name):
    parameters = NOTEBOOKS[name].parameters
    assert list(papermill.inspect_notebook(NOTEBOOKS[name].path)) == list(parameters)
    for parameter in parameters.values():
        assert parameter.help
        assert parameter.check(parameter.default) == parameter.default
    if "points" in NOTEBOOKS[name].takes:
        assert [(one.type, one.default) for one in COMMON] == [
            (parameters[one.name].type, parameters[one.name].default) for one in COMMON
        ]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_result_text_is_stored_and_no_image(name):
    outputs = [out for cell in nbformat.read(NOTEBOOKS[name].path, 4).cells for out in cell.get("outputs", [])]
    assert any('class="result' in out["data"]["text/html"] for out in outputs)
    assert all(set(out["data"]) == {"text/html", "text/plain"} for out in outputs)
