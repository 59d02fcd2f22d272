"""Importing and exporting Tripl JSON."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import msgspec

from civic.history.core.draft import Draft, commit
from civic.history.core.repository import Repository
from civic.history.core.slices import view_at
from civic.history.core.views import LARGEST_BATCH, BaseView
from civic.linked.tripl.identity import identify, own_ident
from civic.linked.tripl.schema import (
    CARDINALITY,
    DEFAULT,
    ENTITIES,
    IDENT,
    LAZY,
    MANY,
    ONE,
    REFERENCES,
    SCHEMA,
    SCHEMA_ATTRIBUTES,
    UNIQUE,
    Schema,
    digest,
    entity_id,
    ident_of,
    listed,
)
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.records import Signature
from civic.model.values import Doc, Json, admit, batches, clone, content, encode_sorted
from civic.results import Changed

_COLLECTIONS = {ENTITIES: {"type": catalog.DOCUMENT}, REFERENCES: {"type": catalog.EDGE}}
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def _refusal(message: str) -> CivicError:
    return CivicError(Fault.BAD_PARAMETER, message)


def as_json(value: object, limits: Limits) -> Json:
    """Convert a Python value to JSON: UUIDs become text, and sets become lists."""
    with suppress(TypeError, RecursionError):  # `admit` says what is wrong, and where
        value = msgspec.to_builtins(value, builtin_types=(bytes, date, datetime, time, timedelta, Decimal))
    return admit(value, limits, any_size=True)


def _entity_of(item: Json) -> Doc:
    if type(item) is list and len(item) == 3 and type(item[1]) is str and item[1] != IDENT:
        return {IDENT: item[0], item[1]: item[2]}
    if type(item) is not dict:
        forms = "a list of objects and of triples [entity, attribute, value], or an object of objects by ident"
        raise _refusal(f"Tripl data is {forms}: found {quote(item)}")
    return item


def _entities_of(file: Json) -> list[Doc]:
    if type(file) is not dict:
        return list(map(_entity_of, file if type(file) is list else [file]))
    for ident, item in file.items():
        if type(item) is not dict:
            raise _refusal(f"Tripl data is a list of objects, or an object of them by ident: found {quote(item)}")
        if own_ident(item) not in (None, ident):
            raise _refusal(f"the entity listed as {quote(ident)} has another {IDENT}, {quote(item[IDENT])}")
    return [{**item, IDENT: ident} for ident, item in file.items()] + _undeclared_sets(file)


def _undeclared_sets(file: Doc) -> list[Doc]:
    """Declare undescribed multi-valued attributes as many: Tripl keeps all values even if the default is one."""
    about = file.get(SCHEMA, {})
    if LAZY not in about or listed(about.get(DEFAULT)) != [ONE]:  # every file that Tripl saves has LAZY
        return []
    several = {name for entity in file.values() for name, values in entity.items() if listed(values)[1:]}
    return [{IDENT: name, CARDINALITY: MANY} for name in sorted(several - file.keys() - {"db:attributes"})]


def _nested(entity: Doc) -> Iterator[Doc]:
    yield entity
    for attribute, value in entity.items():
        if attribute.startswith("_") or ":_" in attribute:
            raise _refusal(f"{quote(attribute)} cannot be asserted: an underscore there marks a reverse look-up")
        for item in listed(value):
            if attribute in (CARDINALITY, DEFAULT) and item not in (ONE, MANY):
                raise _refusal(f"{attribute} is {quote(item)}: write {ONE} or {MANY}")
            if type(item) is dict:
                yield from _nested(item)


def _distinct(values: list[Json]) -> list[Json]:
    return list({encode_sorted(value): value for value in values}.values())


def _stored(view: BaseView) -> Iterator[Doc]:
    return view.scan(ENTITIES) if ENTITIES in view.catalog.collections else iter(())


class _Facts:
    """For each entity and attribute, the values to assert. A reference is `{"db:ident": ...}`."""

    def __init__(self, view: BaseView, entities: list[Doc], id_attributes: Sequence[str]) -> None:
        given = [inner for entity in entities for inner in _nested(entity)]
        described: dict[str, Doc] = {}
        for entity in given:
            said = {name: entity[name] for name in (*SCHEMA_ATTRIBUTES, UNIQUE) if listed(entity.get(name))}
            if said and (ident := own_ident(entity)):
                described.setdefault(ident, {}).update(said)
        self.schema = Schema(view, described)
        declared = filter(self.schema.is_identity, sorted({name for entity in given for name in entity}))
        identify(given, _stored(view), list(dict.fromkeys([*id_attributes, *declared])))
        self.values: dict[str, dict[str, list[Json]]] = {entity[IDENT]: {} for entity in given}
        self.restated: set[tuple[str, str]] = set()  # stored facts that are asserted again, and so replaced
        self._uuids = self._known_uuids(view, given)
        before = Schema(view)
        # This also detects a new default cardinality, since `db:schema` itself follows the default.
        if any(before.differs(self.schema, name) for name in described):
            self._restate(view, before)
        for entity in given:
            self._assert(entity)

    def _known_uuids(self, view: BaseView, given: list[Doc]) -> set[str]:
        """The UUIDs in the import that name an entity. Tripl writes references as bare UUIDs; other UUIDs are text."""
        texts = {item for entity in given for value in entity.values() for item in listed(value) if type(item) is str}
        uuids = set(filter(_UUID.fullmatch, texts))
        others = batches(map(entity_id, uuids - self.values.keys()), LARGEST_BATCH)
        return (uuids & self.values.keys()) | {found["_key"] for ids in others for found in view.find(ids)}

    def _restate(self, view: BaseView, before: Schema) -> None:
        """Assert stored facts again where their schema has changed, so that the new schema applies to them."""
        for entity in export(view):
            if changed := {name: value for name, value in entity.items() if before.differs(self.schema, name)}:
                self.restated |= {(entity[IDENT], name) for name in changed}
                self._assert(changed | {IDENT: entity[IDENT]})

    def _assert(self, entity: Doc) -> None:
        own = self.values.setdefault(entity[IDENT], {})
        for attribute, value in entity.items():
            items = _distinct([self._fact(attribute, item) for item in listed(value) if item is not None])
            if attribute == IDENT or not items:
                continue
            if not self.schema.is_single(attribute):
                own.setdefault(attribute, []).extend(items)
            elif len(items) == 1:
                own[attribute] = items
            else:
                raise _refusal(f"{quote(attribute)} has cardinality one, but one entity has {quote(items, 200)}")

    def _fact(self, attribute: str, item: Json) -> Json:
        if type(item) is dict:
            return {IDENT: item[IDENT]}
        if self.schema.is_reference(attribute):
            if type(item) is not str or not item:
                raise _refusal(f"{quote(attribute)} is a reference: give an entity or an ident, not {quote(item)}")
            self.values.setdefault(item, {})
            return {IDENT: item}
        return {IDENT: item} if attribute != IDENT and type(item) is str and item in self._uuids else item

    def replaces(self, ident: str, attribute: str) -> bool:
        return self.schema.is_single(attribute) or (ident, attribute) in self.restated

    def document(self, ident: str, old: Doc | None) -> Doc:
        document = content(old or {}) | {IDENT: ident}
        for attribute, items in self.values[ident].items():
            kept = [] if self.replaces(ident, attribute) else listed(document.get(attribute))
            if not (values := _distinct(kept + [item for item in items if type(item) is not dict])):
                document.pop(attribute, None)
            else:
                is_bare = self.schema.is_single(attribute) and type(values[0]) is not list
                document[attribute] = values[0] if is_bare else values
        return document

    def edges(self, draft: Draft) -> dict[str, Doc | None]:
        facts = [(ident, name, items) for ident, own in self.values.items() for name, items in own.items()]
        replaced = {(entity_id(ident), name) for ident, name, _ in facts if self.replaces(ident, name)}
        stored = draft.transaction.edges(REFERENCES, "_from", list({source for source, _ in replaced}))
        edges: dict[str, Doc | None] = {
            edge["_id"]: None for edge in stored if (edge["_from"], str(edge.get("attribute"))) in replaced
        }
        for ident, attribute, items in facts:
            for target in (item[IDENT] for item in items if type(item) is dict):
                ends = {"_from": entity_id(ident), "_to": entity_id(target), "attribute": attribute}
                edges[f"{REFERENCES}/{digest(ends)}"] = ends
        return edges


def import_files(
    repository: Repository, files: list[Json], id_attributes: Sequence[str], signature: Signature
) -> Changed:
    """Facts are added to those there are; a value of an attribute with cardinality one replaces the old."""
    entities = [entity for file in files for entity in _entities_of(as_json(file, repository.limits))]

    def work(draft: Draft) -> None:
        if not entities:
            return
        for name, definition in _COLLECTIONS.items():
            draft.ensure_collection(name, definition)
        facts = _Facts(view_at(repository, "HEAD"), clone(entities), id_attributes)  # under the lock, HEAD stands still
        edges = facts.edges(draft)
        repository.limits.check_changes(len(facts.values) + len(edges))
        ids = list(map(entity_id, facts.values))
        draft.put(
            (node, old, facts.document(ident, old))
            for ident, node, old in zip(facts.values, ids, draft.current(ids), strict=True)
        )
        draft.put(zip(edges, draft.current(list(edges)), edges.values(), strict=True))

    done = commit(repository, work, signature, "import", creating=_COLLECTIONS if entities else None)
    return done.report()


def export(view: BaseView) -> Iterator[Doc]:
    """Flat entities, each reference as `{"db:ident": ...}`. Importing them gives the same facts and schema."""
    schema = Schema(view)
    for entities in batches(_stored(view), LARGEST_BATCH):
        edges = view.edges_at([entity["_id"] for entity in entities], [(REFERENCES, "_from")])
        ends = list({edge["_to"] for edge in edges})
        found = dict(zip(ends, view.load(ends, []), strict=True))
        leaving: dict[str, list[Doc]] = {}
        for edge in edges:
            leaving.setdefault(edge["_from"], []).append(edge)
        for entity in entities:
            references: dict[str, list[Doc]] = {}
            for edge in leaving.get(entity["_id"], ()):
                if target := found[edge["_to"]]:
                    references.setdefault(str(edge.get("attribute")), []).append({IDENT: ident_of(target)})
            result = content(entity) | {IDENT: ident_of(entity)}
            for attribute, targets in references.items():
                result[attribute] = schema.shaped(attribute, listed(result.get(attribute)) + targets)
            yield result
