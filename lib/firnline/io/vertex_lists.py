"""Outlines as plain text, a vertex a line: a single outline, or several with an id in each line, as Zwally's basins."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from firnline.column_names import known_roles
from firnline.errors import InputError
from firnline.io.polygons import could_be_degrees, project_polygon, source_crs
from firnline.io.tables.layout import find_layout, split
from firnline.io.tables.numbers import decimal_marks, to_numbers
from firnline.io.tables.text import load_text

_END_OF_HEADER = re.compile(r"END OF HEADER.*\n", re.IGNORECASE)
"""The last line of the free text above Zwally's drainage systems."""

_HEADER_CHARACTERS = 20_000
_LAYOUT_LINES = 2000
"""The lines of a vertex list from which its header and separator are told."""

_NAME_COLUMN = re.compile(r"name|basin|glacier|system|region", re.IGNORECASE)
_ID_COLUMN = re.compile(r"(^|[_ ])id$", re.IGNORECASE)

_FEWEST_VERTICES = 3
_POLAR_LATITUDE = 58.0
"""Both ice sheets lie wholly poleward of it."""


class _Columns(NamedTuple):
    """Positions in a row. `label` is that of the outline's id, if the rows have one."""

    x: int
    y: int
    label: int | None


def read_vertex_list(path: Path, crs: str) -> dict[str, shapely.Geometry]:
    """The outlines of a text file in `crs`: one for each id, or else one that has the file's name."""
    text = load_text(path, None)[0].decode()
    end_of_header = _END_OF_HEADER.search(text, endpos=_HEADER_CHARACTERS)
    if end_of_header:
        text = text[end_of_header.end() :]
    cells, header = _read_cells(text)
    columns = _find_columns(cells, header)

    vertices = _as_vertices(cells[columns.x], cells[columns.y])
    is_vertex = np.isfinite(vertices).all(axis=1)
    has_ids = columns.label is not None
    if not header and _is_latitude_first(vertices[is_vertex], has_ids=has_ids, is_zwally=bool(end_of_header)):
        vertices = vertices[:, ::-1]
    source = source_crs(vertices[is_vertex], None, crs)

    if columns.label is None:
        return {path.stem: _nested(_rings_in(vertices), source, crs)}
    labels = cells[columns.label].where(is_vertex).ffill().bfill()
    starts = _run_starts(labels)
    rings_by_label: dict[str, list[np.ndarray]] = defaultdict(list)
    for label, block in zip(labels.iloc[starts], np.split(vertices, starts[1:]), strict=True):
        rings_by_label[label] += _rings_in(block)
    outlines = {label: _nested(rings, source, crs) for label, rings in rings_by_label.items()}
    if len(outlines) == 1:
        return {path.stem: outlines.popitem()[1]}
    return outlines


def _read_cells(text: str) -> tuple[pd.DataFrame, list[str]]:
    """The text of each cell, with a row for each line but comments, and the header's names if there are any."""
    lines = text.split("\n")
    layout = find_layout(lines[:_LAYOUT_LINES])
    body = [line for line in lines[layout.start :] if not line.lstrip().startswith(("#", "%"))]
    if layout.separator == " " and '"' not in text:  # the quick way, for a million vertices
        rows = [line.split() for line in body]
    else:
        rows = [split(line, layout.separator) for line in body]

    columns = {}
    for position in range(layout.width):
        texts = [row[position] if position < len(row) else None for row in rows]
        columns[position] = pd.Series(texts, dtype="str")
    return pd.DataFrame(columns), layout.names


def _find_columns(cells: pd.DataFrame, header: list[str]) -> _Columns:
    """From the header. With none, x and y come first, unless the first of three columns is plainly an id."""
    x = _column_with_role(header, ("x", "lon"), default=0)
    y = _column_with_role(header, ("y", "lat"), default=1)
    is_filled = cells[x].str.contains(r"\d") & cells[y].str.contains(r"\d")
    rows = cells[is_filled]
    # Where empty lines part the rings, an unnamed column may be a contour's level, and a plain id that of a hole.
    has_breaks = len(rows) > 0 and rows.index[-1] - rows.index[0] >= len(rows)

    for position, name in enumerate(header):
        is_label = _NAME_COLUMN.search(name) or (_ID_COLUMN.search(name) and not has_breaks)
        if is_label and position not in (x, y) and _labels_rings(rows[position]):
            return _Columns(x, y, position)
    if not header and len(cells.columns) == 3:
        if _labels_rings(cells[0][cells[2].notna() & cells[1].str.contains(r"\d")]):
            return _Columns(1, 2, label=0)
        if _labels_rings(rows[2]) and not has_breaks:
            return _Columns(0, 1, label=2)
    return _Columns(x, y, label=None)


def _column_with_role(header: Iterable[str], roles: tuple[str, str], default: int) -> int:
    """The position of the first column named as one of `roles`, which are in order of preference."""
    for role in roles:
        for position, name in enumerate(header):
            if role in known_roles([name]):
                return position
    return default


def _run_starts(labels: pd.Series) -> np.ndarray:
    """The positions at which the label changes, from the first."""
    return np.flatnonzero(labels != labels.shift())


def _labels_rings(column: pd.Series) -> bool:
    """Whether the column stays the same for a ring's worth of rows at a time, as an id does.

    A coordinate along the sides of a box does so too, but it changes from row to row along the other sides.
    """
    if column.empty or column.isna().any():
        return False
    run_lengths = np.diff(_run_starts(column), append=len(column))
    return bool(run_lengths.min() >= _FEWEST_VERTICES)


def _as_vertices(x: pd.Series, y: pd.Series) -> np.ndarray:
    """A row for each line, with NaN where it holds no vertex."""
    cells = {"x": x, "y": y}
    try:
        marks = decimal_marks(cells)
    except InputError:
        raise InputError("its commas may mark decimals or thousands; write its numbers as 1234.5") from None
    return np.column_stack([to_numbers(cells[axis], marks[axis]) for axis in "xy"])


def _is_latitude_first(vertices: np.ndarray, *, has_ids: bool, is_zwally: bool) -> bool:
    """Whether unnamed columns are latitude, then longitude. Drainage basins are published in that order."""
    if not could_be_degrees(vertices[:, ::-1]):
        return False
    if not could_be_degrees(vertices):
        return True
    first_is_polar, second_is_polar = (np.abs(vertices) > _POLAR_LATITUDE).all(axis=0)
    return bool(has_ids and first_is_polar and (is_zwally or not second_is_polar))


def _rings_in(vertices: np.ndarray) -> list[np.ndarray]:
    """The rings between the rows that hold no vertex."""
    is_vertex = np.isfinite(vertices).all(axis=1)
    rings = []
    for block in np.split(vertices, np.flatnonzero(~is_vertex)):
        rings.append(block[np.isfinite(block).all(axis=1)])
    if all(len(ring) < _FEWEST_VERTICES for ring in rings):  # one ring, with blank lines between its vertices
        return [vertices[is_vertex]]
    return rings


def _nested(rings: list[np.ndarray], source: str, crs: str) -> shapely.Geometry:
    """The area of the rings in `crs`. One ring inside another is a hole."""
    polygons = [project_polygon([ring], source, crs) for ring in rings]
    outline, *smaller = sorted(polygons, key=shapely.area, reverse=True)
    for polygon in smaller:
        if polygon.is_empty:
            continue
        is_hole = outline.contains(polygon)
        outline = outline.difference(polygon) if is_hole else outline.union(polygon)
    return outline
