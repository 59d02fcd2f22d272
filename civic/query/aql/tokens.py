"""AQL's lexer. Some words are keywords only beside certain tokens, which the grammar alone could not tell."""

import re
from collections.abc import Iterator, Mapping

from lark import Token

from civic.model.errors import CivicError, Fault, needs_arangodb, quote

_LEXEME = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/)
    |(?P<NUMBER>0[xX][0-9a-fA-F]+|0[bB][01]+|(?:(?:0|[1-9][0-9]*)(?:\.[0-9]+)?|(?<![.\w])\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<word>\$?_*[A-Za-z]\w*(?:::\w+)*|\$?_+\w*)
    |(?P<STRING>"(?:[^"\\]++|\\.)*+"|'(?:[^'\\]++|\\.)*+')
    |(?P<NAME>`(?:[^`\\]++|\\.)*+`|\xb4(?:[^\xb4\\]++|\\.)*+\xb4)
    |(?P<BIND_COLLECTION>@@\w+)|(?P<BIND>@\w+)
    |(?P<symbol>===|!==|==|!=|=~|!~|<=|>=|&&|\|\||\.\.|/(?!\*)|[-+*%<>!=?:,.()\[\]{}])""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_WRITE_WORD = re.compile("insert|update|replace|remove|upsert", re.IGNORECASE)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPES = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t"}
_GROUPS = {
    "EQUALITY": "== != === !==",
    "MATCH": "=~ !~",
    "RELATION": "< <= > >=",
    "_AND": "&& AND",
    "_OR": "|| OR",
    "NOT": "! NOT",
    "PLUS": "+",
    "MINUS": "-",
    "STAR": "*",
    "DIVIDE": "/ %",
    "CONSTANT": "NULL TRUE FALSE",
    "ORDER": "ASC DESC",
    "DIRECTION": "OUTBOUND INBOUND",
    "ALL_OR_NONE": "ALL NONE",
    "SEARCH_KIND": "SHORTEST_PATH K_SHORTEST_PATHS K_PATHS ALL_SHORTEST_PATHS",
    "CHANGE": "UPDATE REPLACE",
}
_PUNCTUATION = {
    ",": "COMMA",
    "=": "EQUAL",
    "?": "QMARK",
    ":": "COLON",
    ".": "DOT",
    "..": "_RANGE",
    "(": "LPAR",
    ")": "RPAR",
    "[": "LSQB",
    "]": "RSQB",
    "{": "LBRACE",
    "}": "RBRACE",
}
_OPERATIONS = ("FOR", "LET", "FILTER", "SORT", "LIMIT", "RETURN", "COLLECT", "WINDOW", "INSERT", "REMOVE", "UPSERT")
_TYPES = (
    {text: kind for kind, texts in _GROUPS.items() for text in texts.split()}
    | {word: "_" + word for word in (*_OPERATIONS, "IN", "AGGREGATE", "INTO", "WITH", "GRAPH")}
    | {word: word for word in ("DISTINCT", "ANY", "LIKE")}
    | _PUNCTUATION
)
RESERVED = frozenset(word for word in _TYPES if word[0].isalpha())
_OPERAND_ENDS = {"NAME", "NUMBER", "STRING", "CONSTANT", "BIND", "BIND_COLLECTION", "RPAR", "RSQB", "RBRACE"}
_COMPARISONS = {"EQUALITY", "RELATION", "_IN", "NOT_IN"}
_WRITES = {"_INSERT", "CHANGE", "_REMOVE", "_UPSERT"}
_COLLECTION_NAMES = {"word", "NAME", "STRING", "BIND", "BIND_COLLECTION"}
_AFTER_A_COLLECTION = {"COMMA", "RPAR", "CHANGE", "$END", *("_" + word for word in _OPERATIONS)}


def syntax_error(text: str, offset: int, reason: str) -> CivicError:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    near = f"near {quote(text[offset : offset + 40].partition(chr(10))[0])}" if offset < len(text) else "at the end"
    message = f"syntax error, {reason} {near} at position {line}:{column} (line {line}, column {column})"
    return CivicError(Fault.QUERY_SYNTAX, message, line=line, column=column)


def _unquoted(literal: str) -> str:
    def unescape(match: re.Match[str]) -> str:
        return chr(int(match[1][1:], 16)) if len(match[1]) == 5 else _ESCAPES.get(match[1], match[1])

    text = _ESCAPE.sub(unescape, literal[1:-1])
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace") if "\\u" in literal else text


def _lexemes(text: str) -> Iterator[Token]:
    offset, previous = 0, ""
    while offset < len(text):
        if not (match := _LEXEME.match(text, offset)):
            unclosed = text[offset] in "\"'`\xb4" or text.startswith("/*", offset)
            raise syntax_error(text, offset, "unterminated quote or comment" if unclosed else "unexpected character")
        kind, value = match.lastgroup or "", match[0]
        if kind in ("STRING", "NAME"):
            value = _unquoted(value)
        elif kind == "symbol" or (kind == "word" and value.upper() in _TYPES and previous != "DOT"):
            kind, value = _TYPES[value.upper()], value.upper()
        if kind != "skip":
            yield Token(kind, value, offset)
            previous = kind
        offset = match.end()


def writes(text: str) -> bool:
    """Whether a query writes. It is not parsed, since a read-only query may use syntax that only ArangoDB knows."""
    return _WRITE_WORD.search(text) is not None and any(token.type in _WRITES for token in _lexemes(text))


def reads_history(text: str) -> bool:
    """Whether a query calls a CIVIC:: function."""
    is_own = (token.type == "word" and token.upper().startswith("CIVIC::") for token in _lexemes(text))
    return "::" in text and "CIVIC::" in text.upper() and any(is_own)


def needs_the_evaluator(text: str, bind: Mapping[str, object]) -> bool:
    """Whether only Civic can run a query: it reads history, or uses FULLTEXT on `*` (to ArangoDB, an attribute)."""
    has_a_star = any(star in text for star in ('"*"', "'*'")) or "*" in bind.values()
    searches = (token.type == "word" and token.upper() == "FULLTEXT" for token in _lexemes(text))
    return reads_history(text) or (has_a_star and any(searches))


def tokens(text: str) -> Iterator[Token]:
    end = Token("$END", "", len(text))
    raw = [*_lexemes(text), end, end]
    index, previous, awaits_to = 0, "", False
    depth, writing = 0, set[int]()  # the depths of brackets at which a write has yet to name its collection
    while (token := raw[index]) is not end:
        following = raw[index + 1]
        kind, value, word = token.type, str(token), token.upper() if token.type == "word" else ""
        after_operand = previous in _OPERAND_ENDS
        if kind == "_IN" and depth in writing and _is_last_of_a_write(following, raw[index + 2]):
            kind = "_INTO"
        is_operator = after_operand or previous == "QUANTIFIER"
        if kind == "NOT" and is_operator and following.type in ("_IN", "LIKE", "MATCH"):
            kind, value = "NOT_IN" if following.type == "_IN" else "MATCH", f"NOT {following}"
            index += 1
        elif kind in ("ANY", "ALL_OR_NONE") and after_operand and _compares(following, raw[index + 2]):
            kind = "QUANTIFIER"
        elif word == "AT" and following.type == "word" and following.upper() == "LEAST":
            kind = "_AT_LEAST" if after_operand else "AT_LEAST_ALONE"
            index += 1
        elif word == "OPTIONS" and following.type == "LBRACE":
            kind = "_OPTIONS"
        elif word == "TO" and after_operand and awaits_to:
            kind, awaits_to = "_TO", False
        elif word in ("PRUNE", "KEEP", "SEARCH") and after_operand and following.type not in _AFTER_A_COLLECTION:
            if word == "SEARCH":
                raise needs_arangodb("SEARCH", "ArangoSearch")
            kind = "_" + word
        elif word:
            kind = "FUNCTION" if following.type == "LPAR" else "NAME"
        awaits_to |= kind == "SEARCH_KIND"
        depth += (kind in ("LPAR", "LSQB", "LBRACE")) - (kind in ("RPAR", "RSQB", "RBRACE"))
        if kind in _WRITES and kind != "_UPSERT":  # an UPSERT's search may end in `IN list`
            writing.add(depth)
        elif kind == "_INTO":
            writing.discard(depth)
        yield Token(kind, value, token.start_pos)
        index, previous = index + 1, kind


def _is_last_of_a_write(token: Token, following: Token) -> bool:
    is_at_the_end = following.type in _AFTER_A_COLLECTION or (following.type, following.upper()) == ("word", "OPTIONS")
    return token.type in _COLLECTION_NAMES and is_at_the_end


def _compares(token: Token, following: Token) -> bool:
    return token.type in _COMPARISONS or (token.type == "NOT" and following.type == "_IN")
