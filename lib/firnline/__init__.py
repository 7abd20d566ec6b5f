"""Satellite altimetry over ice sheets. docs/api.md lists these functions, one for each method's notebook.

Each is imported when it is first used, so that `firnline --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from firnline import _released

if TYPE_CHECKING:  # for editors and type checkers
    from firnline.api.change import basin_change as basin_change
    from firnline.api.change import change_map as change_map
    from firnline.api.crossovers import crossovers as crossovers
    from firnline.api.crossovers import noise_map as noise_map
    from firnline.api.dem_change import dem_change as dem_change
    from firnline.api.echoes import retracking as retracking
    from firnline.api.echoes import slope_correction as slope_correction
    from firnline.api.kriged_dem import kriged_dem as kriged_dem
    from firnline.api.mass import mass_balance as mass_balance
    from firnline.api.quicklook import quicklook as quicklook
    from firnline.api.reading import as_points as as_points
    from firnline.api.reading import read as read
    from firnline.api.repeat_track import repeat_track as repeat_track
    from firnline.api.results import details as details
    from firnline.api.series import monthly_series as monthly_series
    from firnline.api.series import seasonal_change as seasonal_change
    from firnline.api.surface_classes import surface_classes as surface_classes
    from firnline.api.topography import roughness as roughness
    from firnline.api.topography import topography as topography
    from firnline.api.trend import ar_trend as ar_trend
    from firnline.errors import DataWarning as DataWarning
    from firnline.errors import InputError as InputError
    from firnline.errors import UnsuitedInput as UnsuitedInput

__version__ = "0.2.0"

_HOMES = {
    "read": "api.reading",
    "as_points": "api.reading",
    "crossovers": "api.crossovers",
    "noise_map": "api.crossovers",
    "seasonal_change": "api.series",
    "monthly_series": "api.series",
    "ar_trend": "api.trend",
    "change_map": "api.change",
    "basin_change": "api.change",
    "mass_balance": "api.mass",
    "repeat_track": "api.repeat_track",
    "retracking": "api.echoes",
    "slope_correction": "api.echoes",
    "topography": "api.topography",
    "roughness": "api.topography",
    "kriged_dem": "api.kriged_dem",
    "dem_change": "api.dem_change",
    "surface_classes": "api.surface_classes",
    "quicklook": "api.quicklook",
    "details": "api.results",
    "InputError": "errors",
    "UnsuitedInput": "errors",
    "DataWarning": "errors",
}
__all__ = list(_HOMES)

_released.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'firnline' has no attribute {name!r}")
    return getattr(import_module(f"firnline.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
