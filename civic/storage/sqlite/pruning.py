"""Removing the records that only moments before the oldest one need."""

import sqlite3
from collections.abc import Mapping

from civic.model.records import PLACE_BITS, Event, last_position
from civic.storage.sqlite import rows
from civic.storage.sqlite.erasing import drop_unused
from civic.storage.sqlite.rows import LOW_BITS, as_text, events_of, newest_event, node_of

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
    """All the events that are left up to there are creations."""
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
