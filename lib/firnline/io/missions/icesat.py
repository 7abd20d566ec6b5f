"""What the laser products of ICESat and ICESat-2 need beyond their variables: errors, tides and cloud tops."""

from typing import Any

import numpy as np
import pandas as pd

from firnline.io.missions.layout import Arrays, Beam

FAR_FROM_DEM = 100.0
"""Metres from ATL11's own DEM, beyond which a height needs the support of others."""

_CYCLES_AGREE = 50.0
"""Metres within which two cycles show one surface. The fastest thinning is about that in a year."""

_SMOOTH = 3.0
"""Metres of median second difference along track. Ground is near 0.5 m from the DEM's shape, and cloud near 20 m."""

_WINDOW = 21
"""Reference points, which are 60 m apart."""

_FEWEST_IN_WINDOW = 3


def add_geolocation_error(beam: Beam, arrays: Arrays) -> Arrays:
    """The formal error of an ICESat-2 height leaves out that of its position, which on a slope is far larger."""
    geolocation = beam.optional(("sigma_geo_h", "h_corr_sigma_systematic", "cycle_stats/sigma_geo_h"))
    if "h_error" not in arrays or geolocation is None or np.isnan(geolocation).all():
        return {}
    geolocation = np.where(np.isnan(geolocation), np.nanmedian(geolocation), geolocation)
    return {"h_error": np.hypot(arrays["h_error"], geolocation)}


def add_atmosphere_to_tide(beam: Beam, arrays: Arrays) -> Arrays:
    """ICESat-2 heights still hold the ocean tide, and the sea's response to the atmosphere."""
    atmosphere = beam.optional(("geophysical/dac", "cycle_stats/dac"))
    if "tide" not in arrays or atmosphere is None:
        return {}
    return {"tide": arrays["tide"] + np.nan_to_num(atmosphere)}


def correct_glas_heights(beam: Beam, arrays: Arrays) -> Arrays:
    """GLAS heights are on the TOPEX ellipsoid, not WGS84, and lack the saturation correction."""
    ellipsoid_offset = beam.required("Geophysical/d_deltaEllip")
    saturation = beam.required("Elevation_Corrections/d_satElevCorr")
    return {"h": arrays["h"] - ellipsoid_offset + saturation}


def add_glas_tide(beam: Beam, arrays: Arrays) -> Arrays:
    """GLAS heights have had the ocean tide removed wherever its model has one, afloat or not. Elsewhere it is 0."""
    removed = beam.optional("Geophysical/d_ocElv")
    if removed is None:
        return {}
    is_modelled = np.nan_to_num(removed) != 0
    return {"tide": np.where(is_modelled, 0.0, np.nan), "tide_removed": np.where(is_modelled, removed, np.nan)}


def unsupported_far_from_dem(beam: Beam, arrays: Arrays) -> np.ndarray | None:
    """The ATL11 heights, by cycle and reference point, that are far from its DEM and show no coherent surface.

    The DEM may be years older than the heights, so distance alone proves nothing. Ice that has thinned or
    thickened shows in other cycles too, or at least is smooth along track. A cloud top is rough, lies above the
    ground that other cycles see, and is gone in the next.
    """
    dem = beam.optional("ref_surf/dem_h")
    if dem is None:
        return None
    anomaly = np.atleast_2d(arrays["h"] - dem)
    is_far = np.abs(anomaly) > FAR_FROM_DEM
    if not is_far.any():
        return is_far

    confirmed = np.zeros(anomaly.shape, bool)
    above_another = np.zeros(anomaly.shape, bool)
    above_a_later = np.zeros(anomaly.shape, bool)
    for cycle, other_anomaly in enumerate(anomaly):
        rise = anomaly - other_anomaly
        rise[cycle] = np.nan
        confirmed |= np.abs(rise) < _CYCLES_AGREE
        above_another |= rise > _CYCLES_AGREE
        above_a_later[:cycle] |= rise[:cycle] > FAR_FROM_DEM

    bend = np.full(anomaly.shape, np.nan)
    bend[:, 1:-1] = np.abs(np.diff(anomaly, n=2))
    smooth = _along_track(bend).median().to_numpy().T < _SMOOTH
    off_neighbours = anomaly - _along_track(anomaly).median().to_numpy().T

    is_raised = anomaly > FAR_FROM_DEM
    supported = confirmed | (smooth & ~(is_raised & above_another))
    supported &= ~(is_raised & above_a_later)
    supported &= np.abs(off_neighbours) < _CYCLES_AGREE

    # Two clouds may agree by chance at one place, but not along half a kilometre of track.
    supported_nearby = _along_track(supported).sum().to_numpy().T
    heights_nearby = _along_track(np.isfinite(anomaly)).sum().to_numpy().T
    needed = np.where(is_raised, _WINDOW, heights_nearby) / 2
    coherent = supported & (supported_nearby > needed)
    return is_far & ~coherent


def _along_track(values: np.ndarray) -> Any:
    """Windows along the track of values by cycle and reference point."""
    return pd.DataFrame(values.T).rolling(_WINDOW, center=True, min_periods=_FEWEST_IN_WINDOW)
