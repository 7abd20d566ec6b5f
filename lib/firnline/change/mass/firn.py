"""Firn models joined into one correction, with what their spread and their gaps leave uncertain.

They are joined by their steps from month to month, so that each may have its own level, its own span and its own mask.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from firnline.change.mass.conversion import ASSUMED_FIRN_SHARE, UNMODELLED_FIRN_RATE, UNMODELLED_FIRN_WALK
from firnline.change.mass.places import Places
from firnline.change.trend.period import period_weights
from firnline.errors import InputError
from firnline.io.firn import FirnModel
from firnline.numerics.nodes import Nodes


class FirnSteps(NamedTuple):
    """The change of air content from each month to the next. Arrays are (models, groups of places, months − 1)."""

    summed: np.ndarray  # m: the group's mean, with 0 for the share that has no value
    with_value: np.ndarray  # the share that has one, if only by interpolation across a gap in time
    modelled: np.ndarray  # the share that the model itself covers

    @classmethod
    def at(cls, places: Places, models: Sequence[FirnModel], basins: list[str]) -> Self:
        """`basins` has the basin's name for each zone of the places."""
        return cls(*map(np.array, zip(*(_steps_of(model, places, basins) for model in models), strict=True)))

    @property
    def mean(self) -> np.ndarray:
        """(groups, months − 1), in metres: over the models and what they cover; 0 where none has a value."""
        weight = self.with_value.sum(axis=0)
        return self.summed.sum(axis=0) / np.where(weight > 0, weight, 1)

    def air(self) -> np.ndarray:
        """(months, groups): the metres of air gained since the first month."""
        return np.pad(self.mean.cumsum(axis=1), ((0, 0), (1, 0))).T


class FirnRates(NamedTuple):
    """In m/yr over the record, for each zone."""

    of_models: np.ndarray  # (zones, models). Where one model has no value, the others stand in for it
    unchecked_error: np.ndarray  # assumed, for the share that one model alone covers
    gap_error: np.ndarray  # for the share that none covers
    missing: np.ndarray  # that share, of area times months

    @classmethod
    def of(cls, steps: FirnSteps, years: np.ndarray) -> Self:
        # A step raises all later months, so its weight in the rate is the sum of theirs.
        month_weights = period_weights(years, np.ones(len(years)))
        step_weights = -month_weights.cumsum()[:-1]
        duration = np.diff(years)

        lacking = steps.with_value.max(axis=0) - steps.with_value
        of_models = (steps.summed + lacking * steps.mean) @ step_weights
        rate = of_models.mean(axis=0)

        ranked = np.sort(steps.modelled, axis=0)
        covered = ranked[-1]
        checked = ranked[-2] if len(ranked) > 1 else 0
        unchecked_rate = ((covered - checked) * steps.mean) @ step_weights

        missing = np.maximum(1 - covered, 0).round(6)
        walk_variance = UNMODELLED_FIRN_WALK**2 * ((missing * step_weights) ** 2 @ duration)
        rate_where_covered = rate / np.maximum(covered @ (step_weights * duration), 1e-3)
        drift = np.maximum(UNMODELLED_FIRN_RATE, np.abs(rate_where_covered))
        drift_error = drift * ((missing * step_weights) @ duration)
        return cls(
            of_models=of_models.T,
            unchecked_error=ASSUMED_FIRN_SHARE * np.abs(unchecked_rate),
            gap_error=np.sqrt(walk_variance + drift_error**2),
            missing=missing.mean(axis=1),
        )


def _steps_of(model: FirnModel, places: Places, basins: list[str]) -> FirnSteps:
    """One model's, without the first axis."""
    if isinstance(model.air, Nodes):
        weights = places.node_weights(model.air)
        air = model.air.values
    else:
        names = list(dict.fromkeys(basins))
        try:
            air = model.air.for_basins(names)[:, [names.index(basin) for basin in basins]]
        except InputError as error:
            raise InputError(f"{model.name}: {error}") from None
        weights = places.zone_shares

    is_modelled = np.isfinite(np.diff(air, axis=0))
    steps = np.diff(_bridged(air), axis=0)
    return FirnSteps(
        summed=weights @ np.nan_to_num(steps.T),
        with_value=weights @ np.isfinite(steps.T),
        modelled=weights @ is_modelled.T,
    )


def _bridged(air: np.ndarray) -> np.ndarray:
    """With straight lines across the gaps within each column's record, and nothing added at its ends."""
    has_value = np.isfinite(air)
    run_count = np.count_nonzero(np.diff(has_value.astype(int), axis=0, prepend=0) == 1, axis=0)
    has_gap = run_count > 1
    if not has_gap.any():
        return air
    bridged = air.copy()
    bridged[:, has_gap] = pd.DataFrame(air[:, has_gap]).interpolate(limit_area="inside").to_numpy()
    return bridged
