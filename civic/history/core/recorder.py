"""Turning new states into the events of one commit, and sealing it with its hash."""

import os
from collections.abc import Collection, Iterator, Mapping
from types import MappingProxyType
from typing import TypeAlias

from msgspec.structs import replace

from civic.model.changes import hashes
from civic.model.changes.differ import difference, with_order
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.moments import format_time
from civic.model.records import Commit, Event, EventKind, Head, Signature, ends_of, first_position, time_made
from civic.model.values import Doc, content
from civic.storage.port import Transaction
from civic.storage.spool import Spool

Beginning: TypeAlias = tuple[bytes, int]  # a document's salt, and how many of its versions have been pruned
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


def repeated(last: Commit, original: Commit) -> Commit:
    if last.number >= original.number or last.time >= original.time:
        raise CivicError(Fault.HEAD_MOVED, f"commit {original.number} does not follow on the database's newest")
    return replace(original)


def _random_salts(most: int) -> Iterator[bytes]:
    supply = os.urandom(most * hashes.SALT_BYTES)
    for start in range(0, len(supply), hashes.SALT_BYTES):
        yield supply[start : start + hashes.SALT_BYTES]


class Recorder:
    """A copy of a commit keeps its hash and its number of changes, which cover what has been purged since."""

    def __init__(self, transaction: Transaction, last: Commit, commit: Commit, is_copy: bool = False) -> None:
        self.commit = commit
        self.counts: dict[EventKind, int] = {"created": 0, "updated": 0, "deleted": 0, "restored": 0}
        self._transaction = transaction
        self._previous = last.hash
        self._is_copy = is_copy
        self._position = first_position(commit.number)
        self._lines = Spool()

    def record(
        self,
        states: Mapping[str, Doc | None],
        heads: dict[str, Head],
        restored: Collection[str],
        beginnings: Mapping[str, Beginning] = MappingProxyType({}),
        credits: Mapping[str, list[Doc]] = MappingProxyType({}),
    ) -> None:
        """Store an event for each state, and move its head in `heads`."""
        number, events, lines = self.commit.number, [], []
        fresh_salts = _random_salts(len(states))
        for record_id in sorted(states):
            if (head := heads.get(record_id)) is None:
                salt, version = beginnings.get(record_id) or (next(fresh_salts), 0)
                head = Head(record_id, 0, version, "", None, salt)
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
        if not self._is_copy:
            commit.changes = sum(self.counts.values())
        commit.hash = commit.hash or hashes.commit_hash(commit, hashes.content_digest(self._lines), self._previous)
        self._transaction.seal(commit)
        return commit
