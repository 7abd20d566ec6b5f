"""`mass_balance`: from elevation change to gigatonnes a year and sea level, with a budget of errors."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pyproj
import shapely
import xarray as xr

from firnline.api.change import change_map, is_as_returned
from firnline.api.floating import floating_extent, floating_ice
from firnline.api.loading import Points, opened
from firnline.api.options import TileOptions, accepts
from firnline.api.results import details, has_details, labelled
from firnline.change.basins.sums import BasinChange
from firnline.change.epochs import month_edges
from firnline.change.maps.finished_map import checked_map, measured_cells
from firnline.change.maps.rate_map import Method, Parts
from firnline.change.mass import balance
from firnline.change.mass.balance import MassBalance
from firnline.change.mass.conversion import Conversion
from firnline.change.mass.zones import MAPPED_AREA, Afloat, Zone, mapped_area, outlines_of, split_basins, traced
from firnline.errors import DataWarning, InputError, reject, warn
from firnline.grids import Grid
from firnline.io.basin_codes import is_basin_raster, outlines_of_codes
from firnline.io.change_maps import is_change_map, read_change_map
from firnline.io.density import read_density
from firnline.io.firn import read_firn
from firnline.io.masks import FloatingMask
from firnline.io.model_grids import Area
from firnline.io.outlines import as_outlines
from firnline.io.uplift import read_uplift
from firnline.numerics.tiles import Tiled
from firnline.projection import Bounds, pad

_WIDEST_HALF_CELL = 50_000.0  # m: by so much a map of the default spacing may reach beyond its heights
_METRES_A_DEGREE = 111_000.0
_ANY_INPUT = {"floating", "tile_size", "workers", "scheduler"}  # the other options concern points alone


class _Sources(NamedTuple):
    """The models as the user gave them."""

    firn: Any
    firn_variable: str | None
    uplift: Any
    uplift_units: str | None
    uplift_variable: str | None
    density: Any
    errors: dict[str, float | None]


class _Models(NamedTuple):
    """The same, read for an area and its months."""

    conversion: Conversion
    notes: list[str]
    warnings: list[str]


class _Prepared(NamedTuple):
    """All that the method takes."""

    change: xr.Dataset
    zones: list[Zone]
    afloat: Afloat
    models: _Models


@accepts(TileOptions)
def mass_balance(
    points: Points | xr.Dataset,
    *,
    basins: Any = None,
    firn: Any = None,
    uplift: Any = None,
    density: Any = None,
    firn_error: float | None = None,
    uplift_error: float | None = None,
    density_error: float | None = None,
    uplift_units: str | None = None,
    firn_variable: str | None = None,
    uplift_variable: str | None = None,
    spacing: float | None = None,
    method: Method = "surface_fit",
    dem: Any = None,
    correct_backscatter: bool = False,
    **options: Unpack[TileOptions],
) -> MassBalance:
    """Find each basin's mass balance over the record, its share of sea level, and the budget of its errors.

    With the firn's air content F subtracted month by month, and the bedrock's uplift u, the mass per area changes by

        dm/dt = ρ (d(h − F)/dt − u)                aground,
        dm/dt = ρ ρw / (ρw − ρ) d(h − F)/dt        where the ice is `floating`, which adds nothing to sea level.

    An error that is not given is assumed, and the table says so. docs/methods/mass_balance.md lists the assumptions.

    Parameters
    ----------
    points : DataFrame, path or xarray.Dataset
        Heights, as `read` takes them; or a result of `change_map`, or its change.nc.
    basins : path, shapely geometries or GeoDataFrame, optional
        Outlines, or a raster of basin codes. By default those that `change_map` was given, or else the mapped area.
    firn : path, xarray object or DataFrame, or a list of them, optional
        Firn air content through time: a (time, y, x) cube, as from GSFC-FDM, IMAU-FDM or GEMB, or a series for each
        basin. Of several models the mean is subtracted, and their spread is an error.
    uplift : float, path or xarray object, optional
        The bedrock's rate of uplift: a number, "3 mm/yr", a raster, or a text grid of longitude, latitude and value.
    density : float, path or xarray.DataArray, optional
        In kg/m³; 917 by default. With no `firn` it is that of all the change, and may be a map.
    firn_error, uplift_error : float, optional
        The standard error of a basin's mean rate of each, in m/yr. All basins are taken to share it.
    density_error : float, optional
        In kg/m³. With no `firn` it is by default half the range between snow and ice.
    uplift_units : str, optional
        Such as "mm/yr" or "m/yr", for a number or for a file that states none.
    firn_variable, uplift_variable : str, optional
        The variable or column to read, where its name is not a usual one.
    spacing : float, optional
        The side of a cell in metres, as in `change_map`.
    method : "surface_fit" or "crossovers"
        As in `change_map`.
    dem : path or xarray.DataArray, optional
        A reference terrain model, as in `change_map`.
    correct_backscatter : bool
        Correct radar heights for penetration, as in `change_map`. Its error counts as one of measurement.

    Returns
    -------
    MassBalance
        `table` has a row a basin: `dmdt_gt` (Gt/yr), `sea_level_mm` (mm/yr) and the terms of the budget, each with its
        `_error`. `total` is such a row for all basins, `series` and `total_series` have the months, `map` the cells.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> heights = east_antarctica()[0]  # the surface falls by 0.05 m/yr
    >>> mass = firnline.mass_balance(heights, spacing=20_000, density=400, density_error=50)
    >>> round(float(mass.map["dmdt"].median()), -1)
    -20.0
    """
    errors = {"firn_error": firn_error, "uplift_error": uplift_error, "density_error": density_error}
    sources = _Sources(firn, firn_variable, uplift, uplift_units, uplift_variable, density, errors)
    mapping: dict[str, Any] = {
        "spacing": spacing,
        "method": method,
        "dem": dem,
        "correct_backscatter": correct_backscatter,
    }
    if is_change_map(points):
        points = read_change_map(points)
    if isinstance(points, xr.Dataset | xr.DataArray):
        _require_no_point_options(mapping | dict(options))
        prepared = _from_map(points, basins, options.get("floating"), sources)
    else:
        prepared = _from_points(points, basins, sources, mapping, options)

    change, zones, afloat, models = prepared
    parts, volumes = _from_heights(change, zones)
    mass = balance.mass_balance(change, zones, afloat, models.conversion, parts, volumes)
    all_warnings = [*filter(None, [change.attrs.get("warning")]), *models.warnings, *mass.warnings]
    for warning in all_warnings:
        warn(warning)
    if mass.rejection:
        reject(mass.rejection)
    mass_map = labelled(mass.map, simulated=change.attrs.get("source") == "simulated")
    return replace(mass, map=mass_map, change=change, notes=models.notes, warnings=all_warnings)


def _from_points(
    points: Points, basins: Any, sources: _Sources, mapping: dict[str, Any], options: Mapping[str, Any]
) -> _Prepared:
    """The models are read first, so that a fault in one does not wait for the map."""
    with opened(points, options) as loaded:
        source = loaded.points.source
        outlines = _outlines(basins, source.crs)
        margin = mapping["spacing"] or _WIDEST_HALF_CELL
        area = _area(source.crs, pad(source.bounds, margin), outlines)
        floating = options.get("floating")
        if floating is None:
            floating = _floats_already(floating_extent(loaded.points))
        afloat = _afloat(floating, area)
        edges = month_edges(source.period)
        models = _read_models(sources, area, edges)

        zones = [] if outlines is None else split_basins(outlines, afloat)
        change = _quiet_change_map(loaded.points, outlines_of(zones) or None, mapping)
    if change.sizes["time"] != len(edges) - 1:  # the DEM's screen has emptied the first or the last month
        models = _read_models(sources, area, month_edges(change["time"]))
    zones = zones or split_basins(mapped_area(change), afloat)
    return _Prepared(labelled(change, loaded.simulated), zones, afloat, models)


def _from_map(change: Any, basins: Any, floating: Any, sources: _Sources) -> _Prepared:
    checked = checked_map(change, needs=("dh", "dh_error"))
    if not measured_cells(checked).any():
        raise InputError("the change map has no measured cell")
    grid = Grid.of(checked)
    outlines = _outlines(basins, grid.crs)
    if outlines is None and has_details(change):
        outlines = details(change).outlines
    area = _area(grid.crs, grid.bounds, outlines)
    if floating is None and has_details(change):
        floating = _floats_already(floating_extent(details(change).fit.tiles.tiled))
    elif floating is None:
        floating = _floats_already(change.attrs.get("floating"))
    afloat = _afloat(floating, area)
    edges = month_edges(checked["time"])
    if len(edges) - 1 != checked.sizes["time"]:
        raise InputError("the change map's time must hold every month of its record")
    zones = split_basins(outlines or mapped_area(checked), afloat)
    return _Prepared(change, zones, afloat, _read_models(sources, area, edges))


def _require_no_point_options(given: dict[str, Any]) -> None:
    defaults = {"method": "surface_fit", "screen": True, "correct_backscatter": False}
    names = [name for name, value in given.items() if value is not None and name not in _ANY_INPUT]
    names = [name for name in names if name not in defaults or given[name] != defaults[name]]
    if names:
        raise InputError(f"a finished change map cannot take {', '.join(names)}; leave that out, or give the heights")


def _quiet_change_map(points: Tiled, outlines: Any, mapping: dict[str, Any]) -> xr.Dataset:
    """Without the warnings about the map and its sums, which the mass balance gives in its own terms."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        change = change_map(points, basins=outlines, **mapping)
    given_later = [change.attrs.get("warning"), *details(change).basins.warnings]
    for warning in caught:
        if str(warning.message) not in given_later:
            warnings.warn(warning.message, stacklevel=4)
    return change


def _from_heights(change: xr.Dataset, zones: list[Zone]) -> tuple[Parts | None, BasinChange | None]:
    """If the map still has its heights: the zones' parts of its cells, and their sums if it was made with them."""
    if not has_details(change) or not is_as_returned(change, details(change)):
        return None, None
    found = details(change)
    outlines = outlines_of(zones)
    if list(outlines) == [MAPPED_AREA]:
        return None, found.basins if found.outlines is None else None
    if list(outlines.items()) == list((found.outlines or {}).items()):
        return found.parts, found.basins
    return found.fit.parts_within(outlines), None


def _outlines(basins: Any, crs: str) -> dict[str, shapely.Geometry] | None:
    if basins is None:
        return None
    if is_basin_raster(basins):
        return outlines_of_codes(basins, crs)
    return as_outlines(basins, crs)


def _area(crs: str, bounds: Bounds, outlines: dict[str, shapely.Geometry] | None) -> Area:
    """The data's box, and all of each basin that reaches into it."""
    box = shapely.box(*bounds)
    near = [shape for shape in (outlines or {}).values() if shape.intersects(box)]
    left, bottom, right, top = shapely.total_bounds([box, *near])
    return Area(crs, (left, bottom, right, top))


def _floats_already(extent: str | None) -> bool:
    """Points and maps that were made with `floating` know whether they float, but not where the grounding line runs."""
    if extent == "in part":
        raise InputError("some of these heights are of floating ice; give its outline or mask as `floating` here too")
    return extent == "everywhere"


def _afloat(floating: Any, area: Area) -> Afloat:
    ice = floating_ice(floating, area.crs)
    if ice is None:
        return False
    if isinstance(ice.area, FloatingMask):
        pixel = float(np.hypot(*ice.area.layout.column_step))
        if pyproj.CRS(ice.area.layout.crs).is_geographic:
            pixel = _METRES_A_DEGREE * float(np.hypot(*ice.area.layout.row_step))
        return traced(ice.covers, area.bounds, area.crs, pixel)
    return ice.area


def _read_models(sources: _Sources, area: Area, edges: np.ndarray) -> _Models:
    firn_sources = sources.firn
    if not isinstance(firn_sources, list | tuple):
        firn_sources = [] if firn_sources is None else [firn_sources]
    firn = []
    for number, source in enumerate(firn_sources, 1):
        name = "The firn model" if len(firn_sources) == 1 else f"Firn model {number}"
        firn.append(read_firn(source, area, edges, sources.firn_variable, name))
    notes = []
    if firn:
        which = "one firn model" if len(firn) == 1 else f"the mean of {len(firn)} firn models"
        files = ", ".join(Path(source).name for source in firn_sources if isinstance(source, str | PathLike))
        notes.append(f"The air content is from {which}: {files}." if files else f"The air content is from {which}.")
    notes += [note for model in firn for note in model.notes]
    cautions = [warning for model in firn for warning in model.warnings]

    uplift_rate = None
    if sources.uplift is not None:
        uplift = read_uplift(sources.uplift, area, sources.uplift_units, sources.uplift_variable)
        uplift_rate = uplift.rate
        notes += uplift.notes
        cautions += uplift.warnings
    density = None if sources.density is None else read_density(sources.density, area)
    return _Models(Conversion(tuple(firn), uplift_rate, density, **sources.errors), notes, cautions)
