"""Finding the next commit that touches what a query has read, without going through the others."""

import bisect
from collections.abc import Iterator

from msgspec import Struct

from civic.history.core.repository import Repository, between
from civic.history.core.skeleton import Skeleton
from civic.history.core.views import growing_batches
from civic.model import names
from civic.model.paths import Scope
from civic.model.records import EdgeSide, Event, State
from civic.model.values import batches
from civic.query.budget import Budget
from civic.query.questions.footprint import Footprint, alters

_AT_ONCE, _MOST_REMEMBERED, _READ_AHEAD = 1000, 200_000, 32


class _Ahead(Struct):
    """Prefetched events of `ids`, complete from `after` to `upto`. Commit `upto + 1`, if in range, has another."""

    ids: set[str]
    after: int
    upto: int
    events: list[Event]

    def within(self, after: int, upto: int) -> Iterator[Event]:
        return (event for event in self.events if after < event.commit <= upto)


class Relevance:
    """Finds the commits, up to `last`, that touch a query's footprint."""

    def __init__(self, repository: Repository, state: State, last: int, budget: Budget) -> None:
        self._repository, self._last, self._budget = repository, last, budget
        self._skeleton = Skeleton(repository, state, last)
        self._redefinitions = sorted({number for number, _, _ in repository.catalog_changes(state)})
        self._edge_changes: dict[tuple[str, tuple[EdgeSide, ...]], list[int]] = {}
        self._ahead = _Ahead(set(), 0, last, [])

    def next_after(self, commit: int, footprint: Footprint) -> int | None:
        found = commit + 1 if footprint.has_all_history else _next_in(self._redefinitions, commit, self._last + 1)
        for search in (self._by_id, self._by_collection, self._by_edge, self._by_content):
            if found > commit + 1:
                found = search(footprint, commit, found)
        return found if found <= self._last else None

    def _by_id(self, footprint: Footprint, after: int, before: int) -> int:
        """Each `_by_` method returns the first relevant commit between `after` and `before`, or else `before`."""
        if footprint.ids != self._ahead.ids or after >= self._ahead.upto:
            self._ahead = self._read_ahead(footprint.ids, after)
        first = next(self._ahead.within(after, self._ahead.upto), None)
        return min(before, first.commit if first else self._ahead.upto + 1)

    def _read_ahead(self, ids: set[str], after: int) -> _Ahead:
        """Prefetch a page of the documents' events. It serves many steps, as a query often rereads the same ids."""
        events, upto = [], self._last
        for some in batches(ids, _AT_ONCE):
            self._budget.tick()
            scope = Scope(sorted(set(map(names.collection_of, some))), some)
            events += (page := self._repository.store.events(between(after, upto, scope), _READ_AHEAD))
            if len(page) == _READ_AHEAD:
                upto = page[-1].commit - 1
        return _Ahead(ids, after, upto, sorted(events, key=lambda event: event.position))

    def _by_collection(self, footprint: Footprint, after: int, before: int) -> int:
        if not footprint.whole:
            return before
        first = self._repository.store.events(between(after, before - 1, Scope(sorted(footprint.whole))), 1)
        return first[0].commit if first else before

    def _by_edge(self, footprint: Footprint, after: int, before: int) -> int:
        if len(self._edge_changes) > _MOST_REMEMBERED:
            self._edge_changes.clear()
        for sides, vertices in footprint.vertices.items():
            for some in batches([vertex for vertex in vertices if (vertex, sides) not in self._edge_changes], _AT_ONCE):
                self._read_edge_changes(some, sides, after)
            for vertex in vertices:
                before = _next_in(self._edge_changes[vertex, sides], after, before)
        return before

    def _read_edge_changes(self, vertices: list[str], sides: tuple[EdgeSide, ...], after: int) -> None:
        """Read from the skeleton the commits at which each edge at these vertices appears or disappears."""
        self._budget.tick()
        nodes = self._skeleton.nodes(vertices)
        links = self._skeleton.links(nodes, sides, after, 1)
        for vertex, node in zip(vertices, nodes, strict=True):
            self._edge_changes[vertex, sides] = sorted({at for link in links[node] for at in (link.since, link.until)})

    def _by_content(self, footprint: Footprint, after: int, before: int) -> int:
        """Scan the collections' events, since only an event's delta tells which attributes it changes."""
        ranges = list(footprint.ranges.values())
        collections = {*footprint.attributes, *(own.index.collection for own in ranges)} - footprint.whole
        for events in growing_batches(self._events(collections, after, before - 1)):
            self._budget.tick()
            found = [event.commit for event in events if _alters_what_was_scanned(event, footprint)]
            for own in ranges:
                prefix = own.index.collection + "/"
                moved = [event for event in events if event.id.startswith(prefix) and own.may_enter(event)]
                documents = self._repository.rebuild([event.id for event in moved], [event.commit for event in moved])
                found += [event.commit for event, document in zip(moved, documents, strict=True) if own.holds(document)]
            if found:
                return min(found)
        return before

    def _events(self, collections: set[str], after: int, upto: int) -> Iterator[Event]:
        if not collections:
            return iter(())
        return self._repository.events(between(after, upto, Scope(sorted(collections))), with_deltas=True)

    def touching(self, footprints: list[Footprint], after: int, upto: int) -> Iterator[Event]:
        ahead = self._ahead
        if ahead.after <= after and upto <= ahead.upto and all(each.is_only(ahead.ids) for each in footprints):
            yield from ahead.within(after, upto)
            return
        collections = set[str]().union(*(footprint.collections() for footprint in footprints))
        for event in self._events(collections, after, upto):
            self._budget.tick()
            if any(footprint.is_touched_by(event) for footprint in footprints):
                yield event


def _next_in(commits: list[int], after: int, before: int) -> int:
    place = bisect.bisect_right(commits, after)
    return min(commits[place], before) if place < len(commits) else before


def _alters_what_was_scanned(event: Event, footprint: Footprint) -> bool:
    collection = names.collection_of(event.id)
    return collection in footprint.attributes and alters(event, footprint.attributes[collection])
