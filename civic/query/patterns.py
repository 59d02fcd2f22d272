"""Regular expressions and LIKE patterns from users, bounded in size and in time."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import regex

from civic.model.errors import CivicError, Fault, quote
from civic.query.budget import Budget

T = TypeVar("T")
_LONGEST, _MOST_REPEATS = 20_000, 100_000
_ICU_TOKEN = re.compile(
    r"""\\Q(?P<quoted>.*?)(?:\\E|\Z) | \\x\{(?P<code>[0-9a-fA-F]{1,6})\} | \\[pPN]\{[^{}]*\} | \\.
    | \[\^?\]? | [\].$] | \{(?!\d) | \(\?(?![:=!>\#]|<[=!A-Za-z]|[imswx-]+[:)])""",
    re.VERBOSE | re.DOTALL,
)
_LINE_ENDS = r"\n-\r\x85\u2028\u2029"
_LAST_LINE_END = rf"(?=(?:\r\n|[{_LINE_ENDS}])?\Z)"
_RESPELT = {".": f"[^{_LINE_ENDS}]", "$": _LAST_LINE_END, r"\Z": _LAST_LINE_END, r"\z": r"\Z", r"\k": r"\g", "{": r"\{"}


class BadPattern(Exception):
    pass


def _too_large(pattern: str) -> CivicError:
    """An error and not a warning, since ArangoDB would have an answer."""
    return CivicError(Fault.LIMIT, f"the pattern or list of search strings {quote(pattern)} is too large")


def _from_icu(pattern: str) -> str:
    """ArangoDB's patterns are ICU's. This respells what the regex module reads differently."""
    flags, sets = "".join(re.findall(r"\(\?([a-z]+)", pattern)), 0

    def respell(match: re.Match[str]) -> str:
        nonlocal sets
        token = match[0]
        if match["quoted"] is not None:
            return regex.escape(match["quoted"])
        if match["code"]:
            return f"\\U{match['code']:0>8}"
        if token[0] in "[]":
            sets = sets + 1 if token[0] == "[" else max(sets - 1, 0)
        if sets or (token == "." and "s" in flags) or (token == "$" and "m" in flags):
            return token
        if token == "(?":
            raise regex.error("unknown kind of group")
        return _RESPELT.get(token, token)

    return _ICU_TOKEN.sub(respell, pattern)


@lru_cache(maxsize=64)
def compiled(pattern: str, ignore_case: bool = False) -> "regex.Pattern[str]":
    if len(pattern) > _LONGEST:
        raise _too_large(pattern)
    try:
        respelt = _from_icu(pattern)
        # Counted repeats are unrolled when compiled, and those of groups multiply.
        counts = [(before, int(count[:9])) for before, count in re.findall(r"(?s)(?<=(.))\{\s*(\d+)", respelt)]
        nested = math.prod(count or 1 for before, count in counts if before in ")}" or before.isspace())
        if nested * (1 + sum(count for before, count in counts if before not in ")}")) > _MOST_REPEATS:
            raise _too_large(pattern)
        return regex.compile(respelt, regex.VERSION1 | (regex.IGNORECASE if ignore_case else 0), cache_pattern=False)
    except (regex.error, RecursionError, OverflowError, ValueError, KeyError) as error:
        raise BadPattern(f"invalid regular expression {quote(pattern)}: {error}") from None


def timed(budget: Budget, method: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """Call a method of a compiled pattern, letting other threads run meanwhile."""
    try:
        return method(*arguments, timeout=budget.remaining(), concurrent=True, **options)
    except TimeoutError:
        raise budget.out_of_time() from None


def search(budget: Budget, text: str, pattern: str, ignore_case: bool = False) -> "regex.Match[str] | None":
    return timed(budget, compiled(pattern, ignore_case).search, text)


def like(budget: Budget, text: str, pattern: str, ignore_case: bool = False) -> bool:
    return timed(budget, compiled(_like_as_regex(pattern), ignore_case).fullmatch, text) is not None


@lru_cache(maxsize=64)
def _like_as_regex(pattern: str) -> str:
    def translate(match: re.Match[str]) -> str:
        return ".*" if match[0][0] == "%" else "." if match[0] == "_" else regex.escape(match[0][-1])

    if len(pattern) > _LONGEST:
        raise _too_large(pattern)
    # A backslash also vanishes before the characters that are special in a regular expression.
    return "(?s)" + re.sub(r"(?s)\\[%_\\?+\[(){}^$|.*]|%+|.", translate, pattern)
