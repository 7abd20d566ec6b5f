"""What every reader of tables hands on, and how a failure comes to name its file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firnline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
"""Of the Parquet and netCDF files that firnline writes. Raise it when an older firnline would misread them."""

WGS84 = "the WGS84 ellipsoid"
"""The vertical datum of heights that name no other."""

_LONGEST_CAUSE = 160
"""Characters of another library's error message that are shown."""


class Unreadable(InputError):
    """A file is damaged or holds something else. Among other files it is named and skipped.

    Any other InputError stops the reading, since it means good data that a parameter must explain.
    """


@dataclass
class Raw:
    """A file's table as it stands, with what the file says about it. Each later step adds to the account."""

    table: pd.DataFrame
    notes: list[str]
    has_header: bool = True
    ready: bool = False  # the columns already have firnline's names, types and units
    units: dict[str, str] = field(default_factory=dict)  # by column
    comments: str = ""
    crs: str | None = None
    simulated: bool = False
    datum: str = WGS84
    unit: str = "m"  # of the heights or the change
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    geometry: str | None = None  # the label of a column of points that was taken out of the table

    @property
    def labels(self) -> list[str]:
        """The names of the table's columns."""
        return list(self.table.columns)


def distinct_labels(labels: list[str]) -> list[str]:
    """The labels, with trailing spaces to tell equal ones apart. They still tie for a role.

    >>> distinct_labels(["h", "lat", "h"])
    ['h', 'lat', 'h ']
    """
    distinct: list[str] = []
    for label in labels:
        while label in distinct:
            label += " "
        distinct.append(label)
    return distinct


@contextmanager
def blaming(path: Path, *damage: type[Exception]) -> Iterator[None]:
    """Start any InputError with the file's name. An OSError, or one of `damage`, becomes `Unreadable`."""
    damage = (OSError, *damage)
    try:
        yield
    except InputError as error:
        already_named = str(error).startswith((f"{path}:", f"{path.name}:", f"{path.name} "))
        if already_named:
            raise error from None
        raise type(error)(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        cause = error.strerror or "no such file"
        raise Unreadable(f"{path}: {cause.lower()}") from None
    except damage as error:
        cause = " ".join(str(error).split())
        raise Unreadable(f"{path}: the file is damaged or cut short ({cause[:_LONGEST_CAUSE]})") from None


def check_version(version: Any) -> None:
    """Refuse a file that a later firnline wrote in a newer format."""
    if not str(version).isdigit() or int(version) > FORMAT_VERSION:
        raise InputError(f"it is in firnline's format {version}, newer than {FORMAT_VERSION}; upgrade firnline")
