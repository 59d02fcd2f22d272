"""A write to the file: live rows and history together."""

import base64
import itertools
import secrets
import sqlite3
import time
import uuid
from collections.abc import Sequence
from typing import Any

from civic.model import catalog, names
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.records import EMPTY, Commit, Event, Head, Side
from civic.model.values import Doc, identified
from civic.model.writes import Outcome, Write, decide
from civic.storage.port import Found
from civic.storage.sqlite import rows
from civic.storage.sqlite.connections import IGNORE_OWN_EDITS, as_text
from civic.storage.sqlite.live import BODY_COLUMNS, BY_ID, LiveTable

_LIVE_AND_HEAD = f"SELECT {BODY_COLUMNS}, h.node, h.born, h.latest, h.version {BY_ID}"
_PUT = """INSERT INTO documents VALUES (?, ?, ?) ON CONFLICT (collection, key) DO UPDATE SET body = excluded.body"""
_NODES = "SELECT node FROM heads WHERE id IN (SELECT value FROM json_each(?))"


class SqliteTransaction(LiveTable):
    enforces_rules = False

    def __init__(self, connection: sqlite3.Connection, limits: Limits) -> None:
        super().__init__(connection, limits)
        self._revisions = itertools.count(secrets.randbits(63))
        self._live: dict[str, Found] = {}
        self._bodies: dict[str, str | None] = {}  # as last written, which is also what their heads will hold
        # Heads come along with the live rows, which saves reading them again: id -> (node, head), or None.
        self._heads: dict[str, tuple[int, Head] | None] = {}

    def get(self, ids: Sequence[str]) -> list[Found]:
        if unread := [document_id for document_id in ids if document_id not in self._live]:
            for document_id, row in zip(unread, self._rows(_LIVE_AND_HEAD, as_text(unread)), strict=True):
                rev, committed, edited, live, node, born, latest, version = row
                head = node and (node, rows.to_head((document_id, born, latest, version, rev, committed)))
                self._heads[document_id] = head
                if live and edited is None:
                    self._live[document_id] = identified(document_id, rev, head[1].content or {})
                else:
                    self._live[document_id] = self.document(document_id, rev, committed, edited, live)
        return [self._live[document_id] for document_id in ids]

    def _committed(self, entry: str) -> Doc | None:
        # Kept with the other heads, since the commit will ask for it again.
        self._read_heads([entry])
        return known[1].content if (known := self._heads[entry]) else None

    def edges(self, collection: str, side: Side, vertices: Sequence[str]) -> list[Doc]:
        # Rows written a moment ago have no head yet, which is where their revisions would be read from.
        found = self.get([edge["_id"] for edge in super().edges(collection, side, vertices)])
        return [edge for edge in found if isinstance(edge, dict)]

    def apply(self, write: Write) -> list[Outcome | CivicError]:
        definition = self.definition(write.collection)
        if definition is None:
            raise names.no_such_collection(write.collection)
        is_edge, key_options = definition["type"] == catalog.EDGE, definition.get("keyOptions", {})
        refuses_keys = write.op == "create" and not (write.given_keys or key_options.get("allowUserKeys", True))
        prefix = write.collection + "/"
        ids = [prefix + key for key in self._keys_for(write, key_options)]
        self.get(ids)
        current = self._live
        bodies: dict[str, str | None] = {}
        results: list[Outcome | CivicError] = []
        for document_id, given in zip(ids, write.documents, strict=True):
            old = current[document_id]
            try:
                if isinstance(old, CivicError):
                    raise old
                if refuses_keys and old is None and "_key" in given:
                    raise CivicError(Fault.UNEXPECTED_KEY, f"{quote(write.collection)} makes its own keys: omit _key")
                body = decide(write, given, old, is_edge)
                if isinstance(body, dict):
                    bodies[document_id] = self._within_limit(as_text(body))
            except CivicError as error:
                results.append(error)
                continue
            if isinstance(body, dict):
                rev = base64.urlsafe_b64encode(next(self._revisions).to_bytes(8)).decode()[:11]
                new = current[document_id] = identified(document_id, rev, body)
                results.append(Outcome(document_id, rev, old, new))
            elif old is not None and body == "delete":
                bodies[document_id] = current[document_id] = None
                results.append(Outcome(document_id, old["_rev"], old, None))
            elif old is not None:
                shown = None if write.op == "create" and write.overwrite_mode == "ignore" else old
                results.append(Outcome(document_id, old["_rev"], shown, shown))
        self._store(write.collection, bodies)
        self._bodies.update(bodies)
        return results

    def _within_limit(self, body: str) -> str:
        # Updates can grow a document past what any one request could send.
        if len(body) * 4 > self._limits.max_document and len(body.encode()) > self._limits.max_document:
            raise self._limits.exceeded("max_document", "the updated document", Fault.DOCUMENT_TOO_LARGE)
        return body

    def _store(self, collection: str, bodies: dict[str, str | None]) -> None:
        cut = len(collection) + 1
        if puts := [(collection, document_id[cut:], body) for document_id, body in bodies.items() if body]:
            self._connection.executemany(_PUT, puts)
        if len(puts) < len(bodies):
            removals = [(collection, document_id[cut:]) for document_id, body in bodies.items() if not body]
            self._connection.executemany("DELETE FROM documents WHERE collection = ? AND key = ?", removals)

    def _keys_for(self, write: Write, options: Doc) -> list[str]:
        keys = [document.get("_key") for document in write.documents]
        taken = set(keys)
        fresh: list[str] = []
        while missing := keys.count(None) - len(fresh):
            candidates = [key for key in self._generate(write.collection, options, missing) if key not in taken]
            found = self.get([f"{write.collection}/{key}" for key in candidates])
            # A key that history knows is not handed out again, or two lives would read as one document's.
            fresh += [
                key
                for key, document in zip(candidates, found, strict=True)
                if document is None and self._heads[f"{write.collection}/{key}"] is None
            ]
        supply = iter(fresh)
        return [next(supply) if key is None else key for key in keys]

    def _generate(self, collection: str, options: Doc, count: int) -> list[str]:
        kind = options.get("type")
        if kind == "uuid":
            return [str(uuid.uuid4()) for _ in range(count)]
        stored = self._rows("SELECT last FROM generated_keys WHERE collection = ?", collection)
        step = options.get("increment", 1)
        if kind == "autoincrement":
            first = stored[0][0] + step if stored else options.get("offset", 0) or step
        else:
            # Keys follow the clock so that a database and its forks do not hand out the same ones.
            first = max(stored[0][0] + 1 if stored else 0, time.time_ns() // 1000)
        numbers = range(first, first + count * step, step)
        self._rows("INSERT OR REPLACE INTO generated_keys VALUES (?, ?)", collection, numbers[-1])
        return [f"{number:016x}" if kind == "padded" else str(number) for number in numbers]

    def define(self, entry: str, definition: Doc | None) -> None:
        # Here the heads of the catalog's entries are the live catalog.
        kind, _, name = entry.partition("/")
        if kind != catalog.COLLECTIONS:
            return
        self._definitions[name] = definition
        if definition is None:
            self._rows("DELETE FROM generated_keys WHERE collection = ?", name)

    def _read_heads(self, ids: Sequence[str]) -> None:
        if unread := [document_id for document_id in ids if document_id not in self._heads]:
            self._heads.update(dict.fromkeys(unread))
            sql = (
                f"SELECT {rows.HEAD_COLUMNS}, h.node FROM json_each(?) wanted CROSS JOIN heads h ON h.id = wanted.value"
            )
            self._heads.update((row[0], (row[6], rows.to_head(row))) for row in self._rows(sql, as_text(unread)))

    def heads(self, ids: Sequence[str]) -> tuple[Commit, dict[str, Head]]:
        self._read_heads(ids)
        last = self._rows("SELECT * FROM commits ORDER BY number DESC LIMIT 1")
        heads = {document_id: known[1] for document_id in ids if (known := self._heads[document_id])}
        return rows.to_commit(last[0]) if last else EMPTY, heads

    def append(self, commits: Sequence[Commit], events: Sequence[Event], heads: Sequence[Head]) -> None:
        write = self._connection.executemany
        write("INSERT INTO commits VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", map(rows.from_commit, commits))
        nodes: dict[str, int] = {}
        inserts: list[tuple[Any, ...]] = []
        updates: list[tuple[Any, ...]] = []
        newest = 0
        for head in heads:
            body = None if head.content is None else self._bodies.get(head.id) or as_text(head.content)
            state = head.commit, head.version, head.rev, body
            if known := self._heads[head.id]:
                node = known[0]
                updates.append((*state, node))
            else:
                node = newest = (newest or self._rows("SELECT coalesce(max(node), 0) FROM heads")[0][0]) + 1
                inserts.append((node, head.id, head.born, *state))
            nodes[head.id] = node
            self._heads[head.id] = node, head
        if inserts:
            write("INSERT INTO heads VALUES (?, ?, ?, ?, ?, ?, ?)", inserts)
        if updates:
            write("UPDATE heads SET latest = ?, version = ?, rev = ?, body = ? WHERE node = ?", updates)
        event_rows = [rows.from_event(event, nodes[event.id]) for event in events]
        write("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", event_rows)

    def settle(self, ids: Sequence[str]) -> None:
        pairs = [document_id.split("/", 1) for document_id in ids]
        self._connection.executemany("DELETE FROM edits WHERE collection = ? AND key = ?", pairs)

    def discard(self, ids: Sequence[str]) -> list[str]:
        sql = "DELETE FROM documents WHERE collection = ? AND key = ?"
        return [item for item in ids if self._connection.execute(sql, item.split("/", 1)).rowcount]

    def erase(self, ids: Sequence[str]) -> dict[str, int]:
        def removed(sql: str) -> int:
            return self._connection.execute(sql, (listed,)).rowcount

        listed = as_text(ids)
        counts = {
            "snapshots": removed(
                f"DELETE FROM snapshots WHERE position IN (SELECT position FROM events WHERE node IN ({_NODES}))"
            ),
            "events": removed(f"DELETE FROM events WHERE node IN ({_NODES})"),
            "vertices": removed("DELETE FROM skeleton WHERE id IN (SELECT value FROM json_each(?)) AND source IS NULL"),
            "edges": removed("DELETE FROM skeleton WHERE id IN (SELECT value FROM json_each(?))"),
        }
        removed(f"DELETE FROM heads WHERE node IN ({_NODES})")
        self._heads.update(dict.fromkeys(ids))
        # A live document that has lost its history is an uncommitted edit from now on.
        self.settle(ids)
        self._rows("DROP TRIGGER temp.own_write")
        removed(f"INSERT OR IGNORE INTO edits SELECT d.collection, d.key {BY_ID} WHERE d.rowid IS NOT NULL")
        self._rows(IGNORE_OWN_EDITS)
        self._rows("UPDATE marks SET epoch = epoch + 1")
        return counts

    def note(self, kind: str, name: str) -> Doc | None:
        return rows.read_note(self._connection, kind, name)

    def put_note(self, kind: str, name: str, value: Doc | None) -> None:
        if value is None:
            self._rows("DELETE FROM notes WHERE kind = ? AND name = ?", kind, name)
        else:
            self._rows("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", kind, name, as_text(value))
