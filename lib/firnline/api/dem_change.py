"""`dem_change`: the difference of terrain models, and the grounding line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.api.loading import Points, is_box, opened
from firnline.api.options import PointOptions, accepts
from firnline.api.results import labelled, with_details
from firnline.errors import reject, warn
from firnline.geostat.covariance import Covariance
from firnline.io.outlines import as_outlines
from firnline.surface.atlas.sheets import sheet_named
from firnline.surface.dem_change.epoch_models import epoch_models
from firnline.surface.dem_change.ice_mask import FEWEST_HEIGHTS
from firnline.surface.dem_change.mean_change import mean_changes
from firnline.surface.dem_change.surveys import split_epochs
from firnline.surface.grounding import SHELF_SLOPE, GroundingLine, grounding_line, grounding_zones, line_shifts
from firnline.surface.profiles import Sections, sections

_USELESS_ERROR = 5.0  # m; a mean change that is known no better comes from epochs that share too little ground
_USELESS_CELL_ERROR = 20.0  # m; the same for the median cell of the map


@dataclass(frozen=True, repr=False)
class DemChangeDetails:
    """What `dem_change` found beside its map."""

    epochs: list[str]
    means: pd.DataFrame  # a row for each outline and each epoch after the first
    outlines: dict[str, shapely.Geometry]
    grounding_lines: list[GroundingLine]  # one an epoch
    sections: Sections
    covariance: Covariance
    dropped: dict[str, int]

    @property
    def last_means(self) -> pd.DataFrame:
        """The change from the first epoch to the last, a row an outline."""
        return self.means[self.means["epoch"] == self.epochs[-1]]

    @property
    def main_mean(self) -> pd.Series:
        """That of the first outline that has a useful one, or failing that any; else that of the whole area."""
        known = self.outline_means.dropna(subset="dh")
        useful = known[known["dh_error"] <= _USELESS_ERROR]
        return pd.concat([useful, known, self.last_means.dropna(subset="dh")]).iloc[0]

    @property
    def outline_means(self) -> pd.DataFrame:
        """The rows of `last_means` for the outlines that were given."""
        return self.last_means[self.last_means["outline"].isin(self.outlines)]

    @property
    def line_shifts(self) -> np.ndarray:
        """How far points of the first grounding line lie from the last, in metres; an advance is positive."""
        return line_shifts(self.grounding_lines[0], self.grounding_lines[-1])

    @property
    def profile_shift(self) -> float:
        """The same where the profile crosses the lines; NaN if it does not."""
        return self.sections.tongues[-1].grounding - self.sections.tongues[0].grounding


@accepts(PointOptions)
def dem_change(
    points: Points,
    *,
    epochs: Sequence[str | Sequence[str]] | None = None,
    outlines: Any = None,
    spacing: float = 3000.0,
    sheet: str | None = None,
    nugget: float | None = None,
    partial_sill: float | None = None,
    practical_range: float | None = None,
    shelf_slope: float = SHELF_SLOPE,
    profile: Sequence[Sequence[float]] | None = None,
    **options: Unpack[PointOptions],
) -> xr.Dataset:
    """Krige a terrain model for each epoch under one variogram, and difference them (Herzfeld, section 4.3).

    The grounding line of each epoch is the break in slope between level floating ice and the ice that climbs from it.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    epochs : list, optional
        The periods, such as [["2012-01", "2012-06"], "2014"]. By default from the pauses in the record.
    outlines : path, shapely geometries or GeoDataFrame, optional
        The polygons to average the change in. Each is an ice mask: its mean comes from the heights inside it, while
        the map shows everything. By default the `region`, if that is an outline.
    spacing : float
        Metres between grid nodes.
    sheet : str, optional
        Krige on the grid of this atlas sheet, such as "m69e61-77n67-721".
    nugget, partial_sill : float, optional
        Those of the Gaussian variogram in m². By default fitted.
    practical_range : float, optional
        That of the variogram in metres. By default fitted.
    shelf_slope : float
        In m/m. Floating ice is flatter than this, and grounded ice steeper.
    profile : list, optional
        [longitude, latitude] pairs down a flow line. By default from the terrain.

    Returns
    -------
    xarray.Dataset
        `dh` and `dh_error` (m) from the first epoch to the last, and each epoch's `h` and `h_error`.
        `details(result)` has the outlines' `means`, the `grounding_lines`, and the profiles in `sections`.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> box = [76.5, 77.5, -71.7, -71.3]
    >>> change = firnline.dem_change(east_antarctica()[0], region=box, epochs=["1996", "1999"], spacing=5000)
    >>> change["h"].sizes["time"], firnline.details(change).means["outline"].tolist()
    (2, ['whole area'])
    """
    with opened(points, options) as loaded:
        table = loaded.points.whole()
    if sheet:
        on_sheet, grid = sheet_named(sheet, spacing).cropped_to(table)
    else:
        on_sheet = table
        grid = loaded.points.grid(spacing)
    if outlines is None and not is_box(options.get("region")):
        outlines = options.get("region")
    shapes = {} if outlines is None else as_outlines(outlines, grid.crs)

    surveys = split_epochs(on_sheet, epochs)
    models = epoch_models(surveys, grid, nugget=nugget, partial_sill=partial_sill, practical_range=practical_range)
    change = models.dataset()
    lines = [grounding_line(dem, shelf_slope) for dem in change["h"]]
    zones = {} if shapes else grounding_zones(lines)
    not_used = {
        "off the sheet": len(table) - len(on_sheet),
        "in no epoch": len(on_sheet) - sum(len(survey) for survey in surveys),
    }
    found = DemChangeDetails(
        epochs=[epoch.name for epoch in models.epochs],
        means=mean_changes(models, shapes | {"whole area": None} | zones),
        outlines=shapes,
        grounding_lines=lines,
        sections=sections(change["h"], lines, profile, shelf_slope),
        covariance=models.covariance,
        dropped=not_used | models.dropped,
    )
    _check(change, found)
    return with_details(labelled(change, loaded.simulated), found)


def _check(change: xr.Dataset, found: DemChangeDetails) -> None:
    """Reject a result that is mostly relief, and warn of the outlines that have none."""
    cell_error = float(change["dh_error"].median())
    map_is_useless = cell_error > _USELESS_CELL_ERROR
    main = found.main_mean
    main_is_from_map = main["outline"] not in found.outlines
    if main["dh_error"] > _USELESS_ERROR or (map_is_useless and main_is_from_map):
        reject("The epochs cover too little of the same ground for this relief. Use repeat_track or change_map.")
    elif map_is_useless:
        warn(
            f"The tracks are too far apart to map this relief: the median cell's change has an error of "
            f"{cell_error:,.0f} m. The outlines' means do not rest on the map. See also repeat_track."
        )

    means = found.outline_means
    missed = means.loc[means["dh"].isna(), "outline"].tolist()
    if missed:
        warn(
            f"Too few heights inside {len(missed):,} of the {len(means):,} outlines, such as {missed[0]}: a mean needs "
            f"{FEWEST_HEIGHTS} in each epoch, on ground that both maps cover."
        )
    poor = means.loc[means["dh_error"] > _USELESS_ERROR, "outline"].tolist()
    if poor and main["dh_error"] <= _USELESS_ERROR:
        warn(
            f"The epochs share too little ground inside {len(poor):,} of the {len(means):,} outlines, such as "
            f"{poor[0]}: their errors pass {_USELESS_ERROR:g} m."
        )
