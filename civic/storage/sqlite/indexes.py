"""The entries of indexes in the file."""

import sqlite3
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, TypeAlias

from civic.model.changes import recipes
from civic.model.definitions.entries import Entry, Index, IndexMark, Range, fold_entries
from civic.model.records import OPEN, PLACE_BITS, Selection, first_position
from civic.storage.inserting import Insert
from civic.storage.sqlite import rows
from civic.storage.sqlite.log import listed_events
from civic.storage.sqlite.rows import LOW_BITS, as_text
from civic.storage.sqlite.versions import recipes_of_events

Read: TypeAlias = Callable[[str, Sequence[Any]], list[Any]]
_MOST_EVENTS, _MOST_BYTES = 1000, 4 << 20
_ADD = Insert("INSERT OR FAIL INTO entries", f"(?, ?, ?, ?, nullif(?, {OPEN}))")
_END = "UPDATE entries SET until = ? WHERE number = ? AND key = ? AND node = ? AND until IS NULL"
_ID = "(SELECT name FROM collections WHERE number = n.collection) || '/' || n.key"
_FIND = f"""SELECT e.key, {_ID} FROM entries e CROSS JOIN nodes n USING (node)
    WHERE e.number = ?1 AND e.key >= ?2 AND e.key < ?3 AND e.since <= ?4 AND (e.until IS NULL OR e.until > ?4)
    ORDER BY e.key {{}} LIMIT ?5"""
_IN_ORDER = {False: _FIND.format("ASC"), True: _FIND.format("DESC")}
_HOLDERS = f"""SELECT {_ID} FROM entries e CROSS JOIN nodes n USING (node)
    WHERE e.number = ? AND e.key = ? AND e.until IS NULL"""
# Estimates each version's size from the document's first version, since the true size is known only after a rebuild.
_SIZES = f"""SELECT coalesce(length(e.body), length(e.delta), 0)
        + coalesce((SELECT length(body) FROM events WHERE id {rows.events_of(f"(e.id >> {PLACE_BITS})")} LIMIT 1), 0),
        e.place, e.version
    FROM json_each(?) j CROSS JOIN events e ON e.id = j.value"""


def marks(read: Read) -> dict[str, IndexMark]:
    found = read("SELECT name, number, position, catalog FROM indexes", ())
    return {name: IndexMark(*mark) for name, *mark in found}


def _begin(connection: sqlite3.Connection, index: Index) -> None:
    sql = "INSERT INTO indexes (name, position, catalog) SELECT ?1, 0, catalog FROM marks"
    connection.execute(sql + " WHERE NOT EXISTS (SELECT 1 FROM indexes WHERE name = ?1)", (index.stored_as,))


def _progress(connection: sqlite3.Connection, index: Index) -> tuple[int, int, int] | None:
    """The index's number in `entries`, the position that it is built up to, and the epoch."""
    sql = "SELECT number, position, epoch FROM indexes, marks WHERE name = ?"
    return next(iter(connection.execute(sql, (index.stored_as,)).fetchall()), None)


class Step:
    """The next batch of entries for an index whose build has begun. Computing the batch needs no lock."""

    def __init__(self, connection: sqlite3.Connection, index: Index, goal: int) -> None:
        self._index = index
        self.seen = _progress(connection, index)
        self._position = self.seen[1] if self.seen else goal
        selection = Selection(self._position + 1, goal, [index.collection])
        listed = list(islice(listed_events(connection, selection, False, _MOST_EVENTS), _MOST_EVENTS))
        self.is_empty = not listed
        self._entries = self._folded(connection, listed) if listed else []

    def _folded(self, connection: sqlite3.Connection, listed: list[int]) -> list[Entry]:
        events, earlier, size = [], [], 0
        about = connection.execute(_SIZES, (as_text(listed),)).fetchall()
        for event, (length, place, version) in zip(listed, about, strict=True):
            events.append(event)
            earlier.append(event - 1 if version > 1 else 0)
            self._position = first_position(event & LOW_BITS) + place
            if (size := size + length) > _MOST_BYTES:
                break
        versions = recipes.follow(recipes_of_events(connection, earlier + events), 2 * len(events))
        changes = zip(events, versions, versions[len(events) :], strict=False)
        return fold_entries(
            self._index, ((item >> PLACE_BITS, item & LOW_BITS, old, new) for item, old, new in changes)
        )

    def store(self, connection: sqlite3.Connection) -> int:
        """Store the batch. Returns the number of entries opened or ended: 0 if the index or the epoch has moved."""
        if self.seen is None:
            _begin(connection, self._index)
        if self.seen is None or self.seen != _progress(connection, self._index):
            return 0
        number, entries = self.seen[0], self._entries
        connection.executemany(_END, [(e.until, number, e.key, e.node) for e in entries if not e.since])
        if opened := [(number, bytearray(e.key), e.node, e.since, e.until) for e in entries if e.since]:
            _ADD.run(connection, sorted(opened))
        connection.execute("UPDATE indexes SET position = ? WHERE number = ?", (self._position, number))
        return len(entries)


def bring_up_to_date(connection: sqlite3.Connection, index: Index) -> int:
    """Index every event, including those of the open transaction. Returns the index's number in `entries`."""
    while True:
        step = Step(connection, index, 2**62)
        if step.seen and step.is_empty:
            return step.seen[0]
        step.store(connection)


def holders(connection: sqlite3.Connection, number: int, key: bytes) -> list[str]:
    return [document_id for (document_id,) in connection.execute(_HOLDERS, (number, key)).fetchall()]


def find(
    read: Read, mark: IndexMark, span: Range, commit: int, limit: int, descending: bool
) -> list[tuple[bytes, str]] | None:
    found = read(_IN_ORDER[descending], (mark.number, *span, commit, limit))
    # An index is dropped atomically and its number is never reused, so only an empty result may mean it is gone.
    return found if found or mark.number in (own.number for own in marks(read).values()) else None


def drop(connection: sqlite3.Connection, name: str) -> None:
    connection.execute("DELETE FROM entries WHERE number = (SELECT number FROM indexes WHERE name = ?)", (name,))
    connection.execute("DELETE FROM indexes WHERE name = ?", (name,))
