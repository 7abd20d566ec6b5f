"""Rough terrain as a raster, and the imperfect DEM of it that a user would have."""

import numpy as np
import xarray as xr
from scipy import fft, ndimage

from firnline.grids import Grid, checked_grid
from firnline.projection import NORTH

_CENTRE = (0.0, -2_000_000.0)  # central Greenland, where north is along y
_FOOT = 200.0  # m; the height of the ice cap's corners
_SUMMIT = 1200.0
_HILL_LENGTHS = (150.0, 400.0, 1200.0)  # m; correlation lengths
_VOID_LENGTH = 400.0


def rough_terrain(size: float = 20_000, spacing: float = 50, relief: float = 25, seed: int = 0) -> xr.DataArray:
    """A square of side `size` with an ice cap 200 to 1,200 m high, and hills of `relief` RMS on it. All in metres."""
    rng = np.random.default_rng(seed)
    centre_x, centre_y = _CENTRE
    half = size / 2
    grid = Grid.covering((centre_x - half, centre_y - half, centre_x + half, centre_y + half), spacing, NORTH)
    distance = np.hypot(grid.x[None, :] - centre_x, grid.y[:, None] - centre_y)
    cap = _SUMMIT - (_SUMMIT - _FOOT) * (distance / distance.max()) ** 1.5

    hills = np.zeros(grid.shape)
    for length in _HILL_LENGTHS:  # equal slopes at every scale
        hills += length * _random_field(grid, length, rng)
    hills *= relief / hills.std()
    return grid.dataset(h=grid.field(cap + hills, "m", "simulated terrain"))["h"]


def flawed_dem(
    terrain: xr.DataArray,
    shift: tuple[float, float] = (32, -24),
    bias: float = 30,
    error: float = 1.5,
    error_length: float = 300,
    voids: float = 0.02,
    seed: int = 0,
) -> xr.DataArray:
    """A DEM of `terrain` that lies `shift` metres too far along x and y, and `bias` metres too high.

    It has errors of `error` metres RMS, whose correlation falls to 1/e at `error_length` metres. The share `voids`
    of it is missing, in patches.
    """
    rng = np.random.default_rng(seed)
    terrain = checked_grid(terrain)
    grid = Grid.of(terrain)
    heights = terrain.to_numpy() + bias + error * _random_field(grid, error_length, rng)
    patches = _random_field(grid, _VOID_LENGTH, rng)
    heights[patches < np.quantile(patches, voids)] = np.nan

    shift_x, shift_y = shift
    misplaced = Grid(grid.crs, grid.x0 + shift_x, grid.y0 + shift_y, grid.spacing, grid.nx, grid.ny)
    return misplaced.dataset(h=misplaced.field(heights.astype(np.float32), "m", "simulated DEM"))["h"]


def _random_field(grid: Grid, length: float, rng: np.random.Generator) -> np.ndarray:
    """Gaussian values of mean 0 and variance 1, with correlation exp(−(d / length)²) at a distance d."""
    spectrum = fft.rfft2(rng.standard_normal(grid.shape))
    smoothed = ndimage.fourier_gaussian(spectrum, length / 2 / grid.spacing, n=grid.nx)
    field = fft.irfft2(smoothed, grid.shape)
    return (field - field.mean()) / field.std()
