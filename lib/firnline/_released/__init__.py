"""Import paths of earlier releases. Nothing in the library uses them; `paths.py` says where each name is now."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from firnline._released.paths import MOVED, PACKAGES

_PREFIX = "firnline."


def install() -> None:
    """Make the earlier paths importable."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def _homes(module: str) -> dict[str, tuple[str, str]]:
    """For each name that has left a module, its module and its name today."""
    homes = {}
    for home, names in MOVED.get(module.removeprefix(_PREFIX), {}).items():
        for entry in names.split():
            old_name, _, new_name = entry.partition("=")
            homes[old_name] = (_PREFIX + home, new_name or old_name)
    return homes


def _moved_name(module: str, name: str) -> Any:
    homes = _homes(module)
    if name not in homes:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, new_name = homes[name]
    return getattr(import_module(home), new_name)


class _Finder:
    """Serves the modules that are gone, and those that remain but have lost names."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        inner_name = name.removeprefix(_PREFIX)
        if inner_name == name or (inner_name not in MOVED and inner_name not in PACKAGES):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _GoneLoader(), is_package=inner_name in PACKAGES)  # type: ignore[arg-type]
        spec.loader = _RemainingLoader(name, spec.origin)
        return spec


class _GoneLoader:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__all__"] = list(_homes(module.__name__))
        vars(module)["__getattr__"] = partial(_moved_name, module.__name__)


class _RemainingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_moved_name, module.__name__)
