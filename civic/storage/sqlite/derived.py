"""The derived records in the file. The skeleton holds each edge's spans, by the vertices at its ends."""

import sqlite3
from collections.abc import Iterable, Sequence
from itertools import count
from operator import attrgetter, itemgetter
from typing import Any

import msgspec

from civic.model import names
from civic.model.definitions.entries import Index, IndexMark, Range
from civic.model.errors import CivicError, Fault
from civic.model.records import (
    OPEN,
    PLACE_BITS,
    Derived,
    EdgeSide,
    Link,
    Node,
    Selection,
    Side,
    Snapshot,
    Span,
    State,
    first_position,
    fold_spans,
)
from civic.storage.continuity import stored_epoch
from civic.storage.inserting import Insert
from civic.storage.port import Adjacency
from civic.storage.sqlite import indexes, rows
from civic.storage.sqlite.appending import collection_number, newest_node
from civic.storage.sqlite.connections import Connections
from civic.storage.sqlite.log import ENDS, EVERY_POSITION, SqliteLog, matching_ids, read_events
from civic.storage.sqlite.rows import LOW_BITS, UPDATED, as_text, events_of, newest_event, stored
from civic.storage.sqlite.versions import WANTED_NODES

SIDES: dict[Side, int] = {"_from": 0, "_to": 1}
_LISTS_AT_ONCE = 200
_decode_links = msgspec.json.Decoder(list[list[Link]]).decode
AT_VERTEX = f"""skeleton s WHERE s.near = j.value AND s.collection = {rows.COLLECTION_NUMBER.format(":collection")}
    AND s.side = :side AND s.since <= :last AND (s.until IS NULL OR s.until > :first)"""
# A key needs no escaping in JSON.
_LINK = f"""'[' || :prefix || s.key || '",' || s.edge || ',' || s.far || :name || s.since || ','
    || coalesce(s.until, {OPEN}) || ']'"""
_LINKS = """SELECT (SELECT skeleton FROM marks), '[' || group_concat('[' || coalesce(({}), '') || ']') || ']'
    FROM json_each(:vertices) j"""
_ALL_LINKS = _LINKS.format(f"SELECT group_concat({_LINK}) FROM {AT_VERTEX}")
_FIRST_LINKS = _LINKS.format(f"SELECT group_concat(link) FROM (SELECT {_LINK} AS link FROM {AT_VERTEX} LIMIT :limit)")
_EDGE_LISTS = f"""SELECT position, position + json_array_length(nodes) - 1 FROM changes NOT INDEXED
    WHERE position BETWEEN ? AND ? AND kinds & {rows.ENDS_BIT} LIMIT {_LISTS_AT_ONCE}"""
# The events that add or remove an edge's ends: collection, key, node, commit and [ends, old ends].
MOVES = f"""SELECT ch.collection, n.key, n.node, ch.position >> {PLACE_BITS}, {ENDS}
    FROM changes ch CROSS JOIN json_each(ch.nodes) j
    CROSS JOIN events e ON e.id = (j.value << {PLACE_BITS}) + (ch.position >> {PLACE_BITS})
    CROSS JOIN nodes n ON n.node = j.value
    WHERE ch.kinds & {rows.ENDS_BIT} AND e.ends IS NOT NULL"""
_OPEN_SPANS = Insert("INSERT OR REPLACE INTO skeleton", "(?, ?, ?, ?, ?, NULL, ?, ?)")
_END_SPAN = """UPDATE skeleton SET until = ?5
    WHERE near = ?1 AND collection = ?2 AND side = ?3 AND key = ?4 AND since < ?5 AND until IS NULL"""
# Reads can start from any update that has a body, whether or not it is marked as a snapshot.
_SNAPSHOTS = f"""SELECT e.id & {LOW_BITS}, e.place, j.value, e.version, e.body
    FROM {WANTED_NODES} CROSS JOIN events e ON e.id {events_of("n.node")}
    WHERE e.kind = {UPDATED} AND e.body IS NOT NULL AND (e.snapshot OR e.id != {newest_event("n.node")})"""
# If the event is the head, its body already holds the same text and is kept.
_ADD_SNAPSHOT = f"""UPDATE events SET snapshot = 1, body = coalesce(body, ?3)
    WHERE id = ({rows.node_of("?1")} << {PLACE_BITS}) + ?2"""
_IS_HEAD = (
    f"NOT EXISTS (SELECT 1 FROM events later WHERE later.id BETWEEN events.id + 1 AND events.id | {rows.LOW_BITS})"
)
_DROP_SNAPSHOTS = f"""UPDATE events SET snapshot = NULL, body = iif({_IS_HEAD}, body, NULL)
    WHERE kind = {rows.UPDATED} AND body IS NOT NULL"""


class SqliteDerived:
    def __init__(self, connections: Connections, log: SqliteLog) -> None:
        self._connections, self._log = connections, log
        self._rows = connections.readers.rows

    def snapshots(self, ids: Sequence[str]) -> list[Snapshot]:
        return [
            Snapshot(first_position(commit) + place, document_id, version, stored(body))
            for commit, place, document_id, version, body in self._rows(_SNAPSHOTS, (as_text(ids),))
        ]

    def add_snapshots(self, seen: State, watermark: int, snapshots: Sequence[Snapshot]) -> bool:
        made = [(snapshot.id, snapshot.position >> PLACE_BITS, as_text(snapshot.content)) for snapshot in snapshots]
        with self._connections.writing() as connection:
            sql = "UPDATE marks SET snapshots = ? WHERE snapshots = ? AND epoch = ?"
            if not connection.execute(sql, (watermark, seen.snapshots, stored_epoch(seen))).rowcount:
                return False
            connection.executemany(_ADD_SNAPSHOT, made)
        return True

    def spans(self, ids: Sequence[str]) -> tuple[int, list[Span]]:
        """A document's events are stored together, so its spans are read straight from them and need no job."""
        source, parameters = matching_ids(Selection(0, EVERY_POSITION, ids=list(dict.fromkeys(ids))))
        sql = f"SELECT e.id {source} AND (e.kind != {UPDATED} OR e.ends IS NOT NULL)"
        with self._connections.reading() as connection:
            chosen = [event_id for (event_id,) in connection.execute(sql, parameters).fetchall()]
            return EVERY_POSITION, fold_spans(read_events(connection, chosen, deltas=False))

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], first: int, last: int, hops: int = 1, limit: int = 0
    ) -> Adjacency:
        found: list[list[Link]] = [[] for _ in vertices]
        watermarks = []
        for collection, side in sides if vertices else ():
            parameters = {"vertices": as_text(vertices), "collection": collection, "side": SIDES[side]}
            spelling = {"prefix": as_text(collection + "/")[:-1], "name": f',"{side}",'}
            window = {"first": first, "last": last, "limit": limit}
            ((watermark, text),) = self._rows(_FIRST_LINKS if limit else _ALL_LINKS, parameters | spelling | window)
            watermarks.append(watermark)
            for own, more in zip(found, _decode_links(text), strict=True):
                own += more
        if len(sides) > 1:
            found = [sorted(own, key=attrgetter("id"))[: limit or None] for own in found]
        return Adjacency(
            min(watermarks) if watermarks else self._log.state().skeleton, dict(zip(vertices, found, strict=True))
        )

    def extend_skeleton(self, seen: State, goal: int) -> int:
        with self._connections.writing() as connection:
            if self._connections.depth > 1:  # readers would not see the new spans until the enclosing write ends
                raise CivicError(Fault.UNAVAILABLE, "the skeleton cannot be built during a write")
            if connection.execute("SELECT skeleton, epoch FROM marks").fetchone() != (
                seen.skeleton,
                stored_epoch(seen),
            ):
                return 0
            return extend_skeleton(connection, goal)

    def reset(self, job: Derived) -> None:
        with self._connections.writing(lasting=True) as connection:
            connection.execute(_DROP_SNAPSHOTS if job == "snapshots" else "DELETE FROM skeleton")
            connection.execute(f"UPDATE marks SET {job} = 0, epoch = epoch + 1")

    def index_marks(self) -> dict[str, IndexMark]:
        return indexes.marks(self._rows)

    def extend_index(self, index: Index, goal: int, waits: bool = True) -> int:
        if not waits and (self._connections.depth or self._connections.long_writes.is_under_way()):
            raise CivicError(Fault.UNAVAILABLE, "an index cannot be built during a write")
        with self._connections.reading() as connection:
            step = indexes.Step(connection, index, goal)
        with self._connections.writing() as connection:
            return step.store(connection)

    def entries(
        self, mark: IndexMark, span: Range, commit: int, limit: int, descending: bool
    ) -> list[tuple[bytes, str]] | None:
        return indexes.find(self._rows, mark, span, commit, limit, descending)

    def drop_entries(self, name: str) -> None:
        with self._connections.writing(lasting=True) as connection:
            indexes.drop(connection, name)


def extend_skeleton(connection: sqlite3.Connection, goal: int) -> int:
    """Add the next events to the skeleton, and move its watermark. Gives the number of spans opened or ended."""
    (watermark,) = connection.execute("SELECT skeleton FROM marks").fetchone()
    lists = connection.execute(_EDGE_LISTS, (watermark + 1, goal)).fetchall()
    reached = lists[-1][1] if len(lists) == _LISTS_AT_ONCE else goal
    moves = connection.execute(f"{MOVES} AND ch.position BETWEEN ? AND ?", (watermark + 1, reached)).fetchall()
    pairs = stored("[" + ",".join([move[4] for move in moves]) + "]")
    nodes = _nodes_of_ends(connection, {end for both in pairs for ends in both if ends for end in ends})
    opened: list[tuple[Any, ...]] = []
    ended: list[tuple[Any, ...]] = []
    for (collection, key, edge, commit, _), (ends, old_ends) in zip(moves, pairs, strict=True):
        if ends:
            source, target = nodes[ends[0]], nodes[ends[1]]
            opened += (
                (source, collection, 0, key, commit, target, edge),
                (target, collection, 1, key, commit, source, edge),
            )
        if old_ends:
            ended += (nodes[old_ends[0]], collection, 0, key, commit), (nodes[old_ends[1]], collection, 1, key, commit)
    opened.sort(key=itemgetter(0))  # so that each page is visited once
    _OPEN_SPANS.run(connection, opened)
    connection.executemany(_END_SPAN, ended)
    connection.execute("UPDATE marks SET skeleton = ?", (reached,))
    return (len(opened) + len(ended)) // 2


def _nodes_of_ends(connection: sqlite3.Connection, ids: Iterable[str]) -> dict[str, int]:
    """The node number of each edge end. An end that names no known document is given a new number."""
    wanted = sorted(ids)
    sql = f"SELECT json_group_array({rows.node_of('j.value')}) FROM json_each(?) j"
    nodes = dict(zip(wanted, stored(connection.execute(sql, (as_text(wanted),)).fetchone()[0]), strict=True))
    if missing := [end for end in wanted if nodes[end] is None]:
        numbers = {name: collection_number(connection, name) for name in set(map(names.collection_of, missing))}
        nodes.update(zip(missing, count(newest_node(connection) + 1), strict=False))
        new = [(nodes[end], numbers[names.collection_of(end)], names.key_of(end)) for end in missing]
        connection.executemany("INSERT INTO nodes (node, collection, key) VALUES (?, ?, ?)", new)
    return nodes
