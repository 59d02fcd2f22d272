"""Keeping literals as they were written in a store that holds numbers and dates by value.

pyoxigraph turns `"07"^^xsd:int` into `"7"^^xsd:integer`, and so would merge triples and misreport datatypes. Such a
literal is stored under a marked datatype that it does not know. Queries are rewritten to match: patterns name the
marked literal, and expressions take the mark off wherever they need a value.
"""

import uuid
from collections.abc import Iterable
from typing import Any

import pyoxigraph as ox

from civic.linked.rdf import tokens
from civic.linked.rdf.tokens import Token

MARK = f"urn:x-{uuid.uuid4().hex}:"
_VALUE, _DATATYPE, _STRDT = (f"urn:x-civic:{name}" for name in ("value", "datatype", "strdt"))
_ON_TERMS = {"BOUND", "COUNT", "DATATYPE", "GROUP_CONCAT", "SAMETERM", "STR"}
_PASSING = {"COALESCE", "IF", "SAMPLE", "(", ","}  # these pass a term through; "(" and "," precede plain parentheses


def marks(terms: Iterable[str]) -> dict[str, str]:
    """The marked form of each N-Triples term that the store would not give back as it is."""
    typed = list({term for term in terms if term[0] == '"' and term[-1] == ">"})
    store = ox.Store()
    store.load("".join(f"<n:{index}> <n:> {term} .\n" for index, term in enumerate(typed)), ox.RdfFormat.N_TRIPLES)
    altered = (term for quad in store if (term := typed[int(str(quad.subject)[3:-1])]) != str(quad.object))
    return {term: f"^^<{MARK}".join(term.rsplit("^^<", 1)) for term in altered}


def _value(term: Any) -> Any:
    if type(term) is ox.Literal and (datatype := term.datatype.value).startswith(MARK):
        return ox.Literal(term.value, datatype=ox.NamedNode(datatype[len(MARK) :]))
    return term


def _datatype(term: Any) -> Any:
    return _value(term).datatype if type(term) is ox.Literal else None


def _strdt(text: Any, datatype: Any) -> Any:
    if type(text) is not ox.Literal or type(datatype) is not ox.NamedNode or str(text)[-1] != '"':
        return None
    literal = ox.Literal(text.value, datatype=datatype)
    return ox.Literal(text.value, datatype=ox.NamedNode(MARK + datatype.value)) if marks([str(literal)]) else literal


FUNCTIONS: Any = {ox.NamedNode(_VALUE): _value, ox.NamedNode(_DATATYPE): _datatype, ox.NamedNode(_STRDT): _strdt}


class _Operands:
    def __init__(self, own: list[Token]) -> None:
        self._tokens = own
        self._opening: list[int] = []  # for each token, the bracket that encloses it
        self.closing: dict[int, int] = {}
        still_open = [0]
        for index, token in enumerate(own):
            if token.text in (")", "}"):
                self.closing[still_open.pop()] = index
            self._opening.append(still_open[-1])
            if token.text in ("(", "{"):
                still_open.append(index)

    def is_term(self, first: int, last: int) -> bool:
        """Whether these tokens are bound to a variable or looked at as a term, and not computed with."""
        while self._tokens[first].place == "expression":
            before, after, opening = self._tokens[first - 1], self._tokens[last + 1], self._opening[first]
            if before.word == "AS":
                return True
            if before.word not in ("(", ",", "DISTINCT") or after.word not in (")", ",", ";", "AS"):
                return False
            caller = self._tokens[opening - 1]
            is_group_key = before.place == "group" and (caller.word in ("BY", ")") or caller.kind == "variable")
            if after.word == "AS" or caller.word in _ON_TERMS or is_group_key:
                return True
            if caller.word not in _PASSING or (caller.word == "IF" and before.word == "("):
                return False
            first, last = opening - (caller.kind == "word"), self.closing[opening]
        return False


def _literals(prologue: str, written: set[str]) -> dict[str, str]:
    """The marked form of each literal in a query that needs one."""
    statements = "".join(f"<n:> <n:> {text} .\n" for text in written)
    parsed = ox.parse(prologue + statements, ox.RdfFormat.TURTLE)
    terms = {text: str(quad.object) for text, quad in zip(written, parsed, strict=True)}
    marked = marks(terms.values())
    return {text: marked[term] for text, term in terms.items() if term in marked}


def rewritten(text: str, store_has_marks: bool) -> str:
    edits: list[tuple[int, int, str]] = []
    needed = store_has_marks
    for prologue, own in tokens.operations(text):
        marked = _literals(prologue, {token.text for token in own if token.kind in ("typed", "number")})
        needed = needed or bool(marked) or any(token.word == "STRDT" for token in own)
        operands = _Operands(own)
        for index, token in enumerate(own):
            new = None
            if token.kind == "variable" and token.place in ("expression", "order"):
                new = None if operands.is_term(index, index) else f"<{_VALUE}>({token.text})"
            elif token.text in marked and (token.place == "pattern" or operands.is_term(index, index)):
                new = marked[token.text]
            elif token.word == "DATATYPE":
                new = f"<{_DATATYPE}>"
            elif token.word == "STRDT" and operands.is_term(index, operands.closing[index + 1]):
                new = f"<{_STRDT}>"
            if new:
                edits.append((token.start, token.end, f" {new} "))
    return tokens.edited(text, edits) if needed else text
