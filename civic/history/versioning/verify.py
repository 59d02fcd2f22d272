"""Replaying all history, and checking the chain of hashes and every other record against it."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice

from civic.history.core import derived
from civic.history.core.derived import catch_up
from civic.history.core.repository import TAGS, Repository, between
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.history.versioning import prune
from civic.history.versioning.erasure import all_erased
from civic.history.versioning.pruned import BaseDigest, last_prune
from civic.model import hashes
from civic.model.changes import deltas
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.hashes import commit_hash
from civic.model.paths import Scope
from civic.model.records import (
    EMPTY,
    OPEN,
    Commit,
    Derived,
    Event,
    Head,
    Selection,
    Snapshot,
    Span,
    complete_commit,
    ends_of,
    first_position,
    fold_spans,
    last_position,
)
from civic.model.values import Doc, batches, same
from civic.results import Problem, Verdict
from civic.storage.digests import Digests

_MOST_PROBLEMS, _BATCH = 1000, 100
_LAST_POSSIBLE_COMMIT = 2**31 - 1


def problem(record: str, node: str | None, message: str) -> Problem:
    return {"record": record, "node": node, "message": message}


class Replay:
    """Replays one document's events, checking every old value in each patch."""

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
            self.digests[event.commit] = hashes.change_digest(self._head.salt, *change)
        elif event.commit <= self._oldest:
            digest = hashes.change_digest(self._head.salt, event.commit, "created", self._content)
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


def verify(repository: Repository, rebuild: bool = False, expect: str | None = None) -> Verdict:
    """With `rebuild`, the snapshots, the skeleton and the indexes are first made afresh."""
    if expect is not None and not re.fullmatch("[0-9a-f]{64}", expect := expect.strip().lower()):
        raise CivicError(Fault.BAD_PARAMETER, f"{quote(expect)} is no commit's hash: give all 64 hexadecimal digits")
    failures = list(_rebuild(repository)) if rebuild else []
    while True:
        check = _Verifier(repository, expect)
        problems = failures + list(islice(check.problems(), _MOST_PROBLEMS + 1))
        # A purge or a rebuild under way makes sound records look wrong.
        if not problems or repository.store.state().epoch == check.state.epoch:
            break
    report: Verdict = {
        "ok": not problems,
        "problems": problems[:_MOST_PROBLEMS],
        "commit": check.state.head,
        "hash": check.newest.hash or None,
        "events": check.events,
    }
    if len(problems) > _MOST_PROBLEMS:
        report["more"] = True
    return report


def _rebuild(repository: Repository) -> Iterator[Problem]:
    prune.finish(repository)
    repository.store.edits.refresh(thoroughly=True)
    jobs: tuple[Derived, ...] = "snapshots", "skeleton"
    for job in jobs:
        repository.store.derived.reset(job)
    for name in repository.store.derived.index_marks():
        repository.store.derived.drop_entries(name)
    builders: list[Callable[[Repository], int]] = [partial(catch_up, job=job) for job in jobs]
    for build in (*builders, derived.build_all):
        try:
            build(repository)
        except CivicError as error:
            if not error.is_a(Fault.DAMAGED):
                raise
            yield problem("patch", None, error.message)


def _guarded(record: str, check: Callable[[], Iterator[Problem]]) -> Iterator[Problem]:
    """Run a check, and report damage that stops it as a problem too."""
    try:
        yield from check()
    except CivicError as error:
        if not error.is_a(Fault.DAMAGED):
            raise
        yield problem(record, None, error.message)


class _Verifier:
    def __init__(self, repository: Repository, expect: str | None) -> None:
        self._repository = repository
        self._store = repository.store
        self._expect = expect
        self.state = repository.store.state()
        self.newest = EMPTY
        self.events = 0
        self._digests, self._base = Digests(), BaseDigest()
        self._unreadable: set[int] = set()  # commits whose damage has been reported already

    def problems(self) -> Iterator[Problem]:
        yield from _guarded("event", self._check_documents)
        yield from _guarded("commit", self._check_erased)
        yield from _guarded("commit", self._check_base)
        yield from _guarded("commit", self._check_commits)
        yield from _guarded("event", self._check_beyond_the_log)
        yield from _guarded("index", self._check_indexes)
        yield from _guarded("file", lambda: (problem(d.record, d.id, d.message) for d in self._store.edits.damage()))

    def _check_documents(self) -> Iterator[Problem]:
        head = self.state.head
        collections = {*self._store.tally(between(0, head), "collection"), catalog.COLLECTIONS, catalog.GRAPHS}
        for ids in batches(self._repository.known_ids(Scope(sorted(collections)), head), _BATCH):
            yield from self._check_batch(ids)

    def _check_batch(self, ids: list[str]) -> Iterator[Problem]:
        store = self._store
        try:
            heads, snapshots, (watermark, spans) = (
                store.heads(ids),
                store.derived.snapshots(ids),
                store.derived.spans(ids),
            )
            newest = max([self.state.head, *(head.commit for head in heads.values())])
            replays = {node: Replay(heads[node], snapshots, self.state.oldest) for node in ids if node in heads}
            for event in self._repository.events(between(0, newest, ids=list(replays)), with_deltas=True):
                replays[event.id].step(event, self.state.head)
        except CivicError as error:
            if not error.is_a(Fault.DAMAGED):
                raise
            if len(ids) == 1:
                yield problem("patch", ids[0], error.message)
            else:
                yield from chain.from_iterable(self._check_batch([node]) for node in ids)
            return
        upto = min(complete_commit(watermark), self.state.head)
        for node, replay in replays.items():
            yield from replay.verdict()
            for commit, digest in replay.digests.items():
                if digest is None:
                    self._unreadable.add(commit)
                else:
                    self._add_digest(commit, node, digest)
            if replay.base:
                self._base.add(replay.base[0], node, replay.base[1])
            if not catalog.is_entry(node):
                self.events += len(replay.digests)
                stored = [span for span in spans if span.id == node]
                if self._clipped(stored, upto) != self._clipped(fold_spans(replay.structural), upto):
                    yield problem("skeleton", node, "its spans differ from its events: verify with rebuild")

    def _add_digest(self, commit: int, node: str, digest: str) -> None:
        (self._digests if commit > self.state.oldest else self._base).add(commit, node, digest)

    def _clipped(self, spans: list[Span], upto: int) -> set[tuple[object, ...]]:
        oldest = self.state.oldest
        within = (span for span in spans if span.since <= upto and span.until > oldest and upto >= oldest)
        return {(max(s.since, oldest), s.until if s.until <= upto else OPEN, s.source, s.target) for s in within}

    def _check_base(self) -> Iterator[Problem]:
        """Check what the last prune kept against the digest in the prune's commit, which is in the hash chain."""
        if oldest := self.state.oldest:
            prunes = (
                each for each in self._store.commits([last_prune(self._repository)["commit"]]) if each.kind == "prune"
            )
            expected = {"before": oldest, "base": self._base.finish(self._repository, self.state, oldest)}
            if not any((each.meta or {}).get("prune") == expected and each.number > oldest for each in prunes):
                yield problem("hash", None, f"what is left from commit {oldest} and before is not what a prune kept")

    def _check_indexes(self) -> Iterator[Problem]:
        """Check the indexes at the newest commit, by sums of hashes, which ignore order and take no memory."""
        view = PastView(self._repository, self.state, self.state.head)
        for index in self._repository.indexes(self.state):
            if (lookup := view.lookup(index)) is not None:
                stored = sum(map(hash, lookup.everything()))
                wanted = sum(hash((key, d["_id"])) for d in view.scan(index.collection) for key in index.keys(d))
                if stored != wanted:
                    differs = f"the index {quote(index.name)} of {index.collection} differs from its documents"
                    yield problem("index", None, f"{differs}: verify with rebuild")

    def _check_erased(self) -> Iterator[Problem]:
        """A digest may replace a change only if a later commit in the hash chain says that it purged the document."""
        pruned_in = last_prune(self._repository)["commit"]
        for erased in all_erased(self._store, self.state.head):
            purged = {node for purge in self._store.commits([erased.purge]) for node in _purge_of(purge).get("ids", ())}
            for commit, node, digest in erased.changes:
                if commit > self.state.oldest or erased.purge > pruned_in:
                    self._add_digest(commit, node, digest)
                if node not in purged or commit >= erased.purge:
                    yield problem("event", node, f"its change in commit {commit} is gone, and no purge erased it")

    def _check_commits(self) -> Iterator[Problem]:
        announced = 0
        self.newest = next(iter(self._store.commits([self.state.oldest])), EMPTY)
        is_found = self.newest.hash == self._expect
        numbers = batches(range(self.state.oldest + 1, self.state.head + 1), LARGEST_BATCH)
        for commit, content in self._digests.beside(chain.from_iterable(map(self._store.commits, numbers))):
            last, self.newest = self.newest, commit
            if commit.number != last.number + 1:
                yield problem("commit", None, f"commit {last.number + 1} is missing")
            elif commit.number not in self._unreadable and commit.hash != commit_hash(commit, content, last.hash):
                changed = "its signature, its time, a change in it or the hash before it was altered"
                yield problem("hash", None, f"commit {commit.number} does not match its hash: {changed}")
            if commit.time <= last.time:
                yield problem("commit", None, f"commit {commit.number} is not later than the one before it")
            announced += commit.changes - _purge_of(commit).get("events", 0)
            is_found |= commit.hash == self._expect
        if self.events != announced and not self.state.oldest:  # a purge's count includes pruned events
            yield problem("event", None, f"the commits made {announced} events, but {self.events} are stored")
        if self._expect and not is_found:
            reason = "history was rewritten or cut short, or the hash is of another database"
            reason += " or of a commit that has been pruned" if self.state.oldest else ""
            yield problem("hash", None, f"no commit has the hash {self._expect}: {reason}")

    def _check_beyond_the_log(self) -> Iterator[Problem]:
        tags = self._store.notes(TAGS)
        beyond = first_position(self.state.head + 1), last_position(_LAST_POSSIBLE_COMMIT)
        selections = Selection(*beyond), Selection(*beyond, [catalog.COLLECTIONS, catalog.GRAPHS])
        latest = [event for selection in selections for event in self._store.events(selection, 1, descending=True)]
        head = self._store.state().head  # read last, so that it covers whatever was committed meanwhile
        for event in latest:
            if event.commit > head:
                yield problem(
                    "commit", event.id, f"it has an event in commit {event.commit}, but the log ends at {head}"
                )
        for name, tag in tags.items():
            if tag["commit"] > head:
                yield problem(
                    "commit", None, f"the tag {quote(name)} is on commit {tag['commit']}, but the log ends at {head}"
                )


def _purge_of(commit: Commit) -> Doc:
    purge: Doc = (commit.meta or {}).get("purge", {}) if commit.kind == "purge" else {}
    return purge
