"""Checking this backend's private tables against the events."""

import sqlite3
from collections.abc import Iterator

from civic.model.errors import CivicError
from civic.model.limits import Limits
from civic.model.records import PLACE_BITS
from civic.storage.port import Damage
from civic.storage.sqlite import rows, watch
from civic.storage.sqlite.live import LiveTable, lenient
from civic.storage.sqlite.log import ENDS
from civic.storage.sqlite.rows import DELETED, LOW_BITS, UPDATED, node_of

_NAMED = "(SELECT c.name || '/' || n.key FROM nodes n JOIN collections c ON c.number = n.collection WHERE n.node = {})"
_EVENT_AT = f"events e ON e.id = (j.value << {PLACE_BITS}) + (ch.position >> {PLACE_BITS})"
_KIND_BIT = "CASE e.kind " + " ".join(f"WHEN {rows.KIND_CODES[k]} THEN {b}" for k, b in rows.KIND_BITS.items()) + " END"
_MISLISTED = f"""SELECT {_NAMED.format("j.value")}, ch.position >> {PLACE_BITS}
    FROM changes ch CROSS JOIN json_each(ch.nodes) j LEFT JOIN {_EVENT_AT} LEFT JOIN nodes n ON n.node = j.value
    WHERE j.value IS NOT NULL AND (e.place IS NOT (ch.position & {LOW_BITS}) + j.key
        OR n.collection IS NOT ch.collection OR coalesce(n.born > ch.position >> {PLACE_BITS}, 1)
        OR coalesce(NOT ch.kinds & {_KIND_BIT}, 1)
        OR (e.ends IS NOT NULL AND NOT ch.kinds & {rows.ENDS_BIT}))"""
_UNLISTED = "SELECT (SELECT count(*) FROM events) - (SELECT count(j.value) FROM changes ch, json_each(ch.nodes) j)"
_MISCOUNTED = f"""SELECT DISTINCT name FROM (SELECT collection, total, sum((
        SELECT coalesce(sum(CASE e.kind WHEN {UPDATED} THEN 0 WHEN {DELETED} THEN -1 ELSE 1 END), 0)
        FROM json_each(ch.nodes) j CROSS JOIN {_EVENT_AT})) OVER (PARTITION BY collection ORDER BY position) AS counted
    FROM changes ch) JOIN collections ON number = collection WHERE total != counted"""
# For each edge span that the events up to the watermark imply, the number of skeleton rows that match it.
_SPANS = f"""WITH moves AS (
        SELECT e.id >> {PLACE_BITS} AS edge, e.id & {LOW_BITS} AS since, {ENDS} AS pairs FROM events e
        WHERE e.ends IS NOT NULL AND ((e.id & {LOW_BITS}) << {PLACE_BITS}) + e.place <= (SELECT skeleton FROM marks)
    ), spans AS (
        SELECT edge, since, lead(since) OVER (PARTITION BY edge ORDER BY since) AS until,
            json_extract(pairs, '$[0][0]') AS source, json_extract(pairs, '$[0][1]') AS target FROM moves
    ) SELECT p.edge, (SELECT count(*) FROM skeleton s
        WHERE s.near = {node_of("p.source")} AND s.side = 0 AND s.far = {node_of("p.target")} AND {{same}}
    ) + (SELECT count(*) FROM skeleton s
        WHERE s.near = {node_of("p.target")} AND s.side = 1 AND s.far = {node_of("p.source")} AND {{same}})
    FROM spans p CROSS JOIN nodes k ON k.node = p.edge WHERE p.source IS NOT NULL""".format(
    same="(s.collection, s.key, s.since, s.edge) = (k.collection, k.key, p.since, p.edge) AND s.until IS p.until"
)
_UNNOTICED = f"""SELECT CAST(d.collection AS BLOB), CAST(d.key AS BLOB) FROM ({watch.DIFFERING}) d
    WHERE NOT EXISTS (SELECT 1 FROM edits WHERE collection = d.collection AND key = d.key)"""


def damage(connection: sqlite3.Connection, limits: Limits) -> Iterator[Damage]:
    """Run every check within one read transaction."""
    for (finding,) in connection.execute("PRAGMA integrity_check(10)").fetchall():
        if finding != "ok":
            yield Damage("file", None, f"SQLite finds the file damaged: {finding}")
    for check in (_lists, _skeleton):
        try:
            yield from check(connection)
        except sqlite3.OperationalError as error:
            if "JSON" not in str(error):
                raise
            yield Damage("event", None, f"a record is unreadable: {error}")
    yield from _live_rows(connection, limits)


def _lists(connection: sqlite3.Connection) -> Iterator[Damage]:
    for document_id, commit in connection.execute(_MISLISTED):
        yield Damage("event", document_id, f"commit {commit} lists an event that is missing or is another")
    if (unlisted := connection.execute(_UNLISTED).fetchone()[0]) > 0:
        yield Damage("event", None, f"{unlisted} events are in no commit's list")
    for (name,) in connection.execute(_MISCOUNTED).fetchall():
        yield Damage("event", None, f"the count of {name} disagrees with its events")
    sql = f"""SELECT catalog = coalesce((SELECT max(position) FROM changes
        WHERE collection <= {rows.CATALOG_COLLECTIONS}) >> {PLACE_BITS}, 0) FROM marks"""
    if not connection.execute(sql).fetchone()[0]:
        yield Damage("commit", None, "the mark of the last change of a definition is wrong")


def _skeleton(connection: sqlite3.Connection) -> Iterator[Damage]:
    matched, is_wrong = 0, False
    for edge, found in connection.execute(_SPANS):
        matched += found
        if found != 2:
            is_wrong = True
            (document_id,) = connection.execute(f"SELECT {_NAMED.format('?')}", (edge,)).fetchone()
            yield Damage("skeleton", document_id, "its spans differ from its events: verify with rebuild")
    if not is_wrong and connection.execute("SELECT count(*) FROM skeleton").fetchone()[0] != matched:
        yield Damage("skeleton", None, "it has spans that no event gives: verify with rebuild")


def _live_rows(connection: sqlite3.Connection, limits: Limits) -> Iterator[Damage]:
    table = LiveTable(connection, limits)
    for collection, key in connection.execute(_UNNOTICED):
        document_id = f"{lenient(collection)}/{lenient(key)}"
        try:
            held = table.held([document_id])[document_id]
        except CivicError:  # its head is unreadable, which the replay of its events reports
            continue
        if not (isinstance(held.live, dict) and held.head and held.live["_rev"] == held.head.rev):
            message = (
                "its live row differs from history, and no trigger saw why: verify with rebuild lists it as an edit"
            )
            yield Damage("live", document_id, message)
