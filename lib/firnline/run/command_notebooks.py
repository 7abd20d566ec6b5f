"""`firnline list` and `firnline init`."""

import json
import shutil
from pathlib import Path

from firnline.errors import InputError
from firnline.report.catalogue import built_in, find_notebook

_EXAMPLE_STUDY = Path(__file__).parent / "templates" / "study.yml"


def list_notebooks() -> str:
    """A line for each notebook."""
    return "\n".join(f"{name:<19} {notebook.title}" for name, notebook in built_in().items())


def list_parameters(name: str) -> str:
    """One notebook's parameters, with their defaults, units and meaning."""
    notebook = find_notebook(name)
    settings = {f"{key} = {json.dumps(one.default)}": one for key, one in notebook.parameters.items()}
    width = max(map(len, settings), default=0)
    lines = (f"  {setting:<{width}}  {parameter.help}" for setting, parameter in settings.items())
    return "\n".join([f"{notebook.name}: {notebook.title}", "", *lines])


def init(folder: Path) -> str:
    """Copy the notebooks and the example study, unless that would replace a file."""
    sources = [*(notebook.path for notebook in built_in().values()), _EXAMPLE_STUDY]
    for source in sources:
        if (folder / source.name).exists():
            raise InputError(f"{folder / source.name} exists already; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        shutil.copyfile(source, folder / source.name)
    return (
        f"Copied {len(sources) - 1} notebooks and study.yml to {folder}.\n"
        f"Edit them with `jupyter lab {folder}`, and run the study with `firnline run {folder / 'study.yml'}`."
    )
