"""An OpenAPI description's operations, and the schemas that they use."""

from civic.files.capture.references import References
from civic.files.capture.structure import OPERATIONS, SCHEMAS, USES, Structure, Vertex, escape
from civic.model.errors import CivicError, Fault
from civic.model.values import Doc, Json

_METHODS = ("get", "put", "post", "delete", "options", "head", "patch", "trace", "query")
_INHERITED = ("security", "consumes", "produces")  # from the description, unless an operation has its own


def read(description: Doc, found: Structure) -> None:
    try:
        _Reader(description, found).read()
    except RecursionError:
        raise CivicError(Fault.LIMIT, f"{found.location} is nested too deeply, or an alias holds itself") from None


def _schema(name: str) -> Vertex:
    return Vertex(SCHEMAS, escape(name, "."))


class _Reader:
    def __init__(self, description: Doc, found: Structure) -> None:
        self._description = description
        self._found = found
        self._references = References(description, found.notice)

    def read(self) -> None:
        for name, schema in self._object(self._references.schemas, "the schemas").items():
            if name != "$ref":
                self._add(_schema(name), {"name": name}, schema)
        for path, item in self._object(self._description.get("paths"), "paths").items():
            if not path.startswith("x-"):
                self._add_operations(path, item, is_webhook=False)
        for name, item in self._object(self._description.get("webhooks"), "webhooks").items():
            self._add_operations(name, item, is_webhook=True)

    def _object(self, value: Json, what: str) -> Doc:
        """The value as an object. A malformed part is refused, since skipping it would delete its documents."""
        if not isinstance(value, dict | None):
            raise CivicError(Fault.BAD_PARAMETER, f"in {self._found.location}, {what} must be an object")
        return self._references.follow(value) or {}

    def _add_operations(self, path: str, given: Json, is_webhook: bool) -> None:
        if path == "$ref":  # all paths are in another file, which a notice has reported
            return
        item = self._object(given, path)
        inherited = {name: self._description[name] for name in _INHERITED if name in self._description}
        for method in (name for name in _METHODS if name in item):
            verb = method.upper()
            operation = inherited | self._object(item[method], f"{verb} {path}")
            if parameters := self._parameters(path, item, operation):
                operation["parameters"] = parameters
            label = f"{'webhook:' if is_webhook else ''}{verb}:{escape(path, '.')}"
            attributes = {"name": f"{verb} {path}", "method": verb, "path": path, "webhook": is_webhook}
            self._add(Vertex(OPERATIONS, label), attributes, operation)

    def _parameters(self, path: str, item: Doc, operation: Doc) -> list[Json]:
        """The path's parameters merged with the operation's, which take precedence."""
        merged = {}
        for listed in (item.get("parameters") or [], operation.get("parameters") or []):
            if not isinstance(listed, list):
                raise CivicError(Fault.BAD_PARAMETER, f"in {self._found.location}, {path} must list its parameters")
            for given in listed:
                parameter = self._object(given, f"a parameter of {path}")
                merged[tuple(str(parameter.get(part)) for part in ("in", "name", "$ref"))] = parameter
        return list(merged.values())

    def _add(self, vertex: Vertex, attributes: Doc, given: Json) -> None:
        definition, used = self._references.expand(given)
        self._found.add_vertex(vertex, attributes | {"definition": definition})
        for schema in map(_schema, sorted(used)):
            if schema != vertex:
                self._found.add_edge(USES, vertex, schema)
