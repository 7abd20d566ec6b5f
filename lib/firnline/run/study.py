"""What to run: steps from the command line or from a study file, checked before anything starts."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firnline.errors import InputError
from firnline.io.options import TABLE_OPTIONS
from firnline.report.assignments import parse_assignments as parse_assignments
from firnline.report.assignments import parse_yaml
from firnline.report.catalogue import Notebook, find_notebook, nearest, require_known

STUDY_VERSION = 1

_REFERENCE = re.compile(r"\$\{([^}]*)\}")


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

        def fill(value: Any) -> Any:
            if isinstance(value, list):
                return [fill(item) for item in value]
            return _REFERENCE.sub(lambda found: str(output / found[1]), value) if isinstance(value, str) else value

        return {name: fill(value) for name, value in self.parameters.items()} | {"output_dir": str(output / self.name)}


def make_step(
    notebook: Notebook, values: dict[str, Any], *, name: str = "", home: Path = Path(), optional: bool = False
) -> Step:
    """A step with those of the `values` that the notebook has, each checked against its type."""
    own = {key: notebook.parameters[key].check(value) for key, value in values.items() if key in notebook.parameters}
    return Step(name or notebook.name, notebook, own, home.resolve(), optional)


def read_study(path: Path, overrides: dict[str, Any]) -> list[Step]:
    """The steps of a study file. `overrides` win over a step's parameters, and those over the shared ones."""
    try:
        study = parse_yaml(path.read_bytes(), "the study")
        _require_keys(study, "the study", {"version": int, "parameters": dict, "steps": list})
        if study.get("version", 1) != STUDY_VERSION:
            raise InputError(f"this firnline reads study version {STUDY_VERSION}, not {study['version']}; upgrade it")
        if not study.get("steps"):
            raise InputError("the study has no `steps`: a list of notebooks to run")
        shared, steps = study.get("parameters") or {}, list[Step]()
        overrides = {name: _anchored(value) for name, value in overrides.items()}
        for entry in study["steps"]:
            steps.append(_read_step(entry, shared, overrides, path.parent, [step.name for step in steps]))
        require_known([*shared, *overrides], [step.notebook for step in steps])
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error.strerror if isinstance(error, OSError) else error}") from None
    return steps


def _read_step(entry: Any, shared: dict[str, Any], overrides: dict[str, Any], home: Path, earlier: list[str]) -> Step:
    entry = {"notebook": entry} if isinstance(entry, str) else entry
    _require_keys(entry, "a step", {"notebook": str, "name": str, "parameters": dict})
    notebook, own = find_notebook(entry.get("notebook") or "", home), entry.get("parameters") or {}
    require_known(own, [notebook])
    if "output_dir" in own | shared:
        raise InputError("a study cannot set output_dir; use -o")
    if _REFERENCE.search(repr(own.get("inputs"))):
        shared, overrides = (
            {key: value for key, value in given.items() if key not in ("inputs", *TABLE_OPTIONS)}
            for given in (shared, overrides)
        )
    step = make_step(notebook, shared | own | overrides, name=entry.get("name") or "", home=home)
    if not re.fullmatch(r"\w[\w -]*", step.name) or step.name in earlier:
        raise InputError(f"each step needs its own `name`, of letters, digits, _ and -; {step.name!r} will not do")
    for need in step.needs:
        if need not in earlier:
            raise InputError(f"{step.name} reads from {need!r}, which is no earlier step{nearest(need, earlier, 0.5)}")
    return step


def _require_keys(mapping: Any, what: str, kinds: dict[str, type]) -> None:
    if not isinstance(mapping, dict):
        raise InputError(f"{what} must be a mapping with the keys {', '.join(kinds)}")
    for key, value in mapping.items():
        if key not in kinds:
            raise InputError(f"{what} has the unknown key {key!r}; its keys are {', '.join(kinds)}")
        if value is not None and not isinstance(value, kinds[key]):
            words = {int: "a whole number", dict: "a mapping", list: "a list", str: "text"}
            raise InputError(f"`{key}` in {what} must be {words[kinds[key]]}")


def _anchored(value: Any) -> Any:
    """A path typed on the command line starts from the working folder, not from the study's."""
    return str(Path(value).resolve()) if isinstance(value, str) and "." in value and Path(value).is_file() else value
