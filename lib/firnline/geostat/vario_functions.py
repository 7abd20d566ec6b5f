"""Vario functions in moving windows, over an image or along profiles (Herzfeld, section 5.1).

A vario function is the semivariogram of one window in one direction. Eqs 1 to 3 are written out in `variogram`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from firnline.errors import InputError, UnsuitedInput
from firnline.geostat.heights import checked_heights
from firnline.geostat.image_pixels import pixel_of
from firnline.geostat.variogram import PAIRS, SUM_DZ_SQUARED, SUM_EAST_DZ, lag_sums
from firnline.kernels import in_threads, kernel
from firnline.points import checked_points

_DIRECTIONS = np.array([(1, 0), (1, 1), (0, 1), (-1, 1)])
"""The columns and rows of one lag at 0°, 45°, 90° and 135° from the x axis."""

_FEWEST_PAIRS = 3
_SMALLEST_WINDOW = 8
_LARGEST_WINDOW = 512


@dataclass(frozen=True, eq=False)
class VarioFunctions:
    """Windows that overlap by half. Those with too few data are left out."""

    x: np.ndarray  # the middle of each window
    y: np.ndarray
    mean: np.ndarray  # its mean value
    plain: np.ndarray  # (window, direction, lag): γ, Eq. 1
    residual: np.ndarray  # the same less the drift, Eq. 2
    lags: np.ndarray  # (direction, lag), in the units of x and y, or in metres if those are degrees

    def __len__(self) -> int:
        return len(self.x)


def joined(parts: Sequence[VarioFunctions]) -> VarioFunctions:
    """The windows of several images as one set, with the lags of the first."""
    return VarioFunctions(
        x=np.concatenate([part.x for part in parts]),
        y=np.concatenate([part.y for part in parts]),
        mean=np.concatenate([part.mean for part in parts]),
        plain=np.concatenate([part.plain for part in parts]),
        residual=np.concatenate([part.residual for part in parts]),
        lags=parts[0].lags,
    )


def _from_sums(x: np.ndarray, y: np.ndarray, mean: np.ndarray, sums: np.ndarray, lags: np.ndarray) -> VarioFunctions:
    """Eqs 1 to 3, from a (window, direction, lag, 3) array of the pairs' n, Σ dz and Σ dz²."""
    has_enough_pairs = sums[..., 0] >= _FEWEST_PAIRS
    used = has_enough_pairs.all(axis=(1, 2))
    pairs, sum_dz, sum_dz_squared = np.moveaxis(sums[used], -1, 0)

    gamma = sum_dz_squared / (2 * pairs)  # Eq. 1
    drift = sum_dz / pairs  # Eq. 3
    residual = np.maximum(gamma - drift**2 / 2, 0)  # Eq. 2
    return VarioFunctions(x[used], y[used], mean[used], gamma, residual, lags)


def _check_window(window: int) -> None:
    if not _SMALLEST_WINDOW <= window <= _LARGEST_WINDOW:
        raise InputError(
            "window counts pixels, or points of a profile, "
            f"and must be from {_SMALLEST_WINDOW} to {_LARGEST_WINDOW}, not {window}"
        )


def image_functions(image: xr.DataArray, window: int) -> VarioFunctions:
    """Functions in four directions, at lags up to half the `window`, which is in pixels. NaN pixels are in no pair.

    Each window stands for the square of half its side at its middle. At the image's edge it is moved inward.
    Oblong pixels, as of an image in degrees, are thinned to about square ones. Interpolation would smooth the texture.
    """
    _check_window(window)
    name = image.name or "the image"
    image = _with_ascending_axes(image)
    too_small = f"{name} has {image.sizes['x']} × {image.sizes['y']} pixels, less than a window of {window}"
    if min(image.shape) < window:
        raise InputError(too_small)
    pixel = pixel_of(image)
    image = image[:: pixel.row_stride, :: pixel.column_stride]
    if min(image.shape) < window:
        raise InputError(f"{too_small} once its oblong pixels are thinned to square ones")
    row_count, column_count = image.shape

    half_window = window // 2
    middle_rows, middle_columns = np.meshgrid(
        _window_middles(row_count, half_window), _window_middles(column_count, half_window), indexing="ij"
    )
    middle_rows = middle_rows.ravel()
    middle_columns = middle_columns.ravel()
    first_rows = np.clip(middle_rows - half_window, 0, row_count - window)
    first_columns = np.clip(middle_columns - half_window, 0, column_count - window)

    pixels = np.require(image.to_numpy(), np.float32, ["C", "W"])
    window_count = len(first_rows)
    mean = np.zeros(window_count)
    sums = np.zeros((window_count, len(_DIRECTIONS), half_window, 3))
    work = partial(_sum_windows, pixels, first_rows, first_columns, window, mean, sums)
    in_threads(work, window_count)

    x = image["x"].to_numpy()
    y = image["y"].to_numpy()
    first_lag_x = _DIRECTIONS[:, 0] * pixel.width * pixel.column_stride
    first_lag_y = _DIRECTIONS[:, 1] * pixel.height * pixel.row_stride
    lags = np.outer(np.hypot(first_lag_x, first_lag_y), np.arange(1, half_window + 1))

    functions = _from_sums(x[middle_columns], y[middle_rows], mean, sums, lags)
    if len(functions) == 0:
        raise InputError(f"{name} has no window of {window} pixels that is at least half filled with data")
    return functions


def _with_ascending_axes(image: xr.DataArray) -> xr.DataArray:
    """The image as (y, x) with both ascending, since a flipped axis would exchange the two diagonals.

    `checked_grid` would do this too, but it asks for a projection, which a photograph does not have.
    """
    if set(image.dims) != {"x", "y"}:
        raise InputError(f"an image needs the dimensions x and y, not {', '.join(map(str, image.dims))}")
    for axis in ("x", "y"):
        if (np.diff(image[axis]) < 0).any():
            image = image.sortby(axis)
    return image.transpose("y", "x")


def _window_middles(pixel_count: int, half_window: int) -> np.ndarray:
    """The middle pixel of each window along one axis of an image."""
    square_starts = np.arange(0, pixel_count, half_window)
    return np.minimum(square_starts + half_window // 2, pixel_count - 1)


@kernel(fastmath={"reassoc"})
def _sum_windows(
    pixels: np.ndarray,
    first_rows: np.ndarray,
    first_columns: np.ndarray,
    window: int,
    mean: np.ndarray,
    sums: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Each window's mean, and its pairs' n, Σ dz and Σ dz². A window that is more than half empty gets no pairs."""
    for k in range(start, stop):
        row = first_rows[k]
        column = first_columns[k]
        patch = pixels[row : row + window, column : column + window].copy()

        known_count = 0
        total = 0.0
        for value in patch.flat:
            if np.isfinite(value):
                known_count += 1
                total += value
        mean[k] = total / known_count
        if 2 * known_count < window * window:
            continue

        for direction in range(len(_DIRECTIONS)):
            for lag in range(1, window // 2 + 1):
                right = _DIRECTIONS[direction, 0] * lag
                up = _DIRECTIONS[direction, 1] * lag
                pairs = 0.0
                sum_dz = 0.0
                sum_dz_squared = 0.0
                for i in range(window - up):
                    here = patch[i, max(-right, 0) :]
                    there = patch[i + up, max(right, 0) :]
                    for j in range(window - abs(right)):
                        # A missing pair adds zeros, which keeps this loop in vector instructions.
                        difference = there[j] - here[j]
                        is_known = abs(difference) < np.inf
                        dz = difference if is_known else 0.0
                        pairs += is_known
                        sum_dz += dz
                        sum_dz_squared += dz * dz
                sums[k, direction, lag - 1, 0] = pairs
                sums[k, direction, lag - 1, 1] = sum_dz
                sums[k, direction, lag - 1, 2] = sum_dz_squared


def profile_functions(points: pd.DataFrame, window: int) -> VarioFunctions:
    """Functions of height along each pass of a point table. Lags and `window` count the usual step between points.

    A table without times is taken to be in order along each pass.
    """
    _check_window(window)
    if "time" in points:
        points = checked_points(points)
    points = checked_heights(points, "track").table
    x = np.array(points["x"], float)
    y = np.array(points["y"], float)
    h = np.array(points["h"], float)
    rows_of_passes = list(points.groupby("track").indices.values())
    steps_of_passes = [np.hypot(np.diff(x[rows]), np.diff(y[rows])) for rows in rows_of_passes]
    step = _usual_step(np.concatenate(steps_of_passes))
    lag_count = window // 2

    middles = []
    sums = []
    for pass_rows, pass_steps in zip(rows_of_passes, steps_of_passes, strict=True):
        along = np.append(0, np.cumsum(pass_steps))
        across = np.zeros(len(along))
        for stretch in _stretches(along, step, window):
            rows = pass_rows[stretch]
            middles.append((x[rows].mean(), y[rows].mean(), h[rows].mean()))
            # Every pair points east along this line, so Σ east · dz is Σ dz.
            by_class = lag_sums(along[stretch], across[stretch], h[rows], step, lag_count + 1, residual=True)
            sums.append(by_class[1:, [PAIRS, SUM_EAST_DZ, SUM_DZ_SQUARED]])

    middle_x, middle_y, mean = np.reshape(middles, (-1, 3)).T
    sums_in_one_direction = np.reshape(sums, (-1, 1, lag_count, 3))
    lags = step * np.arange(1, lag_count + 1)
    functions = _from_sums(middle_x, middle_y, mean, sums_in_one_direction, lags[None])
    if len(functions) == 0:
        raise UnsuitedInput(f"no pass has a stretch of about {window} evenly spaced points; choose a smaller window")
    return functions


def _usual_step(steps: np.ndarray) -> float:
    """The median distance between successive points that do not coincide, or 1 m if there are none."""
    if not steps.any():
        return 1.0
    return float(np.median(steps[steps > 0]))


def _stretches(along: np.ndarray, step: float, window: int) -> Iterator[slice]:
    """The windows of one pass that are more than half filled. `along` is each point's distance along the pass."""
    # Starting half a step early keeps the windows' ends between the points.
    last_start = along[-1] / step - window / 2
    starts = np.arange(-0.5, last_start, window // 2) * step
    firsts = np.searchsorted(along, starts)
    stops = np.searchsorted(along, starts + window * step)
    for first, stop in zip(firsts, stops, strict=True):
        if stop - first > window / 2:
            yield slice(first, stop)
