"""Named graphs as the documents of `_graphs`, to which some libraries add attributes of their own."""

from collections.abc import Iterator
from itertools import repeat

from civic.history.core.draft import Committed, Draft, commit
from civic.history.core.repository import Repository
from civic.history.core.views import BaseView
from civic.history.writing.layers import Layer, Pending
from civic.model.definitions import catalog
from civic.model.definitions.catalog import GRAPH_RECORDS, Catalog
from civic.model.errors import CivicError, Fault
from civic.model.records import Signature
from civic.model.values import Doc, Json, encode, same
from civic.model.writes import Outcome, Write, carry_out, prepare

_DEFINITION: Doc = {"type": catalog.DOCUMENT}


class WithGraphs(Layer):
    """A view in which `_graphs` is one more collection."""

    def __init__(self, below: BaseView) -> None:
        super().__init__(below)
        records = (catalog.graph_record(name, graph) for name, graph in below.catalog.graphs.items())
        self.pending[GRAPH_RECORDS] = {each["_id"]: Pending(encode(each).decode(), None, None) for each in records}

    @property
    def catalog(self) -> Catalog:
        below = super().catalog
        return Catalog(below.collections | {GRAPH_RECORDS: _DEFINITION}, below.graphs)

    def definition(self, collection: str) -> Doc:
        return _DEFINITION if collection == GRAPH_RECORDS else super().definition(collection)

    def scan(self, collection: str) -> Iterator[Doc]:
        if collection == GRAPH_RECORDS:
            return iter(self.find(sorted(self.pending[collection])))
        return super().scan(collection)

    def count(self, collection: str) -> int:
        return len(self.pending[collection]) if collection == GRAPH_RECORDS else super().count(collection)


def write(repository: Repository, batch: Write, signature: Signature) -> Committed[list[Outcome | CivicError]]:
    def work(draft: Draft) -> list[Outcome | CivicError]:
        graphs = Catalog.of(draft.transaction.entries()).graphs
        return [_written(draft, graphs, batch, item, repository) for item in batch.documents]

    return commit(repository, work, signature, "catalog", [catalog.GRAPHS])


def _written(
    draft: Draft, graphs: dict[str, Doc], batch: Write, item: Json, repository: Repository
) -> Outcome | CivicError:
    refusal = CivicError(
        Fault.FORBIDDEN, "only a graph's own attributes can be written here: define it through /_api/gharial"
    )
    try:
        given = prepare(batch.op, item, repository.limits)
        if (graph := graphs.get(name := given.get("_key", ""))) is None and batch.op == "create":
            return refusal
        old = graph and catalog.graph_record(name, graph)
        outcome, body = carry_out(batch, f"{GRAPH_RECORDS}/{name}", given, old, _DEFINITION, repeat(""))
    except CivicError as error:
        return error
    if graph is None or body is None:
        return refusal if outcome.stored else outcome
    if not all(same(body.get(part), graph[part]) for part in ("edgeDefinitions", "orphanCollections")):
        return refusal
    graphs[name] = catalog.graph_in(body)
    draft.define(catalog.graph_entry(name), graph, graphs[name])
    new = catalog.graph_record(name, graphs[name])
    return Outcome(new["_id"], new["_rev"], old, new)
