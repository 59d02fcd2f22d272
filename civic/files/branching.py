"""Branching: a new database with the same log up to a commit."""

import uuid
from itertools import islice

from civic.files import dumps, loading
from civic.files.replaying import Replayed
from civic.files.uploads import Uploads
from civic.history.core.databases import Databases
from civic.history.core.identities import STATED
from civic.history.core.repository import ANCESTRY, BRANCH, DEPENDENCIES, LISTED, LOADING, ORIGIN, TAGS, Repository
from civic.history.versioning import prune, pruned
from civic.history.versioning.erasure import ERASED, UNSCRUBBED
from civic.history.versioning.forks import Hooks, claimed, origin_of
from civic.history.versioning.tips import BRANCH_POINTS, FORKS, PRUNED_HASHES, branch_points, inherited_from
from civic.history.writing.altering import adopt_definitions
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, encode
from civic.results import Branched
from civic.storage.port import Notes, Transaction

# Kinds of note that a branch inherits. Those of the first list are part of history, so a replay makes them too.
_OF_HISTORY = (TAGS, LISTED, ANCESTRY, BRANCH_POINTS, STATED, pruned.NOTE, pruned.PINNED, ERASED, UNSCRUBBED)
_BESIDE_HISTORY = (DEPENDENCIES, PRUNED_HASHES)


def branch(
    databases: Databases, source: Repository, name: str, moment: str, owner: str | None, hooks: Hooks
) -> Branched:
    if source.is_being_filled():
        raise CivicError(Fault.UNAVAILABLE, f"{quote(source.name)} is being filled: branch it when that has ended")
    prune.finish(source)
    state = source.store.state()
    commit, erasure = source.resolve(moment, state), dumps.last_erasure(source)
    if erasure > commit:
        advice = f"branch at commit {erasure} or later, or fork this moment"
        raise CivicError(Fault.PRUNED, f"commit {erasure} has erased some of the history up to {commit}: {advice}")
    origin = {"database": source.name, "commit": commit, "path": "/", "link": uuid.uuid4().hex, BRANCH: owner}
    # A branch of a fork begins with that fork's initial copy.
    whole = origin | {"copied": min((origin_of(source) or {}).get("copied", 0), commit)}
    notes = {(kind, ""): note for kind in _BESIDE_HISTORY if (note := source.store.note(kind, ""))}
    notes[ORIGIN, ""] = whole
    for last in source.store.commits([commit]):
        maker = inherited_from(branch_points(source), commit) or source.name
        notes[BRANCH_POINTS, str(commit)] = {"hash": last.hash, "origin": maker, "line": origin["link"]}
    with claimed(databases, source, name), hooks.making(commit):
        hooks.guard()
        # Link the origin first, so that a purge there reports this branch.
        source.store.transact(lambda transaction: transaction.put_note(FORKS, name, {"link": origin["link"]}))
        is_copied = databases.backend.copy(source.name, name, commit, _OF_HISTORY, notes)
        target = databases.get(name) if is_copied else databases.create(name)
        try:
            if not is_copied:
                _replay(source, target, origin, notes)
            if source.store.is_gone():  # the copy may be of a new database of that name
                raise names.database_gone(source.name)
            if dumps.last_erasure(source) != erasure:
                raise CivicError(Fault.UNAVAILABLE, "a purge or a prune ran meanwhile: branch again")
        except BaseException:
            databases.drop(name)
            raise
    return {"name": name, "origin": {"database": source.name, "commit": commit, "path": "/", "isBranch": True}}


def _replay(source: Repository, target: Repository, origin: Doc, notes: Notes) -> None:
    def end(transaction: Transaction) -> None:
        for (kind, name), note in notes.items():
            transaction.put_note(kind, name, note)
        transaction.put_note(LOADING, "", None)

    target.store.transact(lambda transaction: transaction.put_note(ORIGIN, "", origin))
    records, unfinished = dumps.records(source, origin["commit"], with_revisions=True), Uploads[Replayed]()
    for piece in loading.pieces(map(encode, islice(records, 1, None))):
        loading.replay(target, unfinished, origin["link"], piece)
    adopt_definitions(target)
    prune.finish(target)
    target.store.transact(end)
