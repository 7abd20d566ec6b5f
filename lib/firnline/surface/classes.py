"""Surface classes from vario functions, by clustering or by a neural network (Herzfeld, section 5.1).

`cluster` and `classify` give each window a class. The other functions tabulate and map the result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.cluster import KMeans
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from firnline.errors import InputError, UnsuitedInput
from firnline.geostat.image_pixels import pixel_of
from firnline.geostat.vario_features import features, roughest
from firnline.geostat.vario_functions import VarioFunctions, joined
from firnline.grids import Grid

MAX_CLASSES = 100
"""Codes must fit the signed byte of a class map."""

_FOLDS = 5
_MOST_EXAMPLES = 2000  # windows of one class that a network learns from
_POSITIVE_SHARE = 0.99  # of a scene's windows that must have a positive mean, for its features to be relative
_DIRECTIONS = 4  # of an image's vario functions, 45° apart
_MOST_CELLS_ACROSS = 2000  # a map of profiles


@dataclass(frozen=True, eq=False)
class Classes:
    """A class for each window. Code k stands for `names[k − 1]`; on maps, 0 is no data.

    `checks` has a row for each training window: its `image`, its `label`, and the class that a network which had
    not seen that image gave to the window (`predicted`) and to the whole image (`image_predicted`). It is None
    after clustering, or if some class has only one image.
    """

    names: list[str]
    codes: np.ndarray
    checks: pd.DataFrame | None = None

    def accuracy(self) -> tuple[float, float]:
        """The cross-validated share of images, and of single windows, that got their own label; else NaN."""
        if self.checks is None:
            return np.nan, np.nan
        images = self.checks.drop_duplicates("image")
        image_is_right = images["image_predicted"] == images["label"]
        window_is_right = self.checks["predicted"] == self.checks["label"]
        return float(image_is_right.mean()), float(window_is_right.mean())


def cluster(functions: VarioFunctions, count: int, *, seed: int = 0) -> Classes:
    """k-means on the features, with classes numbered from the smoothest to the roughest.

    The features are logarithms and shares, so they are left unscaled: scaling would blow up those that hold only noise.
    """
    if not 2 <= count <= MAX_CLASSES:
        raise InputError(f"classes must be from 2 to {MAX_CLASSES}, not {count}")
    window_features = features(functions).to_numpy()
    distinct_count = len(np.unique(window_features.round(6), axis=0))
    if distinct_count < count:
        raise UnsuitedInput(f"only {distinct_count} of the windows differ, too few for {count} classes")

    clusters = KMeans(count, n_init=10, random_state=seed).fit(window_features)
    cluster_roughness = clusters.cluster_centers_[:, 0]
    smoothest_first = np.argsort(cluster_roughness)
    code_of_cluster = np.argsort(smoothest_first) + 1
    names = [f"class {code}" for code in range(1, count + 1)]
    return Classes(names, code_of_cluster[clusters.labels_])


def classify(functions: VarioFunctions, training: Mapping[str, Sequence[VarioFunctions]], *, seed: int = 0) -> Classes:
    """The classes that a network learns from `training`: for each class name, the functions of its images.

    Where all brightness is positive the features are relative, so the images need not share a unit.
    """
    if not 2 <= len(training) <= MAX_CLASSES:
        raise InputError(f"training needs from 2 to {MAX_CLASSES} classes, a subfolder each, not {len(training)}")
    if _is_profile(functions):
        raise UnsuitedInput("a network trained on images cannot classify profiles; leave out `training`")

    names = list(training)
    examples, example_table = _training_windows(training)
    examples_are_positive = (examples.mean > 0).all()
    scene_is_positive = (functions.mean > 0).mean() > _POSITIVE_SHARE
    relative = bool(examples_are_positive and scene_is_positive)
    example_features = features(examples, relative=relative).to_numpy()
    scene_features = features(functions, relative=relative).to_numpy()

    network = _trained_network(example_features, example_table["label"].to_numpy(), seed)
    codes = network.predict(scene_features) + 1

    fewest_images = min(len(images) for images in training.values())
    if fewest_images < 2:
        return Classes(names, codes)
    return Classes(names, codes, _cross_validate(example_features, example_table, names, seed))


def _is_profile(functions: VarioFunctions) -> bool:
    """A profile has one direction."""
    return len(functions.lags) == 1


def _training_windows(training: Mapping[str, Sequence[VarioFunctions]]) -> tuple[VarioFunctions, pd.DataFrame]:
    """The functions of all training windows, and for each the number of its `image`, its `label` and its `fold`."""
    all_images: list[VarioFunctions] = []
    image_rows = []
    for label, images in enumerate(training.values()):
        for number_in_class, image in enumerate(images):
            image_rows.append({"image": len(all_images), "label": label, "fold": number_in_class % _FOLDS})
            all_images.append(image)

    window_counts = [len(image) for image in all_images]
    image_of_window = np.repeat(np.arange(len(all_images)), window_counts)
    window_table = pd.DataFrame(image_rows).iloc[image_of_window].reset_index(drop=True)
    return joined(all_images), window_table


def _trained_network(example_features: np.ndarray, labels: np.ndarray, seed: int) -> Pipeline:
    """One hidden layer, with weights held small because training sets are."""
    shuffled = pd.Series(labels).sample(frac=1, random_state=seed)
    rows = shuffled.groupby(labels).head(_MOST_EXAMPLES).index
    network = MLPClassifier(
        hidden_layer_sizes=(12,),
        activation="tanh",
        solver="lbfgs",
        alpha=3,
        max_iter=5000,
        tol=1e-3,
        random_state=seed,
    )
    return make_pipeline(StandardScaler(), network).fit(example_features[rows], labels[rows])


def _cross_validate(
    example_features: np.ndarray, example_table: pd.DataFrame, names: list[str], seed: int
) -> pd.DataFrame:
    """`Classes.checks`. Whole images are left out, since windows of one image overlap and resemble each other."""
    labels = example_table["label"].to_numpy()
    folds = example_table["fold"].to_numpy()
    probability = np.empty((len(labels), len(names)))
    for fold in np.unique(folds):
        held_out = folds == fold
        network = _trained_network(example_features[~held_out], labels[~held_out], seed)
        probability[held_out] = network.predict_proba(example_features[held_out])

    image_probability = pd.DataFrame(probability).groupby(example_table["image"]).transform("mean").to_numpy()
    name_of_label = np.array(names, object)
    return example_table[["image"]].assign(
        label=name_of_label[labels],
        predicted=name_of_label[probability.argmax(axis=1)],
        image_predicted=name_of_label[image_probability.argmax(axis=1)],
    )


def typical_functions(functions: VarioFunctions, classes: Classes) -> pd.DataFrame:
    """Each class's median function, `plain` and `residual`, across its structures and, for images, along them.

    Diagonals have longer lags, so the median is over the windows that share the class's commonest direction.
    """
    roughest_direction = roughest(functions)
    tables = []
    for code in np.unique(classes.codes):
        in_class = classes.codes == code
        across = int(np.bincount(roughest_direction[in_class]).argmax())
        windows = in_class & (roughest_direction == across)
        along = (across + _DIRECTIONS // 2) % _DIRECTIONS
        directions = {"profile": 0} if _is_profile(functions) else {"across": across, "along": along}
        for direction_name, direction in directions.items():
            columns = {
                "code": code,
                "name": classes.names[code - 1],
                "direction": direction_name,
                "lag": functions.lags[direction],
                "plain": np.median(functions.plain[windows, direction], axis=0),
                "residual": np.median(functions.residual[windows, direction], axis=0),
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def class_table(functions: VarioFunctions, classes: Classes) -> pd.DataFrame:
    """A row a class: its code, name, windows and their share, and the medians of its features."""
    codes = pd.RangeIndex(1, len(classes.names) + 1, name="code")
    window_counts = np.bincount(classes.codes, minlength=len(codes) + 1)[1:]
    columns = {"name": classes.names, "windows": window_counts, "share": window_counts / window_counts.sum()}
    median_features = features(functions).groupby(classes.codes).median()
    return pd.DataFrame(columns, index=codes).join(median_features).reset_index()


def image_maps(
    images: Sequence[xr.DataArray], functions: Sequence[VarioFunctions], classes: Classes
) -> list[xr.DataArray]:
    """A class map on each image's own pixels, where `classes` are those of the `joined` functions."""
    window_counts = [len(image_functions) for image_functions in functions]
    codes_by_image = np.split(classes.codes, np.cumsum(window_counts)[:-1])
    maps = []
    for image, image_functions, codes in zip(images, functions, codes_by_image, strict=True):
        pixel_codes = _pixel_codes(image, image_functions, codes)
        maps.append(_class_map(pixel_codes, image, classes))
    return maps


def _pixel_codes(image: xr.DataArray, functions: VarioFunctions, codes: np.ndarray) -> np.ndarray:
    """Windows overlap by half, so each gives its code to the block, half a window wide, that holds its centre."""
    block_side = functions.lags.shape[1]  # pixels; the lags reach half a window
    pixel = pixel_of(image)
    block_of_row = np.arange(image.shape[0]) // (block_side * pixel.row_stride)
    block_of_column = np.arange(image.shape[1]) // (block_side * pixel.column_stride)
    centre_rows = image.indexes["y"].get_indexer(functions.y)
    centre_columns = image.indexes["x"].get_indexer(functions.x)

    block_codes = np.zeros((block_of_row[-1] + 1, block_of_column[-1] + 1), np.int8)
    block_codes[block_of_row[centre_rows], block_of_column[centre_columns]] = codes
    pixel_codes = block_codes[np.ix_(block_of_row, block_of_column)]
    pixel_codes[~np.isfinite(image.to_numpy())] = 0
    return pixel_codes


def profile_map(functions: VarioFunctions, classes: Classes, crs: str) -> xr.DataArray:
    """The commonest class in each cell that a profile crosses. Cells are half a window wide, or more on a large map."""
    x = functions.x
    y = functions.y
    half_window = functions.lags.max()
    extent = max(np.ptp(x), np.ptp(y))
    spacing = np.ceil(max(half_window, extent / _MOST_CELLS_ACROSS))
    grid = Grid.covering((x.min(), y.min(), x.max(), y.max()), spacing, crs)

    windows = pd.DataFrame({"cell": grid.cell_of(x, y), "code": classes.codes})
    commonest_first = windows.value_counts().reset_index()
    commonest = commonest_first.drop_duplicates("cell")
    codes = np.zeros(grid.shape, np.int8)
    codes.flat[commonest["cell"]] = commonest["code"]
    return _class_map(codes, grid.dataset(), classes)


def _class_map(codes: np.ndarray, like: xr.DataArray | xr.Dataset, classes: Classes) -> xr.DataArray:
    """The codes on the coordinates of `like`, with the classes' names as CF flags."""
    names = ["no data", *classes.names]
    one_word_names = ["_".join(name.split()) for name in names]
    attrs = {
        "long_name": "surface class",
        "grid_mapping": "crs",
        "flag_meanings": " ".join(one_word_names),
        "flag_values": np.arange(len(names), dtype=np.int8),
    }
    return xr.DataArray(codes, coords=like.coords, dims=("y", "x"), name="classes", attrs=attrs)
