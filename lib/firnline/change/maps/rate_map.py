"""The map of dh/dt: a monthly series for each grid cell, and its calibrated trend."""

from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import month_edges
from firnline.change.maps.cell_rates import Engine, fit_cell_trends, full_rate_error
from firnline.change.maps.cells import Status, months_with_data, years_since_first_month
from firnline.change.maps.crossover_series import CrossoverSeries, sample_crossovers
from firnline.change.maps.finished_map import checked_map, measured_cells
from firnline.change.maps.neighbourhood import moderation
from firnline.change.maps.screening import MIN_MONTHS, cell_status, typical_monthly_error
from firnline.change.maps.spacing import choose_spacing
from firnline.change.maps.surface_fit import surface_fit_series
from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.grids import Grid
from firnline.numerics.tiles import Tiled

Method = Literal["surface_fit", "crossovers"]

MAX_VALUES = 100_000_000
"""Cells times months. The cube and its error then take 800 MB."""

# The share of the months in which a well-sampled cell has data, for the default spacing.
_SURFACE_FIT_MONTHS = 0.2
_CROSSOVER_MONTHS = 0.4

_Z_95 = 1.96  # half the width of a 95% interval, in standard errors


def change_map(
    points: pd.DataFrame | Tiled, spacing: float | None = None, method: Method = "surface_fit"
) -> xr.Dataset:
    """The rate `dhdt` in m/yr with its error, counts, a `status`, and the (time, y, x) cube `dh` with its error.

    `spacing` is in metres, by default chosen from the data. Every cell's `dh` is the change in metres since the
    record's first month. Where the record leaves something open, the attribute `warning` says so.
    """
    require_positive(spacing=spacing)
    if method not in get_args(Method):
        raise InputError(f"method must be surface_fit or crossovers, not {method!r}")
    tiled = Tiled.of(points)
    edges = _months_of_record(tiled)
    if spacing is not None:
        _map_grid(tiled, spacing, edges)  # refuses too fine a grid before any points are loaded

    sample = tiled.sample()
    if method == "surface_fit":
        cells = _series_by_surface_fit(tiled, sample, spacing, edges)
    else:
        cells = _series_by_crossovers(tiled, sample, spacing, edges)
    cells = _require_series(cells, method)

    change = _map_from_series(cells, tiled.engine)
    change.attrs["method"] = method
    warnings = _record_warnings(sample, edges, method)
    if warnings:
        change.attrs["warning"] = " ".join(warnings)
    return change


def map_statistics(change: xr.Dataset) -> dict[str, float]:
    """The measured cells in a few numbers. `falling` and `rising` are the shares that do so at 95% confidence."""
    change = checked_map(change, needs=("count", "edited"))
    measured = measured_cells(change)
    if not measured.any():
        raise UnsuitedInput("the map has no measured cell")
    rate = change["dhdt"].data[measured]
    error = change["dhdt_error"].data[measured]
    return {
        "spacing": Grid.of(change).spacing,
        "cells": len(rate),
        "lowest_dhdt": rate.min(),
        "highest_dhdt": rate.max(),
        "median_dhdt_error": np.median(error),
        "falling": np.mean(rate < -_Z_95 * error),
        "rising": np.mean(rate > _Z_95 * error),
        "used": int(change["count"].sum()),
        "not_used": int(change["edited"].sum()),
    }


def _months_of_record(tiled: Tiled) -> np.ndarray:
    """The edges of the calendar months that the record spans, if they are enough for a rate."""
    edges = month_edges(tiled.source.period)
    month_count = len(edges) - 1
    if month_count < MIN_MONTHS:
        raise UnsuitedInput(f"a map of rates needs {MIN_MONTHS} months of data, and these span {month_count}")
    return edges


def _map_grid(tiled: Tiled, spacing: float, edges: np.ndarray) -> Grid:
    """The grid that covers the record, if its cube fits in memory."""
    grid = tiled.grid(spacing)
    month_count = len(edges) - 1
    if grid.nx * grid.ny * month_count > MAX_VALUES:
        raise InputError(
            f"a spacing of {grid.spacing:g} m gives {grid.nx:,} × {grid.ny:,} cells for each of {month_count} "
            f"months, past the limit of {MAX_VALUES:,} values; raise spacing, or choose a smaller region or period"
        )
    return grid


def _series_by_surface_fit(
    tiled: Tiled, sample: pd.DataFrame, spacing: float | None, edges: np.ndarray
) -> xr.Dataset | None:
    """Each cell's monthly series from all its heights; None if no tile has points."""
    if spacing is None:
        spacing = choose_spacing(sample, tiled.source.bounds, edges, months=_SURFACE_FIT_MONTHS)
    grid = _map_grid(tiled, spacing, edges)
    series_of_tile = partial(surface_fit_series, edges=edges)
    return tiled.map_grid(series_of_tile, grid, halo=1)


def _series_by_crossovers(
    tiled: Tiled, sample: pd.DataFrame, spacing: float | None, edges: np.ndarray
) -> xr.Dataset | None:
    """Each cell's monthly series from its crossovers; None if no tile has points."""
    crossovers, max_gap = sample_crossovers(sample)
    if spacing is None:
        ascending = crossovers.rename(columns={"time_asc": "time", "track_asc": "track"})
        descending = crossovers.rename(columns={"time_desc": "time", "track_desc": "track"})
        both_sides = pd.concat([ascending, descending])
        spacing = choose_spacing(both_sides, tiled.source.bounds, edges, months=_CROSSOVER_MONTHS)
    grid = _map_grid(tiled, spacing, edges)
    series_of_tile = CrossoverSeries.of(crossovers, max_gap, grid, edges)
    return tiled.map_grid(series_of_tile, grid, halo=series_of_tile.halo(grid))


def _require_series(cells: xr.Dataset | None, method: Method) -> xr.Dataset:
    """Refuse a map in which no cell has enough months for a rate."""
    if cells is not None and months_with_data(cells).max() >= MIN_MONTHS:
        return cells
    cure = "raise spacing"
    if method == "crossovers":
        cure += ", or try method=surface_fit"
    raise UnsuitedInput(f"no cell was measured in {MIN_MONTHS} different months; if passes do repeat, {cure}")


def _map_from_series(cells: xr.Dataset, engine: Engine) -> xr.Dataset:
    """Screen the series, fit their trends, and refer them to the record's first month.

    The cube is large, so the map takes it over from `cells` and changes it in place.
    """
    dh = cells["dh"].data
    dh_error = cells["dh_error"].data

    monthly_error = typical_monthly_error(cells)
    status = cell_status(cells, monthly_error)
    measured = status == Status.MEASURED
    dh[:, ~measured] = np.nan
    dh_error[:, ~measured] = np.nan
    monthly_error[~measured] = np.nan

    degrees_of_freedom = cells["freedom"].data
    dh_error *= moderation(monthly_error, degrees_of_freedom)

    years = years_since_first_month(cells)
    trends = fit_cell_trends(years, dh, dh_error, measured, engine)
    rate_error = full_rate_error(cells, trends.rate, trends.error)
    dh -= trends.first_height

    grid = Grid.of(cells)
    status_names = [code.name.lower() for code in Status]
    rates = grid.dataset(
        dhdt=grid.field(trends.rate, "m year-1", "rate of elevation change"),
        dhdt_error=grid.field(rate_error, "m year-1", "standard error of the rate"),
        status=grid.flags(status, status_names, "how the cell's rate was found"),
        months=grid.field(months_with_data(cells), "1", "months with data"),
    )
    return rates.assign(cells.drop_vars("freedom").data_vars)


def _record_warnings(sample: pd.DataFrame, edges: np.ndarray, method: Method) -> list[str]:
    """What the record cannot tell from lasting change."""
    warnings = []
    month_count = len(edges) - 1
    if month_count < 12:
        warnings.append("The record is shorter than a year, so the rates hold seasonal change too.")

    remedy = "Each cell's trend bridges the gap" if method == "surface_fit" else "It is taken as zero"
    for name in _missions_without_overlap(sample):
        warnings.append(f"{name} overlaps no earlier mission, so its offset cannot be told from real change. {remedy}.")
    return warnings


def _missions_without_overlap(sample: pd.DataFrame) -> list[str]:
    """The missions that begin after all earlier ones have ended."""
    if "mission" not in sample:
        return []
    times = sample.groupby("mission", observed=True)["time"]
    spans = times.agg(start="min", end="max").sort_values("start")
    end_of_earlier = spans["end"].cummax().shift()
    return list(spans.index[spans["start"] > end_of_earlier])
