"""Reading commits and events from the file."""

import sqlite3
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from civic.model.changes import recipes
from civic.model.changes.deltas import ADD, REMOVE
from civic.model.records import (
    PLACE_BITS,
    Commit,
    Event,
    Selection,
    State,
    first_position,
)
from civic.model.values import content
from civic.storage.port import Grouping
from civic.storage.sqlite import rows
from civic.storage.sqlite.rows import DELETED, ENDS_IN_BODY, LOW_BITS, UPDATED, as_text, node_of, stored
from civic.storage.sqlite.versions import SqliteVersions, recipes_of_events

EVERY_POSITION = 2**63 - 1
_STATE = f"""SELECT (SELECT time FROM commits WHERE number = ?),
    (SELECT time FROM commits ORDER BY number DESC LIMIT 1), {rows.STATE}"""
# Commit times rise with commit numbers, so a binary search works and commits need not maintain an index on time.
_COMMIT_AT = """WITH RECURSIVE search(low, high) AS (
        SELECT (SELECT max(oldest - 1, 0) FROM marks), coalesce(max(number), 0) FROM commits
        UNION ALL SELECT iif(time <= ?1, number, low), iif(time <= ?1, high, number - 1)
        FROM search JOIN commits ON number = (low + high + 1) / 2 WHERE low < high
    ) SELECT max(low) FROM search"""
_POSITION = f"((e.id & {LOW_BITS}) << {PLACE_BITS}) + e.place"
ENDS = f"""iif(e.ends = {ENDS_IN_BODY}, '[' || json_extract(e.body, '$._from', '$._to') || ',null]', e.ends)"""
_EVENTS = f"""SELECT e.id, {_POSITION}, c.name || '/' || n.key, e.kind, e.version, e.rev,
        iif(e.kind = {UPDATED}, (SELECT rev FROM events WHERE id < e.id ORDER BY id DESC LIMIT 1), NULL),
        {ENDS}, iif(?2, iif(e.kind = {UPDATED}, e.delta, e.body), NULL), e.credit
    FROM json_each(?1) j CROSS JOIN events e ON e.id = j.value
    CROSS JOIN nodes n ON n.node = e.id >> {PLACE_BITS} CROSS JOIN collections c ON c.number = n.collection"""
_LISTED_EVENT = f"events e ON e.id = (j.value << {PLACE_BITS}) + (ch.position >> {PLACE_BITS})"


class SqliteLog(SqliteVersions):
    def state(self) -> State:
        self._connections.check_present()
        continuity = self._connections.continuity
        ((its_time, newest_time, *marks),) = self._rows(_STATE, ((seen := continuity.seen)[0],))
        return continuity.check(seen, its_time, State(*marks), newest_time)

    def commits(self, numbers: Sequence[int]) -> list[Commit]:
        sql = "SELECT c.* FROM json_each(?) wanted CROSS JOIN commits c ON c.number = wanted.value"
        return [rows.to_commit(row) for row in self._rows(sql, (as_text(numbers),))]

    def commit_at(self, time: int) -> int:
        return int(self._rows(_COMMIT_AT, (time,))[0][0])

    def commits_with_hash(self, prefix: str, limit: int) -> list[int]:
        """Scan the commits, since an index on hashes would make every commit write one more page."""
        bounds = (bytes.fromhex(prefix.ljust(64, digit)) for digit in "0f")
        sql = "SELECT number FROM commits WHERE hash BETWEEN ? AND ? LIMIT ?"
        return [number for (number,) in self._rows(sql, (*bounds, limit))]

    def events(
        self, selection: Selection, limit: int, *, skip: int = 0, descending: bool = False, deltas: bool = False
    ) -> list[Event]:
        with self._connections.reading() as connection:
            if selection.ids is None:
                chosen = list(
                    islice(listed_events(connection, selection, descending, skip + limit), skip, skip + limit)
                )
            else:
                chosen = _of_ids(connection, selection, descending, skip, limit)
            return read_events(connection, chosen, deltas)

    def tally(self, selection: Selection, by: Grouping) -> dict[str, int]:
        if selection.ids is None:
            source, parameters = _matching_lists(selection)
            joined = "" if by == "collection" and not _event_conditions(selection) else f"CROSS JOIN {_LISTED_EVENT}"
            conditions = ["j.value IS NOT NULL", "ch.position + j.key BETWEEN :first AND :last"]
            source = source.replace(" WHERE ", f" CROSS JOIN json_each(ch.nodes) j {joined} WHERE ", 1)
            source = " AND ".join([source, *conditions, *_event_conditions(selection)])
            collection = "ch.collection"
        else:
            source, parameters = matching_ids(selection)
            collection = "n.collection"
        if by == "kind":
            counts = self._rows(f"SELECT e.kind, count(*) {source} GROUP BY +e.kind", parameters)
            return {rows.KINDS[kind]: total for kind, total in counts}
        if by == "collection":
            sql = f"""SELECT c.name, total FROM (SELECT {collection} AS number, count(*) AS total {source} GROUP BY 1)
                JOIN collections c USING (number)"""
        else:
            sql = f"""SELECT c.name || '/' || n.key, total
                FROM (SELECT e.id >> {PLACE_BITS} AS node, count(*) AS total {source} GROUP BY 1)
                CROSS JOIN nodes n USING (node) CROSS JOIN collections c ON c.number = n.collection"""
        return dict(self._rows(sql, parameters))


def _event_conditions(selection: Selection) -> list[str]:
    conditions = [f"e.kind = {rows.KIND_CODES[selection.kind]}"] if selection.kind else []
    return [*conditions, "e.ends IS NOT NULL"] if selection.structural else conditions


def _by_author(commit: str) -> str:
    return f"(SELECT author FROM commits WHERE number = {commit}) = :author"


def matching_ids(selection: Selection) -> tuple[str, dict[str, Any]]:
    """The FROM and WHERE clauses of a selection of ids."""
    ids = list(dict.fromkeys(selection.ids or ()))
    parameters = {"first": selection.first, "last": selection.last, "ids": as_text(ids), "author": selection.author}
    conditions = [f"{_POSITION} BETWEEN :first AND :last", *_event_conditions(selection)]
    if selection.author is not None:
        conditions.append(_by_author(f"e.id & {LOW_BITS}"))
    # With one id there is no outer loop, so the events come in order and a page does not read past its end.
    wanted = "nodes n" if len(ids) == 1 else "json_each(:ids) j CROSS JOIN nodes n"
    conditions.append(f"n.node = {node_of(':id' if len(ids) == 1 else 'j.value')}")
    parameters["id"] = ids[0] if len(ids) == 1 else None
    first = f"(n.node << {PLACE_BITS}) + (:first >> {PLACE_BITS})"
    last = f"(n.node << {PLACE_BITS}) + (:last >> {PLACE_BITS})"
    return (
        f"FROM {wanted} CROSS JOIN events e ON e.id BETWEEN {first} AND {last} WHERE {' AND '.join(conditions)}",
        parameters,
    )


def _of_ids(connection: sqlite3.Connection, selection: Selection, descending: bool, skip: int, limit: int) -> list[int]:
    source, parameters = matching_ids(selection)
    order = ("e.id" if parameters["id"] else _POSITION) + (" DESC" if descending else "")
    sql = f"SELECT e.id {source} ORDER BY {order} LIMIT :limit OFFSET :skip"
    return [event_id for (event_id,) in connection.execute(sql, parameters | {"limit": limit, "skip": skip}).fetchall()]


def _matching_lists(selection: Selection) -> tuple[str, dict[str, Any]]:
    """The FROM and WHERE clauses for the rows of `changes` that may hold events of a selection."""
    # A row that starts before the first position may extend to it, but only if the row is of the same commit.
    start = max(selection.first - rows.LONGEST_LIST + 1, first_position(selection.first >> PLACE_BITS))
    parameters: dict[str, Any] = {"first": selection.first, "last": selection.last, "author": selection.author}
    parameters |= {"start": start, "end": selection.last}
    index, conditions = "INDEXED BY changes_by_collection", ["ch.position BETWEEN :start AND :end"]
    if selection.collections is None:
        index = "NOT INDEXED"
        conditions.append(f"ch.collection > {rows.CATALOG_COLLECTIONS}")
    elif len(selection.collections) == 1:
        parameters["collection"] = selection.collections[0]
        conditions.append(f"ch.collection = {rows.COLLECTION_NUMBER.format(':collection')}")
    else:
        parameters["collections"] = as_text(selection.collections)
        numbers = "SELECT number FROM json_each(:collections) CROSS JOIN collections ON name = value"
        conditions.append(f"ch.collection IN ({numbers})")
    if selection.kind:
        conditions.append(f"ch.kinds & {rows.KIND_BITS[selection.kind]}")
    if selection.structural:
        conditions.append(f"ch.kinds & {rows.ENDS_BIT}")
    if selection.author is not None:
        conditions.append(_by_author(f"ch.position >> {PLACE_BITS}"))
    return f"FROM changes ch {index} WHERE {' AND '.join(conditions)}", parameters


def listed_events(connection: sqlite3.Connection, selection: Selection, descending: bool, wanted: int) -> Iterator[int]:
    """The ids of a selection's events, in order."""
    source, parameters = _matching_lists(selection)
    order = "DESC" if descending else "ASC"
    sql = f"SELECT position, kinds, nodes {source} ORDER BY position {order} LIMIT :limit"
    conditions = " AND ".join(_event_conditions(selection))
    passing = f"SELECT e.id FROM json_each(?) j CROSS JOIN events e ON e.id = j.value WHERE {conditions}"
    only_kind = rows.KIND_BITS[selection.kind] if selection.kind and not selection.structural else 0
    size = 8  # rows per query; each row may list one event or many
    while lists := connection.execute(sql, parameters | {"limit": size}).fetchall():
        for position, kinds, nodes in lists:
            commit = position >> PLACE_BITS
            listed = stored(nodes)[max(selection.first - position, 0) : selection.last - position + 1]
            ids = [node << PLACE_BITS | commit for node in listed if node is not None]
            if conditions and kinds & ~rows.ENDS_BIT != only_kind:
                ids = [event_id for (event_id,) in connection.execute(passing, (as_text(ids),)).fetchall()]
            yield from reversed(ids) if descending else ids
        if len(lists) < size:
            return
        parameters |= {"end": position - 1} if descending else {"start": position + 1}
        size = min(max(size, wanted), 1000)


def read_events(connection: sqlite3.Connection, event_ids: list[int], deltas: bool) -> list[Event]:
    events, deletions = [], {}
    for row in connection.execute(_EVENTS, (as_text(event_ids), deltas)).fetchall():
        event_id, position, document_id, kind, version, rev, old_rev, pairs, text, credit = row
        ends = old_ends = None
        if pairs:
            ends, old_ends = (pair and tuple(pair) for pair in stored(pairs))
        old_rev = None if old_rev is None else str(old_rev)
        event = Event(position, document_id, rows.KINDS[kind], version, str(rev), old_rev, ends, old_ends, [])
        if credit:
            event.credit = stored(credit)
        if deltas and kind == DELETED:
            deletions[event_id - 1] = event
        elif deltas:
            event.delta = stored(f"[{text}]") if kind == UPDATED else [[ADD, [], stored(text)]]
        events.append(event)
    if deletions:
        removed = recipes.follow(recipes_of_events(connection, list(deletions)), len(deletions))
        for event, document in zip(deletions.values(), removed, strict=True):
            event.delta = [[REMOVE, [], document and content(document)]]
    return events
