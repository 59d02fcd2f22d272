"""The revisions of each graph, and the whole history as RDF in the event-sourcing vocabulary of jena-es.

Each IRI is the address at which the service gives that thing, if the base address is the service's.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple
from urllib.parse import quote as percent_encode
from urllib.parse import unquote

from civic.history.core.repository import between
from civic.history.core.views import PastView
from civic.linked.rdf import dataset, terms
from civic.linked.rdf.terms import Quad
from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import format_time
from civic.model.records import Commit
from civic.results import GraphRevision

_ES, _DCTERMS = "http://drugis.org/eventSourcing/es#", "http://purl.org/dc/terms/"
_TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
_DATE_TIME = "<http://www.w3.org/2001/XMLSchema#dateTime>"
_VERSION = re.compile(r".*/_db/([^/@]+)/commits/(\d+)")
_REVISION = re.compile(r".*/_db/([^/@]+)@(\d+)/sparql/data\?(?:default|graph=([^&#]+))")


def _es(name: str) -> str:
    return f"<{_ES}{name}>"


def _literal(text: str) -> str:
    return str(terms.oxigraph().Literal(text))


def _creator(author: str) -> str:
    with suppress(CivicError):
        if author.startswith(("http://", "https://", "urn:", "mailto:")):
            return terms.iri(author)
    return _literal(author)


def _parameter(graph: str) -> str:
    return "graph=" + percent_encode(graph[1:-1], safe="") if graph else "default"


def commit_of_version(version: str, database: str) -> str:
    """The commit number in the IRI of a version of this database. Any other text is returned unchanged."""
    match = _VERSION.fullmatch(version)
    return match[2] if match and unquote(match[1]) == database else version


def source_of(iri: str) -> tuple[str, str | None]:
    """For the IRI of a revision or a version, `database@commit` and the revision's graph."""
    if revision := _REVISION.fullmatch(iri):
        return f"{unquote(revision[1])}@{revision[2]}", unquote(revision[3] or "default")
    if version := _VERSION.fullmatch(iri):
        return f"{unquote(version[1])}@{version[2]}", None
    raise CivicError(Fault.BAD_PARAMETER, f"{quote(iri, 200)} is no revision or version: see /sparql/history")


class _Change(NamedTuple):
    asserted: list[Quad]
    retracted: list[Quad]


class History:
    """The history of one graph, or of the dataset if `graph` is None. After a prune it starts with a full state."""

    def __init__(self, view: PastView, base: str, graph: str | None = None) -> None:
        self._view, self._repository = view, view.repository
        self._base, self._graph = base, graph

    def _commits(self) -> list[int]:
        scope, oldest = dataset.scope_of(self._graph), self._view.state.oldest
        events = self._repository.events(between(oldest, self._view.commit, scope))
        later = [number for number, _ in groupby(event.commit for event in events if scope.contains(event.id))]
        return [oldest, *later] if oldest else later

    def _changes(self, number: int) -> dict[str, _Change]:
        """What a commit asserted and retracted, by graph."""
        if number == self._view.state.oldest:
            retracted = list[Quad]()
            asserted = list(dataset.read(PastView(self._repository, self._view.state, number), self._graph))
        else:
            retracted, asserted = dataset.changes(self._repository, number - 1, number, self._graph)
        found = defaultdict[str, _Change](lambda: _Change([], []))
        for side, quads in enumerate((asserted, retracted)):
            for quad in quads:
                found[quad[3]][side].append(quad)
        return dict(sorted(found.items()))

    def revisions(self) -> Iterator[GraphRevision]:
        """The revisions, newest first."""
        for number in reversed(self._commits()):
            commit = self._repository.signatures([number])[number]
            for graph, change in self._changes(number).items():
                asserted, retracted = ([" ".join(quad[:3]) + " ." for quad in quads] for quads in change)
                yield {
                    "graph": graph[1:-1] or "default",
                    "commit": number,
                    "time": format_time(commit.time),
                    "author": commit.author,
                    "message": commit.message,
                    "asserted": asserted,
                    "retracted": retracted,
                }

    def _iri(self, path: str, database: str | None = None) -> str:
        return f"<{self._base}_db/{percent_encode(database or self._repository.name, safe='')}{path}>"

    def _revision(self, number: int, graph: str, database: str | None = None) -> str:
        return self._iri(f"@{number}/sparql/data?{_parameter(graph)}", database)

    def quads(self) -> Iterator[Quad]:
        """The history as quads: descriptions of versions in the default graph, and each change in its own graph."""
        owner, previous = self._iri("/sparql/history"), None
        newest: dict[str, str] = {}  # the newest revision of each non-empty graph
        sizes = Counter[str]()
        yield owner, _TYPE, _es("Dataset"), ""
        for number in self._commits():
            if not (changes := self._changes(number)):
                continue
            commit, version = self._repository.signatures([number])[number], self._iri(f"/commits/{number}")
            about = [
                (_TYPE, _es("DatasetVersion")),
                (_es("dataset"), owner),
                *self._signed(commit),
                *self._merged(commit),
            ]
            about += self._described(commit)
            if previous:
                about.append((_es("previous"), previous))
            else:
                yield from ((owner, predicate, value, "") for predicate, value in self._signed(commit))
            for graph, change in changes.items():
                yield from self._revised(commit, graph, change, newest.pop(graph, None))
                sizes[graph] += len(change.asserted) - len(change.retracted)
                if sizes[graph]:
                    newest[graph] = self._revision(number, graph)
            for graph, revision in newest.items():
                about.append((_es("graph_revision" if graph else "default_graph_revision"), revision[:-1] + "#graph>"))
            yield from ((version, predicate, value, "") for predicate, value in about)
            previous = version
        if previous:
            yield owner, _es("head"), previous, ""

    def _revised(self, commit: Commit, graph: str, change: _Change, previous: str | None) -> Iterator[Quad]:
        number, revision = commit.number, self._revision(commit.number, graph)
        about = [(_TYPE, _es("Revision")), (_es("version"), self._iri(f"/commits/{number}"))]
        about += [(_es("previous"), previous)] if previous else []
        about += self._merged(commit, graph)
        for name, quads in zip(("assertions", "retractions"), change, strict=True):
            holder = self._iri(f"/sparql/changes?{_parameter(graph)}&from={number - 1}&to={number}#{name}")
            about += [(_es(name), holder)] if quads else []
            yield from ((*quad[:3], holder) for quad in quads)
        yield from ((revision, predicate, value, "") for predicate, value in about)
        yield revision[:-1] + "#graph>", _es("revision"), revision, ""
        if graph:
            yield revision[:-1] + "#graph>", _es("graph"), graph, ""

    def _signed(self, commit: Commit) -> Iterator[tuple[str, str]]:
        yield f"<{_DCTERMS}date>", f'"{format_time(commit.time)}"^^{_DATE_TIME}'
        if author := commit.author:
            yield f"<{_DCTERMS}creator>", _creator(author)

    def _described(self, commit: Commit) -> Iterator[tuple[str, str]]:
        """As in Git, a message's first paragraph is its title."""
        for name, text in zip(("title", "description"), (commit.message or "").split("\n\n", 1), strict=False):
            if text:
                yield f"<{_DCTERMS}{name}>", _literal(text)

    def _merged(self, commit: Commit, graph: str | None = None) -> Iterator[tuple[str, str]]:
        """Triples naming the source of a fork, merge or copy: its version or, given `graph`, the copied revision."""
        kind = "copy" if commit.kind == "rdf" else commit.kind
        source = (commit.meta or {}).get(kind) if kind in ("copy", "fork", "merge") else None
        if type(source) is not dict or type(number := source.get("to", source.get("commit"))) is not int:
            return
        database, named = str(source.get("database") or ""), str(source.get("graph") or "")
        if graph is None:
            yield _es("merged"), self._iri(f"/commits/{number}", database)
        elif kind == "copy":
            yield _es("merged"), self._revision(number, {"": graph, "default": ""}.get(named, f"<{named}>"), database)
        if kind == "copy" or (kind == "fork" and graph is None):
            yield _es("mergeType"), _es("MergeCopyTheirs")
