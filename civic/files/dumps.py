"""Writing a whole history as a stream of JSON lines. docs/files.md describes the format."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from civic.history.core.identities import STATED
from civic.history.core.repository import ANCESTRY, Repository
from civic.history.reading.log import describe_commit
from civic.history.reading.purges import last_purge
from civic.history.versioning import tags
from civic.history.versioning.erasure import all_erased
from civic.history.versioning.legacy_ancestry import CONVERTED
from civic.history.versioning.pruned import PINNED, last_prune
from civic.history.versioning.tips import BRANCH_POINTS, branch_points
from civic.model.changes import deltas
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.hashes import UNKNOWN_DIGEST
from civic.model.records import EMPTY, FORMAT, Commit, Event, Selection, first_position, last_position
from civic.model.values import Doc, batches, encode

_AT_ONCE = 500


def dump(repository: Repository, upto: int | None = None) -> Iterator[bytes]:
    digest = hashlib.sha256()
    for record in records(repository, upto):
        digest.update(line := encode(record))
        yield line + b"\n"
    yield encode({"end": True, "sha256": digest.hexdigest()}) + b"\n"


def last_erasure(repository: Repository) -> int:
    """The newest purge or prune. History can be copied only up to this commit or a later one, which vouches for it."""
    return max(last_purge(repository), int(last_prune(repository)["commit"]))


def records(repository: Repository, upto: int | None, with_revisions: bool = False) -> Iterator[Mapping[str, Any]]:
    """The lines of a dump, without its trailer."""
    state, previous = repository.store.state(), EMPTY
    if not last_prune(repository)["isFinished"]:
        raise CivicError(Fault.UNAVAILABLE, "a prune is under way or was interrupted: wait for it, or prune again")
    state.head = state.head if upto is None else upto
    if (erasing := last_erasure(repository)) > state.head:
        message = (
            f"commit {erasing} has erased some of the history up to {state.head}: dump again, up to a later moment"
        )
        raise CivicError(Fault.UNAVAILABLE, message)
    yield {"civic": "dump", "format": FORMAT, "database": repository.name, "head": state.head}
    for numbers in batches(range(1, state.head + 1), _AT_ONCE):
        first, last = first_position(numbers[0]), last_position(numbers[-1])
        definitions: dict[int, list[Doc]] = {}
        for number, event in _events(repository, Selection(first, last, [catalog.COLLECTIONS, catalog.GRAPHS])):
            definitions.setdefault(number, []).append(event)
        events = _events(repository, Selection(first, last), state.oldest > 0, with_revisions)
        waiting = next(events, None)
        commits = {commit.number: commit for commit in repository.store.commits(numbers)}
        for number in numbers:
            if number not in commits and not (waiting and waiting[0] == number):
                continue
            # A pruned commit gets a placeholder if a version that it wrote still exists.
            gap = Commit(number, previous.time + number - previous.number, "pruned", hash=UNKNOWN_DIGEST)
            record = commits.get(number, gap)
            yield {**describe_commit(record), **({"after": previous.number} if previous.number < number - 1 else {})}
            previous = record
            yield from definitions.get(record.number, ())
            while waiting and waiting[0] == record.number:
                yield waiting[1]
                waiting = next(events, None)
    yield from map(msgspec.to_builtins, all_erased(repository.store, state.head))
    yield from _notes(repository, state.head)
    for name, definition in repository.catalog(state.head, state).collections.items():
        if catalog.counts_keys(definition) and (last := repository.store.last_key(name)):
            yield {"counter": name, "last": str(last)}
    yield from (
        {"tag": tag["name"], "commit": tag["commit"], **({"message": tag["message"]} if "message" in tag else {})}
        for tag in tags.list_tags(repository)
        if state.oldest <= tag["commit"] <= state.head
    )
    if repository.store.state().epoch != state.epoch:
        raise CivicError(Fault.UNAVAILABLE, "a purge or a rebuild ran during the dump: dump again")


def _notes(repository: Repository, head: int) -> Iterator[Doc]:
    """The notes that history needs and that cannot be derived from its commits."""
    for number, point in branch_points(repository).items():
        if number <= head:
            yield {"note": BRANCH_POINTS, "name": str(number), "value": msgspec.to_builtins(point)}
    for kind in (ANCESTRY, STATED, PINNED):
        for name, value in sorted(repository.store.notes(kind).items()):
            if kind == PINNED or (CONVERTED in value and int(name) <= head + (kind == ANCESTRY)):
                yield {"note": kind, "name": name, "value": value}


def _may_be_first(event: Event, is_pruned: bool) -> bool:
    return event.version == 1 or (is_pruned and event.kind in ("created", "restored"))


def _events(
    repository: Repository, selection: Selection, is_pruned: bool = False, with_revisions: bool = False
) -> Iterator[tuple[int, Doc]]:
    for events in batches(repository.events(selection, with_deltas=True), _AT_ONCE):
        new = [event.id for event in events if _may_be_first(event, is_pruned)]
        heads = repository.store.heads(new) if new else {}
        for event in events:
            record: Doc = {"node": event.id, "event": event.kind, "patch": deltas.as_patch(event.delta, event.id)}
            if event.delta and event.delta[-1][0] == deltas.REORDER:
                record["order"] = event.delta[-1][1]
            if with_revisions:
                record["rev"] = event.rev
            if event.credit:
                record["credit"] = event.credit
            if event.id in heads and _may_be_first(event, is_pruned):
                record["salt"] = heads[event.id].salt.hex()
                record |= {"version": event.version} if event.version > 1 else {}
            yield event.commit, record
