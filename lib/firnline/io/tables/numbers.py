"""Numbers, flags and labels from cells as people write them."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from firnline.errors import InputError

MISSING = r"(?i:|-+|\.|\?|[-+]?(?:nan|inf|infinity)|na|n/a|n\.a\.|<na>|nat|null|none|nodata|missing|\*+|#[a-z/0]+[!?a])"
"""A cell that says it has no value, spreadsheet errors included."""

_FILLS = [-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, 9999, 99999, 999999, -32767, -32768, 32767]
_FILLS += [-2147483647, -2147483648, 2147483647]
_TRUE, _FALSE = "1 +1 true t yes y a asc ascending", "0 -1 false f no n d des desc descending"
_RESPELLINGS = [
    ("[−–]", "-"),
    (r"\s+#.*$|^'|\"", ""),
    (r"^\((.*)\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    (r"^([\d.,]+) ?°? ?[SW]$", r"-\1"),
    (r" ?°? ?[NE]$|°$", ""),
    (r"(\d)[dD]([-+]\d)", r"\1e\2"),
]


def is_text(cells: pd.Series) -> bool:
    return isinstance(cells.dtype, pd.StringDtype)


def _number(mark: str) -> str:
    """The pattern of a number with this decimal mark, whose thousands may be set apart."""
    apart = "[, '’]" if mark == "." else "[. '’]"
    return rf"[-+]?(?:(?:\d+|[1-9]\d?\d?(?:{apart}\d\d\d)+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


def _respelled(cells: pd.Series) -> pd.Series:
    """Other ways to write a sign or an exponent, turned into the plain one."""
    cells = cells.str.normalize("NFKC").str.strip()
    for pattern, plain in _RESPELLINGS:
        cells = cells.str.replace(pattern, plain, regex=True)
    return cells


def _sample(cells: pd.Series) -> pd.Series:
    return cells.iloc[:: len(cells) // 2000 + 1]


def holds_numbers(cells: pd.Series) -> bool:
    """Whether most of the cells that hold anything are numbers."""
    if not is_text(cells):
        return pd.api.types.is_numeric_dtype(cells)
    if _plain_numbers(_sample(cells)) is not None:
        return True
    sample = _respelled(_sample(cells).dropna())
    return 2 * sample.str.fullmatch(f"{_number('.')}|{_number(',')}").sum() > (~sample.str.fullmatch(MISSING)).sum()


def decimal_marks(columns: dict[str, pd.Series]) -> dict[str, str]:
    """The decimal mark of each column. 1,234 fits either, so such a column follows the others or is refused."""
    texts = {name: cells for name, cells in columns.items() if is_text(cells)}
    marks = dict.fromkeys(columns, ".")
    if not any(cells.str.contains(",", regex=False).any() for cells in texts.values()):
        return marks
    samples = {name: _respelled(_sample(cells[cells.str.contains("[.,]")])) for name, cells in texts.items()}
    fits = {name: [cells.str.fullmatch(_number(mark)).sum() for mark in ".,"] for name, cells in samples.items()}
    settled = {name: "." if point > comma else "," for name, (point, comma) in fits.items() if point != comma}
    for name in (name for name in fits if name not in settled and fits[name][0]):
        example = samples[name].iloc[0]
        if set(settled.values()) == {","} and "." not in example:
            marks[name] = ","
        elif set(settled.values()) != {"."}:
            raise InputError(f"{example!r} in {name} may hold decimals or thousands; set decimal to ',' or '.'")
    return marks | settled


def to_numbers(cells: pd.Series, mark: str = ".") -> np.ndarray:
    """Floats, with NaN for a cell that is no number.

    >>> to_numbers(pd.Series(["1.234,5", "−2,5", "75,5°S", "n/a"]), ",").tolist()
    [1234.5, -2.5, -75.5, nan]
    """
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float, na_value=np.nan)
    cells = cells.astype("str")
    if mark == "." or not cells.str.contains(".", regex=False).any():
        numbers = _plain_numbers(cells if mark == "." else cells.str.replace(",", "."))
        if numbers is not None:
            return numbers
    odd = ~cells.str.fullmatch(rf"-?[0-9]+(?:[{mark}][0-9]*)?").to_numpy()
    mended = _respelled(cells[odd])
    mended = mended.where(mended.str.fullmatch(_number(mark))).str.replace(rf"[^-+\deE{mark}]", "", regex=True)
    numbers = _floats(cells.mask(odd).str.replace(",", ".")).copy()
    numbers[odd] = _floats(mended.str.replace(",", "."))
    return numbers


def _floats(cells: pd.Series) -> np.ndarray:
    return np.asarray(pa.array(cells).cast(pa.float64()).to_numpy(zero_copy_only=False))


def _plain_numbers(cells: pd.Series) -> np.ndarray | None:
    with suppress(pa.ArrowInvalid):
        return _floats(cells)
    return None


def without_fills(values: np.ndarray, *, codes: bool = True) -> np.ndarray:
    """NaN in place of huge values such as 3.4028235e38, and of `codes` such as −9999."""
    fill = ~(np.abs(values) < 1e30)
    if codes:
        fill |= np.isin(values, np.append(_FILLS, np.array(_FILLS, np.float32)))
    return np.where(fill, np.nan, values)


def to_flags(cells: pd.Series) -> np.ndarray | None:
    """True and False from 1 and 0, yes and no, A and D and the like; None if any cell is something else."""
    codes, words = pd.factorize(cells, use_na_sentinel=False)
    words = np.array([re.sub(r"[.,]0*(e[-+]0+)?$", "", str(word).strip().lower()) for word in words])
    true, false = np.isin(words, _TRUE.split()), np.isin(words, _FALSE.split())
    return true[codes] if (true | false).all() else None


def to_labels(cells: pd.Series) -> pd.Series:
    """Text, trimmed and in one Unicode form, less the apostrophe that keeps a spreadsheet from computing it."""
    codes, words = pd.factorize(cells, use_na_sentinel=False)
    labels = pd.Series(words).astype("str").str.normalize("NFC").str.replace("\xa0", " ").str.strip()
    labels = labels.str.replace(r"^'([-=+@])", r"\1", regex=True).str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    return labels.where(labels != "").take(codes).set_axis(cells.index)
