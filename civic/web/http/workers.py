"""Getting synchronous work off the event loop, with a bound on what one client may take."""

import asyncio
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias, TypeVar

from civic.library.engine import Engine
from civic.model.errors import CivicError, Fault
from civic.web.http.rendering import Rendered, render_error
from civic.web.http.route import Pool

T = TypeVar("T")
Work: TypeAlias = Callable[[], Rendered]
_THREADS: dict[Pool, int] = {"read": 64, "query": 64, "write": 64, "document": 64, "login": 2, "gate": 4}
# How many of one pool's threads a client may hold: in one database, and across all databases.
_IN_A_DATABASE, _IN_ALL = 8, 24
_CLIENTS_AT_THEIR_LIMIT, _LARGEST_GROUP = 8, 64


class Workers:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._max_pending = engine.settings.max_pending
        self._executors = {pool: ThreadPoolExecutor(size, f"civic-{pool}") for pool, size in _THREADS.items()}
        self.pending = Counter[Pool]()
        self._own = Counter[tuple[Pool, str]]()
        self._turns = weakref.WeakValueDictionary[tuple[str, ...], asyncio.Semaphore]()
        self._waiting: dict[str, list[tuple[Work, asyncio.Future[Rendered]]]] = {}

    def check_room(self, pool: Pool, client: str) -> None:
        most = self._max_pending
        if self._own[pool, client] >= most or self.pending[pool] >= _CLIENTS_AT_THEIR_LIMIT * most:
            message = f"the service is busy: {most} such requests are waiting (max_pending); retry shortly"
            raise CivicError(Fault.UNAVAILABLE, message)

    def admitted(self, pool: Pool, client: str) -> AbstractContextManager[None]:
        self.check_room(pool, client)
        return self.counted(pool, client)

    @contextmanager
    def counted(self, pool: Pool, client: str) -> Iterator[None]:
        self.pending[pool] += 1
        self._own[pool, client] += 1
        try:
            yield
        finally:
            self.pending[pool] -= 1
            self._own[pool, client] -= 1
            if not self._own[pool, client]:
                del self._own[pool, client]

    def _turn(self, most: int, *key: str) -> asyncio.Semaphore:
        return self._turns.get(key) or self._turns.setdefault(key, asyncio.Semaphore(most))

    async def run_in_turn(self, pool: Pool, client: str, database: str, work: Callable[[], T]) -> T:
        """Run work within the client's share of the threads. Excess requests wait, without delaying other clients."""
        share = 1 if pool == "login" else _IN_ALL
        async with self._turn(_IN_A_DATABASE, pool, client, database), self._turn(share, pool, client):
            return await self.run(pool, work)

    def run(self, pool: Pool, work: Callable[[], T]) -> "asyncio.Future[T]":
        return asyncio.get_running_loop().run_in_executor(self._executors[pool], work)

    def run_grouped(self, database: str, work: Work) -> "asyncio.Future[Rendered]":
        """Writes that arrive during a disk sync are synced together, each with its own commit and outcome."""
        done: asyncio.Future[Rendered] = asyncio.get_running_loop().create_future()
        is_idle = database not in self._waiting
        self._waiting.setdefault(database, []).append((work, done))
        if is_idle:
            self._start_group(database)
        return done

    def _start_group(self, database: str) -> None:
        waiting = self._waiting[database]
        group, self._waiting[database] = waiting[:_LARGEST_GROUP], waiting[_LARGEST_GROUP:]
        if not group:
            del self._waiting[database]
            return

        def finished(outcome: "asyncio.Future[list[Rendered]]") -> None:
            self._start_group(database)
            for index, (_, done) in enumerate(group):
                if done.cancelled():
                    continue
                if error := outcome.exception():
                    done.set_exception(error)
                else:
                    done.set_result(outcome.result()[index])

        self.run("document", lambda: self._together(database, [work for work, _ in group])).add_done_callback(finished)

    def _together(self, database: str, group: list[Work]) -> list[Rendered]:
        if len(group) == 1:
            return [group[0]()]
        try:
            with self._engine.sharing_one_sync(database):
                return [work() for work in group]
        except CivicError as error:
            return [render_error(error) for _ in group]

    def close(self) -> None:
        for executor in self._executors.values():
            executor.shutdown()
