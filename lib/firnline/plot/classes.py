"""The figures of the surface_classes report."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from firnline.geostat.image_pixels import pixel_of
from firnline.geostat.vario_functions import VarioFunctions
from firnline.grids import grid_crs
from firnline.plot.maps import draw_field, draw_points, map_figure
from firnline.plot.style import BLUE, GREEN, ORANGE, PURPLE, SEQUENTIAL, SKY, YELLOW, chart_figure, literal
from firnline.points import bounds_of, checked_points, crs_of
from firnline.surface.classes import Classes

_CLASS_COLOURS = [SKY, BLUE, YELLOW, PURPLE, GREEN, ORANGE]
_MOST_PIXELS = 2000  # drawn along a side


def length_unit(image: xr.DataArray) -> str:
    """The unit of an image's lags."""
    return pixel_of(image).unit


def image_class_maps(image: xr.DataArray, class_map: xr.DataArray, classes: Classes) -> Figure:
    """An image and its classes: as maps if it has a projection in metres, else as plain pictures."""
    x = image["x"].to_numpy()
    y = image["y"].to_numpy()
    pixel = pixel_of(image)
    is_wide = len(x) * pixel.width > 1.2 * len(y) * pixel.height
    rows = 2 if is_wide else 1
    columns = 1 if is_wide else 2
    is_map = pixel.unit == "m" and not pixel.in_degrees
    if is_map:
        bounds = (x.min(), y.min(), x.max(), y.max())
        figure, (image_ax, class_ax) = map_figure(grid_crs(image), bounds, rows, columns)
    else:
        figure, (image_ax, class_ax) = chart_figure(rows, columns, height=4.5 * rows)

    stride = max(image.shape) // _MOST_PIXELS + 1
    draw_field(image_ax, image[::stride, ::stride], "", cmap="gray")
    image_ax.set_title("Image")

    codes = class_map[::stride, ::stride]
    draw_field(class_ax, codes.where(codes > 0), "", **_colour_scale(classes))
    class_ax.set_title("Classes")
    if not is_map:
        image_ax.grid(visible=False)
        class_ax.grid(visible=False)
    if pixel.in_degrees:
        true_shape = 1 / np.cos(np.radians(np.median(y)))
        for ax in (image_ax, class_ax):
            ax.set(aspect=true_shape, xlabel="Longitude (°)", ylabel="Latitude (°)")
            ax.locator_params(nbins=5)
    _draw_legend(figure, classes)
    return figure


def profile_class_maps(points: pd.DataFrame, functions: VarioFunctions, classes: Classes) -> Figure:
    """The heights along the passes, and the class of each window."""
    points = checked_points(points)
    figure, (left, right) = map_figure(crs_of(points), bounds_of(points), columns=2)
    draw_points(left, points, points["h"], "Height (m)")
    left.set_title("Profiles")

    windows = pd.DataFrame({"x": functions.x, "y": functions.y})
    draw_points(right, windows, classes.codes, **_colour_scale(classes))
    right.set_title("Classes")
    _draw_legend(figure, classes)
    return figure


def typical_charts(typical: pd.DataFrame, classes: Classes, unit: str) -> Figure:
    """Each class's typical vario function: a chart a direction, residual in full lines and plain in dotted."""
    directions = typical.groupby("direction", sort=False)
    colours = _palette(classes)
    scale = "log" if (typical["residual"] > 0).any() else "linear"
    figure, axes = chart_figure(columns=len(directions), sharey=True, squeeze=False)

    for ax, (direction, table) in zip(axes.flat, directions, strict=True):
        for code, curve in table.groupby("code"):
            colour = colours[code - 1]
            ax.plot(curve["lag"], curve["residual"], "o-", color=colour, markersize=3)
            ax.plot(curve["lag"], curve["plain"], ":", color=colour)
        title = "Along the profile" if direction == "profile" else f"{direction.capitalize()} the structures"
        ax.set(title=title, xlabel=f"Lag ({unit})", yscale=scale)

    is_profile = len(directions) == 1
    value_unit = "m²" if is_profile else "squared image units"
    axes.flat[0].set_ylabel(f"γ ({value_unit})")
    _draw_legend(figure, classes)
    return figure


def _palette(classes: Classes) -> list:
    """A colour for each class, in the order of their codes."""
    count = len(classes.names)
    if count <= len(_CLASS_COLOURS):
        return _CLASS_COLOURS[:count]
    return list(SEQUENTIAL(np.linspace(0, 1, count)))


def _colour_scale(classes: Classes) -> dict:
    """Drawing options that give the codes 1, 2, ... the colours of the palette."""
    return {"cmap": ListedColormap(_palette(classes)), "vmin": 0.5, "vmax": len(classes.names) + 0.5}


def _draw_legend(figure: Figure, classes: Classes) -> None:
    patches = [Patch(color=colour) for colour in _palette(classes)]
    labels = [" " + literal(name) for name in classes.names]  # matplotlib hides a label that starts with "_"
    figure.legend(patches, labels, loc="outside lower center", ncols=min(len(patches), 5))
