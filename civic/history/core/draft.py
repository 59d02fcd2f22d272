"""The one commit path. Every change, whatever verb asked for it, is made on a draft and recorded here."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Generic, TypeAlias, TypeVar

from msgspec import Struct

from civic.history.core.editor import Editor
from civic.history.core.recorder import EditsFoundLate, Recording
from civic.history.core.repository import Repository
from civic.model import names
from civic.model.definitions import catalog
from civic.model.records import Commit, EventKind, Head, Signature
from civic.model.values import Doc, batches, same
from civic.results import Changed
from civic.storage.port import Transaction

T = TypeVar("T")
Recorded: TypeAlias = Callable[[Transaction, str, Signature, Callable[[], int]], Recording]
_ATTEMPTS, _EDITS_AT_ONCE = 5, 200


class Committed(Struct, Generic[T]):
    value: T
    commit: Commit | None  # None when nothing was stored
    counts: Mapping[EventKind, int]  # documents changed, by kind of event
    wait_for_sync: bool  # whether any collection written to has `waitForSync`

    @property
    def number(self) -> int | None:
        return self.commit.number if self.commit else None

    def report(self) -> Changed:
        return {"commit": self.number, "changes": self.commit.changes if self.commit else 0}


class Draft(Editor):
    """Works out how the touched records differ from history, and passes the differences to a `Recording`."""

    transaction: Transaction

    def __init__(self, repository: Repository, transaction: Transaction, recording: Recording) -> None:
        super().__init__(transaction, repository)
        self.recording = recording
        self.wait_for_sync = False
        self._sealed: list[Commit | None] = []

    def current_records(self, ids: Sequence[str]) -> list[Doc | None]:
        """Live documents and definitions."""
        documents = iter(self.current([record_id for record_id in ids if not catalog.is_entry(record_id)]))
        return [self._definition(record_id) if catalog.is_entry(record_id) else next(documents) for record_id in ids]

    def _definition(self, entry: str) -> Doc | None:
        kind, _, name = entry.partition("/")
        return self.transaction.entries().get(entry) if kind == catalog.GRAPHS else self.transaction.definition(name)

    def define(self, entry: str, live: Doc | None, definition: Doc | None) -> None:
        self.transaction.define(entry, definition)
        self._found.setdefault(entry, live)
        self._now[entry] = definition

    def ensure_collection(self, name: str, definition: Doc) -> Doc:
        """Create a collection unless it exists, and return its definition."""
        if (existing := self.transaction.definition(name)) is not None:
            return existing
        self.define(catalog.collection_entry(name), None, definition)
        return definition

    def flush(self) -> None:
        """Record what has been touched so far, to free memory. None of it may be touched again in this commit."""
        collections = {record_id.partition("/")[0] for record_id in self._now} - {catalog.COLLECTIONS, catalog.GRAPHS}
        entries = [catalog.collection_entry(name) for name in sorted(collections)]
        last, heads = self.transaction.heads([*self._now, *entries])
        if self.recording.last is None:
            self.recording.signature.check_head(last.number)
            self.recording.last = last
        for entry in entries:
            if (definition := heads[entry].content if entry in heads else None) is not None:
                self.wait_for_sync |= bool(definition.get("waitForSync"))
            elif entry not in self._now:
                self._found[entry] = self._now[entry] = self.transaction.definition(names.key_of(entry))
        found = self._found
        if drifted := {record_id: live for record_id, live in found.items() if differs(live, heads.get(record_id))}:
            self.recording.record_edits(drifted, heads)
        changed = {
            record_id: now
            for record_id, now in self._now.items()
            if now is not found[record_id] and differs(now, heads.get(record_id))
        }
        if changed:
            self.recording.record(changed, heads)
        if drifted or self._to_settle:
            self.transaction.settle([*drifted, *self._to_settle])
        self._found, self._now, self._to_settle = {}, {}, []
        self.recording.forget_all_but(self._postponed)
        self._claims.clear()
        self.transaction.forget()

    def seal(self, even_if_empty: bool = False) -> Commit | None:
        """End the commit and return it, if any. `work` calls this only if it must write notes about the commit."""
        if not self._sealed:
            self.put_postponed()
            self.flush()
            self._sealed.append(self.recording.seal(even_if_empty))
        return self._sealed[0]


def differs(live: Doc | None, head: Head | None) -> bool:
    """Whether a live document or definition differs from its last committed state."""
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
    recording: Recorded = Recording,
) -> Committed[T]:
    """Run `work` on a draft and store what it changed as one commit, or nothing at all."""
    edited: Iterable[str] = ()

    def attempt(transaction: Transaction) -> Committed[T]:
        draft = Draft(repository, transaction, recording(transaction, kind, signature, repository.policy.clock))
        for ids in batches(edited, _EDITS_AT_ONCE) if edited else ():
            for record_id, live in zip(ids, draft.current_records(ids), strict=True):
                draft.notice(record_id, live)
            draft.flush()
        return Committed(work(draft), draft.seal(), draft.recording.counts, draft.wait_for_sync)

    for _ in range(_ATTEMPTS - 1):
        try:
            return repository.store.transact(attempt, collections, creating or {}, lasting)
        except EditsFoundLate as late:
            edited = late.ids
    return repository.store.transact(attempt, collections, creating or {}, lasting)
