"""A basin's mass month by month, from the corrected heights of its grounded and its floating ice."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from firnline.change.mass.budget import M2_PER_KM2, Portion, unseen_drift
from firnline.change.mass.conversion import GT_PER_MM_OF_SEA_LEVEL, KG_PER_GT, Conversion, mass_per_height
from firnline.times import to_years


class Heights(NamedTuple):
    """The series of a portion with data, as the basin sums give them."""

    portion: Portion
    raw: pd.DataFrame
    corrected: pd.DataFrame


def mass_series(name: str, heights: list[Heights], portions: list[Portion], conversion: Conversion) -> pd.DataFrame:
    """The change since the first month in which both sides of the grounding line were seen.

    The `portions` are all the basin's, with or without data.
    """
    time = heights[0].raw["time"].to_numpy()
    is_seen = np.all([one.corrected["dh"].notna() for one in heights], axis=0)
    first = is_seen.argmax()
    elapsed = to_years(time) - to_years(time[first])

    def summed(chosen: list[Heights], drift: float) -> tuple[np.ndarray, np.ndarray]:
        mass = np.zeros(len(time))
        error = np.zeros(len(time))
        for portion, _, corrected in chosen:
            density = mass_per_height(conversion.plain_density, portion.floating)
            factor = density * portion.measured.area * M2_PER_KM2 / KG_PER_GT
            dh = corrected["dh"].to_numpy()
            dh_error = corrected["dh_error"].to_numpy()
            mass += factor * (dh - dh[first]) + (portion.modelled.uplift + portion.modelled.density) * elapsed
            error += factor * np.hypot(dh_error, dh_error[first])
        error[first] *= 0
        return mass, np.hypot(error, drift * elapsed)

    mass, mass_error = summed(heights, unseen_drift(portions, conversion))
    grounded_portions = [portion for portion in portions if not portion.floating]
    grounded_heights = [one for one in heights if not one.portion.floating]
    grounded, grounded_error = summed(grounded_heights, unseen_drift(grounded_portions, conversion))

    volume = np.sum([one.raw["dv_km3"] for one in heights], axis=0)
    observed_area = np.sum([one.raw["observed"] * one.portion.measured.area for one in heights], axis=0)
    return pd.DataFrame(
        {
            "basin": name,
            "time": time,
            "dm_gt": mass,
            "dm_gt_error": mass_error,
            "sea_level_mm": 0.0 - grounded / GT_PER_MM_OF_SEA_LEVEL,
            "sea_level_mm_error": grounded_error / GT_PER_MM_OF_SEA_LEVEL,
            "dv_km3": volume - volume[first],
            "observed": observed_area / sum(portion.measured.area for portion in portions),
        }
    )
