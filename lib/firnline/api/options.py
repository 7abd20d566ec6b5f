"""The parameters that the public functions share with every notebook: how to read, what to keep, where to run."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypedDict, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class SelectionOptions(TypedDict, total=False):
    crs: str | int | None
    region: Any
    start: Any
    end: Any
    min_elevation: float | Sequence[Sequence[float]] | None
    max_elevation: float | Sequence[Sequence[float]] | None


class PointOptions(SelectionOptions, total=False):
    columns: Sequence[str] | Mapping[str, str | int | None] | None
    time_units: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    floating: Any
    screen: bool


class TileOptions(PointOptions, total=False):
    tile_size: float | None
    workers: int | None
    scheduler: str | None


_MEANINGS = {
    "crs": "The projection of x and y, in the input and in the result. By default it suits the latitudes.",
    "region": (
        "A box in degrees, as [west, east, south, north] or a mapping with those keys;\n"
        "or an outline: a file, a shapely geometry or a GeoDataFrame."
    ),
    "start": 'The first date to use, such as "2012", "2012-07" or "2012-07-31".',
    "end": "The last date to use, with all of the year, month or day that it names.",
    "min_elevation": "The least height to keep in metres, or [latitude, height] pairs to interpolate between.",
    "max_elevation": "The greatest height to keep, given in the same way.",
    "columns": 'Names for a table with no header, or a mapping such as {"h": "elev"}.',
    "time_units": 'The meaning of numeric times, such as "seconds since 2000-01-01".',
    "date_order": '"dmy" or "mdy", for dates such as 01/02/2012.',
    "decimal": 'The decimal mark, "." or ",", where a table leaves it open.',
    "encoding": 'That of a text file, such as "cp1252", where it cannot be told.',
    "floating": "Where the ice floats, so that the tide is removed there: True, an outline, or a mask raster.",
    "screen": "False keeps the heights that the product's flags or a quality column reject.",
    "tile_size": "The side in metres of the tiles that are worked on in turn. By default it comes from the data.",
    "workers": "Run the tiles on this many local Dask processes.",
    "scheduler": "Run the tiles on the Dask scheduler at this address.",
}
_DEFAULTS = {"screen": True}


def accepts(options: Any) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Spell out a function's `**options` in its signature and docstring, and refuse any other keyword."""
    names = list(options.__annotations__)

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = _signature_with(function, names)

        @functools.wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            for name in keywords:
                if name not in signature.parameters:
                    raise TypeError(f"{function.__name__}() has no parameter {name!r}")
            return function(*arguments, **keywords)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        checked.__doc__ = _docstring_with(function, names)
        return checked

    return decorate


def _signature_with(function: Callable[..., Any], names: list[str]) -> inspect.Signature:
    signature = inspect.signature(function)
    own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    shared = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name)) for name in names]
    return signature.replace(parameters=own + shared)


def _docstring_with(function: Callable[..., Any], names: list[str]) -> str:
    entries = [f"{name} : optional\n{textwrap.indent(_MEANINGS[name], '    ')}\n" for name in names]
    docstring = inspect.getdoc(function) or ""
    return docstring.replace("\nReturns\n", "".join(entries) + "\nReturns\n", 1)
