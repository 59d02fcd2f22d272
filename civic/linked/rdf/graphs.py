"""Reading and writing whole graphs, as the Graph Store protocol does.

A graph is named by its IRI, or by `default`. None stands for the whole dataset.
"""

from collections.abc import Iterator
from itertools import chain, islice

from civic.history.core.repository import Repository
from civic.history.core.views import CommittedView
from civic.linked.rdf import blanks, dataset, terms
from civic.linked.rdf.terms import QUAD_TYPES, RDF_TYPES, TRIPLE_TYPES, Quad
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import Signature
from civic.results import RdfWritten


def term_of(graph: str | None) -> str | None:
    terms.oxigraph()
    if graph is None:
        return None
    return "" if graph == "default" else terms.iri(graph)


def _no_graph(term: str) -> CivicError:
    return CivicError(Fault.GRAPH_NOT_FOUND, f"the graph {quote(term[1:-1], 300)} has no triples at that moment")


def read(view: CommittedView, graph: str | None, media_type: str) -> Iterator[bytes]:
    term = term_of(graph)
    terms.check_media_type(media_type, QUAD_TYPES if term is None else RDF_TYPES)
    quads = dataset.read(view, term)
    first = list(islice(quads, 1))
    if term and not first:
        raise _no_graph(term)
    listed = (quad if term is None else (*quad[:3], "") for quad in chain(first, quads))
    return terms.serialise(listed, media_type)


def put(
    repository: Repository,
    text: str,
    media_type: str,
    graph: str | None,
    replace: bool,
    base: str,
    signature: Signature,
) -> RdfWritten:
    term = term_of(graph)
    if media_type not in RDF_TYPES:
        raise CivicError(Fault.UNSUPPORTED_TYPE, f"set Content-Type to one of: {', '.join(RDF_TYPES)}")
    if term is None and media_type in TRIPLE_TYPES and replace:
        message = f"{media_type} holds one graph, and this would replace them all: name it with `graph` or `default`"
        raise CivicError(Fault.BAD_PARAMETER, message)
    fresh = terms.fresh_prefix(base)
    quads = terms.parse(text, media_type, None if term is None else term[1:-1] or base, fresh)
    if term is not None and any(quad[3] not in ("", term) for quad in quads):
        raise CivicError(Fault.BAD_PARAMETER, "the body names other graphs: send it without `graph` and `default`")
    # An empty body is what curl sends when it cannot read the file.
    return _write(repository, quads, term, replace, signature, may_clear=bool(text), fresh=fresh)


def copy(
    repository: Repository,
    view: CommittedView,
    source: str | None,
    graph: str | None,
    replace: bool,
    signature: Signature,
) -> RdfWritten:
    """Take the content from a moment of this database or another, and record where it came from."""
    term = term_of(graph)
    if source is not None and term is None:
        raise CivicError(Fault.BAD_PARAMETER, "name where `copyGraph` goes with `graph` or `default`")
    source_term = term if source is None else term_of(source)
    quads = set(dataset.read(view, source_term))
    if source_term and not quads:
        raise _no_graph(source_term)
    origin: dict[str, int | str] = {"commit": view.commit}
    if view.repository.name != repository.name:
        origin["database"] = view.repository.name
    if source_term is not None:
        origin["graph"] = source_term[1:-1] or "default"
    return _write(repository, quads, term, replace, signature.with_meta(copy=origin))


def delete(repository: Repository, graph: str, signature: Signature) -> RdfWritten:
    if (term := term_of(graph)) is None:
        raise CivicError(Fault.BAD_PARAMETER, "name the graph to delete: an IRI, or `default`")

    def plan(view: CommittedView) -> tuple[set[Quad], set[Quad]]:
        old = set(dataset.read(view, term))
        if term and not old:
            raise _no_graph(term)
        return old, set()

    return {"commit": dataset.write(repository, plan, signature)}


def _write(
    repository: Repository,
    new: set[Quad],
    term: str | None,
    replace: bool,
    signature: Signature,
    may_clear: bool = True,
    fresh: str | None = None,
) -> RdfWritten:
    if term is not None:
        new = {(*quad[:3], term) for quad in new}
    created = False

    def plan(view: CommittedView) -> tuple[set[Quad], set[Quad]]:
        nonlocal created
        existing = dataset.read(view, term)
        old = set(existing if replace else islice(existing, 1))
        if old and replace and not may_clear:
            raise CivicError(Fault.BAD_PARAMETER, "the body is empty: to remove every triple, use DELETE or DROP")
        created = bool(term and new and not old)
        if not replace:
            return set(), new
        wanted = blanks.with_stored_names(new, old, fresh) if fresh and old else new
        return old - wanted, wanted - old

    commit = dataset.write(repository, plan, signature)
    return {"commit": commit, "created": created}


def changes(repository: Repository, first: int, last: int, term: str | None) -> Iterator[bytes]:
    """The SPARQL update that turns the dataset of one commit into that of another."""
    retracted, asserted = dataset.changes(repository, first, last, term)
    yield b"DELETE DATA {\n"
    yield from map(_data_line, retracted)
    yield b"} ;\nINSERT DATA {\n"
    yield from map(_data_line, asserted)
    yield b"}\n"


def _data_line(quad: Quad) -> bytes:
    triple, graph = " ".join(quad[:3]), quad[3]
    return (f"  GRAPH {graph} {{ {triple} }}\n" if graph else f"  {triple} .\n").encode()
