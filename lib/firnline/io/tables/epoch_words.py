"""Units of time that are stated in words, such as "Seconds from 1970 in the UTC timezone", put in CF's form."""

import re

from firnline.io.tables.known import ATLAS_TIME
from firnline.io.tables.written_dates import MONTHS

_NAMED_EPOCHS = {
    r"(?:unix|posix) epoch": "1970-01-01",
    r"atlas (?:sdp |standard data product )?(?:gps )?epoch": ATLAS_TIME.partition(" since ")[2] + " GPS",
    r"gps epoch": "1980-01-06 GPS",
    r"j2000(?:\.0)?": "2000-01-01 12:00",
}
_CLOCK_WORDS = {"midnight": "00:00", "noon": "12:00", "midday": "12:00"}

_STEP = r"(?:nano|micro|milli)?sec(?:ond)?s?|[num]?s|min(?:ute)?s?|h(?:ou)?rs?|h|days?|d|weeks?|y(?:ea)?rs?"
_LINK = r"(?:(?:elapsed|counted|measured) )?(?:since|from|after|past|relative to|(?:with )?(?:reference )?epoch)"
_SCALE = r"utc|tai|gps"
_FILLER = (
    r"(?:[ ,():=]|(?:the|of|on|at|in|start|beginning|year|epoch|time ?zone|time|"
    rf"(?:{_SCALE}|gmt|z)(?! ?[-+]\d))\b)*"
)
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_DAY = "|".join(
    [
        *_NAMED_EPOCHS,
        r"\d{4}[-/.]\d\d?[-/.]\d\d?",
        r"\d\d?[-/.]\d\d?[-/.]\d{4}",
        rf"\d\d?[- ]{_MONTH}[-, ]+\d{{4}}",
        rf"{_MONTH}[- ](?:\d\d?[-, ]+)?\d{{4}}",
        r"(?:19|20)\d{6}",
        r"(?:19|20)\d\d(?:\.0)?(?![-/.]\d)",
    ]
)
_CLOCK = rf"\d\d?:\d\d?(?::\d\d?(?:\.\d+)?)?(?: ?[ap]m\b)?|\d\d? ?[ap]m\b|(?:12 )?(?:{'|'.join(_CLOCK_WORDS)})"
_PHRASE = re.compile(
    rf"\b(?:(?:{_SCALE}) )?(?P<step>{_STEP})\b{_FILLER}{_LINK}\b{_FILLER}"
    rf"(?:(?P<clock_before>{_CLOCK}){_FILLER})?"
    rf"(?P<day>{_DAY})(?!\d)"
    rf"(?:(?:t|{_FILLER})(?P<clock_after>{_CLOCK}))?"
    rf"(?:{_FILLER}(?:utc|gmt)? ?(?P<zone>[-+]\d\d?(?::?\d\d)?)(?![\d-]))?{_FILLER}"
)

_DOUBTFUL_STEP = r"[shd]|y(?:ea)?rs?"
"""These are units only where the words before them say so: "h relative to 2010" speaks of heights."""

_UNIT_FOLLOWS = re.compile(r"(?:\bin|\btime:?|\bunits?:?|[(\[]) ?$")
_COUNT_BEFORE = re.compile(r"\b\d+ $")
_END_OF_PERIOD = re.compile(r"(?:to|until|till|through|onwards?)\b|[-–] ?\d")


def units_in_words(text: str) -> str | None:
    """The CF units that the whole of `text` spells out, or None. Words that are left over could change them.

    >>> units_in_words("Seconds from 1970 in the UTC timezone.")
    'seconds since 1970-01-01'
    >>> units_in_words("days after noon on January 1st, 2000")
    'days since 2000-01-01 12:00'
    """
    plain = re.sub(r"^(?:(?:time|in|number of|elapsed|decimal|fractional)\b[ ,:]*)+|[. ]+$", "", _plain(text))
    phrase = _PHRASE.fullmatch(plain)
    return _as_cf(phrase) if phrase else None


def units_in_prose(text: str) -> set[str]:
    """The CF units that sentences mention. "30 days from 2010" and "days from 2010 to 2012" are none.

    >>> units_in_prose("Covers 90 days from 1 May 2019. Time is in TAI seconds since the start of 2000.")
    {'seconds since 2000-01-01 TAI'}
    """
    found = set()
    for line in map(_plain, text.splitlines()):
        for phrase in _PHRASE.finditer(line):
            before = line[: phrase.start()]
            if re.fullmatch(_DOUBTFUL_STEP, phrase["step"]) and not _UNIT_FOLLOWS.search(before):
                continue
            is_period = _COUNT_BEFORE.search(before) or _END_OF_PERIOD.match(line[phrase.end() :])
            if "since" in phrase[0] or not is_period:
                found.add(_as_cf(phrase))
    return found


def _plain(text: str) -> str:
    """Lower case, with single spaces, and with "1st of Jan." as "1 jan"."""
    text = re.sub(r"(?<=\d)_(?=\d\d?(?![\d:]))", "-", text.lower())
    text = " ".join(text.replace("_", " ").split())
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?", "", text)
    return re.sub(rf"\b({_MONTH})\.", r"\1", text)


def _as_cf(phrase: re.Match[str]) -> str:
    epoch = _day(phrase["day"])
    scale = re.search(r"\b(tai|gps)\b", phrase[0] + " " + epoch.lower())
    epoch = epoch.removesuffix(" GPS")
    clock = phrase["clock_before"] or phrase["clock_after"]
    if clock:
        epoch = f"{epoch.split()[0]} {_clock(clock)}"
    if phrase["zone"]:
        epoch += f" {phrase['zone']}" if ":" in epoch else f" 00:00 {phrase['zone']}"
    if scale:
        epoch += f" {scale[1].upper()}"
    return f"{phrase['step']} since {epoch}"


def _day(text: str) -> str:
    """Year, month and day where the words settle them. Other forms are left for the reader of dates."""
    for name, epoch in _NAMED_EPOCHS.items():
        if re.fullmatch(name, text):
            return epoch
    if re.fullmatch(r"\d{4}(\.0)?", text):
        return f"{text[:4]}-01-01"
    month_name = re.search(_MONTH, text)
    if month_name is None:
        return text
    month = MONTHS.index(month_name[0][:3]) + 1
    *days, year = re.findall(r"\d+", text)
    day = int(days[0]) if days else 1
    return f"{year}-{month:02}-{day:02}"


def _clock(text: str) -> str:
    for word, clock in _CLOCK_WORDS.items():
        if word in text:
            return clock
    return re.sub(r"^(\d\d?) ?([ap]m)$", r"\1:00 \2", text)
