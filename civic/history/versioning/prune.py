"""Forgetting the versions before some moment.

One commit announces the new oldest moment. The old records are removed afterwards. Removing them changes no result that
can still be requested, so the removal can be interrupted and resumed.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

from msgspec.structs import replace

from civic.history.core import derived
from civic.history.core.derived import catch_up
from civic.history.core.draft import Draft, commit
from civic.history.core.repository import Repository, between
from civic.history.core.views import LARGEST_BATCH
from civic.history.versioning import pruned
from civic.history.versioning.erasure import ask_for_scrub
from civic.model.changes.deltas import ADD
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.hashes import change_digest
from civic.model.paths import Scope
from civic.model.records import Commit, Event, Signature, State, ends_of, last_position
from civic.model.values import batches, content, encode
from civic.storage.digests import replayed
from civic.storage.port import Transaction

_DOCUMENTS_AT_ONCE, _RECORDS_IN_A_STEP, _BYTES_IN_A_STEP = 200, 5000, 8 << 20


def _bases(repository: Repository, state: State, oldest: int) -> Iterator[tuple[str, Event | None, int, bool]]:
    """For each document with events up to `oldest`: its id; its last event rewritten as a creation, or None if it was
    deleted; the number of events to remove; and whether its stored events change at all.
    """
    for ids in batches(repository.known_ids(repository.scope("/", state), oldest), _DOCUMENTS_AT_ONCE):
        counts, last = Counter[str](), dict[str, Event]()
        for event in repository.events(between(0, oldest, ids=ids)):
            counts[event.id] += 1
            last[event.id] = event
        for event, document in zip(last.values(), repository.documents_at(list(last), oldest), strict=True):
            if document is None:
                yield event.id, None, counts[event.id], True
                continue
            body = content(document)
            base = Event(event.position, event.id, "created", event.version, event.rev, None, ends_of(body), None, [])
            is_changed = counts[event.id] > 1 or event.kind != "created" or bool(event.credit)
            yield event.id, replace(base, delta=[[ADD, [], body]], content=body), counts[event.id] - 1, is_changed


def survey(repository: Repository, state: State, oldest: int) -> tuple[int, int, str]:
    """How many events and commits a prune would remove, and the digest of what it would keep."""
    digest, events, store = pruned.BaseDigest(), 0, repository.store
    for some in batches(_bases(repository, state, oldest), _DOCUMENTS_AT_ONCE):
        events += sum(count for _, _, count, _ in some)
        heads = store.heads([node for node, _, _, _ in some])
        for base in (base for node, base, _, _ in some if base and node in heads):
            digest.add(base.commit, base.id, change_digest(heads[base.id].salt, base.commit, base.kind, base.content))
    entries = Scope([catalog.COLLECTIONS, catalog.GRAPHS])
    definitions = repository.events(between(0, oldest, entries), with_deltas=True)
    for change in replayed(definitions, store.heads(list(repository.known_ids(entries, oldest)))):
        digest.add(*change)
    commits = sum(not is_kept for _, is_kept in pruned.old_commits(repository, state, oldest))
    return events, commits, digest.finish(repository, state, oldest)


def announce(
    repository: Repository,
    state: State,
    oldest: int,
    base: str,
    signature: Signature,
    on_seal: Callable[[Transaction, Commit], None],
) -> int | None:
    """Make the prune's commit. `on_seal` writes whatever else must be stored in the same transaction."""

    def work(draft: Draft) -> None:
        if repository.store.state().epoch != state.epoch:
            raise CivicError(Fault.HEAD_MOVED, "a purge or a prune ran meanwhile: nothing was pruned; try again")
        if made := draft.seal(even_if_empty=True):
            pruned.note_horizon(draft.transaction, made)
            on_seal(draft.transaction, made)

    signature = replace(signature, message=signature.message or f"Prune before commit {oldest}")
    return commit(repository, work, signature.with_meta(prune={"before": oldest, "base": base}), "prune").number


def _steps(repository: Repository, state: State) -> Iterator[Callable[[Transaction], None]]:
    """The removal in steps, each small enough for one transaction on a server."""

    def rebase(bases: dict[str, Event | None], transaction: Transaction) -> None:
        if repository.store.state().skeleton < last_position(state.oldest):
            raise CivicError(Fault.UNAVAILABLE, "a rebuild interrupted the prune: prune again to finish it")
        transaction.rebase(state.oldest, bases)

    def drop(numbers: list[int], transaction: Transaction) -> None:
        transaction.drop_commits(numbers)

    bases: dict[str, Event | None] = {}
    records = size = 0
    for node, base, count, is_changed in _bases(repository, state, state.oldest):
        if is_changed:
            bases[node], records, size = base, records + count + 1, size + len(encode(base and base.content))
        if records >= _RECORDS_IN_A_STEP or size >= _BYTES_IN_A_STEP:
            yield partial(rebase, bases)
            bases, records, size = {}, 0, 0
    yield partial(rebase, bases)
    commits = pruned.old_commits(repository, state, state.oldest)
    for numbers in batches((each.number for each, is_kept in commits if not is_kept), LARGEST_BATCH):
        yield partial(drop, numbers)


def finish(repository: Repository) -> bool:
    """Remove the records that the last prune has yet to remove. Returns whether it was unfinished."""
    if (note := pruned.last_prune(repository))["isFinished"]:
        return False
    store, state = repository.store, repository.store.state()
    time.sleep(repository.grace_seconds)
    # Catch up first: records derived from the old events stay valid, but not if mixed with the rewritten events.
    catch_up(repository, "snapshots")
    catch_up(repository, "skeleton")
    derived.build_all(repository)
    wanted = {index.stored_as for index in repository.indexes(state)}
    complete = {mark.number for name, mark in store.derived.index_marks().items() if name in wanted}

    def end(transaction: Transaction) -> None:
        transaction.end_pruning(state.oldest)
        ask_for_scrub(transaction)
        if transaction.note(pruned.NOTE, "") == note:
            transaction.put_note(pruned.NOTE, "", note | {"isFinished": True})

    def all_at_once(transaction: Transaction) -> None:
        for step in chain(_steps(repository, state), [end]):
            step(transaction)

    for work in [all_at_once] if store.server.capacity is None else chain(_steps(repository, state), [end]):
        store.transact(work, lasting=True)
    for name, mark in store.derived.index_marks().items():
        if mark.number not in complete:
            store.derived.drop_entries(name)
    return True
