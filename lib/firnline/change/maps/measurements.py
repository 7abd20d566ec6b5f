"""What was measured in some cells, or parts of cells, as plain arrays: the one reader of a map's variables."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from firnline.change.maps.rate_field import Pieces
from firnline.change.maps.supports import Supports, cell_centres
from firnline.grids import Grid


class Measurements(NamedTuple):
    """An element a cell. Rates are in m/yr, and belong to the place of the data, whether or not the map's do."""

    period_rate: np.ndarray
    period_error: np.ndarray
    long_term_rate: np.ndarray
    long_term_error: np.ndarray
    inflation: np.ndarray
    mission_inflation: np.ndarray
    unevenness: np.ndarray
    support: Supports

    @classmethod
    def of(cls, rates: xr.Dataset, rows: np.ndarray, grid: Grid, cell: np.ndarray) -> Self:
        """The `rows`, by flat index, of a checked map or of the rates of parts. They lie in these cells of the grid.

        A map of version 1 has one rate, and only the middle of its data, which are taken to cover their cell evenly.
        """

        def values(name: str, default: float | np.ndarray = np.nan) -> np.ndarray:
            if name not in rates:
                return np.full(len(rows), default, float)
            return rates[name].data.flat[rows].astype(float)

        centre_x, centre_y = cell_centres(grid, cell)
        x_spread = values("x_spread", grid.spacing / np.sqrt(12))
        y_spread = values("y_spread", grid.spacing / np.sqrt(12))
        support = Supports(
            x=centre_x + values("x_offset"),
            y=centre_y + values("y_offset"),
            xx=x_spread**2,
            xy=x_spread * y_spread * values("xy_correlation", 0),
            yy=y_spread**2,
            z=values("elevation"),
            zz=values("elevation_spread") ** 2,
        )
        carry = values("carry", 0)
        period_error = values("dhdt_period_error", values("dhdt_error"))
        data_error = values("data_error", period_error)
        variability = np.maximum(values("dhdt_error") ** 2 - period_error**2, 0)
        return cls(
            period_rate=values("dhdt_period", values("dhdt")) - carry,
            period_error=data_error,
            long_term_rate=values("dhdt") - carry,
            long_term_error=np.sqrt(data_error**2 + variability),
            inflation=values("inflation", 1),
            mission_inflation=values("mission_inflation", 1),
            unevenness=values("unevenness", 0),
            support=support,
        )

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """One after the other."""
        *arrays, supports = zip(*parts, strict=True)
        return cls._make([*map(np.concatenate, arrays), Supports.joined(supports)])

    def take(self, rows: np.ndarray) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in self._fields if name != "support"}
        return type(self)(**arrays, support=self.support.take(rows))

    def with_gaps(self, basin: np.ndarray, area: Supports) -> Pieces:
        """As the first of some pieces, of which the rest have no data. The rates are the period's."""
        gap_count = len(basin) - len(self.period_rate)

        def padded(values: np.ndarray) -> np.ndarray:
            return np.pad(values, (0, gap_count), constant_values=np.nan)

        data = Supports(*map(padded, self.support))
        if np.isnan(area.z).all():  # with no DEM, the elevation of the data cannot be compared with that of the area
            data = data._replace(z=area.z)
        return Pieces(basin, area, data, padded(self.unevenness), padded(self.period_rate), padded(self.period_error))


def whole_cells(change: xr.Dataset, cell: np.ndarray) -> Supports:
    """The areas of these cells of a checked map, with their elevations if it was made with a DEM."""
    grid = Grid.of(change)
    squares = Supports.of_squares(*cell_centres(grid, cell), grid.spacing)
    if "dem_elevation" not in change or "dem_spread" not in change:
        return squares
    elevation = change["dem_elevation"].data.flat[cell].astype(float)
    spread = change["dem_spread"].data.flat[cell].astype(float)
    return squares._replace(z=elevation, zz=spread**2)
