"""Rebuilding one document from nothing, to check its records."""

from civic.model import catalog, chain, deltas
from civic.model.records import Event, Head, Snapshot, ends_of
from civic.model.values import Doc, same
from civic.results import Problem


def problem(record: str, node: str | None, message: str) -> Problem:
    return {"record": record, "node": node, "message": message}


class Replay:
    """Every old value in a patch is checked on the way."""

    def __init__(self, head: Head, snapshots: list[Snapshot], oldest: int) -> None:
        self._oldest = oldest
        self._head = head
        self._snapshots = {snapshot.position: snapshot for snapshot in snapshots if snapshot.id == head.id}
        self._content: Doc | None = None
        self._last: Event | None = None
        self._problems: list[Problem] = []
        self._broken = False
        self.structural: list[Event] = []
        self.digests: dict[int, str | None] = {}  # by commit; None where the version could not be rebuilt
        self.base: tuple[int, str] | None = None  # the commit and digest of its version at the oldest moment

    def _report(self, record: str, message: str) -> None:
        self._problems.append(problem(record, self._head.id, message))
        self._broken |= record != "snapshot"

    def step(self, event: Event, pinned: int) -> None:
        if event.commit > max(pinned, self._head.commit):  # written since the head was read
            return
        is_hashed = event.commit <= pinned and (event.commit > self._oldest or catalog.is_entry(event.id))
        if is_hashed:
            self.digests[event.commit] = None
        if event.kind != "updated" or event.ends:
            self.structural.append(event)
        previous, self._last = self._last, event
        if self._broken:
            return
        first = event.version if self._oldest and event.kind in ("created", "restored") else 1
        if event.version != (expected := previous.version + 1 if previous else first):
            self._report("event", f"version {expected} is missing, before commit {event.commit}")
            return
        old_ends = ends_of(self._content)
        try:
            self._content = deltas.apply(self._content, event.delta, check=True)
            moved = (ends_of(self._content), old_ends) if ends_of(self._content) != old_ends else (None, None)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            self._report("patch", f"the patch of commit {event.commit} does not apply: {error}")
            return
        revision_before = {"updated": event.old_rev, "deleted": event.rev}.get(event.kind)
        if (
            moved != (event.ends, event.old_ends)
            or (event.kind == "deleted") != (self._content is None)
            or (revision_before and previous and revision_before != previous.rev)
        ):
            self._report("event", f"the event of commit {event.commit} disagrees with its patch or its predecessor")
            return
        if is_hashed:
            change = event.commit, event.kind, self._content, event.credit
            self.digests[event.commit] = chain.change_digest(self._head.salt, *change)
        elif event.commit <= self._oldest:
            digest = chain.change_digest(self._head.salt, event.commit, "created", self._content)
            self.base = None if self._content is None else (event.commit, digest)
        if (snapshot := self._snapshots.get(event.position)) and not same(snapshot.content, self._content):
            self._report("snapshot", f"the snapshot at commit {event.commit} is wrong: verify with rebuild")

    def verdict(self) -> list[Problem]:
        head, last = self._head, self._last
        if self._broken:
            return self._problems
        if last is None or last.version < head.version:
            self._report("event", f"version {head.version} is missing, at commit {head.commit}")
        elif (last.version, last.commit, last.rev) != (head.version, head.commit, head.rev):
            self._report("head", f"the head names commit {head.commit}, but the last event is in {last.commit}")
        elif not same(self._content, head.content):
            self._report("head", "its patches do not add up to its head: a patch or the head is damaged")
        return self._problems
