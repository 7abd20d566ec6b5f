"""Surface classes from vario functions, by clustering or by a neural network (Herzfeld, section 5.1)."""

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
from firnline.geostat.vario_functions import VarioFunctions, features, joined, roughest
from firnline.grids import Grid

MAX_CLASSES = 100
_FOLDS = 5
_MOST_EXAMPLES = 2000  # windows of one class that a network learns from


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
        right = images["image_predicted"] == images["label"], self.checks["predicted"] == self.checks["label"]
        return float(right[0].mean()), float(right[1].mean())


def cluster(functions: VarioFunctions, count: int, *, seed: int = 0) -> Classes:
    """k-means on the features, with classes numbered from the smoothest to the roughest.

    The features are logarithms and shares, so they are left unscaled: scaling would blow up those that hold only noise.
    """
    if not 2 <= count <= MAX_CLASSES:
        raise InputError(f"classes must be from 2 to {MAX_CLASSES}, not {count}")
    table = features(functions).to_numpy()
    if (distinct := len(np.unique(table.round(6), axis=0))) < count:
        raise UnsuitedInput(f"only {distinct} of the windows differ, too few for {count} classes")
    means = KMeans(count, n_init=10, random_state=seed).fit(table)
    rank = np.argsort(np.argsort(means.cluster_centers_[:, 0]))
    return Classes([f"class {code + 1}" for code in range(count)], rank[means.labels_] + 1)


def classify(functions: VarioFunctions, training: Mapping[str, Sequence[VarioFunctions]], *, seed: int = 0) -> Classes:
    """The classes that a network learns from `training`: for each class name, the functions of its images.

    Where all brightness is positive the features are relative, so the images need not share a unit.
    """
    if not 2 <= len(training) <= MAX_CLASSES:
        raise InputError(f"training needs from 2 to {MAX_CLASSES} classes, a subfolder each, not {len(training)}")
    if len(functions.lags) == 1:
        raise UnsuitedInput("a network trained on images cannot classify profiles; leave out `training`")
    names, images = list(training), [image for images in training.values() for image in images]
    index = pd.DataFrame(
        [(label, number % _FOLDS) for label, name in enumerate(names) for number in range(len(training[name]))],
        columns=["label", "fold"],
    )
    index = index.loc[index.index.repeat([len(image) for image in images])].reset_index(names="image")
    examples = joined(images)
    relative = bool((examples.mean > 0).all() and (functions.mean > 0).mean() > 0.99)
    table = features(examples, relative=relative).to_numpy()
    network = _fit(table, index["label"].to_numpy(), seed)
    codes = network.predict(features(functions, relative=relative).to_numpy()) + 1
    checkable = min(map(len, training.values())) > 1
    return Classes(names, codes, _cross_validate(table, index, names, seed) if checkable else None)


def _fit(table: np.ndarray, labels: np.ndarray, seed: int) -> Pipeline:
    """One hidden layer, with weights held small because training sets are."""
    rows = pd.Series(labels).sample(frac=1, random_state=seed).groupby(labels).head(_MOST_EXAMPLES).index
    network = MLPClassifier((12,), "tanh", solver="lbfgs", alpha=3, max_iter=5000, tol=1e-3, random_state=seed)
    return make_pipeline(StandardScaler(), network).fit(table[rows], labels[rows])


def _cross_validate(table: np.ndarray, index: pd.DataFrame, names: list[str], seed: int) -> pd.DataFrame:
    """Whole images are left out, since windows of one image overlap and resemble each other."""
    labels, chances = index["label"].to_numpy(), np.empty((len(index), len(names)))
    for rows in index.groupby("fold").indices.values():
        network = _fit(np.delete(table, rows, axis=0), np.delete(labels, rows), seed)
        chances[rows] = network.predict_proba(table[rows])
    votes = pd.DataFrame(chances).groupby(index["image"]).transform("mean").to_numpy()
    columns = {"label": labels, "predicted": chances.argmax(axis=1), "image_predicted": votes.argmax(axis=1)}
    return index[["image"]].assign(**{column: np.array(names, object)[codes] for column, codes in columns.items()})


def typical_functions(functions: VarioFunctions, classes: Classes) -> pd.DataFrame:
    """Each class's median function, `plain` and `residual`, across its structures and, for images, along them.

    Diagonals have longer lags, so the median is over the windows that share the class's commonest direction.
    """
    across, tables = roughest(functions), []
    for code in np.unique(classes.codes):
        usual = np.bincount(across[classes.codes == code]).argmax()
        rows = (classes.codes == code) & (across == usual)
        directions = {"across": usual, "along": (usual + 2) % 4} if len(functions.lags) > 1 else {"profile": 0}
        for direction, way in directions.items():
            table = {"code": code, "name": classes.names[code - 1], "direction": direction, "lag": functions.lags[way]}
            medians = {kind: np.median(getattr(functions, kind)[rows, way], axis=0) for kind in ("plain", "residual")}
            tables.append(pd.DataFrame(table | medians))
    return pd.concat(tables, ignore_index=True)


def class_table(functions: VarioFunctions, classes: Classes) -> pd.DataFrame:
    """A row a class: its code, name, windows and their share, and the medians of its features."""
    codes = pd.RangeIndex(1, len(classes.names) + 1, name="code")
    windows = np.bincount(classes.codes, minlength=len(codes) + 1)[1:]
    table = pd.DataFrame({"name": classes.names, "windows": windows, "share": windows / windows.sum()}, codes)
    return table.join(features(functions).groupby(classes.codes).median()).reset_index()


def image_maps(
    images: Sequence[xr.DataArray], functions: Sequence[VarioFunctions], classes: Classes
) -> list[xr.DataArray]:
    """A class map on each image's own pixels, where `classes` are those of the `joined` functions."""
    maps, ends = [], np.cumsum([len(part) for part in functions])
    for image, part, codes in zip(images, functions, np.split(classes.codes, ends[:-1]), strict=True):
        half = part.lags.shape[1]
        rows, columns = (np.arange(size) // half for size in image.shape)
        cells = np.zeros((rows[-1] + 1, columns[-1] + 1), np.int8)
        cells[rows[image.indexes["y"].get_indexer(part.y)], columns[image.indexes["x"].get_indexer(part.x)]] = codes
        maps.append(_labelled(cells[np.ix_(rows, columns)] * np.isfinite(image.to_numpy()), image, classes))
    return maps


def profile_map(functions: VarioFunctions, classes: Classes, crs: str) -> xr.DataArray:
    """The commonest class in each cell that a profile crosses. Cells are half a window wide, or more on a large map."""
    x, y = functions.x, functions.y
    spacing = np.ceil(max(functions.lags.max(), np.ptp(x) / 2000, np.ptp(y) / 2000))
    grid = Grid.covering((x.min(), y.min(), x.max(), y.max()), spacing, crs)
    counts = pd.DataFrame({"cell": grid.cell_of(x, y), "code": classes.codes}).value_counts().reset_index()
    commonest, codes = counts.drop_duplicates("cell"), np.zeros(grid.shape, np.int8)
    codes.flat[commonest["cell"]] = commonest["code"]
    return _labelled(codes, grid.dataset(), classes)


def _labelled(codes: np.ndarray, like: xr.DataArray | xr.Dataset, classes: Classes) -> xr.DataArray:
    meanings = " ".join("_".join(name.split()) for name in ["no data", *classes.names])
    values = np.arange(len(classes.names) + 1, dtype=np.int8)
    attrs = {"long_name": "surface class", "grid_mapping": "crs", "flag_meanings": meanings, "flag_values": values}
    return xr.DataArray(codes, like.coords, ("y", "x"), "classes", attrs)
