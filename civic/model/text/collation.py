"""The order of values, in which strings follow a language's rules as they do in ArangoDB."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache, partial, total_ordering
from itertools import takewhile
from typing import Any, AnyStr

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json, without_trailing_nulls
from civic.model.work.lazy import lazy

DEFAULT_COLLATION = "en_US"
_ASCII_SIGNS = "\t\n\v\f\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
# A non-ASCII sign sorts just after the ASCII sign that is given here for its Unicode category.
_FOLLOWS = {"Z": " ", "Pc": "_", "Pd": "-", "P": "%", "Sc": "$", "S": "~"}
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304\u0335"
# Letters that Unicode does not decompose, but that sort as if they were decomposed.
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
BINARY = "binary"
_CASE_FIRST = re.compile(r"(?:colCaseFirst=|-kf-)([a-z]+)", re.IGNORECASE)
_LOCALE = re.compile(r"[a-z]{2,3}([-_@].*)?", re.IGNORECASE)
_LONGEST_LETTER = 4
_RANKS = {type(None): 0, bool: 1, int: 2, float: 2, str: 3, list: 4, dict: 5}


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


@total_ordering
class _Backwards:
    """Reverses the order of names: the object with the earlier attribute is greater, as the other has null there."""

    def __init__(self, key: bytes) -> None:
        self.key = key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Backwards) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __lt__(self, other: "_Backwards") -> bool:
        return self.key > other.key


def _compared(left: AnyStr, right: AnyStr) -> int:
    return (left > right) - (left < right)


class Collation:
    """Upper case comes first, as under ArangoDB's `--default-language`, unless the name says otherwise."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._case = _CASE_FIRST.search(name)

    @lazy
    def _icu(self) -> Any:
        """The `icu` module, or None on a platform that has no wheel for it."""
        try:
            import icu  # imported late, since most commands compare no strings
        except ImportError:
            return None
        return icu

    @property
    def is_exact(self) -> bool:
        return self.name == BINARY or self._icu is not None

    def either_case(self) -> tuple[str, str]:
        """The names of this language's two collations: upper case first, and lower case first."""
        language = DEFAULT_COLLATION if self.name == BINARY else re.split("@|-u-", self.name)[0]
        return language, language + "@colCaseFirst=lower"

    def _unknown(self) -> CivicError:
        message = f"unknown collation {quote(self.name)}: give a locale such as en_US or sv, or {BINARY}"
        return CivicError(Fault.BAD_PARAMETER, message)

    @lazy
    def _collator(self) -> Any:
        icu = self._icu
        locale = icu.Locale(self.name)
        if locale.getLanguage() not in icu.Collator.getAvailableLocales():
            raise self._unknown()
        collator = icu.Collator.createInstance(locale)
        if not self._case:
            collator.setAttribute(icu.UCollAttribute.CASE_FIRST, icu.UCollAttributeValue.UPPER_FIRST)
        collator.setAttribute(icu.UCollAttribute.NORMALIZATION_MODE, icu.UCollAttributeValue.OFF)
        collator.setAttribute(icu.UCollAttribute.STRENGTH, icu.UCollAttributeValue.IDENTICAL)
        return collator

    @lazy
    def key(self) -> Callable[[str], bytes]:
        """Bytes that sort as their strings do."""
        if self.name == BINARY or self._icu:
            return str.encode if self.name == BINARY else self._collator.getSortKey
        if not _LOCALE.fullmatch(self.name):
            raise self._unknown()
        return partial(sort_key, upper_first=not self._case or self._case[1].lower() == "upper")

    @lazy
    def compare(self) -> Callable[[str, str], int]:
        if self.name == BINARY or self._icu:
            return _compared if self.name == BINARY else self._collator.compare
        return lambda left, right: _compared(self.key(left), self.key(right))

    @lazy
    def edition(self) -> str:
        """A text that is equal for collations with the same keys. Release 2 ignored the case order in a name."""
        if self.name == BINARY:
            return BINARY
        rules = self._icu.ICU_VERSION if self._icu else f"without ICU/{unicodedata.unidata_version}"
        return f"{self.name}/{rules}{'/own case' if self._case else ''}"

    def coarse(self, text: str) -> bytes:
        """A sort key that has no zero byte and may ignore case and accents, so different strings may share it."""
        return self.key(text).partition(b"\0" if self.name == BINARY else b"\1")[0]

    @lazy
    def _is_tailored(self) -> bool:
        return bool(self._collator.getRules())

    def coarse_start(self, text: str) -> bytes:
        """The prefix that `coarse` gives for every string that starts with `text`."""
        if self.name == BINARY or not self._icu:
            return self.coarse(text)
        if not self.name.replace("_", "").isalpha():  # an option, such as numeric order, may join any characters
            return b""
        if text[-1:].isascii() and not self._is_tailored:
            return self.coarse(text)
        # The last few characters may join with what follows them into one letter, as c and h do in Czech.
        while text and unicodedata.combining(text[-1]):
            text = text[:-1]
        keys = [self.coarse(text[: max(len(text) - cut, 0)]) for cut in range(_LONGEST_LETTER)]
        return bytes(column[0] for column in takewhile(lambda column: len(set(column)) == 1, zip(*keys, strict=False)))

    def order(self, value: Json, paced: Callable[[list[Json]], Iterable[Json]] = iter) -> tuple[int, Any]:
        """A sort key: null, booleans, numbers, strings, arrays, objects. Each array's items pass through `paced`."""
        rank = _RANKS[type(value)]
        if rank < 3:
            return rank, value or 0
        if rank == 3:
            return 3, self.key(value)
        if rank == 4:
            return 4, [self.order(item, paced) for item in paced(without_trailing_nulls(value))]
        names = sorted((self.key(name), name) for name in paced(list(value)) if value[name] is not None)
        return 5, [(_Backwards(key), self.order(value[name], paced)) for key, name in names]


collation_named = cache(Collation)
