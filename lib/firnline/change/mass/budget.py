"""The budget of a basin, or of several: from the measured volume through each correction to mass, in Gt/yr.

What comes of the heights (`Measured`) is taken from the basin sums, whose total allows for the passes that basins
share. What comes of the models (`Modelled`) is added up from the zones, errors and all, since one model's fault is
the same in every basin.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from firnline.change.mass.conversion import (
    ASSUMED_FIRN_RATE,
    ASSUMED_ICE_DENSITY,
    ASSUMED_UPLIFT_RATE,
    ASSUMED_UPLIFT_SHARE,
    GT_PER_MM_OF_SEA_LEVEL,
    ICE,
    KG_PER_GT,
    SNOW,
    UNMODELLED_SEA_SURFACE,
    UNMODELLED_UPLIFT,
    Conversion,
    mass_per_height,
)

TERMS = ("volume", "firn", "uplift", "density", "floating")
"""They add up to the mass rate."""

ERRORS = ("measurement", "unobserved_area", "mission_offsets", "firn", "uplift", "density", "floating")
"""Their squares add up to that of its error."""

M2_PER_KM2 = 1e6

Sum = TypeVar("Sum", "Measured", "Modelled")


class Measured(NamedTuple):
    """Of grounded ice, floating ice, or their sum. Masses are in Gt/yr, and errors are their effect on the mass."""

    area: float = 0.0  # km²
    observed_area: float = 0.0
    floating_area: float = 0.0
    dvdt: float = 0.0  # km³/yr
    dvdt_error: float = 0.0
    volume: float = 0.0  # that volume, as ice
    firn: float = 0.0
    density: float = 0.0
    floating: float = 0.0
    measurement_error: float = 0.0
    mission_error: float = 0.0
    unobserved_variance: float = 0.0

    @classmethod
    def of(cls, raw: Mapping, corrected: Mapping, error_parts: Mapping, floating: bool, conversion: Conversion) -> Self:
        """From rows of the basin sums of the map as it was measured, and as it was corrected."""
        gt_per_metre = raw["area_km2"] * M2_PER_KM2 / KG_PER_GT  # at 1 kg/m³
        factor = gt_per_metre * mass_per_height(conversion.plain_density, floating)
        ice_rate = corrected["dhdt_period"] if conversion.firn else raw["dhdt_period"]
        as_ice = gt_per_metre * mass_per_height(ICE, floating) * ice_rate
        return cls(
            area=raw["area_km2"],
            observed_area=raw["area_km2"] * raw["observed"],
            floating_area=raw["area_km2"] if floating else 0.0,
            dvdt=raw["dvdt_period_km3"],
            dvdt_error=raw["dvdt_period_km3_error"],
            volume=gt_per_metre * ICE * raw["dhdt_period"],
            firn=gt_per_metre * ICE * (ice_rate - raw["dhdt_period"]),
            density=factor * corrected["dhdt_period"] - as_ice,
            floating=as_ice - gt_per_metre * ICE * ice_rate,
            measurement_error=factor * error_parts["measurement"],
            mission_error=factor * error_parts["mission_offsets"],
            unobserved_variance=(factor * error_parts["unobserved_area"]) ** 2,
        )

    @classmethod
    def unseen(cls, area_km2: float, floating: bool, usual_rate: float, conversion: Conversion) -> Self:
        """A zone with no data is taken not to change, with an error of the `usual_rate` of its kind, in m/yr."""
        volume_error = area_km2 * usual_rate / 1000
        mass_error = area_km2 * M2_PER_KM2 * usual_rate * mass_per_height(conversion.plain_density, floating)
        return cls(
            area=area_km2,
            floating_area=area_km2 if floating else 0.0,
            dvdt_error=volume_error,
            unobserved_variance=(mass_error / KG_PER_GT) ** 2,
        )


class ZoneModels(NamedTuple):
    """What the heights and the models say of one zone. Rates are in m/yr, and `missing` is a share."""

    area: float  # km²
    floating: bool
    rise: float  # the part of the mean dh/dt where the surface rises,
    fall: float  # and where it falls, as a positive number
    firn_rates: np.ndarray  # of each model
    firn_unchecked_error: float
    firn_gap_error: float
    firn_missing: float
    uplift: float
    uplift_missing: float
    density: float  # kg/m³
    density_missing: float


class Modelled(NamedTuple):
    """In Gt/yr, of a zone or a sum of zones. Every error is one that the zones share."""

    uplift: float = 0.0  # as ice
    density: float = 0.0  # what another density changes in that
    firn_of_models: Any = 0.0  # an array
    firn_error: float = 0.0  # stated, or else assumed
    firn_gap_error: float = 0.0
    uplift_error: float = 0.0
    uplift_gap_error: float = 0.0
    density_error_of_rise: float = 0.0
    density_error_of_fall: float = 0.0
    floating_error: float = 0.0
    snow_less_ice: float = 0.0  # the mass rate if all the change is snow, less that if it is ice

    # km² that lack each model
    firn_missing: float = 0.0
    uplift_missing: float = 0.0
    density_missing: float = 0.0

    @classmethod
    def of(cls, zone: ZoneModels, conversion: Conversion) -> Self:
        gt_per_metre = zone.area * M2_PER_KM2 / KG_PER_GT  # at 1 kg/m³
        factor = gt_per_metre * mass_per_height(zone.density, zone.floating)
        firn_error = _firn_error(zone, conversion)

        # A shelf rides on the sea, whatever the bed beneath it does.
        aground = 0.0 if zone.floating else 1.0
        uplift = aground * zone.uplift
        uplift_error, uplift_gap_error = _uplift_errors(zone, conversion)

        ice_rate = zone.rise - zone.fall - uplift
        mass_error = gt_per_metre * _error_per_height(zone, conversion)
        of_rise = mass_error * max(zone.rise - uplift, 0)
        of_fall = mass_error * (zone.fall + max(uplift - zone.rise, 0))
        if conversion.firn:  # the same ice is gained and lost
            of_rise = mass_error * ice_rate
            of_fall = 0.0
        snow_less_ice = mass_per_height(SNOW, zone.floating) - mass_per_height(ICE, zone.floating)
        return cls(
            uplift=-gt_per_metre * ICE * uplift,
            density=-gt_per_metre * (zone.density - ICE) * uplift,
            firn_of_models=-factor * zone.firn_rates,
            firn_error=factor * firn_error,
            firn_gap_error=factor * zone.firn_gap_error,
            uplift_error=aground * factor * uplift_error,
            uplift_gap_error=aground * factor * uplift_gap_error,
            density_error_of_rise=of_rise,
            density_error_of_fall=of_fall,
            floating_error=(1 - aground) * factor * UNMODELLED_SEA_SURFACE,
            snow_less_ice=gt_per_metre * snow_less_ice * ice_rate,
            firn_missing=zone.area * zone.firn_missing,
            uplift_missing=aground * zone.area * zone.uplift_missing,
            density_missing=zone.area * zone.density_missing,
        )


class Portion(NamedTuple):
    """The grounded or the floating ice of a basin, or of the total."""

    floating: bool
    measured: Measured
    modelled: Modelled


def scaled(terms: Sum, share: float) -> Sum:
    return type(terms)(*(share * value for value in terms))


def added(kind: type[Sum], terms: Iterable[Sum]) -> Sum:
    """Field by field. The passes over a basin's two sides are the same, so their errors add as if fully shared."""
    return kind(*map(sum, zip(*terms, strict=True)))


def budget_row(name: str, portions: list[Portion], conversion: Conversion) -> dict[str, Any]:
    """A row of mass.csv."""
    measured = added(Measured, (portion.measured for portion in portions))
    modelled = added(Modelled, (portion.modelled for portion in portions))
    terms = _terms(measured, modelled)
    errors = _errors(measured, modelled, conversion)
    grounded, grounded_error = grounded_rate(portions, conversion)
    volume_error = np.linalg.norm([errors["measurement"], errors["unobserved_area"], errors["mission_offsets"]])

    row: dict[str, Any] = {
        "basin": name,
        "dmdt_gt": sum(terms.values()),
        "dmdt_gt_error": np.linalg.norm(list(errors.values())),
        "sea_level_mm": 0.0 - grounded / GT_PER_MM_OF_SEA_LEVEL,
        "sea_level_mm_error": grounded_error / GT_PER_MM_OF_SEA_LEVEL,
        "area_km2": measured.area,
        "observed": measured.observed_area / measured.area,
        "floating": measured.floating_area / measured.area,
        "dvdt_period_km3": measured.dvdt,
        "dvdt_period_km3_error": measured.dvdt_error,
    }
    for term in TERMS:
        row[f"{term}_gt"] = terms[term] + 0.0  # which leaves no negative zero
        row[f"{term}_gt_error"] = errors.get(term, volume_error)
    for source in ERRORS:
        row[f"{source}_gt_error"] = errors[source]
    if not conversion.firn:
        row["dmdt_if_ice_gt"] = row["dmdt_gt"] - terms["density"]
        row["dmdt_if_snow_gt"] = row["dmdt_if_ice_gt"] + modelled.snow_less_ice
    row["firn_missing"] = modelled.firn_missing / measured.area
    row["uplift_missing"] = modelled.uplift_missing / measured.area
    row["density_missing"] = modelled.density_missing / measured.area
    row = {column: value if column == "basin" else float(value) for column, value in row.items()}
    return row | {"assumed": " ".join(_assumed_errors(modelled, errors, conversion))}


def grounded_rate(portions: list[Portion], conversion: Conversion) -> tuple[float, float]:
    """The mass rate of the grounded ice alone, and its error."""
    measured = added(Measured, (portion.measured for portion in portions if not portion.floating))
    modelled = added(Modelled, (portion.modelled for portion in portions if not portion.floating))
    errors = _errors(measured, modelled, conversion)
    return sum(_terms(measured, modelled).values()), float(np.linalg.norm(list(errors.values())))


def unseen_drift(portions: list[Portion], conversion: Conversion) -> float:
    """The part of the rate's error that the errors of the basin's monthly heights do not hold."""
    unseen = added(Measured, (portion.measured for portion in portions if not portion.measured.observed_area))
    modelled = added(Modelled, (portion.modelled for portion in portions))
    return float(np.linalg.norm(list(_errors(unseen, modelled, conversion).values())))


def _terms(measured: Measured, modelled: Modelled) -> dict[str, float]:
    return {
        "volume": measured.volume,
        "firn": measured.firn,
        "uplift": modelled.uplift,
        "density": measured.density + modelled.density,
        "floating": measured.floating,
    }


def _errors(measured: Measured, modelled: Modelled, conversion: Conversion) -> dict[str, float]:
    # The models share their climate forcing, so their spread is not divided by the root of their number. And two may
    # agree by chance, so it does not take the error below what is assumed.
    spread = _spread(modelled)
    if conversion.firn_error is None:
        firn_error = max(spread, modelled.firn_error)
    else:
        firn_error = np.hypot(spread, modelled.firn_error)
    return {
        "measurement": measured.measurement_error,
        "unobserved_area": np.sqrt(measured.unobserved_variance),
        "mission_offsets": measured.mission_error,
        "firn": np.hypot(firn_error, modelled.firn_gap_error),
        "uplift": np.hypot(modelled.uplift_error, modelled.uplift_gap_error),
        "density": np.hypot(modelled.density_error_of_rise, modelled.density_error_of_fall),
        "floating": modelled.floating_error,
    }


def _spread(modelled: Modelled) -> float:
    if np.size(modelled.firn_of_models) < 2:
        return 0.0
    return float(np.std(modelled.firn_of_models, ddof=1))


def _assumed_errors(modelled: Modelled, errors: dict[str, float], conversion: Conversion) -> list[str]:
    """Those that rest on firnline's assumptions, wholly or by more than a tenth, and not on what was supplied."""
    firn = modelled.firn_gap_error
    if conversion.firn_error is None and modelled.firn_error > _spread(modelled):
        firn = errors["firn"]
    density_is_stated = conversion.density_error is not None and not modelled.density_missing
    assumed_part = {
        "firn": firn,
        "uplift": errors["uplift"] if conversion.uplift_error is None else modelled.uplift_gap_error,
        "density": 0.0 if density_is_stated else errors["density"],
        "floating": errors["floating"],
    }
    return [source for source, part in assumed_part.items() if part > errors[source] / 10]


def _firn_error(zone: ZoneModels, conversion: Conversion) -> float:
    """In m/yr."""
    if not conversion.firn:
        return 0.0
    if conversion.firn_error is not None:
        return conversion.firn_error
    return np.hypot(zone.firn_unchecked_error, ASSUMED_FIRN_RATE)


def _uplift_errors(zone: ZoneModels, conversion: Conversion) -> tuple[float, float]:
    """In m/yr: that of the model, and that of the area which it misses."""
    if conversion.uplift is None:
        error = UNMODELLED_UPLIFT if conversion.uplift_error is None else conversion.uplift_error
        return error, 0.0
    where_covered = abs(zone.uplift) / max(1 - zone.uplift_missing, 1e-3)
    gap_error = zone.uplift_missing * max(UNMODELLED_UPLIFT, where_covered)
    if conversion.uplift_error is not None:
        return conversion.uplift_error, gap_error
    return np.hypot(ASSUMED_UPLIFT_SHARE * zone.uplift, ASSUMED_UPLIFT_RATE), gap_error


def _error_per_height(zone: ZoneModels, conversion: Conversion) -> float:
    """The error of `mass_per_height`, in kg/m³."""
    half_range = (mass_per_height(ICE, zone.floating) - mass_per_height(SNOW, zone.floating)) / 2
    density_error = conversion.density_error
    if density_error is None and not conversion.firn:
        return half_range
    if density_error is None:
        density_error = ASSUMED_ICE_DENSITY
    slope = (mass_per_height(zone.density, zone.floating) / zone.density) ** 2  # its derivative by the density
    return (1 - zone.density_missing) * slope * density_error + zone.density_missing * half_range
