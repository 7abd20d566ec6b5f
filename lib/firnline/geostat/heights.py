"""The entrance check of the methods that need heights and positions, but neither times nor a projection."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from firnline.errors import warn
from firnline.points import checked_points

_SOURCE_ROW = "_source_row"


class Heights(NamedTuple):
    """The usable rows of a table."""

    table: pd.DataFrame  # with finite x, y and h
    source_row: np.ndarray  # where each stood in the table that was given


def checked_heights(points: pd.DataFrame, *also_needed: str) -> Heights:
    """The rows that have x, y and h. The others are dropped, with a warning.

    A table that has those columns and the ones `also_needed` keeps its order and its track numbers. Any other must be
    one that `checked_points` can make a point table of.
    """
    needed = ["x", "y", "h", *also_needed]
    if not all(name in points for name in needed):
        numbered = points.assign(**{_SOURCE_ROW: np.arange(len(points))})
        table = checked_points(numbered)
        return Heights(table.drop(columns=_SOURCE_ROW), table[_SOURCE_ROW].to_numpy())

    is_complete = np.ones(len(points), bool)
    for name in ("x", "y", "h"):
        is_complete &= np.isfinite(points[name].to_numpy(float, na_value=np.nan))
    if not is_complete.all():
        dropped = np.count_nonzero(~is_complete)
        warn(f"{dropped:,} of {len(points):,} rows lack a height or a position, and were dropped")
        points = points[is_complete]
    return Heights(points, np.flatnonzero(is_complete))
