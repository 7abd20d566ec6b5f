"""The network adjustment: one least-squares fit of all crossovers, for a series whose error bars hold.

A height is the surface, plus its epoch's change, a bias if the pass ascends, its mission's offset, a random offset
of its pass, and noise. The surface cancels at a crossover. The pass's offset stands for all that its heights share:
orbit error, the change within the epoch, and the part of an uneven change that it happens to fly over.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firnline.change.epochs import epoch_of
from firnline.change.network.crossover_graph import ASCENDING, DESCENDING, Network, change_across, tied
from firnline.change.network.editing import areas, judge, screen
from firnline.change.network.fit import NetworkFit, Variances
from firnline.errors import UnsuitedInput
from firnline.numerics.student import student_widening

_ROUNDS = 3

_STARTING_VARIANCES = (1.0, 0.25)
"""Of a height and of a pass's offset, in m². They only weight the first fit, from which the real ones are estimated."""

_LEAST_SCATTER = 1e-4
"""Metres. Without it the screen would take the rounding errors of noise-free data for outliers."""


@dataclass(frozen=True)
class Adjustment:
    """A series of elevation change in metres. It is 0 at its first tied epoch, and NaN where no crossover ties it."""

    dh: np.ndarray
    covariance: np.ndarray  # of dh, in m²; rows and columns are 0 and NaN where dh is
    passes: np.ndarray  # how many each epoch rests on
    kept: np.ndarray  # for each crossover, whether it was used
    direction_bias: tuple[float, float]  # ascending minus descending, and its error; NaN if it looks like change
    offsets: dict[str, tuple[float, float]]  # the same for each mission after the first
    variances: dict[str, tuple[float, float]]  # for each mission, of a height and of a pass's offset, in m²

    @property
    def error(self) -> np.ndarray:
        """The standard error of `dh`."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def warnings(self) -> list[str]:
        """What the crossovers cannot tell from real change."""
        warnings = []
        bias, _ = self.direction_bias
        if np.isnan(bias):
            warnings.append(
                "The bias between ascending and descending passes cannot be told from real change, since no "
                "epochs have both to compare. It is taken as zero: any bias is part of the series, and not of its "
                "errors."
            )
        for mission, (offset, _) in self.offsets.items():
            if np.isnan(offset):
                warnings.append(
                    f"The offset of {mission} cannot be told from real change, since its passes never overlap an "
                    "earlier mission's in time. It is taken as zero: any offset is a step in the series, and not part "
                    "of its errors."
                )
        return warnings


def adjust(
    network: Network, edges: np.ndarray, variances: Mapping[str, tuple[float, float]] | None = None
) -> Adjustment:
    """The elevation change of each epoch between `edges`, with its full covariance.

    It is the weighted mean where the crossovers lie. The variances are estimated from the data, unless those of
    another `Adjustment` are given.
    """
    return adjustment_of(*fit_network(network, edges, variances))


def fit_network(
    network: Network, edges: np.ndarray, variances: Mapping[str, tuple[float, float]] | None = None
) -> tuple[NetworkFit, np.ndarray, float]:
    """The last fit, which crossovers it kept, and Student's factor on its covariance.

    Each round fits the model, estimates the variances anew, weights each area by its residuals, and edits the
    crossovers that stand out.
    """
    epoch = epoch_of(network.time, edges)
    kept = tied(epoch, np.isfinite(network.difference))
    _require_ties(epoch[kept])

    if variances:
        noise, offset = np.transpose([variances[mission] for mission in network.missions])
        least_scatter = np.sqrt(np.min(noise + offset))
        rounds = 1
    else:
        noise, offset = np.transpose([_STARTING_VARIANCES] * len(network.missions))
        least_scatter = _LEAST_SCATTER
        rounds = _ROUNDS
    current_variances = Variances.floored(noise, offset, uneven=np.zeros(len(edges) - 1))

    usable = network.take(kept)
    area = np.zeros(len(network), int)
    area[kept] = areas(usable)
    kept[kept] = screen(usable, epoch[kept], area[kept], least_scatter)
    _require_ties(epoch[kept])

    local_noise = np.ones(len(network))  # of each crossover's area, relative to the usual
    fit = NetworkFit(network.take(kept), epoch[kept], local_noise[kept], current_variances)
    for _ in range(rounds):
        if not variances:
            current_variances = fit.better_variances()
        change = change_across(fit.dh, epoch[kept])
        relative_noise, is_good = judge(fit.noise(current_variances), fit.residual, change, area[kept])
        if variances and is_good.all():
            break

        local_noise[kept] *= relative_noise
        kept[kept] = is_good
        kept = tied(epoch, kept)
        _require_ties(epoch[kept])
        fit = NetworkFit(network.take(kept), epoch[kept], local_noise[kept], current_variances)

    widening = 1.0 if variances else student_widening(fit.degrees_of_freedom())
    return fit, kept, widening


def _require_ties(epoch: np.ndarray) -> None:
    if np.all(epoch[:, ASCENDING] == epoch[:, DESCENDING]):
        raise UnsuitedInput("no crossover ties two epochs together; the record is too short, or the region too small")


def adjustment_of(fit: NetworkFit, kept: np.ndarray, widening: float) -> Adjustment:
    """Sort the last fit's terms into the series, the bias and the offsets. Their covariance grows by `widening`."""
    term_covariance = widening * fit.model.covariance()
    change_terms = slice(fit.change_term_count)

    epoch_count = len(fit.dh)
    later_epochs = fit.tied_epochs[1:]
    covariance = np.full((epoch_count, epoch_count), np.nan)
    covariance[np.ix_(fit.tied_epochs, fit.tied_epochs)] = 0
    covariance[np.ix_(later_epochs, later_epochs)] = term_covariance[change_terms, change_terms]

    def with_error(term: int) -> tuple[float, float]:
        if not fit.model.estimated[term]:
            return np.nan, np.nan
        return float(fit.terms[term]), float(np.sqrt(term_covariance[term, term]))

    bias_term = fit.change_term_count
    mean_uneven = fit.variances.uneven[fit.passes.epoch].mean()
    offsets = {}
    variances = {}
    for number, mission in enumerate(fit.network.missions):
        if number > 0:
            offsets[mission] = with_error(bias_term + number)
        offset_variance = fit.variances.offset[number] + mean_uneven
        variances[mission] = (float(fit.variances.noise[number]), float(offset_variance))

    return Adjustment(
        dh=fit.dh,
        covariance=covariance,
        passes=np.bincount(fit.passes.epoch, minlength=epoch_count),
        kept=kept,
        direction_bias=with_error(bias_term),
        offsets=offsets,
        variances=variances,
    )
