"""Elevation change along the repeated lines of a record, tile by tile, as two tables."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firnline.change.repeat_track import screening
from firnline.change.repeat_track.place_fit import SharedError, fit_places, repeated
from firnline.change.repeat_track.profiles import (
    LONGEST_PAUSE,
    blocks,
    changes,
    profiles_of,
    samples_as_measured,
    samples_every,
)
from firnline.change.repeat_track.relief import POOLED_BLOCKS, measure_relief
from firnline.corrections.dem_residuals import SCREEN_HALO
from firnline.corrections.reference_dem import ReferenceDem
from firnline.errors import InputError, UnsuitedInput
from firnline.io.long_table import LongTable
from firnline.numerics.tiles import Tiled
from firnline.projection import Bounds, inside, pad, to_lonlat
from firnline.results import Displayed
from firnline.times import DAY, YEAR, from_seconds
from firnline.tracks.repeat_tracks import RepeatLines, find_lines

OFF_LINES = "on no repeated line"
BLUNDER = "blunders along their track"
CLOUD_TOP = "cloud tops above the other overflights"

LASER_ERROR = SharedError(least=0.03, greatest=0.3)
RADAR_ERROR = SharedError(least=0.1, greatest=2.0)

LEAST_SLOPE = 0.01
"""The standard deviation of the slope across a line that is level along its length, as a contour is."""

LEAST_DEM_SLOPE = 0.001
"""The same for what a DEM leaves."""

SLOPE_SOURCES = ["same position", "dem", "beam pair", "repeats", "prior"]

_RADAR_STEP = 250.0  # m; points further apart are taken for a radar's
_STEPS_A_BLOCK = 40
_BLOCK_LIMITS = (1000.0, 6000.0)  # m
_FEWEST_PLACES_A_BLOCK = 8
_SPIKE_ROUNDS = 2
_NARROWEST_PAIR = 20.0  # m
_FEWEST_FOR_SLOPE = 4  # overflights
_DRIFTING = 0.95  # the correlation of offset with time, beyond which slope passes for change
_NEARLY_A_YEAR = 1 - 10 * DAY / YEAR  # four cycles of 91 days are a day short


@dataclass(frozen=True, repr=False, eq=False)
class RepeatTrack(Displayed):
    """`table` has dh/dt at each place, and `along_track` the change at each place and overflight."""

    table: pd.DataFrame
    long_table: LongTable  # the rows of `along_track`, which grow in number with the record
    overflights: int
    spacing: float  # m
    dropped: dict[str, int] = field(default_factory=dict)
    dem: ReferenceDem | None = None

    @cached_property
    def along_track(self) -> pd.DataFrame:
        return self.long_table.whole()

    def along_line(self, line: int) -> pd.DataFrame:
        """The rows of `along_track` on one line."""
        return pd.concat(batch[batch["line"] == line] for batch in self.long_table.batches())

    @property
    def is_unresolved(self) -> pd.Series:
        """The places at which slope and change cannot be told apart, and that makes most of the error."""
        return (self.table["slope_source"] == "prior") & (self.table["relief_share"] > 0.5)

    @property
    def by_slope_source(self) -> pd.DataFrame:
        """The count of places and their typical error, by how the slope across track was found."""
        errors = self.table.groupby("slope_source", observed=True)["dhdt_error"]
        table = pd.DataFrame({"Places": errors.size(), "Median error of dh/dt (m/yr)": errors.median()})
        return table.rename_axis("Slope from")

    @property
    def summary(self) -> dict[str, Any]:
        """The statistics of dh/dt are of the `summarised_places`: those with a year of record, if there are any."""
        rates = self.table
        if not rates["under_a_year"].all():
            rates = rates[~rates["under_a_year"]]
        summary = {
            "median_dhdt": float(rates["dhdt"].median()),
            "dhdt_percentile_5": float(rates["dhdt"].quantile(0.05)),
            "dhdt_percentile_95": float(rates["dhdt"].quantile(0.95)),
            "typical_dhdt_error": float(rates["dhdt_error"].median()),
            "median_years": float(rates["years"].median()),
            "summarised_places": len(rates),
            "places": len(self.table),
            "lines": self.table["line"].nunique(),
            "overflights": self.overflights,
            "spacing": self.spacing,
            "share_under_a_year": float(self.table["under_a_year"].mean()),
            "share_unresolved": float(self.is_unresolved.mean()),
        }
        return summary | (self.dem.summary() if self.dem else {})

    def describe(self) -> str:
        summary = self.summary
        lines = "1 repeated line" if summary["lines"] == 1 else f"{summary['lines']:,} repeated lines"
        places = f"{summary['summarised_places']:,} places"
        if summary["share_under_a_year"] == 1:
            places += ", all with under a year of record and so with seasonal change"
        elif summary["share_under_a_year"]:
            places += " with a year of record or more"
        return (
            f"Along {lines}, dh/dt has a median of {summary['median_dhdt']:+.2f} m/yr at {places}. Nine in ten lie "
            f"between {summary['dhdt_percentile_5']:+.2f} and {summary['dhdt_percentile_95']:+.2f} m/yr, and a "
            f"place's error is typically {summary['typical_dhdt_error']:.2g} m/yr."
        )


@dataclass(frozen=True)
class _Settings:
    """What is decided once for the whole record, so that the tiles agree."""

    lines: RepeatLines
    asked_spacing: float | None
    dem: ReferenceDem | None

    @property
    def natural_spacing(self) -> float:
        """The step between fixed positions, or else two steps, so that neighbouring places share little noise."""
        sampling = self.lines.sampling
        if sampling.is_collocated:
            return sampling.step
        return max(10.0, round(2 * sampling.step, -1))

    @property
    def spacing(self) -> float:
        return float(self.asked_spacing or self.natural_spacing)

    @property
    def block_length(self) -> float:
        return float(np.clip(_STEPS_A_BLOCK * self.lines.sampling.step, *_BLOCK_LIMITS))

    @property
    def fit_length(self) -> float:
        return max(self.block_length, _FEWEST_PLACES_A_BLOCK * self.spacing)

    @property
    def longest_lag(self) -> float:
        return max(2 * self.lines.reach, 10 * self.lines.sampling.step)

    @property
    def fit_halo(self) -> float:
        return 2 * self.fit_length + 2 * self.lines.reach

    @property
    def halo(self) -> float:
        sampling = self.lines.sampling
        for_relief = (POOLED_BLOCKS + 1) * self.block_length + self.longest_lag
        for_screening = 2 * screening.CLOUD_WINDOW + self.block_length + LONGEST_PAUSE * sampling.step
        for_dem = SCREEN_HALO if self.dem else 0
        return self.fit_length + self.lines.reach + for_relief + for_screening + sampling.heading_halo + for_dem


class _Part(NamedTuple):
    """What one tile gives."""

    rates: pd.DataFrame | None
    along_track: pd.DataFrame | None
    dropped: Counter[str]


def change_along_lines(
    points: pd.DataFrame | Tiled, spacing: float | None = None, dem: ReferenceDem | None = None
) -> RepeatTrack:
    """Find the repeated lines, and the change along them. If there is a `dem`, the heights are relative to it."""
    points = Tiled.of(points)
    settings = _Settings(find_lines(points), spacing, dem)
    step = settings.lines.sampling.step
    if settings.spacing < step / 10:
        raise InputError(f"a spacing of {spacing:g} m is far below the {step:,.0f} m between points; it is in metres")

    rates_by_tile = []
    overflights: set[int] = set()
    dropped = Counter[str]()

    def along_track_by_tile() -> Iterator[pd.DataFrame]:
        """All else that a tile gives is small, and is set aside."""
        for part in points.imap(partial(_change_in_tile, settings), settings.halo):
            dropped.update(part.dropped)
            if part.along_track is not None and len(part.along_track):
                rates_by_tile.append(part.rates)
                overflights.update(part.along_track["overflight"].unique())
                yield part.along_track
        if not rates_by_tile:
            raise UnsuitedInput(
                f"no place has usable heights from two dates, with places {settings.spacing:,.0f} m apart "
                "along the lines"
            )

    along_track = LongTable.of(along_track_by_tile(), ["line", "distance", "x", "time"])
    rates = pd.concat(rates_by_tile).sort_values(["line", "distance", "x"], ignore_index=True)
    crs = points.source.crs
    finished = partial(_finished, rates.groupby("line")["distance"].min(), crs)
    along_track = replace(along_track.then(finished), attrs={"crs": crs})
    return RepeatTrack(finished(rates), along_track, len(overflights), settings.spacing, dict(+dropped), dem)


def _finished(start: pd.Series, crs: str, table: pd.DataFrame) -> pd.DataFrame:
    """With `lat` and `lon`, the lines numbered from 0, and distances from the `start` of each."""
    table = table.assign(
        distance=table["distance"] - table["line"].map(start),
        line=start.index.get_indexer(table["line"]),
    )
    lon, lat = to_lonlat(table["x"], table["y"], crs)
    table.insert(2, "lat", lat)
    table.insert(3, "lon", lon)
    table.attrs = {"crs": crs}
    return table


def _change_in_tile(settings: _Settings, points: pd.DataFrame, tile: Bounds) -> _Part:
    is_own = inside(points["x"], points["y"], tile)
    profiles = profiles_of(points, settings.lines)
    dropped = Counter({OFF_LINES: int(is_own.sum() - is_own[profiles["row"]].sum())})
    profiles, rejected = _screened(profiles, settings)
    for reason, rows in rejected:
        dropped[reason] += int(is_own[rows].sum())
    if profiles.empty:
        return _Part(None, None, dropped)

    samples = repeated(_samples(profiles, settings, settings.asked_spacing))
    samples = samples[inside(samples["x"], samples["y"], pad(tile, settings.fit_halo))]
    if samples.empty:
        return _Part(None, None, dropped)
    block = blocks(samples, settings.block_length)
    relief = measure_relief(profiles, block, settings.block_length, settings.longest_lag)
    row = np.searchsorted(relief.block, block)
    point_variance = np.where(samples["h_error"].isna(), relief.noise_variance[row], samples["h_error"] ** 2)
    least_slope = LEAST_DEM_SLOPE if settings.dem else LEAST_SLOPE
    samples = samples.assign(
        block=pd.factorize(blocks(samples, settings.fit_length))[0],
        relief=row,
        noise_variance=samples["noise_gain"] * point_variance + samples["interpolation_variance"],
        slope_variance=relief.slope_variance[row] + least_slope**2,
    )
    shared = RADAR_ERROR if settings.lines.sampling.step > _RADAR_STEP else LASER_ERROR
    samples, outliers = fit_places(samples, relief.amplitudes, shared)
    dropped[BLUNDER] += int(is_own[profiles["row"].to_numpy()[np.unique(outliers)]].sum())

    samples = _positioned(samples, settings)
    samples = samples[inside(samples["x"], samples["y"], tile)]
    along_track = samples[changes(samples, "place", "overflight")]
    along_track = along_track.assign(time=from_seconds(along_track["seconds"]))
    columns = ["x", "y", "time", "dh", "dh_error", "line", "distance", "height", "overflight"]
    return _Part(_rates(samples, settings), along_track[columns], dropped)


def _samples(profiles: pd.DataFrame, settings: _Settings, spacing: float | None = None) -> pd.DataFrame:
    if not settings.lines.sampling.is_collocated:
        return samples_every(spacing or settings.natural_spacing, profiles)
    samples = samples_as_measured(profiles)
    if spacing is None:
        return samples
    first_in_interval = samples["distance"].groupby(blocks(samples, spacing)).transform("min")
    return samples[samples["distance"] == first_in_interval]


def _screened(profiles: pd.DataFrame, settings: _Settings) -> tuple[pd.DataFrame, list[tuple[str, np.ndarray]]]:
    """The profiles in runs, without cloud tops and blunders, and the rows of the points that those were."""
    rejected = []
    for _ in range(_SPIKE_ROUNDS):
        is_spike = screening.is_spike(profiles, settings.block_length)
        rejected.append((BLUNDER, profiles["row"].to_numpy()[is_spike]))
        profiles = profiles[~is_spike].reset_index(drop=True)
    profiles = screening.with_runs(profiles, settings.block_length)
    for reason in (CLOUD_TOP, BLUNDER):
        if profiles.empty:
            break
        samples = _samples(profiles, settings)
        is_off = screening.is_off_the_ground(profiles, samples, settings.block_length, above=reason == CLOUD_TOP)
        rejected.append((reason, profiles["row"].to_numpy()[is_off]))
        profiles = profiles[~is_off].reset_index(drop=True)
    return profiles, rejected


def _positioned(samples: pd.DataFrame, settings: _Settings) -> pd.DataFrame:
    """The samples with the x and y of their place, and with a height that includes the DEM's."""
    first = changes(samples, "place")
    place = np.cumsum(first) - 1
    places = samples[first]
    x = places["x"].to_numpy()
    y = places["y"].to_numpy()
    if not settings.lines.sampling.is_collocated:
        line = places["line"].to_numpy()
        x, y = settings.lines.position(line, places["distance"].to_numpy(), places["centre"].to_numpy())
    samples = samples.assign(x=x[place], y=y[place])
    if settings.dem is not None:
        samples["height"] += settings.dem.heights(x, y)[place]
    return samples


def _rates(samples: pd.DataFrame, settings: _Settings) -> pd.DataFrame:
    by_place = samples.groupby("place")
    rates = by_place[["x", "y", "dhdt", "dhdt_error", "line", "distance", "relief_share"]].first()
    rates["overflights"] = by_place["overflight"].nunique()
    rates["years"] = (by_place["seconds"].max() - by_place["seconds"].min()) / YEAR
    rates["under_a_year"] = rates["years"] < _NEARLY_A_YEAR

    beams = samples.groupby(["place", "overflight"])["offset"]
    has_pair = (beams.max() - beams.min()).groupby("place").max() > _NARROWEST_PAIR
    offset = samples["offset"] - samples["centre"]
    elapsed = samples["seconds"] - by_place["seconds"].transform("mean")
    products = pd.DataFrame({"both": offset * elapsed, "offset": offset**2, "time": elapsed**2})
    sums = products.groupby(samples["place"]).sum()
    drifts = sums["both"] ** 2 > _DRIFTING**2 * sums["offset"] * sums["time"]
    sources = {
        "same position": np.full(len(rates), settings.lines.sampling.is_collocated),
        "dem": np.full(len(rates), settings.dem is not None),
        "beam pair": has_pair,
        "repeats": (rates["overflights"] >= _FEWEST_FOR_SLOPE) & ~drifts,
    }
    source = np.select(list(sources.values()), list(sources), "prior")
    return rates.assign(slope_source=pd.Categorical(source, SLOPE_SOURCES))
