"""The map of dh/dt: a monthly series for each grid cell, its rate over the record, and its long-term rate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.change.epochs import month_edges
from firnline.change.maps.cell_means import as_cell_means
from firnline.change.maps.cell_rates import Screened, variability_prior, with_rates
from firnline.change.maps.crossover_series import CrossoverSeries, sample_crossovers
from firnline.change.maps.finished_map import checked_map, leading_rate, measured_cells
from firnline.change.maps.neighbourhood import local_median, median_of_nearest
from firnline.change.maps.regional_variability import with_regional_variability
from firnline.change.maps.screening import MIN_MONTHS, Norms, Surroundings, could_bear_a_rate
from firnline.change.maps.spacing import choose_spacing
from firnline.change.maps.supports import cell_centres
from firnline.change.maps.surface_fit import SurfaceFit
from firnline.change.maps.tile_fits import CutOutline, PartSeries, TileFits, cut_outlines
from firnline.corrections.reference_dem import ReferenceDem
from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.grids import Grid
from firnline.numerics.tiles import Tiled, one_by_one

Method = Literal["surface_fit", "crossovers"]
Sample = Callable[[], pd.DataFrame]

MAX_VALUES = 100_000_000
"""Cells times months. The three cubes then take 1.2 GB."""

# The share of the months in which a well-sampled cell has data, for the default spacing.
_SURFACE_FIT_MONTHS = 0.2
_CROSSOVER_MONTHS = 0.4

_Z_95 = 1.96  # half the width of a 95% interval, in standard errors
_NEARLY_A_YEAR = pd.Timedelta(days=345)


class Parts(NamedTuple):
    """The cells that some outlines cut, each with the rates of the heights within its outline alone."""

    outlines: dict[str, CutOutline]
    basin: np.ndarray  # the number of each part's outline
    cell: np.ndarray  # its cell in the map
    rates: xr.Dataset | None  # as a map of one row, with a cell for each part; None if no part has a rate
    reference: ReferenceDem | None


@dataclass(frozen=True)
class MapFit:
    """How a map was made: all that is needed to fit the parts of its cells within any outlines."""

    tiles: TileFits
    norms: Norms
    prior: np.ndarray
    reference: ReferenceDem | None

    def detached(self) -> "MapFit":
        """The same without its engine, which ends with the run."""
        tiled = replace(self.tiles.tiled, engine=one_by_one)
        return replace(self, tiles=replace(self.tiles, tiled=tiled))

    def parts_within(self, outlines: Mapping[str, shapely.Geometry]) -> Parts:
        """By another pass over the tiles."""
        cut = cut_outlines(outlines, self.tiles.grid)
        _, series = self.tiles.run(cut.values(), whole_cells=False)
        return self.parts_from(cut, series)

    def parts_from(self, outlines: dict[str, CutOutline], parts: PartSeries) -> Parts:
        """Screen the series of parts and fit their rates, as was done for the cells."""
        without_rates = Parts(outlines, parts.basin, parts.cell, None, self.reference)
        if len(parts.cell) == 0:
            return without_rates
        method = self.tiles.method
        one_row = replace(self.tiles.grid, nx=len(parts.cell), ny=1)
        x, y = np.atleast_2d(*cell_centres(self.tiles.grid, parts.cell))
        around = Surroundings(x, y, partial(median_of_nearest, x, y))
        series = Screened.of(parts.series.dataset(one_row, method.edges, method.unit), self.norms, around)
        if len(series.measured) == 0:
            return without_rates
        return without_rates._replace(rates=with_rates(series, self.prior, self.tiles.tiled.engine))


class FittedMap(NamedTuple):
    change: xr.Dataset
    parts: Parts | None  # if there were outlines
    fit: MapFit


def change_map(
    points: pd.DataFrame | Tiled, spacing: float | None = None, method: Method = "surface_fit"
) -> xr.Dataset:
    """The rates `dhdt_period` and `dhdt` in m/yr with their errors, counts, a `status`, and the (time, y, x) cube `dh`.

    `spacing` is in metres, by default chosen from the data. Every cell's `dh` is the change in metres since the
    record's first month. Where the record leaves something open, the attribute `warning` says so.
    """
    return fit_map(points, spacing, method).change


def fit_map(
    points: pd.DataFrame | Tiled,
    spacing: float | None = None,
    method: Method = "surface_fit",
    outlines: Mapping[str, shapely.Geometry] | None = None,
    reference: ReferenceDem | None = None,
) -> FittedMap:
    """`change_map`, and in the same pass over the tiles the parts of its cells within `outlines`.

    With a `reference`, the points are those that `subtract_dem` leaves.
    """
    require_positive(spacing=spacing)
    if method not in get_args(Method):
        raise InputError(f"method must be surface_fit or crossovers, not {method!r}")
    tiled = Tiled.of(points)
    if reference is None:
        tiled = tiled.then(_without_dem_heights)
    edges = months_of_record(tiled)
    if spacing is not None:
        _map_grid(tiled, spacing, edges)  # refuses too fine a grid before any points are loaded

    sample = cache(tiled.sample)  # a large record's takes time, and is not always needed
    choose_tiles = tiles_for_surface_fit if method == "surface_fit" else _tiles_for_crossovers
    tiles = choose_tiles(tiled, sample, spacing, edges)
    cut = cut_outlines(outlines or {}, tiles.grid)
    cells, part_series = tiles.run(cut.values())
    if cells is None or not could_bear_a_rate(cells).any():
        raise _nothing_measured(method)

    norms = Norms.of(cells)
    x, y = np.meshgrid(tiles.grid.x, tiles.grid.y)
    series = Screened.of(cells, norms, Surroundings(x, y, local_median))
    if len(series.measured) == 0:
        raise _nothing_measured(method)
    fit = MapFit(tiles, norms, variability_prior(series), reference)
    change = with_regional_variability(with_rates(series, fit.prior, tiled.engine))
    change = as_cell_means(change, reference)

    change.attrs["method"] = method
    if reference is not None:
        change.attrs |= reference.summary()
    warnings = _record_warnings(change, tiled, sample, method)
    if warnings:
        change.attrs["warning"] = " ".join(warnings)
    parts = None if outlines is None else fit.parts_from(cut, part_series)
    return FittedMap(change, parts, fit)


def map_statistics(change: xr.Dataset) -> dict[str, float]:
    """The measured cells in a few numbers. `falling` and `rising` are the shares that did so, at 95% confidence."""
    change = checked_map(change, needs=("count", "edited"))
    measured = measured_cells(change)
    if not measured.any():
        raise UnsuitedInput("the map has no measured cell")
    rate = change["dhdt"].data[measured]
    error = change["dhdt_error"].data[measured]
    period_rate, period_error = (field.data[measured] for field in leading_rate(change))
    return {
        "spacing": Grid.of(change).spacing,
        "cells": len(rate),
        "lowest_dhdt": rate.min(),
        "highest_dhdt": rate.max(),
        "median_dhdt_error": np.median(error),
        "dhdt_period_5th_percentile": np.percentile(period_rate, 5),
        "dhdt_period_95th_percentile": np.percentile(period_rate, 95),
        "median_dhdt_period": np.median(period_rate),
        "median_dhdt_period_error": np.median(period_error),
        "falling": np.mean(period_rate < -_Z_95 * period_error),
        "rising": np.mean(period_rate > _Z_95 * period_error),
        "used": int(change["count"].sum()),
        "not_used": int(change["edited"].sum()),
    }


def months_of_record(tiled: Tiled) -> np.ndarray:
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


def _without_dem_heights(points: pd.DataFrame) -> pd.DataFrame:
    """A user's own `dem_h` may have gaps, and was not subtracted."""
    return points.drop(columns="dem_h") if "dem_h" in points else points


def tiles_for_surface_fit(tiled: Tiled, sample: Sample, spacing: float | None, edges: np.ndarray) -> TileFits:
    if spacing is None:
        spacing = choose_spacing(sample(), tiled.source.bounds, edges, months=_SURFACE_FIT_MONTHS)
    return TileFits(tiled, _map_grid(tiled, spacing, edges), SurfaceFit(edges))


def _tiles_for_crossovers(tiled: Tiled, sample: Sample, spacing: float | None, edges: np.ndarray) -> TileFits:
    crossovers, max_gap = sample_crossovers(sample())
    if spacing is None:
        ascending = crossovers.rename(columns={"time_asc": "time", "track_asc": "track"})
        descending = crossovers.rename(columns={"time_desc": "time", "track_desc": "track"})
        both_sides = pd.concat([ascending, descending])
        spacing = choose_spacing(both_sides, tiled.source.bounds, edges, months=_CROSSOVER_MONTHS)
    grid = _map_grid(tiled, spacing, edges)
    return TileFits(tiled, grid, CrossoverSeries.of(crossovers, max_gap, grid, edges))


def _nothing_measured(method: Method) -> UnsuitedInput:
    cure = "raise spacing"
    if method == "crossovers":
        cure += ", or try method=surface_fit"
    return UnsuitedInput(
        f"no cell was measured well enough, over {MIN_MONTHS} months or more, for a rate; if passes do repeat, {cure}"
    )


def _record_warnings(change: xr.Dataset, tiled: Tiled, sample: Sample, method: Method) -> list[str]:
    """What the record cannot tell from lasting change."""
    warnings = []
    first, last = tiled.source.period
    if last - first < _NEARLY_A_YEAR:
        warnings.append("The record is shorter than a year, so the rates hold seasonal change too.")
    if np.median(change["months"].data[measured_cells(change)]) < MIN_MONTHS:
        warnings.append(
            f"Most cells were seen in under {MIN_MONTHS} months, too few to show the seasons or the errors of the "
            "passes. The stated errors assume the usual sizes of both."
        )

    if "mission" not in tiled.columns:
        return warnings
    remedy = "Each cell's trend bridges the gap" if method == "surface_fit" else "It is taken as zero"
    for name in _missions_without_overlap(sample()):
        warnings.append(f"{name} overlaps no earlier mission, so its offset cannot be told from real change. {remedy}.")
    return warnings


def _missions_without_overlap(sample: pd.DataFrame) -> list[str]:
    """The missions that begin after all earlier ones have ended."""
    times = sample.groupby("mission", observed=True)["time"]
    spans = times.agg(start="min", end="max").sort_values("start")
    end_of_earlier = spans["end"].cummax().shift()
    return list(spans.index[spans["start"] > end_of_earlier])
