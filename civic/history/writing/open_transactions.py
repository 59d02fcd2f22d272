"""The stream transactions of one process, each known only to the user who began it."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from civic.history.writing.transactions import StreamTransaction
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits

Owner: TypeAlias = tuple[str, object]  # a database and a user
_REMEMBERED_SECONDS, _MOST_REMEMBERED = 600, 10_000  # of those that have ended
_SWEEP_SECONDS = 1


class Transactions:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._running: dict[str, tuple[Owner, StreamTransaction]] = {}
        self._ended: dict[str, tuple[Owner, StreamTransaction]] = {}
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._is_swept = False

    def begin(self, owner: Owner, make: Callable[[], StreamTransaction]) -> tuple[str, StreamTransaction]:
        transaction, name = make(), str(secrets.randbits(62))
        with self._lock:
            self._set_aside_ended()
            if (
                is_allowed := sum(user == owner[1] for (_, user), _ in self._running.values())
                < self._limits.max_transactions
            ):
                self._running[name] = owner, transaction
            if not self._is_swept:
                self._is_swept = True
                threading.Thread(target=self._sweep, name="civic-transactions", daemon=True).start()
        if not is_allowed:
            transaction.abort()
            raise self._limits.exceeded("max_transactions", "one more open transaction")
        return name, transaction

    def find(self, owner: Owner, name: str) -> StreamTransaction:
        with self._lock:
            found = self._running.get(name) or self._ended.get(name)
        if found is None or found[0] != owner:
            reason = "it ended long ago, is another user's, or began on another process"
            raise CivicError(Fault.TRANSACTION_NOT_FOUND, f"transaction {quote(name)} not found: {reason}")
        found[1].expire_if_due()
        return found[1]

    def running(self, owner: Owner) -> list[str]:
        with self._lock:
            return [name for name, (own, each) in self._running.items() if own == owner and each.status == "running"]

    def _set_aside_ended(self) -> None:
        for name in [name for name, (_, each) in self._running.items() if each.status != "running"]:
            self._ended[name] = self._running.pop(name)
        forgotten = time.monotonic() - _REMEMBERED_SECONDS
        while self._ended:
            oldest = next(iter(self._ended))
            if len(self._ended) <= _MOST_REMEMBERED and self._ended[oldest][1].last_used > forgotten:
                break
            del self._ended[oldest]

    def _sweep(self) -> None:
        """An abandoned transaction may hold a snapshot open, so it cannot wait for the next request to be ended."""
        while not self._closing.wait(_SWEEP_SECONDS):
            with self._lock:
                self._set_aside_ended()
                running = [each for _, each in self._running.values()]
                if not (running or self._ended):
                    self._is_swept = False
                    return
            for each in running:
                each.expire_if_due()
                each.keep_alive()

    def close(self) -> None:
        self._closing.set()
        for _, each in list(self._running.values()):
            with suppress(CivicError):  # it has just been committed
                each.abort()
