"""The ids that documents had before their collections were renamed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec import Struct

from civic.history.core.repository import Repository, between
from civic.history.core.series import parts_of
from civic.history.core.views import LARGEST_BATCH
from civic.model import catalog, names
from civic.model.records import Commit, State
from civic.model.values import batches


class Former(Struct):
    ids: list[str]
    doubtful: list[str]  # ids that have held their content, or may have, and that cannot be taken for theirs alone


class _Move(Struct):
    """Some commits that made one collection, and may have filled it from another."""

    old: str
    new: str
    commits: list[int]
    is_rename: bool  # or undoes one. A merge that drops one collection and makes another may or may not bring one


def _moves(repository: Repository, state: State) -> Iterator[_Move]:
    """Newest first."""
    existing, made, dropped = set[str](), defaultdict[int, list[str]](list), defaultdict[int, list[str]](list)
    for number, entry, definition in repository.catalog_changes(state):
        owner, _, name = entry.partition("/")
        if owner == catalog.COLLECTIONS and (definition is None or name not in existing):
            (dropped if definition is None else made)[number].append(name)
            existing ^= {name}
    commits: list[Commit] = repository.store.commits(sorted({*made, *dropped})) if dropped else []
    renames = [(commit.meta or {})["rename"] for commit in commits if commit.kind == "rename"]
    pairs = {(each[one], each[other]) for each in renames for one, other in (("from", "to"), ("to", "from"))}
    for commit in reversed(commits):
        for new in made[commit.number]:
            parts = parts_of(repository, commit, state.head)
            olds = {name for number in parts for name in dropped[number]} | {old for old, to in pairs if to == new}
            yield from (_Move(old, new, parts, (old, new) in pairs) for old in sorted(olds - {new}))


def _moved(repository: Repository, move: _Move, ids: set[str], side: str) -> Iterator[str]:
    """Of these ids in one of its two collections, the keys that left the old and entered the new."""
    keys = sorted(names.key_of(node) for node in ids if names.collection_of(node) == side)
    for some in batches(keys, LARGEST_BATCH):
        wanted = [f"{name}/{key}" for name in (move.old, move.new) for key in some]
        events = repository.events(between(move.commits[0] - 1, move.commits[-1], ids=wanted))
        seen = {(event.id, event.kind == "deleted") for event in events if event.commit in move.commits}
        yield from (key for key in some if {(f"{move.old}/{key}", True), (f"{move.new}/{key}", False)} <= seen)


def former_ids(repository: Repository, state: State, ids: Iterable[str]) -> Former:
    moves = list(_moves(repository, state))
    known, found, doubtful = set(ids if moves else ()), list[str](), set[str]()
    for move in moves:
        earlier = (f"{move.old}/{key}" for key in _moved(repository, move, known, move.new))
        for batch in batches([node for node in earlier if node not in known], LARGEST_BATCH):
            for node, head in repository.store.heads(batch).items():
                if move.is_rename and head.commit <= move.commits[-1]:
                    found.append(node)
                else:
                    doubtful.add(node)
        known.update(found)
    for move in reversed(moves):
        doubtful.update(f"{move.new}/{key}" for key in _moved(repository, move, known | doubtful, move.old))
    return Former(found, sorted(doubtful - known))
