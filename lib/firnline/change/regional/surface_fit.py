"""A series with no crossovers: one adjustment of all visits, in which each patch has a surface of its own.

    level = surface of the patch + change of the epoch + direction bias + mission offset + offset of the pass + error

These are the terms of the network adjustment, with the surface fitted where there it cancels. On a repeat orbit the
patches follow the tracks, and this is a repeat-track analysis. On any other they grow until they hold several passes.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firnline.change.epochs import epoch_of, middles
from firnline.change.network.adjustment import Adjustment
from firnline.change.network.crossover_graph import number_missions
from firnline.change.network.fit import Passes, bias_columns
from firnline.change.regional.anomaly import own_variances, typical_error
from firnline.change.regional.area import Area, cell_numbers
from firnline.change.regional.area_mean import Sampled, area_mean, sampling_matrix
from firnline.change.regional.patch_model import PatchModel
from firnline.change.regional.unevenness import candidate_roots, sites_of
from firnline.change.regional.visit_editing import nearest_of_same_overflight, screen, stands_out_along_track
from firnline.change.regional.visits import Visits, patch_sizes, visits_of
from firnline.errors import UnsuitedInput
from firnline.numerics.sampling import sampling_step
from firnline.numerics.student import student_widening
from firnline.times import from_seconds, to_seconds, to_years
from firnline.tracks.overflights import group_overflights

_LEAST_REDUNDANCY = 0.05  # a visit with less says nothing of its own error
_LEAST_DEGREES_OF_FREEDOM = 3
_LEAST_VARIANCE = 1e-6  # m²
_WIDEST_REPEAT = 2500.0  # m; larger patches hold tracks that are neighbours, and not repeats
_ENOUGH_EPOCHS = 0.8  # of the most that any size of patch gives
_STRETCHES = 6  # along the longer side of the data: the longest run of errors that is measured
_VARIANCE_ROUNDS = 2
_OFFSET_ROUNDS = 4
_SITE_DEGREES_OF_FREEDOM = 4  # with which a site's variance is drawn toward the usual

# What is assumed of a pass's offset, and with how many degrees of freedom. It decides where no epoch has two passes.
_LASER_OFFSET = 0.03  # m, as for ICESat-2
_RADAR_OFFSET_PER_NOISE = 1 / 3  # as for ERS and Geosat
_LONGEST_LASER_STEP = 200.0  # m
_OFFSET_DEGREES_OF_FREEDOM = 3

_NO_REPEATS = "too little ground was measured in two different epochs; choose a longer record or a larger region"


@dataclass(frozen=True)
class SurfaceFit:
    """What the series rests on. The adjustment's `kept` has an element for each of these visits."""

    area: Area
    x: np.ndarray
    y: np.ndarray
    patch_size: float  # m
    outliers: int  # heights left out before the visits were formed
    missions: tuple[str, ...]
    sets: int  # of epochs that share ground; only the smoothed course ties one set to another
    offsets_assumed: bool  # whether too few epochs have several passes to show how passes scatter
    relief_may_be_change: bool  # those lone passes also lie far apart, with no DEM to tell the relief between them


def surface_fit(
    points: pd.DataFrame, edges: np.ndarray, area: Area, *, pass_offsets: bool = True
) -> tuple[Adjustment, SurfaceFit]:
    """The mean change over the area in each epoch, from checked points. Without `pass_offsets`, passes have none."""
    overflight, passes, missions = _overflights(points, edges)
    step = sampling_step(points)
    results = []
    for patch_size in patch_sizes(points[["x", "y"]].to_numpy(float), overflight, step):
        visits = visits_of(points, overflight, to_years(passes.time), passes.mission, patch_size)
        assumed_offset = np.full(len(missions), _LASER_OFFSET**2)
        if step > _LONGEST_LASER_STEP:
            assumed_offset = np.maximum(_RADAR_OFFSET_PER_NOISE**2 * visits.noise, assumed_offset)
        with suppress(UnsuitedInput):
            results.append(_fit_visits(visits, passes, missions, edges, area, assumed_offset if pass_offsets else None))
    if not results:
        raise UnsuitedInput(_NO_REPEATS)

    most_epochs = max(np.count_nonzero(fit.passes) for fit, _ in results)
    complete = [result for result in results if np.count_nonzero(result[0].passes) >= _ENOUGH_EPOCHS * most_epochs]
    return min(complete, key=lambda result: typical_error(result[0].dh, result[0].covariance))


def _fit_visits(
    visits: Visits,
    passes: Passes,
    missions: tuple[str, ...],
    edges: np.ndarray,
    area: Area,
    assumed_offset: np.ndarray | None,
) -> tuple[Adjustment, SurfaceFit]:
    neighbours = nearest_of_same_overflight(visits)
    kept = screen(visits, neighbours)
    is_repeated = kept & (np.bincount(visits.patch, kept)[visits.patch] > 1)
    area = area.where_repeated(visits.position[is_repeated], visits.patch_size)

    sites = sites_of(visits.position, area)
    epoch = passes.epoch[visits.overflight]
    sampling = sampling_matrix(sites, epoch[:, None], signs=[1], epoch_count=len(edges) - 1)
    roots = candidate_roots(sites, visits.position, area)
    adjuster = _Adjuster(visits, kept, neighbours, passes, missions, sites.number, edges, assumed_offset)
    fit = area_mean(adjuster.adjust, visits.level, sampling, roots, least_rounds=3)
    offsets_assumed = bool(adjuster.offset_degrees_of_freedom < _OFFSET_DEGREES_OF_FREEDOM)
    basis = SurfaceFit(
        area=area,
        x=visits.position[:, 0],
        y=visits.position[:, 1],
        patch_size=visits.patch_size,
        outliers=visits.outliers,
        missions=missions,
        sets=adjuster.sets,
        offsets_assumed=offsets_assumed,
        relief_may_be_change=offsets_assumed and visits.patch_size > _WIDEST_REPEAT and not visits.on_dem,
    )
    return _at_middles(fit, adjuster.years, to_years(middles(edges))), basis


def _overflights(points: pd.DataFrame, edges: np.ndarray) -> tuple[np.ndarray, Passes, tuple[str, ...]]:
    """Each point's overflight, those overflights, and the names of their missions."""
    seconds = to_seconds(points["time"])
    mission = np.zeros(len(points), int)
    missions: tuple[str, ...] = ("",)
    if "mission" in points:
        mission, missions = number_missions(points["mission"].to_numpy(), seconds)
    ascending = points["ascending"].to_numpy()
    overflight, start = group_overflights(points["track"], seconds, ascending, mission)

    _, one_row = np.unique(overflight, return_index=True)
    time = np.clip(from_seconds(start), points["time"].min().to_datetime64(), points["time"].max().to_datetime64())
    return overflight, Passes(epoch_of(time, edges), mission[one_row], time, ascending[one_row]), missions


class _Layout(NamedTuple):
    """The unknowns that some visits can fix."""

    kept: np.ndarray  # of all visits
    row: np.ndarray  # each kept visit's pass, among `passes`
    passes: Passes
    reference: np.ndarray  # for each epoch, the first of its set; −1 if it has no value
    is_term: np.ndarray  # for each epoch
    design: np.ndarray


class _Adjuster:
    """Adjusts the visits' levels again and again, as uneven change is taken from them, and keeps its variances."""

    def __init__(
        self,
        visits: Visits,
        kept: np.ndarray,
        neighbours: np.ndarray,
        passes: Passes,
        missions: tuple[str, ...],
        site: np.ndarray,
        edges: np.ndarray,
        assumed_offset: np.ndarray | None,
    ) -> None:
        self.visits = visits
        self.passes = passes
        self.missions = missions
        self.site = site
        self.stretch = cell_numbers(visits.position, np.ptp(visits.position, axis=0).max() / _STRETCHES + 1)
        self.mission = passes.mission[visits.overflight]
        self.neighbours = neighbours

        self.years = to_years(middles(edges))
        mean_years = pd.Series(to_years(passes.time)).groupby(passes.epoch).mean()
        self.years[mean_years.index] = mean_years

        self.assumed_offset = assumed_offset  # for each mission, in m²; None if passes have no offsets
        self.offset = np.full(len(missions), _LEAST_VARIANCE) if assumed_offset is None else assumed_offset
        self.offset_degrees_of_freedom = 0.0
        self.variance = visits.variance + np.median(visits.variance)
        self.kept = kept
        self.is_first_round = True
        self.sets = 0

    def adjust(self, level: np.ndarray) -> Sampled:
        """Fit, edit and estimate the variances by turns."""
        for _ in range(_VARIANCE_ROUNDS):
            layout = self._layout()
            model = self._model(layout)
            residual = model.fit(level[layout.kept, None]).residuals[:, 0]
            self._edit(residual, layout)
            self._estimate_variances(residual, layout, model)
        self.is_first_round = False

        layout = self._layout()
        model = self._model(layout)
        self._estimate_offsets(level, layout, model)
        self.sets = len(np.unique(layout.reference[layout.reference >= 0]))
        return Sampled(self._adjustment(level, layout, model), model, layout.reference, self.years)

    def _layout(self) -> _Layout:
        """A patch that was seen in one epoch says nothing of change. The others tie their epochs into sets."""
        epoch_count = len(self.years)
        epoch = self.passes.epoch[self.visits.overflight]
        patch = self.visits.patch
        seen = sparse.csr_array((self.kept * 1.0, (patch, epoch)), (patch.max() + 1, epoch_count)) > 0
        kept = self.kept & (seen.sum(axis=1)[patch] > 1)
        if not kept.any():
            raise UnsuitedInput(_NO_REPEATS)

        _, set_of_epoch = connected_components(seen.T @ seen, directed=False)
        _, first_of_set = np.unique(set_of_epoch, return_index=True)
        has_value = np.bincount(epoch[kept], minlength=epoch_count) > 0
        reference = np.where(has_value, first_of_set[set_of_epoch], -1)
        is_term = has_value & (reference != np.arange(epoch_count))

        in_use, row = np.unique(self.visits.overflight[kept], return_inverse=True)
        passes = Passes(*(values[in_use] for values in self.passes))
        in_epoch = passes.epoch[:, None] == np.flatnonzero(is_term)
        design = np.column_stack([in_epoch, *bias_columns(passes, len(self.missions))]).astype(float)
        return _Layout(kept, row, passes, reference, is_term, design)

    def _model(self, layout: _Layout) -> PatchModel:
        kept = layout.kept
        model = PatchModel(self.visits, kept, self.variance[kept], layout.row, layout.design, len(self.missions))
        model.set_offsets(self.offset[layout.passes.mission])
        return model

    def _edit(self, residual: np.ndarray, layout: _Layout) -> None:
        in_patch = pd.Series(residual).groupby(self.visits.patch[layout.kept])
        about_median = np.full(len(self.kept), np.nan)
        about_median[layout.kept] = residual - in_patch.transform("median")
        self.kept &= ~stands_out_along_track(about_median, self.variance, self.neighbours, self.site, self.mission)

    def _estimate_variances(self, residual: np.ndarray, layout: _Layout, model: PatchModel) -> None:
        """A visit's variance is that from its heights, plus what the visits of its site scatter by beyond that.

        In the first round all sites are one: change that is still uneven would take the weight from its own site.
        """
        is_telling = self.kept[layout.kept] & (model.redundancy > _LEAST_REDUNDANCY)
        degrees_of_freedom = model.redundancy[is_telling].sum() - model.estimated.sum()
        if degrees_of_freedom < _LEAST_DEGREES_OF_FREEDOM:
            raise UnsuitedInput(_NO_REPEATS)
        telling = np.flatnonzero(layout.kept)[is_telling]
        redundancy = model.redundancy[is_telling] * degrees_of_freedom / model.redundancy[is_telling].sum()
        squares = residual[is_telling] ** 2 / redundancy

        mission_count = len(self.missions)
        site = np.zeros_like(self.site) if self.is_first_round else self.site
        group = site * mission_count + self.mission
        group_count = (site.max() + 1) * mission_count
        own = self.visits.variance
        variance = self.variance
        for _ in range(_OFFSET_ROUNDS):
            weight = redundancy / variance[telling] ** 2
            total = np.bincount(group[telling], weight, group_count)
            summed = np.bincount(group[telling], weight * (squares - own[telling]), group_count)
            excess = np.maximum(summed, 0) / np.where(total > 0, total, np.nan)
            usual = np.nanmedian(excess)
            count = np.bincount(group[telling], redundancy, group_count)
            pooled = count * np.nan_to_num(excess) + _SITE_DEGREES_OF_FREEDOM * usual
            variance = own + (pooled / (count + _SITE_DEGREES_OF_FREEDOM))[group]

        # Relief that a surface misses scatters the heights, yet leaves the levels of an exact repeat alone.
        scale = np.average(squares / variance[telling], weights=redundancy)
        self.variance = scale * variance + _LEAST_VARIANCE

    def _estimate_offsets(self, level: np.ndarray, layout: _Layout, model: PatchModel) -> None:
        """Each mission's offsets by restricted likelihood, drawn toward what is assumed, with Student's allowance."""
        if self.assumed_offset is None:
            return
        mission = layout.passes.mission
        for _ in range(_OFFSET_ROUNDS):
            offsets = model.fit(level[layout.kept, None]).offsets[:, 0]
            measured = np.bincount(mission, model.offset_degrees_of_freedom(), len(self.missions))
            degrees_of_freedom = np.maximum(measured, 0) + _OFFSET_DEGREES_OF_FREEDOM
            squares = np.bincount(mission, offsets**2, len(self.missions))
            self.offset = (squares + _OFFSET_DEGREES_OF_FREEDOM * self.assumed_offset) / degrees_of_freedom
            model.set_offsets(self.offset[mission])
        self.offset_degrees_of_freedom = measured.sum()
        widening = np.array([student_widening(round(count)) for count in degrees_of_freedom])
        model.set_offsets((widening * self.offset)[mission])

    def _adjustment(self, level: np.ndarray, layout: _Layout, model: PatchModel) -> Adjustment:
        solution = model.fit(level[layout.kept, None])
        terms = solution.terms[:, 0]

        pull = model.weight * solution.residuals[:, 0]
        in_sites = _correlation_factor(pull, layout.row, self.site[layout.kept])
        in_stretches = _correlation_factor(pull, layout.row, self.stretch[layout.kept])
        correlation_factor = max(in_sites, in_stretches, 1)
        degrees_of_freedom = max(round(model.redundancy.sum() - model.estimated.sum()), 1)
        term_covariance = model.covariance(correlation_factor * student_widening(degrees_of_freedom))

        epoch_count = len(self.years)
        placing = np.eye(epoch_count, dtype=bool)[:, layout.is_term] @ np.eye(layout.is_term.sum(), len(terms))
        errors = np.sqrt(term_covariance.diagonal())
        with_errors = np.where(model.estimated, [terms, errors], np.nan).T
        bias, *offsets = map(tuple, with_errors[layout.is_term.sum() :].tolist())
        if self._directions_are_apart(layout):
            bias = (0.0, 0.0)
        variances = zip(self.visits.noise.tolist(), self.offset.tolist(), strict=True)
        return Adjustment(
            dh=placing @ terms,
            covariance=placing @ term_covariance @ placing.T,
            passes=np.bincount(layout.passes.epoch, minlength=epoch_count),
            kept=layout.kept,
            direction_bias=bias,
            offsets=dict(zip(self.missions[1:], offsets, strict=True)),
            variances=dict(zip(self.missions, variances, strict=True)),
        )

    def _directions_are_apart(self, layout: _Layout) -> bool:
        """Where no patch has both directions, any bias goes into the surfaces and leaves the series alone."""
        ascending = pd.Series(layout.passes.ascending[layout.row])
        return ascending.groupby(self.visits.patch[layout.kept]).nunique().max() == 1


def _correlation_factor(pull: np.ndarray, overflight: np.ndarray, block: np.ndarray) -> float:
    """Errors run on along a track. This is how much more their sums over blocks scatter than independent ones would."""
    group, _ = pd.factorize(block * (overflight.max() + 1) + overflight)
    share_left = 1 - (overflight.max() + 1) / (group.max() + 1)  # the fit has taken each overflight's mean
    independent = share_left * np.sum(pull**2)
    return float(np.sum(np.bincount(group, pull) ** 2) / independent) if independent > 0 else 1.0


def _at_middles(fit: Adjustment, years: np.ndarray, middle_years: np.ndarray) -> Adjustment:
    """Carry each epoch from the time of its passes to its middle, at the series' mean rate.

    What the local rate would add to that goes into the errors. Two epochs give a rate that nothing checks, so they
    stay as measured, and the whole step goes into their errors.
    """
    known = np.isfinite(fit.dh)
    block = np.ix_(known, known)
    weight = 1 / own_variances(fit.covariance[block])
    from_centre = years[known] - np.average(years[known], weights=weight)
    rate = weight * from_centre / (weight @ from_centre**2)
    delay = (middle_years - years)[known]
    step = np.outer(delay - delay[0], rate)

    dh = fit.dh.copy()
    covariance = fit.covariance.copy()
    if known.sum() > 2:
        carrying = np.eye(known.sum()) + step
        dh[known] = carrying @ dh[known]
        local_rate = np.gradient(dh[known], middle_years[known])
        not_carried = np.diag(((local_rate - rate @ dh[known]) * delay) ** 2)
        from_first = np.eye(known.sum()) - np.eye(known.sum())[0]
        covariance[block] = carrying @ covariance[block] @ carrying.T + from_first @ not_carried @ from_first.T
    else:
        covariance[block] += np.outer(step @ dh[known], step @ dh[known])
    return replace(fit, dh=dh, covariance=covariance)
