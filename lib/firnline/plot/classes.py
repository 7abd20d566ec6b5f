"""The figures of the surface_classes report."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from firnline.geostat.vario_functions import VarioFunctions
from firnline.grids import grid_crs
from firnline.plot.maps import draw_field, draw_points, map_figure
from firnline.plot.style import BLUE, GREEN, ORANGE, PURPLE, SEQUENTIAL, SKY, YELLOW, chart_figure, literal
from firnline.points import bounds_of, crs_of
from firnline.surface.classes import Classes


def length_unit(image: xr.DataArray) -> str:
    """The unit of an image's coordinates, and so of its lags."""
    if "crs" not in image.coords:
        return "pixels"
    unit = pyproj.CRS(grid_crs(image)).axis_info[0].unit_name
    return "m" if unit == "metre" else unit


def image_class_maps(image: xr.DataArray, class_map: xr.DataArray, classes: Classes) -> Figure:
    """An image and its classes: as maps if it has a projection in metres, else as plain pictures."""
    x, y = image["x"].to_numpy(), image["y"].to_numpy()
    layout = (2, 1) if np.ptp(x) > 1.2 * np.ptp(y) else (1, 2)
    if length_unit(image) == "m":
        figure, axes = map_figure(grid_crs(image), (x.min(), y.min(), x.max(), y.max()), *layout)
    else:
        figure, axes = chart_figure(*layout, height=4.5 * layout[0])
    every = slice(None, None, max(image.shape) // 2000 + 1)
    image, class_map = (field[every, every].drop_attrs(deep=True) for field in (image, class_map))
    draw_field(axes[0], image, "", cmap="gray")
    draw_field(axes[1], class_map.where(class_map > 0), "", **_class_colours(classes))
    axes[0].set_title("Image")
    axes[1].set_title("Classes")
    _legend(figure, classes)
    return figure


def profile_class_maps(points: pd.DataFrame, functions: VarioFunctions, classes: Classes) -> Figure:
    """The heights along the passes, and the class of each window."""
    figure, (left, right) = map_figure(crs_of(points), bounds_of(points), columns=2)
    draw_points(left, points, points["h"], "Height (m)")
    draw_points(right, pd.DataFrame({"x": functions.x, "y": functions.y}), classes.codes, **_class_colours(classes))
    left.set_title("Profiles")
    right.set_title("Classes")
    _legend(figure, classes)
    return figure


def typical_charts(typical: pd.DataFrame, classes: Classes, unit: str) -> Figure:
    """Each class's typical vario function: a chart a direction, residual in full lines and plain in dotted."""
    directions, colours = typical.groupby("direction", sort=False), _palette(classes)
    figure, axes = chart_figure(columns=len(directions), sharey=True, squeeze=False)
    for ax, (direction, table) in zip(axes.flat, directions, strict=True):
        for code, curve in table.groupby("code"):
            ax.plot(curve["lag"], curve["residual"], "o-", color=colours[code - 1], markersize=3)
            ax.plot(curve["lag"], curve["plain"], ":", color=colours[code - 1])
        title = "Along the profile" if direction == "profile" else f"{direction.capitalize()} the structures"
        ax.set(title=title, xlabel=f"Lag ({unit})", yscale="log" if (typical["residual"] > 0).any() else "linear")
    axes.flat[0].set_ylabel("γ (m²)" if len(directions) == 1 else "γ (squared image units)")
    _legend(figure, classes)
    return figure


def _palette(classes: Classes) -> list:
    count = len(classes.names)
    return (
        [SKY, BLUE, YELLOW, PURPLE, GREEN, ORANGE][:count] if count <= 6 else list(SEQUENTIAL(np.linspace(0, 1, count)))
    )


def _class_colours(classes: Classes) -> dict:
    return {"cmap": ListedColormap(_palette(classes)), "vmin": 0.5, "vmax": len(classes.names) + 0.5}


def _legend(figure: Figure, classes: Classes) -> None:
    patches = [Patch(color=colour) for colour in _palette(classes)]
    labels = [" " + literal(name) for name in classes.names]  # matplotlib hides a label that starts with "_"
    figure.legend(patches, labels, loc="outside lower center", ncols=min(len(patches), 5))
