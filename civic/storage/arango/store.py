"""One database on a server."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import chain
from types import MappingProxyType
from typing import TypeVar

from civic.model import generators, names
from civic.model.definitions.entries import Index, IndexMark, Range
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.records import (
    OPEN,
    Derived,
    EdgeSide,
    Head,
    Selection,
    Snapshot,
    Span,
    State,
    fold_spans,
    last_position,
    long_position,
    short_position,
)
from civic.model.values import Doc, Json, batches, content, same
from civic.storage.arango import altering, indexes, keys, queries, records
from civic.storage.arango.committing import Committer
from civic.storage.arango.connection import Channel
from civic.storage.arango.hosts import TRUST_SECONDS, Failover
from civic.storage.arango.live import ArangoTree, collection_path
from civic.storage.arango.log import ArangoLog
from civic.storage.arango.steady import SteadyTree
from civic.storage.arango.transaction import ArangoTransaction, raise_epochs, store_all
from civic.storage.continuity import stored_epoch
from civic.storage.port import Damage, Found, Transaction

T = TypeVar("T")
_MADE_BY = {
    "snapshots": [records.SNAPSHOTS],
    "indexes": [records.ENTRIES],
    "skeleton": [records.VERTICES, records.EDGES],
}
_EVENTS_AT_ONCE, _COMPARED_AT_ONCE = 500, 200


class ArangoStore(ArangoLog):
    is_remote = enforces_rules = True

    def __init__(self, failover: Failover, committer: Committer, capacity: int, limits: Limits) -> None:
        super().__init__(failover)
        self._committer = committer
        self.capacity: int | None = capacity
        self._limits = limits
        self._last_keys: dict[str, int] = {}
        self._generating = threading.Lock()

    def transact(
        self,
        work: Callable[[Transaction], T],
        collections: Collection[str] = (),
        creating: Mapping[str, Doc] = MappingProxyType({}),
        lasting: bool = False,
    ) -> T:
        return self._committer.run(work, collections, creating, lasting)

    def shared(self) -> AbstractContextManager[None]:
        return nullcontext()  # without savepoints, one write's failure could not be kept from the others

    def new_keys(self, collection: str, options: Doc, count: int, key_range: int) -> list[str]:
        """The server makes keys only as it inserts. These come after its own, and it goes on after them."""
        if not options.get("allowUserKeys", True):
            message = f"{quote(collection)} takes only keys that ArangoDB makes: insert outside a transaction"
            raise CivicError(Fault.NOT_IN_A_TRANSACTION, message)
        used = self._servers_last_key(collection)
        if key_range or used >= generators.FORK_KEYS:
            return self._committer.run(
                lambda own: keys.generate(own, own.channel, collection, options, count, key_range), (), {}, False
            )
        with self._generating:
            last = max(self._last_keys.get(collection, 0), used)
            made, self._last_keys[collection] = generators.keys_after(last, options, count, 0)
        return made

    def _servers_last_key(self, collection: str) -> int:
        path = collection_path(collection) + "/properties"
        properties = self._failover.on_any_host(lambda channel: channel.send("get", path))
        return int(properties["keyOptions"].get("lastValue", 0))

    def last_key(self, collection: str) -> int:
        own = int((self.note(keys.COUNTERS, collection) or {"last": 0})["last"])
        servers = self._servers_last_key(collection) if self.tree().definition(collection) else 0
        return max(own, servers if servers < generators.FORK_KEYS else 0)

    def set_last_key(self, collection: str, last: int) -> None:
        """The server's counter moves only by an insert, which is taken back at once."""

        def work(transaction: ArangoTransaction) -> None:
            transaction.put_note(keys.COUNTERS, collection, {"last": str(last)})
            passing = {"_key": str(last), "_from": f"{collection}/{last}", "_to": f"{collection}/{last}"}
            if not transaction.channel.documents("post", collection, [passing])[0].get("error"):
                store_all(transaction.channel, "delete", collection, [str(last)])

        self._committer.run(work, [collection], {}, False)

    def alter(self, collection: str, old: Doc, new: Doc) -> None:
        self._failover.on_any_host(lambda channel: altering.alter(channel, collection, old, new))

    def forward(self, method: str, path: str, body: Json, options: Doc) -> Doc:
        answer: Doc = self._failover.current().send(method.lower(), path, body, **options)
        return answer

    def degrees(self, side: EdgeSide, commit: int) -> None:
        return None

    def pages(self, collection: str, commit: int, attributes: frozenset[str]) -> None:
        return None

    def tree(self, steady: bool = False) -> ArangoTree:
        if steady:
            tree = self._failover.on_any_host(lambda host: SteadyTree(host, self._continuity, self._limits))
            self._committer.drops.watch(tree)
            return tree
        return ArangoTree(self._failover.on_any_host, self._continuity)

    def edited(self, collection: str) -> Iterator[str]:
        exists = self.tree().definition(collection) is not None
        channel = self._failover.current()
        if exists:
            yield from filter(None, channel.stream(queries.CHANGED, {"@collection": collection}))
            yield from filter(None, channel.stream(queries.VANISHED, {"@collection": collection, "name": collection}))
        else:
            yield from filter(None, channel.stream(queries.ALIVE, {"name": collection}))

    def look_for_edits(self, thoroughly: bool = False) -> None:
        """`edited` itself compares every revision."""

    def strays(self) -> list[CivicError]:
        return []  # the server itself refuses what is no document

    def compare(self, ids: Sequence[str]) -> list[tuple[Found, Head | None]]:
        answers = list(self.tree().by_collection(queries.LIVE_AND_HEADS, ids, with_heads=True))
        live = {document["_id"]: document for found in answers for document in found["live"]}
        heads = {head["node"]: records.to_head(head) for found in answers for head in found["heads"]}
        if len(answers) < len(set(map(names.collection_of, ids))):  # a collection is gone
            heads = self.heads(ids) | heads
        return [(live.get(document_id), heads.get(document_id)) for document_id in ids]

    def sizes(self, ids: Sequence[str]) -> list[int]:
        found = dict(chain.from_iterable(self.tree().by_collection(queries.SIZES, ids)))
        return [found.get(document_id, 0) for document_id in ids]

    def damage(self) -> Iterator[Damage]:
        """A write gives a document a new revision, so only damage leaves one that differs under its head's."""
        for collection in self.tally(Selection(0, last_position(self.state().head)), "collection"):
            alive = filter(None, self._failover.current().stream(queries.ALIVE, {"name": collection}))
            for ids in batches(alive, _COMPARED_AT_ONCE):
                for live, head in self.compare(ids):
                    if (
                        isinstance(live, dict)
                        and head
                        and live["_rev"] == head.rev
                        and not same(content(live), head.content)
                    ):
                        yield Damage("live", head.id, "its live document differs from history under the same revision")

    def _derive(self, job: str, work: Callable[[Channel], T]) -> T:
        """A transaction beside the writers', which takes no lock that they wait for."""

        def attempt(host: Channel) -> T:
            channel = self._committer.begin(host, [records.NOTES, *_MADE_BY[job]], exclusive=False)
            try:
                result = work(channel)
                channel.end("put")
            except BaseException:
                channel.abort()
                raise
            return result

        return self._committer.persistently(attempt)

    def add_snapshots(self, seen: State, watermark: int, snapshots: Sequence[Snapshot]) -> bool:
        documents = list(map(records.from_snapshot, snapshots))
        return self._advance("snapshots", seen, watermark, lambda channel: {records.SNAPSHOTS: documents})

    def extend_skeleton(self, seen: State, goal: int) -> int:
        events = self.events(Selection(seen.skeleton + 1, goal, structural=True), _EVENTS_AT_ONCE)
        watermark = events[-1].position if len(events) == _EVENTS_AT_ONCE else goal
        spans = fold_spans(events)
        is_stored = self._advance("skeleton", seen, watermark, lambda channel: _skeleton_documents(channel, spans))
        return len(spans) if is_stored else 0

    def _advance(
        self, job: Derived, seen: State, watermark: int, made: Callable[[Channel], dict[str, list[Doc]]]
    ) -> bool:
        def work(channel: Channel) -> bool:
            marks = channel.fetch(records.NOTES, ["snapshots", "skeleton"])
            mark = next(mark for mark in marks if mark["_key"] == job)
            found = long_position(mark["position"]), sum(mark["epoch"] for mark in marks)
            if found != (getattr(seen, job), stored_epoch(seen)):
                return False
            store_all(channel, "put", records.NOTES, [mark | {"position": short_position(watermark)}])
            for collection, documents in made(channel).items():
                store_all(channel, "post", collection, documents, overwriteMode="replace")
            return True

        return self._derive(job, work)

    def reset(self, job: Derived) -> None:
        def work(channel: Channel) -> None:
            raise_epochs(channel, **{job: 0})
            for collection in _MADE_BY[job]:
                channel.send("put", collection_path(collection) + "/truncate")

        self._derive(job, work)

    def index_marks(self) -> dict[str, IndexMark]:
        return indexes.marks(self)

    def extend_index(self, index: Index, goal: int, waits: bool = True) -> int:
        return self._derive("indexes", indexes.Step(self, index, goal).store)

    def entries(
        self, mark: IndexMark, span: Range, commit: int, limit: int, descending: bool
    ) -> list[tuple[bytes, str]] | None:
        return self._failover.on_any_host(lambda channel: indexes.find(channel, mark, span, commit, limit, descending))

    def drop_entries(self, name: str) -> None:
        self._committer.persistently(lambda channel: indexes.drop(channel, name))

    def is_gone(self) -> bool:
        if time.monotonic() - self._failover.confirmed > TRUST_SECONDS:
            with suppress(CivicError):  # the request that follows will say what else is wrong
                self.state()
        return self._failover.is_gone

    def rest_if_idle(self) -> bool:
        return False

    def scrub(self) -> bool:
        return False  # the server's write-ahead log and its data files are out of reach

    def close(self) -> None:
        """The connections belong to the backend."""


def _skeleton_documents(channel: Channel, spans: Sequence[Span]) -> dict[str, list[Doc]]:
    if not spans:
        return {}
    ids = list({span.id for span in spans if not span.source})
    stored = channel.value(queries.SPANS, {"ids": ids, "keys": list(map(records.hashed, ids))})
    lives: dict[str, list[Doc]] = {vertex["node"]: vertex["lives"] for vertex in stored["vertices"]}
    open_edges = {row[0]: row for row in stored["edges"] if row[2] == OPEN}
    edges = []
    for span in spans:
        if span.source:
            edges.append(span)
        elif span.since:
            lives.setdefault(span.id, []).append({"since": span.since, "until": span.until})
        elif row := open_edges.get(span.id):
            edges.append(Span(span.id, row[1], span.until, row[3], row[4]))
        elif span.id in lives:
            lives[span.id][-1]["until"] = span.until
    vertices = [{"_key": records.hashed(node), "node": node, "lives": own} for node, own in lives.items()]
    return {records.VERTICES: vertices, records.EDGES: list(map(records.from_edge_span, edges))}
