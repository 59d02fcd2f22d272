"""What differs between databases, and what they can tell beyond SQLAlchemy's inspector."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from civic.model.work.lazy import require_extra

if TYPE_CHECKING:
    from sqlalchemy import Connection

Name: TypeAlias = tuple[str | None, str]  # a schema, and a table or view in it
_PARSERS = {"mariadb": "mysql", "mssql": "tsql"}  # where sqlglot has another name for the dialect


class Dialect:
    """Any database that SQLAlchemy can inspect."""

    def __init__(self, connection: "Connection") -> None:
        self.connection = connection
        self.inspector = require_extra("sqlalchemy", "sql").inspect(connection)

    def default_schemas(self) -> list[str | None]:
        """Only the login's schema: on MySQL and Oracle, other schemas are other databases and users."""
        return [self.inspector.default_schema_name]

    def schema_named(self, name: str) -> str | None:
        return name

    def view_columns(self, view: Name) -> list[Any] | None:
        """The view's columns, or None if the view is broken."""
        try:
            return list(self.inspector.get_columns(view[1], view[0]))
        except require_extra("sqlalchemy", "sql").exc.UnreflectableTableError:
            return None

    def declared_types(self, relation: Name) -> Mapping[str, str]:
        """Types by column, in the database's own words. SQLAlchemy loses those it does not know."""
        return {}

    def read_by(self, view: Name, definition: str) -> set[Name] | None:
        """The tables and views that a view reads, or None if that cannot be told."""
        sqlglot = require_extra("sqlglot", "sql")
        from sqlglot.optimizer.scope import traverse_scope

        name = self.connection.dialect.name
        try:
            tree = sqlglot.parse_one(definition, read=sqlglot.Dialect.get(_PARSERS.get(name, name)))
            query = tree.expression if isinstance(tree, sqlglot.exp.Create) else tree
            if not isinstance(query, sqlglot.exp.Query | sqlglot.exp.Values):
                return None
            # Scopes tell a table from a WITH clause of the same name.
            sources = [source for scope in traverse_scope(query) for source in scope.sources.values()]
        except (sqlglot.errors.SqlglotError, RecursionError):
            return None
        tables = [source for source in sources if isinstance(source, sqlglot.exp.Table) and source.name]
        return {(self.schema_named(table.db) if table.db else view[0], table.name) for table in tables}


class SQLite(Dialect):
    def __init__(self, connection: "Connection") -> None:
        connection.exec_driver_sql("BEGIN")  # one snapshot, even during a migration
        super().__init__(connection)

    def default_schemas(self) -> list[str | None]:
        return [None]

    def schema_named(self, name: str) -> str | None:
        return None  # a file has only `main`

    def view_columns(self, view: Name) -> list[Any] | None:
        try:
            return super().view_columns(view)
        except require_extra("sqlalchemy", "sql").exc.OperationalError as error:
            if error.orig.sqlite_errorname != "SQLITE_ERROR":
                raise
            return None  # SQLite lets a table be dropped from under a view

    def declared_types(self, relation: Name) -> Mapping[str, str]:
        rows = self.connection.exec_driver_sql("SELECT name, type FROM pragma_table_xinfo(?)", (relation[1],))
        return {name: declared.upper() for name, declared in rows}


_POSTGRESQL_TYPES = """
    SELECT n.nspname, c.relname, a.attname, format_type(a.atttypid, a.atttypmod)
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE a.attnum > 0 AND NOT a.attisdropped AND c.relkind IN ('r', 'p', 'f', 'v', 'm')
"""
_POSTGRESQL_READS = """
    SELECT DISTINCT vn.nspname, v.relname, tn.nspname, t.relname
    FROM pg_rewrite r
    JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid AND d.refclassid = 'pg_class'::regclass
    JOIN pg_class v ON v.oid = r.ev_class JOIN pg_namespace vn ON vn.oid = v.relnamespace
    JOIN pg_class t ON t.oid = d.refobjid JOIN pg_namespace tn ON tn.oid = t.relnamespace
    WHERE r.ev_type = '1' AND t.oid <> v.oid AND t.relkind IN ('r', 'p', 'f', 'v', 'm')
"""


class PostgreSQL(Dialect):
    def __init__(self, connection: "Connection") -> None:
        connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        # Every name then comes with its schema, whatever the login's search path is.
        connection.exec_driver_sql("SET LOCAL search_path = pg_catalog")
        super().__init__(connection)
        self._types: dict[Name, dict[str, str]] = {}
        for schema, table, column, declared in connection.exec_driver_sql(_POSTGRESQL_TYPES):
            self._types.setdefault((schema, table), {})[column] = declared
        self._reads: dict[Name, set[Name]] = {}
        for view_schema, view, schema, table in connection.exec_driver_sql(_POSTGRESQL_READS):
            self._reads.setdefault((view_schema, view), set()).add((schema, table))

    def default_schemas(self) -> list[str | None]:
        return [name for name in self.inspector.get_schema_names() if name != "information_schema"]

    def declared_types(self, relation: Name) -> Mapping[str, str]:
        return self._types.get(relation, {})

    def read_by(self, view: Name, definition: str) -> set[Name] | None:
        return self._reads.get(view, set())


def dialect_of(connection: "Connection") -> Dialect:
    special: dict[str, type[Dialect]] = {"sqlite": SQLite, "postgresql": PostgreSQL}
    return special.get(connection.dialect.name, Dialect)(connection)
