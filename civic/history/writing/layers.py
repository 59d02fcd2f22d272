"""Pending writes, layered over a view that does not have them."""

import heapq
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from operator import itemgetter

from msgspec import Struct

from civic.history.core.derived import LONGEST_TAIL
from civic.history.core.live import links_from
from civic.history.core.lookups import Lookup
from civic.history.core.views import BaseView
from civic.model import generators, names
from civic.model.definitions.catalog import Catalog
from civic.model.definitions.entries import Index, starting
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import EdgeSide, Ends, Link, Node, Side, ends_of
from civic.model.values import Doc, decode, encode
from civic.model.writes import Outcome, Write, carry_out
from civic.storage.port import Equalities, Found


class Pending(Struct):
    text: str  # the document as JSON, or empty if it was deleted
    ends: Ends | None
    found: str | None  # the revision that it had in the view below

    def document(self) -> Doc | None:
        document: Doc | None = decode(self.text) if self.text else None
        return document


def undeclared(collection: str, use: str) -> CivicError:
    message = f"unregistered collection used in transaction: name {quote(collection)} under {use} when it begins"
    return CivicError(Fault.UNDECLARED_COLLECTION, message)


class Layer(BaseView):
    def __init__(self, below: BaseView, readable: Collection[str] | None = None) -> None:
        self.repository, self.commit, self.epoch = below.repository, below.commit, below.epoch
        self.filters_on_a_server = below.filters_on_a_server
        self.pending: dict[str, dict[str, Pending]] = {}  # by collection and id
        self._below = below
        self._readable = readable

    def _own(self, collection: str) -> dict[str, Pending]:
        if self._readable is not None and collection not in self._readable:
            raise undeclared(collection, "read")
        return self.pending.get(collection, {})

    def keep(self, document_id: str, newer: Pending) -> None:
        own = self.pending.setdefault(names.collection_of(document_id), {})
        older = own.get(document_id)
        own[document_id] = Pending(newer.text, newer.ends, older.found if older else newer.found)

    @property
    def catalog(self) -> Catalog:
        return self._below.catalog

    def definition(self, collection: str) -> Doc:
        return self._below.definition(collection)

    def get(self, ids: Sequence[str]) -> list[Doc | None]:
        own = [self._own(names.collection_of(document_id)).get(document_id) for document_id in ids]
        others = [document_id for document_id, pending in zip(ids, own, strict=True) if pending is None]
        below = iter(self._below.get(others) if others else ())
        return [pending.document() if pending else next(below) for pending in own]

    def scan(self, collection: str) -> Iterator[Doc]:
        return _overlaid(self._own(collection).copy(), self._below.scan(collection))

    def matching(self, collection: str, equalities: Equalities) -> Iterator[Doc]:
        return _overlaid(self._own(collection).copy(), self._below.matching(collection, equalities))

    def find(self, ids: Sequence[str]) -> list[Doc]:
        is_written = sum(len(self._own(collection)) for collection in set(map(names.collection_of, ids)))
        return super().find(ids) if is_written else self._below.find(ids)

    def pages(self, collection: str, attributes: frozenset[str]) -> Iterator[list[Doc]] | None:
        return None if self._own(collection) else self._below.pages(collection, attributes)

    def indexes(self, collection: str) -> list[Index]:
        return self._below.indexes(collection)

    def lookup(self, index: Index) -> Lookup | None:
        own = self._own(index.collection).copy()
        if len(own) > LONGEST_TAIL or (lookup := self._below.lookup(index)) is None:
            return None
        return lookup.overlaid({item: pending.document() for item, pending in own.items()}) if own else lookup

    def holders(self, index: Index, key: bytes) -> list[str]:
        """The ids that hold a key in the snapshot. If the index is unavailable, the commit checks uniqueness."""
        if isinstance(self._below, Layer):
            return self._below.holders(index, key)
        lookup = self._below.lookup(index)
        return (lookup and lookup.ids([starting(key)], LONGEST_TAIL)) or []

    def count(self, collection: str) -> int:
        own = list(self._own(collection).values())
        return self._below.count(collection) + sum(bool(each.text) - (each.found is not None) for each in own)

    def for_walks(self, sides: Sequence[EdgeSide] | None = None) -> BaseView:
        return self if self.pending or self._readable is not None else self._below.for_walks(sides)

    def edges(self, collection: str, side: Side, vertices: Sequence[str]) -> list[Doc]:
        own, wanted = self._own(collection).copy(), set(vertices)
        stored = [edge for edge in self._below.edges_at(vertices, [(collection, side)]) if edge["_id"] not in own]
        return stored + [decode(each.text) for each in own.values() if each.ends and each.ends[side == "_to"] in wanted]

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], hops: int = 1, limit: int = 0
    ) -> dict[Node, list[Link]]:
        return links_from(self.edges, self.ids_of(vertices), sides)


def _overlaid(own: dict[str, Pending], below: Iterator[Doc]) -> Iterator[Doc]:
    """The documents of `below` overlaid with the pending writes, in id order if `below` is."""
    written = filter(None, (own[item].document() for item in sorted(own)))
    return heapq.merge((stored for stored in below if stored["_id"] not in own), written, key=itemgetter("_id"))


class LayerWriter:
    """Does to a layer what a backend's transaction does to the live collections."""

    def __init__(self, layer: Layer, writable: Collection[str] | None) -> None:
        self._layer = layer
        self._writable = writable
        self._revisions = generators.revisions()

    def get(self, ids: Sequence[str]) -> list[Found]:
        return list(self._layer.get(ids))

    def keys(self, collection: str, limit: int) -> list[str]:
        return [document["_key"] for document in islice(self._layer.scan(collection), limit)]

    def edges(self, collection: str, side: Side, vertices: Sequence[str]) -> list[Doc]:
        return self._layer.edges(collection, side, vertices)

    def entries(self) -> dict[str, Doc]:
        return self._layer.catalog.entries()

    def definition(self, collection: str) -> Doc | None:
        return self._layer.definition(collection) if collection in self._layer.catalog.collections else None

    def holders(self, index: Index, key: bytes) -> list[str]:
        return self._layer.holders(index, key)

    def apply(self, write: Write) -> list[Outcome | CivicError]:
        definition = self._layer.definition(write.collection)
        if self._writable is not None and write.collection not in self._writable:
            raise undeclared(write.collection, "write")
        ids = self._ids_for(write, definition.get("keyOptions", {}))
        current = dict(zip(ids, self._layer.get(ids), strict=True))
        results: list[Outcome | CivicError] = []
        for document_id, given in zip(ids, write.documents, strict=True):
            old = current[document_id]
            try:
                outcome, _ = carry_out(write, document_id, given, old, definition, self._revisions)
                if outcome.stored:
                    text = (
                        self._layer.repository.limits.check_stored(encode(outcome.new).decode()) if outcome.new else ""
                    )
                    self._layer.keep(document_id, Pending(text, ends_of(outcome.new), old["_rev"] if old else None))
                    current[document_id] = outcome.new
                results.append(outcome)
            except CivicError as error:
                results.append(error)
        return results

    def _ids_for(self, write: Write, options: Doc) -> list[str]:
        keys = [document.get("_key") for document in write.documents]
        fresh: list[str] = []
        while missing := keys.count(None) - len(fresh):
            store = self._layer.repository.store
            made = set(store.new_keys(write.collection, options, missing, write.key_range)).difference(keys)
            ids = [f"{write.collection}/{key}" for key in sorted(made, key=lambda key: (len(key), key))]
            fresh += [item for item, taken in zip(ids, self._layer.get(ids), strict=True) if taken is None]
        supply = iter(fresh)
        return [next(supply) if key is None else f"{write.collection}/{key}" for key in keys]
