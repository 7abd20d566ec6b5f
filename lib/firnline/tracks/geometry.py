"""How a survey lies on the ground, which decides the methods that suit it."""

import numpy as np
import pandas as pd

from firnline.numerics.neighbours import nearest, search_index
from firnline.tracks.crossovers import find_crossovers, suited_max_gap
from firnline.tracks.overflights import overflight_numbers

_SWATH_REACH = 4000.0  # m from an overflight's beams, within which its repeats lie
_MOST_LINES = 3
_ON_LINES = 0.9  # the share of the points that so few lines must hold
_MANY_CROSSOVERS = 100
_CROSSOVER_SPREAD = 0.2  # of the points' wider extent, that crossovers must span to stand for an area
_MOST_POINTS = 20_000


def covers_an_area(points: pd.DataFrame, crossovers: pd.DataFrame) -> bool:
    """Whether the points sample a surface, and not just a few lines across it.

    A small lake lies within one swath, but passes cross all over it. Two lines cross only where they meet.
    """
    if len(crossovers) >= _MANY_CROSSOVERS and _narrower_extent(crossovers) > _CROSSOVER_SPREAD * _wider_extent(points):
        return True
    return _share_on_few_lines(points) < _ON_LINES


def crossovers_of(points: pd.DataFrame) -> pd.DataFrame:
    """The crossovers, at a gap that suits the sampling; none where all passes run one way."""
    if points["ascending"].nunique() < 2:
        return pd.DataFrame(columns=["x", "y"])
    return find_crossovers(points, suited_max_gap(points))


def _share_on_few_lines(points: pd.DataFrame) -> float:
    """Take the swath of the largest overflight away, then that of the largest that is left, and so on."""
    every = len(points) // _MOST_POINTS + 1
    overflight = overflight_numbers(points)
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    left = np.arange(0, len(points), every)
    tested = len(left)
    for _ in range(_MOST_LINES):
        if not len(left):
            break
        largest = overflight == np.bincount(overflight[left]).argmax()
        neighbour = nearest(search_index(x[largest], y[largest]), x[left], y[left], 1, _SWATH_REACH)[:, 0]
        left = left[neighbour < 0]
    return 1 - len(left) / tested


def _extents(table: pd.DataFrame) -> np.ndarray:
    """The standard deviations of the positions along their two principal axes, the smaller first."""
    return np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(table["x"], table["y"]))))


def _narrower_extent(table: pd.DataFrame) -> float:
    return float(_extents(table)[0])


def _wider_extent(table: pd.DataFrame) -> float:
    return float(_extents(table)[1])
