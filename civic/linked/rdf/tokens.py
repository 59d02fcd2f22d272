"""A SPARQL tokeniser that records each token's context. It is reliable only on text that pyoxigraph has parsed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

# `clause` is what surrounds a pattern, such as the list after SELECT; `group` and `order` are those two clauses.
Place: TypeAlias = Literal["pattern", "expression", "clause", "group", "order"]
_LETTER = r"\w\x80-\U0010ffff"
_LOCAL = rf"(?:[{_LETTER}:%-]|\\.)"
_TOKEN = re.compile(
    r"(?s)(?P<comment>\#[^\n\r]*)"
    r"""|(?P<string>'''(?:[^\\]|\\.)*?'''|\"\"\"(?:[^\\]|\\.)*?\"\"\"|'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""
    r"""|(?P<iri><[^<>"{}|^`\x00-\x20]*>)"""
    rf"|(?P<variable>[?$][{_LETTER}]+)"
    r"|(?P<number>[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)[eE][+-]?[0-9]+|[0-9]*\.[0-9]+|[0-9]+))"
    rf"|(?P<name>(?:[{_LETTER}][{_LETTER}.-]*+)?:(?:(?!-){_LOCAL}(?:\.*+{_LOCAL})*+)?)"
    r"|(?P<language>@[A-Za-z0-9-]+)|(?P<word>\w+)|(?P<sign>\^\^|\S)"
)
_CLAUSES: dict[str, Place] = {
    "SELECT": "clause",
    "HAVING": "clause",
    "GROUP": "group",
    "ORDER": "order",
    "VALUES": "pattern",
}


@dataclass(slots=True)
class Token:
    kind: str
    text: str
    start: int
    place: Place
    depth: int  # a bracket has the depth of the text around it

    @property
    def word(self) -> str:
        """A keyword in capitals, or a sign."""
        return self.text.upper() if self.kind in ("word", "sign") else ""

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def scan(text: str) -> list[Token]:
    """A literal with a datatype is one token, of the kind `typed`."""
    tokens: list[Token] = []
    places: list[Place] = ["clause"]
    expects_expression, position = False, 0
    while match := _TOKEN.search(text, position):
        kind, own, position = match.lastgroup or "", match[0], match.end()
        if kind == "comment":
            continue
        last = tokens[-1] if tokens else None
        if kind == "iri" and places[-1] == "expression" and last and _ends_operand(last):
            kind, own, position = "sign", "<", match.start() + 1
        if own in (")", "}") and len(places) > 1:
            del places[-1]
        if last and last.text == "^^" and len(tokens) > 1:
            del tokens[-1]
            tokens[-1].kind, tokens[-1].text = "typed", text[tokens[-1].start : position]
            continue
        tokens.append(token := Token(kind, own, match.start(), places[-1], len(places) - 1))
        if own in ("(", "{"):
            places.append("expression" if own == "(" and (expects_expression or places[-1] != "pattern") else "pattern")
            expects_expression = False
        elif kind == "word" and places[-1] != "expression":
            expects_expression |= token.word.startswith(("FILTER", "BIND"))
            if not token.word.startswith("GROUP_"):
                places[-1] = next((new for word, new in _CLAUSES.items() if token.word.startswith(word)), places[-1])
    return tokens


def _ends_operand(token: Token) -> bool:
    return token.kind not in ("word", "sign") or token.word in (")", "}", "TRUE", "FALSE")


def operations(text: str) -> Iterator[tuple[str, list[Token]]]:
    """A query, or each operation of an update, with the declarations in force for it."""
    prologue, tokens = "", list[Token]()
    for token in scan(text):
        if token.text == ";" and not token.depth:
            if tokens:
                yield prologue, tokens
            tokens = []
            continue
        tokens.append(token)
        if tokens[0].text.upper().startswith(("PREFIX", "BASE", "VERSION")) and token.kind in ("iri", "string"):
            prologue, tokens = f"{prologue}{source(text, tokens)}\n", []
    if tokens:
        yield prologue, tokens


def source(text: str, tokens: list[Token]) -> str:
    return text[tokens[0].start : tokens[-1].end] if tokens else ""


def edited(text: str, edits: list[tuple[int, int, str]]) -> str:
    """The text with each range, in order, replaced."""
    pieces, position = list[str](), 0
    for start, end, new in edits:
        pieces += text[position:start], new
        position = end
    return "".join([*pieces, text[position:]])
