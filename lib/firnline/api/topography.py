"""`topography` and `roughness`: Brisset and Rémy's maps of the surface."""

from dataclasses import dataclass
from typing import Literal, Unpack

import xarray as xr

from firnline.api.loading import Points, opened
from firnline.api.options import PointOptions, TileOptions, accepts
from firnline.api.results import labelled, with_details
from firnline.corrections.relocated import is_partly_relocated, relocation_state
from firnline.errors import reject, warn
from firnline.surface import roughness as roughness_method
from firnline.surface import topography as topography_method
from firnline.surface.inversion.two_steps import Inversion

_WORST_HELD_OUT_RATIO = 1.5  # of actual to stated error; past it the user is warned
_REJECTED_RATIO = 3.0
_USELESS_ERROR = 20.0  # m; a map that is known no better is rejected, unless its relief is far larger


@dataclass(frozen=True, repr=False)
class TopographyDetails:
    """What `topography` found beside its map."""

    inversion: Inversion
    slope_corrected: bool
    held_out_ratio: float  # actual over stated error, on passes that were left out; NaN if there are too few


@accepts(TileOptions)
def topography(
    points: Points,
    *,
    spacing: float | None = None,
    preset: Literal["data", "paper"] = "data",
    practical_range: float | None = None,
    orbit_error: float | None = None,
    slope_correct: bool | None = None,
    altitude: float | None = None,
    **options: Unpack[TileOptions],
) -> xr.Dataset:
    """Map the surface by Brisset and Rémy's total inverse method.

    Each height is signal, orbit error and noise, each with its covariance. The estimate is
    C_signal (C_signal + C_orbit + C_noise)⁻¹ h: first for the large-scale surface, then for the undulations on it.

    Parameters
    ----------
    points : DataFrame or path
        A table of heights, or files or a store as `read` takes them.
    spacing : float, optional
        Metres between grid nodes. By default what the data resolve, and at most 5 km.
    preset : "data" or "paper"
        Where the covariances come from.
    practical_range : float, optional
        That of the undulations in metres, in place of the preset's.
    orbit_error : float, optional
        Its standard deviation in metres, in place of the preset's; 0 leaves the term out.
    slope_correct : bool, optional
        Correct the slope-induced error. By default unless the heights are relocated.
    altitude : float, optional
        The satellite's, in metres. By default the points' own column, else 800 km.

    Returns
    -------
    xarray.Dataset
        `h` and `h_error` (m), `slope`, the first step's `h_large`, and counts. A slope correction adds `h_apparent`
        and `h_paper`. `details(result).held_out_ratio` is the actual over the stated error, on passes left out.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.examples import east_antarctica
    >>> box = [76.5, 77.5, -71.7, -71.3]
    >>> surface = firnline.topography(east_antarctica()[0], region=box, end="1995-07", spacing=5000)
    >>> surface["h"].dims, surface["h_error"].units
    (('y', 'x'), 'm')
    """
    with opened(points, options) as loaded:
        if spacing is not None:
            loaded.points.grid(spacing)  # refuses a spacing past the limits before any work is done
        sample = loaded.points.sample()
        seem_relocated, reason = relocation_state(sample)
        correct = not seem_relocated if slope_correct is None else slope_correct
        inversion = Inversion.of(loaded.points, preset, practical_range=practical_range, orbit_error=orbit_error)
        surface = topography_method.topography(
            loaded.points, spacing, inversion=inversion, slope_correct=correct, altitude=altitude
        )
    ratio = topography_method.held_out_ratio(sample, inversion)

    if correct and seem_relocated:
        warn(f"The heights seem to be relocated already ({reason}). They are corrected again, as you asked.")
    if slope_correct is None and is_partly_relocated(sample):
        warn(
            "Only some of the heights are relocated, so none is corrected for slope, and the others lie too high. "
            "Run slope_correction on those alone, and then give both together."
        )
    error = float(surface["h_error"].median())
    relief = float(surface["h"].std())
    if error > max(_USELESS_ERROR, relief / 2):
        reject(f"The median error, {error:.0f} m, is as large as the relief: the passes are too few for this terrain.")
    elif ratio > _REJECTED_RATIO:
        reject(f"Passes that are left out miss the surface by {ratio:.0f} times its stated error.")
    elif ratio > _WORST_HELD_OUT_RATIO:
        warn("The stated errors are too small for these data: the covariances do not describe them.")
    return with_details(labelled(surface, loaded.simulated), TopographyDetails(inversion, correct, ratio))


@accepts(PointOptions)
def roughness(
    points: Points, *, window: float | None = None, altitude: float | None = None, **options: Unpack[PointOptions]
) -> xr.Dataset:
    """Map kilometre-scale roughness from the variation of backscatter along the tracks.

    A surface of curvature c, seen from a height H, changes the echo's energy by δσ = 10 log₁₀(1 − 2cH)
    (Brisset and Rémy, Eq. 6).

    Parameters
    ----------
    points : DataFrame or path
        Radar heights with a `backscatter` column in dB, or files as `read` takes them.
    window : float, optional
        The side of the windows in metres. By default 50 km, or a fifth of a smaller survey.
    altitude : float, optional
        The satellite's, in metres. By default the points' own column, else 800 km.

    Returns
    -------
    xarray.Dataset
        `delta_sigma` (dB), `curvature` (1/m), `slope` and the `count` of echoes.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.plateau import subglacial_lake
    >>> rough = firnline.roughness(subglacial_lake()[0])
    >>> round(float(rough["delta_sigma"].median()), 1)
    0.5
    """
    with opened(points, options) as loaded:
        table = loaded.points.whole()
    return labelled(roughness_method.roughness(table, window, altitude=altitude), loaded.simulated)
