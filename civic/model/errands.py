"""Stopping work when whoever asked for it has left."""

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol


class Stoppable(Protocol):
    def kill(self) -> None: ...


class Errand:
    """The work done for one request."""

    def __init__(self) -> None:
        self.is_abandoned = False
        self._work: weakref.WeakSet[Stoppable] | None = None
        self._lock = threading.Lock()
        self.on_use: Callable[[Any], None] | None = None  # is told of each database that the work turns to

    @contextmanager
    def attended(self) -> Iterator[None]:
        """What this thread begins meanwhile belongs to the errand."""
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def add(self, work: Stoppable) -> None:
        with self._lock:
            self._work = self._work or weakref.WeakSet()
            self._work.add(work)
        if self.is_abandoned:
            work.kill()

    def abandon(self) -> None:
        self.is_abandoned = True
        with self._lock:
            begun = list(self._work or ())
        for work in begun:
            work.kill()


_CURRENT: ContextVar[Errand | None] = ContextVar("errand", default=None)


def stop_if_abandoned(work: Stoppable) -> None:
    if errand := _CURRENT.get():
        errand.add(work)


def note_use(database: object) -> None:
    if (errand := _CURRENT.get()) and errand.on_use:
        errand.on_use(database)
