"""Crossovers as a network: which passes and epochs each ties together, and which measurements it is made of."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firnline.times import from_seconds, to_seconds

_SAME_PASS = 2.0
"""Seconds. Tracks of one mission and direction that are flown within this of each other are beams of one pass."""


@dataclass(frozen=True)
class Network:
    """Plain arrays with a row a crossover. Those with two columns hold its ascending and its descending side."""

    difference: np.ndarray  # m, ascending minus descending
    x: np.ndarray
    y: np.ndarray
    passes: np.ndarray  # the number of the pass
    time: np.ndarray  # one time for the whole pass, so that it lies in one epoch
    mission: np.ndarray  # an index into `missions`
    row: np.ndarray  # the height is (1 − weight) h[row] + weight h[row + 1]
    weight: np.ndarray
    noise: np.ndarray  # relative to the mission's usual noise
    missions: tuple[str, ...]  # in order of their start; ("",) if none is named

    @classmethod
    def of(cls, crossovers: pd.DataFrame, quantity: str = "h") -> Self:
        """The network of the crossovers that `find_crossovers` gives for a plain table of points."""

        def sides(name: str) -> np.ndarray:
            return np.column_stack([crossovers[f"{name}_asc"], crossovers[f"{name}_desc"]])

        seconds, values = to_seconds(sides("time")), sides(quantity).astype(float)
        named = "mission_asc" in crossovers
        mission, missions = _number_missions(sides("mission"), seconds) if named else (0 * sides("row"), ("",))
        noise = np.ones(seconds.shape)
        if quantity == "h" and "h_error_asc" in crossovers:
            noise = _relative_noise(sides("h_error").astype(float), mission)
        passes, time = _number_passes(sides("track"), 2 * mission + [0, 1], seconds)
        x, y = crossovers["x"].to_numpy(), crossovers["y"].to_numpy()
        return cls(
            values[:, 0] - values[:, 1], x, y, passes, time, mission, sides("row"), sides("weight"), noise, missions
        )

    def __len__(self) -> int:
        return len(self.difference)

    def take(self, rows: np.ndarray) -> Self:
        """Some of the crossovers, chosen by index or by mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(self, **{field.name: getattr(self, field.name).take(rows, 0) for field in fields(self)[:-1]})

    def interpolation(self, local: np.ndarray | float = 1.0) -> sparse.csr_array:
        """The matrix that takes each measurement's noise, at unit variance times `local`², into the differences."""
        size = self.noise * np.multiply.outer(local, [1, -1])
        values = np.stack([size * (1 - self.weight), size * self.weight], axis=2).ravel()
        columns, where = renumber(np.stack([self.row, self.row + 1], axis=2).ravel())
        return sparse.csr_array((values, columns, np.arange(0, len(values) + 1, 4)), (len(self), len(where)))


def tied(epoch: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Which of the usable crossovers belong to the largest set of epochs that they tie together."""
    count = epoch.max(initial=0) + 1
    links = np.bincount(epoch[usable] @ [count, 1], minlength=count**2).reshape(count, count)
    group = connected_components(sparse.csr_array(links), directed=False)[1]
    size = np.bincount(group) + np.bincount(group, links.sum(1)) / (len(epoch) + 1)  # crossovers settle a draw
    return usable & (group[epoch[:, 0]] == size.argmax())


def renumber(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels as 0, 1, 2... in the same shape, and a flat position at which each is found."""
    number, distinct = pd.factorize(labels.ravel())
    where = np.empty(len(distinct), int)
    where[number] = np.arange(number.size)
    return number.reshape(labels.shape), where


def _number_missions(names: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    number, distinct = pd.factorize(names.ravel(), use_na_sentinel=False)
    order = np.argsort(pd.Series(seconds.ravel()).groupby(number).min().to_numpy(), kind="stable")
    labels = tuple("unnamed" if pd.isna(name) else str(name) for name in distinct[order])
    return np.argsort(order)[number].reshape(names.shape), labels


def _relative_noise(stated: np.ndarray, mission: np.ndarray) -> np.ndarray:
    """Stated errors leave out much, such as the relief between two heights, so half of the variance is kept even."""
    errors = pd.Series(stated.ravel()).where(lambda error: (error > 0) & (error < np.inf))
    ratio = (errors / errors.groupby(mission.ravel()).transform("median")).fillna(1).to_numpy()
    return np.sqrt((1 + ratio**2) / 2).reshape(stated.shape)


def _number_passes(track: np.ndarray, kind: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each side's pass, and that pass's first time. A pass is the tracks of one `kind` that are flown together."""
    number, where = renumber(track)
    spans = pd.Series(seconds.ravel()).groupby(number.ravel()).agg(["min", "max"])
    spans = spans.assign(kind=kind.ravel()[where]).sort_values(["kind", "min"])
    flown_until = spans.groupby("kind")["max"].cummax().groupby(spans["kind"]).shift()
    first = ~(spans["min"] <= flown_until + _SAME_PASS)
    passes = (first.cumsum() - 1).sort_index().to_numpy(int)[number]
    return passes, from_seconds(spans["min"][first])[passes]
