"""The ocean tide: taking it out of floating ice, leaving it out of grounded ice, and telling which is which.

A height's `tide` is the model tide and atmospheric correction that has not been subtracted from it, and its
`tide_removed` is what has. A correction moves a value from one column to the other, so it can be repeated or undone.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from firnline.numerics.neighbours import nearest, search_index
from firnline.times import to_years
from firnline.tracks.overflights import overflight_numbers

_SAME_PLACE = 300.0
"""Metres within which two heights are compared. It is a radar's sampling step, and an ice shelf is nearly level."""

_NEIGHBOURS = 8
_MOST_PLACES = 20_000

_AREA = 20_000.0
"""Metres. Each square of this side is also tested alone, so that grounded ice around a small shelf cannot hide it."""

_LARGEST_DIFFERENCE = 15.0
"""Metres between two overflights. No tide is so large, so more is an outlier or a cliff."""

_LEAST_TIDE = 0.05
"""Metres, RMS between overflights. A smaller tide is lost in the snowfall."""

_AFLOAT = (0.5, 1.5)
"""The metres of height for each metre of tide that count as following it."""

_FALSE_ALARM = 0.001
"""The chance, shared among all the areas of a record, that grounded ice is said to follow its tide."""


class TideResponse(NamedTuple):
    """How heights follow their tide where they do so most clearly."""

    ratio: float  # metres of height for each metre of tide: 1 afloat, and 0 aground
    tide_rms: float  # metres
    chance: float  # of so clear a response on grounded ice


def correct_tides(points: pd.DataFrame, floating: np.ndarray) -> pd.DataFrame:
    """The points with the tide removed where they are `floating`, and put back elsewhere, with that as a column.

    >>> points = pd.DataFrame({"h": [50.5, 80.0], "tide": [0.5, 0.0], "tide_removed": [0.0, 0.25]})
    >>> correct_tides(points, np.array([True, False]))["h"].tolist()
    [50.0, 80.25]
    """
    if "tide" not in points and "tide_removed" not in points:
        return points.assign(floating=floating)
    held = np.nan_to_num(_column(points, "tide"))
    removed = np.nan_to_num(_column(points, "tide_removed"))
    whole_tide = np.where(has_tide_value(points), held + removed, np.nan)
    no_tide = np.where(np.isnan(whole_tide), np.nan, 0.0)
    return points.assign(
        h=points["h"] + np.where(floating, -held, removed),
        tide=np.where(floating, no_tide, whole_tide),
        tide_removed=np.where(floating, whole_tide, no_tide),
        floating=floating,
    )


def has_tide_value(points: pd.DataFrame) -> np.ndarray:
    """Which heights are known to hold a tide, or to have had it removed."""
    return np.isfinite(_column(points, "tide")) | np.isfinite(_column(points, "tide_removed"))


def holds_tide(points: pd.DataFrame) -> np.ndarray:
    """Which heights have a model tide that has not been subtracted."""
    return np.nan_to_num(_column(points, "tide")) != 0


def _column(points: pd.DataFrame, name: str) -> np.ndarray:
    if name not in points:
        return np.full(len(points), np.nan)
    return points[name].to_numpy(float, na_value=np.nan)


def tide_response(points: pd.DataFrame) -> TideResponse | None:
    """Whether the heights of a point table rise and fall with the tide that they hold. None if that is not shown.

    Where two overflights measure one place, their difference is fitted as Δh = ratio · Δtide + rate · Δt, over the
    whole record and in each area alone. Grounded ice near a coast carries a model tide too, but has a ratio of 0.
    """
    points = points[holds_tide(points)]
    if len(points) < 2:
        return None
    differences = _overflight_differences(points)
    areas = [area for _, area in differences.groupby(["column", "row"])]
    fits = [_fit_response(area) for area in [differences, *areas]]
    tested = [fit for fit in fits if fit is not None]

    least, greatest = _AFLOAT
    following = [fit for fit in tested if least < fit.ratio < greatest and fit.chance < _FALSE_ALARM / len(tested)]
    return min(following, key=lambda fit: fit.chance, default=None)


def _overflight_differences(points: pd.DataFrame) -> pd.DataFrame:
    """For each area and pair of overflights, the median differences of h, tide and time at the places they share."""
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    overflight = overflight_numbers(points)
    places = np.arange(0, len(points), len(points) // _MOST_PLACES + 1)
    neighbours = nearest(
        search_index(x, y),
        x[places],
        y[places],
        _NEIGHBOURS,
        _SAME_PLACE,
        track=overflight,
        leave_out=overflight[places],
    )
    is_found = neighbours >= 0
    one = np.broadcast_to(places[:, None], neighbours.shape)[is_found]
    other = neighbours[is_found]
    in_order = overflight[one] < overflight[other]
    earlier = np.where(in_order, one, other)
    later = np.where(in_order, other, one)

    pairs = pd.DataFrame({"column": x[earlier] // _AREA, "row": y[earlier] // _AREA})
    pairs["earlier"] = overflight[earlier]
    pairs["later"] = overflight[later]
    compared = {"h": points["h"].to_numpy(), "tide": _column(points, "tide"), "years": to_years(points["time"])}
    for name, values in compared.items():
        pairs[name] = values[later] - values[earlier]
    differences = pairs.groupby(["column", "row", "earlier", "later"], as_index=False).median()
    return differences[differences["h"].abs() < _LARGEST_DIFFERENCE]


def _fit_response(differences: pd.DataFrame) -> TideResponse | None:
    """The least-squares ratio. None if there are too few overflights, or too little tide apart from a trend."""
    # Pairs that share an overflight share its errors, so n overflights give n − 1 independent differences at most.
    pairs = differences[["earlier", "later"]].drop_duplicates()
    independent = min(len(pairs), len(np.unique(pairs)) - 1)
    degrees_of_freedom = independent - 2
    if degrees_of_freedom < 1:
        return None

    years = differences["years"].to_numpy()
    tide = _without_trend(differences["tide"].to_numpy(), years)
    height = _without_trend(differences["h"].to_numpy(), years)
    tide_variance = np.mean(tide**2)
    if tide_variance < _LEAST_TIDE**2:
        return None

    ratio = np.mean(tide * height) / tide_variance
    misfit_variance = np.mean((height - ratio * tide) ** 2)
    error = np.sqrt(misfit_variance / tide_variance / degrees_of_freedom)
    with np.errstate(divide="ignore", invalid="ignore"):  # made-up heights may fit exactly
        chance = stdtr(degrees_of_freedom, -ratio / error)  # the upper tail of Student's t
    tide_rms = np.sqrt(np.mean(differences["tide"] ** 2) / 2)
    return TideResponse(float(ratio), float(tide_rms), float(chance))


def _without_trend(differences: np.ndarray, years: np.ndarray) -> np.ndarray:
    rate, *_ = np.linalg.lstsq(years[:, None], differences)
    return differences - rate * years
