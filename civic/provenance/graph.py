"""How imported PROV is stored, and finding a node by any of its names.

A node holds the records that describe it. A relation is one record. Names in a record are whole URIs, as it wrote them.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, NotRequired, Self, TypedDict

import msgspec

from civic.history.core.views import BaseView
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, Json, encode_sorted

GRAPH, NODES, RELATIONS, NAMESPACES, EVENTS = "prov", "prov_nodes", "prov_relations", "prov_namespaces", "prov_events"
PROV = "http://www.w3.org/ns/prov#"
UNKNOWN = f"{NODES}/unknown"  # the far end of a relation that names none
LINK = "Edge"  # the kind of the relation that an `origins:Edge` entity declares
# Origins has no fixed URI, so these terms are known by their prefix.
PREFIXES = ("origins", "civic")
_GENERATED_UUID = re.compile(r"[0-9a-f]{32}")


class _Record(TypedDict):
    account: str | None
    kind: str
    uri: str | None
    attributes: dict[str, list[Any]]
    nodes: NotRequired[dict[str, str]]  # node ids for the attributes' names that an Origins identifier resolved


class _Node(TypedDict):
    uri: str | None
    name: str
    kinds: list[str]
    accounts: list[str]
    records: list[_Record]
    revision: NotRequired[int]  # its number among the revisions of one thing; absent on the first


class _Namespace(TypedDict):
    prefix: str | None
    uri: str


_SHAPES = {NODES: _Node, RELATIONS: _Record, NAMESPACES: _Namespace}


def digest(value: Json) -> str:
    return hashlib.sha256(encode_sorted(value)).hexdigest()[:32]


def well_formed(documents: Iterable[Doc], strict: bool = False) -> Iterator[Doc]:
    """Skip documents that a user has edited into something other than PROV, or refuse them if `strict`."""
    for document in documents:
        try:
            msgspec.convert(document, _SHAPES[names.collection_of(document["_id"])])
        except msgspec.ValidationError as error:
            if strict:
                message = f"{document['_id']} was edited into something that is not PROV ({error}): revert that edit"
                raise CivicError(Fault.BAD_DOCUMENT, message) from None
        else:
            yield document


def stored(view: BaseView, collection: str, strict: bool = False) -> list[Doc]:
    return list(well_formed(view.scan(collection), strict)) if collection in view.catalog.collections else []


def relations_at(view: BaseView, nodes: Iterable[str], *sides: Any) -> list[Doc]:
    if RELATIONS not in view.catalog.collections:
        return []
    return list(well_formed(view.edges_at(list(nodes), [(RELATIONS, side) for side in sides])))


def text_of(value: Json) -> str:
    """A stored value without its type."""
    return str(value.get("text", next(iter(value.values()), "")) if type(value) is dict else value)


def values_of(records: Iterable[Doc], uri: str) -> list[Json]:
    return [value for record in records for value in record["attributes"].get(uri, ())]


def is_revision(relation: Doc) -> bool:
    return bool({PROV + "Revision", "prov:Revision"} & set(map(text_of, values_of([relation], PROV + "type"))))


class Identifiers(NamedTuple):
    """A node's identifiers, prefixed `a` (activity) or `e` (entity) so that the two kinds never match."""

    things: frozenset[str]  # from `origins:id` and `civic:id`
    revisions: frozenset[str]  # from `origins:uuid`


class Vocabulary:
    def __init__(self, namespaces: Iterable[Doc]) -> None:
        self._uris = defaultdict[str, set[str]](set)
        for namespace in namespaces:
            self._uris[namespace["prefix"] or ""].add(namespace["uri"])
        self.has_identifiers = any(prefix in self._uris for prefix in PREFIXES)

    def expanded(self, *terms: str) -> list[str]:
        """The URIs that some prefixed names may stand for."""
        split = (term.split(":", 1) if ":" in term else ("", term) for term in terms)
        return [uri + local for prefix, local in split for uri in sorted(self._uris.get(prefix, ()))]

    def shortened(self, uri: str) -> str:
        fitting = [(space, prefix) for prefix, own in self._uris.items() for space in own if uri.startswith(space)]
        space, prefix = max(fitting, default=("", ""))
        return f"{prefix}:{uri.removeprefix(space)}".removeprefix(":")

    def texts(self, records: list[Doc], *terms: str) -> list[str]:
        return [text_of(value) for uri in self.expanded(*terms) for value in values_of(records, uri)]

    def identifiers(self, records: list[Doc]) -> Identifiers:
        if not self.has_identifiers:
            return Identifiers(frozenset(), frozenset())
        letter = "a" if any(record["kind"] == "Activity" for record in records) else "e"
        things, revisions = self.texts(records, "origins:id", "civic:id"), self.texts(records, "origins:uuid")
        return Identifiers(frozenset(letter + each for each in things), frozenset(letter + each for each in revisions))


def age(node: Doc) -> tuple[int, str]:
    """Sorts the revisions of a thing from the first to the newest."""
    return node.get("revision", 1), node["_id"]


class Nodes:
    """Stored nodes, indexed by id, URI and Origins identifier. Each list is oldest first."""

    def __init__(self, nodes: Iterable[Doc], vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.by_id = {node["_id"]: node for node in sorted(nodes, key=age)}
        self.by_uri, self.by_thing, self.by_revision = (defaultdict[str, list[Doc]](list) for _ in range(3))
        self.unique_uris: dict[str, str] = {}  # by node id, for nodes with identifiers: revisions may share a URI
        taken = set[str]()
        for node in self.by_id.values():
            uris = {node["uri"], *(record["uri"] for record in node["records"])}
            if any(identifiers := vocabulary.identifiers(node["records"])):
                suffix = "-" + names.key_of(node["_id"])[:8] if node["uri"] in taken else ""
                uris.add(self.unique_uris.setdefault(node["_id"], f"{node['uri']}{suffix}"))
                taken.add(node["uri"])
            for index, keys in zip((self.by_uri, self.by_thing, self.by_revision), (uris, *identifiers), strict=True):
                for key in keys:
                    index[key].append(node)

    @classmethod
    def of(cls, view: BaseView, strict: bool = False) -> Self:
        return cls(stored(view, NODES, strict), Vocabulary(stored(view, NAMESPACES, strict)))

    def with_uuid(self, identifier: str) -> list[Doc]:
        """The nodes with this uuid: a key that Civic generated, or else an `origins:uuid`."""
        key = identifier[1:].replace("-", "").lower()
        generated = self.by_id.get(f"{NODES}/{key}") if _GENERATED_UUID.fullmatch(key) else None
        return [generated] if generated else self.by_revision.get(identifier, [])

    def named(self, text: str) -> list[Doc]:
        """The nodes that `text` names: as a URI or prefixed name, else an `origins:id`, else an `origins:uuid`."""
        by_uri = [node for uri in (text, *self.vocabulary.expanded(text)) for node in self.by_uri.get(uri, ())]
        by_thing = [node for letter in "ea" for node in self.by_thing.get(letter + text, ())]
        found = by_uri or by_thing or [*self.with_uuid("e" + text), *self.with_uuid("a" + text)]
        return sorted({node["_id"]: node for node in found}.values(), key=age)

    def are_one_thing(self, nodes: list[Doc]) -> bool:
        """Whether the nodes are revisions of one thing. Allows for release 2's extra node for a name only mentioned."""
        identified = [self.vocabulary.identifiers(node["records"]).things for node in nodes if node["records"]]
        return len({node["uri"] for node in nodes if not node["records"]}) < 2 and (
            len(identified) < 2 or bool(frozenset.intersection(*identified))
        )


def document_named(view: BaseView, text: str) -> str:
    """Resolve a document's id or an imported node's name to an id. A thing's name means its newest revision."""
    collections = view.catalog.collections
    if NODES not in collections or (names.is_id(text) and names.collection_of(text) in collections):
        return names.check_id(text)
    if found := (nodes := Nodes.of(view)).named(text):
        if not nodes.are_one_thing(found):
            some = ", ".join(node["_id"] for node in found[:5])
            raise CivicError(Fault.BAD_PARAMETER, f"{quote(text)} names {len(found)} nodes: give an id, such as {some}")
        return str(max(found, key=lambda node: (bool(node["records"]), age(node)))["_id"])
    if not names.is_id(text):
        raise CivicError(Fault.DOCUMENT_NOT_FOUND, f"{quote(text)} is no document's id, and no imported PROV name")
    return text
