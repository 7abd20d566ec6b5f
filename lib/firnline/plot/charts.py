"""Charts that several notebooks share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from firnline.numerics.robust import robust_spread
from firnline.plot.style import BLUE, RECOMMENDED, chart_figure

__all__ = ["chart_figure", "draw_histogram", "draw_series"]


def draw_series(
    ax: Axes, time: Any, value: Any, error: Any = None, *, label: str | None = None, color: str = RECOMMENDED
) -> None:
    """A time series with one standard error either side: as bars if it is short, else as a band."""
    time, value = np.asarray(time), np.asarray(value, float)
    ax.plot(time, value, "o-", color=color, label=label, linewidth=1.2, markersize=4 if len(value) < 30 else 2.5)
    if error is not None and len(value) < 30:
        ax.errorbar(time, value, np.asarray(error, float), fmt="none", color=color, capsize=3, linewidth=1)
    elif error is not None:
        ax.fill_between(time, value - np.asarray(error), value + np.asarray(error), color=color, alpha=0.2, lw=0)


def draw_histogram(ax: Axes, values: Any, xlabel: str, *, label: str | None = None, color: str = BLUE) -> None:
    """The bulk of a distribution: five robust spreads either side of the median, so outliers do not squash it."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if len(values):
        middle, half = np.median(values), 5 * robust_spread(values) or np.inf
        span = max(middle - half, values.min()), min(middle + half, values.max())
        ax.hist(
            values,
            60,
            range=span if span[1] - span[0] > 1e-9 else (middle - 1, middle + 1),
            color=color,
            alpha=0.75,
            label=label,
        )
    ax.set(xlabel=xlabel, ylabel="Count")
