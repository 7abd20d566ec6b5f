"""A survey simulated over all Greenland from published ice loss, firn and uplift. It tests the method alone."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import firnline
from firnline.grids import sample
from firnline.io import read_raster
from firnline.io.basin_codes import outlines_of_codes
from firnline.projection import NORTH, scale_factor, to_lonlat
from firnline.simulate.ice_sheet import IceSheet, survey, tracks_over
from firnline.simulate.surfaces import dome

START = 2011
YEARS = 8
SAMPLING = 10_000  # m
KEPT_INLAND = 0.15  # of the echoes, to save time
SPACING = 30_000  # m
MARGIN = 25_000  # m
FIRN_ERROR = 0.005  # m/yr
UPLIFT_ERROR = 0.001  # m/yr
SEEDS = range(100, 110)


class Greenland(NamedTuple):
    sheet: IceSheet
    firn: xr.Dataset
    uplift: pd.DataFrame
    planted: pd.Series  # Gt/yr, by basin
    tracks: pd.DataFrame
    is_margin: np.ndarray


def build_greenland(folder):
    codes = read_raster(folder / "firn_basins.tif")
    ice_loss = read_raster(folder / "gris_dmdt_filt.tif").fillna(0)
    firn = xr.load_dataset(folder / "firn_by_basin.nc")
    uplift = pd.read_csv(folder / "GIA_n100_uplift_0km.txt", sep=r"\s+", comment="H", names=["x", "y", "rate"])
    uplift_grid = uplift.set_index(["y", "x"])["rate"].to_xarray()

    def firn_air(x, y, years):
        code = sample(codes, x, y, "nearest").astype(np.float32)
        air = np.zeros(len(x))
        for basin in firn["basin"].to_numpy():
            air[code == basin] = np.interp(years[code == basin], firn["time"], firn["FAC"].sel(basin=basin))
        return air

    def ice_rate(x, y):
        return np.nan_to_num(sample(ice_loss, x, y))

    def bedrock(x, y):
        lon, lat = to_lonlat(x, y, NORTH)
        return sample(uplift_grid, lon % 360, lat) / 1000

    basins = outlines_of_codes(folder / "firn_basins.tif", NORTH)
    surface = dome((150e3, -2000e3), radius=1600e3, height=3200)
    sheet = IceSheet(NORTH, basins, surface, ice_rate, firn_air, bedrock, START, YEARS)

    # The planted rates are summed over the basins' own pixels, by none of the method's code.
    pixels = codes.to_series().dropna().reset_index(name="code")
    x = pixels["x"].to_numpy()
    y = pixels["y"].to_numpy()
    gigatonnes = 917e-12 * ice_rate(x, y) * (2000 / scale_factor(x, y, NORTH)) ** 2
    planted = pd.Series(gigatonnes).groupby(pixels["code"].map("{:.2g}".format)).sum()

    from_edge = codes.copy(data=2000 * ndimage.distance_transform_edt(np.pad(codes.notnull(), 1))[1:-1, 1:-1])
    tracks = tracks_over(sheet, SAMPLING)
    is_margin = sample(from_edge, tracks["x"], tracks["y"], "nearest") < MARGIN
    uplift = uplift.rename(columns={"x": "lon", "y": "lat"})
    return Greenland(sheet, firn, uplift, planted, tracks, is_margin)


def replicate(greenland, folder, seed):
    """The misses and the stated errors, with exact models and with models that err by their stated sizes."""
    rng = np.random.default_rng([seed, 9])
    is_kept = greenland.is_margin | (rng.uniform(size=len(greenland.tracks)) < KEPT_INLAND)
    points = survey(greenland.sheet, greenland.tracks[is_kept], greenland.is_margin[is_kept], seed)
    change = firnline.change_map(points, basins=greenland.sheet.basins, spacing=SPACING)
    exact = firnline.mass_balance(
        change,
        firn=folder / "firn_by_basin.nc",
        uplift=folder / "GIA_n100_uplift_0km.txt",
        firn_error=0,
        uplift_error=0,
        density_error=0,
    )

    # Each basin gets a drift of its own, so that the basins are separate trials of their intervals.
    drift = xr.DataArray(rng.normal(0, FIRN_ERROR, greenland.firn.sizes["basin"]), dims="basin")
    flawed = firnline.mass_balance(
        change,
        firn=greenland.firn["FAC"] + drift * (greenland.firn["time"] - START),
        uplift=greenland.uplift.assign(rate=greenland.uplift["rate"] + 1000 * rng.normal(0, UPLIFT_ERROR)),
        uplift_units="mm/yr",
        firn_error=FIRN_ERROR,
        uplift_error=UPLIFT_ERROR,
        density_error=0,
    )

    rows = []
    for models, mass in {"exact": exact, "flawed": flawed}.items():
        for row in [*mass.table.to_dict("records"), mass.total | {"basin": "total"}]:
            planted = greenland.planted.get(row["basin"], greenland.planted.sum())
            rows.append(row | {"heights": len(points), "models": models, "miss": row["dmdt_gt"] - planted})
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def trials(real_data):
    folder = real_data / "greenland"
    greenland = build_greenland(folder)
    with warnings.catch_warnings(action="ignore", category=firnline.DataWarning):
        trials = pd.concat([replicate(greenland, folder, seed) for seed in SEEDS], ignore_index=True)
    print(f"\nplanted: {greenland.planted.sum():.1f} Gt/yr")
    return trials.assign(ratio=trials["miss"] / trials["dmdt_gt_error"])


@pytest.mark.slow
def test_the_total_comes_back_within_3_gigatonnes(trials):
    for models, totals in trials[trials["basin"] == "total"].groupby("models"):
        print(f"\n{models} models: misses {totals['miss'].round(1).tolist()} ± {totals['dmdt_gt_error'].mean():.2f}")
        print(totals[["heights", "volume_gt", "firn_gt", "uplift_gt", "dmdt_gt"]].mean().round(1).to_dict())
    assert trials.query("basin == 'total' and models == 'exact'")["miss"].abs().max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("models", ["exact", "flawed"])
def test_the_basins_intervals_hold(trials, models):
    ratio = trials.query("basin != 'total' and models == @models")["ratio"]
    held = (ratio.abs() < 1.96).mean()
    print(f"\n{models} models: {held:.1%} of {len(ratio)} hold; actual over stated {np.sqrt((ratio**2).mean()):.2f}")
    assert 0.90 <= held <= 0.99
