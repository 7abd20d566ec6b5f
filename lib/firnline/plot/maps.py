"""Maps in the data's own projection, with graticule, scale bar and coastline. Nothing is downloaded.

The axes' data coordinates are the map's x and y in metres, so any matplotlib call draws on them directly.
Calls are written `Axes.plot(ax, ...)` to reach matplotlib's own method, since cartopy has nothing to transform.
"""

from typing import Any

import cartopy.crs as ccrs
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from firnline.grids import Grid, Gridded, checked_grid
from firnline.io.coastline import read_coastline
from firnline.plot.style import BLUE, DIVERGING, GREY, INK, ORANGE, SEQUENTIAL, WIDTH, new_figure
from firnline.points import checked_points
from firnline.projection import GEOGRAPHIC, Bounds, inside, pad, to_xy, transform_bounds

_MOST_DRAWN = 200_000  # dots on one map
_TALLEST_MAP = 5.6  # inches
_COLOUR_BAR_ROOM = 1.5  # inches beside a map
_LABEL_ROOM = 0.8  # inches above and below a map
_LEAST_ASPECT = 0.4  # a map's short side over its long side
_COARSE_COAST_WIDTH = 1500e3  # m; a wider map gets the low-resolution coastline
_ROUND_STEPS = [1, 2, 5, 10]
_HALO = [withStroke(linewidth=3, foreground="white")]


class _Projection(ccrs.Projection):
    """Any CRS, valid over the map at hand rather than over its official area of use."""

    def __init__(self, crs: str, bounds: Bounds) -> None:
        super().__init__(crs)
        left, bottom, right, top = bounds
        self.bounds = (left, right, bottom, top)
        self.threshold = (right - left) / 1000


def map_figure(crs: str, bounds: Bounds, rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    """A figure of maps of one area, and their axes: one, or a flat list. Its height suits the area's shape."""
    left, bottom, right, top = _framed(bounds)
    map_width = WIDTH / columns - _COLOUR_BAR_ROOM
    map_height = min(map_width * (top - bottom) / (right - left), _TALLEST_MAP)
    figure = new_figure(rows * (map_height + _LABEL_ROOM))
    figure.set_layout_engine("compressed")

    axes = []
    for number in range(1, rows * columns + 1):
        axes.append(map_axes(figure, (rows, columns, number), crs, bounds))
    if len(axes) == 1:
        return figure, axes[0]
    return figure, axes


def grid_figure(data: Gridded, columns: int = 1) -> tuple[Figure, Any]:
    """The `map_figure` of the area that gridded data cover."""
    grid = Grid.of(checked_grid(data))
    return map_figure(grid.crs, grid.bounds, columns=columns)


def map_axes(figure: Figure, position: Any, crs: str, bounds: Bounds) -> Any:
    """Add a map at `position`, which is (rows, columns, number) or a cell of a GridSpec."""
    frame = _framed(bounds)
    left, bottom, right, top = frame
    projection = _Projection(crs, pad(frame, 0.05 * (right - left)))
    if not isinstance(position, tuple):
        position = (position,)
    ax: Any = figure.add_subplot(*position, projection=projection)
    ax.set(xlim=(left, right), ylim=(bottom, top), facecolor="#f6f7f9")
    ax.spines["geo"].set_edgecolor(GREY)

    degrees = transform_bounds(frame, crs, GEOGRAPHIC)
    _draw_coastline(ax, crs, frame, degrees)
    _draw_graticule(ax, degrees)
    _draw_scale_bar(ax, right - left)
    return ax


def draw_field(
    ax: Axes, field: xr.DataArray, label: str | None = None, *, diverging: bool = False, **options: Any
) -> Any:
    """A (y, x) field, with a colour bar named after it unless `label` is "". Options go to `imshow`.

    The colours span the 2nd to 98th percentile, evenly about zero if `diverging`, unless vmin and vmax are given.
    """
    field = field.transpose("y", "x").sortby(["y", "x"])
    extent = (*_outer_edges(field["x"]), *_outer_edges(field["y"]))
    options = _colour_scale(field.to_numpy(), diverging, options)
    image = Axes.imshow(ax, field, origin="lower", extent=extent, interpolation="nearest", **options)
    if label is None:
        label = _field_label(field)
    _draw_colour_bar(ax, image, label)
    return image


def draw_points(
    ax: Axes, table: pd.DataFrame, values: Any = None, label: str = "", *, diverging: bool = False, **options: Any
) -> None:
    """The rows' x and y as dots, thinned if they are many: coloured by `values`, with a colour bar, or plain."""
    stride = len(table) // _MOST_DRAWN + 1
    x = table["x"].to_numpy()[::stride]
    y = table["y"].to_numpy()[::stride]
    default_size = float(np.clip(30_000 / max(len(x), 1), 0.4, 24))
    size = options.pop("s", default_size)

    if values is None:
        defaults = {"color": GREY, "markersize": size**0.5, "mew": 0, "label": label}
        Axes.plot(ax, x, y, "o", **(defaults | options))
        return

    values = np.asarray(values, float)[::stride]
    options = _colour_scale(values, diverging, options)
    dots = Axes.scatter(ax, x, y, size, values, linewidths=0, **options)
    _draw_colour_bar(ax, dots, label)


def draw_tracks(ax: Axes, points: pd.DataFrame) -> None:
    """Where the measurements lie, coloured by the direction of their pass."""
    points = checked_points(points)
    size = float(np.clip(15_000 / max(len(points), 1), 0.4, 12))
    ascending = points["ascending"]
    draw_points(ax, points[ascending], label="Ascending", color=BLUE, s=size, alpha=0.6)
    draw_points(ax, points[~ascending], label="Descending", color=ORANGE, s=size, alpha=0.6)
    ax.legend(loc="upper right", markerscale=6 / size**0.5, handletextpad=0)


def draw_outline(ax: Axes, shape: shapely.Geometry, **options: Any) -> None:
    """The edge of a polygon, holes and parts included, or a line, given in the map's projection."""
    if shapely.get_dimensions(shape) == 2:
        shape = shape.boundary

    vertices = []
    for line in shapely.get_parts(shape):
        vertices.append(shapely.get_coordinates(line))
        vertices.append([np.nan, np.nan])  # lifts the pen, so that all parts are one entry of a legend
    if not vertices:
        return

    x, y = np.vstack(vertices).T
    defaults: dict[str, Any] = {"color": INK, "linewidth": 1.1, "zorder": 4}
    Axes.plot(ax, x, y, **(defaults | options))


def _framed(bounds: Bounds) -> Bounds:
    """The box with a margin, and widened so that neither side is under 40% of the other."""
    left, bottom, right, top = bounds
    longest = max(right - left, top - bottom, 100)
    margin = 0.04 * longest
    width = max(right - left, _LEAST_ASPECT * longest) + margin
    height = max(top - bottom, _LEAST_ASPECT * longest) + margin
    centre_x = (left + right) / 2
    centre_y = (bottom + top) / 2
    return centre_x - width / 2, centre_y - height / 2, centre_x + width / 2, centre_y + height / 2


def _outer_edges(coordinate: xr.DataArray) -> tuple[float, float]:
    """Where the first cell begins and the last one ends, from their ascending centres."""
    centres = coordinate.to_numpy()
    if len(centres) > 1:
        spacing = (centres[-1] - centres[0]) / (len(centres) - 1)
    else:
        spacing = coordinate.attrs.get("spacing", 0)
    return centres[0] - spacing / 2, centres[-1] + spacing / 2


def _field_label(field: xr.DataArray) -> str:
    name = str(field.attrs.get("long_name", field.name))
    if not name.startswith("dh/dt"):
        name = name[:1].upper() + name[1:]
    units = field.attrs.get("units", "1")
    if units == "1":
        return name
    return f"{name} ({units})"


def _colour_scale(values: np.ndarray, diverging: bool, options: dict[str, Any]) -> dict[str, Any]:
    """The caller's options, completed with a colour map and its limits."""
    finite = values[np.isfinite(values)].astype(float)
    low = 0.0
    high = 1.0
    if finite.size:
        low, high = np.percentile(finite, [2, 98])

    defaults: dict[str, Any] = {"cmap": SEQUENTIAL}
    if diverging:
        defaults["cmap"] = DIVERGING
        high = max(-low, high) or 1
        low = -high
    if "norm" not in options:
        defaults["vmin"] = low
        defaults["vmax"] = high
    return defaults | options


def _draw_colour_bar(ax: Axes, drawn: Any, label: str) -> None:
    """A colour bar, pointed at each end that some value passes. There is none without a label."""
    if not label:
        return
    values = np.ma.masked_invalid(drawn.get_array())
    some_below = bool((values < drawn.norm.vmin).any())
    some_above = bool((values > drawn.norm.vmax).any())
    if some_below and some_above:
        extend = "both"
    elif some_below:
        extend = "min"
    elif some_above:
        extend = "max"
    else:
        extend = "neither"
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85, aspect=28, pad=0.03, extend=extend)


def _draw_coastline(ax: Axes, crs: str, bounds: Bounds, degrees: Bounds) -> None:
    left, _, right, _ = bounds
    _, south, _, north = degrees
    width = right - left
    resolution = "l" if width > _COARSE_COAST_WIDTH else "i"
    lon, lat = read_coastline(np.floor(south), np.ceil(north), resolution).T

    # Far vertices become NaN rather than being dropped, so that no line joins their neighbours across the map.
    near = (lat > south - 1) & (lat < north + 1)
    x = np.full(len(lon), np.nan)
    y = np.full(len(lon), np.nan)
    x[near], y[near] = to_xy(lon[near], lat[near], crs)
    surroundings = pad(bounds, max(width, 100e3))
    x[~inside(x, y, surroundings)] = np.nan
    Axes.plot(ax, x, y, color="#52606d", linewidth=0.6, zorder=3)


def _draw_graticule(ax: Any, degrees: Bounds) -> None:
    west, south, east, north = degrees
    if east < west:  # the map crosses the date line
        east += 360
    holds_pole = bool(east - west > 359)

    if east - west > 150:
        meridians = np.arange(-180, 180, 30)
    else:
        meridians = np.asarray(MaxNLocator(4, steps=_ROUND_STEPS).tick_values(west, east))
        meridians = np.unique((meridians + 180) % 360 - 180)
    parallels = np.asarray(MaxNLocator(5, steps=_ROUND_STEPS).tick_values(south, north))

    ax.gridlines(
        xlocs=meridians,
        ylocs=parallels[np.abs(parallels) < 90],
        draw_labels=["bottom", "left"],
        x_inline=False,
        y_inline=holds_pole,
        rotate_labels=False,
        xlabel_style={"size": 8},
        ylabel_style={"size": 8},
        color=INK,
        alpha=0.3,
        linewidth=0.4,
    )


def _draw_scale_bar(ax: Axes, map_width: float) -> None:
    """The longest bar of a round length that takes no more than 30% of the map's width, in metres."""
    longest = 0.3 * map_width
    power_of_ten = 10 ** np.floor(np.log10(longest))
    round_lengths = power_of_ten * np.array([1, 2, 5])
    length = round_lengths[round_lengths <= longest].max()

    start = 0.06
    end = start + length / map_width
    style: dict[str, Any] = {"color": INK, "transform": ax.transAxes, "path_effects": _HALO, "zorder": 6}
    Axes.plot(ax, [start, end], [0.04, 0.04], linewidth=2, solid_capstyle="butt", **style)
    ax.text((start + end) / 2, 0.055, f"{length / 1000:g} km", ha="center", va="bottom", size=8, **style)
