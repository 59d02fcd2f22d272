"""Reading history from the file."""

import sqlite3
from collections.abc import Sequence
from typing import Any

from civic.model.errors import CivicError, Fault
from civic.model.records import (
    PLACE_BITS,
    Commit,
    Event,
    Head,
    Selection,
    Snapshot,
    Span,
    State,
    Trail,
    last_position,
)
from civic.model.values import identified
from civic.storage.port import Adjacency, Grouping, Lane
from civic.storage.sqlite import rows
from civic.storage.sqlite.connections import Connections, as_text
from civic.storage.sqlite.rows import stored

_STATE = """SELECT coalesce(number, 0), coalesce(catalog, 0), snapshots, skeleton, epoch
    FROM marks LEFT JOIN commits ON number = (SELECT max(number) FROM commits)"""
# Times rise with numbers, so halving finds a time and no index on it has to be written with every commit.
_COMMIT_AT = """WITH RECURSIVE search(low, high) AS (
        SELECT 0, coalesce(max(number), 0) FROM commits
        UNION ALL SELECT iif(time <= ?1, number, low), iif(time <= ?1, high, number - 1)
        FROM search JOIN commits ON number = (low + high + 1) / 2 WHERE low < high
    ) SELECT max(low) FROM search"""
_WANTED_HEADS = "json_each(?) wanted CROSS JOIN heads h ON h.id = wanted.value"
_NEWEST = """SELECT h.node, h.born, h.latest, h.version, h.rev, CASE WHEN h.latest <= ?2 THEN h.body END
    FROM json_each(?1) wanted LEFT JOIN heads h ON h.id = wanted.value"""
_BACK_FROM = """SELECT e.kind, e.version, e.rev, e.delta, s.body FROM events e LEFT JOIN snapshots s USING (position)
    WHERE e.node = ? AND e.position <= ? ORDER BY e.position DESC"""
_LATER = "SELECT delta FROM events WHERE node = ? AND position > ? ORDER BY position DESC"
_WATERMARK = "SELECT NULL, NULL, skeleton, NULL, NULL FROM marks"
_LINKS = {
    side: f"""SELECT s.id, s.since, s.until, s.source, s.target FROM json_each(?1) wanted
        CROSS JOIN skeleton s INDEXED BY skeleton{side} ON s.{column} = wanted.value
        WHERE s.collection = ?2 AND s.until > ?3 AND s.since <= ?4"""
    for side, column in (("_from", "source"), ("_to", "target"))
}


class SqliteLog:
    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self._rows = connections.rows

    def state(self) -> State:
        return State(*self._rows(_STATE)[0])

    def commits(self, numbers: Sequence[int]) -> list[Commit]:
        sql = "SELECT c.* FROM json_each(?) wanted CROSS JOIN commits c ON c.number = wanted.value"
        return [rows.to_commit(row) for row in self._rows(sql, (as_text(numbers),))]

    def commit_at(self, time: int) -> int:
        return int(self._rows(_COMMIT_AT, (time,))[0][0])

    def events(
        self, selection: Selection, limit: int, *, skip: int = 0, descending: bool = False, deltas: bool = False
    ) -> list[Event]:
        source, parameters = _matching(selection)
        order = "DESC" if descending else "ASC"
        delta = "e.delta" if deltas else "NULL"
        sql = f"""SELECT e.position, h.id, e.kind, e.version, e.rev, e.old_rev, e.ends, {delta}
            FROM (SELECT e.position {source} ORDER BY e.position {order} LIMIT :limit OFFSET :skip) chosen
            CROSS JOIN events e ON e.position = chosen.position CROSS JOIN heads h ON h.node = e.node"""
        found = self._rows(sql, parameters | {"limit": limit, "skip": skip})
        return [rows.to_event(row) for row in sorted(found, reverse=descending)]

    def tally(self, selection: Selection, by: Grouping) -> dict[str, int]:
        source, parameters = _matching(selection)
        if by == "id":
            sql = f"SELECT id, n FROM (SELECT node, count(*) n {source} GROUP BY +node) JOIN heads USING (node)"
        else:
            sql = f"SELECT e.{by}, count(*) {source} GROUP BY +e.{by}"
        return {rows.KINDS[key] if by == "kind" else key: total for key, total in self._rows(sql, parameters)}

    def known_ids(self, collection: str, after: str, limit: int, born_by: int) -> list[str]:
        # '0' follows '/' in byte order.
        sql = "SELECT id FROM heads WHERE id > ? AND id < ? AND born <= ? ORDER BY id LIMIT ?"
        return [row[0] for row in self._rows(sql, (f"{collection}/{after}", collection + "0", born_by, limit))]

    def heads(self, ids: Sequence[str]) -> dict[str, Head]:
        found = self._rows(f"SELECT {rows.HEAD_COLUMNS} FROM {_WANTED_HEADS}", (as_text(ids),))
        return {row[0]: rows.to_head(row) for row in found}

    def trails(self, ids: Sequence[str], commits: Sequence[int]) -> list[Trail | None]:
        trails: list[Trail | None] = []
        with self._connections.reading() as connection:
            found = connection.execute(_NEWEST, (as_text(ids), max(commits, default=0))).fetchall()
            for document_id, commit, (node, born, latest, version, rev, body) in zip(ids, commits, found, strict=True):
                if node is None or born > commit:
                    trails.append(None)
                elif latest <= commit:
                    trails.append(body and Trail(identified(document_id, rev, stored(body)), []))
                else:
                    trails.append(_older(connection, document_id, node, version, last_position(commit)))
        return trails

    def snapshots(self, ids: Sequence[str]) -> list[Snapshot]:
        sql = f"""SELECT e.position, h.id, e.version, s.body FROM {_WANTED_HEADS}
            CROSS JOIN events e ON e.node = h.node CROSS JOIN snapshots s ON s.position = e.position"""
        return [Snapshot(row[0], row[1], row[2], stored(row[3])) for row in self._rows(sql, (as_text(ids),))]

    def spans(self, ids: Sequence[str]) -> tuple[int, list[Span]]:
        sql = f"""{_WATERMARK} UNION ALL SELECT s.id, s.since, s.until, s.source, s.target
            FROM json_each(?) wanted CROSS JOIN skeleton s ON s.id = wanted.value"""
        mark, *found = self._rows(sql, (as_text(ids),))
        return mark[2], [Span(*row) for row in found]

    def links(self, vertices: Sequence[str], lanes: Sequence[Lane], first: int, last: int, hops: int) -> Adjacency:
        spans: dict[str, list[Span]] = {vertex: [] for vertex in vertices}
        listed = as_text(vertices)
        with self._connections.reading() as connection:
            watermark = connection.execute(_WATERMARK).fetchone()[2]
            for collection, side in lanes:
                near = 3 if side == "_from" else 4
                for row in connection.execute(_LINKS[side], (listed, collection, first, last)).fetchall():
                    spans[row[near]].append(Span(*row))
        return Adjacency(watermark, spans)


def _matching(selection: Selection) -> tuple[str, dict[str, Any]]:
    """The FROM and WHERE clauses of a selection."""
    parameters: dict[str, Any] = {"first": selection.first, "last": selection.last}
    index, conditions = "NOT INDEXED", ["e.position BETWEEN :first AND :last"]
    if selection.ids is not None:
        index, parameters["ids"] = "INDEXED BY events_by_node", as_text(selection.ids)
        conditions.append(f"e.node IN (SELECT node FROM {_WANTED_HEADS.replace('?', ':ids')})")
    elif selection.collections is not None:
        index, parameters["collections"] = "INDEXED BY events_by_collection", as_text(selection.collections)
        if len(selection.collections) == 1:
            conditions.append("e.collection = json_extract(:collections, '$[0]')")
        else:
            conditions.append("e.collection IN (SELECT value FROM json_each(:collections))")
    else:
        conditions.append("e.collection NOT GLOB ':*'")
    if selection.kind:
        parameters["kind"] = rows.KIND_CODES[selection.kind]
        conditions.append("e.kind = :kind")
    if selection.author is not None:
        parameters["author"] = selection.author
        conditions.append(f"(SELECT author FROM commits WHERE number = e.position >> {PLACE_BITS}) = :author")
    if selection.structural:
        conditions.append(f"(e.kind != {rows.UPDATED} OR e.ends IS NOT NULL)")
    return f"FROM events e {index} WHERE {' AND '.join(conditions)}", parameters


def _older(connection: sqlite3.Connection, document_id: str, node: int, newest: int, position: int) -> Trail | None:
    """Walk back to a snapshot or a creation, and give up for the way down from the head once that is shorter."""
    cursor = connection.execute(_BACK_FROM, (node, position))
    deltas: list[str] = []
    wanted_rev, wanted = "", 0
    try:
        for kind, version, rev, delta, snapshot in cursor:
            if not wanted:
                if kind == rows.DELETED:
                    return None
                wanted_rev, wanted = rev, version
            if version != wanted - len(deltas):
                break
            if snapshot or kind != rows.UPDATED:
                base = stored(snapshot) if snapshot else stored(delta)[0][2]
                return Trail(identified(document_id, wanted_rev, base), [stored(text) for text in reversed(deltas)])
            deltas.append(delta)
            if len(deltas) > newest - wanted + 2:
                return _from_head(connection, document_id, node, position, wanted_rev)
    finally:
        cursor.close()
    raise CivicError(Fault.DAMAGED, f"an event of {document_id} is missing: run verify")


def _from_head(connection: sqlite3.Connection, document_id: str, node: int, position: int, rev: str) -> Trail:
    later = [stored(delta) for (delta,) in connection.execute(_LATER, (node, position))]
    # A deletion holds the whole document, so nothing after the first one matters.
    for index in reversed(range(len(later))):
        if later[index] and not later[index][0][1]:
            return Trail(identified(document_id, rev, later[index][0][2]), later[index + 1 :], backwards=True)
    (body,) = connection.execute("SELECT body FROM heads WHERE node = ?", (node,)).fetchone()
    return Trail(identified(document_id, rev, stored(body)), later, backwards=True)
