"""Storing an outside PROV document as an ordinary versioned graph."""

from collections.abc import Iterator
from typing import Any

from civic.history.core.draft import Draft, commit
from civic.history.core.repository import DEPENDENCIES, Repository
from civic.history.core.slices import view_at
from civic.history.core.views import BaseView
from civic.history.writing.definitions import live_catalog
from civic.model import names
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.errors import quote
from civic.model.records import Signature
from civic.model.values import Doc, content
from civic.provenance.graph import (
    EVENTS,
    GRAPH,
    LINK,
    NAMESPACES,
    NODES,
    PREFIXES,
    PROV,
    RELATIONS,
    UNKNOWN,
    Nodes,
    Vocabulary,
    digest,
    stored,
    text_of,
    values_of,
    well_formed,
)
from civic.provenance.reconciling import Reconciler, empty_node, joined, plain_id
from civic.provenance.statements import Relation, Statements, end_attributes, relation_key
from civic.results import ProvImported

_VERTICES, _EDGES = {"type": catalog.DOCUMENT}, {"type": catalog.EDGE}
_COLLECTIONS = {NODES: _VERTICES, RELATIONS: _EDGES, NAMESPACES: _VERTICES}
_LINK_TYPES = ("origins:Edge", "origins:Relationship")
_MOST_NOTICES = 100


def _links(said: Statements, vocabulary: Vocabulary, notices: list[str]) -> Iterator[Relation]:
    """The relation that each `origins:Edge` entity declares."""
    link_types = {*_LINK_TYPES, *vocabulary.expanded(*_LINK_TYPES)}
    for uri, records in said.elements.items():
        for record in records:
            if link_types.isdisjoint(map(text_of, values_of([record], PROV + "type"))):
                continue
            ends = [vocabulary.texts([record], term) for term in ("origins:start", "origins:end")]
            if any(len(texts) != 1 for texts in ends):
                notices.append(
                    f"the edge {quote(said.names[uri])} links nothing: give one origins:start and origins:end"
                )
                continue
            # An end may be written as a name or as text.
            source, target = (next(iter(vocabulary.expanded(text)), text) for (text,) in ends)
            for end in (source, target):
                said.names.setdefault(end, vocabulary.shortened(end))
            yield Relation(source, target, record | {"kind": LINK, "attributes": {}})


def _is_an_event(record: Doc, vocabulary: Vocabulary) -> bool:
    marks = vocabulary.texts([record], "origins:", "origins:event") if record["kind"] == "Influence" else []
    return record["kind"] == LINK or "true" in map(str.lower, marks)


def _known_nodes(view: BaseView, said: Statements) -> Nodes:
    """Without Origins' identifiers, a node's key follows from its URI, and no others need be read."""
    vocabulary = Vocabulary([*stored(view, NAMESPACES), *said.namespaces.values()])
    if vocabulary.has_identifiers:
        return Nodes(stored(view, NODES), vocabulary)
    return Nodes(well_formed(view.fetch(map(plain_id, said.names))), vocabulary)


def _with_nodes(record: Doc, said: Statements, reconciler: Reconciler) -> Doc:
    """The record with its names resolved to node ids, since a later import may reuse a name for another revision."""
    ends = end_attributes(record["kind"])
    values = (value for name, values in record["attributes"].items() if name not in ends for value in values)
    uris = [value["name"] for value in values if type(value) is dict and value.get("name") in said.names]
    nodes = {
        uri: node for uri in uris if any(reconciler.identifiers(reconciler.changed[node := reconciler.node_of(uri)]))
    }
    return record | ({"nodes": nodes} if nodes else {})


def _edge_id(collection: str, edge: Doc) -> str:
    ends = edge["_from"], edge["_to"]
    return f"{collection}/{relation_key(*ends, edge) if collection == RELATIONS else digest(ends)}"


def _moved_edges(draft: Draft, reconciler: Reconciler) -> dict[str, Doc | None]:
    """Move the edges of merged nodes to the nodes that absorbed them. An old edge's id maps to None."""
    moved: dict[str, Doc | None] = {}
    for collection in filter(draft.transaction.definition, (RELATIONS, EVENTS)) if reconciler.absorbed else ():
        edges = draft.transaction.edges(collection, "_from", list(reconciler.absorbed))
        edges += draft.transaction.edges(collection, "_to", list(reconciler.absorbed))
        for edge in well_formed(edges, strict=True) if collection == RELATIONS else edges:
            new = content(edge) | {side: reconciler.survivor(edge[side]) for side in ("_from", "_to")}
            moved |= {edge["_id"]: None, _edge_id(collection, new): new}
    return moved


def _documents(draft: Draft, view: BaseView, said: Statements, events: list[Relation], notices: list[str]) -> Doc:
    """By id, what to add to each document, or None to delete it."""
    reconciler = Reconciler(view, _known_nodes(view, said), said)
    notices += reconciler.notices
    documents: Doc = said.namespaces | dict.fromkeys(reconciler.absorbed) | _moved_edges(draft, reconciler)
    documents |= {node: content(document) for node, document in reconciler.changed.items()}
    for account in said.accounts:
        documents[reconciler.node_of(account)]["isAccount"] = True

    def ends(relation: Relation) -> Doc:
        source, target = (reconciler.node_of(uri) if uri else UNKNOWN for uri in relation[:2])
        if UNKNOWN in (source, target):
            documents[UNKNOWN] = empty_node(None, "unknown")
        return {"_from": source, "_to": target}

    for relation in said.relations:
        edge = ends(relation) | _with_nodes(relation.record, said, reconciler)
        documents[_edge_id(RELATIONS, edge)] = edge
    return documents | {_edge_id(EVENTS, edge): edge for edge in map(ends, events)}


def _define(draft: Draft, collections: dict[str, Doc]) -> None:
    transaction = draft.transaction
    if EVENTS in collections and transaction.definition(EVENTS) is None:
        transaction.put_note(DEPENDENCIES, "", {EVENTS: "soft"} | (transaction.note(DEPENDENCIES, "") or {}))
    for name, definition in collections.items():
        draft.ensure_collection(name, definition)
    if GRAPH not in Catalog.of(transaction.entries()).graphs:
        relation = {"collection": RELATIONS, "from": [NODES], "to": [NODES]}
        draft.define(catalog.graph_entry(GRAPH), None, catalog.graph_definition([relation], []))


def _merged(document_id: str, old: Doc | None, new: Doc | None) -> Doc | None:
    if new is None or (names.collection_of(document_id) == NAMESPACES and new["prefix"] in PREFIXES):
        return new
    return joined(content(old or {}), new)


def import_document(repository: Repository, document: Any, notices: list[str], signature: Signature) -> ProvImported:
    said = Statements(document)
    vocabulary = Vocabulary(said.namespaces.values())
    said.relations += list(_links(said, vocabulary, notices))
    events = [relation for relation in said.relations if _is_an_event(relation.record, vocabulary)]
    collections, live = _COLLECTIONS | ({EVENTS: _EDGES} if events else {}), live_catalog(repository)

    def work(draft: Draft) -> list[str]:
        _define(draft, collections)
        found = _documents(draft, view_at(repository, "HEAD"), said, events, noticed := list(notices))
        repository.limits.check_changes(len(found))
        pairs = zip(found, draft.current(list(found)), strict=True)
        draft.put((node, old, _merged(node, old, found[node])) for node, old in pairs if old or found[node])
        return noticed

    written = [*([] if GRAPH in live.graphs else [catalog.GRAPHS]), *({EVENTS} & live.collections.keys())]
    done = commit(repository, work, signature, "import", written, collections)
    report: ProvImported = {"commit": done.number, "changes": done.report()["changes"]}
    if noticed := list(dict.fromkeys(done.value)):
        more = [f"there are {len(noticed) - _MOST_NOTICES} more notices"] if noticed[_MOST_NOTICES:] else []
        report["notices"] = noticed[:_MOST_NOTICES] + more
    return report
