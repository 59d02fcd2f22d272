"""Running a write until its outcome is known, despite lock conflicts, lost replies and hosts that fail."""

import math
import random
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import TypeVar
from weakref import WeakSet

from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc
from civic.storage.arango import queries, records
from civic.storage.arango.connection import Channel, Unreachable
from civic.storage.arango.hosts import Failover
from civic.storage.arango.live import collection_path
from civic.storage.arango.setup import create_collection
from civic.storage.arango.steady import SteadyTree
from civic.storage.arango.transaction import ArangoTransaction, Contended

T = TypeVar("T")
_HISTORY = [
    records.EVENTS,
    records.COMMANDS,
    records.HEADS,
    records.NOTES,
    records.SNAPSHOTS,
    records.VERTICES,
    records.EDGES,
    records.ENTRIES,
]
# A commit that reaches an expired transaction is rolled back and yet answered "committed". After a pause this long,
# which is below any sensible idle timeout, the answer is checked.
_SUSPECT_SECONDS = 2


class Drops:
    """Collection drops, announced under the write lock and sent after it, so only those collections' writers wait."""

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
        """Drop the collections. One that survives, after a failure or a direct write, shows as an uncommitted edit."""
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


class Committer:
    def __init__(self, failover: Failover, lock_seconds: float, on_cluster: bool) -> None:
        self._failover = failover
        self._on_cluster = on_cluster
        self._lock_seconds = lock_seconds
        self._turn = threading.Lock()  # queueing here avoids blocking a server thread for each waiting writer
        self._is_lasting = False
        self._overtaken: set[str] = set()
        self.drops = Drops(failover)

    def begin(self, channel: Channel, write: Collection[str], exclusive: bool) -> Channel:
        # The next holder of the exclusive lock sees the previous holder's commit, so commits are ordered without gaps.
        collections = {"write": sorted(write), "exclusive": [records.COMMITS] if exclusive else []}
        seconds = math.ceil(self._lock_seconds)
        begun = channel.begin(
            {"collections": collections, "waitForSync": True, "lockTimeout": seconds, "skipFastLockRound": True}
        )
        if exclusive and self._on_cluster:
            # With one leader a coordinator locks only at the first operation, and a write may read before that.
            try:
                begun.fetch(records.COMMITS, [records.numbered(0)])
            except BaseException:
                begun.abort()
                raise
        return begun

    def persistently(self, attempt: Callable[[Channel], T]) -> T:
        """Retry after a conflict or a host failure. A failed `attempt` must be certain to have stored nothing."""
        deadline, pause = time.monotonic() + self._lock_seconds, 0.005
        while True:
            try:
                return self._failover.on_any_host(attempt)
            except Contended:
                if time.monotonic() + pause > deadline:
                    message = "write-write conflict: another transaction in ArangoDB holds a document; try again"
                    raise CivicError((Fault.REVISION_MISMATCH.number, 409), message) from None
                time.sleep(pause * random.uniform(0.5, 1))
                pause = min(pause * 2, 0.5)

    def run(
        self,
        work: Callable[[ArangoTransaction], T],
        collections: Collection[str],
        creating: Mapping[str, Doc],
        lasting: bool,
    ) -> T:
        declared = {records.GRAPHS if name == catalog.GRAPHS else name for name in (*collections, *creating, *_HISTORY)}
        created: list[str] = []

        def attempt(host: Channel) -> tuple[T, ArangoTransaction]:
            for name, definition in creating.items():
                if name not in created and create_collection(host, name, definition):
                    created.append(name)
            channel = self.begin(host, declared, exclusive=True)
            try:
                with channel.kept_alive(lambda: channel.fetch(records.COMMITS, [records.numbered(0)])):
                    value = work(transaction := ArangoTransaction(channel, created, self._overtaken, self._failover))
            except BaseException:
                channel.abort()
                raise
            self._commit(channel, transaction)
            return value, transaction

        self._take_turn(declared)
        self._is_lasting, unwanted = lasting, list[str]()
        try:
            value, transaction = self.persistently(attempt)
        except CivicError as error:
            unwanted = [] if error.details.get("inDoubt") else created
            raise
        else:
            unwanted = transaction.dropped + [name for name in created if name not in transaction.defined]
        finally:
            self.drops.announce(unwanted)
            self._is_lasting = False
            self._turn.release()
            self.drops.send(unwanted)
        return value

    def _take_turn(self, collections: Collection[str]) -> None:
        while True:
            self.drops.wait_for(collections, self._lock_seconds)
            while not self._turn.acquire(timeout=self._lock_seconds):
                if not self._is_lasting:
                    raise CivicError(Fault.UNAVAILABLE, "another write is taking long: try again shortly")
            if self.drops.have_ended(collections):
                return
            self._turn.release()

    def _commit(self, channel: Channel, transaction: ArangoTransaction) -> None:
        try:
            channel.end("put")
            if transaction.last_commit is None or time.monotonic() - channel.last_used < _SUSPECT_SECONDS:
                return
        except CivicError:
            channel.abort()
        if transaction.last_commit is None:  # notes are whole values, so writing them again does no harm
            raise Unreachable("ArangoDB did not confirm a write: try again")
        if not self._was_stored(channel, transaction.last_commit, transaction.token):
            raise Unreachable("ArangoDB did not store the commit: try again")

    def _was_stored(self, doubtful: Channel, number: int, token: str) -> bool:
        """Retake the lock, so that the transaction in doubt has surely ended, and look for a commit with its token."""

        def look(host: Channel) -> bool:
            Channel(host.host, host.database, doubtful.transaction).abort()
            channel = self.begin(host, (), exclusive=True)
            try:
                return any(
                    commit["token"] == token
                    for commit in channel.value(queries.COMMITS, {"keys": [records.numbered(number)]})
                )
            finally:
                channel.abort()

        deadline = time.monotonic() + self._lock_seconds
        while True:
            try:
                return self._failover.on_any_host(look)
            except CivicError:
                if time.monotonic() > deadline:
                    message = f"ArangoDB went away mid-commit: see in /commits/{number} whether this write was stored"
                    raise CivicError(Fault.UNAVAILABLE, message, inDoubt=number) from None
                time.sleep(0.2)
