"""Seeing every change that others make to `documents`.

Triggers list the rows that SQL touches. They miss what happens while they are dropped, and what someone's own trigger
or unique index does. So after any change to the file's schema, every row is compared with history.
"""

import sqlite3

from civic.model.errors import CivicError, Fault
from civic.storage.sqlite import rows

_TRIGGERS = {
    "documents_inserted",
    "documents_updated",
    "documents_deleted",
    "documents_displaced_by_insert",
    "documents_displaced_by_update",
}
_UNIQUE_INDEXES = """SELECT list.partial, (SELECT json_group_array(name) FROM pragma_index_info(list.name))
    FROM pragma_index_list('documents') list WHERE list."unique" """
_KEY_INDEX = (0, '["collection","key"]')
_COMMITTED = f"""(SELECT e.body FROM nodes n CROSS JOIN events e ON e.id = {rows.newest_event("n.node")}
    WHERE n.collection = {rows.COLLECTION_NUMBER.format("d.collection")} AND n.key = d.key)"""
_END = "CASE WHEN json_valid(d.body) THEN json_extract(d.body, '$.{}') END"
# Rows whose text differs at all from their head's, and heads that have no row.
DIFFERING = f"""SELECT d.collection, d.key, {_END.format("_from")} AS source, {_END.format("_to")} AS target
    FROM documents d WHERE d.body IS NOT {_COMMITTED} AND d.collection IS NOT NULL AND d.key IS NOT NULL
    UNION ALL SELECT c.name, n.key, NULL, NULL
    FROM collections c CROSS JOIN nodes n ON n.collection = c.number
    WHERE c.number > {rows.CATALOG_COLLECTIONS}
        AND NOT EXISTS (SELECT 1 FROM documents WHERE collection = c.name AND key = n.key)
        AND (SELECT kind FROM events WHERE id = {rows.newest_event("n.node")}) != {rows.DELETED}"""


def skip_own_triggers(
    action: int, table: str | None, column: str | None, schema: str | None, trigger: str | None
) -> int:
    """An authorizer that makes SQLite skip the tracking triggers for Civic's own writes, which history already has."""
    is_noting = action == sqlite3.SQLITE_INSERT and trigger in _TRIGGERS
    return sqlite3.SQLITE_IGNORE if is_noting else sqlite3.SQLITE_OK


def schema_version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA schema_version").fetchone()[0])


def install(connection: sqlite3.Connection) -> None:
    """Put the public table and its triggers in place, and note the schema that results."""
    rows.run_script(connection, "watch.sql")
    unique = connection.execute(_UNIQUE_INDEXES).fetchall()
    if _KEY_INDEX not in unique:  # a table editor has recreated the table without its key
        try:
            connection.execute("CREATE UNIQUE INDEX documents_by_key ON documents (collection, key)")
        except sqlite3.IntegrityError:
            message = "the table documents has two rows with one collection and key: delete one with SQL"
            raise CivicError(Fault.UNREADABLE_ROW, message) from None
    triggers = connection.execute("SELECT name FROM sqlite_master WHERE type = 'trigger' AND tbl_name LIKE 'documents'")
    unwatchable = any(index != _KEY_INDEX for index in unique) or {name for (name,) in triggers} != _TRIGGERS
    connection.execute("UPDATE marks SET watched = ?, unwatchable = ?", (schema_version(connection), unwatchable))


def compare_all(connection: sqlite3.Connection) -> None:
    connection.execute(f"INSERT OR REPLACE INTO edits {DIFFERING}")


def mend(connection: sqlite3.Connection) -> bool:
    """If someone has changed the file's schema, put the triggers back and find what they missed."""
    if connection.execute("SELECT watched FROM marks").fetchone()[0] == schema_version(connection):
        return False
    install(connection)
    compare_all(connection)
    return True
