"""Sums of a change map over basins: the mean dh/dt, the volume rate, and their monthly series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage

from firnline.change.basins.mean_rate import MeanWeights, mean_weights, plain_weights
from firnline.change.basins.pieces import BasinPieces
from firnline.change.basins.rates import BasinRates, basin_rates
from firnline.change.basins.series import BasinSeries
from firnline.change.maps.finished_map import checked_map, measured_cells
from firnline.change.maps.rate_map import Parts
from firnline.change.maps.tile_fits import CutOutline, cut_outlines
from firnline.errors import InputError
from firnline.grids import Grid
from firnline.results import Displayed

_M2_PER_KM2 = 1e6
_M3_PER_KM3 = 1e9
_KG_PER_GT = 1e12
_GT_PER_MM_OF_SEA_LEVEL = 362.5  # of fresh water

# kg/m³, from fresh snow to brine.
_MIN_DENSITY = 50
_MAX_DENSITY = 1100

_WELL_OBSERVED = 0.5  # the share of a basin's area below which its volume comes with a warning
_DILUTED = 0.1  # the share of other ground in a basin's cells above which a sum from the map alone does so
_ONE_LINE = 0.08  # the `unevenness` of a cell that one or two tracks cross
_STRIP_CELLS = 5  # a mapped area is a set of strips if under a quarter of it is this many cells wide
_MAX_NAMES_LISTED = 6
_SERIES_COLUMNS = ["basin", "time", "dh", "dh_error", "dv_km3", "dv_km3_error", "observed"]


@dataclass(frozen=True, repr=False)
class BasinChange(Displayed):
    """Rates are per year, and errors are one standard error."""

    table: pd.DataFrame  # a row a basin, in the given order; NaN where it holds no measured cell
    series: pd.DataFrame  # a row a month for each basin with data, from its first month with enough
    total: dict[str, Any]  # a row like the table's, for all the basins with data together

    # The independent parts of dhdt_period_error in m/yr: a row a basin as in `table`, and those of the total.
    error_parts: pd.DataFrame = field(default_factory=pd.DataFrame)
    total_error_parts: dict[str, float] = field(default_factory=dict)
    total_series: pd.DataFrame = field(default_factory=pd.DataFrame)

    diluted: tuple[str, ...] = ()  # the basins whose cells hold much other ground, where they were not fitted anew
    along_tracks: bool = False  # whether the sum is over a mapped area that is only the cells along some tracks

    def describe(self) -> str:
        total = self.total
        period = f"{total['dvdt_period_km3']:+.3g} ± {total['dvdt_period_km3_error']:.2g} km³/yr over the record"
        return f"{total['basin']}, {period} (long-term {total['dvdt_km3']:+.3g} ± {total['dvdt_km3_error']:.2g})"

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
            "Much of {} lies in cells shared with other ground, whose change is mixed into the rate. Give the outlines "
            "to change_map, which uses only the heights within them.": self.table["basin"].isin(self.diluted),
        }
        warnings = []
        if self.along_tracks:
            warnings.append(
                "The mapped area is only the cells along the tracks. Its volume grows with the size of the cells, "
                "and is that of no glacier; give `basins` for one."
            )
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
    rates: BasinRates = field(default_factory=BasinRates)
    series: pd.DataFrame | None = None


def basin_change(
    change: xr.Dataset,
    basins: Mapping[str, shapely.Geometry] | None = None,
    density: float | None = None,
    parts: Parts | None = None,
) -> BasinChange:
    """Sum a map from `change_map` over outlines in its projection, or over its measured cells if there are none.

    The table has basin, area_km2, observed (the share in measured cells), the long-term dhdt and dvdt_km3, `straight`,
    which is False where a line does not describe the series, and dhdt_period and dvdt_period_km3. A `density` in kg/m³
    adds mass and sea level.

    With the `parts` of the same outlines, a basin rests on the heights within it alone. Without them, the map may be
    cropped, masked, flipped, transposed or reopened from its file: see `checked_map`.
    """
    require_density(density)
    if basins is not None and len(basins) == 0:
        raise InputError("basins holds no outline; leave it out to sum over all the measured cells")
    change = checked_map(change, needs=("x_offset", "y_offset", "inflation", "dh", "dh_error"))
    if basins is None:
        mapped_area = _sum_mapped_area(change)
        return _tables([mapped_area], mapped_area, density, along_tracks=_is_along_tracks(change))

    outlines = cut_outlines(basins, Grid.of(change)) if parts is None else parts.outlines
    sums, total = _sum_outlines(change, outlines, parts)
    diluted = []
    if parts is None:
        diluted = [basin.name for basin in sums if basin.observed and _other_ground(outlines[basin.name]) > _DILUTED]
    return _tables(sums, total, density, diluted=tuple(diluted))


def require_density(density: float | None) -> None:
    """Refuse a density that is not one of snow, ice or water in kg/m³."""
    if density is not None and not _MIN_DENSITY <= density <= _MAX_DENSITY:
        raise InputError(f"density is in kg/m³, from {_MIN_DENSITY} to {_MAX_DENSITY}, not {density:g}; ice has 917")


def _sum_mapped_area(change: xr.Dataset) -> _BasinSum:
    """The measured cells as one basin."""
    pieces = BasinPieces.of_measured_cells(change)
    if pieces is None:
        return _BasinSum("mapped area", 0.0)
    spacing = Grid.of(change).spacing
    if "carry" in change:
        means = mean_weights(pieces, 1, spacing)
    else:
        means = plain_weights(pieces, spacing, knows_its_data="unevenness" in change)
    return _Summing(change, None, pieces, means).basin("mapped area", 0)


def _sum_outlines(
    change: xr.Dataset, outlines: Mapping[str, CutOutline], parts: Parts | None
) -> tuple[list[_BasinSum], _BasinSum]:
    """Each basin, and all those with data together."""
    sums = [_BasinSum(name, outline.cover.area.sum() + outline.cover.beyond) for name, outline in outlines.items()]
    pieces = BasinPieces.of_outlines(change, outlines, parts)
    if pieces is None:
        return sums, sums[0]

    means = mean_weights(pieces, len(outlines), Grid.of(change).spacing)
    summing = _Summing(change, None if parts is None else parts.rates, pieces, means)
    with_data = np.unique(pieces.basin)
    for number in with_data:
        sums[number] = summing.basin(sums[number].name, number)
    if len(with_data) == 1:
        return sums, sums[with_data[0]]
    return sums, summing.total(f"{len(with_data)} basins")


@dataclass(frozen=True)
class _Summing:
    """All that the sums are made from."""

    change: xr.Dataset
    part_rates: xr.Dataset | None
    pieces: BasinPieces
    means: MeanWeights

    def basin(self, name: str, number: int) -> _BasinSum:
        return self._sum(name, number, np.where(self.pieces.basin == number, self.pieces.area, 0))

    def total(self, name: str) -> _BasinSum:
        """The basins' errors are correlated, so it is summed anew from their pieces."""
        return self._sum(name, len(self.means.sampling_error) - 1, self.pieces.area_in_total)

    def _sum(self, name: str, row: int, piece_area: np.ndarray) -> _BasinSum:
        area = piece_area.sum()
        measured_area = piece_area[: self.pieces.measured_count]
        observed = measured_area.sum() / area
        weight = self.means.weights[[row]].toarray()[0]
        sampling_error = float(self.means.sampling_error[row])

        own = np.flatnonzero((measured_area > 0) & (weight > 0))
        series = BasinSeries.of(self.change, self.pieces.row[own], weight[own] / weight[own].sum(), self.part_rates)
        used = np.flatnonzero(weight)
        rates = basin_rates(series, self.pieces.measurements.take(used), weight[used], sampling_error)

        drift = np.hypot(sampling_error, rates.period_error_parts.mission_offsets)
        dh, dh_error = series.heights(rates.mean_of_period_rates, drift)
        series_table = pd.DataFrame(
            {
                "basin": name,
                "time": self.change["time"].data,
                "dh": dh,
                "dh_error": dh_error,
                "dv_km3": dh * area / _M3_PER_KM3,
                "dv_km3_error": dh_error * area / _M3_PER_KM3,
                "observed": series.share * observed,
            }
        )
        return _BasinSum(name, area, observed, rates, series_table)


def _other_ground(outline: CutOutline) -> float:
    """The share of a basin's rate that comes from outside it, if whole cells stand for its parts."""
    return float(np.average(1 - outline.share, weights=outline.cover.area))


def _is_along_tracks(change: xr.Dataset) -> bool:
    """Whether the measured cells are strips, in which the data are lines."""
    measured = measured_cells(change)
    if "unevenness" not in change or not measured.any():
        return False
    wide_areas = ndimage.binary_opening(measured, np.ones((_STRIP_CELLS, _STRIP_CELLS)))
    are_strips = wide_areas.sum() < measured.sum() / 4
    return bool(are_strips and np.median(change["unevenness"].data[measured]) > _ONE_LINE)


def _tables(sums: list[_BasinSum], total: _BasinSum, density: float | None, **notes: Any) -> BasinChange:
    no_series = pd.DataFrame(columns=_SERIES_COLUMNS)
    series = [basin.series for basin in sums if basin.series is not None]
    error_parts = [{"basin": basin.name} | basin.rates.period_error_parts._asdict() for basin in sums]
    return BasinChange(
        table=pd.DataFrame([_table_row(basin, density) for basin in sums]).astype({"straight": "boolean"}),
        series=pd.concat(series, ignore_index=True) if series else no_series,
        total=_table_row(total, density),
        error_parts=pd.DataFrame(error_parts),
        total_error_parts=total.rates.period_error_parts._asdict(),
        total_series=no_series if total.series is None else total.series,
        **notes,
    )


def _table_row(basin: _BasinSum, density: float | None) -> dict[str, Any]:
    """A basin's rates as elevation and volume change, and with a density as mass and sea level change."""
    per_metre_of_height = {"dhdt{}": 1.0, "dvdt{}_km3": basin.area / _M3_PER_KM3}
    if density is not None:
        gigatonnes = basin.area * density / _KG_PER_GT
        per_metre_of_height["dmdt{}_gt"] = gigatonnes
        per_metre_of_height["sea_level{}_mm"] = -gigatonnes / _GT_PER_MM_OF_SEA_LEVEL

    def columns(kind: str, rate: float, error: float) -> dict[str, float]:
        values = {}
        for pattern, scale in per_metre_of_height.items():
            name = pattern.format(kind)
            values[name] = rate * scale
            values[f"{name}_error"] = error * abs(scale)
        return values

    rates = basin.rates
    return {
        "basin": basin.name,
        "area_km2": basin.area / _M2_PER_KM2,
        "observed": basin.observed,
        **columns("", rates.long_term, rates.long_term_error),
        "straight": rates.straight,
        **columns("_period", rates.period, rates.period_error),
    }


def _listed(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    text = ", ".join(str(name) for name in names[:_MAX_NAMES_LISTED])
    if len(names) > _MAX_NAMES_LISTED:
        text += f" and {len(names) - _MAX_NAMES_LISTED} more"
    return text
