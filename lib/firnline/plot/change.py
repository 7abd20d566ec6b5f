"""The maps of dh/dt and of its quality."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import AsinhNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullFormatter

from firnline.change.maps.cells import Status
from firnline.change.maps.finished_map import leading_rate, measured_cells
from firnline.grids import Grid, checked_grid
from firnline.plot.maps import draw_field, draw_outline, grid_figure
from firnline.plot.style import BLUE, ERRORS, GREY, INK, ORANGE, SIGMAS_95, SKY, YELLOW, chart_figure, literal

_MOST_BASIN_NAMES = 25
_LONGEST_BASIN_NAME = 24  # characters
_MOST_BANDS = 15
_FEWEST_CELLS_IN_BAND = 10
_MOST_DOTS = 90  # along a side
_STATUS_LEGEND = {
    Status.MEASURED: ("Measured", SKY),
    Status.POOR_DATA: ("Too few data, or outliers", ORANGE),
    Status.SHORT_RECORD: ("Short record", YELLOW),
    Status.FILLED: ("Filled by kriging", BLUE),
}


def rate_figure(change: xr.Dataset, basins: Mapping[str, shapely.Geometry] | None = None) -> Figure:
    """dh/dt over the record, dotted where not significant. The scale is stretched near zero, to show slow change."""
    change = checked_grid(change)
    grid = Grid.of(change)
    dhdt, error = leading_rate(change)
    figure, ax = grid_figure(change)
    ax.set_facecolor("#dde1e6")  # so that no data does not look like no change

    typical_error = np.nanmedian(error)
    limit = max(np.nanpercentile(np.abs(dhdt), 99.5), 3 * typical_error)
    linear_width = max(limit / 8, 5 * typical_error)
    norm = AsinhNorm(linear_width, vmin=-limit, vmax=limit)
    image = draw_field(ax, dhdt, "dh/dt (m/yr)", diverging=True, norm=norm)
    set_round_ticks(image.colorbar, norm, limit)

    insignificant = abs(dhdt) < SIGMAS_95 * error
    _draw_dots(ax, insignificant)
    if basins:
        draw_basins(ax, basins, shapely.box(*grid.bounds))

    first = pd.Timestamp(change["time"].data[0])
    last = pd.Timestamp(change["time"].data[-1])
    ax.set_title(f"{first:%B %Y} to {last:%B %Y}, in cells of {grid.spacing / 1000:g} km")
    return figure


def set_round_ticks(colour_bar: Colorbar, norm: AsinhNorm, limit: float) -> None:
    """Signed ticks at 1, 2 and 5 times the powers of ten, but for those that would crowd the zero."""
    round_values = np.outer(10.0 ** np.arange(-5, 4), [1, 2, 5]).ravel()
    clear_of_zero = np.asarray(norm(round_values)) > 0.55  # zero lies at 0.5 of the bar
    positive = round_values[clear_of_zero & (round_values <= limit)]
    ticks = [*-positive[::-1], 0, *positive]
    colour_bar.set_ticks(ticks, labels=[_signed(tick) for tick in ticks])
    colour_bar.minorticks_off()


def _signed(value: float) -> str:
    if value == 0:
        return "0"
    return f"{value:+g}".replace("-", "−")


def quality_figure(change: xr.Dataset) -> Figure:
    """The error of dh/dt over the record, and each cell's status."""
    _, error = leading_rate(change)
    figure, (left, right) = grid_figure(change, columns=2)
    low, high = np.nanpercentile(error, [1, 99])
    norm = LogNorm(low, max(high, 4 * low))
    image = draw_field(left, error, "dh/dt error (m/yr)", cmap=ERRORS, norm=norm)
    error_axis = image.colorbar.ax.yaxis
    steps = (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    error_axis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
    error_axis.set_major_formatter("{x:g}")

    colours = ["none"]  # code 0 is "no data"
    legend_patches = []
    for status, (label, colour) in _STATUS_LEGEND.items():
        colours.append(colour)
        if status in change["status"]:
            legend_patches.append(Patch(color=colour, label=label))
    draw_field(right, change["status"], "", cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5)
    figure.legend(handles=legend_patches, loc="outside lower right", ncols=2)
    return figure


def elevation_figure(change: xr.Dataset) -> Figure:
    """Each measured cell's dh/dt over the record against its elevation, with the median of each band."""
    measured = measured_cells(change)
    dhdt = leading_rate(change)[0].data[measured]
    elevation = change["dem_elevation" if "dem_elevation" in change else "elevation"].data[measured]
    figure, ax = chart_figure()
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(elevation, dhdt, "o", color=SKY, markersize=2.5, mew=0, label="Cells")

    cells = pd.DataFrame({"elevation": elevation, "dhdt": dhdt})
    band_count = min(len(cells) // _FEWEST_CELLS_IN_BAND, _MOST_BANDS)
    if band_count > 1:
        medians = cells.groupby(pd.qcut(cells["elevation"], band_count, duplicates="drop")).median()
        ax.plot(medians["elevation"], medians["dhdt"], color=BLUE, label="Median of a band")
        ax.legend()
    ax.set(xlabel="Elevation (m)", ylabel="dh/dt (m/yr)")
    return figure


def _draw_dots(ax: Axes, marked: xr.DataArray) -> None:
    """Dots on the marked cells; on a fine grid, on every few."""
    stride = max(marked.shape) // _MOST_DOTS + 1
    marked = marked[::stride, ::stride]
    rows, columns = np.nonzero(marked.to_numpy())
    Axes.plot(ax, marked["x"][columns], marked["y"][rows], "o", color=GREY, markersize=1.9, mew=0, zorder=2)


def draw_basins(ax: Axes, basins: Mapping[str, shapely.Geometry], frame: shapely.Geometry) -> None:
    """The outlines that reach into the frame, named unless there is only one or they are too many."""
    on_map = {name: shape for name, shape in basins.items() if shape.intersection(frame).area > 0}
    without_slivers = shapely.buffer(list(on_map.values()), frame.length / 10_000, quad_segs=1)
    if on_map:
        linewidth = 0.6 if len(on_map) <= _MOST_BASIN_NAMES else 0.25
        draw_outline(ax, shapely.multipolygons(shapely.get_parts(without_slivers)), linewidth=linewidth)
    if not 1 < len(on_map) <= _MOST_BASIN_NAMES:
        return

    halo = [withStroke(linewidth=2.5, foreground="white", alpha=0.8)]
    for name, shape in on_map.items():
        widest_circle = shapely.maximum_inscribed_circle(shape.intersection(frame))
        x, y = shapely.get_coordinates(widest_circle)[0]
        text = literal(str(name)[:_LONGEST_BASIN_NAME])
        ax.text(x, y, text, ha="center", va="center", color=INK, path_effects=halo, zorder=5)
