"""The audit log: administrative acts that make no commit, or that remove commits."""

import logging
import secrets
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import cast

from civic.history.core.repository import Repository
from civic.model.errors import CivicError
from civic.model.moments import format_time
from civic.model.values import Doc
from civic.results import Act
from civic.storage.port import Transaction

NOTES = "act"
DROP = "drop database"
_INTENDED = "intended act"  # notes keyed by the name of the database being created or dropped
_log = logging.getLogger("civic.audit")


class Entry:
    """One audit entry. It is written in the act's own transaction, so a crash cannot leave one without the other.

    `database` is None for an act on users.
    """

    def __init__(self, keeper: Repository, act: str, database: str | None, by: str | None) -> None:
        self._keeper = keeper
        time = format_time(keeper.policy.clock())
        self.key = f"{time} {secrets.token_hex(4)}"
        self._entry: Doc = {"time": time, "act": act, "by": by, "database": database}

    def __enter__(self) -> "Entry":
        return self

    def __exit__(self, failure: type[BaseException] | None, *rest: object) -> None:
        if failure is None and "details" in self._entry:
            _announce(self._entry)

    def write(self, transaction: Transaction, details: Doc, act: str | None = None) -> None:
        """Store the entry in a transaction. A second call replaces the first entry."""
        self._entry |= {"details": details, "act": act or self._entry["act"]}
        transaction.put_note(NOTES, self.key, self._entry)

    def record(self, details: Doc) -> None:
        """Store the entry in a new transaction, for an act that has none of its own."""
        with self:
            self._keeper.store.transact(lambda transaction: self.write(transaction, details))

    @contextmanager
    def intended(self, name: str, details: Doc) -> Iterator[None]:
        """Note the intent to create or drop a database, so that `settle` can record the act after a crash."""
        store, intent = self._keeper.store, {"key": self.key, "entry": self._entry | {"details": details}}
        store.transact(lambda transaction: transaction.put_note(_INTENDED, name, intent))
        try:
            yield
        except CivicError:
            with suppress(CivicError):
                store.transact(lambda transaction: transaction.put_note(_INTENDED, name, None))
            raise
        _fulfil(self._keeper, name, intent)


def _announce(entry: Doc) -> None:
    details = {f"act.{name}": value for name, value in entry["details"].items()}
    _log.info(entry["act"], extra={"by": entry["by"], "database": entry["database"], **details})


def _fulfil(keeper: Repository, name: str, intent: Doc) -> None:
    def work(transaction: Transaction) -> None:
        transaction.put_note(NOTES, intent["key"], intent["entry"])
        transaction.put_note(_INTENDED, name, None)

    keeper.store.transact(work)
    _announce(intent["entry"])


def settle(keeper: Repository, existing: Callable[[], Collection[str]], after_drop: Callable[[str], None]) -> None:
    """Record the acts that were completed, but whose process stopped before recording them."""
    for name, intent in keeper.store.notes(_INTENDED).items():
        is_drop = intent["entry"]["act"] == DROP
        if is_drop != (name in existing()):
            if is_drop:
                after_drop(name)
            _fulfil(keeper, name, intent)


def keep(keeper: Repository, entries: Mapping[str, Doc]) -> None:
    def work(transaction: Transaction) -> None:
        for name, entry in entries.items():
            transaction.put_note(NOTES, name, entry)

    if entries:
        keeper.store.transact(work)


def acts(keeper: Repository) -> list[Act]:
    return [cast(Act, entry) for _, entry in sorted(keeper.store.notes(NOTES).items(), reverse=True)]
