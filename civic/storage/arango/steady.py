"""The live collections as they were at one instant, for a stream transaction."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.values import Doc, Json, encode
from civic.storage.arango import queries, records
from civic.storage.arango.connection import Channel, Ended, Unreachable
from civic.storage.arango.live import ArangoTree
from civic.storage.continuity import Continuity

_DECODED = 4  # a decoded document takes about this many times the size of its JSON


class SteadyTree(ArangoTree):
    """Reads the snapshot of a read-only server transaction, which allows one request at a time and no open cursor."""

    def __init__(self, host: Channel, continuity: Continuity, limits: Limits) -> None:
        super().__init__(self._in_turn, continuity)
        self._channel = host.begin({"collections": {"read": [records.COMMITS]}})
        self._limits = limits
        self._turn = threading.RLock()
        self._used: set[str] = set()
        self._why_lost = ""

    def _check_kept(self) -> None:
        if self._why_lost:
            raise CivicError(Fault.TRANSACTION_ABORTED, f"transaction aborted: {self._why_lost}")

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with self._turn:
            self._check_kept()
            try:
                yield
            except Ended:
                self._why_lost = self._why_lost or "ArangoDB has ended its snapshot: run it again"
                self._check_kept()

    def _in_turn(self, read: Callable[[Channel], Json]) -> Json:
        with self._alone():
            return read(self._channel)

    def _on(self, collection: str) -> Doc:
        self._used.add(collection)
        return super()._on(collection)

    def _stream(self, query: str, bind: Doc) -> Iterator[Json]:
        rows, size = [], 0
        with self._alone(), closing(self._channel.stream(query, bind)) as stream:
            for row in stream:
                rows.append(row)
                if (size := size + _DECODED * len(encode(row))) > self._limits.max_query_memory:
                    raise self._limits.exceeded("max_query_memory", "a scan in a transaction", Fault.MEMORY_LIMIT)
        return iter(rows)

    def count(self, collection: str) -> int:
        """Count with a query: the server's own count dates from the transaction's first use of the collection."""
        return int(self._value(queries.COUNT, self._on(collection)))

    def keep_alive(self) -> None:
        self._check_kept()
        if self._turn.acquire(blocking=False):
            try:
                with suppress(Unreachable), self._alone():  # an outage may pass before the server's timeout does
                    if self._channel.is_idle():
                        self._channel.fetch(records.COMMITS, [records.numbered(0)])
            finally:
                self._turn.release()

    def let_go_of(self, collection: str) -> None:
        """Abort this transaction if it has read the collection, which the server could otherwise not drop."""
        if collection in self._used and not self._why_lost:
            self._why_lost = f"the collection {quote(collection)}, which it had read, was dropped"
            self._channel.abort()

    def close(self) -> None:
        self._used.clear()
        self._channel.abort()
