"""Splitting a record into the epochs whose terrain models are compared."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from firnline.errors import InputError, UnsuitedInput
from firnline.selection import Selection
from firnline.times import DAY, YEAR, to_seconds

_FEWEST = 30  # points in an epoch
_SHORTEST = 30 * DAY  # of a record that is split, and of a pause that splits it


def split_epochs(points: pd.DataFrame, epochs: Sequence[str | Sequence[str]] | None = None) -> list[pd.DataFrame]:
    """The points of each epoch, in order of time. An epoch is [start, end], or one year, month or day.

    By default, pauses longer than a tenth of the record part the epochs. Without such a pause they are the record's
    first and last year, or its halves if it is shorter than two.
    """
    if epochs is None:
        return _natural_epochs(points)
    spans = [(epoch, epoch) if isinstance(epoch, str) else tuple(epoch) for epoch in epochs]
    if len(spans) < 2 or any(len(span) != 2 for span in spans):
        raise InputError(f"epochs must list two or more periods, as in [[2012-01, 2012-06], 2014], not {epochs}")
    tables = sorted((_within(points, *span) for span in spans), key=lambda table: table["time"].min())
    if any(earlier["time"].max() >= later["time"].min() for earlier, later in pairwise(tables)):
        raise InputError(f"epochs must not overlap, as {epochs} do; an end includes all of its day, month or year")
    return tables


def epoch_name(points: pd.DataFrame) -> str:
    """The first and last day of some points."""
    return f"{points['time'].min():%Y-%m-%d} to {points['time'].max():%Y-%m-%d}"


def _within(points: pd.DataFrame, start: str, end: str) -> pd.DataFrame:
    try:
        table = Selection(start=start, end=end).apply(points)[0]
    except InputError as error:
        raise InputError(f"epochs: {error}") from None
    if len(table) < _FEWEST:
        raise InputError(
            f"the epoch {start} to {end} holds {len(table)} points, too few to map; the record is {epoch_name(points)}"
        )
    return table


def _natural_epochs(points: pd.DataFrame) -> list[pd.DataFrame]:
    seconds = to_seconds(points["time"])
    times = np.unique(seconds)
    span = times[-1] - times[0]
    if span < _SHORTEST:
        raise UnsuitedInput(f"the record, {epoch_name(points)}, is too short to show change; `epochs` can split it")
    number = np.searchsorted(times[1:][np.diff(times) > max(span / 10, _SHORTEST)], seconds, side="right")
    counts = np.bincount(number)
    masks = [number == k for k in np.flatnonzero(counts >= counts.max() / 10)]  # a stray pass is no epoch
    if len(masks) == 1:
        first, last = seconds[masks[0]].min(), seconds[masks[0]].max()
        length = min(YEAR, (last - first) / 2)
        masks = [masks[0] & (seconds < first + length), masks[0] & (seconds >= last - length)]
    if min(mask.sum() for mask in masks) < _FEWEST:
        raise UnsuitedInput(f"an epoch has fewer than {_FEWEST} points, too few to map; choose others with `epochs`")
    return [points[mask].reset_index(drop=True) for mask in masks]
