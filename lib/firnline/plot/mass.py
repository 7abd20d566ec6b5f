"""The mass balance as a reader sees it: its tables, its map, and each basin's budget and series."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.path import Path

from firnline.change.mass.balance import MassBalance
from firnline.change.mass.budget import ERRORS, TERMS
from firnline.change.mass.conversion import ICE
from firnline.change.mass.zones import Zone
from firnline.grids import Grid, checked_grid
from firnline.plot.basins import percent, with_error
from firnline.plot.change import draw_basins, set_round_ticks
from firnline.plot.charts import draw_series
from firnline.plot.maps import draw_field, draw_outline, grid_figure
from firnline.plot.style import BLUE, GREEN, GREY, INK, ORANGE, SKY, chart_figure, literal
from firnline.times import to_years

_NAMES = {
    "volume": "Volume, as ice",
    "firn": "Firn air",
    "uplift": "Uplift",
    "density": "Density",
    "floating": "Flotation",
    "measurement": "Measurement",
    "unobserved_area": "Unobserved area",
    "mission_offsets": "Mission offsets",
}
_BASINS_A_FIGURE = 5
_LONGEST_TITLE = 36  # characters
_ASSUMED_STYLE: dict = {"facecolor": "white", "edgecolor": INK, "hatch": "/////", "linewidth": 0.5}

_MOST_BASINS = 30
"""Of more basins, only the twelve whose mass changes most are listed and charted."""
_LISTED_OF_MANY = 12


def shown_rows(mass: MassBalance) -> list[dict]:
    """The basins that a report lists, and last their total if there are several."""
    table = mass.table
    if len(table) > _MOST_BASINS:
        table = table.loc[table["dmdt_gt"].abs().nlargest(_LISTED_OF_MANY).index]
    rows = table.to_dict("records")
    if mass.table["dmdt_gt"].count() > 1:
        rows.append(mass.total)
    return rows


def mass_table(mass: MassBalance) -> pd.DataFrame:
    """Each basin's result."""
    rows = []
    for basin in shown_rows(mass):
        area = basin["area_km2"]
        row = {"Basin": basin["basin"], "Area (km²)": f"{area:,.0f}" if area >= 10 else f"{area:.1f}"}
        row["Observed"] = percent(basin["observed"])
        if mass.total["floating"]:
            row["Afloat"] = percent(basin["floating"]) if basin["observed"] else "–"
        row["Volume (km³/yr)"] = with_error(basin, "dvdt_period_km3")
        row["Mass (Gt/yr)"] = with_error(basin, "dmdt_gt")
        row["Sea level (mm/yr)"] = "0" if basin["floating"] == 1 else with_error(basin, "sea_level_mm")
        rows.append(row)
    return pd.DataFrame(rows)


def budget_table(mass: MassBalance) -> pd.DataFrame:
    """The terms that add up to each basin's mass rate, in Gt/yr. A star marks an error that is assumed."""
    rows = []
    for basin in _with_data(mass):
        row = {"Basin": basin["basin"]}
        for term in _shown(TERMS, mass):
            value = _number(basin[f"{term}_gt"], basin, "+")
            error = _number(basin[f"{term}_gt_error"], basin)
            row[_NAMES[term]] = f"{value}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{error}{_star(basin, term)}"
        mass_rate = _number(basin["dmdt_gt"], basin, "+")
        row["Mass"] = f"{mass_rate}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{_number(basin['dmdt_gt_error'], basin)}"
        rows.append(row)
    return pd.DataFrame(rows)


def error_table(mass: MassBalance) -> pd.DataFrame:
    """The errors whose squares add up to that of each basin's mass rate, in Gt/yr."""
    rows = []
    for basin in _with_data(mass):
        row = {"Basin": basin["basin"]}
        for source in _shown(ERRORS, mass):
            row[_NAMES[source]] = _number(basin[f"{source}_gt_error"], basin) + _star(basin, source)
        rows.append(row | {"All": _number(basin["dmdt_gt_error"], basin)})
    return pd.DataFrame(rows)


def mass_figure(mass_map: xr.Dataset, zones: list[Zone] | None = None) -> Figure:
    """The rate of mass change. The scale is stretched near zero, so that slow change shows too."""
    mass_map = checked_grid(mass_map)
    grid = Grid.of(mass_map)
    figure, ax = grid_figure(mass_map)
    ax.set_facecolor("#dde1e6")  # so that no data does not look like no change

    typical_error = np.nanmedian(mass_map["dmdt_error"])
    limit = max(np.nanpercentile(np.abs(mass_map["dmdt"]), 99.5), 3 * typical_error)
    norm = AsinhNorm(max(limit / 8, 5 * typical_error), vmin=-limit, vmax=limit)
    image = draw_field(ax, mass_map["dmdt"], "Mass change (kg m⁻² yr⁻¹)", diverging=True, norm=norm)
    set_round_ticks(image.colorbar, norm, limit)
    first = pd.Timestamp(mass_map.attrs["time_coverage_start"])
    last = pd.Timestamp(mass_map.attrs["time_coverage_end"])
    ax.set_title(f"{first:%B %Y} to {last:%B %Y}, in cells of {grid.spacing / 1000:g} km")
    if not zones:
        return figure

    sides: dict[str, list[shapely.Geometry]] = {}
    for zone in zones:
        sides.setdefault(zone.basin, []).append(zone.shape)
    basins = {name: shapely.union_all(shapes) for name, shapes in sides.items()}
    draw_basins(ax, basins, shapely.box(*grid.bounds))
    _clip(image, list(basins.values()))
    shelves = [zone.shape for zone in zones if zone.floating]
    if shelves:
        draw_outline(ax, shapely.union_all(shelves), color=GREEN, linewidth=1.6, label="Floating ice")
        ax.legend(loc="upper right")
    return figure


def total_figure(mass: MassBalance) -> Figure:
    """The total's mass month by month, beside what its volume would weigh as ice."""
    figure, ax = chart_figure(height=3.4)
    series = mass.total_series
    as_ice = series["dv_km3"] * ICE / 1000
    ax.plot(series["time"], as_ice, color=GREY, linewidth=1.2, label=f"Measured volume × {ICE:g} kg/m³")
    _draw_mass(ax, mass.total, series)
    ax.set(ylabel="Mass change (Gt)", title=_title(mass.total))
    ax.legend()
    return figure


def budget_figures(mass: MassBalance) -> Iterator[Figure]:
    """A row for each basin, and the total: the steps from volume to mass, the errors, and the series."""
    basins = _with_data(mass)
    figure_count = -(-len(basins) // _BASINS_A_FIGURE)
    for numbers in np.array_split(np.arange(len(basins)), figure_count):
        figure, axes = chart_figure(len(numbers), 3, 0.7 + 1.9 * len(numbers), squeeze=False, width_ratios=[5, 3, 4])
        for (steps, errors, months), number in zip(axes, numbers, strict=True):
            basin = basins[number]
            series = mass.total_series if basin is mass.total else mass.series[mass.series["basin"] == basin["basin"]]
            _draw_steps(steps, basin, _shown(TERMS, mass))
            _draw_errors(errors, basin, _shown(ERRORS, mass))
            _draw_mass(months, basin, series)
            months.set_ylabel("Mass change (Gt)")
            locator = AutoDateLocator(minticks=2, maxticks=5)
            months.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        axes[-1, 0].set_xlabel("Rate (Gt/yr)")
        axes[-1, 1].set_xlabel("Standard error (Gt/yr)")
        legend = [Patch(color=SKY, label="Estimated or supplied error"), Patch(label="Assumed error", **_ASSUMED_STYLE)]
        figure.legend(handles=legend, loc="outside lower center", ncols=2)
        yield figure


def _clip(image: AxesImage, shapes: list[shapely.Geometry]) -> None:
    """Show the image only within the shapes."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapes)))
    outline = Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
    assert image.axes is not None
    image.set_clip_path(outline, image.axes.transData)


def _with_data(mass: MassBalance) -> list[dict]:
    return [basin for basin in shown_rows(mass) if basin["observed"]]


def _shown(names: tuple[str, ...], mass: MassBalance) -> list[str]:
    """Flotation is left out where no ice floats."""
    return [name for name in names if name != "floating" or mass.total["floating"]]


def _star(basin: Mapping, source: str) -> str:
    return "*" if source in basin["assumed"].split() else ""


def _number(value: float, basin: Mapping, sign: str = "") -> str:
    """To the second digit of the basin's whole error."""
    decimals = max(1 - int(np.floor(np.log10(basin["dmdt_gt_error"]))), 0)
    if round(value, decimals) == 0:
        return f"{0:.{decimals}f}"
    return f"{value:{sign}.{decimals}f}".replace("-", "−")


def _title(basin: Mapping) -> str:
    return f"{literal(str(basin['basin'])[:_LONGEST_TITLE])}: {with_error(basin, 'dmdt_gt')} Gt/yr"


def _draw_steps(ax: Axes, basin: Mapping, terms: list[str]) -> None:
    """Each bar starts where the one above it ends."""
    values = np.array([basin[f"{term}_gt"] for term in terms])
    ends = values.cumsum()
    errors = [basin[f"{term}_gt_error"] for term in terms]
    row = np.arange(len(terms) + 1)

    colours = [GREY, *[ORANGE] * (len(terms) - 1), BLUE]
    ax.barh(row, [*values, ends[-1]], 0.62, [*(ends - values), 0], color=colours)
    ax.vlines(ends, row[:-1] - 0.31, row[1:] + 0.31, color=GREY, linewidth=0.6)
    ax.errorbar([*ends, ends[-1]], row, xerr=[*errors, basin["dmdt_gt_error"]], fmt="none", color=INK, linewidth=1)
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.use_sticky_edges = False
    _label_rows(ax, [*(_NAMES[term] for term in terms), "Mass"])
    ax.set_title(_title(basin))


def _draw_errors(ax: Axes, basin: Mapping, sources: list[str]) -> None:
    for row, source in enumerate(sources):
        style: dict = _ASSUMED_STYLE if _star(basin, source) else {"color": SKY}
        ax.barh(row, basin[f"{source}_gt_error"], 0.62, **style)
    _label_rows(ax, [_NAMES[source] for source in sources])


def _label_rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), labels, size="small")
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", visible=False)
    ax.locator_params(axis="x", nbins=4)


def _draw_mass(ax: Axes, basin: Mapping, series: pd.DataFrame) -> None:
    draw_series(ax, series["time"], series["dm_gt"], series["dm_gt_error"], label="Mass")
    if series["dm_gt"].notna().any():
        line = basin["dmdt_gt"] * to_years(series["time"])
        intercept = np.nanmean(series["dm_gt"] - line)
        ax.plot(series["time"], line + intercept, "--", color=ORANGE, linewidth=1, label="Rate over the record")
