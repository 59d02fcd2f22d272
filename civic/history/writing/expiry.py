"""Deleting the documents whose time under a ttl index is up."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain

from civic.history.core.draft import Draft, commit
from civic.history.core.live import LiveView
from civic.history.core.repository import Repository
from civic.history.core.views import BaseView, PastView
from civic.model.definitions.entries import Index, beyond, rank, seconds_of
from civic.model.records import Signature
from civic.model.values import Doc, batches, value_at
from civic.storage.spool import Spool

_IN_A_COMMIT, _MOST_LOOKED_UP = 5000, 100_000


class _Expiry:
    def __init__(self, repository: Repository, index: Index) -> None:
        self._repository = repository
        self.index = index
        self._latest = repository.policy.clock() / 1e6 - index.definition["expireAfter"]

    def _is_due(self, document: Doc) -> bool:
        seconds = seconds_of(value_at(document, self.index.fields[0].path))
        return seconds is not None and seconds < self._latest

    def _due_in(self, view: BaseView) -> Iterator[str]:
        lookup = view.lookup(self.index)
        span = b"", beyond(rank(self._latest, self.index.collation))
        ids = lookup.ids([span], _MOST_LOOKED_UP) if lookup else None
        documents = view.scan(self.index.collection) if ids is None else view.fetch(ids)
        return (document["_id"] for document in documents if self._is_due(document))

    def ids(self) -> Iterator[str]:
        """The expired ids. A server deletes expired documents itself, so on a server look in the newest commit."""
        repository, state = self._repository, self._repository.store.state()
        view = (
            PastView(repository, state, state.head) if repository.store.server.enforces_rules else LiveView(repository)
        )
        with closing(view):
            yield from self._due_in(view)

    def delete(self, ids: list[str], draft: Draft) -> None:
        live = list(zip(ids, draft.transaction.get(ids), strict=True))
        draft.put((item, found, None) for item, found in live if isinstance(found, dict) and self._is_due(found))
        for item, found in live:
            # A document that the server deleted, or whose expiry was edited directly, is recorded as it is found.
            if found is None or (isinstance(found, dict) and not self._is_due(found)):
                draft.notice(item, found)


def _expiries(repository: Repository) -> list[_Expiry]:
    return [
        _Expiry(repository, index) for index in repository.indexes(repository.store.state()) if index.kind == "expiry"
    ]


def has_deadlines(repository: Repository) -> bool:
    return bool(_expiries(repository))


def is_due(repository: Repository) -> bool:
    return any(chain.from_iterable(expiry.ids() for expiry in _expiries(repository)))


def expire(repository: Repository, proceed: Callable[[], bool]) -> int:
    deleted = 0
    for expiry in _expiries(repository):
        signature = Signature(message=f"Expired under the index {expiry.index.name}")
        for ids in batches(Spool(expiry.ids()), min(_IN_A_COMMIT, repository.limits.max_changes)):
            if not proceed():
                return deleted
            done = commit(repository, partial(expiry.delete, ids), signature, "expiry", [expiry.index.collection])
            deleted += done.counts.get("deleted", 0)
    return deleted
