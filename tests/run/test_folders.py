import pytest

from firnline.errors import InputError
from firnline.io.folders import is_simulated_product, publishing, require_spared


def publish(folder, **files):
    with publishing(folder, "products") as scratch:
        for name, text in files.items():
            (scratch / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != ".firnline.json"}


def test_a_run_replaces_its_own_files_alone(tmp_path):
    publish(tmp_path, a="1", b="1")
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, a="2")
    assert contents(tmp_path) == {"a": "2", "notes": "mine"}
    with pytest.raises(InputError, match="not made by firnline"):
        publish(tmp_path, a="3", notes="3")
    with pytest.raises(TypeError):
        publish(tmp_path, a="4", b=None)
    assert contents(tmp_path) == {"a": "2", "notes": "mine"}


def test_a_product_of_a_simulation_is_known_as_one(tmp_path):
    publish(tmp_path, **{"a.csv": "", "summary.json": '{"simulated": true}'})
    assert [is_simulated_product(tmp_path / name) for name in ("a.csv", "mine.csv")] == [True, False]


def test_an_input_is_never_replaced(tmp_path):
    publish(tmp_path, a="1")
    with pytest.raises(InputError, match="is an input"):
        require_spared(tmp_path, [tmp_path / "a"])
