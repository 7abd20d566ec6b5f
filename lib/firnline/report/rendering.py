"""An executed notebook as an HTML page that needs no network and no scripts."""

import copy
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import jinja2
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from firnline import __version__
from firnline.io.folders import read_record, read_summary

_TEMPLATES = Path(__file__).parent / "templates"
_KERNEL_LANGUAGE = {"name": "python", "pygments_lexer": "ipython3"}
_ONE_AT_A_TIME = Lock()  # the steps' threads share one exporter


class _MathML(IPythonRenderer):
    """Equations as MathML, which browsers set without MathJax."""

    def block_math(self, body: str) -> str:
        return f'<span class="equation">{convert(body, display="block")}</span>'

    def inline_math(self, body: str) -> str:
        return convert(body)


def render_report(notebook: Any, title: str, folder: Path, failure: str = "") -> str:
    """An executed notebook as one page, with its code folded away. After a `failure` it ends at the cause."""
    notebook = copy.deepcopy(notebook)
    notebook.cells = _cells_that_ran(notebook.cells)
    products = [] if failure else read_record(folder).get("products", [])
    simulated = not failure and read_summary(folder).get("simulated")
    page = {"title": title, "failure": failure, "products": products, "simulated": simulated, "version": __version__}
    return _page_of(notebook, page)


def prepare() -> None:
    """Compile the template and the highlighter ahead of time. That is most of what a first page costs."""
    cells = [new_markdown_cell("A *word*, and $x$."), new_code_cell("x = f('text')")]
    _page_of(new_notebook(cells=cells, metadata={"language_info": _KERNEL_LANGUAGE}), {})


def _page_of(notebook: Any, page: dict[str, Any]) -> str:
    with _ONE_AT_A_TIME:
        return _exporter().from_notebook_node(notebook, {"page": page})[0]


@cache
def _exporter() -> HTMLExporter:
    markdown = MarkdownWithMath(renderer=_MathML(escape=False, exclude_anchor_links=True))
    return HTMLExporter(
        template_name="base",
        template_file=str(_TEMPLATES / "report.html.j2"),
        filters={"prose": markdown.render},
        extra_loaders=[jinja2.FileSystemLoader(_TEMPLATES)],
    )


def _cells_that_ran(cells: list[Any]) -> list[Any]:
    """The cells up to the first error, without papermill's markers, progress bars and tracebacks."""
    kept = []
    for cell in cells:
        if "papermill-error-cell-tag" in cell.metadata.get("tags", []):
            continue
        kept.append(cell)
        outputs = cell.get("outputs")
        if outputs:
            cell.outputs = [out for out in outputs if out.output_type != "error" and not _is_live(out)]
            if any(out.output_type == "error" for out in outputs):
                break
    return kept


def _is_live(output: Any) -> bool:
    """Whether it is a progress bar or a widget, which mean nothing on a finished page."""
    text = output.get("text")
    if text is None:
        return "application/vnd.jupyter.widget-view+json" in output.get("data", {})
    return "\r" in text or not text.strip()
