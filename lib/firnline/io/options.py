"""The options that say how to read a user's tables."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from firnline.errors import InputError

Columns = Sequence[str | None] | Mapping[str, str | int | None] | None

TABLE_OPTIONS = ("columns", "time_units", "date_order", "decimal", "encoding", "screen")
"""Parameters that describe the user's files, and so do not apply to an earlier step's product."""


@dataclass(frozen=True)
class Options:
    """What the user says about the tables; see `read_points`."""

    columns: Columns = None
    crs: str | int | None = None
    time_units: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    screen: bool | None = None

    @property
    def screens(self) -> bool:
        """Whether quality flags are applied, as they are unless the user turns that off."""
        return self.screen is None or bool(self.screen)

    def __post_init__(self) -> None:
        if isinstance(self.columns, str) or not isinstance(self.columns, Sequence | Mapping | None):
            raise InputError("columns must be a list such as [lon, lat, h, time], or a mapping such as {h: elev}")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"date_order must be dmy, mdy or ymd, not {self.date_order!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.encoding and not _is_text_encoding(self.encoding):
            raise InputError(f"encoding {self.encoding!r} is not known; try utf-8, cp1252 or utf-16")
        if self.screen not in (None, True, False):
            raise InputError(f"screen must be true or false, not {self.screen!r}")


def _is_text_encoding(encoding: str) -> bool:
    """Python's codecs also include some that are not for text, such as rot13 and hex."""
    try:
        codecs.encode("", encoding).decode(encoding)
    except (LookupError, TypeError, AttributeError):
        return False
    return True


DEFAULTS = Options()
"""The options of a user who says nothing."""
