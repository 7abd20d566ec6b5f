"""A change map with the firn air taken out month by month, or weighted by a map of density, cell by cell."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import sparse

from firnline.change.maps.cells import Status, years_since_first_month
from firnline.change.maps.finished_map import measured_cells
from firnline.change.maps.measurements import Measurements
from firnline.change.maps.rate_map import Parts
from firnline.change.maps.tile_fits import CutOutline
from firnline.change.mass.conversion import ICE, Conversion, mass_per_height
from firnline.change.mass.firn import FirnSteps
from firnline.change.mass.places import Places
from firnline.change.mass.zones import Afloat, Zone
from firnline.change.trend.period import period_weights
from firnline.grids import Grid
from firnline.numerics.cell_overlap import shares_inside
from firnline.numerics.nodes import Nodes

MIXED = 0.02
"""A cell with more than this share on each side of the grounding line belongs to neither."""

_RATES = ("dhdt", "dhdt_period")
_ERRORS = ("dhdt_error", "dhdt_period_error", "data_error", "dhdt_backscatter_error", "dh_error")
_IN_METRES = (*_RATES, *_ERRORS, "carry", "dh", "pass_draw")


class MeasuredCells(NamedTuple):
    """The measured cells of a map, or the measured parts of cells."""

    rates: xr.Dataset
    flat: np.ndarray  # the index in `rates`
    cell: np.ndarray  # that in the map
    places: Places
    floating: np.ndarray

    @classmethod
    def of_map(cls, change: xr.Dataset, outlines: list[CutOutline], share_afloat: np.ndarray) -> Self:
        """`outlines` are the zones', on the map's grid."""
        grid = Grid.of(change)
        index = np.flatnonzero(measured_cells(change))
        cell = np.concatenate([outline.cover.cell for outline in outlines])
        zone = np.concatenate([np.full(len(outline.share), number) for number, outline in enumerate(outlines)])
        share = np.concatenate([outline.share for outline in outlines])
        zone_shares = sparse.csr_array((share, (cell, zone)), (grid.nx * grid.ny, len(outlines)))
        data = Measurements.of(change, index, grid, index).support
        return cls(change, index, index, Places.of_data(data, zone_shares[index]), share_afloat[index] > 0.5)

    @classmethod
    def of_parts(cls, parts: Parts, zones: list[Zone], grid: Grid) -> Self:
        """The `zones` are those of the parts' outlines."""
        assert parts.rates is not None
        index = np.flatnonzero(measured_cells(parts.rates))
        zone = parts.basin[index]
        zone_shares = sparse.eye_array(len(zones), format="csr")[zone]
        data = Measurements.of(parts.rates, index, grid, parts.cell[index]).support
        floating = np.array([one.floating for one in zones])[zone]
        return cls(parts.rates, index, parts.cell[index], Places.of_data(data, zone_shares), floating)

    def corrected(self, conversion: Conversion, zones: list[Zone]) -> "CorrectedCells":
        """With heights that `mass_per_height` of the conversion's plain density turns into mass."""
        if conversion.firn:
            steps = FirnSteps.at(self.places, conversion.firn, [zone.basin for zone in zones])
            return CorrectedCells(self, self._less(steps.air()))
        if isinstance(conversion.density, Nodes):
            density = self.places.mean_of(conversion.density, elsewhere=ICE).mean
            factor = mass_per_height(density, self.floating) / mass_per_height(ICE, self.floating)
            return CorrectedCells(self, self._times(factor))
        return CorrectedCells(self, self.rates)

    def _less(self, air: np.ndarray) -> xr.Dataset:
        """A rate is a weighted sum of its months, so that of the corrected months needs no new fit.

        The cells' errors stay as they are. The basin sums find theirs from the corrected series.
        """
        row, column = np.divmod(self.flat, self.rates.sizes["x"])
        variance = self.rates["dh_error"].data[:, row, column].astype(float) ** 2
        weights = period_weights(years_since_first_month(self.rates), variance.T)
        air_rate = np.sum(weights * air.T, axis=1)

        changed = {name: self.rates[name].copy() for name in ("dh", *_RATES) if name in self.rates}
        for name, field in changed.items():
            field.data[..., row, column] -= air if name == "dh" else air_rate
        return self.rates.assign(changed)

    def _times(self, factor: np.ndarray) -> xr.Dataset:
        row, column = np.divmod(self.flat, self.rates.sizes["x"])
        changed = {name: self.rates[name].copy() for name in _IN_METRES if name in self.rates}
        for field in changed.values():
            field.data[..., row, column] *= factor
        return self.rates.assign(changed)


class CorrectedCells(NamedTuple):
    measured: MeasuredCells
    rates: xr.Dataset


def shares_afloat(afloat: Afloat, outlines: list[CutOutline], zones: list[Zone], grid: Grid) -> np.ndarray:
    """Of every cell, in flat order: of its ice within the zones, or else of its whole area."""
    if isinstance(afloat, bool):
        return np.full(grid.nx * grid.ny, float(afloat))
    in_zones = np.zeros(grid.nx * grid.ny)
    in_floating_zones = np.zeros(grid.nx * grid.ny)
    for outline, zone in zip(outlines, zones, strict=True):
        in_zones[outline.cover.cell] += outline.share
        in_floating_zones[outline.cover.cell] += zone.floating * outline.share
    return np.divide(in_floating_zones, in_zones, out=shares_inside(afloat, grid), where=in_zones > 0)


def without_mixed_cells(change: xr.Dataset, share_afloat: np.ndarray) -> xr.Dataset:
    """The map with no data in the cells that the grounding line crosses."""
    is_mixed = np.minimum(share_afloat, 1 - share_afloat) > MIXED
    status = np.where(is_mixed.reshape(change["status"].shape), np.int8(Status.NO_DATA), change["status"])
    return change.assign(status=change["status"].copy(data=status))


def parts_of_zones(parts: Parts | None, names: list[str]) -> Parts | None:
    """Those of the named outlines alone, which keep their order."""
    if parts is None or list(parts.outlines) == names:
        return parts
    is_wanted = np.isin(list(parts.outlines), names)
    kept = np.flatnonzero(is_wanted[parts.basin])
    new_number = np.cumsum(is_wanted) - 1
    rates = None
    if parts.rates is not None and len(kept):
        first_columns = parts.rates["x"][: len(kept)]
        rates = parts.rates.isel(x=kept).assign_coords(x=first_columns)
    return parts._replace(
        outlines={name: parts.outlines[name] for name in names},
        basin=new_number[parts.basin[kept]],
        cell=parts.cell[kept],
        rates=rates,
    )
