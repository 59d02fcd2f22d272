"""Regular expressions and LIKE patterns from users, bounded in size and in time."""

import math
import pickle
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache
from itertools import islice
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import TypeAlias

import regex

from civic.model.errors import CivicError, Fault, quote
from civic.query.budget import Budget

_QUICK_SECONDS, _LOOK_SECONDS, _SPAN_BYTES = 0.25, 0.05, 64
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


class _FoundApart:
    """A match found by the matcher process, rebuilt from the spans of its groups."""

    def __init__(self, pattern: "regex.Pattern[str]", text: str, regs: tuple[tuple[int, int], ...]) -> None:
        self.re, self.regs, self._text = pattern, regs, text

    def __getitem__(self, group: int | str) -> str | None:
        start, stop = self.regs[self.re.groupindex.get(group, len(self.regs)) if isinstance(group, str) else group]
        return None if start < 0 else self._text[start:stop]


Match: TypeAlias = "regex.Match[str] | _FoundApart"


def _apart(
    budget: Budget, pattern: "regex.Pattern[str]", text: str, is_whole: bool, first: int, last: int
) -> list[Match]:
    """Run a slow match in a separate process, which can be killed. A match in a thread cannot be interrupted."""
    budget.tick()
    request = pickle.dumps(sys.path) + pickle.dumps((pattern, text, is_whole, first, last, budget.remaining()))
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("matcher.py"))]
    try:
        with Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL) as process, ThreadPoolExecutor(1) as pool:
            try:
                answer = pool.submit(process.communicate, request)
                while not wait([answer], _LOOK_SECONDS).done:
                    budget.tick()
            finally:
                process.kill()
        regs = pickle.loads(answer.result()[0])
    except (OSError, EOFError, pickle.UnpicklingError):
        budget.tick()
        raise CivicError(Fault.UNAVAILABLE, "the process for a slow regular expression failed: try again") from None
    return [_FoundApart(pattern, text, each) for each in regs]


def matches(budget: Budget, pattern: "regex.Pattern[str]", text: str, most: int) -> Iterator[Match]:
    """The first `most` matches. Matching releases the GIL."""
    count = 0
    try:
        for match in islice(pattern.finditer(text, timeout=_QUICK_SECONDS, concurrent=True), most):
            yield match
            count += 1
    except TimeoutError:
        size = _SPAN_BYTES * (pattern.groups + 1)
        found = _apart(budget, pattern, text, False, count, min(most, count + int(budget.most // size) + 1))
        budget.require(len(found) * size)
        yield from found


def _first(budget: Budget, pattern: "regex.Pattern[str]", text: str, is_whole: bool) -> "Match | None":
    try:
        return (pattern.fullmatch if is_whole else pattern.search)(text, timeout=_QUICK_SECONDS, concurrent=True)
    except TimeoutError:
        return next(iter(_apart(budget, pattern, text, is_whole, 0, 1)), None)
    finally:
        budget.tick()


def search(budget: Budget, text: str, pattern: str, ignore_case: bool = False) -> "Match | None":
    return _first(budget, compiled(pattern, ignore_case), text, is_whole=False)


def like(budget: Budget, text: str, pattern: str, ignore_case: bool = False) -> bool:
    return _first(budget, compiled(_like_as_regex(pattern), ignore_case), text, is_whole=True) is not None


def groups(match: Match) -> list[str]:
    return [match[number] or "" for number in range(1, len(match.regs))]


@lru_cache(maxsize=64)
def _like_as_regex(pattern: str) -> str:
    def translate(match: re.Match[str]) -> str:
        return ".*" if match[0][0] == "%" else "." if match[0] == "_" else regex.escape(match[0][-1])

    if len(pattern) > _LONGEST:
        raise _too_large(pattern)
    # A backslash also vanishes before the characters that are special in a regular expression.
    return "(?s)" + re.sub(r"(?s)\\[%_\\?+\[(){}^$|.*]|%+|.", translate, pattern)
