import re
from importlib import import_module

from firnline.change import published


def test_the_index_of_equations_names_what_exists():
    entries = re.findall(r"  (\w+)\.(\w+)$", published.__doc__, re.MULTILINE)
    assert len(entries) > 20
    for module, name in entries:
        assert hasattr(import_module(f"{published.__name__}.{module}"), name)
