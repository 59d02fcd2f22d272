"""The log of events. It follows a collection through its renames, and an author through merges."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, cast

from msgspec.structs import replace

from civic import results
from civic.history.core.identities import Period
from civic.history.core.repository import ANCESTRY, Repository, between
from civic.history.core.series import parts_of
from civic.history.reading.earlier_ids import earlier_periods
from civic.history.reading.listing import Filter, gathered, paged, period, totals
from civic.history.reading.log import describe_event, events_by_node, with_commits
from civic.model import names
from civic.model.definitions import catalog
from civic.model.options import LogOptions
from civic.model.paths import Scope
from civic.model.records import PLACE_BITS, Commit, Event, EventKind, Selection, State, first_position, last_position
from civic.model.values import Doc, batches, page
from civic.results import Rows

_PAGE = 256
_KINDS: tuple[EventKind, ...] = ("created", "deleted", "restored", "updated")


def _with_earlier_names(
    repository: Repository, state: State, scope: Scope
) -> tuple[Scope, Callable[[Event], bool] | None]:
    """The scope widened to earlier collection names, and the test that its events must pass, if any."""
    earlier: dict[str, list[tuple[str, Period]]] = {}  # by earlier id or name, with the collection's current name
    if scope.ids is not None:
        for node, periods in earlier_periods(repository, scope.ids, state.head).items():
            for each in periods:
                earlier.setdefault(names.moved_to(each.name, node), []).append((names.collection_of(node), each))
    elif not scope.everything:
        identities = repository.identities()
        for name in scope.collections:
            for each in identities.periods(name, state.head)[1:]:
                earlier.setdefault(each.name, []).append((name, each))
    if not earlier:
        return scope, None if scope.ids is not None or scope.test is None else lambda event: scope.contains(event.id)

    def test(event: Event) -> bool:
        own = earlier.get(names.collection_of(event.id) if scope.ids is None else event.id, ())
        followed = (names.moved_to(name, event.id) for name, each in own if each.owns(event))
        return scope.contains(event.id) or any(map(scope.contains, followed))

    collections = names.in_id_order({*scope.collections, *map(names.collection_of, earlier)})
    return Scope(collections, scope.ids and sorted({*scope.ids, *earlier})), test


def list_events(repository: Repository, options: LogOptions, keep: Filter, may_see: Callable[[str], bool]) -> Rows[Any]:
    """Events, or with `group_by` or `counts_only` their groups. `may_see` says whose credit is shown."""
    state = repository.store.state()
    reader = _LogReader(repository, state, options, may_see)
    descending = options.get("sort", "desc") == "desc"
    group_by = options.get("group_by")
    items: Iterable[Any]
    if options.get("counts_only"):
        counts = reader.counts(group_by or "collection")
        items = totals(group_by, counts, descending) if group_by else [{"total": sum(counts.values())}]
    elif group_by == "node":
        items = reader.by_node(descending)
    elif group_by:
        items = reader.by_class(group_by, descending)
    elif keep is None:
        events = reader.events(reader.selection, descending, options.get("skip", 0), options.get("limit", 0))
        return Rows(reader.upto, repository.kept(reader.after, reader.described(events)))
    else:
        items = reader.described(reader.events(reader.selection, descending))
    return Rows(reader.upto, repository.kept(reader.after, paged(items, keep, options)))


class _LogReader:
    def __init__(
        self, repository: Repository, state: State, options: LogOptions, may_see: Callable[[str], bool]
    ) -> None:
        self._repository = repository
        self._state = state
        self._options = options
        self._may_see = may_see
        self._author = options.get("author")
        self._scope, self._test = _with_earlier_names(
            repository, state, repository.scope(options.get("path", "/"), state)
        )
        self.after, self.upto = period(repository, state, options)
        selection = between(self.after, self.upto, self._scope)
        self.selection = replace(selection, kind=options.get("event"), author=self._author)
        self._merges = self._crediting_the_author() if self._author else []
        self._is_plain = self._test is None and not self._merges  # if true, the store can skip and count by itself
        self._members_descending = options.get("group_sort", "desc") == "desc"

    def _crediting_the_author(self) -> list[int]:
        """The merges in the period that others made and that brought in changes by the requested author."""
        repository = self._repository
        joins = [number for number in repository.listed(ANCESTRY) if number > self.after]
        return [
            number
            for some in batches(joins, _PAGE)
            for commit in repository.store.commits(some)
            if commit.author != self._author and self._author in (commit.meta or {}).get("merge", {}).get("authors", ())
            for number in parts_of(repository, commit, self._state.head)
            if self.after < number <= self.upto
        ]

    def _credit(self, event: Event) -> list[Doc]:
        return [source for source in event.credit or () if self._may_see(source["database"])]

    def _describe(self, event: Event, commit: Commit) -> results.Event:
        """When filtering by author, a change that someone else merged shows the original author and message."""
        described = describe_event(event, commit)
        if credit := self._credit(event):
            described["credit"] = cast(list[results.Credit], credit)
            for own in (
                [source for source in credit if source["author"] == self._author != commit.author][:1]
                if self._author
                else ()
            ):
                described.update({"author": own["author"], "message": own["message"]})
                described["committer"] = commit.committer or commit.author
        return described

    def described(self, events: Iterable[Event]) -> Iterator[results.Event]:
        return (self._describe(event, commit) for event, commit in with_commits(self._repository, events))

    def _is_credited(self, event: Event) -> bool:
        return any(source["author"] == self._author for source in self._credit(event))

    def _merged_events(self, selection: Selection, descending: bool) -> Iterator[Event]:
        for number in sorted(self._merges, reverse=descending):
            own = replace(selection, first=first_position(number), last=last_position(number), author=None)
            yield from filter(self._is_credited, self._repository.events(own))

    def events(self, selection: Selection, descending: bool, skip: int = 0, limit: int = 0) -> Iterator[Event]:
        read = self._newest_first if descending else self._repository.events
        if self._is_plain:
            return page(read(selection, skip=skip), 0, limit)
        streams = read(selection), self._merged_events(selection, descending)
        events = heapq.merge(*streams, key=lambda event: event.commit, reverse=descending)
        return page(filter(self._test, events), skip, limit)

    def _newest_first(self, selection: Selection, skip: int = 0) -> Iterator[Event]:
        """Commits from the newest down, with each one's events still in their own order."""
        store = self._repository.store
        while events := store.events(selection, _PAGE, skip=skip, descending=True):
            if skip:
                cut = events[0].commit
                newer = replace(selection, first=last_position(cut) + 1)
                skip -= sum(store.tally(newer, "kind").values())
            else:
                cut = events[-1].commit if len(events) == _PAGE else 0
                whole = [event for event in events if event.position > last_position(cut)]
                yield from sorted(whole, key=lambda event: (-(event.position >> PLACE_BITS), event.position))
            if not cut:
                return
            # The page may have cut this commit in two, so it is read on its own.
            own = replace(selection, first=first_position(cut), last=last_position(cut))
            yield from self._repository.events(own, skip=skip)
            selection, skip = replace(selection, last=first_position(cut) - 1), 0

    def counts(self, by: str) -> dict[str, int]:
        if by == "node" and self._is_plain:
            return self._repository.store.tally(self.selection, "id")
        if by == "node":
            return Counter(event.id for event in self.events(self.selection, descending=False))
        if by == "type":
            return {key: sum(self._tally(part, "collection").values()) for key, part in self._parts("type")}
        return self._tally(self.selection, by)

    def _tally(self, selection: Selection, by: str) -> dict[str, int]:
        if self._is_plain:
            return self._repository.store.tally(selection, "kind" if by == "event" else "collection")
        events = self.events(selection, descending=False)
        return Counter(event.kind if by == "event" else names.collection_of(event.id) for event in events)

    def _parts(self, by: str) -> list[tuple[str, Selection]]:
        """Selections that together make up this one, each with the key of the group it belongs to."""
        if by == "event":
            kinds = [kind for kind in _KINDS if self.selection.kind in (None, kind)]
            return [(kind, replace(self.selection, kind=kind)) for kind in kinds]
        groups: dict[str, list[str]] = {}
        changes = self._repository.catalog_changes(self._state)
        types = {entry: definition.get("type") for at, entry, definition in changes if definition and at <= self.upto}
        for name in self._scope.collections:
            is_edge = types.get(catalog.collection_entry(name)) == catalog.EDGE
            kind = "edge" if is_edge else "vertex"
            groups.setdefault(name if by == "collection" else kind, []).append(name)
        return [(key, self._within(collections)) for key, collections in groups.items()]

    def _within(self, collections: list[str]) -> Selection:
        ids = self._scope.ids and [item for item in self._scope.ids if names.collection_of(item) in collections]
        return replace(self.selection, collections=collections, ids=ids)

    def by_class(self, by: str, descending: bool) -> Iterator[Doc]:
        skip, limit = self._options.get("group_skip", 0), self._options.get("group_limit", 0)
        for key, part in sorted(self._parts(by), key=lambda pair: pair[0], reverse=descending):
            members = self.described(self.events(part, self._members_descending, skip, limit))
            events = gathered(members, self._repository.limits)
            if events or (skip and any(islice(self.events(part, descending=False), 1))):
                yield {by: key, "events": events}

    def by_node(self, descending: bool) -> Iterator[results.LogGroup]:
        skip, limit = self._options.get("group_skip", 0), self._options.get("group_limit", 0)
        ids = self._repository.changed_ids(self._scope, self.after, self.upto)
        selection = replace(self.selection, author=None) if self._merges else self.selection
        for node, pairs in events_by_node(self._repository, selection, ids, descending):
            if events := [pair for pair in pairs if self._is_wanted(*pair)]:
                chosen = page(reversed(events) if self._members_descending else events, skip, limit)
                yield {"node": node, "events": [self._describe(*pair) for pair in chosen]}

    def _is_wanted(self, event: Event, commit: Commit) -> bool:
        is_the_authors = self._author in (None, commit.author) or self._is_credited(event)
        return is_the_authors and (self._test is None or self._test(event))
