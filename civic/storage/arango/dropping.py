"""Dropping collections after a commit. The server waits for every transaction that has used one, without a limit."""

import threading
from collections.abc import Collection
from contextlib import suppress
from weakref import WeakSet

from civic.model.errors import CivicError, Fault, quote
from civic.storage.arango.hosts import Failover
from civic.storage.arango.live import collection_path
from civic.storage.arango.steady import SteadyTree


class Drops:
    """They are announced in a writer's turn and sent after it, so that only writers of those collections wait."""

    def __init__(self, failover: Failover) -> None:
        self._failover = failover
        self._snapshots = WeakSet[SteadyTree]()
        self._pending: set[str] = set()
        self._changed = threading.Condition()

    def watch(self, snapshot: SteadyTree) -> None:
        with self._changed:
            self._snapshots.add(snapshot)

    def announce(self, collections: Collection[str]) -> None:
        with self._changed:
            self._pending.update(collections)

    def have_ended(self, collections: Collection[str]) -> bool:
        with self._changed:
            return self._pending.isdisjoint(collections)

    def wait_for(self, collections: Collection[str], seconds: float) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: self.have_ended(collections), seconds):
                name = quote(min(self._pending.intersection(collections)))
                message = f"{name} is being dropped, which waits for a transaction in ArangoDB: try again shortly"
                raise CivicError(Fault.UNAVAILABLE, message)

    def send(self, collections: Collection[str]) -> None:
        """One that stays, because this fails or someone has written to it directly, shows as an uncommitted edit."""
        try:
            for name in collections:
                with suppress(CivicError):
                    self._drop(name)
        finally:
            with self._changed:
                self._pending.difference_update(collections)
                self._changed.notify_all()

    def _drop(self, name: str) -> None:
        with self._changed:
            snapshots = list(self._snapshots)
        for snapshot in snapshots:
            snapshot.let_go_of(name)
        channel = self._failover.current()
        if not channel.send("get", collection_path(name) + "/count")["count"]:
            channel.send("delete", collection_path(name), isSystem=name.startswith("_"))
