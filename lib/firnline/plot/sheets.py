"""The figures of the atlas_sheets report."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.plot.maps import draw_field, draw_outline, map_axes, map_figure
from firnline.plot.style import BLUE, GREEN, INK, ORANGE, PURPLE, YELLOW, new_figure
from firnline.projection import scale_factor
from firnline.surface.atlas.coverage import Coverage
from firnline.surface.atlas.sheets import Sheet


def index_map(sheets: Sequence[Sheet], found: Coverage) -> Figure:
    """Every sheet's grid, coloured by row and labelled with its central meridian. Gaps are red."""
    figure = new_figure(9)
    ax = map_axes(figure, (1, 1, 1), found.crs, found.covered.bounds)
    rows = dict.fromkeys((sheet.south, sheet.north) for sheet in sheets)
    for row, colour in zip(rows, [BLUE, ORANGE, GREEN, PURPLE, YELLOW], strict=False):
        members = [sheet for sheet in sheets if (sheet.south, sheet.north) == row]
        for sheet in members:
            outline = sheet.grid_outline(found.crs)
            Axes.fill(ax, *outline.exterior.xy, facecolor=(colour, 0.13), edgecolor=colour, linewidth=0.6)
            ax.text(*outline.centroid.coords[0], sheet.name.partition("e")[0], ha="center", va="center", size=6.5)
        Axes.plot(ax, [], [], color=colour, label="n" + members[0].name.partition("n")[2])
    for gap in found.gaps:
        Axes.fill(ax, *gap.exterior.xy, color="red", zorder=5)
    ax.legend(title="Row", loc="upper right")
    return figure


def sheet_maps(sheet: Sheet) -> Figure:
    """The nominal area and its inscribed grid, beside the scale error over the grid."""
    nominal, grid = sheet.nominal_outline(), sheet.grid
    figure, (left, right) = map_figure(sheet.crs, nominal.bounds, columns=2)
    draw_outline(left, nominal, color=ORANGE, label="Nominal area")
    draw_outline(left, sheet.grid_outline(), color=BLUE, label="Inscribed grid")
    meridian = shapely.LineString([(500_000, nominal.bounds[1]), (500_000, nominal.bounds[3])])
    draw_outline(left, meridian, color=INK, linestyle=":", label="Central meridian")
    left.legend(loc="center")
    left.set_title(sheet.name)
    coarse = replace(sheet, spacing=sheet.spacing * np.ceil(min(grid.shape) / 200)).grid
    error = coarse.field(1000 * (scale_factor(*coarse.nodes(), grid.crs) - 1), "m/km", "scale error")
    draw_field(right, coarse.dataset(error=error)["error"], diverging=True)
    draw_outline(right, nominal, color=ORANGE)
    right.set_title("Distortion")
    return figure
