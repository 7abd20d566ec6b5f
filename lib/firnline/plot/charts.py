"""Charts that several notebooks share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from firnline.numerics.robust import robust_spread
from firnline.plot.style import BLUE, RECOMMENDED

_LONG_SERIES = 30  # values; from here on, error bars would run together
_HISTOGRAM_BINS = 60
_HISTOGRAM_SPREADS = 5


def draw_series(
    ax: Axes, time: Any, value: Any, error: Any = None, *, label: str | None = None, color: str = RECOMMENDED
) -> None:
    """A time series with one standard error either side: as bars if it is short, else as a band."""
    time = np.asarray(time)
    value = np.asarray(value, float)
    is_short = len(value) < _LONG_SERIES
    marker_size = 4 if is_short else 2.5
    ax.plot(time, value, "o-", color=color, label=label, linewidth=1.2, markersize=marker_size)
    if error is None:
        return

    error = np.asarray(error, float)
    if is_short:
        ax.errorbar(time, value, error, fmt="none", color=color, capsize=3, linewidth=1)
    else:
        ax.fill_between(time, value - error, value + error, color=color, alpha=0.2, linewidth=0)


def draw_histogram(ax: Axes, values: Any, xlabel: str, *, label: str | None = None, color: str = BLUE) -> None:
    """The bulk of a distribution: five robust spreads either side of the median, so outliers do not squash it."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if len(values):
        ax.hist(values, _HISTOGRAM_BINS, range=_bulk_range(values), color=color, alpha=0.75, label=label)
    ax.set(xlabel=xlabel, ylabel="Count")


def _bulk_range(values: np.ndarray) -> tuple[float, float]:
    median = np.median(values)
    low = values.min()
    high = values.max()
    half_width = _HISTOGRAM_SPREADS * robust_spread(values)
    if half_width > 0:
        low = max(low, median - half_width)
        high = min(high, median + half_width)
    if high - low <= 1e-9:  # all values are the same, and bins need a width
        return median - 1, median + 1
    return low, high
