"""Converting records to and from rows, and SQL fragments that depend on how the rows are keyed."""

import secrets
import sqlite3
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from civic.model.changes.deltas import Delta
from civic.model.errors import CivicError, Fault
from civic.model.records import PLACE_BITS, Commit, Event, EventKind
from civic.model.values import Doc, Json, decode, encode

KINDS: tuple[EventKind, ...] = ("created", "updated", "deleted", "restored")
KIND_CODES = {kind: code for code, kind in enumerate(KINDS)}
UPDATED, DELETED = KIND_CODES["updated"], KIND_CODES["deleted"]
# For `changes.kinds`. An update has the value 1, which SQLite stores in no bytes.
KIND_BITS: dict[EventKind, int] = {"updated": 1, "created": 2, "deleted": 4, "restored": 8}
ENDS_BIT = 16
ENDS_IN_BODY = 1
LONGEST_LIST = 256
LOW_BITS = (1 << PLACE_BITS) - 1
CATALOG_COLLECTIONS = 2  # collection numbers up to this value belong to the catalog
STATE = "coalesce((SELECT max(number) FROM commits), 0), catalog, snapshots, skeleton, epoch, oldest FROM marks"
IDENTITY = "identity"  # a note whose random `id` tells this database from a later one of the same name
COLLECTION_NUMBER = "(SELECT number FROM collections WHERE name = {})"


def node_of(document_id: str) -> str:
    """SQL for the node of an id."""
    collection = COLLECTION_NUMBER.format(f"substr({document_id}, 1, instr({document_id}, '/') - 1)")
    key = f"substr({document_id}, instr({document_id}, '/') + 1)"
    return f"(SELECT node FROM nodes WHERE collection = {collection} AND key = {key})"


def events_of(node: str, upto: str = str(LOW_BITS)) -> str:
    """SQL for the range of a node's event ids, up to some commit."""
    return f"BETWEEN {node} << {PLACE_BITS} AND ({node} << {PLACE_BITS}) + {upto}"


def newest_event(node: str, upto: str = str(LOW_BITS)) -> str:
    return f"(SELECT max(id) FROM events WHERE id {events_of(node, upto)})"


def as_text(value: Json) -> str:
    return encode(value).decode()


def stored(text: str | bytes) -> Json:
    """Decode the JSON in a private column. It can be invalid only if the file is damaged."""
    try:
        return decode(text)
    except (ValueError, TypeError) as error:
        raise CivicError(Fault.DAMAGED, f"a history record is unreadable ({error}): run verify") from None


def to_commit(row: Sequence[Any]) -> Commit:
    number, time, kind, author, committer, message, meta, changes, recorded, part, digest = row
    said = author, committer, message, meta and stored(meta)
    text = digest.hex() if type(digest) is bytes else str(digest)
    return Commit(number, time, kind or "write", *said, changes, recorded, part and stored(part), text)


def from_commit(commit: Commit) -> tuple[Any, ...]:
    kind = None if commit.kind == "write" else commit.kind
    said = commit.author, commit.committer, commit.message, as_text(commit.meta) if commit.meta else None
    part = as_text(commit.part) if commit.part else None
    return commit.number, commit.time, kind, *said, commit.changes, commit.recorded, part, bytes.fromhex(commit.hash)


def from_delta(delta: Delta) -> str:
    return as_text(delta)[1:-1]


def from_event(event: Event, node: int, body: str | None) -> tuple[Any, ...]:
    """For the columns id, kind, version, place, rev, ends, delta and body. In the last three, 0 stands for NULL."""
    position, kind = event.position, KIND_CODES[event.kind]
    ends: int | str = 0
    if event.old_ends or (event.ends and kind == UPDATED):
        ends = as_text((event.ends, event.old_ends))
    elif event.ends:
        ends = ENDS_IN_BODY
    delta = from_delta(event.delta) if kind == UPDATED else 0
    event_id = node << PLACE_BITS | position >> PLACE_BITS
    return event_id, kind, event.version, position & LOW_BITS, from_revision(event.rev), ends, delta, body or 0


def from_revision(rev: str) -> int | str:
    """Store a numeric revision, as this backend generates, as an integer, which takes half the bytes of its text."""
    return int(rev) if len(rev) < 19 and rev.isascii() and rev.isdigit() and rev[0] != "0" else rev


def read_note(connection: sqlite3.Connection, kind: str, name: str) -> Doc | None:
    row = connection.execute("SELECT value FROM notes WHERE kind = ? AND name = ?", (kind, name)).fetchone()
    return stored(row[0]) if row else None


def write_note(connection: sqlite3.Connection, kind: str, name: str, value: Doc) -> None:
    connection.execute("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", (kind, name, as_text(value)))


def give_identity(connection: sqlite3.Connection) -> None:
    write_note(connection, IDENTITY, "", {"id": secrets.token_hex(16)})


def run_script(connection: sqlite3.Connection, name: str) -> None:
    """Run one of this package's .sql files. Unlike `executescript`, this stays in the open transaction."""
    statement = ""
    for line in files(__package__).joinpath(name).read_text(encoding="utf-8").splitlines(keepends=True):
        statement += line
        if sqlite3.complete_statement(statement):
            connection.execute(statement)
            statement = ""
