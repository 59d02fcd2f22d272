"""Patches between moments, document by document."""

from collections.abc import Iterator

from civic.history.core.repository import Repository, between
from civic.history.core.views import growing_batches
from civic.history.reading.listing import Filter, paged, period
from civic.history.reading.log import describe_event, events_by_node
from civic.model.changes import deltas
from civic.model.changes.deltas import Delta
from civic.model.changes.differ import difference
from civic.model.changes.patching import array_digests
from civic.model.options import DiffOptions
from civic.model.records import Commit, Event
from civic.model.values import Doc, clone, content
from civic.results import Diff, DiffEvent, Rows


def list_diffs(repository: Repository, options: DiffOptions, keep: Filter) -> Rows[Diff]:
    state = repository.store.state()
    scope = repository.scope(options.get("path", "/"), state)
    after, upto = period(repository, state, options)
    squash, reverse = options.get("squash", False), options.get("reverse", False)

    def items() -> Iterator[Diff]:
        ids = repository.changed_ids(scope, after, upto)
        nodes = events_by_node(repository, between(after, upto), ids, options.get("sort") == "desc", not squash)
        for batch in growing_batches(nodes):
            needed = [node for node, events in batch if squash or any(_may_index(e.delta) for e, _ in events)]
            before = _contents(repository, needed, after)
            now = _contents(repository, needed, upto) if squash else {}
            for node, events in batch:
                if squash:
                    events = _squashed(events[-1], before[node], now[node])
                if events:
                    yield _item(node, events, before, reverse)

    return Rows(upto, repository.kept(after, paged(items(), keep, options)))


def _contents(repository: Repository, ids: list[str], commit: int) -> dict[str, Doc | None]:
    documents = repository.documents_at(ids, commit)
    return {node: document and content(document) for node, document in zip(ids, documents, strict=True)}


def _may_index(delta: Delta) -> bool:
    segments = (segment for step in deltas.content_steps(delta) for segment in step[1])
    return any(type(segment) is int or segment.isdigit() or segment == "-" for segment in segments)


def _squashed(last: tuple[Event, Commit], old: Doc | None, new: Doc | None) -> list[tuple[Event, Commit]]:
    event, commit = last
    event.delta = difference(old, new)
    event.kind = "created" if old is None else "deleted" if new is None else "updated"
    return [(event, commit)] if event.delta else []


def _item(node: str, events: list[tuple[Event, Commit]], before: dict[str, Doc | None], reverse: bool) -> Diff:
    entries, commands = [], []
    document = clone(before.get(node))
    for event, commit in events:
        entry = _entry(event, commit)
        delta = deltas.inverse(event.delta) if reverse else deltas.content_steps(event.delta)
        if node in before:
            # A patch that edits an array by index is right only for the array it was made from.
            if not reverse:
                digests = array_digests(document, delta)
            document = deltas.apply(document, clone(event.delta))
            if reverse:
                digests = array_digests(document, delta)
            if _may_index(delta):  # set even if empty, which shows that an apparent index is an object's key
                entry["arrays"] = digests
        entries.append(entry)
        commands.append(deltas.as_patch(delta, node))
    order = -1 if reverse else 1
    return {"node": node, "commandsAreReversed": reverse, "events": entries[::order], "commands": commands[::order]}


def _entry(event: Event, commit: Commit) -> DiffEvent:
    logged = describe_event(event, commit)
    return {
        "_id": logged["_id"],
        "_key": logged["_key"],
        "ctime": logged["ctime"],
        "event": event.kind,
        "commit": commit.number,
        "author": commit.author,
        "message": commit.message,
        "external": logged["external"],
        "meta": {"rev": event.rev},
    }
