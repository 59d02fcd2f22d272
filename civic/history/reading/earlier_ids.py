"""Following documents through the renames of their collections. A document keeps its key."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from msgspec import Struct

from civic.history.core.identities import Period, Rename
from civic.history.core.repository import Repository, between
from civic.history.core.series import parts_of
from civic.history.core.views import LARGEST_BATCH
from civic.model import names
from civic.model.paths import Scope
from civic.model.records import Event, EventKind, State, first_position
from civic.model.values import batches

_NOT_INSERTING = ("rename", "restore", "revert", "rewind", "merge", "cherry-pick")  # kinds that move or restore


def _by_collection(ids: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """Each collection with its keys, in batches."""
    for collection, own in groupby(sorted(ids), names.collection_of):
        yield from ((collection, keys) for keys in batches(map(names.key_of, own), LARGEST_BATCH))


def last_events(repository: Repository, ids: Sequence[str], upto: int) -> dict[str, tuple[Event, Period]]:
    """For ids as named at `upto`, the newest event of each under any name, with the period of that name."""
    identities, found = repository.identities(), dict[str, tuple[Event, Period]]()
    for collection, keys in _by_collection(ids):
        for period in identities.periods(collection, upto):
            last = period.ended_by.first - 1 if period.ended_by else upto
            for node, event in last_by_id(repository, [f"{period.name}/{key}" for key in keys], last).items():
                if period.owns(event) or event.kind != "deleted":
                    found.setdefault(names.moved_to(collection, node), (event, period))
            if not (keys := [key for key in keys if f"{collection}/{key}" not in found]):
                break
    return found


def last_by_id(repository: Repository, ids: list[str], upto: int) -> dict[str, Event]:
    """The newest event of each id up to a commit. Rely only on its commit, and on whether it is a deletion."""
    found = {}
    for node, head in repository.store.heads(ids).items():
        if head.commit <= upto:
            kind: EventKind = "deleted" if head.content is None else "updated"
            found[node] = Event(first_position(head.commit), node, kind, head.version, head.rev, None, None, None, [])
        elif events := repository.store.events(between(0, upto, ids=[node]), 1, descending=True):
            found[node] = events[0]
    return found


def _carried(repository: Repository, rename: Rename, keys: list[str]) -> Iterator[tuple[str, bool, bool]]:
    """Each key, with whether its document existed before the rename and after it."""
    before = repository.rebuild([f"{rename.old}/{key}" for key in keys], [rename.first - 1] * len(keys))
    after = repository.rebuild([f"{rename.new}/{key}" for key in keys], [rename.last] * len(keys))
    for key, old, new in zip(keys, before, after, strict=True):
        yield key, old is not None, new is not None


def _inserted(repository: Repository, period: Period, keys: list[str]) -> dict[str, bool]:
    """For each key that has an event in the period, whether its first event inserted a new document."""
    first: dict[str, int] = {}
    for event in repository.events(between(period.after, period.upto, ids=[f"{period.name}/{key}" for key in keys])):
        if period.owns(event):
            first.setdefault(names.key_of(event.id), event.commit)
    kinds = {commit.number: commit.kind for commit in repository.store.commits(sorted(set(first.values())))}
    return {key: kinds.get(number) not in _NOT_INSERTING for key, number in first.items()}


def earlier_periods(repository: Repository, ids: Iterable[str], upto: int) -> dict[str, list[Period]]:
    """For each id that has any, the periods in which its document was under an earlier name, newest first.

    A document inserted after a rename is distinct from a document with the same key that was deleted before it.
    """
    identities, found = repository.identities(), dict[str, list[Period]]()
    for collection, keys in _by_collection(ids) if identities.renames else ():
        periods = identities.periods(collection, upto)
        for place, earlier in enumerate(periods[1:]):
            rename = earlier.ended_by
            assert rename is not None
            inserted, going_on = _inserted(repository, periods[place], keys), []
            namesakes = _inserted(repository, earlier, keys) if rename.kind == "rewind" and periods[place + 2 :] else {}
            for key, was_there, is_there in _carried(repository, rename, keys):
                if (was_there and is_there) or not inserted.get(key):
                    going_on.append(key)
                    if not namesakes.get(key):  # a rewind displaces a namesake with the document it brings back
                        found.setdefault(f"{collection}/{key}", []).append(earlier)
            if not (keys := going_on):
                break
    return found


class Former(Struct):
    ids: list[str]  # former ids that no other document has had
    doubtful: list[str]  # ids that have or may have held the documents' content, but may not be theirs alone


def former_ids(repository: Repository, state: State, ids: Sequence[str], scope: Scope) -> Former:
    """The other ids that renames gave these documents, for a purge of the `ids` that history has under a path."""
    renames, suspected = repository.identities().renames, list(_suspected(repository, state))
    if not renames and not suspected:
        return Former([], [])
    known, found, doubtful = set(ids), set[str](), set[str]()
    tracked = {node for some in batches(ids, LARGEST_BATCH) for node in repository.store.heads(some)}
    own: dict[str, list[Period]] = {}
    for node, periods in earlier_periods(repository, tracked, state.head).items():
        for period in periods:
            own.setdefault(names.moved_to(period.name, node), []).append(period)
    for some in batches(own.keys() - known, LARGEST_BATCH):
        heads = repository.store.heads(some)
        events = repository.events(between(0, state.head, ids=some))
        doubtful.update(event.id for event in events if not any(each.owns(event) for each in own[event.id]))
        doubtful.update(node for node, head in heads.items() if head.content is not None)
        found.update(heads.keys() - doubtful)
    doubtful.update(_deleted_earlier(repository, state, scope, tracked))
    for rename in suspected:
        doubtful.update(_counterparts(repository, rename, known | found | doubtful, rename.new, rename.old))
    for rename in sorted(renames + suspected, key=lambda each: each.last):  # the documents' later ids
        doubtful.update(_counterparts(repository, rename, known | found | doubtful, rename.old, rename.new))
    return Former(sorted(found), sorted(doubtful - known - found))


def _counterparts(repository: Repository, rename: Rename, ids: set[str], name: str, other: str) -> Iterator[str]:
    """For each id in the collection `name` that the rename moved, the matching id in the collection `other`."""
    for keys in batches((names.key_of(node) for node in ids if names.collection_of(node) == name), LARGEST_BATCH):
        yield from (f"{other}/{key}" for key, *both in _carried(repository, rename, keys) if all(both))


def _deleted_earlier(repository: Repository, state: State, scope: Scope, tracked: set[str]) -> Iterator[str]:
    """Ids deleted under an earlier collection name that the path would select. A namesake counts as distinct."""
    for name in scope.collections:
        for period in repository.identities().periods(name, state.head)[1:]:
            listed = scope.ids and [names.moved_to(period.name, node) for node in scope.ids]
            earlier = repository.known_ids(Scope([period.name], listed), period.upto)
            for some in batches(
                (node for node in earlier if scope.contains(names.moved_to(name, node))), LARGEST_BATCH
            ):
                some = [node for node in some if scope.test is None or names.moved_to(name, node) not in tracked]
                last = last_by_id(repository, some, period.upto)
                yield from (node for node, event in last.items() if period.owns(event))


def _suspected(repository: Repository, state: State) -> Iterator[Rename]:
    """Possible renames that the identities miss: unfinished ones, and old-format merges whose source is gone."""
    identities = repository.identities()
    turnover = {number: (made, gone) for number, made, gone in identities.turnover()}
    for commit in repository.store.commits([number for number, (made, _) in turnover.items() if made]):
        parts = parts_of(repository, commit, state.head) if commit.kind in ("rename", "merge") else []
        if parts and not any(each.last == parts[-1] for each in identities.renames):
            gone = [name for number in parts for name in turnover.get(number, ([], []))[1]]
            for old in gone or ([(commit.meta or {})["rename"]["from"]] if commit.kind == "rename" else []):
                yield from (Rename(old, new, parts[0], parts[-1], commit.kind) for new in turnover[commit.number][0])
