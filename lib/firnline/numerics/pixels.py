"""From pixels to outlines."""

from collections import defaultdict

import numpy as np
import shapely


def pixel_outlines(
    numbers: np.ndarray, x: np.ndarray, y: np.ndarray, size: tuple[float, float]
) -> dict[int, shapely.Geometry]:
    """The outline of the pixels of each number above 0, for ascending centres and a `size` along x and y.

    >>> pixel_outlines(np.array([[0, 1], [1, 1]]), np.array([0, 10]), np.array([0, 10]), (10, 10))[1].area
    300.0
    """
    import rasterio.features

    width, height = size
    affine = rasterio.Affine(width, 0, x[0] - width / 2, 0, height, y[0] - height / 2)
    polygons = defaultdict(list)
    for polygon, number in rasterio.features.shapes(numbers.astype(np.int32), numbers > 0, transform=affine):
        polygons[int(number)].append(shapely.geometry.shape(polygon))
    return {number: shapely.union_all(shapely.make_valid(parts)) for number, parts in polygons.items()}
