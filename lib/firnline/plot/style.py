"""One look for every figure. Colour maps are Crameri's, which are perceptually even and colour-blind safe."""

from io import BytesIO
from typing import Any

import matplotlib as mpl
from cmcrameri import cm
from cycler import cycler
from matplotlib.figure import Figure

BLUE = "#0b5d9c"
ORANGE = "#d55e00"
GREEN = "#009e73"
PURPLE = "#a0508c"
YELLOW = "#e69f00"
SKY = "#56b4e9"
GREY = "#8a949e"
INK = "#1f2933"

# A kind of estimate has the same colour in every report.
RECOMMENDED = BLUE
PAPER = ORANGE
TRUTH = INK

SEQUENTIAL = cm.batlow
DIVERGING = cm.vik_r  # loss is red, gain is blue
ERRORS = cm.lajolla_r

ELEVATION_CHANGE_LABEL = "Elevation change (m)"

SIGMAS_95 = 1.96
"""Standard errors either side of an estimate that make its 95% interval."""

WIDTH = 9.0
"""Inches: every figure fills the report's column."""

_STYLE = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PURPLE, YELLOW, SKY]),
    "grid.color": "#e6e9ed",
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "legend.fontsize": 9,
    "lines.markersize": 4,
    "date.converter": "concise",
    "image.cmap": "cmc.batlow",
    "figure.constrained_layout.use": True,
    "agg.path.chunksize": 20_000,
}


def new_figure(height: float) -> Figure:
    """An empty figure in the house style, `height` inches tall.

    It is not pyplot's, so it shows only where a report puts it.
    """
    mpl.rcParams.update(_STYLE)  # type: ignore[arg-type]
    return Figure(figsize=(WIDTH, height))


def chart_figure(rows: int = 1, columns: int = 1, height: float | None = None, **options: Any) -> tuple[Figure, Any]:
    """A figure and its axes, as from `pyplot.subplots`."""
    if not height:
        height = 0.8 + 2.8 * rows
    figure = new_figure(height)
    axes = figure.subplots(rows, columns, **options)
    return figure, axes


def to_png(figure: Figure) -> bytes:
    """The figure as an image, cropped to its content."""
    png = BytesIO()
    figure.savefig(png, format="png", dpi=120, bbox_inches="tight", pad_inches=0.08)
    return png.getvalue()


def literal(text: object) -> str:
    """A user's text as a label, so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")
