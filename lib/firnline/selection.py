"""Choosing points by place, date and height."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely

from firnline.boxes import as_box, as_mapping, is_ordinary, other_reading
from firnline.errors import InputError
from firnline.projection import GEOGRAPHIC, Bounds, transform_bounds
from firnline.times import as_times

Limit = float | Sequence[Sequence[float]] | None
"""A height in metres, or pairs of latitude and height to interpolate between."""

Region: TypeAlias = Sequence[float] | Mapping[str, float] | shapely.Geometry | None

_DATE_LENGTH = len("2012-07-31")


@dataclass(frozen=True)
class Selection:
    """What to keep. `region` is a box in degrees, or a shape in the points' projection.

    A box is [west, east, south, north], or a mapping with those keys. It runs eastward from `west`, so
    [170, -170, -80, -70] crosses the date line. `end` includes all of the day, month or year that it names.
    """

    region: Region = None
    start: str | None = None
    end: str | None = None
    min_elevation: Limit = None
    max_elevation: Limit = None

    def __post_init__(self) -> None:
        if isinstance(self.region, Sequence | Mapping):
            as_box(self.region)
        first, last = self._period()
        if first > last:
            raise InputError(f"start ({self.start}) is after end ({self.end})")

    def apply(self, points: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
        """The points kept, and how many were dropped for each reason."""
        h = points["h"].to_numpy()
        too_low = h < _limit_at(self.min_elevation, points["lat"])
        too_high = h > _limit_at(self.max_elevation, points["lat"])
        outside = ~in_region(points, self.region)
        outside_reason = "outside the region"
        if outside.all():
            outside_reason += _hint_at_other_order(points, self.region)
        failures = {
            outside_reason: outside,
            "outside the dates": ~self.in_period(points["time"]),
            "below min_elevation": too_low,
            "above max_elevation": too_high,
        }
        keep = np.ones(len(points), bool)
        dropped = {}
        for reason, failed in failures.items():
            count = int((keep & failed).sum())  # a point counts under its first reason only
            if count:
                dropped[reason] = count
            keep &= ~failed
        if dropped:
            points = points[keep].reset_index(drop=True)
        return points, dropped

    def in_period(self, times: Any) -> np.ndarray:
        """Which times lie from `start` to `end`."""
        first, last = self._period()
        return pd.Series(as_times(times)).between(first, last).to_numpy()

    def bounds(self, crs: str) -> Bounds | None:
        """The box in `crs` that holds the region, if there is one."""
        if self.region is None:
            return None
        if not isinstance(self.region, Sequence | Mapping):
            return self.region.bounds
        box = as_box(self.region)
        unwrapped_east = box.west + box.width
        return transform_bounds((box.west, box.south, unwrapped_east, box.north), GEOGRAPHIC, crs)

    def _period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        first = pd.Timestamp.min
        last = pd.Timestamp.max
        if self.start is not None:
            first, _ = _span("start", self.start)
        if self.end is not None:
            _, last = _span("end", self.end)
        return first, last


def in_region(table: pd.DataFrame, region: Region) -> np.ndarray:
    """Which rows lie in a box of degrees, or in a shape in the table's projection."""
    if region is None:
        return np.ones(len(table), bool)
    if not isinstance(region, Sequence | Mapping):
        shapely.prepare(region)
        return shapely.intersects_xy(region, table["x"].to_numpy(), table["y"].to_numpy())
    box = as_box(region)
    degrees_east = (table["lon"] - box.west) % 360
    within_longitudes = degrees_east <= box.width
    within_latitudes = table["lat"].between(box.south, box.north)
    return (within_longitudes & within_latitudes).to_numpy()


def _hint_at_other_order(points: pd.DataFrame, region: Region) -> str:
    """For a list that misses all the points: both readings, if west, south, east, north is an apt one."""
    if not isinstance(region, Sequence):
        return ""
    other = other_reading(region)
    if other is None or not is_ordinary(other) or not in_region(points, other).any():
        return ""
    return f" (read as [west, east, south, north]; as west, south, east, north, {as_mapping(other)}, it holds points)"


def _span(name: str, text: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last instant of the year, month, day or moment that ISO text names."""
    text = str(text).strip()
    not_a_date = InputError(f"{name} must be a date such as 2012-07-31, 2012-07 or 2012, not {text!r}")
    starts_with_year = text[:4].isdigit()
    is_decimal_year = "." in text[:_DATE_LENGTH]  # pandas would read 2012.5 as May
    if not starts_with_year or is_decimal_year:
        raise not_a_date
    try:
        if len(text) <= _DATE_LENGTH:
            period = pd.Period(text)
            return period.start_time, period.end_time
        moment = pd.to_datetime(text, format="ISO8601", utc=True).tz_localize(None)
    except ValueError:
        raise not_a_date from None
    return moment, moment


def _limit_at(limit: Limit, lat: pd.Series) -> np.ndarray | float:
    """An elevation limit at these latitudes. No limit is NaN, which no height passes."""
    if limit is None:
        return np.nan
    if not isinstance(limit, Sequence):
        return limit
    if not limit or any(len(pair) != 2 for pair in limit):
        raise InputError(f"an elevation limit is a height or a list of [latitude, height], not {limit}")
    pairs_by_latitude = sorted(tuple(pair) for pair in limit)
    latitudes, heights = np.array(pairs_by_latitude, float).T
    return np.interp(lat, latitudes, heights)
