"""From points to a series of elevation change: the network adjustment, with the published method beside it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import PaperSeries, epoch_of, middles, month_edges, season_edges
from firnline.change.network.adjustment import Adjustment, adjust
from firnline.change.network.crossover_graph import Network
from firnline.change.published.ferguson_matrix import ferguson_series
from firnline.change.published.lingle_seasons import PAPER_EDIT, lingle_series
from firnline.corrections.backscatter import backscatter_sensitivity, noise_share
from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.geostat.noise import noise_map
from firnline.grids import checked_grid, sample
from firnline.numerics.robust import robust_spread
from firnline.points import checked_points
from firnline.results import Displayed
from firnline.times import to_years
from firnline.tracks.crossovers import MAX_GAP, find_crossovers, require_both_directions

_NOISY_BACKSCATTER = 0.2
"""The share of noise in a series of backscatter past which the reader is warned."""

_LEAST_NOISE = 1e-6
"""Metres. Noise-free crossovers would otherwise get infinite weights."""

_LISTED_EPOCHS = 8  # in a warning


@dataclass(frozen=True)
class Backscatter:
    """What the backscatter correction found, and the series without it."""

    sensitivity: float  # m/dB
    error: float
    change: np.ndarray  # dB in each epoch
    noise_share: float  # of the variance of `change` about its line
    before: Adjustment


@dataclass(frozen=True, repr=False)
class Series(Displayed):
    """Elevation change in metres, by the network adjustment (`fit`) and by the published method (`paper`)."""

    edges: np.ndarray
    network: Network
    fit: Adjustment
    paper: PaperSeries
    single_reference: PaperSeries | None = None  # for months
    backscatter: Backscatter | None = None  # where that correction was made
    remarks: tuple[str, ...] = ()

    def describe(self) -> str:
        epochs = self.table.dropna(subset="dh")
        return (
            f"{len(epochs):,} epochs from {epochs['time'].min():%Y-%m} to {epochs['time'].max():%Y-%m}, "
            f"between {epochs['dh'].min():+.2f} and {epochs['dh'].max():+.2f} m"
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row an epoch: the time of its middle, dh, dh_error, dh_paper and dh_paper_error."""
        return pd.DataFrame(
            {
                "time": middles(self.edges),
                "dh": self.fit.dh,
                "dh_error": self.fit.error,
                "dh_paper": self.paper.dh,
                "dh_paper_error": self.paper.error,
            }
        )

    @property
    def covariance(self) -> np.ndarray:
        """Of `dh`, in m². Its row and column are 0 for the first epoch with data, and NaN for an untied one."""
        return self.fit.covariance

    @property
    def covariance_table(self) -> pd.DataFrame:
        """The covariance with each epoch's time before its row and above its column."""
        times = pd.Index(middles(self.edges), name="time")
        table = pd.DataFrame(self.covariance, index=times, columns=times.astype(str).tolist())
        return table.reset_index()

    @property
    def warnings(self) -> list[str]:
        """What the reader must know before using the series."""
        warnings = self.fit.warnings
        is_untied = np.isnan(self.fit.dh)
        if is_untied.any():
            first_days = np.datetime_as_string(self.edges[:-1][is_untied], "D")
            listed = ", ".join(first_days[:_LISTED_EPOCHS])
            if len(first_days) > _LISTED_EPOCHS:
                listed += " and later"
            warnings.append(
                "Epochs that no crossover ties to the rest are left empty: "
                f"{len(first_days):,} of {len(is_untied):,}, starting on {listed}."
            )
        if self.backscatter and self.backscatter.noise_share > _NOISY_BACKSCATTER:
            warnings.append(
                f"Noise makes up {self.backscatter.noise_share:.0%} of the backscatter's variation about its trend. "
                "The sensitivity may be too small by that share, and the correction may do more harm than good; "
                "choose a larger region or longer epochs."
            )
        if np.isnan(self.paper.dh).all():
            warnings.append("The published method gives no series: no two epochs have the crossovers that it needs.")
        return warnings

    @property
    def summary(self) -> dict[str, Any]:
        """The headline numbers, in metres. `change` is from the first epoch with data to the last."""
        fit = self.fit
        last_with_data = np.flatnonzero(np.isfinite(fit.dh))[-1]
        bias, bias_error = fit.direction_bias
        mission_offsets = {}
        for mission, (offset, error) in fit.offsets.items():
            mission_offsets[mission] = {"offset": offset, "error": error}

        summary = {
            "change": fit.dh[last_with_data],
            "change_error": fit.error[last_with_data],
            "lowest": np.nanmin(fit.dh),
            "highest": np.nanmax(fit.dh),
            "typical_error": np.median(fit.error[fit.error > 0]),
            "epochs": len(fit.dh),
            "untied_epochs": int(np.isnan(fit.dh).sum()),
            "crossovers": len(self.network),
            "crossovers_used": int(fit.kept.sum()),
            "passes": int(fit.passes.sum()),
            "direction_bias": bias,
            "direction_bias_error": bias_error,
            "mission_offsets": mission_offsets,
        }
        if self.backscatter:
            summary["backscatter_sensitivity"] = self.backscatter.sensitivity
            summary["backscatter_sensitivity_error"] = self.backscatter.error
        return summary


class _Adjusted(NamedTuple):
    """A network and its adjustment, both after the backscatter correction if that was made."""

    network: Network
    fit: Adjustment
    backscatter: Backscatter | None


def monthly_change(
    points: pd.DataFrame, max_gap: float | None = MAX_GAP, *, correct_backscatter: bool = False
) -> Series:
    """The elevation change in each calendar month, with Ferguson's series (Eqs 1 to 10) beside it.

    No height is interpolated over more than `max_gap` metres (None: no limit). `correct_backscatter` takes out the
    change that follows the points' `backscatter` column.
    """
    points = _checked(points)
    edges = month_edges(points["time"])
    network, fit, backscatter = _adjust_points(points, edges, max_gap, correct_backscatter)

    month = epoch_of(network.time, edges)
    full_matrix, single_reference = ferguson_series(network.difference, month, count=len(edges) - 1)
    return Series(edges, network, fit, full_matrix, single_reference, backscatter)


def seasonal_change(
    points: pd.DataFrame,
    season_days: float = 90,
    max_gap: float | None = MAX_GAP,
    *,
    start: str | None = None,
    paper_edit: float = PAPER_EDIT,
    noise: xr.Dataset | None = None,
    correct_backscatter: bool = False,
) -> Series:
    """The elevation change in each season, counted from `start` or the first day, with Lingle's series beside it.

    That method (Eqs 4 to 8) drops differences past `paper_edit` metres, and weights by a `noise_map`, made here if
    none is given. `max_gap` and `correct_backscatter` are as for `monthly_change`.
    """
    require_positive(paper_edit=paper_edit)
    points = _checked(points)
    edges = season_edges(points["time"], season_days, start)
    network, fit, backscatter = _adjust_points(points, edges, max_gap, correct_backscatter)

    season = epoch_of(network.time, edges)
    noise_levels, remarks = _noise_at_crossovers(points, network, noise)
    paper = lingle_series(network.difference, season, noise_levels, count=len(edges) - 1, edit=paper_edit)
    return Series(edges, network, fit, paper, backscatter=backscatter, remarks=remarks)


def network_of(points: pd.DataFrame, max_gap: float | None = MAX_GAP) -> Network:
    """The network of the points' crossovers. `max_gap` is as for `monthly_change`."""
    return Network.of(_crossovers(_checked(points), max_gap))


def _checked(points: pd.DataFrame) -> pd.DataFrame:
    """The point table, repaired where it can be, and refused if it can have no crossover."""
    points = checked_points(points)
    require_both_directions(points)
    return points


def _crossovers(points: pd.DataFrame, max_gap: float | None) -> pd.DataFrame:
    crossovers = find_crossovers(points, max_gap)
    if crossovers.empty:
        raise UnsuitedInput("no crossover was found; choose a larger region, or raise max_gap if points lie far apart")
    return crossovers


def _adjust_points(
    points: pd.DataFrame, edges: np.ndarray, max_gap: float | None, correct_backscatter: bool
) -> _Adjusted:
    if correct_backscatter and "backscatter" not in points:
        raise InputError("correct_backscatter needs a backscatter column (dB), and the points have none")
    crossovers = _crossovers(points, max_gap)
    network = Network.of(crossovers)
    fit = adjust(network, edges)
    if correct_backscatter:
        return _correct_backscatter(network, fit, Network.of(crossovers, "backscatter"), edges)
    return _Adjusted(network, fit, backscatter=None)


def _correct_backscatter(heights: Network, before: Adjustment, power: Network, edges: np.ndarray) -> _Adjusted:
    """Take out of every crossover the part of its height that follows its backscattered `power`, and adjust again."""
    has_power = np.isfinite(power.difference)
    if not has_power.any():
        raise InputError("correct_backscatter needs backscatter, and no crossover has it on both passes")

    # The same adjustment makes a series of backscatter.
    years = to_years(middles(edges))
    power_fit = adjust(power, edges)
    power_change = power_fit.dh
    sensitivity, sensitivity_error = backscatter_sensitivity(years, before.dh, before.covariance, power_change)

    corrected_difference = heights.difference - sensitivity * power.difference
    corrected = replace(heights, difference=corrected_difference).take(has_power)
    fit = adjust(corrected, edges)

    # An error in the sensitivity moves each epoch in proportion to its backscatter's change since the first.
    first_with_data = np.flatnonzero(np.isfinite(fit.dh))[0]
    shift = sensitivity_error * np.nan_to_num(power_change - power_change[first_with_data])
    fit = replace(fit, covariance=fit.covariance + np.outer(shift, shift))

    backscatter = Backscatter(
        sensitivity=sensitivity,
        error=sensitivity_error,
        change=power_change,
        noise_share=noise_share(years, power_change, power_fit.covariance),
        before=before,
    )
    return _Adjusted(corrected, fit, backscatter)


def _noise_at_crossovers(
    points: pd.DataFrame, network: Network, noise: xr.Dataset | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The noise (m) at each crossover's nearest node, and what the reader should know of any stand-in for it."""
    try:
        if noise is None:
            noise = noise_map(points)
        noise = checked_grid(noise)
        published = sample(noise["noise_paper"], network.x, network.y, "nearest")
        recommended = sample(noise["noise"], network.x, network.y, "nearest")
    except UnsuitedInput:
        published = np.full(len(network), np.nan)
        recommended = published

    has_published = published > 0
    if has_published.all():
        return published, ()

    levels = np.where(has_published, published, recommended)
    is_mapped = levels > 0
    if not is_mapped.any():
        noise_of_one_height = robust_spread(network.difference) / np.sqrt(2)
        remark = "No noise map could be made, so the published method takes one noise level from the crossovers."
        return np.full(len(network), max(noise_of_one_height, _LEAST_NOISE)), (remark,)

    levels[~is_mapped] = np.median(levels[is_mapped])
    remark = (
        f"The published extrapolation gives no noise at {np.sum(~has_published):,} crossovers. They take the noise "
        "map's recommended value, or else its median."
    )
    return levels, (remark,)
