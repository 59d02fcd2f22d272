"""Which commit last set each part of a document."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from msgspec import Struct

from civic.history.core.identities import Rename
from civic.history.core.repository import Repository, between
from civic.model import names
from civic.model.changes.deltas import ADD, REMOVE, REPLACE, content_steps, pointer
from civic.model.records import Event
from civic.model.values import Doc, Json, content, same


class Setting(NamedTuple):
    """Which commit last set or removed a part of a document."""

    commit: int
    credit: Doc | None  # if `commit` is a merge: the commit that the value came from
    is_removed: bool


class _Mark(Struct):
    """Mirrors a value: the commit that last changed it or anything in it, and the marks of its parts."""

    commit: int
    parts: Any = None
    credit: Doc | None = None
    is_removed: bool = False

    def children(self) -> Iterator[tuple[str, "_Mark"]]:
        named = self.parts.items() if type(self.parts) is dict else enumerate(self.parts or ())
        return ((pointer([name]), part) for name, part in named)


def _marked(value: Json, commit: int) -> _Mark:
    if type(value) is dict:
        return _Mark(commit, {name: _marked(item, commit) for name, item in value.items()})
    return _Mark(commit, [_marked(item, commit) for item in value] if type(value) is list else None)


def _remarked(mark: _Mark, old: Json, new: Json, commit: int) -> _Mark:
    """Mark only what differs between `old` and `new`, since a patch replaces a whole value where that is shorter."""
    if same(old, new):
        return mark
    if type(old) is dict and type(new) is dict:
        parts = {
            name: _remarked(mark.parts[name], old[name], item, commit) if name in old else _marked(item, commit)
            for name, item in new.items()
        }
        removed = {name: _Mark(commit, is_removed=True) if name in old else part for name, part in mark.parts.items()}
        return _Mark(commit, parts | {name: part for name, part in removed.items() if name not in new})
    if type(old) is list and type(new) is list and len(old) == len(new):
        return _Mark(commit, [_remarked(*each, commit) for each in zip(mark.parts, old, new, strict=True)])
    return _marked(new, commit)


def _after(root: _Mark, event: Event) -> _Mark:
    for step in content_steps(event.delta):
        action, path = step[0], step[1]
        if not path:
            root = _marked(step[2], event.commit) if action == ADD else _Mark(event.commit, is_removed=True)
            continue
        parent = root
        parent.commit, parent.credit = event.commit, None
        for segment in path[:-1]:
            parent = parent.parts[int(segment) if type(parent.parts) is list else segment]
            parent.commit, parent.credit = event.commit, None
        is_array = type(parent.parts) is list
        last = int(path[-1]) if is_array else path[-1]
        if action == REMOVE and is_array:
            del parent.parts[last]
        elif action == REMOVE:
            parent.parts[last] = _Mark(event.commit, is_removed=True)
        elif action == ADD and is_array:
            parent.parts.insert(last, _marked(step[2], event.commit))
        elif action == REPLACE:
            parent.parts[last] = _remarked(parent.parts[last], step[2], step[3], event.commit)
        else:
            parent.parts[last] = _marked(step[-1], event.commit)
    return _credited(root, event.commit, event.credit)


def _credited(root: _Mark, commit: int, credit: list[Doc] | None) -> _Mark:
    """Credit all that the commit changed under each credited path. A longer path's own credit takes precedence."""
    sources = {path: source for source in credit or () for path in source["paths"]}
    waiting = [("", root, sources.get(""))] if sources else []
    while waiting:
        path, mark, source = waiting.pop()
        if mark.commit == commit:
            mark.credit = source
            waiting += [(path + name, part, sources.get(path + name, source)) for name, part in mark.children()]
    return root


def _settings(mark: _Mark, path: str = "") -> Iterator[tuple[str, Setting]]:
    yield path, Setting(mark.commit, mark.credit, mark.is_removed)
    for name, part in mark.children():
        yield from _settings(part, path + name)


def _moved(repository: Repository, marks: dict[str, _Mark], rename: Rename) -> None:
    """Carry marks across a rename. The move is no change, but a merge or revert may also edit the document."""
    old_ids, new_ids = ([f"{name}/{key}" for key in marks] for name in (rename.old, rename.new))
    before = repository.rebuild(old_ids, [rename.first - 1] * len(marks))
    after = repository.rebuild(new_ids, [rename.last] * len(marks))
    events = repository.events(between(rename.first - 1, rename.last, ids=old_ids + new_ids))
    credits = {event.id: event.credit for event in events}
    for key, old, new in zip(list(marks), before, after, strict=True):
        if old and new:
            marks[key] = _remarked(marks[key], content(old), content(new), rename.last)
        elif old or new:
            marks[key] = _marked(content(new), rename.last) if new else _Mark(rename.last, is_removed=True)
        _credited(marks[key], rename.last, credits.get(f"{rename.new if new else rename.old}/{key}"))


def _marks(repository: Repository, collection: str, keys: list[str], after: int, upto: int) -> dict[str, _Mark]:
    earliest = max(after, repository.store.state().oldest)
    periods = repository.identities().periods(collection, upto)
    periods = [each for each in reversed(periods) if each.ended_by is None or each.ended_by.first > earliest]
    start = repository.rebuild([f"{periods[0].name}/{key}" for key in keys], [after] * len(keys)) if after else []
    marks = {key: _Mark(after, is_removed=True) for key in keys}
    marks |= {document["_key"]: _marked(content(document), after) for document in start if document}
    for period in periods:
        last = period.ended_by.first - 1 if period.ended_by else upto
        for event in repository.events(between(after, last, ids=[f"{period.name}/{key}" for key in keys]), True):
            key = names.key_of(event.id)
            marks[key] = _after(marks[key], event)
        if period.ended_by:
            _moved(repository, marks, period.ended_by)
            after = period.ended_by.last
    return marks


def settings_of(repository: Repository, ids: Sequence[str], upto: int, after: int = 0) -> dict[str, dict[str, Setting]]:
    """Each id's settings by JSON Pointer, across renames. Parts unchanged since `after` are attributed to `after`."""
    found: dict[str, dict[str, Setting]] = {}
    for collection, own in groupby(sorted(set(ids)), names.collection_of):
        marks = _marks(repository, collection, list(map(names.key_of, own)), after, upto)
        found |= {f"{collection}/{key}": dict(_settings(mark)) for key, mark in marks.items()}
    return found
