"""`repeat_track`: elevation change along the lines that were flown more than once."""

from dataclasses import replace
from typing import Any, Unpack

from firnline.api.dem import reference_dem, relative_to_dem
from firnline.api.loading import Points, opened
from firnline.api.options import TileOptions, accepts
from firnline.api.results import labelled
from firnline.change.repeat_track.estimate import BLUNDER, CLOUD_TOP, OFF_LINES, RepeatTrack, change_along_lines
from firnline.errors import reject, require_positive, warn
from firnline.tracks.beams import with_beams_apart

_NOTABLE_SHARE = 0.05
_NOTABLE_OFF_LINES = 0.25


@accepts(TileOptions)
def repeat_track(
    points: Points, *, spacing: float | None = None, dem: Any = None, **options: Unpack[TileOptions]
) -> RepeatTrack:
    """Find the lines that were flown more than once, and the elevation change along them.

    Each track is interpolated to common places along its line. There h = h₀ + r t + S(c) + ε, where S is the surface
    at the offset c across track. S is taken from the DEM, the beam pair and the repeats, as far as they tell it, and
    the rest is in the error. Repeats at the very same positions, such as ATL11's, are differenced as they are.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    spacing : float, optional
        Metres between places along a line; by default two steps between points. A place is not an average over it.
    dem : path or xarray.DataArray, optional
        A reference DEM. It is co-registered with the heights, and subtracted.

    Returns
    -------
    RepeatTrack
        `table` has a row a place: `x`, `y`, `lat`, `lon`, `dhdt` and `dhdt_error` (m/yr), `line`, `distance` (m),
        `relief_share`, `overflights`, `years`, `under_a_year` and `slope_source`. `along_track` has a row a place and
        overflight, with `time`, `height`, and `dh` and `dh_error` (m) since the place's first overflight. `summary`
        has `median_dhdt` and the like, and `dropped` counts the points left out.

    Raises
    ------
    UnsuitedInput
        If no line is repeated, as with one overflight or a drifting orbit.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.laser import laser_survey
    >>> from firnline.simulate.terrain import rough_terrain
    >>> points, truth = laser_survey(rough_terrain(10_000), tracks=1, cycles=6, clouds=0, rate=-1.5)
    >>> round(firnline.repeat_track(points).summary["median_dhdt"], 1)
    -1.5
    """
    require_positive(spacing=spacing)
    with opened(points, options) as loaded:
        by_beam = with_beams_apart(loaded.points)
        reference = reference_dem(dem, by_beam)
        residuals = relative_to_dem(by_beam, reference)
        result = change_along_lines(residuals.points, spacing, reference)
    _warn_of_losses(result.dropped, loaded.points.source.count)
    _warn_of_limits(result)
    return replace(
        result,
        table=labelled(result.table, loaded.simulated),
        long_table=labelled(result.long_table, loaded.simulated),
        dropped=residuals.dropped | result.dropped,
    )


def _warn_of_losses(dropped: dict[str, int], count: int) -> None:
    off_lines = dropped.get(OFF_LINES, 0) / count
    if off_lines > _NOTABLE_OFF_LINES:
        warn(f"{off_lines:.0%} of the points lie {OFF_LINES}, and were left out.")
    rejected = (dropped.get(CLOUD_TOP, 0) + dropped.get(BLUNDER, 0)) / count
    if rejected > _NOTABLE_SHARE:
        warn(f"{rejected:.0%} of the points were rejected as cloud tops or blunders.")


def _warn_of_limits(result: RepeatTrack) -> None:
    summary = result.summary
    if summary["share_under_a_year"] > _NOTABLE_SHARE:
        warn(
            f"{summary['share_under_a_year']:.0%} of the rates come from under a year of record, so they hold seasonal "
            "change and are no trend. The column `under_a_year` marks them."
        )
    unresolved = (
        f"At {summary['share_unresolved']:.0%} of the places, the slope across track cannot be told from change: "
        "the overflights are too few, or their offsets drift with time. The errors allow for slopes like those along "
        "track. A `dem` would resolve it."
    )
    is_insignificant = abs(summary["median_dhdt"]) < 2 * summary["typical_dhdt_error"]
    if summary["share_unresolved"] > 0.5 and is_insignificant:
        reject(unresolved)
    elif summary["share_unresolved"] > _NOTABLE_SHARE:
        warn(unresolved)
