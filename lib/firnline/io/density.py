"""The density of the volume that is gained or lost: a number, or a map."""

from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from firnline.errors import InputError
from firnline.io.model_grids import Area, window_over
from firnline.io.rasters import as_raster
from firnline.numerics.nodes import Nodes


def read_density(source: Any, area: Area) -> Nodes | float:
    """In kg/m³, from a number, a raster file or an xarray object. Zero in a map is no data."""
    if isinstance(source, Real) and not isinstance(source, bool):
        return float(source)
    try:
        raster = as_raster(Path(source) if isinstance(source, PathLike) else source)
        dataset = raster.where(raster != 0).to_dataset(name="density")
        if "crs" not in dataset.coords:
            raise InputError("its map names no projection")
        window = window_over(dataset, ["y", "x"], area, "density")
        return window.nodes(window.read(dataset["density"].variable))
    except InputError as error:
        raise InputError(f"density (a number or a map, in kg/m³): {error}") from None
