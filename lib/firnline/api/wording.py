"""Points and counts in words, for messages and reports."""

from collections.abc import Mapping

import pandas as pd

from firnline.numerics.tiles import Source, TableSource


def listed(counts: Mapping[str, int]) -> str:
    """Counts with their reasons, in words.

    >>> listed({"outside the region": 1200, "repeated": 3})
    '1,200 outside the region; 3 repeated'
    """
    return "; ".join(f"{count:,} {reason}" for reason, count in counts.items())


def described(points: pd.DataFrame) -> str:
    """How many points there are, and when and where they lie."""
    ascends = points.groupby("track")["ascending"].first()
    passes = "1 pass" if len(ascends) == 1 else f"{len(ascends):,} passes"
    west, east = _longitude_range(points["lon"])
    return (
        f"{len(points):,} points on {passes} ({ascends.sum():,} ascending, {(~ascends).sum():,} descending), "
        f"from {points['time'].min():%Y-%m-%d} to {points['time'].max():%Y-%m-%d}, "
        f"at latitude {points['lat'].min():.2f}° to {points['lat'].max():.2f}° and longitude {west:.2f}° to {east:.2f}°"
    )


def described_source(source: Source) -> str:
    """The same for a table or a store, as far as is known without reading the store, and with the projection."""
    if isinstance(source, TableSource):
        return f"{described(source.table)}. Projection: {source.crs}"
    first, last = source.period
    return f"{source.count:,} points of a store, from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Projection: {source.crs}"


def _longitude_range(lon: pd.Series) -> tuple[float, float]:
    """The western and eastern end, across the date line if that is the shorter way."""
    eastward = lon % 360
    if round(eastward.max() - eastward.min(), 6) < round(lon.max() - lon.min(), 6):
        lon = eastward
    west = (lon.min() + 180) % 360 - 180
    east = (lon.max() + 180) % 360 - 180
    return west, east
