"""Crossovers as a network: which passes and epochs each ties together, and which measurements it is made of."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firnline.numerics.robust import MAD_TO_SIGMA
from firnline.times import from_seconds, to_seconds
from firnline.tracks.overflights import group_overflights

# The columns of every array that holds both sides of each crossover.
ASCENDING = 0
DESCENDING = 1

MEASUREMENTS_PER_SIDE = 2
"""A side's height is interpolated between two measurements."""

_STEP_SHARE = 0.25
"""Of an interpolated height's variance: the part that follows the squared step between its two measurements.

White noise of variance σ² gives σ² / 2 + (weight − ½)² step², whose second term is a quarter on average. Relief adds
to that term, so this is the least share.
"""

_LARGEST_USUAL_STEP = 5 * MAD_TO_SIGMA  # in median steps; a larger one is to an outlier


@dataclass(frozen=True)
class Network:
    """Plain arrays with a row a crossover. Those with two columns hold its ascending and its descending side."""

    difference: np.ndarray  # m, ascending minus descending
    x: np.ndarray
    y: np.ndarray
    passes: np.ndarray  # the number of the pass; beams that are flown together are one
    time: np.ndarray  # one time for the whole pass, so that it lies in one epoch
    mission: np.ndarray  # an index into `missions`
    row: np.ndarray  # the height is (1 − weight) h[row] + weight h[row + 1]
    weight: np.ndarray
    noise: np.ndarray  # relative to the mission's usual noise
    missions: tuple[str, ...]  # in order of their start; ("",) if none is named

    @classmethod
    def of(cls, crossovers: pd.DataFrame, quantity: str = "h") -> Self:
        """The network of the crossovers that `find_crossovers` gives for a plain table of points."""
        seconds = to_seconds(_both_sides(crossovers, "time"))
        values = _both_sides(crossovers, quantity).astype(float)

        mission = np.zeros(seconds.shape, int)
        missions: tuple[str, ...] = ("",)
        if "mission_asc" in crossovers:
            mission, missions = number_missions(_both_sides(crossovers, "mission"), seconds)

        noise = np.ones(seconds.shape)
        if quantity == "h" and "h_error_asc" in crossovers:
            noise = _relative_noise(_both_sides(crossovers, "h_error").astype(float), mission)

        is_ascending = np.array([True, False])
        overflights = group_overflights(_both_sides(crossovers, "track"), seconds, is_ascending, mission)
        return cls(
            difference=values[:, ASCENDING] - values[:, DESCENDING],
            x=crossovers["x"].to_numpy(),
            y=crossovers["y"].to_numpy(),
            passes=overflights.number,
            time=from_seconds(overflights.start)[overflights.number],
            mission=mission,
            row=_both_sides(crossovers, "row"),
            weight=_both_sides(crossovers, "weight"),
            noise=noise,
            missions=missions,
        )

    def weighted_by_steps(self, h: np.ndarray) -> Self:
        """With more noise where a side is interpolated across a large step in the points' heights `h`."""
        step = np.abs(h[self.row + 1] - h[self.row])
        relative_variance = np.ones(step.shape)
        for mission in np.unique(self.mission):
            own = self.mission == mission
            largest = _LARGEST_USUAL_STEP * np.median(step[own])
            if largest > 0:
                mean_square = np.mean(np.minimum(step[own], largest) ** 2)
                relative_variance[own] = 1 - _STEP_SHARE + _STEP_SHARE * step[own] ** 2 / mean_square
        return replace(self, noise=self.noise * np.sqrt(relative_variance))

    def __len__(self) -> int:
        return len(self.difference)

    def take(self, rows: np.ndarray) -> Self:
        """Some of the crossovers, chosen by index or by mask."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        chosen = {}
        for field in fields(self):
            if field.name != "missions":
                chosen[field.name] = getattr(self, field.name).take(rows, axis=0)
        return replace(self, **chosen)

    def interpolation(self, local: np.ndarray | float = 1.0) -> sparse.csr_array:
        """The matrix that takes each measurement's noise, at unit variance times `local`², into the differences.

        It has a row a crossover and a column a measurement. A row holds four values: two for each side.
        """
        signed_noise = self.noise * np.multiply.outer(local, [1, -1])
        values = np.stack([signed_noise * (1 - self.weight), signed_noise * self.weight], axis=2).ravel()
        point_rows = np.stack([self.row, self.row + 1], axis=2).ravel()
        measurement, positions = renumber(point_rows)
        row_starts = np.arange(0, len(values) + 1, 2 * MEASUREMENTS_PER_SIDE)
        return sparse.csr_array((values, measurement, row_starts), shape=(len(self), len(positions)))


def tied(epoch: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Which of the usable crossovers belong to the largest set of epochs that they tie together."""
    links = sum_by_epochs(epoch[usable], epoch_count=epoch.max(initial=0) + 1)
    _, set_of_epoch = connected_components(sparse.csr_array(links), directed=False)

    epochs_in_set = np.bincount(set_of_epoch)
    crossovers_in_set = np.bincount(set_of_epoch, links.sum(axis=1))
    tie_breaker = crossovers_in_set / (len(epoch) + 1)  # under 1, so it only settles a draw
    largest = np.argmax(epochs_in_set + tie_breaker)
    return usable & (set_of_epoch[epoch[:, ASCENDING]] == largest)


def sum_by_epochs(epoch: np.ndarray, epoch_count: int, values: np.ndarray | None = None) -> np.ndarray:
    """The sum of `values`, or the count of crossovers, for each ascending epoch (row) and descending epoch (column)."""
    pair = epoch[:, ASCENDING] * epoch_count + epoch[:, DESCENDING]
    return np.bincount(pair, values, epoch_count**2).reshape(epoch_count, epoch_count)


def change_across(dh: np.ndarray, epoch: np.ndarray) -> np.ndarray:
    """What a series `dh` puts into each crossover: its ascending side's epoch minus its descending side's."""
    return dh[epoch[:, ASCENDING]] - dh[epoch[:, DESCENDING]]


def renumber(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels as 0, 1, 2... in the same shape, and a flat position at which each is found.

    >>> renumber(np.array([70, 30, 70]))
    (array([0, 1, 0]), array([2, 1]))
    """
    number, distinct = pd.factorize(labels.ravel())
    positions = np.empty(len(distinct), int)
    positions[number] = np.arange(number.size)
    return number.reshape(labels.shape), positions


def _both_sides(crossovers: pd.DataFrame, name: str) -> np.ndarray:
    return np.column_stack([crossovers[f"{name}_asc"], crossovers[f"{name}_desc"]])


def number_missions(names: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each side's mission as a number, and the missions' names, both in order of their start."""
    code, distinct = pd.factorize(names.ravel(), use_na_sentinel=False)
    start = pd.Series(seconds.ravel()).groupby(code).min().to_numpy()
    by_start = np.argsort(start, kind="stable")
    rank = np.argsort(by_start)
    labels = tuple("unnamed" if pd.isna(name) else str(name) for name in distinct[by_start])
    return rank[code].reshape(names.shape), labels


def _relative_noise(stated: np.ndarray, mission: np.ndarray) -> np.ndarray:
    """Stated errors leave out much, such as the relief between two heights, so half of the variance is kept even."""
    errors = pd.Series(stated.ravel())
    errors = errors.where((errors > 0) & np.isfinite(errors))
    usual = errors.groupby(mission.ravel()).transform("median")
    ratio = (errors / usual).fillna(1).to_numpy()
    return np.sqrt((1 + ratio**2) / 2).reshape(stated.shape)
