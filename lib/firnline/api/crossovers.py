"""`crossovers` and `noise_map`: how well the heights agree with one another."""

from typing import Unpack

import pandas as pd
import xarray as xr

from firnline.api.loading import Points, opened
from firnline.api.options import TileOptions, accepts
from firnline.api.results import labelled
from firnline.errors import reject, warn
from firnline.geostat import noise
from firnline.io.long_table import LongTable
from firnline.tracks.crossovers import MAX_GAP, crossovers_by_tile, require_both_directions

_MOST_NOISE = 60.0  # m at one node in twenty; five times Geosat's noise over an ablation zone


@accepts(TileOptions)
def crossovers(
    points: Points, *, max_gap: float | None = MAX_GAP, min_angle: float = 0.0, **options: Unpack[TileOptions]
) -> pd.DataFrame:
    """Find where ascending passes cross descending ones, and the height of each there.

    A height is interpolated along its pass, h = (1 − w) hᵢ + w hᵢ₊₁. The surface cancels in the difference of
    the two, which leaves the change between them and their errors.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    max_gap : float or None
        The longest step in metres to interpolate over; None for no limit.
    min_angle : float
        The shallowest crossing to keep, in degrees.

    Returns
    -------
    pandas.DataFrame
        A row a crossover: `x`, `y`, `lat`, `lon`, `angle`, and `time`, `h` and `track` ending in `_asc` and `_desc`.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> table = firnline.crossovers(east_antarctica()[0], end="1995")
    >>> bool((table["h_asc"] - table["h_desc"]).abs().median() < 1)
    True
    """
    return long_crossovers(points, max_gap, min_angle, **options).whole()


def long_crossovers(
    points: Points, max_gap: float | None, min_angle: float, **options: Unpack[TileOptions]
) -> LongTable:
    """The table of `crossovers`, which need not fit in memory."""
    with opened(points, options) as loaded:
        require_both_directions(loaded.points.thinned())
        table = crossovers_by_tile(loaded.points, max_gap, min_angle)
    if len(table) == 0:
        warn("No crossover was found. If the points lie far apart along their tracks, raise max_gap.")
    return labelled(table, loaded.simulated)


@accepts(TileOptions)
def noise_map(
    points: Points,
    *,
    spacing: float = 10000.0,
    radius: float = 15000.0,
    max_lag: float = 4000.0,
    **options: Unpack[TileOptions],
) -> xr.Dataset:
    """Map the noise of one height, from local semivariograms (Lingle, Brenner and Zwally).

    Around each node a biquadratic surface is taken out. The semivariogram γ(h) of what is left is carried to zero
    lag by a polynomial, and the noise is √γ(0).

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    spacing : float
        Metres between grid nodes.
    radius : float
        The neighbourhood of a node in metres, which may widen to twice this.
    max_lag : float
        The longest lag in the published method's fit, in metres.

    Returns
    -------
    xarray.Dataset
        `noise` (m) with its `status` and `radius`, and the same three as published, ending in `_paper`.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> points, truth = east_antarctica()
    >>> noise = firnline.noise_map(points, end="1995")
    >>> round(float(noise["noise"].median()), 1), truth.noise
    (0.3, 0.3)
    """
    with opened(points, options) as loaded:
        scales = noise.NoiseScales.of(loaded.points, radius, max_lag)
        if scales.max_lag > max_lag or scales.radius > radius:
            warn(
                f"The measurements lie {scales.lag_step:,.0f} m apart. To hold five such steps, lags reach "
                f"{scales.max_lag:,.0f} m and neighbourhoods {scales.radius:,.0f} m. "
                "Relief that is shorter than a step counts as noise."
            )
        result = noise.noise_map(loaded.points, spacing, scales=scales)
    worst = float(result["noise"].quantile(0.95))
    if worst > _MOST_NOISE:
        reject(f"The scatter reaches {worst:.0f} m, which is relief, cloud or real change, and no altimeter's noise.")
    return labelled(result, loaded.simulated)
