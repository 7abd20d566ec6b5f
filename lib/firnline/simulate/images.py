"""Images of ice surfaces whose classes are known."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from firnline.errors import InputError
from firnline.grids import Grid
from firnline.projection import SOUTH, to_xy

SURFACES = ["smooth snow", "sastrugi", "parallel crevasses", "chaotic crevasses"]
"""In an image's truth, these are the classes 1 to 4. Class 0 has no data."""

_PIXEL_SIZE = 15.0  # m
_CREVASSE_SPACING = 8  # pixels
_SNOW_REFLECTANCE = 0.8
_CREVASSE_DARKENING = 0.2
_SENSOR_NOISE = 0.002


def texture(surface: str, shape: tuple[int, int], rng: np.random.Generator, angle: float = 0.5) -> np.ndarray:
    """The reflectance of one of the `SURFACES`. Parallel crevasses are 8 pixels apart, along `angle` in radians."""

    def random_field(length: float) -> np.ndarray:
        """Noise of unit variance, smoothed over `length` pixels."""
        white = rng.standard_normal(shape)
        smooth = gaussian_filter(white, length, mode="wrap")
        return smooth / smooth.std()

    meander = random_field(10)
    snow = _SNOW_REFLECTANCE + 0.01 * random_field(25)
    snow += _SENSOR_NOISE * rng.standard_normal(shape)

    if surface == "smooth snow":
        return snow
    if surface == "sastrugi":
        return snow + 0.015 * random_field(1)
    if surface == "parallel crevasses":
        rows, columns = np.indices(shape)
        across_crevasses = columns * np.cos(angle) + rows * np.sin(angle)
        phase = 2 * np.pi / _CREVASSE_SPACING * across_crevasses + meander
        shadow = np.maximum(np.cos(phase), 0) ** 2
        return snow - _CREVASSE_DARKENING * shadow
    if surface == "chaotic crevasses":
        shadow = np.clip(random_field(0.9), 0, 2)
        return snow - _CREVASSE_DARKENING * shadow
    raise InputError(f"surface must be one of {', '.join(SURFACES)}, not {surface!r}")


def as_image(values: np.ndarray) -> xr.DataArray:
    """Values as an image of 15 m pixels on Lambert Glacier."""
    corner = to_xy(68, -72, SOUTH)
    x, y = np.round(corner, -3).tolist()
    row_count, column_count = values.shape
    grid = Grid(SOUTH, x, y, _PIXEL_SIZE, column_count, row_count)
    reflectance = grid.field(values, "1", "reflectance")
    return grid.dataset(image=reflectance)["image"]


def crevassed_glacier(seed: int = 0) -> tuple[xr.DataArray, np.ndarray]:
    """An optical image of a glacier with a crevassed trunk and chaotic margins, between sastrugi and smooth snow."""
    rng = np.random.default_rng(seed)
    shape = (512, 768)
    rows, columns = np.indices(shape)

    from_centre_line = rows - 250 - 30 * np.sin(columns / 130)  # pixels
    band = np.digitize(from_centre_line, [-140, -60, 60, 140])
    class_of_band = np.array([1, 4, 3, 4, 2])
    true_class = class_of_band[band]

    textures = [texture(surface, shape, rng) for surface in SURFACES]
    reflectance = np.choose(true_class - 1, textures)

    outside_swath = columns + rows / 2 < 90
    reflectance[outside_swath] = np.nan
    true_class[outside_swath] = 0
    return as_image(reflectance), true_class
