"""The terms in which `catalogue` describes a product, and a beam of a granule seen through them."""

import posixpath
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firnline.io.missions.granules import Granule, stated_codes
from firnline.io.raw import Unreadable
from firnline.io.tables.numbers import without_fills

Arrays = dict[str, np.ndarray]
"""One beam's values, by the name of their column in the point table."""

Names = str | tuple[str, ...]
"""A variable, or several of which the first present is read. A leading "/" is the file's root."""

FLAGGED = "flagged by the product"
"""The reason under which a product's main flag counts the rows that it removes."""


class Bit(NamedTuple):
    """One bit of a variable of flags. It is where the file's own masks put its meaning, else at `position`."""

    meaning: str
    position: int


@dataclass(frozen=True)
class Flag:
    """A variable whose values say which heights to leave out."""

    reason: str
    variable: Names

    good: tuple[int, ...] = (0,)
    """The values that pass. Any other fails, and so does a missing one."""

    bad: tuple[int, ...] = ()
    """If given, only these values fail."""

    meaning: str = ""
    """If given, the value to which the file's own attributes give this meaning fails, in place of `bad`."""

    bit: Bit | None = None
    """If given, only values with this bit set fail."""

    expected: bool = False
    """Whether a file without the variable is warned of."""

    caution: str = ""
    """What to say if it removes most of a file's heights."""

    def fails(self, beam: "Beam", arrays: Arrays) -> np.ndarray | None:
        """Which heights fail. None if the file lacks the variable."""
        if self.bit is not None:
            return beam.is_set(self.variable, self.bit)
        path = beam.find(self.variable)
        if path is None:
            return None
        values = beam.required(self.variable)
        if self.meaning:
            stated = stated_codes(beam.granule.attrs(path))
            codes = [code for code, meaning in stated.items() if meaning.startswith(self.meaning)]
            return np.isin(values, codes if stated else self.bad)
        if self.bad:
            return np.isin(values, self.bad)
        return ~np.isin(values, self.good)


@dataclass(frozen=True)
class Check:
    """A test of the heights that takes more than one variable's values."""

    reason: str

    fails: Callable[["Beam", Arrays], np.ndarray | None]
    """Which heights fail, or None if the file cannot tell. Those that failed an earlier test reach it as NaN."""


@dataclass(frozen=True, kw_only=True)
class Product:
    """All that is known of one product in HDF5 or netCDF."""

    name: str

    mission: str

    laser: bool = False

    satellites: dict[str, str] = field(default_factory=dict)
    """Names that take the place of `mission`, each with a pattern to find in the file's attributes or name."""

    beams: tuple[str, ...] = ("",)

    group: str = ""
    """The group that holds the variables. "{beam}" stands for each of `beams`."""

    variables: dict[str, Names]
    """The variable of each column."""

    time_units: str

    trust_units: bool = False
    """Whether units of time in the file take the place of `time_units`."""

    confirm: Callable[[Granule], bool] | None = None
    """Tells the product from a plain table with the same columns."""

    steps: tuple[Callable[["Beam", Arrays], Arrays], ...] = ()
    """Each gives the columns that it adds to those read so far, or replaces."""

    screening: tuple[Flag | Check, ...] = ()
    """A height is counted under the first of these that it fails."""

    def beams_in(self, granule: Granule) -> list["Beam"]:
        """The beams that have heights. A file of another product has none."""
        beams = [Beam(granule, self, name) for name in self.beams]
        beams = [beam for beam in beams if beam.find(self.variables["h"])]
        if beams and self.confirm is not None and not self.confirm(granule):
            return []
        return beams


@dataclass(frozen=True)
class NotRead:
    """A known product that firnline does not read as heights."""

    name: str
    advice: str

    short_name: str = ""
    """What the file's own attributes call it."""

    file_name: str = ""
    """A pattern for the names that its producer gives, which a user's own extract of it would not match."""

    mark: str = ""
    """A variable that only it has. "{beam}" stands for any of ICESat-2's beams."""


@dataclass(frozen=True)
class Beam:
    """One beam of an open granule, whose variables are named from the product's group."""

    granule: Granule
    product: Product
    name: str

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of its heights: records, or cycles by reference points."""
        return self.granule.file[self.find(self.product.variables["h"])].shape[::-1]

    def paths(self, names: Names) -> list[str]:
        """Where in a file a variable may be."""
        if isinstance(names, str):
            names = (names,)
        group = self.product.group.format(beam=self.name)
        return [posixpath.join(group, name).lstrip("/") for name in names]

    def find(self, names: Names) -> str | None:
        """Where in this file a variable is."""
        for path in self.paths(names):
            if path in self.granule:
                return path
        return None

    def optional(self, names: Names) -> np.ndarray | None:
        """A variable's values, with NaN for fill values. None if the file lacks it.

        A variable of reference points by cycles is turned, so that one of reference points alone broadcasts to it.
        """
        path = self.find(names)
        if path is None:
            return None
        return self._of_each_height(without_fills(self.granule.values(path), codes=False).T)

    def required(self, names: Names) -> np.ndarray:
        """`optional`, for a variable without which the file cannot be read."""
        values = self.optional(names)
        if values is None:
            raise Unreadable(f"it is {self.product.name}, but lacks {' or '.join(self.paths(names))}")
        return values

    def is_set(self, names: Names, bit: Bit) -> np.ndarray | None:
        """In which rows a variable of flags has this bit set. None if the file lacks the variable."""
        path = self.find(names)
        if path is None:
            return None
        attrs = self.granule.attrs(path)
        meanings = str(attrs.get("flag_meanings", "")).split()
        masks = np.ravel(attrs.get("flag_masks", []))
        stated_masks = dict(zip(meanings, masks, strict=False))
        mask = int(stated_masks.get(bit.meaning, 1 << bit.position))

        flags = self._of_each_height(self.granule.raw(path).astype(np.int64))
        is_known = flags != attrs.get("_FillValue")
        return is_known & ((flags & mask) != 0)

    def at_each_record(self, name: str) -> np.ndarray | None:
        """A variable that CryoSat-2 has once a second, at each of its records. None if the file lacks it."""
        second = self.optional("ind_meas_1hz_20_ku")
        if second is None or name not in self.granule:
            return None
        values = np.append(self.granule.values(name), np.nan)
        is_listed = (second >= 0) & (second < len(values))
        return values[np.where(is_listed, second, -1).astype(int)]

    def _of_each_height(self, values: np.ndarray) -> np.ndarray:
        if not self.shape or values.shape not in (self.shape, self.shape[-1:]):
            raise Unreadable(f"it is {self.product.name}, but its variables differ in shape")
        return values
