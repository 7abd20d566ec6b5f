"""Ground tracks of circular orbits, with each mission's inclination, repeat and sampling.

A pass is half a revolution. Pass 0 starts at the orbit's southern end, so the even passes ascend.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firnline.points import make_points
from firnline.projection import EARTH_RADIUS, Bounds, inside, to_lonlat, to_xy
from firnline.times import DAY, from_seconds

_WGS84_FLATTENING = 1 / 298.257223563
_GEOCENTRIC_RATIO = (1 - _WGS84_FLATTENING) ** 2  # tan(geocentric latitude) / tan(geodetic latitude)
_BLOCK_LENGTH = 64  # samples that are ruled in or out of a region together
_WANDER_MARGIN = 5000  # m, for passes that lie off their nominal track


@dataclass(frozen=True)
class Orbit:
    """An orbit that makes `revolutions` in `days`, while the Earth turns `turns` times under its plane.

    With a whole number of turns the track repeats; otherwise it drifts.
    """

    name: str
    altitude: float  # m
    inclination: float  # degrees
    revolutions: int
    days: float
    turns: float
    sampling: float  # m between measurements

    @property
    def period(self) -> float:
        """Seconds a revolution."""
        return self.days * DAY / self.revolutions


# With this number of turns, each track falls in the widest gap that the earlier ones left.
GEOSAT_GEODETIC = Orbit(
    "Geosat", altitude=800e3, inclination=108.05, revolutions=330, days=23.07, turns=23.001742, sampling=662
)
GEOSAT_REPEAT = Orbit("Geosat", altitude=800e3, inclination=108.05, revolutions=244, days=17.05, turns=17, sampling=662)
ERS_35_DAY = Orbit("ERS", altitude=785e3, inclination=98.54, revolutions=501, days=35, turns=35, sampling=350)
ERS_168_DAY = Orbit("ERS", altitude=785e3, inclination=98.54, revolutions=2411, days=168, turns=168, sampling=350)
CRYOSAT_2 = Orbit("CryoSat-2", altitude=717e3, inclination=92, revolutions=5344, days=368.24, turns=369, sampling=320)
ICESAT_2 = Orbit("ICESat-2", altitude=500e3, inclination=92, revolutions=1387, days=91, turns=91, sampling=20)


def ground_tracks(
    orbit: Orbit, bounds: Bounds, crs: str, start: str, days: float, *, wander: float = 300, seed: int = 0
) -> pd.DataFrame:
    """The nadir points inside a map box, as a point table whose heights are 0.

    Each pass lies off its nominal track by a random distance, `wander` metres RMS, as repeats do.
    """
    samples_per_pass = round(np.pi * EARTH_RADIUS / orbit.sampling)
    pass_count = int(np.ceil(2 * days * DAY / orbit.period))

    rng = np.random.default_rng(seed)
    first_node = rng.uniform(0, 2 * np.pi)
    shift_of_pass = rng.normal(0, wander / EARTH_RADIUS, pass_count)
    sampling_phase = rng.uniform(size=pass_count)

    pass_number, sample = _samples_near(orbit, bounds, crs, pass_count, samples_per_pass, first_node)
    share_of_pass = (sample + sampling_phase[pass_number]) / samples_per_pass
    half_turns = pass_number + share_of_pass
    seconds = half_turns * orbit.period / 2

    direction = _direction(orbit, half_turns, first_node, shift_of_pass[pass_number])
    lon, lat = _geodetic_position(direction)
    x, y = to_xy(lon, lat, crs)

    keep = inside(x, y, bounds)
    keep &= sample < samples_per_pass  # the last block of a pass overhangs its end
    keep &= seconds < days * DAY
    table = pd.DataFrame(
        {
            "lat": lat[keep],
            "lon": lon[keep],
            "track": pass_number[keep],
            "ascending": pass_number[keep] % 2 == 0,
            "time": from_seconds(seconds[keep], np.datetime64(start, "ns")),
            "h": 0.0,
            "altitude": orbit.altitude,
        }
    )
    return make_points(table, crs)


def _direction(orbit: Orbit, half_turns: np.ndarray, first_node: float, shift: np.ndarray | float) -> np.ndarray:
    """The Earth-fixed unit vector to the satellite, `shift` radians to one side of its orbital plane.

    `half_turns` counts the passes since the start, and `first_node` is the ascending node's longitude then, in radians.
    """
    from_node = np.pi * (half_turns - 0.5)  # the argument of latitude
    inclination = np.radians(orbit.inclination)
    toward_node = np.cos(from_node)
    past_node = np.sin(from_node) * np.cos(inclination) - shift * np.sin(inclination)
    toward_pole = np.sin(from_node) * np.sin(inclination) + shift * np.cos(inclination)

    # The Earth turns east under the plane, so the node moves west.
    node = first_node - np.pi * half_turns * orbit.turns / orbit.revolutions
    toward_greenwich = toward_node * np.cos(node) - past_node * np.sin(node)
    toward_90_east = toward_node * np.sin(node) + past_node * np.cos(node)
    return np.stack([toward_greenwich, toward_90_east, toward_pole])


def _geodetic_position(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude, in degrees, of Earth-fixed unit vectors."""
    toward_greenwich, toward_90_east, toward_pole = direction
    from_axis = np.hypot(toward_greenwich, toward_90_east)
    lon = np.arctan2(toward_90_east, toward_greenwich)
    lat = np.arctan2(toward_pole, from_axis * _GEOCENTRIC_RATIO)
    return np.degrees(lon), np.degrees(lat)


def _samples_near(
    orbit: Orbit, bounds: Bounds, crs: str, pass_count: int, samples_per_pass: int, first_node: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pass and sample numbers of the blocks that come near the box, so that the rest need not be computed."""
    left, bottom, right, top = bounds
    centre_x = (left + right) / 2
    centre_y = (bottom + top) / 2
    lon, geodetic_lat = np.radians(to_lonlat(centre_x, centre_y, crs))
    lat = np.arctan(np.tan(geodetic_lat) * _GEOCENTRIC_RATIO)
    toward_centre = np.array(
        [
            np.cos(lat) * np.cos(lon),
            np.cos(lat) * np.sin(lon),
            np.sin(lat),
        ]
    )

    # A little more than half of the box's diagonal and of a block's length, since map metres are not ground metres.
    box_reach = 0.55 * np.hypot(right - left, top - bottom)
    block_reach = 0.6 * _BLOCK_LENGTH * orbit.sampling
    reach = (box_reach + block_reach + _WANDER_MARGIN) / EARTH_RADIUS  # radians

    block_starts = np.arange(0, samples_per_pass, _BLOCK_LENGTH)
    block_middles = (block_starts + _BLOCK_LENGTH / 2) / samples_per_pass
    near_passes = []
    near_starts = []
    for first_pass in (0, 1):
        # All passes of one direction have the same latitudes, so one of them rules out most blocks for all.
        one_pass = _direction(orbit, first_pass + block_middles, 0, 0)
        block_lat = np.arcsin(one_pass[2])
        in_band = np.abs(block_lat - lat) < reach

        passes = np.arange(first_pass, pass_count, 2)
        half_turns = passes[:, None] + block_middles[in_band]
        toward_blocks = _direction(orbit, half_turns, first_node, 0)
        cosine_from_centre = np.tensordot(toward_centre, toward_blocks, 1)
        which_pass, which_block = np.nonzero(cosine_from_centre > np.cos(reach))
        near_passes.append(passes[which_pass])
        near_starts.append(block_starts[in_band][which_block])

    pass_number = np.repeat(np.concatenate(near_passes), _BLOCK_LENGTH)
    sample = np.concatenate(near_starts)[:, None] + np.arange(_BLOCK_LENGTH)
    return pass_number, sample.ravel()
