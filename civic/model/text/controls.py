"""Characters that a terminal would act on rather than show."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
_LINE_END = re.compile(r"\r?\n")


def tame(text: object) -> str:
    """Escape control characters as JSON does, so that JSON text keeps its meaning."""
    return _CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", str(text))


def tame_lines(text: str) -> str:
    return "\n".join(map(tame, _LINE_END.split(text)))
