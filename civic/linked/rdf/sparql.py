"""SPARQL at a moment, in a few processes that keep the datasets they loaded last."""

import os
import pickle
import queue
import subprocess
import sys
import threading
import uuid
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from typing import Any

from civic.history.core.repository import Repository
from civic.history.core.views import CommittedView, PastView
from civic.linked.rdf import dataset, terms
from civic.linked.rdf.history import History
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.records import Signature
from civic.model.work.cancellation import stop_on_cancel
from civic.results import SparqlAnswer

_PROCESSES = 2
_BYTES_PER_QUAD = 4000  # two kept datasets and an update's working copy


class _Stopper:
    def __init__(self, process: Any) -> None:
        self.process = process
        self.has_fired = threading.Event()

    def kill(self) -> None:
        if process := self.process:
            self.has_fired.set()
            process.kill()


class _Process:
    def __init__(self, limits: Limits, most_quads: int) -> None:
        self._limits = limits
        self._memory = limits.max_query_memory + most_quads * _BYTES_PER_QUAD + (256 << 20)
        self._process: Any = None

    def _start(self) -> None:
        self.stop()
        # The same modules as here, and none from the working directory.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "civic.linked.rdf.process", str(self._memory)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        try:
            pickle.load(self._process.stdout)
        except EOFError:
            self.stop()
            raise CivicError(Fault.UNAVAILABLE, "the SPARQL process did not start: check the extra `rdf`") from None

    def ask(self, verb: str, *arguments: Any) -> Any:
        """Send a request. Starting and loading have no timeout: the dataset's size bounds them, and they are reused."""
        if self._process is None or self._process.poll() is not None:
            self._start()
        process = self._process
        late = (stopper := _Stopper(process)).has_fired
        stop_on_cancel(stopper)
        seconds = 0 if verb == "load" else self._limits.max_query_seconds
        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), stopper.kill)
        if seconds:
            timer.start()
        try:
            pickle.dump((seconds, verb, *arguments), process.stdin)
            process.stdin.flush()
            outcome, *details = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            if late.is_set():
                raise self._limits.exceeded("max_query_seconds", "this SPARQL request", Fault.QUERY_KILLED) from None
            raise self._limits.exceeded(
                "max_query_memory", "the size or nesting of this SPARQL request", Fault.MEMORY_LIMIT
            ) from None
        finally:
            stopper.process = None
            if seconds:
                timer.cancel()
                timer.join()
            if late.is_set():  # perhaps just after the answer came
                self.stop()
        if outcome == "refused":
            raise CivicError(*details)
        return details[0]

    def stop(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.communicate()


class Sparql:
    def __init__(self, limits: Limits, most_quads: int, base: str) -> None:
        self._base = base
        self._most_quads = most_quads
        self._processes = [_Process(limits, most_quads) for _ in range(_PROCESSES)]
        self._turns: dict[str, threading.Lock] = {}
        self._idle = queue.LifoQueue[_Process]()  # the process used last probably has the dataset
        for process in self._processes:
            self._idle.put(process)

    def turn_of(self, user: str | None) -> AbstractContextManager[object]:
        """A lock that limits a user to one process at a time, leaving the other process for other users."""
        return self._turns.setdefault(user, threading.Lock()) if user else nullcontext()

    def _ask(self, view: CommittedView, verb: str, *arguments: Any, history: History | None = None) -> Any:
        terms.oxigraph()
        repository = view.repository
        key: object = uuid.uuid4()
        if isinstance(view, PastView):
            # The cache key ignores commits to other collections. The time distinguishes databases of the same name.
            times = [commit.time for commit in repository.store.commits([dataset.last_change(repository, view.commit)])]
            key = repository.name, view.state.epoch, history and view.state.oldest, *times
        process = self._idle.get()
        try:
            if (answer := process.ask(verb, key, *arguments)) is not None:
                return answer
            every = history.quads() if history else dataset.read(view)
            if len(quads := list(islice(every, self._most_quads + 1))) > self._most_quads:
                what = "history" if history else "dataset"
                message = f"the {what} exceeds the limit max_rdf_quads ({self._most_quads}): raise --max-rdf-quads"
                raise CivicError(Fault.LIMIT, message)
            process.ask("load", key, quads)
            if (answer := process.ask(verb, key, *arguments)) is None:
                raise CivicError(Fault.UNAVAILABLE, "the SPARQL process was ended from outside: try again")
            return answer
        finally:
            self._idle.put(process)

    def query(
        self,
        view: CommittedView,
        text: str,
        default_graphs: Sequence[str],
        named_graphs: Sequence[str],
        rows_type: str,
        graph_type: str,
        history: History | None = None,
    ) -> SparqlAnswer:
        terms.check_media_type(rows_type, terms.ROW_TYPES)
        terms.check_media_type(graph_type, terms.RDF_TYPES)
        graphs = {}
        if default_graphs or named_graphs:
            graphs["default_graph"] = [terms.iri(name)[1:-1] for name in default_graphs]
            graphs["named_graphs"] = [terms.iri(name)[1:-1] for name in named_graphs]
        body, media_type = self._ask(view, "query", text, graphs, rows_type, graph_type, history=history)
        return {"mediaType": media_type, "body": body}

    def update(
        self, repository: Repository, text: str, using: Sequence[str], using_named: Sequence[str], signature: Signature
    ) -> int | None:
        terms.oxigraph()
        clauses = [f"USING {terms.iri(name)}" for name in using]
        clauses += [f"USING NAMED {terms.iri(name)}" for name in using_named]
        arguments = text, " ".join(clauses), self._base
        return dataset.write(repository, lambda view: self._ask(view, "update", *arguments), signature)

    def close(self) -> None:
        for process in self._processes:
            process.stop()
