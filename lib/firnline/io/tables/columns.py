"""Which of a table's columns is the time, the latitude, the height and so on."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from firnline.errors import InputError
from firnline.io.raw import Columns, Raw, Unreadable

# The usual names of each column, best first, as `_spellings` leaves them.
_TIME = {
    "time": "time datetime timestamp utc isotime tyear decimalyear decyear decyr yeardecimal decimaldate "
    "fractionalyear timedecimal date t epoch mjd unixtime deltatime tsec seconds acquisitiontime acquisitiondate",
    "date": "date",
    "year": "year yr years yyyy",
    "month": "month mon",
    "day": "day",
    "doy": "doy dayofyear",
    "hour": "hour hr",
    "minute": "minute",
    "second": "second sec",
}
_HEIGHT = "h height elevation elev hli hcorr hcor helv z surfaceheight surfaceelevation hgt ele hmean"
_ERROR = "error err sigma uncertainty unc std stderr sd standarderror 1sigma"
_CHANGE = "dh deltah dz heightchange elevationchange elevchange heightanomaly elevationanomaly change anomaly mass dm "
_CHANGE += "masschange massanomaly value"


def _errors_of(names: str) -> str:
    pairs = (f"{name}{error} {error}{name}" for name in names.split() for error in _ERROR.split())
    return f"{' '.join(pairs)} {_ERROR}"


POINTS = _TIME | {
    "lat": "lat latitude lats latpoca",
    "lon": "lon longitude long lng lons lonpoca",
    "x": "x easting psx xps xcoord",
    "y": "y northing psy yps ycoord",
    "h": _HEIGHT,
    "track": "track trackid tracknumber pass passid passnumber orbit orbitnumber rgt",
    "ascending": "ascending asc isascending ascend ascendtf asendtf",
    "h_error": _errors_of(_HEIGHT) + " sli selv",
    "backscatter": "backscatter sigma0 sig0 bs",
    "altitude": "altitude satellitealtitude satalt",
    "mission": "mission satellite",
    "beam": "beam gt spot beampair pair",
    "relocated": "relocated",
    "datum": "verticaldatum vdatum heightdatum datum",
}
SERIES = _TIME | {"dh": f"{_CHANGE} {_HEIGHT}", "dh_error": _errors_of(f"{_CHANGE} {_HEIGHT}")}
CALENDAR = [role for role in _TIME if role not in ("time", "date")]

_NEEDED = ("time", "lat", "lon", "x", "y", "h", "dh")
_QUALIFIER = re.compile(
    r"[kcm]?m|met(er|re)s|ft|feet|gt|deg(rees?)?|dd|rad(ians)?|[nsew]|north|south|east|west|db|in|utc|gmt|tai|gps|days"
    r"|wgs|wgs84|84|ell(ipsoid(al)?)?|above|m?asl|a?msl|mean|sea|level|ortho(metric)?|egm\d+|topex"
)


def split_label(label: str) -> tuple[str, str]:
    """A column's name, and the unit or remark after it.

    >>> split_label("Latitude [°N]"), split_label("time_seconds_since_2000-01-01")
    (('Latitude', '°N'), ('time', 'seconds since 2000-01-01'))
    """
    label = unicodedata.normalize("NFKC", label).strip()
    if counted := re.fullmatch(r"(?i)(?:([a-z]+)[ _])?([a-z]+)[ _]since[ _]([^()\[\]]+)", label):
        return counted[1] or "time", f"{counted[2]} since {counted[3].replace('_', '-')}"
    name, *rest = re.split(r"[(\[{,]| / |/(?=(?:[ckm]?m|deg|s)$)|(?=°)", label, maxsplit=1)
    return name.strip(), re.sub(r"[()\[\]{}]", " ", "".join(rest)).strip()


@lru_cache(maxsize=4096)
def _spellings(label: str) -> tuple[str, str]:
    """A label in lower case with no unit or punctuation: whole, and without qualifiers such as `deg`."""
    words = re.findall(r"[^\W_]+", split_label(label)[0].lower().replace("δ", "d"))
    bare = [word for word in words if not _QUALIFIER.fullmatch(word)]
    return "".join(words), "".join(bare[:1] if bare[1:] == ["geoid"] else bare)


@lru_cache(maxsize=64)
def _ranks(usual: str) -> dict[str, int]:
    return {name: rank for rank, name in enumerate(dict.fromkeys(usual.split()))}


def _candidates(labels: Iterable[str], role: str, usual: str) -> list[str]:
    """The labels that suit a role best. More than one is a tie."""
    ranks = _ranks(usual)
    scores = [
        ((label.strip() != role, ranks[name], qualified), label)
        for label in labels
        for qualified, name in enumerate(dict.fromkeys(_spellings(label)))
        if name in ranks
    ]
    best = min(scores, default=[None])[0]
    return [label for score, label in scores if score == best]


def known_roles(labels: Sequence[str]) -> set[str]:
    """The roles, in a point table or a series, that these labels could fill."""
    return {role for role, usual in (POINTS | SERIES).items() if _candidates(labels, role, usual)}


def is_series(raw: Raw, columns: Columns) -> bool:
    """Whether the table is meant as a series: it has no position, or a change at just one."""
    given, labels = [str(name) for name in columns or ()], list(raw.table)
    if not raw.has_header:
        return not _is_placed(given) if given else len(labels) <= 3
    if not _is_placed(given + labels):
        return bool(known_roles(given + labels))
    places = [label for label in labels if known_roles([label]) & {"lat", "lon", "x", "y"}]
    return "dh" in given or ("dh" in labels and bool(places) and len(raw.table[places].drop_duplicates()) == 1)


def _is_placed(labels: list[str]) -> bool:
    roles = known_roles(labels)
    return bool(roles & {"lat", "lon"}) or {"x", "y"} <= roles


def assign_roles(raw: Raw, columns: Columns, roles: dict[str, str]) -> dict[str, str]:
    """For each of the `roles` (POINTS or SERIES) that the table fills, the label of its column."""
    labels = list(raw.table)
    if isinstance(columns, Mapping):
        chosen = _mapped(labels, columns, roles)
    else:
        chosen = _listed(raw, columns, roles) if columns else _guessed(labels, roles)
    if "month" in chosen and not {"time", "year"} & set(chosen):  # such as "Jan 2010"
        chosen["time"] = chosen.pop("month")
    if roles is SERIES and not isinstance(columns, Sequence):
        chosen = _by_place(raw, chosen)
    if lacking := _lacking(chosen, roles):
        raise Unreadable(_advice(raw, lacking[0], chosen, roles))
    spare = ("x", "y") if "lat" in chosen and "lon" in chosen else ("lat", "lon")
    return {role: chosen[role] for role in roles if role in chosen and role not in spare}


def _guessed(labels: Sequence[str], roles: dict[str, str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for role, usual in roles.items():
        found = _candidates([label for label in labels if label not in chosen.values()], role, usual)
        if len(found) > 1 and role in _NEEDED:
            example = f"{{{role}: {labels.index(found[0]) + 1}}}"
            raise InputError(f"{role} could be {' or '.join(map(repr, found))}; choose with columns, such as {example}")
        if len(found) == 1:
            chosen[role] = found[0]
    return chosen


def _mapped(labels: list[str], columns: Mapping[str, str | int | None], roles: dict[str, str]) -> dict[str, str]:
    given: dict[str, str | None] = {}
    for key, name in columns.items():
        if role := next((role for role in roles if role == key), None) or next(iter(_guessed([str(key)], roles)), None):
            given[role] = None if name is None else _find(labels, name)
        elif not known_roles([str(key)]):
            ours = ", ".join(role for role in roles if role not in CALENDAR)
            raise InputError(f"columns maps firnline's names ({ours}) to the file's, and {key!r} is not one of them")
    rivals = {"lat", "lon"} if given.get("x") and given.get("y") else set()
    free = {role: usual for role, usual in roles.items() if role not in given and role not in rivals}
    guessed = _guessed([label for label in labels if label not in given.values()], free)
    return guessed | {role: label for role, label in given.items() if label is not None}


def _find(labels: list[str], name: str | int) -> str:
    if isinstance(name, int) and 1 <= name <= len(labels):
        return labels[name - 1]
    loose = [label for label in labels if _spellings(label)[0] == _spellings(str(name))[0]]
    if str(name) in labels or len(loose) == 1:
        return str(name) if str(name) in labels else loose[0]
    raise Unreadable(f"columns asks for {name!r}, but its columns, counted from 1, are {_shown(labels)}")


def _listed(raw: Raw, columns: Sequence[str | None], roles: dict[str, str]) -> dict[str, str]:
    """A list names the leading columns, unless it is at odds with a header that says all that is needed."""
    labels, names = list(raw.table), [str(name) for name in columns]
    if "date" in names[: len(labels)] and "time" in names and ":" in str(raw.table.iloc[0, names.index("date")]):
        names.remove("date")  # a date and a time of day with only a space between them are one cell
    strict = {role: usual if role in _NEEDED else role.replace("_", "") for role, usual in roles.items()}
    places = {role: names.index(name) for role, name in _guessed(names, strict).items()}
    chosen = {role: labels[place] for role, place in places.items() if place < len(labels)}
    own = {role: found[0] for role, usual in roles.items() if len(found := _candidates(labels, role, usual)) == 1}
    clash = any(label in own.values() and own.get(role) != label for role, label in chosen.items())
    if not _lacking(own, roles) and (clash or len(names) > len(labels)):
        raw.warnings.append(
            "the list in columns does not fit its header, so the header was used; a mapping overrides it"
        )
        return _guessed(labels, roles)
    if len(names) > len(labels):
        raise Unreadable(f"columns lists {len(names)} names, but the table has {len(labels)} columns")
    return chosen


def _by_place(raw: Raw, chosen: dict[str, str]) -> dict[str, str]:
    """A series of two or three bare columns is time, dh and dh_error. So is a named time and one other column."""
    labels = list(raw.table)
    if not raw.has_header and not chosen and len(labels) <= 3:
        return dict(zip(("time", "dh", "dh_error"), labels, strict=False))
    rest = [label for label in labels if label not in chosen.values()]
    if "dh" not in chosen and len(rest) == 1:
        return chosen | {"dh": rest[0]}
    errors = [label for label in rest if set(re.split(r"[\W_]+", label.lower())) & set(_ERROR.split())]
    if len(errors) == 1 and len(rest) == 2 - ("dh" in chosen) and "dh_error" not in chosen:
        rest.remove(errors[0])
        return chosen | {"dh": chosen.get("dh") or rest[0], "dh_error": errors[0]}
    return chosen


def _lacking(chosen: Mapping[str, str], roles: dict[str, str]) -> list[str]:
    projected = ("x" in chosen or "y" in chosen) and not {"lat", "lon"} <= set(chosen)
    needed = ["dh"] if roles is SERIES else ["x", "y", "h"] if projected else ["lat", "lon", "h"]
    return [role for role in ["year" if "year" in chosen else "time", *needed] if role not in chosen]


def _advice(raw: Raw, role: str, chosen: dict[str, str], roles: dict[str, str]) -> str:
    labels = list(raw.table)
    if not raw.has_header and not chosen:
        example = "[time, dh]" if roles is SERIES else "[lon, lat, h, time], or [time, dh] for a series"
        return f"no header fits its {len(labels)} columns; name them in order with columns, such as {example}"
    free = [label for label in labels if label not in chosen.values()]
    likely = difflib.get_close_matches(role, free, 1, 0.3) or ["NAME"]
    meaning = {"h": "height (h)", "dh": "change (dh)", "lat": "latitude (lat)", "lon": "longitude (lon)"}.get(
        role, role
    )
    return f"no {meaning} column among {_shown(labels)}; name it with columns, such as {{{role}: {likely[0]}}}"


def _shown(labels: list[str]) -> str:
    return ", ".join(" ".join(label.split())[:40] for label in labels[:20]) + ", ..." * (len(labels) > 20)
