"""`retracking` and `slope_correction`: from radar echoes to heights of the surface."""

from typing import Any, Unpack

import pandas as pd

from firnline.api.loading import Paths, Points, opened, require_paths, select
from firnline.api.options import PointOptions, SelectionOptions, accepts
from firnline.api.results import labelled
from firnline.api.wording import listed
from firnline.corrections.leading_edge import Retracker
from firnline.corrections.relocated import relocation_state
from firnline.corrections.retracking import retrack
from firnline.corrections.slope import Method
from firnline.echoes import Echoes
from firnline.errors import UnsuitedInput, warn
from firnline.io.missions.echoes import read_echoes
from firnline.io.rasters import as_raster
from firnline.surface.inversion.survey import on_one_line
from firnline.surface.slope_correction import correct_slope

_MANY_FLAGGED = 0.1  # the share of flagged points past which the user is warned


@accepts(SelectionOptions)
def retracking(
    echoes: Echoes | Paths, *, retracker: Retracker = "erf", threshold: float = 0.3, **options: Unpack[SelectionOptions]
) -> pd.DataFrame:
    """Heights from pulse-limited radar echoes, by finding each one's leading edge (Brisset and Rémy).

    h = altitude − (range to the window + retracking correction + other corrections). These are apparent heights
    at nadir; `slope_correction` comes next.

    Parameters
    ----------
    echoes : path or firnline.echoes.Echoes
        CryoSat-2 L1b files in low-resolution mode, or waveforms of your own.
    retracker : "erf" or "ocog"
        The paper's error-function fit, or a threshold on the offset centre of gravity.
    threshold : float
        The share of the OCOG amplitude at which the leading edge is found.

    Returns
    -------
    pandas.DataFrame
        A point table with a row an echo, and `retracking_correction` (m), `backscatter` (dB) and `retracking_flag`.
        Where the flag is not "ok", `h` is NaN.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.plateau import ers_echoes
    >>> points = firnline.retracking(ers_echoes()[0], retracker="ocog")
    >>> points["retracking_flag"].mode().item()
    'ok'
    """
    if not isinstance(echoes, Echoes):
        require_paths(echoes, "retracking takes the path of L1b files, or Echoes")
        reading = read_echoes(echoes)
        for warning in reading.warnings:
            warn(warning)
        if reading.dropped:
            warn(f"Echoes left out: {listed(reading.dropped)}.")
        echoes = reading.echoes
    retracked = retrack(echoes, retracker, threshold=threshold, crs=options.get("crs"))
    points, dropped = select(retracked, options)
    if points["h"].isna().all():
        raise UnsuitedInput(f"none of the {len(points):,} selected echoes can be retracked")
    points.attrs = points.attrs | {"dropped": dropped}
    return labelled(points, echoes.table.attrs.get("source") == "simulated")


@accepts(PointOptions)
def slope_correction(
    points: Points,
    *,
    method: Method = "relocation",
    dem: Any = None,
    altitude: float | None = None,
    flat_earth: bool = False,
    relocated: bool | None = None,
    **options: Unpack[PointOptions],
) -> pd.DataFrame:
    """Correct radar heights for slope: the first echo comes from the closest point, not from nadir.

    Under a satellite at height H, an apparent surface g puts that point H ∇g uphill and H |∇g|² / 2 higher
    (Brisset and Rémy, Eqs 1 to 5).

    Parameters
    ----------
    points : DataFrame or path
        Apparent heights at nadir, as from `retracking`, or files as `read` takes them.
    method : "relocation" or "direct"
        Move each height to its echo, or lower it where it is.
    dem : path or DataArray, optional
        The true surface, in any CRS. By default the points' own surface is used.
    altitude : float, optional
        The satellite's, in metres. By default the points' own column, else 800 km.
    flat_earth : bool
        Take the Earth as flat, as the paper does.
    relocated : bool, optional
        Whether the heights are already corrected, in which case they are refused. By default as they are marked
        or look.

    Returns
    -------
    pandas.DataFrame
        The corrected points, with `slope_correction`, `slope_error`, `shift` and `h_paper` in metres, and `slope_flag`.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.plateau import steep_flank
    >>> corrected = firnline.slope_correction(steep_flank()[0], region=[119, 121, -80.2, -79.8])
    >>> bool((corrected["slope_correction"].dropna() >= 0).all())
    True
    """
    with opened(points, options) as loaded:
        table = loaded.points.whole()
    terrain = None if dem is None else as_raster(dem)
    corrected = correct_slope(table, method, dem=terrain, altitude=altitude, flat_earth=flat_earth, relocated=relocated)

    seem_relocated, reason = relocation_state(table)
    if seem_relocated:
        warn(f"The heights seem to be relocated already ({reason}). They are corrected again, as you asked.")
    if dem is None and on_one_line(table):
        warn(
            "The points lie along one line, so only the slope along it is corrected for, by the paper's formula. "
            "The slope across it leaves the heights too high: add neighbouring passes, or give a `dem`."
        )
    flags = corrected["slope_flag"][corrected["slope_flag"] != "ok"]
    if len(flags) > _MANY_FLAGGED * len(corrected):
        warn(f"Many points are flagged: {listed(flags.value_counts().to_dict())}.")
    return labelled(corrected, loaded.simulated)
