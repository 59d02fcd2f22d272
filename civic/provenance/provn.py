"""The short forms in which Origins writes PROV-N, spelt out for the `prov` library. Lines keep their numbers."""

import re
from collections.abc import Iterator
from itertools import accumulate, count, pairwise
from typing import Any, NamedTuple

from civic.model.work.lazy import require_extra
from civic.provenance.graph import digest

_ELEMENTS = ("entity", "activity", "agent")
# The grammar wants either the first number of arguments or the second, and nothing between.
_ARITIES = dict.fromkeys(("activity", "used", "wasGeneratedBy", "wasInvalidatedBy", "wasAssociatedWith"), (1, 3))
_ARITIES |= {"wasStartedBy": (1, 4), "wasEndedBy": (1, 4), "wasDerivedFrom": (2, 5)}
_UNNAMED = "unnamed"


class _Token(NamedTuple):
    text: str
    is_name: bool
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


class _Edit(NamedTuple):
    start: int
    end: int
    text: str


def _tokens(text: str) -> list[_Token]:
    lexer: Any = require_extra("prov.serializers.provn_lexer", "prov")
    lines = [0, *accumulate(map(len, re.findall(r"[^\r\n]*(?:\r\n|\r|\n)", text)))]
    return [
        _Token(token.text, token.kind is lexer.TokenKind.NAME, lines[token.line - 1] + token.column - 1)
        for token in lexer.tokenize(text)
        if token.kind is not lexer.TokenKind.EOF
    ]


def _statements(tokens: list[_Token]) -> Iterator[list[_Token]]:
    """Yield the tokens of each statement, from its keyword to its closing bracket."""
    depth = first = 0
    for place, token in enumerate(tokens):
        if token.text == "(":
            first, depth = first if depth else place - 1, depth + 1
        elif token.text == ")" and depth and not (depth := depth - 1) and first >= 0:
            yield tokens[first : place + 1]


def _bare_values(statement: list[_Token]) -> Iterator[_Edit]:
    for attribute, sign, value in zip(statement, statement[1:], statement[2:], strict=False):
        if sign.text == "=" and value.text in ("true", "false"):
            yield _Edit(value.start, value.end, f'"{value.text}" %% xsd:boolean')
        elif (
            sign.text == "="
            and value.is_name
            and (":" in value.text or attribute.text in ("origins:start", "origins:end"))
        ):
            yield _Edit(value.start, value.end, f"'{value.text}'")


def _edge(statement: list[_Token], head: list[_Token], fresh: Iterator[str]) -> Iterator[_Edit]:
    """Rewrite `origins:edge(id; a, b, [attributes])` as an entity. The parser skips other shapes, with a notice."""
    words = [token.text for token in head]
    name, words = (words[0], words[2:]) if words[1:2] == [";"] else ("-", words)
    if len(words) != 3 or words[1] != "," or not (head[-3].is_name and head[-1].is_name):
        return
    rest = statement[2 + len(head) :]
    has_more = len(rest) > 4
    start = f"entity({next(fresh) if name == '-' else name}, [prov:type='origins:Edge', "
    ends = f"origins:start='{words[0]}', origins:end='{words[2]}'{', ' if has_more else ']'}"
    yield _Edit(statement[0].start, rest[1].end if has_more else rest[-1].start, start + ends)


def _edits(statement: list[_Token], fresh: Iterator[str]) -> Iterator[_Edit]:
    keyword, inner = statement[0].text, statement[2:-1]
    attributes = next((place for place, token in enumerate(inner) if token.text == "["), None)
    head = inner if attributes is None else inner[: max(attributes - 1, 0)]
    least, most = _ARITIES.get(keyword, (0, 0))
    if keyword == "origins:edge":
        yield from _edge(statement, head, fresh)
    elif keyword in _ELEMENTS and attributes == 0:
        yield _Edit(inner[0].start, inner[0].start, next(fresh) + ", ")
    elif least < (given := 1 + sum(token.text == "," for token in head)) < most:
        yield _Edit(head[-1].end, head[-1].end, ", -" * (most - given))
    yield from _bare_values(statement)


def _declarations(tokens: list[_Token], own: str) -> str:
    """The missing namespace declarations. Without a default namespace, unprefixed names are local to the document."""
    words = [token.text for token in tokens]
    before_bundles = list(pairwise(words[: words.index("bundle")] if "bundle" in words else words))
    declared = {second for first, second in before_bundles if first == "prefix"}
    has_default = any(first == "default" and second.startswith("<") for first, second in before_bundles)
    wanted = {"origins": "urn:civic:origins:", "civic": "urn:civic:terms:", _UNNAMED: f"urn:civic:unnamed:{own}:"}
    prefixes = "".join(f" prefix {prefix} <{uri}>" for prefix, uri in wanted.items() if prefix not in declared)
    return ("" if has_default else f" default <urn:civic:local:{own}:>") + prefixes + " "


def spelt_out(text: str) -> str:
    if not (tokens := _tokens(text)):
        return text
    declarations = _declarations(tokens, digest([token.text for token in tokens])[:16])
    if is_whole := tokens[0].text == "document":
        edits = [_Edit(tokens[0].end, tokens[0].end, declarations)]
    else:
        edits = [_Edit(0, 0, "document" + declarations)]
    fresh = (f"{_UNNAMED}:n{number}" for number in count(1))
    edits += [edit for statement in _statements(tokens) for edit in _edits(statement, fresh)]
    pieces, done = [], 0
    for start, end, new in edits:
        pieces += [text[done:start], new, *re.findall(r"[\r\n]", text[start:end])]
        done = end
    return "".join([*pieces, text[done:], "" if is_whole else "\nendDocument"])
