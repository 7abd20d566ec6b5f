"""`quicklook`: the key figure of any result. A figure's module is imported only when it is drawn."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from firnline.api.results import details, has_details
from firnline.api.trend import TrendResult
from firnline.change.basins.sums import BasinChange
from firnline.change.mass.balance import MassBalance
from firnline.change.repeat_track.estimate import RepeatTrack
from firnline.change.series import Series
from firnline.errors import InputError
from firnline.grids import checked_grid
from firnline.points import checked_points


def quicklook(result: Any) -> Figure:
    """Draw the key figure of a result's report.

    Parameters
    ----------
    result : object
        What any public function returned, or a notebook's netCDF product opened with xarray.

    Returns
    -------
    matplotlib.figure.Figure
        It shows as a cell's last value in Jupyter; elsewhere, call its `savefig`.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> figure = firnline.quicklook(firnline.monthly_series(east_antarctica()[0], end="1996"))
    >>> len(figure.axes)
    1
    """
    if isinstance(result, Series):
        from firnline.plot.series import series_chart

        return series_chart(result, None, paper=result.single_reference is None)
    if isinstance(result, TrendResult):
        from firnline.plot.trends import trend_figure

        return trend_figure(result.comparison, result.units)
    if isinstance(result, BasinChange):
        return _of_basins(result)
    if isinstance(result, RepeatTrack):
        from firnline.plot.repeat_track import overview

        return overview(result)
    if isinstance(result, MassBalance):
        from firnline.plot.mass import mass_figure

        return mass_figure(result.map, result.zones)
    if isinstance(result, pd.DataFrame):
        return _of_table(result)
    if isinstance(result, xr.Dataset):
        return _of_map(result)
    if isinstance(result, dict) and result and all(isinstance(sheet, xr.Dataset) for sheet in result.values()):
        from firnline.plot.terrain import terrain_maps

        return terrain_maps(result)[0]
    raise InputError(f"quicklook draws the results of firnline's functions, not {type(result).__name__}")


def _of_basins(sums: BasinChange) -> Figure:
    from firnline.plot.basins import basin_figures

    figure = next(basin_figures(sums), None)
    if figure is None:
        raise InputError("no basin holds a measured cell, so there is nothing to draw")
    return figure


def _of_table(table: pd.DataFrame) -> Figure:
    if "h_asc" in table:
        from firnline.plot.crossovers import difference_map

        return difference_map(table)
    if "slope_error" in table:
        from firnline.plot.slope import correction_maps

        return correction_maps(table)
    if "retracking_flag" in table:
        from firnline.plot.echoes import echo_maps

        return echo_maps(table.dropna(subset="h"))
    from firnline.plot.crossovers import height_maps

    return height_maps(checked_points(table))


def _of_map(result: xr.Dataset) -> Figure:
    if "classes" in result:
        return _of_classes(result)
    outlines = getattr(details(result), "outlines", None) if has_details(result) else None
    result = checked_grid(result)
    if "dmdt" in result:
        from firnline.plot.mass import mass_figure

        return mass_figure(result)
    if "dhdt" in result:
        from firnline.plot.change import rate_figure

        return rate_figure(result, outlines)
    if "dh" in result:
        from firnline.plot.dem_change import change_maps

        return change_maps(result, (outlines or {}).values())
    if "noise" in result:
        from firnline.geostat.noise import typical_node
        from firnline.plot.variograms import noise_maps

        return noise_maps(result, typical_node(result))
    if "delta_sigma" in result:
        from firnline.plot.roughness import roughness_maps

        return roughness_maps(result)
    if "h_large" in result:
        from firnline.plot.topography import surface_map

        return surface_map(result)
    if "h" in result and "h_error" in result:
        from firnline.plot.terrain import terrain_maps

        return terrain_maps({"dem": result})[0]
    raise InputError(f"quicklook knows no map with the variables {', '.join(map(str, result.data_vars))}")


def _of_classes(result: xr.Dataset) -> Figure:
    found = details(result)
    if found.images:
        from firnline.plot.classes import image_class_maps

        return image_class_maps(found.images[0], result["classes"], found.classes)
    from firnline.plot.classes import profile_class_maps

    return profile_class_maps(found.points, found.functions, found.classes)
