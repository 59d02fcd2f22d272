"""The language of moments and slices."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Literal, TypeAlias

from msgspec import Struct

from civic.model.errors import CivicError, Fault, quote
from civic.model.names import is_tag
from civic.model.times import ADVICE, EPOCH, is_time, read_time

_MICROSECOND = timedelta(microseconds=1)
_STEP = re.compile(r"~([0-9]{0,30})|\^([01]?)")
_MOMENT = re.compile(rf"([^~^]*)((?:{_STEP.pattern})*)")
_WORD = re.compile(r"\.\.|[()]|(?:[^\s().]|\.(?!\.))+")
_HASH = re.compile(r"[0-9a-fA-F]{8,64}")
_RECORDED = re.compile(r"(?is)recorded[\s+]+(.+)")  # in a URL's path, + is not decoded to a space
_SLICE_WORDS = {"and", "or", "not", "any", "all", "(", ")", ".."}
_LONGEST, _DEEPEST, _MOST_TERMS = 4096, 32, 64


class ParsedMoment(Struct, frozen=True):
    kind: Literal["number", "head", "name", "recorded"]
    number: int = 0
    name: str = ""  # a tag, a hash or a time; resolving it needs a database and its clock
    back: int = 0


class Range(Struct, frozen=True):
    quantifier: Literal["any", "all"]
    first: ParsedMoment
    last: ParsedMoment


class Combination(Struct, frozen=True):
    operator: Literal["and", "or", "and not"]
    left: "Slice"
    right: "Slice"


Slice: TypeAlias = ParsedMoment | Range | Combination


def format_time(microseconds: int) -> str:
    return (EPOCH + microseconds * _MICROSECOND).isoformat(timespec="microseconds").replace("+00:00", "Z")


def microseconds_of(time: datetime) -> int:
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - EPOCH) // _MICROSECOND


def moment_text(moment: str | int | datetime) -> str:
    return format_time(microseconds_of(moment)) if isinstance(moment, datetime) else str(moment)


def parse_time(text: str, now: int | None = None) -> int:
    """A time as microseconds since 1970. A relative time (`2 hours ago`) counts from `now`, or the system's clock."""
    try:
        present = datetime.now(UTC) if now is None else EPOCH + now * _MICROSECOND
        return microseconds_of(read_time(text.strip(), present))
    except ValueError as error:
        raise CivicError(Fault.BAD_MOMENT, f"{quote(text)} is not a valid time: {error}") from None


def may_be_a_hash(name: str) -> bool:
    return _HASH.fullmatch(name) is not None


def time_of_name(name: str, now: int) -> int:
    """Read a moment's name as a time, once it is known not to be an existing tag."""
    if not is_tag(name):
        return parse_time(name, now)
    missing = f"there is no tag {quote(name)}" + (", and no commit's hash begins so" if may_be_a_hash(name) else "")
    if not is_time(name):
        raise CivicError(Fault.MOMENT_NOT_FOUND, f"{missing}: see `civic tag` or /tags; a date is like 2026-03-01")
    try:
        return parse_time(name, now)
    except CivicError as error:
        raise CivicError(Fault.MOMENT_NOT_FOUND, f"{missing}, and {error.message}") from None


def parse_moment(text: str) -> ParsedMoment:
    if len(text) < 19 and text.isascii() and text.isdigit():
        return ParsedMoment("number", int(text), text)
    if len(text) > _LONGEST or not (match := _MOMENT.fullmatch(text.strip())):
        raise _not_a_moment(text)
    base = match[1].strip()
    back = sum(int(tilde or caret or 1) for tilde, caret in _STEP.findall(match[2]))
    if base.isascii() and base.isdigit():
        return ParsedMoment("number", int(base), base, back)
    if base.upper() == "HEAD":
        return ParsedMoment("head", back=back)
    if recorded := _RECORDED.fullmatch(base):
        parse_time(recorded[1])  # fail early if the text is not a time
        return ParsedMoment("recorded", name=recorded[1], back=back)
    if not (is_tag(base) or is_time(base)):
        raise _not_a_moment(text)
    return ParsedMoment("name", name=base, back=back)


def _not_a_moment(text: str) -> CivicError:
    if ".." in text:
        return CivicError(Fault.BAD_MOMENT, f"{quote(text)} is not a moment: write a range as any(A..B) or all(A..B)")
    if re.match(r"\d{4}-\d\d-\d\d", text):
        return CivicError(Fault.BAD_MOMENT, f"{quote(text)} is not a valid time: {ADVICE}")
    return CivicError(
        Fault.BAD_MOMENT,
        f"{quote(text)} is not a moment: give a commit's number or hash, HEAD, a tag or a time like "
        "2026-03-01T12:00:00Z or '2 hours ago', optionally with ~N",
    )


def _is_one_moment(text: str) -> bool:
    if " " not in text and "(" not in text:
        return True
    return _SLICE_WORDS.intersection(_WORD.findall(text.lower())) <= {".."}


def _tokens(text: str) -> list[str]:
    """Split a slice into keywords and moments. No time contains a keyword, so a moment may contain spaces."""
    tokens, start = list[str](), 0
    for word in _WORD.finditer(text):
        if word[0].lower() in _SLICE_WORDS:
            tokens += text[start : word.start()].strip(), word[0]
            start = word.end()
    return list(filter(None, [*tokens, text[start:].strip()]))


def parse_slice(text: str) -> Slice:
    """A moment, or moments and ranges joined by `and`, `and not` and the looser `or`."""
    if _is_one_moment(text):
        return parse_moment(text)
    return _SliceParser(text).parse()


def with_numbers(text: str, resolve: Callable[[str], int]) -> str:
    """A moment or a slice with each moment replaced by its commit number, so that it means the same for ever."""
    parse_slice(text)
    if _is_one_moment(text):
        return str(resolve(text))
    return " ".join(token if token.lower() in _SLICE_WORDS else str(resolve(token)) for token in _tokens(text))


class _SliceParser:
    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.terms = 0
        if len(text) > _LONGEST:
            raise self.error(f"it is longer than {_LONGEST} characters")
        self.tokens = _tokens(self.text)[::-1]

    def error(self, reason: str) -> CivicError:
        example = "v2 and not any(2026-01-01..HEAD~1)"
        return CivicError(Fault.BAD_MOMENT, f"{quote(self.text)} is not a moment or a slice like '{example}': {reason}")

    def take(self, word: str) -> bool:
        found = bool(self.tokens) and self.tokens[-1].lower() == word
        if found:
            self.tokens.pop()
        return found

    def expect(self, word: str) -> None:
        if not self.take(word):
            raise self.error(f"expected '{word}'")

    def parse(self) -> Slice:
        result = self.union(0)
        if self.tokens:
            raise self.error(f"unexpected {quote(self.tokens[-1])}")
        return result

    def union(self, depth: int) -> Slice:
        result = self.intersection(depth)
        while self.take("or"):
            result = Combination("or", result, self.intersection(depth))
        return result

    def intersection(self, depth: int) -> Slice:
        result = self.term(depth)
        while self.take("and"):
            result = Combination("and not" if self.take("not") else "and", result, self.term(depth))
        return result

    def term(self, depth: int) -> Slice:
        if depth > _DEEPEST or self.terms >= _MOST_TERMS:
            raise self.error(f"a slice may have {_MOST_TERMS} terms and {_DEEPEST} levels of parentheses")
        if self.take("("):
            inner = self.union(depth + 1)
            self.expect(")")
            return inner
        self.terms += 1
        for quantifier in ("any", "all"):
            if self.take(quantifier):
                self.expect("(")
                first = self.moment()
                self.expect("..")
                last = self.moment()
                self.expect(")")
                return Range(quantifier, first, last)
        return self.moment()

    def moment(self) -> ParsedMoment:
        if not self.tokens:
            raise self.error("it ends where a moment should follow")
        return parse_moment(self.tokens.pop())
