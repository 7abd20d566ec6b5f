"""What the report of a mass balance says of its input, its result and its models."""

from functools import wraps
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from firnline.api.loading import Points
from firnline.api.results import details, has_details
from firnline.change.mass.balance import MassBalance
from firnline.corrections.tides import correct_tides
from firnline.io.change_maps import is_change_map, read_change_map
from firnline.plot.basins import percent, with_error
from firnline.report.dem import LARGEST_CHECKSUMMED, report_dem
from firnline.report.notebook import Report
from firnline.simulate.ice_sheet import IceSheet, ice_sheet

_MODELS = ("basins", "floating", "firn", "uplift")
_FOR_HEIGHTS = ("region", "start", "end", "min_elevation", "max_elevation", "crs")
_WELL_OBSERVED = 0.5  # of the basins' area


def mass_inputs(report: Report) -> tuple[Points | xr.Dataset, dict[str, Any]]:
    """The notebook's heights or change map, and the parameters that go with them.

    A simulated survey brings its own basins, shelf and models, for those that the user leaves out.
    """
    report.track_parameters("basins", "floating", "uplift", "density")
    report.track(_small_files(report.parameters.get("firn")))
    given = {name: report.parameters.get(name) for name in _MODELS}
    inputs = report.parameters.get("inputs")
    if isinstance(inputs, list) and len(inputs) == 1:
        inputs = inputs[0]
    if is_change_map(inputs):
        report.track(inputs)
        change = read_change_map(inputs)
        if change.attrs.get("source") == "simulated":
            report.simulated("The input was made from a simulation.")
        report.note(f"Read a change map of {change.sizes['x']:,} × {change.sizes['y']:,} cells.")
        return change, given | {name: report.parameters.get(name) for name in _FOR_HEIGHTS}

    points = report.tiled(_example)
    if report.truth is None:
        return points, given
    simulated = report.truth.inputs(points.source.crs)
    if report.parameters.get("density") is not None:  # which stands in place of a firn model
        simulated["firn"] = None
    return points, {name: simulated[name] if given[name] is None else given[name] for name in _MODELS}


def report_mass(report: Report, mass: MassBalance) -> None:
    """State the total, and the steps that lead to it."""
    total = mass.total
    first, last = pd.to_datetime(mass.total_series["time"].iloc[[0, -1]])
    sea_level = f"which is {with_error(total, 'sea_level_mm')} mm/yr of sea level"
    if total["floating"] == 1:
        sea_level = "all of it afloat, so that it adds nothing to sea level"
    elif total["floating"]:
        sea_level = f"and its grounded part changes sea level by {with_error(total, 'sea_level_mm')} mm/yr"
    headline = (
        f"From {first:%B %Y} to {last:%B %Y} the mass of {total['area_km2']:,.0f} km² ({total['basin']}, "
        f"{percent(total['observed'])} observed) changes by {with_error(total, 'dmdt_gt')} Gt/yr, {sea_level}."
    )
    if total["observed"] < _WELL_OBSERVED:
        headline += " That is mostly extrapolation."
    report.result(headline, **total)

    steps = [
        f"The measured volume changes by {with_error(total, 'dvdt_period_km3')} km³/yr, "
        f"which as ice would be {_signed(total['volume_gt'])} Gt/yr."
    ]
    corrections = {"firn": "firn air", "uplift": "uplift", "density": "the density", "floating": "flotation"}
    made = [f"{_signed(total[f'{term}_gt'])} for {name}" for term, name in corrections.items() if total[f"{term}_gt"]]
    if made:
        steps.append(f"The corrections, in Gt/yr, are {', '.join(made)}.")
    report.result(" ".join(steps))


def report_models(report: Report, mass: MassBalance, inputs: dict[str, Any]) -> None:
    """Say how the DEM and the models were read, and which were not given."""
    if has_details(mass.change):
        report_dem(report, details(mass.change).dem, details(mass.change).dropped)
        report.dropped(details(mass.change).uncorrectable)
    notes = list(mass.notes)
    is_stated = has_details(mass.change) or mass.change.attrs.get("floating") in ("everywhere", "in part")
    if mass.total["floating"] and not is_stated:
        notes.append("The change map does not say that its tides were removed. If it holds them, so does the mass.")
    if inputs["uplift"] is None and mass.total["floating"] < 1:
        notes.append("No `uplift` was given, so the bedrock is taken as still.")
    if not mass.total["floating"]:
        notes.append("All the ice is taken as grounded; `floating` says where it is not.")
    if notes:
        report.note(" ".join(notes))


def _small_files(firn: Any) -> list[Path]:
    """A checksum would read all of a large cube, which the method never does."""
    sources = firn if isinstance(firn, list) else [firn]
    paths = [Path(source) for source in sources if isinstance(source, str | Path)]
    return [path for path in paths if path.is_file() and path.stat().st_size <= LARGEST_CHECKSUMMED]


@wraps(ice_sheet)
def _example() -> tuple[pd.DataFrame, IceSheet]:
    """The shelf's tide is removed at once, so that the report does not warn of a tide that is yet to go."""
    points, sheet = ice_sheet()
    floating = sheet.floats(points["x"].to_numpy(), points["y"].to_numpy())
    return correct_tides(points, floating), sheet


def _signed(gigatonnes: float) -> str:
    return f"{gigatonnes:+.3g}".replace("-", "−")
