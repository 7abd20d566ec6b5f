"""Regular grids, and the xarray Datasets that lie on them: dimensions (y, x), cell centres, a `crs` coordinate."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeVar

import numpy as np
import pyproj
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from firnline.errors import InputError, require_positive
from firnline.projection import Bounds, projected_crs, scale_factor

MAX_NODES = 20_000_000

Gridded = TypeVar("Gridded", xr.Dataset, xr.DataArray)

_COORDINATE_TOLERANCE = 1e-3
"""The share of a cell by which a centre may lie off its place through rounding."""


@dataclass(frozen=True)
class Grid:
    """Square cells. The first centre, (x0, y0), is the one with the lowest x and y."""

    crs: str
    x0: float
    y0: float
    spacing: float
    nx: int
    ny: int

    def __post_init__(self) -> None:
        if self.nx * self.ny > MAX_NODES:
            raise InputError(
                f"a spacing of {self.spacing:g} m gives {self.nx:,} × {self.ny:,} grid nodes, past the limit of "
                f"{MAX_NODES:,}; spacing is in metres: raise it, or choose a smaller region"
            )

    @classmethod
    def covering(cls, bounds: Bounds, spacing: float, crs: str) -> Self:
        """The least grid whose cells cover `bounds`, with centres on multiples of `spacing`.

        >>> Grid.covering((900, 0, 3100, 400), 1000, "EPSG:3031").x.tolist()
        [1000.0, 2000.0, 3000.0]
        """
        require_positive(spacing=spacing)
        spacing = float(spacing)
        nearest_multiples = [int(np.floor(edge / spacing + 0.5)) for edge in bounds]
        first_column, first_row, last_column, last_row = nearest_multiples
        return cls(
            crs=crs,
            x0=first_column * spacing,
            y0=first_row * spacing,
            spacing=spacing,
            nx=last_column - first_column + 1,
            ny=last_row - first_row + 1,
        )

    @classmethod
    def of(cls, data: xr.Dataset | xr.DataArray) -> Self:
        """The grid of a Dataset or of one of its variables, from its coordinates.

        x and y must ascend in equal steps, since a Grid numbers its cells so. `checked_grid` sorts them.
        """
        x = _axis(data, "x")
        y = _axis(data, "y")
        for name, centres in (("x", x), ("y", y)):
            if centres[-1] < centres[0]:
                raise InputError(f"the grid's {name} descends; sort it first, with .sortby('{name}')")
        return cls(grid_crs(data), float(x[0]), float(y[0]), _spacing(data), x.size, y.size)

    @property
    def x(self) -> np.ndarray:
        return self.x0 + self.spacing * np.arange(self.nx)

    @property
    def y(self) -> np.ndarray:
        return self.y0 + self.spacing * np.arange(self.ny)

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def bounds(self) -> Bounds:
        """The outer edges of the cells."""
        left = self.x0 - self.spacing / 2
        bottom = self.y0 - self.spacing / 2
        right = left + self.nx * self.spacing
        top = bottom + self.ny * self.spacing
        return left, bottom, right, top

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y of every centre, flat, row by row."""
        return np.tile(self.x, self.ny), np.repeat(self.y, self.nx)

    def cell_of(self, x: Any, y: Any) -> np.ndarray:
        """The flat index of the cell that holds each point; −1 outside the grid."""
        column = self._steps_from(self.x0, x)
        row = self._steps_from(self.y0, y)
        within_width = (column >= 0) & (column < self.nx)
        within_height = (row >= 0) & (row < self.ny)
        return np.where(within_width & within_height, row * self.nx + column, -1)

    def _steps_from(self, origin: float, position: Any) -> np.ndarray:
        steps = (np.asarray(position) - origin) / self.spacing
        return np.floor(steps + 0.5).astype(np.int64)

    def cell_areas(self) -> np.ndarray:
        """The true area of each cell on the ellipsoid, in m²."""
        x, y = self.nodes()
        true_side = self.spacing / scale_factor(x, y, self.crs)
        return (true_side**2).reshape(self.shape)

    def part(self, rows: slice, columns: slice) -> Self:
        """A block of this grid's nodes."""
        x = self.x[columns]
        y = self.y[rows]
        return replace(self, x0=float(x[0]), y0=float(y[0]), nx=len(x), ny=len(y))

    def dataset(self, **variables: xr.Variable) -> xr.Dataset:
        """A CF Dataset of variables made by `field` and `flags`."""
        coords: dict[str, Any] = {"crs": crs_coordinate(self.crs)}
        for name, centres in (("y", self.y), ("x", self.x)):
            attrs = {
                "standard_name": f"projection_{name}_coordinate",
                "units": "m",
                "axis": name.upper(),
                "spacing": self.spacing,
            }
            coords[name] = (name, centres, attrs)
        return xr.Dataset(variables, coords)

    def field(self, values: Any, units: str, long_name: str) -> xr.Variable:
        """A (y, x) variable from flat or shaped values; a (time, y, x) one if they have three dimensions."""
        attrs = {"units": units, "long_name": long_name, "grid_mapping": "crs"}
        if np.ndim(values) == 3:
            return xr.Variable(("time", "y", "x"), values, attrs)
        return xr.Variable(("y", "x"), np.reshape(values, self.shape), attrs)

    def flags(self, codes: Any, meanings: list[str], long_name: str) -> xr.Variable:
        """A (y, x) status variable whose codes index `meanings`. Code 0 must stand for "no data"."""
        attrs = {
            "long_name": long_name,
            "grid_mapping": "crs",
            "flag_meanings": " ".join(meanings),
            "flag_values": np.arange(len(meanings), dtype=np.int8),
        }
        codes = np.reshape(codes, self.shape).astype(np.int8)
        return xr.Variable(("y", "x"), codes, attrs)


def checked_grid(data: Gridded) -> Gridded:
    """The entrance check for gridded data: the same values, laid out as `Grid.dataset` lays them out.

    x and y ascend and are the last two dimensions, their `spacing` is that of the coordinates, and the
    projection is in a `crs` coordinate. Every second cell of a map is thus a map with cells twice as wide.
    A grid that is irregular, not square, or not in map metres is refused.

    >>> grid = Grid("EPSG:3031", 0, 0, 500, 5, 5)
    >>> heights = grid.dataset(h=grid.field(np.arange(25), "m", "height"))
    >>> Grid.of(checked_grid(heights.isel(x=slice(None, None, 2), y=slice(None, None, -2))))
    Grid(crs='EPSG:3031', x0=0.0, y0=0.0, spacing=1000.0, nx=3, ny=3)
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise InputError(f"a grid must be an xarray Dataset or DataArray, not {type(data).__name__}")
    for name in ("x", "y"):
        centres = _axis(data, name)
        if data[name].attrs.get("units") in ("km", "kilometer", "kilometers", "kilometre", "kilometres"):
            raise InputError(f"the grid's {name} is in kilometres; it must be in metres")
        if (np.diff(centres) < 0).any():
            data = data.sortby(name)
    crs = projected_crs(grid_crs(data))
    spacing = _spacing(data)

    coords = {}
    for name in ("x", "y"):
        if data[name].attrs.get("spacing") != spacing:
            attrs = {**data[name].attrs, "spacing": spacing}
            coords[name] = xr.Variable(name, data[name].to_numpy(), attrs)
    if "crs" not in data.coords or "crs_wkt" not in data["crs"].attrs:
        coords["crs"] = crs_coordinate(crs)
    return data.assign_coords(coords).transpose(..., "y", "x")


def _axis(data: xr.Dataset | xr.DataArray, name: str) -> np.ndarray:
    """The cell centres along x or y."""
    if name not in data.coords or data[name].dims != (name,):
        present = ", ".join(map(str, data.dims))
        raise InputError(f"a grid needs the dimensions x and y, with coordinates in map metres; this has: {present}")
    if data[name].size == 0:
        raise InputError(f"the grid has no cells along {name}")
    return data[name].to_numpy()


def _spacing(data: xr.Dataset | xr.DataArray) -> float:
    """The side of the cells, for x and y that ascend."""
    axes = [_axis(data, "x"), _axis(data, "y")]
    stated = data["x"].attrs.get("spacing")
    # The stated spacing is free of rounding, and is all that a single cell has. But slicing leaves it stale.
    if stated is not None and all(_has_step(centres, stated) for centres in axes):
        return float(stated)
    longest = max(axes, key=len)
    if len(longest) == 1:
        raise InputError("the grid has a single cell, and does not state its spacing")
    spacing = _mean_step(longest)
    if all(_has_step(centres, spacing) for centres in axes):
        return spacing
    for name, centres in zip("xy", axes, strict=True):
        if len(centres) > 1 and not _has_step(centres, _mean_step(centres)):
            raise InputError(f"the grid's {name} is not evenly spaced; interpolate it to a regular grid first")
    width, height = map(_mean_step, axes)
    raise InputError(f"the grid's cells are {width:g} m by {height:g} m; they must be square")


def _mean_step(centres: np.ndarray) -> float:
    return (float(centres[-1]) - float(centres[0])) / (len(centres) - 1)


def _has_step(centres: np.ndarray, step: float) -> bool:
    expected = float(centres[0]) + step * np.arange(len(centres))
    resolution = np.spacing(np.abs(centres).max())  # a quarter of a metre, in single precision
    tolerance = _COORDINATE_TOLERANCE * step + 2 * resolution
    return bool(step > 0 and (np.abs(centres - expected) <= tolerance).all())


def crs_coordinate(crs: str) -> xr.Variable:
    """The scalar CF grid mapping that names a projection."""
    return xr.Variable((), np.int32(0), pyproj.CRS(crs).to_cf())


def grid_crs(data: xr.Dataset | xr.DataArray) -> str:
    """The projection of gridded data: from `crs`, a CF grid mapping, rioxarray's `spatial_ref`, or an attribute."""
    if isinstance(data, xr.Dataset):
        fields = list(data.data_vars.values())
        variables = data.variables
    else:
        fields = [data]
        variables = data.coords.variables
    mappings = [field.attrs.get("grid_mapping") or field.encoding.get("grid_mapping") for field in fields]
    # rioxarray names its own mapping after a reprojection, and may leave a stale `crs` beside it.
    for name in [*mappings, "crs", "spatial_ref"]:
        if name in variables:
            try:
                return pyproj.CRS.from_cf(variables[name].attrs).to_string()
            except (pyproj.exceptions.CRSError, KeyError):
                continue
    if "crs" in data.attrs:
        return projected_crs(data.attrs["crs"])
    raise InputError("the grid does not name its projection; set its attrs['crs'], as to 'EPSG:3031'")


def sample(field: xr.DataArray, x: Any, y: Any, method: Literal["linear", "nearest"] = "linear") -> np.ndarray:
    """A (y, x) field's values at points. The outer half cell takes the edge's value; beyond it is NaN."""
    x, y = np.broadcast_arrays(x, y)
    x = _clamped_to_centres(x, field["x"])
    y = _clamped_to_centres(y, field["y"])
    on_grid = np.isfinite(x + y)

    axes = (field["y"].to_numpy(), field["x"].to_numpy())
    values = field.transpose("y", "x").to_numpy().astype(float)
    interpolate = RegularGridInterpolator(axes, values, method)
    result = np.full(x.shape, np.nan)
    result[on_grid] = interpolate((y[on_grid], x[on_grid]))
    return result


def _clamped_to_centres(position: np.ndarray, axis: xr.DataArray) -> np.ndarray:
    """Positions in the outer half cells moved to the outermost centres, and those beyond made NaN."""
    centres = axis.to_numpy()
    spacing = abs(centres[1] - centres[0]) if len(centres) > 1 else axis.attrs["spacing"]
    clamped = np.clip(position, centres.min(), centres.max())
    return np.where(np.abs(position - clamped) <= spacing / 2, clamped, np.nan)
