"""Smooth ice surfaces. Each is a function of map x and y that gives heights in metres, and they can be added."""

from collections.abc import Callable

import numpy as np

Surface = Callable[[np.ndarray, np.ndarray], np.ndarray]


def plane(centre: tuple[float, float], height: float, slope: tuple[float, float] = (0, 0)) -> Surface:
    """A plane with `height` at `centre`, rising by `slope` metres per map metre along x and y."""

    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        rise_along_x = slope[0] * (x - centre[0])
        rise_along_y = slope[1] * (y - centre[1])
        return height + rise_along_x + rise_along_y

    return surface


def dome(centre: tuple[float, float], radius: float, height: float) -> Surface:
    """Vialov's steady ice sheet, h = H (1 − (r/L)^(4/3))^(3/8), and 0 beyond its margin.

    L is `radius` and H is `height`, both in metres.
    """

    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        distance = np.hypot(x - centre[0], y - centre[1])
        share_of_radius = np.minimum(distance / radius, 1)
        return height * (1 - share_of_radius ** (4 / 3)) ** (3 / 8)

    return surface


def undulations(rms: float, wavelength: float, *, waves: int = 48, seed: int = 0) -> Surface:
    """Isotropic random relief of `rms` metres: plane waves in all directions.

    Their lengths lie within a factor of two of `wavelength`, in metres.
    """
    rng = np.random.default_rng(seed)
    octaves = rng.uniform(-1, 1, waves)
    headings = rng.uniform(0, 2 * np.pi, waves)
    phases = rng.uniform(0, 2 * np.pi, waves)

    wavenumbers = 2 * np.pi / (wavelength * 2**octaves)
    wavenumbers_x = wavenumbers * np.cos(headings)
    wavenumbers_y = wavenumbers * np.sin(headings)

    amplitudes = 1 / wavenumbers  # equal slopes, so long waves are the high ones, as on ice
    unscaled_rms = np.sqrt(np.sum(amplitudes**2) / 2)
    amplitudes *= rms / unscaled_rms

    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        height = 0.0
        for wave in range(waves):
            angle = wavenumbers_x[wave] * x + wavenumbers_y[wave] * y + phases[wave]
            height = height + amplitudes[wave] * np.cos(angle)
        return np.asarray(height)

    return surface


def combined(*surfaces: Surface) -> Surface:
    """The sum of several surfaces."""

    def total(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        height = sum(surface(x, y) for surface in surfaces)
        return np.asarray(height)

    return total
