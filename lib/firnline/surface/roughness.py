"""Kilometre-scale roughness from the variation of backscatter along the tracks (Brisset and Rémy, Eq. 6)."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from firnline.corrections.relocated import altitude_of
from firnline.errors import UnsuitedInput, require_positive
from firnline.grids import Grid
from firnline.numerics.least_squares import edited_fit
from firnline.numerics.neighbours import build_index, within
from firnline.points import bounds_of, crs_of
from firnline.projection import scale_factor
from firnline.surface.inversion.collocation import EDIT, Cells, segments

_PAPER_WINDOW = 50e3

DOME_SHARE = math.sqrt(math.pi / 8) * math.erf(math.sqrt(2))
"""0.598: the mean of exp(−2d² / λ²) for d from 0 to λ, which is the share of a dome's height that a track sees."""

_CELLS = 5  # nodes across a window
_FEWEST = 20  # echoes in a window
_WILD = 15.0  # dB from its pass's neighbouring echoes; no curvature does that to an echo


def roughness(points: pd.DataFrame, window: float | None = None, *, altitude: float | None = None) -> xr.Dataset:
    """`delta_sigma` (dB), `curvature` (1/m), `slope` and the `count` of echoes, in square windows that overlap.

    δσ is the RMS of the backscatter about its pass's running mean over one window, so that neither regional
    trends nor changes between passes count. `window` is 50 km, or a fifth of the survey's length if that is less.
    The attribute `unused` counts the points whose backscatter is missing, wild or alone.
    """
    require_positive(window=window)
    if "backscatter" not in points or points["backscatter"].isna().all():
        raise UnsuitedInput("roughness needs backscatter in dB, and the points have none; name it in `columns`")
    left, bottom, right, top = bounds = bounds_of(points)
    window = window or float(np.clip(round(max(right - left, top - bottom) / 5, -3), 2000, _PAPER_WINDOW))
    grid = Grid.covering(bounds, window / _CELLS, crs_of(points))
    echoes = _with_anomaly(points.assign(altitude=altitude_of(points, altitude)), window)
    count = _window_sums(echoes, grid)
    enough = (count >= _FEWEST) & (_window_sums(echoes, grid, cells=3) > 0)  # and some of them near the middle
    if not enough.any():
        raise UnsuitedInput(f"no window of {window:g} m holds {_FEWEST} echoes with backscatter; widen `window`")
    share = 1 / np.where(enough, count, np.nan)
    delta_sigma = np.sqrt(_window_sums(echoes, grid, echoes["anomaly"] ** 2) * share)
    mean_altitude = _window_sums(echoes, grid, echoes["altitude"]) * share
    return grid.dataset(
        delta_sigma=grid.field(delta_sigma, "dB", "variation of backscatter"),
        curvature=grid.field(curvature(delta_sigma, mean_altitude), "m-1", "curvature of the undulations"),
        slope=grid.field(_slopes(points, grid, enough), "1", "regional slope"),
        count=grid.field(count.astype(np.int32), "1", "echoes in the window"),
    ).assign_attrs(window=window, unused=len(points) - len(echoes))


def curvature(delta_sigma: Any, altitude: Any) -> np.ndarray:
    """The size of c in Eq. 6, δσ = 10 log₁₀(1 − 2cH), in 1/m. A dome h = c r² has c < 0; a hollow has the like.

    >>> round(float(curvature(10 * np.log10(1.16), 800e3)) * 1e7, 6)
    1.0
    """
    return (10 ** (np.asarray(delta_sigma) / 10) - 1) / (2 * np.asarray(altitude))


def slope_correlation(result: xr.Dataset) -> float:
    """Pearson's correlation of δσ with slope over the nodes; NaN if they are too few or either is constant."""
    pairs = result[["delta_sigma", "slope"]].to_dataframe()[["delta_sigma", "slope"]].dropna()
    return float(pairs.corr(min_periods=10).iloc[0, 1])


def _with_anomaly(points: pd.DataFrame, window: float) -> pd.DataFrame:
    """The usable echoes, with their departure from the running mean, scaled for the freedom that the mean takes."""
    echoes = points[np.isfinite(points["backscatter"])].reset_index(drop=True)
    usual = echoes.groupby("track")["backscatter"].rolling(15, 1, center=True).median().droplevel(0).sort_index()
    echoes = echoes[(echoes["backscatter"] - usual).abs() < _WILD]
    passes, value = echoes.groupby("track"), echoes["backscatter"].to_numpy(float)
    along = np.hypot(*(echoes[name] - passes[name].transform("first") for name in "xy"))
    # One axis holds all passes, end to end and two windows apart, so that one search finds every window.
    along = np.maximum.accumulate((along + passes.ngroup() * (along.max() + 2 * window)).to_numpy())
    first, stop = np.searchsorted(along, along - window / 2), np.searchsorted(along, along + window / 2)
    total, count = np.append(0, np.cumsum(value)), stop - first
    anomaly = (value - (total[stop] - total[first]) / count) * np.sqrt(count / np.maximum(count - 1, 1))
    return echoes.assign(anomaly=anomaly)[count >= 3]


def _window_sums(echoes: pd.DataFrame, grid: Grid, values: pd.Series | None = None, cells: int = _CELLS) -> np.ndarray:
    """The sum of `values`, or the number of echoes, in the square of `cells` by `cells` around each node."""
    sums = np.bincount(grid.cell_of(echoes["x"], echoes["y"]), values, grid.nx * grid.ny).reshape(grid.shape)
    return ndimage.convolve(sums, np.ones((cells, cells)), mode="constant").ravel()


def _slopes(points: pd.DataFrame, grid: Grid, wanted: np.ndarray) -> np.ndarray:
    """The slope of a plane fitted to the heights of each window; NaN where they lie nearly in a line."""
    cells, radius = Cells(segments(points, grid.spacing / 2, scatter=1)), 0.6 * _CELLS * grid.spacing
    index, nodes = build_index(cells.at[:, 0], cells.at[:, 1], radius), np.column_stack(grid.nodes())
    slopes = np.full(len(nodes), np.nan)
    for node in np.flatnonzero(wanted):
        rows = within(index, *nodes[node], radius)
        offsets = cells.at[rows] - nodes[node]
        if len(rows) >= 8 and np.linalg.eigvalsh(np.cov(offsets.T))[0] > (radius / 8) ** 2:
            design = np.column_stack([np.ones(len(rows)), offsets[:, 0], offsets[:, 1]])
            slopes[node] = np.hypot(*edited_fit(design, cells.h[rows], EDIT)[0][1:])
    return slopes * scale_factor(nodes[:, 0], nodes[:, 1], grid.crs)
