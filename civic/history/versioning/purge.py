"""Erasing documents from history: the one verb that changes the past."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import TypeAlias

from civic.history.core.cache import TRUST_SECONDS
from civic.history.core.databases import Databases
from civic.history.core.draft import Draft
from civic.history.core.repository import Repository, between
from civic.history.core.series import Series
from civic.history.core.views import LARGEST_BATCH
from civic.history.reading.earlier_ids import Former, former_ids
from civic.history.versioning import prune
from civic.history.versioning.commit_notes import seal_with_notes
from civic.history.versioning.erasure import ask_for_scrub, keep_digests, scrub
from civic.history.versioning.forks import describe_origin, forks_of
from civic.history.versioning.pruned import last_prune
from civic.history.writing.edits import WorkingTree
from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.records import Signature
from civic.model.values import Doc, batches
from civic.results import Purged
from civic.storage.port import Transaction

_IDS_IN_A_COMMIT, _MOST_LISTED = 10_000, 10  # caps on the ids in a commit's meta, and on doubtful ids in a warning
_PURGING = "purging"  # by path, a note of a purge's progress, so that a later run can finish it
# Stores the record of a purge under the given key, or under a new key if None, and returns the key.
Recording: TypeAlias = Callable[[Transaction, str | None, Doc], str]


def _doomed(repository: Repository, path: str, delete_live: bool) -> tuple[WorkingTree, list[str], Former]:
    tree = WorkingTree(repository, path)
    untracked = tree.edited_ids() if delete_live else ()
    ids = sorted({*repository.known_ids(tree.scope, tree.state.head), *untracked})
    former = former_ids(repository, tree.state, ids, tree.scope)
    if (stopped := repository.store.note(_PURGING, path)) is not None:
        former.doubtful = sorted({*former.doubtful, *stopped["doubtful"]})
    return tree, sorted({*ids, *former.ids}), former


def _chunks(ids: list[str], most: int) -> list[list[str]]:
    """Split ids into commits. All the ids of one document share a commit, since each is found through the next."""
    chunks: list[list[str]] = [[]]
    for _, own in groupby(sorted(ids, key=names.key_of), names.key_of):
        if len(chunks[-1]) + len(together := list(own)) > most and chunks[-1]:
            chunks.append([])
        chunks[-1] += together
    return chunks


def _report(
    databases: Databases, repository: Repository, removed: Counter[str], deleted: Counter[str], former: Former
) -> Purged:
    report: Purged = {
        "evt": removed["events"],
        "cmd": removed["events"],
        "ss": removed["snapshots"],
        "sv": removed["vertices"],
        "seh": removed["edges"],
        "ssl": 0,
        "essl": 0,
        "ses": 0,
        "commit": None,
        "forks": forks_of(databases, repository),
        "origin": describe_origin(repository),
        "scrubbed": False,
    }
    if deleted:
        report["user"] = dict(deleted)
    if former.doubtful:
        listed = ", ".join(former.doubtful[:_MOST_LISTED]) + (", ..." if len(former.doubtful) > _MOST_LISTED else "")
        report["warning"] = f"through a rename, their content may also be under these ids, which stay: {listed}"
    return report


def preview(databases: Databases, repository: Repository, path: str, delete_live: bool) -> Purged:
    """A dry run. It counts events and live documents, but not the records that jobs have derived from them."""
    tree, ids, former = _doomed(repository, path, delete_live)
    removed, deleted = Counter[str](), Counter[str]()
    for some in batches(ids, LARGEST_BATCH):
        removed["events"] += sum(repository.store.tally(between(0, tree.state.head, ids=some), "kind").values())
        named = [node for node in some if delete_live and tree.scope.contains(node)]
        live = zip(named, repository.store.compare(named) if named else [], strict=True)
        deleted.update(names.collection_of(node) for node, (found, _) in live if found)
    return {**_report(databases, repository, removed, deleted, former), "dryRun": True}


def purge(
    databases: Databases, repository: Repository, path: str, delete_live: bool, signature: Signature, record: Recording
) -> Purged:
    prune.finish(repository)  # or the digests kept here would not match those that the prune's commit covers
    tree, ids, former = _doomed(repository, path, delete_live)
    removed, deleted = Counter[str](), Counter[str]()

    def work(chunk: list[str], draft: Draft) -> tuple[dict[str, int], list[str]]:
        last, tracked = draft.transaction.heads(chunk)
        named = [node for node in chunk if tree.scope.contains(node)]  # a former id may hold another document now
        # Delete directly on the transaction, since a draft would record these documents one last time.
        gone = draft.transaction.discard(named) if delete_live else []
        if not (purged := sorted({*tracked, *gone})):
            return {}, []
        if not last_prune(repository)["isFinished"]:
            raise CivicError(Fault.UNAVAILABLE, "a prune has begun meanwhile: purge again")
        if any(each.last > tree.state.head for each in repository.identities().renames):
            raise CivicError(Fault.UNAVAILABLE, "a collection has been renamed meanwhile: purge again")
        ask_for_scrub(draft.transaction)
        keep_digests(repository, draft.transaction, last.number + 1, tracked)
        counts = draft.transaction.erase(purged)
        draft.recording.signature = draft.recording.signature.with_meta(
            purge={"ids": purged, "events": counts["events"]}
        )
        progress = draft.transaction.note(_PURGING, path) or {"act": None, "events": 0}
        events = progress["events"] + counts["events"]
        act = record(draft.transaction, progress["act"], {"commit": last.number + 1, "events": events})
        doubtful = former.doubtful[: _MOST_LISTED + 1]
        draft.transaction.put_note(_PURGING, path, {"act": act, "events": events, "doubtful": doubtful})
        seal_with_notes(draft, even_if_empty=True)
        return counts, gone

    series = Series(repository, signature, "purge")
    chunks = _chunks(ids, min(repository.limits.max_changes, _IDS_IN_A_COMMIT))
    for chunk in chunks:
        live = tree.live.collections.keys() & map(names.collection_of, chunk) if delete_live else ()
        counts, gone = series.commit(partial(work, chunk), live, is_last=chunk is chunks[-1]).value
        removed.update(counts)
        deleted.update(map(names.collection_of, gone))
    time.sleep(TRUST_SECONDS)
    report = _report(databases, repository, removed, deleted, former)
    report["commit"] = series.last
    if series.commits > 1:
        report["commits"] = series.commits
    report["scrubbed"], failure = scrub(repository)
    if failure:
        advice = f"{failure}; then purge again to overwrite the files"
        report["warning"] = "; ".join(filter(None, [advice, report.get("warning")]))
    if repository.store.note(_PURGING, path) is not None:
        with suppress(CivicError):  # a leftover note only makes the next purge of this path continue this one
            repository.store.transact(lambda transaction: transaction.put_note(_PURGING, path, None))
    return report
