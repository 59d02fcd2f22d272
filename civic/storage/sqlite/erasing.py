"""Removing records from the file: every record of a purged document, and records that only pruned moments need."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from civic.model.records import PLACE_BITS, Event, first_position, last_position
from civic.storage.sqlite import rows
from civic.storage.sqlite.appending import GROWTH
from civic.storage.sqlite.rows import LOW_BITS, as_text, events_of, newest_event, node_of, stored
from civic.storage.sqlite.versions import WANTED_NODES

_EVENTS = f"""SELECT n.collection, e.id & {LOW_BITS}, e.place, e.kind, e.snapshot, e.ends IS NULL
    FROM json_each(?) j CROSS JOIN nodes n ON n.node = j.value CROSS JOIN events e ON e.id {events_of("n.node")}"""
_LIST_AT = "SELECT position FROM changes WHERE position <= ? ORDER BY position DESC LIMIT 1"
# An id that is known only as the end of an erased edge was part of that edge's content, so it is erased too.
_UNUSED_NODES = "DELETE FROM nodes WHERE born IS NULL AND NOT EXISTS (SELECT 1 FROM skeleton WHERE near = node)"
_UNUSED_COLLECTIONS = f"""DELETE FROM collections WHERE number > {rows.CATALOG_COLLECTIONS}
    AND NOT EXISTS (SELECT 1 FROM nodes WHERE collection = number)
    AND NOT EXISTS (SELECT 1 FROM changes WHERE collection = number)"""
_END = "CASE WHEN json_valid(body) THEN json_extract(body, '$.{}') END"
_NOW_AN_EDIT = f"""INSERT INTO edits SELECT collection, key, {_END.format("_from")}, {_END.format("_to")}
    FROM documents WHERE collection = ? AND key = ?"""
_NODE = node_of("?1")
_DELETE = f"DELETE FROM events WHERE id {events_of(_NODE, '?2')}"
_REWRITE = f"""UPDATE events
    SET kind = {rows.KIND_CODES["created"]}, snapshot = NULL, delta = NULL, credit = NULL, ends = ?3, body = ?4
    WHERE id = ({_NODE} << {PLACE_BITS}) + ?2"""
_UNBORN = f"""UPDATE nodes SET born = NULL, salt = NULL
    WHERE node = {_NODE} AND NOT EXISTS (SELECT 1 FROM events WHERE id {events_of("node")})"""
_LISTS = f"""SELECT position, collection FROM changes NOT INDEXED
    WHERE position > ? AND position <= ? AND collection > {rows.CATALOG_COLLECTIONS} LIMIT 1000"""
_REMAINING = f"""SELECT json_group_array(iif(e.id IS NULL, NULL, j.value)), count(e.id), count(e.ends)
    FROM changes ch CROSS JOIN json_each(ch.nodes) j
    LEFT JOIN events e ON e.id = (j.value << {PLACE_BITS}) + (ch.position >> {PLACE_BITS}) WHERE ch.position = ?"""
_RESTART_SPANS = f"UPDATE skeleton SET since = {newest_event('edge', '?1')} & {LOW_BITS} WHERE since <= ?1"


def erase(connection: sqlite3.Connection, ids: Sequence[str]) -> dict[str, int]:
    nodes = [node for (node,) in connection.execute(f"SELECT n.node FROM {WANTED_NODES}", (as_text(ids),)).fetchall()]
    listed = as_text(nodes)
    counts = _unlist(connection, listed)
    sql = "DELETE FROM skeleton WHERE edge IN (SELECT value FROM json_each(?))"
    counts["edges"] = connection.execute(sql, (listed,)).rowcount // 2
    connection.execute("DELETE FROM entries WHERE node IN (SELECT value FROM json_each(?))", (listed,))
    connection.executemany(f"DELETE FROM events WHERE id {events_of('?1')}", zip(nodes))
    connection.executemany("UPDATE nodes SET born = NULL, salt = NULL WHERE node = ?", zip(nodes))
    drop_unused(connection)
    # A live document that has lost its history is an uncommitted edit from now on.
    pairs = [document_id.split("/", 1) for document_id in ids]
    connection.executemany("DELETE FROM edits WHERE collection = ? AND key = ?", pairs)
    connection.executemany(_NOW_AN_EDIT, pairs)
    connection.execute("UPDATE marks SET epoch = epoch + 1")
    return counts


def drop_unused(connection: sqlite3.Connection) -> None:
    connection.execute(_UNUSED_NODES)
    connection.execute(_UNUSED_COLLECTIONS)


def _unlist(connection: sqlite3.Connection, nodes: str) -> dict[str, int]:
    """Take these nodes' events out of `changes`, and out of its totals."""
    counts = {"events": 0, "snapshots": 0, "vertices": 0}
    (watermark,) = connection.execute("SELECT skeleton FROM marks").fetchone()
    places: dict[int, set[int]] = defaultdict(set)
    growth: dict[int, Counter[int]] = defaultdict(Counter)
    for collection, commit, place, code, is_snapshot, is_vertex in connection.execute(_EVENTS, (nodes,)).fetchall():
        position, change = first_position(commit) + place, GROWTH[rows.KINDS[code]]
        counts["events"] += 1
        counts["snapshots"] += bool(is_snapshot)
        if is_vertex and change > 0 and position <= watermark:
            counts["vertices"] += 1
        for (start,) in connection.execute(_LIST_AT, (position,)).fetchall():
            places[start].add(position - start)
            growth[collection][start] += change
    for start, erased in places.items():
        listed = stored(connection.execute("SELECT nodes FROM changes WHERE position = ?", (start,)).fetchone()[0])
        kept = [None if index in erased else node for index, node in enumerate(listed)]
        connection.execute("UPDATE changes SET nodes = ? WHERE position = ?", (as_text(kept), start))
    for collection, by_list in growth.items():
        starts, lost = sorted(by_list), 0
        for start, following in zip(starts, [*starts[1:], 2**63 - 1], strict=True):
            if lost := lost + by_list[start]:
                sql = "UPDATE changes SET total = total - ? WHERE collection = ? AND position >= ? AND position < ?"
                connection.execute(sql, (lost, collection, start, following))
    return counts


def rebase(connection: sqlite3.Connection, oldest: int, bases: Mapping[str, Event | None]) -> None:
    connection.executemany(_DELETE, [(node, base.commit - 1 if base else oldest) for node, base in bases.items()])
    connection.executemany(_UNBORN, [(node,) for node, base in bases.items() if base is None])
    rewritten = [
        (base.id, base.commit, rows.ENDS_IN_BODY if base.ends else None, as_text(base.content))
        for base in bases.values()
        if base
    ]
    connection.executemany(_REWRITE, rewritten)


def end_pruning(connection: sqlite3.Connection, oldest: int) -> None:
    for table in ("skeleton", "entries"):
        connection.execute(f"DELETE FROM {table} WHERE until <= ?", (oldest,))
    connection.execute(_RESTART_SPANS, (oldest,))
    _relist(connection, last_position(oldest))
    drop_unused(connection)
    connection.execute("UPDATE marks SET epoch = epoch + 1")  # the numbers of nodes may be used again


def _relist(connection: sqlite3.Connection, last: int) -> None:
    """Rebuild the `changes` rows up to the position `last`. After a prune, the events left there are all creations."""
    totals: dict[int, int] = {}
    position = 0
    while lists := connection.execute(_LISTS, (position, last)).fetchall():
        for position, collection in lists:
            nodes, count, edges = connection.execute(_REMAINING, (position,)).fetchone()
            if not count:
                connection.execute("DELETE FROM changes WHERE position = ?", (position,))
                continue
            totals[collection] = totals.get(collection, 0) + count
            kinds = rows.KIND_BITS["created"] | (rows.ENDS_BIT if edges else 0)
            sql = "UPDATE changes SET nodes = ?, kinds = ?, total = ? WHERE position = ?"
            connection.execute(sql, (nodes, kinds, totals[collection], position))
