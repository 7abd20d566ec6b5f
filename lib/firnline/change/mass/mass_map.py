"""The map of mass change, with the corrections that were made in each cell."""

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.maps.finished_map import leading_rate
from firnline.change.mass.conversion import Conversion, mass_per_height
from firnline.change.mass.corrected import MIXED, CorrectedCells
from firnline.grids import Grid

_FIELDS = {
    "dmdt": ("kg m-2 year-1", "rate of mass change over the record"),
    "dmdt_error": ("kg m-2 year-1", "standard error of the rate, from the heights alone"),
    "dhdt_period": ("m year-1", "rate of elevation change over the record"),
    "firn_rate": ("m year-1", "rate of firn air content that was subtracted"),
    "uplift": ("m year-1", "bedrock uplift that was subtracted"),
    "density": ("kg m-3", "density of the change"),
}


def mass_map(
    cells: CorrectedCells, parts: CorrectedCells | None, share_afloat: np.ndarray, conversion: Conversion
) -> xr.Dataset:
    """In the measured cells.

    The heights of a cell that the grounding line crosses mix both sides. It takes the mean of its two sides if each
    was fitted apart, and else has no value.
    """
    grid = Grid.of(cells.rates)
    values = _values(cells, conversion).set_axis(cells.measured.cell).reindex(range(len(share_afloat)))
    is_mixed = np.minimum(share_afloat, 1 - share_afloat) > MIXED
    values.loc[is_mixed] = np.nan
    if parts is not None:
        sides = _values(parts, conversion).groupby([parts.measured.cell, parts.measured.floating]).mean()
        for cell, of_sides in sides.groupby(level=0):
            if is_mixed[cell] and len(of_sides) == 2:
                values.loc[cell] = np.array([1 - share_afloat[cell], share_afloat[cell]]) @ of_sides

    fields = {name: grid.field(values[name].to_numpy(), *about) for name, about in _FIELDS.items()}
    mass = grid.dataset(**fields, floating=grid.field(share_afloat, "1", "share of the cell's ice that floats"))
    first, last = np.datetime_as_string(cells.rates["time"].data[[0, -1]], "M").tolist()
    return mass.assign_attrs(time_coverage_start=first, time_coverage_end=last)


def _values(cells: CorrectedCells, conversion: Conversion) -> pd.DataFrame:
    """A row for each measured cell or part, and a column for each of `_FIELDS`."""
    measured = cells.measured
    raw_rate = leading_rate(measured.rates)[0].data.flat[measured.flat]
    rate, error = (field.data.flat[measured.flat] for field in leading_rate(cells.rates))
    uplift = np.where(measured.floating, 0, measured.places.mean_of(conversion.uplift, elsewhere=0).mean)
    density = measured.places.mean_of(conversion.density, elsewhere=conversion.plain_density).mean
    factor = mass_per_height(conversion.plain_density, measured.floating)
    return pd.DataFrame(
        {
            "dmdt": factor * rate - density * uplift,
            "dmdt_error": factor * error,
            "dhdt_period": raw_rate,
            "firn_rate": raw_rate - rate if conversion.firn else 0.0,
            "uplift": uplift,
            "density": density,
        },
        dtype=float,
    )
