"""One least-squares fit of a network's crossovers, and the variances that its scatter shows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from firnline.change.network.components import variance_components
from firnline.change.network.crossover_graph import ASCENDING, MEASUREMENTS_PER_SIDE, Network, renumber
from firnline.change.network.mixed_model import MixedModel
from firnline.errors import UnsuitedInput

_PASSES_FOR_A_VARIANCE = 20
"""Passes that a variance is estimated from. A mission with fewer takes the variances of the largest."""

# Neither the noise nor the offsets may be nothing beside the other, or the weights would be infinite.
_MIN_VARIANCE_SHARE = 1e-5
_MIN_VARIANCE = 1e-8  # m²


class Variances(NamedTuple):
    """In m². A pass's offset has the variance of its mission plus that of its epoch."""

    noise: np.ndarray  # of a height, for each mission
    offset: np.ndarray  # for each mission
    uneven: np.ndarray  # for each epoch: from change that differs from place to place

    @classmethod
    def floored(cls, noise: np.ndarray, offset: np.ndarray, uneven: np.ndarray) -> "Variances":
        """These variances, kept far enough above zero to weight by."""
        least = _MIN_VARIANCE_SHARE * (noise + offset) + _MIN_VARIANCE
        return cls(np.maximum(noise, least), np.maximum(offset, least), uneven)


class Passes(NamedTuple):
    """An element a pass."""

    epoch: np.ndarray
    mission: np.ndarray
    time: np.ndarray
    ascending: np.ndarray


class NetworkFit:
    """The fit of these crossovers, given both sides' `epoch` and the `local_noise` of each, relative to the usual.

    `terms` are the change in each tied epoch after the first, then the direction bias, then the offset of each
    mission after the first. All are in metres.
    """

    def __init__(self, network: Network, epoch: np.ndarray, local_noise: np.ndarray, variances: Variances) -> None:
        self.network = network
        self.variances = variances
        self._unit_noise = network.interpolation(local_noise)

        pairs, self.passes = _list_passes(network, epoch)
        self.tied_epochs = np.unique(self.passes.epoch)
        self.change_term_count = len(self.tied_epochs) - 1

        design = _design(self.passes, self.tied_epochs, len(network.missions))
        self.model = MixedModel(
            pairs,
            design,
            optional=design.shape[1] - self.change_term_count,
            noise=self.noise(variances),
            offset=variances.offset[self.passes.mission] + variances.uneven[self.passes.epoch],
        )
        solution = self.model.fit(network.difference[:, None])
        self.terms = solution.terms[:, 0]
        self.residual = solution.residuals[:, 0]

        epoch_count = len(variances.uneven)
        self.dh = np.full(epoch_count, np.nan)
        self.dh[self.tied_epochs] = np.append(0, self.terms[: self.change_term_count])

    def noise(self, variances: Variances) -> sparse.csr_array:
        """The mixed model's matrix C, in metres, under these variances."""
        unit = self._unit_noise
        noise_of_side = np.sqrt(variances.noise)[self.network.mission]
        values = unit.data * np.repeat(noise_of_side, MEASUREMENTS_PER_SIDE)
        return sparse.csr_array((values, unit.indices, unit.indptr), unit.shape)

    def degrees_of_freedom(self) -> int:
        """The passes that are left over to show how passes scatter. A fit with none is refused."""
        pass_count = len(self.passes.epoch)
        crossover_count = len(self.network)
        independent_differences = min(pass_count - 1, crossover_count)
        left_over = independent_differences - int(self.model.estimated.sum())
        if left_over < 1:
            raise UnsuitedInput(
                f"{crossover_count:,} crossovers of {pass_count:,} passes in {len(self.tied_epochs):,} epochs are too "
                "few to tell errors from change; choose a larger region or longer epochs"
            )
        return left_over

    def better_variances(self) -> Variances:
        """The variances that match this fit's scatter.

        Where change is uneven, passes scatter in proportion to their epoch's distance from the mean height. That
        term is sought only where passes are plenty.
        """
        # Missions that share their variances form a group.
        mission_count = len(self.network.missions)
        pass_counts = np.bincount(self.passes.mission, minlength=mission_count)
        has_its_own = pass_counts >= _PASSES_FOR_A_VARIANCE
        source_mission = np.where(has_its_own, np.arange(mission_count), pass_counts.argmax())
        group_of_mission, _ = renumber(source_mission)
        group_of_pass = group_of_mission[self.passes.mission]
        group_profiles = [group_of_pass == group for group in range(group_of_mission.max() + 1)]

        mean_height = self.dh[self.passes.epoch].mean()
        squared_distance = np.nan_to_num(self.dh - mean_height) ** 2
        uneven_profile = np.zeros(len(group_of_pass))
        if self.degrees_of_freedom() >= 2 * _PASSES_FOR_A_VARIANCE:
            uneven_profile = squared_distance[self.passes.epoch]

        factors = variance_components(
            self.model,
            self.network.difference,
            groups=group_of_mission[self.network.mission],
            profiles=np.vstack([*group_profiles, uneven_profile]),
        )
        return Variances.floored(
            noise=self.variances.noise[source_mission] * factors.noise[group_of_mission],
            offset=factors.offset[group_of_mission],
            uneven=factors.offset[-1] * squared_distance,
        )


def _list_passes(network: Network, epoch: np.ndarray) -> tuple[np.ndarray, Passes]:
    """Each crossover's two passes, numbered with the ascending ones first, and those passes."""
    # Transposed, the arrays run through all ascending sides before any descending one.
    number, side_of_pass = renumber(network.passes.T)
    passes = Passes(
        epoch=epoch.T.ravel()[side_of_pass],
        mission=network.mission.T.ravel()[side_of_pass],
        time=network.time.T.ravel()[side_of_pass],
        ascending=np.arange(len(side_of_pass)) <= number[ASCENDING].max(),
    )
    return number.T, passes


def _design(passes: Passes, tied_epochs: np.ndarray, mission_count: int) -> np.ndarray:
    """The mixed model's matrix F: a row a pass, and a column a term."""
    in_later_epoch = passes.epoch[:, None] == tied_epochs[1:]
    return np.column_stack([in_later_epoch, *bias_columns(passes, mission_count)]).astype(float)


def bias_columns(passes: Passes, mission_count: int) -> list[np.ndarray]:
    """The columns of the direction bias, and of the offset of each mission after the first."""
    columns = [passes.ascending]
    for mission in range(1, mission_count):
        # With no overlap the column is all zeros, and the model leaves the offset out.
        columns.append((passes.mission == mission) & _overlaps_an_earlier(passes, mission))
    return columns


def _overlaps_an_earlier(passes: Passes, mission: int) -> bool:
    """Whether a mission began before an earlier one ended. To share the epoch of a handover is not enough."""
    own_times = passes.time[passes.mission == mission]
    earlier_times = passes.time[passes.mission < mission]
    if own_times.size == 0 or earlier_times.size == 0:
        return False
    return bool(own_times.min() < earlier_times.max())
