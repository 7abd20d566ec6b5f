"""Whole simulated ice sheets through the command line: `python benchmarks/ice_sheet.py atlas|change FOLDER`.

Each writes monthly or daily files into FOLDER, streams them into a store, and runs a notebook over it on two Dask
workers, with this checkout and then with release 0.1.0. Files and a store that are there already are used again.
The time of each command is printed, with the peak resident memory of its largest process.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from multiprocessing import Process
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from harness import PeerMissing
from release import CHECKOUT, RELEASE, check_out_release, environment_for

from firnline import io
from firnline.io.coastline import read_coastline
from firnline.projection import NORTH, SOUTH, to_xy
from firnline.simulate.orbits import CRYOSAT_2, ERS_35_DAY, ground_tracks
from firnline.simulate.surfaces import combined, dome, plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change

RATE = -0.1  # m/yr, planted everywhere
ANTARCTIC_POINTS = 3_000_000
GREENLAND_POINTS = 50_000_000
NOTEBOOK_ARGUMENTS = {
    "atlas": ("kriged_dem", "-p", "sheet=ers1"),
    "change": ("change_map", "-p", "spacing=5000"),
}
SMALL_REGIONS = {"atlas": [68, 72, -73, -72], "change": [-43, -41, 72, 72.5]}


def antarctic_outline() -> shapely.Geometry:
    """Antarctica, from the two longest lines of its coast, each closed through the pole."""
    lon, lat = read_coastline(-90, -70, "l").T
    shore = np.column_stack(to_xy(lon, lat, SOUTH))
    line_breaks = np.flatnonzero(~np.isfinite(shore[:, 0]))
    lines = sorted(np.split(shore, line_breaks), key=len)
    halves = []
    for line in lines[-2:]:
        half = shapely.Polygon([(0, 0), *line[1:]])
        halves.append(half.buffer(20e3))
    return shapely.union_all(halves)


def tracks_on(ice: shapely.Geometry, tracks: pd.DataFrame) -> pd.DataFrame:
    on_ice = shapely.contains_xy(ice, tracks["x"], tracks["y"])
    return tracks[on_ice]


def antarctica() -> Iterator[pd.DataFrame]:
    """One 35-day cycle of ERS-1 over a dome, cut to Antarctica's coast, a day at a time."""
    tracks = ground_tracks(ERS_35_DAY, (-2.8e6, -2.8e6, 2.8e6, 2.8e6), SOUTH, "1995-06-01", days=35)
    tracks = tracks_on(antarctic_outline(), tracks)
    ice_sheet = dome((0, 0), radius=3.1e6, height=3800)
    relief = undulations(rms=4, wavelength=25e3, waves=24)
    share_lost = 1 - ANTARCTIC_POINTS / len(tracks)
    truth = Truth(combined(ice_sheet, relief), noise=1, orbit_error=0.3, outliers=0.002, gaps=share_lost)
    points = measure(tracks, truth)
    for _, one_day in points.groupby(points["time"].dt.date):
        yield one_day


def greenland() -> Iterator[pd.DataFrame]:
    """CryoSat-2 over an ellipse of Greenland's size, 30 days at a time, until there are 50 million points."""
    centre = (1e5, -1.9e6)
    unit_circle = shapely.Point(centre).buffer(1)
    ice = shapely.affinity.scale(unit_circle, 480e3, 1150e3)
    flank = plane(centre, height=2000, slope=(0.001, 0))
    relief = undulations(rms=3, wavelength=20e3, waves=12)
    change = steady_change(RATE, amplitude=0.1)
    truth = Truth(combined(flank, relief), change, noise=0.3, orbit_error=0.1, outliers=0.002)

    points_to_go = GREENLAND_POINTS
    month = 0
    while points_to_go > 0:
        start = str(np.datetime64("2011-01-01") + 30 * month)
        tracks = ground_tracks(CRYOSAT_2, ice.bounds, NORTH, start, days=30, seed=month)
        points = measure(tracks_on(ice, tracks), truth, seed=month)
        points = points[:points_to_go]
        yield points
        points_to_go -= len(points)
        month += 1


def write_files(case: str, folder: Path) -> None:
    tables = antarctica() if case == "atlas" else greenland()
    for number, points in enumerate(tables):
        points.attrs["source"] = "simulated"
        io.write_product(points[["time", "lat", "lon", "h"]], folder / f"{number:03}.parquet")


def firnline(label: str, source: Path, *arguments: object) -> None:
    """Run a command with the firnline of `source`, and print its time and memory."""
    command = [sys.executable, "-m", "firnline", *map(str, arguments)]
    start = time.perf_counter()
    process = subprocess.Popen(command, env=environment_for(source))
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start

    units_per_gigabyte = 1e9 if sys.platform == "darwin" else 1e6  # macOS counts bytes, and Linux kilobytes
    gigabytes = usage.ru_maxrss / units_per_gigabyte
    print(f"==> {label}: {seconds:.0f} s, {gigabytes:.2f} GB", flush=True)
    if status:
        sys.exit(1)


def main(case: str, folder: Path) -> None:
    files = folder / case
    store = folder / f"{case}.store"
    if not files.exists():
        simulation = Process(target=write_files, args=(case, files))  # apart, so that its memory is not counted
        simulation.start()
        simulation.join()
    if not store.exists():
        firnline("firnline read", CHECKOUT, "read", files, "-o", store)

    sources = {"now": CHECKOUT, RELEASE: folder / RELEASE}
    try:
        check_out_release(sources[RELEASE], copy_of=None)
    except PeerMissing as reason:
        print(f"The release is skipped: {reason}")
        del sources[RELEASE]
    for name, source in sources.items():
        run = ("run", *NOTEBOOK_ARGUMENTS[case], "-i", store, "-o", folder / f"reports-{name}", "-p", "workers=2")
        firnline(f"{name}, compiling on a small region", source, *run, "-p", f"region={SMALL_REGIONS[case]}")
        firnline(name, source, *run)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in NOTEBOOK_ARGUMENTS:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]))
