"""Definitions of collections and named graphs.

History stores each definition like a document, under a collection name that no user can take.
"""

import zlib
from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

from msgspec import Struct

from civic.model import names
from civic.model.changes.patching import digest
from civic.model.definitions.schemas import COMPUTED_DEFAULTS, SCHEMA_DEFAULTS
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, Json, same

COLLECTIONS, GRAPHS = ":collections", ":graphs"
GRAPH_RECORDS = "_graphs"  # where ArangoDB shows the graphs as documents
DOCUMENT, EDGE = 2, 3
ElementKind: TypeAlias = Literal["vertex", "edge"]
# The properties that can be changed after a collection's creation, each with the value that unsets it.
CHANGEABLE: Doc = {"waitForSync": False, "schema": None, "computedValues": None}
_GRAPH_PARTS = ("edgeDefinitions", "orphanCollections")
# The server's own options in a graph's record.
GRAPH_OPTIONS = {
    *("numberOfShards", "replicationFactor", "minReplicationFactor", "writeConcern", "satellites"),
    *("isSmart", "isDisjoint", "isSatellite", "smartGraphAttribute", "initial", "initialCid"),
}
_NOT_ATTRIBUTES = {"_key", "_id", "_rev", "name", *_GRAPH_PARTS, *GRAPH_OPTIONS}
_KEY_GENERATORS = ("traditional", "autoincrement", "uuid", "padded")


def collection_entry(name: str) -> str:
    return f"{COLLECTIONS}/{name}"


def graph_entry(name: str) -> str:
    return f"{GRAPHS}/{name}"


def is_entry(record_id: str) -> bool:
    return record_id[0] == ":"


def collection_number(name: str) -> str:
    """The `id` that the API reports. It is derived from the name, so it is the same in every copy of a database."""
    return str(zlib.crc32(name.encode()) << 20 | zlib.adler32(name.encode()) & 0xFFFFF)


class Catalog(Struct, frozen=True):
    collections: dict[str, Doc]
    graphs: dict[str, Doc]

    @classmethod
    def of(cls, entries: dict[str, Doc]) -> "Catalog":
        catalog = cls({}, {})
        for entry, definition in entries.items():
            kind, _, name = entry.partition("/")
            (catalog.collections if kind == COLLECTIONS else catalog.graphs)[name] = definition
        return catalog

    def entries(self) -> dict[str, Doc]:
        return {collection_entry(name): definition for name, definition in self.collections.items()} | {
            graph_entry(name): definition for name, definition in self.graphs.items()
        }

    def collection(self, name: str) -> Doc:
        if name not in self.collections:
            raise names.no_such_collection(name)
        return self.collections[name]

    def is_edge(self, name: str) -> bool:
        return bool(self.collection(name)["type"] == EDGE)

    def check_edge(self, name: str) -> str:
        if not self.is_edge(name):
            raise CivicError(Fault.COLLECTION_TYPE, f"invalid collection type: {quote(name)} is not an edge collection")
        return name

    def graph(self, name: str) -> Doc:
        if name not in self.graphs:
            raise CivicError(Fault.GRAPH_NOT_FOUND, f"graph {quote(name)} not found")
        return self.graphs[name]


def collection_definition(options: Doc) -> Doc:
    """The versioned part of a collection's properties, with defaults left out so that equal ones compare equal."""
    definition: Doc = {"type": EDGE if options.get("type") in (EDGE, "edge") else DOCUMENT}
    if options.get("waitForSync") is True:
        definition["waitForSync"] = True
    if keys := _key_options(options.get("keyOptions") or {}):
        definition["keyOptions"] = keys
    if schema := options.get("schema"):
        definition["schema"] = _without(schema, SCHEMA_DEFAULTS)
    if computed := options.get("computedValues"):
        is_list = type(computed) is list
        definition["computedValues"] = [_without(v, COMPUTED_DEFAULTS) for v in computed] if is_list else computed
    return definition


def _without(given: Json, defaults: Doc) -> Json:
    if type(given) is not dict:
        return given
    return {name: value for name, value in given.items() if name not in defaults or value != defaults[name]}


def with_indexes(definition: Doc, indexes: dict[str, Doc]) -> Doc:
    rest = {name: value for name, value in definition.items() if name != "indexes"}
    return rest | {"indexes": dict(sorted(indexes.items()))} if indexes else rest


def changeable_parts(definition: Doc) -> Doc:
    """Each changeable property and each index of a definition, keyed by JSON Pointer."""
    properties = {f"/{name}": definition[name] for name in CHANGEABLE if name in definition}
    return properties | {f"/indexes/{name}": index for name, index in definition.get("indexes", {}).items()}


def with_parts(definition: Doc, parts: Doc) -> Doc:
    """The inverse of `changeable_parts`. A part that is None is left out."""
    result = {name: value for name, value in definition.items() if name not in CHANGEABLE}
    result |= {name: parts[f"/{name}"] for name in CHANGEABLE if parts.get(f"/{name}") is not None}
    own = {key.removeprefix("/indexes/"): part for key, part in parts.items() if key.startswith("/indexes/") and part}
    return with_indexes(result, own)


def before(live: Doc, old: Doc, new: Doc) -> Doc:
    """The definition `live`, with the change from `old` to `new` undone."""
    was, now = changeable_parts(old), changeable_parts(new)
    return with_parts(
        live, changeable_parts(live) | {k: was.get(k) for k in was | now if not same(was.get(k), now.get(k))}
    )


def in_common(old: Doc, new: Doc) -> Doc:
    """The definition `old`, with only the rules and indexes that `new` has too."""
    now = changeable_parts(new)
    return with_parts(old, {key: part for key, part in changeable_parts(old).items() if same(part, now.get(key))})


def counts_keys(definition: Doc) -> bool:
    return bool(definition.get("keyOptions", {}).get("type") == "autoincrement")


def taking_any_key(definition: Doc) -> Doc:
    """The definition with user keys allowed, as a copy's documents need. The setting cannot be changed back later."""
    keys = {name: value for name, value in definition.get("keyOptions", {}).items() if name != "allowUserKeys"}
    rest = {name: value for name, value in definition.items() if name != "keyOptions"}
    return rest | {"keyOptions": keys} if keys else rest


def for_copies(definition: Doc) -> Doc:
    """The definition without anything that would alter or refuse documents as they are copied in."""
    return collection_definition(taking_any_key(definition) | {"schema": None, "computedValues": None})


def _key_options(given: Json) -> Doc:
    if type(given) is not dict or given.get("type", "traditional") not in _KEY_GENERATORS:
        raise CivicError(Fault.BAD_KEY_GENERATOR, f"invalid keyOptions {quote(given)}: types are {_KEY_GENERATORS}")
    defaults: Doc = {"type": "traditional", "allowUserKeys": True}
    if given.get("type") == "autoincrement":
        defaults |= {"increment": 1, "offset": 0}
    options = {name: given[name] for name, default in defaults.items() if given.get(name, default) != default}
    for name, value in options.items():
        if type(value) is not type(defaults[name]) or (type(value) is int and not defaults[name] <= value < 2**32):
            raise CivicError(Fault.BAD_KEY_GENERATOR, f"invalid keyOptions: {name} cannot be {quote(value)}")
    return options


def graph_definition(edge_definitions: Json, orphans: Json) -> Doc:
    if type(edge_definitions) is not list:
        raise CivicError(Fault.BAD_EDGE_DEFINITION, "edgeDefinitions must be a list of {collection, from, to}")
    relations = sorted(map(edge_definition, edge_definitions), key=lambda relation: str(relation["collection"]))
    if len({relation["collection"] for relation in relations}) < len(relations):
        raise CivicError(Fault.EDGE_COLLECTION_REPEATED, "an edge collection may appear only once in a graph")
    connected = {name for relation in relations for name in relation["from"] + relation["to"]}
    return {
        "edgeDefinitions": relations,
        "orphanCollections": [name for name in _collection_names(orphans) if name not in connected],
    }


def renamed_in(graph: Doc, new_names: Mapping[str, str]) -> Doc:
    """A graph's definition after some of its collections have been renamed."""

    def renamed(listed: list[str]) -> list[str]:
        return [new_names.get(name, name) for name in listed]

    if all(new_names.get(name, name) == name for name in member_collections([graph])):
        return graph
    relations = [
        {"collection": renamed([each["collection"]])[0], "from": renamed(each["from"]), "to": renamed(each["to"])}
        for each in graph["edgeDefinitions"]
    ]
    return graph | graph_definition(relations, renamed(graph["orphanCollections"]))


def graph_record(name: str, definition: Doc) -> Doc:
    """A graph as a document of `_graphs`."""
    identity = {"_key": name, "_id": f"{GRAPH_RECORDS}/{name}", "_rev": "_" + digest(definition)[:10]}
    return {**identity, **{part: definition[part] for part in _GRAPH_PARTS}, **definition.get("attributes", {})}


def graph_in(record: Doc) -> Doc:
    """The inverse of `graph_record`."""
    definition = graph_definition(*(record.get(part, []) for part in _GRAPH_PARTS))
    own = {name: value for name, value in record.items() if name not in _NOT_ATTRIBUTES}
    return definition | {"attributes": own} if own else definition


def edge_definition(given: Json) -> Doc:
    if type(given) is not dict or not given.get("from") or not given.get("to") or "collection" not in given:
        raise CivicError(
            Fault.BAD_EDGE_DEFINITION, f"malformed edge definition {quote(given)}: give collection, from, to"
        )
    collection = names.check_collection_name(given["collection"])
    return {"collection": collection, "from": _collection_names(given["from"]), "to": _collection_names(given["to"])}


def _collection_names(given: Json) -> list[str]:
    if type(given) is not list:
        raise CivicError(Fault.BAD_EDGE_DEFINITION, f"expected a list of collection names, not {quote(given)}")
    return sorted({names.check_collection_name(name) for name in given})


def edge_collections(graph: Doc) -> list[str]:
    return [relation["collection"] for relation in graph["edgeDefinitions"]]


def vertex_collections(graph: Doc) -> list[str]:
    connected = {name for relation in graph["edgeDefinitions"] for name in relation["from"] + relation["to"]}
    return sorted(connected.union(graph["orphanCollections"]))


def member_collections(graphs: Iterable[Doc]) -> set[str]:
    return {name for graph in graphs for name in edge_collections(graph) + vertex_collections(graph)}


def check_member(definitions: Catalog, graph: str, kind: ElementKind, collection: str) -> None:
    """Refuse a collection that is not one of a graph's vertex collections, or of its edge collections."""
    definition = definitions.graph(graph)
    definitions.collection(collection)
    members = edge_collections(definition) if kind == "edge" else vertex_collections(definition)
    if collection not in members:
        fault = Fault.EDGE_COLLECTION_NOT_USED if kind == "edge" else Fault.VERTEX_OUTSIDE_GRAPH
        raise CivicError(fault, f"{quote(collection)} is no {kind} collection of the graph {quote(graph)}")
