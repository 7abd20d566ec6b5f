"""The mean dh/dt of a basin, and the part of its error that comes of where the data lie."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import ndimage

from firnline.change.maps.finished_map import measured_cells
from firnline.change.maps.gaps import kriged_rates
from firnline.change.maps.neighbourhood import gradient
from firnline.grids import Grid
from firnline.numerics.cell_overlap import Cover


@dataclass(frozen=True)
class RateField:
    """A map's rates with their gaps kriged. Arrays have a row a cell, in the grid's flat order."""

    measured: np.ndarray
    rate: np.ndarray  # m/yr; NaN where it is neither measured nor kriged
    error: np.ndarray  # m/yr
    gap: np.ndarray  # a number for each connected group of kriged cells; 0 for other cells
    slope: np.ndarray  # (cells, 2): the rate's gradient along x and y, in m/yr per metre
    offset: np.ndarray  # (cells, 2): from the cell's centre to the place that its rate belongs to, in metres
    remote_error: float  # m/yr: the error of a guess far from any data, which is the spread of the mapped rates

    @classmethod
    def of(cls, change: xr.Dataset, needed: np.ndarray) -> Self:
        """From a map out of `checked_map`. The empty cells among the `needed` ones, a (y, x) mask, are kriged."""
        measured = measured_cells(change)
        kriged_rate, kriged_error = kriged_rates(change, needed & ~measured)
        rate = np.where(measured, change["dhdt"], kriged_rate)
        error = np.where(measured, change["dhdt_error"], kriged_error)
        gap, _ = ndimage.label(np.isfinite(rate) & ~measured)

        slope_x, slope_y = gradient(rate) / Grid.of(change).spacing
        offset_x = np.where(measured, change["x_offset"], 0)
        offset_y = np.where(measured, change["y_offset"], 0)

        remote_error = np.nan
        if measured.any():
            remote_error = np.sqrt(np.var(rate[measured]) + np.mean(error[measured] ** 2))
        return cls(
            measured=measured.ravel(),
            rate=rate.ravel(),
            error=error.ravel(),
            gap=gap.ravel(),
            slope=np.column_stack([slope_x.ravel(), slope_y.ravel()]),
            offset=np.column_stack([offset_x.ravel(), offset_y.ravel()]),
            remote_error=remote_error,
        )


class MeanRate(NamedTuple):
    """In m/yr."""

    rate: float
    sampling_error: float  # of where the data lie; the measured cells' own errors are not in it


def mean_rate(field: RateField, overlap: Cover) -> MeanRate:
    """The area-weighted mean rate of a basin. What kriging cannot reach takes the mean of the rest.

    Each cell's rate is carried along the gradient, from the middle of its data to the middle of its part of the
    basin. The sampling error has three independent parts:
    - the gaps', each taken as wrong all together, and independent of the others;
    - half the sum of those corrections along the gradient, since they are only of first order;
    - that of the area which kriging cannot reach.
    """
    has_rate = np.isfinite(field.rate[overlap.cell])
    cell = overlap.cell[has_rate]
    area_with_rate = overlap.area[has_rate].sum()
    weight = overlap.area[has_rate] / area_with_rate

    displacement = overlap.offset[has_rate] - field.offset[cell]
    cell_corrections = np.sum(field.slope[cell] * displacement, axis=1)
    correction = weight @ cell_corrections
    rate = weight @ field.rate[cell] + correction

    gap_errors = np.bincount(field.gap[cell], weight * field.error[cell])[1:]
    remote_share = 1 - area_with_rate / whole_area(overlap)
    errors = [*gap_errors, correction / 2, remote_share * field.remote_error]
    return MeanRate(float(rate), float(np.linalg.norm(errors)))


def whole_area(overlap: Cover) -> float:
    """A basin's area on the ellipsoid in m², on and off the grid."""
    return overlap.area.sum() + overlap.beyond
