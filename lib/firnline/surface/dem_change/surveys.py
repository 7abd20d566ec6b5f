"""Splitting a record into the epochs whose terrain models are compared."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from firnline.errors import InputError, UnsuitedInput
from firnline.points import checked_points
from firnline.selection import Selection
from firnline.times import DAY, YEAR, as_times, to_seconds

_FEWEST_POINTS = 30  # in an epoch
_SHORTEST_RECORD = 30 * DAY  # that is split by default
_SHORTEST_PAUSE = 30 * DAY  # that parts two surveys


def split_epochs(points: pd.DataFrame, epochs: Sequence[str | Sequence[str]] | None = None) -> list[pd.DataFrame]:
    """The points of each epoch, in order of time. An epoch is [start, end], or one year, month or day.

    By default, pauses longer than a tenth of the record part the epochs. Without such a pause they are the record's
    first and last year, or its halves if it is shorter than two.
    """
    points = _checked_record(points)
    if epochs is None:
        return _default_epochs(points)
    return _given_epochs(points, epochs)


def epoch_name(points: pd.DataFrame) -> str:
    """The first and last day of some points."""
    if "time" not in points:
        points = checked_points(points)
    time = pd.DatetimeIndex(as_times(points["time"]))
    return f"{time.min():%Y-%m-%d} to {time.max():%Y-%m-%d}"


def _checked_record(table: pd.DataFrame) -> pd.DataFrame:
    """The table through the entrance check. Splitting needs only times, so one with no positions passes too."""
    try:
        return checked_points(table)
    except InputError:
        has_position = "lon" in table or "x" in table
        if has_position or "time" not in table or table["time"].isna().all():
            raise
    return table.assign(time=as_times(table["time"])).dropna(subset="time")


def _given_epochs(points: pd.DataFrame, epochs: Sequence[str | Sequence[str]]) -> list[pd.DataFrame]:
    periods: list[Sequence[str]] = []
    for epoch in epochs:
        if isinstance(epoch, str):
            periods.append([epoch, epoch])
        else:
            periods.append(epoch)
    if len(periods) < 2 or any(len(period) != 2 for period in periods):
        raise InputError(f"epochs must list two or more periods, as in [[2012-01, 2012-06], 2014], not {epochs}")

    tables = [_points_between(points, start, end) for start, end in periods]
    tables.sort(key=lambda table: table["time"].min())
    for earlier, later in pairwise(tables):
        if earlier["time"].max() >= later["time"].min():
            raise InputError(f"epochs must not overlap, as {epochs} do; an end includes all of its day, month or year")
    return tables


def _points_between(points: pd.DataFrame, start: str, end: str) -> pd.DataFrame:
    try:
        in_period = Selection(start=start, end=end).in_period(points["time"])
    except InputError as error:
        raise InputError(f"epochs: {error}") from None
    table = points[in_period].reset_index(drop=True)
    if len(table) < _FEWEST_POINTS:
        raise InputError(
            f"the epoch {start} to {end} holds {len(table)} points, too few to map; the record is {epoch_name(points)}"
        )
    return table


def _default_epochs(points: pd.DataFrame) -> list[pd.DataFrame]:
    seconds = to_seconds(points["time"])
    if np.ptp(seconds) < _SHORTEST_RECORD:
        raise UnsuitedInput(f"the record, {epoch_name(points)}, is too short to show change; `epochs` can split it")

    masks = _surveys_between_pauses(seconds)
    if len(masks) == 1:
        masks = _first_and_last_year(seconds, masks[0])
    if min(mask.sum() for mask in masks) < _FEWEST_POINTS:
        raise UnsuitedInput(
            f"an epoch has fewer than {_FEWEST_POINTS} points, too few to map; choose others with `epochs`"
        )
    return [points[mask].reset_index(drop=True) for mask in masks]


def _surveys_between_pauses(seconds: np.ndarray) -> list[np.ndarray]:
    """A mask of the points for each survey. One with under a tenth of the largest's points is a stray pass."""
    times = np.unique(seconds)
    long_pause = max(np.ptp(times) / 10, _SHORTEST_PAUSE)
    resumptions = times[1:][np.diff(times) > long_pause]
    survey_of_point = np.searchsorted(resumptions, seconds, side="right")

    sizes = np.bincount(survey_of_point)
    large_surveys = np.flatnonzero(sizes >= sizes.max() / 10)
    return [survey_of_point == survey for survey in large_surveys]


def _first_and_last_year(seconds: np.ndarray, in_survey: np.ndarray) -> list[np.ndarray]:
    """Masks of an unbroken survey's first and last year, or of its halves if those would overlap."""
    start = seconds[in_survey].min()
    end = seconds[in_survey].max()
    length = min(YEAR, (end - start) / 2)
    first = in_survey & (seconds < start + length)
    last = in_survey & (seconds >= end - length)
    return [first, last]
