"""What to run: steps from the command line or from a study file, checked before anything starts."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firnline.errors import InputError
from firnline.io.options import TABLE_OPTIONS
from firnline.report.assignments import parse_yaml
from firnline.report.catalogue import Notebook, find_notebook, nearest, require_known

STUDY_VERSION = 1

_REFERENCE = re.compile(r"\$\{([^}]*)\}")
"""`${step}`, which stands for an earlier step's folder."""

_STEP_NAME = re.compile(r"\w[\w -]*")

_WINDOWS_REFUSES = re.compile(r"(?i)con|prn|aux|nul|com\d|lpt\d|.* ")
"""Names of devices, and those that end in a space."""

_STUDY_KEYS: dict[str, type] = {"version": int, "parameters": dict, "steps": list}
_STEP_KEYS: dict[str, type] = {"notebook": str, "name": str, "parameters": dict}
_TYPE_IN_WORDS = {int: "a whole number", dict: "a mapping", list: "a list", str: "text"}


@dataclass(frozen=True)
class Step:
    """One run of a notebook, into the folder `name`. Relative paths in its parameters start from `home`."""

    name: str
    notebook: Notebook
    parameters: dict[str, Any]
    home: Path
    optional: bool = False  # chosen by the runner, so skipped if the data do not suit it

    @property
    def needs(self) -> list[str]:
        """The steps whose folders its parameters name, as `${step}/file`."""
        return _REFERENCE.findall(repr(self.parameters))

    def resolved(self, output: Path) -> dict[str, Any]:
        """The parameters as the notebook gets them."""
        parameters = {name: _fill_references(value, output) for name, value in self.parameters.items()}
        parameters["output_dir"] = str(output / self.name)
        return parameters


def _fill_references(value: Any, output: Path) -> Any:
    if isinstance(value, list):
        return [_fill_references(item, output) for item in value]
    if isinstance(value, str):
        return _REFERENCE.sub(lambda reference: str(output / reference[1]), value)
    return value


def make_step(
    notebook: Notebook, values: dict[str, Any], *, name: str = "", home: Path = Path(), optional: bool = False
) -> Step:
    """A step with those of the `values` that the notebook has, each checked against its type."""
    return Step(name or notebook.name, notebook, notebook.checked(values), home.resolve(), optional)


def check_common_parameters(values: dict[str, Any]) -> dict[str, Any]:
    """The `values` checked as a notebook that reads points would. All declare the common parameters alike."""
    return make_step(find_notebook("crossovers"), values).parameters


def read_study(path: Path, overrides: dict[str, Any], home: Path | None = None) -> list[Step]:
    """The steps of a study file. `overrides` win over a step's parameters, and those over the shared ones.

    Its paths start from `home`, by default the file's own folder.
    """
    try:
        study = parse_yaml(path.read_bytes(), "the study")
        return _steps_of(study, overrides, home or path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _steps_of(study: Any, overrides: dict[str, Any], home: Path) -> list[Step]:
    _require_keys(study, "the study", _STUDY_KEYS)
    version = study.get("version", 1)
    if version != STUDY_VERSION:
        raise InputError(f"this firnline reads study version {STUDY_VERSION}, not {version}; upgrade it")
    if not study.get("steps"):
        raise InputError("the study has no `steps`: a list of notebooks to run")

    shared = study.get("parameters") or {}
    overrides = {name: _absolute_if_file(value) for name, value in overrides.items()}
    steps: list[Step] = []
    for entry in study["steps"]:
        step = _read_step(entry, shared, overrides, home)
        _require_fits_after(step, steps)
        steps.append(step)
    require_known([*shared, *overrides], [step.notebook for step in steps])
    return steps


def _read_step(entry: Any, shared: dict[str, Any], overrides: dict[str, Any], home: Path) -> Step:
    if isinstance(entry, str):
        entry = {"notebook": entry}
    _require_keys(entry, "a step", _STEP_KEYS)
    notebook = find_notebook(entry.get("notebook") or "", home)
    own = entry.get("parameters") or {}
    require_known(own, [notebook])
    if "output_dir" in own or "output_dir" in shared:
        raise InputError("a study cannot set output_dir; use -o")

    reads_earlier_product = _REFERENCE.search(repr(own.get("inputs")))
    if reads_earlier_product:
        shared = _without_file_options(shared)
        overrides = _without_file_options(overrides)
    return make_step(notebook, shared | own | overrides, name=entry.get("name") or "", home=home)


def _without_file_options(values: dict[str, Any]) -> dict[str, Any]:
    """Without the parameters that name and describe the user's own files."""
    return {name: value for name, value in values.items() if name != "inputs" and name not in TABLE_OPTIONS}


def _require_fits_after(step: Step, earlier_steps: list[Step]) -> None:
    """A step needs a folder of its own, and may read only from the steps before it."""
    earlier = [earlier_step.name for earlier_step in earlier_steps]
    if not _STEP_NAME.fullmatch(step.name) or step.name in earlier:
        raise InputError(f"each step needs its own `name`, of letters, digits, _ and -; {step.name!r} will not do")
    if sys.platform == "win32" and _WINDOWS_REFUSES.fullmatch(step.name):
        raise InputError(f"Windows allows no folder called {step.name!r}; give the step another `name`")
    ignores_case = sys.platform in ("win32", "darwin")
    if ignores_case and step.name.casefold() in map(str.casefold, earlier):
        raise InputError(f"{step.name!r} would share an earlier step's folder, as case does not count on this system")
    for need in step.needs:
        if need not in earlier:
            suggestion = nearest(need, earlier, cutoff=0.5)
            raise InputError(f"{step.name} reads from {need!r}, which is no earlier step{suggestion}")


def _require_keys(mapping: Any, what: str, types: dict[str, type]) -> None:
    known_keys = ", ".join(types)
    if not isinstance(mapping, dict):
        raise InputError(f"{what} must be a mapping with the keys {known_keys}")
    for key, value in mapping.items():
        if key not in types:
            raise InputError(f"{what} has the unknown key {key!r}; its keys are {known_keys}")
        if value is not None and not isinstance(value, types[key]):
            raise InputError(f"`{key}` in {what} must be {_TYPE_IN_WORDS[types[key]]}")


def _absolute_if_file(value: Any) -> Any:
    """A path typed on the command line starts from the working folder, not from the study's."""
    if isinstance(value, str) and "." in value and Path(value).is_file():
        return str(Path(value).resolve())
    return value
