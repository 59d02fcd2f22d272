"""A SQL database's tables, views, columns and foreign keys."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from civic.files.capture.dialects import Dialect, Name, dialect_of
from civic.files.capture.structure import COLUMNS, CONTAINS, READS, REFERENCES, TABLES, VIEWS, Structure, Vertex, escape
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc
from civic.model.work.lazy import require_extra

if TYPE_CHECKING:
    from sqlalchemy import Connection

_DBLINK_PASSWORD = re.compile(r"(?<=password=)(?:''.*?''|[^\s']+)|(?<=:)[^\s':/@]+(?=@)")


class _Relation(NamedTuple):
    """A table or a view."""

    vertex: Vertex
    columns: dict[str, Vertex]
    primary_key: list[str]

    def column(self, name: str) -> Vertex | None:
        """Find a column, ignoring case if need be: SQLite keeps the case in which a reference was typed."""
        alike = (vertex for own, vertex in self.columns.items() if own.lower() == name.lower())
        return self.columns.get(name) or next(alike, None)


def read(connection: "Connection", schemas: Sequence[str], found: Structure) -> None:
    with warnings.catch_warnings():
        # SQLAlchemy warns of types that it does not know. Their names are taken from the database instead.
        warnings.simplefilter("ignore", require_extra("sqlalchemy", "sql").exc.SAWarning)
        dialect = dialect_of(connection)
        _Reader(dialect, found).read(_chosen_schemas(dialect, schemas))


def _chosen_schemas(dialect: Dialect, asked: Sequence[str]) -> list[str | None]:
    if not asked:
        return dialect.default_schemas()
    known = dialect.inspector.get_schema_names()
    for name in asked:
        if name not in known:
            raise CivicError(Fault.BAD_PARAMETER, f"there is no schema {quote(name)}: use one of {', '.join(known)}")
    return [dialect.schema_named(name) for name in sorted(set(asked))]


def _shown(name: Name) -> str:
    return ".".join(part for part in name if part is not None)


def _if_supported(inspect: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return inspect(*arguments, **options)
    except NotImplementedError:
        return {}


class _Reader:
    def __init__(self, dialect: Dialect, found: Structure) -> None:
        self._dialect = dialect
        self._inspector = dialect.inspector
        self._found = found
        self._relations: dict[Name, _Relation] = {}
        self._in_lower_case: dict[str, _Relation] = {}
        self._definitions: dict[Name, str] = {}

    def read(self, schemas: list[str | None]) -> None:
        for schema in schemas:
            self._add_tables(schema)
            self._add_views(schema)
        # Edges come last, since they cross schemas.
        for schema in schemas:
            for table, keys in _if_supported(self._inspector.get_multi_foreign_keys, schema).items():
                for key in sorted(keys, key=lambda key: key["name"] or ""):
                    self._add_foreign_key(table, key)
        for view, definition in self._definitions.items():
            self._add_reads(view, definition)

    def _add_tables(self, schema: str | None) -> None:
        primary_keys = _if_supported(self._inspector.get_multi_pk_constraint, schema)
        comments = _if_supported(self._inspector.get_multi_table_comment, schema)
        for table, columns in sorted(self._inspector.get_multi_columns(schema).items()):
            attributes = {
                "primaryKey": primary_keys.get(table, {}).get("constrained_columns", []),
                "comment": comments.get(table, {}).get("text"),
            }
            self._add_relation(TABLES, table, columns, attributes)

    def _add_views(self, schema: str | None) -> None:
        materialized = _if_supported(self._inspector.get_materialized_view_names, schema)
        for name in sorted({*_if_supported(self._inspector.get_view_names, schema), *materialized}):
            view = schema, name
            definition = (_if_supported(self._inspector.get_view_definition, name, schema) or "").strip()
            self._definitions[view] = definition
            if "dblink" in definition:  # such a view holds the login of another database
                definition = _DBLINK_PASSWORD.sub("***", definition)
            if (columns := self._dialect.view_columns(view)) is None:
                self._found.notice(f"the view {_shown(view)} is broken, so it is recorded without columns")
            attributes = {
                "materialized": name in materialized,
                "definition": definition,
                "comment": _if_supported(self._inspector.get_table_comment, name, schema).get("text"),
            }
            self._add_relation(VIEWS, view, columns or [], attributes)

    def _add_relation(self, collection: str, name: Name, columns: list[Any], attributes: Doc) -> None:
        schema, own_name = name
        label = ".".join(escape(part) for part in name if part is not None)
        relation = _Relation(Vertex(collection, label), {}, attributes.get("primaryKey", []))
        self._relations[name] = self._in_lower_case[_shown(name).lower()] = relation
        # The table stores the order. If columns stored their positions, dropping one would change all later ones.
        order = [column["name"] for column in columns]
        self._found.add_vertex(relation.vertex, {"schema": schema, "name": own_name, "columns": order, **attributes})
        types = self._dialect.declared_types(name) if columns else {}
        for column in columns:
            vertex = relation.columns[column["name"]] = Vertex(COLUMNS, f"{label}.{escape(column['name'])}")
            self._found.add_vertex(vertex, {"schema": schema, "table": own_name, **self._described(column, types)})
            self._found.add_edge(CONTAINS, relation.vertex, vertex, vertex.label)

    def _described(self, column: Mapping[str, Any], types: Mapping[str, str]) -> Doc:
        name = column["name"]
        return {
            "name": name,
            "type": (types[name] or None) if name in types else self._type_name(column["type"]),
            "values": getattr(column["type"], "enums", None),
            "nullable": column.get("nullable"),
            "default": column.get("default"),
            "computed": column.get("computed", {}).get("sqltext"),
            "comment": column.get("comment"),
        }

    def _type_name(self, kind: Any) -> str | None:
        try:
            return str(kind.compile(self._inspector.dialect))
        except require_extra("sqlalchemy", "sql").exc.CompileError:
            return None

    def _find(self, name: Name, needed_by: Name) -> _Relation | None:
        relation = self._relations.get(name) or self._in_lower_case.get(_shown(name).lower())
        if relation is None:
            self._found.notice(f"{_shown(needed_by)} depends on {_shown(name)}, which is not among the captured tables")
        return relation

    def _add_foreign_key(self, name: Name, key: Mapping[str, Any]) -> None:
        table = self._relations[name]
        target = self._find((key["referred_schema"] or name[0], key["referred_table"]), name)
        if target is None:
            return
        own, referred = key["constrained_columns"], key["referred_columns"] or target.primary_key
        # Not every foreign key has a name, so its columns identify it.
        label = f"{table.vertex.label}({','.join(map(escape, own))})={target.vertex.label}"
        attributes = {
            "name": key["name"],
            "columns": own,
            "referredColumns": referred,
            "onDelete": key.get("options", {}).get("ondelete"),
            "onUpdate": key.get("options", {}).get("onupdate"),
        }
        self._found.add_edge(REFERENCES, table.vertex, target.vertex, label, attributes)
        for column, other in zip(map(table.column, own), map(target.column, referred), strict=False):
            if column and other:
                self._found.add_edge(REFERENCES, column, other)

    def _add_reads(self, view: Name, definition: str) -> None:
        read = self._dialect.read_by(view, definition) if definition else None
        if read is None:
            self._found.notice(f"cannot tell which tables the view {_shown(view)} reads, so it depends on none")
        for name in sorted(read or (), key=_shown):
            if target := self._find(name, view):
                self._found.add_edge(READS, self._relations[view].vertex, target.vertex)
