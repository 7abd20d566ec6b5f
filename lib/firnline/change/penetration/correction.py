"""Taking the height change that follows backscatter out of the points of a record."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from firnline.change.epochs import middles
from firnline.change.maps.cell_samples import years_into_record
from firnline.change.maps.rate_map import months_of_record, tiles_for_surface_fit
from firnline.change.penetration.anomalies import USUAL_SENSITIVITY, regressors_of, survey_backscatter
from firnline.change.penetration.pooling import Sensitivities, pooled_sensitivities
from firnline.errors import require_positive
from firnline.grids import Grid
from firnline.numerics.tiles import Tiled

_NOTABLE_SHARE = 0.1  # of the points or of the cells, for a warning


@dataclass(frozen=True)
class Penetration:
    """The correction of a record. The arrays have a row for each `cell`, and a column for each regressor."""

    points: Tiled  # corrected
    grid: Grid
    cell: np.ndarray
    sensitivities: Sensitivities
    rate: np.ndarray  # of the regressors, per year; NaN where the cell is too thin to fit
    dropped: dict[str, int]
    warnings: list[str]


def correct_penetration(tiled: Tiled, spacing: float | None = None) -> Penetration:
    """Estimate the sensitivities k in the surface fit's cells, and make each height h − k · (regressors − their level).

    Each point is corrected by its own echo. The noise of backscatter so becomes noise of the heights and of their
    passes, which the map measures as it does any other. Each mission has its own level in each cell.
    """
    require_positive(spacing=spacing)
    edges = months_of_record(tiled)
    grid = tiles_for_surface_fit(tiled, tiled.sample, spacing, edges).grid
    anomalies, levels, point_count = survey_backscatter(tiled, grid, edges)
    found = pooled_sensitivities(anomalies, grid, years_into_record(middles(edges), edges))
    sensitivity = pd.DataFrame(found.value, anomalies.cell)
    corrected = tiled.then(partial(_corrected, grid, levels, sensitivity))

    with_backscatter, with_width = anomalies.points.T
    uses_width = found.value[:, 1] != 0
    counts = {
        "without backscatter": int(point_count - with_backscatter.sum()),
        "without a leading-edge width": int((with_backscatter - with_width)[uses_width].sum()),
    }
    dropped = {reason: count for reason, count in counts.items() if count}

    warnings = []
    lost_share = sum(dropped.values()) / point_count
    if lost_share > _NOTABLE_SHARE:
        warnings.append(f"{lost_share:.0%} of the points cannot be corrected for backscatter, and were left out.")
    uncorrected_share = np.isnan(found.pool_width).mean()
    if uncorrected_share > _NOTABLE_SHARE:
        warnings.append(
            f"In {uncorrected_share:.0%} of the cells, backscatter varies too little about its trend and seasons, or "
            "is seen too seldom, to give a sensitivity. They are not corrected, and their errors allow for "
            f"±{USUAL_SENSITIVITY:g} m/dB."
        )
    return Penetration(corrected, grid, anomalies.cell, found, anomalies.rate, dropped, warnings)


def _corrected(grid: Grid, levels: pd.DataFrame, sensitivity: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """Without the points that lack backscatter, or a width that their cell needs."""
    regressors = regressors_of(points, grid)
    anomaly = regressors.to_numpy() - levels.reindex(regressors.index).to_numpy()
    of_point = sensitivity.reindex(regressors.index.get_level_values("cell")).to_numpy()
    false_change = np.where(of_point == 0, 0, of_point * anomaly).sum(axis=1)
    is_corrected = np.isfinite(false_change + anomaly[:, 0])
    return points.assign(h=points["h"] - false_change)[is_corrected].reset_index(drop=True)
