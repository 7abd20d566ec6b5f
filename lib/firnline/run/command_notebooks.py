"""`firnline list` and `firnline init`."""

import json
import shutil
from pathlib import Path

from firnline.errors import InputError
from firnline.report.catalogue import built_in, find_notebook

_EXAMPLE_STUDY = Path(__file__).parent / "templates" / "study.yml"


def list_notebooks() -> str:
    """A line for each notebook."""
    lines = [f"{name:<19} {notebook.title}" for name, notebook in built_in().items()]
    return "\n".join(lines)


def list_parameters(name: str) -> str:
    """One notebook's parameters, with their defaults, units and meaning."""
    notebook = find_notebook(name)
    help_by_setting = {}
    for parameter in notebook.parameters.values():
        setting = f"{parameter.name} = {json.dumps(parameter.default)}"
        help_by_setting[setting] = parameter.help
    width = max(map(len, help_by_setting), default=0)

    lines = [f"{notebook.name}: {notebook.title}", ""]
    for setting, help_text in help_by_setting.items():
        lines.append(f"  {setting:<{width}}  {help_text}")
    return "\n".join(lines)


def init(folder: Path) -> str:
    """Copy the notebooks and the example study, unless that would replace a file."""
    notebooks = [notebook.path for notebook in built_in().values()]
    sources = [*notebooks, _EXAMPLE_STUDY]
    for source in sources:
        if (folder / source.name).exists():
            raise InputError(f"{folder / source.name} exists already; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        shutil.copyfile(source, folder / source.name)
    return (
        f"Copied {len(notebooks)} notebooks and study.yml to {folder}.\n"
        f"Edit them with `jupyter lab {folder}`, and run the study with `firnline run {folder / 'study.yml'}`."
    )
