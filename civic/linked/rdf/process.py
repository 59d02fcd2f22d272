"""The process that evaluates SPARQL. pyoxigraph cannot be interrupted or given a memory limit; a process can."""

import math
import os
import pickle
import re
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pyoxigraph as ox

from civic.linked.rdf import spelling, terms, tokens, updates
from civic.linked.rdf.terms import Quad
from civic.model.errors import CivicError, Fault
from civic.model.values import batches

_KEPT = 2
_LETTER_ESCAPE = re.compile(r"\\\\|\\(?:u00|U000000)([46][1-9A-Fa-f]|[57][0-9Aa])")
_NETWORK_WORD = re.compile(r"(SERVICE|LOAD)(SILENT)?")


class Dataset:
    def __init__(self, quads: list[Quad]) -> None:
        self.store, self.has_marks = ox.Store(), False
        try:
            for batch in batches(quads, 20_000):
                marked = spelling.marks(quad[2] for quad in batch)
                self.has_marks |= bool(marked)
                lines = (terms.line((s, p, marked.get(o, o), graph)) for s, p, o, graph in batch)
                self.store.load("".join(lines), ox.RdfFormat.N_QUADS)
        except SyntaxError as error:
            raise terms.malformed(error.msg) from None


def _unmarked(quads: Iterable[Quad]) -> list[Quad]:
    return [(s, p, o.replace(spelling.MARK, ""), graph) for s, p, o, graph in quads]


def _checked(text: str, is_update: bool) -> str:
    """Refuse SERVICE and LOAD exactly: if the text still parses with those words misspelt, neither was a keyword."""
    text = _LETTER_ESCAPE.sub(lambda match: chr(int(match[1], 16)) if match[1] else match[0], text)
    misspelt = re.sub(r"(?i)(?<=serv)i(?=ce)|(?<=l)o(?=ad)", "q", text)
    try:
        (ox.Store().update if is_update else ox.Store().query)(misspelt)
    except SyntaxError:
        if any(_NETWORK_WORD.fullmatch(token.word) for token in tokens.scan(text)):
            raise CivicError(Fault.FORBIDDEN, "SERVICE and LOAD are refused: send data to /sparql/data") from None
        raise
    except (RuntimeError, OSError):  # it parsed, and then missed a graph or a function in the empty store
        pass
    return text


def _prepared(dataset: Dataset, text: str, is_update: bool) -> str:
    rewritten = spelling.rewritten(text, dataset.has_marks)
    return text if rewritten == text else _checked(rewritten, is_update)


def query(
    dataset: Dataset | None, text: str, graphs: dict[str, list[str]], rows_type: str, graph_type: str
) -> tuple[bytes, str] | None:
    text = _checked(text, is_update=False)
    if dataset is None:
        return None
    chosen: dict[str, Any] = {name: list(map(ox.NamedNode, iris)) for name, iris in graphs.items()}
    result = dataset.store.query(_prepared(dataset, text, False), custom_functions=spelling.FUNCTIONS, **chosen)
    if isinstance(result, ox.QueryTriples):
        triples = ((str(t.subject), str(t.predicate), terms.written(t.object), "") for t in result)
        return b"".join(terms.serialise(_unmarked(dict.fromkeys(triples)), graph_type)), graph_type
    table = result.serialize(format=ox.QueryResultsFormat.from_media_type(rows_type)) or b""
    return table.replace(spelling.MARK.encode(), b""), rows_type


def _has_its_source(store: ox.Store, operation: updates.Operation) -> bool:
    """Check an operation's source graph. pyoxigraph treats a missing one as empty, so COPY would clear its target."""
    if operation.source_query is None:
        return True
    try:
        solutions: Any = store.query(operation.source_query)
    except SyntaxError:  # pyoxigraph reads `GRAPH:g` as two words, where SPARQL has one
        return True
    if not (is_there := store.contains_named_graph(graph := next(solutions)["graph"])) and not operation.is_silent:
        raise CivicError(Fault.BAD_PARAMETER, f"SPARQL failed: the graph {str(graph)[:300]} does not exist")
    return is_there


def update(dataset: Dataset | None, text: str, using: str, base: str) -> tuple[set[Quad], set[Quad]] | None:
    """The quads to retract and to assert, or None if the update needs the dataset and that is not loaded."""
    text = _checked(text, is_update=True)
    if (listed := updates.listed_data(text, base)) is not None or dataset is None:
        return listed
    if using:
        text = _checked(updates.with_using(text, using), is_update=True)
    before, after = dataset.store, ox.Store()  # the cached store must not change
    after.extend(before)
    for operation in updates.one_by_one(_prepared(dataset, text, True)):
        if _has_its_source(after, operation):
            after.update(operation.text, custom_functions=spelling.FUNCTIONS)
    fresh = terms.fresh_prefix(base)
    retracted = terms.as_text((quad for quad in before if quad not in after), fresh)
    asserted = terms.as_text((quad for quad in after if quad not in before), fresh)
    return set(_unmarked(retracted)), set(_unmarked(asserted))


def _confine(memory: int) -> None:
    with suppress(ImportError):
        import resource

        with suppress(ValueError):  # macOS has no such limit
            resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # With no free file descriptor, no query can open a socket.
        os.close(spare := os.dup(0))
        resource.setrlimit(resource.RLIMIT_NOFILE, (spare, spare))


def _alarm(seconds: float) -> None:
    """Set a fallback timeout. The service enforces the limit; this ends a query whose service has been killed."""
    if hasattr(signal, "alarm"):
        signal.alarm(min(math.ceil(seconds), 1 << 30))


def _answer(datasets: dict[object, Dataset], verb: str, key: object, *arguments: Any) -> Any:
    if verb == "load":
        while len(datasets) >= _KEPT:
            del datasets[next(iter(datasets))]
        datasets[key] = Dataset(*arguments)
        return None
    if dataset := datasets.pop(key, None):
        datasets[key] = dataset  # now the most recently used, so the last to be evicted
    return (update if verb == "update" else query)(dataset, *arguments)


def main() -> None:
    datasets: dict[object, Dataset] = {}
    _confine(int(sys.argv[1]))
    answer: tuple[Any, ...] = "done", None  # the first answer signals that the process has started
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        _alarm(0)
        try:
            seconds, *request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        _alarm(seconds and seconds + 5)
        try:
            answer = "done", _answer(datasets, *request)
        except CivicError as error:
            answer = "refused", (error.number, error.status), error.message
        except SyntaxError as error:
            answer = "refused", Fault.QUERY_SYNTAX.value, f"SPARQL syntax error: {' '.join(error.msg.split())[:300]}"
        except (RuntimeError, OSError, ValueError) as error:
            answer = "refused", Fault.BAD_PARAMETER.value, f"SPARQL failed: {str(error)[:300]}"
        del request


if __name__ == "__main__":
    main()
