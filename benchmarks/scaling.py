"""How each notebook's cost grows with ten times the area at the same density: `python benchmarks/scaling.py [NAME...]`.

The whole notebook runs, from reading its input to writing its products. Time and memory are counted from the end
of its imports, since that fixed cost would flatter the ratio. Memory is read from /proc, so this needs Linux.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import h5py
import nbformat
import numpy as np
from scipy.special import erf

from firnline import io
from firnline.grids import Grid
from firnline.projection import SOUTH
from firnline.report.catalogue import Notebook, built_in
from firnline.run.execute import execute
from firnline.simulate.examples import box_around
from firnline.simulate.images import texture
from firnline.simulate.laser import laser_survey
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change
from firnline.simulate.terrain import rough_terrain

PROBE = r"""import pathlib, re, time
_status = pathlib.Path("/proc/self/status").read_text()
_peak_kilobytes = int(re.search(r"VmHWM:\s*(\d+)", _status)[1])
print(time.process_time(), _peak_kilobytes / 1000)"""
SPACINGS = {"change_map": 5000, "mass_balance": 5000, "topography": 3000}  # m; their defaults follow the area


class Cost(NamedTuple):
    cpu_seconds: float
    megabytes: float  # of peak resident memory


def points(folder: Path, area: float) -> Path:
    """Three years of CryoSat-2 over 100 km by 100 km, times `area`."""
    side = 100e3 * area**0.5
    centre, bounds = box_around(120, -75, SOUTH, side, side)
    tracks = ground_tracks(CRYOSAT_2, bounds, SOUTH, "2011-01-01", days=1096)
    flank = plane(centre, height=3000, slope=(0.002, 0))
    relief = undulations(rms=3, wavelength=20e3, waves=16)
    change = steady_change(rate=-0.1, amplitude=0.1)
    truth = Truth(combined(flank, relief), change, noise=0.3, orbit_error=0.1, outliers=0.002)
    table = measure(tracks, truth)

    backscatter_pattern = undulations(rms=1, wavelength=20e3, waves=16, seed=1)
    table["backscatter"] = 10 + backscatter_pattern(table["x"], table["y"])
    return io.write_product(table, folder / f"points-{area}.parquet")[0]


def repeats(folder: Path, area: float) -> Path:
    """Two years of six laser beams over 30 km by 30 km of rough ground, times `area`, with tracks about 10 km apart."""
    side = 30e3 * area**0.5
    table, _ = laser_survey(rough_terrain(side), tracks=int(np.ceil(side / 10e3)), cycles=8, step=80)
    return io.write_product(table, folder / f"repeats-{area}.parquet")[0]


def echoes(folder: Path, area: float) -> Path:
    """The variables of a CryoSat-2 L1b file, with 30,000 speckled ramps times `area`."""
    count = int(30_000 * area)
    _, bounds = box_around(120, -75, SOUTH, width=600e3, height=600e3)
    tracks = ground_tracks(CRYOSAT_2, bounds, SOUTH, "2011-01-01", days=120)[:count]

    rng = np.random.default_rng(0)
    edge_gate = rng.normal(50, 3, (count, 1))
    ramp = 1 + erf((np.arange(128) - edge_gate) / 3)
    speckle = rng.gamma(90, 1 / 90, ramp.shape)
    power = 1e4 * (ramp + 0.02) * speckle

    variables = {
        "time": 4e8 + 0.05 * np.arange(count),
        "lat": tracks["lat"],
        "lon": tracks["lon"],
        "alt": 720e3,
        "window_del": 4.78e-3,
        "echo_scale_factor": 1e-15,
        "echo_scale_pwr": 0,
        "flag_mcd": 0,
        "ind_meas_1hz": 0,
    }
    path = folder / f"echoes-{area}.nc"
    with h5py.File(path, "w") as file:
        file["pwr_waveform_20_ku"] = power.astype(np.uint16)
        for name, values in variables.items():
            file[f"{name}_20_ku"] = np.broadcast_to(values, count)
    return path


def image(folder: Path, area: float) -> Path:
    """1,000 by 1,000 pixels times `area`: half snow and half crevasses."""
    rng = np.random.default_rng(0)
    half_side = round(500 * area**0.5)
    side = 2 * half_side
    snow = texture("smooth snow", (side, half_side), rng)
    crevasses = texture("parallel crevasses", (side, half_side), rng)

    grid = Grid(SOUTH, 1e6, 1e6, 15, side, side)
    brightness = grid.field(np.hstack([snow, crevasses]), "1", "brightness")
    raster = grid.dataset(brightness=brightness)["brightness"]
    return io.write_product(raster, folder / f"image-{area}.tif")[0]


def write_probed(notebook: Notebook, path: Path) -> None:
    """Copy a notebook, with one probe after the cell that sets it up and one at its end."""
    probed = nbformat.read(notebook.path, 4)
    is_setup = ["report = Report(" in cell.source for cell in probed.cells]
    probed.cells.insert(is_setup.index(True) + 1, nbformat.v4.new_code_cell(PROBE))
    probed.cells.append(nbformat.v4.new_code_cell(PROBE))
    nbformat.write(probed, path)


def cost(notebook: Notebook, inputs: Path) -> Cost:
    """What a notebook costs beyond its imports."""
    path = inputs.with_name("probed.ipynb")
    write_probed(notebook, path)
    parameters: dict[str, object] = {"inputs": str(inputs)}
    if notebook.name in SPACINGS:
        parameters["spacing"] = SPACINGS[notebook.name]
    executed, _, cause = execute(path, parameters, inputs.parent)
    if cause:
        sys.exit(f"{notebook.name}: {cause}")

    readings = []
    for cell in executed.cells:
        if cell.source == PROBE:
            printed = "".join(output.text for output in cell.outputs)
            readings.append(np.array(printed.split(), float))
    before, after = readings
    return Cost(*(after - before))


def table_row(name: str, small: Cost, large: Cost) -> str:
    cells = [
        f"`{name}`",
        f"{small.cpu_seconds:.1f}",
        f"{large.cpu_seconds:.1f}",
        f"{large.cpu_seconds / small.cpu_seconds:.1f}",
        f"{small.megabytes:.0f}",
        f"{large.megabytes:.0f}",
        f"{large.megabytes / small.megabytes:.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def main(names: list[str]) -> None:
    makers = {"echoes": echoes, "image": image, "points": points, "repeats": repeats}
    print("| notebook | CPU seconds | at 10× | ratio | MB | at 10× | ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        small_inputs = {kind: make(Path(folder), 1) for kind, make in makers.items()}
        large_inputs = {kind: make(Path(folder), 10) for kind, make in makers.items()}
        for name, notebook in built_in().items():
            if names and name not in names:
                continue
            kinds = [kind for kind in makers if kind in notebook.takes]
            if not kinds:
                continue
            kind = "repeats" if "repeats" in notebook.needs else kinds[0]
            cost(notebook, small_inputs[kind])  # fills the kernel cache
            small = cost(notebook, small_inputs[kind])
            large = cost(notebook, large_inputs[kind])
            print(table_row(name, small, large), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
