"""Commits and events as they are shown, and the list of commits."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from operator import attrgetter
from typing import Any, cast

from msgspec.structs import replace

from civic import results
from civic.history.core.recorder import EXTERNAL
from civic.history.core.repository import Repository, between
from civic.history.core.views import growing_batches
from civic.history.reading.listing import period
from civic.model.definitions import catalog
from civic.model.moments import format_time
from civic.model.options import CommitsOptions
from civic.model.records import (
    EMPTY,
    PLACE_BITS,
    Commit,
    Event,
    Selection,
    event_key,
)
from civic.model.values import Doc
from civic.results import Rows

_PAGE, _LONGEST_REPEATED = 256, 200


def describe_commit(commit: Commit) -> results.Commit:
    described: results.Commit = {
        "commit": commit.number,
        "hash": commit.hash or None,
        "time": format_time(commit.time),
        "recorded": None if commit.recorded is None else format_time(commit.recorded),
        "author": commit.author,
        "committer": commit.committer,
        "message": commit.message,
        "kind": commit.kind,
        "meta": commit.meta or {},
        "changes": commit.changes,
    }
    if commit.part:
        described["part"] = cast(results.Part, commit.part)
    return described


def describe_event(event: Event, commit: Commit) -> results.Event:
    collection, _, key = event.id.partition("/")
    meta = {"id": event.id, "key": key, "rev": event.rev}
    if event.old_rev:
        meta["oldRev"] = event.old_rev
    if event.ends and event.old_ends:
        for side, old, new in zip(("from", "to"), event.old_ends, event.ends, strict=True):
            if old != new:
                meta[side + "Old"], meta[side + "New"] = old, new
    elif ends := event.ends or event.old_ends:
        meta["from"], meta["to"] = ends
    own_key = event_key(event.position)
    described: results.Event = {
        "_id": "civic_events/" + own_key,
        "_key": own_key,
        "_rev": own_key,
        "event": event.kind,
        "ctime": commit.time / 1e6,
        "collection": collection,
        "meta": meta,
        "hops-from-origin": event.version,
        "commit": commit.number,
        "author": commit.author,
        "message": commit.message,
        "external": commit.kind == EXTERNAL,
    }
    if commit.committer not in (None, commit.author):
        described["committer"] = commit.committer
    return described


def events_within(commit: Commit, events: Iterable[Event]) -> Iterator[results.Event]:
    """Events for a reply that also holds their commit. A long author or message is truncated in each event."""
    author, message = (text and text[:_LONGEST_REPEATED] for text in (commit.author, commit.message))
    brief = replace(commit, author=author, message=message)
    return (describe_event(event, brief) for event in events)


def with_commits(repository: Repository, events: Iterable[Event]) -> Iterator[tuple[Event, Commit]]:
    for batch in growing_batches(events, _PAGE):
        found = repository.store.commits(numbers := list({event.position >> PLACE_BITS for event in batch}))
        commits = {commit.number: commit for commit in repository.kept(min(numbers) - 1, found)}
        yield from ((event, commits[event.position >> PLACE_BITS]) for event in batch)


def list_commits(repository: Repository, options: CommitsOptions) -> Rows[results.Commit]:
    after, upto = period(repository, state := repository.store.state(), options)
    if state.oldest and not options.keys() & {"from_", "since"}:
        after -= 1  # the oldest commit is still listed, although its changes were pruned
    numbers = range(upto, after, -1)[options.get("skip", 0) :][: options.get("limit") or None]
    commits = chain.from_iterable(map(repository.store.commits, growing_batches(numbers, _PAGE)))
    return Rows(upto, map(describe_commit, commits))


def one_commit(repository: Repository, moment: str, streamed: bool) -> results.CommitDetail:
    """A commit with its events, and the definitions that it changed."""
    state = repository.store.state()
    number = repository.resolve(moment, state)
    commit = repository.store.commits([number])[0] if number else EMPTY
    events: Any = events_within(commit, repository.events(between(max(number - 1, state.oldest), number)))
    changes = [describe_definition(entry, new) for at, entry, new in repository.catalog_changes(state) if at == number]
    return {**describe_commit(commit), "events": events if streamed else list(events), "catalog": changes}


def describe_definition(entry: str, definition: Doc | None) -> results.DefinitionChange:
    kind, _, name = entry.partition("/")
    if kind == catalog.COLLECTIONS:
        return {"collection": name, "definition": definition}
    return {"graph": name, "definition": definition}


def events_by_node(
    repository: Repository, selection: Selection, ids: Iterable[str], descending: bool, with_deltas: bool = False
) -> Iterator[tuple[str, list[tuple[Event, Commit]]]]:
    """Each of the ids that has events in the selection, with those events oldest first."""
    for batch in growing_batches(reversed(list(ids)) if descending else ids):
        events = repository.events(replace(selection, ids=batch), with_deltas)
        ordered = sorted(events, key=attrgetter("id"), reverse=descending)
        for node, pairs in groupby(with_commits(repository, ordered), key=lambda pair: pair[0].id):
            yield node, list(pairs)
