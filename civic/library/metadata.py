"""What an installation holds besides history, in a form that a backup can carry."""

from typing import Any

import msgspec
from msgspec import Struct

from civic.feed import subscriptions
from civic.files.loading import RESTORING
from civic.history.core.databases import Databases
from civic.history.core.repository import DEPENDENCIES, LOADING, ORIGIN, Repository
from civic.history.versioning import legacy_ancestry, prune, tips
from civic.history.versioning.ancestry import Family
from civic.library import audit
from civic.model.errors import CivicError, Fault, unless_dropped
from civic.model.values import Doc
from civic.storage.port import Transaction


class _Subscription(Struct):
    url: str
    interest: Doc
    secret: str
    cursor: int
    failures: int
    retryAt: float
    lastError: Doc | None


class _Origin(Struct):
    database: str
    commit: int
    path: str
    link: str


class _Link(Struct):
    link: str


class _Merged(Struct):
    commit: int


class _Act(Struct):
    time: str
    act: str
    by: str | None
    database: str | None
    details: Doc


# The kinds of note in a backup, with their schemas. Other kinds are in the dump, or derive from its commits.
_KINDS: dict[str, Any] = {
    subscriptions.KIND: _Subscription,
    DEPENDENCIES: dict[str, str],
    ORIGIN: _Origin,
    tips.FORKS: _Link,
    tips.PRUNED_HASHES: dict[str, str],
    audit.NOTES: _Act,
}
_EARLIER_KINDS: dict[str, Any] = {
    legacy_ancestry.MERGED: _Merged,
    legacy_ancestry.KEPT: legacy_ancestry.KeptTips,
}  # in older backups
_RESTORE = "restore"  # a note that holds the audit key of a restore until the restore ends


def _is_whole(repository: Repository) -> bool:
    origin = repository.store.note(ORIGIN, "")
    return not (origin and "copied" not in origin) and repository.store.note(LOADING, "") is None


def as_of_one_instant(databases: Databases) -> tuple[dict[str, dict[str, dict[str, Doc]]], dict[str, str]]:
    """The notes of each fully forked or loaded database, and the commit at which to back it up.

    Every merged commit lies within its source's backup, so the databases merge as before when they are restored.
    """
    notes, heads = {}, dict[Repository, int]()
    for name in databases.backend.tracked():
        with unless_dropped():
            if _is_whole(repository := databases.get(name)):
                prune.finish(repository)  # an interrupted prune would make the dump fail
                notes[name] = {kind: own for kind in _KINDS if (own := repository.store.notes(kind))}
                heads[repository] = repository.store.state().head
    waiting, moments = list(heads), {}
    while waiting:
        repository, family = waiting.pop(), Family(databases)
        with unless_dropped():
            moments[repository.name] = family.hash_of(repository, heads[repository]) or "0"
            for tip in family.taken(repository, heads[repository]):
                if (source := family.holder(tip)) in heads and source and heads[source] < tip.commit:
                    heads[source] = tip.commit
                    waiting.append(source)
    return {name: own for name, own in notes.items() if name in moments}, moments


def check(notes: dict[str, dict[str, Doc]]) -> None:
    try:
        for kind, own in notes.items():
            for note in own.values():
                msgspec.convert(note, (_KINDS | _EARLIER_KINDS)[kind], str_keys=True)
    except (KeyError, msgspec.ValidationError) as error:
        raise CivicError(Fault.BAD_PARAMETER, f"these are not the notes of a backup: {error}") from None


def put_notes(repository: Repository, notes: dict[str, dict[str, Doc]]) -> None:
    def work(transaction: Transaction) -> None:
        for kind, own in notes.items():
            for name, value in own.items():
                transaction.put_note(kind, name, value)

    repository.store.transact(work)
    repository.forget_key_range()  # it follows from the origin note


def go_on_with_restore(home: Repository, entry: audit.Entry) -> None:
    """Reuse the audit key of an interrupted restore, so that running it again records one act and not two."""
    entry.key = (home.store.note(_RESTORE, "") or {"act": entry.key})["act"]
    home.store.transact(lambda transaction: transaction.put_note(_RESTORE, "", {"act": entry.key}))


def end_restore(databases: Databases, restored: list[Repository], home: Repository) -> None:
    """Convert and release the restored databases. Conversion needs all related databases and their links in place."""

    def release(transaction: Transaction) -> None:
        transaction.put_note(LOADING, RESTORING, None)

    databases.convert(restored, are_loaded=True)
    for repository in restored:
        repository.store.transact(release)
    home.store.transact(lambda transaction: transaction.put_note(_RESTORE, "", None))
