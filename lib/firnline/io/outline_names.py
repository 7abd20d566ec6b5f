"""Which of a layer's fields names its features."""

import re
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from firnline.io.inventories import field_named, glacier_ids


class _Tier(IntEnum):
    """How like a name a field is, likeliest first."""

    NAME = 0
    BASIN = 1
    ID_WITHIN_REGION = 2  # an id that tells apart features of one region
    REGION = 3
    UNIQUE_TEXT = 4
    UNIQUE_NUMBER = 5


_PATTERN_OF_TIER = {
    _Tier.NAME: "name",
    _Tier.BASIN: "basin|label|glacier|lake|catchment",
    _Tier.REGION: "region|sector",
}

_ID_FIELD = re.compile(r"(?i:(^|_|object|f)id)$|[a-zA-Z]Id$|[a-z]ID$")
_ROW_COUNTER = re.compile(r"(^|_)(object|f)id$", re.IGNORECASE)
"""Numbers that a GIS gives to every row, and so also to each piece of one region."""


class _FieldRank(NamedTuple):
    """How well a field would name the features. The lowest is the best."""

    mostly_empty: bool
    constant: bool
    tier: _Tier
    minus_distinct_values: int


def feature_names(fields: pd.DataFrame, layer: str) -> list[str]:
    """From the field most like a name; where that is empty, from the next; failing all, the layer's and a number."""
    texts = pd.DataFrame({field: _as_text(values) for field, values in fields.items()}, index=fields.index)
    tiers = {}
    for field, values in fields.items():
        tier = _tier_of(str(field), values, texts[field])
        if tier is not None:
            tiers[field] = tier

    regions = [field for field, tier in tiers.items() if tier == _Tier.REGION]
    regions_repeat = bool(regions) and all(texts[field].dropna().duplicated().any() for field in regions)
    ranks = {}
    for field, tier in tiers.items():
        text = texts[field]
        is_own_id = tier > _Tier.REGION and _ID_FIELD.search(str(field)) and not _ROW_COUNTER.search(str(field))
        ranks[field] = _FieldRank(
            mostly_empty=_is_mostly_empty(text),
            constant=text.nunique() == 1,
            tier=_Tier.ID_WITHIN_REGION if is_own_id and regions_repeat else tier,
            minus_distinct_values=-text.nunique(),
        )

    names = _glacier_names(texts)
    for field in sorted(ranks, key=lambda field: ranks[field]):
        names = names.fillna(texts[field])
    numbered = pd.Series(numbered_names(layer, len(fields)), index=fields.index, dtype="str")
    return list(names.fillna(numbered))


def numbered_names(layer: str, count: int) -> list[str]:
    """Names for features that have none."""
    if count == 1:
        return [layer]
    return [f"{layer} {number}" for number in range(1, count + 1)]


def _as_text(values: pd.Series) -> pd.Series:
    text = values.convert_dtypes().astype("str").str.strip()
    return text.mask(text.isin(["", "None"]))  # GLIMS spells out that a glacier has no name


def _is_mostly_empty(text: pd.Series) -> bool:
    return 2 * text.count() < len(text)


def _glacier_names(texts: pd.DataFrame) -> pd.Series:
    """A name for each glacier of an inventory, and none elsewhere. Two glaciers never share one."""
    ids = glacier_ids(texts)
    if ids is None:
        return pd.Series(np.nan, index=texts.index, dtype="str")
    given = field_named(texts, "glac_name", "name")
    if given is None or _is_mostly_empty(given):
        return ids
    names = given.groupby(ids).transform("first")
    is_shared = ids.groupby(names).transform("nunique") > 1
    return names.mask(is_shared, names + " (" + ids + ")").fillna(ids)


def _tier_of(field: str, values: pd.Series, text: pd.Series) -> _Tier | None:
    """None if the field cannot be a name."""
    is_text = values.dtype.kind == "O"
    is_whole_number = values.dtype.kind in "iuf" and not (values % 1 > 0).any()
    if not is_text and not is_whole_number:
        return None
    for tier, pattern in _PATTERN_OF_TIER.items():
        if re.search(pattern, field, re.IGNORECASE):
            return tier
    if not text.is_unique:
        return None
    if is_text:
        return _Tier.UNIQUE_TEXT
    if _ID_FIELD.search(field):
        return _Tier.UNIQUE_NUMBER
    return None
