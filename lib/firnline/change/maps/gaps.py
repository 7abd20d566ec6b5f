"""Filling the empty cells of a change map by kriging the measured rates."""

from collections.abc import Mapping

import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from firnline.change.maps.cells import Status
from firnline.change.maps.finished_map import checked_map, measured_cells
from firnline.geostat.kriging import krige
from firnline.geostat.variogram import semivariogram
from firnline.geostat.variogram_fit import fit_covariance
from firnline.grids import Grid
from firnline.numerics.cell_overlap import cover

_REACH = 6  # cells: no rate is kriged further than this from data
_WIDEST_STRIP = 4  # cells: an empty strip up to this wide counts as a hole
_MIN_LAGS = 3  # of the variogram, to fit a covariance to
_MAX_PAIRS = 1e7
_COVARIANCE_WEIGHT = 4  # of the map's covariance beside the local scatter, when an error is scaled to the latter


def fill_gaps(change: xr.Dataset, basins: Mapping[str, shapely.Geometry] | None = None) -> xr.Dataset:
    """The map with kriged rates in its holes, or in the empty cells of `basins`, up to six cells from data.

    Their status is FILLED. The cube is left as it is. The result is (y, x) with both rising, however the map came.
    """
    change = checked_map(change, needs=("x_offset", "y_offset"))
    measured = measured_cells(change)
    wanted = _with_holes(measured) if basins is None else _touched_by(basins, Grid.of(change))

    kriged_rate, kriged_error = kriged_rates(change, wanted & ~measured)
    filled = np.isfinite(kriged_rate)
    rate = np.where(filled, kriged_rate, change["dhdt"])
    error = np.where(filled, kriged_error, change["dhdt_error"])
    status = np.where(filled, np.int8(Status.FILLED), change["status"])
    return change.assign(
        dhdt=change["dhdt"].copy(data=rate),
        dhdt_error=change["dhdt_error"].copy(data=error),
        status=change["status"].copy(data=status),
    )


def kriged_rates(change: xr.Dataset, wanted: np.ndarray) -> np.ndarray:
    """The rate and its error in the `wanted` cells, as two (y, x) fields in m/yr. The others are NaN.

    `change` is a map as `checked_map` returns it. A rate varies far more at a margin than inland, so each error is
    scaled to the scatter of its neighbours.
    """
    grid = Grid.of(change)
    rate_and_error = np.full((2, *grid.shape), np.nan)
    measured = measured_cells(change)
    if not wanted.any() or not measured.any():
        return rate_and_error

    # A measured rate belongs to the middle of its cell's data.
    centre_x, centre_y = np.meshgrid(grid.x, grid.y)
    x = centre_x[measured] + change["x_offset"].data[measured]
    y = centre_y[measured] + change["y_offset"].data[measured]
    rate = change["dhdt"].data[measured]
    error = change["dhdt_error"].data[measured]

    reach = _REACH * grid.spacing
    variogram = semivariogram(x, y, rate, grid.spacing, reach, max_pairs=_MAX_PAIRS)
    if len(variogram) < _MIN_LAGS:
        return rate_and_error

    covariance = fit_covariance(variogram, "exponential")
    kriged = krige(
        x,
        y,
        rate,
        centre_x[wanted],
        centre_y[wanted],
        covariance,
        radius=reach,
        variance=error**2,
        prior=_COVARIANCE_WEIGHT,
    )
    rate_and_error[0, wanted] = kriged.estimate
    rate_and_error[1, wanted] = kriged.error
    return rate_and_error


def _with_holes(measured: np.ndarray) -> np.ndarray:
    """The measured cells, the strips of up to four cells between them, and whatever these enclose."""
    margin = _WIDEST_STRIP // 2  # without it, closing would erode the map's edge
    window = np.ones((_WIDEST_STRIP + 1, _WIDEST_STRIP + 1))
    closed = ndimage.binary_closing(np.pad(measured, margin), window)
    enclosed = ndimage.binary_fill_holes(closed)
    return enclosed[margin:-margin, margin:-margin]


def _touched_by(basins: Mapping[str, shapely.Geometry], grid: Grid) -> np.ndarray:
    """The cells that any of the outlines overlaps."""
    touched = np.zeros(grid.shape, bool)
    for outline in basins.values():
        touched.flat[cover(outline, grid).cell] = True
    return touched
