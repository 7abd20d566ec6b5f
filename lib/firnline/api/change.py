"""`change_map` and `basin_change`: dh/dt cell by cell, and summed over basins."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, Self, Unpack

import numpy as np
import shapely
import xarray as xr

from firnline.api.dem import reference_dem, relative_to_dem
from firnline.api.loading import Points, opened
from firnline.api.options import TileOptions, accepts
from firnline.api.results import details, has_details, labelled, with_details
from firnline.change.basins import sums
from firnline.change.basins.sums import BasinChange, require_density
from firnline.change.maps import rate_map
from firnline.change.maps.gaps import fill_gaps
from firnline.change.penetration.correction import correct_penetration
from firnline.change.penetration.errors import with_penetration, with_penetration_errors
from firnline.corrections.reference_dem import ReferenceDem
from firnline.errors import InputError, warn
from firnline.grids import checked_grid, grid_crs
from firnline.io.change_maps import is_change_map, read_change_map
from firnline.io.outlines import as_outlines


@dataclass(frozen=True, repr=False)
class ChangeDetails:
    """What `change_map` found beside its map."""

    basins: BasinChange
    outlines: dict[str, shapely.Geometry] | None  # in the map's projection
    dem: ReferenceDem | None = None
    dropped: dict[str, int] = field(default_factory=dict)  # against the DEM

    # With these, `basin_change` goes back to the heights for as long as the map is as it was returned.
    fit: rate_map.MapFit | None = None
    parts: rate_map.Parts | None = None
    checksums: dict[str, bytes] = field(default_factory=dict)

    uncorrectable: dict[str, int] = field(default_factory=dict)  # the points that `correct_backscatter` left out

    def __deepcopy__(self, memo: dict) -> Self:
        """A copy of the map needs no copy of its points."""
        return self


@accepts(TileOptions)
def change_map(
    points: Points,
    *,
    spacing: float | None = None,
    method: rate_map.Method = "surface_fit",
    basins: Any = None,
    density: float | None = None,
    fill: bool = False,
    dem: Any = None,
    correct_backscatter: bool = False,
    **options: Unpack[TileOptions],
) -> xr.Dataset:
    """Map the rate of elevation change, dh/dt, with a monthly series for each cell.

    In each cell every height is modelled as

        h = topography(x, y) + change(t) + mission and direction biases + offset of its pass + noise,

    and the cell's two rates are those of its monthly series, as in `ar_trend`: how fast it changed over the record, and
    its long-term rate, whose error adds the variability of surface mass balance and firn.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    spacing : float, optional
        The side of a cell in metres. By default the least that the data sample well.
    method : "surface_fit" or "crossovers"
        Fit all heights, or adjust the crossovers alone.
    basins : path, shapely geometries or GeoDataFrame, optional
        The outlines to sum over, each from the heights within it. By default the whole mapped area.
    density : float, optional
        In kg/m³, 917 for ice. It adds mass and sea-level equivalent to the basins' table.
    fill : bool
        Put kriged rates in the empty cells, flagged in `status`.
    dem : path or xarray.DataArray, optional
        A reference terrain model, in any projection. It is aligned with the heights and subtracted, and its elevations
        carry the rates from the tracks to the means of cells, gaps and basins.
    correct_backscatter : bool
        Take out of radar heights the change that follows `backscatter`, and `leading_edge_width` where they have it.
        The map gains `backscatter_sensitivity` (m/dB) and the rate that was removed, `dhdt_backscatter`.

    Returns
    -------
    xarray.Dataset
        `dhdt_period` and the long-term `dhdt` (m/yr), each with its `_error`; `status`; counts; and the (time, y, x)
        cube `dh` with `dh_error` (m). `details(result).basins` holds the sums, as from `basin_change`, and
        `details(result).dem` the aligned DEM, whose shift and bias are also attributes.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> rates = firnline.change_map(east_antarctica()[0], spacing=20_000)
    >>> round(float(rates["dhdt_period"].median()), 2)
    -0.05
    """
    require_density(density)
    with opened(points, options) as loaded:
        outlines = None if basins is None else as_outlines(basins, loaded.points.source.crs)
        reference = reference_dem(dem, loaded.points)
        heights, dropped = relative_to_dem(loaded.points, reference)
        penetration = correct_penetration(heights, spacing) if correct_backscatter else None
        if penetration is not None:
            heights = penetration.points
        change, parts, fit = rate_map.fit_map(heights, spacing, method, outlines, reference)
    basin_sums = sums.basin_change(change, outlines, density, parts)
    if fill:
        change = fill_gaps(change, outlines)
    uncorrectable = {}
    if penetration is not None:
        change = with_penetration(change, penetration)
        basin_sums = with_penetration_errors(basin_sums, change, outlines)
        uncorrectable = penetration.dropped

    if "warning" in change.attrs:
        warn(change.attrs["warning"])
    for warning in basin_sums.warnings:
        warn(warning)
    found = ChangeDetails(
        basin_sums, outlines, reference, dropped, fit.detached(), parts, _checksums(change), uncorrectable
    )
    return with_details(labelled(change, loaded.simulated), found)


def basin_change(rates: xr.Dataset | Points, basins: Any = None, density: float | None = None) -> BasinChange:
    """Sum dh/dt over basins: dV/dt = Σ A r, over the true areas A of whole and part cells, with gaps kriged.

    An outline is an ice mask: the cells that it cuts are fitted again from the heights within it. A map that was
    edited, or opened from its file, no longer has its heights, and a warning names the basins that other ground then
    dilutes.

    Parameters
    ----------
    rates : xarray.Dataset, DataFrame or path
        A result of `change_map`, or its change.nc; or heights, which are first mapped with its defaults.
    basins : path, shapely geometries or GeoDataFrame, optional
        The outlines. By default those that `change_map` was given, or else the whole mapped area.
    density : float, optional
        In kg/m³, 917 for ice. It adds mass in Gt/yr, and sea level in mm/yr.

    Returns
    -------
    BasinChange
        `table` has a row a basin: `area_km2`, the share `observed`, `dhdt_period` (m/yr) and `dvdt_period_km3` (km³/yr)
        over the record, and the long-term `dhdt` and `dvdt_km3`, each with its `_error`. `series` has each basin's
        months, `total` all basins together, and `error_parts` the sources of `dhdt_period_error`.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> rates = firnline.change_map(east_antarctica()[0], spacing=20_000)
    >>> firnline.basin_change(rates).table["dhdt_period"].round(2).tolist()
    [-0.05]
    """
    if is_change_map(rates):
        rates = read_change_map(rates)
    if not isinstance(rates, xr.Dataset | xr.DataArray):
        return details(change_map(rates, basins=basins, density=density)).basins
    if not isinstance(rates, xr.Dataset) or not {"dhdt", "status", "dh"} <= set(rates.data_vars):
        raise InputError("basin_change takes the Dataset that change_map returns")

    found = details(rates) if has_details(rates) else None
    outlines = None if found is None else found.outlines
    if basins is not None:
        outlines = as_outlines(basins, grid_crs(checked_grid(rates)))
    parts = None
    if found is not None and outlines is not None and is_as_returned(rates, found):
        are_the_same = list(outlines.items()) == list((found.outlines or {}).items())
        parts = found.parts if are_the_same else found.fit.parts_within(outlines)

    basin_sums = sums.basin_change(rates, outlines, density, parts)
    basin_sums = with_penetration_errors(basin_sums, rates, outlines)
    for warning in basin_sums.warnings:
        warn(warning)
    return basin_sums


def _checksums(change: xr.Dataset) -> dict[str, bytes]:
    """Of each variable and coordinate."""
    checksums = {}
    for name, variable in change.variables.items():
        checksums[str(name)] = hashlib.sha1(np.ascontiguousarray(variable.data).view(np.uint8).data).digest()
    return checksums


def is_as_returned(rates: xr.Dataset, found: ChangeDetails) -> bool:
    """Another order of the axes, and variables that were added, are no edit."""
    if not set(found.checksums) <= set(rates.variables) or "time" not in rates.dims:
        return False
    rates = checked_grid(rates[[name for name in rates.data_vars if name in found.checksums]])
    if not rates.indexes["time"].is_monotonic_increasing:
        rates = rates.sortby("time")
    return found.checksums.items() <= _checksums(rates).items()
