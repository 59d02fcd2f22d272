"""The process that evaluates SPARQL. pyoxigraph cannot be interrupted or given a memory limit; a process can."""

import json
import os
import pickle
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import pyoxigraph as ox

from civic.interchange.rdf import terms
from civic.interchange.rdf.terms import Quad
from civic.model.errors import CivicError, Fault

_KEPT = 2
_TOKEN = re.compile(
    r"""(?s)'''(?:[^\\]|\\.)*?'''|\"\"\"(?:[^\\]|\\.)*?\"\"\"|'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|<[^<>"{}|^`\s]*>"""
    r"""|\#[^\n\r]*|(?:[\w:?$@%-]|\\.)+|\S"""
)
_LETTER_ESCAPE = re.compile(r"\\\\|\\(?:u00|U000000)([46][1-9A-Fa-f]|[57][0-9Aa])")


class Dataset:
    """pyoxigraph stores numbers and dates by value. `spellings` has the way back to how each was written."""

    def __init__(self, quads: Iterable[Quad]) -> None:
        self.quads = set(quads)
        self.store = _loaded(self.quads)
        typed = sorted({quad[2] for quad in self.quads if quad[2].startswith('"') and quad[2].endswith(">")})
        numbered = _loaded((f"<n:{index}>", "<n:>", term, "") for index, term in enumerate(typed))
        self._by_value = {typed[int(quad.subject.value[2:])]: str(quad.object) for quad in numbered}
        self.spellings: dict[str, str] = {}
        for written, by_value in self._by_value.items():
            self.spellings[by_value] = by_value if by_value in self.spellings else written

    def as_stored(self, quad: Quad) -> Quad:
        return quad[0], quad[1], self._by_value.get(quad[2], quad[2]), quad[3]

    def as_written(self, quad: Quad) -> Quad:
        return quad[0], quad[1], self.spellings.get(quad[2], quad[2]), quad[3]


def _loaded(quads: Iterable[Quad]) -> ox.Store:
    store = ox.Store()
    try:
        store.load("".join(map(terms.line, quads)), ox.RdfFormat.N_QUADS)
    except SyntaxError as error:
        raise terms.malformed(error.msg) from None
    return store


def _checked(text: str, is_update: bool) -> str:
    """Refuse SERVICE and LOAD exactly: if the text still parses with those words misspelt, neither was a keyword."""
    text = _LETTER_ESCAPE.sub(lambda match: chr(int(match[1], 16)) if match[1] else match[0], text)
    misspelt = re.sub(r"(?i)(?<=serv)i(?=ce)|(?<=l)o(?=ad)", "z", text)
    if misspelt != text or is_update:
        try:
            (ox.Store().update if is_update else ox.Store().query)(misspelt)
        except SyntaxError:
            if any(token[0].upper().startswith(("SERVICE", "LOAD")) for token in _TOKEN.finditer(text)):
                raise CivicError(Fault.FORBIDDEN, "SERVICE and LOAD are refused: send data to /sparql/data") from None
            raise
        except (RuntimeError, OSError):  # it parsed, and then missed a graph in the empty store
            pass
    return text


def query(
    dataset: Dataset, text: str, graphs: dict[str, list[str]], rows_type: str, graph_type: str
) -> tuple[bytes, str]:
    chosen: dict[str, Any] = {name: list(map(ox.NamedNode, iris)) for name, iris in graphs.items()}
    result = dataset.store.query(_checked(text, is_update=False), **chosen)
    computed = set(re.findall(r"(?i)\bAS\s*[?$](\w+)", text))
    if isinstance(result, ox.QueryTriples):
        triples = [(str(triple.subject), str(triple.predicate), str(triple.object), "") for triple in result]
        return b"".join(
            terms.serialise(triples if computed else map(dataset.as_written, triples), graph_type)
        ), graph_type
    wanted = ox.QueryResultsFormat.from_media_type(rows_type)
    if isinstance(result, ox.QuerySolutions) and any(value != written for value, written in dataset.spellings.items()):
        table = json.loads(result.serialize(format=ox.QueryResultsFormat.JSON) or b"")
        for cell in (
            cell for row in table["results"]["bindings"] for name, cell in row.items() if name not in computed
        ):
            if written := dataset.spellings.get(f'"{cell["value"]}"^^<{cell.get("datatype")}>'):
                (quad,) = ox.parse(f"<n:> <n:> {written} .", ox.RdfFormat.N_TRIPLES)
                literal: Any = quad.object
                cell.update(value=literal.value, datatype=literal.datatype.value)
        result = ox.parse_query_results(json.dumps(table), ox.QueryResultsFormat.JSON)
    return result.serialize(format=wanted) or b"", rows_type


def _operations(text: str) -> Iterator[tuple[str, list[re.Match[str]]]]:
    """Each operation of an update as its tokens, with the declarations in force for it."""
    prologue, tokens, depth = "", list[re.Match[str]](), 0
    for token in _TOKEN.finditer(text + "\n;"):
        if token[0] == ";" and not depth:
            if tokens:
                yield prologue, tokens
            tokens = []
        elif not token[0].startswith("#"):
            depth += (token[0] == "{") - (token[0] == "}")
            tokens.append(token)
            if tokens[0][0].upper().startswith(("PREFIX", "BASE")) and token[0].startswith("<"):
                prologue, tokens = f"{prologue}{_source(tokens)}\n", []


def _source(tokens: list[re.Match[str]]) -> str:
    return tokens[0].string[tokens[0].start() : tokens[-1].end()] if tokens else ""


def _literal_data(prologue: str, tokens: list[re.Match[str]]) -> set[Quad] | None:
    """The quads of INSERT DATA or DELETE DATA, read as TriG so that no literal passes through the store."""
    if len(tokens) < 4 or tokens[1][0].upper() != "DATA":
        return None
    blocks, loose, is_named = [], list[re.Match[str]](), False
    for token in tokens[3:-1]:
        if token[0].upper() == "GRAPH":
            blocks.append(f"{{{_source(loose)}}}")
            loose, is_named = [], True
        if loose or token[0] != ".":
            loose.append(token)
        if is_named and token[0] == "}":
            blocks.append(_source(loose))
            loose, is_named = [], False
    return terms.parse("\n".join([prologue, *blocks, f"{{{_source(loose)}}}"]).encode(), "application/trig")


def update(dataset: Dataset | None, text: str) -> tuple[set[Quad], set[Quad]] | None:
    """What to retract and to assert. Without a dataset, None unless the update only lists data."""
    retracted: set[Quad] = set()
    asserted: set[Quad] = set()
    for prologue, tokens in _operations(_checked(text, is_update=True)):
        if (data := _literal_data(prologue, tokens)) is not None:
            gone, new = (set(), data) if tokens[0][0].upper() == "INSERT" else (data, set())
        elif dataset is None:
            return None
        else:
            now = Dataset(dataset.quads - retracted | asserted)  # the kept one must stay as it is
            now.store.update(prologue + _source(tokens))
            after = set(terms.as_text(now.store))
            gone = {quad for quad in now.quads if now.as_stored(quad) not in after}
            new = set(map(now.as_written, after - set(map(now.as_stored, now.quads))))
        retracted, asserted = (retracted | gone) - new, (asserted - gone) | new
    return retracted, asserted


def _confine(memory: int) -> None:
    with suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # With no descriptor to spare there can be no socket, whatever a query says.
        os.close(spare := os.dup(0))
        resource.setrlimit(resource.RLIMIT_NOFILE, (spare, spare))


def main() -> None:
    datasets: dict[object, Dataset] = {}
    _confine(int(sys.argv[1]))
    while True:
        try:
            verb, key, quads, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            if quads is not None:
                datasets = dict(list(datasets.items())[1 - _KEPT :]) | {key: Dataset(quads)}
            dataset = datasets.get(key)
            reply = update(dataset, *arguments) if verb == "update" else dataset and query(dataset, *arguments)
            answer: tuple[Any, ...] = ("done", reply)
        except CivicError as error:
            answer = "refused", (error.number, error.status), error.message
        except SyntaxError as error:
            answer = "refused", Fault.QUERY_SYNTAX.value, f"SPARQL syntax error: {' '.join(error.msg.split())[:300]}"
        except (RuntimeError, OSError, ValueError) as error:
            answer = "refused", Fault.BAD_PARAMETER.value, f"SPARQL failed: {str(error)[:300]}"
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
