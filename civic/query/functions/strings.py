"""Functions of text. Arguments that are not text are cast to it."""

import base64
import hashlib
import ipaddress
import re
import secrets
import string
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import chain, groupby, islice, takewhile
from urllib.parse import quote as percent_encode

import regex
from rapidfuzz.distance import OSA

from civic.model.errors import CivicError, Fault
from civic.model.values import Json, admit, encode, parse
from civic.query import patterns
from civic.query.functions.registry import Invalid, function, number, text
from civic.query.run import Run
from civic.query.values import is_number, to_integer, to_string, truthy

_BLANKS = "\r\n\t "
_SOUNDS = {
    letter: str(code) for code, group in enumerate(("BFPV", "CGJKQSXZ", "DT", "L", "MN", "R"), 1) for letter in group
}
_CRC32C = [reduce(lambda crc, _: crc >> 1 ^ 0x82F63B78 * (crc & 1), range(8), byte) for byte in range(256)]
_LONGEST_COMPARED = 10**10
_MOST_STRIPPED = 256  # str.strip searches the unwanted characters anew for each one that it removes
_ALL = 2**62  # the default of a length or a limit, for which null means 0
_NOTHING = object()
_TEMPLATE = re.compile(r"(?sa)\$(\d\d?)|\$\{(\w+)\}|\\(.)|(.[^$\\]*)")

function("CHAR_LENGTH")(lambda value: len(to_string(value)))
function("LOWER")(lambda value: to_string(value).lower())
function("UPPER")(lambda value: to_string(value).upper())
function("LEFT")(lambda value, count: to_string(value)[: max(to_integer(count), 0)])
function("RIGHT")(lambda value, count: to_string(value)[-to_integer(count) :] if to_integer(count) > 0 else "")
function("LTRIM")(lambda value, characters=_BLANKS: _trimmed(value, characters, right=False))
function("RTRIM")(lambda value, characters=_BLANKS: _trimmed(value, characters, left=False))
function("TO_BASE64")(lambda value: base64.b64encode(to_string(value).encode()).decode())
function("TO_HEX")(lambda value: to_string(value).encode().hex())
function("ENCODE_URI_COMPONENT")(lambda value: percent_encode(to_string(value), safe="!*'()"))
function("UUID", volatile=True)(lambda: str(uuid.uuid4()))
function("LIKE")(
    lambda run, value, pattern, blind=False: patterns.like(
        run.budget, to_string(value), to_string(pattern), truthy(blind)
    )
)


def _hashing(name: str) -> None:
    function(name)(lambda value: hashlib.new(name, to_string(value).encode(), usedforsecurity=False).hexdigest())


for _name in ("MD5", "SHA1", "SHA256", "SHA512"):
    _hashing(_name)


def _folded(run: Run, value: Json, start: int, step: Callable[[int, int], int]) -> int:
    data = to_string(value).encode()
    for offset in range(0, len(data), 1 << 16):
        run.budget.tick()
        start = reduce(step, data[offset : offset + (1 << 16)], start)
    return start


@function("CRC32")
def crc32(run: Run, value: Json) -> str:
    """Castagnoli's polynomial, which is not zlib's."""
    return f"{_folded(run, value, 0xFFFFFFFF, lambda crc, byte: _CRC32C[(crc ^ byte) & 255] ^ crc >> 8) ^ 0xFFFFFFFF:X}"


@function("FNV64")
def fnv64(run: Run, value: Json) -> str:
    return f"{_folded(run, value, 0xCBF29CE484222325, lambda state, byte: (state ^ byte) * 0x100000001B3 % 2**64):X}"


def _joined(run: Run, separator: str, pieces: Iterable[str]) -> str:
    kept, size = [], 0
    for piece in run.budget.paced(pieces):
        kept.append(piece)
        if (size := size + len(piece) + len(separator)) > 65536:
            run.budget.require(size)
    return separator.join(kept)


@function("CONCAT_SEPARATOR")
def concat_separator(run: Run, separator: Json, first: Json, *rest: Json) -> str:
    values = first if not rest and type(first) is list else (first, *rest)
    return _joined(run, to_string(separator), (to_string(value) for value in values if value is not None))


function("CONCAT")(lambda run, first, *rest: concat_separator(run, "", first, *rest))


@function("REPEAT")
def repeat(run: Run, value: Json, count: Json, separator: Json = "") -> str:
    piece, between, times = to_string(value), to_string(separator), to_integer(count)
    if times < 0 or (len(piece) + len(between)) * times > 16 << 20:
        raise Invalid
    return ((piece + between) * times).removesuffix(between)


@function("CONTAINS")
def contains(value: Json, wanted: Json, as_index: Json = False) -> Json:
    index = to_string(value).find(sought) if (sought := to_string(wanted)) else -1
    return index if truthy(as_index) else index >= 0


def _find(value: Json, wanted: Json, start: Json, end: Json, backwards: bool) -> int:
    whole, sought, first = to_string(value), to_string(wanted), to_integer(start)
    stop = len(whole) if end is None else to_integer(end) + 1
    if first < 0 or (end is not None and stop <= first):
        return -1
    if not sought:
        return stop if backwards else first
    return whole.rfind(sought, first, stop) if backwards else whole.find(sought, first, stop)


function("FIND_FIRST")(lambda value, wanted, start=0, end=None: _find(value, wanted, start, end, backwards=False))
function("FIND_LAST")(lambda value, wanted, start=0, end=None: _find(value, wanted, start, end, backwards=True))


@function("STARTS_WITH")
def starts_with(value: Json, prefixes: Json, least: Json = 1) -> bool:
    if type(prefixes) is not list:
        return text(value).startswith(text(prefixes))
    return sum(text(value).startswith(text(prefix)) for prefix in prefixes) >= number(least)


@function("SUBSTRING")
def substring(value: Json, offset: Json, length: Json = _ALL) -> str:
    return to_string(value)[to_integer(offset) :][: max(to_integer(length), 0)]


@function("SUBSTRING_BYTES")
def substring_bytes(value: Json, offset: Json, length: Json = _ALL, left: Json = 0, right: Json = _NOTHING) -> str:
    data = text(value).encode()
    first = slice(to_integer(offset), None).indices(len(data))[0]
    last = first + max(to_integer(length), 0)
    try:
        before, chosen, after = (piece.decode() for piece in (data[:first], data[first:last], data[last:]))
    except UnicodeDecodeError:
        raise Invalid from None
    back, ahead = (max(to_integer(count), 0) for count in (left, left if right is _NOTHING else right))
    return before[max(len(before) - back, 0) :] + chosen + after[:ahead]


def _trimmed(value: Json, characters: Json, left: bool = True, right: bool = True) -> str:
    whole, unwanted = to_string(value), to_string(characters)
    if len(unwanted) <= _MOST_STRIPPED:
        return (str.strip if left and right else str.lstrip if left else str.rstrip)(whole, unwanted)
    is_unwanted = set(unwanted).__contains__
    start = sum(1 for _ in takewhile(is_unwanted, whole)) if left else 0
    return whole[start : len(whole) - (sum(1 for _ in takewhile(is_unwanted, reversed(whole))) if right else 0)]


@function("TRIM")
def trim(value: Json, how: Json = _BLANKS) -> str:
    side = int(how) if is_number(how) else 0
    return _trimmed(value, how if type(how) is str else _BLANKS, left=side != 2, right=side != 1)


def _any_of(words: Iterable[str]) -> "regex.Pattern[str]":
    return patterns.compiled("|".join(regex.escape(word) for word in words if word) or "(?!)")


@function("SPLIT")
def split(run: Run, value: Json, separator: Json = None, limit: Json = _ALL) -> Json:
    if number(limit) < 0 or type(separator) is dict:
        raise Invalid
    if separator is None:
        return [to_string(value)][: to_integer(limit)]
    words = map(to_string, separator if type(separator) is list else [separator])
    return _pieces(run, to_string(value), None if separator == "" else _any_of(words), limit)


def _pieces(run: Run, whole: str, pattern: "regex.Pattern[str] | None", limit: Json) -> list[str]:
    """Split text at a pattern's matches, or into characters if there is no pattern."""

    def between(pattern: "regex.Pattern[str]") -> Iterator[str]:
        end = 0
        for match in patterns.matches(run.budget, pattern, whole, to_integer(limit)):
            yield from (whole[end : match.regs[0][0]], *patterns.groups(match))
            end = match.regs[0][1]
        yield whole[end:]

    kept, size = [], 0
    for piece in islice(between(pattern) if pattern else whole, to_integer(limit)):
        kept.append(piece)
        run.budget.tick()
        run.budget.require(size := size + 56 + len(piece))
    return kept


def _replaced(
    run: Run, whole: str, pattern: "regex.Pattern[str]", replace: Callable[[patterns.Match], str], limit: int
) -> str:
    """Replace up to `limit` matches, or all of them if `limit` is negative."""
    pieces, end, size = list[str](), 0, len(whole)
    for match in patterns.matches(run.budget, pattern, whole, limit if limit >= 0 else 2 * len(whole) + 1):
        run.budget.tick()
        run.budget.require(size := size + len(piece := replace(match)))
        pieces += whole[end : match.regs[0][0]], piece
        end = match.regs[0][1]
    return "".join([*pieces, whole[end:]])


@function("SUBSTITUTE")
def substitute(run: Run, value: Json, search: Json, replacement: Json = _NOTHING, limit: Json = _NOTHING) -> str:
    if type(search) is dict:
        if limit is not _NOTHING:
            raise Invalid
        search, replacement, limit = list(search), list(search.values()), replacement
    words = search if type(search) is list else [search]
    if type(replacement) is not list:
        replacement = ["" if replacement is _NOTHING else text(replacement)] * len(words)
    table: dict[str, str] = {}
    for word, other in zip(words, chain(replacement, [""] * len(words)), strict=False):
        table.setdefault(text(word), "" if other is None else text(other))
    most = -1 if limit is _NOTHING else to_integer(limit)
    return _replaced(run, to_string(value), _any_of(table), lambda match: table[match[0] or ""], most)


@function("REGEX_TEST")
def regex_test(run: Run, value: Json, pattern: Json, blind: Json = False) -> bool:
    return patterns.search(run.budget, to_string(value), to_string(pattern), truthy(blind)) is not None


@function("REGEX_MATCHES")
def regex_matches(run: Run, value: Json, pattern: Json, blind: Json = False) -> Json:
    match = patterns.search(run.budget, to_string(value), to_string(pattern), truthy(blind))
    if match:  # groups may overlap
        run.budget.require(sum(stop - start for start, stop in match.regs))
    return None if match is None else [match[0], *patterns.groups(match)]


@function("REGEX_SPLIT")
def regex_split(run: Run, value: Json, pattern: Json, blind: Json = False, limit: Json = _ALL) -> Json:
    if number(limit) < 0:
        raise Invalid
    compiled = patterns.compiled(to_string(pattern), truthy(blind))
    return _pieces(run, to_string(value), compiled if compiled.pattern else None, limit)


def _expanded(template: str, match: patterns.Match) -> Iterator[str]:
    for part in _TEMPLATE.finditer(template):
        digits, name, literal = part[1], part[2], part[3] or part[4]
        if literal:
            yield literal
            continue
        width = 1 + (digits is not None and int(digits) <= match.re.groups)  # $10 is $1 and 0 without a tenth group
        try:
            yield match[name] or "" if name else (match[int(digits[:width])] or "") + digits[width:]
        except IndexError:
            raise Invalid from None


@function("REGEX_REPLACE")
def regex_replace(run: Run, value: Json, pattern: Json, replacement: Json, blind: Json = False) -> str:
    compiled, template = patterns.compiled(to_string(pattern), truthy(blind)), to_string(replacement)
    return _replaced(run, to_string(value), compiled, lambda match: _joined(run, "", _expanded(template, match)), -1)


@function("LEVENSHTEIN_DISTANCE")
def levenshtein_distance(first: Json, second: Json) -> int:
    left, right = to_string(first), to_string(second)
    if len(left) * len(right) > _LONGEST_COMPARED:  # the comparison cannot be interrupted
        raise CivicError(Fault.LIMIT, "the texts given to LEVENSHTEIN_DISTANCE() are too long to compare")
    return OSA.distance(left, right)  # swapping two neighbours is one edit


@function("SOUNDEX")
def soundex(value: Json) -> str:
    letters = re.sub("[^A-Z]+", "", to_string(value).upper())
    heard = letters[:1] + letters[1:].replace("H", "").replace("W", "")
    codes = (code for code, _ in groupby(_SOUNDS.get(letter, "") for letter in heard))
    return letters and (letters[0] + "".join(islice(filter(None, islice(codes, 1, None)), 3))).ljust(4, "0")


@function("JSON_PARSE")
def json_parse(run: Run, value: Json) -> Json:
    run.budget.require(len(text(value)) * 16)
    try:
        return admit(parse(value.encode()), run.budget.limits, any_size=True)
    except CivicError:
        return None


@function("JSON_STRINGIFY")
def json_stringify(run: Run, value: Json) -> str:
    run.budget.measure(value)
    return encode(value).decode()


@function("RANDOM_TOKEN", volatile=True)
def random_token(length: Json) -> str:
    if not 0 <= to_integer(length) <= 65536:
        raise CivicError(Fault.ARGUMENT_TYPE, "RANDOM_TOKEN() takes a length from 0 to 65536")
    return "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(to_integer(length)))


@function("TO_CHAR")
def to_char(code: Json) -> str:
    if not 0 <= number(code) <= 0x10FFFF or 0xD800 <= code < 0xE000:
        raise Invalid
    return chr(int(code))


def _address(value: Json) -> ipaddress.IPv4Address:
    try:
        return ipaddress.IPv4Address(value)
    except ValueError:
        raise Invalid from None


function("IPV4_TO_NUMBER")(lambda value: int(_address(text(value))))
function("IPV4_FROM_NUMBER")(lambda value: str(_address(int(number(value)))))


@function("IS_IPV4")
def is_ipv4(value: Json) -> bool:
    try:
        return bool(_address(text(value)))
    except Invalid:
        return False
