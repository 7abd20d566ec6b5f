"""Numbers, flags and labels from cells as people write them."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from firnline.errors import InputError

MISSING = r"(?i:|-+|\.|\?|[-+]?(?:nan|inf|infinity)|na|n/a|n\.a\.|<na>|nat|null|none|nodata|missing|\*+|#[a-z/0]+[!?a])"
"""A cell that says it has no value, spreadsheet errors included."""

_DECIMAL_FILLS = [-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, 9999, 99999, 999999]
_INTEGER_LIMITS = [-32767, -32768, 32767, -2147483647, -2147483648, 2147483647]
_CODES = _DECIMAL_FILLS + _INTEGER_LIMITS
_FILL_CODES = np.append(_CODES, np.array(_CODES, np.float32))
"""Values that stand for "none", as written and as single precision rounds them."""

_SMALLEST_HUGE_FILL = 1e30
"""Products fill with the largest float of a type, or with netCDF's 9.97e36."""

_TRUE_WORDS = ["1", "+1", "true", "t", "yes", "y", "a", "asc", "ascending"]
_FALSE_WORDS = ["0", "-1", "false", "f", "no", "n", "d", "des", "desc", "descending"]

_RESPELLINGS = [
    ("[−–]", "-"),  # a typographic minus
    (r"\s+#.*$|^'|\"", ""),  # a trailing comment, or quotes
    (r"^\((.*)\)$", r"-\1"),  # (75.5)
    (r"^(.*\d)-$", r"-\1"),  # 75.5-
    (r"^([\d.,]+) ?°? ?[SW]$", r"-\1"),  # 75.5°S
    (r" ?°? ?[NE]$|°$", ""),  # 75.5°N
    (r"(\d)[dD]([-+]\d)", r"\1e\2"),  # Fortran's 7.55D+01
]

_SAMPLE_SIZE = 2000
"""The most cells of a column that are looked at to tell how it is written."""


def is_text(cells: pd.Series) -> bool:
    """Whether the cells are still text, as those of a CSV file are."""
    return isinstance(cells.dtype, pd.StringDtype)


def holds_numbers(cells: pd.Series) -> bool:
    """Whether most of the cells that hold anything are numbers."""
    if not is_text(cells):
        return pd.api.types.is_numeric_dtype(cells)
    sample = _sample(cells)
    if _plain_numbers(sample) is not None:
        return True
    sample = _respelled(sample.dropna())
    is_number = sample.str.fullmatch(_number_pattern(".") + "|" + _number_pattern(","))
    is_filled = ~sample.str.fullmatch(MISSING)
    return is_number.sum() > is_filled.sum() / 2


def decimal_marks(columns: dict[str, pd.Series]) -> dict[str, str]:
    """The decimal mark of each column. 1,234 fits either, so such a column follows the others or is refused."""
    marks = dict.fromkeys(columns, ".")
    texts = {name: cells for name, cells in columns.items() if is_text(cells)}
    if not any(_contains(cells, ",") for cells in texts.values()):
        return marks

    settled = {}
    unsettled_examples = {}
    for name, cells in texts.items():
        marked = cells[cells.str.contains("[.,]")]
        sample = _respelled(_sample(marked))
        fit_point = sample.str.fullmatch(_number_pattern(".")).sum()
        fit_comma = sample.str.fullmatch(_number_pattern(",")).sum()
        if fit_point > fit_comma:
            settled[name] = "."
        elif fit_comma > fit_point:
            settled[name] = ","
        elif fit_point:
            unsettled_examples[name] = sample.iloc[0]

    marks_in_use = set(settled.values())
    for name, example in unsettled_examples.items():
        if marks_in_use == {","} and "." not in example:
            marks[name] = ","
        elif marks_in_use != {"."}:
            raise InputError(f"{example!r} in {name} may hold decimals or thousands; set decimal to ',' or '.'")
    return marks | settled


def to_numbers(cells: pd.Series, mark: str = ".") -> np.ndarray:
    """Floats, with NaN for a cell that is no number. `mark` is the decimal mark.

    >>> to_numbers(pd.Series(["1.234,5", "−2,5", "75,5°S", "n/a"]), ",").tolist()
    [1234.5, -2.5, -75.5, nan]
    """
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float, na_value=np.nan)
    cells = cells.astype("str")

    numbers = None
    if mark == ".":
        numbers = _plain_numbers(cells)
    elif not _contains(cells, "."):
        numbers = _plain_numbers(cells.str.replace(",", "."))
    if numbers is not None:
        return numbers

    # Respelling is slow, so it is kept for the cells that need it.
    is_plain = cells.str.fullmatch(rf"-?[0-9]+(?:[{mark}][0-9]*)?").to_numpy()
    plain = cells.where(is_plain).str.replace(",", ".")
    numbers = _floats(plain).copy()
    numbers[~is_plain] = _unusual_numbers(cells[~is_plain], mark)
    return numbers


def _unusual_numbers(cells: pd.Series, mark: str) -> np.ndarray:
    """Floats from cells with thousands set apart, or with another way to write a sign or an exponent."""
    cells = _respelled(cells)
    cells = cells.where(cells.str.fullmatch(_number_pattern(mark)))
    ungrouped = cells.str.replace(rf"[^-+\deE{mark}]", "", regex=True)
    return _floats(ungrouped.str.replace(",", "."))


def _number_pattern(mark: str) -> str:
    """The pattern of a number with this decimal mark, whose thousands may be set apart."""
    thousands_mark = "[, '’]" if mark == "." else "[. '’]"
    whole = rf"(?:\d+|[1-9]\d?\d?(?:{thousands_mark}\d\d\d)+)"
    mantissa = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)"
    return rf"[-+]?{mantissa}(?:[eE][-+]?\d+)?"


def _respelled(cells: pd.Series) -> pd.Series:
    """Other ways to write a sign or an exponent, turned into the plain one."""
    cells = cells.str.normalize("NFKC").str.strip()
    for pattern, plain in _RESPELLINGS:
        cells = cells.str.replace(pattern, plain, regex=True)
    return cells


def _contains(cells: pd.Series, text: str) -> bool:
    return bool(cells.str.contains(text, regex=False).any())


def _sample(cells: pd.Series) -> pd.Series:
    step = len(cells) // _SAMPLE_SIZE + 1
    return cells.iloc[::step]


def _floats(cells: pd.Series) -> np.ndarray:
    floats = pa.array(cells).cast(pa.float64())
    return np.asarray(floats.to_numpy(zero_copy_only=False))


def _plain_numbers(cells: pd.Series) -> np.ndarray | None:
    """The floats, if every cell is empty or written as a program would write it."""
    try:
        return _floats(cells)
    except pa.ArrowInvalid:
        return None


def without_fills(values: np.ndarray, *, codes: bool = True) -> np.ndarray:
    """NaN in place of huge values such as 3.4028235e38, and of `codes` such as −9999."""
    is_measured = np.abs(values) < _SMALLEST_HUGE_FILL
    if codes:
        is_measured &= ~np.isin(values, _FILL_CODES)
    return np.where(is_measured, values, np.nan)


def to_flags(cells: pd.Series) -> np.ndarray | None:
    """True and False from 1 and 0, yes and no, A and D and the like; None if any cell is something else."""
    word_of_row, distinct_cells = pd.factorize(cells, use_na_sentinel=False)
    words = np.array([_flag_word(cell) for cell in distinct_cells])
    is_true = np.isin(words, _TRUE_WORDS)
    is_false = np.isin(words, _FALSE_WORDS)
    if not (is_true | is_false).all():
        return None
    return is_true[word_of_row]


def _flag_word(cell: object) -> str:
    """The cell in lower case, and a whole number such as 1.000e+00 as its digits alone."""
    word = str(cell).strip().lower()
    return re.sub(r"[.,]0*(e[-+]0+)?$", "", word)


def to_labels(cells: pd.Series) -> pd.Series:
    """Text, trimmed and in one Unicode form, less the apostrophe that keeps a spreadsheet from computing it."""
    label_of_row, distinct_cells = pd.factorize(cells, use_na_sentinel=False)
    labels = pd.Series(distinct_cells).astype("str")
    labels = labels.str.normalize("NFC")
    labels = labels.str.replace("\xa0", " ").str.strip()
    labels = labels.str.replace(r"^'([-=+@])", r"\1", regex=True)
    labels = labels.str.replace(r"^(\d+)\.0$", r"\1", regex=True)  # an id that was saved as a float
    labels = labels.where(labels != "")
    return labels.take(label_of_row).set_axis(cells.index)
