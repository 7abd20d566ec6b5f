"""Sums of a change map over basins: the mean dh/dt, the volume rate, and their monthly series.

A basin's rate is the area-weighted mean of its cells' rates. Its variance has two parts:
- the measured cells'. They share orbit errors and surface mass balance and firn variability, and the basin's own
  series still holds both, so this is the calibrated error of that series' trend, or that of independent cells if it
  is larger;
- the sampling error of `mean_rate`, which comes of where the data lie.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.change.basins.mean_rate import RateField, mean_rate, whole_area
from firnline.change.basins.series import BasinSeries
from firnline.change.maps.finished_map import checked_map, measured_cells
from firnline.errors import InputError
from firnline.grids import Grid
from firnline.numerics.cell_overlap import Cover, cover
from firnline.results import Displayed

_M2_PER_KM2 = 1e6
_M3_PER_KM3 = 1e9
_KG_PER_GT = 1e12
_GT_PER_MM_OF_SEA_LEVEL = 362.5  # of fresh water

# kg/m³, from fresh snow to brine.
_MIN_DENSITY = 50
_MAX_DENSITY = 1100

_WELL_OBSERVED = 0.5  # the share of a basin's area below which its volume comes with a warning
_MAX_NAMES_LISTED = 6
_SERIES_COLUMNS = ["basin", "time", "dh", "dh_error", "dv_km3", "dv_km3_error", "observed"]


@dataclass(frozen=True, repr=False)
class BasinChange(Displayed):
    """Rates are per year, and errors are one standard error."""

    table: pd.DataFrame  # a row a basin, in the given order; NaN where it holds no measured cell
    series: pd.DataFrame  # a row a month for each basin with data, from its first month with enough
    total: dict[str, Any]  # a row like the table's, for all the basins with data together

    def describe(self) -> str:
        total = self.total
        return f"{total['basin']}, {total['dvdt_km3']:+.3g} ± {total['dvdt_km3_error']:.2g} km³/yr"

    @property
    def warnings(self) -> list[str]:
        """What a reader of the table must not miss."""
        observed = self.table["observed"]
        is_empty = observed == 0
        is_sparse = ~is_empty & (observed < _WELL_OBSERVED)
        is_straight = self.table["straight"].fillna(True)
        cases = {
            "No measured cell lies in {}.": is_empty,
            "Under half of the area is observed in {}, so the volume is mostly extrapolated.": is_sparse,
            "A straight line does not describe the series of {}: read the chart, not the rate.": ~is_straight,
        }
        warnings = []
        for text, applies in cases.items():
            names = self.table["basin"][applies].tolist()
            if names:
                warnings.append(text.format(_listed(names)))
        return warnings


@dataclass(frozen=True)
class _BasinSum:
    """One basin's result. The defaults are those of a basin with no measured cell."""

    name: str
    area: float  # m²
    observed: float = 0.0  # the share of that area in measured cells
    rate: float = np.nan  # m/yr
    error: float = np.nan  # m/yr
    straight: bool | None = None
    series: pd.DataFrame | None = None


def basin_change(
    change: xr.Dataset, basins: Mapping[str, shapely.Geometry] | None = None, density: float | None = None
) -> BasinChange:
    """Sum a map from `change_map` over outlines in its projection, or over its measured cells if there are none.

    The table has basin, area_km2, observed (the share in measured cells), dhdt, dvdt_km3 and `straight`, which is
    False where a line does not describe the series. A `density` in kg/m³ adds dmdt_gt and sea_level_mm.

    The map may be cropped, masked, flipped, transposed or reopened from its file: see `checked_map`.
    """
    require_density(density)
    if basins is not None and len(basins) == 0:
        raise InputError("basins holds no outline; leave it out to sum over all the measured cells")
    change = checked_map(change, needs=("x_offset", "y_offset", "inflation", "dh", "dh_error"))
    grid = Grid.of(change)
    measured = measured_cells(change)

    if basins is None:
        overlaps = {"mapped area": _mapped_area(change)}
    else:
        overlaps = {name: cover(outline, grid) for name, outline in basins.items()}

    names_with_data = []
    needed = np.zeros(grid.shape, bool)
    for name, overlap in overlaps.items():
        if measured.flat[overlap.cell].any():
            names_with_data.append(name)
            needed.flat[overlap.cell] = True
    field = RateField.of(change, needed)

    sums = {name: _sum_basin(name, overlap, change, field) for name, overlap in overlaps.items()}
    if basins is not None and len(names_with_data) > 1:
        # Basins may overlap, and their errors are correlated, so the total is summed anew over their union.
        union = shapely.union_all([basins[name] for name in names_with_data])
        total = _sum_basin(f"{len(names_with_data)} basins", cover(union, grid), change, field)
    elif names_with_data:
        total = sums[names_with_data[0]]
    else:
        total = next(iter(sums.values()))

    rows = [_table_row(basin, density) for basin in sums.values()]
    table = pd.DataFrame(rows).astype({"straight": "boolean"})
    if names_with_data:
        series = pd.concat([sums[name].series for name in names_with_data], ignore_index=True)
    else:
        series = pd.DataFrame(columns=_SERIES_COLUMNS)
    return BasinChange(table, series, _table_row(total, density))


def require_density(density: float | None) -> None:
    """Refuse a density that is not one of snow, ice or water in kg/m³."""
    if density is not None and not _MIN_DENSITY <= density <= _MAX_DENSITY:
        raise InputError(f"density is in kg/m³, from {_MIN_DENSITY} to {_MAX_DENSITY}, not {density:g}; ice has 917")


def _mapped_area(change: xr.Dataset) -> Cover:
    """The measured cells as one basin. Each cell's part is centred on its data, so no rate is carried anywhere."""
    measured = measured_cells(change)
    area = Grid.of(change).cell_areas()[measured]
    offset_x = change["x_offset"].data[measured]
    offset_y = change["y_offset"].data[measured]
    return Cover(np.flatnonzero(measured), area, np.column_stack([offset_x, offset_y]), beyond=0.0)


def _sum_basin(name: str, overlap: Cover, change: xr.Dataset, field: RateField) -> _BasinSum:
    """One basin's rate with its error, and its series."""
    area = whole_area(overlap)
    is_measured = field.measured[overlap.cell]
    if not is_measured.any():
        return _BasinSum(name, area)

    cell = overlap.cell[is_measured]
    measured_area = overlap.area[is_measured].sum()
    weight = overlap.area[is_measured] / measured_area
    observed = measured_area / area

    rate, sampling_error = mean_rate(field, overlap)
    series = BasinSeries.of(change, cell, weight)

    inflation = np.median(change["inflation"].data.flat[cell])
    error_from_series, straight = series.rate_error(inflation)
    error_if_independent = float(np.linalg.norm(weight * field.error[cell]))
    measurement_error = max(error_from_series, error_if_independent)
    error = np.hypot(measurement_error, sampling_error)

    dh, dh_error = series.heights(rate, drift=sampling_error)
    series_table = pd.DataFrame(
        {
            "basin": name,
            "time": change["time"].data,
            "dh": dh,
            "dh_error": dh_error,
            "dv_km3": dh * area / _M3_PER_KM3,
            "dv_km3_error": dh_error * area / _M3_PER_KM3,
            "observed": series.share * observed,
        }
    )
    return _BasinSum(name, area, observed, rate, error, straight, series_table)


def _table_row(basin: _BasinSum, density: float | None) -> dict[str, Any]:
    """A basin's rate as elevation and volume change, and with a density as mass and sea level change."""
    per_metre_of_height = {"dhdt": 1.0, "dvdt_km3": basin.area / _M3_PER_KM3}
    if density is not None:
        gigatonnes = basin.area * density / _KG_PER_GT
        per_metre_of_height["dmdt_gt"] = gigatonnes
        per_metre_of_height["sea_level_mm"] = -gigatonnes / _GT_PER_MM_OF_SEA_LEVEL

    row: dict[str, Any] = {"basin": basin.name, "area_km2": basin.area / _M2_PER_KM2, "observed": basin.observed}
    for column, scale in per_metre_of_height.items():
        row[column] = basin.rate * scale
        row[f"{column}_error"] = basin.error * abs(scale)
    row["straight"] = basin.straight
    return row


def _listed(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    text = ", ".join(names[:_MAX_NAMES_LISTED])
    if len(names) > _MAX_NAMES_LISTED:
        text += f" and {len(names) - _MAX_NAMES_LISTED} more"
    return text
