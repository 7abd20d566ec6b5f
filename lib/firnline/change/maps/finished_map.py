"""The entrance check for a change map that comes back from a user, who may have sliced, masked or reopened it."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from firnline.change.maps.cells import Status, months_with_data
from firnline.errors import InputError
from firnline.grids import Grid, checked_grid

_RATE_VARIABLES = ("dhdt", "dhdt_error", "status")
_PERIOD_VARIABLES = ("dhdt_period", "dhdt_period_error")
_CUBE_VARIABLES = ("dh", "dh_error", "pass_draw")


def checked_map(change: xr.Dataset, needs: Iterable[str] = ()) -> xr.Dataset:
    """The map laid out as `change_map` gives it, with its rates and the variables that the caller `needs` in memory.

    It may be cropped, flipped or transposed, and cells that are masked out count as having no data. A map that
    was thinned or resampled in space is refused, and so is one cut in time if the caller needs its cube.
    """
    names = [*_RATE_VARIABLES, *needs]
    _require_variables(change, names)
    stated_spacing = change["x"].attrs.get("spacing") if "x" in change.coords else None
    change = checked_grid(change)
    _require_own_cells(Grid.of(change).spacing, stated_spacing)

    names += [str(name) for name, variable in change.items() if variable.dims == ("y", "x")]
    if "dh" in names and "pass_draw" in change:
        names.append("pass_draw")
    in_memory = {name: change[name].compute() for name in names}
    change = change.assign(in_memory)
    change = change.assign(status=_status_after_masking(change))
    if "dh" in names:
        change = _with_whole_record(change)
    return change


def measured_cells(change: xr.Dataset) -> np.ndarray:
    """Which cells have a rate from their own data, as a (y, x) mask."""
    return change["status"].to_numpy() == Status.MEASURED


def leading_rate(change: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The period rate and its error; or of a map of version 1, which has none, its only rate."""
    if all(name in change for name in _PERIOD_VARIABLES):
        return change["dhdt_period"], change["dhdt_period_error"]
    return change["dhdt"], change["dhdt_error"]


def _require_variables(change: xr.Dataset, names: list[str]) -> None:
    if not isinstance(change, xr.Dataset):
        raise InputError(f"a change map is the whole Dataset of change_map or change.nc, not a {type(change).__name__}")
    missing = [name for name in names if name not in change]
    if missing:
        raise InputError(
            f"the change map lacks {', '.join(missing)}; give the whole Dataset of change_map or change.nc"
        )
    for name in names:
        expected = ("time", "y", "x") if name in _CUBE_VARIABLES else ("y", "x")
        if set(change[name].dims) != set(expected):
            raise InputError(f"the change map's {name} must have the dimensions {expected}, not {change[name].dims}")


def _require_own_cells(spacing: float, stated_spacing: float | None) -> None:
    """A cell's rate and error hold for that cell alone.

    Every second cell, taken to stand for four, can miss a narrow outlet glacier, and no error bar would show it.
    """
    if stated_spacing is not None and not np.isclose(spacing, stated_spacing):
        raise InputError(
            f"the map was made with cells of {stated_spacing:g} m, but they now lie {spacing:g} m apart, so it was "
            f"thinned or resampled, which its errors do not allow for; use the map as it was made, or a crop of it, "
            f"or make a new one with spacing={spacing:g}"
        )


def _status_after_masking(change: xr.Dataset) -> xr.DataArray:
    """Masking leaves NaN in `status`, or in the rates alone. Either way the cell has no data any more."""
    status = np.nan_to_num(change["status"].to_numpy(), nan=Status.NO_DATA).astype(np.int8)
    has_rate = np.ones(status.shape, bool)
    for name in ("dhdt", "dhdt_error", *_PERIOD_VARIABLES):
        if name in change:
            has_rate &= np.isfinite(change[name].to_numpy())
    claims_rate = np.isin(status, [Status.MEASURED, Status.FILLED])
    status[claims_rate & ~has_rate] = Status.NO_DATA
    return change["status"].copy(data=status)


def _with_whole_record(change: xr.Dataset) -> xr.Dataset:
    """The map with its months in order. The rates are those of the whole record, so the cube must be whole too."""
    if change["time"].dtype.kind != "M":
        raise InputError("the change map's time must hold dates; open its file with decode_times=True")
    if not change.indexes["time"].is_monotonic_increasing:
        change = change.sortby("time")

    months_present = months_with_data(change)
    months_fitted = change["months"].to_numpy() if "months" in change else 1
    is_cut = measured_cells(change) & (months_present < months_fitted)
    if is_cut.any():
        raise InputError(
            "the change map's dh lacks months that its rates were fitted to, so they are not the rates of this "
            "period; use the map with all its months, or make a new one from the points of the period"
        )
    return change
