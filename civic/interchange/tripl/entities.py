"""Importing and exporting Tripl JSON."""

import hashlib
import re
import uuid
from collections.abc import Iterator, Sequence

from civic.history.draft import Draft, commit
from civic.history.repository import Repository
from civic.history.slices import view_at
from civic.history.views import LARGEST_BATCH, View
from civic.history.writing import check_size
from civic.model import catalog, names
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import Signature
from civic.model.values import Doc, Json, admit, batches, content, encode_sorted

ENTITIES, REFERENCES = "tripl_entities", "tripl_refs"
IDENT, CARDINALITY, VALUE_TYPE = "db:ident", "db:cardinality", "db:valueType"
SCHEMA, DEFAULT, ONE, MANY, REF = (
    "db:schema",
    "db.cardinality:default",
    "db.cardinality:one",
    "db.cardinality:many",
    "db.type:ref",
)
_COLLECTIONS = {ENTITIES: {"type": catalog.DOCUMENT}, REFERENCES: {"type": catalog.EDGE}}
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def _digest(value: Json) -> str:
    return hashlib.sha256(encode_sorted(value)).hexdigest()[:32]


def entity_id(ident: str) -> str:
    return f"{ENTITIES}/{ident if names.is_key(ident) and not ident.startswith('=') else '=' + _digest(ident)}"


def listed(value: Json) -> list[Json]:
    return value if type(value) is list else [] if value is None else [value]


class Schema:
    """As in Datomic, an attribute is described by the entity that has its name as ident."""

    def __init__(self, view: View, given: dict[str, Doc] | None = None) -> None:
        self._view = view
        self._given = given or {}
        self._known: dict[str, Doc] = {}

    def about(self, attribute: str, question: str) -> Json:
        if attribute not in self._known:
            self._known[attribute] = (self._view.get([entity_id(attribute)])[0] or {}) | self._given.get(attribute, {})
        return next(iter(listed(self._known[attribute].get(question))), None)

    def is_single(self, attribute: str) -> bool:
        if attribute in (IDENT, CARDINALITY, VALUE_TYPE, DEFAULT):
            return True
        return bool((self.about(attribute, CARDINALITY) or self.about(SCHEMA, DEFAULT)) == ONE)


def _entities_of(file: Json) -> list[Doc]:
    """A list of entities, or an object of them by ident."""
    if type(file) is dict and all(type(item) is dict for item in file.values()):
        return [{**item, IDENT: ident} for ident, item in file.items()]
    if type(file) is not list or not all(type(item) is dict for item in file):
        raise CivicError(Fault.BAD_PARAMETER, "Tripl data is a list of objects, or an object of them by ident")
    return file


def _nested(entity: Doc) -> Iterator[Doc]:
    yield entity
    for item in (item for value in entity.values() for item in listed(value) if type(item) is dict):
        yield from _nested(item)


class _Facts:
    def __init__(self, view: View, entities: list[Doc], id_attributes: Sequence[str]) -> None:
        self._id_attributes = id_attributes
        everything = [inner for entity in entities for inner in _nested(entity)]
        described: dict[str, Doc] = {}
        self._idents: dict[bytes, str] = {}
        stored = view.scan(ENTITIES) if id_attributes and ENTITIES in view.catalog.collections else ()
        for entity in (*stored, *everything):
            if (ident := self._own_ident(entity)) is not None:
                described.setdefault(ident, {}).update(entity)
                for name in self._names(entity):
                    self._idents.setdefault(name, ident)
        self.schema, self._described = Schema(view, described), described
        self.values: dict[str, dict[str, list[Json]]] = {}
        self.references: dict[tuple[str, str], list[str]] = {}
        for entity in entities:
            self._assert(entity)

    @staticmethod
    def _own_ident(entity: Doc) -> str | None:
        idents = listed(entity.get(IDENT))
        if idents and (len(idents) > 1 or type(idents[0]) is not str):
            raise CivicError(Fault.BAD_PARAMETER, f"{IDENT} must be one string, not {quote(entity[IDENT])}")
        return next(iter(idents), None)

    def _names(self, entity: Doc) -> list[bytes]:
        return [encode_sorted([name, value]) for name in self._id_attributes for value in listed(entity.get(name))]

    def _assert(self, entity: Doc) -> str:
        known = self._names(entity)
        ident = self._own_ident(entity) or next((self._idents[name] for name in known if name in self._idents), None)
        ident = ident or str(uuid.uuid5(uuid.NAMESPACE_OID, known[0].decode()) if known else uuid.uuid4())
        for name in known:
            self._idents.setdefault(name, ident)
        own = self.values.setdefault(ident, {})
        for attribute, value in entity.items():
            if attribute in ("_key", "_id", "_rev", "_from", "_to") or ":_" in attribute:
                raise CivicError(Fault.BAD_PARAMETER, f"{quote(attribute)} is reserved, and cannot be asserted")
            for item in listed(value) if attribute != IDENT else ():
                if type(item) is dict or self._refers(attribute, item):
                    target = self._assert(item if type(item) is dict else {IDENT: item})
                    self.references.setdefault((ident, attribute), []).append(target)
                else:
                    own.setdefault(attribute, []).append(item)
        return ident

    def _refers(self, attribute: str, value: Json) -> bool:
        if type(value) is not str:
            return False
        return self.schema.about(attribute, VALUE_TYPE) == REF or (
            value in self._described and bool(_UUID.fullmatch(value))
        )

    def document(self, ident: str, old: Doc | None) -> Doc:
        document = content(old or {}) | {IDENT: ident}
        for attribute, values in self.values[ident].items():
            every = {encode_sorted(value): value for value in listed(document.get(attribute)) + values}
            document[attribute] = values[-1] if self.schema.is_single(attribute) else list(every.values())
        return document


def import_files(repository: Repository, files: list[Json], id_attributes: Sequence[str], signature: Signature) -> Doc:
    """Facts are added to those there are; a value of an attribute with cardinality one replaces the old."""
    entities = [entity for file in admit(files, repository.limits, any_size=True) for entity in _entities_of(file)]

    def work(draft: Draft) -> None:
        for name, definition in _COLLECTIONS.items():
            draft.ensure_collection(name, definition)
        facts = _Facts(view_at(repository, "HEAD"), entities, id_attributes)  # under the lock, HEAD stands still
        edges: dict[str, Doc | None] = {}
        single = {(entity_id(ident), name) for ident, name in facts.references if facts.schema.is_single(name)}
        for edge in draft.transaction.edges(REFERENCES, "_from", list({source for source, _ in single})):
            if (edge["_from"], edge.get("attribute")) in single:
                edges[edge["_id"]] = None
        for (ident, attribute), targets in facts.references.items():
            for target in targets[-1:] if (entity_id(ident), attribute) in single else targets:
                ends = {"_from": entity_id(ident), "_to": entity_id(target), "attribute": attribute}
                edges[f"{REFERENCES}/{_digest(ends)}"] = ends
        check_size(repository, len(facts.values) + len(edges))
        ids = list(map(entity_id, facts.values))
        draft.put(
            (node, old, facts.document(ident, old))
            for ident, node, old in zip(facts.values, ids, draft.current(ids), strict=True)
        )
        draft.put(zip(edges, draft.current(list(edges)), edges.values(), strict=True))

    done = commit(repository, work, signature, "import", creating=_COLLECTIONS)
    return {"commit": done.number, "changes": done.commit.changes if done.commit else 0}


def export(view: View) -> Iterator[Doc]:
    """Flat entities, each reference as `{"db:ident": ...}`. Importing them gives the same facts and schema."""
    schema = Schema(view)
    for entities in batches(view.scan(ENTITIES) if ENTITIES in view.catalog.collections else (), LARGEST_BATCH):
        links = view.links([entity["_id"] for entity in entities], [(REFERENCES, "_from")])
        crossed = [link for entity in entities for link in links[entity["_id"]]]
        loaded = view.load(list({link.target or "" for link in crossed}), crossed)
        found = {document["_id"]: document for document in loaded if document}
        for entity in entities:
            result = content(entity)
            for link in links[entity["_id"]]:
                if link.id in found and (target := found.get(link.target or "")):
                    attribute, reference = str(found[link.id].get("attribute")), {IDENT: target.get(IDENT)}
                    result[attribute] = (
                        reference if schema.is_single(attribute) else [*listed(result.get(attribute)), reference]
                    )
            yield result
