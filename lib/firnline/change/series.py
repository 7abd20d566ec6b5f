"""From points to a series of elevation change: the mean over an area, with the published method beside it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from firnline.change.epochs import PaperSeries, epoch_of, middles, month_edges, season_edges
from firnline.change.network.adjustment import Adjustment, adjust
from firnline.change.network.crossover_graph import Network
from firnline.change.published.ferguson_matrix import ferguson_series
from firnline.change.published.lingle_seasons import PAPER_EDIT, lingle_series
from firnline.change.regional import anomaly
from firnline.change.regional.area import WIDEST_GAP, Area, Elevation, area_of
from firnline.change.regional.area_mean import network_mean
from firnline.change.regional.choice import Basis, adjust_points, required_crossovers
from firnline.change.regional.surface_fit import SurfaceFit, surface_fit
from firnline.change.trend.calibrated import trend_or_period_rate
from firnline.corrections.backscatter import backscatter_sensitivity, noise_share
from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.geostat.noise import noise_map
from firnline.grids import checked_grid, grid_crs, sample
from firnline.numerics.robust import robust_spread
from firnline.points import checked_points, crs_of
from firnline.results import Displayed
from firnline.times import to_years
from firnline.tracks.crossovers import MAX_GAP

_NOISY_BACKSCATTER = 0.2
"""The share of noise in a series of backscatter past which the reader is warned."""

_LEAST_NOISE = 1e-6
"""Metres. Noise-free crossovers would otherwise get infinite weights."""

_LISTED_EPOCHS = 8  # in a warning
_NOTABLE_SHARE = 0.02  # of an outline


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
    """Elevation change in metres, as the mean over an `area` (`fit`) and by the published method (`paper`)."""

    edges: np.ndarray
    network: Network | None  # None if the series comes from the `surface` fit
    fit: Adjustment
    paper: PaperSeries
    single_reference: PaperSeries | None = None  # for months
    backscatter: Backscatter | None = None  # where that correction was made
    remarks: tuple[str, ...] = ()
    area: Area | None = None
    surface: SurfaceFit | None = None
    dem_dropped: dict[str, int] = field(default_factory=dict)  # points, by reason

    @property
    def method(self) -> str:
        """What the series comes from: "crossovers" or "surface_fit"."""
        return "crossovers" if self.surface is None else "surface_fit"

    @property
    def missions(self) -> tuple[str, ...]:
        """In order of their start."""
        basis = self.surface or self.network
        return () if basis is None else basis.missions

    def describe(self) -> str:
        epochs = self.table.dropna(subset="dh")
        return (
            f"{len(epochs):,} epochs from {epochs['time'].min():%Y-%m} to {epochs['time'].max():%Y-%m}, "
            f"between {epochs['dh'].min():+.2f} and {epochs['dh'].max():+.2f} m, by {self.method}"
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row an epoch: the time of its middle, dh, dh_error, dh_paper, dh_paper_error, anomaly and anomaly_error."""
        about_mean = anomaly.anomaly(self.fit.dh, self.covariance)
        return pd.DataFrame(
            {
                "time": middles(self.edges),
                "dh": self.fit.dh,
                "dh_error": self.fit.error,
                "dh_paper": self.paper.dh,
                "dh_paper_error": self.paper.error,
                "anomaly": about_mean.value,
                "anomaly_error": about_mean.error,
            }
        )

    @cached_property
    def period_rate(self) -> anomaly.Estimate:
        """In m/yr, from the first epoch with data to the last: the `period_trend` of `ar_trend`."""
        with_data = np.flatnonzero(np.isfinite(self.fit.dh))
        period = slice(with_data[0], with_data[-1] + 1)
        trend = trend_or_period_rate(middles(self.edges)[period], self.fit.dh[period], self.covariance[period, period])
        return anomaly.Estimate(trend.period_trend, trend.period_trend_error)

    @cached_property
    def smoothed(self) -> anomaly.Curve:
        """The smoothed curve through the `anomaly` column, and its error."""
        return anomaly.smoothed_anomaly(to_years(middles(self.edges)), self.fit.dh, self.covariance)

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
        if is_untied.any() and self.surface is None:
            first_days = np.datetime_as_string(self.edges[:-1][is_untied], "D")
            listed = ", ".join(first_days[:_LISTED_EPOCHS])
            if len(first_days) > _LISTED_EPOCHS:
                listed += " and later"
            warnings.append(
                "Epochs that no crossover ties to the rest are left empty: "
                f"{len(first_days):,} of {len(is_untied):,}, starting on {listed}."
            )
        if self.area and self.area.out_of_reach > _NOTABLE_SHARE:
            warnings.append(
                f"{self.area.out_of_reach:.0%} of the outline lies more than {WIDEST_GAP / 2000:g} km from any height. "
                "The series is the mean over the rest."
            )
        if self.surface and self.surface.relief_may_be_change:
            warnings.append(
                "Most epochs rest on one pass, and the passes lie kilometres apart, so relief between them can look "
                "like change and the errors may be too small. Give a dem, or choose a larger region or longer epochs."
            )
        if self.backscatter and self.backscatter.noise_share > _NOISY_BACKSCATTER:
            warnings.append(
                f"Noise makes up {self.backscatter.noise_share:.0%} of the backscatter's variation about its trend. "
                "The sensitivity may be too small by that share, and the correction may do more harm than good; "
                "choose a larger region or longer epochs."
            )
        if np.isnan(self.paper.dh).all() and self.surface is None:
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

        years = to_years(middles(self.edges))
        between_years = anomaly.last_year_minus_first(years, fit.dh, fit.covariance)
        summary = {
            "change": fit.dh[last_with_data],
            "change_error": fit.error[last_with_data],
            "lowest": np.nanmin(fit.dh),
            "highest": np.nanmax(fit.dh),
            "typical_error": np.median(fit.error[fit.error > 0]),
            "epochs": len(fit.dh),
            "untied_epochs": int(np.isnan(fit.dh).sum()),
            "crossovers": 0 if self.network is None else len(self.network),
            "crossovers_used": 0 if self.network is None else int(fit.kept.sum()),
            "passes": int(fit.passes.sum()),
            "direction_bias": bias,
            "direction_bias_error": bias_error,
            "mission_offsets": mission_offsets,
            "method": self.method,
            "period_trend": self.period_rate.value,
            "period_trend_error": self.period_rate.error,
            "last_year_minus_first": between_years.value,
            "last_year_minus_first_error": between_years.error,
            "smoothed_lowest": np.nanmin(self.smoothed.value),
            "smoothed_highest": np.nanmax(self.smoothed.value),
            "typical_anomaly_error": anomaly.typical_error(fit.dh, fit.covariance),
        }
        if self.area:
            summary["mean_over"] = self.area.kind
            summary["area_km2"] = self.area.size / 1e6
        if self.backscatter:
            summary["backscatter_sensitivity"] = self.backscatter.sensitivity
            summary["backscatter_sensitivity_error"] = self.backscatter.error
        return summary


def monthly_change(
    points: pd.DataFrame,
    max_gap: float | None = MAX_GAP,
    *,
    correct_backscatter: bool = False,
    outline: shapely.Geometry | None = None,
    elevation: Elevation | None = None,
) -> Series:
    """The elevation change in each calendar month, with Ferguson's series (Eqs 1 to 10) beside it.

    No height is interpolated over more than `max_gap` metres (None: no limit). `correct_backscatter` takes out the
    change that follows the points' `backscatter` column. The series is the mean over the `outline`, which is in the
    points' projection, or else over the ground that they span. A terrain model's `elevation` helps to carry the
    change from the tracks to the rest of that ground.
    """
    points = checked_points(points)
    edges = month_edges(points["time"])
    series = _adjusted_series(points, edges, area_of(points, outline, elevation), max_gap, correct_backscatter)
    network = series.network
    if network is None:
        return replace(series, single_reference=series.paper)

    month = epoch_of(network.time, edges)
    full_matrix, single_reference = ferguson_series(network.difference, month, count=len(edges) - 1)
    return replace(series, paper=full_matrix, single_reference=single_reference)


def seasonal_change(
    points: pd.DataFrame,
    season_days: float = 90,
    max_gap: float | None = MAX_GAP,
    *,
    start: str | None = None,
    paper_edit: float = PAPER_EDIT,
    noise: xr.Dataset | None = None,
    correct_backscatter: bool = False,
    outline: shapely.Geometry | None = None,
    elevation: Elevation | None = None,
) -> Series:
    """The elevation change in each season, counted from `start` or the first day, with Lingle's series beside it.

    That method (Eqs 4 to 8) drops differences past `paper_edit` metres, and weights by a `noise_map`, made here if
    none is given. The other parameters are as for `monthly_change`.
    """
    require_positive(paper_edit=paper_edit)
    points = checked_points(points)
    if noise is not None:
        _require_same_crs(noise, points)
    edges = season_edges(points["time"], season_days, start)
    series = _adjusted_series(points, edges, area_of(points, outline, elevation), max_gap, correct_backscatter)
    network = series.network
    if network is None:
        return series

    season = epoch_of(network.time, edges)
    noise_levels, remarks = _noise_at_crossovers(points, network, noise)
    paper = lingle_series(network.difference, season, noise_levels, count=len(edges) - 1, edit=paper_edit)
    return replace(series, paper=paper, remarks=remarks)


def network_of(points: pd.DataFrame, max_gap: float | None = MAX_GAP) -> Network:
    """The network of the points' crossovers. `max_gap` is as for `monthly_change`."""
    return Network.of(required_crossovers(checked_points(points), max_gap))


def _require_same_crs(noise: xr.Dataset, points: pd.DataFrame) -> None:
    noise_crs = grid_crs(checked_grid(noise))
    if pyproj.CRS(noise_crs) != pyproj.CRS(crs_of(points)):
        raise InputError(
            f"the noise map is in {noise_crs} and the points are in {crs_of(points)}; make it with the points' crs"
        )


def _adjusted_series(
    points: pd.DataFrame, edges: np.ndarray, area: Area, max_gap: float | None, correct_backscatter: bool
) -> Series:
    """The recommended series, with the published one still empty."""
    if correct_backscatter and "backscatter" not in points:
        raise InputError("correct_backscatter needs a backscatter column (dB), and the points have none")
    basis = adjust_points(points, edges, area, max_gap)
    backscatter = None
    if correct_backscatter:
        basis, backscatter = _correct_backscatter(basis, points, edges, area)

    empty = np.full(len(edges) - 1, np.nan)
    return Series(
        edges=edges,
        network=basis.network,
        fit=basis.fit,
        paper=PaperSeries(empty, empty, edited=0),
        backscatter=backscatter,
        remarks=basis.remarks,
        area=basis.surface.area if basis.surface else area,
        surface=basis.surface,
    )


def _correct_backscatter(
    before: Basis, points: pd.DataFrame, edges: np.ndarray, area: Area
) -> tuple[Basis, Backscatter]:
    """Take out of every height the part that follows its backscattered power, and adjust again."""
    # The same adjustment makes a series of backscatter.
    if before.crossovers is None:
        with_power = points[np.isfinite(points["backscatter"])]
        if with_power.empty:
            raise InputError("correct_backscatter needs backscatter, and no point has it")
        power_fit, _ = surface_fit(with_power.assign(h=with_power["backscatter"]), edges, area)
    else:
        power = Network.of(before.crossovers, "backscatter")
        has_power = np.isfinite(power.difference)
        if not has_power.any():
            raise InputError("correct_backscatter needs backscatter, and no crossover has it on both passes")
        power_fit = adjust(power, edges)

    years = to_years(middles(edges))
    power_change = power_fit.dh
    sensitivity, sensitivity_error = backscatter_sensitivity(years, before.fit.dh, before.fit.covariance, power_change)

    if before.network is None:
        corrected_h = with_power["h"] - sensitivity * with_power["backscatter"]
        fit, surface = surface_fit(with_power.assign(h=corrected_h), edges, area)
        after = replace(before, surface=surface)
    else:
        corrected_difference = before.network.difference - sensitivity * power.difference
        corrected = replace(before.network, difference=corrected_difference).take(has_power)
        fit = network_mean(corrected, edges, area)
        after = replace(before, network=corrected)

    # An error in the sensitivity moves each epoch in proportion to its backscatter's change since the first.
    first_with_data = np.flatnonzero(np.isfinite(fit.dh))[0]
    shift = sensitivity_error * np.nan_to_num(power_change - power_change[first_with_data])
    fit = replace(fit, covariance=fit.covariance + np.outer(shift, shift))

    backscatter = Backscatter(
        sensitivity=sensitivity,
        error=sensitivity_error,
        change=power_change,
        noise_share=noise_share(years, power_change, power_fit.covariance),
        before=before.fit,
    )
    return replace(after, fit=fit), backscatter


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
