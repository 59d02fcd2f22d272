"""The ids that documents had before their collections were renamed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec import Struct

from civic.history.core.repository import Repository, between
from civic.history.core.series import parts_of
from civic.history.core.views import LARGEST_BATCH
from civic.model import catalog, names
from civic.model.paths import Scope
from civic.model.records import State
from civic.model.values import batches


class Former(Struct):
    ids: list[str]
    doubtful: list[str]  # ids that have held their content, or may have, and that cannot be taken for theirs alone


class _Move(Struct):
    """Some commits that made one collection, and may have filled it from another."""

    old: str
    new: str
    commits: list[int]
    is_rename: bool  # or reverts one. A merge or a rewind may as well bring other documents with the same keys


def _moves(repository: Repository, state: State) -> Iterator[_Move]:
    """Newest first."""
    existing, made, dropped = set[str](), defaultdict[int, list[str]](list), defaultdict[int, list[str]](list)
    for number, entry, definition in repository.catalog_changes(state):
        owner, _, name = entry.partition("/")
        if owner != catalog.COLLECTIONS:
            continue
        if definition is None:
            dropped[number].append(name)
            existing.discard(name)
        elif name not in existing:
            made[number].append(name)
            existing.add(name)
    commits = repository.store.commits(sorted({*made, *dropped})) if dropped else []
    renames = [(commit.meta or {})["rename"] for commit in commits if commit.kind == "rename"]
    pairs = {(each[one], each[other]) for each in renames for one, other in (("from", "to"), ("to", "from"))}
    for commit in reversed(commits):
        for new in made[commit.number]:
            parts = parts_of(repository, commit, state.head)
            gone = {name for number in parts for name in dropped[number]}
            for old in sorted((gone | {old for old, to in pairs if to == new}) - {new}):
                is_rename = commit.kind in ("rename", "revert") and old in gone and (old, new) in pairs
                yield _Move(old, new, parts, is_rename)


def _moved(repository: Repository, move: _Move, ids: set[str], side: str) -> Iterator[str]:
    """Of these ids in one of its two collections, the keys that left the old and entered the new."""
    keys = sorted(names.key_of(node) for node in ids if names.collection_of(node) == side)
    for some in batches(keys, LARGEST_BATCH):
        wanted = [f"{name}/{key}" for name in (move.old, move.new) for key in some]
        events = repository.events(between(move.commits[0] - 1, move.commits[-1], ids=wanted))
        seen = {(event.id, event.kind == "deleted") for event in events if event.commit in move.commits}
        yield from (key for key in some if {(f"{move.old}/{key}", True), (f"{move.new}/{key}", False)} <= seen)


def former_ids(repository: Repository, state: State, ids: Iterable[str], whole: Iterable[str] = ()) -> Former:
    """Of `whole` collections, the documents that were deleted under an earlier name are doubtful too."""
    moves, whole = list(_moves(repository, state)), set(whole)
    known, found, doubtful = set(ids if moves else ()), list[str](), set[str]()
    for move in moves:
        for some in batches(_moved(repository, move, known | doubtful, move.new), LARGEST_BATCH):
            for node, head in repository.store.heads([f"{move.old}/{key}" for key in some]).items():
                is_theirs = f"{move.new}/{names.key_of(node)}" in known and head.commit <= move.commits[-1]
                if is_theirs and move.is_rename and node not in known:
                    found.append(node)
                else:
                    doubtful.add(node)
        known.update(found)
        if move.is_rename and move.new in whole:
            whole.add(move.old)
            doubtful.update(repository.known_ids(Scope([move.old]), move.commits[-1]))
    for move in reversed(moves):
        doubtful.update(f"{move.new}/{key}" for key in _moved(repository, move, known | doubtful, move.old))
    return Former(found, sorted(doubtful - known))
