"""Figures of a change map and its basins."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, ListedColormap, LogNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullFormatter

from firnline.change.basins.sums import BasinChange
from firnline.change.maps.cells import Status
from firnline.grids import Grid
from firnline.plot.charts import chart_figure, draw_series
from firnline.plot.maps import draw_field, draw_outline, map_figure
from firnline.plot.style import BLUE, ERRORS, GREY, INK, ORANGE, SKY, YELLOW, literal
from firnline.times import to_years

_MOST_NAMES, _MOST_DOTS, _CHARTS_A_FIGURE = 25, 90, 12
_RATES = {
    "dhdt": "Height (m/yr)",
    "dvdt_km3": "Volume (km³/yr)",
    "dmdt_gt": "Mass (Gt/yr)",
    "sea_level_mm": "Sea level (mm/yr)",
}
_STATUS = {
    Status.MEASURED: ("Measured", SKY),
    Status.POOR_DATA: ("Too few or wild data", ORANGE),
    Status.SHORT_RECORD: ("Short record", YELLOW),
    Status.FILLED: ("Filled by kriging", BLUE),
}


def rate_figure(change: xr.Dataset, basins: Mapping[str, shapely.Geometry] | None = None) -> Figure:
    """The rate, dotted where it is not significant. The scale is stretched near zero, so slow change shows too."""
    grid, rate = Grid.of(change), change["dhdt"]
    figure, ax = map_figure(grid.crs, grid.bounds)
    ax.set_facecolor("#dde1e6")  # so that no data does not look like no change
    limit = max(np.nanpercentile(np.abs(rate), 99.5), 3 * np.nanmedian(change["dhdt_error"]))
    linear = max(limit / 8, 5 * np.nanmedian(change["dhdt_error"]))
    norm = AsinhNorm(linear, vmin=-limit, vmax=limit)
    image = draw_field(ax, rate, "Rate of elevation change (m/yr)", diverging=True, norm=norm)
    ticks = np.outer(10.0 ** np.arange(-5, 4), [1, 2, 5]).ravel()
    ticks = ticks[(ticks <= limit) & (np.asarray(norm(ticks)) > 0.55)]
    ticks = np.r_[-ticks[::-1], 0, ticks]
    image.colorbar.set_ticks(ticks, labels=[f"{tick:+g}".replace("-", "−") if tick else "0" for tick in ticks])
    image.colorbar.minorticks_off()
    _dot(ax, abs(rate) < 1.96 * change["dhdt_error"])
    _draw_basins(ax, basins or {}, shapely.box(*grid.bounds))
    first, last = (pd.Timestamp(change["time"].data[end]) for end in (0, -1))
    ax.set_title(f"{first:%B %Y} to {last:%B %Y}, in cells of {grid.spacing / 1000:g} km")
    return figure


def quality_figure(change: xr.Dataset) -> Figure:
    """The error of the rate, and each cell's status."""
    grid = Grid.of(change)
    figure, (left, right) = map_figure(grid.crs, grid.bounds, columns=2)
    low, high = np.nanpercentile(change["dhdt_error"], [1, 99])
    norm = LogNorm(low, max(high, 4 * low))
    bar = draw_field(left, change["dhdt_error"], "Standard error (m/yr)", cmap=ERRORS, norm=norm).colorbar
    bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    bar.ax.yaxis.set_major_formatter("{x:g}")
    colours = ListedColormap(["none", *(colour for _, colour in _STATUS.values())])
    draw_field(right, change["status"], "", cmap=colours, vmin=-0.5, vmax=len(_STATUS) + 0.5)
    present = [Patch(color=colour, label=name) for code, (name, colour) in _STATUS.items() if code in change["status"]]
    right.legend(handles=present, loc="upper right")
    return figure


def basin_table(sums: BasinChange) -> pd.DataFrame:
    """The basins' table as it is read, with each rate beside its error."""
    table = sums.table
    shown = {"Basin": table["basin"], "Area (km²)": table["area_km2"].map("{:,.0f}".format)}
    shown["Observed"] = table["observed"].map(percent)
    for column, title in _RATES.items():
        if column in table:
            shown[title] = table.apply(with_error, axis=1, column=column)
    return pd.DataFrame(shown)


def percent(share: float) -> str:
    """A share in whole percent, with a small one told from none.

    >>> percent(0), percent(0.002), percent(0.254)
    ('0%', 'under 1%', '25%')
    """
    return "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def with_error(row: Mapping, column: str) -> str:
    """A basin's value and its error, to the error's second digit.

    >>> with_error({"dhdt": -0.12345, "dhdt_error": 0.0234}, "dhdt").split()
    ['−0.123', '±', '0.023']
    """
    value, error = row[column], row[f"{column}_error"]
    if not error > 0:
        return "–"
    digits = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{value:+.{digits}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{error:.{digits}f}".replace("-", "−")


def basin_figures(sums: BasinChange) -> Iterator[Figure]:
    """The volume series of each basin that has data, with the line of its rate, twelve to a figure."""
    rows = sums.table.dropna(subset="dhdt").to_dict("records")
    for first in range(0, len(rows), _CHARTS_A_FIGURE):
        page = rows[first : first + _CHARTS_A_FIGURE]
        columns = min(len(page), 2 if len(page) == 4 else 3)
        lines = -(-len(page) // columns)
        figure, axes = chart_figure(lines, columns, 0.9 + 2.2 * lines, squeeze=False)
        for ax, row in zip(axes.flat, page, strict=False):
            series = sums.series[sums.series["basin"] == row["basin"]]
            draw_series(ax, series["time"], series["dv_km3"], series["dv_km3_error"])
            line = row["dvdt_km3"] * to_years(series["time"])
            ax.plot(series["time"], line + np.nanmean(series["dv_km3"] - line), "--", color=ORANGE, linewidth=1)
            ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=14 // columns + 1))
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            ax.set_title(f"{literal(row['basin'])[:36]}\n{with_error(row, 'dvdt_km3')} km³/yr")
        for ax in axes.flat[len(page) :]:
            ax.remove()
        figure.supylabel("Volume change (km³)", size="medium")
        yield figure


def _dot(ax: Axes, marked: xr.DataArray) -> None:
    """Dots on the marked cells; on a fine grid, on every few."""
    stride = max(marked.shape) // _MOST_DOTS + 1
    marked = marked[::stride, ::stride]
    rows, columns = np.nonzero(marked.to_numpy())
    Axes.plot(ax, marked["x"][columns], marked["y"][rows], "o", color=GREY, markersize=1.9, mew=0, zorder=2)


def _draw_basins(ax: Axes, basins: Mapping[str, shapely.Geometry], frame: shapely.Geometry) -> None:
    shown = {name: shape for name, shape in basins.items() if (shape & frame).area > 0}
    for name, shape in shown.items():
        draw_outline(ax, shape.buffer(frame.length / 10_000, quad_segs=1), linewidth=0.6)  # closes slivers
        if 1 < len(shown) <= _MOST_NAMES:
            x, y = shapely.get_coordinates(shapely.maximum_inscribed_circle(shape & frame))[0]
            halo = [withStroke(linewidth=2.5, foreground="white", alpha=0.8)]
            ax.text(x, y, literal(name)[:24], ha="center", va="center", color=INK, path_effects=halo, zorder=5)
