"""Leaving out the rows that a table's own quality columns flag."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from firnline.column_names import QUALITY_ROLES, spellings
from firnline.io.options import Options
from firnline.io.raw import Raw
from firnline.io.tables.columns import label_named
from firnline.io.tables.known import FLAGS, UNCLEAR_FLAGS, Flag
from firnline.io.tables.numbers import MISSING, to_labels, to_numbers

_MOST_FLAG_VALUES = 8
"""A column with more distinct values than this is a measurement, whatever its name."""

_WORDS_AS_NUMBERS = {"true": "1", "t": "1", "yes": "1", "y": "1", "false": "0", "f": "0", "no": "0", "n": "0"}
_KNOWN_FLAGS = {spellings(name).whole: flag for name, flag in FLAGS.items()}


def screened(table: pd.DataFrame, raw: Raw, labels: Mapping[str, str], options: Options) -> pd.DataFrame:
    """The converted `table` without the rows that the raw table flags. Each is counted under its first flag.

    `labels` are those of the roles, among which the user may have named `quality` or `good`.
    """
    if not options.screens:
        return table
    value_name = "h" if "h" in table else "dh"
    has_value = table[value_name].notna().to_numpy()  # the other rows are counted for lacking one
    flagged = np.zeros(len(table), bool)
    for reason, failed in _failures(raw, labels, options).items():
        newly_flagged = failed & has_value & ~flagged
        raw.dropped[reason] += int(newly_flagged.sum())
        flagged |= newly_flagged

    if flagged.sum() > has_value.sum() / 2 and "quality" in labels:
        raw.warnings.append(
            f"most rows were left out because {labels['quality']!r} is not 0; if it marks good rows with 1, set "
            f"columns to {{good: {labels['quality']}}}"
        )
    return table[~flagged] if flagged.any() else table


def _failures(raw: Raw, labels: Mapping[str, str], options: Options) -> dict[str, np.ndarray]:
    """For each reason, the rows that fail."""
    failures = {}
    if "good" in labels:
        failures[f"not marked good by {labels['good']}"] = _values(raw, labels["good"]) == 0
    if "quality" in labels:
        label = labels["quality"]
        flag = _KNOWN_FLAGS.get(spellings(label).whole, Flag())
        failures |= _failures_of(flag, label, _values(raw, label))

    asked = options.columns if isinstance(options.columns, Mapping) else {}
    if any(role in asked for role in QUALITY_ROLES):  # the user's choice replaces ours
        return failures
    for name, flag in FLAGS.items():
        known_label = label_named(name, raw, options.columns)
        if known_label is not None:
            failures |= _failures_of(flag, name, _values(raw, known_label))
    if not failures:
        _warn_of_unclear_flags(raw, options)
    return failures


def _failures_of(flag: Flag, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """A row with no value passes, since a table of several missions has each flag for only some rows."""
    is_stated = np.isfinite(values)
    if not flag.bits:
        return {f"flagged by {name}": is_stated & ~np.isin(values, flag.good)}
    words = np.where(is_stated, values, 0).astype(np.int64)
    return {f"flagged by {name} ({meaning})": (words & bit) != 0 for bit, meaning in flag.bits.items()}


def _values(raw: Raw, label: str) -> np.ndarray:
    """A flag as numbers, with true as 1 and false as 0. Other words get a warning."""
    cells = raw.table[label]
    if pd.api.types.is_numeric_dtype(cells):
        return to_numbers(cells)
    word_of_row, words = pd.factorize(to_labels(cells), use_na_sentinel=False)
    words = pd.Series(words, dtype="str")
    spelled = words.str.lower().replace(_WORDS_AS_NUMBERS).str.replace(",", ".")
    numbers = to_numbers(spelled)
    unread = words[np.isnan(numbers)].dropna()
    unread = unread[~unread.str.fullmatch(MISSING)]
    if len(unread):
        raw.warnings.append(f"the flag {label!r} holds {unread.iloc[0]!r}, which is no number; such rows were kept")
    return numbers[word_of_row]


def _warn_of_unclear_flags(raw: Raw, options: Options) -> None:
    for name in UNCLEAR_FLAGS:
        label = label_named(name, raw, options.columns)
        if label is not None and 1 < raw.table[label].nunique() <= _MOST_FLAG_VALUES:
            raw.warnings.append(
                f"column {label!r} may be a quality flag, but its meaning is not known, so every row was kept; set "
                f"columns to {{quality: {label}}} if 0 marks the good rows, or {{good: {label}}} if 1 does"
            )
