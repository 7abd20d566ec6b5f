"""The network adjustment: one least-squares fit of all crossovers, for a series whose error bars hold.

A height is the surface, plus its epoch's change, a bias if the pass ascends, its mission's offset, a random offset
of its pass, and noise. The surface cancels at a crossover. The pass's offset stands for all that its heights share:
orbit error, the change within the epoch, and the part of an uneven change that it happens to fly over.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from firnline.change.epochs import epoch_of
from firnline.change.network.crossover_graph import Network, renumber, tied
from firnline.change.network.editing import areas, judge, screen
from firnline.change.network.mixed_model import MixedModel
from firnline.errors import UnsuitedInput

__all__ = ["Adjustment", "Network", "adjust"]

_ROUNDS = 3
_ENOUGH = 20  # passes to estimate a variance from; a mission with fewer takes those of the largest


@dataclass(frozen=True)
class Adjustment:
    """A series of height change in metres. It is 0 at its first tied epoch, and NaN where no crossover ties it."""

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
        bias = (
            "The bias between ascending and descending passes cannot be told from real change, since the crossovers "
            "are of one kind only. It is taken as zero: any bias is part of the series, and not of its errors."
        )
        offset = (
            "The offset of {} cannot be told from real change, since its crossovers never overlap an earlier "
            "mission's in time. It is taken as zero: any offset is a step in the series, and not part of its errors."
        )
        unknown = [offset.format(name) for name, (value, _) in self.offsets.items() if np.isnan(value)]
        return [bias, *unknown] if np.isnan(self.direction_bias[0]) else unknown


def adjust(
    network: Network, edges: np.ndarray, variances: Mapping[str, tuple[float, float]] | None = None
) -> Adjustment:
    """The height change of each epoch between `edges`, with its full covariance.

    The variances are estimated from the data, unless those of another `Adjustment` are given. Each round fits the
    model, estimates them anew, weights each area by its residuals, and edits the crossovers that stand out.
    """
    epoch = epoch_of(network.time, edges)
    kept = _require_ties(epoch, tied(epoch, np.isfinite(network.difference)))
    start = np.array([variances[name] if variances else (1.0, 0.25) for name in network.missions])
    working = _Variances.of(start[:, 0], start[:, 1], np.zeros(len(edges) - 1))
    area, local = np.zeros(len(network), int), np.ones(len(network))  # each crossover's area and its relative noise
    usable = network.take(kept)
    area[kept] = areas(usable)
    least_scatter = np.sqrt(start.sum(1).min()) if variances else 1e-4
    kept[kept] = screen(usable, epoch[kept], area[kept], least_scatter)

    fit = _Fit(network.take(_require_ties(epoch, kept)), epoch[kept], local[kept], working)
    for _ in range(1 if variances else _ROUNDS):
        working = working if variances else fit.better_variances()
        change = fit.dh[epoch[kept, 0]] - fit.dh[epoch[kept, 1]]
        factor, good = judge(fit.noise(working), fit.residual, change, area[kept])
        if variances and good.all():
            break
        local[kept] *= factor
        kept[kept] = good
        kept = _require_ties(epoch, tied(epoch, kept))
        fit = _Fit(network.take(kept), epoch[kept], local[kept], working)
    return fit.result(kept, widening=1 if variances else _student(fit.freedom()))


class _Variances(NamedTuple):
    """In m². A pass's offset has the variance of its mission plus that of its epoch."""

    noise: np.ndarray  # of a height, for each mission
    offset: np.ndarray  # for each mission
    uneven: np.ndarray  # for each epoch

    @classmethod
    def of(cls, noise: np.ndarray, offset: np.ndarray, uneven: np.ndarray) -> "_Variances":
        """Neither may be nothing beside the other, or the weights would be infinite."""
        least = 1e-5 * (noise + offset) + 1e-8
        return cls(np.maximum(noise, least), np.maximum(offset, least), uneven)


class _Fit:
    """One least-squares fit of the crossovers in use. `epoch` and `mission` are those of each pass."""

    def __init__(self, network: Network, epoch: np.ndarray, local: np.ndarray, variances: _Variances) -> None:
        self.network, self.variances = network, variances
        self._interpolation = network.interpolation(local)
        pairs, where = renumber(network.passes.T)  # transposed, so that the ascending passes come first
        self.epoch, self.mission, time = (side.T.ravel()[where] for side in (epoch, network.mission, network.time))
        self.tied = np.unique(self.epoch)
        ascending = np.arange(len(where)) <= pairs[0].max()
        offsets = [(self.mission == m) & _overlaps(self.mission, time, m) for m in range(1, len(network.missions))]
        design = np.column_stack([self.epoch[:, None] == self.tied[1:], ascending, *offsets]).astype(float)
        scatter = variances.offset[self.mission] + variances.uneven[self.epoch]
        self.model = MixedModel(pairs.T, design, 1 + len(offsets), self.noise(variances), scatter)
        self.terms, self.residual, _ = (part[:, 0] for part in self.model.fit(network.difference[:, None]))
        self.dh = np.full(len(variances.uneven), np.nan)
        self.dh[self.tied] = np.append(0, self.terms[: len(self.tied) - 1])

    def noise(self, variances: _Variances) -> sparse.csr_array:
        unit, size = self._interpolation, np.repeat(np.sqrt(variances.noise)[self.network.mission], 2)
        return sparse.csr_array((unit.data * size, unit.indices, unit.indptr), unit.shape)

    def freedom(self) -> int:
        """The passes that are left over to show how passes scatter."""
        passes, crossovers = len(self.epoch), len(self.network)
        if (freedom := min(passes - 1, crossovers) - int(self.model.estimated.sum())) < 1:
            raise UnsuitedInput(
                f"{crossovers:,} crossovers of {passes:,} passes in {len(self.tied):,} epochs are too few to tell "
                "errors from change; choose a larger region or longer epochs"
            )
        return freedom

    def better_variances(self) -> _Variances:
        """The variances that match this fit's scatter.

        Where change is uneven, passes scatter in proportion to their epoch's distance from the mean height. That
        term is sought only where passes are plenty.
        """
        passes = np.bincount(self.mission, minlength=len(self.network.missions))
        like = np.where(passes >= _ENOUGH, np.arange(len(passes)), passes.argmax())
        group = renumber(like)[0]
        distance = np.nan_to_num(self.dh - self.dh[self.epoch].mean()) ** 2
        profiles = np.vstack([group[self.mission] == np.arange(group.max() + 1)[:, None], distance[self.epoch]])
        profiles[-1] *= self.freedom() >= 2 * _ENOUGH
        noise, offset = self.model.components(self.network.difference, group[self.network.mission], profiles)
        return _Variances.of(self.variances.noise[like] * noise[group], offset[group], offset[-1] * distance)

    def result(self, kept: np.ndarray, widening: float) -> Adjustment:
        """The terms are the epochs after the first, then the direction bias, then the missions' offsets."""
        names, later = self.network.missions, len(self.tied) - 1
        of_terms = widening * self.model.covariance()
        covariance = np.full((len(self.dh), len(self.dh)), np.nan)
        covariance[np.ix_(self.tied, self.tied)] = np.pad(of_terms[:later, :later], (1, 0))
        values = np.where(self.model.estimated, self.terms, np.nan)[later:]
        errors = np.where(self.model.estimated, np.sqrt(of_terms.diagonal()), np.nan)[later:]
        bias, *offsets = zip(values.tolist(), errors.tolist(), strict=True)
        noise, offset, uneven = self.variances
        usual = zip(noise.tolist(), (offset + uneven[self.epoch].mean()).tolist(), strict=True)
        return Adjustment(
            dh=self.dh,
            covariance=covariance,
            passes=np.bincount(self.epoch, minlength=len(self.dh)),
            kept=kept,
            direction_bias=bias,
            offsets=dict(zip(names[1:], offsets, strict=True)),
            variances=dict(zip(names, usual, strict=True)),
        )


def _require_ties(epoch: np.ndarray, kept: np.ndarray) -> np.ndarray:
    if not (epoch[kept, 0] != epoch[kept, 1]).any():
        raise UnsuitedInput("no crossover ties two epochs together; the record is too short, or the region too small")
    return kept


def _overlaps(mission: np.ndarray, time: np.ndarray, which: int) -> bool:
    """Whether a mission began before an earlier one ended. To share the epoch of a handover is not enough."""
    own, earlier = time[mission == which], time[mission < which]
    return bool(own.size and earlier.size and own.min() < earlier.max())


def _student(freedom: int) -> float:
    """How much to widen a variance estimated from few passes, so that 1.96 errors still make a 95% interval."""
    return float(stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2
