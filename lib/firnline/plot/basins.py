"""The change of basins as a reader sees it: a table of rates with their errors, and charts of volume."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from firnline.change.basins.sums import BasinChange
from firnline.plot.charts import draw_series
from firnline.plot.style import ORANGE, chart_figure, literal
from firnline.times import to_years

_CHARTS_A_FIGURE = 12
_LONGEST_TITLE = 36  # characters
_RATE_TITLES = {
    "dhdt_period": "dh/dt (m/yr)",
    "dvdt_period_km3": "Volume (km³/yr)",
    "dmdt_period_gt": "Mass (Gt/yr)",
    "sea_level_period_mm": "Sea level (mm/yr)",
    "dhdt": "Long-term dh/dt (m/yr)",
}

_MOST_BASINS = 30
"""Of more basins, only the twelve largest with data are listed, and half of those charted."""


def shown_basins(sums: BasinChange) -> pd.DataFrame:
    """The rows of the basins' table that a report lists."""
    table = sums.table
    if len(table) <= _MOST_BASINS:
        return table
    ranked = table.assign(has_data=table["observed"] > 0).sort_values(["has_data", "area_km2"], ascending=False)
    return table.loc[ranked.index[:_CHARTS_A_FIGURE]]


def basin_table(sums: BasinChange) -> pd.DataFrame:
    """The `shown_basins` as they are read, with each rate beside its error."""
    table = shown_basins(sums)
    area_format = "{:,.0f}" if table["area_km2"].min() >= 10 else "{:,.1f}"
    shown = {
        "Basin": table["basin"],
        "Area (km²)": table["area_km2"].map(area_format.format),
        "Observed": table["observed"].map(percent),
    }
    for column, title in _RATE_TITLES.items():
        if column in table:
            shown[title] = table.apply(with_error, axis=1, column=column)
    return pd.DataFrame(shown)


def percent(share: float) -> str:
    """A share in whole percent, with a small one told from none.

    >>> percent(0), percent(0.002), percent(0.254)
    ('0%', 'under 1%', '25%')
    """
    if 0 < share < 0.01:
        return "under 1%"
    return f"{share:.0%}"


def with_error(row: Mapping, column: str) -> str:
    """A basin's value and its error, to the error's second digit.

    >>> with_error({"dhdt": -0.12345, "dhdt_error": 0.0234}, "dhdt").split()
    ['−0.123', '±', '0.023']
    """
    value = row[column]
    error = row[f"{column}_error"]
    if not error > 0:
        return "–"
    leading_digit = int(np.floor(np.log10(error)))
    decimals = max(1 - leading_digit, 0)
    text = f"{value:+.{decimals}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{error:.{decimals}f}"
    return text.replace("-", "−")


def signed(value: float, error: float) -> str:
    """A value to the first digit of an error like its own, with a true minus sign, and no sign on zero.

    >>> signed(-0.1234, 0.03), signed(-0.001, 0.03)
    ('−0.12', '0.00')
    """
    decimals = max(-int(np.floor(np.log10(error))), 1)
    if round(value, decimals) == 0:
        return f"{0:.{decimals}f}"
    return f"{value:+.{decimals}f}".replace("-", "−")


def basin_figures(sums: BasinChange) -> Iterator[Figure]:
    """The volume series of the `shown_basins` that have data, with the line of the period rate, twelve to a figure."""
    basins = shown_basins(sums).dropna(subset="dhdt").to_dict("records")
    if len(sums.table) > _MOST_BASINS:
        basins = basins[: _CHARTS_A_FIGURE // 2]
    for first in range(0, len(basins), _CHARTS_A_FIGURE):
        yield _volume_figure(basins[first : first + _CHARTS_A_FIGURE], sums.series)


def _volume_figure(basins: list[dict], series: pd.DataFrame) -> Figure:
    columns = min(len(basins), 3)
    if len(basins) == 4:  # two by two leaves no hole
        columns = 2
    rows = math.ceil(len(basins) / columns)
    figure, axes = chart_figure(rows, columns, 0.9 + 2.2 * rows, squeeze=False)

    for ax, basin in zip(axes.flat, basins, strict=False):
        _draw_volume(ax, basin, series[series["basin"] == basin["basin"]])
        locator = AutoDateLocator(minticks=2, maxticks=14 // columns + 1)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    for unused in axes.flat[len(basins) :]:
        unused.remove()
    figure.supylabel("Volume change (km³)", size="medium")
    return figure


def _draw_volume(ax: Axes, basin: Mapping, series: pd.DataFrame) -> None:
    draw_series(ax, series["time"], series["dv_km3"], series["dv_km3_error"])
    line = basin["dvdt_period_km3"] * to_years(series["time"])
    intercept = np.nanmean(series["dv_km3"] - line)
    ax.plot(series["time"], line + intercept, "--", color=ORANGE, linewidth=1)
    name = literal(str(basin["basin"])[:_LONGEST_TITLE])
    ax.set_title(f"{name}\n{with_error(basin, 'dvdt_period_km3')} km³/yr")
