"""One database of the embedded backend."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import MappingProxyType
from typing import TypeVar

from civic.model.definitions.entries import Index, IndexMark, Range
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.records import PLACE_BITS, Derived, Head, Snapshot, State
from civic.model.values import Doc, Json
from civic.storage.continuity import stored_epoch
from civic.storage.port import Damage, Found, Transaction
from civic.storage.sqlite import checking, indexes, rows, skeleton, watch
from civic.storage.sqlite.connections import Connections
from civic.storage.sqlite.live import LiveTable, SqliteTree, lenient, unreadable
from civic.storage.sqlite.rows import as_text
from civic.storage.sqlite.skeleton import SqliteSkeleton
from civic.storage.sqlite.transaction import Carried, SqliteTransaction

T = TypeVar("T")
_EDITS_PAGE = 2000
# A head's body is the same text already, and stays as it is.
_ADD_SNAPSHOT = f"""UPDATE events SET snapshot = 1, body = coalesce(body, ?3)
    WHERE id = ({rows.node_of("?1")} << {PLACE_BITS}) + ?2"""
_IS_HEAD = (
    f"NOT EXISTS (SELECT 1 FROM events later WHERE later.id BETWEEN events.id + 1 AND events.id | {rows.LOW_BITS})"
)
_DROP_SNAPSHOTS = f"""UPDATE events SET snapshot = NULL, body = iif({_IS_HEAD}, body, NULL)
    WHERE kind = {rows.UPDATED} AND body IS NOT NULL"""
# A row that was deleted directly still has its head to be read.
_SIZES = f"""SELECT json_group_array(coalesce(
    (SELECT length(body) FROM documents
        WHERE collection = substr(j.value, 1, instr(j.value, '/') - 1)
            AND key = substr(j.value, instr(j.value, '/') + 1)),
    (SELECT (SELECT length(body) FROM events WHERE id = {rows.newest_event("n.node")})
        FROM nodes n WHERE n.node = {rows.node_of("j.value")}),
    0)) FROM json_each(?) j"""


class SqliteStore(SqliteSkeleton):
    is_remote = enforces_rules = False
    capacity: int | None = None

    def __init__(self, connections: Connections, limits: Limits) -> None:
        super().__init__(connections)
        self._limits = limits
        self._carried = Carried()
        self._watched = 0  # a schema version under which the triggers are known to be in place

    def look_for_edits(self, thoroughly: bool = False) -> None:
        with self._connections.reading() as connection:
            watched, unwatchable = connection.execute("SELECT watched, unwatchable FROM marks").fetchone()
            is_watched = watched == watch.schema_version(connection)
        if thoroughly or unwatchable or not is_watched:
            with self._connections.writing(lasting=True) as connection:
                if not watch.mend(connection):
                    watch.compare_all(connection)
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

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._connections.writing():
            yield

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

    def alter(self, collection: str, old: Doc, new: Doc) -> None:
        """The file has no definitions but those of history."""

    def forward(self, method: str, path: str, body: Json, options: Doc) -> None:
        return None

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
            self.look_for_edits()
        return SqliteTree(self._connections, self._limits)

    def edited(self, collection: str) -> Iterator[str]:
        sql = """SELECT CAST(key AS BLOB) FROM edits WHERE collection = ? AND key >= CAST(? AS TEXT) AND key < x''
            ORDER BY key LIMIT ?"""
        start = b""
        while found := self._rows(sql, (collection, start, _EDITS_PAGE)):
            yield from (f"{collection}/{lenient(key)}" for (key,) in found)
            start = found[-1][0] + b"\0"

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

    def compare(self, ids: Sequence[str]) -> list[tuple[Found, Head | None]]:
        with self._connections.reading() as connection:
            found = LiveTable(connection, self._limits).held(ids)
        return [(found[document_id].live, found[document_id].head) for document_id in ids]

    def sizes(self, ids: Sequence[str]) -> list[int]:
        sizes: list[int] = rows.stored(self._rows(_SIZES, (as_text(ids),))[0][0])
        return sizes

    def damage(self) -> Iterator[Damage]:
        with self._connections.reading() as connection:
            yield from checking.damage(connection, self._limits)

    def add_snapshots(self, seen: State, watermark: int, snapshots: Sequence[Snapshot]) -> bool:
        made = [(snapshot.id, snapshot.position >> PLACE_BITS, as_text(snapshot.content)) for snapshot in snapshots]
        with self._connections.writing() as connection:
            sql = "UPDATE marks SET snapshots = ? WHERE snapshots = ? AND epoch = ?"
            if not connection.execute(sql, (watermark, seen.snapshots, stored_epoch(seen))).rowcount:
                return False
            connection.executemany(_ADD_SNAPSHOT, made)
        return True

    def extend_skeleton(self, seen: State, goal: int) -> int:
        with self._connections.writing() as connection:
            if self._connections.depth > 1:  # readers would not see it until that write has ended
                raise CivicError(Fault.UNAVAILABLE, "the skeleton cannot be built during a write")
            if connection.execute("SELECT skeleton, epoch FROM marks").fetchone() != (
                seen.skeleton,
                stored_epoch(seen),
            ):
                return 0
            return skeleton.extend(connection, goal)

    def reset(self, job: Derived) -> None:
        with self._connections.writing(lasting=True) as connection:
            connection.execute(_DROP_SNAPSHOTS if job == "snapshots" else "DELETE FROM skeleton")
            connection.execute(f"UPDATE marks SET {job} = 0, epoch = epoch + 1")

    def index_marks(self) -> dict[str, IndexMark]:
        return indexes.marks(self._rows)

    def extend_index(self, index: Index, goal: int, waits: bool = True) -> int:
        if not waits and (self._connections.depth or self._connections.long_writes.is_under_way()):
            raise CivicError(Fault.UNAVAILABLE, "an index cannot be built during a write")
        with self._connections.reading() as connection:
            step = indexes.Step(connection, index, goal)
        with self._connections.writing() as connection:
            return step.store(connection)

    def entries(
        self, mark: IndexMark, span: Range, commit: int, limit: int, descending: bool
    ) -> list[tuple[bytes, str]] | None:
        return indexes.find(self._rows, mark, span, commit, limit, descending)

    def drop_entries(self, name: str) -> None:
        with self._connections.writing(lasting=True) as connection:
            indexes.drop(connection, name)

    def notes(self, kind: str) -> dict[str, Doc]:
        found = self._rows("SELECT name, value FROM notes WHERE kind = ?", (kind,))
        return {name: rows.stored(value) for name, value in found}

    def note(self, kind: str, name: str) -> Doc | None:
        with self._connections.reading() as connection:
            return rows.read_note(connection, kind, name)

    def is_gone(self) -> bool:
        return self._connections.is_gone()

    def rest_if_idle(self) -> bool:
        return self._connections.rest_if_idle()

    def scrub(self) -> bool:
        # Rewriting the file also clears stale copies in free space, including those left by other programs.
        return self._connections.rewrite()

    def close(self) -> None:
        self._connections.close()
