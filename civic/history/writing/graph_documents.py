"""Writing through a named graph, which checks an edge's ends and removes the edges of a deleted vertex."""

from civic.history.core.draft import Committed
from civic.history.core.editor import Editor
from civic.history.core.workspace import Workspace
from civic.history.writing.definitions import live_catalog
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import Signature
from civic.model.values import Doc
from civic.model.writes import Outcome, Write


def write(
    workspace: Workspace, graph: str, kind: catalog.ElementKind, batch: Write, signature: Signature
) -> Committed[Outcome]:
    """The batch holds one document. Deleting it also deletes its edges in every graph."""
    live = live_catalog(workspace.repository)
    catalog.check_member(live, graph, kind, batch.collection)
    attached: set[str] = set()
    if batch.op == "delete":
        sharing = [other for other in live.graphs.values() if batch.collection in catalog.member_collections([other])]
        attached = {name for other in sharing for name in catalog.edge_collections(other) if name in live.collections}

    def work(editor: Editor) -> Outcome:
        (outcome,) = editor.apply_all(batch)
        if kind == "edge" and outcome.new and batch.documents[0].keys() & {"_from", "_to"}:
            _check_ends(editor, outcome.new, live.graph(graph))
        for name in sorted(attached):
            leaving = editor.transaction.edges(name, "_from", [outcome.id])
            arriving = editor.transaction.edges(name, "_to", [outcome.id])
            edges = {edge["_id"]: edge for edge in leaving + arriving}
            editor.put((edge_id, edge, None) for edge_id, edge in edges.items())
        return outcome

    return workspace.edit(work, signature, "write", {batch.collection, *attached})


def _check_ends(editor: Editor, edge: Doc, graph: Doc) -> None:
    relation = next(item for item in graph["edgeDefinitions"] if item["collection"] == names.collection_of(edge["_id"]))
    ends = [edge["_from"], edge["_to"]]
    for side, end, vertex in zip(("from", "to"), ends, editor.current(ends), strict=True):
        if names.collection_of(end) not in relation[side]:
            allowed = ", ".join(relation[side])
            raise CivicError(
                Fault.VERTEX_OUTSIDE_GRAPH, f"_{side} is {quote(end)}, but the graph allows only {allowed}"
            )
        if vertex is None:
            raise names.no_such_document(end)
