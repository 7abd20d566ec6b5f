"""The figures of the atlas_sheets report."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.plot.maps import draw_field, draw_outline, map_axes, map_figure
from firnline.plot.style import BLUE, GREEN, INK, ORANGE, PURPLE, YELLOW, new_figure
from firnline.projection import scale_factor
from firnline.surface.atlas.coverage import Coverage
from firnline.surface.atlas.sheets import FALSE_EASTING, Sheet

_ROW_COLOURS = [BLUE, ORANGE, GREEN, PURPLE, YELLOW]
_DISTORTION_NODES = 200  # along the shorter side, at most


def index_map(sheets: Sequence[Sheet], found: Coverage) -> Figure:
    """Every sheet's grid, coloured by row and labelled with its central meridian. Gaps are red."""
    figure = new_figure(9)
    ax = map_axes(figure, (1, 1, 1), found.crs, found.covered.bounds)

    rows: dict[tuple[float, float], list[Sheet]] = {}
    for sheet in sheets:
        rows.setdefault((sheet.south, sheet.north), []).append(sheet)
    for row, colour in zip(rows.values(), _ROW_COLOURS, strict=False):
        _draw_row(ax, row, found.crs, colour)

    for gap in found.gaps:
        Axes.fill(ax, *gap.exterior.xy, color="red", zorder=5)
    ax.legend(title="Row", loc="upper right")
    return figure


def _draw_row(ax: Axes, row: list[Sheet], crs: str, colour: str) -> None:
    """Of a name such as m69e61-77n67-721, m69 labels the sheet and n67-721 its row."""
    for sheet in row:
        outline = sheet.grid_outline(crs)
        Axes.fill(ax, *outline.exterior.xy, facecolor=(colour, 0.13), edgecolor=colour, linewidth=0.6)
        meridian, _, _ = sheet.name.partition("e")
        centre = outline.centroid
        ax.text(centre.x, centre.y, meridian, ha="center", va="center", size=6.5)
    _, _, latitudes = row[0].name.partition("n")
    Axes.plot(ax, [], [], color=colour, label=f"n{latitudes}")


def sheet_maps(sheet: Sheet) -> Figure:
    """The nominal area and its inscribed grid, beside the scale error over the grid."""
    nominal = sheet.nominal_outline()
    _, bottom, _, top = nominal.bounds
    meridian = shapely.LineString([(FALSE_EASTING, bottom), (FALSE_EASTING, top)])
    figure, (left, right) = map_figure(sheet.crs, nominal.bounds, columns=2)

    draw_outline(left, nominal, color=ORANGE, label="Nominal area")
    draw_outline(left, sheet.grid_outline(), color=BLUE, label="Inscribed grid")
    draw_outline(left, meridian, color=INK, linestyle=":", label="Central meridian")
    left.legend(loc="center")
    left.set_title(sheet.name)

    draw_field(right, _scale_error(sheet), diverging=True)
    draw_outline(right, nominal, color=ORANGE)
    right.set_title("Distortion")
    return figure


def _scale_error(sheet: Sheet) -> xr.DataArray:
    """Map metres too many in a kilometre of ground, on a grid that is coarse enough to draw quickly."""
    coarsening = np.ceil(min(sheet.grid.shape) / _DISTORTION_NODES)
    grid = replace(sheet, spacing=sheet.spacing * coarsening).grid
    x, y = grid.nodes()
    error = 1000 * (scale_factor(x, y, grid.crs) - 1)
    return grid.dataset(error=grid.field(error, "m/km", "scale error"))["error"]
