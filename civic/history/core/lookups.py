"""Reading an index at a commit, overlaid with the documents that changed after its entries were built."""

import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, groupby
from operator import itemgetter
from typing import TypeAlias

from civic.history.core import derived
from civic.history.core.derived import LONGEST_TAIL
from civic.history.core.repository import Repository, between
from civic.model.definitions.entries import Index, IndexMark, Range, beyond, ranked_to, starting
from civic.model.errors import CivicError
from civic.model.paths import Scope
from civic.model.values import Doc, batches

Keyed: TypeAlias = tuple[bytes, str]  # a key and an id
_MOST_STEPS, _FIRST_PAGE, _LARGEST_PAGE = 11, 64, 4096


def _keyed(index: Index, documents: Iterable[Doc | None]) -> list[Keyed]:
    return sorted((key, document["_id"]) for document in documents if document for key in index.keys(document))


def _within(entries: list[Keyed], span: Range) -> list[Keyed]:
    return entries[bisect.bisect_left(entries, (span[0],)) : bisect.bisect_left(entries, (span[1],))]


class Lookup:
    def __init__(
        self, repository: Repository, index: Index, mark: IndexMark, base: int, changed: Mapping[str, Doc | None]
    ) -> None:
        self.index = index
        self._repository = repository
        self._mark = mark
        self._base = base
        self._changed = changed
        self._recent = _keyed(index, changed.values())
        self._rebuilt: list[Keyed] | None = None
        self.on_read: Callable[[Range], None] = lambda span: None

    def overlaid(self, changed: Mapping[str, Doc | None]) -> "Lookup":
        lookup = Lookup(self._repository, self.index, self._mark, self._base, {**self._changed, **changed})
        lookup.on_read = self.on_read
        return lookup

    def _stored(self, span: Range, limit: int, descending: bool = False) -> list[Keyed]:
        repository = self._repository
        if self._rebuilt is None:
            if (found := repository.store.derived.entries(self._mark, span, self._base, limit, descending)) is not None:
                return found
            # The index was dropped during the read, so rebuild its entries in memory to finish the read.
            ids = batches(repository.known_ids(Scope([self.index.collection]), self._base), LONGEST_TAIL)
            self._rebuilt = _keyed(self.index, (d for some in ids for d in repository.documents_at(some, self._base)))
        return _within(self._rebuilt, span)[:: -1 if descending else 1][:limit]

    def _current(self, stored: list[Keyed], span: Range) -> list[Keyed]:
        kept = [entry for entry in stored if entry[1] not in self._changed and span[0] <= entry[0] < span[1]]
        return kept + _within(self._recent, span)

    def ids(self, spans: Iterable[Range], most: int) -> list[str] | None:
        """The sorted ids of documents with a key in any of the ranges, or None if there are more than `most`."""
        found: set[str] = set()
        for span in spans:
            self.on_read(span)
            stored = self._stored(span, most + 1)
            found.update(document_id for _, document_id in self._current(stored, span))
            if len(stored) > most or len(found) > most:
                return None
        return sorted(found)

    def _pages(self, span: Range, group_of: Callable[[bytes], bytes], descending: bool) -> Iterator[list[Keyed]]:
        """Pages of entries. A group of keys is never split across pages."""
        (low, high), size = span, _FIRST_PAGE
        while low < high:
            stored, whole = self._stored((low, high), size, descending), (low, high)
            if len(stored) == size:  # the page is full, so its last group may be incomplete
                last = group_of(stored[-1][0])
                whole = (min(beyond(last), high), high) if descending else (low, max(last, low))
                size = size * 4 if size < _LARGEST_PAGE or group_of(stored[0][0]) == last else _LARGEST_PAGE
            yield self._current(stored, whole)
            low, high = (low, whole[0]) if descending else (whole[1], high)

    def everything(self) -> Iterator[Keyed]:
        self.on_read(starting(b""))
        return chain.from_iterable(self._pages(starting(b""), lambda key: key, descending=False))

    def groups(self, span: Range, start: int, descending: bool) -> Iterator[tuple[bytes, list[str]]]:
        """Sorted ids, grouped by key prefix up to the rank of the part at `start`, in the order of that rank."""
        for page in self._pages(span, partial(ranked_to, start=start), descending):
            ranked = sorted({(ranked_to(key, start), document_id) for key, document_id in page})
            groups = [(key, [entry[1] for entry in own]) for key, own in groupby(ranked, key=itemgetter(0))]
            for key, ids in reversed(groups) if descending else groups:
                self.on_read((key, span[1]) if descending else (span[0], beyond(key)))
                yield key, ids
        self.on_read(span)


def lookup_at(repository: Repository, index: Index, commit: int) -> Lookup | None:
    """A lookup at a commit, or None while the index is far behind. Each call advances a lagging index some way."""
    store = repository.store
    for _ in range(_MOST_STEPS):
        mark = store.derived.index_marks().get(index.stored_as)
        lacking = derived.events_beyond(repository, index, mark, commit, 1)
        base = lacking[0].commit - 1 if lacking else commit
        if mark and (events := derived.tail(repository, base, commit, index.collection)) is not None:
            ids = list({event.id for event in events})
            changed = dict(zip(ids, repository.documents_at(ids, commit), strict=True))
            return Lookup(repository, index, mark, base, changed)
        try:
            store.derived.extend_index(index, between(0, commit).last, waits=False)
        except CivicError:  # the store is busy, or cannot be written
            return None
    return None
