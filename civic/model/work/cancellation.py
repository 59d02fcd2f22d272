"""Stopping work when whoever asked for it has left."""

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol


class Stoppable(Protocol):
    def kill(self) -> None: ...


class Cancellation:
    """Tracks the work done for one request, so that it can be cancelled."""

    def __init__(self) -> None:
        self.is_cancelled = False
        self._work: weakref.WeakSet[Stoppable] | None = None
        self._lock = threading.Lock()
        self.on_use: Callable[[Any], None] | None = None  # called with each database that the work uses

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make this the current cancellation, so that it covers the work that this thread begins in the block."""
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def add(self, work: Stoppable) -> None:
        with self._lock:
            self._work = self._work or weakref.WeakSet()
            self._work.add(work)
        if self.is_cancelled:
            work.kill()

    def cancel(self) -> None:
        self.is_cancelled = True
        with self._lock:
            begun = list(self._work or ())
        for work in begun:
            work.kill()


_CURRENT: ContextVar[Cancellation | None] = ContextVar("cancellation", default=None)


def stop_on_cancel(work: Stoppable) -> None:
    if cancellation := _CURRENT.get():
        cancellation.add(work)


def note_use(database: object) -> None:
    if (cancellation := _CURRENT.get()) and cancellation.on_use:
        cancellation.on_use(database)
