"""The spellings by which a column is known as the time, the latitude, the height and so on.

A *label* is a column's name as the user wrote it, such as "Latitude (°N)". A *role* is firnline's name for
what it holds, such as "lat". A *vocabulary* gives the usual names of each role, best first, in lower case and
with no punctuation.
"""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from firnline.errors import InputError

Vocabulary = Mapping[str, tuple[str, ...]]


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_TIME = {
    "time": _names(
        "time datetime timestamp utc isotime tyear decimalyear decyear decyr yeardecimal decimaldate fractionalyear "
        "timedecimal date t epoch mjd unixtime deltatime tsec seconds acquisitiontime acquisitiondate timens"
    ),
    "date": _names("date"),
}
_CALENDAR = {
    "year": _names("year yr years yyyy"),
    "month": _names("month mon"),
    "day": _names("day"),
    "doy": _names("doy dayofyear"),
    "hour": _names("hour hr"),
    "minute": _names("minute"),
    "second": _names("second sec"),
}
_QUALITY: Vocabulary = {"quality": (), "good": ()}  # no name says which values are good, so only the user gives these
_HEIGHT = _names("h height elevation elev hli hcorr hcor helv z surfaceheight surfaceelevation hgt ele hmean")
_CHANGE = _names(
    "dh deltah dz heightchange elevationchange elevchange heightanomaly elevationanomaly change anomaly "
    "mass dm masschange massanomaly value"
)
ERROR_WORDS = _names("error err sigma uncertainty unc std stderr sd standarderror 1sigma")


def _errors_of(quantities: tuple[str, ...]) -> tuple[str, ...]:
    """The names of a quantity's error: `herror`, `errorh` and the like, and last a bare `error`."""
    names = []
    for quantity in quantities:
        for word in ERROR_WORDS:
            names.append(quantity + word)
            names.append(word + quantity)
    return (*names, *ERROR_WORDS)


POINTS: Vocabulary = {
    **_TIME,
    **_CALENDAR,
    "lat": _names("lat latitude lats latpoca"),
    "lon": _names("lon longitude long lng lons lonpoca"),
    "x": _names("x easting psx xps xcoord"),
    "y": _names("y northing psy yps ycoord"),
    "h": _HEIGHT,
    "track": _names("track trackid tracknumber pass passid passnumber orbit orbitnumber rgt"),
    "ascending": _names("ascending asc isascending ascend ascendtf asendtf"),
    "h_error": _errors_of(_HEIGHT) + _names("sli selv"),
    "backscatter": _names("backscatter sigma0 sig0 bs"),
    "altitude": _names("altitude satellitealtitude satalt"),
    "mission": _names("mission satellite"),
    "beam": _names("beam gt spot beampair pair"),
    "relocated": _names("relocated"),
    "laser": _names("laser"),
    "floating": _names("floating"),
    "tide": _names("tide"),
    "tide_ocean": _names("tideocean oceantide"),
    "dac": _names("dac"),
    "sigma_geo_h": _names("sigmageoh"),
    "cycle": _names("cycle cyclenumber"),
    "tide_removed": _names("tideremoved"),
    "leading_edge_width": _names("leadingedgewidth lew"),
    "datum": _names("verticaldatum vdatum heightdatum datum"),
    **_QUALITY,
}
"""The vocabulary of a point table."""

SERIES: Vocabulary = {
    **_TIME,
    **_CALENDAR,
    "dh": _CHANGE + _HEIGHT,
    "dh_error": _errors_of(_CHANGE + _HEIGHT),
    **_QUALITY,
}
"""The vocabulary of a series."""

CALENDAR_ROLES = tuple(_CALENDAR)
"""The parts of a time that is spread over several columns."""

OPTIONAL_NUMBERS = ("h_error", "backscatter", "altitude", "tide", "tide_removed", "leading_edge_width")
"""The measured columns that a point table has where they are known. They are NaN in the other rows."""

MARKS = ("relocated", "laser")
"""Columns of true and false that are false for the rows of a file that lacks them."""

FLAG_ROLES = ("ascending", "floating", *MARKS)
"""All columns of true and false. `floating` stays empty for a file that lacks it, whose ice may well be afloat."""

QUALITY_ROLES = tuple(_QUALITY)
"""The good rows are those in which `quality` is 0, or in which `good` is not."""

GEOMETRY_NAMES = _names("geometry geom thegeom wkt wkb wkbgeometry geo")
"""The usual names of a column that holds each position as a point."""

POSITION_ROLES = ("lat", "lon", "x", "y")

ESSENTIAL_ROLES = ("time", *POSITION_ROLES, "h", "dh")
"""The roles that results rest on, so that a doubt about one is an error."""

# Words in a label that say nothing about its role.
_QUALIFIER = re.compile(
    r"[kcm]?m|met(er|re)s|ft|feet|gt|deg(rees?)?|dd|rad(ians)?|db|days|in"  # units
    r"|[nsew]|north|south|east|west"  # directions
    r"|utc|gmt|tai|gps"  # time scales
    r"|wgs|wgs84|84|ell(ipsoid(al)?)?|above|m?asl|a?msl|mean|sea|level|ortho(metric)?|egm\d+|topex"  # datums
)
_COUNTED_TIME = re.compile(
    r"(?i)(?:(?P<name>[a-z]+)[ _](?:in[ _])?)?"
    r"(?P<step>[a-z]+(?=[ _]since)|[a-z]*sec(?:ond)?s?|m?s|minutes|hours|days|years)"
    r"[ _](?:since|from|after)[ _](?P<epoch>[^()\[\]]+)"
)
_START_OF_UNIT = re.compile(r"[(\[{,]| / |/(?=(?:[ckm]?m|deg|s)$)|(?=°)")
_BRACKET = re.compile(r"[()\[\]{}]")


class Spellings(NamedTuple):
    """A label in lower case, with no unit or punctuation."""

    whole: str
    bare: str  # also without qualifiers such as `deg`


class _Fit(NamedTuple):
    """How well a label suits a role. The smaller is the better, field by field."""

    inexact: bool  # the label is not the role's own name
    rank: int  # among the role's usual names
    qualified: bool  # it fits only without its qualifiers


def point_columns(labels: Iterable[Hashable]) -> dict[str, str]:
    """For each role of a point table that these labels fill, its label. Labels that are not text are ignored.

    Only names are matched. A unit in a label, as in "elevation (ft)", is the caller's to heed: see `split_label`.

    >>> point_columns(["Latitude", "Longitude", "elev_m", "UTC", "quality"])
    {'time': 'UTC', 'lat': 'Latitude', 'lon': 'Longitude', 'h': 'elev_m'}
    """
    return match_roles([label for label in labels if isinstance(label, str)], POINTS)


def match_roles(labels: Sequence[str], vocabulary: Vocabulary) -> dict[str, str]:
    """The best label for each role, each label used once. A tie is an error if the role is essential."""
    chosen: dict[str, str] = {}
    for role, usual_names in vocabulary.items():
        free = [label for label in labels if label not in chosen.values()]
        best = best_labels(free, role, usual_names)
        if len(best) == 1:
            chosen[role] = best[0]
        elif best and role in ESSENTIAL_ROLES:
            rivals = " or ".join(map(repr, best))
            number = labels.index(best[0]) + 1
            raise InputError(f"{role} could be {rivals}; choose with columns, such as {{{role}: {number}}}")
    return chosen


def known_roles(labels: Sequence[str]) -> set[str]:
    """The roles, in a point table or a series, that these labels could fill."""
    return {role for label in labels for role in _roles_of(label)}


@lru_cache(maxsize=4096)
def _roles_of(label: str) -> tuple[str, ...]:
    vocabulary = {**POINTS, **SERIES}
    return tuple(role for role, usual_names in vocabulary.items() if best_labels([label], role, usual_names))


def best_labels(labels: Iterable[str], role: str, usual_names: tuple[str, ...]) -> list[str]:
    """The labels that suit a role best. More than one is a tie."""
    ranks = _ranks(usual_names)
    fits = []
    for label in labels:
        whole, bare = spellings(label)
        inexact = label.strip() != role
        if whole in ranks:
            fits.append((_Fit(inexact, ranks[whole], qualified=False), label))
        if bare in ranks:
            fits.append((_Fit(inexact, ranks[bare], qualified=True), label))
    if not fits:
        return []
    best_fit, _ = min(fits)
    return [label for fit, label in fits if fit == best_fit]


@lru_cache(maxsize=64)
def _ranks(usual_names: tuple[str, ...]) -> dict[str, int]:
    ranks: dict[str, int] = {}
    for rank, name in enumerate(usual_names):
        ranks.setdefault(name, rank)
    return ranks


def split_label(label: str) -> tuple[str, str]:
    """A column's name, and the unit or remark after it.

    >>> split_label("Latitude [°N]"), split_label("time_seconds_since_2000-01-01")
    (('Latitude', '°N'), ('time', 'seconds since 2000-01-01'))
    """
    label = unicodedata.normalize("NFKC", label).strip()
    counted = _COUNTED_TIME.fullmatch(label)
    if counted:
        name = counted["name"] or "time"
        epoch = counted["epoch"].replace("_", "-")
        return name, f"{counted['step']} since {epoch}"
    name, *rest = _START_OF_UNIT.split(label, maxsplit=1)
    unit = _BRACKET.sub(" ", "".join(rest))
    return name.strip(), unit.strip()


@lru_cache(maxsize=4096)
def spellings(label: str) -> Spellings:
    """The two forms in which a label is looked up in a vocabulary.

    >>> spellings("Lat_deg (WGS84)")
    Spellings(whole='latdeg', bare='lat')
    """
    name, _ = split_label(label)
    name = name.lower().replace("δ", "d")
    words = re.findall(r"[^\W_]+", name)
    bare_words = [word for word in words if not _QUALIFIER.fullmatch(word)]
    if bare_words[1:] == ["geoid"]:  # "height above geoid" is a height, but "geoid height" is not
        bare_words.pop()
    return Spellings("".join(words), "".join(bare_words))
