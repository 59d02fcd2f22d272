"""Bringing a history of an earlier format on a server to the present one.

Format 1 heads gain a salt and commits a hash, both of which that format ignores. The format's number changes last.
So an upgrade that is interrupted leaves the history whole in its old format, and the next one starts again.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

from msgspec.structs import replace

from civic.model import names
from civic.model.definitions import catalog
from civic.model.hashes import SALT_BYTES
from civic.model.records import FORMAT, UNCONVERTED, Commit, Event, Selection, State, last_position
from civic.model.values import batches
from civic.model.work.progress import Listener
from civic.storage.arango import records, setup
from civic.storage.arango.committing import Committer
from civic.storage.arango.store import ArangoStore
from civic.storage.arango.transaction import ArangoTransaction, store_all
from civic.storage.digests import Digests, replayed

_DOCUMENTS, _EVENTS, _COMMITS = 200, 500, 1000


class _Overtaken(Exception):
    """Another process has finished the upgrade."""


def upgrade(name: str, version: int, store: ArangoStore, committer: Committer, listener: Listener) -> None:
    listener.notice(f"upgrading the history in {name} to format {FORMAT}, which earlier releases cannot open")
    try:
        while not _Migration(store, committer, partial(listener.progress, f"Upgrading {name}")).run(version):
            listener.notice(f"an earlier release wrote to {name} during the upgrade, which starts again: stop it")
    except _Overtaken:
        return


class _Migration:
    def __init__(self, store: ArangoStore, committer: Committer, progress: Callable[[int, int], None]) -> None:
        self._store = store
        self._committer = committer
        self._progress = progress
        self._state: State = store.state()
        self._history = Selection(0, last_position(self._state.head))
        self._is_current = False

    def run(self, version: int) -> bool:
        """Run the upgrade. Returns False if a commit was added meanwhile."""
        if version == 1:
            self._chain()
        self._write(self._finish)
        return self._is_current

    def _chain(self) -> None:
        counts = self._store.tally(self._history, "collection")
        digests, done, total = Digests(), 0, sum(counts.values())
        for collection in (catalog.COLLECTIONS, catalog.GRAPHS, *counts):
            after = ""
            while ids := self._store.known_ids(collection, after, _DOCUMENTS, self._state.head):
                self._write(partial(_add_salts, ids))
                for change in replayed(self._events(ids), self._store.heads(ids)):
                    digests.add(*change)
                    done += not catalog.is_entry(change[1])
                self._progress(done, total)
                after = names.key_of(ids[-1])
        commits = chain.from_iterable(map(self._store.commits, batches(range(1, self._state.head + 1), _COMMITS)))
        for hashed in batches(digests.chained(commits), _COMMITS):
            self._write(partial(_add_hashes, hashed))

    def _events(self, ids: list[str]) -> Iterator[Event]:
        selection = replace(self._history, ids=ids)
        while events := self._store.events(selection, _EVENTS, deltas=True):
            yield from events
            selection = replace(selection, first=events[-1].position + 1)

    def _write(self, work: Callable[[ArangoTransaction], None]) -> None:
        def checked(transaction: ArangoTransaction) -> None:
            if setup.stored_format(transaction.channel) == FORMAT:
                raise _Overtaken
            work(transaction)

        self._committer.run(checked, (), {}, lasting=False)

    def _finish(self, transaction: ArangoTransaction) -> None:
        self._is_current = transaction.heads([])[0].number == self._state.head
        if self._is_current:
            transaction.put_note(UNCONVERTED, "", {})
            store_all(transaction.channel, "put", records.NOTES, [setup.new_format_note()])


def _add_salts(ids: list[str], transaction: ArangoTransaction) -> None:
    unsalted = [head.id for head in transaction.heads(ids)[1].values() if not head.salt]
    salts = [{"_key": records.hashed(node), "salt": os.urandom(SALT_BYTES).hex()} for node in unsalted]
    store_all(transaction.channel, "patch", records.HEADS, salts)


def _add_hashes(commits: list[Commit], transaction: ArangoTransaction) -> None:
    hashes = [{"_key": records.numbered(commit.number), "hash": commit.hash} for commit in commits]
    store_all(transaction.channel, "patch", records.COMMITS, hashes)
