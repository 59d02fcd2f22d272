"""Index keys: the bytes that an index stores for a document, which sort as AQL sorts the values.

A key has a part for each field. A part is a rank, which gives its order, plus for a string, an array or an object a
checksum, for equality lookups. Different values may share both, so what an index finds is always checked.
"""

import hashlib
import struct
import zlib
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Literal, TypeAlias

from msgspec import Struct

from civic.model.definitions import indexes
from civic.model.errors import CivicError
from civic.model.records import OPEN, Node
from civic.model.text import words
from civic.model.text.collation import Collation
from civic.model.values import Doc, Json, encode, encode_sorted, value_at, without_nulls
from civic.model.work.lazy import lazy

# A range of keys: the first is included, and the second is not.
Range: TypeAlias = tuple[bytes, bytes]
Kind: TypeAlias = Literal["values", "words", "expiry"]
NULL, _FALSE, _TRUE, _NUMBER, STRING, _ARRAY, _OBJECT = (bytes([code]) for code in range(1, 8))
_LONGEST_TEXT, _ANY_DEPTH = 96, 1000
_DOUBLE, _BITS = struct.Struct(">d"), struct.Struct(">Q")


def rank(value: Json, collation: Collation) -> bytes:
    """Bytes that sort as the value does, except that different values may have the same rank."""
    kind = type(value)
    if kind is str:
        return STRING + collation.coarse(value)[:_LONGEST_TEXT] + b"\0"
    if kind is int or kind is float:
        (bits,) = _BITS.unpack(_DOUBLE.pack(value + 0.0))
        return _NUMBER + _BITS.pack(bits ^ (2**64 - 1 if bits >> 63 else 2**63))
    return (
        NULL if value is None else _ARRAY if kind is list else _OBJECT if kind is dict else _TRUE if value else _FALSE
    )


def part(value: Json, collation: Collation) -> bytes:
    kind = type(value)
    if kind is not str and kind is not list and kind is not dict:
        return rank(value, collation)
    text = value.encode() if kind is str else encode_sorted(without_nulls(value))
    return rank(value, collation) + zlib.crc32(text).to_bytes(4)


def ranked_to(key: bytes, start: int) -> bytes:
    """Cut a key off after the rank of the part that begins at `start`."""
    code = key[start : start + 1]
    return key[: key.index(0, start) + 1 if code == STRING else start + (9 if code == _NUMBER else 1)]


def beyond(prefix: bytes) -> bytes:
    """The lowest key that sorts after every key that begins with the prefix."""
    kept = prefix.rstrip(b"\xff")
    return kept[:-1] + bytes([kept[-1] + 1]) if kept else b"\xff"


def starting(prefix: bytes) -> Range:
    return prefix, beyond(prefix)


def strings_starting(text: str, collation: Collation) -> bytes:
    """The prefix shared by the key parts of all strings that start with `text`."""
    return STRING + collation.coarse_start(text)[:_LONGEST_TEXT]


def word_range(word: str, is_prefix: bool) -> Range:
    return starting(word.encode()[:_LONGEST_TEXT] + (b"" if is_prefix else b"\0"))


def seconds_of(value: Json) -> float | None:
    """The time that a ttl index reads in a value: seconds since 1970, or an ISO 8601 date."""
    if type(value) is str:
        try:
            moment = datetime.fromisoformat(value) if value[4:5] == "-" else None
            value = moment and moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            return None
    return value if type(value) in (int, float) and value >= 0 else None


def text_of(document: Doc, field: str) -> str:
    """The text that a fulltext index on this field reads, without case or accents."""
    if field == indexes.WHOLE_DOCUMENT:
        own = [value for name, value in document.items() if name not in ("_id", "_rev", "_from", "_to")]
        return words.folded("\n".join(words.texts_in(own, _ANY_DEPTH)))
    return words.folded("\n".join(words.texts_in(value_at(document, field.split(".")), 1)))


class Field(Struct, frozen=True):
    path: tuple[str, ...]
    inner: tuple[str, ...] | None = None  # the path within each element, if the field has [*]

    @classmethod
    def of(cls, text: str) -> "Field":
        path, expands, inner = text.partition("[*]")
        return cls(tuple(path.split(".")), tuple(inner.split(".")[1:]) if expands else None)


class Index:
    """An index for which Civic builds entries."""

    def __init__(self, collection: str, name: str, definition: Doc, kind: Kind, collation: Collation) -> None:
        self.collection = collection
        self.name = name
        self.definition = definition
        self.kind = kind
        self.collation = collation
        self.fields = list(map(Field.of, definition["fields"] + definition.get("prefixFields", [])))
        self.is_unique, self.is_sparse = bool(definition.get("unique")), bool(definition.get("sparse"))

    @lazy
    def subject(self) -> str:
        """A digest that is equal for indexes that hold the same entries."""
        about = [self.collection, self.kind, self.fields, self.is_sparse]
        return hashlib.blake2b(encode(about), digest_size=12).hexdigest()

    @lazy
    def stored_as(self) -> str:
        """The name that the entries are stored under. It includes the collation and ICU release, which affect keys."""
        return f"{self.subject} {self.collation.edition if self.kind == 'values' else ''}"

    def values(self, document: Doc) -> list[list[Json]]:
        """The values of the indexed fields: one list, or with a [*] field one list for each array element."""
        found = [value_at(document, field.path) for field in self.fields]
        pairs = list(zip(self.fields, found, strict=True))
        if self.is_sparse and any(value is None and field.inner is None for field, value in pairs):
            return []
        if not (arrays := [value for field, value in pairs if field.inner is not None]):
            return [found]
        return [
            [value if field.inner is None else value_at(element, field.inner) for field, value in pairs]
            for element in (arrays[0] if type(arrays[0]) is list else ())
        ]

    def key(self, values: Sequence[Json]) -> bytes:
        return b"".join([part(value, self.collation) for value in values])

    def keys(self, document: Doc | None) -> set[bytes]:
        if document is None:
            return set()
        if self.kind == "values":
            return set(map(self.key, self.values(document)))
        if self.kind == "words":
            found = words.split(text_of(document, self.definition["fields"][0]))
            return {word.encode()[:_LONGEST_TEXT] + b"\0" for word in found}
        seconds = seconds_of(value_at(document, self.fields[0].path))
        return set() if seconds is None else {rank(seconds, self.collation)}


def _kind_of(definition: Doc) -> Kind | None:
    try:
        indexes.index_definition(definition)
    except CivicError:
        return None
    kinds: dict[str, Kind] = {"fulltext": "words", "ttl": "expiry"}
    return (
        "values"
        if definition["type"] in indexes.PERSISTENT or definition.get("unique")
        else kinds.get(definition["type"])
    )


def indexes_of(collection: str, definition: Doc | None, collation: Collation) -> list[Index]:
    return [
        Index(collection, name, index, kind, collation)
        for name, index in sorted((definition or {}).get("indexes", {}).items())
        if (kind := _kind_of(index))
    ]


class Entry(Struct, gc=False):
    """A document has a key over the commits `[since, until)`."""

    key: bytes
    node: Node
    since: int  # 0 if this only ends an entry that is already stored
    until: int = OPEN


class IndexMark(Struct, gc=False):
    """How far the entries of one index have been built."""

    number: int  # identifies this build; an index that is dropped and rebuilt gets a new number
    position: int  # every event of the collection up to this position is indexed
    catalog: int  # the newest commit that had changed a definition when the build began


def fold_entries(index: Index, changes: Iterable[tuple[Node, int, Doc | None, Doc | None]]) -> list[Entry]:
    """The entries that some changes open and end. Each change is `(node, commit, old, new)`, oldest first."""
    entries: list[Entry] = []
    opened: dict[tuple[Node, bytes], Entry] = {}
    for node, commit, old, new in changes:
        before, after = index.keys(old), index.keys(new)
        for key in before - after:
            if entry := opened.pop((node, key), None):
                entry.until = commit
            else:
                entries.append(Entry(key, node, 0, commit))
        for key in after - before:
            entries.append(opened.setdefault((node, key), Entry(key, node, commit)))
    return entries
