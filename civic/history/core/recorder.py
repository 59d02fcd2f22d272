"""Turning new states into the events of commits, and sealing the commits with their hashes."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from types import MappingProxyType

from civic.model import hashes
from civic.model.changes.differ import difference, with_order
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.moments import format_time
from civic.model.records import EMPTY, Commit, Event, EventKind, Head, Signature, ends_of, first_position, time_made
from civic.model.values import Doc, content
from civic.storage.port import Transaction
from civic.storage.spool import Spool

EXTERNAL = "external"
_SECOND = 1_000_000


def following(last: Commit, kind: str, signature: Signature, now: int) -> Commit:
    """The next commit, as yet without changes."""
    said = signature.author, signature.committer, signature.message, signature.meta
    if (asked := signature.time) is None:
        return Commit(last.number + 1, max(now, last.time + 1, time_made(last)), kind, *said)
    # Sources often count whole seconds, so several commits may ask for the same one.
    if asked // _SECOND < last.time // _SECOND or asked > max(now, last.time):
        raise CivicError(
            Fault.BAD_PARAMETER,
            f"a commit cannot be dated {format_time(asked)}: "
            f"choose a time after the newest commit ({format_time(last.time)}) and not in the future; "
            "a new database can take any time in the past",
        )
    return Commit(last.number + 1, max(asked, last.time + 1), kind, *said, recorded=max(now, last.recorded or 0))


def _random_salts(most: int) -> Iterator[bytes]:
    supply = os.urandom(most * hashes.SALT_BYTES)
    for start in range(0, len(supply), hashes.SALT_BYTES):
        yield supply[start : start + hashes.SALT_BYTES]


class Recorder:
    """Builds one commit. A hash or a count of changes that the commit already has is kept."""

    def __init__(self, transaction: Transaction, last: Commit, commit: Commit) -> None:
        self.commit = commit
        self.counts: dict[EventKind, int] = {"created": 0, "updated": 0, "deleted": 0, "restored": 0}
        self._transaction = transaction
        self._previous = last.hash
        self._position = first_position(commit.number)
        self._lines = Spool()

    def record(
        self,
        states: Mapping[str, Doc | None],
        heads: dict[str, Head],
        restored: Collection[str],
        credits: Mapping[str, list[Doc]] = MappingProxyType({}),
    ) -> None:
        """Store an event for each state, and move its head in `heads`."""
        number, events, lines = self.commit.number, [], []
        fresh_salts = _random_salts(len(states))
        for record_id in sorted(states):
            if (head := heads.get(record_id)) is None:
                head = Head(record_id, 0, 0, "", None, next(fresh_salts))
            elif head.commit >= number:
                message = f"{record_id} has an event in commit {head.commit}, which is not in the log: run verify"
                raise CivicError(Fault.DAMAGED, message)
            event = self._event(head, states[record_id], record_id in restored)
            event.credit = credits.get(record_id)
            events.append(event)
            heads[record_id] = Head(record_id, number, event.version, event.rev, event.content, head.salt)
            digest = hashes.change_digest(head.salt, number, event.kind, event.content, event.credit)
            lines.append(hashes.change_line(record_id, digest))
            if not catalog.is_entry(record_id):
                self.counts[event.kind] += 1
        self._transaction.append(self.commit, events)
        self._lines.add(lines)

    def _event(self, head: Head, state: Doc | None, restored: bool) -> Event:
        old, new = head.content, None if state is None else content(state)
        delta, old_rev = difference(old, new), None
        kind: EventKind
        if old is None:
            kind = "restored" if restored and head.version else "created"
        elif new is None:
            kind = "deleted"
        else:
            kind, delta, old_rev = "updated", with_order(old, delta, new), head.rev
        rev = head.rev if state is None else state.get("_rev") or str(self.commit.number)
        ends, old_ends = ends_of(new), ends_of(old)
        if ends == old_ends:
            ends = old_ends = None
        position, self._position = self._position, self._position + 1
        return Event(position, head.id, kind, head.version + 1, rev, old_rev, ends, old_ends, delta, new, head.salt)

    def seal(self) -> Commit:
        commit = self.commit
        commit.changes = commit.changes or sum(self.counts.values())
        commit.hash = commit.hash or hashes.commit_hash(commit, hashes.content_digest(self._lines), self._previous)
        self._transaction.seal(commit)
        return commit


class EditsFoundLate(CivicError):
    """A draft met direct edits after it had begun to record its own changes."""

    def __init__(self, ids: Spool) -> None:
        super().__init__(Fault.UNAVAILABLE, "documents keep being edited directly during this write: try again")
        self.ids = ids


class Recording:
    """The commits of one write: the write's own commit, preceded by a commit of any direct edits it overwrites."""

    def __init__(self, transaction: Transaction, kind: str, signature: Signature, clock: Callable[[], int]) -> None:
        self.signature = signature
        self.last: Commit | None = None  # the newest commit, once the draft has read it
        self.restored: set[str] = set()  # ids that count as restored, not created, if they return from deletion
        self.credits: dict[str, list[Doc]] = {}  # credit for the changes that a merge has yet to record
        self._transaction, self._kind, self._clock = transaction, kind, clock
        self._own: Recorder | None = None
        self._external: Recorder | None = None
        self._edited: Spool | None = None
        self._is_too_late = False

    @property
    def counts(self) -> Mapping[EventKind, int]:
        return self._own.counts if self._own else {}

    def record_edits(self, edited: dict[str, Doc | None], heads: dict[str, Head]) -> None:
        self._edited = self._edited or Spool()
        self._edited.add(edited)
        if self._own:
            self._is_too_late = True
        else:
            self._external = self._external or self._begin(EXTERNAL, Signature(time=self.signature.time))
            self._external.record(edited, heads, edited)

    def record(self, changed: dict[str, Doc | None], heads: dict[str, Head]) -> None:
        if not self._is_too_late:
            self._own_commit().record(changed, heads, self.restored, self.credits)

    def forget_all_but(self, waiting: Collection[str]) -> None:
        self.restored = self.restored.intersection(waiting)
        self.credits = {node: self.credits[node] for node in waiting if node in self.credits}

    def seal(self, even_if_empty: bool) -> Commit | None:
        """Seal the commits. The last part of a series is stored even if empty, to show that the work finished."""
        if self._is_too_late and self._edited:
            raise EditsFoundLate(self._edited)
        if self._own or even_if_empty or (self.signature.part or {}).get("last"):
            return self._own_commit().seal()
        if self._external:
            self._external.seal()
        return None

    def _own_commit(self) -> Recorder:
        if self._own is None:
            if self._external:
                self.last = self._external.seal()
            self._own = self._begin(self._kind, self.signature)
        return self._own

    def _begin(self, kind: str, signature: Signature) -> Recorder:
        commit = following(last := self.last or EMPTY, kind, signature, self._clock())
        commit.part = signature.part and signature.part | {"series": signature.part["series"] or commit.number}
        return Recorder(self._transaction, last, commit)
