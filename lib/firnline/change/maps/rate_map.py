"""The map of the rate of elevation change: a monthly series for each grid cell, and its calibrated trend."""

from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import month_edges
from firnline.change.maps.cells import Status
from firnline.change.maps.crossover_series import CrossoverSeries, sample_crossovers
from firnline.change.maps.neighbourhood import local_median, moderation, resolution_error
from firnline.change.maps.spacing import choose_spacing
from firnline.change.maps.surface_fit import surface_fit_series
from firnline.change.trend.calibrated import calibrated_trends, learn_prior
from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.grids import Grid
from firnline.numerics.tiles import Tiled
from firnline.times import to_years

Method = Literal["surface_fit", "crossovers"]

MAX_VALUES = 100_000_000
"""Cells times months. The cube and its error then take 800 MB."""

_MIN_MONTHS = 5
_BATCH, _PRIOR_CELLS = 250, 400


def change_map(
    points: pd.DataFrame | Tiled, spacing: float | None = None, method: Method = "surface_fit"
) -> xr.Dataset:
    """The rate `dhdt` in m/yr with its error, counts, a `status`, and the (time, y, x) cube `dh` with its error.

    `spacing` is in metres, by default chosen from the data. Every cell's `dh` is the change since the record's
    first month. Where the record leaves something open, the attribute `warning` says so.
    """
    require_positive(spacing=spacing)
    if method not in get_args(Method):
        raise InputError(f"method must be surface_fit or crossovers, not {method!r}")
    tiled = Tiled.of(points)
    edges = month_edges(tiled.source.period)
    if len(edges) - 1 < _MIN_MONTHS:
        raise UnsuitedInput(f"a map of rates needs {_MIN_MONTHS} months of data, and these span {len(edges) - 1}")
    if spacing is not None:
        _require_fits(tiled.grid(spacing), edges)
    sample = tiled.sample()
    cells = (_by_surface_fit if method == "surface_fit" else _by_crossovers)(tiled, sample, spacing, edges)
    if cells is None or not (_months_seen(cells) >= _MIN_MONTHS).any():
        cure = "raise spacing" if method == "surface_fit" else "raise spacing, or try method=surface_fit"
        raise UnsuitedInput(f"no cell was measured in {_MIN_MONTHS} different months; if passes do repeat, {cure}")
    change = _with_rates(cells, tiled).assign_attrs(method=method)
    return change.assign_attrs(warning=" ".join(doubts)) if (doubts := _doubts(sample, edges, method)) else change


def map_statistics(change: xr.Dataset) -> dict[str, float]:
    """The measured cells in a few numbers. `falling` and `rising` are the shares that do so at 95% confidence."""
    rate, error = (change[name].data[change["status"].data == Status.MEASURED] for name in ("dhdt", "dhdt_error"))
    return {
        "spacing": Grid.of(change).spacing,
        "cells": len(rate),
        "lowest_dhdt": rate.min(),
        "highest_dhdt": rate.max(),
        "median_dhdt_error": np.median(error),
        "falling": np.mean(rate < -1.96 * error),
        "rising": np.mean(rate > 1.96 * error),
        "used": int(change["count"].sum()),
        "not_used": int(change["edited"].sum()),
    }


def _doubts(sample: pd.DataFrame, edges: np.ndarray, method: Method) -> list[str]:
    """What the record cannot tell from lasting change."""
    doubts = []
    if len(edges) <= 12:
        doubts.append("The record is shorter than a year, so the rates hold seasonal change too.")
    if "mission" in sample:
        spans = sample.groupby("mission", observed=True)["time"].agg(["min", "max"]).sort_values("min")
        remedy = "Each cell's trend bridges the gap" if method == "surface_fit" else "It is taken as zero"
        for name in spans.index[spans["min"] > spans["max"].cummax().shift()]:
            doubts.append(
                f"{name} overlaps no earlier mission, so its offset cannot be told from real change. {remedy}."
            )
    return doubts


def _require_fits(grid: Grid, edges: np.ndarray) -> Grid:
    if grid.nx * grid.ny * (len(edges) - 1) > MAX_VALUES:
        raise InputError(
            f"a spacing of {grid.spacing:g} m gives {grid.nx:,} × {grid.ny:,} cells for each of {len(edges) - 1} "
            f"months, past the limit of {MAX_VALUES:,} values; raise spacing, or choose a smaller region or period"
        )
    return grid


def _by_surface_fit(tiled: Tiled, sample: pd.DataFrame, spacing: float | None, edges: np.ndarray) -> xr.Dataset | None:
    spacing = spacing or choose_spacing(sample, tiled.source.bounds, edges, months=0.2)
    return tiled.map_grid(partial(surface_fit_series, edges=edges), _require_fits(tiled.grid(spacing), edges), halo=1)


def _by_crossovers(tiled: Tiled, sample: pd.DataFrame, spacing: float | None, edges: np.ndarray) -> xr.Dataset | None:
    crossovers, max_gap = sample_crossovers(sample)
    sides = [crossovers.rename(columns={f"time_{side}": "time", f"track_{side}": "track"}) for side in ("asc", "desc")]
    spacing = spacing or choose_spacing(pd.concat(sides), tiled.source.bounds, edges, months=0.4)
    grid = _require_fits(tiled.grid(spacing), edges)
    work = CrossoverSeries.of(crossovers, max_gap, grid, edges)
    return tiled.map_grid(work, grid, work.halo(grid))


def _months_seen(cells: xr.Dataset) -> np.ndarray:
    return np.isfinite(cells["dh"].to_numpy()).sum(axis=0, dtype=np.int32)


def _with_rates(cells: xr.Dataset, tiled: Tiled) -> xr.Dataset:
    """Fit the trends, and move each series to the common epoch. The cube is large, so it is changed in place."""
    grid, dh, dh_error = Grid.of(cells), cells["dh"].data, cells["dh_error"].data
    usual_error = _usual_error(cells)
    status = _status(cells, usual_error)
    measured = status == Status.MEASURED
    dh[:, ~measured] = np.nan
    dh_error *= moderation(np.where(measured, usual_error, np.nan), cells["freedom"].data)
    years = to_years(cells["time"]) - to_years(cells["time"][0])
    rate, error = _fit_trends(years, dh, dh_error, measured, tiled)
    offset = np.hypot(cells["x_offset"].data, cells["y_offset"].data) / grid.spacing
    error = np.hypot(error * cells["inflation"].data, resolution_error(rate, offset))
    rates = grid.dataset(
        dhdt=grid.field(rate, "m year-1", "rate of elevation change"),
        dhdt_error=grid.field(error, "m year-1", "standard error of the rate"),
        status=grid.flags(status, [code.name.lower() for code in Status], "how the cell's rate was found"),
        months=grid.field(_months_seen(cells), "1", "months with data"),
    )
    return rates.assign(cells.drop_vars("freedom").data_vars)


def _usual_error(cells: xr.Dataset) -> np.ndarray:
    """The error that would give a cell the same total weight if all its months had it; NaN without a series."""
    weight = sum(np.nan_to_num(month**-2.0) for month in cells["dh_error"].data)
    return np.sqrt(_months_seen(cells) / np.where(weight > 0, weight, np.nan))


def _status(cells: xr.Dataset, usual_error: np.ndarray) -> np.ndarray:
    """Three kinds of cell have a series but get no rate.

    One with fewer data than its neighbours and five times their error has too few to tell outliers from heights.
    One whose months err by 20 m, and by 20 times the usual, holds clouds or lost echoes.
    One that saw under half the usual span would give the rate of another period than theirs.
    """
    seen, enough = np.isfinite(cells["dh"].data), _months_seen(cells) >= _MIN_MONTHS
    span = len(seen) - seen[::-1].argmax(axis=0) - seen.argmax(axis=0)
    short = span < np.median(span[enough]) / 2
    count = np.where(enough, cells["count"], np.nan)
    error = np.where(enough, usual_error * cells["inflation"].data, np.nan)
    thin = ~enough | (count < local_median(count)) & (error > 5 * local_median(error))
    wild = error > 20 * max(np.nanmedian(error), 1)
    empty = (cells["count"] + cells["edited"]).data == 0
    return np.select(
        [empty, thin | wild, short], [Status.NO_DATA, Status.POOR_DATA, Status.SHORT_RECORD], Status.MEASURED
    )


def _fit_trends(
    years: np.ndarray, dh: np.ndarray, dh_error: np.ndarray, measured: np.ndarray, tiled: Tiled
) -> np.ndarray:
    """Each cell's trend and its error, in batches on the tiles' engine. It moves `dh` to start at zero.

    The cells learn together how much interannual variability there is.
    """

    def series(batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The heights and variances of the cells at these (row, column) pairs, with a row a cell."""
        return dh[:, *batch.T].T.astype(float), dh_error[:, *batch.T].T.astype(float) ** 2

    cells, result = np.argwhere(measured), np.full((2, *measured.shape), np.nan)
    prior = learn_prior(years, *series(cells[:: len(cells) // _PRIOR_CELLS + 1]))
    batches = np.array_split(cells, len(cells) // _BATCH + 1)
    tasks = (partial(calibrated_trends, years, *series(batch), prior) for batch in batches)
    for batch, trends in zip(batches, tiled.engine(tasks, len(batches)), strict=True):
        result[:, *batch.T] = trends["trend"], trends["trend_error"]
        dh[:, *batch.T] -= _first_height(years, *series(batch), trends["trend"].to_numpy())
    return result


def _first_height(years: np.ndarray, dh: np.ndarray, variances: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Each series' height in the record's first month: the mean of its first year of data, carried back at its rate.

    Most cells have no pass in that month. Their own first months would give each a different epoch and a noisy
    zero, which spoils any mean over cells.
    """
    start = years[np.isfinite(dh).argmax(axis=1)]
    weight = np.where(years < start[:, None] + 11.5 / 12, 1 / variances, 0)
    return np.nansum(weight * (dh - rate[:, None] * years), axis=1) / np.nansum(weight, axis=1)
