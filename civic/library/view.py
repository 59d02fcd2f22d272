"""A database at one moment, over a slice, or live."""

import os
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, Self, Unpack

from civic.files import exporting
from civic.history.core import views
from civic.history.reading.collections import checksum, describe_indexes
from civic.history.versioning.credit import blame
from civic.history.writing.graph_records import WithGraphs
from civic.library.arguments import NamesItsOptions, checked, one_of
from civic.library.engine import Engine
from civic.library.rights import Account
from civic.library.routes import LISTING, route
from civic.linked.rdf import graphs, terms
from civic.linked.rdf.history import History
from civic.linked.rdf.terms import ROW_TYPES, TRIPLE_TYPES
from civic.linked.tripl import entities
from civic.linked.tripl.pull import Puller
from civic.model import names
from civic.model.definitions.catalog import GRAPH_RECORDS
from civic.model.errors import CivicError, Fault
from civic.model.options import (
    Combine,
    Direction,
    LineageDirection,
    PathOptions,
    ProvFormat,
    ProvSource,
    QueryOptions,
    SearchOptions,
    ShowOptions,
    TraverseOptions,
)
from civic.model.values import admit, clone
from civic.model.work.progress import Listener
from civic.provenance import dependence, formats, history_export, staleness
from civic.provenance.lineage import Lineage
from civic.provenance.opm import Accounts
from civic.provenance.statements import stored_document
from civic.query import reading, traversal
from civic.query.budget import Budget
from civic.query.execution import Caller, RunningQuery, explain
from civic.query.search import search
from civic.results import (
    AccountCheck,
    AccountView,
    Answers,
    Blamed,
    Dependent,
    Document,
    Explained,
    GraphRevision,
    Hit,
    Object,
    Rows,
    SparqlAnswer,
    Stale,
    Trace,
    Traversal,
    WeightedPath,
)

_ENDS = {"start": "A vertex's id.", "end": "A vertex's id.", "edges": "Edge collections, each with its direction."}
_FILTERS = ("edges", "v_filter", "e_filter")


def needs_a_moment() -> CivicError:
    return CivicError(Fault.BAD_MOMENT, "this reads history, and the view is of the live data: use `at`")


class View(NamesItsOptions):
    """What `Database.at` and `Database.live` return. A view of the past gives the same answers for ever."""

    def __init__(self, view: views.BaseView, engine: Engine, account: Account | None) -> None:
        self._view = view
        self._engine = engine
        self._limits = engine.limits
        self._account = account
        self._user = account.name if account else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the live data. A view of the past holds nothing open."""
        self._view.close()

    def _with(self, *collections: str) -> views.BaseView:
        return WithGraphs(self._view) if GRAPH_RECORDS in collections else self._view

    def _committed(self) -> views.CommittedView:
        if not isinstance(self._view, views.CommittedView):
            raise needs_a_moment()
        return self._view

    def _one_moment(self) -> views.PastView:
        if not isinstance(view := self._committed(), views.PastView):
            raise CivicError(Fault.BAD_MOMENT, "this needs one moment, not a slice")
        return view

    @property
    def commit(self) -> int:
        """The number of the commit that this view reads. For a slice, the latest commit that the slice names."""
        return self._view.commit

    def committed(self) -> "View | None":
        """The same data as a view of history, which holds nothing open. None if there may be uncommitted edits."""
        same = self._view.for_walks()
        return View(same, self._engine, self._account) if isinstance(same, views.CommittedView) else None

    # Definitions and documents. These also read the live data.

    def collection_types(self) -> dict[str, int]:
        """The type of each collection: 2 for documents, 3 for edges."""
        return {name: definition["type"] for name, definition in self._view.catalog.collections.items()}

    def collection(self, name: str) -> Object:
        """The definition of a collection."""
        return clone(self._with(name).definition(name))

    def collections(self) -> dict[str, Object]:
        """The definitions of the collections, by name."""
        return {name: self.collection(name) for name in self.collection_types()}

    def indexes(self, collection: str) -> list[Object]:
        """A collection's indexes, as ArangoDB lists them."""
        return describe_indexes(self._with(collection), collection)

    def graphs(self) -> dict[str, Object]:
        """The definitions of the named graphs, by name."""
        return clone(self._view.catalog.graphs)

    def count(self, collection: str) -> int:
        """The number of documents in a collection."""
        view = self._with(collection)
        view.definition(collection)  # fails if the collection does not exist
        return view.count(collection)

    def checksum(self, collection: str, revisions: bool = False, data: bool = False) -> str:
        """A checksum of a collection's keys, and optionally of its `revisions` and its content (`data`)."""
        return checksum(self._view, collection, revisions, data)

    def get(self, document_id: str) -> Document | None:
        """One document, or None if it did not exist."""
        return self.get_many([document_id])[0]

    def get_many(self, ids: list[str]) -> list[Document | None]:
        """The document for each id, or None where it did not exist."""
        checked_ids = list(map(names.check_id, ids))
        return self._with(*map(names.collection_of, checked_ids)).get(checked_ids)

    def edges(self, collection: str, vertex: str, direction: Direction = "any") -> list[Document]:
        """The edges of one collection that start or end at a vertex."""
        return traversal.edges_at(self._view, collection, vertex, direction)

    def query(self, aql: str, bind: Mapping[str, Any] | None = None, **options: Unpack[QueryOptions]) -> Answers:
        """Run AQL that only reads. Results are computed as they are read."""
        caller = Caller(self._user, self._engine.queries[self._view.repository.name])
        return RunningQuery(self._view, caller, aql, bind, checked(options, QueryOptions))

    def explain(self, aql: str, bind: Mapping[str, Any] | None = None) -> Explained:
        """The plan by which a query would run on this view."""
        return explain(self._view, self._user, aql, bind)

    # History

    @route("history", "GET POST /history/show", "read", **LISTING)
    def show(self, **options: Unpack[ShowOptions]) -> Rows[Document]:
        """The documents that a path selects, ordered by id."""
        return reading.show(self._committed(), checked(options, ShowOptions))

    @route("history", "GET /history/search", "read", {"words": "q"}, pool="query")
    def search(self, words: str, **options: Unpack[SearchOptions]) -> Rows[Hit]:
        """The documents that contain all the given words, best match first. `word*` matches a prefix."""
        return search(self._committed(), words, checked(options, SearchOptions))

    @route("history", "GET /history/blame", "read", {"document_id": "id"})
    def blame(self, document_id: str) -> dict[str, Blamed]:
        """For each JSON Pointer of a document, the commit that last set it, here or in a related database."""
        account = self._account
        return blame(
            self._engine.databases,
            self._committed(),
            document_id,
            lambda name: not account or account.may("read", name),
            self._engine.shows_credit_to(account),
        )

    @route(
        "history",
        "POST /history/traverse",
        "read",
        {"start": "svid"},
        _ENDS,
        in_body=(*_FILTERS, "p_filter"),
        pool="query",
    )
    def traverse(self, start: str, edges: Mapping[str, Direction], **options: Unpack[TraverseOptions]) -> Traversal:
        """Walk from a vertex along edge collections, each in its own direction."""
        return traversal.traverse(self._committed(), start, edges, checked(options, TraverseOptions), self._limits)

    @route(
        "history",
        "POST /history/kShortestPaths",
        "read",
        {"start": "svid", "end": "evid"},
        _ENDS,
        in_body=(*_FILTERS, "weight_expr"),
        pool="query",
    )
    def k_shortest_paths(
        self, start: str, end: str, edges: Mapping[str, Direction], **options: Unpack[PathOptions]
    ) -> list[WeightedPath]:
        """The cheapest paths between two vertices."""
        chosen = checked(options, PathOptions)
        return traversal.k_shortest_paths(self._committed(), start, end, edges, chosen, self._limits)

    def export(
        self,
        file: str | os.PathLike[str],
        path: str = "/",
        format: exporting.ExportFormat | None = None,
        listener: Listener | None = None,
    ) -> int:
        """Write the documents under a path as JSON Lines, JSON, CSV or GraphML, and return how many there were."""
        if format is not None:
            one_of("format", format, exporting.ExportFormat)
        chosen = format or exporting.format_of(os.fspath(file))
        return exporting.export_file(self.show(path=path), os.fspath(file), chosen, listener or Listener())

    # Provenance and linked data

    @route("provenance", "GET /provenance/impact", "read", {"document_id": "id"}, pool="query")
    def impact(self, document_id: str) -> Rows[Dependent]:
        """The documents that a change to this document affects, each with the chain of dependencies between them."""
        return Rows(self.commit, dependence.impact(self._committed(), document_id))

    @route("provenance", "GET /provenance/stale", "read", pool="query")
    def stale(self) -> Rows[Stale]:
        """The dependency edges whose target changed or vanished after the edge was last written."""
        return Rows(self.commit, staleness.stale(self._one_moment()))

    @route("provenance", "GET /provenance/lineage", "read", {"document_id": "id"}, pool="query")
    def lineage(self, document_id: str, direction: LineageDirection = "back", revisions: bool = True) -> Trace:
        """Walk from a document's version `back` to its sources, or `forward` to what was derived from it.

        The name of an imported PROV node may stand for the id.
        """
        one_of("direction", direction, LineageDirection)
        return Lineage(self._one_moment(), document_id, revisions, direction == "forward").trace()

    def export_prov(self, format: ProvFormat = "json", path: str = "/", source: ProvSource = "history") -> str:
        """Export W3C PROV. `source` chooses the database's `history`, or the PROV that was `imported`."""
        one_of("format", format, ProvFormat)
        one_of("source", source, ProvSource)
        view = self._one_moment()
        document = history_export.export(view, path) if source == "history" else stored_document(view)
        return formats.write(document, format)

    def account_view(
        self, accounts: Sequence[str] = (), combine: Combine = "union", infer: bool = False
    ) -> AccountView:
        """A PROV account's view of the imported graph, or the `union` or `intersection` of several accounts.

        With no accounts, the view holds what is in no bundle. `infer` adds the edges that follow by OPM's rules.
        """
        one_of("combine", combine, Combine)
        return Accounts(self._committed()).view(accounts, combine, infer)

    def check_accounts(self, overlaps: Sequence[str] = (), refines: Sequence[str] = ()) -> AccountCheck:
        """Check that each PROV account is legal, and on request that two overlap, or that one refines another."""
        for name, pair in (("overlaps", overlaps), ("refines", refines)):
            if len(pair) not in (0, 2):
                raise CivicError(Fault.BAD_PARAMETER, f"{name} takes two accounts, as in {name}=ex:a,ex:b")
        return Accounts(self._committed()).check([overlaps] if overlaps else [], [refines] if refines else [])

    def export_rdf(self, graph: str | None = None, media_type: str = "application/trig") -> Rows[bytes]:
        """Export an RDF graph (an IRI, or `default`) or the whole dataset, as chunks of bytes."""
        return Rows(self.commit, graphs.read(self._committed(), graph, media_type))

    def _rdf_history(self, graph: str | None) -> History:
        return History(self._one_moment(), self._engine.settings.rdf_base, graphs.term_of(graph))

    def rdf_log(self, graph: str | None = None, limit: int | None = None) -> Rows[GraphRevision]:
        """The revisions of a graph, or of every graph, newest first, with the triples that each added and removed."""
        if limit is not None and limit < 0:
            raise CivicError(Fault.BAD_PARAMETER, f"limit must be 0 or more, not {limit}")
        return Rows(self.commit, islice(self._rdf_history(graph).revisions(), limit or None))

    def export_rdf_history(self, graph: str | None = None, media_type: str = "application/trig") -> Rows[bytes]:
        """Export the versions and revisions as RDF, in chunks of bytes.

        A media type that holds only one graph leaves out the triples that each revision changed.
        """
        terms.check_media_type(media_type, terms.RDF_TYPES)
        quads = (quad for quad in self._rdf_history(graph).quads() if not quad[3] or media_type in terms.QUAD_TYPES)
        return Rows(self.commit, terms.serialise(quads, media_type))

    def sparql(
        self,
        text: str,
        default_graphs: Sequence[str] = (),
        named_graphs: Sequence[str] = (),
        rows_type: str = ROW_TYPES[0],
        graph_type: str = TRIPLE_TYPES[0],
        history: bool = False,
    ) -> SparqlAnswer:
        """Run a SPARQL query on the dataset, or with `history` on its history.

        The answer's media type is `rows_type` if the query returns rows, and `graph_type` if it returns a graph.
        """
        sparql, past = self._engine.sparql, self._rdf_history(None) if history else None
        with sparql.turn_of(self._user):
            return sparql.query(self._committed(), text, default_graphs, named_graphs, rows_type, graph_type, past)

    @route("tripl", "GET /tripl/export", "read", pool="query")
    def export_tripl(self) -> Rows[Object]:
        """Every Tripl entity, with the schema."""
        return Rows(self.commit, entities.export(self._committed()))

    @route("tripl", "POST /pull", "read", {"expression": "pull"}, pool="query")
    def pull(
        self,
        pattern: Object | str | list[str],
        expression: list[Any],
        collection: str | None = None,
        sort_by: str | None = None,
        sort_desc: bool = False,
    ) -> Rows[Object]:
        """Apply a pull expression to each entity or vertex that matches a pattern or has one of the given idents."""
        pattern, expression = admit(entities.as_json([pattern, expression], self._limits), self._limits)
        puller = Puller(self._committed(), Budget(self._limits))
        return Rows(self.commit, puller.pull(pattern, expression, collection, sort_by, sort_desc))
