"""A notebook's link to its reader and its folder: it loads the input, shows results, and publishes products."""

import inspect
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Image, display
from matplotlib.figure import Figure
from pyproj import CRS

from firnline import __version__, io
from firnline.api.engine import Engine
from firnline.api.floating import floating_extent
from firnline.api.loading import load_table
from firnline.api.results import with_attrs
from firnline.api.wording import described_source, listed
from firnline.errors import DataWarning, RejectedResult
from firnline.io.folders import is_simulated_product, publishing, require_spared
from firnline.io.store import MANIFEST
from firnline.numerics.tiles import Tiled
from firnline.plot.style import to_png
from firnline.points import crs_of, reproject
from firnline.projection import projected_crs
from firnline.report.catalogue import built_in
from firnline.report.shared_input import checksums, load_shared

SUMMARY_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pyproj", "xarray")
_MOST_ROWS = 300
_MOST_NOTES = 8
_MOST_RECORDED = 100  # values of an array that is a parameter
_NOTICES = Path(__file__).parent / "templates" / "notices.css"
_DERIVED = "The input was made from a simulation."

Example = Callable[[], tuple[pd.DataFrame, Any]]
"""Makes simulated points and their truth. The first paragraph of its docstring tells the reader what they are."""


class Report:
    """Made once in each notebook, as `Report(name, globals())`, right after the parameters cell.

    Nothing is written before `finish`, so a notebook that fails leaves earlier results as they were.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        self.name = name
        self.parameters = _parameters_in(namespace, name)
        self.folder = Path(self.parameters.get("output_dir") or Path("reports") / name)
        self.truth: Any = None
        self._is_simulated = False
        self._floating: str | None = None
        self._values: dict[str, Any] = {}
        self._results: list[str] = []
        self._warnings: list[str] = []
        self._rejections: list[str] = []
        self._dropped: Counter[str] = Counter()
        self._inputs: dict[Path, str] = {}
        self._key_figure = b""
        self._engine: Engine | None = None
        display(
            {"text/html": f"<style>{_NOTICES.read_text('utf-8')}</style>"}, raw=True
        )  # so that JupyterLab shows them too

    def points(self, example: Example) -> pd.DataFrame:
        """The selected points of `inputs`, or of the simulated `example` if none are given, described to the reader."""
        return self.tiled(example).whole()

    def tiled(self, example: Example) -> Tiled:
        """As `points`, but to be worked through tile by tile, so that `inputs` may be a store of any size."""
        self.track_parameters("region", "floating")
        points = self._example(example) if self.parameters.get("inputs") is None else self._load()
        self.note(f"In use: {described_source(points.source)}.")
        self._floating = floating_extent(points)
        fingerprint = repr([__version__, *self._inputs.values()])
        scheduler = self.parameters.get("scheduler")
        self._engine = Engine(self.folder, fingerprint, scheduler, self.parameters.get("workers"))
        return replace(points, tile_size=self.parameters.get("tile_size"), engine=self._engine)

    def _load(self) -> Tiled:
        loaded = load_shared(self.parameters)
        if loaded.simulated:
            self.simulated(_DERIVED)
        self.describe(loaded)
        return loaded.points

    def _example(self, example: Example) -> Tiled:
        points, self.truth = example()
        function = getattr(example, "func", example)  # a partial has no docstring of its own
        paragraphs = (inspect.getdoc(function) or "").split("\n\n")
        self.simulated(paragraphs[0])
        crs = projected_crs(self.parameters.get("crs") or crs_of(points))
        loaded = load_table(reproject(points, crs), self.parameters)
        for note in loaded.notes:
            self.note(note)
        for warning in loaded.warnings:
            self.warn(warning)
        self.dropped(loaded.dropped)
        return loaded.points

    def describe(self, reading: Any) -> None:
        """Tell the reader what a Reading understood, skipped and dropped, and record its files."""
        self.track(reading.files)
        if not self._is_simulated and any(map(is_simulated_product, map(Path, reading.files))):
            self.simulated(_DERIVED)
        notes = [note.rstrip(".") + "." for note in reading.notes[:_MOST_NOTES]]
        self.note(" ".join([f"Read {_named(reading.files)}.", *notes]))
        for warning in reading.warnings:
            self.warn(warning)
        self.dropped(reading.dropped)

    def dropped(self, counts: Mapping[str, int]) -> None:
        """Report rows that were left out, by reason."""
        counts = {reason: int(count) for reason, count in counts.items() if count}
        if counts:
            self._dropped.update(counts)
            self.note(f"Left out: {listed(counts)}.")

    def track(self, paths: str | Path | Iterable[str | Path] | None) -> None:
        """Record the checksums of input files, and make sure that this run will not replace one."""
        if isinstance(paths, str | Path):
            paths = [paths]
        files = [Path(path) for path in paths or ()]
        require_spared(self.folder, files)
        files = [path.resolve() for path in files if path.is_file()]
        self._inputs.update(zip(files, checksums(files), strict=True))

    def track_parameters(self, *names: str) -> None:
        """`track` the files that these parameters name. A parameter that holds something else is skipped."""
        for name in names:
            value = self.parameters.get(name)
            values = value if isinstance(value, list) else [value]
            self.track(path for path in values if isinstance(path, str | Path))

    @contextmanager
    def catching_warnings(self) -> Iterator[None]:
        """Make the library's warnings within this block the report's own."""
        show_otherwise = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **options: Any) -> None:
            if not issubclass(category, DataWarning):
                show_otherwise(message, category, *place, **options)
            elif issubclass(category, RejectedResult):
                self.reject(str(message))
            else:
                self.warn(str(message))

        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = show
            yield

    def simulated(self, text: str) -> None:
        """Say that the data are simulated, and what they are."""
        self._is_simulated = True
        _show("simulated", " ".join(text.split()), "Simulated data. ")

    def result(self, text: str, /, **values: Any) -> None:
        """State a result in words. The first is the headline, and the `values` go to the top of summary.json."""
        self._results.append(text)
        self._values |= values
        _show("result", text)

    def values(self, **values: Any) -> None:
        """Add numbers to summary.json without stating a result."""
        self._values |= values

    def reject(self, reason: str) -> None:
        """Say that the method's own checks reject its result. The reason then stands in place of the headline."""
        self._rejections.append(reason)
        _show("warning", reason, "Rejected. ")

    def note(self, text: str) -> None:
        """A plain paragraph."""
        _show("note", text)

    def warn(self, text: str) -> None:
        """Something that the reader must not miss. It also stands on the index page and in summary.json."""
        if text not in self._warnings:
            self._warnings.append(text)
            _show("warning", text, "Warning. ")

    def table(self, frame: pd.DataFrame, caption: str) -> None:
        """Show a table, rounded as it should be read. Its index is shown if it is named or holds text."""
        shown = frame.head(_MOST_ROWS)
        if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
            shown = shown.reset_index(names=[name or "" for name in frame.index.names])
        html = shown.to_html(index=False, na_rep="–", border=0)
        display({"text/html": f'<div class="table">{html}</div>', "text/plain": shown.to_string(index=False)}, raw=True)
        if len(frame) > _MOST_ROWS:
            caption += f" The first {_MOST_ROWS} of {len(frame):,} rows."
        _show("caption", caption)

    def figure(self, figure: Figure, caption: str, key: bool = False) -> None:
        """Show a figure. The `key` one, or else the first, stands on the index page."""
        png = to_png(figure)
        if "matplotlib.pyplot" in sys.modules:
            sys.modules["matplotlib.pyplot"].close(figure)
        if key or not self._key_figure:
            self._key_figure = png
        image = Image(png)._repr_mimebundle_()[0]
        display(image | {"text/plain": caption}, raw=True)
        _show("caption", caption)

    def finish(self, products: Mapping[str, Any] | Iterable[tuple[str, Any]] = ()) -> None:
        """Publish the products by file name, with summary.json: all of them, or none.

        Pairs from a generator are written one at a time, so they need not fit in memory together.
        """
        pairs = products.items() if isinstance(products, Mapping) else products
        with publishing(self.folder, "products") as scratch:
            for name, product in pairs:
                io.write_product(self._labelled(product), scratch / name)
            if self._key_figure:
                (scratch / "figure.png").write_bytes(self._key_figure)
            io.write_product(self._summary(), scratch / "summary.json")
        if self._engine:
            if self._engine.resumed:
                self.note(f"{self._engine.resumed:,} finished parts of the work were reused, not computed again.")
            self._engine.close()

    def _labelled(self, product: Any) -> Any:
        """Simulated products say so wherever their format has a place for it, and maps say where they float."""
        labels = {}
        if self._is_simulated and hasattr(product, "attrs"):
            labels["source"] = "simulated"
        if self._floating and hasattr(product, "data_vars"):
            labels["floating"] = self._floating
        return with_attrs(product, **labels) if labels else product

    def _headline(self) -> str:
        if self._rejections:
            return f"No reliable result. {self._rejections[0]}"
        return self._results[0] if self._results else ""

    def _summary(self) -> dict[str, Any]:
        return self._values | {
            "notebook": self.name,
            "simulated": self._is_simulated,
            "headline": self._headline(),
            "rejected": bool(self._rejections),
            "warnings": self._warnings,
            "dropped": dict(self._dropped),
            "parameters": {name: _recorded(value) for name, value in self.parameters.items()},
            "inputs": [{"path": str(path), "sha256": checksum} for path, checksum in self._inputs.items()],
            "versions": {"firnline": __version__, "python": sys.version.split()[0]}
            | {name: version(name) for name in _LIBRARIES},
            "format_version": SUMMARY_VERSION,
        }


def _parameters_in(namespace: Mapping[str, Any], notebook: str) -> dict[str, Any]:
    """The values of the built-in notebook's parameters, and of any others that the notebook has annotated."""
    known = built_in().get(notebook)
    names = list(known.parameters) if known else []
    names += namespace.get("__annotations__", ())
    return {name: namespace[name] for name in names if name in namespace}


def _named(files: Iterable[str | Path]) -> str:
    """One file by its name, or several by their first and last. A store goes by its folder."""
    names = [path.parent.name if path.name == MANIFEST else path.name for path in map(Path, files)]
    if not names:
        return "a table in memory"
    if len(names) == 1:
        return names[0]
    return f"{len(names):,} files, {names[0]} to {names[-1]}"


def _recorded(value: Any) -> Any:
    """A parameter as summary.json holds it. A table, a shape or a grid goes by its type."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Path | date | np.datetime64 | CRS):
        return str(value)
    if isinstance(value, np.ndarray | np.generic) and value.size <= _MOST_RECORDED:
        return _recorded(value.tolist())
    if isinstance(value, list | tuple):
        return [_recorded(item) for item in value]
    if isinstance(value, dict):
        return {key: _recorded(item) for key, item in value.items()}
    return f"<{type(value).__name__} in memory>"


def _show(style: str, text: str, lead: str = "") -> None:
    body = re.sub(r"`(\w+)`", r"<code>\1</code>", escape(text, quote=False))
    bold_lead = f"<b>{lead}</b>" if lead else ""
    html = f'<p class="{style} tex2jax_ignore">{bold_lead}{body}</p>'
    display({"text/html": html, "text/plain": lead + text}, raw=True)
