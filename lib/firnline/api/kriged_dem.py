"""`kriged_dem`: Herzfeld's terrain models."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal, Unpack

import pandas as pd
import xarray as xr

from firnline.api.loading import Points, opened
from firnline.api.options import TileOptions, accepts
from firnline.api.results import labelled, with_details
from firnline.corrections.bad_tracks import remove_bad_tracks
from firnline.errors import reject, require_positive, warn
from firnline.geostat.covariance import Model
from firnline.io.geoid import Geoid
from firnline.io.rasters import as_raster
from firnline.surface.atlas.mapping import above_geoid, chosen_grids, dem_table, map_grids
from firnline.surface.terrain import TerrainFit, cross_validate, fit_terrain, validation_statistics

_FEWEST_HELD_OUT = 20
_SOUND_RATIOS = (0.7, 1.4)  # of actual to stated error; outside them the user is warned
_REJECTED_RATIO = 3.0


@dataclass(frozen=True, repr=False)
class TerrainDetails:
    """What `kriged_dem` found beside its maps."""

    fit: TerrainFit
    sheets: pd.DataFrame  # a row a map
    grids_tried: int
    passes: pd.DataFrame  # those that could be judged, with whether each is `bad`
    held_out: pd.DataFrame  # heights predicted without their own pass

    @property
    def bad_tracks(self) -> pd.DataFrame:
        """The passes that were removed."""
        return self.passes[self.passes["bad"]].drop(columns="bad")

    @property
    def validation(self) -> dict[str, float]:
        """The cross-validation in numbers; empty if too few heights lie within reach of another pass."""
        return validation_statistics(self.held_out) if len(self.held_out) >= _FEWEST_HELD_OUT else {}


@accepts(TileOptions)
def kriged_dem(
    points: Points,
    *,
    spacing: float = 3000.0,
    sheet: str | None = None,
    model: Model = "gaussian",
    preset: Literal["geosat", "ers1"] | None = None,
    nugget: float | None = None,
    partial_sill: float | None = None,
    practical_range: float | None = None,
    search_radius: float | None = None,
    bad_track_offset: float | None = 20.0,
    classes: Any = None,
    geoid: str | PathLike[str] | None = None,
    **options: Unpack[TileOptions],
) -> xr.Dataset | dict[str, xr.Dataset]:
    """A terrain model by ordinary kriging, after bad tracks and outliers are removed (Herzfeld, section 3).

    Each node is a weighted mean of the four nearest heights in each quadrant (Eqs 8 and 9), under the variogram
    γ(h) = C0 + C1 (1 − exp(−3h²/a²)) (Eq. 4).

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    spacing : float
        Metres between grid nodes.
    sheet : str, optional
        An atlas sheet such as "m69e61-77n67-721", or "geosat" or "ers1" for a whole atlas. By default one
        grid over the data.
    model : "gaussian", "exponential" or "spherical"
        The shape of the variogram.
    preset : "geosat" or "ers1", optional
        Take the next three from Herzfeld's fit to that mission.
    nugget, partial_sill : float, optional
        C0 and C1 in m². By default fitted.
    practical_range : float, optional
        a, in metres: the lag at which the correlation is down to 5%. By default fitted.
    search_radius : float, optional
        Nodes with no point within this many metres stay empty. By default from the gaps between tracks.
    bad_track_offset : float or None
        The least offset in metres for which a pass is removed; None keeps all.
    classes : path or DataArray, optional
        Surface classes, each of which gets a variogram of its own.
    geoid : str or path, optional
        "egm96", or a geoid grid that PROJ reads. By default heights are above the WGS84 ellipsoid.

    Returns
    -------
    xarray.Dataset
        `h` and `h_error` (m), and the count of `outliers`; for a whole atlas, a dict of these by name.
        `details(result)` has the `bad_tracks`, a table of the `sheets`, and the cross-`validation`.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> dem = firnline.kriged_dem(east_antarctica()[0], end="1995-09", spacing=5000)
    >>> dem["h"].dims, len(firnline.details(dem).bad_tracks)
    (('y', 'x'), 0)
    """
    require_positive(bad_track_offset=bad_track_offset)
    datum = None if geoid is None else Geoid.open(str(geoid))
    class_map = None if classes is None else as_raster(classes)
    with opened(points, options) as loaded:
        grids = chosen_grids(loaded.points, sheet, spacing)
        sound_points, passes = remove_bad_tracks(loaded.points, bad_track_offset)
        fit = fit_terrain(
            sound_points,
            spacing,
            model=model,
            preset=preset,
            nugget=nugget,
            partial_sill=partial_sill,
            practical_range=practical_range,
            search_radius=search_radius,
            classes=class_map,
        )
        dems = map_grids(sound_points, grids, fit)
        held_out = cross_validate(sound_points, fit)
    if datum is not None:
        dems = {name: above_geoid(dem, datum.height, datum.path.name) for name, dem in dems.items()}

    found = TerrainDetails(fit, dem_table(dems), len(grids), passes, held_out)
    if classes is not None and not fit.by_class:
        warn("No class of the raster holds 200 of the points, so one variogram serves everywhere.")
    _warn_of_errors(found.validation)
    dems = {name: with_details(labelled(dem, loaded.simulated), found) for name, dem in dems.items()}
    return dems.get("dem", dems)


def _warn_of_errors(validation: dict[str, float]) -> None:
    if not validation:
        warn("Too few heights lie within reach of another pass, so the stated errors are unchecked.")
    elif validation["cv_ratio"] < _SOUND_RATIOS[0]:
        warn("The stated errors are too large at most places.")
    elif validation["cv_ratio"] > _REJECTED_RATIO:
        reject(f"Heights that are left out miss the model by {validation['cv_ratio']:.0f} times its stated error.")
    elif validation["cv_ratio"] > _SOUND_RATIOS[1]:
        warn("The stated errors are too small at most places.")
