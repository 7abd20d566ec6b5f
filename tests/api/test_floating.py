"""The parameter `floating`, on a simulated ice shelf that thins by 0.1 m a year."""

import pickle
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import firnline
from firnline.api.floating import floating_ice
from firnline.api.loading import load_points
from firnline.corrections.tides import tide_response
from firnline.errors import DataWarning, InputError
from firnline.io import write_product
from firnline.numerics.tiles import Tiled
from firnline.points import make_points
from firnline.report.notebook import Report
from firnline.run.command_read import read as read_command

CRS = "EPSG:3031"
LEFT, BOTTOM = -1.0e6, 5.0e5
WESTERN_HALF = shapely.box(LEFT - 1e3, BOTTOM - 1e3, LEFT + 4e3, BOTTOM + 9e3)
BEDMACHINE = {"flag_values": np.arange(5), "flag_meanings": "ocean ice_free_land grounded_ice floating_ice lake_vostok"}


def survey(seed=0, afloat=True, cycles=8, pass_error=0.02, season=0.0):
    """Four repeated tracks across 8 km. All carry a model tide; `afloat(x)` says which heights move with it."""
    rng = np.random.default_rng(seed)
    number = np.arange(4 * cycles)[:, None]
    track = number % 4
    along = np.linspace(0, 8e3, 101)
    years = number / 16 + rng.uniform(0, 0.01, number.shape)
    heading = np.where(track % 2, 1, -1)
    x = LEFT + 2500 + 1000 * track + rng.normal(0, 10, number.shape) + 0.5 * heading * (along - 4e3)
    tide = rng.normal(0, 0.5, number.shape)
    surface = 60 - 0.1 * years + season * np.sin(2 * np.pi * years)
    measured = surface + rng.normal(0, pass_error, number.shape) + rng.normal(0, 0.03, x.shape)
    moves = afloat(x) if callable(afloat) else afloat
    columns = {"time": years * 365.25 * 86400 + heading * along / 7e3, "x": x, "y": BOTTOM + along}
    columns |= {"h": measured + moves * tide, "tide": tide, "tide_free": measured}
    table = pd.DataFrame({name: np.broadcast_to(values, x.shape).ravel() for name, values in columns.items()})
    table["time"] = pd.Timestamp("2019-04-01") + pd.to_timedelta(table["time"], "s")
    return make_points(table, CRS)


def in_the_west(x):
    return x < LEFT + 4e3


def mask(west, east, **attrs):
    x = LEFT + np.arange(-750, 9000, 500)
    y = BOTTOM + np.arange(8750, -1000, -500)
    codes = np.broadcast_to(np.where(in_the_west(x), west, east), (len(y), len(x)))
    return xr.DataArray(codes, {"y": y, "x": x}, name="mask", attrs=attrs)


def load(points, **parameters):
    loaded = load_points({"inputs": points, **parameters})
    return loaded.points.whole(), loaded.warnings


@pytest.fixture(scope="module")
def granules(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shelf")
    points = survey()
    for track, rows in points.groupby(points["track"] % 2):
        variables = {"latitude": rows["lat"], "longitude": rows["lon"], "h_li": rows["h"]}
        variables["delta_time"] = (rows["time"] - pd.Timestamp("2018-01-01")).dt.total_seconds()
        variables |= {"geophysical/tide_ocean": rows["tide"] - 0.1, "geophysical/dac": np.full(len(rows), 0.1)}
        variables["atl06_quality_summary"] = np.zeros(len(rows))
        with h5py.File(folder / f"{track}.h5", "w") as file:
            file.create_group("gt1l/land_ice_segments").update(variables)
    return folder


def test_a_shelf_gives_its_thinning_once_the_tide_is_out(granules):
    with pytest.warns(DataWarning, match="with the ocean tide.*Set `floating`"):
        as_given = firnline.read(granules)
    np.testing.assert_allclose(as_given["h"], survey()["h"])

    with warnings.catch_warnings(action="error"):
        points = firnline.read(granules, floating=True)
    years = (points["time"] - points["time"].min()) / pd.Timedelta(days=365.25)
    assert np.polyfit(years, points["h"], 1)[0] == pytest.approx(-0.10, abs=0.02)
    assert points["floating"].dtype == bool


@pytest.mark.parametrize("name", ["points.parquet", "points.csv", "points.store"])
def test_the_tide_is_removed_once_through_a_saved_file(granules, tmp_path, name):
    read_command([str(granules)], tmp_path / name, ["floating=true"])
    truth = survey()
    for floating, expected in [(None, "tide_free"), (True, "tide_free"), (False, "h")]:
        points, warned = load(tmp_path / name, floating=floating)
        np.testing.assert_allclose(points["h"], truth[expected], atol=1e-6)
        assert not warned


def test_a_csv_file_keeps_where_the_ice_floats(tmp_path):
    points, _ = load(survey(afloat=in_the_west), floating=WESTERN_HALF)
    write_product(points, tmp_path / "points.csv")
    again, warned = load(tmp_path / "points.csv")
    assert again["floating"].tolist() == in_the_west(again["x"]).tolist()
    assert not warned


def test_a_floating_column_does_not_hide_a_tide_that_is_still_held(tmp_path):
    write_product(survey().assign(floating=True), tmp_path / "marked.csv")
    assert "Set `floating`" in load(tmp_path / "marked.csv")[1][0]

    write_product(survey(afloat=False, cycles=1).assign(floating=False), tmp_path / "aground.csv")
    write_product(survey(seed=1), tmp_path / "unmarked.csv")
    assert "Set `floating`" in load([tmp_path / "aground.csv", tmp_path / "unmarked.csv"])[1][0]


@pytest.mark.filterwarnings("ignore::firnline.DataWarning")
@pytest.mark.parametrize(
    ("floating", "recorded"), [(None, None), (False, "nowhere"), (True, "everywhere"), (WESTERN_HALF, "in part")]
)
def test_a_saved_map_tells_the_mass_balance_where_it_floats(tmp_path, floating, recorded):
    report = Report("change_map", {"output_dir": tmp_path, "inputs": survey(), "floating": floating})
    report.finish({"change.nc": firnline.change_map(report.tiled(None), spacing=4000)})
    assert xr.load_dataset(tmp_path / "change.nc").attrs.get("floating") == recorded
    if recorded == "in part":
        with pytest.raises(InputError, match="give its outline or mask"):
            firnline.mass_balance(tmp_path / "change.nc")
    else:
        assert firnline.mass_balance(tmp_path / "change.nc").total["floating"] == bool(floating)


def test_a_store_and_tiles_are_corrected_as_they_are_read(granules, tmp_path):
    read_command([str(granules)], tmp_path / "a.store", [])
    assert "Set `floating`" in load(tmp_path / "a.store")[1][0]
    truth = survey()
    for source in (tmp_path / "a.store", Tiled.of(truth)):
        np.testing.assert_allclose(load(source, floating=True)[0]["h"], truth["tide_free"])
        selected, _ = load(source, floating=True, min_elevation=59.9)
        assert len(selected) == (truth["tide_free"] >= 59.9).sum()


@pytest.mark.parametrize(
    "floating",
    [
        WESTERN_HALF,
        mask(True, False, **BEDMACHINE),
        mask(1, 0),
        mask(3, 2),
        mask(3, 4, **BEDMACHINE),
        mask(0, 2, **BEDMACHINE),
        mask(2, 3, flag_values=[2, 3], flag_meanings="floating_ice grounded_ice"),
    ],
)
def test_the_tide_is_removed_afloat_and_put_back_aground(floating):
    points = survey(afloat=in_the_west)
    removed_everywhere = points.assign(h=points["h"] - points["tide"], tide_removed=points["tide"], tide=0.0)
    for given in (points, removed_everywhere):
        corrected, warned = load(given, floating=floating)
        np.testing.assert_allclose(corrected["h"], points["tide_free"])
        assert corrected["floating"].equals(in_the_west(points["x"]))
        assert not warned
    assert "floating" not in points


@pytest.mark.parametrize("name", ["bedmachine.nc", "mask.tif", "shelf.xy"])
def test_floating_may_be_a_file(tmp_path, name):
    codes = mask(3, 2, **BEDMACHINE).astype("int8")
    dataset = xr.Dataset({"surface": 1.0 * codes, "mask": codes}, attrs={"proj4": "+init=EPSG:3031"})
    dataset.to_netcdf(tmp_path / "bedmachine.nc")
    write_product(firnline.io.rasters.as_raster(dataset, "mask").to_dataset(), tmp_path / "mask.nc")
    np.savetxt(tmp_path / "shelf.xy", shapely.get_coordinates(WESTERN_HALF))

    ice = pickle.loads(pickle.dumps(floating_ice(tmp_path / name, CRS)))
    x = LEFT + np.array([[3990, 4010, -5e4]])
    assert ice.covers(x, np.full(x.shape, BOTTOM)).tolist() == [[True, False, False]]


@pytest.mark.parametrize(
    ("floating", "message"),
    [(mask(2, 1), "which of its codes"), (mask(0.3, 0.9), "which of its codes"), ("no.shp", "no.shp"), (3, "number")],
)
def test_what_does_not_say_where_the_ice_floats_is_refused(floating, message):
    with pytest.raises(InputError, match=f"floating.*{message}"):
        floating_ice(floating, CRS)


def test_floating_heights_with_no_tide_value_are_counted():
    points = survey()
    points.loc[:9, "tide"] = np.nan
    corrected, [warning] = load(points, floating=True)
    assert warning.startswith("10 of the 3,232 floating heights have no tide value")
    np.testing.assert_array_equal(corrected["h"][:10], points["h"][:10])
    assert load(corrected, floating=True)[1] == [warning]


def test_a_notebook_applies_it_to_its_simulated_example(tmp_path):
    report = Report("crossovers", {"floating": True, "output_dir": str(tmp_path)})
    points = report.points(lambda: (survey(), None))
    np.testing.assert_allclose(points["h"], points["tide_free"])


def test_an_outline_that_misses_the_shelf_is_warned_of():
    [warning] = load(survey(), floating=WESTERN_HALF)[1]
    assert "outside `floating`" in warning


def test_a_small_shelf_is_found_beside_much_grounded_ice():
    parts = [survey(afloat=False).assign(x=lambda points, n=n: points["x"] + 4e4 * n) for n in range(1, 6)]
    points = make_points(pd.concat([survey(), *parts]).drop(columns=["lat", "lon", "track"]), CRS)
    assert tide_response(points).ratio == pytest.approx(1, abs=0.05)


def count_warnings(seeds, **settings):
    return sum(tide_response(survey(seed, pass_error=0.15, season=0.2, **settings)) is not None for seed in seeds)


def test_grounded_ice_with_a_model_tide_raises_no_alarm():
    assert count_warnings(range(5), afloat=False, cycles=2) == 0
    assert count_warnings(range(5), afloat=False) == 0
    assert count_warnings(range(5), afloat=True) == 5


@pytest.mark.slow
@pytest.mark.parametrize("cycles", [2, 8])
def test_how_often_the_tide_is_warned_of(cycles):
    grounded = count_warnings(range(1000, 1100), afloat=False, cycles=cycles)
    afloat = count_warnings(range(1100, 1200), afloat=True, cycles=cycles)
    print(f"{4 * cycles} overflights: warned of on {grounded} of 100 grounded surveys, and {afloat} of 100 afloat")
    assert grounded <= 1
    assert afloat >= 95 or cycles == 2
