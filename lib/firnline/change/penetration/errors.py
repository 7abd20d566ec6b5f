"""The correction as variables of a map, and its error in those of the cells and the basins."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from firnline.change.basins.sums import BasinChange
from firnline.change.maps.finished_map import checked_map, measured_cells
from firnline.change.maps.supports import cell_centres
from firnline.change.penetration.correction import Penetration
from firnline.grids import Grid
from firnline.numerics.cell_overlap import cover
from firnline.times import to_years

_M2_PER_KM2 = 1e6
_M3_PER_KM3 = 1e9


def with_penetration(change: xr.Dataset, found: Penetration) -> xr.Dataset:
    """The map of the corrected points, with the sensitivities, the rate that was removed, and wider errors."""
    grid = Grid.of(change)
    mapped = np.flatnonzero(change["dhdt"].notnull())
    fitted = np.flatnonzero(np.isfinite(found.rate[:, 0]))
    if len(fitted) == 0:
        fitted = np.arange(len(found.cell))
    # Filled cells have no fit of their own, and crossovers may have chosen larger cells.
    tree = KDTree(np.column_stack(cell_centres(found.grid, found.cell[fitted])))
    _, nearest = tree.query(np.column_stack(cell_centres(grid, mapped)))
    rows = fitted[nearest]
    value, covariance, pool_width = (values[rows] for values in found.sensitivities)
    rate = np.nan_to_num(found.rate[rows])
    error = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    removed = (value * rate).sum(axis=1)
    removed_error = np.sqrt(np.einsum("ca,cab,cb->c", rate, covariance, rate))

    def field(values: np.ndarray, units: str, long_name: str) -> xr.Variable:
        on_grid = np.full(grid.shape, np.nan)
        on_grid.flat[mapped] = values
        return grid.field(on_grid, units, long_name)

    change = change.assign(
        backscatter_sensitivity=field(value[:, 0], "m dB-1", "false change of height with backscatter"),
        backscatter_sensitivity_error=field(error[:, 0], "m dB-1", "standard error of that sensitivity"),
        backscatter_pool=field(pool_width, "m", "width of the square that gave the sensitivity"),
        dhdt_backscatter=field(removed, "m year-1", "rate that the backscatter correction removed"),
        dhdt_backscatter_error=field(removed_error, "m year-1", "standard error of the rate that was removed"),
    )
    if value[:, 1].any():
        change = change.assign(
            width_sensitivity=field(value[:, 1], "1", "false change of height with leading-edge width"),
            width_sensitivity_error=field(error[:, 1], "1", "standard error of that sensitivity"),
        )
    added = np.nan_to_num(change["dhdt_backscatter_error"].data)
    for name in ("dhdt_error", "dhdt_period_error"):
        change[name] = change[name].copy(data=np.hypot(change[name].data, added))
    if found.warnings:
        change.attrs["warning"] = " ".join([change.attrs.get("warning", ""), *found.warnings]).strip()
    return change


def penetration_statistics(change: xr.Dataset) -> dict[str, float]:
    """The correction in a few numbers: medians over the cells, and means for the rate that was removed."""
    names = ["backscatter_sensitivity", "backscatter_sensitivity_error", "width_sensitivity", "width_sensitivity_error"]
    statistics = {name: float(change[name].median()) for name in names if name in change}
    return statistics | {name: float(change[name].mean()) for name in ("dhdt_backscatter", "dhdt_backscatter_error")}


def with_penetration_errors(
    sums: BasinChange, change: xr.Dataset, outlines: Mapping[str, shapely.Geometry] | None
) -> BasinChange:
    """The sums of a map, with the error of its correction if it has one. That counts as error of measurement.

    Neighbours share their pools and their real variability, so a basin takes the mean of its cells' errors.
    """
    if "dhdt_backscatter_error" not in change:
        return sums
    change = checked_map(change)
    cell_error = np.where(measured_cells(change), change["dhdt_backscatter_error"].data, np.nan).ravel()
    grid = Grid.of(change)
    shapes = [shapely.box(*grid.bounds)] if outlines is None else outlines.values()
    basin_error = np.array([_mean_within(shape, grid, cell_error) for shape in shapes])
    area = np.where(sums.table["observed"] > 0, sums.table["area_km2"], 0)
    if not area.any():
        return sums
    total_error = float(np.average(basin_error, weights=area))

    series = []
    for name, error, basin_area in zip(sums.table["basin"], basin_error, area, strict=True):
        if basin_area:
            series.append(_wider_series(sums.series[sums.series["basin"] == name], error, basin_area))
    total_measurement = float(np.hypot(sums.total_error_parts["measurement"], total_error))
    return replace(
        sums,
        table=sums.table.assign(**_wider_errors(sums.table, basin_error)),
        total=sums.total | _wider_errors(sums.total, total_error),
        error_parts=sums.error_parts.assign(measurement=np.hypot(sums.error_parts["measurement"], basin_error)),
        total_error_parts=sums.total_error_parts | {"measurement": total_measurement},
        series=pd.concat(series),
        total_series=_wider_series(sums.total_series, total_error, sums.total["area_km2"]),
    )


def _mean_within(shape: shapely.Geometry, grid: Grid, values: np.ndarray) -> float:
    """Over the outline's cells that have a value, or else over all that have."""
    overlap = cover(shape, grid)
    is_known = np.isfinite(values[overlap.cell])
    if is_known.any():
        return float(np.average(values[overlap.cell[is_known]], weights=overlap.area[is_known]))
    return float(np.nanmean(values)) if np.isfinite(values).any() else 0.0


def _wider_errors(table: Any, added: Any) -> dict[str, Any]:
    """The error columns of a table or a row. Volume, mass and sea level are multiples of their rate in m/yr."""
    wider = {}
    for name in table:
        if name.endswith("_error"):
            rate_error = table["dhdt_period_error" if "_period" in name else "dhdt_error"]
            wider[name] = table[name] * np.hypot(1, added / rate_error)
    return wider


def _wider_series(series: pd.DataFrame, drift: float, area_km2: float) -> pd.DataFrame:
    """With an error that grows by `drift` m/yr from the first month seen."""
    years = to_years(series["time"])
    elapsed = years - years[series["dh"].notna().argmax()]
    dh_error = np.hypot(series["dh_error"], drift * elapsed)
    return series.assign(dh_error=dh_error, dv_km3_error=dh_error * area_km2 * _M2_PER_KM2 / _M3_PER_KM3)
