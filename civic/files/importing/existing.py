"""What a collection holds before an import, as far as that decides how a file is read."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any, Protocol, TypeAlias

from civic.model import names
from civic.model.definitions import catalog
from civic.model.definitions.schemas import COMPUTED_DEFAULTS
from civic.model.errors import CivicError
from civic.model.limits import Limits
from civic.model.options import ColumnType
from civic.model.text.collation import DEFAULT_COLLATION
from civic.model.values import Doc, Json, batches, same
from civic.query.computed import ComputedCompiler

NULL_MARKS = frozenset(
    {"\\n", "null", "(null)", "nil", "none", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-", "--", "?"}
    | {"\N{EN DASH}", "\N{EM DASH}", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
_TYPES: dict[type, ColumnType] = {str: "text", int: "number", float: "number", bool: "boolean"}
_SAMPLE, _KEYS_AT_ONCE = 1000, 10_000
_SOME = f"FOR d IN @@collection LIMIT {_SAMPLE} RETURN d"
_SOME_VALUES = f"FOR d IN @@collection FILTER d.@name != null LIMIT {_SAMPLE} RETURN d.@name"
_EXISTING = "FOR d IN @@collection FILTER d._key IN @keys RETURN d._key"


class Computed:
    def __init__(self, definition: Doc, limits: Limits) -> None:
        self._values = {value["name"]: COMPUTED_DEFAULTS | value for value in definition.get("computedValues") or ()}
        # Attributes computed only on insert: a replacement would lose them, and no later change makes them stale.
        self.on_insert_alone = {name for name, value in self._values.items() if value["computeOn"] == ["insert"]}
        self._on_replace: dict[str, Callable[[Doc], Json]] = {}
        compiler = ComputedCompiler(limits, DEFAULT_COLLATION)
        for name, value in self._values.items():
            with suppress(CivicError):  # the expression may use functions that only a server has
                if "replace" in value["computeOn"]:
                    self._on_replace[name] = compiler(value["expression"], False)

    def unchanged(self, document: Doc, stored: Doc, columns: Collection[str]) -> set[str]:
        """The computed attributes that the file omits, or that would be recomputed to their stored values."""
        return {
            name
            for name in self._values
            if not (name in document or name in columns) or self._comes_out_as_stored(name, document, stored)
        }

    def _comes_out_as_stored(self, name: str, document: Doc, stored: Doc) -> bool:
        if name not in self._on_replace or (name in document and not self._values[name]["overwrite"]):
            return False
        try:
            value = self._on_replace[name]({"_key": stored["_key"], "_id": stored["_id"], **document})
        except CivicError:
            return False
        return same(value, stored.get(name))


class Readable(Protocol):
    def collection_types(self) -> dict[str, int]: ...
    def collection(self, name: str) -> Doc: ...
    def count(self, collection: str) -> int: ...
    def get_many(self, ids: list[str]) -> list[Doc | None]: ...
    def edges(self, collection: str, vertex: str) -> list[Doc]: ...
    def query(self, aql: str, bind: Mapping[str, Any]) -> Iterable[Json]: ...


Live: TypeAlias = Callable[[], AbstractContextManager[Readable]]


def existing_keys(live: Live, collection: str, keys: Iterable[str]) -> Iterator[str]:
    with live() as view:
        if collection in view.collection_types():
            for some in batches(keys, _KEYS_AT_ONCE):
                yield from view.query(_EXISTING, {"@collection": collection, "keys": some})


class Existing:
    def __init__(self, live: Live, collection: str, limits: Limits) -> None:
        self.collection = names.check_collection_name(collection)
        self._live = live
        self._most_at_once = limits.max_changes  # a service limits its batches of reads too
        self._types: defaultdict[str, Counter[ColumnType]] = defaultdict(Counter)
        self.some_keys: list[str] = []
        self.some_ends: set[str] = set()
        self.is_edge: bool | None = None
        self.computed = Computed({}, limits)
        self.count = 0
        with live() as view:
            if collection not in view.collection_types():
                return
            definition = view.collection(collection)
            self.is_edge = definition["type"] == catalog.EDGE
            self.computed = Computed(definition, limits)
            self.count = view.count(collection)
            for document in view.query(_SOME, {"@collection": collection}):
                self.some_keys.append(document["_key"])
                self.some_ends.update(document[side] for side in ("_from", "_to") if self.is_edge)
                for name, value in document.items():
                    _tally(self._types[name], value)

    @property
    def attributes(self) -> list[str]:
        """The attribute names in a sample of the documents."""
        return list(self._types)

    def types_of(self, name: str) -> Counter[ColumnType]:
        if self._types.get(name) or self.count <= _SAMPLE:
            return self._types.get(name, Counter())
        found: Counter[ColumnType] = Counter()
        with self._live() as view:
            for value in view.query(_SOME_VALUES, {"@collection": self.collection, "name": name}):
                _tally(found, value)
        return found

    def get(self, ids: list[str]) -> list[Doc | None]:
        if not self.count:
            return [None] * len(ids)
        with self._live() as view:
            return [found for some in batches(ids, self._most_at_once) for found in view.get_many(some)]

    def edges_at(self, vertex: str) -> list[Doc]:
        with self._live() as view:
            return view.edges(self.collection, vertex) if self.is_edge else []

    def ids(self) -> Iterator[str]:
        with self._live() as view:
            if self.count:
                yield from view.query("FOR d IN @@collection RETURN d._id", {"@collection": self.collection})


def _tally(types: Counter[ColumnType], value: Json) -> None:
    """Count the value's type. A null marker stored as text, such as N/A, says nothing about the column's type."""
    if value is not None and value != "" and not (type(value) is str and value.strip().lower() in NULL_MARKS):
        types[_TYPES.get(type(value), "json")] += 1
