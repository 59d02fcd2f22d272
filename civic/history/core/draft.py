"""The one commit path. Every change, whatever verb asked for it, is made on a draft and recorded here."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Generic, TypeVar

from msgspec import Struct

from civic.history.core.editor import Editor
from civic.history.core.recorder import Beginning, Recorder, following, repeated
from civic.history.core.repository import Repository
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.records import EMPTY, Commit, EventKind, Head, Signature
from civic.model.values import Doc, batches, same
from civic.results import Changed
from civic.storage.port import Transaction
from civic.storage.spool import Spool

T = TypeVar("T")
EXTERNAL = "external"
_ATTEMPTS, _EDITS_AT_ONCE = 5, 200


class Committed(Struct, Generic[T]):
    value: T
    commit: Commit | None  # None when nothing was stored
    counts: Mapping[EventKind, int]  # of documents
    wait_for_sync: bool  # a collection written to has that property

    @property
    def number(self) -> int | None:
        return self.commit.number if self.commit else None

    def report(self) -> Changed:
        return {"commit": self.number, "changes": self.commit.changes if self.commit else 0}


class Draft(Editor):
    transaction: Transaction

    def __init__(self, repository: Repository, transaction: Transaction, kind: str, signature: Signature) -> None:
        super().__init__(transaction, repository)
        self.kind = kind
        self.signature = signature
        self.even_if_empty = False
        self.original: Commit | None = None  # the commit of a dump that this one repeats
        self.beginnings: dict[str, Beginning] = {}  # which that dump gives to new documents
        self.credits: dict[str, list[Doc]] = {}  # for the changes that a merge has yet to record
        self.adopting = False  # the direct edits it finds are the commit, and bear the signature
        self.part: Doc | None = None  # as in a commit; the first part has no `series` yet
        self.on_seal: Callable[[Transaction, Commit], None] = lambda transaction, sealed: None
        self._restored: set[str] = set()
        self._last: Commit | None = None
        self._external: Recorder | None = None
        self._own: Recorder | None = None
        self._edited: Spool | None = None
        self._is_spoiled = self._wait_for_sync = False

    def current_records(self, ids: Sequence[str]) -> list[Doc | None]:
        """Live documents and definitions."""
        documents = iter(self.current([record_id for record_id in ids if not catalog.is_entry(record_id)]))
        return [self._definition(record_id) if catalog.is_entry(record_id) else next(documents) for record_id in ids]

    def _definition(self, entry: str) -> Doc | None:
        kind, _, name = entry.partition("/")
        return self.transaction.entries().get(entry) if kind == catalog.GRAPHS else self.transaction.definition(name)

    def restoring(self, ids: Iterable[str]) -> None:
        """If any of these returns from deletion, it is the same document restored and not a new one."""
        self._restored.update(ids)

    def define(self, entry: str, live: Doc | None, definition: Doc | None) -> None:
        self.transaction.define(entry, definition)
        self._found.setdefault(entry, live)
        self._now[entry] = definition

    def ensure_collection(self, name: str, definition: Doc) -> Doc:
        """Create a collection unless it exists, and give the definition it has."""
        if (existing := self.transaction.definition(name)) is not None:
            return existing
        self.define(catalog.collection_entry(name), None, definition)
        return definition

    def flush(self) -> None:
        """Record what has been touched so far, to free memory. None of it may be touched again in this commit."""
        collections = {record_id.partition("/")[0] for record_id in self._now} - {catalog.COLLECTIONS, catalog.GRAPHS}
        entries = [catalog.collection_entry(name) for name in sorted(collections)]
        last, heads = self.transaction.heads([*self._now, *entries])
        if self._last is None:
            self.signature.check_head(last.number)
            self._last = last
        for entry in entries:
            if (definition := heads[entry].content if entry in heads else None) is not None:
                self._wait_for_sync |= bool(definition.get("waitForSync"))
            elif entry not in self._now:
                self._found[entry] = self._now[entry] = self.transaction.definition(names.key_of(entry))
        found = self._found
        if drifted := {record_id: live for record_id, live in found.items() if differs(live, heads.get(record_id))}:
            self._record_edits(drifted, heads)
        changed = {
            record_id: now
            for record_id, now in self._now.items()
            if now is not found[record_id] and differs(now, heads.get(record_id))
        }
        if changed and not self._is_spoiled:
            self._own_commit().record(changed, heads, self._restored, self.beginnings, self.credits)
        if drifted or self._to_settle:
            self.transaction.settle([*drifted, *self._to_settle])
        self._found, self._now, self._to_settle = {}, {}, []
        self.beginnings = {node: self.beginnings[node] for node in self._postponed if node in self.beginnings}
        self._restored &= self._postponed.keys()
        self.credits = {node: self.credits[node] for node in self._postponed if node in self.credits}
        self._claims.clear()
        self.transaction.forget()

    def _record_edits(self, drifted: dict[str, Doc | None], heads: dict[str, Head]) -> None:
        """Direct edits go in a commit of their own, before the one that overwrites them."""
        self._edited = self._edited or Spool()
        self._edited.add(drifted)
        if self.adopting:
            self._own_commit().record(drifted, heads, drifted)
        elif self._own:
            self._is_spoiled = True
        else:
            self._external = self._external or self._begin(EXTERNAL, Signature(time=self.signature.time))
            self._external.record(drifted, heads, drifted)

    def _own_commit(self) -> Recorder:
        if self._own is None:
            if self._external:
                self._last = self._external.seal()
            self._own = self._begin(self.kind, self.signature)
            if self.part:
                self._own.commit.part = self.part | {"series": self.part["series"] or self._own.commit.number}
        return self._own

    def _begin(self, kind: str, signature: Signature) -> Recorder:
        last = self._last or EMPTY
        if self.original:
            return Recorder(self.transaction, last, repeated(last, self.original), is_copy=True)
        return Recorder(self.transaction, last, following(last, kind, signature, self._repository.policy.clock()))

    def _finish(self, value: T) -> Committed[T]:
        self.put_postponed()
        self.flush()
        if self._is_spoiled and self._edited:
            raise _EditsFoundLate(self._edited)
        if self._own or self.even_if_empty or self.original:
            own = self._own_commit()
            self.on_seal(self.transaction, sealed := own.seal())
            return Committed(value, sealed, own.counts, self._wait_for_sync)
        if self._external:
            self._external.seal()
        return Committed(value, None, {}, self._wait_for_sync)


class _EditsFoundLate(CivicError):
    """A draft met direct edits after it had begun to record its own changes."""

    def __init__(self, ids: Spool) -> None:
        super().__init__(Fault.UNAVAILABLE, "documents keep being edited directly during this write: try again")
        self.ids = ids


def differs(live: Doc | None, head: Head | None) -> bool:
    """Whether history has yet to hear of a live document or definition."""
    if head is None or head.content is None or live is None:
        return live is not None or (head is not None and head.content is not None)
    return not same(live, head.content) if catalog.is_entry(head.id) else bool(live["_rev"] != head.rev)


def commit(
    repository: Repository,
    work: Callable[[Draft], T],
    signature: Signature,
    kind: str,
    collections: Collection[str] = (),
    creating: Mapping[str, Doc] | None = None,
    lasting: bool = False,
) -> Committed[T]:
    """Run `work` on a draft and store what it changed as one commit, or nothing at all."""
    edited: Iterable[str] = ()

    def attempt(transaction: Transaction) -> Committed[T]:
        draft = Draft(repository, transaction, kind, signature)
        for ids in batches(edited, _EDITS_AT_ONCE) if edited else ():
            for record_id, live in zip(ids, draft.current_records(ids), strict=True):
                draft.notice(record_id, live)
            draft.flush()
        return draft._finish(work(draft))

    for _ in range(_ATTEMPTS - 1):
        try:
            return repository.store.transact(attempt, collections, creating or {}, lasting)
        except _EditsFoundLate as late:
            edited = late.ids
    return repository.store.transact(attempt, collections, creating or {}, lasting)
