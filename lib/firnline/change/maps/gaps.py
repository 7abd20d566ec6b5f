"""Filling the empty cells of a change map by kriging the measured rates."""

from collections.abc import Mapping

import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from firnline.change.maps.cells import Status
from firnline.change.maps.finished_map import checked_map, measured_cells
from firnline.change.maps.measurements import Measurements, whole_cells
from firnline.change.maps.rate_field import kriged_groups
from firnline.grids import Grid
from firnline.numerics.cell_overlap import cover

REACH = 6
"""Cells. No rate is put in the map further than this from data."""

_WIDEST_STRIP = 4  # cells: an empty strip up to this wide counts as a hole
_KRIGED = ("dhdt", "dhdt_error", "dhdt_period", "dhdt_period_error")


def fill_gaps(change: xr.Dataset, basins: Mapping[str, shapely.Geometry] | None = None) -> xr.Dataset:
    """The map with kriged rates in its holes, or in the empty cells of `basins`, up to six cells from data.

    Their status is FILLED. The cube is left as it is. The result is (y, x) with both rising, however the map came.
    """
    change = checked_map(change, needs=("x_offset", "y_offset"))
    measured = measured_cells(change)
    wanted = _with_holes(measured) if basins is None else _touched_by(basins, Grid.of(change))

    kriged = dict(zip(_KRIGED, _kriged_fields(change, wanted), strict=True))
    filled = np.isfinite(kriged["dhdt"])
    updates = {"status": np.where(filled, np.int8(Status.FILLED), change["status"])}
    for name, field in kriged.items():
        if name in change:
            updates[name] = np.where(filled, field, change[name])
    return change.assign({name: change[name].copy(data=field) for name, field in updates.items()})


def kriged_rates(change: xr.Dataset, wanted: np.ndarray) -> np.ndarray:
    """`dhdt` and its error in the `wanted` empty cells of a checked map, as two (y, x) fields. The others are NaN."""
    return _kriged_fields(change, wanted)[:2]


def _kriged_fields(change: xr.Dataset, wanted: np.ndarray) -> np.ndarray:
    """A (y, x) field for each name in `_KRIGED`. Both rates are kriged with the same weights."""
    grid = Grid.of(change)
    fields = np.full((len(_KRIGED), grid.nx * grid.ny), np.nan)
    measured = measured_cells(change)
    if not measured.any():
        return fields.reshape(-1, *grid.shape)

    with_data = np.flatnonzero(measured)
    in_reach = ndimage.distance_transform_edt(~measured) <= REACH
    cell = np.concatenate([with_data, np.flatnonzero(wanted & in_reach & ~measured)])
    known = Measurements.of(change, with_data, grid, with_data)
    pieces = known.with_gaps(np.zeros(len(cell), int), whole_cells(change, cell))
    variability = np.maximum(known.long_term_error**2 - known.period_error**2, 0)

    for group in kriged_groups(pieces, ~pieces.measured, grid.spacing):
        weights = group.weights
        period_variance = weights**2 @ known.period_error[group.data] ** 2 + group.covariance.diagonal()
        shared_variability = np.median(variability[group.data])  # it does not average out among neighbours
        fields[:, cell[group.pieces]] = [
            weights @ known.long_term_rate[group.data],
            np.sqrt(period_variance + shared_variability),
            weights @ known.period_rate[group.data],
            np.sqrt(period_variance),
        ]
    return fields.reshape(-1, *grid.shape)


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
