"""From height to mass: the densities, what the user supplies, and what is assumed where they supply nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firnline.change.basins.sums import require_density
from firnline.errors import InputError
from firnline.io.firn import FirnModel
from firnline.io.uplift import FASTEST_UPLIFT
from firnline.numerics.nodes import Nodes

# kg/m³
ICE = 917.0
SNOW = 350.0
SEA_WATER = 1028.0
_LIGHTEST_ICE = 830.0  # at which the pores of firn close
_DENSEST_AFLOAT = 930.0

KG_PER_GT = 1e12
GT_PER_MM_OF_SEA_LEVEL = 362.5

# Standard errors that are assumed, unless the user states their own.
ASSUMED_FIRN_SHARE = 0.3  # of the rate of a firn model that no other checks
ASSUMED_FIRN_RATE = 0.005  # m/yr, beside that share
ASSUMED_UPLIFT_SHARE = 0.5
ASSUMED_UPLIFT_RATE = 0.001  # m/yr, beside that share
ASSUMED_ICE_DENSITY = 5.0  # kg/m³

# What may have happened where no model tells.
UNMODELLED_FIRN_WALK = 0.1  # m in one year, of a random walk
UNMODELLED_FIRN_RATE = 0.02  # m/yr
UNMODELLED_UPLIFT = 0.003  # m/yr
UNMODELLED_SEA_SURFACE = 0.003  # m/yr

_LARGEST_FIRN_ERROR = 0.5  # m/yr


@dataclass(frozen=True)
class Conversion:
    """Rates and their errors are in m/yr, and densities in kg/m³. None stands for what was not given."""

    firn: tuple[FirnModel, ...] = ()
    uplift: Nodes | float | None = None
    density: Nodes | float | None = None
    firn_error: float | None = None
    uplift_error: float | None = None
    density_error: float | None = None

    def __post_init__(self) -> None:
        _require_error("firn_error", self.firn_error, _LARGEST_FIRN_ERROR, "m/yr")
        _require_error("uplift_error", self.uplift_error, FASTEST_UPLIFT, "m/yr, whatever the units of `uplift`,")
        _require_error("density_error", self.density_error, ICE, "kg/m³")
        if self.firn_error is not None and not self.firn:
            raise InputError("firn_error is the error of a firn model; give `firn` too")
        for density in self.density_range:
            require_density(density)
        if self.firn and (isinstance(self.density, Nodes) or self.plain_density < _LIGHTEST_ICE):
            raise InputError(
                "a firn model takes the air out of the volume, and what is left is ice; with `firn`, leave `density` "
                f"out, or give one number for the ice, from {_LIGHTEST_ICE:g} kg/m³"
            )

    @property
    def plain_density(self) -> float:
        """The one number, or that of ice if there is none or a map."""
        if self.density is None or isinstance(self.density, Nodes):
            return ICE
        return self.density

    @property
    def density_range(self) -> tuple[float, float]:
        """The least and the greatest density in use."""
        if isinstance(self.density, Nodes) and self.density.values.size:
            return float(self.density.values.min()), float(self.density.values.max())
        return self.plain_density, self.plain_density

    def require_buoyant(self) -> None:
        """Refuse a density at which hydrostatic balance would multiply heights without bound."""
        if self.density_range[1] > _DENSEST_AFLOAT:
            raise InputError(f"floating ice has a density of at most {_DENSEST_AFLOAT:g} kg/m³; lower `density`")


def mass_per_height(density: Any, floating: Any) -> Any:
    """The kg/m² that raise the surface by a metre. Afloat, most of a new layer sinks below the sea's surface.

    >>> mass_per_height(917, np.array([False, True])).round().tolist()
    [917.0, 8493.0]
    """
    freeboard_share = np.where(floating, 1 - density / SEA_WATER, 1.0)
    return density / freeboard_share


def _require_error(name: str, error: float | None, largest: float, units: str) -> None:
    if error is not None and not 0 <= error < largest:
        raise InputError(f"{name} is in {units} from 0 to under {largest:g}, not {error:g}")
