"""The notebooks, and the parameters that each declares in its `parameters` cell."""

import ast
import difflib
import json
import re
import typing
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firnline.errors import InputError
from firnline.report import parameter_types
from firnline.report.assignments import with_plain_numbers

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "notebooks" if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parents[1] / "notebooks"
"""Inside the package when it is installed from a wheel; beside lib/ in a checkout."""

_SWITCH_WORDS = {"yes": True, "on": True, "no": False, "off": False}


@dataclass(frozen=True)
class Parameter:
    """One line of the form `name: type = default  # help`."""

    name: str
    type: str
    default: Any
    help: str

    def check(self, value: Any) -> Any:
        """The value as its declared type; "1e3" becomes a number and 2012 becomes text where that is wanted."""
        import pydantic

        config = pydantic.ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)
        declared_type = eval(self.type, vars(typing) | vars(parameter_types))
        if self._is_switch and isinstance(value, str):
            value = _SWITCH_WORDS.get(value.lower(), value)
        try:
            checked = pydantic.TypeAdapter(declared_type, config=config).validate_python(value)
            if isinstance(value, bool) == isinstance(checked, bool):
                return with_plain_numbers(checked)
        except pydantic.ValidationError:
            pass
        choices = self.wanted.split(" or ") if "Literal" in self._spelled_out else []
        raise InputError(
            f"parameter {self.name} must be {self.wanted}, not {value!r}{nearest(str(value), choices, 0.6)}"
        )

    @property
    def _is_switch(self) -> bool:
        """Whether yes and no mean true and false here. Elsewhere they are names, as of the basin NO."""
        if self.type == "Any":
            return self.default is None or isinstance(self.default, bool)
        return "bool" in self._spelled_out

    @property
    def _spelled_out(self) -> str:
        text = re.sub(r"Optional\[(.*)\]", r"\1", self.type)
        return str(vars(parameter_types).get(text, text)).replace("typing.", "")

    @property
    def wanted(self) -> str:
        """The type in a user's words."""
        text = re.sub(
            r"Literal\[(.*?)\]", lambda found: found[1].replace("'", "").replace(",", " |"), self._spelled_out
        )
        words = {"float": "number", "int": "integer", "str": "text", "bool": "true | false", "dict": "mapping"}
        text = re.sub(r"\w+", lambda found: words.get(found[0], found[0]), text.replace(" | None", ""))
        return text.replace(" | ", " or ")


@dataclass(frozen=True)
class Notebook:
    """A notebook file. Its metadata's `firnline` entry holds the fields from `takes` on."""

    path: Path
    title: str
    parameters: dict[str, Parameter]
    takes: tuple[str, ...]  # the kinds of input that it suits, as `io.identify` names them
    order: float  # its place in lists
    interactive: bool  # for JupyterLab; run only when named
    needs: tuple[str, ...] = ()  # what points must offer for the runner to choose it, as `suitability.py` names them
    question: str = ""  # the heading of the index page that it stands under

    @property
    def name(self) -> str:
        return self.path.stem

    def checked(self, values: dict[str, Any]) -> dict[str, Any]:
        """Those of the `values` that are this notebook's parameters, each as its declared type."""
        return {name: self.parameters[name].check(value) for name, value in values.items() if name in self.parameters}


def load_notebook(path: Path) -> Notebook:
    """Read a notebook's title and parameters without running it."""
    try:
        content = json.loads(path.read_text("utf-8"))
        cells = [(cell["metadata"].get("tags", []), "".join(cell["source"])) for cell in content["cells"]]
        parameters = _parameters(next((source for tags, source in cells if "parameters" in tags), ""))
        title = re.match(r"# (.+)", cells[0][1])
    except (OSError, ValueError, LookupError, TypeError, SyntaxError) as error:
        raise InputError(f"{path}: not a notebook with plain values in its parameters cell ({error})") from None
    about = content["metadata"].get("firnline", {})
    return Notebook(
        path=path.resolve(),
        title=title[1] if title else path.stem,
        parameters=parameters,
        takes=tuple(about.get("takes", ())),
        order=about.get("order", 99),
        interactive=about.get("interactive", False),
        needs=tuple(about.get("needs", ())),
        question=about.get("question", ""),
    )


def _parameters(source: str) -> dict[str, Parameter]:
    found = {}
    lines = source.encode().splitlines()
    for node in ast.parse(source).body:
        if isinstance(node, ast.AnnAssign | ast.Assign) and node.value is not None:
            name = ast.unparse(node.target if isinstance(node, ast.AnnAssign) else node.targets[0])
            kind = ast.unparse(node.annotation) if isinstance(node, ast.AnnAssign) else "Any"
            comments = [line.decode().partition("  # ")[2] for line in lines[node.lineno - 1 : node.end_lineno]]
            found[name] = Parameter(name, kind, ast.literal_eval(node.value), " ".join(comments).strip())
    return found


def built_in() -> dict[str, Notebook]:
    """The notebooks that come with firnline, by name."""
    notebooks = sorted(map(load_notebook, FOLDER.glob("*.ipynb")), key=lambda one: (one.order, one.name))
    return {notebook.name: notebook for notebook in notebooks}


def find_notebook(name: str, folder: Path | None = None) -> Notebook:
    """A notebook by its path, or by its name: an edited copy in `folder` if there is one, else the built-in."""
    path = (folder or Path()) / f"{name.removesuffix('.ipynb')}.ipynb"
    if path.is_file() and (folder or name.endswith(".ipynb")):
        return load_notebook(path)
    notebooks = built_in()
    if name not in notebooks:
        raise InputError(f"there is no notebook {name!r}{nearest(name, notebooks, 0.5)} (see `firnline list`)")
    return notebooks[name]


def require_known(names: Iterable[str], notebooks: Iterable[Notebook]) -> None:
    """Refuse a parameter that none of the notebooks has."""
    notebooks = list(notebooks)
    known = {name for notebook in notebooks for name in notebook.parameters}
    for name in names:
        if name not in known:
            owner = f"{notebooks[0].name} has no" if len(notebooks) == 1 else "none of these notebooks has a"
            raise InputError(f"{owner} parameter {name!r}{nearest(str(name), known)}")


def nearest(name: str, known: Iterable[str], cutoff: float = 0.0) -> str:
    """The end of a message that offers the closest valid name."""
    match = difflib.get_close_matches(name.lower(), sorted(known), 1, cutoff)
    return f"; did you mean {match[0]!r}?" if match else ""
