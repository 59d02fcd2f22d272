"""Analysing and rewriting the text of a SPARQL update."""

from collections.abc import Iterator
from typing import NamedTuple

from civic.linked.rdf import terms
from civic.linked.rdf.terms import Quad
from civic.linked.rdf.tokens import Token, edited, operations, source
from civic.model.errors import CivicError, Fault


def _as_trig(text: str, tokens: list[Token]) -> str:
    blocks, loose, is_named = [], list[Token](), False
    for token in tokens:
        if token.word == "GRAPH":
            blocks.append(f"{{{source(text, loose)}}}")
            loose, is_named = [], True
        if loose or token.text != ".":
            loose.append(token)
        if is_named and token.text == "}":
            blocks.append(source(text, loose))
            loose, is_named = [], False
    return "\n".join([*blocks, f"{{{source(text, loose)}}}"])


def listed_data(text: str, base: str) -> tuple[set[Quad], set[Quad]] | None:
    """What to retract and to assert, if INSERT DATA and DELETE DATA are all there is. That needs no dataset."""
    retracted: set[Quad] = set()
    asserted: set[Quad] = set()
    for prologue, tokens in operations(text):
        if len(tokens) < 4 or tokens[1].word != "DATA":
            return None
        try:
            quads = terms.parse(
                prologue + _as_trig(text, tokens[3:-1]), "application/trig", None, terms.fresh_prefix(base)
            )
        except CivicError:  # SPARQL allows a little more than TriG
            return None
        if tokens[0].word == "INSERT":
            retracted -= quads
            asserted |= quads
        else:
            retracted |= quads
            asserted -= quads
    return retracted, asserted


class Operation(NamedTuple):
    text: str
    source_query: str | None = None  # selects the source graph of a COPY, MOVE or ADD
    is_silent: bool = False


def one_by_one(text: str) -> Iterator[Operation]:
    for prologue, tokens in operations(text):
        whole, words = prologue + source(text, tokens), [token.word for token in tokens[:4]]
        named = next((token for token in tokens[1:4] if token.word not in ("SILENT", "GRAPH")), None)
        if words[0] in ("COPY", "MOVE", "ADD") and named and named.word != "DEFAULT":
            yield Operation(whole, f"{prologue}SELECT ({named.text} AS ?graph) {{}}", "SILENT" in words)
        else:
            yield Operation(whole)


def with_using(text: str, using: str) -> str:
    """The update with these USING clauses before each WHERE."""
    edits = []
    for _, tokens in operations(text):
        for index, token in enumerate(tokens):
            if token.word in ("USING", "WITH"):
                raise CivicError(Fault.BAD_PARAMETER, f"the update has {token.word}: leave out `using-graph-uri`")
            if token.word == "WHERE" and not token.depth:
                template = source(text, tokens[2:]) if index == 1 else ""  # DELETE WHERE takes no USING
                edits.append((token.start, token.start, f"{template} {using} "))
    return edited(text, edits)
