"""Defining, changing and dropping named graphs. Each is a commit."""

from collections.abc import Callable

from civic.history.core.draft import Draft, commit
from civic.history.core.repository import Repository
from civic.history.core.series import Series
from civic.history.writing.definitions import drop_empty, live_catalog
from civic.history.writing.emptying import empty
from civic.model import names
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import Signature
from civic.model.values import Doc, Json
from civic.results import Defined


def create_graph(repository: Repository, name: str, definition: Doc, signature: Signature) -> Defined:
    if not names.is_key(name):
        raise CivicError(
            Fault.ILLEGAL_NAME, f"illegal graph name {quote(name)}: it must be a legal key; {names.KEY_RULE}"
        )

    def change(live: Catalog) -> dict[str, Doc]:
        if name in live.graphs:
            raise CivicError(Fault.GRAPH_EXISTS, f"the graph {quote(name)} already exists")
        return {name: definition}

    return _change(repository, name, change, signature)


def _change(
    repository: Repository, name: str, change: Callable[[Catalog], dict[str, Doc]], signature: Signature
) -> Defined:
    """Give graphs the definitions that `change` returns, creating the collections they lack."""

    def needed(graphs: dict[str, Doc]) -> dict[str, Doc]:
        edges = {edge for graph in graphs.values() for edge in catalog.edge_collections(graph)}
        members = sorted(catalog.member_collections(graphs.values()))
        return {member: {"type": catalog.EDGE if member in edges else catalog.DOCUMENT} for member in members}

    def work(draft: Draft) -> Doc:
        live = Catalog.of(draft.transaction.entries())
        graphs = change(live)
        check_shared_edges(live.graphs | graphs, name)
        for member, wanted in needed(graphs).items():
            found = draft.ensure_collection(member, wanted)
            if wanted["type"] == catalog.EDGE and found["type"] != catalog.EDGE:
                raise CivicError(Fault.NOT_AN_EDGE_COLLECTION, f"{quote(member)} holds documents, not edges")
        for graph, definition in graphs.items():
            draft.define(catalog.graph_entry(graph), live.graphs.get(graph), definition)
        return graphs[name]

    creating = needed(change(live_catalog(repository)))
    done = commit(repository, work, signature, "catalog", [catalog.GRAPHS], creating)
    return {"commit": done.number, "definition": done.value}


def check_shared_edges(graphs: dict[str, Doc], name: str) -> None:
    own = {relation["collection"]: relation for relation in graphs[name]["edgeDefinitions"]}
    for other, definition in graphs.items():
        for relation in definition["edgeDefinitions"]:
            if own.get(relation["collection"], relation) != relation:
                raise CivicError(
                    Fault.EDGE_DEFINITION_DIFFERS,
                    f"{quote(relation['collection'])} has other ends in the graph {quote(other)}: use the same ones",
                )


def drop_graph(repository: Repository, name: str, with_collections: bool, signature: Signature) -> Series:
    return _shrink(repository, name, lambda graph: None, with_collections, signature)


def _shrink(
    repository: Repository, name: str, change: Callable[[Doc], Doc | None], with_collections: bool, signature: Signature
) -> Series:
    """Change or drop a graph, and on request drop the collections that no graph uses any longer."""
    before = live_catalog(repository)
    remaining = [graph for graph in (before.graphs | {name: change(before.graph(name))}).values() if graph]
    unused = catalog.member_collections([before.graph(name)]) - catalog.member_collections(remaining)
    dropped = sorted(unused.intersection(before.collections)) if with_collections else []

    def finish(draft: Draft) -> None:
        live = Catalog.of(draft.transaction.entries()).graph(name)
        draft.define(catalog.graph_entry(name), live, change(live))
        drop_empty(draft, dropped)

    series = Series(repository, signature, "drop" if dropped else "catalog")
    return empty(repository, dropped, series, finish=finish, also=[catalog.GRAPHS])


def add_vertex_collection(repository: Repository, name: str, collection: Json, signature: Signature) -> Defined:
    names.check_collection_name(collection)

    def change(live: Catalog) -> dict[str, Doc]:
        graph = live.graph(name)
        if collection in catalog.member_collections([graph]):
            is_orphan = collection in graph["orphanCollections"]
            fault = Fault.ALREADY_AN_ORPHAN if is_orphan else Fault.USED_IN_EDGE_DEFINITION
            raise CivicError(fault, f"{quote(collection)} is in the graph already")
        return {
            name: graph | catalog.graph_definition(graph["edgeDefinitions"], [*graph["orphanCollections"], collection])
        }

    return _change(repository, name, change, signature)


def remove_vertex_collection(
    repository: Repository, name: str, collection: str, drop: bool, signature: Signature
) -> Defined:
    def change(graph: Doc) -> Doc:
        if collection not in graph["orphanCollections"]:
            raise CivicError(Fault.NOT_AN_ORPHAN, f"{quote(collection)} is not an orphan collection of the graph")
        return graph | {"orphanCollections": [other for other in graph["orphanCollections"] if other != collection]}

    definition = change(live_catalog(repository).graph(name))
    return {"commit": _shrink(repository, name, change, drop, signature).last, "definition": definition}


def add_edge_definition(repository: Repository, name: str, relation: Doc, signature: Signature) -> Defined:
    def change(live: Catalog) -> dict[str, Doc]:
        graph = live.graph(name)
        return {name: _with_relations(graph, [*graph["edgeDefinitions"], relation])}

    return _change(repository, name, change, signature)


def replace_edge_definition(repository: Repository, name: str, relation: Doc, signature: Signature) -> Defined:
    """Replace an edge definition in every graph that has it."""
    collection = relation["collection"]

    def change(live: Catalog) -> dict[str, Doc]:
        _other_relations(live.graph(name), collection)  # fails if this graph lacks it
        return {
            other: _with_relations(graph, [*_other_relations(graph, collection), relation])
            for other, graph in live.graphs.items()
            if collection in catalog.edge_collections(graph)
        }

    return _change(repository, name, change, signature)


def remove_edge_definition(
    repository: Repository, name: str, collection: str, drop: bool, signature: Signature
) -> Defined:
    def change(graph: Doc) -> Doc:
        return _with_relations(graph, _other_relations(graph, collection))

    definition = change(live_catalog(repository).graph(name))
    return {"commit": _shrink(repository, name, change, drop, signature).last, "definition": definition}


def _with_relations(graph: Doc, relations: list[Doc]) -> Doc:
    """Vertex collections that lose their last edge definition stay in the graph, as orphans."""
    return graph | catalog.graph_definition(relations, catalog.vertex_collections(graph))


def _other_relations(graph: Doc, collection: str) -> list[Doc]:
    if collection not in catalog.edge_collections(graph):
        raise CivicError(Fault.EDGE_COLLECTION_NOT_USED, f"the graph has no edge collection {quote(collection)}")
    return [relation for relation in graph["edgeDefinitions"] if relation["collection"] != collection]
