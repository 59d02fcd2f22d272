"""Text to a tree, and questions about trees."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, TypeAlias

from lark import Lark, Token, Tree, UnexpectedToken
from lark.lexer import Lexer

from civic.model.errors import CivicError, Fault
from civic.query.aql.tokens import syntax_error, tokens

Node: TypeAlias = Tree[Any]
_DEEPEST, _LONGEST, _LONGEST_CACHED = 200, 1 << 20, 4096
_SURROGATE = re.compile(r"[\ud800-\udfff]")


class _Lexer(Lexer):
    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, text: Any) -> Iterator[Token]:  # type: ignore[override]
        return tokens(text)


@cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer=_Lexer, start=["query", "expression"], maybe_placeholders=True)


def _parse(text: str, start: str) -> Node:
    if len(text) > _LONGEST:
        raise CivicError(Fault.LIMIT, f"a query may have {_LONGEST} characters: pass large values as bind variables")
    if surrogate := _SURROGATE.search(text):
        raise syntax_error(_SURROGATE.sub("\ufffd", text), surrogate.start(), "invalid Unicode")
    try:
        tree = _parser().parse(text, start)
    except UnexpectedToken as error:
        if error.token.type != "$END":
            raise syntax_error(text, error.token.start_pos or 0, f"unexpected {error.token.value[:40]!r}") from None
        if start == "query" and next(tokens(text), None) is None:
            raise CivicError(Fault.QUERY_EMPTY, "query is empty") from None
        raise syntax_error(text, len(text), "unexpected end of query (is a RETURN or a bracket missing?)") from None
    level = [tree]
    for _ in range(_DEEPEST):
        if not (level := [child for node in level for child in node.children if isinstance(child, Tree)]):
            return tree
    raise CivicError(Fault.QUERY_NESTING, f"too much nesting: a query may have {_DEEPEST} levels")


_parse_cached = lru_cache(maxsize=256)(_parse)


def parse(text: str, start: str = "query") -> Node:
    return (_parse_cached if len(text) <= _LONGEST_CACHED else _parse)(text, start)


def parts(node: Node) -> list[Any]:
    return node.children


def descendants(node: Node, *kinds: str) -> Iterator[Node]:
    stack = [node]
    while stack:
        if (current := stack.pop()).data in kinds:
            yield current
        stack.extend(child for child in current.children if isinstance(child, Tree))


def names_in(node: Node) -> set[str]:
    return {str(name.children[0]) for name in descendants(node, "name")}


def ungrouped(node: Node) -> Node:
    while node.data == "group":
        node = parts(node)[0]
    return node


def operands(node: Node, kind: str) -> list[Node]:
    """The operands of a chain of `conjunction` or `disjunction`, however it is bracketed."""
    node = ungrouped(node)
    return [inner for child in parts(node) for inner in operands(child, kind)] if node.data == kind else [node]


def operator_of(operator: Any) -> str:
    if isinstance(operator, Tree):
        return "NOT IN" if operator.children else "IN"
    return {"===": "==", "!==": "!="}.get(operator, str(operator))
