"""Time whole commands beside release 0.1.0: `python benchmarks/commands.py [CASE...] [--release FOLDER]`.

Both versions run with this Python and its libraries, on the same simulated file. Each runs once untimed, which
compiles its bytecode and kernels, and then they take turns. Wall times mean something only on a quiet machine.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import shapely
from harness import PeerMissing
from ice_sheet import RATE, tracks_on
from release import CHECKOUT, RELEASE, check_out_release, environment_for

from firnline.io import write_product
from firnline.projection import NORTH
from firnline.simulate.examples import east_antarctica
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change

GREENLAND_SEMI_AXES = (480e3, 1150e3)  # m; the ellipse holds about 18,000 cells of 10 km
GREENLAND_POINTS = 2_000_000
GREENLAND_DAYS = 5 * 365
GREENLAND_SAMPLING = 4000  # m along track, at which these days give a few more points than are wanted


class Case(NamedTuple):
    """A notebook's input and parameters, and how many times faster than the release its command is meant to be."""

    simulate: Callable[[], pd.DataFrame]
    file_name: str
    arguments: tuple[str, ...]
    target: float


class Cost(NamedTuple):
    """Seconds. The CPU time includes that of the kernel, except on Windows, where it is not known."""

    wall: float
    cpu: float


def small_survey() -> pd.DataFrame:
    points, _ = east_antarctica()
    return points[points["time"] < "1997"]


def greenland() -> pd.DataFrame:
    """Five years of CryoSat-2 over an ellipse of Greenland's size, thinned along track to two million points."""
    centre = (1e5, -1.9e6)
    ice = shapely.affinity.scale(shapely.Point(centre).buffer(1), *GREENLAND_SEMI_AXES)
    orbit = replace(CRYOSAT_2, sampling=GREENLAND_SAMPLING)
    tracks = ground_tracks(orbit, ice.bounds, NORTH, "2011-01-01", GREENLAND_DAYS)
    surface = combined(plane(centre, height=2000, slope=(0.001, 0)), undulations(rms=3, wavelength=20e3, waves=12))
    truth = Truth(surface, steady_change(RATE, amplitude=0.1), noise=0.3, orbit_error=0.1, outliers=0.002)
    return measure(tracks_on(ice, tracks), truth)[:GREENLAND_POINTS]


CASES = {
    "monthly_series": Case(small_survey, "small.csv", (), target=1.5),
    "change_map": Case(greenland, "greenland.parquet", ("-p", "spacing=10000"), target=3),
}


def python_with(source: Path, *arguments: str, folder: Path) -> str:
    """Run Python in `folder` with the firnline of `source`, and return what it prints."""
    environment = environment_for(source)
    run = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    if run.returncode:
        sys.exit(f"{' '.join(arguments)} failed with the firnline of {source}:\n{run.stderr}")
    return run.stdout


def cpu_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def time_command(source: Path, name: str, folder: Path) -> Cost:
    """One whole command, into an empty output folder."""
    case = CASES[name]
    shutil.rmtree(folder / "reports", ignore_errors=True)
    cpu_before = cpu_seconds_of_children()
    start = time.perf_counter()
    python_with(source, "-m", "firnline", "run", name, "-i", case.file_name, *case.arguments, folder=folder)
    return Cost(time.perf_counter() - start, cpu_seconds_of_children() - cpu_before)


def table_row(name: str, release: Path, folder: Path, repeats: int) -> str:
    case = CASES[name]
    points = case.simulate()
    points.attrs["source"] = "simulated"
    write_product(points[["time", "lat", "lon", "h"]], folder / case.file_name)

    costs: dict[Path, list[Cost]] = {release: [], CHECKOUT: []}
    for _ in range(1 + repeats):
        for source, runs in costs.items():
            runs.append(time_command(source, name, folder))
    then = min(costs[release][1:])
    now = min(costs[CHECKOUT][1:])
    cells = [
        f"`{name}`, {len(points):,} simulated points",
        f"{then.wall:.1f}",
        f"{now.wall:.1f}",
        f"{then.wall / now.wall:.2f}×",
        f"{case.target:g}×",
        f"{then.cpu:.1f}",
        f"{now.cpu:.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def compare(names: list[str], copy_of: Path | None = None, repeats: int = 3) -> None:
    """Print a table with the fastest of the repeats, for each case."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        release = folder / "release"
        try:
            check_out_release(release, copy_of)
        except PeerMissing as reason:
            print(f"Whole commands are skipped: {reason}\n")
            return
        for source in (release, CHECKOUT):
            imported = python_with(source, "-c", "import firnline; print(firnline.__file__)", folder=folder)
            if not Path(imported.strip()).is_relative_to(source):
                sys.exit(f"the firnline of {source} is hidden by {imported}")

        print(f"| command | {RELEASE}, s | now, s | ratio | target | {RELEASE}, CPU s | now, CPU s |")
        print("|---|--:|--:|--:|--:|--:|--:|", flush=True)
        for name in names:
            print(table_row(name, release, folder, repeats), flush=True)
        print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{' or '.join(CASES)}; by default both")
    parser.add_argument("--release", type=Path, help=f"a checkout of {RELEASE}; by default it is taken from git")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs of each command")
    options = parser.parse_args()
    if not set(options.cases) <= set(CASES) or options.repeats < 1:
        parser.error(f"the cases are {' and '.join(CASES)}, and --repeats is at least 1")
    compare(options.cases or list(CASES), options.release, options.repeats)
