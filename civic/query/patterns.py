"""Regular expressions and LIKE patterns from users, bounded in size and in time."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import regex

from civic.model.errors import quote
from civic.query.budget import Budget

T = TypeVar("T")
_LONGEST, _MOST_REPEATS = 20_000, 100_000


class BadPattern(Exception):
    pass


@lru_cache(maxsize=64)
def compiled(pattern: str, ignore_case: bool = False) -> "regex.Pattern[str]":
    # Counted repeats are unrolled when compiled, and those of groups multiply.
    counts = [(before, int(count[:9])) for before, count in re.findall(r"(?s)(?<=(.))\{\s*(\d+)", pattern)]
    nested = math.prod(count or 1 for before, count in counts if before in ")}" or before.isspace())
    if len(pattern) > _LONGEST or nested * (1 + sum(n for before, n in counts if before not in ")}")) > _MOST_REPEATS:
        raise BadPattern(f"the regular expression {quote(pattern)} is too large")
    try:
        return regex.compile(pattern, regex.IGNORECASE if ignore_case else 0, cache_pattern=False)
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

    return "(?s)" + re.sub(r"(?s)\\[%_\\]|%+|.", translate, pattern[: _LONGEST + 1])
