"""Outlines of regions and basins, from GIS files or plain lists of vertices."""

import re
from collections import defaultdict
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import shapely

from firnline.errors import InputError
from firnline.io.raw import Unreadable, blaming
from firnline.io.tables.columns import known_roles
from firnline.io.tables.layout import find_layout, split
from firnline.io.tables.numbers import decimal_marks, to_numbers
from firnline.io.tables.rows import pole_of
from firnline.io.tables.text import load_text
from firnline.projection import GEOGRAPHIC, transform

_GIS_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".zip", ".kml", ".fgb", ".gml")
_NAME_FIELDS = ["name", "basin|label|glacier|lake|catchment", "region|sector"]
_STEP_DEGREES, _STEP_METRES = 0.05, 1000.0
"""Edges are cut this short before they are projected, which keeps them true to well under a metre."""

Rings = list[np.ndarray]
"""A polygon's outer ring, then its holes."""


def read_outlines(path: str | Path, crs: str) -> dict[str, shapely.Geometry]:
    """The polygons of a file by name, valid and in `crs`. Features that share a name are merged.

    A file that states no CRS is taken to be in degrees if all its coordinates could be, and else in `crs`.
    """
    path, parts = Path(path).expanduser(), defaultdict(list)
    with blaming(path):
        path.open("rb").close()
        if path.suffix.lower() in _GIS_SUFFIXES:
            for name, shape in _features(path, crs):
                parts[name].append(shape)
        else:
            parts[path.stem].append(_vertex_list(path, crs))
        outlines = {name: shapely.union_all(shapes) for name, shapes in parts.items()}
        outlines = {name: shape for name, shape in outlines.items() if shape.area > 0}
        if not outlines:
            raise InputError("it holds no polygon")
        _check_hemisphere(outlines, crs)
    return outlines


def read_outline(path: str | Path, crs: str) -> shapely.Geometry:
    """The union of a file's polygons, in `crs`."""
    return shapely.union_all(list(read_outlines(path, crs).values()))


def _features(path: Path, crs: str) -> list[tuple[str, shapely.Geometry]]:
    """The name and shape of each feature, in every layer."""
    import pyogrio.errors
    import pyogrio.raw

    features: list[tuple[str, shapely.Geometry]] = []
    try:
        for layer, kind in pyogrio.list_layers(path):
            if kind is not None:
                about, _, wkb, fields = pyogrio.raw.read(path, layer, force_2d=True)
                shapes = shapely.from_wkb(wkb, on_invalid="fix")
                source = _source_crs(shapely.get_coordinates(shapes), about["crs"], crs)
                names = _names(pd.DataFrame(dict(zip(about["fields"], fields, strict=True)), range(len(shapes))), layer)
                moved = (
                    shapely.union_all([_polygon(rings, source, crs) for rings in _rings(shape)]) for shape in shapes
                )
                features += zip(names, moved, strict=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        cure = "; it needs its .shx and .dbf beside it" if path.suffix.lower() == ".shp" else ""
        raise Unreadable(f"it is not a sound {path.suffix} file{cure}") from None
    return features


def _names(fields: pd.DataFrame, layer: str) -> list[str]:
    """From the field most like a name; where that is empty, from the next; failing all, the layer's and a number."""
    texts = fields.convert_dtypes().astype("str").apply(lambda cells: cells.str.strip()).replace("", np.nan)
    ranks = {}
    for field, cells in texts.items():
        tier = next((tier for tier, words in enumerate(_NAME_FIELDS) if re.search(words, str(field), re.I)), None)
        numeric = fields[field].dtype.kind != "O"
        if tier is None and cells.is_unique and (not numeric or re.search(r"(?i)(^|_|object|f)id$", str(field))):
            tier = len(_NAME_FIELDS) + numeric
        if tier is not None and not (
            numeric and (fields[field].dtype.kind not in "iuf" or (fields[field] % 1 > 0).any())
        ):
            ranks[field] = (2 * cells.count() < len(cells), cells.nunique() == 1, tier, -cells.nunique())
    numbered = pd.Series([layer if len(fields) == 1 else f"{layer} {row + 1}" for row in fields.index], dtype="str")
    return list(reduce(pd.Series.fillna, [*(texts[field] for field in sorted(ranks, key=ranks.__getitem__)), numbered]))


def _rings(shape: shapely.Geometry | None) -> list[Rings]:
    """The polygons in any geometry. A closed line counts as one."""
    if isinstance(shape, shapely.Polygon):
        return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(shape)]] if not shape.is_empty else []
    if isinstance(shape, shapely.LineString):
        return [[shapely.get_coordinates(shape)]] if shape.is_closed else []
    return [rings for part in getattr(shape, "geoms", []) for rings in _rings(part)]


def _vertex_list(path: Path, crs: str) -> shapely.Geometry:
    """Rings of x y text. One inside another is a hole."""
    lines = load_text(path, None)[0].decode().split("\n")
    layout = find_layout(lines[:2000])
    roles = [known_roles([name]) for name in layout.names]
    east = next((place for role in ("x", "lon") for place, found in enumerate(roles) if role in found), 0)
    north = next((place for role in ("y", "lat") for place, found in enumerate(roles) if role in found), 1)
    rows = [split(line, layout.separator) for line in lines[layout.start :] if not line.lstrip().startswith(("#", "%"))]
    cells = {
        axis: pd.Series([row[place] if len(row) > max(east, north) else None for row in rows], dtype="str")
        for axis, place in (("x", east), ("y", north))
    }
    xy = np.column_stack([to_numbers(cells[axis], mark) for axis, mark in decimal_marks(cells).items()])
    known = np.isfinite(xy).all(axis=1)
    if not layout.names and _could_be_degrees(xy[known, ::-1]) and not _could_be_degrees(xy[known]):
        xy = xy[:, ::-1]  # latitude first
    source = _source_crs(xy[known], None, crs)
    pieces = [piece[np.isfinite(piece).all(axis=1)] for piece in np.split(xy, np.flatnonzero(~known))]
    shapes = [_polygon([ring], source, crs) for ring in (pieces if max(map(len, pieces)) > 2 else [xy[known]])]
    outline = shapely.Polygon()
    for shape in sorted(shapes, key=lambda shape: -shape.area):
        outline = outline.difference(shape) if outline.contains(shape) else outline.union(shape)
    return outline


def _could_be_degrees(xy: np.ndarray) -> bool:
    return bool((np.abs(xy) <= [360, 90.001]).all())


def _source_crs(xy: np.ndarray, stated: str | None, crs: str) -> str:
    """GeoJSON counts as degrees by default, though people save map metres in it too."""
    if stated and not pyproj.CRS(stated).is_geographic:
        return stated
    if _could_be_degrees(xy):
        return stated or GEOGRAPHIC
    if np.abs(xy).max() <= 360:
        raise InputError("it has latitudes beyond 90°; longitude must come first")
    return crs


def _polygon(rings: Rings, source: str, crs: str) -> shapely.Geometry:
    """Each ring is closed and mended in `crs`, where neither the date line nor a pole is an edge."""
    areas = [
        shapely.make_valid(shapely.Polygon(_moved(ring, source, crs)), method="structure", keep_collapsed=False)
        if len(ring) >= 3
        else shapely.Polygon()
        for ring in rings
    ]
    return reduce(shapely.difference, areas)


def _moved(ring: np.ndarray, source: str, crs: str) -> np.ndarray:
    if pyproj.CRS(source) == pyproj.CRS(crs):
        return ring
    ring = np.vstack([ring, ring[:1]]) if (ring[0] != ring[-1]).any() else ring
    degrees = pyproj.CRS(source).is_geographic
    line = shapely.LineString(_unwrapped(ring) if degrees else ring)
    x, y = shapely.get_coordinates(line.segmentize(_STEP_DEGREES if degrees else _STEP_METRES)).T
    moved = np.column_stack(transform((x + 180) % 360 - 180 if degrees else x, y, source, crs))
    if not np.isfinite(moved).all():
        raise InputError(f"it lies where {crs} does not reach; check that it is of the same region as the data")
    return moved.round(6 if pyproj.CRS(crs).is_projected else 11)  # shuts the hairline between 180° W and 180° E


def _unwrapped(ring: np.ndarray) -> np.ndarray:
    """Edges go the short way round, but for the side of a box that runs the whole way round a parallel."""
    ring = ring[np.append(True, np.diff(ring, axis=0).any(axis=1))]
    step = np.diff(ring[:, 0])
    whole_turn = (np.abs(step) == 360) & (np.roll(step, 1) == 0) & (np.roll(step, -1) == 0)
    turns = np.where(whole_turn, 0, np.round(step / 360))
    return np.column_stack([ring[:, 0] - 360 * np.append(0, np.cumsum(turns)), np.clip(ring[:, 1], -90, 90)])


def _check_hemisphere(outlines: dict[str, shapely.Geometry], crs: str) -> None:
    if pyproj.CRS(crs).is_projected and pole_of(crs):
        x, y = shapely.get_coordinates(list(outlines.values())).T
        if not (transform(x, y, crs, GEOGRAPHIC)[1] * pole_of(crs) >= 0).any():
            raise InputError(f"it lies in the other hemisphere than the data ({crs}), or has latitude before longitude")
