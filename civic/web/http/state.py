"""What all requests of one service share."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TypeVar

from civic.library.database import Database
from civic.library.engine import Engine
from civic.web.http.async_jobs import Deferred
from civic.web.http.caller import Caller
from civic.web.http.cursors import Cursors
from civic.web.http.gate import Gate
from civic.web.http.logins import Logins
from civic.web.http.metrics import Metrics
from civic.web.http.workers import Workers

_FRESH_SECONDS = 0.05
T = TypeVar("T")
_IDLE_SECONDS = 30


class CommitWatch:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._asked: dict[str, tuple[float, asyncio.Future[int]]] = {}

    async def newest(self, db: Database) -> int:
        now = time.monotonic()
        self._asked = {
            name: (when, answer)
            for name, (when, answer) in self._asked.items()
            if not answer.done() or now - when <= _FRESH_SECONDS
        }
        if db.name not in self._asked:
            self._asked[db.name] = now, self._workers.run("read", lambda: db.head)
        _, answer = self._asked[db.name]
        return await asyncio.shield(answer)  # one client hanging up must not cancel the others' answer


class ServiceState:
    def __init__(self, engine: Engine, description: Callable[[], bytes]) -> None:
        self.engine = engine
        self.description = description  # gives the OpenAPI description
        self.workers = Workers(engine)
        self.logins = Logins(engine, self.workers)
        self.gate = Gate(engine.settings, self.logins, self.workers)
        self.metrics = Metrics(engine)
        self.watch = CommitWatch(self.workers)
        self.cursors = Cursors(engine.limits)
        self.deferred = Deferred(engine.limits)
        self.is_stopping: Callable[[], bool] = lambda: False
        self._swept = time.monotonic()

    async def work_for(self, caller: Caller, work: Callable[[], T]) -> T:
        """Run more work for a partly answered request, after checking that its user still has access."""

        def checked() -> T:
            self.gate.check_again(caller)
            with caller.cancellation.active():
                return work()

        return await self.workers.run_in_turn("query", caller.client, caller.database, checked)

    async def pieces_for(self, caller: Caller, pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
        while piece := await self.work_for(caller, lambda: next(pieces, b"")):
            yield piece

    def sweep(self) -> None:
        """Free expired cursors and jobs now, rather than at the next request that uses them."""
        self.cursors.sweep()
        self.deferred.sweep()
        if time.monotonic() - self._swept > _IDLE_SECONDS:
            self._swept = time.monotonic()
            self.engine.sweep()

    def close(self) -> None:
        self.workers.close()
        self.cursors.close_all()
