"""The slope-induced error of a radar altimeter, whose first echo comes from the closest point and not from nadir.

This is the geometry of the correction, given a surface. As in Brisset and Rémy, f is the true surface and g the
apparent one, which nadir heights trace. `height` is their H, in the map's metres: see `closest_point`.
`firnline.surface.slope_correction` chooses the surface.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from firnline.corrections.along_track import along_track_derivatives
from firnline.corrections.closest_point import (
    REACH,
    STEP,
    closest_shift,
    derivatives,
    principal,
    relocation_rise,
    second_order_error,
)
from firnline.corrections.spline import Surface
from firnline.errors import InputError, UnsuitedInput
from firnline.points import crs_of
from firnline.projection import to_lonlat

Method = Literal["relocation", "direct"]


class SlopeGeometry(NamedTuple):
    """Where each echo came from, and what that does to its height. NaN where the surface does not show it."""

    shift: np.ndarray  # (n, 2), map metres from nadir to the closest point
    error: np.ndarray  # m, g − f at nadir
    paper_error: np.ndarray  # m, the same to second order: Eq. 1 or Eq. 5
    hollow: np.ndarray  # whether the curvature passes 1 / H
    uncertain: np.ndarray  # whether the slope is poorly known


def geometry_on_true_surface(true: Surface, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> SlopeGeometry:
    """A DEM is the true surface f, so the closest point is sought on it. Its second-order error is Eq. 1."""
    shift = closest_shift(true, x, y, height)
    error = _rise_to(true, x, y, shift) - relocation_rise(np.hypot(*shift.T), height)
    shift[np.isnan(error)] = np.nan

    gradient, hessian = derivatives(true, x, y, 2 * STEP)
    return SlopeGeometry(
        shift=shift,
        error=error,
        # Eq. 1 is Eq. 5 with the sign of the curvature turned: 1 − H f″ in place of 1 + H g″.
        paper_error=second_order_error(gradient, -hessian, height),
        hollow=_is_hollow(hessian, height),
        uncertain=np.zeros(len(x), bool),
    )


def geometry_on_apparent_surface(
    apparent: Surface, x: np.ndarray, y: np.ndarray, height: np.ndarray, downhill: np.ndarray
) -> SlopeGeometry:
    """The slope of the apparent surface g at nadir is that of the true one at the closest point, H ∇g away.

    `downhill` is the `nadir_shift` d of each place, whose true height is then g(x + d) + |d|² / 2H.
    A hollow leaves a crease in g, and smoothing rounds that off: so H g″ > 1 counts as one.
    """
    true_less_apparent = _rise_to(apparent, x, y, downhill) + relocation_rise(np.hypot(*downhill.T), height)
    gradient, hessian = derivatives(apparent, x, y)
    shift = height[:, None] * gradient
    shift[np.isnan(true_less_apparent)] = np.nan
    return SlopeGeometry(
        shift=shift,
        error=-true_less_apparent,
        paper_error=second_order_error(gradient, hessian, height),
        hollow=_is_hollow(hessian, height),
        uncertain=np.zeros(len(x), bool),
    )


def geometry_along_line(points: pd.DataFrame, height: np.ndarray) -> SlopeGeometry:
    """Eq. 5 in one dimension, as the paper writes it. The slope across the line is unknown, and taken as 0."""
    gradient, hessian = along_track_derivatives(points)
    if np.isnan(gradient).all():
        raise UnsuitedInput("the points are too few to show a slope; add neighbouring passes, or give a `dem`")

    shift = height[:, None] * gradient
    error = second_order_error(gradient, hessian, height)
    unknown = np.isnan(error) | (np.hypot(*shift.T) > REACH)
    shift[unknown] = np.nan
    error[unknown] = np.nan
    return SlopeGeometry(
        shift=shift,
        error=error,
        paper_error=error,
        hollow=_is_hollow(hessian, height),
        uncertain=np.ones(len(points), bool),
    )


def apply_geometry(
    points: pd.DataFrame, geometry: SlopeGeometry, method: Method, height: np.ndarray, scale: np.ndarray
) -> pd.DataFrame:
    """The corrected points, with the columns that `correct_slope` describes. `scale` is the map's scale factor."""
    if np.isnan(geometry.error).all():
        raise InputError("no point can be corrected: the closest points lie off the DEM, or on slopes past 1.6°")

    distance = np.hypot(*geometry.shift.T)
    correction = -geometry.error if method == "direct" else relocation_rise(distance, height)
    flag = np.select(
        [np.isnan(correction), geometry.hollow, geometry.uncertain],
        ["no_slope", "hollow", "uncertain"],
        default="ok",
    )
    apparent_h = points["h"].to_numpy()
    corrected = points.assign(
        h=apparent_h + correction,
        relocated=True,
        slope_correction=correction,
        slope_error=geometry.error,
        shift=distance / scale,
        h_paper=apparent_h - geometry.paper_error,
        slope_flag=flag,
    )
    if method == "direct":
        return corrected
    return _moved(corrected, np.nan_to_num(geometry.shift))


def _rise_to(surface: Surface, x: np.ndarray, y: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """surface(x + d) − surface(x), in metres. An unknown shift d is taken as 0."""
    shift_x, shift_y = np.nan_to_num(shift).T
    return surface(x + shift_x, y + shift_y) - surface(x, y)


def _is_hollow(hessian: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Whether the curvature passes 1 / H, where Eq. 1 is unbounded: no first echo comes from such a floor."""
    _, greatest_curvature = principal(hessian)
    return height * greatest_curvature > 1


def _moved(points: pd.DataFrame, shift: np.ndarray) -> pd.DataFrame:
    x = points["x"].to_numpy() + shift[:, 0]
    y = points["y"].to_numpy() + shift[:, 1]
    lon, lat = to_lonlat(x, y, crs_of(points))
    return points.assign(x=x, y=y, lat=lat, lon=lon)
