"""Text as words, without case or accents."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from typing import Any

from civic.model.values import Json

_ACCENTS = re.compile("[\u0300-\u036f]")
_STROKED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "ı": "i"})  # noqa: RUF001 - Unicode has no accent to take off
_ASCII_WORD = re.compile("[a-z0-9]+")


@cache
def _word() -> Any:
    import regex

    # These scripts put no spaces between words, so each character counts as one.
    unspaced = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
    return regex.compile(rf"(?V1)[{unspaced}]\p{{M}}*|[[\p{{L}}\p{{N}}\p{{M}}]--[{unspaced}]]+")


def folded(text: str) -> str:
    if text.isascii():
        return text.lower()
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold()))
    return unicodedata.normalize("NFC", plain).translate(_STROKED)


def split(text: str) -> list[str]:
    """The words of a text that is folded already."""
    words: list[str] = (_ASCII_WORD if text.isascii() else _word()).findall(text)
    return words


def texts_in(value: Json, depth: int) -> Iterator[str]:
    """The strings in a value, down to some depth of arrays and objects."""
    if type(value) is str:
        yield value
    elif depth and type(value) in (list, dict):
        for item in value.values() if type(value) is dict else value:
            yield from texts_in(item, depth - 1)
