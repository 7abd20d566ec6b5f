"""Altimeter noise as a function of position, from local semivariograms extrapolated to zero lag (Lingle and others).

This module maps it. The estimate at one node is in `noise_published`, as the paper gives it, and in
`noise_recommended`. Both start from `noise_neighbourhoods`.
"""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firnline.errors import UnsuitedInput
from firnline.geostat.noise_neighbourhoods import (
    FEWEST_POINTS,
    WIDENINGS,
    IndexedHeights,
    LocalNoise,
    Neighbourhood,
    NoiseScales,
)
from firnline.geostat.noise_published import PAPER_STATUS, published_noise
from firnline.geostat.noise_recommended import STATUS, recommended_noise
from firnline.grids import Grid, checked_grid
from firnline.numerics.tiles import Tiled
from firnline.projection import pad


class _Method(NamedTuple):
    """An estimator, and how its results are named."""

    estimate: Callable[[Iterable[Neighbourhood], NoiseScales], LocalNoise]
    statuses: list[str]
    name: str
    variable_suffix: str
    description_suffix: str


_RECOMMENDED = _Method(recommended_noise, STATUS, "recommended", "", "")
_PUBLISHED = _Method(published_noise, PAPER_STATUS, "as published", "_paper", ", as published")


def noise_map(
    points: pd.DataFrame | Tiled, spacing: float = 10_000, *, scales: NoiseScales | None = None, paper: bool = True
) -> xr.Dataset:
    """The standard error of one height around each node, as `noise`, with its `status` and `radius`.

    Nodes are `spacing` metres apart. With `paper`, the same three by the published method follow, ending in `_paper`.
    """
    tiled = Tiled.of(points)
    grid = tiled.grid(spacing)
    scales = scales or NoiseScales.of(tiled)
    widest_radius = scales.radius * WIDENINGS[-1]
    map_block = partial(_map_block, scales=scales, paper=paper)
    result = tiled.map_grid(map_block, grid, widest_radius)
    if result is None or result["noise"].isnull().all():
        raise UnsuitedInput(
            f"no node of the {spacing:g} m grid has {FEWEST_POINTS} heights with close pairs around it; "
            "the points are too few or too far apart for a semivariogram, or `spacing` is too large"
        )
    return result.assign_attrs(asdict(scales))


def noise_at(
    points: pd.DataFrame | Tiled, x: float, y: float, *, scales: NoiseScales | None = None, paper: bool = False
) -> LocalNoise:
    """The semivariogram and polynomial behind the noise at one place, by the recommended or the published method."""
    tiled = Tiled.of(points)
    scales = scales or NoiseScales.of(tiled)
    widest_radius = scales.radius * WIDENINGS[-1]
    box = pad((x, y, x, y), widest_radius + 1)
    heights = IndexedHeights(tiled.within(box), scales)
    neighbourhoods = heights.around(float(x), float(y))
    method = _PUBLISHED if paper else _RECOMMENDED
    return method.estimate(neighbourhoods, scales)


def _map_block(points: pd.DataFrame, block: Grid, scales: NoiseScales, paper: bool) -> xr.Dataset:
    """The noise map of one tile."""
    heights = IndexedHeights(points, scales)
    nodes_x, nodes_y = block.nodes()
    methods = [_RECOMMENDED]
    if paper:
        methods.append(_PUBLISHED)

    variables = {}
    for method in methods:
        noise = np.empty(len(nodes_x))
        status = np.empty(len(nodes_x))
        radius = np.empty(len(nodes_x))
        for node in range(len(nodes_x)):
            neighbourhoods = heights.around(nodes_x[node], nodes_y[node])
            local = method.estimate(neighbourhoods, scales)
            noise[node] = local.noise
            status[node] = local.status
            radius[node] = local.radius

        suffix = method.variable_suffix
        remark = method.description_suffix
        variables[f"noise{suffix}"] = block.field(noise, "m", f"standard error of one height{remark}")
        variables[f"status{suffix}"] = block.flags(status, method.statuses, f"how the noise was found{remark}")
        variables[f"radius{suffix}"] = block.field(radius, "m", f"radius of the neighbourhood{remark}")
    return block.dataset(**variables)


def typical_node(noise: xr.Dataset) -> tuple[float, float]:
    """x and y of the node whose noise is the median."""
    noise = checked_grid(noise)
    values = noise["noise"].to_numpy().ravel()
    quietest_first = np.argsort(values, kind="stable")  # NaN sorts last
    known_count = np.isfinite(values).sum()
    node = quietest_first[known_count // 2]
    x, y = Grid.of(noise).nodes()
    return float(x[node]), float(y[node])


def status_table(noise: xr.Dataset) -> pd.DataFrame:
    """How many nodes with data came to each end, and how many of them in a widened neighbourhood."""
    rows = []
    for method in (_RECOMMENDED, _PUBLISHED):
        status = noise[f"status{method.variable_suffix}"]
        is_widened = noise[f"radius{method.variable_suffix}"] > noise.attrs["radius"]
        for code, meaning in enumerate(method.statuses):
            if meaning == "no_data":
                continue
            has_status = status == code
            rows.append(
                {
                    "method": method.name,
                    "status": meaning.replace("_", " "),
                    "nodes": int(has_status.sum()),
                    "widened": int((has_status & is_widened).sum()),
                }
            )
    return pd.DataFrame(rows)
