"""A write to the file: live rows and history together."""

import sqlite3
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from civic.model import generators, names
from civic.model.definitions import catalog
from civic.model.definitions.entries import Index
from civic.model.errors import CivicError
from civic.model.limits import Limits
from civic.model.records import EMPTY, PLACE_BITS, Commit, Event, Head, Side, last_position
from civic.model.values import Doc, batches
from civic.model.writes import Outcome, Write, carry_out
from civic.storage.inserting import Insert
from civic.storage.sqlite import appending, derived, erasing, indexes, rows
from civic.storage.sqlite.appending import Listed
from civic.storage.sqlite.live import Held, LiveTable
from civic.storage.sqlite.rows import as_text

_PUT = Insert(
    "INSERT OR FAIL INTO documents (collection, key, body)",
    "(?, ?, ?)",
    "ON CONFLICT (collection, key) DO UPDATE SET body = excluded.body",
)
_DELETE = "DELETE FROM documents WHERE collection = ? AND key = ?"
_OUTDATE_HEAD = f"UPDATE events SET body = NULL WHERE id = ? AND kind = {rows.UPDATED} AND snapshot IS NULL"
_UNBUILT = f"""SELECT total(json_array_length(nodes)) FROM (SELECT nodes FROM changes
    WHERE position > (SELECT skeleton FROM marks) AND kinds & {rows.ENDS_BIT} LIMIT 1001)"""
_LONGEST_TAIL = 1000


class Carried:
    """A cache that one write passes to the next. It is valid while nobody else writes and nothing is rolled back."""

    def __init__(self, stamp: object = None) -> None:
        self.stamp = stamp
        self.revisions = generators.revisions()
        self.last: Commit | None = None
        self.entries: dict[str, Held] = {}
        self.collections: dict[str, int] = {}
        self.edited_keys: dict[str, dict[bytes, list[str]]] = {}  # per unique index: directly edited ids, by key


class SqliteTransaction(LiveTable):
    def __init__(self, connection: sqlite3.Connection, limits: Limits, carried: Carried) -> None:
        super().__init__(connection, limits)
        self._carried = carried
        self._revisions = carried.revisions
        self._held = carried.entries.copy()
        self._bodies: dict[str, str | None] = {}  # each document's last written text, which its head will also hold
        self._current_indexes: dict[str, int] = {}  # the numbers of the indexes that are up to date, by name

    def held(self, ids: Sequence[str]) -> dict[str, Held]:
        if unread := [document_id for document_id in ids if document_id not in self._held]:
            self._held.update(super().held(unread))
        return self._held

    def forget(self) -> None:
        self._held, self._bodies = self._carried.entries.copy(), {}

    def _edge_keys(self, collection: str, side: Side, vertices: Sequence[str]) -> list[str]:
        if collection not in self._recent_edges and self._rows(_UNBUILT)[0][0] > _LONGEST_TAIL:
            # The skeleton is far behind. Catch it up now, or every such write rescans the backlog until a job runs.
            goal = last_position(self._last_commit().number)
            while self._rows("SELECT skeleton FROM marks")[0][0] < goal:
                derived.extend_skeleton(self._connection, goal)
            # Extending the skeleton may have given a node number to an id that this transaction cached without one.
            unknown = [record_id for record_id, held in self._held.items() if held.node is None]
            for record_id, held in super().held(unknown).items():
                self._held[record_id] = Held(self._held[record_id].live, held.node, None)
        written = [names.key_of(item) for item in self._bodies if names.collection_of(item) == collection]
        return super()._edge_keys(collection, side, vertices) + written

    def apply(self, write: Write) -> list[Outcome | CivicError]:
        definition = self.definition(write.collection)
        if definition is None:
            raise names.no_such_collection(write.collection)
        prefix = write.collection + "/"
        keys = self._keys_for(write, definition.get("keyOptions", {}))
        ids = [prefix + key for key in keys]
        known = self.held(ids)
        bodies: dict[str, str | None] = {}
        results: list[Outcome | CivicError] = []
        for document_id, key, given in zip(ids, keys, write.documents, strict=True):
            held = known[document_id]
            try:
                if isinstance(held.live, CivicError):
                    raise held.live
                outcome, body = carry_out(write, document_id, given, held.live, definition, self._revisions)
                if body is not None or outcome.stored:
                    text = None if body is None else self._limits.check_stored(as_text(body))
                    bodies[key] = self._bodies[document_id] = text
                    known[document_id] = Held(outcome.new, held.node, held.head)
                results.append(outcome)
            except CivicError as error:
                results.append(error)
        self._store(write.collection, bodies)
        return results

    def holders(self, index: Index, key: bytes) -> list[str]:
        name = index.stored_as
        if name not in self._current_indexes:
            self._current_indexes[name] = indexes.bring_up_to_date(self._connection, index)
        if name not in self._carried.edited_keys:
            self._carried.edited_keys[name] = self._edited_keys(index)
        edited = self._carried.edited_keys[name].get(key, [])
        return indexes.holders(self._connection, self._current_indexes[name], key) + edited

    def _edited_keys(self, index: Index) -> dict[bytes, list[str]]:
        keys: dict[bytes, list[str]] = {}
        for ids in batches(self.edited_ids(index.collection), _LONGEST_TAIL):
            for document_id, held in super().held(ids).items():
                for key in index.keys(held.live) if isinstance(held.live, dict) else ():
                    keys.setdefault(key, []).append(document_id)
        return keys

    def _store(self, collection: str, bodies: dict[str, str | None]) -> None:
        if puts := [(collection, key, body) for key, body in bodies.items() if body]:
            _PUT.run(self._connection, puts)
        if len(puts) < len(bodies):
            self._connection.executemany(_DELETE, [(collection, key) for key, body in bodies.items() if not body])

    def _keys_for(self, write: Write, options: Doc) -> list[str]:
        keys = [document.get("_key") for document in write.documents]
        supply = iter(self.new_keys(write.collection, options, keys.count(None), write.key_range, set(keys)))
        return [next(supply) if key is None else key for key in keys]

    def new_keys(
        self, collection: str, options: Doc, count: int, key_range: int, taken: Collection[str | None] = ()
    ) -> list[str]:
        fresh: list[str] = []
        while missing := count - len(fresh):
            counter = self._rows("SELECT last FROM generated_keys WHERE collection = ?", collection)
            keys, last = generators.keys_after(counter[0][0] if counter else None, options, missing, key_range)
            self._rows("INSERT OR REPLACE INTO generated_keys VALUES (?, ?)", collection, last)
            candidates = {f"{collection}/{key}": key for key in keys if key not in taken}
            known = self.held(list(candidates))
            # Never reuse a key that history knows, or two unrelated documents would share one history.
            fresh += [key for item, key in candidates.items() if not (known[item].live or known[item].head)]
        return fresh

    def define(self, entry: str, definition: Doc | None) -> None:
        # In this backend the live catalog is not stored separately: it is the heads of the catalog's entries.
        kind, _, name = entry.partition("/")
        if kind != catalog.COLLECTIONS:
            return
        self._definitions[name] = definition
        if definition is None:
            self._rows("DELETE FROM generated_keys WHERE collection = ?", name)

    def _last_commit(self) -> Commit:
        if self._carried.last is None:
            found = self._rows("SELECT * FROM commits ORDER BY number DESC LIMIT 1")
            self._carried.last = rows.to_commit(found[0]) if found else EMPTY
        return self._carried.last

    def definition(self, collection: str) -> Doc | None:
        entry = catalog.collection_entry(collection)
        if entry not in self._carried.entries and (held := self.held([entry])[entry]).head:
            self._carried.entries[entry] = held
        return super().definition(collection)

    def heads(self, ids: Sequence[str]) -> tuple[Commit, dict[str, Head]]:
        known = self.held(ids)
        return self._last_commit(), {record_id: head for record_id in ids if (head := known[record_id].head)}

    def append(self, commit: Commit, events: Sequence[Event]) -> None:
        self._current_indexes.clear()
        for name, run in appending.by_collection(events):
            if (collection := self._carried.collections.get(name)) is None:
                collection = self._carried.collections[name] = appending.collection_number(self._connection, name)
            nodes = self._nodes_for(collection, len(name) + 1, run)
            self._append_run(run, nodes)
            listed = [
                Listed(e.position, n, e.kind, bool(e.ends or e.old_ends)) for e, n in zip(run, nodes, strict=True)
            ]
            appending.add_lists(self._connection, collection, listed)
            if collection <= rows.CATALOG_COLLECTIONS:
                self._rows("UPDATE marks SET catalog = ?", commit.number)
                self._carried.entries.clear()
            self._recent_edges.pop(name, None)

    def _nodes_for(self, collection: int, key_start: int, events: list[Event]) -> list[int]:
        nodes, new, awakened = [], [], []
        newest = None
        for event in events:
            held = self._held[event.id]
            node = held.node
            if node is None:
                node = newest = (appending.newest_node(self._connection) if newest is None else newest) + 1
                new.append((node, collection, event.id[key_start:], event.commit, bytearray(event.salt)))
            elif held.head is None:  # until now this id was known only as the end of an edge
                awakened.append((event.commit, event.salt, node))
            nodes.append(node)
        if new:
            appending.INSERT_NODES.run(self._connection, new)
        if awakened:
            self._connection.executemany("UPDATE nodes SET born = ?, salt = ? WHERE node = ?", awakened)
        return nodes

    def _append_run(self, events: list[Event], nodes: list[int]) -> None:
        outdated: list[tuple[int]] = []
        new: list[tuple[Any, ...]] = []
        for event, node in zip(events, nodes, strict=True):
            held = self._held[event.id]
            if held.head and held.head.version > 1:
                outdated.append((node << PLACE_BITS | held.head.commit,))
            body = None if event.content is None else self._text_of(event)
            new.append(rows.from_event(event, node, body))
            head = Head(event.id, event.commit, event.version, event.rev, event.content, event.salt)
            self._held[event.id] = Held(held.live, node, head)
        if outdated:
            self._connection.executemany(_OUTDATE_HEAD, outdated)
        appending.INSERT_EVENTS.run(self._connection, new)
        if credits := [(as_text(event.credit), row[0]) for event, row in zip(events, new, strict=True) if event.credit]:
            self._connection.executemany("UPDATE events SET credit = ? WHERE id = ?", credits)

    def _text_of(self, event: Event) -> str:
        live = self._held[event.id].live
        is_as_written = isinstance(live, dict) and live["_rev"] == event.rev
        return (is_as_written and self._bodies.get(event.id)) or as_text(event.content)

    def seal(self, commit: Commit) -> None:
        self._rows(appending.INSERT_COMMIT, *rows.from_commit(commit))
        self._carried.last = commit

    def settle(self, ids: Sequence[str]) -> None:
        if self._rows("SELECT 1 FROM edits LIMIT 1"):
            pairs = [document_id.split("/", 1) for document_id in ids]
            self._connection.executemany("DELETE FROM edits WHERE collection = ? AND key = ?", pairs)

    def discard(self, ids: Sequence[str]) -> list[str]:
        return [item for item in ids if self._connection.execute(_DELETE, item.split("/", 1)).rowcount]

    def erase(self, ids: Sequence[str]) -> dict[str, int]:
        self._carried.collections.clear()
        self._carried.edited_keys.clear()
        self.forget()
        return erasing.erase(self._connection, ids)

    def set_oldest(self, commit: int) -> None:
        self._rows("UPDATE marks SET oldest = ?, epoch = epoch + 1", commit)

    def rebase(self, oldest: int, bases: Mapping[str, Event | None]) -> None:
        erasing.rebase(self._connection, oldest, bases)

    def drop_commits(self, numbers: Sequence[int]) -> None:
        self._connection.executemany("DELETE FROM commits WHERE number = ?", zip(numbers))

    def end_pruning(self, oldest: int) -> None:
        self._carried.collections.clear()
        erasing.end_pruning(self._connection, oldest)

    def note(self, kind: str, name: str) -> Doc | None:
        return rows.read_note(self._connection, kind, name)

    def put_note(self, kind: str, name: str, value: Doc | None) -> None:
        if value is None:
            self._rows("DELETE FROM notes WHERE kind = ? AND name = ?", kind, name)
        else:
            rows.write_note(self._connection, kind, name, value)
