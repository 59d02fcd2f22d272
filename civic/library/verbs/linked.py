"""Provenance, RDF and Tripl. Their reads are on `View`."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from civic.history.core.views import CommittedView
from civic.history.versioning.forks import origin_of
from civic.history.versioning.tips import linked
from civic.library.arguments import one_of
from civic.library.routes import route
from civic.library.verbs.base import Verbs
from civic.linked.rdf import graphs
from civic.linked.tripl import entities
from civic.model.errors import CivicError, Fault
from civic.model.moments import moment_text
from civic.model.options import Moment, ProvFormat, Signed, Strength
from civic.model.values import Json
from civic.provenance import dependence, formats
from civic.provenance.importing import import_document
from civic.results import Changed, Deleted, ProvImported, RdfWritten, Rows


class LinkedVerbs(Verbs):
    def dependencies(self) -> dict[str, Strength]:
        """The edge collections in which `_from` depends on `_to`, each `hard` or `soft`."""
        return dependence.declaration(self._repository)

    def declare_dependencies(self, edges: Mapping[str, Strength]) -> None:
        """Say which edge collections mean "depends on", and which of those are hard."""
        for strength in edges.values():
            one_of("a dependency", strength, Strength)
        dependence.declare(self._repository, edges)

    @route("provenance", "POST /provenance/delete", "write", {"document_id": "id"})
    def delete_with_dependents(self, document_id: str, dry_run: bool = False, **signed: Unpack[Signed]) -> Deleted:
        """Delete a document with its hard dependents and their dependency edges, as one commit."""
        return dependence.delete_with_dependents(self._repository, document_id, self._sign(signed), dry_run)

    def import_prov(self, text: str, format: ProvFormat = "json", **signed: Unpack[Signed]) -> ProvImported:
        """Store a W3C PROV or OPM document in the graph `prov`. The report has `notices` if anything was left out."""
        one_of("format", format, ProvFormat)
        return import_document(self._repository, *formats.read(text, format), self._sign(signed))

    def put_rdf(
        self, text: str, media_type: str, graph: str | None = None, replace: bool = False, **signed: Unpack[Signed]
    ) -> RdfWritten:
        """Add RDF to a graph (an IRI, or `default`) or to the whole dataset, or replace what is there."""
        base = self._engine.settings.rdf_base
        return graphs.put(self._repository, text, media_type, graph, replace, base, self._sign(signed))

    def copy_rdf(
        self,
        at: Moment,
        graph: str | None = None,
        source: str | None = None,
        replace: bool = False,
        **signed: Unpack[Signed],
    ) -> RdfWritten:
        """Like `put_rdf`, but copy the content that the graph, or the graph `source`, had at the moment `at`.

        `database@moment` copies from another database, and `origin@moment` from this fork's origin.
        """
        return graphs.copy(self._repository, self._to_copy(moment_text(at)), source, graph, replace, self._sign(signed))

    def _to_copy(self, source: str) -> CommittedView:
        origin = origin_of(self._repository) if source.startswith("origin@") else None
        if origin is None or "origin" in self._engine.databases.names():
            return self._view_of(source)
        view = self._view_of(origin["database"] + source.removeprefix("origin"))
        if not linked(self._repository, view.repository):
            raise CivicError(Fault.DATABASE_NOT_FOUND, "the database that this one was forked from has been dropped")
        return view

    def delete_rdf(self, graph: str, **signed: Unpack[Signed]) -> RdfWritten:
        """Delete the triples of a graph."""
        return graphs.delete(self._repository, graph, self._sign(signed))

    def sparql_update(
        self, text: str, using: Sequence[str] = (), using_named: Sequence[str] = (), **signed: Unpack[Signed]
    ) -> RdfWritten:
        """Run a SPARQL update as one commit."""
        with self._engine.sparql.turn_of(self._user):
            commit = self._engine.sparql.update(self._repository, text, using, using_named, self._sign(signed))
        return {"commit": commit}

    def rdf_changes(self, from_: Moment = 0, to: Moment = "HEAD", graph: str | None = None) -> Rows[bytes]:
        """The SPARQL update that turns the dataset, or one graph, at `from_` into that at `to`, as chunks of bytes."""
        term = graphs.term_of(graph)
        repository, state = self._repository, self._repository.store.state()
        first, last = (repository.resolve(moment_text(end), state) for end in (from_, to))
        return Rows(last, graphs.changes(repository, first, last, term))

    def import_tripl(
        self, files: Sequence[Json], id_attributes: Sequence[str] = (), **signed: Unpack[Signed]
    ) -> Changed:
        """Assert the nested entities and triples of some Tripl files as one commit."""
        return entities.import_files(self._repository, list(files), id_attributes, self._sign(signed))
