"""Kilometre-scale roughness from the variation of backscatter along the tracks.

It follows Brisset and Rémy's section "Mapping small-scale features":

| in the paper | here |
|---|---|
| a track sees about 60% of a dome's amplitude | `DOME_SHARE` |
| δσ, the variation of the returned energy in squares of 50 km (Fig. 8) | `roughness` |
| Eq. 6, δσ = 10 log(1 − 2cH) | `curvature` |
| the correlation of δσ with slope, 0.7 over Antarctica | `slope_correlation` |
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from firnline.corrections.relocated import altitude_of
from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.grids import Grid
from firnline.numerics.least_squares import edited_fit
from firnline.numerics.neighbours import build_index, within
from firnline.points import bounds_of, checked_points, crs_of
from firnline.projection import Bounds, scale_factor
from firnline.surface.inversion.cells import EDIT, Cells, segments

DOME_SHARE = math.sqrt(math.pi / 8) * math.erf(math.sqrt(2))
"""0.598: the mean of exp(−2d² / λ²) for d from 0 to λ, which is the share of a dome's height that a track sees.

The paper's exp(−1/2) is the height at the mean distance.
"""

BACKSCATTER_EDIT = 15.0
"""Decibels from its pass's neighbouring echoes at which an echo is left out. No curvature does that to an echo."""

_NEIGHBOURING_ECHOES = 15  # whose median an echo is compared with
_PAPER_WINDOW = 50e3  # m
_SMALLEST_WINDOW = 2000.0  # m
_WINDOWS_ACROSS = 5  # a survey that is too small for the paper's
_WINDOW_CELLS = 5  # nodes across a window
_MIDDLE_CELLS = 3  # nodes across the middle of a window, which must hold an echo
_FEWEST_ECHOES = 20  # in a window
_FEWEST_IN_MEAN = 3  # echoes in a pass's running mean
_FEWEST_NODES = 10  # for a correlation

_PLANE_RADIUS = 0.6  # windows; such a circle has about the area of the square
_FEWEST_IN_PLANE = 8  # mean heights
_LEAST_PLANE_WIDTH = 1 / 8  # of the radius: the standard deviation of the heights' places, across their long axis
_HEIGHT_SCATTER = 1.0  # m; the least that the edit of heights assumes


def roughness(points: pd.DataFrame, window: float | None = None, *, altitude: float | None = None) -> xr.Dataset:
    """`delta_sigma` (dB), `curvature` (1/m), `slope` and the `count` of echoes, in square windows that overlap.

    δσ is the RMS of the backscatter about its pass's running mean over one window, so that neither regional
    trends nor changes between passes count. `window` (m) is 50 km, or a fifth of the survey's length if that is less.
    The attribute `unused` counts the points whose backscatter is missing, an outlier or alone.
    """
    require_positive(window=window)
    points = checked_points(points)
    if "backscatter" not in points or points["backscatter"].isna().all():
        raise UnsuitedInput("roughness needs backscatter in dB, and the points have none; name it in `columns`")
    bounds = bounds_of(points)
    if window is None:
        window = _usual_window(bounds)
    try:
        grid = Grid.covering(bounds, window / _WINDOW_CELLS, crs_of(points))
    except InputError:
        raise InputError(f"a window of {window:g} m gives too large a grid; `window` is in metres: widen it") from None

    echoes = _usable_echoes(points.assign(altitude=altitude_of(points, altitude)))
    echoes = _with_anomaly(echoes, window)
    count = _window_sums(echoes, grid)
    count_in_middle = _window_sums(echoes, grid, cells=_MIDDLE_CELLS)
    enough = (count >= _FEWEST_ECHOES) & (count_in_middle > 0)
    if not enough.any():
        raise UnsuitedInput(f"no window of {window:g} m holds {_FEWEST_ECHOES} echoes with backscatter; widen `window`")

    divisor = np.where(enough, count, np.nan)
    delta_sigma = np.sqrt(_window_sums(echoes, grid, echoes["anomaly"] ** 2) / divisor)
    mean_altitude = _window_sums(echoes, grid, echoes["altitude"]) / divisor
    result = grid.dataset(
        delta_sigma=grid.field(delta_sigma, "dB", "variation of backscatter"),
        curvature=grid.field(curvature(delta_sigma, mean_altitude), "m-1", "curvature of the undulations"),
        slope=grid.field(_regional_slopes(points, grid, enough), "1", "regional slope"),
        count=grid.field(count.astype(np.int32), "1", "echoes in the window"),
    )
    return result.assign_attrs(window=window, unused=len(points) - len(echoes))


def curvature(delta_sigma: Any, altitude: Any) -> np.ndarray:
    """The size of c in Eq. 6, δσ = 10 log₁₀(1 − 2cH), in 1/m, from δσ in dB and the altitude H in metres.

    A dome h = c r² has c < 0; a hollow has the like.

    >>> round(float(curvature(10 * np.log10(1.16), 800e3)) * 1e7, 6)
    1.0
    """
    power_ratio = 10 ** (np.asarray(delta_sigma) / 10)  # 1 − 2cH
    return (power_ratio - 1) / (2 * np.asarray(altitude))


def slope_correlation(result: xr.Dataset) -> float:
    """Pearson's correlation of δσ with slope over the nodes; NaN if they are too few or either is constant."""
    names = ["delta_sigma", "slope"]
    nodes = result[names].to_dataframe()[names].dropna()
    correlations = nodes.corr(min_periods=_FEWEST_NODES)
    return float(correlations.loc["delta_sigma", "slope"])


def _usual_window(bounds: Bounds) -> float:
    left, bottom, right, top = bounds
    extent = max(right - left, top - bottom)
    whole_kilometres = round(extent / _WINDOWS_ACROSS, -3)
    return float(np.clip(whole_kilometres, _SMALLEST_WINDOW, _PAPER_WINDOW))


def _usable_echoes(points: pd.DataFrame) -> pd.DataFrame:
    """The points whose backscatter is known, and is no outlier."""
    echoes = points[np.isfinite(points["backscatter"])].reset_index(drop=True)
    by_pass = echoes.groupby("track")["backscatter"]
    running_median = by_pass.rolling(_NEIGHBOURING_ECHOES, min_periods=1, center=True).median()
    running_median = running_median.droplevel("track").sort_index()
    departure = echoes["backscatter"] - running_median
    return echoes[departure.abs() < BACKSCATTER_EDIT]


def _with_anomaly(echoes: pd.DataFrame, window: float) -> pd.DataFrame:
    """The echoes that are not alone, with the `anomaly` (dB) of each from its pass's running mean over a window."""
    distance = _distance_along_passes(echoes, gap=2 * window)
    start = np.searchsorted(distance, distance - window / 2)
    stop = np.searchsorted(distance, distance + window / 2)
    count = stop - start

    backscatter = echoes["backscatter"].to_numpy(float)
    cumulative = np.append(0, np.cumsum(backscatter))
    running_mean = (cumulative[stop] - cumulative[start]) / count
    degrees_of_freedom = np.maximum(count - 1, 1)  # the mean takes one
    anomaly = (backscatter - running_mean) * np.sqrt(count / degrees_of_freedom)
    return echoes.assign(anomaly=anomaly)[count >= _FEWEST_IN_MEAN]


def _distance_along_passes(echoes: pd.DataFrame, gap: float) -> np.ndarray:
    """Metres on one axis that holds all passes, end to end and `gap` apart, so that one search finds every window."""
    by_pass = echoes.groupby("track")
    from_start_x = echoes["x"] - by_pass["x"].transform("first")
    from_start_y = echoes["y"] - by_pass["y"].transform("first")
    from_start = np.hypot(from_start_x, from_start_y)
    pass_start = by_pass.ngroup() * (from_start.max() + gap)
    distance = (pass_start + from_start).to_numpy()
    return np.maximum.accumulate(distance)  # a relocated echo may lie behind the one before it


def _window_sums(
    echoes: pd.DataFrame, grid: Grid, values: pd.Series | None = None, cells: int = _WINDOW_CELLS
) -> np.ndarray:
    """The sum of `values`, or the number of echoes, in the square of `cells` by `cells` around each node."""
    cell = grid.cell_of(echoes["x"], echoes["y"])
    cell_sums = np.bincount(cell, weights=values, minlength=grid.nx * grid.ny).reshape(grid.shape)
    return ndimage.convolve(cell_sums, np.ones((cells, cells)), mode="constant").ravel()


def _regional_slopes(points: pd.DataFrame, grid: Grid, wanted: np.ndarray) -> np.ndarray:
    """The slope of a plane fitted to the heights of each `wanted` window; NaN where they lie nearly in a line."""
    cells = Cells(segments(points, grid.spacing / 2, _HEIGHT_SCATTER))
    radius = _PLANE_RADIUS * _WINDOW_CELLS * grid.spacing
    index = build_index(cells.at[:, 0], cells.at[:, 1], radius)
    node_x, node_y = grid.nodes()

    slopes = np.full(len(node_x), np.nan)
    for node in np.flatnonzero(wanted):
        rows = within(index, node_x[node], node_y[node], radius)
        if len(rows) < _FEWEST_IN_PLANE:
            continue
        offset_x = cells.at[rows, 0] - node_x[node]
        offset_y = cells.at[rows, 1] - node_y[node]
        variance_across = np.linalg.eigvalsh(np.cov(offset_x, offset_y))[0]
        if variance_across <= (_LEAST_PLANE_WIDTH * radius) ** 2:
            continue
        design = np.column_stack([np.ones(len(rows)), offset_x, offset_y])
        _, slope_x, slope_y = edited_fit(design, cells.h[rows], EDIT)[0]
        slopes[node] = np.hypot(slope_x, slope_y)
    return slopes * scale_factor(node_x, node_y, grid.crs)
