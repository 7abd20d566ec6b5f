"""Output that cannot show every character, as on Windows when it is redirected to a file."""

import codecs
import re
import sys
import unicodedata
from typing import cast

_HANDLER = "firnline.stand_in"

_STAND_INS = {
    "±": "+/-",
    "°": " deg",
    "×": "x",
    "·": "*",
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "√": "sqrt",
    "→": "->",
    "ß": "ss",
    "ø": "o",
    "Ø": "O",
    "æ": "ae",
    "Æ": "Ae",
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”″", '"'),
}
_SUPERSCRIPTS = "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_EXPONENT = re.compile(f"[{_SUPERSCRIPTS}]+")
_PLAIN_EXPONENT = str.maketrans(_SUPERSCRIPTS, "+-0123456789")
_GREEK_LETTER = re.compile(r"GREEK (?P<case>SMALL|CAPITAL) LETTER (?P<name>\w+)")


def use_stand_ins() -> None:
    """Make the standard output and error write a readable stand-in for a character that their encoding lacks."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def _replace(error: UnicodeError) -> tuple[str, int]:
    """The text to write for the first character at fault, and where to go on."""
    error = cast(UnicodeEncodeError, error)
    exponent = _EXPONENT.match(error.object, error.start)
    if exponent:
        return "^" + exponent[0].translate(_PLAIN_EXPONENT), exponent.end()
    return _stand_in(error.object[error.start]), error.start + 1


def _stand_in(character: str) -> str:
    if character in _STAND_INS:
        return _STAND_INS[character]
    parts = unicodedata.normalize("NFKD", character)
    plain = "".join(part for part in parts if not unicodedata.combining(part))
    if plain.isascii():
        return plain
    greek = _GREEK_LETTER.fullmatch(unicodedata.name(plain[0], ""))
    if greek:
        name = greek["name"].lower().replace("lamda", "lambda")  # as Unicode spells it
        return name if greek["case"] == "SMALL" else name.capitalize()
    return character.encode("ascii", "backslashreplace").decode()
