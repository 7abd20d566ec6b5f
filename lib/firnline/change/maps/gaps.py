"""Filling the empty cells of a change map by kriging the measured rates."""

from collections.abc import Mapping

import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from firnline.change.maps.cells import Status
from firnline.geostat.kriging import krige
from firnline.geostat.variogram import fit_covariance, semivariogram
from firnline.grids import Grid
from firnline.numerics.cell_overlap import cover

_REACH = 6  # cells


def fill_gaps(change: xr.Dataset, basins: Mapping[str, shapely.Geometry] | None = None) -> xr.Dataset:
    """The map with kriged rates in its holes, or in the empty cells of `basins`, up to six cells from data.

    Their status is FILLED. The cube is left as it is.
    """
    grid, measured = Grid.of(change), change["status"].to_numpy() == Status.MEASURED
    wanted = _with_holes(measured) if basins is None else np.zeros(grid.shape, bool)
    for shape in (basins or {}).values():
        wanted.flat[cover(shape, grid).cell] = True
    rate, error = kriged_rates(change, wanted & ~measured)
    known = np.isfinite(rate)
    return change.assign(
        dhdt=change["dhdt"].copy(data=np.where(known, rate, change["dhdt"])),
        dhdt_error=change["dhdt_error"].copy(data=np.where(known, error, change["dhdt_error"])),
        status=change["status"].copy(data=np.where(known, np.int8(Status.FILLED), change["status"])),
    )


def kriged_rates(change: xr.Dataset, wanted: np.ndarray) -> np.ndarray:
    """The rate and its error in the `wanted` cells, as two (y, x) fields. The others are NaN.

    A rate varies far more at a margin than inland, so each error is scaled to the scatter of its neighbours.
    """
    grid, measured = Grid.of(change), change["status"].to_numpy() == Status.MEASURED
    at_x, at_y = np.meshgrid(grid.x, grid.y)
    x, y = (at_x + change["x_offset"].data)[measured], (at_y + change["y_offset"].data)[measured]
    rate, error = change["dhdt"].data[measured], change["dhdt_error"].data[measured]
    reach, result = _REACH * grid.spacing, np.full((2, *grid.shape), np.nan)
    if wanted.any() and len(variogram := semivariogram(x, y, rate, grid.spacing, reach, max_pairs=1e7)) >= 3:
        covariance = fit_covariance(variogram, "exponential")
        kriged = krige(x, y, rate, at_x[wanted], at_y[wanted], covariance, radius=reach, variance=error**2, prior=4)
        result[:, wanted] = kriged.estimate, kriged.error
    return result


def _with_holes(measured: np.ndarray) -> np.ndarray:
    """The measured cells, the strips of up to four cells between them, and whatever these enclose."""
    closed = ndimage.binary_closing(np.pad(measured, 2), np.ones((5, 5)))
    return ndimage.binary_fill_holes(closed)[2:-2, 2:-2]
