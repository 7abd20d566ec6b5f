"""What goes with a table or a map that a public function returns: its label, and the details behind it."""

from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from firnline.errors import InputError
from firnline.io.long_table import LongTable

Product = TypeVar("Product", pd.DataFrame, xr.Dataset, LongTable)

_DETAILS = "firnline_details"


def labelled(product: Product, simulated: bool) -> Product:
    """What is made from a simulation says so in its attributes, which netCDF and Parquet files keep."""
    return with_attrs(product, source="simulated") if simulated else product


def with_attrs(product: Product, **attrs: Any) -> Product:
    """The same data with these attributes too."""
    if isinstance(product, LongTable):
        return replace(product, attrs=product.attrs | attrs)
    product = product.copy(deep=False)
    product.attrs = product.attrs | attrs
    return product


def with_details(product: xr.Dataset, found: Any) -> xr.Dataset:
    """Attach what else the method found. xarray carries an `encoding` along in memory, and writes it to no file."""
    product = product.copy(deep=False)
    product.encoding = product.encoding | {_DETAILS: found}
    return product


def details(result: xr.Dataset) -> Any:
    """The tables and fitted models that a method found on the way to its map.

    Parameters
    ----------
    result : xarray.Dataset
        As `change_map`, `dem_change`, `kriged_dem`, `surface_classes` or `topography` returned it. A map that
        was saved and opened again has no details; its notebook writes them as files of their own.

    Returns
    -------
    object
        Each of those functions lists its fields.

    Examples
    --------
    >>> import firnline
    >>> from firnline.simulate.images import crevassed_glacier
    >>> classes = firnline.surface_classes(crevassed_glacier()[0])
    >>> firnline.details(classes).table["code"].tolist()
    [1, 2, 3, 4]
    """
    found = getattr(result, "encoding", {}).get(_DETAILS)
    if found is None:
        raise InputError(
            "this result has no details: they come only with the maps of change_map, dem_change, kriged_dem, "
            "surface_classes and topography, as those return them"
        )
    return found


def has_details(result: Any) -> bool:
    """Whether `details` has something to give."""
    return _DETAILS in getattr(result, "encoding", {})
