"""The covariance of heights: one object for fitting a variogram, for kriging and for inversion."""

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from firnline.errors import InputError, require_positive

Model = Literal["gaussian", "exponential", "spherical"]
MODELS: tuple[Model, ...] = get_args(Model)


@dataclass(frozen=True)
class Covariance:
    """A stationary, isotropic surface seen through white noise: γ(h) = C0 + C1 (1 − ρ(h / a)). Herzfeld, Eq. 4.

    ρ(r) is exp(−3r²), exp(−3r), or 1 − 1.5r + 0.5r³ up to r = 1. So at the practical range a, the correlation
    is 5% (0 for the spherical model).

    A regional `slope` s of unknown direction adds s²h²/4 to γ: the drift term of Herzfeld's Eq. 2.

    >>> round(PRESETS["geosat"].nugget_ratio, 3), round(PRESETS["ers1"].nugget_ratio, 3)
    (0.422, 0.705)
    """

    nugget: float  # m², C0: the variance of the noise
    partial_sill: float  # m², C1: the variance of the surface
    practical_range: float  # m, a
    model: Model = "gaussian"
    slope: float = 0.0  # m/m, RMS

    def __post_init__(self) -> None:
        require_positive(partial_sill=self.partial_sill, practical_range=self.practical_range)
        if not 0 <= self.nugget < math.inf:
            raise InputError(f"nugget must be a variance of 0 m² or more, not {self.nugget}")
        if self.model not in MODELS:
            raise InputError(f"model must be one of {', '.join(MODELS)}, not {self.model!r}")

    @property
    def sill(self) -> float:
        """C0 + C1, in m²."""
        return self.nugget + self.partial_sill

    @property
    def nugget_ratio(self) -> float:
        """C0 / (C0 + C1). Herzfeld, Eq. 7."""
        return self.nugget / self.sill

    def signal(self, lag: Any) -> np.ndarray:
        """The covariance of the surface about its regional slope, in m², between places `lag` metres apart."""
        if self.model == "gaussian":
            exponent = np.square(lag, dtype=float) * (-3 / self.practical_range**2)  # Eq. 4's −3h² / a²
            return self.partial_sill * np.exp(exponent)
        r = np.abs(lag) / self.practical_range
        if self.model == "exponential":
            return self.partial_sill * np.exp(-3 * r)
        # (1 − r)² (1 + r / 2) is the spherical model's 1 − 1.5r + 0.5r³.
        short_of_range = np.maximum(1 - r, 0)
        return self.partial_sill * short_of_range**2 * (1 + r / 2)

    def semivariance(self, lag: Any) -> np.ndarray:
        """γ between two measurements `lag` metres apart, in m². Two at one place differ by the nugget."""
        stationary = self.sill - self.signal(lag)  # Eq. 4
        rise = self.slope * np.asarray(lag)
        drift = np.square(rise) / 4  # Eq. 2's m² / 2, averaged over all directions
        return stationary + drift


PRESETS = {
    "geosat": Covariance(nugget=250, partial_sill=343, practical_range=18_000),  # Eq. 5
    "ers1": Covariance(nugget=43, partial_sill=18, practical_range=16_000),  # Eq. 6
}
"""Herzfeld's Eqs 5 and 6, fitted around the grounding zone of Lambert Glacier."""
