"""Snapshots, the skeleton and the entries of indexes on a server."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import TypeVar

from civic.model.definitions.entries import Index, IndexMark, Range
from civic.model.records import (
    OPEN,
    Derived,
    EdgeSide,
    Link,
    Node,
    Selection,
    Snapshot,
    Span,
    State,
    fold_spans,
    long_position,
    short_position,
)
from civic.model.values import Doc, Json
from civic.storage.arango import indexes, queries, records
from civic.storage.arango.committing import Committer
from civic.storage.arango.connection import Channel
from civic.storage.arango.hosts import Failover
from civic.storage.arango.live import collection_path
from civic.storage.arango.log import ArangoLog
from civic.storage.arango.transaction import raise_epochs, store_all
from civic.storage.continuity import stored_epoch
from civic.storage.port import Adjacency

T = TypeVar("T")
_MADE_BY = {
    "snapshots": [records.SNAPSHOTS],
    "indexes": [records.ENTRIES],
    "skeleton": [records.VERTICES, records.EDGES],
}
_EVENTS_AT_ONCE, _MOST_REACHED, _DEEPEST_REACH = 500, 5000, 32


class ArangoDerived:
    def __init__(self, log: ArangoLog, failover: Failover, committer: Committer) -> None:
        self._log, self._failover, self._committer = log, failover, committer

    def snapshots(self, ids: Sequence[str]) -> list[Snapshot]:
        return list(map(records.to_snapshot, self._log.value(queries.SNAPSHOTS, ids=ids)))

    def spans(self, ids: Sequence[str]) -> tuple[int, list[Span]]:
        found = self._log.value(queries.SPANS, ids=ids, keys=list(map(records.hashed, ids)))
        lives = [
            Span(vertex["node"], life["since"], life["until"])
            for vertex in found["vertices"]
            for life in vertex["lives"]
        ]
        return long_position(found["watermark"]), lives + [Span(*row) for row in found["edges"]]

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], first: int, last: int, hops: int = 1, limit: int = 0
    ) -> Adjacency:
        leaving, arriving = ([name for name, own in sides if own == side] for side in ("_from", "_to"))
        query = queries.LINKS
        bind: Doc = {"vertices": vertices, "leaving": leaving, "arriving": arriving, "earliest": first, "latest": last}
        if hops > 1:
            query = queries.REACH["ANY" if leaving and arriving else "OUTBOUND" if leaving else "INBOUND"]
            bind |= {"depth": min(hops - 1, _DEEPEST_REACH), "most": _MOST_REACHED, "collections": leaving + arriving}
        found = self._log.value(query, **bind)
        links = {vertex: _links(leaving, arriving) for vertex, leaving, arriving in found["links"]}
        return Adjacency(long_position(found["watermark"]), links)

    def _derive(self, job: str, work: Callable[[Channel], T]) -> T:
        """Run a job's work in its own transaction, which takes no lock that writers wait for."""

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
        events = self._log.events(Selection(seen.skeleton + 1, goal, structural=True), _EVENTS_AT_ONCE)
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
        return indexes.marks(self._log)

    def extend_index(self, index: Index, goal: int, waits: bool = True) -> int:
        return self._derive("indexes", indexes.Step(self._log, index, goal).store)

    def entries(
        self, mark: IndexMark, span: Range, commit: int, limit: int, descending: bool
    ) -> list[tuple[bytes, str]] | None:
        return self._failover.on_any_host(lambda channel: indexes.find(channel, mark, span, commit, limit, descending))

    def drop_entries(self, name: str) -> None:
        self._committer.persistently(lambda channel: indexes.drop(channel, name))


def _links(leaving: list[Json], arriving: list[Json]) -> list[Link]:
    links = [Link(edge, edge, target, "_from", since, until) for edge, since, until, _, target in leaving]
    links += [Link(edge, edge, source, "_to", since, until) for edge, since, until, source, _ in arriving]
    return sorted(links, key=attrgetter("id"))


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
