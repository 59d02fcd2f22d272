"""Reading the skeleton, overlaid with the events after its watermark."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from civic.history.core import derived
from civic.history.core.repository import Repository, between
from civic.model import names
from civic.model.errors import CivicError
from civic.model.records import OPEN, EdgeSide, Event, Link, Node, Span, State, complete_commit, fold_spans
from civic.model.work.lazy import lazy
from civic.storage.port import Store

Stretch = TypeVar("Stretch", Span, Link)
BY_ID = attrgetter("id")


class _Tail:
    """The structural changes after the commit `base`."""

    def __init__(self, store: Store, base: int, events: Iterable[Event]) -> None:
        self.base = base
        self.ended: dict[str, int] = {}
        self.opened: dict[str, list[Span]] = {}
        self.opened_at: dict[tuple[Node, EdgeSide], list[Link]] = {}
        events = list(events)
        self.size = 2 * len(events)  # an upper bound on the links that the tail adds or removes at one vertex
        ends = list({end for event in events for pair in (event.ends, event.old_ends) for end in pair or ()})
        # The nodes of vertices that gained or lost an edge. A vertex with no number yet keeps its id for the read.
        self.nodes = dict(zip(ends, store.shortcuts.nodes(ends) if ends else (), strict=True))
        self.touched = set(self.nodes.values())
        for span in fold_spans(events):
            if not span.since:
                self.ended[span.id] = span.until
                continue
            self.opened.setdefault(span.id, []).append(span)
            if span.source and span.target:
                self._add_links(span, self.nodes[span.source], self.nodes[span.target])

    def _add_links(self, span: Span, source: Node, target: Node) -> None:
        collection = names.collection_of(span.id)
        leaving = Link(span.id, span.id, target, "_from", span.since, span.until)
        self.opened_at.setdefault((source, (collection, "_from")), []).append(leaving)
        self.opened_at.setdefault((target, (collection, "_to")), []).append(replace(leaving, far=source, side="_to"))

    def brought_forward(self, stored: list[Stretch]) -> list[Stretch]:
        """Drop what the job has added since the tail was read, and close the stretches that the tail ends."""
        kept = [stretch for stretch in stored if stretch.since <= self.base]
        for stretch in kept:
            if stretch.until > self.base:
                stretch.until = self.ended.get(stretch.id, OPEN)
        return kept


class Skeleton:
    """Spans and links that are correct for every commit up to `last`, even if the skeleton job is behind."""

    def __init__(self, repository: Repository, state: State, last: int) -> None:
        self._repository = repository
        self._store = repository.store
        self._state = state
        self._last = last

    @lazy
    def _tail(self) -> _Tail:
        return self._read_tail(self._state)

    def _read_tail(self, state: State, may_build: bool = True) -> _Tail:
        base = min(complete_commit(state.skeleton), self._last)
        if base == self._last:
            return _Tail(self._store, base, ())
        key = state.epoch, base, self._last
        known, tail = self._repository.last_tail
        if known == key and isinstance(tail, _Tail):
            return tail
        if not may_build:
            return _Tail(
                self._store, base, self._repository.events(replace(between(base, self._last), structural=True))
            )
        is_short = self._last - base <= derived.LONGEST_TAIL
        if is_short and (events := derived.tail(self._repository, base, self._last)) is not None:
            self._repository.last_tail = key, (tail := _Tail(self._store, base, events))
            return tail
        with suppress(CivicError):  # a store that cannot be written can still be read
            derived.catch_up(self._repository, "skeleton", self._last)
        return self._read_tail(self._repository.cache.state(), may_build=False)

    def _is_usable(self, watermark: int) -> bool:
        if complete_commit(watermark) >= self._tail.base:
            return True
        self._tail = self._read_tail(self._repository.cache.state())  # the skeleton was dropped for a rebuild
        return False

    def nodes(self, ids: Sequence[str]) -> list[Node]:
        known = self._tail.nodes
        return [
            known.get(document_id, node)
            for document_id, node in zip(ids, self._store.shortcuts.nodes(ids), strict=True)
        ]

    def spans(self, ids: Sequence[str]) -> dict[str, list[Span]]:
        watermark, stored = self._store.derived.spans(ids)
        if complete_commit(watermark) >= self._last:
            tail = _Tail(self._store, self._last, ())
        elif self._is_usable(watermark):
            tail = self._tail
        else:
            return self.spans(ids)
        found = {document_id: list(tail.opened.get(document_id, ())) for document_id in ids}
        for span in tail.brought_forward(stored):
            found[span.id].append(span)
        return found

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], first: int, hops: int, limit: int = 0
    ) -> dict[Node, list[Link]]:
        """The links that overlap the commits from `first` on, as `BaseView.links` gives them."""
        tail = self._tail
        asked = limit and limit + (0 if tail.touched.isdisjoint(vertices) else tail.size)  # the tail may remove some
        stored = self._store.derived.links(vertices, sides, first, self._last, hops, asked)
        if not self._is_usable(stored.watermark):
            return self.links(vertices, sides, first, hops, limit)
        for vertex in tail.touched.intersection(stored.links):
            recent = [link for side in sides for link in tail.opened_at.get((vertex, side), ())]
            links = (link for link in tail.brought_forward(stored.links[vertex]) + recent if link.until > first)
            stored.links[vertex] = sorted(links, key=BY_ID)[: limit or None]
        return stored.links

    def far_ends(self, vertices: Sequence[Node], sides: Sequence[EdgeSide]) -> list[Node] | None:
        """The far end of every link at the last commit, if the backend can give that without the links."""
        if not self._tail.touched.isdisjoint(vertices):
            return None
        found = self._store.shortcuts.far_ends(vertices, sides, self._last)
        return found[1] if found and self._is_usable(found[0]) else None
