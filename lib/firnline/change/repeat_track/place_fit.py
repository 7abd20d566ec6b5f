"""Telling change from the slope across track, place by place, by generalised least squares.

A sample at offset c and time t is h = h₀ + r t + S(c) + R(c) t + A(t) + q + ε. The surface S across track and its
rate R, the annual cycle A, the departure q of an overflight and the noise ε are random. So whatever the geometry cannot
resolve stays in the error. Their variances are estimated for each block of a line, by restricted maximum likelihood.

Places with equally many samples are solved together: arrays are (place, sample) or (place, sample, sample).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from firnline.change.repeat_track.profiles import changes
from firnline.change.repeat_track.relief import relief_covariance
from firnline.kernels import in_threads, unlocked_property
from firnline.numerics.student import student_widening
from firnline.times import YEAR
from firnline.tracks.repeat_tracks import SHORTEST_REPEAT

OUTLIER_SIGMAS = 5.0
"""Standard errors of a sample's prediction from the others at its place."""

OUTLIER_FLOOR = 1.0
"""Metres. A smaller misfit widens the error of its place, and stays."""

# The variance components: two factors on what the profiles give, two variances in m², and the variance
# that dh/dt gains for each metre across track.
_COMPONENTS = 5
_RELIEF, _NOISE, _DEPARTURE, _SEASON, _UNEVEN_RATE = range(_COMPONENTS)
_START = np.array([1.0, 1.0, 1.0, 1.0, 1e-5])
_LEAST_FACTOR = 0.1

_ROUNDS = 3
_PLACES_A_BLOCK = 8  # from which its variances are estimated
_INDEPENDENT_PLACES = 5  # those count as no more than this many
_SOLVER_ROUNDS = 40
_PRIOR_DEGREES = 8  # the degrees of freedom that a block's variances have at one place
_FEWEST_DEGREES_TO_EDIT = 3
_FEWEST_FOR_SEASON = 5  # overflights
_FEWEST_FOR_STUDENT = 3  # degrees of freedom
_BATCH_ELEMENTS = 100_000

T = TypeVar("T")


class SharedError(NamedTuple):
    """The limits, in metres, of the error that all heights of an overflight share.

    Between them, the scatter of the overflights about the fit counts as error. Beyond, it is real change.
    """

    least: float
    greatest: float


class Fitted(NamedTuple):
    """The samples that were used, in the order of place and overflight, and the `point` of each that was edited."""

    samples: pd.DataFrame
    outliers: np.ndarray


def repeated(samples: pd.DataFrame) -> pd.DataFrame:
    """The samples of places that were measured on more than one date."""
    seconds = samples["seconds"].groupby(samples["place"])
    return samples[seconds.transform("max") - seconds.transform("min") > SHORTEST_REPEAT]


def fit_places(samples: pd.DataFrame, amplitudes: np.ndarray, shared: SharedError) -> Fitted:
    """Add `height`, `dh` and `dh_error` of each sample's overflight, and `dhdt` and `dhdt_error` of its place.

    Besides the columns of `profiles`, the samples have a `block` that is counted from 0, a `noise_variance`, a
    `slope_variance`, and `relief`, their row of `amplitudes`. `centre` is added too, the offset that the results are
    for, and `relief_share`, the part of the variance of dh/dt that is due to the surface.
    """
    samples = samples.sort_values(["place", "overflight", "track"], ignore_index=True)
    variances = np.tile(_START, (samples["block"].max() + 1, 1))
    outliers = [np.zeros(0, np.int64)]
    for _ in range(_ROUNDS):
        is_outlier = _is_outlier(samples, amplitudes, variances)
        outliers.append(samples["point"].to_numpy()[is_outlier])
        samples = repeated(samples[~is_outlier]).reset_index(drop=True)
        variances = _improved(variances, samples, amplitudes, shared)

    names = ["centre", "height", "dh", "dh_error", "dhdt", "dhdt_error", "relief_share"]
    results = {name: np.empty(len(samples)) for name in names}

    def store(batch: _Batch) -> None:
        for name, values in (batch.rates(shared) | batch.changes(shared)).items():
            results[name][batch.rows] = values

    _in_batches(store, samples, amplitudes, variances)
    return Fitted(samples.assign(**results), np.concatenate(outliers))


@dataclass(frozen=True)
class _Batch:
    """Places that have equally many samples, and the model of each."""

    rows: np.ndarray
    block: np.ndarray
    h: np.ndarray
    years: np.ndarray
    offset: np.ndarray
    overflight: np.ndarray
    noise_variance: np.ndarray
    slope_variance: np.ndarray
    amplitudes: np.ndarray
    variances: np.ndarray

    @unlocked_property
    def centre(self) -> np.ndarray:
        return self.offset.mean(axis=1, keepdims=True)

    @unlocked_property
    def elapsed(self) -> np.ndarray:
        return self.years - self.years.mean(axis=1, keepdims=True)

    @unlocked_property
    def together(self) -> np.ndarray:
        """1 for two samples of one overflight."""
        return (self.overflight[:, :, None] == self.overflight[:, None, :]).astype(float)

    @unlocked_property
    def patterns(self) -> list[np.ndarray]:
        """The covariance that a unit of each component gives."""
        relief = relief_covariance(self.offset - self.centre, self.amplitudes)
        noise = self.noise_variance[:, :, None] * np.eye(self.h.shape[1])
        phase = 2 * np.pi * self.years
        cycle = np.stack([np.cos(phase), np.sin(phase)], axis=-1)
        return [relief, noise, self.together, cycle @ cycle.mT, self._uneven_rate()]

    def _uneven_rate(self) -> np.ndarray:
        """dh/dt wanders to either side of the centre as a random walk."""
        offset = self.offset - self.centre
        left = np.maximum(offset, 0)
        right = np.maximum(-offset, 0)
        common_path = np.minimum(left[:, :, None], left[:, None, :]) + np.minimum(right[:, :, None], right[:, None, :])
        return common_path * self.elapsed[:, :, None] * self.elapsed[:, None, :]

    def covariance(self, component: int) -> np.ndarray:
        return self.variances[:, component, None, None] * self.patterns[component]

    @unlocked_property
    def plane(self) -> np.ndarray:
        """The covariance that the unknown slope gives."""
        rise = (self.offset - self.centre) * np.sqrt(self.slope_variance)
        return rise[:, :, None] * rise[:, None, :]

    @unlocked_property
    def surface(self) -> np.ndarray:
        return self.plane + self.covariance(_RELIEF) + self.covariance(_UNEVEN_RATE)

    @unlocked_property
    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights that give dh/dt from the heights, and the matrix P that gives their weighted residuals."""
        total = self.surface + self.covariance(_NOISE) + self.covariance(_DEPARTURE) + self.covariance(_SEASON)
        inverse = np.linalg.inv(total)
        design = np.stack([np.ones_like(self.elapsed), self.elapsed], axis=-1)
        weighted = inverse @ design
        estimator = np.linalg.inv(design.mT @ weighted) @ weighted.mT
        return estimator[:, 1], inverse - weighted @ estimator

    @property
    def projector(self) -> np.ndarray:
        return self.solution[1]

    @unlocked_property
    def anomaly(self) -> np.ndarray:
        return self.h - self.h.mean(axis=1, keepdims=True)

    @unlocked_property
    def weighted_residual(self) -> np.ndarray:
        return _apply(self.projector, self.anomaly)

    @unlocked_property
    def misfit(self) -> np.ndarray:
        """χ², whose degrees of freedom are two fewer than the samples."""
        return np.sum(self.anomaly * self.weighted_residual, axis=1, keepdims=True)

    @unlocked_property
    def widening(self) -> np.ndarray:
        """The factor on the variances at a place that fits worse than its block."""
        degrees = self.h.shape[1] - 2
        return np.maximum((_PRIOR_DEGREES + self.misfit) / (_PRIOR_DEGREES + degrees), 1)

    def rates(self, shared: SharedError) -> dict[str, np.ndarray]:
        weights = self.solution[0][:, None, :]
        from_surface = _variance(weights, self.surface)
        from_others = _variance(weights, self.covariance(_NOISE) + self.covariance(_SEASON))

        # All places of a block have the same few overflights, so their scatter is poorly known.
        overflights = 1 + np.count_nonzero(np.diff(self.overflight, axis=1), axis=1)
        degrees, which = np.unique(np.maximum(overflights - 2, _FEWEST_FOR_STUDENT), return_inverse=True)
        student = np.array([student_widening(count) for count in degrees])[which]
        departure = shared.least**2 + student * (self.variances[:, _DEPARTURE] - shared.least**2)
        from_departures = departure[:, None] * _variance(weights, self.together)

        variance = from_surface + from_others + from_departures
        return {
            "dhdt": _apply(weights, self.anomaly),
            "dhdt_error": np.sqrt(self.widening * variance),
            "relief_share": from_surface / variance,
        }

    def changes(self, shared: SharedError) -> dict[str, np.ndarray]:
        """Each overflight's mean height, less the estimated surface across track. It is not smoothed in time."""
        mean = self.together / self.noise_variance[:, None, :]
        mean /= mean.sum(axis=2, keepdims=True)
        height = _apply(mean, self.h - _apply(self.surface, self.weighted_residual))

        shared_variance = np.minimum(self.variances[:, _DEPARTURE], shared.greatest**2)
        shared_error = shared_variance[:, None, None] * self.together
        measurement = self.covariance(_NOISE) + shared_error
        real_change = self.covariance(_SEASON) + self.covariance(_DEPARTURE) - shared_error
        since_first = mean - mean[:, :1]
        correction = since_first @ self.surface @ self.projector
        variance = _variance(since_first - correction, self.surface + measurement) + _variance(correction, real_change)
        is_first = self.together[:, 0] == 1
        variance = np.where(is_first, _variance(mean[:, :1], measurement), variance)
        return {
            "centre": self.centre,
            "height": height,
            "dh": np.where(is_first, 0.0, height - height[:, :1]),
            "dh_error": np.sqrt(self.widening * variance),
        }


def _apply(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pj->pi", matrix, vector)


def _variance(weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """That of the sum which each row of weights makes."""
    return np.maximum(np.einsum("pij,pij->pi", weights @ covariance, weights), 0)


def _in_batches(
    work: Callable[[_Batch], T], samples: pd.DataFrame, amplitudes: np.ndarray, variances: np.ndarray
) -> list[T]:
    """The results of `work` on every batch, in threads. A batch is large, so each is made only when its turn comes."""
    first = np.flatnonzero(changes(samples, "place"))
    sizes = np.diff(first, append=len(samples))
    names = ["h", "seconds", "offset", "overflight", "noise_variance", "slope_variance", "block", "relief"]
    column = {name: samples[name].to_numpy() for name in names}
    rows_of_batches = []
    for size in np.unique(sizes):
        rows = first[sizes == size, None] + np.arange(size)
        parts = min(len(rows), 1 + len(rows) * size**2 // _BATCH_ELEMENTS)
        rows_of_batches += np.array_split(rows, parts)

    def batch_of(rows: np.ndarray) -> _Batch:
        start = rows[:, 0]
        return _Batch(
            rows=rows,
            block=column["block"][start],
            h=column["h"][rows],
            years=column["seconds"][rows] / YEAR,
            offset=column["offset"][rows],
            overflight=column["overflight"][rows],
            noise_variance=column["noise_variance"][rows],
            slope_variance=column["slope_variance"][rows],
            amplitudes=amplitudes[column["relief"][start]],
            variances=variances[column["block"][start]],
        )

    def work_on(start: int, stop: int) -> list[T]:
        return [work(batch_of(rows)) for rows in rows_of_batches[start:stop]]

    by_part = in_threads(work_on, len(rows_of_batches), min_chunk=1, parts_per_thread=16)
    return [result for results in by_part for result in results]


def _scoring_terms(batch: _Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each place's block, and its Fisher information and score for the variance components."""
    projected = np.stack([batch.projector @ pattern for pattern in batch.patterns], axis=1)
    residual = batch.weighted_residual
    seen = np.column_stack([np.sum(residual * _apply(pattern, residual), axis=1) for pattern in batch.patterns])
    expected = np.einsum("pkii->pk", projected)
    flat = projected.reshape(len(projected), _COMPONENTS, -1)
    transposed = projected.mT.reshape(flat.shape)
    return batch.block, flat @ transposed.mT / 2, (seen - expected) / 2


def _is_outlier(samples: pd.DataFrame, amplitudes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The worst sample of a place, if the others predict it badly and its own track does not confirm it."""
    residual = np.zeros(len(samples))
    is_suspect = np.zeros(len(samples), bool)

    def judge(batch: _Batch) -> None:
        degrees = batch.h.shape[1] - 2
        if degrees < _FEWEST_DEGREES_TO_EDIT:
            return
        precision = np.maximum(np.einsum("pii->pi", batch.projector), np.finfo(float).eps)
        residual[batch.rows] = batch.weighted_residual / precision
        score = batch.weighted_residual**2 / precision
        variance_of_others = (_PRIOR_DEGREES + batch.misfit - score) / (_PRIOR_DEGREES + degrees - 1)
        is_worst = score == score.max(axis=1, keepdims=True)
        is_suspect[batch.rows] = is_worst & (score > OUTLIER_SIGMAS**2 * variance_of_others)

    _in_batches(judge, samples, amplitudes, variances)
    is_suspect &= np.abs(residual) > OUTLIER_FLOOR

    # One bad point can reach two places, so real change must show at both of the next two, or on both sides.
    along_track = np.lexsort((samples["distance"], samples["run"]))
    ordered = pd.Series(residual[along_track], index=along_track)
    by_run = ordered.groupby(samples["run"].to_numpy()[along_track])
    agreeing = sum(by_run.shift(shift) / ordered > 0.5 for shift in (-2, -1, 1, 2))
    return is_suspect & (pd.Series(agreeing).sort_index().to_numpy() < 2)


def _improved(variances: np.ndarray, samples: pd.DataFrame, amplitudes: np.ndarray, shared: SharedError) -> np.ndarray:
    """One step of Fisher scoring on each block's variance components, from a few of its places."""
    samples = _spread_over_blocks(samples)
    count = len(variances)
    information = np.zeros((count, _COMPONENTS, _COMPONENTS))
    score = np.zeros((count, _COMPONENTS))
    places = np.zeros(count)
    for block, own_information, own_score in _in_batches(_scoring_terms, samples, amplitudes, variances):
        np.add.at(information, block, own_information)
        np.add.at(score, block, own_score)
        np.add.at(places, block, 1)
    weight = _INDEPENDENT_PLACES / np.maximum(places, _INDEPENDENT_PLACES)
    information *= weight[:, None, None]
    score *= weight[:, None]
    # What the profiles gave stands where the repeats have little to say.
    for factor in (_RELIEF, _NOISE):
        information[:, factor, factor] += 1 / variances[:, factor] ** 2

    by_place = samples.groupby(["block", "place"])
    overflights = by_place["overflight"].nunique().groupby("block").max().reindex(range(count), fill_value=0)
    span = (by_place["seconds"].max() - by_place["seconds"].min()).groupby("block").max().reindex(range(count))
    is_free = np.ones((count, _COMPONENTS), bool)
    is_free[:, _DEPARTURE] = overflights > 2
    is_free[:, _SEASON] = (overflights >= _FEWEST_FOR_SEASON) & (span >= YEAR)
    is_free[:, _UNEVEN_RATE] = is_free[:, _SEASON]
    least = np.array([_LEAST_FACTOR, _LEAST_FACTOR, shared.least**2, 0.0, 0.0])

    improved = np.where(is_free, variances, least)
    for _ in range(_SOLVER_ROUNDS):
        for component in range(_COMPONENTS):
            gradient = score[:, component] - np.sum(information[:, component] * (improved - variances), axis=1)
            curvature = information[:, component, component] + np.finfo(float).eps
            moved = np.maximum(improved[:, component] + gradient / curvature, least[component])
            improved[:, component] = np.where(is_free[:, component], moved, least[component])
    return improved


def _spread_over_blocks(samples: pd.DataFrame) -> pd.DataFrame:
    """The samples of a few places from each block. Neighbouring places would add little."""
    starts_place = changes(samples, "place")
    by_block = samples[starts_place].groupby("block")["distance"]
    stride = np.maximum(by_block.transform("size") // _PLACES_A_BLOCK, 1)
    is_chosen = (by_block.rank(method="first") % stride == 0).to_numpy()
    return samples[is_chosen[np.cumsum(starts_place) - 1]]
