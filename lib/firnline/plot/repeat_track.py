"""The figures of the repeat-track report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from firnline.change.repeat_track.estimate import RepeatTrack
from firnline.plot.maps import draw_points, map_axes, map_figure
from firnline.plot.style import ELEVATION_CHANGE_LABEL, ERRORS, GREY, SEQUENTIAL, chart_figure, new_figure
from firnline.points import bounds_of, crs_of

_RATE_LABEL = "dh/dt (m/yr)"
_MOST_DOTS = 60_000  # on one profile
_WELL_COVERED = 0.7  # share of the places of a line's best overflight
_MOST_DATES_NAMED = 8
_PALEST = 0.7  # of the colour map, whose end is hard to see on white


def main_lines(result: RepeatTrack, count: int = 3) -> list[int]:
    """The lines that have the most measurements."""
    return result.table.groupby("line")["overflights"].sum().nlargest(count).index.tolist()


def overview(result: RepeatTrack) -> Figure:
    """The map of dh/dt, beside the profiles of the best measured line."""
    figure = new_figure(4.8)
    layout = figure.add_gridspec(2, 2, width_ratios=[2, 3])
    ax = map_axes(figure, layout[:, 0], crs_of(result.table), bounds_of(result.table))
    line = main_lines(result)[0]
    _draw_rates(ax, result.table, [line])
    upper = figure.add_subplot(layout[0, 1])
    lower = figure.add_subplot(layout[1, 1], sharex=upper)
    _draw_profiles(upper, lower, result.along_line(line), line)
    return figure


def rate_maps(result: RepeatTrack) -> Figure:
    """dh/dt beside its error."""
    rates = result.table
    figure, (left, right) = map_figure(crs_of(rates), bounds_of(rates), columns=2)
    _draw_rates(left, rates, main_lines(result))
    least, greatest = rates["dhdt_error"].quantile([0.02, 0.98])
    scale = LogNorm(least, max(greatest, 10 * least))
    draw_points(right, rates, rates["dhdt_error"], "Standard error (m/yr)", cmap=ERRORS, norm=scale)
    right.set_title("Its error")
    return figure


def profile_figure(result: RepeatTrack, line: int) -> Figure:
    """Height and change against the distance along one line, coloured by date."""
    figure, (upper, lower) = chart_figure(rows=2, height=4.8, sharex=True)
    _draw_profiles(upper, lower, result.along_line(line), line)
    return figure


def _draw_rates(ax: Axes, rates: pd.DataFrame, named_lines: list[int]) -> None:
    """Rates from under a year are grey if there are others, since the seasons would set the colour scale."""
    is_seasonal = rates["under_a_year"] & ~rates["under_a_year"].all()
    shown = rates[~is_seasonal]
    size = float(np.clip(60_000 / len(rates), 2, 16))
    draw_points(ax, rates, color=GREY, s=1.8 * size, zorder=1)  # an edge, so that rates near zero can be seen
    draw_points(ax, shown, shown["dhdt"], _RATE_LABEL, diverging=True, s=size, zorder=2)
    ax.set_title("dh/dt (grey: under a year)" if is_seasonal.any() else "dh/dt")
    for line in named_lines:
        start = rates[rates["line"] == line].iloc[0]
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": GREY}
        Axes.text(ax, start["x"], start["y"], str(line), size=8, ha="center", va="center", bbox=box, zorder=7)


def _draw_profiles(upper: Axes, lower: Axes, rows: pd.DataFrame, line: int) -> None:
    # A place's dh counts from its own first overflight. One date for the whole line is easier to read.
    coverage = rows["overflight"].value_counts().sort_index()
    reference = rows[rows["overflight"] == coverage.index[coverage >= _WELL_COVERED * coverage.max()][0]]
    rows = rows.merge(reference[["x", "y", "dh"]], how="left", on=["x", "y"], suffixes=("", "_reference"))
    rows = rows.sort_values("time").iloc[:: len(rows) // _MOST_DOTS + 1]

    day = dates.date2num(rows["time"])
    scale = Normalize(day.min(), day.max())
    colours = ListedColormap(SEQUENTIAL(np.linspace(0, _PALEST, 64)))
    style: dict[str, Any] = {"c": day, "cmap": colours, "norm": scale, "linewidths": 0}
    style["s"] = float(np.clip(20_000 / len(rows), 1.5, 8))
    kilometres = rows["distance"] / 1000
    upper.scatter(kilometres, rows["height"], **style)
    upper.set(title=f"Line {line}", ylabel="Height (m)")
    upper.tick_params(labelbottom=False)
    lower.scatter(kilometres, rows["dh"] - rows["dh_reference"], **style)
    lower.set_title(f"Relative to {reference['time'].iloc[0]:%Y-%m-%d}")
    lower.set(xlabel="Distance along the line (km)", ylabel=ELEVATION_CHANGE_LABEL)

    bar = upper.figure.colorbar(ScalarMappable(scale, colours), ax=[upper, lower], aspect=35, pad=0.02)
    ticks = pd.Series(day).groupby(rows["overflight"].to_numpy()).median().to_numpy()
    if len(ticks) > _MOST_DATES_NAMED:
        ticks = np.linspace(day.min(), day.max(), 5)
    bar.set_ticks(list(ticks), labels=[f"{dates.num2date(tick):%Y-%m-%d}" for tick in ticks], size=8)
