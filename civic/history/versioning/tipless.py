"""What the forks and merges of format 1 took in. They have no tips, and name their sources in `meta` and in notes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec
from msgspec import Struct

from civic.history.core.repository import ORIGIN, Repository
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.history.reading.show import scope_in
from civic.history.versioning.tips import FORKS, Part, Tip, linked, parts_of
from civic.model.values import batches

MERGED = "merged"  # a note for each link, with the last commit taken
KEPT = "kept tips"  # a note of `KeptTips`

Opener = Callable[[str], Repository | None]


class Taken(NamedTuple):
    source: Repository
    commit: int
    parts: tuple[Part, ...]


class KeptTips(Struct):
    """All that was worked out for a database, before a prune or a drop took away what it follows from."""

    commits: dict[int, list[Tip]]
    last_taken: list[Tip]


def kept_tips(repository: Repository) -> KeptTips | None:
    note = repository.store.note(KEPT, "")
    return None if note is None else msgspec.convert(note, KeptTips, str_keys=True)


def _kin(repository: Repository, opened: Opener) -> Iterator[tuple[Repository, str, tuple[Part, ...]]]:
    parent = opened((repository.store.note(ORIGIN, "") or {}).get("database", ""))
    if parent and (origin := linked(repository, parent)):
        view = PastView(parent, parent.store.state(), origin["commit"])
        yield parent, origin["link"], parts_of(scope_in(view, origin["path"]), origin["path"])
    for child in filter(None, map(opened, repository.store.notes(FORKS) if repository.store.notes(MERGED) else ())):
        if origin := linked(child, repository):
            yield child, origin["link"], ()


def last_taken(repository: Repository, opened: Opener) -> Iterator[Taken]:
    """From each relative. Of a merge that changed nothing this is the only trace, and it does not say when that was."""
    for other, link, parts in _kin(repository, opened):
        if note := repository.store.note(MERGED, link):
            yield Taken(other, note["commit"], parts)


def taken_by_commits(repository: Repository, opened: Opener) -> Iterator[tuple[int, Taken]]:
    kin = {other.name: (other, parts) for other, _, parts in _kin(repository, opened)}
    origin = repository.store.note(ORIGIN, "") or {}
    if origin.get("database") in kin and origin.get("copied"):
        parent, parts = kin[origin["database"]]
        yield origin["copied"], Taken(parent, origin["commit"], parts)
    last = repository.store.state().head if repository.store.notes(MERGED) else 0
    for numbers in batches(range(1, last + 1), LARGEST_BATCH):
        for commit in repository.store.commits(numbers):
            about = (commit.meta or {}).get("merge", {}) if commit.kind == "merge" else {}
            if about.get("database") in kin and "ancestry" not in about:
                other, parts = kin[about["database"]]
                # A later database of that name has later commits.
                if any(taken.time < commit.time for taken in other.store.commits([about["to"]])):
                    yield commit.number, Taken(other, about["to"], parts)
