"""What depends on what. An edge of a declared collection says that its `_from` depends on its `_to`."""

from collections.abc import Iterator, Mapping
from contextlib import closing

from civic.history.core.draft import Draft, commit
from civic.history.core.editor import readable
from civic.history.core.repository import DEPENDENCIES, Repository
from civic.history.core.views import CommittedView
from civic.history.writing.definitions import live_catalog
from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.options import Strength
from civic.model.records import Node, Side, Signature
from civic.model.values import Doc
from civic.provenance.graph import document_named
from civic.query.budget import Budget
from civic.query.graph.frontier import Graph, Step
from civic.query.graph.walks import Walk, walk
from civic.results import Deleted, Dependent
from civic.storage.port import Live

_UNBOUNDED = Walk(2**53, "bfs", "global")


def declare(repository: Repository, edges: Mapping[str, Strength]) -> None:
    """Declare the dependency edges. This is a setting, not history: it applies to every moment, even earlier ones."""
    live, before = live_catalog(repository), declaration(repository)
    # A collection that was dropped after being declared may stay declared, for queries of the past.
    declared = {name if name in before else live.check_edge(name): strength for name, strength in edges.items()}
    repository.store.transact(lambda transaction: transaction.put_note(DEPENDENCIES, "", declared))


def declaration(repository: Repository) -> dict[str, Strength]:
    return repository.store.note(DEPENDENCIES, "") or {}


def required_declaration(repository: Repository) -> dict[str, Strength]:
    if not (declared := declaration(repository)):
        advice = "declare some with `civic dependencies` or PUT /provenance/dependencies"
        raise CivicError(Fault.BAD_PARAMETER, f"no edges mean 'depends on' yet: {advice}")
    return declared


def _graph(view: CommittedView, collections: list[str], side: Side) -> Graph:
    present = [name for name in collections if name in view.catalog.collections]
    return Graph(view, [(name, side) for name in present], Budget(view.repository.limits))


def impact(view: CommittedView, document_id: str) -> Iterator[Dependent]:
    """A document's dependents, nearest first, each with a shortest path, of hard edges if there is such a path."""
    declared = required_declaration(view.repository)
    document_id = document_named(view, document_id)
    ids: dict[Node, str] = {}

    def dependents(collections: list[str]) -> dict[str, Step]:
        graph = _graph(view, collections, "_to")
        graph.reads_vertices, graph.allows = True, lambda link: graph.vertex(link.far) is not None
        steps = list(walk(graph, graph.node(document_id), _UNBOUNDED))
        ids.update(zip(nodes := [step.vertex for step in steps], view.ids_of(nodes), strict=True))
        return {ids[step.vertex]: step for step in steps if step.depth}

    hard = dependents([name for name in declared if declared[name] == "hard"])
    steps = sorted((dependents(list(declared)) | hard).values(), key=lambda step: (step.depth, ids[step.vertex]))
    if not steps and not view.get([document_id])[0]:  # an empty list would say that nothing depends on it
        raise names.no_such_document(document_id)
    return (
        {
            "node": ids[step.vertex],
            "hard": ids[step.vertex] in hard,
            "path": [ids[part.vertex] for part in reversed(step.trail())],
            "edges": [part.link.id for part in reversed(step.trail()) if part.link],
        }
        for step in steps
    )


def dependencies_of(view: CommittedView, document_id: str, collections: list[str]) -> set[str]:
    """The ids of all that a document depends on, and of the edges that say so."""
    graph = _graph(view, collections, "_from")
    vertices = [step.vertex for step in walk(graph, graph.node(document_id), _UNBOUNDED)]
    return {*view.ids_of(vertices[1:]), *(link.id for vertex in vertices for link in graph.neighbours(vertex, 1))}


def delete_with_dependents(repository: Repository, document_id: str, signature: Signature, dry_run: bool) -> Deleted:
    """Delete a document, all that hard-depends on it, and the dependency edges at any of them, as one commit."""
    existing = live_catalog(repository).collections
    declared = {name: strength for name, strength in required_declaration(repository).items() if name in existing}

    def doomed(live: Live) -> dict[str, Doc]:
        found: dict[str, Doc] = {}
        frontier = [names.check_id(document_id)]
        while frontier:
            reached = {document["_id"]: document for document in readable(live.get(frontier)) if document}
            found |= reached
            dependents = set()
            for name, strength in declared.items():
                arriving = live.edges(name, "_to", list(reached))
                found |= {edge["_id"]: edge for edge in (*arriving, *live.edges(name, "_from", list(reached)))}
                dependents |= {edge["_from"] for edge in arriving if strength == "hard"}
            repository.limits.check_changes(len(found))
            frontier = sorted(dependents - found.keys())
        if not found:
            raise names.no_such_document(document_id)
        return found

    def work(draft: Draft) -> list[str]:
        found = doomed(draft.transaction)
        draft.put((node, document, None) for node, document in found.items())
        return sorted(found)

    if dry_run:
        with closing(repository.store.tree()) as tree:
            return {"commit": None, "deleted": sorted(doomed(tree))}
    done = commit(repository, work, signature, "write", existing)
    return {"commit": done.number, "deleted": done.value}
