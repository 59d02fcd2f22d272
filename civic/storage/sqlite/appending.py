"""Writing events, with the rows that list them in the order of the log."""

import sqlite3
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from msgspec import Struct

from civic.model.records import Event, EventKind
from civic.storage.inserting import Insert
from civic.storage.sqlite import rows

INSERT_EVENTS = Insert(
    "INSERT OR FAIL INTO events (id, kind, version, place, rev, ends, delta, body)",
    "(?, ?, ?, ?, ?, nullif(?, 0), nullif(?, 0), nullif(?, 0))",
)
INSERT_NODES = Insert("INSERT OR FAIL INTO nodes", "(?, ?, ?, ?, ?)")
INSERT_COMMIT = "INSERT INTO commits VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_INSERT_LIST = """INSERT INTO changes VALUES (?1, ?2, ?3,
    ?4 + coalesce((SELECT total FROM changes WHERE collection = ?2 ORDER BY position DESC LIMIT 1), 0), ?5)"""
GROWTH = {"created": 1, "restored": 1, "updated": 0, "deleted": -1}


class Listed(Struct, gc=False):
    position: int
    node: int
    kind: EventKind
    has_ends: bool  # the event adds or removes an edge's ends


def collection_number(connection: sqlite3.Connection, name: str) -> int:
    if found := connection.execute("SELECT number FROM collections WHERE name = ?", (name,)).fetchall():
        return int(found[0][0])
    return connection.execute("INSERT INTO collections (name) VALUES (?)", (name,)).lastrowid or 0


def newest_node(connection: sqlite3.Connection) -> int:
    return int(connection.execute("SELECT coalesce(max(node), 0) FROM nodes").fetchall()[0][0])


def by_collection(events: Sequence[Event]) -> list[tuple[str, list[Event]]]:
    """Split the events into consecutive runs that each belong to one collection."""
    return [(name, list(run)) for name, run in groupby(events, key=lambda event: event.id.partition("/")[0])]


def add_lists(connection: sqlite3.Connection, collection: int, events: Sequence[Listed]) -> None:
    """Add the `changes` rows for events of one collection at consecutive positions."""
    lists: list[tuple[Any, ...]] = []
    for start in range(0, len(events), rows.LONGEST_LIST):
        some = events[start : start + rows.LONGEST_LIST]
        kinds = [event.kind for event in some]
        bits = sum(rows.KIND_BITS[kind] for kind in set(kinds))
        if any(event.has_ends for event in some):
            bits |= rows.ENDS_BIT
        nodes = rows.as_text([event.node for event in some])
        lists.append((some[0].position, collection, bits, sum(map(GROWTH.__getitem__, kinds)), nodes))
    connection.executemany(_INSERT_LIST, lists)
