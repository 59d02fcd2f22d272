"""Bringing a file of an earlier format to the present format, in place and in one transaction."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from civic.model import hashes
from civic.model.changes import deltas
from civic.model.changes.differ import with_order
from civic.model.errors import CivicError, Fault
from civic.model.records import FORMAT, PLACE_BITS, UNCONVERTED, Commit, long_position
from civic.model.values import Doc, batches, clone, decode, same
from civic.model.work.progress import Listener
from civic.storage.digests import Digests
from civic.storage.sqlite import appending, derived, rows, watch
from civic.storage.sqlite.appending import Listed
from civic.storage.sqlite.connections import Connections
from civic.storage.sqlite.rows import DELETED, UPDATED, as_text

_OLD_TABLES = ("commits", "heads", "events", "snapshots", "skeleton", "marks", "edits")
_OLD_TRIGGERS = ("documents_inserted", "documents_updated", "documents_deleted")
# Free space needed, as a multiple of the file's size. The new tables are written beside the old, first to the WAL and
# then to the file. Then the whole file is rewritten, again through the WAL.
_ROOM_NEEDED = 2
_EVENTS_BY_NODE = """SELECT h.node, h.id, h.born, h.version, h.body, e.position, e.kind, e.version, e.rev,
        e.ends, e.delta, EXISTS (SELECT 1 FROM old_snapshots WHERE position = e.position)
    FROM old_heads h CROSS JOIN old_events e INDEXED BY events_by_node ON e.node = h.node ORDER BY h.node, e.position"""
_INSERT_EVENT = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, NULL)"
_FLUSH_ROWS, _FLUSH_BYTES = 2000, 8 << 20


def upgrade(connections: Connections, listener: Listener) -> None:
    path = connections.path
    with connections.writing(lasting=True) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version == FORMAT:  # another process has already upgraded the file
            return
        if version == 1:
            _check_room(connection, path)
        listener.notice(f"upgrading {path.name} to format {FORMAT}, which earlier releases cannot open")
        if version == 1:
            _FromFormat1(connection, listener, f"Upgrading {path.stem}").run()
        else:
            _from_format_2(connection)
        rows.give_identity(connection)
        rows.write_note(connection, UNCONVERTED, "", {})
        connection.execute(f"PRAGMA user_version = {FORMAT}")
    if version == 1:
        with suppress(CivicError):  # the data is intact even if this fails, and later writes reuse the free pages
            connections.rewrite()


def _check_room(connection: sqlite3.Connection, path: Path) -> None:
    (size,) = connection.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()
    if (free := shutil.disk_usage(path.parent).free) < _ROOM_NEEDED * size:
        raise CivicError(
            Fault.DISK_FULL,
            f"upgrading {path.name} to format {FORMAT} needs {_ROOM_NEEDED * size >> 20} MB of free space, and its "
            f"disk has {free >> 20} MB: free some and try again; the file is unchanged",
        )


def _from_format_2(connection: sqlite3.Connection) -> None:
    watch.mend(connection)  # first, or our own schema change would hide a change that someone else made
    connection.execute("ALTER TABLE events ADD COLUMN credit TEXT")
    watch.install(connection)


class _FromFormat1:
    def __init__(self, connection: sqlite3.Connection, listener: Listener, stage: str) -> None:
        self._connection = connection
        self._listener = listener
        self._stage = stage
        self._digests = Digests()
        self._done = 0
        (self._total,) = connection.execute("SELECT 2 * count(*) FROM events").fetchone()  # two passes over the events

    def _advance(self, events: int) -> None:
        self._done += events
        self._listener.progress(self._stage, self._done, self._total)

    def run(self) -> None:
        execute = self._connection.execute
        self._advance(0)
        for trigger in _OLD_TRIGGERS:
            execute(f"DROP TRIGGER IF EXISTS {trigger}")
        for index in ("documents_from", "documents_to"):
            execute(f"DROP INDEX IF EXISTS {index}")
        execute("PRAGMA legacy_alter_table = ON")  # or a user's SQL view would follow the rename, or block it
        for table in _OLD_TABLES:
            execute(f"ALTER TABLE {table} RENAME TO old_{table}")
        execute("PRAGMA legacy_alter_table = OFF")
        rows.run_script(self._connection, "schema.sql")
        self._copy_events()
        self._list_events()
        self._copy_commits()
        self._copy_marks()
        for table in _OLD_TABLES:
            execute(f"DROP TABLE old_{table}")
        watch.install(self._connection)
        watch.compare_all(self._connection)  # finds the uncommitted edits, including any that format 1 missed

    def _copy_events(self) -> None:
        numbers: dict[str, int] = {}
        nodes: list[tuple[Any, ...]] = []
        events: list[tuple[Any, ...]] = []
        size = 0

        def flush() -> None:
            self._connection.executemany("INSERT INTO nodes VALUES (?, ?, ?, ?, ?)", nodes)
            self._connection.executemany(_INSERT_EVENT, events)
            self._advance(len(events))
            nodes.clear()
            events.clear()

        for head, old_events in groupby(self._connection.execute(_EVENTS_BY_NODE), key=lambda row: row[:5]):
            node, document_id, born, newest, body = head
            name, _, key = document_id.partition("/")
            if name not in numbers:
                numbers[name] = appending.collection_number(self._connection, name)
            salt = os.urandom(hashes.SALT_BYTES)
            nodes.append((node, numbers[name], key, born, salt))
            for row in self._converted(node, document_id, salt, newest, body, (row[5:] for row in old_events)):
                events.append(row)
                size += len(row[-1] or "") + len(row[-2] or "")
                if len(events) >= _FLUSH_ROWS or size >= _FLUSH_BYTES:
                    flush()
                    size = 0
        flush()

    def _converted(
        self, node: int, document_id: str, salt: bytes, newest: int, head: str | None, old_events: Iterator[Any]
    ) -> Iterator[tuple[Any, ...]]:
        """Convert a document's events to new rows. A damaged patch is copied unchanged, for verify to report."""
        content: Doc | None = None
        is_sound = True
        for short, kind, version, rev, ends, text, is_snapshot in old_events:
            commit, place = divmod(long_position(short), 1 << PLACE_BITS)
            steps = text[1:-1] if kind == UPDATED else None
            try:
                delta = decode(text)
                old, content = content, deltas.apply(clone(content), clone(delta))
                if (
                    version == newest
                    and old is not None
                    and content is not None
                    and same(content, written := decode(head or ""))
                ):
                    # Format 1 kept the order in which attributes were written only in the head.
                    steps, content = rows.from_delta(with_order(old, delta, written)), written
                is_sound = is_sound or kind != UPDATED
            except (LookupError, TypeError, ValueError, AttributeError):
                is_sound = False
            digest = (
                hashes.change_digest(salt, commit, rows.KINDS[kind], content) if is_sound else hashes.UNKNOWN_DIGEST
            )
            self._digests.add(commit, document_id, digest)
            is_snapshot = is_snapshot and is_sound and kind == UPDATED
            body = None
            if kind == UPDATED and version == newest:
                body = head
            elif is_snapshot or kind not in (UPDATED, DELETED):
                body = as_text(content) if is_sound else text
            if ends and is_sound and kind not in (UPDATED, DELETED):
                ends = rows.ENDS_IN_BODY
            identity = node << PLACE_BITS | commit, kind, version, place, rows.from_revision(rev)
            yield *identity, is_snapshot or None, ends, steps, body

    def _list_events(self) -> None:
        sql = """SELECT e.position, e.node, n.collection, e.kind, e.ends IS NOT NULL
            FROM old_events e CROSS JOIN nodes n ON n.node = e.node ORDER BY e.position"""
        # A row of `changes` lists consecutive positions, so a gap left by a purge starts a new row.
        numbered = enumerate(self._connection.execute(sql))
        for batch in batches(numbered, _FLUSH_ROWS * 10):
            for (collection, _), run in groupby(batch, key=lambda pair: (pair[1][2], pair[1][0] - pair[0])):
                found = [row for _, row in run]
                listed = [Listed(long_position(row[0]), row[1], rows.KINDS[row[3]], bool(row[4])) for row in found]
                appending.add_lists(self._connection, collection, listed)
            self._advance(len(batch))

    def _copy_commits(self) -> None:
        sql = "SELECT number, time, kind, author, committer, message, meta, changes FROM old_commits ORDER BY number"
        commits = (
            Commit(number, time, kind, author, committer, message, meta and rows.stored(meta), changes)
            for number, time, kind, author, committer, message, meta, changes in self._connection.execute(sql)
        )
        self._connection.executemany(appending.INSERT_COMMIT, map(rows.from_commit, self._digests.chained(commits)))

    def _copy_marks(self) -> None:
        execute = self._connection.execute
        snapshots, built, epoch = execute("SELECT snapshots, skeleton, epoch FROM old_marks").fetchone()
        catalog = "coalesce((SELECT catalog FROM old_commits ORDER BY number DESC LIMIT 1), 0)"
        execute(f"UPDATE marks SET catalog = {catalog}, snapshots = ?, epoch = ?", (long_position(snapshots), epoch))
        while execute("SELECT skeleton FROM marks").fetchone()[0] < long_position(built):
            derived.extend_skeleton(self._connection, long_position(built))
