"""From points to a series of height change: the network adjustment, with the published method beside it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import PaperSeries, epoch_of, middles, month_edges, season_edges
from firnline.change.network.adjustment import Adjustment, Network, adjust
from firnline.change.published.ferguson_matrix import ferguson_series
from firnline.change.published.lingle_seasons import lingle_series
from firnline.corrections.backscatter import backscatter_sensitivity, noise_share
from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.geostat.noise import noise_map
from firnline.grids import sample
from firnline.numerics.robust import robust_spread
from firnline.times import to_years
from firnline.tracks.crossovers import find_crossovers, require_both_directions

_NOISY = 0.2  # the share of noise in a series of backscatter past which the reader is warned


@dataclass(frozen=True)
class Backscatter:
    """What the backscatter correction found, and the series without it."""

    sensitivity: float  # m/dB
    error: float
    change: np.ndarray  # dB in each epoch
    noise_share: float  # of the variance of `change` about its line
    before: Adjustment


@dataclass(frozen=True)
class Series:
    """Height change in metres, by the network adjustment (`fit`) and by the published method (`paper`)."""

    edges: np.ndarray
    network: Network
    fit: Adjustment
    paper: PaperSeries
    single_reference: PaperSeries | None = None  # for months
    backscatter: Backscatter | None = None  # where that correction was made
    remarks: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """A row an epoch: the time of its middle, dh, dh_error, dh_paper and dh_paper_error."""
        columns = {"dh": self.fit.dh, "dh_error": self.fit.error, "dh_paper": self.paper.dh}
        return pd.DataFrame({"time": middles(self.edges), **columns, "dh_paper_error": self.paper.error})

    @property
    def covariance(self) -> np.ndarray:
        """Of `dh`, in m². Its row and column are 0 for the first epoch with data, and NaN for an untied one."""
        return self.fit.covariance

    @property
    def covariance_table(self) -> pd.DataFrame:
        """The covariance with each epoch's time before its row and above its column."""
        times = pd.Index(middles(self.edges), name="time")
        return pd.DataFrame(self.covariance, times, times.astype(str).tolist()).reset_index()

    @property
    def warnings(self) -> list[str]:
        """What the reader must know before using the series."""
        found = self.fit.warnings
        untied = np.datetime_as_string(self.edges[:-1][np.isnan(self.fit.dh)], "D")
        if len(untied):
            found.append(
                f"Epochs that no crossover ties to the rest are left empty: {len(untied):,} of {len(self.fit.dh):,}, "
                f"starting on {', '.join(untied[:8])}{' and later' * (len(untied) > 8)}."
            )
        if self.backscatter and self.backscatter.noise_share > _NOISY:
            found.append(
                f"Noise makes up {self.backscatter.noise_share:.0%} of the backscatter's variation about its trend. "
                "The sensitivity may be too small by that share, and the correction may do more harm than good; "
                "choose a larger region or longer epochs."
            )
        if np.isnan(self.paper.dh).all():
            found.append("The published method gives no series: no two epochs have the crossovers that it needs.")
        return found

    @property
    def summary(self) -> dict[str, Any]:
        """The headline numbers, in metres. `change` is from the first epoch with data to the last."""
        fit, last = self.fit, np.flatnonzero(np.isfinite(self.fit.dh))[-1]
        values = {
            "change": fit.dh[last],
            "change_error": fit.error[last],
            "lowest": np.nanmin(fit.dh),
            "highest": np.nanmax(fit.dh),
            "typical_error": np.median(fit.error[fit.error > 0]),
            "epochs": len(fit.dh),
            "untied_epochs": int(np.isnan(fit.dh).sum()),
            "crossovers": len(self.network),
            "crossovers_used": int(fit.kept.sum()),
            "passes": int(fit.passes.sum()),
            "direction_bias": fit.direction_bias[0],
            "direction_bias_error": fit.direction_bias[1],
            "mission_offsets": {name: {"offset": m, "error": error} for name, (m, error) in fit.offsets.items()},
        }
        if self.backscatter:
            values["backscatter_sensitivity"] = self.backscatter.sensitivity
            values["backscatter_sensitivity_error"] = self.backscatter.error
        return values


def monthly_change(points: pd.DataFrame, max_gap: float | None = 1000, *, correct_backscatter: bool = False) -> Series:
    """The height change in each calendar month, with Ferguson's series beside it."""
    require_both_directions(points)
    edges = month_edges(points["time"])
    network, fit, backscatter = _adjusted(points, edges, max_gap, correct_backscatter)
    paper = ferguson_series(network.difference, epoch_of(network.time, edges), len(edges) - 1)
    return Series(edges, network, fit, *paper, backscatter)


def seasonal_change(
    points: pd.DataFrame,
    season_days: float = 90,
    max_gap: float | None = 1000,
    *,
    start: str | None = None,
    paper_edit: float = 20,
    noise: xr.Dataset | None = None,
    correct_backscatter: bool = False,
) -> Series:
    """The height change in each season, counted from `start` or the first day, with Lingle's series beside it.

    That method drops differences past `paper_edit` metres, and weights by a `noise_map`, made here if none is given.
    """
    require_positive(paper_edit=paper_edit)
    require_both_directions(points)
    edges = season_edges(points["time"], season_days, start)
    network, fit, backscatter = _adjusted(points, edges, max_gap, correct_backscatter)
    levels, remarks = _mapped_noise(points, network, noise)
    paper = lingle_series(network.difference, epoch_of(network.time, edges), levels, len(edges) - 1, paper_edit)
    return Series(edges, network, fit, paper, None, backscatter, remarks)


def network_of(points: pd.DataFrame, max_gap: float | None = 1000) -> Network:
    """The network of the points' crossovers."""
    require_both_directions(points)
    return Network.of(_crossovers(points, max_gap))


def _crossovers(points: pd.DataFrame, max_gap: float | None) -> pd.DataFrame:
    if (crossovers := find_crossovers(points, max_gap)).empty:
        raise UnsuitedInput("no crossover was found; choose a larger region, or raise max_gap if points lie far apart")
    return crossovers


def _adjusted(
    points: pd.DataFrame, edges: np.ndarray, max_gap: float | None, correct_backscatter: bool
) -> tuple[Network, Adjustment, Backscatter | None]:
    if correct_backscatter and "backscatter" not in points:
        raise InputError("correct_backscatter needs a backscatter column (dB), and the points have none")
    crossovers = _crossovers(points, max_gap)
    network = Network.of(crossovers)
    fit = adjust(network, edges)
    return _corrected(crossovers, network, fit, edges) if correct_backscatter else (network, fit, None)


def _corrected(
    crossovers: pd.DataFrame, network: Network, before: Adjustment, edges: np.ndarray
) -> tuple[Network, Adjustment, Backscatter]:
    """The same adjustment makes a series of backscatter. The sensitivity's error enters the new covariance."""
    power = Network.of(crossovers, "backscatter")
    if not (known := np.isfinite(power.difference)).any():
        raise InputError("correct_backscatter needs backscatter, and no crossover has it on both passes")
    years, power_fit = to_years(middles(edges)), adjust(power, edges)
    change = power_fit.dh
    k, error = backscatter_sensitivity(years, before.dh, before.covariance, change)
    network = replace(network, difference=network.difference - k * power.difference).take(known)
    fit = adjust(network, edges)
    shift = error * np.nan_to_num(change - change[np.isfinite(fit.dh)][0])
    fit = replace(fit, covariance=fit.covariance + np.outer(shift, shift))
    return network, fit, Backscatter(k, error, change, noise_share(years, change, power_fit.covariance), before)


def _mapped_noise(
    points: pd.DataFrame, network: Network, noise: xr.Dataset | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The noise at each crossover's nearest node, and what the reader should know of any stand-in for it."""
    try:
        noise = noise_map(points) if noise is None else noise
        published, recommended = (
            sample(noise[name], network.x, network.y, "nearest") for name in ("noise_paper", "noise")
        )
    except UnsuitedInput:
        published = recommended = np.full(len(network), np.nan)
    values, remarks = np.where(published > 0, published, recommended), []
    if (missing := ~(values > 0)).all():
        values = np.full(len(network), max(robust_spread(network.difference) / 2**0.5, 1e-6))
        remarks.append("No noise map could be made, so the published method takes one noise level from the crossovers.")
    elif stand_ins := int(np.sum(~(published > 0))):
        values[missing] = np.median(values[~missing])
        remarks.append(
            f"The published extrapolation gives no noise at {stand_ins:,} crossovers. They take the noise map's "
            "recommended value, or else its median."
        )
    return values, tuple(remarks)
