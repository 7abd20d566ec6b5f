"""How each notebook's cost grows with ten times the area at the same density: `python benchmarks/scaling.py [NAME...]`.

The whole notebook runs, from reading its input to writing its products. Time and memory are counted from the end
of its imports, since that fixed cost would flatter the ratio. Memory is read from /proc, so this needs Linux.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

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
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change

PROBE = """import re, time
print(time.process_time(), int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000)"""
FIXED = {"change_map": {"spacing": 5000}, "topography": {"spacing": 3000}}  # their defaults follow the area


def points(folder: Path, area: float) -> Path:
    """Three years of CryoSat-2 over 100 km by 100 km, times `area`."""
    centre, bounds = box_around(120, -75, SOUTH, 100e3 * area**0.5, 100e3 * area**0.5)
    surface = combined(plane(centre, 3000, (0.002, 0)), undulations(3, 20e3, waves=16))
    tracks = ground_tracks(CRYOSAT_2, bounds, SOUTH, "2011-01-01", 1096)
    table = measure(tracks, Truth(surface, steady_change(-0.1, 0.1), noise=0.3, orbit_error=0.1, outliers=0.002))
    backscatter = 10 + undulations(1, 20e3, waves=16, seed=1)(table["x"], table["y"])
    return io.write_product(table.assign(backscatter=backscatter), folder / f"points-{area}.parquet")[0]


def echoes(folder: Path, area: float) -> Path:
    """The variables of a CryoSat-2 L1b file, with 30,000 speckled ramps times `area`."""
    rng, count, path = np.random.default_rng(0), int(30_000 * area), folder / f"echoes-{area}.nc"
    tracks = ground_tracks(CRYOSAT_2, box_around(120, -75, SOUTH, 600e3, 600e3)[1], SOUTH, "2011-01-01", 120)[:count]
    ramp = 1 + erf((np.arange(128) - rng.normal(50, 3, (count, 1))) / 3)
    variables = {"time": 4e8 + 0.05 * np.arange(count), "lat": tracks["lat"], "lon": tracks["lon"], "alt": 720e3}
    variables |= {"window_del": 4.78e-3, "echo_scale_factor": 1e-15, "echo_scale_pwr": 0, "flag_mcd": 0}
    with h5py.File(path, "w") as file:
        file["pwr_waveform_20_ku"] = (1e4 * (ramp + 0.02) * rng.gamma(90, 1 / 90, ramp.shape)).astype(np.uint16)
        for name, values in (variables | {"ind_meas_1hz": 0}).items():
            file[f"{name}_20_ku"] = np.broadcast_to(values, count)
    return path


def image(folder: Path, area: float) -> Path:
    """1,000 by 1,000 pixels times `area`: half snow and half crevasses."""
    rng, side = np.random.default_rng(0), 2 * round(500 * area**0.5)
    grid = Grid(SOUTH, 1e6, 1e6, 15, side, side)
    values = np.hstack([texture(kind, (side, side // 2), rng) for kind in ("smooth snow", "parallel crevasses")])
    return io.write_product(grid.dataset(a=grid.field(values, "1", "brightness"))["a"], folder / f"image-{area}.tif")[0]


def cost(notebook: Notebook, inputs: Path) -> np.ndarray:
    """CPU seconds, and megabytes of peak resident memory, beyond those of the notebook's imports."""
    probed = nbformat.read(notebook.path, 4)
    setup = next(number for number, cell in enumerate(probed.cells) if "report = Report(" in cell.source)
    for place in (len(probed.cells), setup + 1):
        probed.cells.insert(place, nbformat.v4.new_code_cell(PROBE))
    nbformat.write(probed, path := inputs.with_name("probed.ipynb"))
    executed, _, cause = execute(path, {"inputs": str(inputs)} | FIXED.get(notebook.name, {}), inputs.parent)
    if cause:
        sys.exit(f"{notebook.name}: {cause}")
    before, after = (
        "".join(out.text for out in cell.outputs).split() for cell in executed.cells if cell.source == PROBE
    )
    return np.array(after, float) - np.array(before, float)


def main(names: list[str]) -> None:
    makers: dict[str, Callable[[Path, float], Path]] = {"echoes": echoes, "image": image, "points": points}
    print("| notebook | CPU seconds | at 10× | ratio | MB | at 10× | ratio |\n|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        inputs = {kind: [make(Path(folder), area) for area in (1, 10)] for kind, make in makers.items()}
        for name, notebook in built_in().items():
            kind = next((kind for kind in makers if kind in notebook.takes), None)
            if kind and (name in names or not names):
                cost(notebook, inputs[kind][0])  # fills the kernel cache
                small, large = (cost(notebook, path) for path in inputs[kind])
                time, memory = (
                    f"{a:.{n}f} | {b:.{n}f} | {b / a:.1f}" for a, b, n in zip(small, large, (1, 0), strict=True)
                )
                print(f"| `{name}` | {time} | {memory} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
