"""What a reader of the budget must not miss: how much of the record and of the basins each model leaves out."""

import numpy as np
import pandas as pd

from firnline.change.mass.conversion import ICE, SNOW, Conversion
from firnline.change.mass.firn import FirnSteps
from firnline.change.mass.zones import Zone
from firnline.errors import InputError
from firnline.numerics.nodes import Nodes

_LEAST_NOTED = 0.005  # of a zone's area; the table has any smaller share
_MOST_LISTED = 6


def firn_remarks(steps: FirnSteps, zones: list[Zone], time: np.ndarray, conversion: Conversion) -> list[str]:
    """For each model, the months and the area that it lacks. One that covers nothing is an error."""
    consequence = "Firn air is not corrected for there, and the error is widened."
    if len(conversion.firn) > 1:
        consequence = "The other models stand in where they can; where none can, the error is widened."

    remarks = []
    for model, modelled in zip(conversion.firn, steps.modelled, strict=True):
        if not modelled.any():
            raise InputError(f"{model.name}: it has no values within the basins; check its region and its projection")
        has_month = np.isfinite(model.air.values).any(axis=1)
        if not has_month.all():
            first, last = pd.to_datetime(time[~has_month][[0, -1]]).strftime("%B %Y")
            remarks.append(
                f"{model.name} lacks {np.count_nonzero(~has_month)} of the record's {len(time)} months, from {first} "
                f"to {last}. {consequence}"
            )
        missing = 1 - modelled[:, has_month[1:] & has_month[:-1]].mean(axis=1)
        remarks += _area_remarks(model.name, zones, missing, consequence)
    return remarks


def map_remarks(
    zones: list[Zone], uplift_missing: np.ndarray, density_missing: np.ndarray, conversion: Conversion
) -> list[str]:
    """The same for the maps of uplift and density."""
    remarks = []
    aground = np.array([not zone.floating for zone in zones])
    if isinstance(conversion.uplift, Nodes) and aground.any():
        _require_some("uplift", uplift_missing[aground])
        consequence = "The bedrock is taken as still there, and the error is widened."
        remarks += _area_remarks("The map of uplift", zones, uplift_missing * aground, consequence)
    if isinstance(conversion.density, Nodes):
        _require_some("density", density_missing)
        consequence = "The change is taken as ice there, with the range to snow as its error."
        remarks += _area_remarks("The map of density", zones, density_missing, consequence)
    return remarks


def density_remarks(total: dict, conversion: Conversion) -> list[str]:
    """With no firn model and no stated error, the whole range."""
    if conversion.firn or conversion.density_error is not None:
        return []
    return [
        f"No firn model was given, so the mass rests on a density. If all the change is snow ({SNOW:g} kg/m³) it is "
        f"{total['dmdt_if_snow_gt']:+.3g} Gt/yr, and if it is ice ({ICE:g} kg/m³) {total['dmdt_if_ice_gt']:+.3g}. The "
        "error includes half of that range; give `firn` to narrow it."
    ]


def _require_some(parameter: str, missing: np.ndarray) -> None:
    if (missing == 1).all():
        raise InputError(f"{parameter}: it has no values within the basins; check its region and its projection")


def _area_remarks(subject: str, zones: list[Zone], missing: np.ndarray, consequence: str) -> list[str]:
    worst_first = [number for number in np.argsort(-missing, kind="stable") if missing[number] >= _LEAST_NOTED]
    if not worst_first:
        return []
    listed = "; ".join(f"{missing[number]:.0%} of {zones[number].name}" for number in worst_first[:_MOST_LISTED])
    if len(worst_first) > _MOST_LISTED:
        listed += f"; and some of {len(worst_first) - _MOST_LISTED} more"
    return [f"{subject} does not cover {listed}. {consequence}"]
