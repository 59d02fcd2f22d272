"""Copying a database's file, for a branch."""

import hashlib
import os
import sqlite3
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

from civic.storage.port import Notes
from civic.storage.sqlite import rows, watch
from civic.storage.sqlite.connections import Connections, create_tables

_SCHEMA = "SELECT type, name FROM sqlite_master"
_IS_COMMITTED = """SELECT watched = ? AND NOT EXISTS (SELECT 1 FROM edits)
    AND (SELECT coalesce(max(number), 0) FROM commits) = ? FROM marks"""


def draft_path(source: Path, name: str) -> Path:
    """Where the copy is made. It is the same at each attempt, so an attempt replaces what a killed one left."""
    return source.with_name(f"{source.name}.{hashlib.sha256(name.encode()).hexdigest()[:8]}.copy")


def delete_drafts(source: Path) -> None:
    """Delete the unfinished copies of a file, which would otherwise keep what is being erased from it."""
    for draft in source.parent.glob(f"{source.name}.*.copy*"):
        draft.unlink(missing_ok=True)


def _holds_only_history(connection: sqlite3.Connection, head: int) -> bool:
    """Whether the file ends at `head`, and has neither direct edits nor anyone's own tables, indexes or triggers."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as empty:
        create_tables(empty)
        is_plain = set(connection.execute(_SCHEMA)) <= set(empty.execute(_SCHEMA))
    return is_plain and bool(connection.execute(_IS_COMMITTED, (watch.schema_version(connection), head)).fetchone()[0])


def copy(source: Connections, draft: Path, head: int, kept: Collection[str], notes: Notes) -> bool:
    """Write the file that `Backend.copy` describes, unless the source holds more than its history."""
    with closing(sqlite3.connect(draft, isolation_level=None)) as target:
        target.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA secure_delete = ON")
        with source.reading() as connection:
            if not _holds_only_history(connection, head):
                return False
            connection.backup(target)
        target.execute("BEGIN")
        target.execute("DELETE FROM notes WHERE kind NOT IN (SELECT value FROM json_each(?))", (rows.as_text([*kept]),))
        target.execute("DELETE FROM generated_keys")
        target.execute("UPDATE marks SET watched = ?", (watch.schema_version(target),))  # a backup resets the version
        rows.give_identity(target)
        for (kind, name), value in notes.items():
            rows.write_note(target, kind, name, value)
        target.execute("COMMIT")
        target.execute("PRAGMA journal_mode = WAL")
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    return True
