"""The slope-induced error of a radar altimeter, whose first echo comes from the closest point and not from nadir."""

from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.corrections.along_track import along_track_derivatives
from firnline.corrections.closest_point import (
    MARGIN,
    REACH,
    STEP,
    Surface,
    closest_shift,
    derivatives,
    effective_height,
    nadir_shift,
    principal,
    relocation_rise,
    second_order_error,
)
from firnline.corrections.dem_surface import dem_surface
from firnline.corrections.relocated import altitude_of, relocation_state
from firnline.errors import InputError, UnsuitedInput
from firnline.points import bounds_of, crs_of
from firnline.projection import pad, scale_factor, to_lonlat
from firnline.surface.inversion.budgets import on_one_line
from firnline.surface.inversion.two_steps import Inversion

Method = Literal["relocation", "direct"]


class _Geometry(NamedTuple):
    shift: np.ndarray  # (n, 2), map metres from nadir to the closest point
    error: np.ndarray  # apparent less true height at nadir
    paper_error: np.ndarray  # the same to second order
    hollow: np.ndarray
    uncertain: np.ndarray


def correct_slope(
    points: pd.DataFrame,
    method: Method = "relocation",
    *,
    dem: xr.DataArray | None = None,
    altitude: float | None = None,
    flat_earth: bool = False,
    relocated: bool | None = None,
) -> pd.DataFrame:
    """The points with the slope-induced error taken out: by their own surface, or by a `dem` of the true one.

    "direct" lowers each height where it is; "relocation" moves it to the point that sent the echo.
    Heights that are already relocated are refused, unless `relocated` is False. Points along one line, with no
    `dem`, are corrected for the slope along it alone, and flagged "uncertain".

    Rows keep their order. The table gains `slope_correction` (m, added to h), `slope_error` (m, by which the
    apparent surface lies above the true one at nadir), `shift` (ground metres to the closest point),
    `h_paper` (the height at nadir by Brisset and Rémy's second-order formula), and `slope_flag`: "ok", "hollow",
    "uncertain", or "no_slope", where h is NaN.
    """
    if method not in get_args(Method):
        raise InputError(f"method must be relocation or direct, not {method!r}")
    _require_apparent(points, relocated)
    x, y, h = (points[name].to_numpy() for name in "xyh")
    scale = scale_factor(x, y, crs_of(points))
    height = effective_height(altitude_of(points, altitude) - h, flat_earth) * scale**2
    if dem is not None:
        found = _from_dem(dem_surface(dem, points), x, y, height)
    elif on_one_line(points):
        found = _from_line(points, height)
    else:
        found = _from_points(points, height, method)
    if np.isnan(found.error).all():
        raise InputError("no point can be corrected: the closest points lie off the DEM, or on slopes past 1.6°")
    distance = np.hypot(*found.shift.T)
    correction = -found.error if method == "direct" else relocation_rise(distance, height)
    flag = np.select([np.isnan(correction), found.hollow, found.uncertain], ["no_slope", "hollow", "uncertain"], "ok")
    corrected = points.assign(
        h=h + correction,
        relocated=True,
        slope_correction=correction,
        slope_error=found.error,
        shift=distance / scale,
        h_paper=h - found.paper_error,
        slope_flag=flag,
    )
    return corrected if method == "direct" else _moved(corrected, np.nan_to_num(found.shift))


def _require_apparent(points: pd.DataFrame, relocated: bool | None) -> None:
    already, why = relocation_state(points) if relocated is None else (relocated, "`relocated` says so")
    if already:
        raise UnsuitedInput(
            f"the heights are already relocated ({why}), and a second slope correction would spoil them; "
            "if they are nadir heights, set relocated=false"
        )


def _from_points(points: pd.DataFrame, height: np.ndarray, method: Method) -> _Geometry:
    """The points' own surface g is the apparent one, so its slope at nadir is that of the closest point.

    A hollow leaves a crease in g, and smoothing rounds that off: so H g″ > 1 counts as one. A slope is uncertain
    if the surface's error a few cells away could tilt it enough to change the correction by a metre. The direct
    correction reads g one shift downhill, so it is also uncertain where that place is off the survey.
    """
    try:
        inversion = Inversion.of(points)
    except UnsuitedInput as cause:
        raise UnsuitedInput(f"{cause}, or give a `dem`") from None
    step, x, y = 3 * inversion.short.cell, points["x"].to_numpy(), points["y"].to_numpy()
    surface = inversion.estimate(points, pad(bounds_of(points), max(step, MARGIN)))
    gradient, hessian = derivatives(surface, x, y)
    downhill = nadir_shift(surface, x, y, height)
    error = _excess(surface, x, y, downhill, -height)
    shift = np.where(np.isnan(error), np.nan, height)[:, None] * gradient
    hollow = height * principal(hessian)[1] > 1
    around = [surface.error(x + step * i, y + step * j) for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    uncertain = height * (np.max(around, axis=0) / step) ** 2 / 2 > 1
    if method == "direct":
        east, north = np.nan_to_num(downhill).T
        surveyed = shapely.LineString(np.column_stack([x, y])).convex_hull.buffer(STEP)
        uncertain |= ~shapely.contains_xy(surveyed, x + east, y + north)
    return _Geometry(shift, -error, second_order_error(gradient, hessian, height), hollow, uncertain)


def _from_line(points: pd.DataFrame, height: np.ndarray) -> _Geometry:
    """Eq. 5 in one dimension, as the paper writes it. The slope across the line is unknown, and taken as 0."""
    gradient, hessian = along_track_derivatives(points)
    if np.isnan(gradient).all():
        raise UnsuitedInput("the points are too few to show a slope; add neighbouring passes, or give a `dem`")
    shift, error = height[:, None] * gradient, second_order_error(gradient, hessian, height)
    lost = np.isnan(error) | (np.hypot(*shift.T) > REACH)
    shift[lost], error[lost] = np.nan, np.nan
    return _Geometry(shift, error, error, height * principal(hessian)[1] > 1, np.ones(len(points), bool))


def _from_dem(surface: Surface, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> _Geometry:
    """A DEM is the true surface f, so the closest point is sought on it. Its second-order error is Eq. 1."""
    shift = closest_shift(surface, x, y, height)
    error = _excess(surface, x, y, shift, height)
    shift[np.isnan(error)] = np.nan
    gradient, hessian = derivatives(surface, x, y, 2 * STEP)
    hollow = height * principal(hessian)[1] > 1
    return _Geometry(shift, error, second_order_error(gradient, -hessian, height), hollow, np.zeros(len(x), bool))


def _excess(surface: Surface, x: np.ndarray, y: np.ndarray, shift: np.ndarray, height: np.ndarray) -> np.ndarray:
    """surface(x + d) − |d|² / 2H − surface(x)."""
    east, north = np.nan_to_num(shift).T
    return surface(x + east, y + north) - relocation_rise(np.hypot(*shift.T), height) - surface(x, y)


def _moved(points: pd.DataFrame, shift: np.ndarray) -> pd.DataFrame:
    x, y = points["x"].to_numpy() + shift[:, 0], points["y"].to_numpy() + shift[:, 1]
    lon, lat = to_lonlat(x, y, crs_of(points))
    return points.assign(x=x, y=y, lat=lat, lon=lon)
