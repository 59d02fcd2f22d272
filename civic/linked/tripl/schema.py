"""Where entities are kept, and what the schema among them says about an attribute."""

import hashlib

from civic.history.core.views import BaseView
from civic.model import names
from civic.model.values import Doc, Json, encode_sorted

ENTITIES, REFERENCES = "tripl_entities", "tripl_refs"
IDENT, CARDINALITY, VALUE_TYPE = "db:ident", "db:cardinality", "db:valueType"
SCHEMA, DEFAULT = "db:schema", "db.cardinality:default"
ONE, MANY, REF = "db.cardinality:one", "db.cardinality:many", "db.type:ref"
UNIQUE, IDENTITY, LAZY = "db:unique", "db.unique:identity", "db.refs:lazy"
SCHEMA_ATTRIBUTES = CARDINALITY, VALUE_TYPE, DEFAULT


def digest(value: Json) -> str:
    return hashlib.sha256(encode_sorted(value)).hexdigest()[:32]


def entity_id(ident: str) -> str:
    return f"{ENTITIES}/{ident if names.is_key(ident) and not ident.startswith('=') else '=' + digest(ident)}"


def ident_of(document: Doc) -> str:
    """An entity that was written as a plain document is known by its key."""
    return str(document.get(IDENT) or document["_key"])


def listed(value: Json) -> list[Json]:
    return value if type(value) is list else [] if value is None else [value]


class Schema:
    """As in Datomic, an attribute is described by the entity that has its name as ident."""

    def __init__(self, view: BaseView, given: dict[str, Doc] | None = None) -> None:
        self._view = view
        self._given = given or {}
        self._known: dict[str, Doc] = {}

    def _about(self, attribute: str, question: str) -> Json:
        if attribute not in self._known:
            self._known[attribute] = (self._view.get([entity_id(attribute)])[0] or {}) | self._given.get(attribute, {})
        return next(iter(listed(self._known[attribute].get(question))), None)

    def is_single(self, attribute: str) -> bool:
        if attribute == IDENT or attribute in SCHEMA_ATTRIBUTES:
            return True
        if attribute == "db:attributes":  # the list of described attributes in Tripl's own files
            return False
        return bool((self._about(attribute, CARDINALITY) or self._about(SCHEMA, DEFAULT)) == ONE)

    def is_reference(self, attribute: str) -> bool:
        return attribute != IDENT and bool(self._about(attribute, VALUE_TYPE) == REF)

    def is_identity(self, attribute: str) -> bool:
        return bool(self._about(attribute, UNIQUE) == IDENTITY)

    @property
    def infers_references(self) -> bool:
        """Whether text that is an entity's ident refers to it, where a query treats it as a reference."""
        return self._about(SCHEMA, LAZY) is not False

    def differs(self, other: "Schema", attribute: str) -> bool:
        return any(ask(self, attribute) != ask(other, attribute) for ask in (Schema.is_single, Schema.is_reference))

    def shaped(self, attribute: str, values: list[Json]) -> Json:
        """One value or a list, by cardinality. If a merge or direct edit left several where one belongs, keep all."""
        return values[0] if len(values) == 1 and self.is_single(attribute) else values
