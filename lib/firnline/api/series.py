"""`seasonal_change` and `monthly_series`: the mean elevation change of a region through time."""

from typing import Unpack

from firnline.api.loading import Points, opened
from firnline.api.options import PointOptions, accepts
from firnline.change import series as methods
from firnline.change.series import Series
from firnline.errors import warn
from firnline.tracks.crossovers import MAX_GAP


@accepts(PointOptions)
def seasonal_change(
    points: Points,
    *,
    season_days: float = 90.0,
    max_gap: float | None = MAX_GAP,
    paper_edit: float = 20.0,
    correct_backscatter: bool = False,
    **options: Unpack[PointOptions],
) -> Series:
    """The elevation change in each season, with Lingle, Brenner and Zwally's series (Eqs 4 to 8) beside it.

    The recommended series is the network adjustment of `monthly_series`, with seasons for its epochs.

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
    with opened(points, options) as loaded:
        table = loaded.points.whole()
    start = options.get("start")
    series = methods.seasonal_change(
        table,
        season_days,
        max_gap,
        start=None if start is None else str(start),
        paper_edit=paper_edit,
        correct_backscatter=correct_backscatter,
    )
    return _announced(series)


@accepts(PointOptions)
def monthly_series(
    points: Points,
    *,
    max_gap: float | None = MAX_GAP,
    correct_backscatter: bool = False,
    **options: Unpack[PointOptions],
) -> Series:
    """The elevation change in each calendar month, with Ferguson, Davis and Cavanaugh's (Eqs 1 to 10) beside it.

    All crossovers enter one least-squares adjustment, in which a height is

        h = surface + change of its month + direction bias + mission offset + offset of its pass + noise.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    max_gap : float or None
        The longest step in metres to interpolate over at a crossover; None for no limit.
    correct_backscatter : bool
        Take out the part of the change that follows backscatter.

    Returns
    -------
    Series
        `table` has a row a month: `time`, `dh` and `dh_error` in metres since the first month with data, and
        `dh_paper` and `dh_paper_error` as published. `covariance` is that of `dh`, and `summary` holds the
        headline numbers.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> series = firnline.monthly_series(east_antarctica()[0], start="1996", end="1997")
    >>> len(series.table), round(series.table["dh_error"].median().item(), 1)
    (24, 0.1)
    """
    with opened(points, options) as loaded:
        table = loaded.points.whole()
    return _announced(methods.monthly_change(table, max_gap, correct_backscatter=correct_backscatter))


def _announced(series: Series) -> Series:
    for warning in series.warnings:
        warn(warning)
    return series
