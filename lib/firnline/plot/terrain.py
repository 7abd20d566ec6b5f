"""Terrain models as shaded relief with contours, and the maps of the kriged_dem report."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from firnline.grids import Grid, checked_grid, grid_crs, sample
from firnline.plot.maps import draw_field, draw_points, grid_figure, map_figure
from firnline.plot.style import ERRORS, INK, ORANGE
from firnline.points import bounds_of, checked_points, crs_of
from firnline.projection import SOUTH, inside, transform, transform_bounds

_LIGHT_AZIMUTH = 315  # degrees clockwise from the top of the map
_SHADE_OPACITY = 0.3  # on the steepest slopes
_MOSAIC_NODES = 700  # along the longer side


def draw_terrain(ax: Axes, h: xr.DataArray, label: str | None = None, *, contours: bool = True, **options: Any) -> None:
    """Heights on a `Grid` in colour, lit from the upper left, with labelled contours. Options go to `draw_field`."""
    h = h.transpose("y", "x").sortby(["y", "x"])
    image = draw_field(ax, h, label, **options)
    has_relief = min(h.shape) > 1 and h.max() > h.min()
    if not has_relief:
        return
    _draw_hillshade(ax, h, image.get_extent())
    if contours:
        _draw_contours(ax, h)


def _draw_hillshade(ax: Axes, h: xr.DataArray, extent: tuple[float, float, float, float]) -> None:
    """Light and shadow over what is drawn. Ice is nearly flat, so slopes are exaggerated until the steepest show."""
    rise_y, rise_x = np.gradient(h.to_numpy())
    light_x, light_y, _ = LightSource(azdeg=_LIGHT_AZIMUTH).direction
    facing_light = -(light_x * rise_x + light_y * rise_y)
    if not np.isfinite(facing_light).any():
        return

    steep = np.nanpercentile(np.abs(facing_light), 95) or 1
    brightness = np.nan_to_num(facing_light / steep).clip(-1, 1)
    is_lit = brightness > 0
    opacity = _SHADE_OPACITY * np.abs(brightness)
    white_or_black = np.dstack([is_lit, is_lit, is_lit, opacity])
    Axes.imshow(ax, white_or_black, origin="lower", extent=extent, interpolation="nearest")


def _draw_contours(ax: Axes, h: xr.DataArray) -> None:
    """About ten labelled contours at round heights."""
    low, high = np.nanpercentile(h, [1, 99])
    levels = np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low, high))
    lines = Axes.contour(ax, h["x"], h["y"], h, levels, colors=INK, linewidths=0.45, linestyles="solid", alpha=0.8)
    ax.clabel(lines, fontsize=7, fmt="%g")


def track_map(points: pd.DataFrame, bad_tracks: Iterable[int]) -> Figure:
    """The track plot, with the bad tracks marked."""
    points = checked_points(points)
    figure, ax = map_figure(crs_of(points), bounds_of(points))
    on_bad_track = points["track"].isin(list(bad_tracks))
    draw_points(ax, points[~on_bad_track], label="Kept")
    if on_bad_track.any():
        draw_points(ax, points[on_bad_track], label="Removed", color=ORANGE, s=3)
        legend = ax.legend(loc="upper right", handletextpad=0)
        for handle in legend.legend_handles:
            handle.set_markersize(6)
    return figure


def terrain_maps(dems: dict[str, xr.Dataset]) -> tuple[Figure, Figure]:
    """A map of the surface and one of its error. The sheets of an atlas are shown as one mosaic."""
    h = _mosaic([dem["h"] for dem in dems.values()])
    surface_figure, surface_ax = grid_figure(h)
    draw_terrain(surface_ax, h)

    error = _mosaic([dem["h_error"] for dem in dems.values()])
    error_figure, error_ax = grid_figure(error)
    draw_field(error_ax, error, cmap=ERRORS, vmin=0)
    return surface_figure, error_figure


def _mosaic(sheets: list[xr.DataArray]) -> xr.DataArray:
    """Antarctic sheets resampled to one polar grid, for drawing. Where they overlap, the first one shows."""
    if len(sheets) == 1:
        return sheets[0]

    sheets = [checked_grid(sheet) for sheet in sheets]
    boxes = [transform_bounds(Grid.of(sheet).bounds, grid_crs(sheet), SOUTH) for sheet in sheets]
    left, bottom, _, _ = np.min(boxes, axis=0)
    _, _, right, top = np.max(boxes, axis=0)
    spacing = max(right - left, top - bottom) / _MOSAIC_NODES
    grid = Grid.covering((left, bottom, right, top), spacing, SOUTH)

    x, y = grid.nodes()
    values = np.full(len(x), np.nan)
    for sheet, box in zip(sheets, boxes, strict=True):
        to_fill = np.isnan(values) & inside(x, y, box)
        sheet_x, sheet_y = transform(x[to_fill], y[to_fill], SOUTH, grid_crs(sheet))
        values[to_fill] = sample(sheet, sheet_x, sheet_y)

    attrs = sheets[0].attrs
    mosaic = grid.field(values, attrs["units"], attrs["long_name"])
    return grid.dataset(mosaic=mosaic)["mosaic"]
