"""Which adjustment a series comes from: that of the crossovers where they serve, and else the surface fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firnline.change.epochs import epoch_of
from firnline.change.network.adjustment import Adjustment
from firnline.change.network.crossover_graph import Network
from firnline.change.regional.anomaly import typical_error
from firnline.change.regional.area import Area
from firnline.change.regional.area_mean import network_mean
from firnline.change.regional.surface_fit import SurfaceFit, surface_fit
from firnline.change.regional.visits import spread_out
from firnline.errors import UnsuitedInput
from firnline.tracks.crossovers import find_crossovers, require_both_directions

# Crossovers are few if they fall short of any of these.
_ENOUGH_EPOCHS = 0.75  # the share that they tie, of those with heights
_ENOUGH_PLACES = 3
_ENOUGH_PER_EPOCH = 5

_PLACES_ALONG = 8  # crossovers are at one place if they lie within the area's length over this
_CLEARLY_BETTER = 0.7  # of the network's typical error


@dataclass(frozen=True)
class Basis:
    """An adjustment and what it rests on: the crossovers with their network, or the surface fit."""

    fit: Adjustment
    crossovers: pd.DataFrame | None = None
    network: Network | None = None
    surface: SurfaceFit | None = None
    remarks: tuple[str, ...] = ()


def adjust_points(points: pd.DataFrame, edges: np.ndarray, area: Area, max_gap: float | None) -> Basis:
    """The mean change over the area in each epoch, from checked points."""
    try:
        crossovers = required_crossovers(points, max_gap)
        network = Network.of(crossovers).weighted_by_steps(points["h"].to_numpy(float))
        of_crossovers = Basis(network_mean(network, edges, area), crossovers, network)
    except UnsuitedInput as no_network:
        cause = str(no_network).partition(";")[0]
        try:
            return _of_surface_fit(points, edges, area, cause)
        except UnsuitedInput as no_surface:
            raise UnsuitedInput(f"{cause}, and {no_surface}") from None

    fit = of_crossovers.fit
    tied = np.count_nonzero(fit.passes)
    with_heights = len(np.unique(epoch_of(points["time"], edges)))
    places = spread_out(np.column_stack([network.x, network.y]), area.length / _PLACES_ALONG)
    leaves_gaps = tied < _ENOUGH_EPOCHS * with_heights
    is_local = len(places) < _ENOUGH_PLACES
    is_thin = fit.kept.sum() < _ENOUGH_PER_EPOCH * tied
    if not (leaves_gaps or is_local or is_thin):
        return of_crossovers

    cause = f"the crossovers are few ({len(network):,}, which tie {tied:,} of {with_heights:,} epochs)"
    if is_local:
        cause = "the crossovers all lie at one or two places"
    try:
        of_surface = _of_surface_fit(points, edges, area, cause)
    except UnsuitedInput:
        return of_crossovers
    gained = np.count_nonzero(of_surface.fit.passes) - tied
    surface_error = typical_error(of_surface.fit.dh, of_surface.fit.covariance)
    is_more_precise = surface_error < _CLEARLY_BETTER * typical_error(fit.dh, fit.covariance)
    if (leaves_gaps and gained > 0) or (gained >= 0 and (is_local or is_more_precise)):
        return of_surface
    return of_crossovers


def required_crossovers(points: pd.DataFrame, max_gap: float | None) -> pd.DataFrame:
    """The crossovers of checked points. To find none is an error."""
    require_both_directions(points)
    crossovers = find_crossovers(points, max_gap)
    if crossovers.empty:
        raise UnsuitedInput("no crossover was found; choose a larger region, or raise max_gap if points lie far apart")
    return crossovers


def _of_surface_fit(points: pd.DataFrame, edges: np.ndarray, area: Area, cause: str) -> Basis:
    fit, surface = surface_fit(points, edges, area)
    remark = (
        f"Since {cause}, the series comes from a surface fit to the ground that was measured more than once. "
        "The published method needs crossovers, so its columns are empty."
    )
    return Basis(fit, surface=surface, remarks=(remark,))
