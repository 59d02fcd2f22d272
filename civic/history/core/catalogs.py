"""The history of the catalog, kept in memory: it is small, and nothing rewrites it."""

import bisect
import threading
from collections.abc import Callable, Iterable
from typing import TypeAlias

from civic.model.changes import deltas
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.records import Event, Selection, first_position, last_position
from civic.model.values import Doc, clone

# A commit, an entry, and the definition that the entry got in that commit.
CatalogChange: TypeAlias = tuple[int, str, Doc | None]
_CATALOGS_KEPT = 16


class CatalogHistory:
    def __init__(self, epoch: int) -> None:
        self.epoch = epoch
        self.changes: list[CatalogChange] = []
        self._commits = [0]
        self._catalogs: dict[int, Catalog] = {}
        self._lock = threading.Lock()

    def read_up_to(self, commit: int, events: Callable[[Selection, bool], Iterable[Event]]) -> None:
        if commit <= self._commits[-1]:
            return
        with self._lock:
            entries = [catalog.COLLECTIONS, catalog.GRAPHS]
            current = {entry: definition for _, entry, definition in self.changes}
            changes = []
            for event in events(Selection(first_position(self._commits[-1] + 1), last_position(commit), entries), True):
                current[event.id] = deltas.apply(clone(current.get(event.id)), event.delta)
                changes.append((event.commit, event.id, current[event.id]))
            self.changes = self.changes + changes
            self._commits = self._commits + sorted({change[0] for change in changes})

    def at(self, commit: int) -> Catalog:
        changed = self._commits[bisect.bisect_right(self._commits, commit) - 1]
        if (found := self._catalogs.get(changed)) is None:
            entries = {entry: definition for number, entry, definition in self.changes if number <= changed}
            found = Catalog.of({entry: definition for entry, definition in entries.items() if definition is not None})
            if len(self._catalogs) >= _CATALOGS_KEPT:
                self._catalogs = {}
            self._catalogs[changed] = found
        return found
