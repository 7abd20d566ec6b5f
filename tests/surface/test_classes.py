import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import firnline
from firnline.errors import InputError, UnsuitedInput
from firnline.geostat.vario_features import features, roughest
from firnline.geostat.vario_functions import image_functions, joined, profile_functions
from firnline.grids import crs_coordinate
from firnline.io import read_raster
from firnline.io.images import read_images, training_files
from firnline.simulate.images import SURFACES, as_image, crevassed_glacier, texture
from firnline.surface.classes import classify, cluster, image_maps, profile_map, typical_functions

HELHEIM = "images/20180602_hh_GEE_sentinel_GRD_IW_helheim_stretch.tif"


def map_of(image, method, *arguments):
    functions = image_functions(image, 32)
    return image_maps([image], [functions], method(functions, *arguments))[0].to_numpy()


def tiles(surface, rng, count=5, gain=1):
    images = (gain * texture(surface, (64, 64), rng, rng.uniform(0, np.pi)) for _ in range(count))
    return [image_functions(as_image(values), 32) for values in images]


def test_clusters_match_the_planted_classes_and_leave_no_data_empty():
    image, truth = crevassed_glacier()
    found = map_of(image, cluster, 4)
    assert not found[truth == 0].any()
    assert (found == truth)[truth > 0].mean() > 0.85


def test_clusters_tell_crevasses_apart_by_direction_alone():
    rng = np.random.default_rng(0)
    halves = [texture("parallel crevasses", (96, 96), rng, angle) for angle in (0, np.pi / 2)]
    found = map_of(as_image(np.hstack(halves)), cluster, 2)
    assert sorted([*np.unique(found[:, :80]), *np.unique(found[:, 112:])]) == [1, 2]


def test_a_network_carries_over_to_an_image_in_other_units():
    rng, (image, truth) = np.random.default_rng(0), crevassed_glacier()
    training = {surface: tiles(surface, rng, gain=30_000) for surface in SURFACES}
    assert (map_of(image, classify, training) == truth)[truth > 0].mean() > 0.85


def test_cross_validation_gives_chance_for_labels_that_mean_nothing():
    rng = np.random.default_rng(0)
    training = {name: tiles("sastrugi", rng, 20) for name in ("one", "other")}
    assert classify(training["one"][0], training).accuracy()[0] < 0.75


def test_one_image_a_class_cannot_be_cross_validated():
    rng = np.random.default_rng(0)
    training = {surface: tiles(surface, rng, 1) for surface in SURFACES[:2]}
    found = classify(training["sastrugi"][0], training)
    assert (found.codes == 2).all()
    assert np.isnan(found.accuracy()).all()


def test_typical_functions_give_the_variance_of_white_noise_in_each_image():
    rng = np.random.default_rng(0)
    images = [as_image(rng.normal(0, sigma, (100, 70))) for sigma in (3, 1)]
    parts = [image_functions(image, 32) for image in images]
    found = cluster(joined(parts), 2)
    assert [np.unique(one).tolist() for one in image_maps(images, parts, found)] == [[2], [1]]
    typical = typical_functions(joined(parts), found)
    assert typical["residual"].to_numpy() == pytest.approx(np.where(typical["code"] == 1, 1, 9), rel=0.12)


def test_a_profile_splits_where_it_turns_rough():
    x = 20.0 * np.arange(2000)
    h = 0.01 * x + np.where(x < 20e3, 0.05, 1) * np.random.default_rng(0).normal(size=len(x))
    functions = profile_functions(pd.DataFrame({"x": x, "y": 1e6, "h": h, "track": 0}), 32)
    found = profile_map(functions, cluster(functions, 2), "EPSG:3031")
    assert (found.sel(x=slice(0, 19.5e3)) == 1).all()
    assert (found.sel(x=slice(20.5e3, None)) == 2).all()


def in_degrees(values):
    """At 60° N, where a pixel of 0.0002° is 11.16 m wide and 22.28 m high."""
    row_count, column_count = values.shape
    coords = {"y": 60 + 2e-4 * (np.arange(row_count) - row_count / 2), "x": 2e-4 * np.arange(column_count)}
    return xr.DataArray(values, coords, dims=("y", "x")).assign_coords(crs=crs_coordinate("EPSG:4326"))


def test_an_image_in_degrees_is_measured_on_the_ground():
    same_in_all_directions = gaussian_filter(np.random.default_rng(0).normal(size=(512, 512)), 2)[::2]
    same_in_all_directions[:, 256:] *= 5
    image = in_degrees(same_in_all_directions)
    functions = image_functions(image, 32)
    assert functions.lags[[0, 2], 0] == pytest.approx([22.32, 22.28], abs=0.01)
    assert features(functions)["axial"].median() == pytest.approx(0, abs=0.1)

    found = map_of(image, cluster, 2)
    assert (found[:, :224] == 1).all()
    assert (found[:, 288:] == 2).all()
    with pytest.raises(InputError, match="40 × 256 pixels, less than a window of 32 once"):
        image_functions(image[:, :40], 32)


def test_a_blank_image_has_no_classes():
    with pytest.raises(UnsuitedInput, match="too few"):
        map_of(as_image(np.ones((64, 64))), cluster, 2)


@pytest.fixture(scope="module")
def real_training(real_data):
    folders = training_files(real_data / "images" / "tiles")
    return {name: [image_functions(image, 32) for image in read_images(files)] for name, files in folders.items()}


def test_accuracy_on_the_real_tiles(real_training):
    by_image, by_window = classify(real_training["crevassed"][0], real_training).accuracy()
    print(f"cross-validated accuracy: {by_image:.1%} of tiles, {by_window:.1%} of windows")
    assert min(by_image, by_window) >= 0.9


def test_yahtse_crevasse_fields_stand_apart_from_smooth_snow(real_data, real_training):
    """The boxes are model-labelled, from the image alone; rows count from its top."""
    image = read_raster(real_data / "images" / "LC80630182016200LGN00_B8_yahtse.TIF")
    smooth = [np.s_[60:170, 10:100], np.s_[300:380, 790:860]]
    crevassed = [np.s_[70:130, 280:400], np.s_[470:620, 880:1000], np.s_[250:330, 110:220]]
    for method, setting in ((cluster, 4), (classify, real_training)):
        found = map_of(image, method, setting)[::-1]
        shares = [np.concatenate([found[box].ravel() == 1 for box in boxes]).mean() for boxes in (smooth, crevassed)]
        print(f"{method.__name__}: in the smooth class are {shares[0]:.0%} of snow, {shares[1]:.0%} of crevasse fields")
        assert shares[0] > 0.8
        assert shares[1] < 0.05


def test_most_of_helheim_s_crevassed_trunk_stands_apart_in_a_radar_scene_in_degrees(real_data):
    """The boxes are model-labelled, from the image alone; rows count from its top."""
    path = real_data / HELHEIM
    result = firnline.surface_classes(path)
    image = read_raster(path)
    xr.testing.assert_equal(result["classes"].coords.to_dataset(), image.coords.to_dataset())
    functions = firnline.details(result).functions
    assert functions.lags[[0, 2], 0] == pytest.approx([18.8, 20.1], abs=0.1)
    shares = np.bincount(roughest(functions)) / len(functions)
    print(f"roughest at 0°, 45°, 90° and 135°: {shares.round(2)}")

    boxes = {"crevassed trunk": np.s_[190:270, 20:400], "northern margin": np.s_[105:140, 20:400]}
    clustered = result["classes"].to_numpy()[::-1]
    smooth = {name: float((clustered[box] == 1).mean().round(2)) for name, box in boxes.items()}
    print(f"in the smoothest class: {smooth}")
    assert smooth["crevassed trunk"] < 0.5
    assert smooth["northern margin"] > 0.8


def test_a_network_from_optical_tiles_is_warned_of_on_a_radar_scene(real_data):
    with pytest.warns(firnline.DataWarning) as caught:
        result = firnline.surface_classes(real_data / HELHEIM, training=real_data / "images" / "tiles")
    print(firnline.details(result).table[["name", "share"]])
    assert any("nearly all of the image crevassed" in str(warning.message) for warning in caught)
