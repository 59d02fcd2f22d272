"""One database of the embedded backend."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import MappingProxyType
from typing import TypeVar

from civic.model.errors import CivicError
from civic.model.limits import Limits
from civic.model.records import Head
from civic.model.values import Doc
from civic.storage.port import Damage, DerivedRecords, EditTracking, Files, Found, Server, Shortcuts, Transaction
from civic.storage.sqlite import checking, copying, rows, watch
from civic.storage.sqlite.connections import Connections
from civic.storage.sqlite.derived import SqliteDerived
from civic.storage.sqlite.live import LiveTable, SqliteTree, lenient, unreadable
from civic.storage.sqlite.log import SqliteLog
from civic.storage.sqlite.rows import as_text
from civic.storage.sqlite.shortcuts import SqliteShortcuts
from civic.storage.sqlite.transaction import Carried, SqliteTransaction

T = TypeVar("T")
_EDITS_PAGE = 2000
# For a row that was deleted directly, use the size of its head, which will still be read.
_SIZES = f"""SELECT json_group_array(coalesce(
    (SELECT length(body) FROM documents
        WHERE collection = substr(j.value, 1, instr(j.value, '/') - 1)
            AND key = substr(j.value, instr(j.value, '/') + 1)),
    (SELECT (SELECT length(body) FROM events WHERE id = {rows.newest_event("n.node")})
        FROM nodes n WHERE n.node = {rows.node_of("j.value")}),
    0)) FROM json_each(?) j"""


class _Triggers(EditTracking):
    is_exact = True

    def __init__(self, connections: Connections, limits: Limits, forget_carried: Callable[[], None]) -> None:
        self._connections, self._limits, self._forget_carried = connections, limits, forget_carried

    def refresh(self, thoroughly: bool = False) -> None:
        with self._connections.reading() as connection:
            watched, unwatchable = connection.execute("SELECT watched, unwatchable FROM marks").fetchone()
            is_watched = watched == watch.schema_version(connection)
        if thoroughly or unwatchable or not is_watched:
            with self._connections.writing(lasting=True) as connection:
                if not watch.mend(connection):
                    watch.compare_all(connection)
                self._forget_carried()

    def strays(self) -> list[CivicError]:
        with self._connections.reading() as connection:
            table = LiveTable(connection, self._limits)
            source = (
                "SELECT CAST(collection AS BLOB), CAST(key AS BLOB) FROM edits JOIN documents USING (collection, key)"
            )
            found = connection.execute(f"{source} WHERE edits.collection >= x''").fetchall()
            for name in table.edited_collections():
                condition = "edits.collection = CAST(? AS TEXT)"
                if table.definition(lenient(name)) is not None:
                    condition += " AND edits.key >= x''"  # only keys that are not text
                found += connection.execute(f"{source} WHERE {condition}", (name,)).fetchall()
        reason = "its collection is not a legal name, or its collection or key is not text"
        return [unreadable(f"{lenient(collection)}/{lenient(key)}", reason) for collection, key in found]

    def damage(self) -> Iterator[Damage]:
        with self._connections.reading() as connection:
            yield from checking.damage(connection, self._limits)


class _File(Files):
    can_be_scrubbed = True

    def __init__(self, connections: Connections) -> None:
        self._connections = connections

    @contextmanager
    def shared_sync(self) -> Iterator[None]:
        with self._connections.writing():
            yield

    def rest_if_idle(self) -> bool:
        return self._connections.rest_if_idle()

    def scrub(self) -> bool:
        copying.delete_drafts(self._connections.path)
        # Rewriting the file also clears stale copies in free space, including those left by other programs.
        return self._connections.rewrite()


class SqliteStore(SqliteLog):
    def __init__(self, connections: Connections, limits: Limits) -> None:
        super().__init__(connections)
        self._limits = limits
        self._carried = Carried()
        self._watched = 0  # a schema version under which the triggers are known to be in place
        self.derived: DerivedRecords = SqliteDerived(connections, self)
        self.shortcuts: Shortcuts = SqliteShortcuts(connections, self)
        self.edits: EditTracking = _Triggers(connections, limits, self._forget_carried)
        self.files: Files = _File(connections)
        self.server = Server()

    def _forget_carried(self) -> None:
        self._carried = Carried()

    def _is_watched(self, version: int) -> bool:
        """Whether the triggers were checked under this schema version, in a transaction that was committed."""
        if version != self._watched:
            self._watched = self._rows("SELECT watched FROM marks")[0][0]
        return version == self._watched

    def transact(
        self,
        work: Callable[[Transaction], T],
        collections: Collection[str] = (),
        creating: Mapping[str, Doc] = MappingProxyType({}),
        lasting: bool = False,
    ) -> T:
        with self._connections.writing(lasting) as connection:
            stamp = connection.execute("PRAGMA data_version").fetchall(), self._connections.undone
            if stamp != self._carried.stamp:
                watch.mend(connection)
                self._carried = Carried(stamp)
            return work(SqliteTransaction(connection, self._limits, self._carried))

    def new_keys(self, collection: str, options: Doc, count: int, key_range: int) -> list[str]:
        with self._connections.writing() as connection:
            transaction = SqliteTransaction(connection, self._limits, Carried())
            return transaction.new_keys(collection, options, count, key_range)

    def last_key(self, collection: str) -> int:
        found = self._rows("SELECT last FROM generated_keys WHERE collection = ?", (collection,))
        return int(found[0][0]) if found else 0

    def set_last_key(self, collection: str, last: int) -> None:
        with self._connections.writing() as connection:
            connection.execute("INSERT OR REPLACE INTO generated_keys VALUES (?, ?)", (collection, last))

    def tree(self, steady: bool = False) -> SqliteTree:
        tree = SqliteTree(self._connections, self._limits)
        try:
            if self._is_watched(tree.schema_version()):
                return tree
        except BaseException:
            tree.close()
            raise
        tree.close()
        with suppress(CivicError):  # a file that cannot be written can still be read
            self.edits.refresh()
        return SqliteTree(self._connections, self._limits)

    def edited(self, collection: str) -> Iterator[str]:
        sql = """SELECT CAST(key AS BLOB) FROM edits WHERE collection = ? AND key >= CAST(? AS TEXT) AND key < x''
            ORDER BY key LIMIT ?"""
        start = b""
        while found := self._rows(sql, (collection, start, _EDITS_PAGE)):
            yield from (f"{collection}/{lenient(key)}" for (key,) in found)
            start = found[-1][0] + b"\0"

    def compare(self, ids: Sequence[str]) -> list[tuple[Found, Head | None]]:
        with self._connections.reading() as connection:
            found = LiveTable(connection, self._limits).held(ids)
        return [(found[document_id].live, found[document_id].head) for document_id in ids]

    def sizes(self, ids: Sequence[str]) -> list[int]:
        sizes: list[int] = rows.stored(self._rows(_SIZES, (as_text(ids),))[0][0])
        return sizes

    def notes(self, kind: str) -> dict[str, Doc]:
        found = self._rows("SELECT name, value FROM notes WHERE kind = ?", (kind,))
        return {name: rows.stored(value) for name, value in found}

    def note(self, kind: str, name: str) -> Doc | None:
        with self._connections.reading() as connection:
            return rows.read_note(connection, kind, name)

    def is_gone(self) -> bool:
        return self._connections.is_gone()

    def close(self) -> None:
        self._connections.close()
