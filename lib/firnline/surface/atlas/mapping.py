"""Terrain models of one sheet, a whole atlas or any region, all under one variogram (Herzfeld, section 4.1)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from firnline.errors import InputError, UnsuitedInput
from firnline.grids import Grid, checked_grid
from firnline.numerics.tiles import Tiled
from firnline.projection import to_lonlat
from firnline.surface.atlas.sheets import ATLAS_NAMES, atlas, sheet_named
from firnline.surface.terrain import TerrainFit, terrain_models

_MOST_NODES = 100_000_000  # 2 GB of terrain models


def chosen_grids(points: Tiled, sheet: str | None, spacing: float) -> dict[str, Grid]:
    """The grids to map, by product name: a sheet's, those of the atlas "geosat" or "ers1", or one over the points."""
    if sheet is None:
        return {"dem": Tiled.of(points).grid(spacing)}
    if sheet not in ATLAS_NAMES:
        return {"dem": sheet_named(sheet, spacing).grid}

    grids = {f"dem_{member.name}": member.grid for member in atlas(sheet, spacing)}
    node_count = sum(grid.nx * grid.ny for grid in grids.values())
    if node_count > _MOST_NODES:
        raise InputError(
            f"at a spacing of {spacing:g} m the atlas has {node_count:,} nodes, past the limit of {_MOST_NODES:,}; "
            "raise the spacing, or map one sheet at a time"
        )
    return grids


def map_grids(points: Tiled, grids: dict[str, Grid], fit: TerrainFit) -> dict[str, xr.Dataset]:
    """The terrain model of each grid that the points reach."""
    dems = terrain_models(points, grids.values(), fit)
    if not dems:
        raise UnsuitedInput(
            f"no node has a point within {fit.search_radius:g} m; check that `sheet` covers the data "
            "(atlas_sheets lists the sheets), or raise `search_radius`"
        )
    return {name: dems[grid] for name, grid in grids.items() if grid in dems}


def above_geoid(dem: xr.Dataset, height: Callable[[np.ndarray, np.ndarray], np.ndarray], name: str) -> xr.Dataset:
    """The model with `h` above a geoid, whose own `height(lon, lat)` above the ellipsoid is added as `geoid`."""
    dem = checked_grid(dem)
    grid = Grid.of(dem)
    x, y = grid.nodes()
    above_ellipsoid = dem["h"].to_numpy().ravel()
    known = ~np.isnan(above_ellipsoid)

    lon, lat = to_lonlat(x[known], y[known], grid.crs)
    undulation = np.full(len(x), np.nan)
    undulation[known] = height(lon, lat)
    return dem.assign(
        h=grid.field(above_ellipsoid - undulation, "m", "surface height above the geoid"),
        geoid=grid.field(undulation, "m", f"height of the geoid {name} above the WGS84 ellipsoid"),
    )


def dem_table(dems: dict[str, xr.Dataset]) -> pd.DataFrame:
    """A row a model: its size, how many nodes have a height, their range and median error, and the outliers dropped."""
    rows = []
    for name, dem in dems.items():
        row = {
            "file": f"{name}.nc",
            "nx": dem.sizes["x"],
            "ny": dem.sizes["y"],
            "filled": int(dem["h"].count()),
            "h_min": float(dem["h"].min()),
            "h_max": float(dem["h"].max()),
            "median_error": float(dem["h_error"].median()),
            "outliers": int(dem["outliers"].sum()),
        }
        rows.append(row)
    return pd.DataFrame(rows)
