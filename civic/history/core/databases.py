"""The databases of one backend, each opened once."""

import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from civic.history.core.repository import Policy, Repository
from civic.model import names
from civic.model.errors import CivicError, Fault, unless_dropped
from civic.model.records import UNCONVERTED
from civic.model.work.cancellation import note_use
from civic.model.work.progress import Listener
from civic.storage.port import Backend

# Indexes a database's commits from an earlier format. It belongs to a higher layer, so it is passed in.
Converter: TypeAlias = Callable[["Databases", list[Repository], bool], None]


class Databases:
    def __init__(self, backend: Backend, policy: Policy, listener: Listener, convert: Converter) -> None:
        self._convert = convert
        self._unconverted: set[Repository] = set()
        self._converting = threading.RLock()
        self._is_converting = False
        self.backend = backend
        self.policy = policy
        self._listener = listener
        self._open: dict[str, Repository] = {}
        self._locks = weakref.WeakValueDictionary[str, threading.Condition]()
        self._making_a_lock = threading.Lock()

    def _lock_of(self, name: str) -> threading.Condition:
        """One lock per database, since opening or closing one can be slow and must not block other databases."""
        with self._making_a_lock:
            return self._locks.setdefault(name, threading.Condition())

    def names(self) -> list[str]:
        return self.backend.databases()

    def opened(self) -> list[Repository]:
        return list(self._open.values())

    def tracked(self) -> list[Repository]:
        """Opens each database that has a history."""
        found = []
        for name in self.backend.tracked():
            with unless_dropped():
                found.append(self.get(name))
        return found

    def get(self, name: str) -> Repository:
        repository = self._opened(name)
        if repository in self._unconverted:
            self.convert([repository])
        note_use(repository)
        return repository

    def convert(self, repositories: list[Repository], are_loaded: bool = False) -> None:
        """Nested calls do nothing: converting a database opens other databases, and converts those itself."""
        with self._converting:
            if self._is_converting:
                return
            self._is_converting = True
            try:
                self._convert(self, repositories, are_loaded)
            finally:
                self._is_converting = False
            self._unconverted.difference_update(repositories)

    def _opened(self, name: str) -> Repository:
        if not names.is_database_name(name):
            raise names.no_such_database(name)
        if (known := self._open.get(name)) and not known.store.is_gone():
            return known
        with self._lock_of(name):
            if (known := self._open.get(name)) is None or known.store.is_gone():
                self._forget(name)
                known = Repository(name, self.backend.open(name, self._listener), self.policy)
                if known.store.note(UNCONVERTED, "") is not None:
                    self._unconverted.add(known)
                self._open[name] = known
            return known

    def create(self, name: str) -> Repository:
        self.backend.create(names.check_database_name(name))
        return self.get(name)

    def ensure(self, name: str) -> Repository:
        try:
            return self.get(names.check_database_name(name))
        except CivicError as error:
            if not error.is_a(Fault.DATABASE_NOT_FOUND):
                raise
        try:
            return self.create(name)
        except CivicError as error:
            if not error.is_a(Fault.DUPLICATE_NAME):  # another process may have created it first
                raise
            with suppress(CivicError):
                return self.get(name)
            raise

    def drop(self, name: str) -> None:
        if not names.is_database_name(name):
            raise names.no_such_database(name)
        with self._lock_of(name):
            self._forget(name)
            self.backend.drop(name)

    def _forget(self, name: str) -> None:
        if known := self._open.pop(name, None):
            self._unconverted.discard(known)
            known.close()

    def rest_idle(self) -> None:
        """Free the files and the memory of the databases that have not been used since the last call."""
        for repository in self.opened():
            if repository.store.files.rest_if_idle():
                repository.cache.clear()
                repository.last_tail = None, None

    def close(self) -> None:
        for name in list(self._open):
            with self._lock_of(name):
                self._forget(name)
        self.backend.close()
