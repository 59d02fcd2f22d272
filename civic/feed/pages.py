"""Commits in order, from a cursor on."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from typing import Any, cast

from civic.history.core.repository import Repository, between
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.history.reading.listing import Filter
from civic.history.reading.log import describe_commit, describe_event, events_within
from civic.history.reading.purges import purges
from civic.model.options import Interest
from civic.model.paths import Scope
from civic.model.records import Event, State
from civic.model.values import Doc, batches
from civic.provenance import dependence
from civic.provenance.graph import document_named
from civic.query.budget import Budget
from civic.query.filters import compile_filter
from civic.results import FeedCommit, FeedPage

_MOST_READ = 20_000  # a page ends when this many commits or events have been looked at


def read(repository: Repository, after: int, interest: Interest, limit: int = 100) -> FeedPage:
    """`next` is the last commit that was looked at, whether or not it matched. Each commit's events are an iterator."""
    state = repository.store.state()
    repository.check_kept(after, state)
    scope = repository.scope(interest.get("path", "/"), state)
    matcher = _Matcher(repository, state, interest)
    takes_all = scope.everything and not (interest.get("filter") or interest.get("dependencies_of"))
    upto = min(state.head, after + (limit if takes_all else _MOST_READ))
    matched: dict[int, Iterable[Event]] = {}
    seen = 0

    def chosen_of(number: int, events: Iterable[Event]) -> Iterator[Event]:
        for some in batches(events, LARGEST_BATCH):
            yield from matcher.choose(number, [event for event in some if not scope.test or scope.test(event.id)])

    for number, group in groupby(repository.events(between(after, upto, scope)), key=lambda event: event.commit):
        events = list(islice(group, _MOST_READ))
        # The rest of a large commit is read as it is sent, and ends the page.
        chosen = chosen_of(number, chain(events, group if len(events) == _MOST_READ else ()))  # noqa: B031
        if first := list(islice(chosen, _MOST_READ)):
            matched[number] = chain(first, chosen)
        if (seen := seen + len(events)) >= _MOST_READ or len(matched) >= limit:
            upto = number
            break
    numbers = list(range(after + 1, upto + 1))
    if not takes_all:
        # A purge leaves no events to filter on, but followers that keep a copy must be told of it.
        erased = [number for number, ids in purges(repository, after, upto) if any(map(scope.contains, ids))]
        numbers = sorted([*matched, *erased])[:limit]
        upto = numbers[-1] if len(numbers) == limit else upto
    commits = repository.store.commits(numbers)
    described: list[FeedCommit] = []
    for commit in commits:
        shown: Any = events_within(commit, matched.get(commit.number, ()))
        described.append(cast(FeedCommit, {**describe_commit(commit), "events": shown}))
    return {"commits": repository.kept(after, described), "next": max(upto, after)}


class _Matcher:
    def __init__(self, repository: Repository, state: State, interest: Interest) -> None:
        self._repository = repository
        self._state = state
        self._budget = Budget(repository.limits)
        self._text = interest.get("filter", "")
        self._filter = self._filter_at(state.head)
        follower = interest.get("dependencies_of")
        self._follower = follower and document_named(PastView(repository, state, state.head), follower)
        self._edges = list(dependence.required_declaration(repository)) if self._follower else []
        self._followed: tuple[int, set[str]] | None = None

    def _filter_at(self, commit: int) -> Filter:
        return compile_filter(self._text, PastView(self._repository, self._state, commit), self._budget)

    def choose(self, number: int, events: list[Event]) -> list[Event]:
        if self._follower and events:
            # Use the dependencies before and after the commit, so that losing a dependency is reported too.
            followed = self._dependencies(number - 1) | self._dependencies(number)
            events = [event for event in events if event.id in followed]
        return list(self._passing(number, events)) if self._filter and events else events

    def _dependencies(self, commit: int) -> set[str]:
        if self._followed:
            selection = between(self._followed[0], commit, Scope(self._edges))
            if not self._repository.store.events(selection, 1):
                self._followed = commit, self._followed[1]
                return self._followed[1]
        view = PastView(self._repository, self._state, commit)
        self._followed = commit, dependence.dependencies_of(view, self._follower or "", self._edges)
        return self._followed[1]

    def _passing(self, number: int, events: list[Event]) -> Iterator[Event]:
        def states(name: str, moments: list[int]) -> Sequence[Doc | None]:
            is_read = name in self._text or "this" in self._text
            return (
                self._repository.rebuild([event.id for event in events], moments) if is_read else [None] * len(events)
            )

        (commit,) = self._repository.store.commits([number])
        # A deleted document is shown as it was.
        documents = states("document", [number - 1 if event.kind == "deleted" else number for event in events])
        earlier = states("previous", [number - 1] * len(events))
        # Only a call or a subquery reads other documents. It sees them as of this commit, even when read later.
        passes = self._filter_at(number) if "(" in self._text else self._filter
        self._budget.restart()
        for event, document, previous in zip(events, documents, earlier, strict=True):
            if passes and passes({**describe_event(event, commit), "document": document, "previous": previous}):
                yield event
