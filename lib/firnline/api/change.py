"""`change_map` and `basin_change`: dh/dt cell by cell, and summed over basins."""

from dataclasses import dataclass
from typing import Any, Unpack

import shapely
import xarray as xr

from firnline.api.loading import Points, opened
from firnline.api.options import TileOptions, accepts
from firnline.api.results import details, has_details, labelled, with_details
from firnline.change.basins import sums
from firnline.change.basins.sums import BasinChange, require_density
from firnline.change.maps import rate_map
from firnline.change.maps.gaps import fill_gaps
from firnline.errors import InputError, warn
from firnline.grids import checked_grid, grid_crs
from firnline.io.outlines import as_outlines


@dataclass(frozen=True, repr=False)
class ChangeDetails:
    """What `change_map` found beside its map."""

    basins: BasinChange
    outlines: dict[str, shapely.Geometry] | None  # in the map's projection


@accepts(TileOptions)
def change_map(
    points: Points,
    *,
    spacing: float | None = None,
    method: rate_map.Method = "surface_fit",
    basins: Any = None,
    density: float | None = None,
    fill: bool = False,
    **options: Unpack[TileOptions],
) -> xr.Dataset:
    """Map the rate of elevation change, dh/dt, with a monthly series for each cell.

    In each cell every height is modelled as

        h = topography(x, y) + change(t) + mission and direction biases + offset of its pass + noise,

    and the cell's rate is the trend of its monthly series, as in `ar_trend`.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    spacing : float, optional
        The side of a cell in metres. By default the least that the data sample well.
    method : "surface_fit" or "crossovers"
        Fit all heights, or adjust the crossovers alone.
    basins : path, shapely geometries or GeoDataFrame, optional
        The outlines to sum over. By default the whole mapped area.
    density : float, optional
        In kg/m³, 917 for ice. It adds mass and sea-level equivalent to the basins' table.
    fill : bool
        Put kriged rates in the empty cells, flagged in `status`.

    Returns
    -------
    xarray.Dataset
        `dhdt` and `dhdt_error` (m/yr), `status`, counts, and the (time, y, x) cube `dh` with `dh_error` (m).
        `details(result).basins` holds the sums, as from `basin_change`.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> rates = firnline.change_map(east_antarctica()[0], spacing=20_000)
    >>> round(float(rates["dhdt"].median()), 2)
    -0.05
    """
    require_density(density)
    with opened(points, options) as loaded:
        outlines = None if basins is None else as_outlines(basins, loaded.points.source.crs)
        change = rate_map.change_map(loaded.points, spacing, method)
    basin_sums = sums.basin_change(change, outlines, density)
    if fill:
        change = fill_gaps(change, outlines)

    if "warning" in change.attrs:
        warn(change.attrs["warning"])
    for warning in basin_sums.warnings:
        warn(warning)
    return with_details(labelled(change, loaded.simulated), ChangeDetails(basin_sums, outlines))


def basin_change(rates: xr.Dataset, basins: Any = None, density: float | None = None) -> BasinChange:
    """Sum a map of dh/dt over basins: dV/dt = Σ A r, over the true areas A of whole and part cells.

    Gaps are kriged. The error comes from the basin's own monthly series, since neighbouring cells share orbit
    errors and surface mass balance anomalies, which do not average out.

    Parameters
    ----------
    rates : xarray.Dataset
        A result of `change_map`, or its change.nc opened with xarray.
    basins : path, shapely geometries or GeoDataFrame, optional
        The outlines. By default those that `change_map` was given, or else the whole mapped area.
    density : float, optional
        In kg/m³, 917 for ice. It adds `dmdt_gt` and `sea_level_mm`.

    Returns
    -------
    BasinChange
        `table` has a row a basin: `area_km2`, the share `observed`, and `dhdt` (m/yr) and `dvdt_km3` (km³/yr) with
        their errors. `series` has each basin's months, and `total` all basins together.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> rates = firnline.change_map(east_antarctica()[0], spacing=20_000)
    >>> firnline.basin_change(rates).table["dhdt"].round(2).tolist()
    [-0.05]
    """
    if not isinstance(rates, xr.Dataset) or not {"dhdt", "status", "dh"} <= set(rates.data_vars):
        raise InputError("basin_change takes the Dataset that change_map returns")
    if basins is not None:
        outlines = as_outlines(basins, grid_crs(checked_grid(rates)))
    elif has_details(rates):
        outlines = details(rates).outlines
    else:
        outlines = None
    basin_sums = sums.basin_change(rates, outlines, density)
    for warning in basin_sums.warnings:
        warn(warning)
    return basin_sums
