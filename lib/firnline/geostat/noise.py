"""Altimeter noise as a function of position, from local semivariograms extrapolated to zero lag (Lingle and others).

`noise_paper` is the method as published. `noise` keeps its drift and its polynomial, but uses shorter and finer
lags, edits wild pairs and weights by precision, so that it still holds where the relief far exceeds the noise.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import nnls

from firnline.errors import UnsuitedInput, require_positive
from firnline.geostat.variogram import lag_sums
from firnline.grids import Grid
from firnline.numerics.least_squares import biquadratic, edited_fit, least_squares
from firnline.numerics.nearest import sampling_step
from firnline.numerics.neighbours import Index, build_index, within
from firnline.numerics.tiles import Tiled

STATUS = ["no_data", "extrapolated", "upper_bound"]
PAPER_STATUS = ["no_data", "fourth_order", "third_order", "no_valid_polynomial"]
_POWERS = np.array([0, 2, 3, 4])
_WIDENINGS = (1, 4 / 3, 5 / 3, 2)
_FEWEST_POINTS, _FEWEST_PAIRS = 30, 100
_DRIFT_POINTS, _MAX_PAIRS = 3000, 200_000  # more would add time, and no precision that matters


@dataclass(frozen=True)
class NoiseScales:
    """The lengths of the method, in metres."""

    lag_step: float
    max_lag: float
    radius: float  # of a neighbourhood, before any widening

    @classmethod
    def of(cls, points: pd.DataFrame | Tiled, radius: float = 15_000, max_lag: float = 4000) -> Self:
        """The step is the data's own. Sampling too coarse to give five lags stretches the other two."""
        require_positive(radius=radius, max_lag=max_lag)
        step = sampling_step(Tiled.of(points).sample())
        max_lag = max(max_lag, 5 * step)
        return cls(step, float(max_lag), float(max(radius, 2 * max_lag)))


class LocalNoise(NamedTuple):
    """One neighbourhood's semivariogram, and the polynomial that extrapolates it."""

    status: int  # an index into STATUS, or PAPER_STATUS
    radius: float = np.nan  # m
    lag: np.ndarray = np.empty(0)  # m
    semivariance: np.ndarray = np.empty(0)  # m²
    coefficients: np.ndarray = np.full(4, np.nan)  # of 1, h², h³ and h⁴, with h in metres

    @property
    def noise(self) -> float:
        """The root of the semivariance at zero lag, in metres."""
        return float(np.sqrt(self.coefficients[0]))

    def polynomial(self, lag: np.ndarray) -> np.ndarray:
        """The fitted semivariance at these lags, in m²."""
        return np.asarray(lag, float)[:, None] ** _POWERS @ self.coefficients


def noise_map(
    points: pd.DataFrame | Tiled, spacing: float = 10_000, *, scales: NoiseScales | None = None, paper: bool = True
) -> xr.Dataset:
    """The standard error of one height around each node, as `noise`, with its `status` and `radius`.

    With `paper`, the same three by the published method follow, ending in `_paper`.
    """
    tiled = Tiled.of(points)
    grid, scales = tiled.grid(spacing), scales or NoiseScales.of(tiled)
    result = tiled.map_grid(partial(_map_block, scales=scales, paper=paper), grid, scales.radius * _WIDENINGS[-1])
    if result is None or result["noise"].isnull().all():
        raise UnsuitedInput(
            f"no node of the {spacing:g} m grid has {_FEWEST_POINTS} heights with close pairs around it; "
            "the points are too few or too far apart for a semivariogram, or `spacing` is too large"
        )
    return result.assign_attrs(asdict(scales))


def noise_at(
    points: pd.DataFrame | Tiled, x: float, y: float, *, scales: NoiseScales | None = None, paper: bool = False
) -> LocalNoise:
    """The semivariogram and polynomial behind the noise at one place, by the recommended or the published method."""
    tiled = Tiled.of(points)
    scales = scales or NoiseScales.of(tiled)
    reach = scales.radius * _WIDENINGS[-1] + 1
    survey = _Survey.of(tiled.within((x - reach, y - reach, x + reach, y + reach)), scales)
    return (_published if paper else _recommended)(survey, float(x), float(y))


class _Survey(NamedTuple):
    xyh: np.ndarray
    cells: Index
    scales: NoiseScales

    @classmethod
    def of(cls, points: pd.DataFrame, scales: NoiseScales) -> "_Survey":
        xyh = np.array([points[name] for name in "xyh"], float)
        return cls(xyh, build_index(xyh[0], xyh[1], scales.radius / 2), scales)

    def neighbourhoods(self, x: float, y: float) -> Iterator[tuple[float, np.ndarray]]:
        """Ever wider circles: each one's radius, and x, y and the residual from the drift of the heights kept."""
        for radius in self.scales.radius * np.array(_WIDENINGS):
            rows = np.sort(within(self.cells, x, y, radius))
            if len(rows) == 0:
                return  # a hole stays a hole
            if len(rows) >= _FEWEST_POINTS:
                local = self.xyh.take(rows, axis=1) - np.array([[x], [y], [0]])
                design, stride = biquadratic(local[0], local[1]), len(rows) // _DRIFT_POINTS + 1
                drift, _, _, sigma = edited_fit(design[::stride].copy(), local[2, ::stride].copy(), 3.0)
                local[2] -= design @ drift
                yield radius, local.compress(np.abs(local[2]) <= max(3 * sigma, 1e-6), axis=1)


def _map_block(points: pd.DataFrame, block: Grid, scales: NoiseScales, paper: bool) -> xr.Dataset:
    survey, variables = _Survey.of(points, scales), {}
    methods = [("", _recommended, STATUS, ""), ("_paper", _published, PAPER_STATUS, ", as published")]
    for ending, method, meanings, label in methods[: 1 + paper]:
        fits = (method(survey, x, y) for x, y in zip(*block.nodes(), strict=True))
        noise, status, radius = np.array([(fit.noise, fit.status, fit.radius) for fit in fits]).T
        variables[f"noise{ending}"] = block.field(noise, "m", f"standard error of one height{label}")
        variables[f"status{ending}"] = block.flags(status, meanings, f"how the noise was found{label}")
        variables[f"radius{ending}"] = block.field(radius, "m", f"radius of the neighbourhood{label}")
    return block.dataset(**variables)


def _published(survey: _Survey, x: float, y: float) -> LocalNoise:
    """A quartic with a0 > 0 and a2 > 0, weighted by pairs / lag; else a cubic; else a wider neighbourhood."""
    step, result = survey.scales.lag_step, LocalNoise(0)
    for radius, local in survey.neighbourhoods(x, y):
        sums = lag_sums(local[0], local[1], local[2], step, int(survey.scales.max_lag / step) + 1, max_pairs=_MAX_PAIRS)
        classes = np.flatnonzero(sums[1:, 0]) + 1
        lag, pairs = step * classes, sums[classes, 0]
        result = LocalNoise(3, radius, lag, sums[classes, 2] / (2 * pairs))
        for status, terms in ((1, 4), (2, 3)):
            if len(lag) > terms and pairs.sum() >= _FEWEST_PAIRS:
                fitted = least_squares(lag[:, None] ** _POWERS[:terms], result.semivariance, pairs / lag)
                if fitted[0] > 0 and fitted[1] > 0:
                    return result._replace(status=status, coefficients=np.append(fitted, [0] * (4 - terms)))
    return result


def _recommended(survey: _Survey, x: float, y: float) -> LocalNoise:
    """Widen only for want of pairs or of a positive intercept. Failing that, the least semivariance is a bound."""
    result = LocalNoise(0)
    for radius, local in survey.neighbourhoods(x, y):
        lag, pairs, gamma = _edited_semivariogram(local, survey.scales)
        if len(lag) >= 3 and pairs.sum() >= _FEWEST_PAIRS:
            result = LocalNoise(1, radius, lag, gamma, _extrapolate(lag, pairs, gamma))
            if result.coefficients[0] > 0:
                return result
            result = result._replace(status=2, coefficients=np.array([gamma.min(), 0, 0, 0]))
    return result


def _edited_semivariogram(local: np.ndarray, scales: NoiseScales) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean lag, pairs and γ in quarter steps up to five steps, twice edited of differences past 4σ.

    The drift's edit cannot see an outlier that is smaller than the relief. Among close pairs it stands out.
    """
    (x, y, z), limit = local, np.full(21, np.inf)
    for _ in range(3):
        pairs, lags, squares = lag_sums(x, y, z, scales.lag_step / 4, 21, max_pairs=_MAX_PAIRS, limit=limit)[:, :3].T
        pooled = np.convolve(squares, np.ones(5), "same") / np.maximum(np.convolve(pairs, np.ones(5), "same"), 1)
        limit = 16 * pooled
    some = pairs > 0
    return lags[some] / pairs[some], pairs[some], squares[some] / (2 * pairs[some])


def _extrapolate(lag: np.ndarray, pairs: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """The polynomial with a0, a2 ≥ 0 and a3, a4 ≤ 0, weighted by pairs / γ², the precision of a semivariance."""
    units = np.array([1, 1, -1, -1]) / lag[-1] ** _POWERS
    design, expected = lag[:, None] ** _POWERS * units, np.ones_like(gamma)
    for _ in range(4):
        weight = np.sqrt(pairs) / expected
        fitted = nnls(design * weight[:, None], gamma * weight)[0]
        expected = np.maximum(design @ fitted, 1e-4 * gamma.max() + 1e-12)
    return fitted * units


def typical_node(noise: xr.Dataset) -> tuple[float, float]:
    """x and y of the node whose noise is the median."""
    values = noise["noise"].to_numpy().ravel()
    node = np.argsort(values, kind="stable")[np.isfinite(values).sum() // 2]
    x, y = Grid.of(noise).nodes()
    return float(x[node]), float(y[node])


def status_table(noise: xr.Dataset) -> pd.DataFrame:
    """How many nodes with data came to each end, and how many of them in a widened neighbourhood."""
    rows = []
    for method, ending, meanings in (("recommended", "", STATUS), ("as published", "_paper", PAPER_STATUS)):
        for code, meaning in list(enumerate(meanings))[1:]:
            nodes = noise[f"status{ending}"] == code
            widened = nodes & (noise[f"radius{ending}"] > noise.attrs["radius"])
            rows.append((method, meaning.replace("_", " "), int(nodes.sum()), int(widened.sum())))
    return pd.DataFrame(rows, columns=["method", "status", "nodes", "widened"])
