"""Giving a table's columns their roles, from their labels and from what the user says in `columns`."""

import difflib
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from firnline.column_names import (
    CALENDAR_ROLES,
    ERROR_WORDS,
    ESSENTIAL_ROLES,
    GEOMETRY_NAMES,
    POSITION_ROLES,
    SERIES,
    Vocabulary,
    best_labels,
    known_roles,
    match_roles,
    spellings,
)
from firnline.errors import InputError
from firnline.io.options import Columns
from firnline.io.raw import Raw, Unreadable

_BARE_SERIES = ("time", "dh", "dh_error")
"""The columns of a series that has no header, in order."""

_POSITION_NAMES = (*(name for name in GEOMETRY_NAMES if name != "geo"), "coordinates", "coords", "latlon", "lonlat")
_COORDINATE_WORDS = (
    ({"lat", "latitude"}, {"lon", "long", "longitude"}),
    ({"easting"}, {"northing"}),
)

_MEANINGS = {"h": "height (h)", "dh": "change (dh)", "lat": "latitude (lat)", "lon": "longitude (lon)"}
_MOST_LABELS_SHOWN = 20
_LONGEST_LABEL_SHOWN = 40


def is_series(raw: Raw, columns: Columns) -> bool:
    """Whether the table is meant as a series: it has no position, or a change at just one."""
    given = [str(name) for name in columns or ()]
    labels = raw.labels
    if not raw.has_header:
        if given:
            return not _has_position(given)
        return len(labels) <= len(_BARE_SERIES)
    if not _has_position(given + labels):
        return bool(known_roles(given + labels))
    if "dh" in given:
        return True
    return "dh" in labels and count_places(raw) == 1


def count_places(raw: Raw) -> int:
    """How many distinct positions the table holds; 0 if its labels name none."""
    if not _has_position(raw.labels):
        return 0
    labels = [label for label in raw.labels if known_roles([label]).intersection(POSITION_ROLES)]
    labels += _likely_position_labels(raw.labels)
    return len(raw.table[list(dict.fromkeys(labels))].drop_duplicates())


def _has_position(labels: list[str]) -> bool:
    roles = known_roles(labels)
    return "lat" in roles or "lon" in roles or {"x", "y"} <= roles or bool(_likely_position_labels(labels))


def _likely_position_labels(labels: list[str]) -> list[str]:
    """Labels that speak of a position, although they fill no role: `lat_20_ku` and `lon_20_ku`, or `geometry`."""
    geometries = [label for label in labels if spellings(label).whole in _POSITION_NAMES]
    for first_words, second_words in _COORDINATE_WORDS:
        firsts = [label for label in labels if first_words.intersection(_words(label))]
        seconds = [label for label in labels if second_words.intersection(_words(label))]
        if firsts and seconds and firsts != seconds:
            return geometries + firsts + seconds
    return geometries


def _words(label: str) -> list[str]:
    return re.split(r"[\W_]+", label.lower())


def label_named(name: str, raw: Raw, columns: Columns) -> str | None:
    """The label of the column that has this name, in any spelling: in a list of `columns`, else in the header."""
    listed = columns if isinstance(columns, Sequence) else ()
    by_spelling = _labels_by_spelling(tuple(raw.labels), tuple(map(str, listed)))
    return by_spelling.get(spellings(name).whole)


@lru_cache(maxsize=64)
def _labels_by_spelling(labels: tuple[str, ...], listed: tuple[str, ...]) -> dict[str, str]:
    by_spelling: dict[str, str] = {}
    for place, label in enumerate(labels):
        names = [label]
        if place < len(listed):
            given = listed[place]
            # A list may give a column its role, but any other name in it hides the header's.
            names = [given, label] if known_roles([given]) else [given]
        for name in names:
            by_spelling.setdefault(spellings(name).whole, label)
    return by_spelling


def assign_roles(raw: Raw, columns: Columns, roles: Vocabulary) -> dict[str, str]:
    """For each of the `roles` (POINTS or SERIES) that the table fills, the label of its column."""
    if isinstance(columns, Mapping):
        chosen = _roles_from_mapping(raw.labels, _without_geometry(columns, raw), roles)
    elif columns:
        chosen = _roles_from_list(raw, columns, roles)
    else:
        chosen = match_roles(raw.labels, roles)

    if "month" in chosen and "time" not in chosen and "year" not in chosen:  # such as "Jan 2010"
        chosen["time"] = chosen.pop("month")
    if roles is SERIES and not isinstance(columns, Sequence):
        chosen = _complete_series(raw, chosen)

    lacking = _lacking_roles(chosen, roles)
    if lacking:
        raise Unreadable(_advice(raw, lacking[0], chosen, roles))

    has_degrees = "lat" in chosen and "lon" in chosen
    unused = ("x", "y") if has_degrees else ("lat", "lon")
    return {role: chosen[role] for role in roles if role in chosen and role not in unused}


def _without_geometry(columns: Mapping[str, str | int | None], raw: Raw) -> dict[str, str | int | None]:
    """The mapping without what it says of a column of points, whose coordinates are columns by now."""
    remaining = {role: name for role, name in columns.items() if role != "geometry"}
    if raw.geometry is None:
        return remaining
    return {role: name for role, name in remaining.items() if name != raw.geometry or role not in POSITION_ROLES}


def _roles_from_mapping(
    labels: list[str], columns: Mapping[str, str | int | None], vocabulary: Vocabulary
) -> dict[str, str]:
    """The roles that the user maps, and a guess at the others. A role mapped to None is left unfilled."""
    given = {}
    settled = set()
    for key, name in columns.items():
        role = _role_of_key(key, vocabulary)
        if role is None:
            continue
        settled.add(role)
        if name is not None:
            given[role] = _find_label(labels, name)
    if "x" in given and "y" in given:  # degrees would otherwise overrule them
        settled.update(["lat", "lon"])

    open_roles = {role: names for role, names in vocabulary.items() if role not in settled}
    free_labels = [label for label in labels if label not in given.values()]
    return match_roles(free_labels, open_roles) | given


def _role_of_key(key: str, vocabulary: Vocabulary) -> str | None:
    """The role that a key of `columns` stands for; None if it belongs to the other kind of table."""
    if key in vocabulary:
        return key
    matched = list(match_roles([str(key)], vocabulary))
    if matched:
        return matched[0]
    if known_roles([str(key)]):
        return None
    ours = ", ".join(role for role in vocabulary if role not in CALENDAR_ROLES)
    raise InputError(f"columns maps firnline's names ({ours}) to the table's, and {key!r} is not one of them")


def _find_label(labels: list[str], name: str | int) -> str:
    """The label that the user means by a number from 1, an exact name, or a name spelt another way."""
    if isinstance(name, int) and 1 <= name <= len(labels):
        return labels[name - 1]
    if str(name) in labels:
        return str(name)
    wanted = spellings(str(name)).whole
    similar = [label for label in labels if spellings(label).whole == wanted]
    if len(similar) == 1:
        return similar[0]
    raise Unreadable(f"columns asks for {name!r}, but its columns, counted from 1, are {_shown(labels)}")


def _roles_from_list(raw: Raw, columns: Sequence[str | None], vocabulary: Vocabulary) -> dict[str, str]:
    """A list names the leading columns, unless it is at odds with a header that says all that is needed."""
    labels = raw.labels
    names = [str(name) for name in columns]
    if "date" in names[: len(labels)] and "time" in names:
        first_date = raw.table.iloc[0, names.index("date")]
        if ":" in str(first_date):  # a date and a time of day with only a space between them are one cell
            names.remove("date")

    listed = {}
    for role, name in match_roles(names, _strict(vocabulary)).items():
        place = names.index(name)
        if place < len(labels):
            listed[role] = labels[place]

    from_header = _unambiguous_roles(labels, vocabulary)
    header_suffices = not _lacking_roles(from_header, vocabulary)
    too_long = len(names) > len(labels)
    if header_suffices and (too_long or _contradicts(listed, from_header)):
        raw.warnings.append(
            "the list in columns does not fit its header, so the header was used; a mapping overrides it"
        )
        return match_roles(labels, vocabulary)
    if too_long:
        raise Unreadable(f"columns lists {len(names)} names, but the table has {len(labels)} columns")
    return listed


def _strict(vocabulary: Vocabulary) -> Vocabulary:
    """The vocabulary in which optional roles have only their own names, so that any other name is a filler."""
    strict = dict(vocabulary)
    for role, usual_names in vocabulary.items():
        if usual_names and role not in ESSENTIAL_ROLES:
            strict[role] = (spellings(role).whole,)
    return strict


def _unambiguous_roles(labels: list[str], vocabulary: Vocabulary) -> dict[str, str]:
    roles = {}
    for role, usual_names in vocabulary.items():
        best = best_labels(labels, role, usual_names)
        if len(best) == 1:
            roles[role] = best[0]
    return roles


def _contradicts(listed: dict[str, str], from_header: dict[str, str]) -> bool:
    """Whether the list gives a column another role than its label does."""
    return any(label in from_header.values() and from_header.get(role) != label for role, label in listed.items())


def _complete_series(raw: Raw, chosen: dict[str, str]) -> dict[str, str]:
    """A series of two or three bare columns is time, dh and dh_error. So is a named time and one other column."""
    labels = raw.labels
    if not raw.has_header and not chosen and len(labels) <= len(_BARE_SERIES):
        return dict(zip(_BARE_SERIES, labels, strict=False))

    free = [label for label in labels if label not in chosen.values()]
    if "dh" not in chosen and len(free) == 1:
        return chosen | {"dh": free[0]}

    errors = [label for label in free if _mentions_error(label)]
    others = [label for label in free if label not in errors]
    if "dh_error" in chosen or len(errors) != 1:
        return chosen
    if "dh" in chosen and not others:
        return chosen | {"dh_error": errors[0]}
    if "dh" not in chosen and len(others) == 1:
        return chosen | {"dh": others[0], "dh_error": errors[0]}
    return chosen


def _mentions_error(label: str) -> bool:
    return any(word in ERROR_WORDS for word in _words(label))


def _lacking_roles(chosen: Mapping[str, str], vocabulary: Vocabulary) -> list[str]:
    has_degrees = "lat" in chosen and "lon" in chosen
    has_metres = "x" in chosen or "y" in chosen
    needed = ["year"] if "year" in chosen else ["time"]
    if vocabulary is SERIES:
        needed += ["dh"]
    elif has_metres and not has_degrees:
        needed += ["x", "y", "h"]
    else:
        needed += ["lat", "lon", "h"]
    return [role for role in needed if role not in chosen]


def _advice(raw: Raw, role: str, chosen: dict[str, str], vocabulary: Vocabulary) -> str:
    """What to tell a user whose table has no column for `role`."""
    labels = raw.labels
    if not raw.has_header and not chosen:
        example = "[time, dh]" if vocabulary is SERIES else "[lon, lat, h, time], or [time, dh] for a series"
        return f"no header fits its {len(labels)} columns; name them in order with columns, such as {example}"
    free = [label for label in labels if label not in chosen.values()]
    likely = difflib.get_close_matches(role, free, n=1, cutoff=0.3) or ["NAME"]
    meaning = _MEANINGS.get(role, role)
    return f"no {meaning} column among {_shown(labels)}; name it with columns, such as {{{role}: {likely[0]}}}"


def _shown(labels: list[str]) -> str:
    """The labels on one line, for a message."""
    shown = []
    for label in labels[:_MOST_LABELS_SHOWN]:
        one_line = " ".join(label.split())
        shown.append(one_line[:_LONGEST_LABEL_SHOWN])
    if len(labels) > _MOST_LABELS_SHOWN:
        shown.append("...")
    return ", ".join(shown)
