"""One epoch's heights, with their errors and with the weights that they have at some nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from firnline.geostat.kriging import Kriged
from firnline.geostat.variogram_model import Structure
from firnline.surface.dem_change.surveys import epoch_name
from firnline.times import to_years
from firnline.tracks.overflights import overflight_numbers


@dataclass(frozen=True, eq=False)
class EpochModel:
    """One epoch's terrain model, with the kriging weights that its errors follow from."""

    points: pd.DataFrame  # those that were used
    kriged: Kriged  # at the nodes; those of a grid go row by row
    structure: Structure  # the epoch's own variogram model, which gives the size of its errors
    pass_variance: float  # m²
    misfit: np.ndarray  # at each node, how far the heights scatter over what `structure` expects

    @property
    def name(self) -> str:
        """The epoch's first and last day."""
        return epoch_name(self.points)

    @cached_property
    def places(self) -> np.ndarray:
        """x and y of the points, as two columns."""
        return np.column_stack([self.points["x"], self.points["y"]])

    @cached_property
    def years(self) -> np.ndarray:
        """The time of each point."""
        return to_years(self.points["time"])

    @cached_property
    def white_noise(self) -> np.ndarray:
        """The variance of each point's own noise, in m²."""
        return self.structure.white_noise(self.points)

    @cached_property
    def overflight(self) -> np.ndarray:
        """The number of each point's overflight."""
        return overflight_numbers(self.points)
