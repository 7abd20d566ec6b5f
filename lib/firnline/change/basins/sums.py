"""Sums of a change map over basins: the mean rate, the volume rate, and their monthly series.

A basin's rate is the area-weighted mean of its cells' rates, each carried along the rate's gradient from the middle
of the cell's data to the middle of its part of the basin. Its variance has three parts:
- the measured cells'. They share orbit errors and weather, and the basin's own series still holds both, so this is
  the calibrated error of that series' trend, or that of independent cells if it is larger;
- the gaps', each taken as wrong all together, and independent of the others;
- half the sum of those corrections along the gradient, since they are only of first order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage

from firnline.change.basins.series import BasinSeries
from firnline.change.maps.cells import Status
from firnline.change.maps.gaps import kriged_rates
from firnline.change.maps.neighbourhood import gradient
from firnline.errors import InputError
from firnline.grids import Grid
from firnline.numerics.cell_overlap import Cover, cover

_OCEAN = 362.5  # Gt of fresh water in a millimetre of sea level
_SERIES = ["basin", "time", "dh", "dh_error", "dv_km3", "dv_km3_error", "observed"]


@dataclass(frozen=True)
class BasinChange:
    """Rates are per year, and errors are one standard error."""

    table: pd.DataFrame  # a row a basin, in the given order; NaN where it holds no measured cell
    series: pd.DataFrame  # a row a month for each basin with data, from its first month with enough
    total: dict[str, Any]  # a row like the table's, for all the basins with data together

    @property
    def warnings(self) -> list[str]:
        """What a reader of the table must not miss."""
        names, observed, straight = self.table["basin"], self.table["observed"], self.table["straight"].fillna(True)
        empty, sparse = observed == 0, observed.between(0, 0.5, "neither")
        cases = {
            "No measured cell lies in {}.": empty,
            "Under half of the area is observed in {}, so the volume is mostly extrapolated.": sparse,
            "A straight line does not describe the series of {}: read the chart, not the rate.": ~straight,
        }
        return [text.format(_listed(names[chosen].tolist())) for text, chosen in cases.items() if chosen.any()]


def basin_change(
    change: xr.Dataset, basins: Mapping[str, shapely.Geometry] | None = None, density: float | None = None
) -> BasinChange:
    """Sum a map from `change_map` over outlines in its projection, or over its measured cells if there are none.

    The table has basin, area_km2, observed (the share in measured cells), dhdt, dvdt_km3 and `straight`, which is
    False where a line does not describe the series. A `density` in kg/m³ adds dmdt_gt and sea_level_mm.
    """
    require_density(density)
    grid, measured = Grid.of(change), change["status"].to_numpy() == Status.MEASURED
    if basins is None:
        cell = np.flatnonzero(measured)
        offset = np.column_stack([change[f"{axis}_offset"].to_numpy()[measured] for axis in "xy"])
        covers = {"mapped area": Cover(cell, grid.cell_areas()[measured], offset, 0.0)}
    else:
        covers = {name: cover(shape, grid) for name, shape in basins.items()}
    seen = [name for name, parts in covers.items() if measured.flat[parts.cell].any()]
    sums = _Sums(change, np.concatenate([np.empty(0, int), *(covers[name].cell for name in seen)]), density)
    results = {name: sums.over(name, parts) for name, parts in covers.items()}
    table = pd.DataFrame([row for row, _ in results.values()]).astype({"straight": "boolean"})
    if basins is not None and len(seen) > 1:
        total = sums.over(f"{len(seen)} basins", cover(shapely.union_all([basins[name] for name in seen]), grid))[0]
    else:
        total = results[(seen or list(covers))[0]][0]
    series = [results[name][1] for name in seen]
    return BasinChange(table, pd.concat(series, ignore_index=True) if seen else pd.DataFrame(columns=_SERIES), total)


def require_density(density: float | None) -> None:
    """Refuse a density that is not one of snow, ice or water in kg/m³."""
    if density is not None and not 50 <= density <= 1100:
        raise InputError(f"density is in kg/m³, from 50 to 1100, not {density:g}; ice has 917")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


class _Sums:
    """The map as flat arrays, with the empty ones among the `needed` cells kriged."""

    def __init__(self, change: xr.Dataset, needed: np.ndarray, density: float | None) -> None:
        self.change, self.density = change, density
        measured = change["status"].to_numpy() == Status.MEASURED
        wanted = np.zeros_like(measured)
        wanted.flat[needed] = True
        kriged = kriged_rates(change, wanted & ~measured)
        rate, error = np.where(measured, [change["dhdt"], change["dhdt_error"]], kriged)
        self.measured, self.rate, self.error = measured.ravel(), rate.ravel(), error.ravel()
        self.gap = ndimage.label(np.isfinite(rate) & ~measured)[0].ravel()  # a number for each; 0 if measured
        self.slope = gradient(rate).reshape(2, -1).T / Grid.of(change).spacing  # (cells, 2), per metre
        self.offset = np.where(measured, [change["x_offset"], change["y_offset"]], 0).reshape(2, -1).T
        self.spread = np.sqrt(np.var(rate[measured]) + np.mean(error[measured] ** 2))  # the error far from data

    def over(self, name: str, parts: Cover) -> tuple[dict[str, Any], pd.DataFrame | None]:
        """A basin's row of the table, and its series."""
        area, measured = parts.area.sum() + parts.beyond, self.measured[parts.cell]
        if not measured.any():
            return self._row(name, area, 0.0, np.nan, np.nan, None), None
        rate, unseen = self._mean_rate(parts, area)
        cell, weight = parts.cell[measured], parts.area[measured] / parts.area[measured].sum()
        series = BasinSeries.of(self.change, cell, weight)
        shared, straight = series.rate_error(np.median(self.change["inflation"].data.flat[cell]))
        independent = float(np.linalg.norm(weight * self.error[cell]))
        error, observed = np.hypot(max(shared, independent), unseen), parts.area[measured].sum() / area
        dh, dh_error = series.heights(rate, unseen)
        volume, volume_error = dh * area / 1e9, dh_error * area / 1e9
        columns = name, self.change["time"].data, dh, dh_error, volume, volume_error, series.share * observed
        table = pd.DataFrame(dict(zip(_SERIES, columns, strict=True)))
        return self._row(name, area, observed, rate, error, straight), table

    def _mean_rate(self, parts: Cover, area: float) -> tuple[float, float]:
        """The mean rate, and the error that comes of where the data lie. What kriging cannot reach takes the mean."""
        known = np.isfinite(self.rate[parts.cell])
        cell, weight = parts.cell[known], parts.area[known] / parts.area[known].sum()
        gaps = np.bincount(self.gap[cell], weight * self.error[cell])[1:]
        correction = weight @ np.sum(self.slope[cell] * (parts.offset[known] - self.offset[cell]), axis=1)
        remote = (1 - parts.area[known].sum() / area) * self.spread
        return float(weight @ self.rate[cell] + correction), float(np.linalg.norm([*gaps, correction / 2, remote]))

    def _row(self, name: str, area: float, observed: float, rate: float, error: float, straight: Any) -> dict[str, Any]:
        row = {"basin": name, "area_km2": area / 1e6, "observed": observed}
        scales = {"dhdt": 1.0, "dvdt_km3": area / 1e9}
        if self.density is not None:
            scales |= {"dmdt_gt": area * self.density / 1e12, "sea_level_mm": -area * self.density / 1e12 / _OCEAN}
        for column, scale in scales.items():
            row |= {column: rate * scale, f"{column}_error": error * abs(scale)}
        return row | {"straight": straight}
