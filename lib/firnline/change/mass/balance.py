"""The mass balance of basins: a change map is summed as it was measured and as it is corrected, zone by zone."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.basins.sums import BasinChange, basin_change
from firnline.change.maps.cells import years_since_first_month
from firnline.change.maps.finished_map import checked_map, leading_rate, measured_cells
from firnline.change.maps.rate_map import Parts
from firnline.change.maps.tile_fits import CutOutline, cut_outlines
from firnline.change.mass.budget import Measured, Modelled, Portion, ZoneModels, added, budget_row, scaled
from firnline.change.mass.conversion import Conversion
from firnline.change.mass.corrected import MeasuredCells, parts_of_zones, shares_afloat, without_mixed_cells
from firnline.change.mass.firn import FirnRates, FirnSteps
from firnline.change.mass.mass_map import mass_map
from firnline.change.mass.places import Places, shares_in_total
from firnline.change.mass.remarks import density_remarks, firn_remarks, map_remarks
from firnline.change.mass.series import Heights, mass_series
from firnline.change.mass.zones import MAPPED_AREA, Afloat, Zone, outlines_of
from firnline.change.penetration.errors import with_penetration_errors
from firnline.errors import InputError
from firnline.grids import Grid
from firnline.io.firn import SeriesByBasin
from firnline.results import Displayed

_SIGNIFICANT = 2.0  # standard errors, by which a cell's rate must go against that of its zone to count as doing so
_LEAST_OBSERVED = 0.1  # of the basins' area, below which their mass is no result
_OVERLAPPING = 0.02  # of a zone's area


@dataclass(frozen=True, repr=False)
class MassBalance(Displayed):
    """Rates are over the record, per year, and errors are one standard error."""

    table: pd.DataFrame  # mass.csv: a row a basin, in the given order; NaN where it holds no measured cell
    series: pd.DataFrame  # mass_series.csv: a row a month for each basin with data
    total: dict[str, Any]  # a row like the table's, for all the basins with data together
    total_series: pd.DataFrame
    map: xr.Dataset  # mass.nc
    change: xr.Dataset  # the change map that it rests on
    zones: list[Zone]  # the outlines, in the map's projection
    warnings: list[str]
    rejection: str | None = None  # why the total is no result
    notes: list[str] = field(default_factory=list)  # on how the models were read

    def describe(self) -> str:
        total = self.total
        sea_level = f"{total['sea_level_mm']:+.3g} ± {total['sea_level_mm_error']:.2g} mm/yr of sea level"
        return f"{total['basin']}, {total['dmdt_gt']:+.4g} ± {total['dmdt_gt_error']:.2g} Gt/yr, or {sea_level}"


class _Map(NamedTuple):
    """What is summed."""

    change: xr.Dataset
    parts: Parts | None

    def sums(self, zones: list[Zone]) -> BasinChange:
        if [zone.name for zone in zones] == [MAPPED_AREA] and self.parts is None:
            return with_penetration_errors(basin_change(self.change), self.change, None)
        outlines = outlines_of(zones)
        sums = basin_change(self.change, outlines, parts=parts_of_zones(self.parts, list(outlines)))
        return with_penetration_errors(sums, self.change, outlines)


class _Side(NamedTuple):
    """The sums of all the grounded zones, or of all the floating ones."""

    floating: bool
    raw: BasinChange
    corrected: BasinChange

    def rows(self, name: str | None) -> tuple[Any, Any, Any]:
        """Of a zone, or of the total: as measured, as corrected, and the parts of the latter's error."""
        if name is None:
            return self.raw.total, self.corrected.total, self.corrected.total_error_parts
        tables = (self.raw.table, self.corrected.table, self.corrected.error_parts)
        raw, corrected, error_parts = (table[table["basin"] == name].iloc[0] for table in tables)
        return raw, corrected, error_parts

    def heights(self, name: str | None, modelled: Modelled, conversion: Conversion) -> Heights:
        portion = Portion(self.floating, Measured.of(*self.rows(name), self.floating, conversion), modelled)
        if name is None:
            return Heights(portion, self.raw.total_series, self.corrected.total_series)
        raw, corrected = (sums.series[sums.series["basin"] == name] for sums in (self.raw, self.corrected))
        return Heights(portion, raw, corrected)


def mass_balance(
    change: xr.Dataset,
    zones: list[Zone],
    afloat: Afloat,
    conversion: Conversion,
    parts: Parts | None = None,
    volumes: BasinChange | None = None,
) -> MassBalance:
    """From a map of `change_map`, and the zones that `split_basins` makes of outlines in its projection.

    With the `parts` of the zones' outlines, each rests on the heights within it. Without them, the cells that the
    grounding line crosses are left out, and are kriged from each side. `volumes` are the map's sums over the zones,
    if they are at hand.
    """
    if any(zone.floating for zone in zones):
        conversion.require_buoyant()
    change = checked_map(change, needs=("x_offset", "y_offset", "inflation", "dh", "dh_error"))
    grid = Grid.of(change)
    cut = cut_outlines(outlines_of(zones), grid) if parts is None else parts.outlines
    share_afloat = shares_afloat(afloat, list(cut.values()), zones, grid)
    if parts is None:
        change = without_mixed_cells(change, share_afloat)

    measured_map = _Map(change, parts)
    if volumes is not None and len(_by_side(zones)) == 1:
        raw_sums = {zones[0].floating: volumes}
    else:
        raw_sums = {floating: measured_map.sums(side) for floating, side in _by_side(zones).items()}
    raw_rows = pd.concat(sums.table for sums in raw_sums.values()).set_index("basin")
    seen = [zone for zone in zones if raw_rows.loc[zone.name, "observed"] > 0]
    if not seen:
        raise InputError("no basin holds a measured cell; check that `basins` and the heights lie in the same place")

    seen_outlines = [cut[zone.name] for zone in seen]
    cells = MeasuredCells.of_map(change, seen_outlines, share_afloat)
    corrected_map, cell_masses = _corrected(cells, parts, seen, share_afloat, conversion)
    is_changed = corrected_map.change is not change
    sides = {}
    for floating, side in _by_side(seen).items():
        corrected_sums = corrected_map.sums(side) if is_changed else raw_sums[floating]
        sides[floating] = _Side(floating, raw_sums[floating], corrected_sums)

    places = Places.of_zones(seen, grid.crs)
    in_total = shares_in_total(seen, places)
    _require_one_series_each(in_total, conversion)
    models, model_warnings = _zone_models(change, seen, seen_outlines, sides, places, conversion)
    modelled = [Modelled.of(zone, conversion) for zone in models]

    basins: dict[str, _Basin] = {zone.basin: _Basin([], []) for zone in zones}
    for zone, terms in zip(seen, modelled, strict=True):
        basins[zone.basin].heights.append(sides[zone.floating].heights(zone.name, terms, conversion))
    with_data = {name: basin for name, basin in basins.items() if basin.heights}
    unseen = [zone for zone in zones if zone not in seen and zone.basin in with_data]
    for zone in unseen:
        area = raw_rows.loc[zone.name, "area_km2"]
        measured = Measured.unseen(area, zone.floating, _usual_rate(cells, zone.floating), conversion)
        basins[zone.basin].unseen.append(Portion(zone.floating, measured, Modelled()))

    total = _Basin([], [portion for basin in basins.values() for portion in basin.unseen])
    for floating, side_sums in sides.items():
        shared = zip(seen, modelled, in_total, strict=True)
        terms = added(Modelled, (scaled(one, share) for zone, one, share in shared if zone.floating == floating))
        total.heights.append(side_sums.heights(None, terms, conversion))
    total_name = next(iter(with_data)) if len(with_data) == 1 else f"{len(with_data)} basins"
    total_row = budget_row(total_name, total.portions, conversion)

    rows = []
    for name, basin in basins.items():
        area = raw_rows.loc[[zone.name for zone in zones if zone.basin == name], "area_km2"].sum()
        no_data = {"basin": name, "area_km2": area, "observed": 0.0, "assumed": ""}
        rows.append(budget_row(name, basin.portions, conversion) if basin.heights else no_data)
    series = [mass_series(name, basin.heights, basin.portions, conversion) for name, basin in with_data.items()]
    return MassBalance(
        table=pd.DataFrame(rows, columns=list(total_row)),
        series=pd.concat(series, ignore_index=True),
        total=total_row,
        total_series=mass_series(total_name, total.heights, total.portions, conversion),
        map=cell_masses,
        change=change,
        zones=zones,
        warnings=_sum_warnings(raw_sums, unseen) + model_warnings + density_remarks(total_row, conversion),
        rejection=_rejection(total_row, raw_sums),
    )


class _Basin(NamedTuple):
    """Or the total."""

    heights: list[Heights]  # of its sides that have data
    unseen: list[Portion]

    @property
    def portions(self) -> list[Portion]:
        return [one.portion for one in self.heights] + self.unseen


def _by_side(zones: list[Zone]) -> dict[bool, list[Zone]]:
    sides: dict[bool, list[Zone]] = {}
    for zone in zones:
        sides.setdefault(zone.floating, []).append(zone)
    return sides


def _corrected(
    cells: MeasuredCells, parts: Parts | None, zones: list[Zone], share_afloat: np.ndarray, conversion: Conversion
) -> tuple[_Map, xr.Dataset]:
    """The corrected heights of the cells and of the zones' parts, and the map of their mass."""
    corrected_cells = cells.corrected(conversion, zones)
    corrected_parts = None
    parts = parts_of_zones(parts, list(outlines_of(zones)))
    if parts is not None and parts.rates is not None and measured_cells(parts.rates).any():
        corrected_parts = MeasuredCells.of_parts(parts, zones, Grid.of(cells.rates)).corrected(conversion, zones)
        parts = parts._replace(rates=corrected_parts.rates)
    return _Map(corrected_cells.rates, parts), mass_map(corrected_cells, corrected_parts, share_afloat, conversion)


def _require_one_series_each(in_total: np.ndarray, conversion: Conversion) -> None:
    for model in conversion.firn:
        if isinstance(model.air, SeriesByBasin) and (in_total < 1 - _OVERLAPPING).any():
            raise InputError(
                f"{model.name} has a series for each basin, and the basins overlap, so some ground would have two; "
                "give basins that do not, or a firn model on a grid"
            )


def _zone_models(
    change: xr.Dataset,
    zones: list[Zone],
    outlines: list[CutOutline],
    sides: dict[bool, _Side],
    places: Places,
    conversion: Conversion,
) -> tuple[list[ZoneModels], list[str]]:
    """What the models say of each zone, and warnings of what they leave out."""
    nothing = np.zeros(len(zones))
    firn = FirnRates(nothing[:, None], nothing, nothing, nothing)
    warnings = []
    if conversion.firn:
        steps = FirnSteps.at(places, conversion.firn, [zone.basin for zone in zones])
        warnings = firn_remarks(steps, zones, change["time"].to_numpy(), conversion)
        firn = FirnRates.of(steps, years_since_first_month(change))
    uplift = places.mean_of(conversion.uplift, elsewhere=0)
    density = places.mean_of(conversion.density or conversion.plain_density, elsewhere=conversion.plain_density)
    warnings += map_remarks(zones, uplift.missing, density.missing, conversion)

    models = []
    for number, (zone, outline) in enumerate(zip(zones, outlines, strict=True)):
        raw, corrected, _ = sides[zone.floating].rows(zone.name)
        rate = corrected["dhdt_period"] if conversion.firn else raw["dhdt_period"]
        cancelled = _cancelled_rate(change, outline, rate)
        models.append(
            ZoneModels(
                area=raw["area_km2"],
                floating=zone.floating,
                rise=max(rate, 0) + cancelled,
                fall=max(-rate, 0) + cancelled,
                firn_rates=firn.of_models[number],
                firn_unchecked_error=firn.unchecked_error[number],
                firn_gap_error=firn.gap_error[number],
                firn_missing=firn.missing[number],
                uplift=uplift.mean[number],
                uplift_missing=uplift.missing[number],
                density=density.mean[number],
                density_missing=density.missing[number],
            )
        )
    return models, warnings


def _cancelled_rate(change: xr.Dataset, outline: CutOutline, mean_rate: float) -> float:
    """How much of a zone's rise and fall cancel in its mean, in m/yr. As snow and as ice, their masses do not."""
    is_measured = measured_cells(change).flat[outline.cover.cell]
    if not is_measured.any():
        return 0.0
    rate, error = (field.data.flat[outline.cover.cell[is_measured]] for field in leading_rate(change))
    against = -np.sign(mean_rate) * rate
    significant = np.where(against > _SIGNIFICANT * error, against, 0)
    return float(np.average(significant, weights=outline.cover.area[is_measured]))


def _usual_rate(cells: MeasuredCells, floating: bool) -> float:
    """The RMS of the rates on one side of the grounding line, or of all if that side has none."""
    rate = leading_rate(cells.rates)[0].data.flat[cells.flat]
    on_side = cells.floating == floating
    return float(np.sqrt(np.mean(rate[on_side] ** 2 if on_side.any() else rate**2)))


def _rejection(total: dict[str, Any], raw_sums: dict[bool, BasinChange]) -> str | None:
    if any(sums.along_tracks for sums in raw_sums.values()):
        return "The heights lie along a few tracks, which bound no body of ice; give `basins`."
    if total["observed"] < _LEAST_OBSERVED:
        return f"Under {_LEAST_OBSERVED:.0%} of the basins' area is observed; give `basins` that the heights cover."
    return None


def _sum_warnings(raw_sums: dict[bool, BasinChange], unseen: list[Zone]) -> list[str]:
    """Those of the basin sums. A rate over the record holds whether or not the series is straight."""
    warnings = []
    for sums in raw_sums.values():
        warnings += replace(sums, table=sums.table.assign(straight=True)).warnings
    if unseen:
        warnings.append(
            "Where one side of a basin's grounding line has no measured cell, that side is taken not to change, and "
            "the error is widened."
        )
    return warnings
