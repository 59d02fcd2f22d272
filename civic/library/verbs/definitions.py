"""Collections and named graphs."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from civic.history.versioning import renaming
from civic.history.writing import altering, definitions, graphs
from civic.library.verbs.base import Verbs
from civic.model.definitions import catalog
from civic.model.options import Signed
from civic.model.values import Doc, admit
from civic.results import Changed, Defined, Dropped, Indexed


class DefinitionVerbs(Verbs):
    def create_collection(self, name: str, edge: bool = False, **signed: Unpack[Signed]) -> None:
        """Create a collection of documents, or of edges."""
        self.define_collection(name, {"type": catalog.EDGE if edge else catalog.DOCUMENT}, **signed)

    def define_collection(self, name: str, properties: Mapping[str, Any], **signed: Unpack[Signed]) -> Defined:
        """Create a collection with ArangoDB's properties, such as `type` and `keyOptions`."""
        return definitions.create_collection(self._repository, name, dict(properties), self._sign(signed))

    def change_collection(self, name: str, properties: Mapping[str, Any], **signed: Unpack[Signed]) -> Defined:
        """Change a collection's `schema`, `computedValues` or `waitForSync`. None unsets a property."""
        return altering.change_properties(self._repository, name, admit(properties, self._limits), self._sign(signed))

    def rename_collection(self, name: str, new_name: str, **signed: Unpack[Signed]) -> Changed:
        """Rename a collection, also in named graphs. Edges keep their `_from` and `_to`, and history the old name."""
        return renaming.rename(self._repository, name, new_name, self._sign(signed))

    def create_index(
        self,
        collection: str,
        fields: Sequence[str],
        unique: bool = False,
        sparse: bool = False,
        **signed: Unpack[Signed],
    ) -> Indexed:
        """Create a persistent index, unless an equivalent index exists. Queries of the past use it too."""
        given = fields if isinstance(fields, str) else list(fields)
        definition = {"type": "persistent", "fields": given, "unique": unique, "sparse": sparse}
        return self.define_index(collection, definition, **signed)

    def define_index(self, collection: str, definition: Mapping[str, Any], **signed: Unpack[Signed]) -> Indexed:
        """Create an index of any kind from an ArangoDB index definition: `type`, `fields` and its options."""
        return altering.create_index(self._repository, collection, admit(definition, self._limits), self._sign(signed))

    def drop_index(self, collection: str, name: str, **signed: Unpack[Signed]) -> Dropped:
        """Drop an index, given its name or its id."""
        return altering.drop_index(self._repository, collection, name, self._sign(signed))

    def truncate(self, name: str, **signed: Unpack[Signed]) -> Changed:
        """Delete every document of a collection."""
        return definitions.truncate(self._repository, name, self._sign(signed)).report()

    def drop_collection(self, name: str, **signed: Unpack[Signed]) -> Changed:
        """Delete a collection with its documents. Its past stays readable."""
        return definitions.drop_collection(self._repository, name, self._sign(signed)).report()

    def create_graph(
        self, name: str, edge_definitions: Sequence[Doc], orphans: Sequence[str] = (), **signed: Unpack[Signed]
    ) -> None:
        """Define a named graph from `{collection, from, to}` entries, creating the collections it lacks."""
        self.define_graph(
            name, {"edgeDefinitions": list(edge_definitions), "orphanCollections": list(orphans)}, **signed
        )

    def define_graph(self, name: str, definition: Mapping[str, Any], **signed: Unpack[Signed]) -> Defined:
        """Create a named graph from an ArangoDB graph definition: `edgeDefinitions` and `orphanCollections`."""
        graph = catalog.graph_definition(definition.get("edgeDefinitions", []), definition.get("orphanCollections", []))
        return graphs.create_graph(self._repository, name, graph, self._sign(signed))

    def drop_graph(self, name: str, drop_collections: bool = False, **signed: Unpack[Signed]) -> Changed:
        """Delete a named graph, and on request the collections that no other graph uses."""
        return graphs.drop_graph(self._repository, name, drop_collections, self._sign(signed)).report()

    def add_vertex_collection(self, graph: str, collection: str, **signed: Unpack[Signed]) -> Defined:
        """Add to a graph a vertex collection that no edge definition uses."""
        return graphs.add_vertex_collection(self._repository, graph, collection, self._sign(signed))

    def remove_vertex_collection(
        self, graph: str, collection: str, drop_collections: bool = False, **signed: Unpack[Signed]
    ) -> Defined:
        """Remove from a graph a vertex collection that no edge definition uses."""
        return graphs.remove_vertex_collection(
            self._repository, graph, collection, drop_collections, self._sign(signed)
        )

    def add_edge_definition(self, graph: str, definition: Doc, **signed: Unpack[Signed]) -> Defined:
        """Add a `{collection, from, to}` entry to a graph."""
        relation = catalog.edge_definition(definition)
        return graphs.add_edge_definition(self._repository, graph, relation, self._sign(signed))

    def replace_edge_definition(self, graph: str, definition: Doc, **signed: Unpack[Signed]) -> Defined:
        """Change which vertex collections an edge collection connects, in every graph that uses it."""
        relation = catalog.edge_definition(definition)
        return graphs.replace_edge_definition(self._repository, graph, relation, self._sign(signed))

    def remove_edge_definition(
        self, graph: str, collection: str, drop_collections: bool = False, **signed: Unpack[Signed]
    ) -> Defined:
        """Remove an edge collection from a graph. Its vertex collections stay."""
        return graphs.remove_edge_definition(self._repository, graph, collection, drop_collections, self._sign(signed))
