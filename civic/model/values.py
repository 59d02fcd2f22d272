"""JSON values: strict reading, one canonical form, and equality as JSON and as AQL have it."""

import codecs
import json
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import msgspec

from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits

Json: TypeAlias = Any
Doc: TypeAlias = dict[str, Any]
T = TypeVar("T")

SMALLEST_INTEGER, LARGEST_INTEGER = -(2**63), 2**64 - 1

encode = msgspec.json.Encoder().encode
encode_sorted = msgspec.json.Encoder(order="sorted").encode
decode = msgspec.json.Decoder().decode
_THEIR_OWN_IDENTITY = frozenset({str, int, float, type(None)})


def parse(raw: bytes, what: str = "the body") -> Json:
    """Read JSON from outside, refusing what ArangoDB refuses."""
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        value = decode(raw)
        # Decoding drops a repeated attribute and its colon, so the slow, exact check is needed only if one may be lost.
        if raw.count(b":") != encode(value).count(b":") or b"\\u003" in raw:
            json.loads(raw, object_pairs_hook=refuse_repeats)
    except RecursionError:
        raise CivicError(Fault.LIMIT, f"{what} is nested far deeper than the limit max_nesting") from None
    except ValueError as error:
        raise CivicError(Fault.BAD_JSON, f"{what} is not valid JSON: {error}") from None
    return value


def refuse_repeats(pairs: list[tuple[str, Json]]) -> Doc:
    if len(value := dict(pairs)) < len(pairs):
        repeated = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the attribute {quote(repeated)} appears twice in one object")
    return value


def admit(value: object, limits: Limits, any_size: bool = False) -> Json:
    """A private copy of a value from outside, within the limits, with each number in its one canonical form."""
    try:
        copy = _canonical(value, limits.max_nesting)
        size = len(encode(copy))
    except RecursionError:
        raise limits.exceeded("max_nesting", "the depth of a value") from None
    except (ValueError, OverflowError) as error:
        raise CivicError(Fault.BAD_JSON, f"not a JSON value: {error}{_where(value, limits.max_nesting)}") from None
    if size > limits.max_document and not any_size:
        raise limits.exceeded("max_document", f"a document of {size} bytes", Fault.DOCUMENT_TOO_LARGE)
    return copy


def _where(value: object, room: int) -> str:
    """For an error message: the path to the first part that is not JSON, with the key of each document on the path."""
    steps = []
    while isinstance(value, Mapping | list | tuple):
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            try:
                _canonical(item, room)
            except (ValueError, OverflowError):
                key = value.get("_key") if isinstance(value, Mapping) else None
                step = f"the attribute {quote(name)}" if isinstance(value, Mapping) else f"item {name}"
                steps.append(step if key is None else f"{step} of the document {quote(key)}")
                value = item
                break
        else:
            break
    return ", in " + " of ".join(reversed(steps)) if steps else ""


def _canonical(value: Any, room: int) -> Json:
    kind = type(value)
    if kind is float and value % 1 > 0:  # neither whole nor infinite
        return value
    if kind is dict or (kind is not list and isinstance(value, Mapping)):
        if not room:
            raise RecursionError
        copy = dict(value)
        for name, item in copy.items():
            if type(name) is not str:
                raise ValueError(f"the attribute name {quote(name)} is not text")
            inner = type(item)
            if (
                inner is not str
                and inner is not bool
                and not (inner is int and SMALLEST_INTEGER <= item <= LARGEST_INTEGER)
            ):
                copy[name] = _canonical(item, room - 1)
        return copy
    if kind is list or kind is tuple:
        if not room:
            raise RecursionError
        return [item if type(item) is str else _canonical(item, room - 1) for item in value]
    if value is None or kind is bool:
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int) and SMALLEST_INTEGER <= value <= LARGEST_INTEGER:
        return int(value)
    if isinstance(value, int | float):
        number = float(value)
        if not math.isfinite(number):
            raise ValueError(f"{number} cannot be written in JSON")
        return canonical_number(number)
    raise ValueError(f"a {kind.__name__} cannot be written in JSON; convert it to text or a number")


def canonical_number(number: float) -> int | float:
    return int(number) if number.is_integer() and SMALLEST_INTEGER <= number <= LARGEST_INTEGER else number


def same(left: Json, right: Json) -> bool:
    """Equality as JSON has it: true is not 1, 1.0 is 1, and the order of attributes means nothing."""
    if left != right:
        return False
    if type(left) is dict:
        return encode(left) == encode(right) or all(same(item, right[name]) for name, item in left.items())
    if type(left) is list:
        return encode(left) == encode(right) or all(map(same, left, right))
    return (type(left) is bool) == (type(right) is bool)


def clone(value: T) -> T:
    copy: T = decode(encode(value))
    return copy


def content(document: Doc) -> Doc:
    """A shallow copy without `_key`, `_id` and `_rev`."""
    copy = document.copy()
    if "_key" in copy:
        del copy["_key"]
    if "_id" in copy:
        del copy["_id"]
    if "_rev" in copy:
        del copy["_rev"]
    return copy


def same_content(left: Doc | None, right: Doc | None) -> bool:
    if left is None or right is None:
        return left is right
    return same(content(left), content(right))


def identified(document_id: str, revision: str, body: Doc) -> Doc:
    """The inverse of `content`."""
    return {"_key": document_id.partition("/")[2], "_id": document_id, "_rev": revision, **body}


def value_at(value: Json, path: Iterable[str]) -> Json:
    """The attribute at the end of a path, and null wherever that leads nowhere."""
    for name in path:
        value = value.get(name) if type(value) is dict else None
    return value


def batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch


def page(items: Iterable[T], skip: int, limit: int) -> Iterator[T]:
    """A window on a stream, where a limit of 0 means all."""
    return islice(items, skip, skip + limit if limit else None)


def identity(value: Json, paced: Callable[[list[Json]], Iterable[Json]] = iter) -> Hashable:
    """A hashable form that is equal for values equal in AQL. Items of arrays that are not flat go through `paced`."""
    kind = type(value)
    if kind is list:
        items = without_trailing_nulls(value)
        is_flat = _THEIR_OWN_IDENTITY.issuperset(map(type, items))
        return tuple(items) if is_flat else tuple([identity(item, paced) for item in paced(items)])
    if kind is dict:
        return frozenset((name, identity(item, paced)) for name, item in value.items() if item is not None)
    hashable: Hashable = (bool, value) if kind is bool else value
    return hashable


def without_trailing_nulls(array: list[Json]) -> list[Json]:
    end = len(array)
    while end and array[end - 1] is None:
        end -= 1
    return array if end == len(array) else array[:end]


def without_nulls(value: Json) -> Json:
    """Normalize a value, so that values that are equal in AQL encode to the same text if attributes are sorted."""
    kind = type(value)
    if kind is list:
        return list(map(without_nulls, without_trailing_nulls(value)))
    if kind is dict:
        return {name: without_nulls(item) for name, item in value.items() if item is not None}
    return canonical_number(value) if kind is float else value
