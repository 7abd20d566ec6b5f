"""The slope correction of a point table, by the surface at hand: a DEM, one line of heights, or their own map.

The geometry and Brisset and Rémy's formulas are in `firnline.corrections.slope`.
"""

from typing import get_args

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.corrections.closest_point import MARGIN, STEP, effective_height, nadir_shift
from firnline.corrections.dem_surface import dem_surface
from firnline.corrections.relocated import altitude_of, relocation_state, require_radar
from firnline.corrections.slope import (
    Method,
    SlopeGeometry,
    apply_geometry,
    geometry_along_line,
    geometry_on_apparent_surface,
    geometry_on_true_surface,
)
from firnline.errors import InputError, UnsuitedInput
from firnline.points import bounds_of, checked_points, crs_of
from firnline.projection import pad, scale_factor
from firnline.surface.inversion.survey import on_one_line
from firnline.surface.inversion.two_steps import Estimate, Inversion

_TILT_CELLS = 3  # cells of the inversion over which the surface's error is taken to tilt it
_TOLERATED_ERROR = 1.0  # m by which such a tilt may change a correction that is flagged "ok"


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
    Heights that are already relocated are refused, unless `relocated` is False, and laser heights always are.
    Points along one line, with no `dem`, are corrected for the slope along it alone, and flagged "uncertain".

    Rows keep their order. The table gains `slope_correction` (m, added to h), `slope_error` (m, by which the
    apparent surface lies above the true one at nadir), `shift` (ground metres to the closest point),
    `h_paper` (the height at nadir by Brisset and Rémy's second-order formula), and `slope_flag`: "ok", "hollow",
    "uncertain", or "no_slope", where h is NaN. Rows that come with a NaN `h`, as flagged echoes do, are "no_slope".
    """
    if method not in get_args(Method):
        raise InputError(f"method must be relocation or direct, not {method!r}")
    table = _checked_with_row_numbers(points)
    measured = table["h"].notna()
    _require_apparent(table[measured], relocated)

    corrected = _corrected(table[measured], method, dem, altitude, flat_earth)
    if not measured.all():
        unmeasured = table[~measured].assign(relocated=True, slope_flag="no_slope")
        corrected = pd.concat([corrected, unmeasured])

    corrected = corrected.sort_values("input_row")
    corrected.index = points.index[corrected.pop("input_row")]
    return corrected


def _checked_with_row_numbers(points: pd.DataFrame) -> pd.DataFrame:
    """The checked point table with each row's `input_row`, and with the rows of NaN h that the check would drop."""
    numbered = points.assign(input_row=np.arange(len(points)))
    if "h" not in points or points["h"].isna().all():
        return checked_points(numbered)  # which renames the heights, or says what is wrong
    table = checked_points(numbered.fillna({"h": 0.0}))
    unmeasured = points["h"].isna().to_numpy()[table["input_row"]]
    return table.assign(h=table["h"].mask(unmeasured))


def _corrected(
    points: pd.DataFrame, method: Method, dem: xr.DataArray | None, altitude: float | None, flat_earth: bool
) -> pd.DataFrame:
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    scale = scale_factor(x, y, crs_of(points))
    above_surface = altitude_of(points, altitude) - points["h"].to_numpy()
    height = effective_height(above_surface, flat_earth) * scale**2

    if dem is not None:
        geometry = geometry_on_true_surface(dem_surface(dem, points), x, y, height)
    elif on_one_line(points):
        geometry = geometry_along_line(points, height)
    else:
        geometry = _geometry_on_own_surface(points, height, method)
    return apply_geometry(points, geometry, method, height, scale)


def _require_apparent(points: pd.DataFrame, relocated: bool | None) -> None:
    require_radar(points)
    reason = "`relocated` says so"
    if relocated is None:
        relocated, reason = relocation_state(points)
    if relocated:
        raise UnsuitedInput(
            f"the heights are already relocated ({reason}), and a second slope correction would corrupt them; "
            "if they are nadir heights, set relocated=false"
        )


def _geometry_on_own_surface(points: pd.DataFrame, height: np.ndarray, method: Method) -> SlopeGeometry:
    """The geometry on the apparent surface that the total inverse method maps from the points.

    The direct correction reads that surface one shift downhill, so it is uncertain where that is off the survey.
    """
    try:
        inversion = Inversion.of(points)
    except UnsuitedInput as cause:
        raise UnsuitedInput(f"{cause}, or give a `dem`") from None
    tilt_distance = _TILT_CELLS * inversion.short.cell
    bounds = pad(bounds_of(points), max(tilt_distance, MARGIN))
    apparent = inversion.estimate(points, bounds)

    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    downhill = nadir_shift(apparent, x, y, height)
    geometry = geometry_on_apparent_surface(apparent, x, y, height, downhill)

    slope_uncertainty = _greatest_error_around(apparent, x, y, tilt_distance) / tilt_distance
    uncertain = height * slope_uncertainty**2 / 2 > _TOLERATED_ERROR
    if method == "direct":
        uncertain |= _leaves_survey(x, y, downhill)
    return geometry._replace(uncertain=uncertain)


def _greatest_error_around(surface: Estimate, x: np.ndarray, y: np.ndarray, distance: float) -> np.ndarray:
    """The greatest standard error of the surface, in metres, at four places `distance` from each point."""
    errors = [
        surface.error(x + distance, y),
        surface.error(x - distance, y),
        surface.error(x, y + distance),
        surface.error(x, y - distance),
    ]
    return np.max(errors, axis=0)


def _leaves_survey(x: np.ndarray, y: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Whether each shift leads out of the convex hull of the points."""
    hull = shapely.LineString(np.column_stack([x, y])).convex_hull
    shift_x, shift_y = np.nan_to_num(shift).T
    return ~shapely.contains_xy(hull.buffer(STEP), x + shift_x, y + shift_y)
