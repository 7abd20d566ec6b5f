"""`surface_classes`: kinds of ice surface, from the texture of an image or of profiles."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from firnline import io
from firnline.api.loading import Points, opened, require_paths, table_options
from firnline.api.options import PointOptions, accepts
from firnline.api.results import labelled, with_details
from firnline.errors import warn
from firnline.geostat.image_pixels import pixel_of
from firnline.geostat.vario_functions import VarioFunctions, image_functions, joined, profile_functions
from firnline.io.images import image_files, read_images, training_files
from firnline.io.rasters import as_raster
from firnline.io.store import find_store
from firnline.numerics.tiles import Tiled
from firnline.points import crs_of
from firnline.surface.classes import (
    Classes,
    class_table,
    classify,
    cluster,
    image_maps,
    profile_map,
    typical_functions,
)

_LIKE_PIXELS = (0.8, 1.25)  # the ratios of pixel size within which training images suit an image
_NEARLY_ALL = 0.99  # of the windows


@dataclass(frozen=True, repr=False)
class ClassDetails:
    """What `surface_classes` found beside its map."""

    table: pd.DataFrame  # a row a class
    typical: pd.DataFrame  # each class's median vario function
    maps: list[xr.DataArray]  # one an image
    classes: Classes
    functions: VarioFunctions
    images: list[xr.DataArray]
    points: pd.DataFrame | None  # where profiles were classified


@accepts(PointOptions)
def surface_classes(
    inputs: xr.DataArray | Points,
    *,
    window: int = 32,
    classes: int = 4,
    training: str | PathLike[str] | None = None,
    **options: Unpack[PointOptions],
) -> xr.Dataset:
    """Classify an image or profiles by their vario functions in a moving window (Herzfeld, section 5.1).

    A vario function is γ(h) = Σ (z(x) − z(x + h))² / 2n, in each direction (Eqs 1 to 3). Features of its shape are
    clustered, or given to a neural network that learns from example images.

    Parameters
    ----------
    inputs : DataArray, DataFrame or path
        An image, image files that are classified together, or points.
    window : int
        The side of the window in pixels, or its length in points along a profile.
    classes : int
        The number of clusters, where there is no training.
    training : path, optional
        A folder with one subfolder of example images a class.

    Returns
    -------
    xarray.Dataset
        `classes`, the codes of the first image or of the profiles, with 0 for no data. `details(result)` has the
        `table` of the classes, their `typical` vario functions, and the `maps` of all images.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.images import crevassed_glacier
    >>> int(firnline.surface_classes(crevassed_glacier()[0], classes=3)["classes"].max())
    3
    """
    images = _images_in(inputs, options)
    points = None
    if images:
        simulated = images[0].attrs.get("source") == "simulated"
        parts = [image_functions(image, window) for image in images]
    else:
        with opened(inputs, options) as loaded:
            points = loaded.points.whole()
        simulated = loaded.simulated
        parts = [profile_functions(points, window)]

    functions = joined(parts)
    found = cluster(functions, classes) if training is None else _trained(functions, Path(training), window)
    maps = image_maps(images, parts, found) if points is None else [profile_map(functions, found, crs_of(points))]
    extras = ClassDetails(
        table=class_table(functions, found),
        typical=typical_functions(functions, found),
        maps=maps,
        classes=found,
        functions=functions,
        images=images,
        points=points,
    )
    return with_details(labelled(maps[0].to_dataset(), simulated), extras)


def images_among(inputs: Any, options: Mapping[str, Any]) -> list[Path]:
    """The image files that `inputs` names; none if it holds points."""
    if isinstance(inputs, pd.DataFrame | Tiled):
        return []
    require_paths(inputs, "surface_classes takes a DataArray, a DataFrame or a path")
    if find_store(inputs):
        return []
    files = io.find_files(inputs)
    return image_files(files) if io.identify(files, **table_options(options)) == "image" else []


def described_image(image: xr.DataArray, window: int) -> str:
    """The size of an image and of its windows, for a reader."""
    pixel = pixel_of(image)
    size = f"The image has {image.sizes['x']:,} × {image.sizes['y']:,} pixels"
    if pixel.unit == "pixels":
        return f"{size}, and no projection."
    sentences = [f"{size} of {pixel.width:.3g} × {pixel.height:.3g} {pixel.unit}."]
    for axis, stride in (("column", pixel.column_stride), ("row", pixel.row_stride)):
        if stride > 1:
            sentences.append(f"One {axis} in {stride} is used, so that directions are compared at like distances.")
    window_width = window * pixel.width * pixel.column_stride
    window_height = window * pixel.height * pixel.row_stride
    sentences.append(f"A window covers {window_width:,.0f} × {window_height:,.0f} {pixel.unit}.")
    return " ".join(sentences)


def _images_in(inputs: Any, options: Mapping[str, Any]) -> list[xr.DataArray]:
    images = [as_raster(inputs)] if isinstance(inputs, xr.DataArray) else read_images(images_among(inputs, options))
    unused = [name for name in ("region", "start", "end") if options.get(name) is not None]
    if images and unused:
        warn(f"Images are classified whole: {', '.join(unused)} is for point tables and was not used.")
    return images


def _trained(functions: VarioFunctions, training: Path, window: int) -> Classes:
    examples = {}
    for name, files in training_files(training).items():
        examples[name] = [image_functions(image, window) for image in read_images(files)]
    found = classify(functions, examples)

    pixel_ratios = [example.lags[0, 0] / functions.lags[0, 0] for group in examples.values() for example in group]
    if min(pixel_ratios) <= _LIKE_PIXELS[0] or max(pixel_ratios) >= _LIKE_PIXELS[1]:
        warn("The training images' pixels differ in size from the image's. Resample one to match the other.")
    shares = np.bincount(found.codes - 1) / len(found.codes)
    if shares.max() >= _NEARLY_ALL:
        warn(
            f"The network calls nearly all of the image {found.names[shares.argmax()]}. If it is not, the training "
            "images are unlike it, as optical ones are unlike radar, and their accuracy says nothing of this map."
        )
    if found.checks is None:
        warn("The accuracy is unknown: cross-validation leaves out whole images, and needs two or more a class.")
    return found
