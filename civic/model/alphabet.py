"""The order of strings where ICU is missing, by its levels: letters, then accents, then case, then code points."""

import unicodedata
from functools import cache

_ASCII_SIGNS = "\t\n\v\f\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
# Among the others, each class of Unicode's follows this sign.
_FOLLOWS = {"Z": " ", "Pc": "_", "Pd": "-", "P": "%", "Sc": "$", "S": "~"}
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304\u0335"
# Letters that Unicode does not take apart, though they sort as if it did.
_SPELT = {
    "ß": "s\u034fs",
    "æ": "a\u034fe",
    "œ": "o\u034fe",
    "ø": "o\u0338",
    "đ": "d\u0335",
    "ł": "l\u0335",
    "ħ": "h\u0335",
}
_DIGITS, _LETTERS = len(_ASCII_SIGNS), len(_ASCII_SIGNS) + 1
_PLAIN = b"\2"  # 0 may not occur, and 1 ends a level


def _primary(character: str) -> bytes:
    kind = unicodedata.category(character)
    if character in _ASCII_SIGNS:
        return bytes([2 + 2 * _ASCII_SIGNS.index(character)])
    if kind == "Nd":
        return bytes([2 + 2 * _DIGITS, 2 + unicodedata.digit(character)])
    sign = _FOLLOWS.get(kind, _FOLLOWS.get(kind[0]))
    rank = 3 + 2 * _ASCII_SIGNS.index(sign) if sign else 2 + 2 * _LETTERS
    return bytes([rank]) + character.encode(errors="surrogatepass")


@cache
def _weights(character: str, upper_first: bool) -> tuple[bytes, bytes, bytes]:
    primary = secondary = tertiary = b""
    for part in unicodedata.normalize("NFKD", character):
        case = bytes([2 if (part != part.lower()) == upper_first else 3])
        for each in _SPELT.get(part.lower(), part.lower().casefold()):
            kind = unicodedata.category(each)
            if kind == "Mn":
                secondary += bytes([3 + _ACCENTS.index(each)]) if each in _ACCENTS else b"\x7f" + each.encode()
            elif kind not in ("Cc", "Cf") or each in _ASCII_SIGNS:
                primary, secondary, tertiary = primary + _primary(each), secondary + _PLAIN, tertiary + case
    return primary, secondary, tertiary


def sort_key(text: str, upper_first: bool) -> bytes:
    levels = zip((b"", b"", b""), *(_weights(character, upper_first) for character in text), strict=True)
    return b"\1".join([*map(b"".join, levels), text.encode(errors="surrogatepass")])
