"""Quads as N-Triples text, which keeps each literal as it was spelt, and the RDF syntaxes."""

import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import batches
from civic.model.work.lazy import require_extra

# Subject, predicate, object and graph. The default graph is the empty text.
Quad: TypeAlias = tuple[str, str, str, str]
TRIPLE_TYPES = ("text/turtle", "application/n-triples")
QUAD_TYPES = ("application/trig", "application/n-quads")
RDF_TYPES = (*TRIPLE_TYPES, *QUAD_TYPES)
ROW_TYPES = (
    "application/sparql-results+json",
    "application/sparql-results+xml",
    "text/csv",
    "text/tab-separated-values",
)
BLANK = "/.well-known/genid/"  # in the IRI that stands for a blank node, after the base address


def oxigraph() -> Any:
    return require_extra("pyoxigraph", "rdf")


def check_media_type(media_type: str, offered: Sequence[str]) -> None:
    if media_type not in offered:
        raise CivicError(Fault.NOT_ACCEPTABLE, f"{quote(media_type)} is none of: {', '.join(offered)}")


def iri(text: str) -> str:
    try:
        return str(oxigraph().NamedNode(text))
    except ValueError as error:
        raise CivicError(Fault.BAD_PARAMETER, f"{quote(text)} is not an absolute IRI: {error}") from None


def written(term: Any) -> str:
    if type(term).__name__ == "Triple":
        raise CivicError(Fault.NOT_IMPLEMENTED, "triple terms (RDF 1.2) are not supported: use rdf:Statement")
    return str(term)


def fresh_prefix(base: str) -> str:
    """What the IRIs of one body's blank nodes start with."""
    return f"<{base.removesuffix('/')}{BLANK}{secrets.token_hex(12)}"


def as_text(quads: Iterable[Any], fresh: str) -> Iterator[Quad]:
    """Quads as text. Blank nodes get IRIs, which sort in order of appearance, so later changes can name them."""
    library = oxigraph()
    skolems: dict[str, str] = defaultdict(lambda: f"{fresh}{len(skolems):08x}>")

    def term(value: Any) -> str:
        if isinstance(value, library.BlankNode):
            return skolems[value.value]
        return "" if isinstance(value, library.DefaultGraph) else written(value)

    return ((term(quad.subject), str(quad.predicate), term(quad.object), term(quad.graph_name)) for quad in quads)


def parse(text: str, media_type: str, base: str | None, fresh: str) -> set[Quad]:
    library = oxigraph()
    try:
        return set(as_text(library.parse(text, library.RdfFormat.from_media_type(media_type), base_iri=base), fresh))
    except SyntaxError as error:
        message = f"the body is not valid {media_type}: {error.msg[:300]}"
        if "No scheme found" in error.msg:
            message += "; write the IRI in full, or in Turtle and TriG add a line like `@base <http://example.org/> .`"
        raise CivicError(Fault.BAD_PARAMETER, message) from None


def line(quad: Quad) -> str:
    return " ".join(filter(None, quad)) + " .\n"


def serialise(quads: Iterable[Quad], media_type: str) -> Iterator[bytes]:
    library = oxigraph()
    for batch in batches(quads, 5000):
        lines = "".join(map(line, batch)).encode()
        try:
            parsed = library.parse(lines, library.RdfFormat.N_QUADS)
            yield library.serialize(parsed, format=library.RdfFormat.from_media_type(media_type))
        except SyntaxError as error:
            raise malformed(error.msg) from None


def malformed(reason: str) -> CivicError:
    return CivicError(
        Fault.BAD_DOCUMENT,
        f"a document of rdf_subjects was edited into something that is not RDF ({reason[:200]}): revert that edit",
    )
