"""A stream transaction: a snapshot with a private layer of writes, which becomes one commit."""

import secrets
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import TypeAlias, TypeVar

from msgspec.structs import asdict, replace

from civic.history.core.draft import Committed, Draft, commit
from civic.history.core.editor import Editor
from civic.history.core.live import LiveView
from civic.history.core.repository import Repository, between
from civic.history.core.rules import Claims
from civic.history.core.views import LARGEST_BATCH, BaseView
from civic.history.core.workspace import Workspace
from civic.history.writing.layers import Layer, LayerWriter
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.options import TransactionOptions
from civic.model.paths import Scope
from civic.model.records import Signature
from civic.model.values import batches, same
from civic.results import Changed, TransactionStatus

T = TypeVar("T")
_WAIT_SECONDS = 10  # how long to wait for another request in the same transaction
Owner: TypeAlias = tuple[str, object]  # a database and a user
_REMEMBERED_SECONDS, _MOST_REMEMBERED = 600, 10_000  # how long, and how many, ended transactions are remembered
_SWEEP_SECONDS = 1


def _conflict(what: str, **details: str) -> CivicError:
    message = f"write-write conflict: {what} was changed after this transaction began, which is aborted: run it again"
    return CivicError((Fault.REVISION_MISMATCH.number, 409), message, **details)


def _snapshot(repository: Repository) -> BaseView:
    """A stable view. Without direct edits the newest commit serves, and nothing has to be held open."""
    live = LiveView(repository, steady=True)
    if (same := live.for_walks()) is not live:
        live.close()
    return same


class StreamTransaction(Workspace):
    def __init__(self, repository: Repository, options: TransactionOptions, signature: Signature) -> None:
        super().__init__(repository)
        self._exclusive = options.get("exclusive", [])
        declared = {*options.get("write", ()), *self._exclusive}
        self._writable = declared if "write" in options or self._exclusive else None
        declared = declared | {*options.get("read", ())}
        self._most_bytes = min(options.get("max_transaction_size") or 2**63, self.limits.max_transaction_bytes)
        self._signature = signature
        self._snapshot = _snapshot(repository)
        try:
            for name in declared:
                self._snapshot.definition(name)
        except BaseException:
            self._snapshot.close()
            raise
        self._layer = Layer(self._snapshot, None if options.get("allow_implicit", True) else declared)
        self._claims: Claims = {}
        self._bytes = 0
        self._turn = threading.RLock()
        self._report: Changed = {"commit": None, "changes": 0}
        self._why_aborted = ""
        self.status: TransactionStatus = "running"
        self.last_used = time.monotonic()

    @property
    def has_written(self) -> bool:
        return bool(self._layer.pending)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._turn.acquire(timeout=_WAIT_SECONDS):
            raise CivicError(Fault.LOCKED, "the transaction is in use by another request: send one at a time")
        try:
            self.expire_if_due()
            yield
        finally:
            self.last_used = time.monotonic()
            self._turn.release()

    def expire_if_due(self) -> None:
        if self.status != "running" or not self._turn.acquire(blocking=False):
            return
        try:
            if time.monotonic() - self.last_used > (most := self.limits.max_transaction_idle_seconds):
                self._end("aborted", f"it was idle beyond the limit max_transaction_idle_seconds ({most:g})")
            elif self.repository.is_closed:
                self._end("aborted", "its database was closed or dropped")
        finally:
            self._turn.release()

    def keep_alive(self) -> None:
        """Keep the snapshot alive, since a server times out an idle snapshot."""
        if self.status != "running" or not self._turn.acquire(blocking=False):
            return
        try:
            self._snapshot.keep_alive()
        except CivicError as error:
            self._end("aborted", error.message.removeprefix("transaction aborted: "))
        finally:
            self._turn.release()

    def _check_running(self) -> None:
        self.keep_alive()
        if self.status == "running" and self.repository.cache.state_with(0).epoch > self._snapshot.epoch:
            self._end("aborted", "a purge, a prune or a rebuild has run since it began")
        if self.status == "aborted":
            raise CivicError(Fault.TRANSACTION_ABORTED, f"transaction aborted: {self._why_aborted}")
        if self.status == "committed":
            raise CivicError(Fault.NOT_IN_A_TRANSACTION, "the transaction was committed already: begin another")

    def _end(self, status: TransactionStatus, why: str = "") -> None:
        if self.status == "running":
            self.status, self._why_aborted, self.last_used = status, why, time.monotonic()
            self._layer, self._claims = Layer(self._snapshot), {}
            self._snapshot.close()

    def view(self) -> BaseView:
        with self._alone():
            self._check_running()
            return self._layer

    def edit(
        self,
        work: Callable[[Editor], T],
        signature: Signature,
        kind: str,
        collections: Collection[str],
        lasting: bool = False,
    ) -> Committed[T]:
        with self._alone():
            self._check_running()
            step = Layer(self._layer)
            value = work(Editor(LayerWriter(step, self._writable), self.repository, self._claims))
            self._absorb(step)
            self._sign(signature)
        return Committed(value, None, {}, wait_for_sync=False)

    def _absorb(self, step: Layer) -> None:
        count, size = sum(map(len, self._layer.pending.values())), self._bytes
        for collection, written in step.pending.items():
            own = self._layer.pending.get(collection, {})
            count += sum(document_id not in own for document_id in written)
            size += sum(len(new.text) - (len(own[item].text) if item in own else 0) for item, new in written.items())
        self.limits.check_changes(count)
        if size > self._most_bytes:
            what = f"a transaction of more than {self._most_bytes} bytes"
            raise self.limits.exceeded("max_transaction_bytes", what, Fault.MEMORY_LIMIT)
        self._bytes = size
        for written in step.pending.values():
            for document_id, pending in written.items():
                self._layer.keep(document_id, pending)

    def _sign(self, signature: Signature) -> None:
        """Later signature fields override earlier ones, but the user's name does not replace an explicit author."""
        given = {name: value for name, value in asdict(signature).items() if value is not None}
        if signature.author == signature.committer and self._signature.author:
            given.pop("author", None)
        self._signature = replace(self._signature, **given)

    def commit(self, signature: Signature) -> Changed:
        """Commit the transaction. A repeated call returns the same report."""
        with self._alone():
            if self.status == "aborted":
                raise CivicError(Fault.NOT_IN_A_TRANSACTION, f"the transaction was aborted: {self._why_aborted}")
            if self.status == "running":
                self._check_running()
                self._sign(signature)
                try:
                    if self.has_written:
                        written = self._layer.pending.keys()
                        self._report = commit(
                            self.repository, self._store, self._signature, "transaction", written
                        ).report()
                except CivicError as error:
                    self._end("aborted", f"its commit failed ({error.message})")
                    raise
                self._end("committed")
            return self._report

    def _store(self, draft: Draft) -> None:
        draft.treatment = "settled"
        # The writes were made under the definitions of the snapshot. A server applies its rules only now.
        parts = ["type"] if self.repository.store.server.enforces_rules else ["type", "schema", "computedValues"]
        for name in self._layer.pending:
            then, now = self._snapshot.definition(name), draft.transaction.definition(name)
            if now and not all(same(then.get(part), now.get(part)) for part in parts):
                raise _conflict(f"the definition of {quote(name)}")
        if self._exclusive:
            since = between(self._snapshot.commit, self.repository.store.state().head, Scope(self._exclusive))
            for event in self.repository.store.events(since, 1):
                raise _conflict(f"{quote(event.id)}, in an exclusive collection,")
        written = {item: pending for own in self._layer.pending.values() for item, pending in own.items()}
        # Deletions go first, so that values under a unique index are free for whatever takes them over.
        for ids in batches(sorted(written, key=lambda item: bool(written[item].text)), LARGEST_BATCH):
            moves = [(item, live, written[item].document()) for item, live in zip(ids, draft.current(ids), strict=True)]
            for document_id, live, _ in moves:
                if (live and live["_rev"]) != written[document_id].found:
                    raise _conflict(quote(document_id), _id=document_id)
            revisions = {document_id: target["_rev"] for document_id, _, target in moves if target}
            draft.put(moves, always=True, admitted=True, revisions=revisions)

    def abort(self) -> None:
        with self._alone():
            if self.status == "committed":
                raise CivicError(Fault.NOT_IN_A_TRANSACTION, "the transaction was committed already: revert its commit")
            self._end("aborted", "its client asked for that")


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
        """End idle transactions in the background, since an abandoned transaction may hold a snapshot open."""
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
            with suppress(CivicError):  # the transaction has just been committed
                each.abort()
