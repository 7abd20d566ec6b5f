"""`seasonal_change` and `monthly_series`: the mean elevation change of a region through time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import pandas as pd
import shapely

from firnline.api.dem import reference_dem, relative_to_dem
from firnline.api.loading import Points, opened, selection_from
from firnline.api.options import PointOptions, accepts
from firnline.change import series as methods
from firnline.change.regional.area import Elevation
from firnline.change.series import Series
from firnline.errors import warn
from firnline.points import crs_of
from firnline.tracks.crossovers import MAX_GAP


@accepts(PointOptions)
def seasonal_change(
    points: Points,
    *,
    season_days: float = 90.0,
    max_gap: float | None = MAX_GAP,
    paper_edit: float = 20.0,
    correct_backscatter: bool = False,
    dem: Any = None,
    **options: Unpack[PointOptions],
) -> Series:
    """The elevation change in each season, with Lingle, Brenner and Zwally's series (Eqs 4 to 8) beside it.

    The recommended series is that of `monthly_series`, with seasons for its epochs.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    season_days : float
        The length of a season in days. Seasons are counted from `start`, or else from the first day with data.
    max_gap : float or None
        The longest step in metres to interpolate over at a crossover; None for no limit.
    paper_edit : float
        The published method drops crossover differences past this many metres.
    correct_backscatter : bool
        Take out the part of the change that follows backscatter.
    dem : path or DataArray, optional
        A reference terrain model. It is co-registered and subtracted, blunders are rejected against it, and its
        elevations help to carry the change from the tracks to the whole area.

    Returns
    -------
    Series
        As from `monthly_series`, with a row a season.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> series = firnline.seasonal_change(east_antarctica()[0], start="1996-01-01", end="1996-12-20")
    >>> series.table["time"].dt.month.tolist()
    [2, 5, 8, 11]
    """
    given = _prepared(points, dem, options)
    start = options.get("start")
    series = methods.seasonal_change(
        given.points,
        season_days,
        max_gap,
        start=None if start is None else str(start),
        paper_edit=paper_edit,
        correct_backscatter=correct_backscatter,
        outline=given.outline,
        elevation=given.elevation,
    )
    return _announced(series, given)


@accepts(PointOptions)
def monthly_series(
    points: Points,
    *,
    max_gap: float | None = MAX_GAP,
    correct_backscatter: bool = False,
    dem: Any = None,
    **options: Unpack[PointOptions],
) -> Series:
    """The elevation change in each calendar month, with Ferguson, Davis and Cavanaugh's (Eqs 1 to 10) beside it.

    The series is the mean over the `region` if that is an outline, and else over the ground that the points span.
    All crossovers enter one least-squares adjustment, in which a height is

        h = surface + change of its month + direction bias + mission offset + offset of its pass + noise.

    Where crossovers are absent or few, the surface is fitted in small patches instead, which needs only two
    overflights of the same ground. The published columns are then empty.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    max_gap : float or None
        The longest step in metres to interpolate over at a crossover; None for no limit.
    correct_backscatter : bool
        Take out the part of the change that follows backscatter.
    dem : path or DataArray, optional
        A reference terrain model. It is co-registered and subtracted, blunders are rejected against it, and its
        elevations help to carry the change from the tracks to the whole area.

    Returns
    -------
    Series
        `table` has a row a month: `time`, `dh` and `dh_error` in metres since the first month with data;
        `dh_paper` and `dh_paper_error` as published; and `anomaly` and `anomaly_error`, about the record's mean.
        `covariance` is that of `dh`, `method` is "crossovers" or "surface_fit", and `summary` holds the headline
        numbers.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> series = firnline.monthly_series(east_antarctica()[0], start="1996", end="1997")
    >>> len(series.table), round(series.table["dh_error"].median().item(), 1)
    (24, 0.1)
    """
    given = _prepared(points, dem, options)
    series = methods.monthly_change(
        given.points,
        max_gap,
        correct_backscatter=correct_backscatter,
        outline=given.outline,
        elevation=given.elevation,
    )
    return _announced(series, given)


class _Given(NamedTuple):
    points: pd.DataFrame  # less the DEM, if there is one
    outline: shapely.Geometry | None
    elevation: Elevation | None
    dem_dropped: dict[str, int]


def _prepared(points: Points, dem: Any, options: Mapping[str, Any]) -> _Given:
    with opened(points, options) as loaded:
        reference = reference_dem(dem, loaded.points)
        residuals = relative_to_dem(loaded.points, reference)
        table = residuals.points.whole()
    elevation = None if reference is None else reference.heights
    return _Given(table, region_outline(options.get("region"), table), elevation, residuals.dropped)


def region_outline(region: Any, points: pd.DataFrame) -> shapely.Geometry | None:
    """The `region` in the points' projection, if it is an outline. A box of degrees only selects points."""
    selected = selection_from({"region": region}, crs_of(points)).region
    return selected if isinstance(selected, shapely.Geometry) else None


def _announced(series: Series, given: _Given) -> Series:
    for warning in series.warnings:
        warn(warning)
    return replace(series, dem_dropped=given.dem_dropped)
