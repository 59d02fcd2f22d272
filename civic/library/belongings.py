"""What an installation holds besides history, in a form that a backup can carry."""

from typing import Any

import msgspec
from msgspec import Struct

from civic.feed import subscriptions
from civic.history.core.repository import ORIGIN, Repository
from civic.history.versioning import tipless, tips
from civic.library import audit
from civic.model.errors import CivicError, Fault
from civic.model.values import Doc
from civic.provenance import dependence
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


# Each kind of note, with what must be in one. A dump has the other kinds, or they follow from its commits.
_KINDS: dict[str, Any] = {
    subscriptions.KIND: _Subscription,
    dependence.DECLARED: dict[str, str],
    ORIGIN: _Origin,
    tips.FORKS: _Link,
    tipless.MERGED: _Merged,
    tipless.KEPT: tipless.KeptTips,
    tips.PRUNED_HASHES: dict[str, str],
    audit.NOTES: _Act,
}


def notes_of(repository: Repository) -> dict[str, dict[str, Doc]]:
    return {kind: notes for kind in _KINDS if (notes := repository.store.notes(kind))}


def check(notes: dict[str, dict[str, Doc]]) -> None:
    try:
        for kind, own in notes.items():
            msgspec.convert(list(own.values()), list[_KINDS[kind]], str_keys=True)  # type: ignore[valid-type]
    except (KeyError, msgspec.ValidationError) as error:
        raise CivicError(Fault.BAD_PARAMETER, f"these are not the notes of a backup: {error}") from None


def put_notes(repository: Repository, notes: dict[str, dict[str, Doc]]) -> None:
    def work(transaction: Transaction) -> None:
        for kind, own in notes.items():
            for name, value in own.items():
                transaction.put_note(kind, name, value)

    repository.store.transact(work)
