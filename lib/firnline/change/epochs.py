"""Epochs: the months or seasons that a series has one height for. They are given by their edges in time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firnline.errors import InputError, UnsuitedInput
from firnline.times import DAY, EPOCH, as_times, from_seconds, to_seconds

_MAX_EPOCHS = 1200
"""A century of months. Work and memory grow with the square of this number."""

_MIN_SEASON_DAYS = 1e-6
_MAX_SEASON_DAYS = 3660


class PaperSeries(NamedTuple):
    """A series by a published method, in metres. It is NaN in the epochs that the method cannot reach."""

    dh: np.ndarray
    error: np.ndarray
    edited: int  # crossovers that the method's edit dropped


class _Span(NamedTuple):
    first: np.datetime64
    last: np.datetime64


def month_edges(times: Any) -> np.ndarray:
    """The first instant of each calendar month that these times span, and of the month after.

    >>> month_edges(np.array(["2020-01-31", "2020-02-01"], "datetime64[ns]")).astype("datetime64[D]").astype(str)
    array(['2020-01-01', '2020-02-01', '2020-03-01'], dtype='<U28')
    """
    span = _span(times)
    first_month = span.first.astype("datetime64[M]")
    last_month = span.last.astype("datetime64[M]")
    count = (last_month - first_month).astype(int) + 1
    _check_count(count, "months", span, cure="check time_units, or set start and end")
    return np.arange(first_month, last_month + 2).astype("datetime64[ns]")


def season_edges(times: Any, season_days: float, start: str | None = None) -> np.ndarray:
    """The edges of the seasons that these times span, counted from `start`, or from the first time's midnight."""
    if not _MIN_SEASON_DAYS <= season_days <= _MAX_SEASON_DAYS:
        raise InputError(
            f"season_days is in days and must be above 0 and at most {_MAX_SEASON_DAYS}, not {season_days:g}"
        )
    span = _span(times)
    first_second = to_seconds(span.first)
    last_second = to_seconds(span.last)
    if start is None:
        origin = first_second // DAY * DAY
    else:
        origin = pd.Timestamp(start).timestamp() - pd.Timestamp(EPOCH).timestamp()

    season_seconds = season_days * DAY
    first_season = (first_second - origin) // season_seconds
    last_season = (last_second - origin) // season_seconds
    count = last_season - first_season + 1
    _check_count(count, f"seasons of {season_days:g} days", span, cure="raise season_days")
    return from_seconds(origin + np.arange(first_season, last_season + 2) * season_seconds)


def middles(edges: np.ndarray) -> np.ndarray:
    """The middle of each epoch."""
    return edges[:-1] + np.diff(edges) // 2


def epoch_of(times: Any, edges: np.ndarray) -> np.ndarray:
    """The number of the epoch that holds each time, from 0. A time on an edge belongs to the epoch that it opens."""
    epoch = _locate(times, edges)
    epoch_count = len(edges) - 1
    if epoch.size and (epoch.min() < 0 or epoch.max() >= epoch_count):
        raise InputError("some times lie outside the edges of the epochs")
    return epoch


def epoch_means(times: Any, values: Any, edges: np.ndarray) -> np.ndarray:
    """The mean of the values in each epoch; NaN where it has none. Times outside the edges are skipped."""
    means = pd.Series(np.asarray(values)).groupby(_locate(times, edges)).mean()
    epoch_count = len(edges) - 1
    return means.reindex(range(epoch_count)).to_numpy()


def reference_epoch(change: np.ndarray) -> int | None:
    """The first epoch that is paired with enough others to refer all to: half as many as is usual.

    `change` is a matrix from the earlier epoch (row) to the later (column), NaN where they have no crossovers.
    """
    paired = np.triu(np.isfinite(change), 1)
    if not paired.any():
        return None
    partners = paired.sum(axis=0) + paired.sum(axis=1)
    usual_partners = np.median(partners[partners > 0])
    return int(np.argmax(partners >= usual_partners / 2))


def _locate(times: Any, edges: np.ndarray) -> np.ndarray:
    """The number of each time's epoch: −1 before the first, and one too many after the last."""
    return np.searchsorted(edges, as_times(times), side="right") - 1


def _span(times: Any) -> _Span:
    times = as_times(times)
    times = times[~np.isnat(times)]
    if times.size == 0:
        raise InputError("there are no times to divide into epochs")
    return _Span(times.min(), times.max())


def _check_count(count: float, epochs: str, span: _Span, cure: str) -> None:
    first_day = span.first.astype("datetime64[D]")
    last_day = span.last.astype("datetime64[D]")
    dates = f"{first_day} to {last_day}"
    if count < 2:
        raise UnsuitedInput(f"the record is too short: {dates} lies in one of the {epochs}; change needs two")
    if count > _MAX_EPOCHS:
        raise InputError(f"{dates} is {count:,.0f} {epochs}, past the limit of {_MAX_EPOCHS:,}; {cure}")
