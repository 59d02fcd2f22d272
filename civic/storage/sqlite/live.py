"""Reading the public `documents` table, where any row may have been edited from outside."""

import hashlib
import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any

from msgspec import Struct

from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.records import Head, Side, State
from civic.model.values import Doc, admit, content, identified, parse, same
from civic.model.writes import check_ends
from civic.storage.port import Found, Tree
from civic.storage.sqlite import rows
from civic.storage.sqlite.connections import Connections, translate
from civic.storage.sqlite.derived import MOVES, SIDES
from civic.storage.sqlite.rows import LOW_BITS, as_text, stored

# A body with exactly its head's text needs no validation. Any other body is read as bytes, since it may not be UTF-8.
_BODIES = "e.rev, e.body, CASE WHEN d.body IS NOT e.body THEN CAST(d.body AS BLOB) END, d.rowid IS NOT NULL"
_HEAD = f"""LEFT JOIN nodes n ON n.collection = {rows.COLLECTION_NUMBER.format("?1")} AND n.key = {{key}}
    LEFT JOIN events e ON e.id = {rows.newest_event("n.node")}"""
_BY_KEY = f"""SELECT j.key, {_BODIES}, n.node, n.salt, e.id & {LOW_BITS}, e.version
    FROM json_each(?2) j LEFT JOIN documents d ON d.collection = ?1 AND d.key = j.value {_HEAD.format(key="j.value")}
    WHERE d.rowid IS NOT NULL OR n.node IS NOT NULL"""
_PAGE_OF_ROWS = """FROM documents d {} WHERE d.collection = ?1 AND d.key > CAST(?2 AS TEXT) AND d.key < x''
    ORDER BY d.key LIMIT ?3"""
_SCAN = f"SELECT CAST(d.key AS BLOB), {_BODIES} {_PAGE_OF_ROWS.format(_HEAD.format(key='d.key'))}"
_KEYS = f"SELECT CAST(d.key AS BLOB) {_PAGE_OF_ROWS.format('')}"
_DEFINITIONS = f"""SELECT c.name || '/' || n.key, e.body
    FROM collections c CROSS JOIN nodes n ON n.collection = c.number
    CROSS JOIN events e ON e.id = {rows.newest_event("n.node")}
    WHERE c.number <= {rows.CATALOG_COLLECTIONS} AND e.body IS NOT NULL ORDER BY c.number, n.key"""
_EDITED_COLLECTIONS = """WITH RECURSIVE found(name) AS (
        SELECT min(collection) FROM edits
        UNION ALL SELECT (SELECT min(collection) FROM edits WHERE collection > name) FROM found WHERE name IS NOT NULL
    ) SELECT CAST(name AS BLOB) FROM found WHERE typeof(name) = 'text'"""
_EDGE_KEYS = f"""SELECT CAST(s.key AS BLOB)
    FROM json_each(?2) j CROSS JOIN skeleton s ON s.near = {rows.node_of("j.value")}
    WHERE s.collection = {rows.COLLECTION_NUMBER.format("?1")} AND s.side = ?3 AND s.until IS NULL
    UNION ALL SELECT CAST(e.key AS BLOB) FROM json_each(?2) j CROSS JOIN edits e INDEXED BY edits{{side}}
    ON e.collection = ?1 AND e.{{end}} = j.value"""
_EDGE_KEYS_BY_SIDE = {
    "_from": _EDGE_KEYS.format(side="_from", end="source"),
    "_to": _EDGE_KEYS.format(side="_to", end="target"),
}
_RECENT_MOVES = f"""{MOVES} AND ch.position > (SELECT skeleton FROM marks)
    AND ch.collection = {rows.COLLECTION_NUMBER.format("?")}"""
_PAGE = 500


def lenient(text: bytes) -> str:
    return text.decode(errors="replace")


def unreadable(document_id: str, reason: str) -> CivicError:
    return CivicError(
        Fault.UNREADABLE_ROW,
        f"the row {quote(document_id, 300)} was edited directly and is no document: {reason}. Mend it with SQL",
        node=document_id,
    )


class Held(Struct, gc=False):
    """What the file holds under an id."""

    live: Found
    node: int | None
    head: Head | None


NOTHING = Held(None, None, None)


class LiveTable:
    def __init__(self, connection: sqlite3.Connection, limits: Limits) -> None:
        self._connection = connection
        self._limits = limits
        self._definitions: dict[str, Doc | None] = {}
        self._recent_edges: dict[str, dict[tuple[Side, str], list[str]]] = {}

    def _rows(self, sql: str, *parameters: Any) -> list[Any]:
        return self._connection.execute(sql, parameters).fetchall()

    def held(self, ids: Sequence[str]) -> dict[str, Held]:
        """The live document and the head of each id."""
        keys: dict[str, list[str]] = {}
        for document_id in ids:
            collection, _, key = document_id.partition("/")
            if "\0" not in key:  # SQLite's JSON functions would cut the key off at the NUL
                keys.setdefault(collection, []).append(key)
        found = dict.fromkeys(ids, NOTHING)
        for collection, own in keys.items():
            for index, rev, committed, edited, is_live, node, salt, commit, version in self._rows(
                _BY_KEY, collection, as_text(own)
            ):
                document_id = f"{collection}/{own[index]}"
                head = None
                if version is not None:
                    head = Head(document_id, commit, version, str(rev), committed and stored(committed), salt)
                if head and head.content is not None and is_live and edited is None:
                    live: Found = identified(document_id, head.rev, head.content)
                else:
                    live = self._document(document_id, rev, committed, edited, is_live)
                found[document_id] = Held(live, node, head)
        return found

    def _document(
        self, document_id: str, rev: int | str | None, committed: str | None, edited: bytes | None, is_live: int
    ) -> Found:
        """Turn a row into a document. Its `_rev` is its head's if the two are equal, and else a hash of its text."""
        if not is_live:
            return None
        revision = "" if rev is None else str(rev)
        if edited is None and committed is not None:
            return identified(document_id, revision, stored(committed))
        try:
            body = self._checked(document_id, edited or b"")
        except CivicError as error:
            return unreadable(document_id, error.message)
        if not (committed and same(body, stored(committed))):
            revision = "_" + hashlib.blake2b(revision.encode() + (edited or b""), digest_size=7).hexdigest()
        return identified(document_id, revision, body)

    def _checked(self, document_id: str, raw: bytes) -> Doc:
        collection, _, key = document_id.partition("/")
        definition = self.definition(collection)
        if definition is None:
            raise CivicError(Fault.ILLEGAL_NAME, f"{quote(collection)} cannot be the name of a collection")
        names.check_key(key)
        body = admit(parse(raw, "its body"), self._limits)
        if type(body) is not dict:
            raise CivicError(Fault.BAD_DOCUMENT, "its body is not a JSON object")
        if definition["type"] == catalog.EDGE:
            check_ends(body)
        elif "_from" in body or "_to" in body:
            raise CivicError(Fault.BAD_EDGE, f"it has _from or _to, but {quote(collection)} is not an edge collection")
        return content(body)

    def get(self, ids: Sequence[str]) -> list[Found]:
        found = self.held(ids)
        return [found[document_id].live for document_id in ids]

    def keys(self, collection: str, limit: int) -> list[str]:
        sql = "SELECT CAST(key AS BLOB) FROM documents WHERE collection = ? AND typeof(key) = 'text' LIMIT ?"
        return [lenient(key) for (key,) in self._rows(sql, collection, limit)]

    def edges(self, collection: str, side: Side, vertices: Sequence[str]) -> list[Doc]:
        """Find candidates in the skeleton, in later events and in direct edits, and check each against its live row."""
        ids = (f"{collection}/{key}" for key in self._edge_keys(collection, side, vertices))
        wanted = set(vertices)
        found = self.get(sorted(set(ids)))
        return [edge for edge in found if isinstance(edge, dict) and edge.get(side) in wanted]

    def _edge_keys(self, collection: str, side: Side, vertices: Sequence[str]) -> list[str]:
        recent = self._edges_beyond_the_skeleton(collection)
        listed = self._rows(_EDGE_KEYS_BY_SIDE[side], collection, as_text(vertices), SIDES[side])
        return [lenient(key) for (key,) in listed] + [key for end in vertices for key in recent.get((side, end), ())]

    def _edges_beyond_the_skeleton(self, collection: str) -> dict[tuple[Side, str], list[str]]:
        if collection not in self._recent_edges:
            recent = self._recent_edges[collection] = {}
            for _, key, _, _, pairs in self._rows(_RECENT_MOVES, collection):
                if ends := stored(pairs)[0]:
                    recent.setdefault(("_from", ends[0]), []).append(key)
                    recent.setdefault(("_to", ends[1]), []).append(key)
        return self._recent_edges[collection]

    def definition(self, collection: str) -> Doc | None:
        if collection not in self._definitions:
            entry = catalog.collection_entry(collection)
            head = self.held([entry])[entry].head
            self._definitions[collection] = (head and head.content) or self._implied(collection)
        return self._definitions[collection]

    def entries(self) -> dict[str, Doc]:
        entries = {entry: stored(body) for entry, body in self._rows(_DEFINITIONS)}
        for name in map(lenient, self.edited_collections()):
            if definition := self.definition(name):
                entries[catalog.collection_entry(name)] = definition
        return entries

    def edited_ids(self, collection: str, limit: int = -1) -> list[str]:
        sql = "SELECT CAST(key AS BLOB) FROM edits WHERE collection = ? AND key < x'' LIMIT ?"
        return [f"{collection}/{lenient(key)}" for (key,) in self._rows(sql, collection, limit)]

    def edited_collections(self) -> list[bytes]:
        return [name for (name,) in self._rows(_EDITED_COLLECTIONS)]

    def _implied(self, collection: str) -> Doc | None:
        """Infer a collection from directly written rows: an edge collection if the first readable row has both ends."""
        if not names.is_user_collection(collection) or collection.startswith("_"):
            return None
        first = self._rows(
            """SELECT CASE WHEN json_valid(body) THEN json_type(body, '$._from') || json_type(body, '$._to') END,
                json_valid(body) FROM documents WHERE collection = ? LIMIT 100""",
            collection,
        )
        if not first:
            return None
        ends = next((ends for ends, valid in first if valid), None)
        return {"type": catalog.EDGE if ends == "texttext" else catalog.DOCUMENT}


class SqliteTree(LiveTable, Tree):
    """The live table as of one instant, held until `close`."""

    def __init__(self, connections: Connections, limits: Limits) -> None:
        super().__init__(connections.readers.borrow(), limits)
        self._connections = connections
        self._open = True
        self._rows("BEGIN")

    def _rows(self, sql: str, *parameters: Any) -> list[Any]:
        if not self._open:
            raise CivicError(Fault.CURSOR_NOT_FOUND, "this read of the live data has been closed: start it again")
        try:
            return super()._rows(sql, *parameters)
        except sqlite3.Error as error:
            raise translate(error, self._connections.path) from error

    def schema_version(self) -> int:
        return int(self._rows("PRAGMA schema_version")[0][0])

    def state(self) -> State:
        return self._connections.continuity.applied(State(*self._rows("SELECT " + rows.STATE)[0]))

    def dirty(self) -> list[str] | None:
        sql = "SELECT NOT unwatchable AND watched = ?, EXISTS (SELECT 1 FROM edits) FROM marks"
        ((is_watched, has_edits),) = self._rows(sql, self.schema_version())
        if not is_watched:
            return None
        return list(map(lenient, self.edited_collections())) if has_edits else []

    def _pages(self, sql: str, collection: str) -> Iterator[Any]:
        after, size = b"", 32
        while found := self._rows(sql, collection, after, size):
            yield from found
            after, size = found[-1][0], min(size * 4, _PAGE)

    def scan(self, collection: str) -> Iterator[Doc]:
        for key, *bodies in self._pages(_SCAN, collection):
            if isinstance(document := self._document(f"{collection}/{lenient(key)}", *bodies), dict):
                yield document

    def all_keys(self, collection: str) -> Iterator[str]:
        return (lenient(key) for (key,) in self._pages(_KEYS, collection))

    def count(self, collection: str) -> int:
        if self._rows("SELECT 1 FROM edits WHERE collection = ? LIMIT 1", collection):
            return sum(1 for _ in self.scan(collection))  # directly edited rows may not be valid documents
        return int(self._rows("SELECT count(*) FROM documents WHERE collection = ?", collection)[0][0])

    def edited(self, collection: str, most: int) -> list[str] | None:
        if not self._rows("SELECT NOT unwatchable AND watched = ? FROM marks", self.schema_version())[0][0]:
            return None
        ids = self.edited_ids(collection, most + 1)
        return ids if len(ids) <= most else None

    def close(self) -> None:
        if self._open:
            self._open = False
            self._connections.readers.give_back(self._connection)
