"""Where the nodes of a model lie: on map axes, in degrees, about a rotated pole, or each at a position of its own."""

import math
import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from firnline.errors import InputError
from firnline.io.missions.granules import stated_crs
from firnline.io.voids import untagged_voids
from firnline.numerics.nodes import Nodes
from firnline.projection import GEOGRAPHIC, NORTH, SOUTH, Bounds, default_crs, inside, pad, to_lonlat, transform

_DEGREES = (("lon", "longitude", "lon2d", "long"), ("lat", "latitude", "lat2d"))
_ROTATED = (("rlon",), ("rlat",))
_METRES = (("x", "easting"), ("y", "northing"))

_CRS_OF_NAME = {r"gris|greenland|fgrn": NORTH, r"(?<![a-z])ais(?![a-z])|antarc": SOUTH}
"""GSFC-FDM names its ice sheet in the file's name, and states no projection."""

# A finer model is read at every few nodes.
_MOST_NODES = 250_000
_MOST_VALUES = 50_000_000

_SCOUTED_PER_AXIS = 400
_REACH_SLACK = 1.05  # since cells differ in size across a map
_NEIGHBOURS_IN_A_LIST = 4


class Area(NamedTuple):
    """Where a model is wanted."""

    crs: str
    bounds: Bounds


class Window(NamedTuple):
    """The part of a model's grid that lies over an area."""

    slices: dict[Hashable, slice]  # by dimension, in the order of the axes of x and y
    x: np.ndarray  # in the area's projection
    y: np.ndarray
    is_near: np.ndarray
    reach: float
    warnings: list[str]

    def nodes(self, values: np.ndarray) -> Nodes:
        """From values of the near nodes, as (layers, nodes). The nodes that have none are left out."""
        has_value = np.isfinite(values).any(axis=0)
        x = self.x[self.is_near][has_value]
        y = self.y[self.is_near][has_value]
        return Nodes(x, y, values[:, has_value], self.reach)

    def read(self, field: xr.Variable) -> np.ndarray:
        """The values of the near nodes, with NaN for no data, as (layers, nodes)."""
        part = field.isel(self.slices).load().transpose(..., *self.slices)
        values = part.to_numpy().reshape(-1, *self.x.shape)[:, self.is_near].astype(np.float32)
        values[untagged_voids(values)] = np.nan
        return values


class _Positions(NamedTuple):
    east: xr.Variable
    north: xr.Variable
    crs: str | None


def variable_named(dataset: xr.Dataset, names: Iterable[str]) -> xr.DataArray | None:
    """The first of these variables or coordinates that is there, in any case."""
    by_lower_case = {str(name).lower(): name for name in dataset.variables}
    for name in names:
        if name.lower() in by_lower_case:
            return dataset[by_lower_case[name.lower()]]
    return None


def is_position(name: Hashable) -> bool:
    """Whether a variable of this name says where the nodes lie."""
    return any(str(name).lower() in names for pair in (_DEGREES, _ROTATED, _METRES) for names in pair)


def has_positions(dataset: xr.Dataset, dimensions: Iterable[Hashable]) -> bool:
    """Whether these dimensions are those of a map."""
    return any(_pair(dataset, names, set(dimensions)) for names in (_DEGREES, _ROTATED, _METRES))


def window_over(dataset: xr.Dataset, dimensions: list[Hashable], area: Area, name: str, layers: int = 1) -> Window:
    """The nodes along these dimensions that an area needs. Only their positions are read."""
    positions = _positions(dataset, set(dimensions))
    warnings: list[str] = []
    if positions.crs is None:
        crs, warnings = _unstated_crs(name, area)
        positions = positions._replace(crs=crs)

    # A look at a few nodes finds the window, so that a fine model of a whole continent is never projected.
    sizes = {dimension: dataset.sizes[dimension] for dimension in dimensions}
    scouted = {dimension: slice(0, size, 1) for dimension, size in sizes.items()}
    if len(sizes) > 1:
        scouted = {dimension: slice(0, size, size // _SCOUTED_PER_AXIS + 1) for dimension, size in sizes.items()}
    is_near = _window(positions, scouted, area).is_near
    if not is_near.any():
        raise InputError("its grid lies elsewhere than the heights; check its region and its projection")

    extents = {}
    for (dimension, steps), near in zip(scouted.items(), np.nonzero(is_near), strict=True):
        start = max(near.min() - 1, 0) * steps.step
        stop = min((near.max() + 2) * steps.step, sizes[dimension])
        extents[dimension] = range(start, stop)
    excess = math.prod(map(len, extents.values())) / min(_MOST_NODES, _MOST_VALUES / layers)
    stride = math.ceil(excess ** (1 / len(sizes)))
    slices = {dimension: slice(extent.start, extent.stop, stride) for dimension, extent in extents.items()}
    return _window(positions, slices, area)._replace(warnings=warnings)


def _pair(
    dataset: xr.Dataset, names: tuple[tuple[str, ...], tuple[str, ...]], dimensions: set[Hashable]
) -> tuple[xr.Variable, xr.Variable] | None:
    """The two coordinates of these names, if together they span the dimensions."""
    east = variable_named(dataset, names[0])
    north = variable_named(dataset, names[1])
    if east is None or north is None:
        return None
    pair = []
    for coordinate in (east.variable, north.variable):
        single = {name: 0 for name, size in coordinate.sizes.items() if size == 1 and name not in dimensions}
        pair.append(coordinate.isel(single))
    if set(pair[0].dims) | set(pair[1].dims) != dimensions:
        return None
    return pair[0], pair[1]


def _positions(dataset: xr.Dataset, dimensions: set[Hashable]) -> _Positions:
    """Longitude and latitude come first, since they need no projection."""
    in_degrees = _pair(dataset, _DEGREES, dimensions)
    if in_degrees:
        return _Positions(*in_degrees, GEOGRAPHIC)

    mappings = [variable.attrs for variable in dataset.variables.values() if variable.size == 1]
    fields = [field.attrs for field in dataset.values() if field.ndim > 1]
    crs = stated_crs(*mappings, dataset.attrs, *fields)
    rotated = _pair(dataset, _ROTATED, dimensions)
    if rotated:
        poles = [attrs for attrs in mappings if "grid_north_pole_latitude" in attrs]
        if not poles:
            raise InputError("it lies on rlon and rlat, but has neither lon and lat nor the position of its pole")
        return _Positions(*rotated, stated_crs(*poles))

    on_map = _pair(dataset, _METRES, dimensions)
    if on_map is None:
        listed = ", ".join(sorted(map(str, dimensions)))
        raise InputError(f"it does not say where its nodes lie; give {listed} the coordinates x and y, or lon and lat")
    return _Positions(*on_map, crs)


def _unstated_crs(name: str, area: Area) -> tuple[str, list[str]]:
    """That of the ice sheet which the name tells; else the usual one of the area, with a warning."""
    for pattern, crs in _CRS_OF_NAME.items():
        if re.search(pattern, name.lower()):
            return crs, []
    left, bottom, right, top = area.bounds
    lon, lat = to_lonlat([(left + right) / 2], [(bottom + top) / 2], area.crs)
    crs = default_crs(lat, lon)
    if crs not in (NORTH, SOUTH):
        crs = area.crs
    return crs, [f"{name} names no projection, so its x and y are taken to be in {crs}."]


def _window(positions: _Positions, slices: dict[Hashable, slice], area: Area) -> Window:
    east = positions.east.isel(slices, missing_dims="ignore")
    north = positions.north.isel(slices, missing_dims="ignore")
    sizes = {dimension: (dict(east.sizes) | dict(north.sizes))[dimension] for dimension in slices}
    unit = 1000 if re.match("km|kilomet", str(east.attrs.get("units", ""))) else 1
    east_values = unit * east.to_base_variable().set_dims(sizes).to_numpy().astype(float)
    north_values = unit * north.to_base_variable().set_dims(sizes).to_numpy().astype(float)
    x, y = transform(east_values, north_values, str(positions.crs), area.crs)
    is_placed = np.isfinite(x) & np.isfinite(y)
    x = np.where(is_placed, x, np.nan)
    y = np.where(is_placed, y, np.nan)

    diagonal = _cell_diagonal(x, y, area.bounds)
    is_near = inside(x, y, pad(area.bounds, diagonal))
    return Window(slices, x, y, is_near, _REACH_SLACK * diagonal / 2, [])


def _cell_diagonal(x: np.ndarray, y: np.ndarray, bounds: Bounds) -> float:
    """Of the model's largest cells within the bounds, or else of the nearest cell."""
    if min(x.shape) < 2:
        raise InputError("its grid has a single row or column")
    if x.ndim == 1:
        places = np.column_stack([x, y])[np.isfinite(x)]
        if len(places) <= _NEIGHBOURS_IN_A_LIST:
            raise InputError(f"it has {len(places)} nodes, too few for a grid")
        distance, _ = KDTree(places).query(places, [_NEIGHBOURS_IN_A_LIST + 1])
        x, y = places.T
        diagonal = np.sqrt(2) * distance[:, 0]
    else:
        diagonal = np.hypot(x[1:, 1:] - x[:-1, :-1], y[1:, 1:] - y[:-1, :-1])
        x = x[1:, 1:]
        y = y[1:, 1:]

    is_known = np.isfinite(diagonal)
    if not is_known.any():
        raise InputError("its grid lies elsewhere than the heights; check its region and its projection")
    within = inside(x, y, bounds) & is_known
    if within.any():
        return float(np.quantile(diagonal[within], 0.9))
    left, bottom, right, top = bounds
    from_centre = np.hypot(x - (left + right) / 2, y - (bottom + top) / 2)
    return float(diagonal[is_known][from_centre[is_known].argmin()])
